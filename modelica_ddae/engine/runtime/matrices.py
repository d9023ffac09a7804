"""Jacobians by differences, and the solution of linear systems that may be sparse or singular."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

Vector: TypeAlias = NDArray[np.float64]

_LARGEST_DENSE = 60
_SINGULAR_BY_DIFFERENCES = 1e-7  # the rank tolerance of a matrix that finite differences gave
_SAFE_PIVOT = 1e-6  # of the largest entry: above this, a small system needs no scaling
_LARGEST_SINGULAR = 3000
_SINGULAR = 1e-13  # a pivot or singular value of the scaled matrix, relative to the largest


class Sparsity:
    """Where a matrix has entries. `rows[i]` are the columns of row `i`; a vector of entries is in that order."""

    def __init__(self, rows: Sequence[Sequence[int]], columns: int) -> None:
        self.rows = rows
        self.shape = (len(rows), columns)
        self.row = np.array([i for i, row in enumerate(rows) for _ in row], dtype=np.intp)
        self.column = np.array([column for row in rows for column in row], dtype=np.intp)
        self.is_sparse = columns > _LARGEST_DENSE and self.row.size < 0.3 * len(rows) * columns

    @functools.cached_property
    def _groups(self) -> list[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """Columns that share no row, with their entries (Curtis, Powell and Reid, 1974)."""
        rows_of: list[list[int]] = [[] for _ in range(self.shape[1])]
        for i, row in enumerate(self.rows):
            for column in row:
                rows_of[column].append(i)
        taken = [0] * self.shape[0]  # per row, a bit for each group that has an entry in it
        labels = []
        for rows in rows_of:
            used = 0
            for i in rows:
                used |= taken[i]
            free = ~used & (used + 1)
            for i in rows:
                taken[i] |= free
            labels.append(free.bit_length() - 1)
        label = np.array(labels)
        of_entry = label[self.column]
        return [(np.flatnonzero(label == k), np.flatnonzero(of_entry == k)) for k in range(max(labels) + 1)]

    def differences(self, function: Callable[[Vector], Vector], x: Vector, value: Vector, steps: Vector) -> Vector:
        """The entries of the Jacobian. Where `function` is not finite on one side, the other is tried."""
        entries = np.zeros(self.row.size)
        for columns, places in self._groups:
            for sign in (1.0, -1.0):
                moved = x.copy()
                moved[columns] += sign * steps[columns]
                change = function(moved) - value
                if np.isfinite(change).all():
                    entries[places] = change[self.row[places]] / (moved - x)[self.column[places]]
                    break
        return entries

    def dense(self, entries: Vector) -> Vector:
        matrix = np.zeros(self.shape)
        matrix[self.row, self.column] = entries
        return matrix

    def matrix(self, entries: Vector) -> Any:
        return csc_array((entries, (self.row, self.column)), self.shape) if self.is_sparse else self.dense(entries)

    def row_sums(self, entries: Vector) -> Vector:
        return np.bincount(self.row, entries, self.shape[0]).astype(np.float64)


def solve_small(matrix: Any, right: Any, largest: float) -> list[float] | None:
    """For a few unknowns, where the cost is that of calling NumPy. None unless the pivots are plainly safe."""
    lu, _, solution, _ = lapack.dgesv(matrix, right)
    values: list[float] = solution.tolist()
    return values if min(map(abs, lu.diagonal().tolist())) > _SAFE_PIVOT * largest else None


class Factors:
    """Solves with one matrix. If that is singular or not square, it gives a least-squares solution: of those, the one
    that is least when multiplied by `weights`. Each unknown is measured in its `nominal` value.
    """

    def __init__(
        self, pattern: Sparsity, entries: Vector, nominal: Vector, weights: Vector, doubtful: bool = False
    ) -> None:
        self._nominal, entries = nominal, entries * nominal[pattern.column]
        sums = pattern.row_sums(np.abs(entries))
        sums[sums == 0] = 1.0
        self._row_scale = 1 / sums
        scaled = entries * self._row_scale[pattern.row]
        self._solve = None if pattern.shape[0] != pattern.shape[1] else _factorize(pattern, scaled)
        self.is_regular = self._solve is not None
        if self._solve is None:
            self._solve = _least_squares(pattern, scaled, weights, _SINGULAR_BY_DIFFERENCES if doubtful else _SINGULAR)

    def solve(self, right: Vector) -> Vector:
        assert self._solve is not None
        return self._solve(right * self._row_scale) * self._nominal


def _factorize(pattern: Sparsity, entries: Vector) -> Callable[[Vector], Vector] | None:
    """None if a pivot is lost in the rounding of its column."""
    sizes = np.bincount(pattern.column, np.abs(entries), pattern.shape[1])
    if pattern.is_sparse:
        try:
            factors = splu(pattern.matrix(entries))
        except RuntimeError:
            return None
        return factors.solve if (np.abs(factors.U.diagonal())[factors.perm_c] > _SINGULAR * sizes).all() else None
    lu, pivots, _ = lapack.dgetrf(pattern.dense(entries))
    if not (np.abs(lu.diagonal()) > _SINGULAR * sizes).all():
        return None
    return lambda right: lapack.dgetrs(lu, pivots, right)[0]


def _least_squares(pattern: Sparsity, entries: Vector, weights: Vector, cutoff: float) -> Callable[[Vector], Vector]:
    if max(pattern.shape) > _LARGEST_SINGULAR or not np.isfinite(entries).all():
        return lambda _: np.zeros(pattern.shape[1])
    matrix = pattern.dense(entries)
    sizes = np.abs(matrix).sum(axis=0)
    sizes[sizes == 0] = 1.0
    left, values, right = np.linalg.svd(matrix / sizes)
    rank = int((values > cutoff * values[0]).sum())
    inverse = (right[:rank].T / values[:rank]) @ left[:, :rank].T / sizes[:, None]
    free = right[rank:].T / sizes[:, None]
    if free.size:
        inverse -= free @ np.linalg.lstsq(weights[:, None] * free, weights[:, None] * inverse, rcond=None)[0]
    return lambda vector: inverse @ vector
