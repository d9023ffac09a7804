"""The first solution of a nonlinear loop, where `min` and `max` attributes say which of several is meant."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np

from .matrices import Vector
from .newton import NonlinearLoop
from .operators import EvaluationError

_SLACK = 1e-6  # of an unknown's scale, by which it may be outside its range
_DEPTHS = (1.0, 1e-2, 1e2)  # how far inside the range a further guess is, by the unknown's scale


class BoundedStart:
    """If `solve` fails or leaves the range, the `whole` loop is tried from guesses inside the range.

    The attributes only guide the search. If it finds nothing better, the outcome of `solve` stands.
    """

    def __init__(self, solve: Callable[[], None], whole: NonlinearLoop, low: Vector, high: Vector) -> None:
        self.solve, self.whole, self.low, self.high = solve, whole, low, high

    def __call__(self) -> None:
        start = self.whole.unknowns.get()
        try:
            self.solve()
        except EvaluationError:
            if not self._search(start):
                raise
        else:
            if not self._is_inside():
                self._search(start)

    def _outside(self, x: Vector) -> Vector:
        return np.maximum(np.maximum(self.low - x, x - self.high), 0.0)

    def _is_inside(self) -> bool:
        x = self.whole.unknowns.get()
        return bool((self._outside(x) <= _SLACK * (np.abs(x) + self.whole.unknowns.nominal)).all())

    def _search(self, start: Vector) -> bool:
        whole, low, high = self.whole, self.low, self.high
        reached = whole.unknowns.get()
        scale = whole.unknowns.nominal + self._outside(reached)
        for depth, guess in product(_DEPTHS, (start, reached)):
            margin = np.minimum(depth * scale, (high - low) / 2)
            whole.forget_jacobian()
            if whole.solve(guess.clip(low + margin, high - margin)) and self._is_inside():
                return True
        whole.forget_jacobian()
        whole.at(reached)
        return False
