"""Whether the rows of a square matrix depend on each other, and by which weights.

The size of a pivot cannot tell: rounding survives as one, and a regular matrix in unlike units has tiny ones. So this
asks whether the entries determine a solution. With `A*v = c` and `A'*u = b` for arbitrary `b` and `c`, the number
`u'*A*v` is a sum with a term for each entry, and moves with that term. If rounding the entries could move it by its own
size, the matrix is singular. That does not depend on how rows and columns are scaled.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...spectral.matrix import ROUNDING, arbitrary_vectors
from ...structure.matching import match_edges
from .elimination import vanishing_combinations
from .jacobian_values import Floats, SparseEntries

_DENSE = 50  # rows
_ITERATED = 1000  # rows, above which an iteration is tried before a factorization
_ITERATIONS, _REACHED = 60, 1e-11
_NOISE_OF_ONE = 1000  # roundings that one entry may be off, as a long expression gives it
_NOISE_OF_EACH = 50  # roundings that all entries may be off, with unrelated signs
_MOST_FILL = 20_000  # entries that the factors may gain before elimination in Python is too slow
_NEGLIGIBLE = 1e-9  # of the largest weight, where all rows have the same size


class _Solved(NamedTuple):
    """`weights` are nearly a null vector if the matrix is singular, or None if it has an exact pivot of 0."""

    is_singular: bool
    weights: Floats | None = None
    fill: int = 0


def is_singular(rows: list[int], entries: SparseEntries) -> bool:
    """The entries lie in these rows, and in no more columns than that."""
    return not entries.values.any() if len(rows) == 1 else _solved(rows, entries).is_singular


def null_vectors(rows: list[int], entries: SparseEntries) -> list[dict[int, float]]:
    """The weights of sums of rows that vanish, the shortest sum first. There is at least one if it is singular."""
    if np.unique(entries.columns).size > len(rows):
        return sorted(vanishing_combinations(entries.by_row(rows)).values(), key=len)
    solved = _solved(rows, entries)
    if not solved.is_singular:
        return []
    found = list(vanishing_combinations(entries.by_row(rows)).values()) if solved.fill <= _MOST_FILL else []
    if found or solved.weights is None:
        return sorted(found, key=len) or [dict.fromkeys(rows, 1.0)]
    return [{row: weight for row, weight in zip(sorted(rows), solved.weights.tolist(), strict=True) if weight}]


def _solved(block: list[int], entries: SparseEntries) -> _Solved:
    size, entries = len(block), entries.taken(np.flatnonzero(entries.values))
    (rows_met, rows), (columns_met, columns) = (np.unique(each, return_inverse=True) for each in entries[:2])
    if min(rows_met.size, columns_met.size) < size:
        return _Solved(True)
    row_scales, column_scales = np.zeros(size), np.zeros(size)
    np.maximum.at(row_scales, rows, np.abs(entries.values))
    values = entries.values / row_scales[rows]
    np.maximum.at(column_scales, columns, np.abs(values))
    scaled = SparseEntries(rows, columns, values / column_scales[columns])
    try:
        left, right, fill = _solutions(size, scaled)
    except (RuntimeError, np.linalg.LinAlgError):
        return _Solved(True)
    if not (np.isfinite(left).all() and np.isfinite(right).all()):
        return _Solved(True)
    left, right = left / np.abs(left).max(), right / np.abs(right).max()
    terms = left[rows] * scaled.values * right[columns]
    sizes = np.abs(terms)
    noise = ROUNDING * (_NOISE_OF_ONE * sizes.max() + _NOISE_OF_EACH * np.linalg.norm(sizes) + sizes.sum())
    weights = np.where(np.abs(left) > _NEGLIGIBLE, left / row_scales, 0.0)
    return _Solved(abs(math.fsum(terms.tolist())) <= noise, weights, fill)


def _solutions(size: int, entries: SparseEntries) -> tuple[Floats, Floats, int]:
    """Solves with the transposed matrix and with the matrix, by LU factorization. Also returns its fill-in."""
    one, other = arbitrary_vectors(2, size)
    if size <= _DENSE:
        matrix = np.zeros((size, size))
        matrix[entries.rows, entries.columns] = entries.values
        return np.linalg.solve(matrix.T, one), np.linalg.solve(matrix, other), 0
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    if size > _ITERATED and (solutions := _iterated(size, entries, one, other)):
        return *solutions, 0
    if (match_edges(size, size, entries.rows, entries.columns) < 0).any():
        raise np.linalg.LinAlgError  # SuperLU needs a perfect matching
    factors: Any = splu(csc_array((entries.values, (entries.rows, entries.columns)), shape=(size, size)))
    return factors.solve(one, trans="T"), factors.solve(other), factors.nnz - entries.values.size  # stubs lack `trans`


def _iterated(size: int, entries: SparseEntries, one: Floats, other: Floats) -> tuple[Floats, Floats] | None:
    """The same solutions by BiCGSTAB, if it converges soon, as it does where each row has a large entry of its own.

    The factors of a block with far couplings are nearly full. A singular matrix cannot reach an arbitrary vector.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import bicgstab

    ascending, largest = np.argsort(np.abs(entries.values)), np.zeros(size, dtype=np.intp)
    largest[entries.rows[ascending]] = ascending
    own, pivots = entries.columns[largest], entries.values[largest]
    if np.unique(own).size < size:
        return None
    matrix = csr_array((entries.values / pivots[entries.rows], (entries.rows, entries.columns)), shape=(size, size))
    found = []
    for each, side in ((matrix[:, own].T, one[own]), (matrix[:, own], other / pivots)):
        found.append(bicgstab(each, side, atol=0.0, maxiter=_ITERATIONS, rtol=_REACHED / 100)[0])
        if not np.linalg.norm(each @ found[-1] - side) <= _REACHED * np.linalg.norm(side):
            return None
    return found[0] / pivots, found[1][np.argsort(own)]
