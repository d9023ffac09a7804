"""Running a written model, and giving the result under the user's names from the user's start time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ..transform.reduced import Outcome
from .experiment import RunSettings, experiment_of, is_static
from .inputs import read_inputs
from .omc_buffers import buffer_warnings, unresolved_signals, with_jumps_at_events
from .result import Simulation, chosen_variables, on_grid
from .running import Runner

__all__ = ["RunSettings", "Simulation", "simulate_outcome"]

# omc finds an event late by a share of the time, or of 1 s if that is more. Each delay that the jump passes adds to it.
_OMC_LATENESS = 1e-9
_OMC_LATENESS_OF_RUN = 1e-6  # at most
_STATIC_RUN = 1e-6  # s; a run needs some length, even if only its first row is wanted


def simulate_outcome(
    outcome: Outcome, settings: RunSettings, unfinished: Callable[[Simulation], None] | None = None
) -> Simulation:
    """If a run on the built-in engine fails or is interrupted, `unfinished` gets the rows that it has."""
    simulation = _simulated(outcome, settings, unfinished)
    return replace(simulation, diagnostics=outcome.findings.diagnostics + simulation.diagnostics)


def _simulated(
    outcome: Outcome, settings: RunSettings, unfinished: Callable[[Simulation], None] | None, rows: int | None = None
) -> Simulation:
    if is_static(outcome.original, outcome.start_time, settings):
        stop = outcome.start_time + _STATIC_RUN * max(1, abs(outcome.start_time))
        return _simulated(outcome, replace(settings, stop_time=stop, intervals=1), unfinished, rows=1)
    experiment = experiment_of(outcome.original, outcome.start_time, settings)
    variables = chosen_variables(outcome.original, settings.variables)
    runner = Runner(outcome, read_inputs(outcome.original, settings.inputs), settings)
    times = experiment.times()
    try:
        run = runner.run(times, experiment.tolerance, every_stop=False)
    finally:
        if unfinished and runner.unfinished and runner.unfinished.time[-1] >= times[0]:
            unfinished(on_grid(runner.unfinished, times, outcome.original, variables))
    if settings.engine != "omc":
        return on_grid(run, times[:rows], outcome.original, variables)
    mended = {v.name: with_jumps_at_events(run.time, run.values[v.name]) for v in variables if v.name in run.values}
    written = outcome.written
    notes = (*run.diagnostics, *buffer_warnings(written, run.time), *unresolved_signals(written, run))
    run = replace(run, values={**run.values, **mended}, diagnostics=notes)
    lateness = min(_OMC_LATENESS * max(1, abs(times[0]), abs(times[-1])), _OMC_LATENESS_OF_RUN * (times[-1] - times[0]))
    return on_grid(run, times[:rows], outcome.original, variables, lateness)
