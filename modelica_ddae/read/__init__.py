"""Readers: text or XML in, a flat model out."""
