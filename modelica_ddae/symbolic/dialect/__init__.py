"""Repairs what omc prints incompletely or in a form of its own."""
