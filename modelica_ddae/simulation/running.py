"""One run of the written text, from the beginning of its lead-in, with its inputs fed ahead."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..model.errors import Diagnostic, SimulationError, warning
from ..model.expression import TIME, is_builtin, names_in, walk
from ..model.flat import Model, expressions_of
from ..model.trajectories import Trajectories
from ..report.outcome import Outcome
from .experiment import RunSettings
from .feeding import Feed
from .inputs import Source
from .progress import progress_line

_LEAD_IN_INTERVALS = 40, 20_000  # the least and the most
_OMC_INTERVALS = 5000  # omc interpolates its delays linearly between output times


class Runner:
    def __init__(self, outcome: Outcome, sources: Mapping[str, Source], settings: RunSettings) -> None:
        self.outcome = outcome
        self.settings = settings
        self.feed = Feed(outcome.original, outcome.start_time, outcome.first_instant, outcome.inputs, sources)
        self.sources = self.feed.sources

    def run(
        self, times: NDArray[np.float64], tolerance: float, with_lead_in: bool = False, every_stop: bool = True
    ) -> Trajectories:
        """`times` begin at or after the start. With `with_lead_in`, the stretch before is sampled about as closely."""
        outcome, first = self.outcome, self.outcome.first_instant
        self.feed.require(float(times[-1]))
        if self.settings.engine == "omc":
            result = self._run_omc(first, times, tolerance)
        else:
            count = np.clip(outcome.lead_in / np.median(np.diff(times)), *_LEAD_IN_INTERVALS) if with_lead_in else 1
            before = np.linspace(first, times[0], math.ceil(count) if first < times[0] else 0, endpoint=False)
            written = outcome.read_back()
            with progress_line(self.settings.progress, first, float(times[-1])) as progress:
                result = self.feed.run(written, np.append(before, times), tolerance, progress, every_stop)
        return replace(result, diagnostics=(*self.feed.notes(), *result.diagnostics))

    def _run_omc(self, first: float, times: NDArray[np.float64], tolerance: float) -> Trajectories:
        from ..openmodelica import OmcOptions, run_text

        stop = float(times[-1])
        finer = math.ceil(_OMC_INTERVALS / (len(times) - 1))
        intervals = round(finer * (len(times) - 1) * min((stop - first) / (stop - times[0]), 100))
        inputs = self.feed.samples(np.linspace(first, stop, 2 * intervals + 1), tolerance)
        omc = self.settings.omc or OmcOptions()
        result = run_text(
            self.outcome.text, start=first, stop=stop, intervals=intervals, tolerance=tolerance, inputs=inputs, omc=omc
        )
        notes = (*result.diagnostics, *_not_finite(result), *_varying_delays(self.outcome.written))
        return replace(result, diagnostics=notes)


def _not_finite(result: Trajectories) -> list[Diagnostic]:
    """omc says nothing of it. Once a state is lost, so is the run."""
    rows = {name: int(np.argmin(ok)) for name, column in result.values.items() if not (ok := np.isfinite(column)).all()}
    if not rows:
        return []
    names = sorted(rows, key=rows.__getitem__)
    shown = ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)
    message = f"From time {result.time[rows[names[0]]]:.6g} on, omc's result has values that are not finite: {shown}."
    remedy = "The solution may grow without bound: stop earlier."
    if any(f"der({name})" in result.values for name in names):
        raise SimulationError("omc_simulation", message, remedy=remedy)
    return [warning("omc", message, remedy=remedy)]


def _varying_delays(model: Model) -> list[Diagnostic]:
    """omc keeps only the past that the present delay time needs, and garbles it when that outgrows its buffer."""
    parameters = {variable.name for variable in model.variables if variable.is_parameter}
    amounts = [node.args[1] for node in walk(*expressions_of(model.equations)) if is_builtin(node, "delay")]
    if TIME not in walk(*amounts) and parameters.issuperset(names_in(*amounts)):
        return []
    message = "A delay time varies, and where it grows, omc can give wrong values with no warning."
    return [warning("omc", message, remedy="Check the run with `verify --engine omc`, or use the built-in engine.")]
