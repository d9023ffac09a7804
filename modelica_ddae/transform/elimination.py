"""Sparse Gaussian elimination, at two points at once, with the choice of pivots left to the caller.

Each entry is a pair of values. If they agree, the entry is taken for a constant. An entry that cancels is removed,
which tells rank from rounding whatever the units are.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

Pair = tuple[float, float]
_CANCELLED = 1e-11


def is_constant(entry: Pair) -> bool:
    return abs(entry[0] - entry[1]) <= 1e-9 * abs(entry[0])


class Elimination:
    def __init__(self, rows: Mapping[int, Mapping[int, Pair]]) -> None:
        self.rows = {row: dict(entries) for row, entries in rows.items()}  # those that have no pivot yet
        self.columns: dict[int, dict[int, None]] = {}
        self.steps: dict[int, list[tuple[int, int]]] = {}  # for each row, the pivots that were subtracted from it
        self.pivots: dict[int, int] = {}  # column -> row
        for row, entries in self.rows.items():
            for column in entries:
                self.columns.setdefault(column, {})[row] = None

    def entries(self, column: int) -> list[tuple[int, Pair]]:
        return [(row, self.rows[row][column]) for row in self.columns.get(column, ())]

    def strength(self, row: int, column: int, point: int = 0) -> float:
        """The entry against the largest of its row."""
        entries = self.rows[row]
        size = abs(entries[column][point])
        return size and size / max([abs(entry[point]) for entry in entries.values()])

    def pivot(self, row: int, column: int) -> None:
        used = self.rows.pop(row)
        for other in used:
            del self.columns[other][row]
        first, second = used.pop(column)
        self.pivots[column] = row
        for target in self.columns.pop(column):
            entries = self.rows[target]
            own = entries.pop(column)
            factors = (own[0] / first if first else 0.0, own[1] / second if second else 0.0)
            self.steps.setdefault(target, []).append((row, column))
            for other, (a, b) in used.items():
                old = entries.get(other, (0.0, 0.0))
                new = (_difference(old[0], factors[0] * a), _difference(old[1], factors[1] * b))
                if new[0] or new[1]:
                    entries[other] = new
                    self.columns[other][target] = None
                elif other in entries:
                    del entries[other], self.columns[other][target]

    def sources(self, rows: Iterable[int]) -> list[int]:
        """The rows, and all that were subtracted from them."""
        found = dict.fromkeys(rows)
        pending = list(found)
        while pending:
            for row, _ in self.steps.get(pending.pop(), ()):
                if row not in found:
                    found[row] = None
                    pending.append(row)
        return sorted(found)


def _difference(old: float, change: float) -> float:
    new = old - change
    return new if abs(new) > _CANCELLED * abs(old) else 0.0


def reduce_fully(rows: Mapping[int, Mapping[int, float]], order: Iterable[int] | None = None) -> Elimination:
    """Afterwards the rows that remain depend on the others. Columns get their pivots in `order`, if given."""
    work = Elimination({row: {c: (v, v) for c, v in entries.items() if v} for row, entries in rows.items()})
    for column in sorted(work.columns, key=lambda c: len(work.columns[c])) if order is None else order:
        candidates = [(work.strength(row, column), row) for row, _ in work.entries(column)]
        if candidates:
            least = 0.1 * max(candidates)[0]
            work.pivot(min((len(work.rows[row]), row) for size, row in candidates if size >= least)[1], column)
    return work
