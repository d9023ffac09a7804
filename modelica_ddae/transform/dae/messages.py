"""Equations and variables in messages, as the user wrote them."""

from __future__ import annotations

from collections.abc import Iterable

from ...messages.errors import Position
from ...messages.phrases import LISTED, LONGEST, indented, listing, shortened
from ...model.algebra import is_zero
from ...model.expression import TIME, ZERO, Expr, builtin, ref, rewriter
from ...model.flat import Algorithm, Clause, Equation, When, walk_clauses
from ...model.printing import show
from .clauses import outputs_of
from .lowering import CLOCK, leaf_of
from .system import System


def as_written(node: Expr) -> Expr:
    """Puts `der` and `delay` back into a lowered expression, each directly around its variable."""

    def rule(part: Expr) -> Expr | None:
        if part.op != "leaf":
            return None
        leaf = leaf_of(part)
        written = TIME if leaf.name == CLOCK else ref(leaf.name)
        for _ in range(leaf.held):
            written = builtin("der", written)
        if leaf.lag is not ZERO:
            written = builtin("delay", written, leaf.lag)
        if leaf.varies:
            written = builtin("delay", written, change(leaf.varying), leaf.longest)
        for _ in range(leaf.order - leaf.held):
            written = builtin("der", written)
        return written

    change = rewriter(rule)
    return change(node)


def occurrence_text(system: System, place: int) -> str:
    """Returns an occurrence as text, such as `delay(der(x), tau)`."""
    return shortened(show(as_written(system.nodes[place])))


def clause_texts(clause: Clause) -> list[str]:
    """Returns a text for each equation that the clause counts as."""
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
    """Tells whether the equation only passes a value on, as a connection does: `a = b`, or `a + b = 0`."""
    clause = system.clause_of_row[row].clause
    if not isinstance(clause, Equation):
        return False
    terms = [term for side in (clause.left, clause.right) for term in (side.args if side.op == "sum" else [side])]
    terms = [term.args[0] if term.op == "neg" else term for term in terms if not is_zero(term)]
    return len(terms) == 2 and all(term.op == "ref" and term.name in system.column_of for term in terms)


def row_number(system: System, row: int) -> int | None:
    """Returns a row's number in the report. Inputs have none, nor has a when-equation that sets no variable."""
    numbered = system.clause_of_row[row]
    place = row - numbered.rows.start
    return numbered.source + place if place < numbered.size else None


def row_words(system: System, row: int, longest: int = LONGEST) -> str:
    """Returns a row's number and text, such as `(3) y = r`."""
    numbered, number = system.clause_of_row[row], row_number(system, row)
    if numbered.kind == "input":
        return f"the input {system.equation(row).left.name}"
    texts = clause_texts(numbered.clause)[row - numbered.rows.start :]
    return f"({number}) {shortened(texts[0], longest)}" if number and texts else "a when-equation"


def placed(text: str, position: Position | None, word: str = "at") -> str:
    """`text` shows what stands there, so a place that the user cannot open is given by its component alone."""
    if position is None:
        return text
    place = position.place()
    return f"{text}   {word.removesuffix('at')}in {place.owner}" if place.owner else f"{text}   {word} {place}"


def row_text(system: System, row: int) -> str:
    return placed(row_words(system, row), system.clause_of_row[row].clause.position)


def rows_text(system: System, rows: Iterable[int], most: int = LISTED) -> str:
    """Returns the rows as an indented list, to follow a colon."""
    ordered = sorted(set(rows))
    return indented([row_text(system, row) for row in ordered[:most]], len(ordered) - most)


def columns_text(system: System, columns: Iterable[int]) -> str:
    return listing(filter(None, (system.columns[column].name for column in columns)))


def position_of(system: System, rows: Iterable[int]) -> Position | None:
    first = min(rows, default=None)
    return system.model.position if first is None else system.clause_of_row[first].clause.position
