"""The Jacobian of the states' derivatives, for the implicit integrator. It stays as sparse as the equations are.

A long sum that many states feed and read, such as their mean, would fill it. So each is an unknown of its own in the
linear systems, with a row that adds its terms.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from ..compile.module import CodeLine
from ..runtime.matrices import Sparsity, Vector
from ..runtime.operators import EvaluationError
from ..system import slots_in
from .machine import Machine

Solver = Callable[[Any], Any]
_DIFFERENCE = 1e-8  # the relative step of a finite difference: the square root of rounding


class StateJacobian:
    """`rates` evaluates the derivatives at a time and the states, and gives NaN where it cannot."""

    def __init__(self, machine: Machine, rates: Callable[[float, Vector], Vector]) -> None:
        self.machine, self._rates = machine, rates
        system, between = machine.system, machine.between
        self.count = count = system.states
        sums = [block for block in between.dynamic if block.slots[0] in system.long_sums and not block.rows[1:]]
        self._sums = [block.slots[0] for block in sums]
        self._unknowns = [*range(1, count + 1), *self._sums]
        terms = [(count + k, term) for k, block in enumerate(sums) for term in block.rows[0].right.args]
        depends = {slot: frozenset([k]) for k, slot in enumerate(self._unknowns)}
        others = [block for block in between.dynamic if block.slots[0] not in self._sums]

        def of(slots: list[int]) -> frozenset[int]:
            parts = {depends[slot] for slot in slots if slot in depends}
            return parts.pop() if len(parts) == 1 else frozenset().union(*parts)

        for block in others:
            depends |= dict.fromkeys(block.slots, of([slot for each in block.reads for slot in each]))
        rows = [of([count + k + 1]) for k in range(count)] + [of(slots_in(term)) for _, term in terms]
        self._pattern = Sparsity([sorted(row) for row in rows], len(self._unknowns))
        self._rows = np.array([*range(count), *(row for row, _ in terms)], dtype=np.intp)[self._pattern.row]
        self._nominal = np.array([machine.programs.nominal[slot] for slot in self._unknowns])
        if sums:
            lines = [line for block in others for line in between.coder.lines(block)]
            result = f"return *v[{count + 1}:{2 * count + 1}], {between.coder.coder.codes([term for _, term in terms])}"
            self._with_sums_given = between.coder.function([*lines, CodeLine(result)])
        self._is_sparse = bool(sums) or self._pattern.is_sparse
        self._matrix: Any = None

    def update(self, time: float, states: Vector) -> None:
        value, pattern, size = self._rates(time, states), self._pattern, len(self._unknowns)
        x, function = states, lambda moved: self._rates(time, moved)
        if self._sums:
            x, function = np.array([self.machine.values[slot] for slot in self._unknowns]), self._terms
            value = function(x)
        entries = pattern.differences(function, x, value, _DIFFERENCE * (np.abs(x) + 1e-2 * self._nominal))
        matrix = csc_array((-entries, (self._rows, pattern.column)), (size, size)) if self._is_sparse else None
        self._matrix = -pattern.dense(entries) if matrix is None else matrix

    def _terms(self, x: Vector) -> Vector:
        for slot, value in zip(self._unknowns, x.tolist(), strict=True):
            self.machine.values[slot] = value
        try:
            return np.array(self._with_sums_given(), dtype=float)
        except EvaluationError:
            return np.full(self._pattern.shape[0], np.nan)

    def factorize(self, shift: complex) -> Solver:
        """Solves `(shift*I - J)*x = b`. Raises RuntimeError or ValueError if the matrix is singular or not finite."""
        size, count = len(self._unknowns), self.count
        if not self._is_sparse:
            matrix = self._matrix.astype(type(shift), order="F")
            matrix.flat[:: size + 1] += shift
            factorize, solve = _COMPLEX if isinstance(shift, complex) else _REAL
            lu, pivots, _ = factorize(matrix, overwrite_a=True)
            return lambda right: solve(lu, pivots, right)[0]
        places = np.arange(size)
        diagonal = csc_array((np.where(places < count, shift, 1), (places, places)), (size, size))
        factors = splu(self._matrix + diagonal, diag_pivot_thresh=0.01)
        return lambda right: factors.solve(np.append(right, np.zeros(size - count)))[:count]


_REAL: Any = get_lapack_funcs(("getrf", "getrs"), dtype=np.float64)
_COMPLEX: Any = get_lapack_funcs(("getrf", "getrs"), dtype=np.complex128)
