"""The values of equations' partial derivatives by some of their occurrences, as a sparse matrix."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.expression import Expr
from ...structure.graphs import Integers
from ...symbolic.calculus.evaluate import Point
from ..dae.system import System

Floats = NDArray[np.float64]
SparseRows = dict[int, dict[int, float]]


class SparseEntries(NamedTuple):
    """A sparse matrix, with an element in each array for each entry."""

    rows: Integers
    columns: Integers
    values: Floats

    def taken(self, places: Integers | slice) -> SparseEntries:
        return SparseEntries(self.rows[places], self.columns[places], self.values[places])

    def by_row(self, rows: Iterable[int]) -> SparseRows:
        matrix: SparseRows = {row: {} for row in rows}
        for row, column, value in zip(self.rows.tolist(), self.columns.tolist(), self.values.tolist(), strict=True):
            matrix[row][column] = value
        return matrix


def partials_at(system: System, wanted: Integers, point: Point[int]) -> tuple[SparseEntries, list[int]]:
    """Evaluates the partial derivatives by the ascending `wanted` occurrences, and lists the rows left in doubt."""
    occurrences = system.occurrences
    entries: defaultdict[int, dict[Expr, int]] = defaultdict(dict)
    triples = np.array([wanted, occurrences.equation[wanted], occurrences.variable[wanted]]).tolist()
    for place, row, column in zip(*triples, strict=True):
        entries[row][system.nodes[place]] = column
    rows, columns, values, in_doubt = list[int](), list[int](), list[float](), list[int]()
    for row, column_of in entries.items():
        doubts = point.doubts
        gradient = system.instance(row).gradient_at(point, column_of)
        rows += [row] * len(gradient)
        columns += gradient
        values += gradient.values()
        in_doubt += [row] * (point.doubts > doubts)
    return SparseEntries(np.array(rows, np.int64), np.array(columns, np.int64), np.array(values, np.float64)), in_doubt
