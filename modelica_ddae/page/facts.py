"""The findings as plain values: equations, variables and the occurrences between them."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import NamedTuple

from ..explain.analysis import Analysis
from ..explain.markup import CITATION
from ..explain.trace import rounded
from ..messages.errors import Position
from ..messages.phrases import shortened
from ..model import algebra
from ..model.expression import Expr
from ..model.flat import Algorithm, Clause, Effect, When, expressions_of
from ..model.printing import show
from ..model.workspace import workspace
from ..structure import SAME_LAG, Role, maximum_matching
from ..transform.cancellation.wording import repair_words
from ..transform.dae.lags import NONE, Lag
from ..transform.dae.lowering import leaf_of
from ..transform.dae.messages import as_written
from ..transform.reduced import Findings
from ..write.text import write_model


class OccurrenceKind(IntEnum):
    """What an occurrence is to its equation, the most telling first."""

    MATCHED = 0
    NEWEST = 1  # an unknown of the step
    KNOWN = 2  # newest too, but a lower derivative, or only read, as in a condition
    PAST = 3


class Time(NamedTuple):
    seconds: float
    text: str  # in the model's parameters, where they are known


class EquationFact(NamedTuple):
    """An equation of the page. Inputs and clauses that set no variable come last, with the number 0."""

    number: int
    text: str
    description: str
    position: str
    shift: Time | None
    differentiations: int | None
    has_row: bool  # a clocked equation has none in the matrix
    fault: str


class VariableFact(NamedTuple):
    name: str
    description: str
    unit: str
    lead: Time | None
    order: int | None
    fault: str


class Occurrence(NamedTuple):
    equation: int
    variable: int
    order: int
    lag: Time
    moment: Time  # the equation's shift less the lag
    kind: OccurrenceKind
    role: Role
    held: int  # the derivatives inside the delay; the others are taken of the delayed value


@dataclass(frozen=True)
class Facts:
    start_time: float
    equations: list[EquationFact]
    variables: list[VariableFact]
    occurrences: list[Occurrence]
    algorithms: list[int]  # the first equation's number, or 0, of each algorithm section
    place_of_row: dict[int, int]  # from the rows of the structural passes to `equations`
    place_of_occurrence: list[int]  # likewise to `occurrences`, without the ties


def written_text(analysis: Analysis) -> str:
    """What `reduce` writes, or nothing for a model that is refused."""
    written = analysis._details.findings.written
    if written is None:
        return ""
    with workspace():
        return write_model(written)


def collect_facts(analysis: Analysis) -> Facts:
    findings = analysis._details.findings
    system = findings.system
    with workspace():
        equations, place_of_row = _equations(analysis)
        algorithms = [numbered.source for numbered in system.clauses if isinstance(numbered.clause, Algorithm)]
        occurrences, places = _occurrences(findings, place_of_row)
        return Facts(system.start_time, equations, _variables(findings), occurrences, algorithms, place_of_row, places)


def _times(findings: Findings, of_rows: bool) -> list[Time | None]:
    system, timing = findings.system, findings.timing
    values = findings.offsets.shift if of_rows else findings.offsets.lead
    if values is None:
        return [None] * (system.occurrences.equations if of_rows else system.occurrences.variables)
    seconds = [rounded(value) for value in values.tolist()]
    if at_start := findings.at_start:
        return list(map(Time, seconds, map(show, at_start.shifts if of_rows else at_start.leads)))
    if timing is None:
        return [Time(value, f"{value:g}") for value in seconds]
    text = cache(lambda lag: show(system.lags.expression(lag)))
    lags = timing.shifts if of_rows else timing.leads
    return [Time(value, text(lag) if value else "0") for value, lag in zip(seconds, lags, strict=True)]


def _faults(findings: Findings, side: int) -> dict[int, str]:
    """What is wrong with each faulty row (side 0) or column (side 1)."""
    offsets = findings.offsets
    if offsets.status == "singular":
        over, under = offsets.overdetermined[side], offsets.underdetermined[side]
        return dict.fromkeys(over, "overdetermined") | dict.fromkeys(under, "underdetermined")
    return dict.fromkeys(offsets.faulty_variables if side else offsets.faulty_equations, "at fault")


def _equations(analysis: Analysis) -> tuple[list[EquationFact], dict[int, int]]:
    """The equations of the page, and the place of each row among them."""
    findings, reports = analysis._details.findings, analysis.equations
    counts, shifts, faults = findings.offsets.differentiations, _times(findings, True), _faults(findings, 0)
    reported: list[EquationFact] = []
    others: list[EquationFact] = []
    place_of_row: dict[int, int] = {}
    repairs: dict[int, list[str]] = {}
    for repair in findings.system.additions.repairs:
        words = f"Repaired: {shortened(repair.before)} is replaced by {repair_words(repair)}."
        repairs.setdefault(repair.replaced, []).append(words)
    for numbered in findings.system.clauses:
        position, description = _position(numbered.clause.position), getattr(numbered.clause, "description", "")
        description = " ".join(filter(None, (description, *repairs.get(numbered.source, ()))))
        for place in range(max(numbered.size, len(numbered.rows))):
            number = numbered.source + place if place < numbered.size else 0
            if number:
                text = reports[number - 1].text
            elif numbered.kind == "input":
                text = f"input {findings.system.equation(numbered.rows.start).left.name}"
            else:
                text = _unnumbered_text(numbered.clause)
            if numbered.rows:
                row = numbered.rows[place]
                place_of_row[row] = number - 1 if number else len(reports) + len(others)
                count = None if counts is None else int(counts[row])
                equation = EquationFact(
                    number, text, description, position, shifts[row], count, True, faults.get(row, "")
                )
            else:
                shift = None if reports[number - 1].shift is None else Time(0.0, "0")
                equation = EquationFact(
                    number, text, description, position, shift, None if counts is None else 0, False, ""
                )
            (reported if number else others).append(equation)
    if not faults:
        for number in _cited_by_errors(analysis):
            reported[number - 1] = reported[number - 1]._replace(fault="at fault")
    return reported + others, place_of_row


def _unnumbered_text(clause: Clause) -> str:
    """A clause that has a row but no number, such as a when-equation with only a `reinit` or an assertion."""
    if isinstance(clause, When):
        condition, body = clause.branches[0][:2]
        calls = "; ".join(show(inner.call) if isinstance(inner, Effect) else "..." for inner in body)
        return f"when {show(condition)} then {calls}" + " elsewhen ..." * (len(clause.branches) > 1)
    if isinstance(clause, Algorithm):
        return "algorithm that sets no variable"
    return show(clause.call) if isinstance(clause, Effect) else f"if {show(expressions_of([clause])[0])} then ..."


def _position(position: Position | None) -> str:
    """The file's name without its folder, and the line."""
    if position is None:
        return ""
    source, mark = position.original()
    return f"{os.path.basename(source.name)}:{source.locate(mark)[0]}"


def _cited_by_errors(analysis: Analysis) -> list[int]:
    """Where the structure is sound and a later check refuses the model, only its message knows the equations."""
    errors = (each.message for each in analysis.diagnostics if each.severity == "error")
    cited = (CITATION.match(line.lstrip()) for message in errors for line in message.split("\n"))
    return [int(each[1]) for each in cited if each and int(each[1]) <= len(analysis.equations)]


def _variables(findings: Findings) -> list[VariableFact]:
    leads, faults, orders = _times(findings, False), _faults(findings, 1), findings.offsets.order
    facts = []
    for column, variable in enumerate(findings.system.columns):
        given = variable.attribute("unit")
        unit = given.name if given is not None and given.op == "string" else ""
        order = None if orders is None else int(orders[column])
        name = variable.name or "(event)"
        facts.append(VariableFact(name, variable.description, unit, leads[column], order, faults.get(column, "")))
    return facts


def _occurrences(findings: Findings, place_of_row: dict[int, int]) -> tuple[list[Occurrence], list[int]]:
    """The distinct occurrences, and the place among them of each that was read.

    Where the status leaves the shifts open, newest means not delayed, and the matching is a largest one.
    """
    occurrences, offsets = findings.system.occurrences, findings.offsets
    newest = (
        offsets.newest if offsets.newest is not None else (occurrences.lag == 0) & (occurrences.role != Role.VARYING)
    )
    unknown = newest & (occurrences.role == Role.SOLVABLE)
    if offsets.order is not None and offsets.differentiations is not None:
        unknown &= (
            offsets.differentiations[occurrences.equation] + occurrences.order == offsets.order[occurrences.variable]
        )
    given = offsets.matching if offsets.matching is not None else offsets.shift_matching
    matched = set(_largest_matching(findings) if given is None else given.tolist())

    distinct: dict[tuple[int, int, int, Time], Occurrence] = {}
    keys = []
    columns = (occurrences.equation, occurrences.variable, occurrences.order, occurrences.role, newest, unknown)
    for place, (row, column, order, role, is_newest, is_unknown, (lag, moment)) in enumerate(
        zip(*(each.tolist() for each in columns), _lags_and_moments(findings), strict=True)
    ):
        if place == findings.system.read_count:
            break
        leaf = leaf_of(findings.system.nodes[place])
        if role == Role.VARYING and not leaf.varies:  # it is in a delay time
            role = Role.PASSIVE
            is_newest = offsets.lead is not None and moment.seconds >= rounded(offsets.lead[column]) * (1 - SAME_LAG)
        kind = OccurrenceKind.NEWEST if is_unknown else OccurrenceKind.KNOWN if is_newest else OccurrenceKind.PAST
        kind = OccurrenceKind.MATCHED if place in matched else kind
        keys.append(key := (place_of_row[row], column, order, lag))
        if key not in distinct or (kind, role) < (distinct[key].kind, distinct[key].role):
            distinct[key] = Occurrence(*key, moment, kind, Role(role), leaf.held)
    place_of_key = {key: place for place, key in enumerate(distinct)}
    return list(distinct.values()), [place_of_key[key] for key in keys]


def _lags_and_moments(findings: Findings) -> Iterator[tuple[Time, Time]]:
    system, timing, shift = findings.system, findings.timing, findings.offsets.shift
    occurrences, lags = system.occurrences, system.lags
    shifts = [0.0] * occurrences.equations if shift is None else shift.tolist()

    @cache
    def times(ahead: float, named: Lag | None, back: float, lag: Expr, varying: Expr) -> tuple[Time, Time]:
        seconds = 0.0 if math.isclose(ahead, back, rel_tol=SAME_LAG) else rounded(ahead - back)
        moment = algebra.short_number(float(f"{seconds:g}"))
        if seconds and named is not None:
            moment = lags.expression(named.minus(lags.of(lag)))
        return (
            Time(rounded(back), show(algebra.plus(lag, varying))),
            Time(seconds, show(algebra.minus(moment, varying))),
        )

    for row, back, node in zip(occurrences.equation.tolist(), occurrences.lag.tolist(), system.nodes, strict=True):
        leaf = leaf_of(node)
        named = timing.shifts[row] if timing else NONE if shift is None else None
        lag, moment = times(shifts[row], named, back, leaf.lag, leaf.varying)
        if findings.at_start:
            whole = algebra.plus(leaf.lag, as_written(leaf.varying))
            moment = moment._replace(text=show(algebra.minus(findings.at_start.shifts[row], whole)))
        yield lag, moment


def _largest_matching(findings: Findings) -> list[int]:
    """The occurrences of a maximum matching. Of parallel ones, the least delayed and most differentiated counts."""
    occurrences = findings.system.occurrences
    rows, columns, roles = occurrences.equation.tolist(), occurrences.variable.tolist(), occurrences.role.tolist()
    ranks = list(zip(occurrences.lag.tolist(), (-occurrences.order).tolist(), strict=True))
    best: list[dict[int, int]] = [{} for _ in range(occurrences.equations)]
    for place in sorted(range(len(rows)), key=ranks.__getitem__):
        if roles[place] != Role.PASSIVE:
            best[rows[place]].setdefault(columns[place], place)
    matching = maximum_matching([list(row) for row in best], occurrences.variables)
    return [best[row][column] for row, column in enumerate(matching) if column >= 0]
