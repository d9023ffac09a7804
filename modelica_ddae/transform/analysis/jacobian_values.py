"""The slopes of equations by some of their occurrences, as arrays. Like equations are evaluated together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.expression import Expr
from ...model.patterns import Pattern
from ...structure.graphs import Integers
from ...symbolic.calculus.evaluate import Point
from ..dae.system import System
from ..dae.templates import Form, filling_of

Floats = NDArray[np.float64]
Rows = dict[int, dict[int, float]]
_UNSHARED = 3  # so few like rows go their own way
_MOST_HOLES = 62  # which are the bits of one number


class Slopes(NamedTuple):
    """A sparse matrix, with an element in each array for each entry."""

    rows: Integers
    columns: Integers
    values: Floats

    def taken(self, places: Integers | slice) -> Slopes:
        return Slopes(self.rows[places], self.columns[places], self.values[places])

    def by_row(self, rows: Iterable[int]) -> Rows:
        found: Rows = {row: {} for row in rows}
        for row, column, value in zip(self.rows.tolist(), self.columns.tolist(), self.values.tolist(), strict=True):
            found[row][column] = value
        return found


class Like(NamedTuple):
    """Rows of one form, whose slopes by the same holes are wanted."""

    rows: Integers
    columns: Integers  # for each row and slope
    gradient: Pattern
    atoms: Sequence[Sequence[Expr]]  # that the gradient needs, each for all rows

    def slopes(self, point: Point[int]) -> Slopes | None:
        """None if anything is in doubt."""
        found = self.gradient.evaluate_all(list(map(point.numbers, self.atoms)), len(self.rows))
        if found is None:
            return None
        return Slopes(np.repeat(self.rows, len(found)), self.columns.ravel(), np.array(found, dtype=float).T.ravel())


def slopes_at(system: System, wanted: Integers, point: Point[int]) -> tuple[Slopes, list[int]]:
    """By the `wanted` occurrences, which ascend. With them come the rows for which `point` had to guess."""
    found = system.occurrences
    pieces = [piece for like in like_rows(system, wanted) if (piece := like.slopes(point))]
    if pieces:
        wanted = wanted[~np.isin(found.equation[wanted], np.concatenate([piece.rows for piece in pieces]))]
    entries: defaultdict[int, dict[Expr, int]] = defaultdict(dict)
    for place, row, column in zip(
        *np.array([wanted, found.equation[wanted], found.variable[wanted]]).tolist(), strict=True
    ):
        entries[row][system.nodes[place]] = column
    rows, columns, values, in_doubt = list[int](), list[int](), list[float](), list[int]()
    for row, own in entries.items():
        doubts = point.doubts
        gradient = system.instance(row).gradient_at(point, own)
        rows += [row] * len(gradient)
        columns += gradient
        values += gradient.values()
        in_doubt += [row] * (point.doubts > doubts)
    rest = Slopes(np.array(rows, np.int64), np.array(columns, np.int64), np.array(values, np.float64))
    return Slopes(*map(np.concatenate, zip(*pieces, rest, strict=True))), in_doubt


def like_rows(system: System, wanted: Integers) -> Iterator[Like]:
    """For the `wanted` occurrences, in ascending order. It leaves out the rows that need the general rules."""
    found = system.occurrences
    wanted = wanted[system.holes[wanted] >= 0]
    if wanted.size <= _UNSHARED:
        return
    holes, columns = system.holes[wanted], found.variable[wanted]
    rows, first = np.unique(found.equation[wanted], return_index=True)
    masks = np.bitwise_or.reduceat(1 << np.minimum(holes, _MOST_HOLES), first)
    equations = system.instances(rows.tolist())
    groups: defaultdict[tuple[Form, int], list[int]] = defaultdict(list)
    for place, key in enumerate(zip(map(itemgetter(0), equations), masks.tolist(), strict=True)):
        groups[key].append(place)
    for (form, mask), places in groups.items():
        if len(places) <= _UNSHARED or mask >> _MOST_HOLES:
            continue
        own = columns[first[places][:, None] + np.arange(mask.bit_count())]
        are_distinct = np.diff(np.sort(own)).all(axis=1)  # else slopes may cancel, and `Point` tells that from rounding
        places = np.compress(are_distinct, places).tolist()
        filling = filling_of(map(equations.__getitem__, places))
        if places and (gradient := form.gradient[tuple([bool(mask >> k & 1) for k in range(len(filling))])]):
            yield Like(rows[places], own[are_distinct], gradient, gradient.needed(filling))
