"""Structural analysis of delay differential-algebraic equations, on numbers alone.

Say which derivative of which variable occurs at which lag in which equation, and `find_offsets` says how far
to shift and how often to differentiate each equation. For `der(y) + y = delay(u, 0.5); y = sin(time)`:

>>> y, u = 0, 1
>>> offsets = find_offsets(Occurrences.from_rows([[(y, 1, 0), (y, 0, 0), (u, 0, 0.5)], [(y, 0, 0)]], variables=2))
>>> offsets.status, offsets.shift.tolist(), offsets.differentiations.tolist()
('ok', [0.5, 0.5], [0, 1])
"""

from .graphs import connected_groups, sorted_blocks
from .lags import SAME_LAG
from .matching import extend_matching, maximum_matching
from .occurrences import Occurrences, Role
from .offsets import Offsets, find_offsets

__all__ = [
    "SAME_LAG",
    "Occurrences",
    "Offsets",
    "Role",
    "connected_groups",
    "extend_matching",
    "find_offsets",
    "maximum_matching",
    "sorted_blocks",
]
