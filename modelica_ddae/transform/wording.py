"""Equations and variables in messages, as the user wrote them."""

from __future__ import annotations

from collections.abc import Iterable

from ..model.errors import Position
from ..model.flat import Algorithm, Clause, Equation, When, walk_clauses
from ..model.printing import show
from .system import System, Unit, outputs_of

_LISTED = 12
_LONGEST = 160


def listing(items: Iterable[str], separator: str = ", ") -> str:
    distinct = list(dict.fromkeys(items))
    rest = [f"and {len(distinct) - _LISTED} more"] if len(distinct) > _LISTED else []
    return separator.join(distinct[:_LISTED] + rest)


def shortened(text: str) -> str:
    return text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."


def clause_texts(clause: Clause) -> list[str]:
    """One for each equation that the clause counts as."""
    if isinstance(clause, Equation):
        return [f"{show(clause.left)} = {show(clause.right)}"]
    if isinstance(clause, When):
        first = clause.branches[0]
        inside = [inner for inner in walk_clauses(first.body) if isinstance(inner, Equation)]
        more = " elsewhen ..." if clause.branches[1:] else ""
        return [f"when {show(first.condition)} then {clause_texts(inner)[0]}{more}" for inner in inside]
    return [f"algorithm for {name}" for name in outputs_of(clause)] if isinstance(clause, Algorithm) else []


def row_text(system: System, row: int) -> str:
    unit = system.unit_of_row[row]
    place = row - unit.rows.start
    if unit.kind == "input":
        return f"the input {system.equation(row).left.name}"
    texts = clause_texts(unit.clause)
    text = f"({unit.source + place}) {shortened(texts[place])}" if place < len(texts) else "a when-equation"
    return f"{text}   at {unit.clause.position}" if unit.clause.position else text


def rows_text(system: System, rows: Iterable[int]) -> str:
    """An indented list, to follow a colon."""
    ordered = sorted(set(rows))
    lines = [row_text(system, row) for row in ordered[:_LISTED]]
    lines += [f"and {len(ordered) - _LISTED} more"] if len(ordered) > _LISTED else []
    return "".join(f"\n    {line}" for line in lines)


def columns_text(system: System, columns: Iterable[int]) -> str:
    return listing(filter(None, (system.columns[column].name for column in columns)))


def position_of(system: System, rows: Iterable[int]) -> Position | None:
    first: Unit | None = next((system.unit_of_row[row] for row in sorted(rows)), None)
    return first.clause.position if first else system.model.position
