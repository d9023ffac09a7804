"""What the rows of omc's result show of the faults of its delay buffers (docs/openmodelica.md).

omc 1.26 and 1.27.1 have these faults, none of which gives a message:

- If a delay time grows faster than time passes, omc has already dropped that past, whatever `delayMax` says.
- If the points within one delay time come to exceed 1,024, or a double of that, later than one delay after the start,
  omc enlarges its ring buffer without putting the entries in order. A growing delay time does this, and so can a burst
  of events.
- If a delayed jump arrives just as its source jumps again, omc stops dropping the past, so that the buffer grows.
- In a model with many delays and conditions, a delay watches the wrong zero crossing, which can set off events without
  end.

The written model's own check of a buffer can miss a loss, since a signal that jumps stores more points than the check's
parabola, and omc ignores an assertion in a step that has an event. That is why the points of a run are counted here.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..messages.errors import Diagnostic, warning
from ..messages.phrases import listing
from ..model.expression import DER_OR_DELAY, is_builtin, walk
from ..model.flat import Model, expressions_of
from ..model.trajectories import Trajectories
from ..transform.solver_settings.choice import SAME_TIME
from ..transform.solver_settings.delays import SPARE_POINTS, DelayTime, buffer_room, delays_of

_ONE_EVENT = 2e-10  # of the run: rows that are closer belong to one event
_ROUGH = 0.02  # of a signal's magnitude: how far a point may be from the line between its neighbours
_NOISE = 1e-9
_SUDDEN = 2  # times what the slopes before it explain: a change that is a jump
_VISIBLE = 1e-4  # of a signal's range


@np.errstate(all="ignore")
def with_jumps_at_events(time: NDArray[np.float64], column: NDArray[np.float64]) -> NDArray[np.float64]:
    """The row before an event may show the jump of a delayed signal already, or a part of it. Here it does not."""
    gaps = np.diff(time)
    is_apart = gaps > _ONE_EVENT * np.ptp(time)
    rows = np.flatnonzero(~is_apart[3:] & is_apart[2:-1] & is_apart[1:-2]) + 3
    ends = np.append(np.flatnonzero(is_apart), len(time) - 1)
    after = column[ends[np.searchsorted(ends, rows)]]
    slopes = np.divide(np.diff(column), gaps, out=np.zeros(len(gaps)), where=is_apart)
    expected = column[rows - 1] + slopes[rows - 2] * gaps[rows - 1]
    leap, jump = column[rows] - expected, after - expected
    usual = (np.abs(slopes[rows - 2]) + np.abs(slopes[rows - 3])) * np.maximum(gaps[rows - 1], gaps[rows - 2])
    is_early = (np.abs(leap) > _SUDDEN * usual + _VISIBLE * np.ptp(column)) & (np.abs(leap - jump) < np.abs(jump))
    mended = column.copy()
    mended[rows[is_early]] = expected[is_early]
    return mended


def has_hidden_jump(time: NDArray[np.float64]) -> bool:
    """Whether an event comes just after an output point. The buffers then keep a steep ramp in place of its jump.

    That leaves the delay with no event, so a row at its time would have the value before it.
    """
    gaps = np.diff(time)
    return bool(((gaps[:-1] > 0) & (gaps[:-1] < min(SAME_TIME, gaps.max(initial=0) / 2)) & (gaps[1:] == 0)).any())


@np.errstate(all="ignore")
def unresolved_signals(written: Model, run: Trajectories) -> list[Diagnostic]:
    """Whether a delayed signal moves too fast for the straight lines between the points that omc has stored."""
    calls = [
        node for node in walk(*expressions_of(written.equations), holding=DER_OR_DELAY) if is_builtin(node, "delay")
    ]
    gaps = np.diff(run.time)
    rows = np.flatnonzero(np.minimum(gaps[1:], gaps[:-1]) > _ONE_EVENT * np.ptp(run.time)) + 1
    share, rough = gaps[rows - 1] / (gaps[rows - 1] + gaps[rows]), {}
    for name in dict.fromkeys(call.args[0].name for call in calls if call.args[0].op == "ref"):
        if name in run.values and rows.size:
            column = with_jumps_at_events(run.time, run.values[name])
            bends = np.abs(column[rows] - column[rows - 1] - share * (column[rows + 1] - column[rows - 1]))
            if bends.max() > _ROUGH * np.abs(column).max() + _NOISE:
                rough[name] = float(run.time[rows[bends.argmax()]])
    if not rough:
        return []
    message = (
        f"omc joins the stored points of a delayed signal by straight lines, and these do not follow {listing(rough)}, "
        f"as at time {next(iter(rough.values())):.6g}. What is read from there is off for up to one interval."
    )
    return [
        warning(
            "unresolved_signal",
            message,
            remedy="Use the built-in engine, or give so many --intervals that several fall on the fastest edge.",
        )
    ]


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
