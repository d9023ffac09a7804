"""Sparse Gaussian elimination, at two points at once, with the choice of pivots left to the caller.

Each entry is a pair of values. If they agree, the entry is taken for a constant. An entry that cancels is removed,
which tells rank from rounding whatever the units are.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from operator import itemgetter

Pair = tuple[float, float]
_CANCELLED = 1e-11  # a difference below this share of the old entry is only rounding
_CONSTANT = 1e-9  # an entry whose two values differ by no more than this share counts as constant
_first = itemgetter(0)


class Elimination:
    def __init__(self, rows: Mapping[int, Mapping[int, Pair]]) -> None:
        self.rows = {row: dict(entries) for row, entries in rows.items()}  # those that have no pivot yet
        self.columns: dict[int, dict[int, None]] = {}
        self.steps: dict[int, list[tuple[int, int, float]]] = {}  # for each row, the pivots subtracted, with factors
        self.pivots: dict[int, int] = {}  # column -> row
        for row, entries in self.rows.items():
            for column in entries:
                self.columns.setdefault(column, {})[row] = None

    def constant_rows(self, column: int) -> list[int]:
        """Returns the rows whose entry in the column is a constant."""
        rows = []
        for row in self.columns.get(column, ()):
            first, second = self.rows[row][column]
            if abs(first - second) <= _CONSTANT * abs(first):
                rows.append(row)
        return rows

    def is_constant(self, column: int) -> bool:
        return len(self.constant_rows(column)) == len(self.columns[column])

    def strengths(self, column: int, rows: Iterable[int] | None = None) -> list[tuple[float, int]]:
        """Returns each row's entry in the column relative to its largest, at the first point, paired with the row."""
        strengths = []
        for row in self.columns.get(column, ()) if rows is None else rows:
            entries = self.rows[row]
            size = abs(entries[column][0])
            strengths.append((size and size / max(map(abs, map(_first, entries.values()))), row))
        return strengths

    def pivot_sparsely(self, column: int, strengths: list[tuple[float, int]], share: float) -> None:
        """Pivots in the shortest of the rows that have this share of the best strength."""
        best, row = max(strengths)
        if len(strengths) > 1:
            _, row = min([(len(self.rows[row]), row) for size, row in strengths if size >= share * best])
        self.pivot(row, column)

    def pivot(self, row: int, column: int) -> None:
        used = self.rows.pop(row)
        for other in used:
            del self.columns[other][row]
        first, second = used.pop(column)
        self.pivots[column] = row
        for target in self.columns.pop(column):
            entries = self.rows[target]
            eliminated = entries.pop(column)
            factors = (eliminated[0] / first if first else 0.0, eliminated[1] / second if second else 0.0)
            self.steps.setdefault(target, []).append((row, column, factors[0]))
            for other, (a, b) in used.items():
                old = entries.get(other, (0.0, 0.0))
                new = (_difference(old[0], factors[0] * a), _difference(old[1], factors[1] * b))
                if new[0] or new[1]:
                    entries[other] = new
                    self.columns[other][target] = None
                elif other in entries:
                    del entries[other], self.columns[other][target]

    def sources(self, rows: Iterable[int]) -> list[int]:
        """Returns the rows, and all rows that were subtracted from them."""
        reached = dict.fromkeys(rows)
        pending = list(reached)
        while pending:
            for row, _, _ in self.steps.get(pending.pop(), ()):
                if row not in reached:
                    reached[row] = None
                    pending.append(row)
        return sorted(reached)


def _difference(old: float, change: float) -> float:
    new = old - change
    return new if abs(new) > _CANCELLED * abs(old) else 0.0


def vanishing_combinations(rows: Mapping[int, Mapping[int, float]]) -> dict[int, dict[int, float]]:
    """Returns for each dependent row the factors of a sum of rows that is 0. Its own factor is 1."""
    work = reduce_fully(rows)
    turns = {row: turn for turn, row in enumerate(work.pivots.values())}
    combinations = {}
    for dependent in work.rows:
        parts, factors = {dependent: [1.0]}, {}
        for row in sorted(work.sources([dependent]), key=lambda row: -turns.get(row, len(turns))):
            total = sum(own := parts.get(row, [0.0]))
            if abs(total) > _CANCELLED * max(map(abs, own)):
                factors[row] = total
                for used, _, factor in work.steps.get(row, ()):
                    parts.setdefault(used, []).append(-total * factor)
        combinations[dependent] = factors
    return combinations


def reduce_fully(rows: Mapping[int, Mapping[int, float]], order: Iterable[int] | None = None) -> Elimination:
    """Eliminates until only dependent rows remain. Columns get their pivots in `order`, if given."""
    work = Elimination({row: {c: (v, v) for c, v in entries.items() if v} for row, entries in rows.items()})
    for column in sorted(work.columns, key=lambda c: len(work.columns[c])) if order is None else order:
        if strengths := work.strengths(column):
            work.pivot_sparsely(column, strengths, 0.1)
    return work
