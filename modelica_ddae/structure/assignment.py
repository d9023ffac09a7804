"""Perfect matchings of least cost, in exact arithmetic.

SciPy's weighted matching computes in doubles, which cannot add a nanosecond to a long sum of days, and takes
quadratic time on large blocks. This is the primal-dual form of the Hungarian method (Kuhn, 1955) on integers of any
size: match as much as possible on the edges of reduced cost zero, make more edges free by shortest paths, repeat.
"""

import heapq
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .graphs import Integers, group_edges, inverse, strong_components
from .matching import match_edges

Exact = NDArray[Any]
"""Whole numbers: `int64`, or Python's integers in an object array."""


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
        found = match_edges(size, size, row[free], column[free])
        chosen = free[found[found >= 0]]
        matching[row[chosen]] = chosen
        edges = edges[np.isin(block[row[edges]], block[found < 0])]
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
    order, first = group_edges(size, row)
    targets, costs = column[order].tolist(), cost[order].tolist()
    partner = np.full(size, -1, np.int64)
    partner[matched_columns] = matched_rows
    row_of = partner.tolist()

    to_row: dict[int, int] = {}
    to_column: dict[int, int] = {}
    heap = [(0, start) for start in np.setdiff1d(row, matched_rows).tolist()]
    while heap:
        distance, node = heapq.heappop(heap)
        if node in to_row:
            continue
        to_row[node] = distance
        for edge in range(first[node], first[node + 1]):
            target, further = targets[edge], distance + costs[edge]
            known = to_column.get(target)
            if known is None or further < known:
                to_column[target] = further
                if row_of[target] >= 0:
                    heapq.heappush(heap, (further, row_of[target]))

    prices = np.full((2, size), max(to_column.values()), cost.dtype)
    for price, distances in zip(prices, (to_row, to_column), strict=True):
        price[list(distances)] = np.array(list(distances.values()), cost.dtype)
    change: Exact = prices[0, row] - prices[1, column]
    return change
