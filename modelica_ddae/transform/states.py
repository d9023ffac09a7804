"""The choice of states: dummy derivatives (Mattsson and Söderlind, 1993).

At level k, the equations that are differentiated k times or more constrain the derivatives k below the highest. As many
of these as there are constraints are solved for, and the rest are states. Any regular choice at each level will do.

Where constraints join variables that wait for their start, the choice also decides whose past is computed. There each
block of the Jacobian chooses among its own unknowns, and a variable with an initial condition stays a state if it can.
Should that leave a rate undetermined while its state waits, the choice is made `by_lead`: those with the greatest lead
become states first, and then no variable is computed from a state that starts later.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

from ..model.errors import Diagnostic, RefusalError, warning
from ..model.expression import ONE, ZERO, Expr, integer, tree_size
from ..model.memo import Memo
from ..structure import connected_groups, extend_matching
from ..symbolic import algebra
from ..symbolic.differentiate import NoDerivativeError
from ..symbolic.evaluate import Point
from .derivatives import Derivatives
from .elimination import Elimination, Pair
from .jacobian import Jacobian
from .lags import Lag
from .start_point import point_at
from .timing import Timing
from .wording import columns_text, listing, position_of, rows_text

Slot = tuple[int, int]  # a column and an order
Matrix = tuple[tuple[Expr, ...], ...]
_WEAK = 1e-7
_SHARE = 1e-3  # of the best pivot
_NOISE = 1e-14
_LARGEST_MATRIX = 20_000  # nodes of text
_MINUS_ONE = integer(-1)
_strength = itemgetter(0)


class Choice(NamedTuple):
    """States that change during the run. `matrix` has the constraints' partial derivatives by the candidates."""

    candidates: tuple[Slot, ...]
    first: tuple[int, ...]  # the places of the candidates that are states at the start
    matrix: Matrix
    row: int  # the matrix is at the shift of this one


@dataclass(frozen=True)
class States:
    dummies: frozenset[Slot]  # below the highest derivative, yet no state at the start
    solved_for: dict[tuple[int, int], Slot]  # by each row, differentiated so often
    choices: tuple[Choice, ...]
    diagnostics: tuple[Diagnostic, ...]


def choose_states(jacobian: Jacobian, derivatives: Derivatives, timing: Timing, by_lead: bool = False) -> States:
    system, counts = jacobian.system, derivatives.counts
    rows = [row for row, count in enumerate(counts) if count]
    solved_for = {
        (row, counts[row]): (column, jacobian.order[column])
        for row, column in enumerate(jacobian.unknown)
        if row not in derivatives.left_rows
    }
    matrix = _Matrix(jacobian, timing, rows)
    dummies: set[Slot] = set()
    choices: list[Choice] = []
    stuck: list[int] = []
    for level in range(1, max(counts, default=0) + 1):
        rows = [row for row in rows if counts[row] >= level]
        selection = _Selection(jacobian, timing, rows, level, matrix, by_lead)
        pivots = selection.work.pivots
        options = [[column for column in matrix.columns[row] if column in pivots] for row in rows]
        for row, column in zip(rows, extend_matching(options, len(counts), range(len(rows))), strict=True):
            slot = solved_for[row, counts[row] - level] = (column, jacobian.order[column] - level)
            dummies.add(slot)
        for constraints, candidates in sorted(selection.groups, key=itemgetter(1)):
            if choice := selection.choice(constraints, candidates):
                choices.append(choice)
            else:
                stuck += constraints
    for name in sorted(system.reinitialized):
        if (system.column_of[name], 0) in dummies or not jacobian.order[system.column_of[name]]:
            message = f"reinit is applied to {name}, which cannot be a state: a constraint determines it."
            raise RefusalError("unsupported", message, system.scope.scalars[name].position)
    diagnostics = []
    if stuck:
        message = "The states are fixed, though a pivot of these constraints may vanish during the run:"
        message += rows_text(system, stuck)
        diagnostics.append(
            warning("fixed_states", message, position_of(system, stuck), "Choose them with stateSelect.")
        )
    wished = [column for column, order in dummies if not order and jacobian.preference(column)[0] == 6]
    if denied := [system.columns[column].name for column in sorted(wished)]:
        message = f"{listing(denied)} cannot be a state, in spite of StateSelect.always: a constraint determines it."
        diagnostics.append(warning("not_a_state", message, system.scope.scalars[denied[0]].position))
    return States(frozenset(dummies), solved_for, tuple(choices), tuple(diagnostics))


class _Matrix:
    """The differentiated rows of the Jacobian at the start, and at another point that satisfies the equations."""

    def __init__(self, jacobian: Jacobian, timing: Timing, rows: list[int]) -> None:
        self.jacobian = jacobian
        self.rows = rows
        system = jacobian.system
        self.columns = {row: dict.fromkeys(jacobian.entries[row].values()) for row in rows}
        self.waiting: set[int] = set()  # the columns of the parts in which something waits
        if timing.lead_in.terms:
            block_of = jacobian.block_of
            for row in self.component([row for row in rows if any(map(timing.waits, self.columns[row]))]):
                self.columns[row] = {
                    c: None for c in self.columns[row] if block_of[jacobian.row_of[c]] == block_of[row]
                }
                self.waiting.update(self.columns[row])
        wanted = jacobian.quantities(rows)
        if wanted:
            start = jacobian.start_solver.solve(wanted)
            self.solved = self._at(start, jacobian.free_solver.solve(wanted, "nearby", start))
        else:
            self.solved = self._at(*[point_at(system.scope, system.start_time)] * 2)

    def component(self, seeds: Iterable[int]) -> set[int]:
        """The rows that are joined to these through their columns."""
        size = len(self.jacobian.entries)
        group = connected_groups(2 * size, [(row, size + column) for row in self.rows for column in self.columns[row]])
        labels = {group[row] for row in seeds}
        return {row for row in self.rows if group[row] in labels}

    def generic(self) -> dict[int, dict[int, Pair]]:
        """At arbitrary points, with an arbitrary number for each entry that is zero even there."""
        system = self.jacobian.system
        found = self._at(*[point_at(system.scope, system.start_time, seed) for seed in ("first", "second")])
        for row, entries in found.items():
            for column in self.columns[row]:
                entries.setdefault(column, (_WEAK * (1 + (row * 7 + column * 13) % 17 / 17),) * 2)
        return found

    def _at(self, first: Point[int], second: Point[int]) -> dict[int, dict[int, Pair]]:
        one = self.jacobian.evaluate(self.rows, first)
        two = one if second is first else self.jacobian.evaluate(self.rows, second)
        found = {}
        for row in self.rows:
            at_one, at_two = one[row], two[row]
            pairs = {column: (at_one.get(column, 0.0), at_two.get(column, 0.0)) for column in self.columns[row]}
            sizes = list(map(abs, itertools.chain(*pairs.values())))
            if sizes and min(sizes) <= (least := _NOISE * max(sizes)):
                pairs = {column: pair for column, pair in pairs.items() if max(map(abs, pair)) > least}
            found[row] = pairs
        return found


class _Selection:
    """One level. Columns get pivots class by class, from the worst states to the best, constant pivots first."""

    def __init__(
        self, jacobian: Jacobian, timing: Timing, rows: list[int], level: int, matrix: _Matrix, by_lead: bool
    ) -> None:
        self.jacobian = jacobian
        self.level = level
        self.timing = timing
        system = jacobian.system
        columns = {column: None for row in rows for column in jacobian.entries[row].values()}
        self.rank = {
            column: (-1, 0, 0, 0)
            if system.columns[column].causality == "input"
            else jacobian.preference(column, jacobian.order[column] - level)
            for column in columns
        }
        self.by_lead = by_lead
        self.waiting = matrix.waiting
        self._symbolic: dict[tuple[int, Lag], dict[int, Expr]] = {}
        self._run({row: matrix.solved[row] for row in rows})
        if self.work.rows:
            generic = matrix.generic()
            failed = matrix.component(self.work.rows)
            self._run({row: (generic if row in failed else matrix.solved)[row] for row in rows})
        if self.work.rows:
            faulty = self.work.sources(self.work.rows)
            variables = columns_text(system, [c for row in faulty for c in jacobian.entries[row].values()])
            message = f"These constraints on {variables} depend on each other:{rows_text(system, faulty)}"
            raise RefusalError(
                "jacobian_singular", message, position_of(system, faulty), "Remove one that is redundant."
            )

    def _rounded(self, lead: Lag) -> float:
        return float(f"{self.timing.lags.value(lead):.11g}")

    def _run(self, rows: dict[int, dict[int, Pair]]) -> None:
        self.work = Elimination(rows)
        self.groups: list[tuple[list[int], list[int]]] = []
        rounded: Memo[Lag, float] = Memo(self._rounded)
        leads = {column: rounded[self.timing.leads[column]] for column in self.rank}
        ordered = sorted(self.rank, reverse=True)
        for key in (leads, self.rank, leads) if self.by_lead else (leads, self.rank):  # the last counts most
            ordered.sort(key=key.__getitem__)
        for _, same_lead in itertools.groupby(ordered, key=leads.get) if self.by_lead else [(0.0, iter(ordered))]:
            columns = list(same_lead)
            for _, same_class in itertools.groupby(columns, key=lambda column: self.rank[column][0]):
                self._take_class(list(same_class))
            for column in columns:  # what remains is zero at the start, or very small
                if self.work.columns.get(column):
                    self.work.pivot_sparsely(column, self.work.strengths(column), _SHARE)

    def _take_constant(self, column: int, rows: list[int]) -> None:
        found = self.work.strengths(column, rows)
        if max(found)[0] >= _WEAK:
            self.work.pivot_sparsely(column, found, _SHARE)

    def _keeps_start(self, column: int) -> bool:
        return column in self.waiting and bool(self.rank[column][1])

    def _take_class(self, columns: list[int]) -> None:
        work = self.work
        while True:
            before = len(work.pivots)
            for column in columns:
                if (rows := work.constant_rows(column)) and not (self.waiting and self._keeps_start(column)):
                    self._take_constant(column, rows)
            columns = [column for column in columns if work.columns.get(column)]
            if len(work.pivots) == before:
                break
        local = {column: place for place, column in enumerate(columns)}
        by_row: dict[int, int] = {}
        links = [(local[c], by_row.setdefault(row, local[c])) for c in columns for row in work.columns[c]]
        groups: dict[int, list[int]] = {}
        for column, label in zip(columns, connected_groups(len(columns), links), strict=True):
            groups.setdefault(label, []).append(column)
        for group in groups.values():
            self._take_varying(group)

    def _take_varying(self, columns: list[int]) -> None:
        """The first column whose pivot is at least half the best. If columns are left over, they are alternatives."""
        work = self.work
        remaining, rows = list(columns), []
        varies = not all(map(work.is_constant, columns))
        share = _SHARE if self.waiting and any(map(self._keeps_start, columns)) else 0.5
        while remaining:
            best = [max(work.strengths(column), key=_strength, default=(0.0, 0)) for column in remaining]
            largest = max(best)[0]
            if largest < _WEAK:
                break
            place = [size > share * largest for size, _ in best].index(True)
            rows.append(best[place][1])
            work.pivot(rows[-1], remaining.pop(place))
        if varies and rows and remaining and self.rank[columns[0]][0] < 6:
            self.groups.append((rows, sorted(columns)))

    def choice(self, rows: list[int], columns: list[int]) -> Choice | None:
        """None if the constraints cannot be written down as a matrix of moderate size."""
        inside = set(columns)
        shifts, sources = self.timing.shifts, self.work.sources(rows)
        differ = len(set(map(shifts.__getitem__, sources))) > 1
        latest = max(sources, key=lambda row: self.timing.lags.value(shifts[row])) if differ else sources[0]
        try:
            reduced = [self._reduced(row, inside, shifts[latest]) for row in rows]
        except (NoDerivativeError, OverflowError):
            return None
        matrix = tuple([tuple([entries.get(column, ZERO) for column in columns]) for entries in reduced])
        first = tuple([place for place, column in enumerate(columns) if column not in self.work.pivots])
        if len(first) + len(rows) != len(columns) or tree_size(itertools.chain(*matrix)) > _LARGEST_MATRIX:
            return None
        return Choice(tuple([(c, self.jacobian.order[c] - self.level) for c in columns]), first, matrix, latest)

    def _reduced(self, row: int, inside: set[int], shift: Lag) -> dict[int, Expr]:
        """The row on symbols as an equation with this shift reads it, after the pivots outside the group."""
        entries = self.jacobian.partials(row)
        if shift != self.timing.shifts[row]:
            lag = self.timing.lags.expression(shift.minus(self.timing.shifts[row]))
            delayed = self.jacobian.system.lowering.delayed
            entries = {column: delayed(entry, lag, ZERO, ZERO) for column, entry in entries.items()}
        steps = [step for step in self.work.steps.get(row, ()) if step[1] not in inside]
        if not steps and self.jacobian.system.instance(row).form.is_plain:  # and so it is small
            return entries
        entries = dict(entries)
        for used, column in steps:
            if (used, shift) not in self._symbolic:
                self._symbolic[used, shift] = self._reduced(used, set(), shift)
            pivot_row = self._symbolic[used, shift]
            factor = algebra.over(entries.pop(column, ZERO), pivot_row[column])
            for other, entry in pivot_row.items():
                if entry is _MINUS_ONE and other not in entries and other != column and pivot_row[column] is ONE:
                    entries[other] = factor  # by an equation such as `der(x) = v`, as most are
                elif other != column:
                    entries[other] = algebra.minus(entries.get(other, ZERO), algebra.times(factor, entry))
        if tree_size(entries.values()) > 5 * _LARGEST_MATRIX:
            raise OverflowError
        return entries
