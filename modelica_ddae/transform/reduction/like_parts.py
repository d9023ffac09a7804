"""The choice of states for like parts: it is made for one of them, with the numbers of all in lockstep."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, islice, repeat

from ...model.expression import Expr, hole, rewriter
from ...model.patterns import Pattern
from ..dae.templates import filling_of, has_number
from . import lockstep
from .constraints import Constraints
from .selection import Choice, Level, Selection


def select_together(constraints: Constraints, by_lead: bool) -> Iterator[list[Level]]:
    """The levels of some parts at a time. It passes over those that have few like them, or anything in doubt."""
    for parts in constraints.like_parts() if len(constraints.rows) >= lockstep.FEWEST else ():
        if len(parts) >= lockstep.FEWEST:
            yield from _select(constraints, parts, by_lead)


def _select(constraints: Constraints, parts: list[list[int]], by_lead: bool) -> Iterator[list[Level]]:
    jacobian, counts = constraints.jacobian, constraints.counts
    slopes: list[Sequence[float]] = []  # for each row of a part, each point and each entry
    has_numbers = False  # which the matrix of a choice has simplified, so that it is no pattern for the others
    for rows in zip(*parts, strict=True):
        entries, equations = jacobian.entries[rows[0]], jacobian.system.instances(rows)
        form, atoms = equations[0]
        gradient = form.gradient[tuple(map(entries.__contains__, atoms))]
        if gradient is None or len(set(entries.values())) < len(entries):
            return
        needed = gradient.needed(filling_of(equations))
        has_numbers |= has_number(gradient.needed(atoms))
        for point in constraints.points:
            found = gradient.evaluate_all(list(map(point.numbers, needed)), len(rows))
            if found is None:
                return
            slopes += found

    def run(lane: int, numbers: list[float]) -> list[Level] | None:
        values, levels, pending = {}, [], iter(numbers)
        for row in parts[lane]:
            columns = jacobian.entries[row].values()
            one, two = (dict(zip(columns, islice(pending, len(columns)), strict=True)) for _ in constraints.points)
            values[row] = constraints.paired(row, one, two)
        for level in range(1, max(map(counts.__getitem__, values)) + 1):
            selection = Selection(constraints, {r: values[r] for r in values if counts[r] >= level}, level, by_lead)
            if selection.work.rows:
                return None
            levels.append(selection.result())
        return None if has_numbers and any(level.choices for level in levels) else levels

    for lanes, levels in lockstep.in_lockstep(slopes, run):
        if levels:
            yield list(map(_Copies(constraints, list(map(parts.__getitem__, lanes.tolist()))).of, levels))


class _Copies:
    """Turns what is said of the first of some like parts into the same of all."""

    def __init__(self, constraints: Constraints, parts: list[list[int]]) -> None:
        jacobian = constraints.jacobian
        self._rows = {rows[0]: rows for rows in zip(*parts, strict=True)}
        first = jacobian.unknown[parts[0][0]]
        self._distances = [jacobian.unknown[part[0]] - first for part in parts]
        self._atoms: dict[Expr, Sequence[Expr]] = {}
        for equations in map(jacobian.system.instances, self._rows.values()):
            self._atoms |= {atoms[0]: atoms for atoms in filling_of(equations)[equations[0].form.named]}

    def of(self, level: Level) -> Level:
        solved_for: dict[int, int] = {}
        for row, column in level.solved_for.items():
            solved_for.update(zip(self._rows[row], self._columns(column), strict=True))
        choices = list(chain(*map(self._choices, level.choices)))
        return Level(solved_for, choices, list(chain(*map(self._rows.__getitem__, level.stuck))))

    def _columns(self, column: int) -> Iterator[int]:
        return map(column.__add__, self._distances)

    def _choices(self, choice: Choice) -> Iterator[Choice]:
        candidates = zip(*[zip(self._columns(c), repeat(order)) for c, order in choice.candidates], strict=True)
        matrices = zip(*map(self._expressions, choice.matrix), strict=True)
        return map(Choice, candidates, repeat(choice.first), matrices, self._rows[choice.row])

    def _expressions(self, roots: tuple[Expr, ...]) -> Iterator[tuple[Expr, ...]]:
        with_holes = rewriter({atom: hole(place) for place, atom in enumerate(self._atoms)}.get)
        pattern = Pattern(list(map(with_holes, roots)))
        return zip(*pattern.fill_all(list(self._atoms.values()), len(self._distances)), strict=True)
