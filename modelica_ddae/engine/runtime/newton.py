"""Solvers for nonlinear loops: a quick one on the torn equations, and a careful one on all of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from operator import itemgetter, mul, sub

import numpy as np
from scipy.linalg import lapack

from .loops import SATISFIED, SMALL, Unknowns
from .matrices import Factors, Sparsity, Vector
from .operators import EvaluationError

MOST_GUESSED = 24  # unknowns of a torn loop
_CONVERGED = 1e-13  # a Newton step, relative to the unknown
_ROUNDING = 1e-15
_NOISE = 1e-8  # a step that no longer shrinks is rounding if it is below this
_DIFFERENCE = 1e-7
_ASIDE = 1e-2  # of an unknown's scale
_ITERATIONS = 200
_HALVINGS = 40
_QUICK_ITERATIONS = 14
_CONTRACTION = 0.5  # of a quick step against the last
_GOOD_CONTRACTION = 0.02  # with which the Jacobian is kept
_WORST_CONDITION = 1e10
_AMPLIFIED = 1e6  # times as much as a guess, another unknown of a torn loop may change


class NonlinearLoop:
    """Newton's method from the last solution, damped by the natural monotonicity test (Deuflhard, 2004).

    So the solution stays on the branch of the start values. The Jacobian is kept for as long as it converges fast.
    """

    def __init__(self, unknowns: Unknowns, pattern: Sparsity, residuals: Callable[[], Sequence[float]]) -> None:
        self.unknowns = unknowns
        self.pattern = pattern
        self.residuals = residuals
        self.improve_guess: Callable[[], None] | None = None  # runs before the first solution only
        self._floor = SMALL * unknowns.nominal
        self._factors: Factors | None = None
        self._entries: Vector = np.empty(0)

    def __call__(self) -> None:
        if self.improve_guess:
            self.improve_guess()
            self.improve_guess = None
        start = self.unknowns.get()
        if self.solve(start):
            return
        # The start may be a point where the Jacobian is singular or the equations have no value, as 0 often is.
        for size in (1e-3, -1e-3, 1.0, -1.0):
            self._factors = None
            uneven = 1 + 0.1 * np.sin(np.arange(start.size))
            if self.solve(start + size * uneven * (np.abs(start) + self.unknowns.nominal)):
                return
        self._factors = None
        self.unknowns.set(start.tolist())
        self.residuals()
        raise EvaluationError(
            f"Newton's method finds no solution for {self.unknowns.names}",
            "no_solution",
            "At the start, give these variables start values near the solution. Later, the solution may end or turn\n"
            "back here: stop earlier, or change the equations so that they keep one.",
        )

    def forget_jacobian(self) -> None:
        self._factors = None

    def at(self, x: Vector) -> Vector:
        self.unknowns.set(x.tolist())
        try:
            return np.array(self.residuals(), dtype=float)
        except EvaluationError:
            return np.full(self.pattern.shape[0], math.nan)

    def _linearize(self, x: Vector, value: Vector) -> Factors:
        for floor in (self._floor, self._floor / SMALL):  # the first differences may vanish in rounding
            self._entries = self.pattern.differences(self.at, x, value, _DIFFERENCE * (np.abs(x) + floor))
            factors = self.unknowns.factorize(self.pattern, self._entries, doubtful=True)
            if factors.is_regular:
                break
        return factors

    def solve(self, x: Vector) -> bool:
        value = self.at(x)
        if not np.isfinite(value).all():
            return False
        step = None
        for _ in range(_ITERATIONS):
            if not value.any():
                return True
            fresh = self._factors is None
            factors = self._factors = self._factors or self._linearize(x, value)
            step = factors.solve(value) if fresh or step is None else step
            scale = np.abs(x) + self._floor
            size = float(np.abs(step / scale).max())
            if size <= _CONVERGED:
                return self._accept(x - step, factors)
            damping = 1.0
            for _ in range(_HALVINGS if fresh else 1):
                trial = self.at(x - damping * step)
                following = factors.solve(trial)
                ratio = float(np.abs(following / scale).max()) / size
                if ratio <= (1 - damping / 4 if fresh else 0.05):
                    x, value, step = x - damping * step, trial, following
                    break
                if fresh and (size <= _NOISE or np.abs(step / (scale + self._floor / SMALL)).max() <= _CONVERGED * 100):
                    return self._accept(x, factors)
                damping /= 2
            else:
                if fresh:
                    return False
            if not ratio <= 0.05 or not factors.is_regular:
                self._factors = None
        return False

    def is_root(self, x: Vector) -> bool:
        """Newton's steps also shrink at a pole. There a residual is greater than it is some way off, to both sides."""
        step = _ASIDE * (np.abs(x) + self._floor) * (1 + 0.1 * np.sin(np.arange(x.size)))
        beside = np.fmax(np.abs(self.at(x + step)), np.abs(self.at(x - step)))
        return not np.abs(self.at(x)).max() > 2 * beside.max()

    def _accept(self, x: Vector, factors: Factors) -> bool:
        if (np.abs(x) < _ASIDE * self._floor).any() and not self.is_root(x):
            return False
        value = self.at(x)
        if factors.is_regular:
            return bool(np.isfinite(value).all())
        self._factors = None
        sizes = self.pattern.row_sums(np.abs(self._entries) * (np.abs(x) + self._floor)[self.pattern.column])
        return bool((np.abs(value) <= SATISFIED * sizes).all())


class TornLoop:
    """Full Newton steps on the guessed unknowns, with the last Jacobian for as long as they converge fast.

    Where they do not converge at once, the damped method takes over: first on these equations, and then on the `whole`.
    `residuals` also gives the other unknowns their values.
    """

    def __init__(
        self, guessed: Unknowns, residuals: Callable[[], Sequence[float]], whole: NonlinearLoop, is_starting: bool
    ) -> None:
        self.guessed, self.residuals, self.whole = guessed, residuals, whole
        size = len(guessed.slots)
        self._is_torn = size < len(whole.unknowns.slots)
        self._damped = NonlinearLoop(guessed, Sparsity([range(size)] * size, size), residuals)
        self._floors: list[float] = (SMALL * guessed.nominal).tolist()
        self._inverse: list[list[float]] | None = None
        self._is_starting = is_starting and self._is_torn  # then the start values of all unknowns count
        self._is_unstable = False
        self._get = itemgetter(*whole.unknowns.slots, whole.unknowns.slots[0])  # with one more, so that it is a tuple

    def __call__(self) -> None:
        values, slots = self.guessed.values, self.guessed.slots
        if self._is_starting or self._is_unstable or self.whole.improve_guess:
            self._is_starting = False
            self.whole()
            return
        start, before = [values[slot] for slot in slots], self._get(values)
        try:
            if self._iterate_few(start) if len(start) > 1 else self._iterate_one(start[0]):
                return
        except EvaluationError:
            pass
        self._inverse = None
        if self._is_torn and not self._is_unstable and self._damped.solve(np.array(start, dtype=float)):
            return
        self.whole.unknowns.set(before[:-1])
        self.whole()
        if self._is_torn and not self._is_unstable:
            self._check_stability()

    def forget_jacobian(self) -> None:
        self._inverse = None
        self._damped.forget_jacobian()
        self.whole.forget_jacobian()

    def _check_stability(self) -> None:
        """At a solution, which stays as it is."""
        solution = self._get(self.guessed.values)
        try:
            self._linearize(self.guessed.get().tolist(), self.residuals())
        except EvaluationError:
            self._is_unstable = True
        self.whole.unknowns.set(solution[:-1])

    def _iterate_one(self, x: float) -> bool:
        """The secant method, which begins with the last slope."""
        values, slot, residuals, floor = self.guessed.values, self.guessed.slots[0], self.residuals, self._floors[0]
        old, longest = residuals()[0], math.inf
        if old == 0:
            return True
        is_fresh = self._inverse is None
        if (inverse := self._inverse or self._linearize([x], [old])) is None:
            return False
        gain = inverse[0][0]
        for count in range(_QUICK_ITERATIONS):
            step = old * gain
            size = abs(step) / (abs(x) + floor)
            if size <= _CONVERGED and (count or is_fresh):
                inverse[0][0], values[slot] = gain, x - step
                if self._is_torn and size > _ROUNDING:
                    residuals()
                return abs(step) <= _NOISE * abs(x) or self._damped.is_root(np.array([x]))
            if not abs(step) < longest:
                return False
            x = values[slot] = x - step
            new, longest = residuals()[0], _CONTRACTION * abs(step)
            if new == 0:
                return True
            if size > _NOISE * 1e-2 and new != old:
                gain = step / (old - new)
            elif not count and not is_fresh and abs(new) > _CONTRACTION * abs(old) and size > _CONVERGED:
                return False
            old, longest = new, max(longest, _CONVERGED * (abs(x) + floor))
        return False

    def _iterate_few(self, x: list[float]) -> bool:
        floors, residuals = self._floors, self.residuals
        value, last, is_fresh = residuals(), math.inf, False
        for _ in range(_QUICK_ITERATIONS):
            if self._inverse is None:
                is_fresh = True
                if self._linearize(x, value) is None:
                    return False
            step = [sum(map(mul, row, value)) for row in self._inverse or ()]
            size = max([abs(part) / (abs(old) + floor) for part, old, floor in zip(step, x, floors)])  # noqa: B905
            if size <= (_NOISE * 1e-2 if is_fresh else _CONVERGED if last < math.inf else 0):
                self.guessed.set(map(sub, x, step))
                if self._is_torn and size > _ROUNDING:
                    residuals()
                return True
            if not size <= _GOOD_CONTRACTION * last and not is_fresh and size > _CONVERGED:
                self._inverse = None
                continue
            if not size <= max(_CONTRACTION * last, _CONVERGED):
                return False
            self.guessed.set(x := list(map(sub, x, step)))
            value, last, is_fresh = residuals(), size, False
        return False

    def _linearize(self, x: list[float], value: Sequence[float]) -> list[list[float]] | None:
        """The inverse of the Jacobian. Tearing is given up if the assignments magnify the error of a guess too much."""
        values, whole, columns = self.guessed.values, self.whole.unknowns, []
        get = self._get
        before, moved = np.array(get(values)), []
        for slot, old, floor in zip(self.guessed.slots, x, self._floors, strict=True):
            values[slot] = old + (change := _DIFFERENCE * (abs(old) + floor))
            columns.append([(new - was) / change for new, was in zip(self.residuals(), value, strict=True)])
            moved.append(get(values))
            values[slot] = old
        self.residuals()
        if self._is_torn:
            changes = np.abs(np.array(moved) - before)[:, :-1] / (np.abs(before[:-1]) + whole.nominal)
            self._is_unstable = not changes.max() <= _AMPLIFIED * _DIFFERENCE
        self._inverse = None if self._is_unstable else _inverse_of(np.array(columns).T, self.guessed.nominal)
        return self._inverse


class SwitchedLoop:
    """A loop with branches. The Jacobian of another `mode` could make a step so short that it passes for the last."""

    def __init__(self, loop: NonlinearLoop | TornLoop, mode: Callable[[], object]) -> None:
        self.loop, self.mode = loop, mode
        self._last: object = None

    def __call__(self) -> None:
        if (mode := self.mode()) != self._last:
            self._last = mode
            self.loop.forget_jacobian()
        self.loop()


def _inverse_of(matrix: Vector, nominal: Vector) -> list[list[float]] | None:
    """None unless the matrix is plainly regular, once its columns and rows are scaled."""
    if matrix.size == 1:
        return [[1 / slope]] if (slope := matrix.item()) and math.isfinite(slope) else None
    scaled = matrix * nominal
    sizes = np.abs(scaled).sum(axis=1)
    _, _, inverse, fault = lapack.dgesv(scaled / sizes[:, None], np.diag(1 / sizes))
    if fault or not np.abs(inverse * sizes).max() < _WORST_CONDITION:
        return None
    rows: list[list[float]] = (nominal[:, None] * inverse).tolist()
    return rows
