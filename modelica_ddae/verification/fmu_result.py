"""An FMU as a result: FMPy runs it over the user's experiment."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

from ..fmi.running import COSIMULATION, EXCHANGE, Grid, unpacked
from ..messages.errors import InputError
from ..model.flat import Model
from ..model.trajectories import Trajectories
from ..openmodelica import OmcOptions
from ..simulation.experiment import RunSettings, experiment_of
from ..simulation.feeding import Feed
from ..simulation.inputs import InputSource, inputs_of, read_inputs
from ..transform.reduced import Carrier, Outcome

_INTERVALS = 2000
_STEPS = {EXCHANGE: 8, COSIMULATION: 64}
_TOLERANCE = 1e-8


def run_fmu(
    path: str | os.PathLike[str],
    model: Model,
    start: float,
    sources: Mapping[str, InputSource],
    settings: RunSettings,
    outcome: Outcome | None,
) -> Trajectories:
    """The FMU may be of the written model or of the user's own. It starts earlier if its default experiment does."""
    name, late = os.fspath(path), outcome.latency if outcome else 0.0
    try:
        data = Path(path).read_bytes()
    except (OSError, ValueError) as error:
        raise InputError("unreadable", f"Cannot read {name}: {getattr(error, 'strerror', error)}.") from None
    with unpacked(data, name, (settings.omc or OmcOptions()).time_limit) as fmu:
        if (noted := fmu.latency) is not None and bool(noted) != bool(late):
            message = f"This FMU runs {noted:g} s late." if noted else "This FMU was built without --latency."
            raise InputError("result", message, name, "Give verify the options that the FMU was built with.")
        known = [Carrier(own, own, 0, 0.0) for own in inputs_of(model)]
        carriers = {carrier.name: carrier for carrier in (*known, *(outcome.inputs if outcome else ()))}
        if strange := [own for own in fmu.inputs if own not in carriers]:
            raise InputError("result", f"This FMU has an input {strange[0]}, and the model has none.", name)
        if any(carriers[own].variable not in sources for own in fmu.inputs):
            read_inputs(model, settings.inputs)  # says which
        declared = getattr(fmu.description.defaultExperiment, "startTime", None)
        first = start if declared is None else min(float(declared), start)
        stop = experiment_of(model, start, settings).stop + late
        interface = EXCHANGE if fmu.description.modelExchange else COSIMULATION
        grid = Grid(first, stop, max(settings.intervals or 0, _INTERVALS), _STEPS[interface])
        feed = Feed(model, start, first, [carriers[own] for own in fmu.inputs], sources)
        feed.require(stop)
        tolerance = settings.tolerance or _TOLERANCE
        inputs = feed.samples(grid._replace(intervals=grid.intervals * _STEPS[EXCHANGE]).times(), tolerance)
        return fmu.run(interface, grid, tolerance, inputs)
