"""What the passes have found, and a finished reduction with what it takes to run it and to check the result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..messages.errors import Diagnostic
from ..model.drafts import expanded
from ..model.flat import Model
from ..structure import Offsets
from ..symbolic.expansion.scope import ModelScope
from .analysis.examination import AtStart
from .analysis.paper_method import PaperResult
from .dae.lags import Lag
from .dae.system import Quantity, System
from .reduction.shifts import Timing
from .reduction.states import States
from .solver_settings import SolverSettings
from .variants.latency import Late
from .variants.read_back import read_back


@dataclass(frozen=True)
class Findings:
    """The data for the reports. The result of a pass that a refused model has not reached is None."""

    status: str
    diagnostics: tuple[Diagnostic, ...]
    system: System
    offsets: Offsets
    paper: PaperResult | None  # with the paper's method, whose counts `offsets` has raised
    timing: Timing | None = None
    states: States | None = None
    written: Model | None = None  # as a draft
    solver_settings: SolverSettings | None = None
    at_start: AtStart | None = None  # if shifts vary

    def as_reported(self) -> Findings:
        """Where shifts vary, the reports show the user's equations, and not those that stand for them."""
        if self.at_start is None or self.status != "ok":
            return replace(self, at_start=None)
        system = replace(self.at_start.system, additions=self.system.additions)
        return replace(self, system=system, offsets=self.at_start.offsets, timing=None)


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

    `first_values` has the variables that get their initial values only in the event at their own start, each with the
    written variable that keeps that value, or with an empty name.

    With a `latency`, which is 0 or the lead-in, all but the inputs happens that much later. `late_inputs` then name
    the variable that is as late as the rest, for each input. `text` is written from the `draft`.
    """

    original: Model
    findings: Findings
    text: str
    start_time: float
    lead_in: float
    inputs: tuple[Carrier, ...]
    computed_pasts: tuple[Carrier, ...]
    history_ends: Mapping[str, float]
    first_values: Mapping[str, str]
    draft: Model
    latency: float
    late_inputs: Mapping[str, str]
    system: System  # whose equations the annotations of `text` count
    known_read_back: Model | None = None

    def read_back(self) -> Model:
        """`text` as the next tool sees it."""
        return self.known_read_back or read_back(self.text, self.system, self.draft)

    @property
    def written(self) -> Model:
        """The model of which `text` is the text."""
        return expanded(self.draft)

    @property
    def solver_settings(self) -> SolverSettings | None:
        """Those that `text` carries. None if it has no delay, or was to carry none."""
        return self.findings.solver_settings

    @property
    def first_instant(self) -> float:
        """When the written model starts."""
        return self.start_time if self.latency else self.start_time - self.lead_in


def outcome_of(
    original: Model, findings: Findings, system: System, timing: Timing, late: Late, draft: Model, text: str,
    scope: ModelScope | None = None,
) -> Outcome:  # fmt: skip
    """`scope` has the parameters of the written model, if their values are not those of `system`."""

    def value(lag: Lag) -> float:
        return system.lags.value(lag, scope)

    def carriers(names: dict[Quantity, str]) -> tuple[Carrier, ...]:
        return tuple(Carrier(name, system.columns[c].name, k, value(timing.leads[c])) for (c, k), name in names.items())

    ends = {name: system.start_time - value(lag) for name, lag in timing.overridden.items()}
    inputs = tuple(each._replace(lead=0.0) if late.latency else each for each in carriers(late.assembled.inputs))
    return Outcome(
        original, findings, text, system.start_time, value(timing.lead_in), inputs, carriers(late.assembled.moving),
        ends, late.assembled.first_values, draft, late.latency and value(timing.lead_in), late.copies, system,
    )  # fmt: skip
