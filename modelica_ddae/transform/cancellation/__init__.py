"""Combinatorial relaxation: where terms cancel between equations, one of them is replaced by what is left."""
