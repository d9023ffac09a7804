"""The connections of an exposed equation, and the differentiations that make them explicit (section 3.3, Algorithm 3).

A link leads from one coloured equation to another. A connection has one link into each coloured equation but the
exposed one, and hangs together. So it is a spanning arborescence, with the exposed equation as its root.

Line 5 of Algorithm 3 needs only each equation's greatest count. That is found without listing the connections if one
solution fits all links, or if the links have no cycle. Otherwise they are split into families of those two kinds.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..graphs import sorted_blocks
from .budget import Budget

_SORTING = 1000  # what a call of `_blocks` costs at least, in edges


class Link(NamedTuple):
    """An alternating path `(source, variable, target)`: the class `variable` is matched to the equation `target`.

    Both have the same highest derivative in that class once `target` is differentiated `gap` times more than `source`.
    """

    source: int
    variable: int
    target: int
    gap: int

    @property
    def b(self) -> int:
        """The right side of equation (3.9): `nu[source] - nu[target] = b`."""
        return -self.gap


Choices = dict[int, list[Link]]
"""A family of connections: per equation, the links that may lead into it."""


def links_of(orders: Mapping[int, Mapping[int, int]], assign: Mapping[int, int]) -> list[Link]:
    """Lists the links. `orders` has the highest derivative per coloured equation and class of highest shift in it."""
    return [
        Link(source, variable, target, order - orders[target][variable])
        for source, row in orders.items()
        for variable, order in row.items()
        if (target := assign[variable]) != source
    ]


def connections(exposed: int, links: Iterable[Link]) -> Iterator[tuple[Link, ...]]:
    """Yields the connections (Algorithm 3, line 1). No branch of the search is a dead end, so the next is never far."""
    families = [_choices(links)]
    while families:
        family = families.pop()
        undecided = next((target for target, choice in family.items() if len(choice) > 1), None)
        if undecided is None:
            yield tuple(choice[0] for choice in family.values())
        else:
            families += [family | {undecided: [link]} for link in reversed(_usable(exposed, family, undecided))]


def solve_programme(exposed: int, connection: Iterable[Link]) -> dict[int, int]:
    """The integer programme (3.10), as in the proof of Theorem 3.14: solve `A nu = b`, then move the least to 0."""
    nu = _walk(exposed, connection)
    least = min(nu.values())
    return {equation: count - least for equation, count in nu.items()}


def most_differentiations(exposed: int, links: Sequence[Link], budget: Budget | None = None) -> dict[int, int]:
    """Lines 1 to 5 of Algorithm 3: per equation, the greatest `nu` of any connection.

    In general this is as hard as finding a longest path. So the connections are split into families, until each
    family is one whose greatest `nu` is known without listing its members. Raises `BudgetError`.
    """
    budget = budget or Budget()
    most = dict.fromkeys([exposed, *(link.target for link in links)], 0)
    families = [_choices(links)]
    while families:
        family = families.pop()
        size = sum(map(len, family.values()))
        budget.spend(3 * size)
        greatest = common_solution(exposed, [link for choice in family.values() for link in choice])
        if greatest is None:
            budget.spend(_SORTING + 3 * size)
            blocks = _blocks(exposed, family)
            on_cycles = [target for block in blocks if len(block) > 1 for target in block if len(family[target]) > 1]
            if on_cycles:
                budget.spend(size * len(on_cycles))
                families += _split(exposed, family, on_cycles)
                continue
            budget.spend(size * (20 + len(blocks) // 4))
            greatest = _if_acyclic([block[0] for block in blocks], family)
        for equation, count in greatest.items():
            most[equation] = max(most[equation], count)
    return most


def common_solution(exposed: int, links: Sequence[Link]) -> dict[int, int] | None:
    """Gives the `nu` that satisfies every link, if any. It is the one solution of `A nu = b` for each connection."""
    nu = solve_programme(exposed, links)
    return nu if all(nu[link.target] - nu[link.source] == link.gap for link in links) else None


def _if_acyclic(order: list[int], family: Choices) -> dict[int, int]:
    """Gives the greatest `nu` of an acyclic family, where any choice of links connects. `order` has sources first.

    Let `ahead[k, m]` be the greatest `nu[k] - nu[m]` of any connection. The link into the later of k and m bears on
    no earlier equation, so it can be chosen freely, which gives the recurrence. As a connection's least `nu` is 0,
    the greatest `nu[k]` is the greatest entry in row k.
    """
    place = {equation: number for number, equation in enumerate(order)}
    ahead = np.zeros((len(order), len(order)), np.int64)
    for k, equation in enumerate(order[1:], 1):
        sources = [place[link.source] for link in family[equation]]
        gaps = np.array([link.gap for link in family[equation]])
        ahead[k, :k] = (ahead[sources, :k] + gaps[:, None]).max(axis=0)
        ahead[:k, k] = (ahead[:k, sources] - gaps).max(axis=1)
    return dict(zip(order, ahead.max(axis=1).tolist(), strict=True))


def _split(exposed: int, family: Choices, on_cycles: list[int]) -> list[Choices]:
    """Splits a family into simpler ones: without the links that no connection uses, or else by one equation's link."""
    usable = {target: _usable(exposed, family, target) for target in on_cycles}
    if any(len(usable[target]) < len(family[target]) for target in on_cycles):
        return [family | usable]
    return [family | {on_cycles[0]: [link]} for link in usable[on_cycles[0]]]


def _usable(exposed: int, family: Choices, target: int) -> list[Link]:
    """Lists the links into `target` that some connection has: those whose source is reached without passing it."""
    reached = _walk(exposed, (link for other, choice in family.items() if other != target for link in choice))
    return [link for link in family[target] if link.source in reached]


def _choices(links: Iterable[Link]) -> Choices:
    family: Choices = {}
    for link in sorted(links, key=lambda link: (link.target, link.source)):
        family.setdefault(link.target, []).append(link)
    return family


def _walk(exposed: int, links: Iterable[Link]) -> dict[int, int]:
    """The equations that the links reach, each with the sum of the gaps on a path to it."""
    leaving: dict[int, list[Link]] = {}
    for link in links:
        leaving.setdefault(link.source, []).append(link)
    reached, queue = {exposed: 0}, [exposed]
    for source in queue:
        for _, _, target, gap in leaving.get(source, ()):
            if target not in reached:
                reached[target] = reached[source] + gap
                queue.append(target)
    return reached


def _blocks(exposed: int, family: Choices) -> list[list[int]]:
    """The strongly connected sets of equations, each after those with a link into it."""
    equations = [exposed, *family]
    place = {equation: number for number, equation in enumerate(equations)}
    sources = [[place[link.source] for link in family.get(equation, ())] for equation in equations]
    return [[equations[number] for number in block] for block in sorted_blocks(sources)]
