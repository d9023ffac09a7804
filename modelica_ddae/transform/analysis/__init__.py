"""Whether a model can be solved: the system Jacobian, its rank, the refusals, and the repairs that avoid them."""
