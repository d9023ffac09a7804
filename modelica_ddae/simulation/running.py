"""One run of the written text, from the beginning of its lead-in, with its inputs fed ahead."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..model.trajectories import Trajectories
from ..read.text import read_text
from ..report.outcome import Outcome
from ..symbolic.scalarize import scalarize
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
            written = scalarize(read_text(outcome.text, "<written model>"))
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
        return run_text(
            self.outcome.text, start=first, stop=stop, intervals=intervals, tolerance=tolerance, inputs=inputs, omc=omc
        )
