"""A delay DAE as the paper sees it: which names appear in which equation (sections 2 and 3.2).

Equations and variables count from 0, where the paper counts from 1. Shifts are whole numbers of the delay tau.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from ..lags import SAME_LAG
from ..occurrences import Occurrences, Role

LARGEST_MULTIPLE = 10_000
"""No lag may be more than this many times the common delay. Without a bound, any two doubles would have one."""
_MOST_VARIABLES = 100_000_000


class Symbol(NamedTuple):
    """A word of the paper's language L: variable or equation `number`, differentiated and shifted."""

    number: int
    order: int = 0
    shift: int = 0

    def label(self, name: str) -> str:
        """Writes the symbol under the given name, for instance as `x''(t+2tau)`."""
        text = name + ("'" * self.order if self.order < 4 else f"^({self.order})")
        if not self.shift:
            return text
        return f"{text}(t{'+' if self.shift > 0 else '-'}{abs(self.shift) if abs(self.shift) > 1 else ''}tau)"


class Equation(NamedTuple):
    """The variables that appear in an equation, which has been differentiated `order` and shifted `shift` times.

    `conditions` are our addition, for models with events. Such a variable is shifted with the equation, but stays as
    it is under differentiation, and the equation cannot be solved for it.
    """

    variables: frozenset[Symbol]
    conditions: frozenset[Symbol] = frozenset()
    order: int = 0
    shift: int = 0

    def shifted(self, times: int = 1) -> Equation:
        """Shifts the equation, as Algorithm 6 does for `shift`: every edge moves."""

        def moved(symbols: frozenset[Symbol]) -> frozenset[Symbol]:
            return frozenset(Symbol(number, order, shift + times) for number, order, shift in symbols)

        return Equation(moved(self.variables), moved(self.conditions), self.order, self.shift + times)

    def differentiated(self, times: int = 1) -> Equation:
        """Differentiates the equation, as Algorithm 6 does for `dif`: by the chain rule, the old edges stay."""
        variables = frozenset(
            Symbol(number, order + more, shift) for number, order, shift in self.variables for more in range(times + 1)
        )
        return Equation(variables, self.conditions, self.order + times, self.shift)


@dataclass(frozen=True)
class Ddae:
    """The structure of equation (3.5). `variables` is their number."""

    equations: tuple[Equation, ...]
    variables: int

    @classmethod
    def from_rows(cls, rows: Iterable[Iterable[tuple[int, int, int]]]) -> Ddae:
        """Build from one row of `(variable, order, lag)` per equation, with each lag a whole number of delays."""
        listed = [list(row) for row in rows]
        occurrences = Occurrences.from_rows(listed, variables=_MOST_VARIABLES)
        if (occurrences.lag % 1).any():
            raise ValueError("a lag must be a whole number of delays")
        return cls.from_occurrences(occurrences, 1.0, int(occurrences.variable.max(initial=-1)) + 1)

    @classmethod
    def from_occurrences(cls, occurrences: Occurrences, delay: float, variables: int | None = None) -> Ddae:
        """Build from occurrences, with `delay` the `common_delay` of their lags."""
        solvable: list[set[Symbol]] = [set() for _ in range(occurrences.equations)]
        passive: list[set[Symbol]] = [set() for _ in range(occurrences.equations)]
        columns = (occurrences.equation, occurrences.variable, occurrences.order, occurrences.lag, occurrences.role)
        for equation, variable, order, lag, role in zip(*(column.tolist() for column in columns), strict=True):
            if role == Role.VARYING:
                raise ValueError(f"equation {equation}: the paper has no delays that vary")
            symbol = Symbol(variable, order, -round(lag / delay) if lag else 0)
            (passive if role == Role.PASSIVE else solvable)[equation].add(symbol)
        equations = (Equation(frozenset(a), frozenset(b - a)) for a, b in zip(solvable, passive, strict=True))
        return cls(tuple(equations), occurrences.variables if variables is None else variables)

    def symbols(self) -> Iterator[Symbol]:
        """The set of variables of Definition 2.1, with repeats."""
        for equation in self.equations:
            yield from equation.variables
            yield from equation.conditions

    def transformed(self, shifts: Iterable[int], differentiations: Iterable[int]) -> Ddae:
        """Gives the system with each equation replaced by its shifted derivative."""
        equations = (
            equation.shifted(shift).differentiated(count) if shift or count else equation
            for equation, shift, count in zip(self.equations, shifts, differentiations, strict=True)
        )
        return Ddae(tuple(equations), self.variables)


def common_delay(lags: Iterable[float]) -> float | None:
    """The longest delay of which all lags are multiples, but for rounding. It is 0 if they all are, and None if there
    is no such delay within `LARGEST_MULTIPLE`."""
    distinct = sorted({lag for lag in lags if lag})
    if not distinct:
        return 0.0
    parts = 1
    for lag in distinct[:-1]:
        exact = Fraction(lag) / Fraction(distinct[-1])
        ratio = exact.limit_denominator(LARGEST_MULTIPLE)
        parts = math.lcm(parts, ratio.denominator)
        if parts > LARGEST_MULTIPLE or abs(ratio - exact) > exact * SAME_LAG / 10:
            return None
    return distinct[0] / round(distinct[0] / distinct[-1] * parts)
