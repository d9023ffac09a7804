"""Perfect matchings of least cost, in exact arithmetic.

SciPy's weighted matching computes in doubles, which cannot add a nanosecond to a long sum of days, and takes
quadratic time on large blocks. This is the primal-dual form of the Hungarian method (Kuhn, 1955) on integers of any
size: match as much as possible on the edges of reduced cost zero, make more edges free by shortest paths, repeat.
"""

import numpy as np

from .graphs import Exact, Integers, inverse, strong_components
from .matching import match_edges
from .paths import shortest_paths


def cheapest_matching(size: int, row: Integers, column: Integers, cost: Exact) -> Integers | None:
    """Per row the index of its edge in a perfect matching of least total cost, or None if there is none."""
    matching = match_edges(size, size, row, column)
    if (matching < 0).any():
        return None

    # Name each column after its row in that matching. Only edges inside an irreducible block can be in another.
    column = inverse(column[matching])[column]
    block = strong_components(size, row, column)
    edges = np.flatnonzero(block[row] == block[column])
    reduced = cost.copy()
    for ends in (row[edges], column[edges]):
        least = reduced[matching]
        np.minimum.at(least, ends, reduced[edges])
        reduced[edges] -= least[ends]
    edges = edges[np.isin(block[row[edges]], block[reduced[matching] != 0])]

    while edges.size:
        free = edges[reduced[edges] == 0]
        matched = match_edges(size, size, row[free], column[free])
        chosen = free[matched[matched >= 0]]
        matching[row[chosen]] = chosen
        edges = edges[np.isin(block[row[edges]], block[matched < 0])]
        # One unmatched row may be the nearest to all unmatched columns. Searching from both sides serves the others.
        for near, far in ((row, column), (column, row)):
            if edges.size:
                reduced[edges] += _reprice(size, near[edges], far[edges], reduced[edges], near[chosen], far[chosen])
    return matching


def _reprice(
    size: int, row: Integers, column: Integers, cost: Exact, matched_rows: Integers, matched_columns: Integers
) -> Exact:
    """Changes of cost that make the shortest alternating paths from the unmatched rows free (Dijkstra, 1959).

    No cost becomes negative, matched edges stay free, and all perfect matchings change by the same amount.
    """
    partner = np.full(size, -1, np.int64)
    partner[matched_columns] = matched_rows
    onward = partner[column] >= 0
    is_start = np.bincount(row, minlength=size) > 0
    is_start[matched_rows] = False
    starts = np.flatnonzero(is_start)
    to_row, is_reached = shortest_paths(size, row[onward], partner[column[onward]], cost[onward], starts)

    reached = is_reached[row]
    further = to_row[row[reached]] + cost[reached]
    to_column = np.full(size, further.max(), cost.dtype)
    np.minimum.at(to_column, column[reached], further)
    farthest = to_column[column[reached]].max()
    to_row[~is_reached] = farthest
    to_column[to_column > farthest] = farthest
    change: Exact = to_row[row] - to_column[column]
    return change
