"""Structural analysis of delay differential-algebraic equations, on numbers alone.

Say which derivative of which variable occurs at which lag in each equation, and `analyze_structure` says how far
to shift and how often to differentiate it. For `der(y) + y = delay(u, 0.5); y = sin(time)`:

>>> counts = analyze_structure([[("y", 1, 0), ("y", 0, 0), ("u", 0, 0.5)], [("y", 0, 0)]])
>>> counts.status, counts.shift, counts.differentiations
('ok', (0.5, 0.5), (0, 1))

`find_offsets` is the default method on arrays, and the package `paper` is Ahrens and Unger's algorithm.
"""

from .graphs import connected_groups, sorted_blocks
from .lags import SAME_LAG
from .matching import extend_matching, maximum_matching
from .methods import Counts, analyze_structure
from .occurrences import Occurrences, Role
from .offsets import Offsets, find_offsets

__all__ = [
    "SAME_LAG",
    "Counts",
    "Occurrences",
    "Offsets",
    "Role",
    "analyze_structure",
    "connected_groups",
    "extend_matching",
    "find_offsets",
    "maximum_matching",
    "sorted_blocks",
]
