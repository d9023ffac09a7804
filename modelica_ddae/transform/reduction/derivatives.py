"""The derivatives of the equations, and the parts whose index is left to the tool."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...messages.errors import Diagnostic, RefusalError, warning
from ...model import limits
from ...model.expression import walk
from ...model.flat import Assignment, expressions_of, targets_of, walk_clauses
from ...structure import Role
from ...structure.graphs import groups_of
from ...structure.offsets import SolvedOffsets
from ...symbolic.calculus.differentiate import NoDerivativeError, NoFunctionDerivativeError
from ...symbolic.calculus.sharing import Sharing, dag_size
from ...symbolic.expansion.functions import derivative_names
from ..analysis.jacobian import Jacobian
from ..dae.comparisons import Assumption, RecordedComparison
from ..dae.messages import position_of, rows_text
from ..dae.system import System
from ..dae.templates import Instance, whole
from .shifts import Timing

_LONGEST_SECOND = 200_000  # nodes of text up to which a first or second derivative is written out, for tools to solve


@dataclass(frozen=True)
class Derivatives:
    equations: dict[int, list[Instance]]  # for each row that is differentiated here: its first derivative and on
    counts: list[int]  # for each row; 0 where it is left to the tool
    left_rows: frozenset[int]
    left_columns: frozenset[int]
    assumptions: tuple[Assumption, ...]
    diagnostics: tuple[Diagnostic, ...]


def differentiate(jacobian: Jacobian, timing: Timing, keep_index: bool) -> Derivatives | None:
    """Differentiated equations form a part with the variables that they share. A part is reduced whole, or left.

    Returns None if a call needs the derivative of an argument after all, in spite of a `noDerivative` annotation.
    """
    system, offsets, counts = jacobian.system, jacobian.offsets, list(jacobian.differentiations)
    occurrences = system.occurrences
    size = len(counts)
    _check_orders(system, offsets)
    if not any(counts):
        return Derivatives({}, counts, frozenset(), frozenset(), (), ())
    active = (offsets.differentiations[occurrences.equation] > 0) & (occurrences.role != Role.PASSIVE)
    linked = active & offsets.newest
    group: list[int] = groups_of(2 * size, occurrences.equation[linked], occurrences.variable[linked] + size).tolist()
    parts: dict[int, list[int]] = {}
    for row, count in enumerate(counts):
        if count:
            parts.setdefault(group[row], []).append(row)
    compare = RecordedComparison(system.lags)
    ours = _beyond_tools(system, offsets, replace(timing, compare=compare), group, active)
    equations: dict[int, list[Instance]] = {}
    diagnostics = []
    left: set[int] = set()
    for label, rows in parts.items():
        if keep_index and label not in ours and not (system.lowering.has_delay and _misleads_tools(system, rows)):
            left.add(label)
            continue
        done: dict[int, list[Instance]] = {}
        try:
            for row in rows:
                done[row] = _derivatives(system, row, counts[row])
            equations |= done
            if system.model.functions and _exceed_orders(jacobian, [one for each in done.values() for one in each]):
                return None
        except NoDerivativeError as error:
            row = rows[len(done)]
            message = f"This equation has to be differentiated, but there is no derivative of {error}:"
            message += rows_text(system, [row])
            is_function = isinstance(error, NoFunctionDerivativeError)
            remedy = "Give the function a derivative annotation." if is_function else None
            if label in ours:
                message += "\n  A delay or a lead-in is involved, so it cannot be left to another tool."
                raise RefusalError("unsupported", message, position_of(system, [row]), remedy) from None
            message += "\n  The index reduction of this part is left to the tool that simulates the model."
            diagnostics.append(warning("no_derivative", message, position_of(system, [row]), remedy))
            left.add(label)
    left_rows = frozenset(row for label in left for row in parts[label])
    left_columns = frozenset([column for column in range(size) if group[size + column] in left] if left else ())
    counts = [0 if row in left_rows else count for row, count in enumerate(counts)]
    return Derivatives(equations, counts, left_rows, left_columns, tuple(compare.assumptions), tuple(diagnostics))


def _check_orders(system: System, offsets: SolvedOffsets) -> None:
    if offsets.order.max(initial=0) > limits.DIFFERENTIATIONS:
        column, row = system.columns[int(offsets.order.argmax())], int(offsets.differentiations.argmax())
        what = f"Derivative {offsets.order.max()} of {column.name or 'time'} is needed, which"
        raise limits.too_many_differentiations(what, position_of(system, [row]))


def _beyond_tools(
    system: System, offsets: SolvedOffsets, timing: Timing, group: list[int], active: np.ndarray
) -> set[int]:
    """The parts with a delay to differentiate, a past derivative to supply, or variables that wait to start."""
    occurrences, size = system.occurrences, len(system.clause_of_row)
    past = ~offsets.newest
    rows = occurrences.equation[active & past].tolist()
    columns = occurrences.variable[past & (active | (occurrences.order > 0))].tolist()
    columns += [column for column in np.flatnonzero(offsets.order).tolist() if timing.waits(column)]
    for row in np.flatnonzero(offsets.differentiations).tolist():
        numbered = system.clause_of_row[row]
        if numbered.kind == "input":
            rows.append(row)
        elif (
            numbered.kind == "continuous"
            and system.lowering.has_delay
            and (timing.histories or row in system.timed_rows)
        ):
            leaves = system.lowering.leaves(*expressions_of([numbered.lowered]))
            rows += [row] * any(leaf.is_delayed and (not leaf.name or leaf.name in timing.histories) for leaf in leaves)
    aside = [numbered.lowered for numbered in system.clauses if numbered.kind == "aside"]
    for leaf in system.lowering.leaves(*expressions_of(aside)):
        if leaf.order and leaf.name in system.column_of:
            column = system.column_of[leaf.name]
            columns += [column] * (leaf.is_delayed or bool(timing.leads[column].terms))
    return {group[row] for row in rows} | {group[size + column] for column in columns}


def _exceed_orders(jacobian: Jacobian, equations: list[Instance]) -> bool:
    """Whether the equations read a higher derivative of a variable than the offsets provide."""
    system = jacobian.system
    leaves = system.lowering.leaves(*[atom for equation in equations for atom in equation.atoms])
    return any(x.name in system.column_of and x.order > jacobian.order[system.column_of[x.name]] for x in leaves)


def _misleads_tools(system: System, rows: list[int]) -> bool:
    """omc 1.26 differentiates `y := y*x + c` in a function wrongly, with no warning."""
    functions = system.model.functions
    pending = expressions_of([system.clause_of_row[row].lowered for row in rows]) if functions else []
    seen: set[str] = set()
    while called := {node.name for node in walk(*pending) if node.op == "call" and node.name in functions} - seen:
        seen |= called
        bodies = [each for name in called if not derivative_names(functions[name]) for each in functions[name].body]
        for each in walk_clauses(bodies):
            if isinstance(each, Assignment) and not set(targets_of(each.left)).isdisjoint(walk(each.right)):
                return True
        pending = expressions_of(bodies)
    return False


def _derivatives(system: System, row: int, count: int) -> list[Instance]:
    numbered = system.clause_of_row[row]
    if numbered.kind == "input":
        return []
    if numbered.kind != "continuous":
        what = "an algorithm that has a when-statement after it, an effect, or a loop of unknown length"
        raise NoDerivativeError(what)
    derivatives, lowering = [system.instance(row)], system.lowering
    size = 0
    for order in range(count):
        size += order > 1 and dag_size(*derivatives[-1].sides())
        if size > limits.DERIVATIVE_NODES:
            raise limits.too_much_growth(numbered.clause.position)
        derivatives.append(derivatives[-1].derivative(lowering.differentiate))
    return with_shared_parts(system, derivatives[1:])


def with_shared_parts(system: System, derivatives: list[Instance]) -> list[Instance]:
    """The derivatives of one equation, from the first on, in texts that grow like their DAGs."""
    if len(derivatives) < 3 and derivatives[-1].size() < _LONGEST_SECOND:
        return derivatives
    lowering = system.lowering
    shorten = Sharing(lowering.types, lowering.functions.functions, lambda: system.names.numbered("shared")).shorten
    return [whole(*map(shorten, each.sides())) for each in derivatives]
