"""The objects behind CombiTable1Ds and 1Dv, CombiTable2Ds and 2Dv, and CombiTimeTable.

None of them remembers its last call. So they can be read at any time, in any order, as `verify` does.
"""

from __future__ import annotations

import math
import sys
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np

from ..messages.errors import InputError
from .interpolation import Axis, Extrapolation, Grid, Smoothness, Weight, slopes_of, surface_slopes

_ALWAYS, _AT_JUMPS = 1, 2  # of Modelica.Blocks.Types.TimeEvents
_AT_EVENT = 1e-9  # of the table's length or of the time: this close to an event, a time counts as the event's


class Table1D:
    """The `columns` of a matrix, counted from 1, as functions of its first column."""

    def __init__(
        self,
        matrix: Grid,
        columns: Sequence[int],
        smoothness: Smoothness,
        extrapolation: Extrapolation,
        may_jump: bool = False,
    ) -> None:
        _check_size(matrix, 1)
        if wrong := [column for column in columns if not 1 <= column <= matrix.shape[1]]:
            raise _refusal(f"has {matrix.shape[1]} columns, so there is no column {wrong[0]}")
        points, values = matrix[:, 0], matrix[:, [column - 1 for column in columns]]
        _check_order(points, "column", may_jump and not smoothness.is_spline)
        self.axis = Axis(points.tolist(), extrapolation)
        self.smoothness = Smoothness.LINEAR if smoothness.is_spline and len(points) < 3 else smoothness
        slopes = slopes_of(points, values, smoothness) if self.smoothness.is_spline else values[:0]
        self._columns = list(zip(values.T.tolist(), slopes.T.tolist(), strict=True))

    def value(self, column: int, x: float, rates: Sequence[float] = ()) -> float:
        """With the derivatives of `x` as `rates`, the derivative of as high an order."""
        x, piece = self.axis.locate(x)
        if self.smoothness is Smoothness.CONSTANT and not rates and x == self.axis.points[-1]:
            piece = self.axis.last
        return self.on_piece(column, x, piece, rates)

    def on_piece(self, column: int, x: float, piece: int, rates: Sequence[float]) -> float:
        if not 1 <= column <= len(self._columns):
            raise _refusal(f"has no output {column}")
        data = self._columns[column - 1]

        def derivative(order: int) -> float:
            weights = self.axis.weights(x, piece, order, self.smoothness)
            return sum([factor * data[kind][point] for kind, point, factor in weights], 0.0)

        if len(rates) < 2:
            return derivative(1) * rates[0] if rates else derivative(0)
        return derivative(2) * rates[0] ** 2 + derivative(1) * rates[1]


class TimeTable:
    """A `Table1D` of `time - shift`, which is 0 before `start`. Its ends are events, and so may its other rows be."""

    def __init__(self, table: Table1D, start: float, shift: float, time_events: int) -> None:
        self.table, self.start, self.shift = table, start, shift
        times = np.array(table.axis.points)
        inner = times if time_events == _ALWAYS else times[1:][np.diff(times) == 0] if time_events == _AT_JUMPS else []
        self._events: list[float] = np.unique([times[0], *inner, times[-1]]).tolist() if table.axis.last else []
        self._length = float(times[-1] - times[0])
        self._shortest = float(np.diff(np.unique(times)).min(initial=math.inf))

    def _margin(self, time: float) -> float:
        return min(_AT_EVENT * max(self._length, abs(time), abs(self.shift)), self._shortest / 4)

    def next_event(self, time: float) -> float:
        later = time + self._margin(time)
        if later < self.start:
            return self.start
        offset = self.shift + self.table.axis.periods_before(later - self.shift)
        place = bisect_right(self._events, later - offset)
        if place < len(self._events):
            return self._events[place] + offset
        return self._events[1] + offset + self._length if self.table.axis.period else sys.float_info.max

    def value(self, column: int, time: float, next_event: float, rates: Sequence[float] = ()) -> float:
        """At an event, the value is the one before it until `next_event` has moved on."""
        axis, margin = self.table.axis, self._margin(time)
        is_before = abs(time - next_event) <= margin
        probe = next_event - margin if is_before else time + margin
        if probe < self.start:
            return 0.0
        offset = self.shift + axis.periods_before(probe - self.shift)
        x = time - offset
        piece = bisect_right(axis.points, probe - offset) - 1
        if not 0 <= piece < axis.last:
            if axis.period:  # by rounding
                piece = (
                    bisect_right(axis.points, axis.points[0])
                    if piece < 0
                    else bisect_left(axis.points, axis.points[-1])
                )
                piece -= 1
            elif not axis.points[0] - margin <= x <= axis.points[-1] + margin:
                axis.outside(x)
        return self.table.on_piece(column, x, piece, rates)


class Table2D:
    """The first column of the matrix has the points of the first axis, and the first row those of the second."""

    def __init__(self, matrix: Grid, smoothness: Smoothness, extrapolation: Extrapolation) -> None:
        _check_size(matrix, 2)
        first, second, values = matrix[1:, 0], matrix[0, 1:], matrix[1:, 1:]
        _check_order(first, "column")
        _check_order(second, "row")
        if smoothness.is_spline and smoothness is not Smoothness.AKIMA:
            raise _refusal("has two dimensions, for which the only spline is ContinuousDerivative")
        self.axes = Axis(first.tolist(), extrapolation), Axis(second.tolist(), extrapolation)
        self.smoothness = Smoothness.LINEAR if smoothness.is_spline and max(values.shape) < 3 else smoothness
        down = across = both = values[:0]
        if self.smoothness.is_spline and len(first) == 1:
            across = slopes_of(second, values.T, smoothness).T
        elif self.smoothness.is_spline and len(second) == 1:
            down = slopes_of(first, values, smoothness)
        elif self.smoothness.is_spline:
            down, across, both = surface_slopes(first, second, values)
        self._data = (values.tolist(), across.tolist()), (down.tolist(), both.tolist())

    def value(self, x: float, y: float, rates: Sequence[float] = ()) -> float:
        """`rates` has the first derivatives of `x` and `y`, and perhaps their second, for a derivative."""
        places = [axis.locate(at, rate) for axis, at, rate in zip(self.axes, (x, y), rates or (0, 0), strict=False)]
        smoothness = self.smoothness
        if smoothness is Smoothness.CONSTANT:
            if any(axis.extends(piece) for axis, (_, piece) in zip(self.axes, places, strict=True)):
                smoothness = Smoothness.LINEAR
            else:
                places = [
                    (at, k + (at == a.points[-1] > a.points[0])) for a, (at, k) in zip(self.axes, places, strict=True)
                ]

        def weights(axis: int, order: int) -> list[Weight]:
            return self.axes[axis].weights(*places[axis], order, smoothness)

        def partial(down: int, across: int) -> float:
            data, others = self._data, weights(1, across)
            return sum([u * v * data[a][b][i][j] for a, i, u in weights(0, down) for b, j, v in others], 0.0)

        if not rates:
            return partial(0, 0)
        slope = partial(1, 0) * rates[-2] + partial(0, 1) * rates[-1]
        if len(rates) == 2:
            return slope
        u, v = rates[:2]
        return slope + partial(2, 0) * u * u + 2 * partial(1, 1) * u * v + partial(0, 2) * v * v


def _refusal(fault: str) -> InputError:
    return InputError("table", f"This table {fault}.")


def _check_size(matrix: Grid, least_rows: int) -> None:
    if matrix.ndim != 2 or matrix.shape[0] < least_rows or matrix.shape[1] < 2:
        raise _refusal(f"needs at least {'one row' if least_rows == 1 else 'two rows'} and two columns")


def _check_order(points: Grid, line: str, may_repeat: bool = False) -> None:
    is_in_order = np.diff(points) >= 0 if may_repeat else np.diff(points) > 0
    if not (is_in_order.all() and np.isfinite(points).all()):
        k = int(np.argmin(is_in_order & np.isfinite(points[1:]))) if len(points) > 1 else -1
        raise _refusal(f"has {points[k + 1]:g} after {points[k]:g} in its first {line}, which has to ascend")
