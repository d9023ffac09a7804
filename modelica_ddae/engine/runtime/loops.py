"""Solvers for the blocks that have no explicit solution: linear, nonlinear, and mixed with discrete unknowns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, combinations, islice
from typing import Any

import numpy as np

from ...model.expression import RELATIONS
from .matrices import Factors, Sparsity, Vector, solve_small
from .operators import EvaluationError
from .zero_crossings import CrossingMode, ZeroCrossings

_CONVERGED = 1e-13  # a Newton step, relative to the unknown
_KEEP_JACOBIAN = 1e-5  # after a Newton step below this, the Jacobian is not computed again
_NOISE = 1e-8  # a step that no longer shrinks is rounding if it is below this
_DIFFERENCE = 1e-7
_SATISFIED = 1e-9  # a residual, relative to the terms of its equation
_SMALL = 1e-4  # of its nominal value: below this an unknown is measured absolutely
_ASIDE = 1e-2  # of an unknown's scale
_ITERATIONS = 200
_HALVINGS = 40
_GUESSES = 256
_FEW = 8  # unknowns, for which lists are quicker than arrays


@dataclass
class Unknowns:
    """The unknowns of a block, within the values of all slots."""

    values: list[Any]
    slots: list[int]
    nominal: Vector
    weights: Vector  # how much it matters that each keeps its value, where the equations leave a choice
    names: str

    def get(self) -> Vector:
        values = self.values
        return np.array([values[slot] for slot in self.slots], dtype=float)

    def set(self, x: Iterable[float]) -> None:
        values = self.values
        for slot, value in zip(self.slots, x, strict=True):
            values[slot] = value

    def factorize(self, pattern: Sparsity, entries: Vector, doubtful: bool = False) -> Factors:
        return Factors(pattern, entries, self.nominal, self.weights, doubtful)


class LinearLoop:
    """`terms` gives the entries of the matrix and the right side. The factors last while the entries do."""

    def __init__(
        self, unknowns: Unknowns, pattern: Sparsity, terms: Callable[[], tuple[Any, Any]], again: bool
    ) -> None:
        self.unknowns = unknowns
        self.pattern = pattern
        self.terms = terms
        self.again = again  # a zero crossing in the terms has to see the solution
        self._entries: Any = None
        self._factors: Factors | None = None

    def __call__(self) -> None:
        entries, sides = self.terms()
        solution = None
        if entries != self._entries:
            self._entries, self._factors = entries, None
            if len(sides) == len(self.unknowns.slots) <= 2 * _FEW and entries:
                solution = solve_small(self.pattern.dense(entries), sides, max(map(abs, entries)))
        if solution is None:
            factors = self._factors or self.unknowns.factorize(self.pattern, np.array(entries, dtype=float))
            self._factors, right = factors, np.array(sides, dtype=float)
            if factors.is_regular:
                solution = factors.solve(right).tolist()
            else:
                self._solve_singular(factors, np.array(entries, dtype=float), right)
        if solution is not None:
            self.unknowns.set(solution)
        if self.again:
            self.terms()

    def _solve_singular(self, factors: Factors, entries: Vector, right: Vector) -> None:
        pattern, x = self.pattern, self.unknowns.get()
        x += factors.solve(right - pattern.row_sums(entries * x[pattern.column]))
        self.unknowns.set(x.tolist())
        sizes = pattern.row_sums(np.abs(entries) * (np.abs(x) + _SMALL * self.unknowns.nominal)[pattern.column])
        if not (np.abs(right - pattern.row_sums(entries * x[pattern.column])) <= _SATISFIED * sizes).all():
            if self.again:
                self.terms()
            raise EvaluationError(
                f"the linear equations for {self.unknowns.names} are singular and have no solution",
                "singular",
                "If the loop closes through a delay at the start, give a history. Otherwise check these equations.",
            )


class NonlinearLoop:
    """Newton's method from the last solution, damped by the natural monotonicity test (Deuflhard, 2004).

    So the solution stays on the branch of the start values. The Jacobian is kept for as long as it converges fast.
    """

    def __init__(self, unknowns: Unknowns, pattern: Sparsity, residuals: Callable[[], Sequence[float]]) -> None:
        self.unknowns = unknowns
        self.pattern = pattern
        self.residuals = residuals
        self.improve_guess: Callable[[], None] | None = None  # runs before the first solution only
        self._floor = _SMALL * unknowns.nominal
        self._factors: Factors | None = None
        self._entries: Vector = np.empty(0)
        rows, columns = pattern.shape
        self._quick = None if rows != columns or rows > _FEW else self._solve_few if rows > 1 else self._solve_scalar

    def __call__(self) -> None:
        if self.improve_guess:
            self.improve_guess()
            self.improve_guess = None
        if self._quick and self._quick():
            return
        start = self.unknowns.get()
        if self._solve(start):
            return
        # The start may be a point where the Jacobian is singular or the equations have no value, as 0 often is.
        for size in (1e-3, -1e-3, 1.0, -1.0):
            self._factors = None
            uneven = 1 + 0.1 * np.sin(np.arange(start.size))
            if self._solve(start + size * uneven * (np.abs(start) + self.unknowns.nominal)):
                return
        self._factors = None
        self.unknowns.set(start.tolist())
        self.residuals()
        raise EvaluationError(
            f"Newton's method finds no solution for {self.unknowns.names}",
            "no_solution",
            "Give these variables start values near the solution, and check that the equations have one here.",
        )

    def _solve_scalar(self) -> bool:
        """The usual case, without arrays: secant steps that converge at once. Otherwise nothing changes."""
        values, slot, residuals = self.unknowns.values, self.unknowns.slots[0], self.residuals
        start = before = values[slot]
        floor = self._floor.item(0)
        try:
            old = residuals()[0]
            if old == 0:
                return True
            x = values[slot] = before + _DIFFERENCE * (abs(before) + floor)
            new, longest = residuals()[0], math.inf
            for count in range(12):
                step = new * (before - x) / (new - old) if new != old else math.inf
                if not abs(step) < longest:
                    break
                before, old, longest = x, new, 0.5 * abs(step) if count else 0.3 * abs(step) + abs(x - start)
                x = values[slot] = x + step
                new = residuals()[0]
                if new == 0:
                    return True
                if count and abs(step) <= _CONVERGED * (abs(x) + floor):
                    if abs(step) <= _NOISE * abs(x) or self._is_root(np.array([x])):
                        return True
                    break
        except EvaluationError:
            pass
        values[slot] = start
        return False

    def _solve_few(self) -> bool:
        """Full Newton steps for a few unknowns, if they converge at once. Otherwise nothing changes."""
        unknowns, values, residuals = self.unknowns, self.unknowns.values, self.residuals
        start = [values[slot] for slot in unknowns.slots]
        places = list(zip(unknowns.slots, self._floor.tolist(), strict=True))
        size, longest = 1.0, math.inf
        columns: list[list[float]] = []
        try:
            old = residuals()
            for _ in range(10):
                if size > _KEEP_JACOBIAN:
                    columns = []
                    for slot, floor in places:
                        x = values[slot]
                        change = _DIFFERENCE * (abs(x) + floor)
                        values[slot] = x + change
                        columns.append([(new - was) / change for new, was in zip(residuals(), old, strict=True)])
                        values[slot] = x
                    matrix = np.array(columns).T
                    largest = max([max(map(abs, column)) for column in columns])
                step = solve_small(matrix, old, largest)
                if step is None:
                    break
                size = length = 0.0
                for (slot, floor), part in zip(places, step, strict=True):
                    x = values[slot] = values[slot] - part
                    size += abs(part) / (abs(x) + floor)
                    length += abs(part) / floor
                old = residuals()
                if size <= _CONVERGED:
                    return True
                if not length < longest:
                    break
                longest = 0.3 * length
        except EvaluationError:
            pass
        unknowns.set(start)
        return False

    def _at(self, x: Vector) -> Vector:
        self.unknowns.set(x.tolist())
        try:
            return np.array(self.residuals(), dtype=float)
        except EvaluationError:
            return np.full(self.pattern.shape[0], math.nan)

    def _linearize(self, x: Vector, value: Vector) -> Factors:
        for floor in (self._floor, self._floor / _SMALL):  # the first differences may vanish in rounding
            self._entries = self.pattern.differences(self._at, x, value, _DIFFERENCE * (np.abs(x) + floor))
            factors = self.unknowns.factorize(self.pattern, self._entries, doubtful=True)
            if factors.is_regular:
                break
        return factors

    def _solve(self, x: Vector) -> bool:
        value = self._at(x)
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
                trial = self._at(x - damping * step)
                following = factors.solve(trial)
                ratio = float(np.abs(following / scale).max()) / size
                if ratio <= (1 - damping / 4 if fresh else 0.05):
                    x, value, step = x - damping * step, trial, following
                    break
                if fresh and (
                    size <= _NOISE or np.abs(step / (scale + self._floor / _SMALL)).max() <= _CONVERGED * 100
                ):
                    return self._accept(x, factors)
                damping /= 2
            else:
                if fresh:
                    return False
            if not ratio <= 0.05 or not factors.is_regular:
                self._factors = None
        return False

    def _is_root(self, x: Vector) -> bool:
        """Newton's steps also shrink at a pole. There a residual is greater than it is some way off, to both sides."""
        step = _ASIDE * (np.abs(x) + self._floor) * (1 + 0.1 * np.sin(np.arange(x.size)))
        beside = np.fmax(np.abs(self._at(x + step)), np.abs(self._at(x - step)))
        return not np.abs(self._at(x)).max() > 2 * beside.max()

    def _accept(self, x: Vector, factors: Factors) -> bool:
        if (np.abs(x) < _ASIDE * self._floor).any() and not self._is_root(x):
            return False
        value = self._at(x)
        if factors.is_regular:
            return bool(np.isfinite(value).all())
        self._factors = None
        sizes = self.pattern.row_sums(np.abs(self._entries) * (np.abs(x) + self._floor)[self.pattern.column])
        return bool((np.abs(value) <= _SATISFIED * sizes).all())


@dataclass
class MixedLoop:
    """A loop through relations or discrete variables. At an event: guess them, solve for the rest, and correct them.

    If correcting all at once does not settle, only the first wrong one is (Murty's least-index rule). If that fails
    too, the solution has folded away, as in a Schmitt trigger, and other guesses are tried, the nearest first.
    """

    continuous: Callable[[], None]
    decide: Callable[[], None]  # assigns the discrete unknowns
    real: list[int]
    discrete: list[int]
    own: list[int]  # the zero crossings in its continuous equations
    values: list[Any]
    crossings: ZeroCrossings
    names: str

    def __call__(self) -> None:
        held, values = self.crossings.held, self.values
        if self.crossings.mode is not CrossingMode.LIVE:
            self.continuous()
            self.decide()
            return
        places = [(held, k) for k in self.own] + [(values, slot) for slot in self.discrete]
        first = [(store, k, store[k]) for store, k in places]
        real = [(slot, values[slot]) for slot in self.real]
        settled, failure = self._settle(30 + 4 * len(places))
        if settled and not failure:
            return
        binary = [(held, k) for k in self.own if self.crossings.crossings[k].kind in RELATIONS]
        binary += [(values, slot) for slot in self.discrete if isinstance(values[slot], bool)]
        flips = chain.from_iterable(combinations(binary, count) for count in range(1, len(binary) + 1))
        for flipped in islice(flips, _GUESSES):
            for store, k, value in first:
                store[k] = value
            for store, k in flipped:
                store[k] = not store[k]
            for slot, value in real:
                values[slot] = value
            with suppress(EvaluationError):
                if self._settle(3) == (True, None):
                    return
        if failure:
            raise failure
        raise EvaluationError(
            f"no values of {self.names} agree with the conditions that depend on them",
            "no_solution",
            "Break the loop with pre(), or add hysteresis or dynamics.",
        )

    def _settle(self, rounds: int) -> tuple[bool, Exception | None]:
        """Whether the guess stopped changing, and if so, why it has no solution."""
        for count in range(rounds):
            before = [self.values[slot] for slot in self.discrete]
            failure = self._attempt()
            changed = self.crossings.update(self.own, only_first=count >= 8)
            self.decide()
            if not changed and before == [self.values[slot] for slot in self.discrete]:
                return True, failure
        return False, None

    def _attempt(self) -> Exception | None:
        """Where the guessed branches have no solution, the zero crossings follow their arguments instead."""
        failure = None
        for mode in (CrossingMode.SETTLING, CrossingMode.LITERAL):
            self.crossings.mode = mode
            try:
                self.continuous()
                return None
            except EvaluationError as error:
                failure = error
            finally:
                self.crossings.mode = CrossingMode.LIVE
        return failure
