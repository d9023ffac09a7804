"""The differentiated rows of the Jacobian, at the start and at another point that satisfies the equations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain, count

import numpy as np

from ..model.expression import Expr
from ..structure.graphs import edges_of, groups_of
from ..symbolic.evaluate import Point
from .elimination import Pair
from .jacobian import Jacobian
from .start_point import point_at
from .timing import Timing

Values = dict[int, dict[int, Pair]]  # by row and column
WEAK = 1e-7
_NOISE = 1e-14


class Constraints:
    """`counts` says for each row how often it is differentiated."""

    def __init__(self, jacobian: Jacobian, timing: Timing, counts: list[int]) -> None:
        self.jacobian = jacobian
        self.timing = timing
        self.counts = counts
        self.rows = rows = [row for row, times in enumerate(counts) if times]
        self.columns = {row: dict.fromkeys(jacobian.entries[row].values()) for row in rows}
        self.waiting: set[int] = set()  # the columns of the parts in which something waits
        if timing.lead_in.terms:
            block_of = jacobian.block_of
            for row in self.joined_to([row for row in rows if any(map(timing.waits, self.columns[row]))]):
                self.columns[row] = {
                    c: None for c in self.columns[row] if block_of[jacobian.row_of[c]] == block_of[row]
                }
                self.waiting.update(self.columns[row])

    @cached_property
    def points(self) -> tuple[Point[int], Point[int]]:
        jacobian, system = self.jacobian, self.jacobian.system
        wanted = jacobian.quantities(self.rows)
        if not wanted:
            start = point_at(system.scope, system.start_time)
            return start, start
        start = jacobian.start_solver.solve(wanted)
        return start, jacobian.free_solver.solve(wanted, "nearby", start)

    def _labels(self) -> list[int]:
        """For each row of the system. It is the same for those that are joined through their columns."""
        size = len(self.counts)
        places, columns = edges_of(self.columns.values())
        labels: list[int] = groups_of(2 * size, np.array(self.rows, np.int64)[places], size + columns)[:size].tolist()
        return labels

    def joined_to(self, seeds: Iterable[int]) -> set[int]:
        labels = self._labels()
        wanted = {labels[row] for row in seeds}
        return {row for row in self.rows if labels[row] in wanted}

    def like_parts(self) -> Iterable[list[list[int]]]:
        """Joined rows form a *part*. Like parts differ only in their atoms, and in where their columns begin.

        Their forms are plain, and all their rows have one shift.
        """
        jacobian, shifts, labels = self.jacobian, self.timing.shifts, self._labels()
        system = jacobian.system
        parts: defaultdict[int, list[int]] = defaultdict(list)
        for row in self.rows:
            parts[labels[row]].append(row)
        causalities = [variable.causality for variable in system.columns]
        traits = list(zip(jacobian.order, jacobian.preferences, self.timing.leads, causalities, strict=True))
        found: defaultdict[tuple[object, ...], list[list[int]]] = defaultdict(list)
        for part in parts.values():
            first, shift = jacobian.unknown[part[0]], shifts[part[0]]
            key: list[object] = [first in self.waiting]
            atoms: list[Expr] = []
            for row in part:
                (form, own), entries, kept = system.instance(row), jacobian.entries[row], self.columns[row]
                if not form.is_plain or shifts[row] != shift:
                    break
                atoms += own
                key += (form, self.counts[row], *map(entries.__contains__, own))
                for column in entries.values():
                    key += (column - first, column in kept, traits[column])
            else:
                found[(*key, *map(dict(zip(atoms, count())).get, atoms))].append(part)
        return found.values()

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
