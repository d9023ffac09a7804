"""A result of a model that runs late, put back on the time of the user's equations."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import replace

import numpy as np

from ..messages.errors import InputError
from ..model.trajectories import Trajectories
from ..simulation.result import discrete_names
from ..transform.reduced import Outcome


def on_time(result: Trajectories, outcome: Outcome, given: Container[str]) -> Trajectories:
    """The inputs alone are not late. Each is taken from its late copy, else from what is `given`, else between rows."""
    if not outcome.latency:
        return result
    proper = outcome.start_time + outcome.latency
    if result.time[-1] <= proper:
        message = (
            f"With --latency the values are proper from time {proper:g} on, but the result ends at {result.time[-1]:g}."
        )
        raise InputError("result", message, remedy="Run it for longer.")
    time, values = result.time - outcome.latency, dict(result.values)
    discrete = discrete_names(outcome.original)
    for name, copy in outcome.late_inputs.items():
        fed = values.pop(name, None)
        if copy in values:
            values[name] = values.pop(copy)
        elif fed is not None and name not in given:
            rows = np.maximum(np.searchsorted(result.time, time + 1e-12 * np.ptp(time), "right") - 1, 0)
            values[name] = fed[rows] if name in discrete else np.interp(time, result.time, fed)
    return replace(result, time=time, values=values)
