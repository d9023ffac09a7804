"""Interpolation along one axis of a table, as weights of the values and slopes at its points.

A table of two dimensions is the tensor product of two axes. The slopes of the cubic Hermite splines are those of Akima
(1970, 1974), of Ionita's modification of it (2019), of Fritsch and Butland (1984), and of Steffen (1990).
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from enum import IntEnum
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Grid: TypeAlias = NDArray[np.float64]
Weight: TypeAlias = tuple[int, int, float]  # 0 for a value or 1 for a slope; its point; its factor


class Smoothness(IntEnum):
    LINEAR = 1
    AKIMA = 2
    CONSTANT = 3
    FRITSCH_BUTLAND = 4
    STEFFEN = 5
    MODIFIED_AKIMA = 6

    @property
    def is_spline(self) -> bool:
        return self not in (Smoothness.LINEAR, Smoothness.CONSTANT)


class Extrapolation(IntEnum):
    HOLD = 1
    LAST_TWO_POINTS = 2
    PERIODIC = 3
    NONE = 4


class OutOfRangeError(ArithmeticError):
    """A table that allows no extrapolation is read outside its points."""


class Axis:
    """Piece k lies between the points k and k + 1. Piece -1 is before the first point, and piece `last` after all."""

    def __init__(self, points: Sequence[float], extrapolation: Extrapolation) -> None:
        self.points = list(points)
        self.last = len(self.points) - 1
        self.extrapolation = extrapolation
        self.period = self.points[-1] - self.points[0] if extrapolation is Extrapolation.PERIODIC else 0.0

    def periods_before(self, x: float) -> float:
        """The length of the whole periods between the first point and `x`."""
        return math.floor((x - self.points[0]) / self.period) * self.period if self.period else 0.0

    def locate(self, x: float, rate: float = 0.0) -> tuple[float, int]:
        """`x` within the first period, and its piece. On a point, that is the piece into which `x` moves."""
        points = self.points
        if not points[0] <= x <= points[-1]:
            if not self.period:
                return x, self.outside(x)
            x -= self.periods_before(x)
        piece = bisect_right(points, x) - 1
        return x, max(min(piece - (rate < 0 and x == points[piece]), self.last - 1), 0)

    def outside(self, x: float) -> int:
        if self.extrapolation is Extrapolation.NONE and self.last:
            raise OutOfRangeError(
                f"a table that allows no extrapolation is read at {x:.9g}, "
                f"outside its range from {self.points[0]:.9g} to {self.points[-1]:.9g}"
            )
        return -1 if x < self.points[0] else self.last

    def extends(self, piece: int) -> bool:
        """Whether the piece is a line that continues the table."""
        return self.extrapolation is Extrapolation.LAST_TWO_POINTS and self.last > 0 and not 0 <= piece < self.last

    def weights(self, x: float, piece: int, order: int, smoothness: Smoothness) -> list[Weight]:
        """The weights of the derivative of that order. `x` may lie a little outside its piece."""
        points = self.points
        if 0 <= piece < self.last:
            if smoothness is Smoothness.CONSTANT:
                return [] if order else [(0, piece, 1.0)]
            return self._cubic(x, piece, order) if smoothness.is_spline else self._line(x, piece, order)
        end = max(piece, 0)
        if self.extends(piece):
            if smoothness.is_spline:
                return [[(0, end, 1.0), (1, end, x - points[end])], [(1, end, 1.0)], []][order]
            nearest = min(end, self.last - 1)
            if points[nearest] < points[nearest + 1]:
                return self._line(x, nearest, order)
        return [] if order else [(0, end, 1.0)]

    def _line(self, x: float, k: int, order: int) -> list[Weight]:
        length = self.points[k + 1] - self.points[k]
        if order:
            return [(0, k, -1 / length), (0, k + 1, 1 / length)] if order == 1 else []
        share = (x - self.points[k]) / length
        return [(0, k, 1 - share), (0, k + 1, share)]

    def _cubic(self, x: float, k: int, order: int) -> list[Weight]:
        h = self.points[k + 1] - self.points[k]
        s = (x - self.points[k]) / h
        if order == 0:
            rise, first, second = s * s * (3 - 2 * s), h * s * (1 - s) ** 2, h * s * s * (s - 1)
        elif order == 1:
            rise, first, second = 6 * s * (1 - s) / h, (1 - s) * (1 - 3 * s), s * (3 * s - 2)
        else:
            rise, first, second = (6 - 12 * s) / h**2, (6 * s - 4) / h, (6 * s - 2) / h
        return [(0, k, (order == 0) - rise), (0, k + 1, rise), (1, k, first), (1, k + 1, second)]


def slopes_of(points: Grid, values: Grid, smoothness: Smoothness) -> Grid:
    """The slope of each column of `values` at each of three or more points."""
    lengths = np.diff(points)[:, None]
    chords = np.diff(values, axis=0) / lengths
    if smoothness in (Smoothness.AKIMA, Smoothness.MODIFIED_AKIMA):
        chords = _continued(chords)
        return _blend(chords, _akima_shares(chords, smoothness is Smoothness.MODIFIED_AKIMA))
    left, right, before, after = chords[:-1], chords[1:], lengths[:-1], lengths[1:]
    with np.errstate(all="ignore"):
        if smoothness is Smoothness.FRITSCH_BUTLAND:
            inner = 3 * (before + after) / ((before + 2 * after) / left + (after + 2 * before) / right)
        else:
            parabola = (left * after + right * before) / (before + after)
            inner = np.sign(left) * np.minimum(np.abs(parabola), 2 * np.minimum(np.abs(left), np.abs(right)))
    return np.vstack([chords[:1], np.where(np.sign(left) * np.sign(right) > 0, inner, 0.0), chords[-1:]])


def surface_slopes(first: Grid, second: Grid, values: Grid) -> tuple[Grid, Grid, Grid]:
    """Akima's slopes of a surface: along its first axis, along its second, and along both."""
    down = _continued(np.diff(values, axis=0) / np.diff(first)[:, None])
    across = _continued(np.diff(values.T, axis=0) / np.diff(second)[:, None])
    shares_down, shares_across = _akima_shares(down), _akima_shares(across)
    twists = _continued(np.diff(down.T, axis=0) / np.diff(second)[:, None]).T
    by_side = [_blend(twists[1 + side : len(first) + 1 + side].T, shares_across).T for side in (0, 1)]
    both = (1 - shares_down) * by_side[0] + shares_down * by_side[1]
    return _blend(down, shares_down), _blend(across, shares_across).T, both


def _continued(chords: Grid) -> Grid:
    """With two more at each end, as a parabola through the last three points has them."""
    first, second, last_but_one, last = (chords[k % len(chords)] for k in (0, 1, -2, -1))
    return np.vstack(
        [3 * first - 2 * second, 2 * first - second, chords, 2 * last - last_but_one, 3 * last - 2 * last_but_one]
    )


def _akima_shares(chords: Grid, is_modified: bool = False) -> Grid:
    """For each point, the share of the chord after it. The side on which the chords change less counts more."""
    changes = np.abs(np.diff(chords, axis=0)) + is_modified * np.abs(chords[1:] + chords[:-1]) / 2
    total = changes[:-2] + changes[2:]
    shares: Grid = np.divide(changes[:-2], total, out=np.full(total.shape, 0.5), where=total > 0)
    return shares


def _blend(chords: Grid, shares: Grid) -> Grid:
    return (1 - shares) * chords[1:-2] + shares * chords[2:-1]
