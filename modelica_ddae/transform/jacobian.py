"""The system Jacobian (Pryce, 2001): each equation by its newest highest derivatives. Structure can mislead, so the
rank of each block is checked with numbers.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence, Set
from functools import cached_property, partial
from itertools import chain

import numpy as np

from ..model.errors import Diagnostic, RefusalError, warning
from ..model.expression import Expr, walk
from ..model.flat import Equation, Modifiers, Variable
from ..model.memo import Memo
from ..structure import Offsets, Role
from ..structure.graphs import Integers, blocks_of, inverse
from ..symbolic import algebra
from ..symbolic.builtins import STEPWISE
from ..symbolic.differentiate import Differentiator, by
from ..symbolic.evaluate import Point
from ..symbolic.scope import ModelScope
from .cancellation import cancellation
from .elimination import reduce_fully
from .forms import gradients_at
from .start_matching import plan_start
from .start_point import Quantity, StartSolver, is_fixed, point_at
from .system import System
from .wording import columns_text, position_of, rows_text

_SEEDS = ("first", "second", "third")
_SWITCHES = STEPWISE | {"abs", "min", "max", "semiLinear"}
_SELECTION = {"never": 0, "avoid": 3, "default": 4, "prefer": 5, "always": 6}
_SMALL = 50  # rows
_BATCH = 200  # blocks
Rows = dict[int, dict[int, float]]


class SingularJacobianError(RefusalError):
    """The message is of the first of the `groups` of dependent rows."""

    groups: Sequence[Sequence[int]] = ()


class Jacobian:
    """`differentiations`, `order` and `unknown` are the offsets and the matching as lists."""

    def __init__(self, system: System, offsets: Offsets) -> None:
        assert offsets.differentiations is not None and offsets.order is not None and offsets.matching is not None
        self.system = system
        self._offsets = offsets
        self._partials: dict[int, dict[int, Expr]] = {}
        self._wishes = Memo(partial(_wishes, system.scope))
        found = system.occurrences
        self.differentiations: list[int] = offsets.differentiations.tolist()
        self.order: list[int] = offsets.order.tolist()
        self.unknown: list[int] = found.variable[offsets.matching].tolist()
        self._rows = inverse(found.variable[offsets.matching])
        self.row_of: list[int] = self._rows.tolist()
        self.is_highest = found.order + offsets.differentiations[found.equation] == offsets.order[found.variable]
        chosen = self._chosen = np.flatnonzero(self.is_highest & offsets.newest & (found.role == Role.SOLVABLE))
        self.entries: list[dict[Expr, int]] = [{} for _ in self.unknown]  # for each row: occurrence -> column
        for place, row, column in zip(
            *(a.tolist() for a in (chosen, found.equation[chosen], found.variable[chosen])), strict=True
        ):
            self.entries[row][system.nodes[place]] = column

    @cached_property
    def blocks(self) -> list[list[int]]:
        return blocks_of(len(self.unknown), *self.needs())

    def needs(self) -> tuple[Integers, Integers]:
        """For each entry its row, and the row that is solved for its column."""
        found = self.system.occurrences
        return found.equation[self._chosen], self._rows[found.variable[self._chosen]]

    @cached_property
    def block_of(self) -> dict[int, int]:
        return {row: number for number, block in enumerate(self.blocks) for row in block}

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
            found = dict(instance.partials(entries)) if instance.form.is_plain else {}
            if len(found) < len(entries):
                found = {}
                for node, column in entries.items():
                    slope = Differentiator(by(node), lowering.types, lowering.functions).of(instance.residual())
                    found[column] = algebra.plus(found[column], slope) if column in found else algebra.add([slope])
            self._partials[row] = found
        return self._partials[row]

    def evaluate(self, rows: Sequence[int], point: Point[int], columns: Set[int] | None = None) -> Rows:
        """With `columns`, only these."""
        equations, wanted = self.system.instances(rows), [self.entries[row] for row in rows]
        if columns is not None:
            wanted = [_only(entries, columns) for entries in wanted]
        together = gradients_at(point, equations, wanted)
        return {row: together[k] or equations[k].gradient_at(point, wanted[k]) for k, row in enumerate(rows)}

    def preference(self, column: int, order: int = 0) -> tuple[float, ...]:
        """The higher, the better a state (Modelica specification 3.6, section 4.9.7.1)."""
        return (1, 0, 0, -order) if order else self.preferences[column]

    @cached_property
    def preferences(self) -> list[tuple[float, ...]]:
        """Of each column itself."""
        system, found = self.system, list[tuple[float, ...]]()
        for variable in system.columns:
            name = variable.name
            rank, fixed, has_start = self._wishes[variable.modifiers]
            if name in system.reinitialized:
                rank = 7
            elif rank in (3, 4) and name not in system.differentiated:
                rank = 2
            found.append((rank, fixed or name in self._initialized, has_start, 0))
        return found

    def _solver(self, with_initial: bool) -> StartSolver:
        """A fixed start value counts, but an initial equation only as the equation that it is."""
        system = self.system
        wishes = np.fromiter(chain.from_iterable(self.preferences), np.int64).reshape(-1, 4)[:, :3]
        for column in map(system.column_of.get, self._initialized):
            if column is not None:
                wishes[column, 1] = self._wishes[system.columns[column].modifiers][1]
        initial = [clause for clause in system.initial if with_initial and isinstance(clause, Equation)]
        return plan_start(system, self._offsets, self._chosen, initial, wishes)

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

    def quantities(self, rows: Sequence[int]) -> list[Quantity]:
        """Those whose values the entries depend on."""
        plain = point_at(self.system.scope, self.system.start_time, _SEEDS[0])
        found: dict[Quantity, None] = {}

        def variable(node: Expr) -> float:
            found[node.name, int(node.value)] = None
            return plain.variable(node)

        point: Point[int] = Point(self.system.scope, variable)
        for row, instance in zip(rows, self.system.instances(rows), strict=True):
            entries = self.entries[row]
            atoms = instance.read_by_gradient(entries)
            if atoms is None:
                instance.gradient_at(point, entries)
            for atom in atoms or ():
                if self.system.lowering.is_leaf(atom):
                    found[atom.name, int(atom.value)] = None
        return list(found)


def _only(entries: dict[Expr, int], columns: Set[int]) -> dict[Expr, int]:
    if all(map(columns.__contains__, entries.values())):
        return entries
    return {node: column for node, column in entries.items() if column in columns}


def _wishes(scope: ModelScope, attributes: Modifiers) -> tuple[int, bool, bool]:
    """The rank of a variable's `stateSelect`, whether it is fixed, and whether it has a start value."""
    variable = Variable("", modifiers=attributes)
    wish = variable.attribute("stateSelect")
    literal = wish and scope.known(wish)
    rank = _SELECTION.get(literal.args[0].name, 4) if literal and literal.op == "enum" else 4
    return rank, is_fixed(scope, variable), variable.attribute("start") is not None


def wished_states(jacobian: Jacobian, offsets: Offsets) -> dict[int, int]:
    """Columns with `prefer` or `always` that nothing differentiates, such as w in `w = der(phi)`, to be states. Each
    has the order that lets it take the place of a state: 1 for a velocity, and 2 for a position.

    They depend on states that are being chosen anyway, and on no delay. Without a choice, the tool can see to them.
    """
    system, found = jacobian.system, jacobian.system.occurrences
    wished = [
        column
        for column, variable in enumerate(system.columns)
        if variable.modifiers and not jacobian.order[column] and jacobian.preference(column)[0] in (5, 6)
    ]
    if not wished or not any(jacobian.differentiations):
        return {}
    assert offsets.newest is not None and offsets.differentiations is not None and offsets.order is not None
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
    if system.unit_of_row[row].kind != "continuous":
        return False
    return not system.lowering.has_delay or all(node.op != "call" for node in walk(jacobian.residual(row)))


def dependent_rows(rows: Rows) -> list[int]:
    """Rows that depend on each other; none if the matrix is regular."""
    if len(rows) == 1:
        return [row for row, entries in rows.items() if not any(entries.values())]
    if len(rows) > _SMALL and _least_pivot(rows) > 1e-9:
        return []
    work = reduce_fully(rows)
    return work.sources(work.rows)


def _least_pivot(rows: Rows) -> float:
    """Of a sparse LU factorization, with each row scaled to 1."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    at_rows = np.repeat(np.arange(len(rows)), list(map(len, rows.values())))
    _, at_columns = np.unique(np.fromiter(chain.from_iterable(rows.values()), np.int64), return_inverse=True)
    data = np.fromiter(chain.from_iterable(map(dict.values, rows.values())), np.float64)
    scales = np.zeros(len(rows))
    np.maximum.at(scales, at_rows, np.abs(data))
    if not scales.all():
        return 0.0
    try:
        factors = splu(csc_array((data / scales[at_rows], (at_rows, at_columns)), shape=(len(rows), len(rows))))
    except (RuntimeError, ValueError):
        return 0.0
    return float(np.abs(factors.U.diagonal()).min())


def _suspects(jacobian: Jacobian, point: Point[int]) -> Iterator[list[int]]:
    """The blocks that are singular at this point, or cannot be evaluated. Small ones are factorized together."""
    system, unknown = jacobian.system, jacobian.unknown
    blocks = [block for block in jacobian.blocks if system.unit_of_row[block[0]].kind == "continuous"]
    for first in range(0, len(blocks), _BATCH):
        batch = blocks[first : first + _BATCH]
        wanted = {}
        for block in batch:
            inside = set(map(unknown.__getitem__, block))
            for row in block:
                wanted[row] = _only(jacobian.entries[row], inside)
        together = dict(zip(wanted, gradients_at(point, system.instances(wanted), list(wanted.values())), strict=True))
        matrices: list[Rows | None] = []
        for block in batch:
            doubts = point.doubts
            matrix = {row: together[row] or system.instance(row).gradient_at(point, wanted[row]) for row in block}
            matrices.append(matrix if point.doubts == doubts else None)
        small = {row: each[row] for each in matrices if each and 1 < len(each) <= _SMALL for row in each}
        cleared = small if len(small) > _SMALL and _least_pivot(small) > 1e-6 else {}
        for block, found in zip(batch, matrices, strict=True):
            if block[0] not in cleared and (found is None or dependent_rows(found)):
                yield block


def check_jacobian(jacobian: Jacobian) -> Iterator[Diagnostic]:
    system = jacobian.system
    start = point_at(system.scope, system.start_time)
    others = [point_at(system.scope, system.start_time, seed) for seed in _SEEDS]
    unchecked: list[int] = []
    doubtful: list[list[int]] = []
    singular: list[list[int]] = []

    def faults(block: list[int], point: Point[int]) -> list[int] | None:
        doubts, inside = point.doubts, {jacobian.unknown[row] for row in block}
        rows = dependent_rows(jacobian.evaluate(block, point, inside))
        return rows if point.doubts == doubts else None

    for block in _suspects(jacobian, start):
        findings: list[list[int] | None] = []
        while len(findings) < len(others) and [] not in findings:
            findings.append(faults(block, others[len(findings)]))
        if [] in findings:
            doubtful.append(block)
        elif None in findings:
            unchecked += block
        elif any(_switches(node, system) for node in walk(*map(jacobian.residual, findings[0] or block))):
            rows = findings[0] or block
            message, _ = cancellation(jacobian, rows, others, " in the mode in which the model starts")
            yield warning(
                "singular_mode", message, position_of(system, rows), "Check that the run does not use this mode."
            )
        else:
            singular.append(findings[0] or block)
    if singular:
        message, remedy = cancellation(jacobian, singular[0], others)
        error = SingularJacobianError("jacobian_singular", message, position_of(system, singular[0]), remedy)
        error.groups = singular
        raise error
    if doubtful:
        solved = jacobian.start_solver.solve(jacobian.quantities([r for b in doubtful for r in b]))
        rows = [row for block in doubtful for row in faults(block, solved) or ()]
        if rows:
            yield warning(
                "singular_at_start",
                f"At the start values, but not near them, these equations do not determine "
                f"{columns_text(system, [jacobian.unknown[row] for row in rows])}:{rows_text(system, rows)}",
                position_of(system, rows),
                "If the run does not start, give other start values.",
            )
    if unchecked:
        message = (
            f"These equations could not be evaluated, so their rank was not checked:{rows_text(system, unchecked)}"
        )
        position = position_of(system, unchecked)
        yield Diagnostic("not_checked", "note", message, str(position) if position else None)


def _switches(node: Expr, system: System) -> bool:
    if node.op == "ref" or node.op == "leaf":
        return node.name in system.lowering.discrete
    if node.op == "if":
        return system.scope.known(node.args[0]) is None
    piecewise = node.op == "call" or (node.op == "builtin" and node.name in _SWITCHES)
    return piecewise and system.scope.known(node) is None
