"""What a result up to the stop time cannot show. In `delay(u, 1) = r`, no equation has the last second of `u`."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..messages.errors import Diagnostic
from ..messages.phrases import listing
from ..model.expression import Expr, builtin, is_builtin, walk
from ..model.flat import Model, expressions_of
from ..symbolic.expansion.scope import ModelScope
from ..transform.reduced import Outcome
from .report import Verification
from .values.signals import Floats

_LONGEST = 10  # runs: how much further a run goes at most


class Horizon(NamedTuple):
    """Each of the `lags` says how much later the equation holds that determines a variable. `reach` is how far beyond
    the stop time the equations have to hold for all of that.
    """

    lags: Mapping[str, float]
    leads: Mapping[str, float]
    reach: float

    @classmethod
    def of(cls, outcome: Outcome) -> Horizon:
        system, offsets = outcome.findings.system, outcome.findings.offsets
        assert offsets.shift is not None and offsets.lead is not None and offsets.shift_matching is not None
        names, occurrences = [variable.name for variable in system.columns], system.occurrences
        places = offsets.shift_matching[occurrences.lag[offsets.shift_matching] > 0]
        lags = {names[occurrences.variable[place]]: float(occurrences.lag[place]) for place in places}
        leads = {names[column]: float(offsets.lead[column]) for column in np.flatnonzero(offsets.lead)}
        return cls(lags, leads, float(offsets.shift.max(initial=0)))

    @classmethod
    def of_model(cls, model: Model) -> Horizon:
        """For a model with no reduction: the variables that appear only behind constant delays."""
        scope, least = ModelScope(model), dict[str, float]()
        pending: list[tuple[Expr, float]] = [(root, 0.0) for root in expressions_of(model.equations)]
        seen = set(pending)
        while pending:
            node, lag = pending.pop()
            if node.op == "ref" and node.name in scope.scalars and not scope.scalars[node.name].is_parameter:
                least[node.name] = min(least.get(node.name, math.inf), lag)
            inner = [(arg, lag) for arg in node.args]
            if is_builtin(node, "delay"):
                inner[0] = node.args[0], lag + (scope.number(node.args[1]) or 0)
            pending += [each for each in inner if each not in seen]
            seen.update(inner)
        return cls({name: lag for name, lag in least.items() if lag}, {}, 0.0)

    def can_run_further(self, model: Model) -> bool:
        return bool(self.reach) and builtin("terminal") not in walk(*expressions_of(model.equations))

    def extended(self, times: Floats) -> Floats:
        """Goes on with the last interval, or with wider ones if the reach is long against the run."""
        run = times[-1] - times[0]
        step = (times[-1] - times[-2]) * max(1, self.reach / (_LONGEST * run))
        return np.append(times, times[-1] + step * np.arange(1, math.ceil(self.reach / step) + 1))

    def unseen(self, verification: Verification) -> Iterator[Diagnostic]:
        stop, names = verification.stop_time, defaultdict[float, list[str]](list)
        for name, lag in self.lags.items():
            names[max(stop - lag, verification.start_time)].append(name)
        for since, own in sorted(names.items())[:5]:
            message = (
                f"Nothing checks {listing(own)} from time {since:.6g} to {stop:.6g}, as the equations that determine "
                "that stretch hold only after the result has ended."
            )
            yield Diagnostic("unseen", "note", message, remedy="Check a result that runs further than you need it.")
