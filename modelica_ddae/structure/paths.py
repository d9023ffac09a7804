"""Least solutions of difference constraints, which are longest paths."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .assignment import Exact
from .graphs import Integers, blocks_in_order, group_edges, inverse, nearby_order, strong_components


@dataclass(frozen=True)
class GainingCycle:
    """The nodes of a cycle of positive weight, which no solution can satisfy."""

    nodes: list[int]


def longest_paths(
    least: Exact, source: Integers, target: Integers, weight: Exact, counts: Callable[[int], bool] = bool
) -> Exact | GainingCycle:
    """The least `value >= least` with `value[target] >= value[source] + weight` on every edge.

    A positive shortfall for which `counts` is false is tolerated. Blocks are settled one after the other. Inside
    each runs Bellman-Ford with Tarjan's subtree disassembly (Cherkassky and Goldberg, "Negative-cycle detection
    algorithms", 1999), which drops outdated work and sees a cycle as soon as it closes.
    """
    binding = (source != target) | (weight > 0)
    source, target, weight = source[binding], target[binding], weight[binding]
    if not (least[source] + weight > least[target]).any():
        return least
    size = least.size
    labels = strong_components(size, source, target)
    inner = labels[source] == labels[target]
    place = inverse(nearby_order(size, source[inner], target[inner])).tolist()
    order, first = group_edges(size, source)
    targets, weights = target[order].tolist(), weight[order].tolist()
    value, block_of = least.tolist(), labels.tolist()
    forest = _Forest(size)
    due = [True] * size
    queued = [True] * size

    for block in blocks_in_order(labels, source, target):
        queue = deque(sorted(block, key=place.__getitem__))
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
                if block_of[other] != block_of[node]:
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
