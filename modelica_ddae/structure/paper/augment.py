"""Augmentpath (Algorithm 1), and the structurally singular subsets that it finds (Definition 2.8, Proposition 2.10)."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from ..matching import maximum_matching
from .ddae import Ddae


class Search(NamedTuple):
    """The outcome of a search. `path` has the new matching edges `(equation, variable)`, and is empty on failure.

    `equations` and `variables` are the coloured vertices, in the order of the search.
    """

    path: list[tuple[int, int]]
    equations: list[int]
    variables: list[int]


def augment_path(edges: Callable[[int], Iterable[int]], start: int, assign: dict[int, int]) -> Search:
    """Runs Algorithm 1. `edges` gives an equation's variables, and `assign`, which is updated, a variable's equation.

    Each entry of `calls` stands for one of the paper's recursive calls, and `through` has the variables between them.
    """
    coloured_equations = [start]  # line 2
    coloured_variables: dict[int, None] = {}
    calls: list[tuple[int, Iterator[int]]] = [(start, iter(edges(start)))]
    through: list[int] = []
    while calls:
        for variable in calls[-1][1]:  # line 3
            if variable in coloured_variables:
                continue
            coloured_variables[variable] = None  # line 4
            through.append(variable)
            rival = assign.get(variable)  # line 5
            if rival is None:  # lines 6 and 7, then 11 to 13 of every open call
                path = [(equation, taken) for (equation, _), taken in zip(calls, through, strict=True)]
                assign.update((taken, equation) for equation, taken in path)
                return Search(path, coloured_equations, list(coloured_variables))
            coloured_equations.append(rival)
            calls.append((rival, iter(edges(rival))))  # line 9
            break
        else:
            calls.pop()
            del through[-1:]
    return Search([], coloured_equations, list(coloured_variables))


def singular_subsets(rows: Sequence[Sequence[int]]) -> Iterator[tuple[int, ...]]:
    """One minimally structurally singular subset for each equation that a largest matching leaves exposed.

    `rows` has each equation's classes, such as `Graph.highest_edges()`. There is none if the equations are nonsingular.
    """
    matched = maximum_matching(rows, max((place for row in rows for place in row), default=-1) + 1)
    assign = {place: equation for equation, place in enumerate(matched) if place >= 0}
    for equation, place in enumerate(matched):
        if place < 0:
            yield tuple(sorted(augment_path(rows.__getitem__, equation, assign).equations))


def singular_subset(ddae: Ddae) -> tuple[int, ...]:
    """Equations that have too few variables however they are shifted and differentiated, or none.

    This is singularity with respect to the relation (5.1). By Theorem 5.1, Algorithm 5 ends exactly if there is none.
    """
    rows = [sorted({symbol.number for symbol in equation.variables}) for equation in ddae.equations]
    return next(singular_subsets(rows), ())
