"""What the passes have found, for the reports that explain it."""

from __future__ import annotations

from dataclasses import dataclass

from ..model.flat import Model
from ..structure import Offsets
from .analysis.paper_method import Published
from .dae.system import System
from .emit.assemble import Assembled
from .reduction.shifts import Timing
from .reduction.states import States
from .solver_settings import SolverSettings


@dataclass(frozen=True)
class Findings:
    """A pass that was not reached, as the model was refused before it, has None."""

    system: System
    offsets: Offsets
    timing: Timing | None = None
    assembled: Assembled | None = None
    published: Published | None = None  # with the paper's method, whose counts `offsets` has raised
    states: States | None = None
    latency: float = 0.0  # how late the written model runs: 0 or the lead-in
    solver_settings: SolverSettings | None = None
    written: Model | None = None  # as a draft
