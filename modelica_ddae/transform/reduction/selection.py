"""One level of the choice of states: Gaussian elimination that takes the worst states first."""

from __future__ import annotations

import itertools
from operator import itemgetter
from typing import NamedTuple

from ...model import algebra
from ...model.expression import ONE, ZERO, Expr, integer, tree_size
from ...model.memo import Memo
from ...structure import connected_groups, extend_matching
from ...symbolic.calculus.differentiate import NoDerivativeError
from ..analysis.elimination import Elimination
from ..analysis.jacobian import Priority
from ..dae.lags import Lag
from ..dae.system import Quantity
from .constraints import WEAK, Constraints, Values

Matrix = tuple[tuple[Expr, ...], ...]
_SHARE = 1e-3  # of the best pivot
_LARGEST_MATRIX = 20_000  # nodes of text
_MINUS_ONE = integer(-1)
_strength = itemgetter(0)


class Choice(NamedTuple):
    """States that change during the run. `matrix` has the constraints' partial derivatives by the candidates."""

    candidates: tuple[Quantity, ...]
    first: tuple[int, ...]  # the places of the candidates that are states at the start
    matrix: Matrix
    row: int  # the matrix is at the shift of this one


class Level(NamedTuple):
    """What is decided at one level."""

    solved_for: dict[int, int]  # for each row, a column
    choices: list[Choice]
    stuck: list[int]  # rows whose states should change during the run, but cannot


class Selection:
    """Columns get pivots class by class, from the worst states to the best, constant pivots first.

    Rows that get no pivot remain in `work`.
    """

    def __init__(self, constraints: Constraints, values: Values, level: int, by_lead: bool) -> None:
        self.constraints = constraints
        self.jacobian = jacobian = constraints.jacobian
        self.timing = constraints.timing
        self.waiting = constraints.waiting
        self.level = level
        self.rank = {
            column: (Priority.INPUT, 0, 0, 0)
            if jacobian.system.columns[column].causality == "input"
            else jacobian.preference(column, jacobian.order[column] - level)
            for column in {column: None for row in values for column in constraints.columns[row]}
        }
        self.work = Elimination(values)
        self._groups: list[tuple[list[int], list[int]]] = []
        self._symbolic: dict[tuple[int, Lag], dict[int, Expr]] = {}
        self._run(by_lead)

    def result(self) -> Level:
        """The decisions of this level. Every row must have got a pivot."""
        columns, rows = list(self.work.pivots), sorted(self.work.pivots.values())
        local = {column: place for place, column in enumerate(columns)}
        options = [[local[column] for column in self.constraints.columns[row] if column in local] for row in rows]
        matched = extend_matching(options, len(columns), range(len(rows)))
        level = Level(dict(zip(rows, map(columns.__getitem__, matched), strict=True)), [], [])
        for constraints, candidates in self._groups:
            if choice := self._choice(constraints, candidates):
                level.choices.append(choice)
            else:
                level.stuck.extend(constraints)
        return level

    def _rounded(self, lead: Lag) -> float:
        return float(f"{self.timing.lags.value(lead):.11g}")

    def _run(self, by_lead: bool) -> None:
        rounded: Memo[Lag, float] = Memo(self._rounded)
        leads = {column: rounded[self.timing.leads[column]] for column in self.rank}
        ordered = sorted(self.rank, reverse=True)
        for key in (leads, self.rank, leads) if by_lead else (leads, self.rank):  # the last counts most
            ordered.sort(key=key.__getitem__)
        for _, same_lead in itertools.groupby(ordered, key=leads.get) if by_lead else [(0.0, iter(ordered))]:
            columns = list(same_lead)
            for _, same_class in itertools.groupby(columns, key=lambda column: self.rank[column][0]):
                self._take_class(list(same_class))
            for column in columns:  # what remains is zero at the start, or very small
                if self.work.columns.get(column):
                    self.work.pivot_sparsely(column, self.work.strengths(column), _SHARE)

    def _take_constant(self, column: int, rows: list[int]) -> None:
        strengths = self.work.strengths(column, rows)
        if max(strengths)[0] >= WEAK:
            self.work.pivot_sparsely(column, strengths, _SHARE)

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
        if not columns:
            return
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
            if largest < WEAK:
                break
            place = [size > share * largest for size, _ in best].index(True)
            rows.append(best[place][1])
            work.pivot(rows[-1], remaining.pop(place))
        if varies and rows and remaining and self.rank[columns[0]][0] < Priority.ALWAYS:
            self._groups.append((rows, sorted(columns)))

    def _choice(self, rows: list[int], columns: list[int]) -> Choice | None:
        """The choice among these columns, or None if the constraints' matrix is too large to be written down."""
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
        if not steps and self.jacobian.system.instance(row).template.is_plain:  # and so it is small
            return entries
        entries = dict(entries)
        for used, column, _ in steps:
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
