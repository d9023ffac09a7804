"""Checks of a finished reduction: its start, its initial conditions and its smoothness."""
