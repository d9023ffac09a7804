"""The rows that each clause has, and the occurrences in them."""

from __future__ import annotations

from collections.abc import Iterable, Set
from functools import partial
from itertools import chain, compress, repeat
from operator import attrgetter
from typing import Literal, NamedTuple

import numpy as np

from ...messages.errors import InputError
from ...model.algebra import is_zero
from ...model.builtins import STEPWISE
from ...model.expression import BUILTIN, RELATIONS, ZERO, Expr, is_builtin, ref, walk
from ...model.flat import (
    BASIC_TYPES,
    Algorithm,
    Assignment,
    Clause,
    Equation,
    Variable,
    When,
    expressions_of,
    targets_of,
    walk_clauses,
)
from ...model.memo import Memo
from ...model.printing import show
from ...structure import Occurrences, Role
from ...structure.graphs import Integers
from ...symbolic.calculus.function_derivatives import undifferentiated_inputs
from .lowering import CLOCK, Lowering
from .templates import Instance, whole

ClauseKind = Literal["continuous", "discrete", "block", "input", "aside"]
_SOLVABLE, _PASSIVE, _VARYING = int(Role.SOLVABLE), int(Role.PASSIVE), int(Role.VARYING)


class NumberedClause(NamedTuple):
    """One clause of the model, or an input, which counts as an equation that gives it.

    A `block` is a when-equation or an algorithm: it has a row for each variable that it sets, and one shift. One that
    sets none has one row. What is `aside` (plain assertions, clocked equations) has none, and is never shifted.
    """

    kind: ClauseKind
    clause: Clause
    content: Instance | Clause  # lowered; an equation with a row is kept as an instance of its template
    rows: range
    source: int  # the number of its first equation in the report, or 0
    size: int  # the number of its equations in the report

    @property
    def instance(self) -> Instance | None:
        return self.content if isinstance(self.content, Instance) else None

    @property
    def lowered(self) -> Clause:
        if not isinstance(self.content, Instance):
            return self.content
        assert isinstance(self.clause, Equation)
        left, right = self.content.sides()
        return self.clause._replace(left=left, right=right)


def outputs_of(clause: Clause) -> list[str]:
    """Returns the variables that a when-equation or an algorithm sets."""
    names: dict[str, None] = {}
    for inner in walk_clauses([clause]):
        if isinstance(inner, Equation) and inner.left.op != "ref":
            raise InputError("syntax", f"An equation in a when-equation must set a variable, not {show(inner.left)}.")
        if isinstance(inner, Equation | Assignment):
            names |= dict.fromkeys(target.name for target in targets_of(inner.left))
    return list(names)


def has_memory(clause: Clause) -> bool:
    """Whether a clause has a `when`, or reads what was before an event or whether the run is at its start."""
    nodes = walk(*expressions_of([clause]), holding=BUILTIN)
    if any(node.op == "builtin" and node.name in ("pre", "edge", "change", "initial") for node in nodes):
        return True
    return any(isinstance(inner, When) for inner in walk_clauses([clause]))


def _reinitialized(clause: Clause) -> list[str]:
    states = [node.args[0] for node in expressions_of([clause]) if is_builtin(node, "reinit")]
    if any(state.op != "ref" for state in states):
        raise InputError("arguments", "The first argument of reinit must be a variable.", clause.position)
    return [state.name for state in states]


def _has_no_signal(lowering: Lowering, node: Expr) -> bool:
    return not any(lowering.is_leaf(part) or part.name in ("sample", "hold") for part in walk(node))


class OccurrenceTable:
    """Collects the rows and occurrences of a system, clause by clause in the order of the model."""

    def __init__(self, columns: list[Variable], lowering: Lowering, set_by_when: Set[str], trust: bool) -> None:
        self.columns = columns
        self.column_of = {variable.name: column for column, variable in enumerate(columns)}
        self.lowering = lowering
        self.set_by_when = set_by_when
        self.trust = trust
        self.clauses: list[NumberedClause] = []
        self.clause_of_row: list[NumberedClause] = []
        self.entries: list[int] = []  # the row, column and role of each occurrence
        self.nodes: list[Expr] = []
        self._plain_rows: list[int] = []
        self._plain_atoms: list[tuple[Expr, ...]] = []
        self.timed_rows: set[int] = set()
        self.differentiated: set[str] = set()
        self.resetting: dict[str, list[int]] = {}  # for each state, the first rows of the clauses with a reinit of it
        self.read_count = 0  # the occurrences that are in the equations; those after them are ties
        self.is_numbering = True
        self._ties: dict[str, list[int]] = {}
        self.least_order: dict[int, int] = {}
        self._count = 0
        self._is_constant = Memo(partial(_has_no_signal, lowering))  # each result of a call repeats its records

    def _add_clause(self, kind: ClauseKind, clause: Clause, content: Instance | Clause, rows: int, count: int) -> int:
        first, count = len(self.clause_of_row), count * self.is_numbering
        source = self._count + 1 if count else 0
        numbered = NumberedClause(kind, clause, content, range(first, first + rows), source, count)
        self._count += count
        self.clauses.append(numbered)
        self.clause_of_row += [numbered] * rows
        return first

    def add_clocked(self, clause: Clause, lowered: Clause) -> None:
        body = clause.branches[0].body if isinstance(clause, When) else [clause]
        count = len(outputs_of(clause)) if isinstance(clause, Algorithm) else sum(isinstance(c, Equation) for c in body)
        self._add_clause("aside", clause, lowered, 0, count)
        self.need([lowered])

    def add_equation(self, clause: Clause, instance: Instance) -> None:
        if instance.template.is_plain:
            self._plain_rows.append(self._add_clause("continuous", clause, instance, 1, 1))
            self._plain_atoms.append(instance.atoms[instance.template.named])
            return
        left, right = instance.atoms
        types = [self.lowering.types.of(side).name for side in (left, right)]
        if types[0] != types[1] and set(types) <= BASIC_TYPES and set(types) != {"Real", "Integer"}:
            message = f"The left side is of type {types[0]}, and the right side {types[1]}."
            raise InputError("type", message, clause.position)
        # `0 = if on then 0 else 1` has no Real in it, but perhaps no discrete variable either
        discrete = "Real" not in types and any(
            leaf.name in self.lowering.discrete for leaf in self.lowering.leaves(left, right)
        )
        row = self._add_clause("discrete" if discrete else "continuous", clause, instance, 1, 1)
        self._read(row, [left, right], [], discrete)

    def add_block(self, clause: Clause, lowered: Clause) -> None:
        outputs, states = outputs_of(lowered), _reinitialized(lowered)
        if isinstance(clause, When) and any(
            len(outputs_of(Algorithm(b.body))) != len(outputs) for b in clause.branches
        ):
            raise InputError("syntax", "Every branch of a when-equation must set the same variables.", clause.position)
        for name in outputs + states:
            if name not in self.column_of:
                raise InputError("syntax", f"{name} is set here, but it is not a variable.", clause.position)
        columns = [self.column_of[name] for name in outputs]
        if not columns and (states or has_memory(lowered)):
            columns = [len(self.columns)]
            self.columns.append(Variable("", "Boolean"))
        first = self._add_clause("block" if columns else "aside", clause, lowered, len(columns), len(outputs))
        if not columns:
            self.need([lowered])
            return
        for place, column in enumerate(columns):  # each row reads the one before, so that all have one shift
            self._enter(first + place, column, ref(self.columns[column].name), _SOLVABLE)
            self._enter(first + place, columns[place - 1], ref(self.columns[columns[place - 1]].name), _PASSIVE)
        self._read(first, [], expressions_of([lowered]), False)
        for name in states:
            self.resetting.setdefault(name, []).append(first)
            self._ties.setdefault(name, []).append(columns[0])

    def add_input(self, variable: Variable) -> None:
        given = Equation(ref(variable.name), ZERO, variable.position)
        row = self._add_clause("input", given, whole(given.left, given.right), 1, 0)
        self._enter(row, self.column_of[variable.name], given.left, _SOLVABLE)
        self.timed_rows.add(row)

    def need(self, clauses: Iterable[Clause]) -> None:
        """Clauses with no row still need the derivatives that they read."""
        for leaf in self.lowering.leaves(*expressions_of(clauses)):
            if leaf.order and leaf.name in self.column_of:
                column = self.column_of[leaf.name]
                self.least_order[column] = max(self.least_order.get(column, 0), leaf.order)

    def _enter(self, row: int, column: int, node: Expr, role: int) -> None:
        self.entries += (row, column, role)
        self.nodes.append(node)

    def _read(self, row: int, active: list[Expr], passive: list[Expr], discrete_row: bool) -> None:
        """Enters a row's occurrences. The active ones change it smoothly or, if discrete, can be solved for."""
        seen: set[Expr] = set()
        for pending in (active, passive):
            pending.reverse()
            while pending:
                node = pending.pop()
                if node in seen:
                    continue
                seen.add(node)
                op = node.op
                if op == "ref" or op == "leaf":
                    self._occurrence(row, node, pending is active, discrete_row)
                    pending += node.args[2:3]
                elif op == "time" or (op == "builtin" and node.name in ("sample", "hold")):
                    self.timed_rows.add(row)
                    passive += node.args
                elif op == "record" and self._is_constant[node]:
                    continue
                elif op == "sum" or pending is passive:
                    pending += node.args[::-1]
                else:
                    for arg, counts in zip(node.args[::-1], self._activity(node)[::-1], strict=True):
                        (active if counts else passive).append(arg)

    def _activity(self, node: Expr) -> list[bool]:
        op, args = node.op, node.args
        if op == "*":
            return [not is_zero(args[1]), not is_zero(args[0])]
        if op == "if":
            return [False, True, True]
        if op == "index":
            return [True] + [False] * (len(args) - 1)
        if op == "builtin" and node.name == "homotopy":
            return [True, False]
        if op == "call" and self.trust and (function := self.lowering.functions.functions.get(node.name)):
            skipped = undifferentiated_inputs(function)
            return [variable.name not in skipped for variable in function.inputs][: len(args)]
        stepwise = op == "builtin" and (node.name in STEPWISE or node.name == "spatialDistribution")
        return [not (stepwise or op in RELATIONS or op in ("and", "or"))] * len(args)

    def _occurrence(self, row: int, node: Expr, is_active: bool, discrete_row: bool) -> None:
        name = node.name
        column = self.column_of.get(name)
        if column is None:
            if name == CLOCK or name in self.lowering.clocked:
                self.timed_rows.add(row)
            return
        if not is_active or (name in self.lowering.discrete) != discrete_row or name in self.set_by_when:
            role = _PASSIVE
        else:
            role = _VARYING if node.args and node.args[2] is not ZERO else _SOLVABLE
        self._enter(row, column, node, role)

    def _plain_entries(self) -> tuple[Integers, list[Expr]]:
        """Returns the row, column and role of each occurrence in a plain template, and its node."""
        atoms = list(chain.from_iterable(self._plain_atoms))
        counts = np.fromiter(map(len, self._plain_atoms), np.int64)
        rows = np.repeat(np.array(self._plain_rows, np.int64), counts)
        column_of = self.column_of | {CLOCK: -2}
        columns = np.fromiter(map(column_of.get, map(attrgetter("name"), atoms), repeat(-1)), np.int64)
        self.timed_rows.update(rows[columns == -2].tolist())
        entries = np.array([rows, columns, np.full_like(rows, _SOLVABLE)])
        return entries[:, columns >= 0], list(compress(atoms, (columns >= 0).tolist()))

    def finish(self) -> tuple[Occurrences, list[Expr]]:
        """Returns the occurrences clause by clause, with the node of each."""
        plain, nodes = self._plain_entries()
        general = np.array(self.entries, np.int64).reshape(-1, 3).T
        entries, nodes = np.hstack([plain, general]), nodes + self.nodes
        if self.nodes:
            first_rows = np.array([numbered.rows.start for numbered in self.clause_of_row])
            order = np.argsort(first_rows[entries[0]], kind="stable")
            entries, nodes = entries[:, order], list(map(nodes.__getitem__, order.tolist()))
        orders = np.fromiter(map(attrgetter("value"), nodes), np.int64)
        self.differentiated.update([self.columns[column].name for column in entries[1, orders > 0].tolist()])
        is_input = np.array([variable.causality == "input" for variable in self.columns], dtype=bool)
        self.timed_rows.update(entries[0, is_input[entries[1]]].tolist())
        # Whatever gives a state its lead gives the same to the clauses that reset it.
        self.read_count = len(nodes)
        tied = {self.column_of[name]: columns for name, columns in self._ties.items()}
        tied_places = np.flatnonzero(np.isin(entries[1], list(tied))).tolist()
        ties = [(k, other) for k in tied_places for other in tied[entries[1, k]]]
        further = np.array([(entries[0, k], other, _PASSIVE) for k, other in ties], np.int64).reshape(-1, 3).T
        nodes += [nodes[k] for k, _ in ties]
        rows, columns, roles = np.ascontiguousarray(np.hstack([entries, further]))
        least = np.zeros(len(self.columns), dtype=np.int64)
        least[list(self.least_order)] = list(self.least_order.values())
        known = self.lowering.lags
        seconds: Memo[Expr, float] = Memo(lambda lag: known.value(known.of(lag)))
        lags = np.array([seconds[node.args[0]] if node.args else 0.0 for node in nodes])
        size, orders = (len(self.clause_of_row), len(self.columns)), np.pad(orders, (0, len(ties)))
        return Occurrences(*size, rows, columns, orders, lags, roles.astype(np.int8), least), nodes
