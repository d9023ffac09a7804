"""Steps from one row of a dense input table to the next.

Such a step is far shorter than the tolerance needs, so the order of the other integrators is wasted on it, and NumPy's
overhead is most of its cost. Here it is one step of the classical Runge-Kutta method, with cubic polynomials for the
states and the delayed signals. Whatever is in doubt is left to the other integrators.
"""

from __future__ import annotations

import math
from functools import partial

from ..runtime.matrices import Vector
from ..runtime.operators import EvaluationError
from .locate_events import EventLocator
from .machine import Machine
from .pieces import Piece
from .stepper import IntegratorStep

_PROBE = -1 / math.sqrt(3)  # in [-1, 1], where the slope of a cubic Hermite polynomial is worst
_SHARE = 1 / 40  # of the run: the errors of all steps within that add up to the local error allowed
_DOUBT = 20  # times its cubic term, an argument has to keep from a crossing
_LONGEST_WAIT = 64  # stops
_KINK = 1e3  # resolutions: what changes across a stop by more than it did in that time before has jumped

Cubic = tuple[float, float, float, float]  # lowest power first


class ShortSteps:
    """`relative` is the local error allowed in the states."""

    def __init__(self, machine: Machine, locator: EventLocator, relative: float, span: float) -> None:
        self.machine, self.locator = machine, locator
        self._count = machine.system.states
        self._allowed_defect = relative / (_SHARE * span)
        self._both = tuple(dict.fromkeys([*machine.between.rates, *machine.between.watched]))
        self._allowed = locator.allowed().tolist()
        system = machine.system
        self._sources = [*system.inputs.values(), *(delay.output for delay in system.delays)]
        self._sources *= bool(machine.between.kept or system.pre)
        self._wait = self._patience = 0
        self._bounds: list[tuple[float, float]] = []
        self._early: list[float] = []  # the sources in the middle of the last step
        self._late: list[float] = []  # and at its end
        self._size = 0.0

    def rewatch(self) -> None:
        crossings = self.machine.crossings
        self._bounds = list(zip(crossings.lower.tolist(), crossings.upper.tolist(), strict=True))

    def take(self, start: float, end: float) -> IntegratorStep | None:
        """Moves the states and the history from one stop to just before the next, or else leaves all as it is."""
        if self._wait:
            self._wait -= 1
            return None
        machine = self.machine
        saved = machine.saved()
        try:
            if step := self._step(start, end):
                self._patience = 0
                return step
        except EvaluationError:
            pass
        machine.go_back(saved)
        self._wait, self._patience = self._patience, min(2 * self._patience + 1, _LONGEST_WAIT)
        return None

    def _step(self, start: float, end: float) -> IntegratorStep | None:
        machine, between, present = self.machine, self.machine.between, self.locator.present
        values, evaluate, rates = machine.values, machine.evaluate, slice(self._count + 1, 2 * self._count + 1)
        size = self._size = end - start
        half, states, first, k1 = size / 2, machine.states(), present(), values[rates]
        evaluate(start + half, [y + half * k for y, k in zip(states, k1, strict=False)], between.rates)
        self._early, k2 = [values[slot] for slot in self._sources], values[rates]
        machine.evaluate_again([y + half * k for y, k in zip(states, k2, strict=False)], between.rates)
        k3 = values[rates]
        evaluate(end, [y + size * k for y, k in zip(states, k3, strict=False)], between.rates)
        cubics: list[Cubic] = []
        for y, a, b, c, d in zip(states, k1, k2, k3, values[rates], strict=False):
            mean = (a + 2 * (b + c) + d) / 6
            cubics.append((y, size * a, size * (3 * mean - 2 * a - d), size * (a + d - 2 * mean)))
        final = [a + (b + c + d) for a, b, c, d in cubics]
        machine.evaluate_again(final, between.watched, True)
        last, self._late = present(), [values[slot] for slot in self._sources]
        x = (1 + _PROBE) / 2
        evaluate(start + x * size, _at(cubics, x), self._both, True)
        for (a, b, c, d), rate in zip(cubics, values[rates], strict=False):
            rounding = (8 * machine.resolution * abs(c) + 1e-14 * size * abs(b)) / size  # the ends are read from within
            if not abs(b + x * (2 * c + 3 * x * d) - size * rate) <= self._allowed_defect * size * abs(a) + rounding:
                return None
        if first:
            second = present()
            evaluate(start + half, _at(cubics, 0.5), between.watched, True)
            if not self._follows(start, end, list(map(_cubic, first, second, present(), last))):
                return None
        values[1 : self._count + 1] = final
        return IntegratorStep(end, partial(_states_at, cubics, start, size))

    def _follows(self, start: float, end: float, cubics: list[Cubic]) -> bool:
        """Adds the delayed signals to the history, if they are resolved and no zero crossing is near."""
        allowed, bounds = self._allowed, self._bounds
        for (a, b, c, d), (lower, upper) in zip(cubics[len(cubics) - len(bounds) :], bounds, strict=False):
            reach = abs(b) + abs(c) + _DOUBT * abs(d)
            if not (lower <= a - reach and a + reach <= upper):
                return False
        signals = cubics[: len(allowed)]
        for k, (a, _, _, d) in enumerate(signals):
            allowed[k] = max(allowed[k], self.locator.signal_tolerance * abs(a))
            if not abs(d) <= allowed[k]:
                return False
        if signals:
            self.machine.history.append_cubic(Piece.cubic(start, end, signals), end, allowed)
        return True

    def passes(self, time: float) -> bool:
        """Takes the machine past the stop at which the step has ended, if that is sure to be no event."""
        machine = self.machine
        within, states = (machine.earliest, machine.latest), machine.states()
        machine.look_past(time)
        try:
            machine.evaluate(time, states, machine.between.everything, True)
            if self._is_calm():
                machine.pass_stop(time)
                return True
        except EvaluationError:
            pass
        machine.earliest, machine.latest = within
        machine.evaluate(time, states, machine.between.everything, True)
        return False

    def _is_calm(self) -> bool:
        """Whether no condition changes, and nothing jumps that a discrete variable could read."""
        machine = self.machine
        if not (self._sources or self._bounds):
            return True
        for slot, early, late in zip(self._sources, self._early, self._late, strict=False):
            if not abs(machine.values[slot] - late) * self._size <= _KINK * machine.resolution * abs(late - early):
                return False
        arguments = machine.crossings.watched_arguments()
        return all(lower <= x <= upper for x, (lower, upper) in zip(arguments, self._bounds, strict=True))


def _cubic(first: float, second: float, third: float, last: float) -> Cubic:
    """Through the values at -1, `_PROBE`, 0 and 1."""
    even, odd = (first + last) / 2 - third, (last - first) / 2
    highest = (second - third - _PROBE * (odd + _PROBE * even)) / (_PROBE**3 - _PROBE)
    return third, odd - highest, even, highest


def _at(cubics: list[Cubic], x: float) -> list[float]:
    return [a + x * (b + x * (c + x * d)) for a, b, c, d in cubics]


def _states_at(cubics: list[Cubic], start: float, size: float, times: Vector) -> list[list[float]]:
    return [_at(cubics, (time - start) / size) for time in times.tolist()]
