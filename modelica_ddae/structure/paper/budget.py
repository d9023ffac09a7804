"""A bound on the work. Algorithm 4 takes quadratic time on long chains, and connections can be exponentially many."""

BUDGET = 10_000_000
"""How many edges a run may look at."""


class BudgetError(Exception):
    """The work would exceed the budget."""


class Budget:
    def __init__(self, edges: int = BUDGET) -> None:
        self._left = edges

    def spend(self, edges: int) -> None:
        self._left -= edges
        if self._left < 0:
            raise BudgetError
