"""Finds omc, writes scripts for it, and runs them."""
