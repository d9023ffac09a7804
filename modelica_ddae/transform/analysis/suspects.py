"""Which of many equations is the one too many, and which of many variables lacks its equation.

Structure alone cannot tell: removing any equation of the overdetermined part repairs the model, and that part may hold
most of it. So this ranks by evidence. Large models repeat themselves, and a slip breaks the pattern; and a modeller
seldom means a delay to be undone or a state to be constrained. Each sign counts by the logarithm of how much likelier
the slip is to show it than any other candidate, so a sign that few candidates show counts most.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...model.expression import NUMBERS, Expr, walk
from ...model.flat import Equation
from ...structure import Role, connected_groups
from ...structure.matching import overdetermined_part
from ..dae.messages import is_alias
from ..dae.system import System

Scores = NDArray[np.float64]
_CERTAIN = 100.0  # an equation that stands twice is one too many in any model
_LAST = 3  # equations at the end, where omc puts those of the top level, and an editor the newest


class Suspects:
    def __init__(self, system: System) -> None:
        self.system = system
        occurrences = system.occurrences
        active = occurrences.role != Role.PASSIVE
        self.columns_of: list[dict[int, None]] = [{} for _ in range(occurrences.equations)]
        self.rows_of: list[dict[int, None]] = [{} for _ in range(occurrences.variables)]
        rows, columns = occurrences.equation[active].tolist(), occurrences.variable[active].tolist()
        for row, column in zip(rows, columns, strict=True):
            self.columns_of[row][column] = self.rows_of[column][row] = None

    def equations(self, rows: Sequence[int]) -> list[int]:
        """Ranks the rows of an overdetermined part, the likeliest surplus first."""
        system, size = self.system, self.system.occurrences.equations
        shapes, places = _frequencies(self._shapes), _frequencies(self._surroundings)
        twins = _frequencies([frozenset(columns) for columns in self.columns_of])
        copies = _frequencies([self._sides(row) for row in range(size)])
        unusual = [np.mean([-np.log(places[column]) for column in self.columns_of[row]] or [0.0]) for row in rows]
        last = max(row for row in range(size) if system.clause_of_row[row].kind != "input") - _LAST if size else 0
        scores = -np.log([shapes[row] for row in rows]) + unusual
        scores += _CERTAIN * np.array([copies[row] > 1 for row in rows]) + _sign((twins[row] > 1 for row in rows), 0.3)
        scores += _sign((not is_alias(system, row) for row in rows), 0.8) + _sign((row > last for row in rows), 0.2)
        scores += _sign((len(self.columns_of[row]) <= 1 for row in rows), 0.4)
        for part, chance in zip(self._ordinary_parts(of_equations=True), (0.95, 0.8), strict=True):
            scores += _sign((row in part for row in rows), chance)
        return _ranked(rows, scores, self.columns_of)

    def variables(self, columns: Sequence[int]) -> list[int]:
        """Ranks the columns of an underdetermined part, the likeliest to lack an equation first."""
        places, degrees = _frequencies(self._surroundings), [len(rows) for rows in self.rows_of]
        arrays = [re.sub(r"\[[^\]]*\]", "", variable.name) for variable in self.system.columns]
        scores = -np.log([places[column] for column in columns])
        for families in (self._families, arrays):
            usual = _commonest(families, degrees)
            scores += _sign((degrees[column] < usual[families[column]] for column in columns), 0.6)
        scores += _sign((degrees[column] <= 1 for column in columns), 0.6)
        scores += _sign((column not in self._defined for column in columns), 0.8)
        for part, chance in zip(self._ordinary_parts(of_equations=False), (0.95, 0.8), strict=True):
            scores += _sign((column in part for column in columns), chance)
        return _ranked(columns, scores, self.rows_of)

    def _ordinary_parts(self, of_equations: bool) -> list[set[int]]:
        """Returns the faulty part if the past counts as known, and the one if the states do too."""
        occurrences = self.system.occurrences
        present = (occurrences.role == Role.SOLVABLE) & (occurrences.lag == 0)
        highest = np.zeros(occurrences.variables, np.int64)
        np.maximum.at(highest, occurrences.variable, occurrences.order)
        sizes, parts = (occurrences.equations, occurrences.variables), []
        first, second = (0, 1) if of_equations else (1, 0)
        for usable in (present, present & (occurrences.order == highest[occurrences.variable])):
            ends = occurrences.equation[usable], occurrences.variable[usable]
            parts.append(set(overdetermined_part(sizes[first], sizes[second], ends[first], ends[second])[0]))
        return parts

    def _sides(self, row: int) -> Hashable:
        numbered = self.system.clause_of_row[row]
        return frozenset(self.system.equation(row)[:2]) if isinstance(numbered.lowered, Equation) else row

    @cached_property
    def _families(self) -> list[str]:
        return [_family(variable.name) for variable in self.system.columns]

    @cached_property
    def _shapes(self) -> list[int]:
        """A number for each row, the same for equations that differ only in numbers, indices and components."""
        numbers: dict[Hashable, int] = {}

        def label(node: Expr) -> str:
            return "" if node.op in NUMBERS else _family(node.name) if node.op == "ref" else node.op + node.name

        def shape(row: int) -> Hashable:
            clause = self.system.clause_of_row[row].clause
            if not isinstance(clause, Equation) or is_alias(self.system, row):
                return type(clause).__name__
            return frozenset(map(label, walk(clause.left, clause.right))), len(self.columns_of[row])

        return [numbers.setdefault(shape(row), len(numbers)) for row in range(len(self.columns_of))]

    @cached_property
    def _surroundings(self) -> list[Hashable]:
        """The family of each column's name, together with the shapes of its equations."""
        shapes = self._shapes
        return [
            (family, *sorted(shapes[row] for row in rows))
            for family, rows in zip(self._families, self.rows_of, strict=True)
        ]

    @cached_property
    def _defined(self) -> set[int]:
        """The columns that stand alone on the left of an equation, with or without `der`."""
        system = self.system
        clauses = [numbered.lowered for numbered in system.clauses if numbered.rows]
        lefts = [clause.left for clause in clauses if isinstance(clause, Equation)]
        return {system.column_of.get(left.name, -1) for left in lefts if left.op in ("ref", "leaf")}


def _family(name: str) -> str:
    """Strips components, indices and digits from a name: `bank[2].resistor3.v[1]` gives `v`."""
    return re.sub(r"\[[^\]]*\]|\d+", "", name).rpartition(".")[2]


def _frequencies(labels: Sequence[Hashable]) -> list[int]:
    counts = Counter(labels)
    return [counts[label] for label in labels]


def _commonest(families: Sequence[str], degrees: Sequence[int]) -> dict[str, int]:
    """Returns the commonest degree in each family. Of two that are equally common, the greater wins."""
    counts = Counter(zip(families, degrees, strict=True))
    return dict(sorted(counts, key=lambda pair: (counts[pair], pair[1])))


def _sign(shown: Iterable[bool], chance: float) -> Scores:
    """Scores a sign that a slip shows with this `chance`. It never counts against a candidate that shows it."""
    shows = np.fromiter(shown, bool)
    share = float(shows.mean())
    if not 0 < share < 1:
        return np.zeros(shows.size)
    weight = np.log(chance / share) - np.log((1 - chance) / (1 - share))
    return np.asarray(shows * max(weight, 0.1), np.float64)


def _ranked(members: Sequence[int], scores: Scores, neighbours: Sequence[Iterable[int]]) -> list[int]:
    """Sorts members by score. Each unconnected piece of the part has a slip of its own, so the pieces take turns."""
    first: dict[int, int] = {}
    pairs = [(k, first.setdefault(other, k)) for k, member in enumerate(members) for other in neighbours[member]]
    piece = connected_groups(len(members), pairs)
    taken: Counter[int] = Counter()
    turns: list[tuple[int, int, int]] = []
    for place in np.argsort(-scores.round(9), kind="stable").tolist():
        turns.append((taken[piece[place]], len(turns), members[place]))
        taken[piece[place]] += 1
    return [member for _, _, member in sorted(turns)]
