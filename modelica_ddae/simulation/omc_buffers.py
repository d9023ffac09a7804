"""What the rows of omc's result show of the faults of its delay buffers (docs/openmodelica.md)."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..messages.errors import Diagnostic, warning
from ..model.flat import Model
from ..transform.solver_settings.choice import SAME_TIME
from ..transform.solver_settings.delays import SPARE_POINTS, DelayTime, buffer_room, delays_of


def has_hidden_jump(time: NDArray[np.float64]) -> bool:
    """Whether an event comes just after an output point. The buffers then keep a steep ramp in place of its jump.

    That leaves the delay with no event, so a row at its time would have the value before it.
    """
    gaps = np.diff(time)
    return bool(((gaps[:-1] > 0) & (gaps[:-1] < min(SAME_TIME, gaps.max(initial=0) / 2)) & (gaps[1:] == 0)).any())


def buffer_warnings(written: Model, time: NDArray[np.float64]) -> list[Diagnostic]:
    """Whether omc may have enlarged a buffer too late. `time` has its result's rows, which its buffers stored too."""
    for delay in delays_of(written, float(time[0]), float(time[-1])):
        if _grows_late(time, delay):
            message = (
                f"The delay time {delay.name} {'spans' if delay.is_known else 'may span'} more of omc's points later "
                "in the run than at first. Then omc can give wrong values, and not say so."
            )
            return [warning("omc_buffer", message, remedy="Check this run with `verify --engine omc`.")]
    return []


def _grows_late(time: NDArray[np.float64], delay: DelayTime) -> bool:
    """Doubling is safe only until the first point is dropped. The rows of an event may be stored once or twice."""
    early = np.searchsorted(np.unique(time), time[0] + delay.first_span, "right")
    held = np.arange(1, len(time) + 1) - np.searchsorted(time, time - delay.widest_span)
    return bool(delay.widest_span) and bool(held.max() + SPARE_POINTS > buffer_room(np.array(early)))
