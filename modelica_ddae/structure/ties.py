"""Which equations can be shifted further, so that they run at the lead of a variable that they read."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from .graphs import inverse
from .lags import SAME_LAG
from .occurrences import Occurrences
from .offsets import SolvedOffsets

_ROUNDING = 100 * SAME_LAG  # of the greatest shift; a shift is a sum of many lags


def binding_ties(
    occurrences: Occurrences, offsets: SolvedOffsets, wanted: Sequence[tuple[int, int]], fixed: Iterable[int]
) -> list[tuple[int, int]]:
    """Of the `wanted` pairs of an equation and a variable, those that can hold and that change the offsets.

    A tie asks for `s_j >= l_i`. It cannot hold if it closes a cycle that gains lead, raises the greatest shift, or
    raises the shift of one of the `fixed` equations. The ties to the greatest leads are tried first.
    """
    shifts = _Shifts(occurrences, offsets, fixed)
    in_turn = sorted(wanted, key=lambda tie: -offsets.lead[tie[1]])
    kept = [(row, column) for row, column in in_turn if shifts.tie(row, column)]
    return [(row, column) for row, column in kept if shifts.shift[row] > offsets.shift[row]]


class _Shifts:
    """The least shifts under the ties so far. An edge says that its target is shifted at least `gain` further."""

    def __init__(self, occurrences: Occurrences, offsets: SolvedOffsets, fixed: Iterable[int]) -> None:
        owner = inverse(occurrences.variable[offsets.shift_matching])
        matched_lag = occurrences.lag[offsets.shift_matching]
        read = owner[occurrences.variable]
        self.shift: list[float] = offsets.shift.tolist()
        self._owner: list[int] = owner.tolist()
        self._matched_lag: list[float] = matched_lag.tolist()
        self._edges: list[list[tuple[int, float]]] = [[] for _ in self.shift]
        gains = matched_lag[read] - occurrences.lag
        for row, target, gain in zip(occurrences.equation.tolist(), read.tolist(), gains.tolist(), strict=True):
            self._edges[row].append((target, gain))
        greatest = float(np.max(offsets.shift, initial=0))
        self._rounding = _ROUNDING * greatest
        self._limit = [greatest] * len(self.shift)
        for row in fixed:
            self._limit[row] = self.shift[row]

    def tie(self, row: int, column: int) -> bool:
        """Adds the tie if it can hold."""
        source = self._owner[column]
        gain = -self._matched_lag[source]
        raised = self._raised(row, self.shift[source] + gain, source)
        if raised is None:
            return False
        for each, shift in raised.items():
            self.shift[each] = shift
        self._edges[source].append((row, gain))
        return True

    def _raised(self, first: int, least: float, source: int) -> dict[int, float] | None:
        """The new shifts if the row `first` needs the shift `least`. None if `source` would rise, or a limit is met."""
        raised: dict[int, float] = {}
        pending = deque([(first, least)])
        while pending:
            row, shift = pending.popleft()
            if shift <= raised.get(row, self.shift[row]) + self._rounding:
                continue
            if row == source or shift > self._limit[row] + self._rounding:
                return None
            raised[row] = shift
            pending += [(target, shift + gain) for target, gain in self._edges[row]]
        return raised
