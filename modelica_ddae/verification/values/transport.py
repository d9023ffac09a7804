"""`spatialDistribution`: what leaves at one end is what entered at either end, or what was there at the start.

A parcel is known by its *label*: the position at which it is at the end 0. It is inside while the position lies between
its label and one more.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...model.expression import Expr, builtin
from . import estimates as est
from .estimates import Estimate
from .functions import UncheckableError
from .moment import EvaluationTime, start_moment
from .recording import Recording
from .signals import Floats

_CORRECTIONS = 3
_MOST_REVERSALS = 2000
_Evaluate = Callable[[Expr, EvaluationTime], Estimate]


def transported(
    evaluate: _Evaluate, recording: Recording, threshold: float, output: Expr, at: EvaluationTime
) -> Estimate:
    """The value of one `output` of the call. At the end where the flow enters, that is the inflow."""
    call, end = output.args[0], int(output.value)
    if at.order or not recording.covers_start:
        raise UncheckableError("its spatialDistribution is differentiated, or began earlier")
    is_forward = evaluate(call.args[3], at)
    enters = est.inverted(is_forward) if end else is_forward
    if not enters.may_fail.any():
        return evaluate(call.args[end], at)
    here, path = evaluate(call.args[2], at), _Path(evaluate, recording, call)
    label, margin = here.value - end + np.zeros(len(at.anchor)), here.doubt + threshold * np.minimum(here.size, 1)
    inward = 1 if end else -1
    leaving, beside = path.parcel(label + inward * path.rounding, at.anchor), []
    for side in (1, -1):  # the parcel that is about to leave, and the one that has just left
        beside.append(path.parcel(label + inward * side * margin, at.anchor, 2 * margin))
    for other in beside:  # only a front counts, as the position has a check of its own
        is_front = np.abs(other.value - leaving.value) > 10 * threshold * (other.size + leaving.size)
        leaving = est.where(is_front & (other.doubt < np.inf), est.either(leaving, other), leaving)
    return est.chosen(enters, evaluate(call.args[end], at), leaving)


class _Path:
    """The position over the run, in stretches in which it moves one way."""

    def __init__(self, evaluate: _Evaluate, recording: Recording, call: Expr) -> None:
        self.evaluate, self.recording, self.call = evaluate, recording, call
        self.rows = rows = np.arange(recording.origin, len(recording.line.time))
        self.time = recording.line.time[rows]
        self.position = evaluate(call.args[2], EvaluationTime(self.time, rows)).value + np.zeros(len(rows))
        self.rounding = 1e-13 * (1 + float(np.abs(self.position).max()))
        moves = np.flatnonzero(np.diff(self.position))
        directions = np.sign(np.diff(self.position))[moves]
        turns = moves[1:][directions[1:] != directions[:-1]]
        if len(turns) > _MOST_REVERSALS:
            raise UncheckableError("its spatialDistribution changes direction too often")
        self.stretches = list(map(slice, [0, *turns], [*(turns + 1), len(rows)]))

    def parcel(self, label: Floats, now: Floats, slack: Floats = est.NONE) -> Estimate:
        """The value of the parcel with each label, at each time. It may be outside by `slack`."""
        value, is_open = self._initial(label, slack), np.ones(len(label), bool)
        entries = [(np.full(len(label), self.time[0]), np.zeros(len(label)), ~is_open) for _ in range(2)]
        for stretch in reversed(self.stretches):
            time, position = self.time[stretch], self.position[stretch]
            end = int(position[-1] < position[0])
            sign = 1 - 2 * end
            wanted, reached = sign * (label + end), np.interp(now, time, sign * position)
            has_entered = is_open & (now > time[0]) & (sign * position[0] <= wanted) & (wanted <= reached)
            if has_entered.any():
                entered, blur, is_found = entries[end]
                entered[has_entered], blur[has_entered] = (x[has_entered] for x in self._entry(stretch, sign, wanted))
                is_found |= has_entered
                is_open = is_open & ~has_entered
        for end, (entered, blur, is_found) in enumerate(entries):
            if is_found.any():
                then = EvaluationTime(entered, blur=blur + self.recording.instant)
                value = est.where(is_found, self.evaluate(self.call.args[end], then), value)
        return value

    def _entry(self, stretch: slice, sign: int, wanted: Floats) -> tuple[Floats, Floats]:
        """When the position had these values, and by how much that time may be off."""
        time, path = self.time[stretch], sign * self.position[stretch]
        entered = first_guess = earlier = np.interp(wanted, path, time)
        for _ in range(_CORRECTIONS):
            earlier = entered
            reached = sign * self.evaluate(self.call.args[2], EvaluationTime(entered)).value
            entered = np.clip(entered + first_guess - np.interp(reached, path, time), time[0], time[-1])
        return entered, 3 * np.abs(entered - earlier)

    def _initial(self, label: Floats, slack: Floats) -> Estimate:
        at = start_moment(self.recording, self.recording.origin)
        points, values = (
            [float(self.evaluate(item, at).value[0]) for item in self.call.args[k].args]
            if len(self.call.args) > k
            else default
            for k, default in ((4, [0.0, 1.0]), (5, [0.0, 0.0]))
        )
        place = self.position[0] - label
        is_inside = np.abs(place - 0.5) <= 0.5 + 2 * self.rounding + slack
        if self.call in self.recording.start.pipes:  # it holds the past of its inflow, at the speed of the start
            speed = self.evaluate(builtin("der", self.call.args[2]), EvaluationTime(self.time[:1], self.rows[:1]))
            end, rate = int(speed.value[0] < 0), abs(float(speed.value[0]))
            ago = np.clip(np.abs(place - end), 0, 1) / rate
            blur = ago * float(np.max(speed.doubt)) / rate + self.recording.instant
            entered = self.evaluate(self.call.args[end], EvaluationTime(self.time[0] - ago, blur=blur))
            return Estimate(entered.value, entered.size, np.where(is_inside, entered.doubt, np.inf))
        return Estimate(np.interp(place, points, values), est.NONE, np.where(is_inside, 0, np.inf))
