"""The steady state nearest to a guess, with every derivative 0 and every delay equal to its argument.

Newton's method follows its own path in damped steps (Deuflhard, 2004), and takes the shortest step where the steady
states form a family. If that fails, implicit Euler steps of growing length lead there (Kelley and Keyes, 1998).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import block_array, csc_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from ..model.expression import Expr, ref
from ..spectral.matrix import CharacteristicMatrix, Floats
from ..structure import maximum_matching
from ..transform.analysis.dependence import is_singular
from ..transform.analysis.jacobian_values import SparseEntries
from ..transform.analysis.operating_point import holds
from ..transform.dae.messages import is_alias
from .equations import LinearizationError, ModelEquations, OperatingPoint, required_by

EFFORT = 200  # Jacobians; Newton's method converges only linearly to a multiple solution
_DAMPINGS = tuple(0.4**k for k in range(8))
_STALLS = 12  # steps in a row that are as short as they get
_SETTLED = 1e-13  # of each value, for a step
_NEARLY_SETTLED = 1e-9
_RESIDUAL = 1e-10  # of the terms of an equation
_ZERO = 1e-13  # of the largest value that a variable has had
_FAR = 1e6  # times its size: a variable that has got there may be running off
_SLACK = 1e-9  # of its size, by which a variable may pass a bound
_FREE = 1e3  # how much more readily a variable moves that has no start value
_REGULARIZATION = 1e-15
_ROUNDS = 100  # in which the discrete variables may change

Solver = Callable[[Floats], Floats]


def steady_state(equations: ModelEquations, guesses: Iterable[OperatingPoint], effort: int = EFFORT) -> OperatingPoint:
    """Starts from each guess in turn, and gives each attempt at most `effort` Jacobians.

    Raises LinearizationError, with the equations that the first attempt leaves.
    """
    searches: list[_SteadySearch] = []
    with np.errstate(all="ignore"):
        for guess in guesses:
            searches.append(_SteadySearch(equations, guess))
            if (found := searches[-1].attempt(effort, relaxes=False)) is not None:
                return found
        failure = searches[0].failure()
        if (found := searches[0].attempt(2 * effort, relaxes=True)) is None:
            raise failure
        return found


class _SteadySearch:
    def __init__(self, equations: ModelEquations, first: OperatingPoint) -> None:
        self.equations, self.first = equations, first
        columns = equations.system.columns
        nominals = np.array([abs(first.scope.number(v.attribute("nominal")) or 1.0) for v in columns])
        is_free = [v.attribute("start") is None and v.name not in equations.system.differentiated for v in columns]
        self.sizes = np.maximum(nominals, abs(first.values))
        self.weights = nominals * np.where(is_free, _FREE, 1.0)
        self._effort, self._unmet_rows = 0, list[int]()
        self._refusal: LinearizationError | None = None

    def _at(self, values: Floats) -> OperatingPoint:
        return self.first._replace(values=values)

    def _residuals(self, values: Floats) -> Floats:
        return np.append(self.equations.residuals(self._at(values)), np.zeros(len(self.equations.held)))

    def attempt(self, effort: int, relaxes: bool) -> OperatingPoint | None:
        """Solves the continuous and the discrete equations in turn, until both hold or a mode comes back."""
        self._effort, seen = effort, set[bytes]()
        values, self._unmet_rows = self._with_modes(self.first.values)
        while self._effort > 0 and (mode := values[self.equations.is_held].tobytes()) not in seen:
            seen.add(mode)
            values = self._newton(self._relaxed(values) if relaxes else values)
            unmet = self._unmet(values)
            values, changed = self._with_modes(values)
            self._unmet_rows = changed or unmet
            if not self._unmet_rows:
                self._refusal = self._objection(values)
                return None if self._refusal else self._at(values)
        return None

    @cached_property
    def _discrete(self) -> list[tuple[int, int, Expr]]:
        """Each discrete equation that has its variable on one side: the row, that column, and the other side."""
        system = self.equations.system
        rows = [row for row, numbered in enumerate(system.clause_of_row) if numbered.kind == "discrete"]
        sides = [system.instance(row).sides() for row in rows]
        free = system.lowering.discrete - system.set_by_when
        free_columns = {v.name: k for k, v in enumerate(system.columns) if v.name in free and v.causality != "input"}
        options = [[free_columns[s.name] for s in pair if s.op == "ref" and s.name in free_columns] for pair in sides]
        matched = zip(rows, maximum_matching(options, len(system.columns)) if rows else (), sides, strict=True)
        return [
            (row, column, right if left is ref(system.columns[column].name) else left)
            for row, column, (left, right) in matched
            if column >= 0
        ]

    def _with_modes(self, values: Floats) -> tuple[Floats, list[int]]:
        """Gives each discrete variable the value of its equation. Also returns the rows that have changed one."""
        values, changed, seen = values.copy(), list[int](), set[bytes]()
        while self._discrete and values.tobytes() not in seen and len(seen) < _ROUNDS:
            seen.add(values.tobytes())
            evaluator = self.equations.evaluator(self._at(values))
            for row, column, other in self._discrete:
                if (value := evaluator.value(other)) != values[column]:
                    values[column] = value
                    changed.append(row)
        return values, changed

    def _jacobian(self, matrix: CharacteristicMatrix, rate: float = 0.0) -> Any:
        """By the weighted values, with `rate` in the place of d/dt."""
        data = matrix.values * rate**matrix.orders * self.weights[matrix.columns]
        return csc_array((data, (matrix.rows, matrix.columns)), shape=(matrix.size, matrix.size))

    def _solver(self, values: Floats, rate: float = 0.0) -> Solver:
        """Turns residuals into a step. Where the Jacobian is singular, it is the shortest of the best ones."""
        self._effort -= 1
        matrix = self.equations.matrix(self._at(values))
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
        residuals, largest, before, stalls = self._residuals(values), abs(values), math.inf, 0
        while self._effort > 0 and residuals.any():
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
            stalls = stalls + 1 if damping == _DAMPINGS[-2] else 0
            if abs(step / self.sizes).max() < 1e-30 or stalls > _STALLS:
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
        matrix = self.equations.matrix(self._at(values))
        terms = abs(matrix.values * values[matrix.columns]) * (matrix.orders == 0)
        return np.asarray(_RESIDUAL * np.bincount(matrix.rows, terms, matrix.size))

    def _unmet(self, values: Floats) -> list[int]:
        """A residual that is small only in absolute terms passes, unless a variable is running off to make it so."""
        equations, residuals = self.equations, self._residuals(values)
        doubtful = np.flatnonzero(~(abs(residuals) <= self._allowed(values))).tolist()
        rows = [equations.rows[place] for place in doubtful]
        if not rows or not np.isfinite(residuals).all() or (abs(values) > _FAR * self.sizes).any():
            return rows
        if (abs(self._solver(values)(residuals)) > np.maximum(self.sizes, abs(values)) / _FAR).any():
            return rows
        evaluator = equations.evaluator(self._at(values))
        return [row for row in rows if not holds(*equations.system.instance(row).sides(), point=evaluator)]

    def _objection(self, values: Floats) -> LinearizationError | None:
        """A solution does not count if it is outside a variable's bounds, or fails an assertion."""
        system, scope = self.equations.system, self.first.scope
        message = "No steady state was found near the start values, but for one at which "
        for variable, value, slack in zip(system.columns, values.tolist(), (_SLACK * self.sizes).tolist(), strict=True):
            least, most = (scope.number(variable.attribute(each)) for each in ("min", "max"))
            if (least is not None and value < least - slack) or (most is not None and value > most + slack):
                message += f"{variable.name} is {value:g}, beyond its bounds."
                return LinearizationError("no_steady_state", message, variable.position)
        evaluator = self.equations.evaluator(self._at(values))
        for clause in (numbered.lowered for numbered in system.clauses if numbered.kind == "aside"):
            if (condition := required_by(clause)) and evaluator.sure_value(condition) == 0:
                return LinearizationError("no_steady_state", message + "this assertion fails.", clause.position)
        return None

    def _relaxed(self, values: Floats) -> Floats:
        """Lets the model without its delays run toward rest, in steps that grow while they succeed."""
        matrix = self.equations.matrix(self._at(values))
        sizes = [
            abs(self._jacobian(matrix.taken(each), 1.0)).sum(axis=1) for each in (matrix.orders == 0, matrix.orders > 0)
        ]
        rates = (sizes[0] / sizes[1])[(sizes[0] > 0) & (sizes[1] > 0)]
        rate = 10 * float(np.median(rates)) if rates.size else 10.0
        slowest = 1e-9 * rate
        for _ in range(self._effort // 2):
            trial = values + self._solver(values, rate)(np.nan_to_num(self._residuals(values)))
            if np.isfinite(self._residuals(trial)).all():
                values, rate = self._with_modes(trial)[0], rate / 1.3
            else:
                rate *= 4
            if rate < slowest:
                break
        return values

    def failure(self) -> LinearizationError:
        """Names the equations that the last attempt has left, and of those the ones that say most."""
        if self._refusal:
            return self._refusal
        system, unmet = self.equations.system, self._unmet_rows
        residuals = dict(zip(self.equations.rows, self.equations.residuals(self.first).tolist(), strict=True))
        if unknown := [row for row in unmet if math.isnan(residuals.get(row, 0.0))]:
            message = (
                "No steady state was found. These equations have no value at the start, or call an external function:"
            )
            return self.equations.error("no_steady_state", message, unknown)
        with_rates = set(system.occurrences.equation[system.occurrences.order > 0].tolist()).intersection(unmet)
        rows = sorted(with_rates) or [row for row in unmet if not is_alias(system, row)] or unmet
        message = "No steady state was found near the start values. These equations do not hold at rest:"
        return self.equations.error("no_steady_state", message, rows)
