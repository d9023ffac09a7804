"""Which equation gives which quantity at the start. What gets none keeps its start value."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...model.flat import Equation
from ...structure import extend_matching
from ...structure.graphs import Integers, inverse, lists_of
from ...structure.offsets import SolvedOffsets
from ..dae.system import System
from ..dae.templates import Instance
from .operating_point import StartSolver, quantities_in


def plan_start(
    system: System, offsets: SolvedOffsets, entries: Integers, initial: Sequence[Equation], priorities: Integers
) -> StartSolver:
    """Matches equations to quantities, the worst states first. `entries` are the occurrences in the Jacobian.
    `priorities` has each column's rank as a state, whether it is fixed, and whether it has a start value.
    """
    equations, (places, columns, orders) = _options(system, entries, initial)
    _, first, quantity = np.unique(orders * len(system.columns) + columns, return_index=True, return_inverse=True)
    column, order = columns[first], orders[first]
    is_highest = order == offsets.order[column]
    row = inverse(system.occurrences.variable[offsets.matching])[column]
    elsewhere = is_highest & (offsets.differentiations[row] > 0)  # a differentiated equation gives it
    rank, fixed, has_start = np.where(order, [[1], [0], [0]], priorities[column].T)
    turns = np.lexsort((first, -order, has_start, rank, fixed, ~is_highest, elsewhere))  # the last counts most
    matched = extend_matching(lists_of(turns.size, inverse(turns)[quantity], places), len(equations), range(turns.size))
    names = [variable.name for variable in system.columns]
    quantities = zip(map(names.__getitem__, column[turns].tolist()), order[turns].tolist(), strict=True)
    solved_by = {quantity: place for quantity, place in zip(quantities, matched, strict=True) if place >= 0}
    return StartSolver(system.lowering, equations, solved_by, system.start_time)


def _options(system: System, entries: Integers, initial: Sequence[Equation]) -> tuple[list[Instance], Integers]:
    """Returns the equations, and three arrays: the place of one, and a column and order that it may be solved for.

    A continuous row may be solved for its entries, and an initial equation for anything in it.
    """
    occurrences, lowering, is_continuous = system.occurrences, system.lowering, system.is_continuous
    equations = system.instances(np.flatnonzero(is_continuous).tolist())
    continuous = entries[is_continuous[occurrences.equation[entries]]]
    places = (np.cumsum(is_continuous) - 1)[occurrences.equation[continuous]]
    further = []
    for equation in initial:
        equations.append(system.templates.instance(equation.left, equation.right))
        for name, order in quantities_in(equations[-1], lowering):
            if name in system.column_of:
                further.append((len(equations) - 1, system.column_of[name], order))
    of_rows = [places, occurrences.variable[continuous], occurrences.order[continuous]]
    options = np.hstack([of_rows, np.array(further, np.int64).reshape(-1, 3).T])
    is_given = np.array([v.causality == "input" or v.name in lowering.discrete for v in system.columns], dtype=bool)
    return equations, options[:, ~is_given[options[1]]]
