"""The values of equations' partial derivatives by some of their occurrences, as a sparse matrix."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.expression import Expr
from ...structure.graphs import Integers
from ...symbolic.calculus.evaluate import Point
from ..dae.system import System
from ..dae.templates import Template, filling_of

Floats = NDArray[np.float64]
SparseRows = dict[int, dict[int, float]]
_FEWEST_TOGETHER = 4  # rows of one template, from which on they are evaluated as arrays
_MOST_PLACEHOLDERS = 62  # which are the bits of one number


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


def partials_at(
    system: System, wanted: Integers, point: Point[int], column_at: Integers | None = None
) -> tuple[SparseEntries, list[int]]:
    """Evaluates the partial derivatives by the ascending `wanted` occurrences, and lists the rows left in doubt.

    Those in one column are added up. `column_at` has the column of each occurrence, by default that of its variable.
    """
    occurrences = system.occurrences
    column_at = occurrences.variable if column_at is None else column_at
    pieces = list(_by_template(system, wanted, point, column_at))
    if pieces:
        wanted = wanted[~np.isin(occurrences.equation[wanted], np.concatenate([piece.rows for piece in pieces]))]
    entries: defaultdict[int, dict[Expr, int]] = defaultdict(dict)
    triples = np.array([wanted, occurrences.equation[wanted], column_at[wanted]]).tolist()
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
    rest = SparseEntries(np.array(rows, np.int64), np.array(columns, np.int64), np.array(values, np.float64))
    return SparseEntries(*map(np.concatenate, zip(*pieces, rest, strict=True))), in_doubt


def _by_template(system: System, wanted: Integers, point: Point[int], column_at: Integers) -> Iterator[SparseEntries]:
    """Evaluates the rows that share a template and the wanted placeholders. It leaves out whatever is in doubt."""
    wanted = wanted[system.placeholders[wanted] >= 0]
    if wanted.size < _FEWEST_TOGETHER:
        return
    rows, first = np.unique(system.occurrences.equation[wanted], return_index=True)
    masks = np.bitwise_or.reduceat(1 << np.minimum(system.placeholders[wanted], _MOST_PLACEHOLDERS), first)
    equations = system.instances(rows.tolist())
    groups: defaultdict[tuple[Template, int], list[int]] = defaultdict(list)
    for place, key in enumerate(zip([equation.template for equation in equations], masks.tolist(), strict=True)):
        groups[key].append(place)
    for (template, mask), places in groups.items():
        if len(places) < _FEWEST_TOGETHER or mask >> _MOST_PLACEHOLDERS:
            continue
        columns = column_at[wanted[first[places][:, None] + np.arange(mask.bit_count())]]
        are_distinct = np.diff(np.sort(columns)).all(axis=1)  # else terms may cancel, which `Point` tells from rounding
        places = np.compress(are_distinct, places).tolist()
        filling = filling_of(map(equations.__getitem__, places))
        gradient = template.gradient[tuple([bool(mask >> k & 1) for k in range(len(filling))])] if places else None
        if gradient and (values := gradient.evaluate_all([*map(point.numbers, gradient.needed(filling))], len(places))):
            own_rows = np.repeat(rows[places], len(values))
            yield SparseEntries(own_rows, columns[are_distinct].ravel(), np.ravel(values, "F"))
