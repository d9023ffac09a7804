"""The flat model, its expressions and its errors. Imports nothing else of the package."""
