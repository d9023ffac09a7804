"""The shifts and leads as sums of the model's parameters, the lead-in, and how far each history counts."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...messages.errors import Diagnostic, InputError, RefusalError, warning
from ...messages.phrases import listing
from ...model.builtins import TEMPORAL
from ...model.expression import ZERO, Expr, names_in, walk
from ...model.flat import VENDOR, find
from ...model.printing import show
from ...structure import SAME_LAG, Role, sorted_blocks
from ...structure.offsets import SolvedOffsets
from ..analysis.jacobian import Jacobian
from ..dae.comparisons import Assumption, Comparison, RecordedComparison
from ..dae.lags import NONE, Lag, Lags
from ..dae.lowering import leaf_of
from ..dae.system import System


@dataclass(frozen=True)
class Timing:
    compare: Comparison
    shifts: list[Lag]  # for each row
    leads: list[Lag]  # for each column
    lead_in: Lag
    histories: dict[str, Expr]
    overridden: dict[str, Lag]  # how much of a variable's past, back from the start, a shifted equation determines
    assumptions: tuple[Assumption, ...]
    diagnostics: tuple[Diagnostic, ...]

    @property
    def lags(self) -> Lags:
        return self.compare.lags

    @cached_property
    def is_shifted(self) -> bool:
        return self.shifts.count(NONE) < len(self.shifts)

    def is_held(self, before: Lag) -> bool:
        """Whether what begins that long before the start has to wait, as the written model begins earlier still."""
        return self.compare.exceeds(self.lead_in, before)

    def waits(self, column: int) -> bool:
        """Whether the variable's own time is still before the start when the written model starts."""
        return bool(self.lead_in.terms) and self.is_held(self.leads[column])


def plan_timing(jacobian: Jacobian) -> Timing:
    system, offsets = jacobian.system, jacobian.offsets
    lags, occurrences, compare = system.lags, system.occurrences, RecordedComparison(system.lags)
    histories = _histories(system)
    if offsets.shift.any():
        shifts, leads = _symbolic_offsets(system, offsets)
    else:
        shifts, leads = [NONE] * occurrences.equations, [NONE] * occurrences.variables
    _assume_distances(system, offsets, shifts, leads, compare)
    lead_in = NONE
    overridden: dict[str, Lag] = {}
    if offsets.shift.any():
        overridden = _overridden(system, offsets, histories, compare)
        for candidate in dict.fromkeys(_early(jacobian, shifts, leads, histories, overridden, compare)):
            lead_in = compare.larger(lead_in, candidate)
        if system.lowering.clocked and lead_in.terms:
            raise RefusalError(
                "unsupported",
                "The model has clocked equations, and would have to start early. Clocks are passed through and cannot "
                f"wait for the start: {listing(sorted(system.lowering.clocked))}.",
                system.model.position,
                "Use when-equations with sample(start, interval).",
            )
    diagnostics = tuple(
        warning(
            "history_overridden",
            f"A shifted equation determines {name} for the last {lags.value(lag):g} s before the start. Its history "
            f"{show(histories[name])} counts only before that.",
            system.scope.scalars[name].position,
        )
        for name, lag in overridden.items()
    )
    return Timing(Comparison(lags), shifts, leads, lead_in, histories, overridden, (*compare.assumptions,), diagnostics)


def _histories(system: System) -> dict[str, Expr]:
    histories = {}
    for variable in system.model.variables:
        history = find(variable.annotation, VENDOR, "history") if variable.annotation else None
        if history is not None:
            wrong = [name for name in names_in(history) if name in system.lowering.signals]
            wrong += [f"{node.name}()" for node in walk(history) if node.op == "builtin" and node.name in TEMPORAL]
            if wrong:
                message = f"The history of {variable.name} reads {wrong[0]}. It may read only time and parameters."
                raise InputError("bad_value", message, variable.position)
            histories[variable.name] = history
    return histories


def _lag(system: System, occurrence: int) -> Lag:
    node = system.nodes[occurrence]
    return system.lags.of(node.args[0]) if node.args else NONE


def _symbolic_offsets(system: System, offsets: SolvedOffsets) -> tuple[list[Lag], list[Lag]]:
    """Least offsets are longest paths. Follow them from the variables with no lead, adding up the lags on the way."""
    occurrences, lags = system.occurrences, system.lags
    slack = offsets.lead[occurrences.variable] - offsets.shift[occurrences.equation] + occurrences.lag
    has_no_slack = slack <= SAME_LAG * offsets.shift[occurrences.equation]
    tight = offsets.newest | ((occurrences.role == Role.VARYING) & has_no_slack)
    variable: list[int] = occurrences.variable.tolist()
    of_row: list[list[int]] = [[] for _ in range(occurrences.equations)]
    for place, row in zip(np.flatnonzero(tight).tolist(), occurrences.equation[tight].tolist(), strict=True):
        of_row[row].append(place)
    matched = {variable[place]: (row, place) for row, place in enumerate(offsets.shift_matching.tolist())}
    shifts = [NONE] * occurrences.equations
    leads = dict.fromkeys(np.flatnonzero(offsets.lead == 0).tolist(), NONE)
    pending = deque(leads)
    while pending:
        column = pending.popleft()
        row, place = matched[column]
        shifts[row] = lags.named(leads[column].plus(_lag(system, place))) if offsets.shift[row] else NONE
        for place in of_row[row]:
            if variable[place] not in leads:
                leads[variable[place]] = shifts[row].minus(_lag(system, place))
                pending.append(variable[place])
    return shifts, [leads[column] for column in range(occurrences.variables)]


def _assume_distances(
    system: System, offsets: SolvedOffsets, shifts: list[Lag], leads: list[Lag], compare: RecordedComparison
) -> None:
    """What is newest must stay so, and what is past too, if the written model's parameters are changed."""
    occurrences = system.occurrences
    lagged = np.array([bool(node.args) for node in system.nodes], dtype=bool)
    is_shifted = (offsets.shift[occurrences.equation] > 0) | (offsets.lead[occurrences.variable] > 0)
    matters = np.flatnonzero(lagged | is_shifted)
    columns = (matters, occurrences.equation[matters], occurrences.variable[matters], offsets.newest[matters])
    nodes = system.nodes
    distinct = {
        (leads[column], shifts[row], nodes[place].args, newest): None
        for place, row, column, newest in zip(*(each.tolist() for each in columns), strict=True)
    }
    for lead, shift, delay, newest in distinct:
        lag = system.lags.of(delay[0]) if delay else NONE
        if delay and delay[2] is not ZERO:  # it varies
            compare.exceeds(shift, lead.plus(lag))
        else:
            compare.assumptions.append(Assumption(lead.plus(lag).minus(shift), (0,) if newest else (1,)))


def _overridden(
    system: System, offsets: SolvedOffsets, histories: dict[str, Expr], compare: Comparison
) -> dict[str, Lag]:
    """An equation solved for x through delay(x, d), alone or in a loop, determines x from d before the start."""
    if not histories:
        return {}
    occurrences = system.occurrences
    row_of = {column: row for row, column in enumerate(occurrences.variable[offsets.shift_matching].tolist())}
    places = np.flatnonzero(offsets.newest & (occurrences.role == Role.SOLVABLE)).tolist()
    needs: list[list[int]] = [[] for _ in range(occurrences.equations)]
    for place in places:
        needs[occurrences.equation[place]].append(row_of[int(occurrences.variable[place])])
    block_of = {row: number for number, block in enumerate(sorted_blocks(needs)) for row in block}
    result: dict[str, Lag] = {}
    for place in places:
        name = system.nodes[place].name
        own = block_of[int(occurrences.equation[place])] == block_of[row_of[int(occurrences.variable[place])]]
        if own and name in histories and occurrences.lag[place]:
            result[name] = compare.larger(result.get(name, NONE), _lag(system, place))
    return result


def _early(
    jacobian: Jacobian,
    shifts: list[Lag],
    leads: list[Lag],
    histories: dict[str, Expr],
    overridden: dict[str, Lag],
    compare: Comparison,
) -> list[Lag]:
    """How long before the start each thing begins that changes by itself: states, and what reads time or a history."""
    system = jacobian.system
    occurrences = system.occurrences
    rows = set(system.timed_rows)
    past = np.flatnonzero((occurrences.lag > 0) | (occurrences.role == Role.VARYING))
    for place, row in zip(past.tolist(), occurrences.equation[past].tolist(), strict=True):
        leaf = leaf_of(system.nodes[place])
        end = overridden.get(leaf.name, NONE)
        if leaf.name in histories and (leaf.varies or compare.exceeds(_lag(system, place), end)):
            rows.add(row)
        if leaf.is_outer_derivative:  # it is 0 at first, as if from a history
            rows.add(row)
    states = [column for column, order in enumerate(jacobian.order) if order]
    states += [column for row, column in enumerate(jacobian.unknown) if _remembers(system, row)]
    return [shifts[row] for row in sorted(rows)] + [leads[column] for column in states]


def _remembers(system: System, row: int) -> bool:
    numbered = system.clause_of_row[row]
    if numbered.kind == "block":
        return True
    template, atoms = system.instance(row)
    return not template.is_plain and any(node.op == "builtin" and node.name in TEMPORAL for node in walk(*atoms))
