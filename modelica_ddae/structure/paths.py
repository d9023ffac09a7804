"""Shortest paths, and least solutions of difference constraints, which are longest paths."""

from __future__ import annotations

import heapq
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from .graphs import Exact, Integers, group_edges, nearby_order, ordered_components, strong_components

_SHRINKING = 0.8  # of the edges that a sweep may have to visit, from one to the next


@dataclass(frozen=True)
class GainingCycle:
    """The nodes of a cycle of positive weight, which no solution can satisfy."""

    nodes: list[int]


def shortest_paths(
    size: int, source: Integers, target: Integers, weight: Exact, starts: Integers
) -> tuple[Exact, NDArray[np.bool_]]:
    """Per node its distance from the nearest start, and whether it has one (Dijkstra, 1959). No weight is negative."""
    if weight.dtype != object and weight.sum(dtype=float) < 2**52:  # so SciPy's doubles are exact
        order = np.argsort(weight, kind="stable")
        lightest = order[np.unique(source[order] * size + target[order], return_index=True)[1]]
        ends = (source[lightest].astype(np.int32), target[lightest].astype(np.int32))
        nearest = dijkstra(
            csr_array((weight[lightest].astype(float), ends), (size, size)), indices=starts, min_only=True
        )
        return np.nan_to_num(nearest, posinf=0).astype(weight.dtype), np.isfinite(nearest)

    order, first = group_edges(size, source)
    targets, weights = target[order].tolist(), weight[order].tolist()
    settled: dict[int, int] = {}
    heap = [(0, start) for start in sorted(starts.tolist())]
    while heap:
        distance, node = heapq.heappop(heap)
        if node not in settled:
            settled[node] = distance
            for edge in range(first[node], first[node + 1]):
                if targets[edge] not in settled:
                    heapq.heappush(heap, (distance + weights[edge], targets[edge]))
    distances, is_reached = np.zeros(size, weight.dtype), np.zeros(size, np.bool_)
    distances[list(settled)], is_reached[list(settled)] = np.array(list(settled.values()), weight.dtype), True
    return distances, is_reached


def longest_paths(
    least: Exact, source: Integers, target: Integers, weight: Exact, counts: Callable[[int], bool] = bool
) -> Exact | GainingCycle:
    """The least `value >= least` with `value[target] >= value[source] + weight` on every edge.

    A positive shortfall for which `counts` is false is tolerated. Nodes on a cycle of edges without weight have one
    value, so they count as one. A gaining cycle is then looked for again among the nodes themselves.
    """
    is_level = weight == 0
    node = strong_components(least.size, source[is_level], target[is_level])
    value = np.zeros(node.max(initial=-1) + 1, least.dtype)
    value[node] = least
    if value.size < least.size:
        np.maximum.at(value, node, least)
    edges = _Edges(node[source], node[target], weight).binding()
    settled = value if _sweep(value, edges, counts) else _settle(value, edges, counts)
    if isinstance(settled, GainingCycle):
        return _settle(least, _Edges(source, target, weight).binding(), counts)
    return settled[node]


class _Edges(NamedTuple):
    source: Integers
    target: Integers
    weight: Exact

    def binding(self) -> _Edges:
        kept = (self.source != self.target) | (self.weight > 0)
        return _Edges(self.source[kept], self.target[kept], self.weight[kept])


def _sweep(value: Exact, edges: _Edges, counts: Callable[[int], bool]) -> bool:
    """Raises the values along all edges at once, as long as that gets quickly less. Returns whether they are final."""
    source, target, weight = edges
    due, allowed = np.arange(source.size), float(source.size)
    while due.size <= allowed:
        needed = value[source[due]] + weight[due]
        shortfall = needed - value[target[due]]
        short = np.flatnonzero(shortfall > 0)
        short = short[np.fromiter(map(counts, shortfall[short].tolist()), bool)]
        if not short.size:
            return True
        np.maximum.at(value, target[due[short]], needed[short])
        has_risen = np.zeros(value.size, bool)
        has_risen[target[due[short]]] = True
        due, allowed = np.flatnonzero(has_risen[source]), allowed * _SHRINKING
    return False


def _settle(least: Exact, edges: _Edges, counts: Callable[[int], bool]) -> Exact | GainingCycle:
    """Raises the values block after block, by Bellman-Ford with Tarjan's subtree disassembly (Cherkassky and Goldberg,
    "Negative-cycle detection algorithms", 1999), which drops outdated work and sees a cycle as soon as it closes.
    """
    size, (source, target, weight) = least.size, edges
    labels = ordered_components(size, source, target)
    inner = labels[source] == labels[target]
    nodes = nearby_order(size, source[inner], target[inner])
    order, ends = group_edges(size, labels[nodes])
    members = nodes[order].tolist()
    order, first = group_edges(size, source)
    targets, weights, stays_inside = target[order].tolist(), weight[order].tolist(), inner[order].tolist()
    value, forest = least.tolist(), _Forest(size)
    due, queued = [True] * size, [True] * size

    for begin, end in pairwise(ends):
        queue = deque(members[begin:end])
        while queue:
            node = queue.popleft()
            queued[node] = False
            if not due[node]:
                continue
            for edge in range(first[node], first[node + 1]):
                other, needed = targets[edge], value[node] + weights[edge]
                if needed <= value[other] or not counts(needed - value[other]):
                    continue
                value[other] = needed
                if not stays_inside[edge]:
                    continue
                outdated = forest.subtree(other)
                if node in outdated:
                    return GainingCycle(forest.path(other, node))
                for member in outdated:
                    forest.detach(member)
                    due[member] = False
                forest.attach(other, node)
                due[other] = True
                if not queued[other]:
                    queued[other] = True
                    queue.append(other)
    return np.array(value, least.dtype)


class _Forest:
    """Records from which node each node has its present value."""

    def __init__(self, size: int) -> None:
        self._parent = [-1] * size
        self._children: dict[int, set[int]] = {}

    def attach(self, node: int, parent: int) -> None:
        self._parent[node] = parent
        self._children.setdefault(parent, set()).add(node)

    def detach(self, node: int) -> None:
        if self._parent[node] >= 0:
            self._children[self._parent[node]].remove(node)
            self._parent[node] = -1

    def subtree(self, root: int) -> list[int]:
        nodes = [root]
        for node in nodes:
            nodes.extend(self._children.get(node, ()))
        return nodes

    def path(self, ancestor: int, descendant: int) -> list[int]:
        nodes = [descendant]
        while nodes[-1] != ancestor:
            nodes.append(self._parent[nodes[-1]])
        return nodes
