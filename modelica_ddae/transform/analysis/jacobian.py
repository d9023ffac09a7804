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
    """`differentiations`, `order` and `unknown` are the offsets and the matching as lists."""

    def __init__(self, system: System, regular: Offsets) -> None:
        self.system = system
        self.offsets = offsets = solved(regular)
        self._partials: dict[int, dict[int, Expr]] = {}
        self._wishes = Memo(partial(_wishes, system.scope))
        found = system.occurrences
        self.differentiations: list[int] = offsets.differentiations.tolist()
        self.order: list[int] = offsets.order.tolist()
        self.unknown: list[int] = found.variable[offsets.matching].tolist()
        self._rows = inverse(found.variable[offsets.matching])
        self.row_of: list[int] = self._rows.tolist()
        self.is_highest = found.order + offsets.differentiations[found.equation] == offsets.order[found.variable]
        self.occurrences = np.flatnonzero(self.is_highest & offsets.newest & (found.role == Role.SOLVABLE))
        """Those that are entries, row by row."""
        self._first = np.searchsorted(found.equation[self.occurrences], np.arange(len(self.unknown) + 1))
        self.entries = Memo(partial(_entries, system, self._first, self.occurrences))
        """For each row: occurrence -> column."""

    @cached_property
    def blocks(self) -> list[list[int]]:
        return blocks_of(len(self.unknown), *self.needs())

    def needs(self) -> tuple[Integers, Integers]:
        """For each entry its row, and the row that is solved for its column."""
        found = self.system.occurrences
        return found.equation[self.occurrences], self.rows_of(found.variable[self.occurrences])

    def rows_of(self, columns: Integers) -> Integers:
        """`row_of` for arrays."""
        return self._rows[columns]

    @cached_property
    def block_of(self) -> Integers:
        """For each row."""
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
        """The row on symbols."""
        if row not in self._partials:
            lowering, instance, entries = self.system.lowering, self.system.instance(row), self.entries[row]
            found = dict(instance.partials(entries))
            if len(found) < len(entries):
                found = {}
                for node, column in entries.items():
                    slope = Differentiator(by(node), lowering.types, lowering.functions).of(instance.residual())
                    found[column] = algebra.plus(found[column], slope) if column in found else algebra.add([slope])
            self._partials[row] = found
        return self._partials[row]

    def occurrences_in(self, rows: Iterable[int], columns: Set[int] | None = None) -> Integers:
        """Those that are entries of these rows, in ascending order. With `columns`, only of these."""
        ordered = np.sort(np.fromiter(rows, np.int64))
        begins, ends = self._first[ordered], self._first[ordered + 1]
        found: Integers = self.occurrences[
            np.repeat(ends - np.cumsum(ends - begins), ends - begins) + np.arange((ends - begins).sum())
        ]
        if columns is not None:
            found = found[
                np.fromiter(map(columns.__contains__, self.system.occurrences.variable[found].tolist()), bool)
            ]
        return found

    def evaluate(self, rows: Sequence[int], point: Point[int], columns: Set[int] | None = None) -> SparseRows:
        return partials_at(self.system, self.occurrences_in(rows, columns), point)[0].by_row(rows)

    def preference(self, column: int, order: int = 0) -> tuple[float, ...]:
        """The higher, the better a state (Modelica specification 3.6, section 4.9.7.1)."""
        return (Priority.DERIVATIVE, 0, 0, -order) if order else self.preferences[column]

    @cached_property
    def preferences(self) -> list[tuple[float, ...]]:
        """Of each column itself."""
        system, names = self.system, [variable.name for variable in self.system.columns]
        facts = [
            map(each.__contains__, names) for each in (system.reinitialized, system.differentiated, self._initialized)
        ]
        wishes = map(self._wishes.__getitem__, map(attrgetter("modifiers"), system.columns))
        return list(map(cache(_preference), wishes, *facts))

    def _solver(self, with_initial: bool) -> StartSolver:
        """A fixed start value counts, but an initial equation only as the equation that it is."""
        system = self.system
        wishes = np.fromiter(chain.from_iterable(self.preferences), np.int64).reshape(-1, 4)[:, :3]
        for column in map(system.column_of.get, self._initialized):
            if column is not None:
                wishes[column, 1] = self._wishes[system.columns[column].modifiers][1]
        initial = [clause for clause in system.initial if with_initial and isinstance(clause, Equation)]
        return plan_start(system, self.offsets, self.occurrences, initial, wishes)

    @cached_property
    def start_solver(self) -> StartSolver:
        return self._solver(with_initial=True)

    @cached_property
    def free_solver(self) -> StartSolver:
        """Without the initial equations, so that it can move along the constraints."""
        return self._solver(with_initial=False) if self.system.initial else self.start_solver

    def release(self) -> None:
        """Frees the memory of what only the choice of states needs. It would be made again."""
        self._partials = {}
        for name in ("start_solver", "free_solver"):
            vars(self).pop(name, None)

    def quantities(self, rows: Sequence[int]) -> list[NamedQuantity]:
        """Those whose values the entries depend on."""
        system = self.system
        plain = point_at(system.scope, system.start_time, "first")
        read: list[Expr] = []

        def variable(node: Expr) -> float:
            read.append(node)
            return plain.variable(node)

        self.evaluate(rows, Point(system.scope, variable))
        return list({(node.name, int(node.value)): None for node in read})


def _entries(system: System, first: Integers, occurrences: Integers, row: int) -> dict[Expr, int]:
    columns = system.occurrences.variable
    return {system.nodes[place]: columns.item(place) for place in occurrences[first[row] : first[row + 1]].tolist()}


def _wishes(scope: ModelScope, attributes: Modifiers) -> tuple[int, bool, bool]:
    """The rank of a variable's `stateSelect`, whether it is fixed, and whether it has a start value."""
    variable = Variable("", modifiers=attributes)
    wish = variable.attribute("stateSelect")
    literal = wish and scope.known(wish)
    rank = Priority.__members__.get(literal.args[0].name.upper()) if literal and literal.op == "enum" else None
    return (
        Priority.DEFAULT if rank is None else rank,
        is_fixed(scope, variable),
        variable.attribute("start") is not None,
    )


def _preference(
    wishes: tuple[int, bool, bool], is_reinitialized: bool, is_differentiated: bool, is_initialized: bool
) -> tuple[float, ...]:
    rank, fixed, has_start = wishes
    if is_reinitialized:
        rank = Priority.REINITIALIZED
    elif rank in (Priority.AVOID, Priority.DEFAULT) and not is_differentiated:
        rank = Priority.NOT_DIFFERENTIATED
    return rank, fixed or is_initialized, has_start, 0


def preferred_state_orders(jacobian: Jacobian) -> dict[int, int]:
    """Columns with `prefer` or `always` that nothing differentiates, such as w in `w = der(phi)`, to be states. Each
    has the order that lets it take the place of a state: 1 for a velocity, and 2 for a position.

    They depend on states that are being chosen anyway, and on no delay. Without a choice, the tool can see to them.
    """
    system, found, offsets = jacobian.system, jacobian.system.occurrences, jacobian.offsets
    wished = [
        column
        for column, variable in enumerate(system.columns)
        if variable.modifiers
        and not jacobian.order[column]
        and jacobian.preference(column)[0] in (Priority.PREFER, Priority.ALWAYS)
    ]
    if not wished or not any(jacobian.differentiations):
        return {}
    active = found.role != Role.PASSIVE
    constrained = np.zeros(found.variables, dtype=bool)
    constrained[found.variable[active & (offsets.differentiations[found.equation] > 0)]] = True
    touches = active & constrained[found.variable]
    below = np.maximum(offsets.order[found.variable] - found.order - offsets.differentiations[found.equation], 1)
    orders: dict[int, int] = {}  # of the rows that depend on such states
    for row, order in zip(found.equation[touches].tolist(), below[touches].tolist(), strict=True):
        orders[row] = min(order, orders.get(row, order))
    barred = set(found.equation[active & ~offsets.newest].tolist())
    for block in jacobian.blocks:
        needs = {jacobian.row_of[column] for row in block for column in jacobian.entries[row].values()}
        if not barred.isdisjoint(needs) or not all(_can_differentiate(jacobian, row) for row in block):
            barred.update(block)
        if inherited := [orders[row] for row in needs if row in orders]:
            orders.update(dict.fromkeys(block, min(inherited)))
    rows = {column: jacobian.row_of[column] for column in wished}
    return {column: orders[row] for column, row in rows.items() if row in orders and row not in barred}


def _can_differentiate(jacobian: Jacobian, row: int) -> bool:
    system = jacobian.system
    if system.clause_of_row[row].kind != "continuous":
        return False
    return not system.lowering.has_delay or all(node.op != "call" for node in walk(jacobian.residual(row)))
