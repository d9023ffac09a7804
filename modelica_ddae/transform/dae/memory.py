"""What in a clause makes events, and what remembers them."""

from __future__ import annotations

from ...model.builtins import WITH_EVENTS
from ...model.expression import BUILTIN, LOGIC, RELATIONS, Expr, builtin, is_builtin
from ...model.flat import Algorithm, Clause, When, conditions_of, expressions_of, walk_clauses
from .clauses import NumberedClause, has_memory, outputs_of
from .system import System

INITIAL, TERMINAL = builtin("initial"), builtin("terminal")


def whens_in(clause: Clause) -> list[When]:
    return [inner for inner in walk_clauses([clause]) if isinstance(inner, When)]


def remembers(system: System, numbered: NumberedClause) -> bool:
    """Whether a clause's result depends on the rounds of earlier events, and not only on the present values."""
    if not numbered.rows or (numbered.instance and numbered.instance.template.is_plain):
        return False
    clause = numbered.lowered
    if isinstance(clause, Algorithm) and not system.lowering.discrete.isdisjoint(outputs_of(clause)):
        return True
    return has_memory(clause)


def makes_events(system: System, numbered: NumberedClause) -> bool:
    """Whether a clause can change what it gives at an event of its own."""
    if numbered.kind == "input":
        return system.equation(numbered.rows.start).left.name in system.lowering.discrete
    if numbered.instance and numbered.instance.template.is_plain:
        return False
    if remembers(system, numbered):
        return True
    pending, seen = expressions_of([numbered.lowered]), set[Expr]()
    while pending:
        node = pending.pop()
        if node in seen or not node.holds & (LOGIC | BUILTIN) or is_builtin(node, "noEvent"):
            continue
        seen.add(node)
        if is_builtin(node, "sample") or (is_switch(node) and system.lowering.leaves(node)):
            return True
        pending += node.args
    return False


def is_switch(node: Expr) -> bool:
    """Whether it is a relation, or a call such as `floor`, for which a tool watches its arguments between events."""
    return node.op in RELATIONS or (node.op == "builtin" and node.name in WITH_EVENTS)


def acts_only_at_the_end(clause: Clause) -> bool:
    conditions = [part for when in whens_in(clause) for b in when.branches for part in conditions_of(b.condition)]
    return set(conditions) == {TERMINAL}
