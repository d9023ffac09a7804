"""The unknowns of an algebraic loop, and the solver for one that is linear."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .matrices import Factors, Sparsity, Vector, solve_small
from .operators import EvaluationError

SATISFIED = 1e-9  # a residual, relative to the terms of its equation
SMALL = 1e-4  # of its nominal value: below this an unknown is measured absolutely
_UNSCALED = 16  # unknowns, up to which a matrix that keeps changing is solved as it stands
_MODES = 256  # matrices whose inverses are kept
_LARGEST_INVERSE = 20_000  # entries


@dataclass
class Unknowns:
    """The unknowns of a block, within the values of all slots."""

    values: list[Any]
    slots: list[int]
    nominal: Vector
    weights: Vector  # how much it matters that each keeps its value, where the equations leave a choice
    names: str
    set: Callable[[Iterable[float]], None]  # generated code, which is several times as quick as a loop

    def get(self) -> Vector:
        values = self.values
        return np.array([values[slot] for slot in self.slots], dtype=float)

    def factorize(self, pattern: Sparsity, entries: Vector, doubtful: bool = False) -> Factors:
        return Factors(pattern, entries, self.nominal, self.weights, doubtful)


class LinearLoop:
    """`terms` gives the `varying` entries of the matrix, and the right sides of the `driven` rows.

    A matrix that comes again, as that of a circuit in one of its modes does, is inverted for those rows and kept.
    """

    def __init__(
        self, unknowns: Unknowns, pattern: Sparsity, numbers: Vector, varying: list[int], driven: list[int],
        terms: Callable[[], tuple[Any, Any]], again: bool,
    ) -> None:  # fmt: skip
        self.unknowns, self.pattern, self.terms = unknowns, pattern, terms
        self.again = again  # a zero crossing in the terms has to see the solution
        self._entries, self._right = numbers, np.zeros(pattern.shape[0])
        self._varying, self._driven = np.array(varying, dtype=np.intp), np.array(driven, dtype=np.intp)
        self._key: Any = None
        self._factors: Factors | None = None
        self._inverse: Vector | None = None
        self._inverses: dict[Any, Vector] = {}
        self._seen: set[Any] = set()

    def __call__(self) -> None:
        key, sides = self.terms()
        is_new = key != self._key
        if is_new:
            self._key, self._factors, self._inverse = key, None, self._inverses.get(key)
        if self._inverse is None:
            self._solve(key, sides, is_new and key not in self._seen)
        else:
            self.unknowns.set(self._inverse.dot(sides).tolist())
        if self.again:
            self.terms()

    def _solve(self, key: Any, sides: Any, is_new: bool) -> None:
        entries, right, (rows, columns) = self._entries, self._right, self.pattern.shape
        entries[self._varying], right[self._driven] = key, sides
        if len(self._seen) == _MODES:
            self._seen.clear()
        self._seen.add(key)
        if is_new and rows == columns <= _UNSCALED and entries.size:
            solution = solve_small(self.pattern.dense(entries), right, max(map(abs, entries.tolist())))
            if solution is not None:
                self.unknowns.set(solution)
                return
        factors = self._factors = self._factors or self.unknowns.factorize(self.pattern, entries)
        if not factors.is_regular:
            self._solve_singular(factors, entries, right)
            return
        self.unknowns.set(factors.solve(right).tolist())
        if not is_new and 0 < columns * self._driven.size <= _LARGEST_INVERSE:
            if len(self._inverses) == _MODES:
                self._inverses.clear()
            units = (np.arange(rows) == self._driven[:, None]).astype(float)
            self._inverse = self._inverses[key] = np.column_stack([factors.solve(unit) for unit in units])

    def _solve_singular(self, factors: Factors, entries: Vector, right: Vector) -> None:
        pattern, x = self.pattern, self.unknowns.get()
        x += factors.solve(right - pattern.row_sums(entries * x[pattern.column]))
        self.unknowns.set(x.tolist())
        sizes = pattern.row_sums(np.abs(entries) * (np.abs(x) + SMALL * self.unknowns.nominal)[pattern.column])
        if not (np.abs(right - pattern.row_sums(entries * x[pattern.column])) <= SATISFIED * sizes).all():
            if self.again:
                self.terms()
            raise EvaluationError(
                f"the linear equations for {self.unknowns.names} are singular and have no solution",
                "singular",
                "If the loop closes through a delay at the start, give a history. Otherwise check these equations.",
            )
