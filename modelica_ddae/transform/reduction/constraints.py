"""The differentiated rows of the Jacobian, at the start and at another point that satisfies the equations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from itertools import chain, count, pairwise

import numpy as np

from ...model.memo import Memo
from ...structure.graphs import Integers, edges_of, groups_of, lists_of
from ...symbolic.calculus.evaluate import Point
from ..analysis.elimination import Pair
from ..analysis.jacobian import Jacobian
from ..analysis.operating_point import point_at
from .shifts import Timing

Values = dict[int, dict[int, Pair]]  # by row and column
WEAK = 1e-7
_NOISE = 1e-14


class Constraints:
    """`counts` says for each row how often it is differentiated."""

    def __init__(self, jacobian: Jacobian, timing: Timing, counts: list[int]) -> None:
        self.jacobian = jacobian
        self.timing = timing
        self.counts = counts
        self.rows: list[int] = np.flatnonzero(counts).tolist()
        found = jacobian.system.occurrences
        self._entries = jacobian.occurrences_in(self.rows)
        rows, columns = found.equation[self._entries], found.variable[self._entries]
        self._are_kept = np.ones(rows.size, dtype=bool)
        self.waiting: set[int] = set()  # the columns of the parts in which something waits
        if timing.lead_in.terms:
            joined = groups_of(2 * len(counts), rows, len(counts) + columns)[rows]
            waits = np.isin(joined, joined[np.fromiter(map(timing.waits, columns.tolist()), bool)])
            self._are_kept = ~waits | (jacobian.block_of[rows] == jacobian.block_of[jacobian.rows_of(columns)])
            self.waiting.update(columns[waits & self._are_kept].tolist())
        rows, columns = rows[self._are_kept], columns[self._are_kept]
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
        """Rows that are joined through their columns form a *part*. These are the rows of some parts."""
        rows: list[int] = np.flatnonzero(np.isin(self._parts, self._parts[list(seeds)])).tolist()
        return rows

    def like_parts(self) -> Iterable[list[list[int]]]:
        """Parts that differ only in their atoms, and in where their columns begin.

        Their forms are plain, and all their rows have one shift.
        """
        system, rows = self.jacobian.system, np.array(self.rows, np.int64)
        shifts = _numbered(self.timing.shifts)
        is_plain = np.array([equation.form.is_plain for equation in system.instances(self.rows)], dtype=bool)
        _, first, part = np.unique(self._parts[rows], return_index=True, return_inverse=True)
        is_fit = ~np.isin(part, part[~is_plain | (shifts[rows] != shifts[rows[first]][part])])
        order = np.flatnonzero(is_fit)[np.argsort(part[is_fit], kind="stable")]
        traits, owners = self._traits(rows[order], rows[first][part[order]])
        ends = np.searchsorted(part[order][owners], np.arange(first.size + 1)).tolist()
        found: defaultdict[bytes, list[list[int]]] = defaultdict(list)
        for own, (begin, end) in zip(lists_of(first.size, part, rows), pairwise(ends), strict=True):
            found[traits[begin:end].tobytes()].append(own)
        found.pop(b"", None)
        return found.values()

    def _traits(self, rows: Integers, leaders: Integers) -> tuple[Integers, Integers]:
        """For each atom of the rows in turn: numbers for all that the choice reads of it, and the place of its row.

        The rows of a part are neighbours, and `leaders` has for each row the first of its part.
        """
        jacobian, system = self.jacobian, self.jacobian.system
        equations = system.instances(rows.tolist())
        owners, identities = edges_of([list(map(id, equation.atoms)) for equation in equations])
        _, first, same = np.unique(_paired(leaders[owners], identities), return_index=True, return_inverse=True)
        traits = np.zeros((owners.size, 6), np.int64)
        traits[:, 0] = _numbered([equation.form for equation in equations])[owners]
        traits[:, 1] = np.array(self.counts)[rows[owners]]
        traits[:, 2] = np.arange(owners.size) - first[same]  # how far back the same atom first stood
        begins = np.full(len(self.counts), -1)
        begins[rows] = np.searchsorted(owners, np.arange(rows.size))
        are_inside = begins[system.occurrences.equation[self._entries]] >= 0
        entries = self._entries[are_inside]
        at = begins[system.occurrences.equation[entries]] + system.holes[entries]
        columns = system.occurrences.variable[entries]
        causalities = [variable.causality for variable in system.columns]
        kinds = _numbered(zip(jacobian.order, jacobian.preferences, self.timing.leads, causalities, strict=True))
        traits[at, 3] = 1 + self._are_kept[are_inside] + 2 * np.isin(columns, list(self.waiting))
        traits[at, 4] = columns - np.array(jacobian.unknown)[leaders[owners[at]]]
        traits[at, 5] = kinds[columns]
        return traits, owners

    def values(self, rows: Sequence[int]) -> Values:
        return self._at(rows, *self.points)

    def generic(self, rows: Sequence[int]) -> Values:
        """At arbitrary points, with an arbitrary number for each entry that is zero even there."""
        system = self.jacobian.system
        found = self._at(rows, *[point_at(system.scope, system.start_time, seed) for seed in ("first", "second")])
        for row, entries in found.items():
            for column in self.columns[row]:
                entries.setdefault(column, (WEAK * (1 + (row * 7 + column * 13) % 17 / 17),) * 2)
        return found

    def _at(self, rows: Sequence[int], first: Point[int], second: Point[int]) -> Values:
        one = self.jacobian.evaluate(rows, first)
        two = one if second is first else self.jacobian.evaluate(rows, second)
        return {row: self.paired(row, one[row], two[row]) for row in rows}

    def paired(self, row: int, one: Mapping[int, float], two: Mapping[int, float]) -> dict[int, Pair]:
        """From the row's gradients at the two points, without what is mere rounding."""
        pairs = {column: (one.get(column, 0.0), two.get(column, 0.0)) for column in self.columns[row]}
        sizes = list(map(abs, chain(*pairs.values())))
        if sizes and min(sizes) <= (least := _NOISE * max(sizes)):
            return {column: pair for column, pair in pairs.items() if max(map(abs, pair)) > least}
        return pairs


def _columns_in(first: Integers, columns: Integers, row: int) -> dict[int, None]:
    return dict.fromkeys(columns[first[row] : first[row + 1]].tolist())


def _numbered(things: Iterable[Hashable]) -> Integers:
    """Equal ones have the same number."""
    numbers: dict[Hashable, int] = {}
    return np.fromiter(map(numbers.setdefault, things, count()), np.int64)


def _paired(one: Integers, other: Integers) -> Integers:
    """Numbers that are equal where both of these are. `one` is small."""
    ranks: Integers = np.unique(other, return_inverse=True)[1]
    return one * other.size + ranks
