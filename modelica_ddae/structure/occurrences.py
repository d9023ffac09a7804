"""The input of the structural analysis: which variable occurs where, how often differentiated and how late."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Role(IntEnum):
    """What an occurrence may be used for. Every occurrence bounds its variable's lead: `l_i >= s_j - d`."""

    SOLVABLE = 0
    """An ordinary occurrence: the equation can be solved for it."""
    VARYING = 1
    """Behind a varying delay, whose constant part is the lag. Has `n_i >= c_j + k`; never newest, never matched."""
    PASSIVE = 2
    """In a condition, or a discrete value. Constant under differentiation, so only `n_i >= k`; never matched.
    Its lag may be negative, to ask for a lead beyond the equation's own."""


@dataclass(frozen=True)
class Occurrences:
    """Parallel arrays: derivative `order` of `variable` occurs in `equation` at `time - lag`. Duplicates are allowed.

    Raises `ValueError` if the arrays do not describe such a system.
    """

    equations: int
    variables: int
    equation: NDArray[np.int64]
    variable: NDArray[np.int64]
    order: NDArray[np.int64]
    lag: NDArray[np.float64]
    role: NDArray[np.int8]
    least_order: NDArray[np.int64] | None = None
    """Per variable, a derivative that has to be computed whether or not it occurs."""

    def __post_init__(self) -> None:
        if self.equations < 0 or self.variables < 0:
            raise ValueError("the numbers of equations and variables must not be negative")
        columns = (self.equation, self.variable, self.order, self.lag, self.role)
        if any(column.shape != (self.equation.size,) for column in columns):
            raise ValueError("equation, variable, order, lag and role must be flat arrays of one length")
        if self.least_order is not None and self.least_order.shape != (self.variables,):
            raise ValueError(f"least_order must have one entry for each of the {self.variables} variables")
        self._check("equation", self.equation, self.equations, f"at least 0 and less than {self.equations}")
        self._check("variable", self.variable, self.variables, f"at least 0 and less than {self.variables}")
        self._check("order", self.order, math.inf, "at least 0")
        self._check(
            "lag", np.where(self.role == Role.PASSIVE, np.abs(self.lag), self.lag), math.inf, "finite and at least 0"
        )
        self._check("role", self.role, len(Role), "a Role")

    def _check(self, name: str, values: NDArray[Any], limit: float, wanted: str) -> None:
        wrong = np.flatnonzero(~((values >= 0) & (values < limit)))
        if wrong.size:
            raise ValueError(f"equation {self.equation[wrong[0]]}: {name} must be {wanted}, not {values[wrong[0]]}")

    @classmethod
    def from_rows(cls, rows: Iterable[Iterable[Sequence[float]]], variables: int) -> Occurrences:
        """Build from one row per equation, each of `(variable, order, lag)` or `(variable, order, lag, role)`."""
        table: list[tuple[int, int, int, float, int]] = []
        equations = 0
        for row in rows:
            table.extend(_parse(equations, entry) for entry in row)
            equations += 1
        equation, variable, order, lag, role = zip(*table, strict=True) if table else ((),) * 5
        return cls(
            equations,
            variables,
            np.array(equation, np.int64),
            np.array(variable, np.int64),
            np.array(order, np.int64),
            np.array(lag, np.float64),
            np.array(role, np.int8),
        )


def _parse(equation: int, entry: Sequence[float]) -> tuple[int, int, int, float, int]:
    try:
        variable, order, lag, role = (*entry, Role.SOLVABLE) if len(entry) == 3 else entry
        parsed = (int(variable), int(order), float(lag), int(role))
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"equation {equation}: expected numbers (variable, order, lag) or (variable, order, lag, role), "
            f"not {entry!r}"
        ) from None
    if parsed[:2] != (variable, order):
        raise ValueError(f"equation {equation}: variable and order must be whole numbers in {entry!r}")
    if role not in range(len(Role)):
        raise ValueError(f"equation {equation}: role must be a Role, not {role!r}")
    return (equation, *parsed)
