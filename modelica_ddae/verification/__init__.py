"""Putting a result into the user's own equations.

This package shares no code with the shifting and differentiating, so that a fault there cannot hide here.
"""

from __future__ import annotations

import math
import os
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..messages.errors import Diagnostic, InputError, SimulationError
from ..model.flat import Model
from ..model.trajectories import Trajectories
from ..simulation.experiment import RunSettings, experiment_of
from ..simulation.feeding import smoothed
from ..simulation.inputs import InputSource, read_inputs
from ..simulation.running import Runner
from ..simulation.tables import Table, notes_of
from ..transform.reduced import Outcome
from .check import Checker
from .horizon import Horizon
from .lateness import on_time
from .report import EquationCheck, Verification
from .values.recording import StartConditions
from .values.signals import Floats

__all__ = ["EquationCheck", "Verification", "verify_outcome", "verify_result"]

OWN_THRESHOLD = 1e-5
OTHER_THRESHOLD = 1e-3
_TOLERANCES = {"builtin": 1e-9, "omc": 1e-8}
_TIGHTEST = 1e-11
_INTERVALS = 2000
_REFINEMENTS = 3
_FINER = 6
_MOST_VALUES = 40_000_000


def verify_outcome(
    outcome: Outcome,
    settings: RunSettings,
    result: str | os.PathLike[str] | None = None,
    threshold: float | None = None,
) -> Verification:
    """Runs the written model and checks that run, or checks the file `result`."""
    model = outcome.original
    additions = outcome.system.additions
    start = StartConditions(
        outcome.start_time, outcome.lead_in, outcome.computed_pasts, outcome.history_ends, outcome.first_values,
        additions.undone.pipes, additions.sums,
    )  # fmt: skip
    horizon = Horizon.of(outcome)
    _check_threshold(threshold)
    if result is not None:
        sources = smoothed(read_inputs(model, settings.inputs, all_needed=False), outcome.inputs)
        verification = _verify_file(model, start, sources, settings, result, threshold, outcome)
        notes = (*horizon.unseen(verification), *_approximation(outcome, verification))
        return replace(verification, diagnostics=(*verification.diagnostics, *notes))
    experiment = experiment_of(model, start.time, settings)
    own = settings.engine == "builtin"
    tolerance = settings.tolerance or min(experiment.tolerance, _TOLERANCES[settings.engine])
    if threshold is None:
        threshold = min(max(OWN_THRESHOLD if own else OTHER_THRESHOLD, 1000 * tolerance), 1e-2)
    runner = Runner(outcome, read_inputs(model, settings.inputs), settings)
    times = experiment._replace(
        intervals=max(settings.intervals or min(experiment.intervals, 10 * _INTERVALS), _INTERVALS)
    ).times()
    if horizon.can_run_further(model):
        further = replace(start, stop=float(times[-1]), leads=horizon.leads)
        with suppress(SimulationError, InputError):  # the model or an input may end with the run
            return _verify_runs(runner, further, horizon.extended(times), tolerance, threshold)
    verification = _verify_runs(runner, start, times, tolerance, threshold)
    return replace(verification, diagnostics=(*verification.diagnostics, *horizon.unseen(verification)))


def _verify_runs(
    runner: Runner, start: StartConditions, times: Floats, tolerance: float, threshold: float
) -> Verification:
    """The built-in engine runs again, more exactly or with closer samples, while that may change the verdict."""
    outcome, settings = runner.outcome, runner.settings
    own = settings.engine == "builtin"
    for _ in range(_REFINEMENTS + 1):
        run = on_time(runner.run(times + outcome.latency, tolerance, with_lead_in=True), outcome, runner.sources)
        checker = Checker(outcome.original, run, start, runner.sources, threshold, own)
        verification = checker.run()
        kinds = {check.kind for check in verification.equations if check.verdict == "failed"}
        if own and settings.tolerance is None and tolerance > _TIGHTEST and _may_be_the_integrator(verification):
            tolerance = _TIGHTEST
        elif own and not verification.passed and kinds <= {"continuity"} and checker.unresolved:
            times = _refined(times, np.array(checker.unresolved))
            if len(times) * len(run.values) > _MOST_VALUES:
                break
        else:
            break
    notes = (*run.diagnostics, *verification.diagnostics, *_approximation(outcome, verification))
    return replace(verification, diagnostics=notes)


def verify_result(
    original: Model,
    start_time: float,
    settings: RunSettings,
    result: str | os.PathLike[str],
    threshold: float | None = None,
) -> Verification:
    """Verifies a result of a model that has no reduction, so that every past is the declared or constant history."""
    _check_threshold(threshold)
    sources = read_inputs(original, settings.inputs, all_needed=False)
    verification = _verify_file(original, StartConditions(start_time), sources, settings, result, threshold)
    notes = Horizon.of_model(original).unseen(verification)
    return replace(verification, diagnostics=(*verification.diagnostics, *notes))


def _check_threshold(threshold: float | None) -> None:
    if threshold is not None and not (math.isfinite(threshold) and 0 < threshold < 1):
        raise InputError("option", f"The threshold has to be between 0 and 1, not {threshold:g}.")


def _verify_file(
    model: Model,
    start: StartConditions,
    sources: dict[str, InputSource],
    settings: RunSettings,
    path: str | os.PathLike[str],
    threshold: float | None,
    outcome: Outcome | None = None,
) -> Verification:
    from ..fmi.running import is_fmu
    from ..read.tables.results import read_result
    from ..read.tables.selection import in_units_of
    from .fmu_result import run_fmu

    late = outcome.latency if outcome else 0.0
    if is_fmu(path):
        result = run_fmu(path, model, start.time, sources, settings, outcome)
    else:
        result = read_result(path, [variable.name for variable in model.variables])
        result = in_units_of(result, model.variables, os.fspath(path))
    if settings.stop_time is not None:
        result = _until(result, experiment_of(model, start.time, settings).stop, late, os.fspath(path))
    if outcome:
        result = on_time(result, outcome, sources)
    for source in sources.values():
        if isinstance(source, Table):
            source.require(start.time, float(result.time[-1]), 0)
    verification = Checker(model, result, start, sources, threshold or OTHER_THRESHOLD, own=False).run()
    notes = dict.fromkeys((*notes_of(sources.values()), *result.diagnostics, *verification.diagnostics))
    return replace(verification, diagnostics=tuple(notes))


def _until(result: Trajectories, stop: float, late: float, path: str) -> Trajectories:
    slack = 1e-6 * (result.time[-1] - result.time[0])
    if not result.time[0] < stop <= result.time[-1] + slack:
        message = (
            f"This result runs from time {result.time[0]:g} to {result.time[-1]:g}, but the stop time is {stop:g}."
        )
        raise InputError("result", message, path)
    count = int(np.searchsorted(result.time, stop + late + slack, "right"))
    values = {name: column[:count] for name, column in result.values.items()}
    return Trajectories(result.time[:count], values, result.diagnostics)


def _approximation(outcome: Outcome, verification: Verification) -> list[Diagnostic]:
    if verification.verdict != "failed" or all(note.code[:4] != "pade" for note in outcome.findings.diagnostics):
        return []
    message = "The equations are checked with their true delays, so the residuals show the error of the Padé filters."
    return [Diagnostic("pade", "note", message, remedy="Raise the order, or give the error to accept as --threshold.")]


def _may_be_the_integrator(verification: Verification) -> bool:
    """A narrow failure is run again with a tighter tolerance. A fault of the reduction stays as it is."""
    failed = [check.residual or 1 for check in verification.equations if check.verdict == "failed"]
    return bool(failed) and max(failed) < 100 * verification.threshold


def _refined(times: Floats, unresolved: Floats) -> Floats:
    """Closer times wherever a check was left open. A delay reads elsewhere, so if that is common, everywhere."""
    marked = np.zeros(len(times) - 1)
    marked[np.clip(np.searchsorted(times, unresolved) - 1, 0, len(marked) - 1)] = 1
    split = (np.convolve(marked, np.ones(17), "same") > 0) | (marked.mean() > 0.05)
    inside = times[:-1][split, None] + np.diff(times)[split, None] * np.arange(1, _FINER) / _FINER
    return np.unique(np.append(times, inside))
