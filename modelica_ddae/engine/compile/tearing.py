"""Tearing (Elmqvist and Otter, 1994): a few unknowns of a loop are guessed, and all others follow by assignments."""

from __future__ import annotations

import heapq
from collections.abc import Sequence, Set
from typing import NamedTuple


class Torn(NamedTuple):
    """Rows and unknowns are numbered as they were given. Each assignment needs only the guesses and those before it."""

    guessed: list[int]
    assignments: list[tuple[int, int]]  # a row, and the unknown that it gives
    residuals: list[int]


def tear(
    reads: Sequence[Sequence[int]], solvable: Sequence[Set[int]], merits: Sequence[float], most: int
) -> Torn | None:
    """Cellier's heuristic: assign whatever can be, and else guess the unknown that the most open rows read.

    A row can be solved for its `solvable` unknowns. `merits` decide between equals. None if over `most` are guessed.
    """
    readers: list[list[int]] = [[] for _ in merits]
    for row in sorted(range(len(reads)), key=lambda row: len(solvable[row])):  # those with the least choice go first
        for unknown in reads[row]:
            readers[unknown].append(row)
    waiting, torn = [set(unknowns) for unknowns in reads], Torn([], [], [])
    is_known, is_used = [False] * len(merits), [False] * len(reads)

    def rank(unknown: int) -> tuple[int, int, float, int]:
        """An unknown for which rows cannot be solved has to be guessed sooner or later."""
        rows = [row for row in readers[unknown] if not is_used[row]]
        return -sum(unknown not in solvable[row] for row in rows), -len(rows), -merits[unknown], unknown

    candidates = sorted(map(rank, range(len(merits))))
    while candidates:
        best = heapq.heappop(candidates)
        if is_known[best[-1]]:
            continue
        if best != (current := rank(best[-1])):
            heapq.heappush(candidates, current)
            continue
        if len(torn.guessed) == most:
            return None
        torn.guessed.append(best[-1])
        is_known[best[-1]], known = True, [best[-1]]
        for unknown in known:
            for row in readers[unknown]:
                waiting[row].discard(unknown)
                last = next(iter(waiting[row])) if len(waiting[row]) == 1 else -1
                if last in solvable[row] and not is_known[last]:
                    is_known[last] = is_used[row] = True
                    torn.assignments.append((row, last))
                    known.append(last)
    torn.residuals.extend(row for row, used in enumerate(is_used) if not used)
    return torn
