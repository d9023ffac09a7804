"""Shifts through delays that vary. The model is rewritten so that only constant delays have to be undone."""
