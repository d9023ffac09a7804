"""Structure can mislead, so the rank of each block of the system Jacobian is checked with numbers."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import Diagnostic, RefusalError, warning
from ...model.builtins import KINKED, STEPWISE
from ...model.expression import Expr, walk
from ...structure.graphs import Integers
from ...symbolic.calculus.evaluate import Point
from ..dae.messages import columns_text, position_of, rows_text
from ..dae.system import System
from .cancellation import cancellation
from .elimination import reduce_fully
from .jacobian import Jacobian
from .jacobian_values import SparseEntries, partials_at
from .operating_point import point_at

_SEEDS = ("first", "second", "third")
_SMALL = 50  # rows
_BATCH = 500  # small blocks, which are factorized together
_CLEAR_PIVOT = 1e-6  # a scaled pivot above this clears a whole batch, so the margin is wide
_LEAST_PIVOT = 1e-9  # a scaled pivot below this may be rounding, so elimination decides


def check_jacobian(jacobian: Jacobian) -> tuple[list[Diagnostic], tuple[list[int], ...]]:
    """Returns the diagnostics, and the groups of rows that depend on each other. The first group is refused."""
    notes: list[Diagnostic] = []
    system = jacobian.system
    start = point_at(system.scope, system.start_time)
    others = [point_at(system.scope, system.start_time, seed) for seed in _SEEDS]
    unchecked: list[int] = []
    doubtful: list[list[int]] = []
    singular: list[list[int]] = []

    def faults(block: list[int], point: Point[int]) -> list[int] | None:
        wanted = jacobian.occurrences_in(block, {jacobian.unknown[row] for row in block})
        partials, in_doubt = partials_at(system, wanted, point)
        return None if in_doubt else _dependent_rows(block, partials)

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
            remedy = "Check that the run does not use this mode."
            notes.append(warning("singular_mode", message, position_of(system, rows), remedy))
        else:
            singular.append(findings[0] or block)
    if singular:
        message, remedy = cancellation(jacobian, singular[0], others)
        refusal = RefusalError("jacobian_singular", message, position_of(system, singular[0]), remedy)
        return [*notes, refusal.diagnostic], tuple(singular)
    if doubtful:
        solved = jacobian.start_solver.solve(jacobian.quantities([r for b in doubtful for r in b]))
        rows = [row for block in doubtful for row in faults(block, solved) or ()]
        if rows:
            unknowns = columns_text(system, [jacobian.unknown[row] for row in rows])
            message = f"At the start values, but not near them, these equations do not determine {unknowns}:"
            position, remedy = position_of(system, rows), "If the run does not start, give other start values."
            notes.append(warning("singular_at_start", message + rows_text(system, rows), position, remedy))
    if unchecked:
        message = (
            f"These equations could not be evaluated, so their rank was not checked:{rows_text(system, unchecked)}"
        )
        position = position_of(system, unchecked)
        notes.append(Diagnostic("not_checked", "note", message, str(position) if position else None))
    return notes, ()


def _switches(node: Expr, system: System) -> bool:
    if node.op == "ref" or node.op == "leaf":
        return node.name in system.lowering.discrete
    if node.op == "if":
        return system.scope.known(node.args[0]) is None
    piecewise = node.op == "call" or (node.op == "builtin" and (node.name in STEPWISE or node.name in KINKED))
    return piecewise and system.scope.known(node) is None


def _suspects(jacobian: Jacobian, point: Point[int]) -> Iterator[list[int]]:
    """Yields the blocks of continuous rows that are singular at this point, or cannot be evaluated."""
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
        if number in in_doubt or _dependent_rows(blocks[number], partials.taken(slice(*first[number : number + 2]))):
            yield blocks[number]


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


def _dependent_rows(block: list[int], partials: SparseEntries) -> list[int]:
    """Returns the rows of a block that depend on each other, or none if it is regular."""
    if len(block) == 1:
        return [] if partials.values.any() else block
    if len(block) > _SMALL and _least_pivot(len(block), partials) > _LEAST_PIVOT:
        return []
    work = reduce_fully(partials.by_row(block))
    return work.sources(work.rows)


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
