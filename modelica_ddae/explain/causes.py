"""What forces each shift and each differentiation, for `--why` and for the page.

Offsets are longest paths, so each has a path behind it on which every bound is met exactly. One search, breadth first
from the first causes, finds the shortest such path to every row. A row keeps only the last step of its path.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..structure import SAME_LAG, Offsets, Role
from ..structure.graphs import Integers, inverse, lists_of, ordered_components
from ..transform.dae.system import System

CauseKind = Literal["", "read", "together", "reset", "tie"]
"""How a step leads from one row to the next.

| kind | the next row |
|---|---|
| `read` | determines a variable that the first reads |
| `together` | is of the same algorithm or when-equation |
| `reset` | has a `reinit` of a state that the first reads |
| `tie` | is tied to the events or the start of the first |
"""

Demand = Literal["", "aside", "stateSelect", "repair", "paper"]
"""What asks for a derivative that no row needs. `aside` is an initial equation, an assertion or a clocked equation."""


class PathStep(NamedTuple):
    """The last step on the path to a row, by the occurrence at `place`. The path starts at the row `first`.

    A path of no steps has no `kind` and no `place`. A `demand` is what asks for the derivative of `first`.
    """

    kind: CauseKind
    place: int | None
    first: int
    demand: Demand = ""
    is_start: bool = False  # the occurrence is in a condition of `first`, and so owes nothing to its differentiations


class Causes:
    """The causes in one round of offsets. `matching` has each row's own occurrence, and `owner` each column's row."""

    def __init__(self, system: System, matching: Integers, tight: NDArray[np.bool_]) -> None:
        occurrences, places = system.occurrences, np.flatnonzero(tight)
        self.system, self.matching = system, matching
        self.owner = inverse(occurrences.variable[matching])
        self.of_row: dict[int, PathStep] = {}
        self._reader: list[int] = occurrences.equation.tolist()
        self._read: list[int] = self.owner[occurrences.variable].tolist()
        self._tight = lists_of(occurrences.equations, occurrences.equation[places], places)

    def spread(self, starts: Iterable[tuple[int, PathStep]]) -> None:
        """Gives these rows these causes, and a cause to all that follows from them. A row that has one keeps it."""
        pending = deque(row for row, cause in starts if self.of_row.setdefault(row, cause) is cause)
        while pending:
            _, _, first, demand, _ = self.of_row[row := pending.popleft()]
            for place in self._tight[row]:
                if (reached := self._read[place]) not in self.of_row:
                    self.of_row[reached] = PathStep(self._kind(place), place, first, demand)
                    pending.append(reached)

    def _kind(self, place: int) -> CauseKind:
        system, reached = self.system, self._read[place]
        if place >= system.read_count:
            resetting = system.resetting.get(system.nodes[place].name, ())
            return "reset" if reached in resetting else "tie"
        return "together" if system.clause_of_row[reached] is system.clause_of_row[self._reader[place]] else "read"

    def chain(self, row: int) -> list[tuple[CauseKind, int]]:
        """The kind and the occurrence of each step, from the first cause to a row."""
        steps, cause = [], self.of_row[row]
        while cause.place is not None:
            steps.append((cause.kind, cause.place))
            if cause.is_start:
                break
            cause = self.of_row[self._reader[cause.place]]
        return steps[::-1]


def lead_causes(system: System, offsets: Offsets) -> Causes:
    """Every path starts at a row whose variable has no lead.

    The matching of the second round is one of the first too. It goes before, so that a row has one variable throughout.
    """
    occurrences, shift, lead = system.occurrences, offsets.shift, offsets.lead
    matching = offsets.shift_matching if offsets.matching is None else offsets.matching
    assert shift is not None and lead is not None and matching is not None and offsets.newest is not None
    slack = lead[occurrences.variable] - shift[occurrences.equation] + occurrences.lag
    tight = offsets.newest | ((occurrences.role == Role.VARYING) & (slack <= SAME_LAG * shift[occurrences.equation]))
    causes = Causes(system, matching, tight)
    starts = np.flatnonzero(lead[occurrences.variable[matching]] == 0).tolist()
    causes.spread((row, PathStep("", None, row)) for row in starts)
    return causes


def derivative_causes(system: System, offsets: Offsets, paper_counts: Sequence[int] | None = None) -> Causes:
    """A path starts at a row that reads a derivative as it stands, or else at a demand from outside the equations."""
    occurrences, counts, order, matching = system.occurrences, offsets.differentiations, offsets.order, offsets.matching
    assert counts is not None and order is not None and matching is not None
    is_active, highest = occurrences.role != Role.PASSIVE, order[occurrences.variable]
    tight = is_active & (occurrences.order + counts[occurrences.equation] == highest)
    causes = Causes(system, matching, tight)
    reader, read = occurrences.equation, causes.owner[occurrences.variable]
    starts = [(row, PathStep("", None, row)) for row in np.flatnonzero(counts == 0).tolist()]
    in_conditions = np.flatnonzero(~is_active & (occurrences.order == highest))
    starts += [
        (int(read[place]), PathStep("read", place, int(reader[place]), is_start=True))
        for place in in_conditions[in_conditions < system.read_count].tolist()
    ]
    causes.spread(starts)
    if len(causes.of_row) < occurrences.equations:
        demands = _demands(system, offsets, causes, paper_counts)
        upstream_first = ordered_components(occurrences.equations, reader[tight], read[tight]).tolist()
        for row in sorted(demands, key=lambda row: (upstream_first[row], demands[row] == "paper")):
            causes.spread([(row, PathStep("", None, row, demands[row]))])
    return causes


def _demands(system: System, offsets: Offsets, causes: Causes, paper_counts: Sequence[int] | None) -> dict[int, Demand]:
    """For each row that no equation forces, what may have asked for its derivative."""
    counts, order, least = offsets.differentiations, offsets.order, system.occurrences.least_order
    assert counts is not None and order is not None
    repaired = {system.row_of_number.get(number) for repair in system.additions.repairs for number, _ in repair.rough}

    def demand(row: int, column: int) -> Demand:
        if least is not None and least[column] == order[column]:
            return "aside"
        if paper_counts is not None and row < len(paper_counts) and paper_counts[row] >= counts[row]:
            return "paper"
        state_select = system.columns[column].attribute("stateSelect")
        literal = state_select and system.scope.known(state_select)
        if literal and literal.op == "enum" and literal.args[0].name in ("prefer", "always"):
            return "stateSelect"
        return "repair" if row in repaired else "paper"

    columns = system.occurrences.variable[causes.matching].tolist()
    return {row: demand(row, column) for row, column in enumerate(columns) if row not in causes.of_row}
