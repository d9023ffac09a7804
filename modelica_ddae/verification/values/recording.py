"""A result as the check sees it: one row for each side of each instant, and the past before the start."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ...messages.errors import InputError
from ...model.expression import Expr
from ...model.flat import Model
from ...model.trajectories import Trajectories
from ...simulation.omc_buffers import with_jumps_at_events
from ...simulation.result import discrete_names
from ...symbolic.expansion.scope import ModelScope
from ...transform.reduced import Carrier
from .signals import Floats, Indices, Signal, Timeline, precision_of

_SAME_INSTANT = 2e-10  # of the run's length
_SIGNALS_KEPT = 256


@dataclass(frozen=True)
class StartConditions:
    """When the user's experiment starts, and what the reduction says about the time before; see `Outcome`."""

    time: float
    lead_in: float = 0.0
    computed_pasts: tuple[Carrier, ...] = ()
    history_ends: Mapping[str, float] = field(default_factory=dict)
    first_values: Mapping[str, str] = field(default_factory=dict)
    pipes: tuple[Expr, ...] = ()  # the calls of `spatialDistribution` whose initial values are overridden
    sums: tuple[Expr, ...] = ()  # that have to be continuous, while their variables may jump
    stop: float = math.inf  # the user's, if the run goes on beyond it
    leads: Mapping[str, float] = field(default_factory=dict)

    def seen_until(self, names: Iterable[str]) -> float:
        """The last time at which these variables have a part in the result up to the stop time."""
        return self.stop + min((self.leads.get(name, 0.0) for name in names), default=0.0)


class Recording:
    """`origin` is the last row at the start time, after any event there, or the first row after that time.

    If the file has a row at the start time, the row before `origin` has the values before that event. `own` says that
    the built-in engine made the result, so that its numbers are not rounded and it marks every event.
    """

    def __init__(self, model: Model, result: Trajectories, start: StartConditions, own: bool) -> None:
        self.model = model
        self.start = start
        self.own = own
        self.scope = ModelScope(model, start.time)
        self.variables = {variable.name: variable for variable in model.variables}
        self.discrete = discrete_names(model)
        given = [result.values[name] for name in self.variables if name in result.values]
        self.rounding = 1e-15 if own or not given else precision_of(given)
        span = float(result.time[-1] - result.time[0])
        largest = float(np.abs(result.time).max())
        self.instant = max((1e-8 if own else 1e-6) * span, max(self.rounding, 1e-14) * largest)
        self._rows, time = _instants(result.time, start.time, _SAME_INSTANT * span, min(self.instant, 1e-5 * span))
        if not time[-1] > max(start.time, time[0]):
            raise InputError(
                "result",
                f"The result runs from time {time[0]:g} to {time[-1]:g}, so it has no stretch after the start, "
                f"{start.time:g}.",
                remedy="Give the start of that run with --start-time.",
            )
        self.line = Timeline(time)
        self.marks_events = own or len(np.unique(time)) < len(np.unique(self._rows)) - 1
        self.origin = int(np.searchsorted(time, start.time, "left"))
        self.has_start_row = bool(time[self.origin] == start.time)
        self.origin += self.has_start_row
        self.shows_start_event = bool(self._rows[self.origin] != self._rows[self.origin - self.has_start_row])
        self.covers_start = bool(time[0] <= start.time)
        self.covers_lead_in = bool(time[0] <= start.time - start.lead_in + self.instant)
        self._given = result.values
        self.past = {name: value for name, value in result.past.items() if name not in start.first_values}
        self.added: dict[str, Floats] = {}
        self.carriers: dict[str, dict[int, Carrier]] = {}
        for carrier in start.computed_pasts:
            self.carriers.setdefault(carrier.variable, {})[carrier.order] = carrier
        self.signal = lru_cache(_SIGNALS_KEPT)(self._signal)

    def has(self, name: str) -> bool:
        return name in self._given or name in self.added

    def lacks_first_value(self, name: str) -> bool:
        """Whether the variable is initialized in the event at the start, and the result shows only where that ends."""
        return name in self.start.first_values and not self.has(self.start.first_values[name])

    def column(self, name: str) -> Floats:
        if name in self.added:
            return self.added[name]
        column = np.asarray(self._given[name], dtype=float)[self._rows]
        if not self.own and name not in self.discrete:
            column = with_jumps_at_events(self.line.time, column)
        first = self.start.first_values.get(name)
        if first is not None and self.has_start_row:  # the row before the start is from before its initialization
            since = int(np.searchsorted(self.line.time, self.start.time)) * (name in self.carriers)
            column[since : self.origin] = self.column(first)[self.origin] if self.has(first) else column[self.origin]
        return column

    def _signal(self, name: str, variable: str | None = None) -> Signal:
        """`variable` is the user's variable that the column stands for, if it is a carrier."""
        declared = self.variables.get(variable or name)
        nominal = self.scope.number(declared.attribute("nominal")) if declared else None
        stepwise = (variable or name) in self.discrete
        return Signal(self.line, self.column(name), stepwise, self.rounding, abs(nominal or 1.0))


def _instants(time: Floats, start: float, same: float, near_start: float) -> tuple[Indices, Floats]:
    """The rows to keep and their times. An event keeps its first and last row, and the start counts as one."""
    time = np.where(np.abs(time - start) <= near_start, start, time)
    opens = np.insert(np.diff(time) > same, 0, True)
    closes = np.append(opens[1:], True)
    instant = time[opens][np.cumsum(opens) - 1]
    copies = (opens | closes).astype(np.intp) + (opens & closes & (instant == start))
    copies[-1] = opens[-1]  # what an event at the very end leads to is not recorded
    rows = np.repeat(np.arange(len(time)), copies)
    return rows, instant[rows]
