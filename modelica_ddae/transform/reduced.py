"""A finished reduction, with what it takes to run the written model and to check the result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ..explain.analysis import Analysis
from ..model.drafts import expanded
from ..model.flat import Model
from .dae.system import System
from .solver_settings import SolverSettings
from .variants.read_back import read_back


class Carrier(NamedTuple):
    """At time t, the written variable `name` is the user's `variable`, differentiated `order` times, at t + lead."""

    name: str
    variable: str
    order: int
    lead: float


@dataclass(frozen=True)
class Outcome:
    """`original` is the user's model, scalarized, with the parameters set and every history in its annotation.

    `inputs` are all inputs of the written model. Each is fed at its own time, max(t + lead, start_time).

    `computed_pasts` are the variables and derivatives that change before the start, because a shifted equation
    determines them. Their past is what the carrier did in the lead-in, and before that its first value. A declared
    history goes before this, but only up to the variable's time in `history_ends`, if it has one there.

    With a `latency`, which is 0 or the lead-in, all but the inputs happens that much later. `late_inputs` then name
    the variable that is as late as the rest, for each input. `text` is written from the `draft`.
    """

    original: Model
    analysis: Analysis
    text: str
    start_time: float
    lead_in: float
    inputs: tuple[Carrier, ...]
    computed_pasts: tuple[Carrier, ...]
    history_ends: Mapping[str, float]
    draft: Model
    latency: float
    late_inputs: Mapping[str, str]
    system: System  # whose equations the annotations of `text` count

    def read_back(self) -> Model:
        """`text` as the next tool sees it."""
        return read_back(self.text, self.system)

    @property
    def written(self) -> Model:
        """The model of which `text` is the text."""
        return expanded(self.draft)

    @property
    def solver_settings(self) -> SolverSettings | None:
        """Those that `text` carries. None if it has no delay, or was to carry none."""
        return self.analysis._findings.solver_settings

    @property
    def first_instant(self) -> float:
        """When the written model starts."""
        return self.start_time if self.latency else self.start_time - self.lead_in
