"""The built-in engine: runs a written model, that is, one of index at most 1 whose delays are all causal."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import MappingProxyType

import numpy as np
from numpy.typing import NDArray

from ..messages.errors import InputError, SimulationError
from ..model.flat import Model
from ..model.trajectories import Trajectories
from ..model.workspace import interpreter
from .compile.functions import compile_functions
from .compile.lower import lower
from .compile.program import Programs
from .integration.integrate import Integration
from .integration.machine import Input, Machine
from .integration.recorder import Recorder
from .origin import Origin

__all__ = ["Input", "compile_functions", "run"]


def run(
    model: Model,
    times: NDArray[np.float64],
    *,
    tolerance: float = 1e-6,
    inputs: Mapping[str, Input] = MappingProxyType({}),
    progress: Callable[[float], None] | None = None,
    every_stop: bool = True,
    unfinished: Callable[[Trajectories], None] | None = None,
) -> Trajectories:
    """Simulates a scalarized model from `times[0]` to `times[-1]`, inside the caller's `workspace()`.

    The result has every numeric variable and parameter, and `der(x)` of each state, solved at each of `times`. With
    `every_stop`, it also has two rows at each event, and wherever a delay brings back a jump or a kink. `progress` is
    called with the time reached. A run that fails raises `SimulationError`. If it fails or is interrupted after its
    start, `unfinished` gets the rows that it has.
    """
    wanted = np.asarray(times, dtype=np.float64)
    if wanted.ndim != 1 or not wanted.size or not np.isfinite(wanted).all() or (np.diff(wanted) < 0).any():
        raise InputError("times", "The times of a run must be finite and in ascending order.")
    if not 0 < tolerance < 1:
        raise InputError("tolerance", f"The tolerance must be between 0 and 1, not {tolerance:g}.")
    origin = Origin(wanted)
    model, inputs, wanted = origin.model(model), origin.inputs(inputs), np.unique(wanted) - origin.time
    recorder = None
    try:
        with np.errstate(all="ignore"):
            machine = Machine(Programs(lower(model)), inputs, float(wanted[0]), float(wanted[-1]))
            machine.crossings.released |= set() if every_stop else machine.between.idle
            first = Recorder(machine, wanted, every_stop)
            first.before_stop(float(wanted[0]))
            recorder = first
            machine.settle()
            recorder.keep_past()
            tell = (lambda time: progress(origin.time + time)) if progress else None
            with interpreter(paused=False, deep=True):  # SciPy's solvers hold cycles
                return origin.result(Integration(recorder, wanted, max(tolerance, origin.finest_tolerance), tell).run())
    except (SimulationError, KeyboardInterrupt) as error:
        if unfinished and recorder:
            unfinished(origin.result(recorder.result()))
        if isinstance(error, SimulationError):
            error.diagnostic = origin.told(error.diagnostic)
        raise
