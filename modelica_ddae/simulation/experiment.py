"""What to run: the user's settings, completed from the model's experiment annotation."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..messages.errors import InputError
from ..model.flat import Model, find
from ..symbolic.expansion.scope import ModelScope

if TYPE_CHECKING:
    from ..openmodelica import OmcOptions

ENGINES = ("builtin", "omc")
_INTERVALS = 500
_TOLERANCE = 1e-6
_MOST_VALUES = 500_000_000
_FINEST = 1e-13


@dataclass(frozen=True)
class RunSettings:
    """An input is a Modelica expression in `time`, a table, a number, or a function of the time."""

    engine: str = "builtin"
    stop_time: float | None = None
    intervals: int | None = None
    tolerance: float | None = None
    inputs: Mapping[str, object] = field(default_factory=dict)
    variables: Sequence[str] = ()
    omc: OmcOptions | None = None
    progress: bool = False
    time_limit: float | None = None  # of the built-in engine; `omc` has omc's


class Experiment(NamedTuple):
    start: float
    stop: float
    intervals: int
    tolerance: float

    def times(self) -> NDArray[np.float64]:
        """Dividing last keeps round times round: 0.3, not 0.30000000000000004."""
        steps = np.arange(self.intervals + 1)
        times = (self.start * (self.intervals - steps) + self.stop * steps) / self.intervals
        times[[0, -1]] = self.start, self.stop
        return times


def check_engine(engine: str) -> None:
    if engine not in ENGINES:
        raise InputError("option", f"There is no engine {engine}.", remedy="Choose builtin or omc.")


def is_static(model: Model, start: float, settings: RunSettings) -> bool:
    """Whether the model's own experiment stops at its start, and so asks only for the solution there."""
    return (
        settings.stop_time is None
        and ModelScope(model).number(find(model.annotation, "experiment", "StopTime")) == start
    )


def experiment_of(model: Model, start: float, settings: RunSettings) -> Experiment:
    check_engine(settings.engine)
    scope = ModelScope(model)

    def declared(name: str) -> float | None:
        return scope.number(find(model.annotation, "experiment", name))

    stop = next(value for value in (settings.stop_time, declared("StopTime"), 1.0) if value is not None)
    if not (math.isfinite(stop) and stop > start):
        message = f"The stop time, {stop:g}, has to be finite and after the start time, {start:g}."
        raise InputError("option", message, remedy="Give another with --stop-time.")
    intervals, interval = settings.intervals, declared("Interval")
    if intervals is None:
        intervals = max(1, round(min((stop - start) / interval, 1e18))) if interval and interval > 0 else _INTERVALS
    if not (intervals >= 1 and intervals % 1 == 0):
        raise InputError("option", f"--intervals has to be a whole number from 1 on, not {intervals}.")
    columns = 1 + sum(not variable.is_parameter for variable in model.variables)
    if intervals > _MOST_VALUES // max(columns, 25) or (stop - start) / intervals < _FINEST * max(
        abs(start), abs(stop)
    ):
        message = f"{intervals} intervals from time {start:g} to {stop:g} are too many."
        raise InputError("option", message, remedy="Give fewer with --intervals.")
    tolerance = settings.tolerance if settings.tolerance is not None else declared("Tolerance") or _TOLERANCE
    if not _FINEST <= tolerance < 1:
        raise InputError("option", f"The tolerance has to be below 1 and at least {_FINEST:g}, not {tolerance:g}.")
    return Experiment(float(start), float(stop), int(intervals), float(tolerance))
