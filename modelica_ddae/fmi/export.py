"""`fmu`: omc builds the written model, and FMPy has to find it valid and in agreement with a reference run.

The step shrinks until the FMU agrees, down to 1/64 of an interval in model exchange and 1/256 in co-simulation. An FMU
with no input is also co-simulated at steps of 20 intervals, and the greater error counts.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..explain.analysis import Analysis, analysis_of
from ..files import write_whole
from ..messages.errors import DdaeError, Diagnostic, InputError, SimulationError, ToolError, warning
from ..messages.stopwatch import timed
from ..model.trajectories import Trajectories
from ..openmodelica import OmcOptions, export_text
from ..openmodelica.driver.installation import require_omc
from ..openmodelica.fmu_patches import NOT_APPLIED, PATCHES, STEPPING, Stepping, recorded_patches
from ..page.document import page_html
from ..simulation.experiment import RunSettings, experiment_of
from ..simulation.inputs import read_inputs
from ..simulation.result import chosen_variables
from ..simulation.running import Runner
from ..transform.reduced import Outcome
from ..write.text import write_model
from .archive import Archive, DefaultExperiment, problems
from .comparison import Deviation, Floats, ReferenceRun
from .form import for_export
from .licences import licences
from .probes import probes
from .running import COSIMULATION, EXCHANGE, WORDS, Grid, UnpackedFmu, unpacked

THRESHOLD = 1e-3
_USELESS = 0.05  # an error in co-simulation
_TOLERANCE = 1e-8
_INTERVALS = 1000
_FEWEST_STEPS = 500  # that the FMU takes by itself, in a model that carries no settings
_STEPS = {EXCHANGE: (1, 4, 16, 64), COSIMULATION: (1, 4, 32, 256)}  # in each interval, until the error is small enough
_LONG_STEP = 20  # intervals


@dataclass(frozen=True)
class Fmu:
    """An FMU that agrees with a reference run.

    `errors` and `steps` have an entry for each interface, `ModelExchange` and `CoSimulation`: the greatest relative
    error of a variable, and the step in seconds with which FMPy reached it. `patches` says of each patch to omc's
    runtime whether it was `applied`, `not applied` or `not needed`.
    """

    path: Path
    errors: dict[str, float]
    steps: dict[str, float]
    analysis: Analysis = field(repr=False)
    diagnostics: tuple[Diagnostic, ...] = field(repr=False)
    patches: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        runs = (f"{error:.1e} in {WORDS[kind]} (step {self.steps[kind]:.3g} s)" for kind, error in self.errors.items())
        patches = ", ".join(f"{name} {state}" for name, state in self.patches.items())
        return (
            f"{self.path}: valid FMI 2.0, and off the reference run by {' and by '.join(runs)}.\n"
            f"Patches to omc's runtime: {patches}."
        )


class _Trial(NamedTuple):
    deviation: Deviation
    step: float


def export_outcome(
    outcome: Outcome, settings: RunSettings, output: Path, threshold: float | None, sources: tuple[Path, ...]
) -> Fmu:
    """Builds and checks an FMU, and writes it only if it passes. `sources` must not be overwritten."""
    threshold = THRESHOLD if threshold is None else threshold
    if not (math.isfinite(threshold) and 0 < threshold < 1):
        raise InputError("option", f"The threshold has to be between 0 and 1, not {threshold:g}.")
    omc, model = settings.omc or OmcOptions(), outcome.original
    if omc.session is None:
        require_omc(omc)
    stop = experiment_of(model, outcome.start_time, settings).stop
    stepping = _stepping(outcome, settings, stop)
    text = write_model(for_export(outcome.written, outcome.first_instant, stop))
    with timed("the reference run"):
        check = _Check(outcome, settings, stop + outcome.latency, threshold, stepping.tolerance)
    with timed("build the FMU"):
        exported = export_text(text, identifier_of(model.name), omc, stepping)
    archive = Archive(exported.data)
    archive.restore(exported.stand_ins)
    archive.rename(model.name, [variable.name for variable in model.variables])
    archive.deny_saved_states()
    patches = recorded_patches(archive.members)
    unpatched = _unpatched(patches)
    names = [*(variable.name for variable in model.variables), *(carrier.name for carrier in outcome.inputs)]
    with timed("run the FMU"), unpacked(archive.data(), os.fspath(output), omc.time_limit, names) as fmu:
        try:
            trials, notes = check.judge(fmu, has_integrator=patches[STEPPING.name] != NOT_APPLIED)
        except SimulationError as error:
            raise _explained(error, unpatched) from None
    texts, unlicensed = licences(archive.members, exported.home)
    notes = [*unpatched, *notes, *unlicensed]
    if COSIMULATION not in trials:
        archive.drop(COSIMULATION)
    step = min(stepping.interval, *(trial.step for trial in trials.values()))
    archive.describe(DefaultExperiment(outcome.first_instant, stop, check.tolerance, step), outcome.latency)
    errors, steps = {k: t.deviation.error for k, t in trials.items()}, {k: t.step for k, t in trials.items()}
    analysis = analysis_of(outcome.findings)
    result = Fmu(output, errors, steps, analysis, (*analysis.diagnostics, *check.notes, *notes), patches)
    archive.document(
        {
            "index.html": page_html(analysis),
            "analysis.json": f"{analysis.to_json()}\n",
            "model.mo": text,
            "check.txt": "\n".join(map(str, [replace(result, path=Path(model.name)), *check.notes, *notes, ""])),
            **texts,
        }
    )
    if faults := problems(data := archive.data()):
        raise ToolError("fmu_invalid", "\n  ".join(["omc's FMU fails FMPy's validation:", *faults[:8]]))
    has_c_code = any(function.external for function in model.functions.values()) or model.external_classes
    write_whole(output, (not has_c_code and _earlier_build(output, archive)) or data, sources)
    return result


def identifier_of(name: str) -> str:
    """A model's name as a name in C and of a file."""
    plain = re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_")[:60]
    return plain if plain[:1].isalpha() else f"Model{plain}"


def _stepping(outcome: Outcome, settings: RunSettings, stop: float) -> Stepping:
    """The settings that the written model carries. One that has no delay carries none, and gets as many steps."""
    duration, carried = stop - outcome.first_instant, outcome.solver_settings
    if carried is not None:
        return Stepping(duration, carried.interval, carried.max_step, settings.tolerance or carried.tolerance)
    declared = experiment_of(outcome.original, outcome.start_time, replace(settings, intervals=None))
    step = duration / max(declared.intervals, _FEWEST_STEPS)
    return Stepping(duration, step, step, settings.tolerance or min(declared.tolerance, _TOLERANCE))


def _unpatched(patches: dict[str, str]) -> list[Diagnostic]:
    remedy = "Use omc 1.26 or 1.27, with CMake 3.21 or later."
    return [
        warning("fmu_patch", f"The patch {name} does not fit this omc's runtime. Without it, {without}.", remedy=remedy)
        for name, without, _ in PATCHES
        if patches[name] == NOT_APPLIED
    ]


def _explained(error: SimulationError, unpatched: list[Diagnostic]) -> SimulationError:
    """A patch that is missing is the likely cause."""
    if not unpatched:
        return error
    message = "\n  ".join([error.diagnostic.message, *(each.message for each in unpatched)])
    return SimulationError(error.diagnostic.code, message, remedy=unpatched[0].remedy)


def _earlier_build(output: Path, archive: Archive) -> bytes | None:
    """An existing FMU from the same C sources. It is kept, as new bytes would make a pipeline rebuild."""
    with suppress(OSError, DdaeError):
        if output.is_file() and Archive(data := output.read_bytes()).essence() == archive.essence():
            return data
    return None


class _Check:
    def __init__(
        self, outcome: Outcome, settings: RunSettings, stop: float, threshold: float, tolerance: float
    ) -> None:
        model, start = outcome.original, outcome.start_time
        variables = chosen_variables(model, settings.variables)
        sources = read_inputs(model, settings.inputs, all_needed=False)
        signals, self.notes = probes(model, sources, start, stop)
        sources |= read_inputs(model, signals, all_needed=False)
        self.threshold = threshold
        self.tolerance = tolerance
        self.grid = Grid(outcome.first_instant, stop, settings.intervals or _INTERVALS)
        times = self.grid.times()
        times = times[times >= min(start, times[-2])]
        self.runner = Runner(outcome, sources, settings)
        run = self._reference_run(times, bool(signals))
        self.reference = ReferenceRun(model, run, variables, times)
        self.notes += run.diagnostics

    def _reference_run(self, times: Floats, probed: bool) -> Trajectories:
        try:
            return self.runner.run(times, self.tolerance / 10)
        except SimulationError as error:
            diagnostic = error.diagnostic
            if diagnostic.code == "engine_unsupported" and self.runner.settings.engine != "omc":
                self.runner.settings = replace(self.runner.settings, engine="omc")
                message = (
                    f"{diagnostic.message} So the reference run is omc's, and a fault that both share would not show."
                )
                self.notes.append(Diagnostic("fmu_reference", "note", message, remedy="Check it with `verify`."))
                return self._reference_run(times, probed)
            remedy = "It was fed test signals. Give the inputs with --input." if probed else diagnostic.remedy
            raise SimulationError(
                diagnostic.code, f"The reference run failed. {diagnostic.message}", diagnostic.position, remedy
            ) from None

    def _trials(self, fmu: UnpackedFmu, interface: str) -> Iterator[_Trial | SimulationError]:
        """Runs with ever shorter steps, as an FMU learns of its inputs, and in model exchange its past, at steps."""
        for steps in _STEPS[interface]:
            grid = self.grid._replace(steps=steps)
            samples = grid._replace(intervals=grid.intervals * min(steps, 16)).times()
            try:
                run = fmu.run(interface, grid, self.tolerance, self.runner.feed.samples(samples, self.tolerance))
            except SimulationError as error:
                yield error
            else:
                yield _Trial(self.reference.deviation(run, 2 * grid.step), grid.step)

    def _best(self, fmu: UnpackedFmu, interface: str, goal: float) -> _Trial | SimulationError:
        """The first trial that reaches the goal. An error that does not fall with the step will not."""
        best: _Trial | SimulationError | None = None
        for trial in self._trials(fmu, interface):
            error, before = (each.deviation.error if isinstance(each, _Trial) else math.inf for each in (trial, best))
            best = trial if best is None or error < before else best
            if error <= goal or (before < 1 and error > 0.7 * before):
                break
        assert best is not None
        return best

    def _with_long_steps(self, fmu: UnpackedFmu, short: _Trial) -> _Trial | SimulationError:
        """Long steps leave all to the FMU's own integrator. The worse error of the two runs counts."""
        count = self.grid.intervals // _LONG_STEP
        grid = Grid(self.grid.start, float(self.grid.times()[count * _LONG_STEP]), count)
        times = np.intersect1d(self.grid.times()[::_LONG_STEP], self.reference.times)
        if fmu.inputs or not count or not times.size:
            return short
        try:
            run = fmu.run(COSIMULATION, grid, self.tolerance, None)
        except SimulationError as error:
            return error
        return _Trial(max(short.deviation, self.reference.deviation(run, 2 * short.step, times)), grid.step)

    def judge(self, fmu: UnpackedFmu, has_integrator: bool) -> tuple[dict[str, _Trial], list[Diagnostic]]:
        """The interfaces that may be delivered. Raises an error if model exchange is not among them."""
        exchange = self._best(fmu, EXCHANGE, self.threshold / 10)
        if isinstance(exchange, SimulationError):
            raise exchange
        if exchange.deviation.error > self.threshold:
            raise SimulationError("fmu_disagrees", f"The FMU disagrees with the reference run: {self._off(exchange)}.")
        together = self._best(fmu, COSIMULATION, self.threshold)
        if has_integrator and isinstance(together, _Trial):
            together = self._with_long_steps(fmu, together)
        if isinstance(together, SimulationError) or together.deviation.error > max(_USELESS, self.threshold):
            why = self._off(together) if isinstance(together, _Trial) else together.diagnostic.message.rstrip(".")
            message = f"The FMU is for model exchange only, as its co-simulation is wrong:\n  {why}."
            return {EXCHANGE: exchange}, [warning("fmu_cosimulation", message)]
        coarse = together.deviation.error > self.threshold
        notes = [warning("fmu_cosimulation", f"The FMU is coarse in co-simulation: {self._off(together)}.")] * coarse
        return {EXCHANGE: exchange, COSIMULATION: together}, notes

    def _off(self, trial: _Trial) -> str:
        error = f"an error of {trial.deviation.error:.1e}, with steps of {trial.step:.3g} s"
        return f"{trial.deviation} ({error}; the threshold is {self.threshold:g})"
