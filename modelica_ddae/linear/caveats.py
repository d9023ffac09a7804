"""What a linearization leaves out: the other side of a kink, the changes of what is frozen, and sampled feedback."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..messages.errors import Diagnostic, warning
from ..messages.phrases import in_words
from ..model.builtins import BUILTINS, STEPWISE
from ..model.expression import (
    BUILTIN,
    FALSE,
    RELATIONS,
    TIME,
    TRUE,
    ZERO,
    Expr,
    is_builtin,
    names_in,
    real,
    ref,
    rewriter,
    walk,
)
from ..model.flat import Clause, When, expressions_of, walk_clauses
from ..model.printing import show
from ..structure import Role
from ..structure.graphs import Integers, inverse, strong_components
from ..structure.matching import match_edges
from ..transform.dae.clauses import outputs_of
from ..transform.dae.lowering import leaf_of
from ..transform.dae.messages import as_written, position_of, rows_text
from ..transform.dae.system import System
from .equations import ExactPoint, ModelEquations, OperatingPoint

_TIE = 1e-9  # of the values compared
_DIFFERENT = 1e-7  # of the largest term of a gradient


class Caveats(NamedTuple):
    """The variables that sit on a kink, what is frozen, and the variables at which a sampled loop is opened."""

    kinks: tuple[str, ...]
    frozen: dict[str, float]
    opened: tuple[str, ...]
    diagnostics: tuple[Diagnostic, ...]


def caveats_of(equations: ModelEquations, point: OperatingPoint) -> Caveats:
    system, evaluator = equations.system, equations.evaluator(point)
    kinks = dict(_kinks(equations, evaluator))
    on_kinks = tuple(dict.fromkeys(name for names in kinks.values() for name in names))
    discrete = [v.name for v in system.columns if v.name in system.lowering.discrete and v.type != "String"]
    frozen = {name: float(point.values[system.column_of[name]]) for name in discrete}
    for node in equations.varying_delays():
        amount = leaf_of(node).varying
        if (length := evaluator.sure_value(amount)) is not None and length >= 0:
            frozen[f"delay time {show(as_written(amount))}"] = float(length)
    opened, notes = _sampled_loops(system), []
    if kinks:
        message = f"The operating point is on a kink of {in_words(on_kinks)}, so the result holds for one side only:"
        notes.append(warning("on_kink", message + rows_text(system, kinks), position_of(system, kinks)))
    if opened:
        message = f"A sampled loop is opened by holding {in_words(opened)}, so the roots are those of the open loop."
        notes.append(warning("loop_opened", message, system.scope.scalars[opened[0]].position))
    return Caveats(on_kinks, frozen, opened, tuple(notes))


def _kinks(equations: ModelEquations, evaluator: ExactPoint[Expr]) -> Iterator[tuple[int, list[str]]]:
    """Yields the rows in which a choice hangs in the balance and matters, with the variables that decide it."""
    system = equations.system

    def in_pieces(node: Expr) -> Expr | None:
        pieces = BUILTINS[node.name].pieces if node.op == "builtin" and node.name in BUILTINS else None
        return pieces(*map(spell, node.args)) if pieces else None

    spell = rewriter(in_pieces)
    for row, numbered in enumerate(system.clause_of_row):
        if numbered.kind not in ("continuous", "discrete"):
            continue
        residual, doubts = spell(system.instance(row).residual()), evaluator.doubts
        gradient = evaluator.gradient(residual, equations.occurrences.get)
        has_corner = evaluator.doubts > doubts and evaluator.sure_value(residual) is not None  # as sqrt has at 0
        names = [node.name for node in gradient if has_corner and node is not system.equation(row).left]
        for node in walk(residual):
            sides = _both_sides(node, evaluator)
            read = [each.name for each in walk(node) if each in equations.occurrences] if sides else []
            if read and _differ([rewriter({node: side}.get)(residual) for side in sides], equations, evaluator):
                names += read
        if names:
            yield row, names


def _both_sides(node: Expr, evaluator: ExactPoint[Expr]) -> tuple[Expr, ...]:
    """The two values of a relation or a step function that is just where it changes, and none for any other node."""
    if node.op in RELATIONS:
        left, right = map(evaluator.value, node.args)
        return (TRUE, FALSE) if abs(left - right) <= _TIE * max(abs(left), abs(right)) else ()
    function = BUILTINS[node.name].value if node.op == "builtin" and node.name in BUILTINS else None
    if function is None or node.name not in STEPWISE:
        return ()
    first, *rest = map(evaluator.value, node.args)
    nudge = _TIE * abs(first) or 1e-300
    below, above = function(first - nudge, *rest), function(first + nudge, *rest)
    return (real(below), real(above)) if below != above else ()


def _differ(residuals: list[Expr], equations: ModelEquations, evaluator: ExactPoint[Expr]) -> bool:
    """Whether two forms of an equation differ in their value or gradient."""
    first, second = (
        {ZERO: evaluator.value(each), **evaluator.gradient(each, equations.occurrences.get)} for each in residuals
    )
    size = max(map(abs, (*first.values(), *second.values())))
    return any(abs(first.get(key, 0.0) - second.get(key, 0.0)) > _DIFFERENT * size for key in first | second)


def _sampled_loops(system: System) -> tuple[str, ...]:
    """The variables that hold a sample, and act through continuous equations on what is sampled.

    All clocked equations count as one further row.
    """
    occurrences, clocked = system.occurrences, system.occurrences.equations
    active = occurrences.role != Role.PASSIVE
    edges = match_edges(clocked, occurrences.variables, occurrences.equation[active], occurrences.variable[active])
    if (edges < 0).any():
        return ()
    solved_for = occurrences.variable[active][edges]
    row_of, holders = inverse(solved_for), dict[int, list[str]]()
    links = list(zip(occurrences.equation.tolist(), row_of[occurrences.variable].tolist(), strict=True))
    for numbered in system.clauses:
        nodes, first = list(walk(*expressions_of([numbered.clause]), holding=BUILTIN)), numbered.rows.start
        sampled = names_in(*(node.args[0] for node in nodes if is_builtin(node, "sample")))
        links += [(clocked, row_of[system.column_of[name]]) for name in sampled if name in system.column_of]
        if numbered.rows and any(is_builtin(node, "hold") for node in nodes):
            links.append((first, clocked))
            holders[first] = [system.columns[solved_for[first]].name]
        elif numbered.kind == "block" and _is_periodic(system, numbered.clause, row_of):
            reset = [name for name, rows in system.resetting.items() if first in rows]
            holders[first] = outputs_of(numbered.clause) + reset
    readers, needed = np.array(links, np.int64).reshape(-1, 2).T
    loop_of = strong_components(clocked + 1, readers, needed)
    closed = set(loop_of[:clocked][system.is_continuous].tolist())
    opened = [row for row in holders if loop_of[row] in ({loop_of[clocked]} if system.is_continuous[row] else closed)]
    return tuple(dict.fromkeys(name for row in opened for name in holders[row]))


def _is_periodic(system: System, clause: Clause, row_of: Integers) -> bool:
    """Whether a clause has a `when` that a clock triggers, or a time that it sets itself."""
    whens = [inner for inner in walk_clauses([clause]) if isinstance(inner, When)]
    pending = [branch.condition for when in whens for branch in when.branches]
    seen: set[Expr] = set()
    while pending:
        fresh = [node for node in walk(pending.pop()) if node not in seen]
        seen.update(fresh)
        for node in fresh:
            if node.op == "ref" and node.name in system.column_of:
                source = system.clause_of_row[row_of[system.column_of[node.name]]]
                pending += expressions_of([source.clause]) if source.kind == "discrete" else []
    sets_its_time = TIME in seen and not seen.isdisjoint(map(ref, outputs_of(clause)))
    return sets_its_time or any(is_builtin(node, "sample") for node in seen)
