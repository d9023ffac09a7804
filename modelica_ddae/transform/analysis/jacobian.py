"""The system Jacobian (Pryce, 2001): each equation by its newest highest derivatives."""

from __future__ import annotations

from collections.abc import Iterable, Sequence, Set
from enum import IntEnum
from functools import cache, cached_property, partial
from itertools import chain
from operator import attrgetter

import numpy as np

from ...model import algebra
from ...model.expression import Expr, walk
from ...model.flat import Equation, Modifiers, Variable
from ...model.memo import Memo
from ...structure import Offsets, Role
from ...structure.graphs import Integers, blocks_of, edges_of, inverse
from ...structure.offsets import solved
from ...symbolic.calculus.differentiate import Differentiator, by
from ...symbolic.calculus.evaluate import Point
from ...symbolic.expansion.scope import ModelScope
from ..dae.system import System
from .jacobian_values import SparseRows, partials_at
from .operating_matching import plan_start
from .operating_point import NamedQuantity, StartSolver, is_fixed, point_at


class Priority(IntEnum):
    """How good a state a quantity is. Five of these are the literals of `stateSelect`."""

    INPUT = -1
    NEVER = 0
    DERIVATIVE = 1
    NOT_DIFFERENTIATED = 2
    AVOID = 3
    DEFAULT = 4
    PREFER = 5
    ALWAYS = 6
    REINITIALIZED = 7


class Jacobian:
    """The system Jacobian. `differentiations`, `order` and `unknown` are the offsets and the matching as lists."""

    def __init__(self, system: System, regular: Offsets) -> None:
        self.system = system
        self.offsets = offsets = solved(regular)
        self._partials: dict[int, dict[int, Expr]] = {}
        self._state_attributes = Memo(partial(_state_attributes, system.scope))
        occurrences = system.occurrences
        self.differentiations: list[int] = offsets.differentiations.tolist()
        self.order: list[int] = offsets.order.tolist()
        self.unknown: list[int] = occurrences.variable[offsets.matching].tolist()
        self._rows = inverse(occurrences.variable[offsets.matching])
        self.row_of: list[int] = self._rows.tolist()
        differentiated_orders = occurrences.order + offsets.differentiations[occurrences.equation]
        self.is_highest = differentiated_orders == offsets.order[occurrences.variable]
        self.occurrences = np.flatnonzero(self.is_highest & offsets.newest & (occurrences.role == Role.SOLVABLE))
        """The occurrences that are entries of the Jacobian, row by row."""
        self._first = np.searchsorted(occurrences.equation[self.occurrences], np.arange(len(self.unknown) + 1))
        self.entries = Memo(partial(_entries, system, self._first, self.occurrences))
        """Maps each row to its entries, as the node of an occurrence and its column."""

    @cached_property
    def blocks(self) -> list[list[int]]:
        return blocks_of(len(self.unknown), *self.needs())

    def needs(self) -> tuple[Integers, Integers]:
        """Returns for each entry its row, and the row that is solved for its column."""
        occurrences = self.system.occurrences
        return occurrences.equation[self.occurrences], self.rows_of(occurrences.variable[self.occurrences])

    def rows_of(self, columns: Integers) -> Integers:
        """Returns the row that is solved for each of the columns."""
        return self._rows[columns]

    @cached_property
    def block_of(self) -> Integers:
        """The number of the block to which each row belongs."""
        numbers, members = edges_of(self.blocks)
        return numbers[inverse(members)]

    @cached_property
    def _initialized(self) -> set[str]:
        """The variables that an initial equation gives explicitly."""
        return {
            clause.left.name
            for clause in self.system.initial
            if isinstance(clause, Equation) and clause.left.op == "ref"
        }

    def residual(self, row: int) -> Expr:
        return self.system.instance(row).residual()

    def partials(self, row: int) -> dict[int, Expr]:
        """Returns the entries of a row as expressions, by column."""
        if row not in self._partials:
            lowering, instance, entries = self.system.lowering, self.system.instance(row), self.entries[row]
            terms = dict(instance.partials(entries))
            if len(terms) < len(entries):
                terms = {}
                for node, column in entries.items():
                    term = Differentiator(by(node), lowering.types, lowering.functions).of(instance.residual())
                    terms[column] = algebra.plus(terms[column], term) if column in terms else algebra.add([term])
            self._partials[row] = terms
        return self._partials[row]

    def occurrences_in(self, rows: Iterable[int], columns: Set[int] | None = None) -> Integers:
        """Returns the occurrences that are entries of these rows, and of these `columns` if given, ascending."""
        ordered = np.sort(np.fromiter(rows, np.int64))
        ends = self._first[ordered + 1]
        sizes = ends - self._first[ordered]
        entries: Integers = self.occurrences[np.repeat(ends - np.cumsum(sizes), sizes) + np.arange(sizes.sum())]
        if columns is not None:
            entry_columns = self.system.occurrences.variable[entries].tolist()
            entries = entries[np.fromiter(map(columns.__contains__, entry_columns), bool)]
        return entries

    def evaluate(self, rows: Sequence[int], point: Point[int], columns: Set[int] | None = None) -> SparseRows:
        return partials_at(self.system, self.occurrences_in(rows, columns), point)[0].by_row(rows)

    def preference(self, column: int, order: int = 0) -> tuple[float, ...]:
        """Ranks a quantity as a state: the higher, the better (Modelica specification 3.6, section 4.9.7.1)."""
        return (Priority.DERIVATIVE, 0, 0, -order) if order else self.preferences[column]

    @cached_property
    def preferences(self) -> list[tuple[float, ...]]:
        """The `preference` of each column's variable, undifferentiated."""
        system, names = self.system, [variable.name for variable in self.system.columns]
        groups = system.reinitialized, system.differentiated, self._initialized
        facts = [map(group.__contains__, names) for group in groups]
        attributes = map(self._state_attributes.__getitem__, map(attrgetter("modifiers"), system.columns))
        return list(map(cache(_preference), attributes, *facts))

    def _solver(self, with_initial: bool) -> StartSolver:
        """Plans the start. A fixed start value counts as fixed, but an initial equation only as an equation."""
        system = self.system
        priorities = np.fromiter(chain.from_iterable(self.preferences), np.int64).reshape(-1, 4)[:, :3]
        for column in map(system.column_of.get, self._initialized):
            if column is not None:
                priorities[column, 1] = self._state_attributes[system.columns[column].modifiers][1]
        initial = [clause for clause in system.initial if with_initial and isinstance(clause, Equation)]
        return plan_start(system, self.offsets, self.occurrences, initial, priorities)

    @cached_property
    def start_solver(self) -> StartSolver:
        return self._solver(with_initial=True)

    @cached_property
    def free_solver(self) -> StartSolver:
        """A solver that leaves out the initial equations, so that it can move along the constraints."""
        return self._solver(with_initial=False) if self.system.initial else self.start_solver

    def release(self) -> None:
        """Frees the memory of what only the choice of states needs. It would be made again."""
        self._partials = {}
        for name in ("start_solver", "free_solver"):
            vars(self).pop(name, None)

    def quantities(self, rows: Sequence[int]) -> list[NamedQuantity]:
        """Returns the quantities on whose values the entries of these rows depend."""
        system = self.system
        plain = point_at(system.scope, system.start_time, "first")
        read: list[Expr] = []

        def variable(node: Expr) -> float:
            read.append(node)
            return plain.variable(node)

        partials_at(system, self.occurrences_in(rows), Point(system.scope, variable))
        return list({(node.name, int(node.value)): None for node in read})


def _entries(system: System, first: Integers, occurrences: Integers, row: int) -> dict[Expr, int]:
    columns = system.occurrences.variable
    return {system.nodes[place]: columns.item(place) for place in occurrences[first[row] : first[row + 1]].tolist()}


def _state_attributes(scope: ModelScope, attributes: Modifiers) -> tuple[int, bool, bool]:
    """Returns a variable's `stateSelect` priority, whether it is fixed, and whether it has a start value."""
    variable = Variable("", modifiers=attributes)
    state_select = variable.attribute("stateSelect")
    literal = state_select and scope.known(state_select)
    rank = Priority.__members__.get(literal.args[0].name.upper()) if literal and literal.op == "enum" else None
    rank = Priority.DEFAULT if rank is None else rank
    return rank, is_fixed(scope, variable), variable.attribute("start") is not None


def _preference(
    attributes: tuple[int, bool, bool], is_reinitialized: bool, is_differentiated: bool, is_initialized: bool
) -> tuple[float, ...]:
    rank, fixed, has_start = attributes
    if is_reinitialized:
        rank = Priority.REINITIALIZED
    elif rank in (Priority.AVOID, Priority.DEFAULT) and not is_differentiated:
        rank = Priority.NOT_DIFFERENTIATED
    return rank, fixed or is_initialized, has_start, 0


def preferred_state_orders(jacobian: Jacobian) -> dict[int, int]:
    """Finds the columns with `prefer` or `always` that nothing differentiates, such as w in `w = der(phi)`. Each
    comes with the order that lets it take the place of a state: 1 for a velocity, and 2 for a position.

    They depend on states that are being chosen anyway, and on no delay. Without a choice, the tool can see to them.
    """
    system, occurrences, offsets = jacobian.system, jacobian.system.occurrences, jacobian.offsets
    preferred = [
        column
        for column, variable in enumerate(system.columns)
        if variable.modifiers
        and not jacobian.order[column]
        and jacobian.preference(column)[0] in (Priority.PREFER, Priority.ALWAYS)
    ]
    if not preferred or not any(jacobian.differentiations):
        return {}
    active = occurrences.role != Role.PASSIVE
    constrained = np.zeros(occurrences.variables, dtype=bool)
    counts = offsets.differentiations[occurrences.equation]
    constrained[occurrences.variable[active & (counts > 0)]] = True
    touches = active & constrained[occurrences.variable]
    below = np.maximum(offsets.order[occurrences.variable] - occurrences.order - counts, 1)
    orders: dict[int, int] = {}  # of the rows that depend on such states
    for row, order in zip(occurrences.equation[touches].tolist(), below[touches].tolist(), strict=True):
        orders[row] = min(order, orders.get(row, order))
    barred = set(occurrences.equation[active & ~offsets.newest].tolist())
    for block in jacobian.blocks:
        needs = {jacobian.row_of[column] for row in block for column in jacobian.entries[row].values()}
        if not barred.isdisjoint(needs) or not all(_can_differentiate(jacobian, row) for row in block):
            barred.update(block)
        if inherited := [orders[row] for row in needs if row in orders]:
            orders.update(dict.fromkeys(block, min(inherited)))
    rows = {column: jacobian.row_of[column] for column in preferred}
    return {column: orders[row] for column, row in rows.items() if row in orders and row not in barred}


def _can_differentiate(jacobian: Jacobian, row: int) -> bool:
    system = jacobian.system
    if system.clause_of_row[row].kind != "continuous":
        return False
    return not system.lowering.has_delay or all(node.op != "call" for node in walk(jacobian.residual(row)))
