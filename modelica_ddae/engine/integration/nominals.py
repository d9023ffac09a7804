"""The size against which each slot is measured, where the model declares none."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping

from ...model.flat import VENDOR, find
from ..compile.program import Programs
from ..runtime.operators import EvaluationError

_FINEST = 1e-3  # of the run: the shortest time scale that is assumed where no delay is shorter


def set_nominals(programs: Programs, declared: Mapping[int, float], free: Iterable[int], span: float) -> None:
    """A variable that the reduction made has the size of the one it stands for, and a derivative that over a time."""
    system, nominal = programs.system, programs.nominal
    unit = _time_unit(programs, span)
    for k, size in declared.items():
        nominal[k] = abs(size) or 1.0
    for k in free:  # a parameter stays as it is found, so its start value tells its size
        nominal[k] = nominal[k] if k in declared else abs(float(programs.values[k])) or 1.0
    for k, slot in enumerate(system.slots):
        annotation = slot.variable.annotation if slot.variable else ()
        if (origin := find(annotation, VENDOR, "variable")) and origin.name in system.named and k not in declared:
            order = find(annotation, VENDOR, "order")
            size = nominal[system.named[origin.name]]
            nominal[k] = _per_time(size, unit, int(order.value) if order else 0)
    for state in range(1, system.states + 1):
        nominal[state + system.states] = _per_time(nominal[state], unit, 1)
    for delay in system.delays:
        nominal[delay.output] = nominal[delay.signal]


def _per_time(size: float, unit: float, order: int) -> float:
    for _ in range(min(order, 100)):
        size = min(max(size / unit, 1e-100), 1e100)
    return size


def _time_unit(programs: Programs, span: float) -> float:
    """One second, unless all the model's own times are longer, or all are shorter: then the nearest of them."""
    times = [span, _FINEST * span]
    with contextlib.suppress(EvaluationError):  # a delay time may rest on a value that is not known yet
        times += programs.expressions([(delay.time, delay.position) for delay in programs.system.delays])
    times = [time for time in times if time > 0] or [1.0]
    return min(max(1.0, min(times)), max(times))
