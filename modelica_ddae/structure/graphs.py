"""Components of graphs. Inside this package a graph is two parallel arrays, with one entry per edge."""

import heapq
from collections.abc import Collection, Iterable, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

Integers = NDArray[np.int64]
Exact = NDArray[Any]
"""Whole numbers: `int64`, or Python's integers in an object array."""


def sorted_blocks(needs: Sequence[Sequence[int]]) -> list[list[int]]:
    """The strongly connected components, each after all that it needs. `needs[a]` are the nodes that `a` reads.

    Members ascend. Of the blocks that could come next, the one with the lowest member does.
    """
    return blocks_of(len(needs), *edges_of(needs))


def blocks_of(size: int, reader: Integers, needed: Integers) -> list[list[int]]:
    """Gives the `sorted_blocks` of a graph that is two parallel arrays."""
    return blocks_in_order(strong_components(size, needed, reader), needed, reader)


def connected_groups(size: int, pairs: Iterable[tuple[int, int]]) -> list[int]:
    """A label per node, the same for nodes that `pairs` connect. Labels count from 0 in order of appearance."""
    ends = np.fromiter(chain.from_iterable(pairs), np.int64)
    groups: list[int] = groups_of(size, ends[::2], ends[1::2]).tolist()
    return groups


def groups_of(size: int, one: Integers, other: Integers) -> Integers:
    """Gives the `connected_groups` of a graph that is two parallel arrays."""
    _, labels = connected_components(pattern(size, size, one, other), directed=False)
    return _by_first_appearance(labels.astype(np.int64))


def edges_of(rows: Collection[Collection[int]]) -> tuple[Integers, Integers]:
    """Turns adjacency lists into parallel arrays."""
    lengths = np.fromiter(map(len, rows), np.int64, len(rows))
    return np.repeat(np.arange(len(rows), dtype=np.int64), lengths), np.fromiter(chain.from_iterable(rows), np.int64)


def lists_of(size: int, source: Integers, target: Integers) -> list[list[int]]:
    """Turns parallel arrays into adjacency lists."""
    order, first = group_edges(size, source)
    targets = target[order].tolist()
    return [targets[begin:end] for begin, end in pairwise(first)]


def inverse(permutation: Integers) -> Integers:
    """Per value, where it stands in the permutation."""
    place = np.empty_like(permutation)
    place[permutation] = np.arange(permutation.size)
    return place


def pattern(rows: int, columns: int, row: Integers, column: Integers) -> "csr_array[np.float64, tuple[int, int]]":
    """The edges as a sparse matrix, with duplicates merged."""
    return csr_array((np.ones(row.size), (row.astype(np.int32), column.astype(np.int32))), (rows, columns))


def group_edges(size: int, source: Integers) -> tuple[Integers, list[int]]:
    """An order of the edges, and positions in it: the edges from node `a` are `order[first[a]:first[a + 1]]`."""
    first: list[int] = [0, *np.cumsum(np.bincount(source, minlength=size)).tolist()]
    return np.argsort(source, kind="stable"), first


def reachable(size: int, source: Integers, target: Integers, starts: Integers) -> Integers:
    """The nodes on paths from `starts`, these included, nearest first."""
    root = np.full(starts.size, size)
    graph = pattern(size + 1, size + 1, np.concatenate([source, root]), np.concatenate([target, starts]))
    return breadth_first_order(graph, size, return_predecessors=False)[1:].astype(np.int64)


def nearby_order(size: int, source: Integers, target: Integers) -> Integers:
    """All nodes, breadth first and whatever the direction of the edges. This straightens out a shuffled chain."""
    _, labels = connected_components(pattern(size, size, source, target), directed=False)
    starts = _first_members(labels.astype(np.int64))
    return reachable(size, np.concatenate([source, target]), np.concatenate([target, source]), starts)


def strong_components(size: int, source: Integers, target: Integers) -> Integers:
    """Per node, the label of its strongly connected component. Labels count from 0 in order of appearance."""
    _, labels = connected_components(pattern(size, size, source, target), connection="strong")
    return _by_first_appearance(labels.astype(np.int64))


def ordered_components(size: int, source: Integers, target: Integers) -> Integers:
    """Per node, the label of its strongly connected component. No edge leads to a lower label."""
    count, descending = connected_components(pattern(size, size, source, target), connection="strong")
    labels: Integers = count - 1 - descending.astype(np.int64)
    if (labels[source] > labels[target]).any():  # SciPy's order is the right one, but it does not promise that
        numbers, members = edges_of(blocks_in_order(labels, source, target))
        labels[members] = numbers
    return labels


def blocks_in_order(labels: Integers, source: Integers, target: Integers) -> list[list[int]]:
    """The members of each strong component, ordered so that no edge leads to an earlier one (Kahn, 1962)."""
    count = int(labels.max(initial=-1)) + 1
    crossing = labels[source] != labels[target]
    before, after = labels[source[crossing]], labels[target[crossing]]
    order, first = group_edges(count, before)
    successors = after[order].tolist()
    waiting = np.bincount(after, minlength=count).tolist()
    nodes, first_member = group_edges(count, labels)
    members = nodes.tolist()

    ready = [block for block in range(count) if not waiting[block]]
    blocks = []
    while ready:
        block = heapq.heappop(ready)
        blocks.append(members[first_member[block] : first_member[block + 1]])
        for successor in successors[first[block] : first[block + 1]]:
            waiting[successor] -= 1
            if not waiting[successor]:
                heapq.heappush(ready, successor)
    return blocks


def _by_first_appearance(labels: Integers) -> Integers:
    return inverse(np.argsort(_first_members(labels)))[labels]


def _first_members(labels: Integers) -> Integers:
    first = np.full(labels.max(initial=-1) + 1, labels.size, np.int64)
    np.minimum.at(first, labels, np.arange(labels.size))
    return first
