"""The structure of one form of a model: its offsets, the rank of its Jacobian, and what stands in its way."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...messages.errors import Diagnostic
from ...messages.stopwatch import timed
from ...model.expression import Expr
from ...model.flat import Model
from ...structure import Offsets, find_offsets
from ..dae.system import NO_ADDITIONS, Additions, System
from .jacobian import Jacobian, preferred_state_orders
from .paper_method import PaperResult, apply_paper
from .rank import Ranks, check_jacobian
from .verdicts import structural_refusal

_REGULAR = Ranks()


class AtStart(NamedTuple):
    """For the reports where shifts vary: the offsets at the start, with a formula for each shift and lead."""

    system: System
    offsets: Offsets
    shifts: list[Expr]
    leads: list[Expr]


@dataclass(frozen=True)
class Problem:
    """A scalar model to be reduced. With `trusts_annotations`, a `noDerivative` argument counts as constant.

    With `holds_slopes`, a repair that delays and differentiates an equation takes `delay(der(...))` of it. With
    `asserts_repairs`, each equation that a repair replaces becomes an assertion. With `sums_as_states`, a sum
    of variables that is differentiated only as a whole becomes a state.
    """

    model: Model
    start_time: float
    method: str
    trusts_annotations: bool = True
    additions: Additions = NO_ADDITIONS
    holds_slopes: bool = False
    asserts_repairs: bool = False
    sums_as_states: bool = False
    notes: tuple[Diagnostic, ...] = ()  # on how it differs from the user's model
    at_start: AtStart | None = None


@dataclass(frozen=True)
class Examination:
    """What is known of a problem. `jacobian` needs solved offsets. If it `is_relaxed`, no cancellation is left."""

    problem: Problem
    system: System
    offsets: Offsets
    paper: PaperResult | None
    diagnostics: tuple[Diagnostic, ...]
    jacobian: Jacobian | None = None
    ranks: Ranks = _REGULAR
    is_relaxed: bool = False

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
        ranks = check_jacobian(jacobian)
    return Examination(problem, system, offsets, paper, (*notes, *ranks.diagnostics), jacobian, ranks)


def with_raised_orders(examination: Examination) -> Examination:
    """Differentiates more than is needed, where `stateSelect` asks for a state or a repair may hide a jump."""
    jacobian, system = examination.jacobian, examination.system
    if examination.refusal or jacobian is None:
        return examination
    least = jacobian.offsets.order.copy()
    for column, order in (*preferred_state_orders(jacobian).items(), *_rough_orders(jacobian)):
        least[column] = max(least[column], order)
    if (least == jacobian.offsets.order).all():
        return examination
    offsets = find_offsets(replace(system.occurrences, least_order=least))
    return replace(examination, offsets=offsets, jacobian=Jacobian(system, offsets))


def _rough_orders(jacobian: Jacobian) -> Iterator[tuple[int, int]]:
    """What a repair has differentiated is checked for jumps only if the reduction differentiates it as often."""
    rough = [each for repair in jacobian.system.additions.repairs for each in repair.rough]
    for number, count in rough:
        column = jacobian.unknown[row := jacobian.system.row_of_number[number]]
        yield column, jacobian.order[column] + count - jacobian.differentiations[row]
