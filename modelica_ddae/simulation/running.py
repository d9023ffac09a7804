"""One run of the written text, from the beginning of its lead-in, with its inputs fed ahead.

If an event comes just after one of omc's output points, omc runs a second time with other points, as it would not pass
that jump through a delay as an event. omc's Real inputs are fed from a table, linearly, and its other inputs change at
events.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from time import monotonic

import numpy as np
from numpy.typing import NDArray

from ..messages.errors import DdaeError, Diagnostic, SimulationError, warning
from ..messages.phrases import listing
from ..messages.stopwatch import progress_line
from ..model.trajectories import Trajectories
from ..transform.reduced import Outcome
from ..transform.solver_settings.choice import suits_buffers
from ..transform.solver_settings.delays import delays_of
from .assertions import in_source, with_own_remedy
from .experiment import RunSettings
from .feeding import Feed
from .inputs import InputSource
from .omc_buffers import has_hidden_jump

_LEAD_IN_INTERVALS = 40, 20_000  # the least and the most
_OMC_INTERVALS = 5000  # for a model that carries no settings


class Runner:
    def __init__(self, outcome: Outcome, sources: Mapping[str, InputSource], settings: RunSettings) -> None:
        self.outcome = outcome
        self.settings = settings
        self.feed = Feed(outcome.original, outcome.start_time, outcome.first_instant, outcome.inputs, sources)
        self.sources = self.feed.sources
        self.unfinished: Trajectories | None = None  # the rows of a run on the built-in engine that has not ended
        self._deadline = math.inf if settings.time_limit is None else monotonic() + settings.time_limit

    def run(
        self, times: NDArray[np.float64], tolerance: float, with_lead_in: bool = False, every_stop: bool = True
    ) -> Trajectories:
        """`times` begin at or after the start. With `with_lead_in`, the stretch before is sampled about as closely."""
        try:
            result = self._run(times, tolerance, with_lead_in, every_stop)
        except DdaeError as error:
            error.diagnostic = self._told(error.diagnostic)
            raise
        return replace(result, diagnostics=(*self.feed.notes(), *map(self._told, result.diagnostics)))

    def _told(self, diagnostic: Diagnostic) -> Diagnostic:
        return with_own_remedy(in_source(diagnostic, self.outcome) if self.settings.engine == "omc" else diagnostic)

    def _run(self, times: NDArray[np.float64], tolerance: float, with_lead_in: bool, every_stop: bool) -> Trajectories:
        outcome, first = self.outcome, self.outcome.first_instant
        self.feed.require(float(times[-1]))
        if self.settings.engine == "omc":
            result = self._run_omc(first, times, tolerance, every_stop)
        else:
            count = np.clip(outcome.lead_in / np.median(np.diff(times)), *_LEAD_IN_INTERVALS) if with_lead_in else 1
            before = np.linspace(first, times[0], math.ceil(count) if first < times[0] else 0, endpoint=False)
            written = outcome.read_back()
            with progress_line(self.settings.progress, first, float(times[-1])) as progress:
                watch = partial(self._watch, progress)
                result = self.feed.run(written, np.append(before, times), tolerance, watch, every_stop, self._keep)
        return result

    def _keep(self, rows: Trajectories) -> None:
        self.unfinished = rows

    def _watch(self, progress: Callable[[float], None] | None, time: float) -> None:
        if progress:
            progress(time)
        if monotonic() > self._deadline:
            message = f"The run has not ended within {self.settings.time_limit:g} s. It has reached time {time:.6g}."
            raise SimulationError(
                "time_limit", message, remedy="Raise --time-limit, stop earlier, or try --engine omc."
            )

    def _run_omc(self, first: float, times: NDArray[np.float64], tolerance: float, every_stop: bool) -> Trajectories:
        from ..openmodelica import OmcOptions, run_text

        stop, solver, max_step = float(times[-1]), self.outcome.solver_settings, None
        finer = math.ceil(_OMC_INTERVALS / (len(times) - 1))
        if solver is not None:
            finer = math.ceil((stop - times[0]) / (len(times) - 1) / solver.interval - 1e-6)
            tolerance = min(tolerance, solver.tolerance) if self.settings.tolerance is None else tolerance
            max_step = solver.max_step
        wanted = (len(times) - 1) * min((stop - first) / (stop - times[0]), 100)
        intervals = round(finer * wanted) if solver is None else self._suitable(wanted, finer, first, stop, every_stop)
        run = partial(
            run_text, self.outcome.text, start=first, stop=stop, tolerance=tolerance, max_step=max_step,
            inputs=self.feed.samples(np.linspace(first, stop, 2 * intervals + 1), tolerance),
            omc=self.settings.omc or OmcOptions(),
        )  # fmt: skip
        result = run(intervals=intervals)
        if solver is not None and not every_stop and has_hidden_jump(result.time):
            result = run(intervals=intervals + 1)  # whose output points are at no round time
        return replace(result, diagnostics=(*result.diagnostics, *_not_finite(result)))

    def _suitable(self, wanted: float, finer: int, first: float, stop: float, needs_no_grid: bool) -> int:
        """A number of intervals that has the `wanted` rows, and leaves room in the buffers of delay times that vary."""
        assert self.outcome.solver_settings is not None
        varying = [delay for delay in delays_of(self.outcome.draft, first, stop) if delay.varies]
        own = (stop - first) / self.outcome.solver_settings.interval
        counts = [
            finer * wanted,
            *(count * wanted for count in range(finer - 1, 3 * finer + 1) if count * wanted > own / 2),
        ]
        counts += [own] * needs_no_grid
        return round(next((count for count in counts if suits_buffers(varying, (stop - first) / count)), counts[0]))


def _not_finite(result: Trajectories) -> list[Diagnostic]:
    """omc says nothing of it. Once a state is lost, so is the run."""
    rows = {name: int(np.argmin(ok)) for name, column in result.values.items() if not (ok := np.isfinite(column)).all()}
    if not rows:
        return []
    names = sorted(rows, key=rows.__getitem__)
    shown = listing(names, 5)
    message = f"From time {result.time[rows[names[0]]]:.6g} on, omc's result has values that are not finite: {shown}."
    remedy = "The solution may grow without bound: stop earlier."
    if any(f"der({name})" in result.values for name in names):
        raise SimulationError("omc_simulation", message, remedy=remedy)
    return [warning("omc", message, remedy=remedy)]
