"""Relations and other step functions, held constant between events so that the integrator sees smooth equations."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.expression import RELATIONS
from ..system import ZeroCrossing
from .operators import EvaluationError

_TINY = math.ulp(0.0)
_HYSTERESIS = 1e-20  # enough for an argument that has decayed to nothing, and too little for one that slides
_ROUNDING = 1e-10  # of an argument, where no value of a loop's conditions agrees with them
_VALUES: dict[str, Callable[[float], Any]] = {
    "<": lambda x: x < 0,
    "<=": lambda x: x <= 0,
    ">": lambda x: x > 0,
    ">=": lambda x: x >= 0,
    "floor": math.floor,
    "ceil": math.ceil,
    "div": math.trunc,
    "sign": lambda x: (x > 0) - (x < 0),
    "value": lambda x: x,
}


class CrossingMode(Enum):
    HELD = "between events"
    LITERAL = "between events, where the held branch has no value"
    LIVE = "at an event: each crossing takes the value of its argument, and holds it from then on"
    SETTLING = "at an event, while an algebraic loop is solved for one guess of its crossings"


_HELD, _LIVE, _SETTLING = CrossingMode.HELD, CrossingMode.LIVE, CrossingMode.SETTLING


class ZeroCrossings:
    """A zero crossing that the last event did not reach, because it is in a branch not taken, holds None."""

    def __init__(self, crossings: Sequence[ZeroCrossing]) -> None:
        self.crossings = crossings
        count = len(crossings)
        self.held: list[Any] = [None] * count
        self.arguments = [math.nan] * count
        self.slopes = [0.0] * count
        self.breakpoints: dict[int, list[float]] = {}  # per varying delay, the times at which its signal is not smooth
        self.released: set[int] = set()  # passive zero crossings that chattered, and are no longer held
        self.blunted: set[int] = set()  # others that chattered, and now have to pass their bounds by a little
        self.deferred: list[int] | None = (
            None  # in an event, the loops that have left their conditions to a further round
        )
        self._tolerated: list[int] = []  # those whose arguments disagree with them by rounding
        self.mode = CrossingMode.LIVE
        self.ahead = 0.0  # a zero crossing that is linear in time takes the value that it has this much later
        self.lower: NDArray[np.float64] = np.empty(0)
        self.upper: NDArray[np.float64] = np.empty(0)
        self.watched: list[int] = []
        self.next_time = math.inf

    def hold(self, k: int, argument: float, slope: float = 0.0) -> Any:
        self.arguments[k] = argument
        held = self.held[k]
        if self.mode is _HELD and held is not None:
            return held
        self.slopes[k] = slope
        if self.mode is _SETTLING and held is not None:
            return held
        value = self._value(k)
        if (self.mode is _LIVE or self.mode is _SETTLING) and k not in self.released:
            self.held[k] = value
        return held if held is not None and self.mode is CrossingMode.LITERAL and self.crossings[k].timed else value

    def pick(self, k: int, first: float, second: float, slope: float = 0.0) -> float:
        if self.mode is not _HELD or (held := self.held[k]) is None:
            held = self.hold(k, first - second, slope)
        else:
            self.arguments[k] = first - second
        return first if held else second

    def magnitude(self, k: int, argument: float, slope: float = 0.0) -> float:
        if self.mode is not _HELD or (held := self.held[k]) is None:
            held = self.hold(k, argument, slope)
        else:
            self.arguments[k] = argument
        return argument if held else -argument

    def _value(self, k: int) -> Any:
        crossing, argument = self.crossings[k], self.arguments[k]
        if crossing.kind == "breakpoints":
            breakpoints = self.breakpoints[crossing.delay]
            return breakpoints[passed - 1] if (passed := bisect_right(breakpoints, argument)) else -math.inf
        if math.isnan(argument) and crossing.kind in ("floor", "ceil", "div"):
            remedy = "Check the start values and parameters."
            raise EvaluationError("what is to be rounded is not a number", remedy=remedy, position=crossing.position)
        return _VALUES[crossing.kind](argument + self.slopes[k] * self.ahead if crossing.timed else argument)

    def forget_arguments(self) -> None:
        self.arguments, self._tolerated = [math.nan] * len(self.held), []

    def tolerates_rounding(self) -> bool:
        """Whether the relations that disagree with their arguments do so only by rounding. If so, they may."""
        reached = [k for k, held in enumerate(self.held) if held is not None and not math.isnan(self.arguments[k])]
        wrong = [k for k in reached if self.held[k] != self._value(k)]
        if not all(self.crossings[k].kind in RELATIONS and abs(self.arguments[k]) < _ROUNDING / 2 for k in wrong):
            return False
        self._tolerated = wrong
        return True

    def update(self, which: Iterable[int], only_first: bool) -> bool:
        """Gives zero crossings the values of their last arguments. Says whether one changed."""
        changed = False
        for k in which:
            if self.held[k] is not None and not math.isnan(self.arguments[k]) and self.held[k] != self._value(k):
                self.held[k], changed = self._value(k), True
                if only_first:
                    break
        return changed

    def arm(self, time: float, resolution: float) -> None:
        """After an event: foretells the crossings of those that are linear in time, and watches the others."""
        self.mode, self.watched, self.next_time = CrossingMode.HELD, [], math.inf
        for k, crossing in enumerate(self.crossings):
            if math.isnan(self.arguments[k]) or self.held[k] is None or k in self.released:
                self.held[k] = None
            elif not crossing.timed:
                self.watched.append(k)
            elif slope := self.slopes[k]:
                wait = (self._interval(k)[slope > 0] - self.arguments[k]) / slope
                if wait > resolution:
                    self.next_time = min(self.next_time, time + wait)
                else:  # rounding hides the crossing
                    self.watched.append(k)
        self.set_bounds()

    def set_bounds(self) -> None:
        self.lower, self.upper = np.array([self._interval(k) for k in self.watched], dtype=float).reshape(-1, 2).T
        if self.blunted or self._tolerated:
            band = _HYSTERESIS * np.isin(self.watched, list(self.blunted))
            band += _ROUNDING * np.isin(self.watched, self._tolerated)
            self.lower, self.upper = self.lower - band, self.upper + band

    def _interval(self, k: int) -> tuple[float, float]:
        """The least and the greatest argument that give the value it holds."""
        crossing, held = self.crossings[k], self.held[k]
        kind = crossing.kind
        if kind == "value":
            return held, held
        if kind == "breakpoints":
            breakpoints = self.breakpoints[crossing.delay]
            return held, _below(breakpoints[bisect_right(breakpoints, held)]) if held < breakpoints[-1] else math.inf
        if kind == "sign":
            return (_TINY, math.inf) if held > 0 else (-math.inf, -_TINY) if held else (0.0, 0.0)
        if kind in ("floor", "ceil", "div"):
            down, up = kind == "ceil" or (kind == "div" and held <= 0), kind == "floor" or (kind == "div" and held >= 0)
            return -_below(1 - held) if down else held, _below(held + 1) if up else held
        edge = 0.0 if _VALUES[kind](0.0) == held else _TINY
        return (edge, math.inf) if _VALUES[kind](1.0) == held else (-math.inf, -edge)

    def watched_arguments(self) -> list[float]:
        arguments = self.arguments
        return [arguments[k] for k in self.watched]

    def excess(self, arguments: NDArray[np.float64]) -> NDArray[np.float64]:
        """How far the watched arguments (the last axis) are outside their intervals, if positive."""
        return np.maximum(self.lower - arguments, arguments - self.upper)


def _below(value: float) -> float:
    return math.nextafter(value, -math.inf)
