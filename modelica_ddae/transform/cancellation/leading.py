"""The equations whose leading terms depend on each other, for each meaning of *leading* that a verdict rests on.

The degrees of freedom are the degree in d/dt of the determinant's least delayed part, so there the newest highest
derivatives lead. The model is advanced if the whole determinant has a higher degree, so there the highest derivatives
lead, however far they are delayed.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...model.expression import Expr
from ...model.memo import Memo
from ...structure import SAME_LAG, Offsets, Role, find_offsets
from ...structure.graphs import Integers, groups_of, lists_of
from ...symbolic.calculus.evaluate import Point
from ..analysis.dependence import null_vectors
from ..analysis.elimination import reduce_fully
from ..analysis.examination import Examination
from ..analysis.jacobian import Jacobian
from ..analysis.jacobian_values import SparseEntries
from ..analysis.operating_point import point_at
from ..analysis.rank import NullVector, check_jacobian
from ..dae.lowering import leaf_of
from ..dae.system import System
from .linear_forms import sum_of

_RATE = 0.7548776662466927  # stands for d/dt; any number that is no root by chance will do
_DECAY = 0.5698402909980532  # the same for the longest delay


class Dependency(NamedTuple):
    """With the `weights`, some rows cancel in their leading occurrences, which `leaves` has for each."""

    weights: NullVector
    leaves: Mapping[int, list[Expr]]
    differentiations: Sequence[int]


class Staircase(NamedTuple):
    """How many states each variable has, and its lead, in a model whose newest part has a regular Jacobian."""

    states: Integers
    leads: np.ndarray


def newest_jacobian(examined: Examination) -> Jacobian:
    """The Jacobian of a model that is `ok` or `advanced`. In the second, the past is not differentiated."""
    if examined.jacobian:
        return examined.jacobian
    occurrences = examined.system.occurrences
    role = np.where(np.asarray(examined.offsets.newest), occurrences.role, np.int8(Role.PASSIVE))
    return Jacobian(examined.system, find_offsets(replace(occurrences, role=role)))


def among_newest(examined: Examination) -> Iterator[Dependency]:
    jacobian = newest_jacobian(examined)
    ranks = examined.ranks if examined.jacobian else check_jacobian(jacobian)
    for vectors in (*ranks.singular, *ranks.singular_in_mode):
        block = jacobian.blocks[jacobian.block_of[next(iter(vectors[0]))]]
        leaves = _leaves(jacobian.system, jacobian.occurrences_in(block, {jacobian.unknown[row] for row in block}))
        yield from (Dependency(weights, leaves, jacobian.differentiations) for weights in vectors)


def _undelayed(system: System) -> tuple[System, Offsets]:
    """The system with every lag taken for 0, and its offsets."""
    occurrences = system.occurrences
    role = np.where(occurrences.role == Role.VARYING, np.int8(Role.SOLVABLE), occurrences.role)
    undelayed = replace(occurrences, lag=np.zeros_like(occurrences.lag), role=role)
    return replace(system, occurrences=undelayed), find_offsets(undelayed)


def highest_degree(system: System) -> int:
    """The degree in d/dt that the structure allows the determinant."""
    return _undelayed(system)[1].degrees_of_freedom or 0


def among_highest(examined: Examination) -> Iterator[Dependency]:
    system, jacobian = examined.system, Jacobian(*_undelayed(examined.system))
    reader, needed = jacobian.needs()
    inside = jacobian.occurrences[jacobian.block_of[reader] == jacobian.block_of[needed]]
    return _dependencies(system, jacobian.blocks, inside, jacobian.differentiations)


def is_degenerate(system: System) -> bool:
    """Whether the equations, linearized at one point, have the determinant 0."""
    active = np.flatnonzero(system.occurrences.role != Role.PASSIVE)
    rows = list(range(system.occurrences.equations))
    return bool(null_vectors(rows, _Values(system, active, _RATE).entries(rows)))


def staircase_of(jacobian: Jacobian) -> Staircase:
    """Chooses dummy derivatives as Mattsson and Söderlind do. Any regular choice will do."""
    system, counts, states = jacobian.system, jacobian.differentiations, jacobian.offsets.order.copy()
    point, columns = point_at(system.scope, system.start_time, "first"), None
    for level in range(1, max(counts) + 1):
        rows = [row for row, count in enumerate(counts) if count >= level]
        columns = set(reduce_fully(jacobian.evaluate(rows, point, columns)).pivots)
        states[list(columns)] -= 1
    return Staircase(states, jacobian.offsets.lead)


def above_staircase(staircase: Staircase, only_newest: bool, examined: Examination) -> Iterator[Dependency]:
    """Here the highest derivatives lead as counted from each variable's states, and not by the offsets.

    If the model is not advanced, it has a form in which each equation gives a derivative just above these states. Once
    the leading terms are independent, at any lag and then among the newest, the equations have that form.
    """
    system, occurrences = examined.system, examined.system.occurrences
    if occurrences.variables > staircase.states.size:  # a repair has added variables
        return iter(())
    places = np.flatnonzero(occurrences.role != Role.PASSIVE)
    rows, columns = occurrences.equation[places], occurrences.variable[places]
    room = staircase.states[columns] - occurrences.order[places]
    counts = _least(occurrences.equations, rows, room)
    leads = room == counts[rows]
    if only_newest:
        back = np.where(leads, staircase.leads[columns] + occurrences.lag[places], np.inf)
        leads &= back <= _least(occurrences.equations, rows, back)[rows] * (1 + SAME_LAG)
    size = occurrences.equations
    groups = groups_of(2 * size, rows[leads], size + columns[leads])[:size]
    parts = lists_of(int(groups.max()) + 1, groups, np.arange(size))
    return _dependencies(system, parts, places[leads], counts.astype(np.int64).tolist())


def _least(size: int, rows: Integers, values: np.ndarray) -> np.ndarray:
    least = np.full(size, np.inf)
    np.minimum.at(least, rows, values)
    return least


def _dependencies(
    system: System, blocks: Iterable[list[int]], places: Integers, counts: Sequence[int]
) -> Iterator[Dependency]:
    values = _Values(system, places, 1.0)
    for block in blocks:
        if block and system.is_continuous[block].all():
            vectors = null_vectors(block, values.entries(block))
            yield from (Dependency(weights, values.leaves, counts) for weights in vectors)


def _leaves(system: System, places: Integers) -> Mapping[int, list[Expr]]:
    rows = lists_of(system.occurrences.equations, system.occurrences.equation[places], places)
    return Memo(partial(_nodes, system, rows))


def _nodes(system: System, places: list[list[int]], row: int) -> list[Expr]:
    return [system.nodes[place] for place in places[row]]


class _Values:
    """The equations linearized in some occurrences, along constant signals, with numbers for d/dt and the delay."""

    def __init__(self, system: System, places: Integers, rate: float) -> None:
        self.system, self.rate = system, rate
        self.leaves = _leaves(system, places)
        self.point: Point[Expr] = Point(system.scope, point_at(system.scope, system.start_time, "first", True).variable)
        self.longest = float(system.occurrences.lag.max(initial=0)) or 1.0

    def entries(self, rows: Iterable[int]) -> SparseEntries:
        found = [(row, column, value) for row in rows for column, value in self._row(row).items()]
        at_rows, columns, values = zip(*found, strict=True) if found else ((), (), ())
        return SparseEntries(np.array(at_rows, np.int64), np.array(columns, np.int64), np.array(values, np.float64))

    def _row(self, row: int) -> dict[int, float]:
        system, leaves = self.system, self.leaves[row]
        if not system.is_continuous[row]:
            return {system.column_of.get(node.name, -1 - row): 1.0 for node in leaves[:1]}
        terms: dict[int, list[float]] = {}
        for node, value in system.instance(row).gradient_at(self.point, {node: node for node in leaves}).items():
            leaf, column = leaf_of(node), system.column_of[node.name]
            lag = system.lags.value(system.lags.of(leaf.lag)) / self.longest + leaf.varies * math.pi / 4
            terms.setdefault(column, []).append(value * self.rate**leaf.order * _DECAY**lag)
        return {column: sum_of(values) for column, values in terms.items()}
