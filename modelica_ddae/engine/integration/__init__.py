"""Runs a compiled model: initialization, integration, events and the past of the delays."""
