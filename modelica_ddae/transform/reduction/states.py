"""The choice of states: dummy derivatives (Mattsson and Söderlind, 1993).

At level k, the equations that are differentiated k times or more constrain the derivatives k below the highest. As many
of these as there are constraints are solved for, and the rest are states. Any regular choice at each level will do.

Where constraints join variables that wait for their start, the choice also decides whose past is computed. There each
block of the Jacobian chooses among its own unknowns, and a variable with an initial condition stays a state if it can.
Should that leave a rate undetermined while its state waits, the choice is made `by_lead`: those with the greatest lead
become states first, and then no variable is computed from a state that starts later.

Dummy derivatives are chosen by `stateSelect`, then by a pivot that is constant, then by initial conditions and the size
of the pivot. Pivots are judged where the equations hold, near the start values. Where they vary, and variables of the
same `stateSelect` could take each other's place, the choice changes during the run, for any number of constraints.

States are chosen for each part by itself. Sharing that choice among like parts gains about a fifth of the time on the
pendulums of benchmarks/scale_model.py, and nothing on its other families.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter

import numpy as np

from ...messages.errors import Diagnostic, RefusalError, warning
from ...messages.phrases import listing
from ..analysis.jacobian import Jacobian, Priority
from ..dae.messages import columns_text, position_of, rows_text
from ..dae.system import Quantity
from .constraints import Constraints
from .derivatives import Derivatives
from .selection import Choice, Level, Selection
from .shifts import Timing


@dataclass(frozen=True)
class States:
    """Level 0 of `solved` has the highest derivative of each row, and level k the one that is k below it."""

    counts: list[int]  # of differentiations, for each row
    order: list[int]  # the highest, for each column
    solved: list[dict[int, int]]  # at each level, the column that a row is solved for
    first: tuple[Quantity, ...]  # the states at the start, but for those of a part that is left to the tool
    choices: tuple[Choice, ...]
    diagnostics: tuple[Diagnostic, ...]

    def solved_for(self, row: int, count: int) -> Quantity | None:
        """The unknown of the row's derivative of order `count`, or None if the choice is left to the tool."""
        level = self.counts[row] - count
        column = self.solved[level].get(row)
        return None if column is None else (column, self.order[column] - level)

    def steps(self) -> Iterator[tuple[int, int, Quantity]]:
        """Each row and count, with what it is solved for."""
        for level, solved in enumerate(self.solved):
            for row, column in sorted(solved.items()):
                yield row, self.counts[row] - level, (column, self.order[column] - level)

    @cached_property
    def dummies(self) -> frozenset[Quantity]:
        """Below the highest derivative, yet no state at the start."""
        return frozenset(quantity for row, count, quantity in self.steps() if count < self.counts[row])


def choose_states(jacobian: Jacobian, derivatives: Derivatives, timing: Timing, by_lead: bool = False) -> States:
    system, counts, order = jacobian.system, derivatives.counts, jacobian.order
    levels = _levels(Constraints(jacobian, timing, counts), by_lead) if any(counts) else []
    highest = {row: column for row, column in enumerate(jacobian.unknown) if row not in derivatives.left_rows}
    solved = [highest, *[level.solved_for for level in levels]]
    choices = [choice for level in levels for choice in sorted(level.choices, key=attrgetter("candidates"))]
    stuck = [row for level in levels for row in level.stuck]
    is_state = np.arange(max(order, default=0) + 1) < np.array(order, np.int64)[:, None]  # by column and order
    is_state[list(derivatives.left_columns)] = False
    determined: set[int] = set()  # the columns that are dummies themselves
    for number, level in enumerate(levels, 1):
        columns = np.fromiter(level.solved_for.values(), np.int64)
        orders = np.array(order)[columns] - number
        is_state[columns, orders] = False
        determined.update(columns[orders == 0].tolist())
    for name in sorted(system.reinitialized):
        if system.column_of[name] in determined or not order[system.column_of[name]]:
            message = f"reinit is applied to {name}, which cannot be a state: a constraint determines it."
            raise RefusalError("unsupported", message, system.scope.scalars[name].position)
    diagnostics = []
    if stuck:
        message = "The states are fixed, though a pivot of these constraints may vanish during the run:"
        message += rows_text(system, stuck)
        remedy = "Choose them with stateSelect."
        diagnostics.append(warning("fixed_states", message, position_of(system, stuck), remedy))
    required = [column for column in determined if jacobian.preferences[column][0] == Priority.ALWAYS]
    if denied := [system.columns[column].name for column in sorted(required)]:
        message = f"{listing(denied)} cannot be a state, in spite of StateSelect.always: a constraint determines it."
        diagnostics.append(warning("not_a_state", message, system.scope.scalars[denied[0]].position))
    first = tuple(zip(*[each.tolist() for each in is_state.nonzero()], strict=True))
    return States(counts, order, solved, first, tuple(choices), tuple(diagnostics))


def _levels(constraints: Constraints, by_lead: bool) -> list[Level]:
    """The choice at each level, from level 1 on."""
    jacobian, counts, system = constraints.jacobian, constraints.counts, constraints.jacobian.system
    values, levels = constraints.values(constraints.rows), []
    for level in range(1, max(counts) + 1):
        values = {row: entries for row, entries in values.items() if counts[row] >= level}
        selection = Selection(constraints, values, level, by_lead)
        if selection.work.rows:
            failed = [row for row in constraints.joined_to(selection.work.rows) if row in values]
            selection = Selection(constraints, values | constraints.generic(failed), level, by_lead)
        if selection.work.rows:
            faulty = selection.work.sources(selection.work.rows)
            variables = columns_text(system, [c for row in faulty for c in jacobian.entries[row].values()])
            message = f"These constraints on {variables} depend on each other:{rows_text(system, faulty)}"
            remedy = "Remove one that is redundant."
            raise RefusalError("jacobian_singular", message, position_of(system, faulty), remedy)
        levels.append(selection.result())
    return levels
