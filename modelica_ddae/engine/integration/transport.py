"""What a `spatialDistribution` holds between its two ends (Modelica Language Specification 3.6, section 3.7.4.2).

Each particle has a *label*, the position `x` less its own place, which it keeps while it moves. So the ends 0 and 1
are at the labels `x` and `x - 1`. What has entered is kept as the polynomials in time of the position and the inflow.
"""

from __future__ import annotations

import itertools
import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple, TypeAlias

from scipy.optimize import brentq

from .pieces import DEGREE, Piece, value_of

Profile: TypeAlias = tuple[Sequence[float], Sequence[float]]  # points from 0 to 1, and the values there

_ROUNDING = 1e-14  # of the position
_LOW = attrgetter("low")


class _Segment(NamedTuple):
    """The particles with labels from `low` to `high`. Label and value are polynomials of one parameter in [-1, 1]."""

    low: float
    high: float
    label: list[float]
    value: list[float]

    def at(self, label: float) -> float:
        label = min(max(label, self.low), self.high)
        first, last = value_of(self.label, -1.0) - label, value_of(self.label, 1.0) - label
        if not first * last < 0:
            return value_of(self.value, -1.0 if abs(first) < abs(last) else 1.0)
        return value_of(self.value, brentq(lambda x: value_of(self.label, x) - label, -1.0, 1.0, xtol=1e-15))


def _line(first: float, last: float) -> list[float]:
    return [(first + last) / 2, (last - first) / 2, *[0.0] * (DEGREE - 1)]


class TransportStore:
    """`columns` are those of the two inflows and the position in a `Piece`.

    `breakpoints` are the labels at which the content jumps or has a kink. `overrun` is set when an end reads what has
    not entered yet, as in a step that is longer than the passage.
    """

    def __init__(
        self, columns: Sequence[int], position: float, points: Sequence[float], values: Sequence[float]
    ) -> None:
        self.columns = list(columns)
        labelled = [(position - point, value) for point, value in zip(points[::-1], values[::-1], strict=True)]
        self._segments = [
            _Segment(low, high, _line(low, high), _line(first, last))
            for (low, first), (high, last) in itertools.pairwise(labelled)
            if low < high
        ]
        self.breakpoints = [-math.inf, *(segment.low for segment in self._segments[1:])]
        self.passage = math.inf  # the time that it would take at the latest speed
        self.overrun = False
        self.is_rough = False  # the next to enter does not continue smoothly what entered last
        self._direction = 0

    def read(self, end: int, since: float, label: float) -> float:
        """What leaves at the end 0 or 1, on that side of each breakpoint on which the breakpoint `since` is."""
        segments, breakpoints = self._segments, self.breakpoints
        if label > segments[-1].high if end else label < segments[0].low:
            self.overrun = True
        following = bisect_right(breakpoints, since)
        if following < len(breakpoints) and label >= breakpoints[following]:
            place = bisect_left(segments, breakpoints[following], key=_LOW)
        else:
            place = bisect_right(segments, max(label, since), key=_LOW)
        return segments[max(place - 1, 0)].at(label)

    def append(self, piece: Piece) -> None:
        """The position is taken to keep its direction, as a change of `positiveVelocity` ends a piece."""
        path = piece.powers[self.columns[2]]
        first, last = value_of(path, -1.0), value_of(path, 1.0)
        direction = 0 if abs(last - first) <= _ROUNDING * (1 + abs(first)) else 1 if last > first else -1
        is_breakpoint, self._direction, self.is_rough = self.is_rough or direction != self._direction, direction, False
        self.passage = 2 / (piece.scale * abs(last - first)) if direction else math.inf
        if not direction:
            return
        self._keep(first - 1, first)
        if direction > 0:
            self._segments.append(_Segment(first, last, path, piece.powers[self.columns[0]]))
        else:
            labels = [path[0] - 1, *path[1:]]
            self._segments.insert(0, _Segment(last - 1, first - 1, labels, piece.powers[self.columns[1]]))
        if is_breakpoint:
            insort(self.breakpoints, first if direction > 0 else first - 1)

    def _keep(self, low: float, high: float) -> None:
        """All else has left."""
        segments, breakpoints = self._segments, self.breakpoints
        del segments[max(bisect_left(segments, high, key=_LOW), 1) :]
        del segments[: max(bisect_right(segments, low, key=_LOW) - 1, 0)]
        segments[0] = segments[0]._replace(low=low)
        segments[-1] = segments[-1]._replace(high=high)
        del breakpoints[bisect_left(breakpoints, high) :]
        del breakpoints[1 : bisect_left(breakpoints, low)]
