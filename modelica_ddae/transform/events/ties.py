"""Ties: an equation that reacts to an event is shifted to the lead of what it reads.

A buffer carries one value for each instant. It loses a value that lasts for one round of an event, the `pre` value
beside it, the order of the rounds, and a threshold that was only touched. So nothing that remembers events may learn of
one from a buffered copy, neither directly nor through the equations that it reads.

A reader is tied only if that needs no longer lead-in and no input further ahead. Otherwise the event is replayed.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...messages.errors import Diagnostic, RefusalError, warning
from ...model.expression import BUILTIN, ZERO, Expr, walk
from ...model.flat import Clause, expressions_of
from ...structure import SAME_LAG, Occurrences, Role
from ...structure.graphs import Integers, inverse, lists_of, reachable
from ...structure.offsets import SolvedOffsets
from ...structure.ties import binding_ties
from ..dae.lags import NONE, Lag
from ..dae.lowering import Leaf
from ..dae.memory import TERMINAL, acts_only_at_the_end, makes_events, remembers
from ..dae.messages import columns_text, position_of, rows_text
from ..dae.system import System


class Tie(NamedTuple):
    """The variable in `column` needs a lead of at least the shift of `row`, less `lag`."""

    row: int
    column: int
    lag: Lag


def with_ties(system: System, ties: Iterable[Tie]) -> System:
    """Each tie becomes an occurrence that cannot be solved for."""
    rows, columns, lags = zip(*ties, strict=True)
    old, count = system.occurrences, len(rows)
    names = [system.columns[column].name for column in columns]
    nodes = [Leaf(name, lag=system.lags.expression(lag)).node() for name, lag in zip(names, lags, strict=True)]
    occurrences = Occurrences(
        old.equations, old.variables, np.append(old.equation, rows), np.append(old.variable, columns),
        np.pad(old.order, (0, count)), np.append(old.lag, list(map(system.lags.value, lags))),
        np.append(old.role, np.full(count, Role.PASSIVE, np.int8)), old.least_order,
    )  # fmt: skip
    return replace(system, occurrences=occurrences, nodes=[*system.nodes, *nodes])


class Reactions:
    """How events pass from equation to equation. A clause with several rows is known by its first."""

    def __init__(self, system: System, offsets: SolvedOffsets) -> None:
        self.system = system
        self.offsets = offsets
        self.owner: Integers = inverse(system.occurrences.variable[offsets.shift_matching])

    def first_row(self, column: int) -> int:
        """The first row of the clause that gives a variable."""
        return self.system.clause_of_row[int(self.owner[column])].rows.start

    @cached_property
    def remembering(self) -> list[int]:
        system = self.system
        clauses = [numbered for numbered in system.clauses if remembers(system, numbered)]
        return [numbered.rows.start for numbered in clauses if not acts_only_at_the_end(numbered.lowered)]

    @cached_property
    def is_eventful(self) -> list[bool]:
        """For each column, whether an event has a part in its course."""
        system, count = self.system, self.system.read_count
        occurrences = system.occurrences
        rows = [row for each in system.clauses if each.rows and makes_events(system, each) for row in each.rows]
        rows += [int(self.owner[system.column_of[name]]) for name in sorted(system.reinitialized)]
        edges = self.owner[occurrences.variable[:count]], occurrences.equation[:count]
        is_reached = np.zeros(occurrences.equations, bool)
        is_reached[reachable(occurrences.equations, *edges, np.array(rows, np.int64))] = True
        flags: list[bool] = is_reached[self.owner].tolist()
        return flags

    @cached_property
    def _places(self) -> list[list[int]]:
        count = self.system.read_count
        return lists_of(self.system.occurrences.equations, self.system.occurrences.equation[:count], np.arange(count))

    def eventful_reads(self, row: int) -> list[tuple[int, Expr]]:
        """The eventful variables that a clause reads and does not give, each with the node of the occurrence."""
        variable, nodes = self.system.occurrences.variable, self.system.nodes
        reads = [(int(variable[place]), nodes[place]) for place in self._places[row]]
        return [(column, node) for column, node in reads if self.is_eventful[column] and self.first_row(column) != row]

    def passes_events(self, column: int, node: Expr) -> bool:
        """Whether an occurrence follows its variable's equation within an event, as a state does not."""
        return bool(node.value >= self.offsets.order[column] or self.offsets.differentiations[self.owner[column]])

    @cached_property
    def sensitive(self) -> dict[int, None]:
        """The clauses that remember events, and those through which events reach them."""
        rows = dict.fromkeys(self.remembering)
        pending = list(rows)
        while pending:
            for column, node in self.eventful_reads(pending.pop()):
                if self.passes_events(column, node) and (row := self.first_row(column)) not in rows:
                    rows[row] = None
                    pending.append(row)
        return rows

    @cached_property
    def present_reads(self) -> list[tuple[int, int]]:
        """The pairs of a sensitive clause and an eventful variable that it reads with no delay, and not by a replay."""
        pairs = [(row, c) for row in self.sensitive for c, node in self.eventful_reads(row) if is_present(node)]
        carried = self.system.additions.carried
        return [pair for pair in dict.fromkeys(pairs) if self.system.columns[pair[1]].name not in carried]

    def react_to_the_past(self) -> bool:
        """Whether an event can reach a clause that remembers through one of the user's delays."""
        return any(not is_present(node) for row in self.sensitive for _, node in self.eventful_reads(row))

    def untied(self) -> list[tuple[int, int]]:
        """Those of the `present_reads` that would pass through a buffer."""
        lead, shift = self.offsets.lead, self.offsets.shift
        return [(row, column) for row, column in self.present_reads if is_further(lead[column], shift[row])]

    def ties(self) -> list[Tie]:
        """The ties that cost nothing: they need no input further ahead, and no longer lead-in."""
        if not self.offsets.lead.any() or not self.remembering or not self.untied():
            return []
        system, offsets = self.system, self.offsets
        fixed = [each.rows.start for each in system.clauses if each.kind == "input"]
        fixed += [each.rows.start for each in system.clauses if each.kind == "block" and reads_terminal(each.lowered)]
        unknown = system.occurrences.variable[offsets.shift_matching]
        ties = []
        for row, column in binding_ties(system.occurrences, offsets, self.present_reads, fixed):
            source = int(self.owner[column])
            ties.append(Tie(source, int(unknown[row]), self._matched_lag(source).plus(self._matched_lag(row))))
        return ties

    def refusal(self) -> RefusalError:
        """For a model in which the `untied` reads cannot be replayed."""
        rows, columns = zip(*self.untied(), strict=True)
        message = (
            f"These equations react to events of {columns_text(self.system, columns)}, which are computed further "
            f"ahead, and the rounds of those events cannot be passed on to them:{rows_text(self.system, rows)}"
        )
        remedy = "Give them conditions of their own."
        return RefusalError("unsupported", message, position_of(self.system, rows), remedy)

    def diagnostics(self) -> Iterator[Diagnostic]:
        system, shift = self.system, self.offsets.shift
        clauses = [each for each in system.clauses if each.rows and shift[each.rows.start]] if shift.any() else []
        general = [each for each in clauses if not (each.instance and each.instance.template.is_plain)]
        if rows := [each.rows.start for each in general if reads_terminal(each.lowered)]:
            message = (
                "These equations read terminal() and are computed ahead. So they act after the model's own stop time, "
                f"and their variables do not show it:{rows_text(system, rows)}"
            )
            remedy = "Compare time with the stop time there, as in time >= 10, in place of terminal()."
            yield warning("terminal_ahead", message, position_of(system, rows), remedy)

    def _matched_lag(self, row: int) -> Lag:
        node = self.system.nodes[self.offsets.shift_matching[row]]
        return self.system.lags.of(node.args[0]) if node.args else NONE


def is_present(node: Expr) -> bool:
    """Whether an occurrence has no delay."""
    return not node.args or node.args[0] is ZERO is node.args[2]


def is_further(lead: float, other: float) -> bool:
    return lead - other > SAME_LAG * lead


def reads_terminal(clause: Clause) -> bool:
    return TERMINAL in walk(*expressions_of([clause]), holding=BUILTIN)
