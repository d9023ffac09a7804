"""Compiles a written model to Python functions."""
