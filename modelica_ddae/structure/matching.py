"""Matchings of rows to columns, without weights."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.sparse.csgraph import maximum_flow

from .graphs import Integers, edges_of, inverse, nearby_order, pattern, reachable

Part = tuple[tuple[int, ...], tuple[int, ...]]


def maximum_matching(rows: Sequence[Sequence[int]], columns: int) -> list[int]:
    """Per row its column, or -1, in a matching of as many rows as possible."""
    matched: list[int] = _match_columns(len(rows), columns, *edges_of(rows)).tolist()
    return matched


def extend_matching(
    rows: Sequence[Sequence[int]], columns: int, order: Iterable[int], matched: Sequence[int] | None = None
) -> list[int]:
    """Per row its column, or -1, after augmenting `matched` from each row of `order` in turn.

    A matched row stays matched, so earlier rows win: the greedy algorithm on the transversal matroid. A row takes
    its earliest free column if it has one. The search is breadth first, with the look-ahead of Duff (1981).
    """
    column_of = [-1] * len(rows) if matched is None else list(matched)
    if len(column_of) != len(rows):
        raise ValueError(f"matched must have one entry for each of the {len(rows)} rows")
    row_of = [-1] * columns
    for row, column in enumerate(column_of):
        if column >= 0:
            if row_of[column] >= 0:
                raise ValueError(f"column {column} is matched to both row {row_of[column]} and row {row}")
            row_of[column] = row
    unseen = [iter(row) for row in rows]  # a column that is taken stays taken, so the look-ahead never goes back
    dead = [False] * len(rows)  # no later augmenting path can pass through the rows of a failed search

    def free_column(row: int) -> int:
        for column in unseen[row]:
            if row_of[column] < 0:
                return column
        return -1

    def search(start: int, came_from: dict[int, int]) -> tuple[int, int]:
        queue = [start]
        for row in queue:
            for column in rows[row]:
                rival = row_of[column]
                if not dead[rival] and rival not in came_from:
                    came_from[rival] = row
                    if (end := free_column(rival)) >= 0:
                        return rival, end
                    queue.append(rival)
        for row in queue:
            dead[row] = True
        return -1, -1

    free = row_of.count(-1)
    for start in order:
        if free and column_of[start] < 0 and not dead[start]:
            if (column := free_column(start)) >= 0:
                row_of[column], column_of[start], free = start, column, free - 1
                continue
            came_from = {start: -1}
            row, column = search(start, came_from)
            free -= row >= 0
            while row >= 0:
                row_of[column] = row
                column_of[row], column = column, column_of[row]
                row = came_from[row]
    return column_of


def match_edges(rows: int, columns: int, row: Integers, column: Integers) -> Integers:
    """Per row the index of its edge, or -1, in a maximum matching. Of parallel edges the first is taken."""
    candidates = np.flatnonzero(_match_columns(rows, columns, row, column)[row] == column)
    matched_rows, first = np.unique(row[candidates], return_index=True)
    edge = np.full(rows, -1, np.int64)
    edge[matched_rows] = candidates[first]
    return edge


def overdetermined_part(rows: int, columns: int, row: Integers, column: Integers) -> Part:
    """The rows that some maximum matching leaves out, and their columns (Dulmage and Mendelsohn, 1958).

    With rows and columns exchanged, this is the underdetermined part.
    """
    column_of = _match_columns(rows, columns, row, column)
    matched = np.flatnonzero(column_of >= 0)
    row_of = np.full(columns, -1, np.int64)
    row_of[column_of[matched]] = matched
    taken = row_of[column] >= 0
    part = np.sort(reachable(rows, row[taken], row_of[column[taken]], np.flatnonzero(column_of < 0)))
    part_columns = np.sort(column_of[part])
    return tuple(part.tolist()), tuple(part_columns[part_columns >= 0].tolist())


def _match_columns(rows: int, columns: int, row: Integers, column: Integers) -> Integers:
    """Gives each row its column or -1, by a maximum flow of unit capacities (Dinic, 1970).

    SciPy's `maximum_bipartite_matching` (1.17) searches dead ends again and again: on a chain of 2-by-2 blocks its
    time can double with each block. Numbering neighbours closely lets the first, greedy phase do most of the work.
    """
    if ((column < 0) | (column >= columns)).any():
        raise ValueError(f"a column must be at least 0 and less than {columns}")
    column_of = np.full(rows, -1, np.int64)
    if not row.size:
        return column_of
    size = rows + columns
    node_at = nearby_order(size, row, rows + column)
    place = inverse(node_at)
    source, sink = size, size + 1
    tails = np.concatenate([np.full(rows, source), place[row], place[rows:]])
    heads = np.concatenate([place[:rows], place[rows + column], np.full(columns, sink)])
    network = pattern(size + 2, size + 2, tails, heads).astype(np.int32)
    network.data[:] = 1
    flow = maximum_flow(network, source, sink, method="dinic").flow.tocoo()
    used = (flow.data > 0) & (flow.row < size) & (flow.col < size)
    column_of[node_at[flow.row[used]]] = node_at[flow.col[used]] - rows
    return column_of
