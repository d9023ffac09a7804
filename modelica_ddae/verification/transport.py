"""`spatialDistribution`: what leaves at one end is what entered at the other, one unit of position earlier."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..model.expression import Expr
from . import estimates as est
from .estimates import Estimate
from .functions import UncheckableError
from .moment import EvaluationTime, start_moment
from .recording import Recording

_CORRECTIONS = 3


def transported(
    evaluate: Callable[[Expr, EvaluationTime], Estimate],
    recording: Recording,
    threshold: float,
    output: Expr,
    at: EvaluationTime,
) -> Estimate:
    """The value of one `output` of the call, for a flow that keeps its direction."""
    call, end = output.args[0], int(output.value)
    position = call.args[2]
    rows = np.arange(recording.origin, len(recording.line.time))
    time = recording.line.time[rows]
    plain = EvaluationTime(time, rows)
    path = evaluate(position, plain).value + np.zeros(len(rows))
    forward = evaluate(call.args[3], plain).value > 0.5
    sign = 1 if forward.all() else -1
    if at.order or not recording.covers_start or forward.any() != forward.all() or (sign * np.diff(path) < 0).any():
        raise UncheckableError("its spatialDistribution changes direction, is differentiated, or began earlier")
    inlet = int(sign < 0)
    if end == inlet:
        return evaluate(call.args[inlet], at)
    here = evaluate(position, at)
    wanted = sign * here.value - 1
    entered = first_guess = np.interp(wanted, sign * path, time)
    for _ in range(_CORRECTIONS):
        earlier = entered
        reached = sign * evaluate(position, EvaluationTime(entered)).value
        entered = np.clip(entered + first_guess - np.interp(reached, sign * path, time), time[0], time[-1])
    then = EvaluationTime(entered, blur=np.abs(entered - earlier) + recording.instant)
    moved = here.value - path[0]
    points, values = (
        [float(evaluate(item, start_moment(recording, recording.origin)).value[0]) for item in call.args[k].args]
        if len(call.args) > k
        else default
        for k, default in ((4, [0.0, 1.0]), (5, [0.0, 0.0]))
    )
    margin = here.doubt + threshold * here.size
    first, *beside = (Estimate(np.interp(end - moved + step, points, values)) for step in (0, margin, -margin))
    initial = est.either(est.either(first, beside[0]), beside[1])
    has_arrived = est.truth(sign * moved >= 1, np.abs(sign * moved - 1) <= margin)
    return est.chosen(has_arrived, evaluate(call.args[inlet], then), initial)
