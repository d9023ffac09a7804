"""Expands arrays, records and calls into scalar expressions, and evaluates parameters."""
