"""The characteristic matrix of a linear delay system, its irreducible blocks, and their causal form."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..structure import Occurrences, find_offsets
from ..structure.graphs import Integers, inverse, strong_components
from ..structure.matching import match_edges
from ..structure.offsets import solved

Floats = NDArray[np.float64]
Complexes = NDArray[np.complexfloating[Any, Any]]
Mask = NDArray[np.bool_]
ROUNDING = 2.0**-53
_SAME_LAG = 1e-11  # of the longer one; a lag that is a difference of others carries their rounding


def arbitrary_vectors(count: int, size: int) -> Floats:
    """Numbers between 0.5 and 1.5 that have no pattern, and are the same in every run."""
    return 1 + np.sin(np.arange(1.0, count * size + 1).reshape(count, size) ** 2) / 2


class IrregularError(Exception):
    """The structure of a matrix does not give its determinant's degree. The `status` is as in an analysis."""

    def __init__(self, status: str) -> None:
        super().__init__(status)
        self.status = status


class CharacteristicMatrix(NamedTuple):
    """A square matrix M(s), in which each entry adds `value * s**order * exp(-s*lag)` at its row and column.

    Entries with one label have the same delay whatever the parameters are. Others may have equal lags by chance.
    """

    size: int
    rows: Integers
    columns: Integers
    orders: Integers
    lags: Floats
    values: Floats
    labels: Integers

    @classmethod
    def of(cls, size: int, entries: Iterable[tuple[int, int, int, float, float, int]]) -> CharacteristicMatrix:
        """Builds it from the row, column, order, lag, value and label of each entry. Zeros are left out."""
        table = np.array([entry for entry in entries if entry[4]], dtype=float).reshape(-1, 6).T
        rows, columns, orders, labels = table[[0, 1, 2, 5]].astype(np.int64)
        return cls(size, rows, columns, orders, table[3], table[4], labels)

    def taken(self, places: Integers | Mask) -> CharacteristicMatrix:
        """The matrix that has only these of the entries."""
        rows, columns, orders, lags, values, labels = self[1:]
        return CharacteristicMatrix(
            self.size, rows[places], columns[places], orders[places], lags[places], values[places], labels[places]
        )

    def joined(self, other: CharacteristicMatrix) -> CharacteristicMatrix:
        """The sum of two matrices, in the size of the larger."""
        arrays: list[Any] = list(map(np.concatenate, zip(self[1:], other[1:], strict=True)))
        return CharacteristicMatrix(max(self.size, other.size), *arrays)

    def entries(self) -> Iterator[tuple[int, int, int, float, float]]:
        """The row, column, order, lag and value of each entry."""
        return zip(*(each.tolist() for each in self[1:6]), strict=True)

    def as_block(self) -> DiagonalBlock:
        """The matrix on only the rows and columns that have an entry."""
        (rows, at_rows), (columns, at_columns) = (np.unique(each, return_inverse=True) for each in self[1:3])
        return DiagonalBlock(self._replace(size=rows.size, rows=at_rows, columns=at_columns), rows, columns)

    def key(self) -> bytes:
        """Equal for equal matrices, so that a block that repeats is worked on once."""
        return b"".join(array.tobytes() for array in self[1:])

    def owners(self) -> Integers:
        """For each column, its row in a perfect matching."""
        edges = match_edges(self.size, self.size, self.rows, self.columns)
        if (edges < 0).any():
            raise IrregularError("singular")
        return inverse(self.columns[edges])


class DiagonalBlock(NamedTuple):
    """An irreducible block on the diagonal, with the numbers that its rows and columns have in the whole matrix."""

    matrix: CharacteristicMatrix
    rows: Integers
    columns: Integers


def dynamic_blocks(matrix: CharacteristicMatrix) -> Iterator[DiagonalBlock]:
    """Yields the irreducible blocks that may have roots. The roots of the matrix are those of all its blocks."""
    owners = matrix.owners()
    block_of = strong_components(matrix.size, matrix.rows, owners[matrix.columns])
    inside = matrix.taken(block_of[matrix.rows] == block_of[owners[matrix.columns]])
    inside = inside.taken(np.argsort(block_of[inside.rows], kind="stable"))
    blocks = block_of[inside.rows]
    first = np.searchsorted(blocks, np.arange(block_of.max(initial=-1) + 2))
    is_dynamic = (inside.orders > 0) | (inside.lags != inside.lags[first[blocks]])
    for number in np.unique(blocks[is_dynamic]).tolist():
        yield inside.taken(np.arange(first[number], first[number + 1])).as_block()


class CausalForm(NamedTuple):
    """A matrix with its rows and columns shifted, so that the entries with no lag determine every column.

    The offsets are those of `find_offsets`. `matching` has the entry that each row is solved for.
    """

    matrix: CharacteristicMatrix
    leads: Floats
    differentiations: Integers
    orders: Integers
    matching: Integers

    @property
    def freedom(self) -> int:
        """The degree of the determinant in s."""
        return int(self.orders.sum() - self.differentiations.sum())

    @property
    def deficits(self) -> Integers:
        """For each entry, how far its order stays below the highest that its place allows."""
        matrix = self.matrix
        return self.orders[matrix.columns] - self.differentiations[matrix.rows] - matrix.orders

    @property
    def longest_lag(self) -> float:
        return float(self.matrix.lags.max(initial=0.0))

    def without_delays(self) -> CausalForm:
        """The form without the entries that have a lag."""
        is_newest = self.matrix.lags == 0
        return self._replace(matrix=self.matrix.taken(is_newest), matching=np.cumsum(is_newest)[self.matching] - 1)

    def difference_part(self) -> CharacteristicMatrix:
        """The factor of the highest power of s in the determinant. Without its delays it is the system Jacobian."""
        leading = self.matrix.taken(self.deficits == 0)
        return leading._replace(orders=np.zeros_like(leading.orders))


def causal_form(matrix: CharacteristicMatrix) -> CausalForm:
    size, rows, columns, orders, lags, _, _ = matrix
    offsets = find_offsets(Occurrences(size, size, rows, columns, orders, lags, np.zeros(rows.size, np.int8)))
    if offsets.status != "ok":
        raise IrregularError(offsets.status)
    shifts, leads, _, newest, differentiations, highest, matching = solved(offsets)
    shifted = np.where(newest, 0.0, lags - shifts[rows] + leads[columns])
    return CausalForm(matrix._replace(lags=_merged(shifted)), leads, differentiations, highest, matching)


def _merged(lags: Floats) -> Floats:
    """Makes equal the lags that differ only by rounding."""
    distinct, places = np.unique(lags, return_inverse=True)
    is_new = np.diff(distinct, prepend=-1.0) > _SAME_LAG * distinct
    return np.asarray(distinct[is_new][np.cumsum(is_new) - 1][places])
