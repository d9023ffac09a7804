"""Derivatives of expressions and functions, on symbols and as numbers."""
