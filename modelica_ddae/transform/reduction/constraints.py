"""The differentiated rows of the Jacobian, at the start and at another point that satisfies the equations."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from itertools import chain

import numpy as np

from ...model.memo import Memo
from ...structure.graphs import Integers, groups_of
from ...symbolic.calculus.evaluate import Point
from ..analysis.elimination import Pair
from ..analysis.jacobian import Jacobian
from ..analysis.operating_point import point_at
from .shifts import Timing

Values = dict[int, dict[int, Pair]]  # by row and column
WEAK = 1e-7  # a pivot below this counts as zero
_NOISE = 1e-14  # of the largest entry of a row: a smaller entry is rounding


class Constraints:
    """`counts` says for each row how often it is differentiated."""

    def __init__(self, jacobian: Jacobian, timing: Timing, counts: list[int]) -> None:
        self.jacobian = jacobian
        self.timing = timing
        self.counts = counts
        self.rows: list[int] = np.flatnonzero(counts).tolist()
        occurrences = jacobian.system.occurrences
        entries = jacobian.occurrences_in(self.rows)
        rows, columns = occurrences.equation[entries], occurrences.variable[entries]
        are_kept = np.ones(rows.size, dtype=bool)
        self.waiting: set[int] = set()  # the columns of the parts in which something waits
        if timing.lead_in.terms:
            joined = groups_of(2 * len(counts), rows, len(counts) + columns)[rows]
            waits = np.isin(joined, joined[np.fromiter(map(timing.waits, columns.tolist()), bool)])
            are_kept = ~waits | (jacobian.block_of[rows] == jacobian.block_of[jacobian.rows_of(columns)])
            self.waiting.update(columns[waits & are_kept].tolist())
        rows, columns = rows[are_kept], columns[are_kept]
        self._parts = groups_of(2 * len(counts), rows, len(counts) + columns)[: len(counts)]
        self.columns = Memo(partial(_columns_in, np.searchsorted(rows, np.arange(len(counts) + 1)), columns))
        """For each row, those that it may be solved for."""

    @cached_property
    def points(self) -> tuple[Point[int], Point[int]]:
        jacobian, system = self.jacobian, self.jacobian.system
        wanted = jacobian.quantities(self.rows)
        if not wanted:
            start = point_at(system.scope, system.start_time)
            return start, start
        start = jacobian.start_solver.solve(wanted)
        return start, jacobian.free_solver.solve(wanted, "nearby", start)

    def joined_to(self, seeds: Iterable[int]) -> list[int]:
        """The rows that are connected to one of `seeds` through their columns."""
        rows: list[int] = np.flatnonzero(np.isin(self._parts, self._parts[list(seeds)])).tolist()
        return rows

    def values(self, rows: Sequence[int]) -> Values:
        return self._at(rows, *self.points)

    def generic(self, rows: Sequence[int]) -> Values:
        """The rows at arbitrary points, with an arbitrary number for each entry that is zero even there."""
        system = self.jacobian.system
        values = self._at(rows, *[point_at(system.scope, system.start_time, seed) for seed in ("first", "second")])
        for row, entries in values.items():
            for column in self.columns[row]:
                entries.setdefault(column, (WEAK * (1 + (row * 7 + column * 13) % 17 / 17),) * 2)
        return values

    def _at(self, rows: Sequence[int], first: Point[int], second: Point[int]) -> Values:
        one = self.jacobian.evaluate(rows, first)
        two = one if second is first else self.jacobian.evaluate(rows, second)
        return {row: self.paired(row, one[row], two[row]) for row in rows}

    def paired(self, row: int, one: Mapping[int, float], two: Mapping[int, float]) -> dict[int, Pair]:
        """Pairs the entries of the row's gradients at the two points, and drops those that are mere rounding."""
        pairs = {column: (one.get(column, 0.0), two.get(column, 0.0)) for column in self.columns[row]}
        sizes = list(map(abs, chain(*pairs.values())))
        if sizes and min(sizes) <= (least := _NOISE * max(sizes)):
            return {column: pair for column, pair in pairs.items() if max(map(abs, pair)) > least}
        return pairs


def _columns_in(first: Integers, columns: Integers, row: int) -> dict[int, None]:
    return dict.fromkeys(columns[first[row] : first[row + 1]].tolist())
