"""`fmu`: omc builds the written model, and FMPy has to find it valid and in agreement with a reference run."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from ..files import write_whole
from ..model.errors import DdaeError, Diagnostic, InputError, SimulationError, ToolError, warning
from ..model.stopwatch import timed
from ..model.trajectories import Trajectories
from ..openmodelica import OmcOptions, export_text
from ..openmodelica.installation import require_omc
from ..page.document import page_html
from ..report.analysis import Analysis
from ..report.outcome import Outcome
from ..simulation.experiment import RunSettings, experiment_of
from ..simulation.inputs import read_inputs
from ..simulation.result import chosen_variables
from ..simulation.running import Runner
from ..write.text import write_model
from .archive import Archive, Experiment, problems
from .comparison import Deviation, Floats, Reference
from .form import for_export
from .probes import probes
from .running import COSIMULATION, EXCHANGE, WORDS, Grid, Unit, unpacked

THRESHOLD = 1e-3
_USELESS = 0.05  # an error in co-simulation
_TOLERANCE = 1e-8
_INTERVALS = 1000
_STEPS = {EXCHANGE: (4, 16, 64), COSIMULATION: (4, 32, 256)}  # in each interval, until the error is small enough


@dataclass(frozen=True)
class Fmu:
    """An FMU that agrees with a reference run.

    `errors` and `steps` have an entry for each interface, `ModelExchange` and `CoSimulation`: the greatest relative
    error of a variable, and the step in seconds with which FMPy reached it.
    """

    path: Path
    errors: dict[str, float]
    steps: dict[str, float]
    analysis: Analysis = field(repr=False)
    diagnostics: tuple[Diagnostic, ...] = field(repr=False)

    def __str__(self) -> str:
        runs = (f"{error:.1e} in {WORDS[kind]} (step {self.steps[kind]:.3g} s)" for kind, error in self.errors.items())
        return f"{self.path}: valid FMI 2.0, and off the reference run by {' and by '.join(runs)}."


class _Trial(NamedTuple):
    deviation: Deviation
    step: float


def export_outcome(
    outcome: Outcome, settings: RunSettings, output: Path, threshold: float | None, sources: tuple[Path, ...]
) -> Fmu:
    """Nothing is written unless the FMU passes. `sources` are the files that must not be overwritten."""
    threshold = THRESHOLD if threshold is None else threshold
    if not (math.isfinite(threshold) and 0 < threshold < 1):
        raise InputError("option", f"The threshold has to be between 0 and 1, not {threshold:g}.")
    omc, model = settings.omc or OmcOptions(), outcome.original
    if omc.session is None:
        require_omc(omc)
    stop = experiment_of(model, outcome.start_time, settings).stop
    text = write_model(for_export(outcome.written, outcome.first_instant, stop))
    with timed("the reference run"):
        check = _Check(outcome, settings, stop + outcome.latency, threshold)
    with timed("build the FMU"):
        exported = export_text(text, identifier_of(model.name), omc)
    archive = Archive(exported.data)
    archive.restore(exported.stand_ins)
    archive.rename(model.name, {variable.name for variable in model.variables})
    with timed("run the FMU"), unpacked(archive.data(), os.fspath(output), omc.time_limit) as unit:
        trials, notes = check.judge(unit)
    if COSIMULATION not in trials:
        archive.drop(COSIMULATION)
    step = min(trial.step for trial in trials.values())
    archive.describe(Experiment(outcome.first_instant, stop, check.tolerance, step), outcome.latency)
    errors, steps = {k: t.deviation.error for k, t in trials.items()}, {k: t.step for k, t in trials.items()}
    found = Fmu(output, errors, steps, outcome.analysis, (*outcome.analysis.diagnostics, *check.notes, *notes))
    archive.document(
        {
            "index.html": page_html(outcome.analysis),
            "analysis.json": f"{outcome.analysis.to_json()}\n",
            "model.mo": text,
            "check.txt": "\n".join(map(str, [replace(found, path=Path(model.name)), *check.notes, *notes, ""])),
        }
    )
    if faults := problems(data := archive.data()):
        raise ToolError("fmu_invalid", "\n  ".join(["omc's FMU fails FMPy's validation:", *faults[:8]]))
    has_c_code = any(function.external for function in model.functions.values()) or model.external_classes
    write_whole(output, (not has_c_code and _earlier_build(output, archive)) or data, sources)
    return found


def identifier_of(name: str) -> str:
    """A model's name as a name in C and of a file."""
    plain = re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_")[:60]
    return plain if plain[:1].isalpha() else f"Model{plain}"


def _earlier_build(output: Path, archive: Archive) -> bytes | None:
    """No two builds have the same bytes. One from the same C sources is kept, so that nothing after it is rebuilt."""
    with suppress(OSError, DdaeError):
        if output.is_file() and Archive(data := output.read_bytes()).essence() == archive.essence():
            return data
    return None


class _Check:
    def __init__(self, outcome: Outcome, settings: RunSettings, stop: float, threshold: float) -> None:
        model, start = outcome.original, outcome.start_time
        variables = chosen_variables(model, settings.variables)
        sources = read_inputs(model, settings.inputs, all_needed=False)
        signals, self.notes = probes(model, sources, start, stop)
        sources |= read_inputs(model, signals, all_needed=False)
        self.threshold = threshold
        self.tolerance = settings.tolerance or _TOLERANCE
        self.grid = Grid(outcome.first_instant, stop, settings.intervals or _INTERVALS)
        times = self.grid.times()
        times = times[times >= min(start, times[-2])]
        self.runner = Runner(outcome, sources, settings)
        run = self._reference_run(times, bool(signals))
        self.reference = Reference(model, run, variables, times)
        self.notes += run.diagnostics

    def _reference_run(self, times: Floats, probed: bool) -> Trajectories:
        try:
            return self.runner.run(times, self.tolerance / 10)
        except SimulationError as error:
            found = error.diagnostic
            if found.code == "engine_unsupported" and self.runner.settings.engine != "omc":
                self.runner.settings = replace(self.runner.settings, engine="omc")
                message = f"{found.message} So the reference run is omc's, and a fault that both share would not show."
                self.notes.append(Diagnostic("fmu_reference", "note", message, remedy="Check it with `verify`."))
                return self._reference_run(times, probed)
            remedy = "It was fed test signals. Give the inputs with --input." if probed else found.remedy
            raise SimulationError(
                found.code, f"The reference run failed. {found.message}", found.position, remedy
            ) from None

    def _trials(self, unit: Unit, interface: str) -> Iterator[_Trial | SimulationError]:
        """With ever shorter steps: omc's delays are exact only at the steps, and it co-simulates by Euler's method."""
        for steps in _STEPS[interface]:
            grid = self.grid._replace(steps=steps)
            samples = grid._replace(intervals=grid.intervals * min(steps, 16)).times()
            try:
                run = unit.run(interface, grid, self.tolerance, self.runner.feed.samples(samples, self.tolerance))
            except SimulationError as error:
                yield error
            else:
                yield _Trial(self.reference.deviation(run, 2 * grid.step), grid.step)

    def _best(self, unit: Unit, interface: str, goal: float) -> _Trial | SimulationError:
        """The first trial that reaches the goal. An error that does not fall with the step will not."""
        best: _Trial | SimulationError | None = None
        for trial in self._trials(unit, interface):
            error, before = (each.deviation.error if isinstance(each, _Trial) else math.inf for each in (trial, best))
            best = trial if best is None or error < before else best
            if error <= goal or (before < 1 and error > 0.7 * before):
                break
        assert best is not None
        return best

    def judge(self, unit: Unit) -> tuple[dict[str, _Trial], list[Diagnostic]]:
        """The interfaces that may be delivered. Raises an error if model exchange is not among them."""
        exchange = self._best(unit, EXCHANGE, self.threshold / 10)
        if isinstance(exchange, SimulationError):
            raise exchange
        if exchange.deviation.error > self.threshold:
            raise SimulationError("fmu_disagrees", f"The FMU disagrees with the reference run: {self._off(exchange)}.")
        together = self._best(unit, COSIMULATION, self.threshold)
        if isinstance(together, SimulationError) or together.deviation.error > max(_USELESS, self.threshold):
            why = self._off(together) if isinstance(together, _Trial) else together.diagnostic.message.rstrip(".")
            message = f"The FMU is for model exchange only, as omc's co-simulation of this model is wrong:\n  {why}."
            return {EXCHANGE: exchange}, [warning("fmu_cosimulation", message)]
        coarse = together.deviation.error > self.threshold
        notes = [warning("fmu_cosimulation", f"The FMU is coarse in co-simulation: {self._off(together)}.")] * coarse
        return {EXCHANGE: exchange, COSIMULATION: together}, notes

    def _off(self, trial: _Trial) -> str:
        error = f"an error of {trial.deviation.error:.1e}, with steps of {trial.step:.3g} s"
        return f"{trial.deviation} ({error}; the threshold is {self.threshold:g})"
