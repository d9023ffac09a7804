"""Structure can mislead, so the rank of each block of the system Jacobian is checked with numbers.

A block is evaluated at the start values and, if it is singular there, at three seeded points nearby. It counts as
singular if rounding its entries could change a solution by its own size. That takes one LU factorization, and does not
depend on units: a resistor grid of 10,000 nodes is singular with no ground, and regular with one through 1e-10.

A block that is singular only at the start, or that switches or calls a function, gets a warning. That needs values
which are known: the equations before the block hold there, and no state is at a start value that other initial
conditions may overrule. A `semiLinear` with no flow gets none, as tools have a rule for it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import Diagnostic, RefusalError, warning
from ...messages.phrases import in_words
from ...model.builtins import KINKED, STEPWISE, WITH_EVENTS
from ...model.expression import Expr, is_builtin, walk
from ...model.flat import Equation
from ...structure.graphs import Integers
from ...symbolic.calculus.evaluate import Point
from ..dae.messages import columns_text, position_of, rows_text
from ..dae.names import derivative_name
from ..dae.system import System
from .dependence import is_singular, null_vectors
from .jacobian import Jacobian
from .jacobian_values import SparseEntries, partials_at
from .operating_point import fixed_variables, point_at

_SEEDS = ("first", "second", "third")
_PIECEWISE = STEPWISE | KINKED | WITH_EVENTS
_SMALL = 50  # rows
_BATCH = 500  # small blocks, which are factorized together
_CLEAR_PIVOT = 1e-6  # a scaled pivot above this clears a whole batch, so the margin is wide

NullVector = dict[int, float]  # the weight of each row in a sum whose unknowns cancel


class Ranks(NamedTuple):
    """`singular` and `singular_in_mode` have the null vectors of each such block, at a point near the start.

    With `has_zero_at_start`, another block is singular at the start, as far as its values could be found.
    """

    diagnostics: tuple[Diagnostic, ...] = ()
    singular: tuple[list[NullVector], ...] = ()
    singular_in_mode: tuple[list[NullVector], ...] = ()
    has_zero_at_start: bool = False
    unchecked: tuple[int, ...] = ()  # the rows that could not be evaluated


def check_jacobian(jacobian: Jacobian) -> Ranks:
    """The first block that is singular is refused."""
    system = jacobian.system
    others = [point_at(system.scope, system.start_time, seed) for seed in _SEEDS]
    unchecked: list[int] = []
    doubtful: list[list[int]] = []
    singular: list[list[NullVector]] = []
    in_mode: list[list[NullVector]] = []
    for block, at_start in _suspects(jacobian, point_at(system.scope, system.start_time)):
        matrices: list[SparseEntries | None] = []
        for point in others:
            is_constant = matrices and matrices[0] and at_start and np.array_equal(matrices[0].values, at_start.values)
            matrices.append(matrix := matrices[0] if is_constant else _matrix(jacobian, block, point))
            if matrix and not is_constant and not is_singular(block, matrix):
                doubtful.append(block)
                break
        else:
            if matrices[0] is None or not all(matrices):
                unchecked += block
                continue
            vectors = null_vectors(block, matrices[0])
            switching = [each for each in vectors if _switches(jacobian, list(each))]
            lasting = [each for each in vectors if each not in switching]
            singular += [lasting] if lasting else []
            in_mode += [switching] if switching else []
    if singular:
        message, remedy = _dependence(jacobian, sorted(singular[0][0]))
        refusal = RefusalError("jacobian_singular", message, position_of(system, singular[0][0]), remedy)
        return Ranks((refusal.diagnostic,), tuple(singular), tuple(in_mode))
    switching_blocks = [jacobian.blocks[jacobian.block_of[next(iter(vectors[0]))]] for vectors in in_mode]
    notes = [_in_mode(jacobian, rows) for block in switching_blocks if (rows := _Start(jacobian, [block]).sure_rows())]
    start = _Start(jacobian, doubtful)
    notes += [_at_start(jacobian, rows)] if (rows := start.sure_rows()) else []
    return Ranks((*notes, *_not_checked(system, unchecked)), (), tuple(in_mode), bool(start.vectors), (*unchecked,))


def _matrix(jacobian: Jacobian, block: list[int], point: Point[int]) -> SparseEntries | None:
    """The block's values, or None if it cannot be evaluated."""
    wanted = jacobian.occurrences_in(block, {jacobian.unknown[row] for row in block})
    partials, in_doubt = partials_at(jacobian.system, wanted, point)
    return None if in_doubt else partials


class _Start:
    """The null vectors of some blocks where the equations hold at the start. Start values alone say little."""

    def __init__(self, jacobian: Jacobian, blocks: list[list[int]]) -> None:
        self.jacobian, self.blocks = jacobian, blocks
        self.wanted = jacobian.quantities([row for block in blocks for row in block]) if blocks else []
        self.vectors = self._null_vectors(jacobian.start_solver.solve(self.wanted)) if blocks else []

    def _null_vectors(self, point: Point[int]) -> list[NullVector]:
        matrices = [(block, matrix) for block in self.blocks if (matrix := _matrix(self.jacobian, block, point))]
        return [vector for each in matrices for vector in null_vectors(*each)]

    def sure_rows(self) -> list[int]:
        """The rows that depend on each other by values that are known, and not by a guess or a failed iteration."""
        if not self.vectors:
            return []
        jacobian, solver = self.jacobian, self.jacobian.start_solver
        point = solver.solve(self.wanted, guesses=self._guesses())
        sure = [
            vector
            for vector in self._null_vectors(point)
            if solver.satisfies(point, jacobian.quantities(list(vector))) and not self._is_at_rest(vector, point)
        ]
        return sorted({row for vector in sure for row in vector})

    def _guesses(self) -> Point[int]:
        """The start values, but others for the states that initial conditions on other variables may determine."""
        system, solved_by = self.jacobian.system, self.jacobian.start_solver.solved_by
        fixed = {variable.name for variable in fixed_variables(system.scope, system.columns)}
        has_others = any(isinstance(clause, Equation) for clause in system.initial)
        has_others = has_others or any((name, 0) in solved_by for name in fixed)
        start, near = (point_at(system.scope, system.start_time, seed, at_start=True) for seed in ("", "first"))

        def variable(node: Expr) -> float:
            is_open = has_others and node.name not in fixed and (node.name, int(node.value)) not in solved_by
            return (near if is_open else start).variable(node)

        return Point(system.scope, variable)

    def _is_at_rest(self, vector: NullVector, point: Point[int]) -> bool:
        """Tools have a rule for `semiLinear` with no flow (Modelica specification 3.6, section 3.7.4.5)."""
        nodes = walk(*map(self.jacobian.residual, vector))
        return any(is_builtin(node, "semiLinear") and not point.value(node.args[0]) for node in nodes)


def _in_mode(jacobian: Jacobian, rows: list[int]) -> Diagnostic:
    message, _ = _dependence(jacobian, rows, " in the mode in which the model starts")
    remedy = "Give the variables an equation in this mode too, or give start values that choose another mode."
    return warning("singular_mode", message, position_of(jacobian.system, rows), remedy)


def _at_start(jacobian: Jacobian, rows: list[int]) -> Diagnostic:
    system = jacobian.system
    unknowns = columns_text(system, [jacobian.unknown[row] for row in rows])
    message = f"At the start values, but not near them, these equations do not determine {unknowns}:"
    position, remedy = position_of(system, rows), "If the run does not start, give other start values."
    return warning("singular_at_start", message + rows_text(system, rows), position, remedy)


def _not_checked(system: System, rows: list[int]) -> Iterator[Diagnostic]:
    if rows:
        message = f"These equations could not be evaluated, so their rank was not checked:{rows_text(system, rows)}"
        position = position_of(system, rows)
        yield Diagnostic("not_checked", "note", message, str(position) if position else None)


def _dependence(jacobian: Jacobian, rows: list[int], when: str = "") -> tuple[str, str]:
    """The message and the remedy for rows of one block that depend on each other."""
    system = jacobian.system
    inside = {jacobian.unknown[row] for row in jacobian.blocks[jacobian.block_of[rows[0]]]}
    least = min(jacobian.differentiations[row] for row in rows)
    columns = np.unique(system.occurrences.variable[jacobian.occurrences_in(rows, inside)]).tolist()
    unknowns = in_words(derivative_name(system.columns[c].name, max(jacobian.order[c] - least, 0)) for c in columns)
    if len(rows) == 1:
        message = f"This equation does not determine {unknowns}{when}, as the factor in front is 0:"
        return message + rows_text(system, rows), "Look for a parameter that is 0, or for terms that cancel."
    message = f"These equations depend on each other{when}, so they do not determine {unknowns}:"
    return message + rows_text(system, rows), "Replace one of them by an independent equation."


def _switches(jacobian: Jacobian, rows: list[int]) -> bool:
    system = jacobian.system
    atoms = [atom for each in system.instances(rows) if not each.template.is_plain for atom in each.atoms]
    return any(is_piecewise(node, system) for node in walk(*atoms))


def is_piecewise(node: Expr, system: System) -> bool:
    """Whether the node may switch to another formula during the run."""
    if node.op == "ref" or node.op == "leaf":
        return node.name in system.lowering.discrete
    if node.op == "if":
        return system.scope.known(node.args[0]) is None
    piecewise = node.op == "call" or (node.op == "builtin" and node.name in _PIECEWISE)
    return piecewise and system.scope.known(node) is None


def _suspects(jacobian: Jacobian, point: Point[int]) -> Iterator[tuple[list[int], SparseEntries | None]]:
    """Yields the blocks of continuous rows that are singular at this point, with their values if they have any."""
    blocks, block_of, is_continuous = jacobian.blocks, jacobian.block_of, jacobian.system.is_continuous
    reader, needed = jacobian.needs()
    inside = (block_of[reader] == block_of[needed]) & is_continuous[reader]
    partials, doubtful = partials_at(jacobian.system, jacobian.occurrences[inside], point)
    partials = partials.taken(np.argsort(block_of[partials.rows], kind="stable"))
    owners = block_of[partials.rows]
    in_doubt = set(block_of[doubtful].tolist())
    is_cleared = _surely_regular(partials, owners, np.bincount(block_of))
    is_cleared[list(in_doubt)] = False
    is_cleared[block_of[~is_continuous]] = True
    first = np.searchsorted(owners, np.arange(len(blocks) + 1))
    for number in np.flatnonzero(~is_cleared).tolist():
        values = None if number in in_doubt else partials.taken(slice(*first[number : number + 2]))
        if values is None or is_singular(blocks[number], values):
            yield blocks[number], values


def _surely_regular(partials: SparseEntries, owners: Integers, sizes: Integers) -> NDArray[np.bool_]:
    """Tells which blocks pass a quick test, which small ones take together. `owners` has each entry's block."""
    is_regular = np.zeros(sizes.size, dtype=bool)
    is_regular[owners[(sizes[owners] == 1) & (partials.values != 0)]] = True
    is_small = (sizes > 1) & (sizes <= _SMALL)
    small, places = np.flatnonzero(is_small), np.flatnonzero(is_small[owners])
    pieces = np.split(places, np.searchsorted(owners[places], small[_BATCH::_BATCH]))
    for batch, piece in zip(np.split(small, range(_BATCH, small.size, _BATCH)), pieces, strict=True):
        size = int(sizes[batch].sum())
        is_regular[batch] = size > _SMALL and _least_pivot(size, partials.taken(piece)) > _CLEAR_PIVOT
    return is_regular


def _least_pivot(size: int, partials: SparseEntries) -> float:
    """Returns the least pivot in a sparse LU factorization of `size` rows, each scaled to 1."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    rows, columns = (np.unique(indices, return_inverse=True)[1] for indices in (partials.rows, partials.columns))
    scales = np.zeros(size)
    np.maximum.at(scales, rows, np.abs(partials.values))
    if not scales.all():
        return 0.0
    try:
        factors = splu(csc_array((partials.values / scales[rows], (rows, columns)), shape=(size, size)))
    except (RuntimeError, ValueError):
        return 0.0
    return float(np.abs(factors.U.diagonal()).min())
