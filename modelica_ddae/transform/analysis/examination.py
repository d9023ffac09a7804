"""The structure of one form of a model: its offsets, the rank of its Jacobian, and what stands in its way."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...messages.errors import Diagnostic
from ...messages.stopwatch import timed
from ...model.flat import Model
from ...structure import Offsets, find_offsets
from ..dae.system import NO_ADDITIONS, Additions, System
from .jacobian import Jacobian, preferred_state_orders
from .paper_method import PaperResult, apply_paper
from .rank import check_jacobian
from .verdicts import structural_refusal


@dataclass(frozen=True)
class Problem:
    """A scalar model to be reduced. With `trusts_annotations`, a `noDerivative` argument counts as constant."""

    model: Model
    start_time: float
    method: str
    trusts_annotations: bool = True
    additions: Additions = NO_ADDITIONS


@dataclass(frozen=True)
class Examination:
    """What is known of a problem. `jacobian` needs solved offsets; `dependent_rows` are the groups that cancel."""

    problem: Problem
    system: System
    offsets: Offsets
    paper: PaperResult | None
    diagnostics: tuple[Diagnostic, ...]
    jacobian: Jacobian | None = None
    dependent_rows: tuple[list[int], ...] = ()

    @property
    def refusal(self) -> Diagnostic | None:
        return next((diagnostic for diagnostic in self.diagnostics if diagnostic.severity == "error"), None)


def examine(problem: Problem, system: System) -> Examination:
    with timed("find offsets"):
        offsets, paper = find_offsets(system.occurrences), None
    if problem.method == "paper":
        with timed("the paper's method"):
            paper, offsets = apply_paper(system, offsets)
    notes = paper.diagnostics if paper else ()
    if offsets.status != "ok":
        return Examination(problem, system, offsets, paper, (*notes, structural_refusal(system, offsets).diagnostic))
    if paper and paper.differentiations is None:
        return Examination(problem, system, offsets, paper, notes)
    with timed("check the Jacobian"):
        jacobian = Jacobian(system, offsets)
        remarks, dependent_rows = check_jacobian(jacobian)
    return Examination(problem, system, offsets, paper, (*notes, *remarks), jacobian, dependent_rows)


def with_preferred_states(examination: Examination) -> Examination:
    """Raises the order of each variable that `stateSelect` asks for as a state, though nothing differentiates it."""
    jacobian, system = examination.jacobian, examination.system
    if examination.refusal or jacobian is None or not (orders := preferred_state_orders(jacobian)):
        return examination
    least = jacobian.offsets.order.copy()
    least[list(orders)] = list(orders.values())
    offsets = find_offsets(replace(system.occurrences, least_order=least))
    return replace(examination, offsets=offsets, jacobian=Jacobian(system, offsets))
