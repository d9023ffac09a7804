"""Event location: finds the first zero crossing within one step of the states, and resolves the delayed signals.

The integrator controls the error of the states only. Here the step is cut into pieces on which a polynomial follows
each delayed signal to the tolerance. Zero-crossing functions and iterated unknowns are followed less closely.
"""

from __future__ import annotations

import math
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import warning
from ..runtime.matrices import Vector
from ..runtime.operators import EvaluationError
from .machine import Machine
from .pieces import DEGREE, FINE_FRACTIONS, FRACTIONS, fine_values, series_of, tail_of
from .stepper import IntegratorStep

_SIGNALS = 0.1  # of the tolerance
_ROUGHLY = 1e-5  # relative error allowed in what is only watched for crossings
_SMALL = 1e-3  # of its nominal value: below this a signal is measured absolutely
_NARROWEST = 16  # resolutions
_NOISY = 1e-5  # of the run: a signal that is rough throughout a narrower piece is taken for noise
_SHORT = 3  # times a step, the width of a piece has to be for three points to do
_DOUBT = 20  # times its curvature, an argument has to keep from a crossing then
_PARABOLA = np.zeros((DEGREE + 1, 3))  # the Chebyshev coefficients, from the values at the ends and in the middle
_PARABOLA[:3] = [[0.25, 0.5, 0.25], [-0.5, 0, 0.5], [0.25, -0.5, 0.25]]
_END_SLOPE = np.arange(DEGREE + 1.0) ** 2  # of each Chebyshev polynomial
_NO_SERIES = np.empty((DEGREE + 1, 0))


class Bracket(NamedTuple):
    """Two times, within rounding, between which the zero-crossing function with this number changes its value."""

    before: float
    after: float
    number: int


class Stretch(NamedTuple):
    """A resolved part of a step. If a crossing ends it, `end` is just before that."""

    end: float
    series: Vector  # of the delayed signals
    guesses: Vector  # the series of the iterated unknowns
    bracket: Bracket | None


class EventLocator:
    def __init__(self, machine: Machine, tolerance: float, span: float) -> None:
        self.machine = machine
        self._span = span
        self.crossings = machine.crossings
        self.signals = machine.history.signals
        self._slots = [*self.signals, *machine.iterated]
        count, others = len(self.signals), len(machine.iterated) + len(self.crossings.held)
        self.signal_tolerance = max(_SIGNALS * tolerance, 1e-14)
        # For each column of the samples: the error allowed, relative to the greatest size that it has had.
        self._relative = np.array([self.signal_tolerance] * count + [_ROUGHLY] * others)
        nominal = [machine.programs.nominal[slot] for slot in self._slots] + [_SMALL] * len(self.crossings.held)
        self._sizes = _SMALL * np.array(nominal)
        self._noise = np.zeros(count + others)
        self._width = math.inf
        self._resolved = 0.0  # the width that the pieces so far have shown to do
        self._columns = np.arange(0)
        self._slopes: Vector | None = None  # of the iterated unknowns, at the end of the last stretch
        self.rewatch()

    def rewatch(self) -> None:
        """After an event, other zero crossings may be watched."""
        count = len(self._slots)
        self._slopes = None if count else np.empty(0)
        self._columns = np.array([*range(count), *[count + k for k in self.crossings.watched]], dtype=np.intp)

    def allowed(self, samples: Vector | None = None) -> Vector:
        """The error allowed in each delayed signal, if it had also taken the values `samples`."""
        count = len(self.signals)
        sizes = self._sizes[:count] if samples is None else np.maximum(self._sizes[:count], np.abs(samples).max(axis=0))
        return self._bound(slice(count), sizes)

    def present(self) -> list[float]:
        values = self.machine.values
        present = [values[slot] for slot in self._slots]
        return present + self.crossings.watched_arguments() if self.crossings.watched else present

    def sample(self, step: IntegratorStep, start: float, end: float, first: list[float]) -> Vector:
        """The values at the points of a piece, given those at its start. The machine is left at its end."""
        times = start + (end - start) * FRACTIONS[1:]
        times[-1] = end
        self.machine.restore(first[len(self.signals) : len(self._slots)])
        return self._values_at(step, times, first)

    def _values_at(self, step: IntegratorStep, times: Vector, first: list[float]) -> Vector:
        rows, between, last = [first], self.machine.between, times.item(-1)
        for time, states in zip(times.tolist(), step.states(times), strict=True):
            self.machine.evaluate(time, states, between.everything if time == last else between.watched, True)
            rows.append(self.present())
        return np.array(rows, dtype=float)

    def _far_from_events(self, step: IntegratorStep, start: float, first: list[float]) -> Stretch | None:
        """The rest of a step that is much shorter than a piece may be, if a parabola shows no crossing near.

        The iterated unknowns are guessed by their slopes, so that they keep to their branch over the longer way.
        """
        if self._slopes is None:
            return None
        machine, offset, half = self.machine, len(self._slots), (step.end - start) / 2
        times, rows, changes = [start + half, step.end], [first], (half * self._slopes).tolist()
        stages = machine.between.watched, machine.between.everything
        try:
            for time, states, steps in zip(times, step.states(np.array(times)), stages, strict=True):
                machine.restore(list(map(add, rows[-1], changes)))
                machine.evaluate(time, states, steps, True)
                rows.append(self.present())
        except EvaluationError:
            return None
        samples = np.array(rows, dtype=float)
        series = _PARABOLA @ samples
        excess = self.crossings.excess(samples[:, offset:]).max(axis=0) + _DOUBT * np.abs(series[2, offset:])
        if not (excess.max(initial=0.0) <= 0 and math.isfinite(series.sum())):
            return None
        self._slopes = _END_SLOPE @ series[:, :offset] / half
        return Stretch(step.end, _NO_SERIES, series[:, :offset], None)

    def error_of(self, samples: Vector, series: Vector) -> float:
        """The error of the polynomials, relative to what is allowed."""
        return float((tail_of(series) / self._allowed(samples)).max())

    def _allowed(self, samples: Vector) -> Vector:
        columns = self._columns
        sizes = np.maximum(self._sizes[columns], np.abs(samples).max(axis=0))
        return self._bound(columns, sizes)

    def _bound(self, columns: slice | NDArray[np.intp], sizes: Vector) -> Vector:
        bound: Vector = self._relative[columns] * sizes * self.machine.history.coarsening + self._noise[columns]
        return bound

    def advance(self, step: IntegratorStep, start: float, first: list[float]) -> Stretch:
        """The next stretch of the step, from `start`, where `first` was `present`. The machine is left at its end."""
        if not first:
            self.machine.evaluate(step.end, step.states(np.array([step.end]))[0], self.machine.between.everything)
            return Stretch(step.end, _NO_SERIES, _NO_SERIES, None)
        is_short = not self.signals and _SHORT * (step.end - start) < min(self._resolved, self._width)
        if is_short and (stretch := self._far_from_events(step, start, first)):
            return stretch
        narrowest = _NARROWEST * self.machine.resolution
        bracket = None
        end = start + (step.end - start) / max(math.ceil((step.end - start) / self._width - 0.1), 1)
        end = step.end if step.end - end < narrowest else end
        while True:
            try:
                samples = self.sample(step, start, end, first)
                self._check_finite(samples)
                series = series_of(samples)
                first_event = None if bracket else self._first_crossing(step, start, end, samples, series)
            except EvaluationError:
                if end - start <= narrowest:
                    raise
                end, bracket = start + (end - start) / 2, None
                self._width = end - start
                continue
            if first_event:
                end, bracket = first_event.before, first_event
                continue
            error = self.error_of(samples, series)
            factor = 0.85 * max(error, 1e-9) ** (-1 / (DEGREE - 1))
            if error <= 1 or end - start <= narrowest:
                break
            if end - start < _NOISY * self._span and self._finds_noise(step, start, end, first, tail_of(series)):
                self._width = self._span
                continue
            end, bracket = start + (end - start) * max(factor, 0.1), None
            self._width = max(end - start, narrowest / 2)
        if not bracket:
            grown = max((end - start) * min(factor, 4.0), narrowest / 2)
            self._width = grown if factor < 1.5 else max(grown, self._width)
            self._resolved = grown if factor < 1.5 else max(grown, self._resolved)
            self._slopes = _END_SLOPE @ series[:, : len(self._slots)] * 2 / max(end - start, narrowest)
        self._sizes[self._columns] = np.maximum(self._sizes[self._columns], np.abs(samples).max(axis=0))
        return Stretch(end, series[:, : len(self.signals)], series[:, len(self.signals) : len(self._slots)], bracket)

    def _finds_noise(self, step: IntegratorStep, start: float, end: float, first: list[float], tail: Vector) -> bool:
        """A jump inside a function spoils one half of a piece. Noise spoils both, and no narrower piece would help."""
        middle, columns = (start + end) / 2, self._columns
        left = self.sample(step, start, middle, first)
        right = self.sample(step, middle, end, left[-1].tolist())
        least = np.minimum(tail_of(series_of(left)), tail_of(series_of(right)))
        noisy = (least > 0.1 * tail) & (tail > self._allowed(right))
        self._noise[columns[noisy]] = 8 * tail[noisy]
        for slot in np.array(self.signals, dtype=int)[noisy[: len(self.signals)]].tolist():
            name, size = self.machine.system.slots[slot].name, self._noise[self.signals.index(slot)]
            message = f"{name} is rough or noisy, so its past is kept only to about {size:.1g}."
            self.machine.diagnostics["noise", slot] = warning("noisy_signal", message)
        return bool(noisy.any())

    def _check_finite(self, samples: Vector) -> None:
        if not np.isfinite(samples).all():
            column = int(np.argmin(np.isfinite(samples).all(axis=0)))
            name = self.machine.system.listed(self._slots[column : column + 1]) or "a condition"
            raise EvaluationError(f"{name} is not finite", remedy="The solution may grow without bound: stop earlier.")

    def _first_crossing(
        self, step: IntegratorStep, start: float, end: float, samples: Vector, series: Vector
    ) -> Bracket | None:
        """Between the points, the polynomials say where an argument may leave its interval and return."""
        crossings, offset = self.crossings, len(self._slots)
        if not crossings.watched:
            return None
        excess = crossings.excess(samples[:, offset:])
        outside = np.flatnonzero((excess[1:] > 0).any(axis=1))
        sure = int(outside[0]) + 1 if outside.size else DEGREE + 1
        fine = crossings.excess(fine_values(series[:, offset:]))
        limit = FRACTIONS[sure - 1]
        suspects = np.flatnonzero((fine > 0).any(axis=1) & (limit > FINE_FRACTIONS))
        if suspects.size:
            run = suspects[suspects - suspects[0] == np.arange(suspects.size)]
            fraction = FINE_FRACTIONS[run[run.size // 2]]
            left = int(np.searchsorted(FRACTIONS, fraction)) - 1
            self.machine.restore(samples[left, len(self.signals) : offset].tolist())
            time = start + (end - start) * float(fraction)
            if ((there := self._excess_at(step, time)) > 0).any():
                return self._locate(step, start + (end - start) * float(FRACTIONS[left]), excess[left], time, there)
            if not outside.size:
                self.machine.restore(samples[-1, len(self.signals) : offset].tolist())
                self._values_at(step, np.array([end]), samples[0].tolist())
        if not outside.size:
            return None
        self.machine.restore(samples[sure - 1, len(self.signals) : offset].tolist())
        low, high = (start + (end - start) * FRACTIONS[sure - 1 : sure + 1]).tolist()
        return self._locate(step, low, excess[sure - 1], min(high, end), excess[sure])

    def _excess_at(self, step: IntegratorStep, time: float) -> Vector:
        self.machine.evaluate(time, step.states(np.array([time]))[0], self.machine.between.watched, True)
        return self.crossings.excess(np.array(self.crossings.watched_arguments(), dtype=float))

    def _locate(self, step: IntegratorStep, low: float, inside: Vector, high: float, outside: Vector) -> Bracket:
        """The Illinois method on whichever zero crossing seems to cross first, with bisection where that is slow."""
        precision = self.machine.resolution / 4
        weight, side, count = 1.0, 0, 0
        while high - low > precision:
            crossed = outside > 0
            below = np.maximum(-inside[crossed], 0.0)
            fraction = float((below / (below + weight * outside[crossed])).min())
            count += 1
            time = low + (high - low) * (0.5 if (count > 8 and count % 2) or math.isnan(fraction) else fraction)
            time = min(max(time, low + precision / 2), high - precision / 2)
            excess = self._excess_at(step, time)
            if (excess > 0).any():
                high, outside, weight, side = time, excess, 2 * weight if side > 0 else 1.0, 1
            else:
                low, inside, weight, side = time, excess, weight / 2 if side < 0 else 1.0, -1
        return Bracket(low, high, self.crossings.watched[int(np.argmax(outside > 0))])
