"""The answer to `--why`: the chain of equations that forces a variable's lead or derivative, in words."""

from __future__ import annotations

import difflib
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ..messages.errors import InputError
from ..messages.phrases import in_words, shortened, times
from ..model.printing import show
from ..structure import Offsets, Role
from ..transform.analysis.examination import AtStart
from ..transform.dae.lowering import leaf_of
from ..transform.dae.messages import occurrence_text, row_number, row_words
from ..transform.dae.names import derivative_name
from ..transform.dae.system import System
from .causes import Demand, derivative_causes, lead_causes
from .summary import WIDTH
from .terminal import Paint, plain

_SHOWN = 6  # steps at each end of a chain that is too long to print
_DEMANDS: dict[Demand, str] = {
    "aside": "an initial equation, assertion or clocked equation reads {}",
    "stateSelect": "a stateSelect asks for {}",
    "repair": "a repair asks for {}",
    "paper": "the paper's method asks for {}",
}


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


def why(
    system: System,
    offsets: Offsets,
    wanted: str,
    at_start: AtStart | None = None,
    paper_counts: Sequence[int] | None = None,
) -> Why:
    """Explains a variable, named with or without `der`. Of an array or a component, the neediest one is taken."""
    column = _column(system, offsets, wanted)
    name = system.columns[column].name
    if offsets.lead is None:
        return Why(name, f"{name} has no lead and no derivative yet, as the model cannot be solved.", "", ())
    lead, steps = _lead(system, offsets, column)
    if at_start and system.scope.number(formula := at_start.leads[column]) is None:
        lead = f"{name} is needed {show(formula)} ahead, which is {offsets.lead[column]:g} s at the start:"
    derivative, more = ("", []) if offsets.order is None else _derivative(system, offsets, column, paper_counts)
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


def _step(system: System, kind: Literal["lead", "derivative"], row: int, reason: str) -> WhyStep:
    return WhyStep(kind, row_number(system, row), row_words(system, row), reason)


def _lead(system: System, offsets: Offsets, column: int) -> tuple[str, list[WhyStep]]:
    occurrences, name = system.occurrences, system.columns[column].name
    shift, lead, causes = offsets.shift, offsets.lead, lead_causes(system, offsets)
    assert shift is not None and lead is not None

    def solved(row: int) -> str:
        place = int(causes.matching[row])
        unknown = system.columns[occurrences.variable[place]].name or "its event"
        if system.clause_of_row[row].kind == "input":
            return f"has to be fed {shift[row]:g} s ahead"
        through = f", but has it only as {occurrence_text(system, place)}" if occurrences.lag[place] else ""
        return f"determines {unknown}{through}" + f", so it is shifted {shift[row]:g} s ahead" * bool(shift[row])

    own_row = int(causes.owner[column])
    last = _step(system, "lead", own_row, solved(own_row) + ".")
    if not lead[column]:
        return f"{name} needs no lead.", [last] if shift[own_row] else []
    steps = []
    for kind, place in causes.chain(own_row):
        row, read = int(occurrences.equation[place]), occurrences.variable[place]
        needed = f"{system.columns[read].name or 'an event'} {lead[read]:g} s ahead"
        if kind == "tie":
            reason = f"Its events or its start are joined with others, which need {needed}."
        elif kind == "reset":
            reason = f"There it needs {system.nodes[place].name} {lead[read]:g} s ahead, and so each reinit of it."
        elif kind == "together":
            reason = f"The same algorithm or when-equation then sets {needed}."
        else:
            reason = (
                f"There it needs {needed}{f', for {occurrence_text(system, place)}' * bool(occurrences.lag[place])}."
            )
        steps.append(_step(system, "lead", row, f"{solved(row)}. {reason}"))
    return f"{name} is computed {lead[column]:g} s ahead:", [*steps, last]


def _derivative(
    system: System, offsets: Offsets, column: int, paper_counts: Sequence[int] | None
) -> tuple[str, list[WhyStep]]:
    occurrences, name = system.occurrences, system.columns[column].name
    counts, order, matching, newest = offsets.differentiations, offsets.order, offsets.matching, offsets.newest
    assert counts is not None and order is not None and matching is not None and newest is not None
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

    causes = derivative_causes(system, offsets, paper_counts)
    own_row = int(causes.owner[column])
    steps = []
    for _, place in causes.chain(own_row):
        row, read = int(occurrences.equation[place]), int(occurrences.variable[place])
        text, is_delayed = occurrence_text(system, place), leaf_of(system.nodes[place]).is_delayed
        if not counts[row] or occurrences.role[place] == Role.PASSIVE:
            relation = "its shift turns into" if newest[place] else "is the past of"
            reason = f"reads {text}" + f", which {relation} {highest(read)}" * is_delayed
        else:
            reason = f"{solved(row)}. From {text} in it, that brings in {highest(read)}"
        steps.append(_step(system, "derivative", row, reason + "."))
    steps.append(_step(system, "derivative", own_row, solved(own_row) + "."))
    if not (demand := causes.of_row[own_row].demand):
        return f"{highest(column)} is needed:", steps
    asked = int(occurrences.variable[matching[causes.of_row[own_row].first]])
    words = _DEMANDS[demand].format("it" if asked == column else highest(asked))
    return f"{highest(column)} is computed, though only {words}:", steps
