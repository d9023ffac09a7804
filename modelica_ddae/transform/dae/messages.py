"""Equations and variables in messages, as the user wrote them."""

from __future__ import annotations

from collections.abc import Iterable

from ...messages.errors import Position
from ...messages.excerpts import printable
from ...model.algebra import is_zero
from ...model.expression import TIME, ZERO, Expr, builtin, ref, rewriter
from ...model.flat import Algorithm, Clause, Equation, When, walk_clauses
from ...model.printing import show
from .clauses import Unit, outputs_of
from .lowering import CLOCK, leaf_of
from .system import System

_LISTED = 12
_LONGEST = 160


def listing(items: Iterable[str], separator: str = ", ") -> str:
    distinct = list(dict.fromkeys(items))
    rest = [f"and {len(distinct) - _LISTED} more"] if len(distinct) > _LISTED else []
    return separator.join(distinct[:_LISTED] + rest)


def in_words(items: Iterable[str], last: str = "and", most: int = 4) -> str:
    """`a, b and c`, for a sentence."""
    distinct = list(dict.fromkeys(items))
    if len(distinct) > most:
        distinct[most - 1 :] = [f"{len(distinct) - most + 1:,} more"]
    return f" {last} ".join(filter(None, (", ".join(distinct[:-1]), *distinct[-1:])))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count:,} times")


def shortened(text: str, longest: int = _LONGEST) -> str:
    """On one line."""
    return printable(text if len(text) <= longest else text[: longest - 3] + "...").replace("\n", " ")


def as_written(node: Expr) -> Expr:
    """A lowered expression with `der` and `delay` again, each directly around its variable."""

    def rule(part: Expr) -> Expr | None:
        if part.op != "leaf":
            return None
        leaf = leaf_of(part)
        found = TIME if leaf.name == CLOCK else ref(leaf.name)
        for _ in range(leaf.held):
            found = builtin("der", found)
        if leaf.lag is not ZERO:
            found = builtin("delay", found, leaf.lag)
        if leaf.varies:
            found = builtin("delay", found, change(leaf.varying), leaf.longest)
        for _ in range(leaf.order - leaf.held):
            found = builtin("der", found)
        return found

    change = rewriter(rule)
    return change(node)


def occurrence_text(system: System, place: int) -> str:
    """Such as `delay(der(x), tau)`."""
    return shortened(show(as_written(system.nodes[place])))


def clause_texts(clause: Clause) -> list[str]:
    """One for each equation that the clause counts as."""
    if isinstance(clause, Equation):
        left = f"({show(clause.left)})" if clause.left.op == "if" else show(clause.left)
        return [f"{left} = {show(clause.right)}"]
    if isinstance(clause, When):
        first = clause.branches[0]
        inside = [inner for inner in walk_clauses(first.body) if isinstance(inner, Equation)]
        more = " elsewhen ..." if clause.branches[1:] else ""
        return [f"when {show(first.condition)} then {clause_texts(inner)[0]}{more}" for inner in inside]
    return [f"algorithm for {name}" for name in outputs_of(clause)] if isinstance(clause, Algorithm) else []


def is_alias(system: System, row: int) -> bool:
    """Whether the equation only passes a value on, as a connection does: `a = b`, or `a + b = 0`."""
    clause = system.unit_of_row[row].clause
    if not isinstance(clause, Equation):
        return False
    terms = [term for side in (clause.left, clause.right) for term in (side.args if side.op == "sum" else [side])]
    terms = [term.args[0] if term.op == "neg" else term for term in terms if not is_zero(term)]
    return len(terms) == 2 and all(term.op == "ref" and term.name in system.column_of for term in terms)


def row_number(system: System, row: int) -> int | None:
    """Its number in the report. Inputs have none, nor has a when-equation that sets no variable."""
    unit = system.unit_of_row[row]
    place = row - unit.rows.start
    return unit.source + place if place < unit.size else None


def row_words(system: System, row: int, longest: int = _LONGEST) -> str:
    """Such as `(3) y = r`."""
    unit, number = system.unit_of_row[row], row_number(system, row)
    if unit.kind == "input":
        return f"the input {system.equation(row).left.name}"
    texts = clause_texts(unit.clause)[row - unit.rows.start :]
    return f"({number}) {shortened(texts[0], longest)}" if number and texts else "a when-equation"


def placed(text: str, position: Position | None, word: str = "at") -> str:
    return f"{text}   {word} {position}" if position else text


def row_text(system: System, row: int) -> str:
    return placed(row_words(system, row), system.unit_of_row[row].clause.position)


def indented(lines: Iterable[str]) -> str:
    """A list, to follow a colon."""
    return "".join(f"\n    {line}" for line in lines)


def rows_text(system: System, rows: Iterable[int], most: int = _LISTED) -> str:
    """An indented list, to follow a colon."""
    ordered = sorted(set(rows))
    lines = [row_text(system, row) for row in ordered[:most]]
    return indented(lines + [f"and {len(ordered) - most:,} more"] * (len(ordered) > most))


def columns_text(system: System, columns: Iterable[int]) -> str:
    return listing(filter(None, (system.columns[column].name for column in columns)))


def position_of(system: System, rows: Iterable[int]) -> Position | None:
    first: Unit | None = next((system.unit_of_row[row] for row in sorted(rows)), None)
    return first.clause.position if first else system.model.position
