"""The chain of equations that forces a variable's lead or derivative.

Offsets are longest paths, so each has a path behind it on which every bound is met exactly. This finds the shortest.
"""

from __future__ import annotations

import difflib
import re
import textwrap
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..messages.errors import InputError
from ..messages.phrases import in_words, shortened, times
from ..model.printing import show
from ..structure import SAME_LAG, Offsets, Role
from ..transform.analysis.examination import AtStart
from ..transform.dae.lowering import leaf_of
from ..transform.dae.messages import occurrence_text, row_number, row_words
from ..transform.dae.names import derivative_name
from ..transform.dae.system import System
from .summary import WIDTH
from .terminal import Paint, plain

_SHOWN = 6  # steps at each end of a chain that is too long to print


@dataclass(frozen=True)
class WhyStep:
    """One equation in a chain of causes. `equation` is its number in the report, or None for an input."""

    kind: Literal["lead", "derivative"]
    equation: int | None
    text: str
    reason: str


@dataclass(frozen=True)
class Why:
    """The answer to `--why`: a variable's `lead` and `derivative`, and the steps to them from the first cause."""

    name: str
    lead: str
    derivative: str
    steps: tuple[WhyStep, ...]

    def text(self, paint: Paint = plain) -> str:
        lines = []
        for kind, heading in (("lead", self.lead), ("derivative", self.derivative)):
            steps = [step for step in self.steps if step.kind == kind]
            lines += [paint("heading", shortened(heading, 400))] if heading else []
            hidden = len(steps) - 2 * _SHOWN
            for number, step in enumerate(steps):
                if hidden < 2 or not _SHOWN <= number < _SHOWN + hidden:
                    lines.append(f"  {shortened(step.text, WIDTH - 2)}")
                    lines += [f"      {line}" for line in textwrap.wrap(shortened(step.reason, 400), WIDTH - 6)]
                elif number == _SHOWN:
                    lines.append(f"  ... and so on through {hidden:,} more equations; --json lists all")
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "steps": [dict(vars(step)) for step in self.steps]}


def why(system: System, offsets: Offsets, wanted: str, at_start: AtStart | None = None) -> Why:
    """Explains a variable, named with or without `der`. Of an array or a component, the neediest one is taken."""
    column = _column(system, offsets, wanted)
    name = system.columns[column].name
    if offsets.lead is None:
        return Why(name, f"{name} has no lead and no derivative yet, as the model cannot be solved.", "", ())
    lead, steps = _lead(system, offsets, column)
    if at_start and system.scope.number(formula := at_start.leads[column]) is None:
        lead = f"{name} is needed {show(formula)} ahead, which is {offsets.lead[column]:g} s at the start:"
    derivative, more = ("", []) if offsets.order is None else _derivative(system, offsets, column)
    return Why(name, lead, derivative, (*steps, *more))


def _column(system: System, offsets: Offsets, wanted: str) -> int:
    name = wanted.strip()
    while name not in system.column_of and (inner := re.fullmatch(r"der\((.*)\)|'(.*)'", name)):
        name = (inner[1] or inner[2] or "").strip()
    for candidate in (name, name.replace(" ", "")):
        if candidate and candidate in system.column_of:
            return system.column_of[candidate]
    inside = [column for other, column in system.column_of.items() if other.startswith((f"{name}.", f"{name}["))]
    if inside:
        needs = [need for need in (offsets.lead, offsets.order) if need is not None]
        return max(inside, key=lambda column: [need[column] for need in needs])
    if name in system.scope.scalars:
        kind = "clocked" if name in system.lowering.clocked else "a parameter or constant"
        message = f"--why: {name} is {kind}, so it is never shifted or differentiated."
        raise InputError("unknown_name", message, system.scope.scalars[name].position, "Name a variable.")
    close = difflib.get_close_matches(name, list(system.column_of)[:20_000], 3)
    remedy = f"Did you mean {in_words(close, 'or')}?" if close else "Name a variable as `analyze --json` lists it."
    raise InputError("unknown_name", f"--why: the model has no variable {name}.", remedy=remedy)


def _chain(
    system: System, matching: NDArray[np.int64], tight: NDArray[np.bool_], roots: Iterable[int], goal: int
) -> list[int] | None:
    """Finds the fewest tight occurrences from a root row to the goal, each in the equation of the variable before."""
    occurrences = system.occurrences
    variable: list[int] = occurrences.variable.tolist()
    equation: list[int] = occurrences.equation.tolist()
    row_of = {variable[place]: row for row, place in enumerate(matching.tolist())}
    reads: dict[int, list[int]] = {}
    for place in np.flatnonzero(tight).tolist():
        reads.setdefault(equation[place], []).append(place)
    reached_by: dict[int, int | None] = dict.fromkeys(roots)
    pending = deque(reached_by)
    while pending and row_of[goal] not in reached_by:
        for place in reads.get(pending.popleft(), ()):
            if (row := row_of[variable[place]]) not in reached_by:
                reached_by[row] = place
                pending.append(row)
    if row_of[goal] not in reached_by:
        return None
    chain, row = [], row_of[goal]
    while (last := reached_by[row]) is not None:
        chain.append(last)
        row = equation[last]
    return chain[::-1]


def _step(system: System, kind: Literal["lead", "derivative"], row: int, reason: str) -> WhyStep:
    return WhyStep(kind, row_number(system, row), row_words(system, row), reason)


def _own_row(system: System, matching: NDArray[np.int64], column: int) -> int:
    return int(np.flatnonzero(system.occurrences.variable[matching] == column)[0])


def _lead(system: System, offsets: Offsets, column: int) -> tuple[str, list[WhyStep]]:
    occurrences, name = system.occurrences, system.columns[column].name
    shift, lead, matching = offsets.shift, offsets.lead, offsets.shift_matching
    assert shift is not None and lead is not None and matching is not None and offsets.newest is not None

    def solved(row: int) -> str:
        place = int(matching[row])
        unknown = system.columns[occurrences.variable[place]].name or "its event"
        if system.clause_of_row[row].kind == "input":
            return f"has to be fed {shift[row]:g} s ahead"
        through = f", but has it only as {occurrence_text(system, place)}" if occurrences.lag[place] else ""
        return f"determines {unknown}{through}, so it is shifted {shift[row]:g} s ahead"

    own_row = _own_row(system, matching, column)
    last = _step(system, "lead", own_row, solved(own_row) + ".")
    if not lead[column]:
        return f"{name} needs no lead.", [last] if shift[own_row] else []
    slack = lead[occurrences.variable] - shift[occurrences.equation] + occurrences.lag
    tight = offsets.newest | ((occurrences.role == Role.VARYING) & (slack <= SAME_LAG * shift[occurrences.equation]))
    roots = np.flatnonzero(lead[occurrences.variable[matching]] == 0).tolist()
    steps = []
    for place in _chain(system, matching, tight, roots, column) or ():
        row, read = int(occurrences.equation[place]), occurrences.variable[place]
        needed = f"{system.columns[read].name or 'an event'} {lead[read]:g} s ahead"
        if place >= system.read_count:
            reason = f"Its events or its start are joined with others, which need {needed}."
        else:
            reason = (
                f"There it needs {needed}{f', for {occurrence_text(system, place)}' * bool(occurrences.lag[place])}."
            )
        steps.append(_step(system, "lead", row, f"{solved(row)}. {reason}"))
    return f"{name} is computed {lead[column]:g} s ahead:", [*steps, last]


def _derivative(system: System, offsets: Offsets, column: int) -> tuple[str, list[WhyStep]]:
    occurrences, name = system.occurrences, system.columns[column].name
    counts, order, matching = offsets.differentiations, offsets.order, offsets.matching
    assert counts is not None and order is not None and matching is not None
    if not order[column]:
        return f"No derivative of {name} is needed.", []

    def highest(variable: int) -> str:
        return derivative_name(system.columns[variable].name, int(order[variable]))

    def solved(row: int) -> str:
        unknown = int(occurrences.variable[matching[row]])
        if system.clause_of_row[row].kind == "input":
            return f"has to be fed with {highest(unknown)}"
        if not counts[row]:
            return f"gives {highest(unknown)} as it stands"
        plain_name = derivative_name(system.columns[unknown].name, int(occurrences.order[matching[row]]))
        return f"determines {plain_name}, so it is differentiated {times(counts[row])} to give {highest(unknown)}"

    own_row = _own_row(system, matching, column)
    heading, last = f"{highest(column)} is needed:", _step(system, "derivative", own_row, solved(own_row) + ".")
    raised_by = np.where(occurrences.role == Role.PASSIVE, 0, counts[occurrences.equation])
    tight = occurrences.order + raised_by == order[occurrences.variable]
    chain = _chain(system, matching, tight, np.flatnonzero(counts == 0).tolist(), column)
    if chain is None:
        return f"{highest(column)} is computed, though {_outside_cause(system, column)}:", [last]
    steps = []
    for place in chain:
        row, read = int(occurrences.equation[place]), int(occurrences.variable[place])
        text, is_delayed = occurrence_text(system, place), leaf_of(system.nodes[place]).is_delayed
        if not counts[row]:
            reason = f"reads {text}" + f", which is the past of {highest(read)}" * is_delayed
        else:
            reason = f"{solved(row)}. From {text} in it, that brings in {highest(read)}"
        steps.append(_step(system, "derivative", row, reason + "."))
    return heading, [*steps, last]


def _outside_cause(system: System, column: int) -> str:
    least, variable = system.occurrences.least_order, system.columns[column]
    if least is not None and least[column]:
        return "only an initial equation, assertion or clocked equation reads it"
    if state_select := variable.attribute("stateSelect"):
        return f"only {show(state_select)} asks for it"
    return "no equation forces it, but a stateSelect, an initial equation or the paper's method"
