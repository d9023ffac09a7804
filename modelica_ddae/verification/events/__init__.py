"""Checking when-equations, resets and the rounds of an event."""
