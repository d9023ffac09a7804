"""How far the run of an FMU is from a reference run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.expression import names_in
from ..model.flat import Model, Variable, expressions_of
from ..model.trajectories import Trajectories
from ..symbolic.expansion.scope import ModelScope

Floats = NDArray[np.float64]
_SMALL = 1e-2  # of the signals around a variable


class Deviation(NamedTuple):
    """The greatest error, relative to the size of its variable, and where it is."""

    error: float
    variable: str = ""
    time: float = 0.0
    found: float = 0.0
    expected: float = 0.0

    def __str__(self) -> str:
        return f"at time {self.time:.6g}, {self.variable} is {self.found:.6g} and should be {self.expected:.6g}"


class ReferenceRun:
    """`run` is compared at those of `times` that it has reached."""

    def __init__(self, model: Model, run: Trajectories, variables: Sequence[Variable], times: Floats) -> None:
        self.run = run
        self.times = times[times <= run.time[-1] + 1e-9 * (times[-1] - times[0])]
        self.events = run.time[1:][np.diff(run.time) == 0]
        self.sizes = _sizes(model, run, [variable for variable in variables if variable.name in run.values])

    def deviation(self, result: Trajectories, slack: float, times: Floats | None = None) -> Deviation:
        """An event may come up to `slack` early or late: around it, any value that the reference has there will do.

        A variable that is missing, a value that is no number, and a run that ends early are infinitely far off.
        """
        run, times = self.run, self.times if times is None else times
        near = np.searchsorted(self.events, times - slack) < np.searchsorted(self.events, times + slack, "right")
        firsts = np.searchsorted(run.time, times[near] - slack)
        lasts = np.searchsorted(run.time, times[near] + slack, "right")
        worst = Deviation(0.0)
        for name, size in self.sizes.items():
            column = run.values[name]
            expected = np.interp(times, run.time, column)
            low, high = expected.copy(), expected.copy()
            if near.any():
                edges = [np.interp(times[near] + side * slack, run.time, column) for side in (-1, 1)]
                windows, padded = np.column_stack([firsts, lasts]).ravel(), np.append(column, 0)
                low[near] = np.min([np.minimum.reduceat(padded, windows)[::2], *edges], axis=0)
                high[near] = np.max([np.maximum.reduceat(padded, windows)[::2], *edges], axis=0)
            values = np.interp(times, result.time, result.values.get(name, np.full_like(result.time, np.nan)))
            values[times > result.time[-1] + slack] = np.nan
            errors = np.nan_to_num(np.maximum(low - values, values - high) / size, nan=np.inf, posinf=np.inf)
            errors[~np.isfinite(expected)] = 0
            if errors[at := int(np.argmax(errors))] > worst.error:
                worst = Deviation(float(errors[at]), name, float(times[at]), float(values[at]), float(expected[at]))
        return worst


def _sizes(model: Model, run: Trajectories, variables: Sequence[Variable]) -> dict[str, float]:
    """A variable's range plus 1% of its peak, so that an offset hides little, but at most that peak.

    One that stays near 0, as the difference of two others does, has the errors of the signals in its equations. So it
    counts as at least 1% of their size, or of its nominal value if that is less.
    """
    own = {}
    for variable in model.variables:
        column = run.values.get(variable.name, np.empty(0))
        if not variable.is_parameter and (column := column[np.isfinite(column)]).size:
            peak = float(np.abs(column).max())
            own[variable.name] = min(peak, float(np.ptp(column)) + _SMALL * peak)
    around = dict.fromkeys(own, 0.0)
    for clause in model.equations:
        names = [name for name in names_in(*expressions_of([clause])) if name in own]
        largest = max(map(own.__getitem__, names), default=0.0)
        around |= {name: max(around[name], largest) for name in names}
    scope, sizes = ModelScope(model), {}
    for variable in variables:
        nominal, size = abs(scope.number(variable.attribute("nominal")) or 1.0), own.get(variable.name, 0.0)
        floor = min(nominal, around.get(variable.name, 0.0))
        sizes[variable.name] = max(size, _SMALL * (floor if floor > 1e-12 * nominal else nominal))
        if variable.type != "Real":
            sizes[variable.name] = 1.0
    return sizes
