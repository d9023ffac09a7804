"""Whether a run of omc may have met one of the faults of its delay buffers (docs/openmodelica.md)."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..model.errors import Diagnostic, warning
from ..model.expression import is_builtin, walk
from ..model.flat import Model, expressions_of
from ..model.printing import show
from ..symbolic.scope import ModelScope

_FIRST_ROOM = 1024  # points in a buffer, which doubles when it is full
_BEYOND = 3  # points that it holds besides those within the delay time, at most


def buffer_warnings(written: Model, time: NDArray[np.float64]) -> list[Diagnostic]:
    """`time` has the rows of omc's result, which are the points that its buffers stored."""
    scope = ModelScope(written, float(time[0]))
    lengths = dict.fromkeys(n.args[1] for n in walk(*expressions_of(written.equations)) if is_builtin(n, "delay"))
    for length in lengths:
        seconds = scope.number(length)
        if seconds is None or _grows_late(time, seconds):
            cause = "varies" if seconds is None else "spans more of omc's points later in the run than at first"
            message = f"The delay time {show(length)} {cause}. Then omc can give wrong values, and not say so."
            return [warning("omc_buffer", message, remedy="Check this run with `verify --engine omc`.")]
    return []


def _grows_late(time: NDArray[np.float64], length: float) -> bool:
    """Doubling is safe only until the first point is dropped. The rows of an event may be stored once or twice."""
    early = np.searchsorted(np.unique(time), time[0] + length, "right")
    held = np.arange(1, len(time) + 1) - np.searchsorted(time, time - length)
    late = held[time > time[0] + length]
    return bool(late.size) and _doublings(int(late.max()) + _BEYOND) > _doublings(int(early))


def _doublings(points: int) -> int:
    return max(math.ceil(math.log2(points / _FIRST_ROOM)), 0)
