"""The flat model, its expressions with their algebra and types, and the built-in functions."""
