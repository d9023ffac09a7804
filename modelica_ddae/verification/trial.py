"""A trial run of what a differentiated equation depends on, which shows whether and where that jumps."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count

import numpy as np

from ..messages.errors import DdaeError, SimulationError
from ..model.expression import RELATIONS, TIME, Expr, is_builtin, walk
from ..model.flat import Model, expressions_of
from ..model.trajectories import Trajectories
from ..symbolic.calculus.sharing import dag_size
from ..symbolic.expansion.scope import ModelScope
from ..transform.checks.smoothness import Discontinuity, TrialFindings
from ..transform.checks.upstream import Upstream
from ..transform.emit.jumps import Watch
from .values.signals import Floats, Signal, Timeline

_MOST_VARIABLES = 400  # that are run
_LARGEST_MODEL = 20_000  # variables
_MOST_STEPS = 2500
_LARGEST_FUNCTIONS = 10_000  # nodes in all; with the properties of water, a start alone can take minutes
_SAMPLES = 1000
_TOLERANCE = 1e-8
_JUMP = 1e-5  # of a value's greatest magnitude
_ROUNDING = 1e-10


def try_out(written: Model, watches: Sequence[Watch], first_instant: float, stop: float) -> TrialFindings:
    """Rows that depend on an input, or that the engine cannot run to the `stop` time with little effort, stay open."""
    try:
        upstream = Upstream(written, first_instant) if len(written.variables) <= _LARGEST_MODEL else None
    except (ValueError, DdaeError):
        upstream = None
    jumps: dict[int, Discontinuity] = {}
    open_rows = {watch.row for watch in watches} if upstream is None else set()
    for has_past in (True, False) if upstream else ():
        assert upstream is not None
        names, tried = set[str](), list[Watch]()
        for watch in (each for each in watches if (each.past is not None) == has_past):
            more = upstream.names(filter(None, (watch.value, watch.past)), _MOST_VARIABLES)
            if more is None or len(names | more) > 10 * _MOST_VARIABLES:
                open_rows.add(watch.row)
            else:
                names |= more
                tried.append(watch)
        for watch, jump, is_complete in _Run(upstream, names, tried, first_instant).findings(stop) if tried else ():
            if jump and (watch.row not in jumps or jump.time < jumps[watch.row].time):
                jumps[watch.row] = jump
            open_rows |= set() if is_complete else {watch.row}
    return TrialFindings(jumps, frozenset(watch.row for watch in watches) - open_rows - jumps.keys())


class _Run:
    def __init__(self, upstream: Upstream, names: set[str], watches: list[Watch], first_instant: float) -> None:
        self.watches, self.first = watches, first_instant
        watched = [(f"\0{k}", watch.value) for k, watch in enumerate(watches)]
        watched += [(f"\0past {k}", watch.past) for k, watch in enumerate(watches) if watch.past is not None]
        self.model = upstream.part(names, watched)

    def _run(self, times: Floats) -> Trajectories | None:
        """As far as it gets."""
        from ..engine import run

        bodies = [clause for function in self.model.functions.values() for clause in function.body]
        if dag_size(*expressions_of(bodies)) > _LARGEST_FUNCTIONS:
            return None
        steps, rows = count(), list[Trajectories]()

        def limit(_: float) -> None:
            if next(steps) > _MOST_STEPS:
                raise SimulationError("stalled", "The trial takes too many steps.", remedy="Nothing.")

        with suppress(DdaeError):
            return run(self.model, times, tolerance=_TOLERANCE, progress=limit, unfinished=rows.append)
        return rows[0] if rows else None

    def findings(self, stop: float) -> Iterator[tuple[Watch, Discontinuity | None, bool]]:
        """For each watch its first jump, and whether the run has covered all that it should."""
        if self.watches[0].past is not None:
            moments = np.maximum([watch.moment for watch in self.watches], self.first)
            times = np.unique([self.first, *moments, moments.max() + 1e-6 * (stop - self.first)])
        else:
            times = np.linspace(self.first, max(stop, self._last_time_event()), _SAMPLES + 1)
        result = self._run(times)
        for number, watch in enumerate(self.watches):
            if result is None or (watch.past is not None and result.time[-1] < times[-1]):
                yield watch, None, False
            elif watch.past is not None:
                yield watch, self._at_start(result, number, watch), True
            else:
                yield watch, self._first_jump(result, number, watch), bool(result.time[-1] >= min(stop, times[-1]))

    def _last_time_event(self) -> float:
        """A time that is well after those that the model compares `time` with, and after two ticks of each clock."""
        scope, spans = ModelScope(self.model, self.first), [0.0]
        for node in walk(*expressions_of(self.model.equations)):
            parts: Sequence[Expr] = ()
            if is_builtin(node, "sample"):
                parts = (*node.args, node.args[-1])
            elif node.op in RELATIONS and TIME in walk(node):
                parts = [term for side in node.args for term in (side.args if side.op == "sum" else [side])]
            known = [abs(number) for part in parts if (number := scope.number(part)) is not None and abs(number) < 1e9]
            spans.append(sum(known) - max(self.first, 0) * (sum(known) > self.first))
        return max(self.first, 0) + 2 * max(spans)

    def _at_start(self, result: Trajectories, number: int, watch: Watch) -> Discontinuity | None:
        moment = max(watch.moment, self.first)
        row = int(np.searchsorted(result.time, moment + 1e-10 * np.ptp(result.time), "right")) - 1
        value, past = (float(result.values[name][row]) for name in (f"\0{number}", f"\0past {number}"))
        if abs(value - past) <= _JUMP * max(abs(value), abs(past)) + _ROUNDING:
            return None
        return Discontinuity(f"the past of {watch.name}", watch.moment + watch.lead, value - past)

    def _first_jump(self, result: Trajectories, number: int, watch: Watch) -> Discontinuity | None:
        """A jump inside a function makes no event. It is one only if it stays as sharp between closer samples."""
        time, values = result.time, result.values[f"\0{number}"]
        least = _JUMP * float(np.abs(values).max()) + _ROUNDING
        marked = np.flatnonzero((np.diff(time) == 0) & (np.abs(np.diff(values)) > least) & (time[1:] > self.first))
        line = Timeline(time)
        hidden = line.nodes[np.flatnonzero(Signal(line, values, False, 1e-12).jumps() > least)]
        if hidden.size and (not marked.size or hidden[0] < time[marked[0]]):
            inside = np.linspace(hidden[0], line.nodes[line.nodes > hidden[0]][0], _SAMPLES + 1)
            if (closer := self._run(np.insert(inside, 0, self.first))) is not None:
                steps = np.diff(closer.values[f"\0{number}"]) * (closer.time[:-1] >= hidden[0])
                row = int(np.abs(steps).argmax())
                if abs(steps[row]) > max(least, np.abs(steps).sum() / 10):
                    return Discontinuity(
                        watch.name, float(closer.time[row : row + 2].mean()) + watch.lead, float(steps[row])
                    )
        if not marked.size:
            return None
        return Discontinuity(watch.name, float(time[marked[0]]) + watch.lead, float(np.diff(values)[marked[0]]))
