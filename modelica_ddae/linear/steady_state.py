"""The steady state nearest to a guess, with every derivative 0 and every delay equal to its argument.

Newton's method follows its own path in damped steps (Deuflhard, 2004), and takes the shortest step where the steady
states form a family. If that fails, implicit Euler steps of growing length lead there (Kelley and Keyes, 1998).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.sparse import block_array, csc_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from ..model.expression import Expr
from ..spectral.matrix import CharacteristicMatrix, Floats
from ..structure import maximum_matching
from ..transform.analysis.dependence import is_singular
from ..transform.analysis.jacobian_values import SparseEntries
from ..transform.analysis.operating_point import holds
from .equations import LinearizationError, ModelEquations, OperatingPoint

_ITERATIONS = 120  # Newton's method converges only linearly to a multiple solution
_DAMPINGS = tuple(0.4**k for k in range(8))
_SETTLED = 1e-13  # of each value, for a step
_NEARLY_SETTLED = 1e-9
_RESIDUAL = 1e-10  # of the terms of an equation
_ZERO = 1e-13  # of the largest value that a variable has had
_FREE = 1e3  # how much more readily a variable moves that has no start value
_REGULARIZATION = 1e-15
_EULER_STEPS = 150
_MODES = 30  # rounds in which the discrete variables may change

Solver = Callable[[Floats], Floats]


def steady_state(equations: ModelEquations, guesses: list[OperatingPoint]) -> OperatingPoint:
    """Starts from each guess in turn. Raises LinearizationError, with the equations that the best attempt leaves."""
    search = _SteadySearch(equations, guesses[0])
    unmet: list[int] | None = None
    with np.errstate(all="ignore"):
        for approach in (None, search.relaxed):
            for guess in guesses:
                values, left = search.settled(guess.values, approach)
                if not left:
                    return guesses[0]._replace(values=values)
                unmet = left if unmet is None else unmet
    assert unmet is not None
    raise search.failure(unmet)


class _SteadySearch:
    def __init__(self, equations: ModelEquations, first: OperatingPoint) -> None:
        self.equations, self.first = equations, first
        columns = equations.system.columns
        nominals = np.array([abs(first.scope.number(v.attribute("nominal")) or 1.0) for v in columns])
        is_free = [v.attribute("start") is None and v.name not in equations.system.differentiated for v in columns]
        self.sizes = np.maximum(nominals, abs(first.values))
        self.weights = self.sizes * np.where(is_free, _FREE, 1.0)

    def _at(self, values: Floats) -> OperatingPoint:
        return self.first._replace(values=values)

    def _residuals(self, values: Floats) -> Floats:
        return np.append(self.equations.residuals(self._at(values)), np.zeros(len(self.equations.held)))

    def settled(self, values: Floats, approach: Callable[[Floats], Floats] | None) -> tuple[Floats, list[int]]:
        """The best values, and the rows that do not hold there."""
        values, changed = self._with_modes(values)
        for _ in range(_MODES):
            values = self._newton(approach(values) if approach else values)
            unmet = self._unmet(values)
            values, changed = self._with_modes(values)
            if not changed:
                return values, unmet
        return values, changed

    def _with_modes(self, values: Floats) -> tuple[Floats, list[int]]:
        """Gives each discrete variable the value of its equation. Also returns the rows that have changed one."""
        system, values, changed = self.equations.system, values.copy(), list[int]()
        rows = [row for row, numbered in enumerate(system.clause_of_row) if numbered.kind == "discrete"]
        sides = [system.instance(row).sides() for row in rows]
        free = system.lowering.discrete - system.set_by_when
        options = [[system.column_of[s.name] for s in pair if s.op == "ref" and s.name in free] for pair in sides]
        options = [[each for each in own if system.columns[each].causality != "input"] for own in options]
        matched = list(zip(rows, sides, maximum_matching(options, len(system.columns)), strict=True)) if rows else []
        for _ in matched:
            evaluator, count = self.equations.evaluator(self._at(values)), len(changed)
            for row, (left, right), column in matched:
                other: Expr = right if left.op == "ref" and system.column_of.get(left.name) == column else left
                if column >= 0 and (value := evaluator.value(other)) != values[column]:
                    values[column] = value
                    changed.append(row)
            if count == len(changed):
                break
        return values, changed

    def _jacobian(self, matrix: CharacteristicMatrix, rate: float = 0.0) -> Any:
        """By the weighted values, with `rate` in the place of d/dt."""
        data = matrix.values * rate**matrix.orders * self.weights[matrix.columns]
        return csc_array((data, (matrix.rows, matrix.columns)), shape=(matrix.size, matrix.size))

    def _solver(self, values: Floats, rate: float = 0.0) -> Solver:
        """Turns residuals into a step. Where the Jacobian is singular, it is the shortest of the best ones."""
        matrix = self.equations.matrix(self._at(values))[0]
        jacobian = self._jacobian(matrix, rate)
        scales = self._jacobian(matrix._replace(values=abs(matrix.values)), rate).sum(axis=1)
        scales = 1 / np.where(scales > 0, scales, 1.0)
        jacobian = csc_array(diags_array(scales) @ jacobian)
        jacobian.data[abs(jacobian.data) < 1e-15] = 0
        entries: Any = jacobian.tocoo()
        size, is_moved = matrix.size, ~self.equations.is_held
        if not is_singular(list(range(size)), SparseEntries(entries.row, entries.col, entries.data)):
            with suppress(RuntimeError):
                factors = splu(jacobian)
                return lambda residuals: -is_moved.astype(float) * self.weights * factors.solve(scales * residuals)
        jacobian = jacobian @ diags_array(is_moved.astype(float))
        root = math.sqrt(_REGULARIZATION) * eye_array(size)
        augmented = splu(block_array([[root, jacobian.T], [jacobian, -root]], format="csc"))

        def shortest(residuals: Floats) -> Floats:
            step = np.zeros(size)
            for _ in range(4):
                step += augmented.solve(np.append(np.zeros(size), -scales * residuals - jacobian @ step))[:size]
            return np.asarray(self.weights * step)

        return shortest

    def _newton(self, values: Floats) -> Floats:
        residuals, largest, before = self._residuals(values), abs(values), math.inf
        for _ in range(_ITERATIONS):
            if not residuals.any():
                break
            solve = self._solver(values)
            step = np.nan_to_num(solve(np.nan_to_num(residuals)))
            change = float((abs(step) / np.maximum(abs(values), _ZERO * largest + 1e-300)).max())
            if change < _SETTLED or before / 2 < change < _NEARLY_SETTLED:
                break
            if (damping := self._damping(values, step, solve) if np.isfinite(residuals).all() else 1.0) is None:
                break
            values, before = values + damping * step, change
            largest = np.maximum(largest, abs(values))
            values = np.where(abs(values) < _ZERO * largest, 0.0, values)
            residuals = self._residuals(values)
            if abs(step / self.sizes).max() < 1e-30:
                break
        return self._without_noise(values)

    def _damping(self, values: Floats, step: Floats, solve: Solver) -> float | None:
        """The longest share of the step along which the equations stay about linear, or else the shortest."""

        def departure(damping: float) -> float:
            correction = solve(self._residuals(values + damping * step))
            return float(np.linalg.norm((correction - (1 - damping) * step) / self.weights) / damping)

        length = float(np.linalg.norm(step / self.weights))
        if abs(step / np.maximum(self.sizes, abs(values))).max() < _NEARLY_SETTLED:
            return 1.0
        departures = map(departure, _DAMPINGS)
        last, defined = next(departures), None
        for damping, following in zip(_DAMPINGS, departures, strict=False):
            if last <= length / 2 and following <= length / 2:
                return damping
            last, defined = following, damping if math.isfinite(last) else defined
        return defined

    def _without_noise(self, values: Floats) -> Floats:
        """Values that are 0 but for rounding become 0, if the equations then hold as well."""
        cleaned = np.where((abs(values) < 1e-12 * self.sizes) & ~self.equations.is_held, 0.0, values)
        if (cleaned == values).all():
            return values
        before, after = abs(self._residuals(values)), abs(self._residuals(cleaned))
        return cleaned if (after <= np.maximum(2 * before, 1e-4 * self._allowed(values))).all() else values

    def _allowed(self, values: Floats) -> Floats:
        matrix = self.equations.matrix(self._at(values))[0]
        terms = abs(matrix.values * values[matrix.columns]) * (matrix.orders == 0)
        return np.asarray(_RESIDUAL * np.bincount(matrix.rows, terms, matrix.size))

    def _unmet(self, values: Floats) -> list[int]:
        """An equation also fails if it only nears 0 as a variable runs off, so that the next step is still long."""
        equations, residuals = self.equations, self._residuals(values)
        evaluator = equations.evaluator(self._at(values))
        doubtful = np.flatnonzero(~(abs(residuals) <= self._allowed(values))).tolist()
        is_running = bool(doubtful) and bool(np.isfinite(residuals).all())
        is_running = (
            is_running and abs(self._solver(values)(residuals) / np.maximum(self.sizes, abs(values))).max() > 1e-6
        )
        return [
            row
            for row, place in zip(map(equations.rows.__getitem__, doubtful), doubtful, strict=True)
            if is_running
            or math.isnan(residuals[place])
            or not holds(*equations.system.instance(row).sides(), point=evaluator)
        ]

    def relaxed(self, values: Floats) -> Floats:
        """Lets the model without its delays run toward rest, in steps that grow while they succeed."""
        matrix = self.equations.matrix(self._at(values))[0]
        sizes = [
            abs(self._jacobian(matrix.taken(each), 1.0)).sum(axis=1) for each in (matrix.orders == 0, matrix.orders > 0)
        ]
        rates = (sizes[0] / sizes[1])[(sizes[0] > 0) & (sizes[1] > 0)]
        rate = 10 * float(np.median(rates)) if rates.size else 10.0
        slowest = 1e-9 * rate
        for _ in range(_EULER_STEPS):
            trial = values + self._solver(values, rate)(np.nan_to_num(self._residuals(values)))
            if np.isfinite(self._residuals(trial)).all():
                values, rate = self._with_modes(trial)[0], rate / 1.3
            else:
                rate *= 4
            if rate < slowest:
                break
        return values

    def failure(self, unmet: list[int]) -> LinearizationError:
        message = "No steady state was found near the start values. These equations do not hold at rest:"
        residuals = dict(zip(self.equations.rows, self.equations.residuals(self.first).tolist(), strict=True))
        if unknown := [row for row in unmet if math.isnan(residuals.get(row, 0.0))]:
            message = "No steady state was found. These equations have no value there, or call an external function:"
        return self.equations.error("no_steady_state", message, unknown or unmet)
