"""Runs the text of a model in the built-in engine, for the engine's tests."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pytest

from modelica_ddae.engine import Input, run
from modelica_ddae.messages.errors import Diagnostic, SimulationError
from modelica_ddae.model.trajectories import Trajectories
from modelica_ddae.model.workspace import workspace
from modelica_ddae.read.text import read_text
from modelica_ddae.symbolic.scalarize import scalarize


def simulate(
    body: str,
    stop: float = 1.0,
    start: float = 0.0,
    *,
    tolerance: float = 1e-8,
    intervals: int = 97,
    inputs: Mapping[str, Input] | None = None,
    every_stop: bool = True,
) -> Trajectories:
    """`body` is what stands between `model M` and `end M`."""
    with workspace():
        model = scalarize(read_text(f"model M\n{body}\nend M;", "M.mo"))
        times = np.linspace(start, stop, intervals + 1)
        return run(model, times, tolerance=tolerance, inputs=inputs or {}, every_stop=every_stop)


def failure(body: str, stop: float = 1.0) -> Diagnostic:
    with pytest.raises(SimulationError) as caught:
        simulate(body, stop)
    assert caught.value.diagnostic.remedy
    return caught.value.diagnostic


def stops(result: Trajectories) -> Any:
    """The times that stand twice."""
    return result.time[1:][np.diff(result.time) == 0]


def sides(result: Trajectories, name: str, time: float) -> list[float]:
    return list(result.values[name][np.abs(result.time - time) < 1e-7 * np.ptp(result.time)])


def error(result: Trajectories, name: str, exact: Callable[[float], float]) -> float:
    """The greatest error over 1 + magnitude, at the times that stand once."""
    single = ~np.isin(result.time, stops(result))
    wanted = np.array([exact(time) for time in result.time[single].tolist()], dtype=float)
    return float(np.max(np.abs(result.values[name][single] - wanted) / (1 + np.abs(wanted))))
