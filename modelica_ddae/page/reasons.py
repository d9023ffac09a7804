"""What the page's sentences rest on, as numbers: one short record for each equation, however long its chain of causes.

`assets/reasons.js` puts a record into words when its equation is shown.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from ..explain.causes import CauseKind, Causes, Demand, derivative_causes, lead_causes
from ..model.expression import names_in
from ..model.flat import Equation, expressions_of
from ..transform.reduced import Findings
from .facts import Facts


class Reason(NamedTuple):
    """A `PathStep`, with places in the page's lists. It comes from the equation `by`, which has the `occurrence`."""

    equation: int
    kind: CauseKind
    by: int | None
    occurrence: int | None  # a tie has none
    first: int
    demand: Demand


class LowerDerivative(NamedTuple):
    """A derivative below a variable's highest. It is a state, or else an `equation` computes it."""

    variable: int
    order: int
    equation: int | None


class Mentions(NamedTuple):
    """The names in an algorithm or a when-equation, of which the texts of its `equations` show only a part."""

    equations: list[int]
    names: list[str]


def shift_reasons(findings: Findings, facts: Facts) -> list[Reason]:
    shift = findings.offsets.shift
    if shift is None or not shift.any():
        return []
    return _reasons(lead_causes(findings.system, findings.offsets), shift.nonzero()[0].tolist(), facts)


def differentiation_reasons(findings: Findings, facts: Facts) -> list[Reason]:
    counts = findings.offsets.differentiations
    if counts is None or not counts.any():
        return []
    published = findings.paper.differentiations if findings.paper else None
    causes = derivative_causes(findings.system, findings.offsets, published)
    return _reasons(causes, counts.nonzero()[0].tolist(), facts)


def _reasons(causes: Causes, rows: Iterable[int], facts: Facts) -> list[Reason]:
    system, place_of_row = causes.system, facts.place_of_row
    readers: list[int] = system.occurrences.equation.tolist()
    reads = zip(readers, system.nodes, facts.place_of_occurrence, strict=False) if system.resetting else ()
    read_of_tie = {(row, node): place for row, node, place in reads}
    reasons = []
    for row in rows:
        kind, place, first, demand, _ = causes.of_row[row]
        by = occurrence = None
        if place is not None:
            by = place_of_row[readers[place]]
            if kind == "reset":
                occurrence = read_of_tie.get((readers[place], system.nodes[place]))
            elif kind != "tie":
                occurrence = facts.place_of_occurrence[place]
        kind = "tie" if kind and occurrence is None else kind
        reasons.append(Reason(place_of_row[row], kind, by, occurrence, place_of_row[first], demand))
    return reasons


def lower_derivatives(findings: Findings, facts: Facts) -> list[LowerDerivative]:
    """Those of which the choice of states tells. Where shifts vary it was made for other equations, and tells none."""
    states = findings.states
    if states is None or findings.at_start:
        return []
    computed = [
        LowerDerivative(*quantity, facts.place_of_row[row])
        for row, count, quantity in states.steps()
        if count < states.counts[row]
    ]
    return [*(LowerDerivative(*quantity, None) for quantity in states.first), *computed]


def mentions(findings: Findings, facts: Facts) -> list[Mentions]:
    found = []
    for numbered in findings.system.clauses:
        if not isinstance(numbered.clause, Equation):
            places = [facts.place_of_row[row] for row in numbered.rows]
            places = places or list(range(numbered.source - 1, numbered.source - 1 + numbered.size))
            if places:
                found.append(Mentions(places, list(dict.fromkeys(names_in(*expressions_of([numbered.clause]))))))
    return found
