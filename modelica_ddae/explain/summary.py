"""What a reduction does, in a size that fits one screen whatever the model's."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..messages.phrases import counted, shortened, times
from ..structure import Offsets
from ..transform.dae.messages import is_alias, row_number, row_words
from ..transform.dae.names import derivative_name
from ..transform.dae.system import System
from .terminal import Paint, plain

WIDTH = 80
_ROWS = 12
TOP = "(top level)"
VERDICTS = {
    "singular": "Some variables have too many equations, or too few.",
    "advanced": "A variable depends on a higher derivative of its own past.",
    "jacobian_singular": "Some equations cancel each other.",
    "start_singular": "The equations have no solution at the start.",
    "unsupported": "The model needs something that the reduction cannot do.",
}
_PART = re.compile(r"(?:[^.\[']|\[[^\]]*\]|'[^']*')+")


@dataclass(frozen=True)
class SummaryRow:
    """Equations of one component that are shifted or differentiated: a single one, if the screen has room for all.

    The figures are text, and `equation` is the one that is differentiated most often.
    """

    component: str
    count: int
    shift: str
    differentiated: str
    equation: str


@dataclass(frozen=True)
class Summary:
    """An analysis on one screen. `facts` pair a label with a text, and `rest` says what the rows leave out."""

    model: str
    status: str
    verdict: str
    facts: tuple[tuple[str, str], ...]
    rows: tuple[SummaryRow, ...]
    rest: str
    grouped_by: str = "component"

    def table(self) -> list[tuple[str, ...]]:
        """Returns the headings and then the rows, without the columns that would say nothing."""
        single = all(row.count == 1 for row in self.rows)
        columns = {
            self.grouped_by: [row.component for row in self.rows],
            "shifted by": [row.shift for row in self.rows],
            "differentiated": [row.differentiated for row in self.rows],
            "equation" if single else "for example": [row.equation for row in self.rows],
        }
        kept = [(heading, *cells) for heading, cells in columns.items() if set(cells) - {"", TOP}]
        return list(zip(*kept, strict=True))

    def text(self, paint: Paint = plain) -> str:
        """Renders the summary in at most 24 lines of 80 characters."""
        status = paint("ok" if self.status == "ok" else "error", self.status)
        lines = [f"{paint('heading', _tail(self.model, WIDTH - 20))}: {status}", self.verdict]
        room = max(len(label) for label, _ in self.facts)
        lines += [shortened(f"  {label:{room}}  {text}", WIDTH) for label, text in self.facts]
        table = [[_tail(cells[0], 26), *cells[1:]] if cells[1:] else cells for cells in self.table()]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for number, cells in enumerate(table):
            line = shortened("  ".join(["", *map(str.ljust, cells, widths)]).rstrip(), WIDTH)
            lines += [line] if number else ["", paint("heading", line)]
        return "\n".join([*lines, f"  {self.rest}"] if self.rest else lines)

    def __str__(self) -> str:
        return self.text()


def summarize(
    system: System,
    offsets: Offsets,
    status: str,
    lead_in: float | None,
    states: Sequence[str] | None,
    more_facts: Sequence[tuple[str, str]] = (),
) -> Summary:
    size = len(system.clause_of_row)
    shifts = np.zeros(size) if offsets.shift is None else offsets.shift
    counts = np.zeros(size, np.int64) if offsets.differentiations is None else offsets.differentiations
    changed = [row for row in np.flatnonzero((shifts > 0) | (counts > 0)).tolist() if row_number(system, row)]
    inputs = sum(variable.causality == "input" for variable in system.columns)
    equations = counted(sum(numbered.size for numbered in system.clauses), "equation")
    unknowns = counted(len(system.lowering.signals) - inputs, "unknown")
    facts = [("size", f"{equations}, {unknowns}" + f", {counted(inputs, 'input')}" * bool(inputs))]
    if status != "ok":
        return Summary(system.model.name, status, VERDICTS[status], (*facts, *more_facts), (), "")
    facts.append(("lead-in", f"{lead_in:g} s: the written model starts that much early" if lead_in else "none"))
    facts.append(("states", _states(states, offsets.degrees_of_freedom or 0)))
    rows, rest, grouped_by = _Changes(system, offsets, shifts.tolist(), counts.tolist()).rows(changed)
    verdict = _verdict(int((shifts[changed] > 0).sum()), int((counts[changed] > 0).sum()))
    return Summary(system.model.name, status, verdict, (*facts, *more_facts), rows, rest, grouped_by)


def state_names(system: System, offsets: Offsets, dummies: frozenset[tuple[int, int]]) -> list[str] | None:
    """Returns the names of the states at the start, or None if the choice is left to the tool."""
    assert offsets.order is not None
    names = [
        derivative_name(system.columns[column].name, order)
        for column in np.flatnonzero(offsets.order).tolist()
        for order in range(offsets.order[column])
        if (column, order) not in dummies
    ]
    return names if len(names) == offsets.degrees_of_freedom else None


def _verdict(shifted: int, differentiated: int) -> str:
    if not shifted and not differentiated:
        return "No equation needs a shift or a differentiation."
    first = shifted or differentiated
    start = f"{counted(first, 'equation')} {'is' if first == 1 else 'are'}"
    if not shifted:
        return f"{start} differentiated, and none is shifted."
    second = f"{differentiated:,} {'is' if differentiated == 1 else 'are'}" if differentiated else "none is"
    return f"{start} shifted ahead in time, and {second} differentiated."


def _states(names: Sequence[str] | None, count: int) -> str:
    if names is None or not count:
        return f"{count:,}, which the next tool chooses" if count else "none"
    shown = 1
    while shown < len(names) and len(", ".join(names[: shown + 1])) < WIDTH - 32:
        shown += 1
    return f"{count:,}: " + ", ".join([*names[:shown], "..."] if shown < len(names) else names)


def _tail(name: str, longest: int) -> str:
    """Shortens a long name to its end, which says more than its beginning."""
    return shortened(name if len(name) <= longest else "..." + name[3 - longest :])


def _family(name: str) -> str:
    """Returns the name that a variable shares with its siblings: `cell[:]` for `cell[3]`, and `x*` for `x12`."""
    return re.sub(r"\d+", "*", re.sub(r"\[[^\]]*\]", "[:]", name))


class _Changes:
    def __init__(self, system: System, offsets: Offsets, shifts: list[float], counts: list[int]) -> None:
        assert offsets.matching is not None
        self.system = system
        self.shifts = shifts
        self.counts = counts
        self.unknown: list[int] = system.occurrences.variable[offsets.matching].tolist()

    def rows(self, changed: list[int]) -> tuple[tuple[SummaryRow, ...], str, str]:
        """Groups the changed equations for the table, each under the component of the variable that it determines."""
        paths = {row: _PART.findall(self.system.columns[self.unknown[row]].name) for row in changed}
        owners = {tuple(path[:-1]) for path in paths.values()}
        depth = 1
        while len({owner[:depth] for owner in owners}) == 1 and any(len(owner) > depth for owner in owners):
            depth += 1

        def component(row: int) -> str:
            return ".".join(paths[row][:-1][:depth]) or TOP

        groups = _grouped(changed, component)
        if len(changed) <= _ROWS:
            return tuple(self._row(name, [row]) for name, rows in groups.items() for row in rows), "", "component"
        grouped_by = "variables" if list(groups) == [TOP] else "component"
        if grouped_by == "variables":
            groups = _grouped(changed, lambda row: _family(".".join(paths[row])))
        elif len(groups) > _ROWS:
            groups = _grouped(changed, lambda row: _family(component(row)))
        largest = set(sorted(groups, key=lambda name: -len(groups[name]))[:_ROWS])
        others = [rows for name, rows in groups.items() if name not in largest]
        rest = f"and {counted(sum(map(len, others)), 'equation')} in {counted(len(others), 'more group')}"
        rows = tuple(self._row(name, rows, with_counts=True) for name, rows in groups.items() if name in largest)
        return rows, f"{rest}; --json lists all" if others else "", grouped_by

    def _row(self, component: str, rows: list[int], with_counts: bool = False) -> SummaryRow:
        shifts = [self.shifts[row] for row in rows if self.shifts[row]]
        counts = [self.counts[row] for row in rows if self.counts[row]]
        shift = count = ""
        if shifts:
            shift = " to ".join(dict.fromkeys(f"{extreme(shifts):.6g}" for extreme in (min, max))) + " s"
            shift += f" ({len(shifts):,})" * with_counts
        if counts:
            count = times(counts[0]) if min(counts) == max(counts) else f"{min(counts)} to {max(counts)} times"
            count += f" ({len(counts):,})" * with_counts
        example = max(rows, key=lambda row: (self.counts[row], not is_alias(self.system, row)))
        return SummaryRow(component, len(rows), shift, count, row_words(self.system, example))


def _grouped(rows: list[int], key: Callable[[int], str]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups
