"""Replays: the rounds of an event are recorded where it happens, and played again for a reader that cannot be tied.

In `when tick then held = u`, `tick` may be needed ahead in order to find `u`. Then the reader cannot run at the lead of
`tick`. So each round of an event at that lead stores what the reader needs in the next of a ring of discrete variables,
and counts up. Ring and count pass through buffers, which they survive, as they keep their values after the event. When
the count arrives, the reader gets one stored round in each round of its own.

Recorder and player are ordinary equations that are added to the model, so the start-up treats them like any other.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from ...model import algebra
from ...model.expression import (
    FALSE,
    ONE,
    RELATIONS,
    TIME,
    TRUE,
    ZERO,
    Expr,
    builtin,
    integer,
    is_builtin,
    make,
    names_in,
    real,
    ref,
    rewriter,
    string,
)
from ...model.flat import (
    Branch,
    Clause,
    Effect,
    Equation,
    Model,
    Modifier,
    Variable,
    When,
    expressions_of,
    map_bodies,
    map_clause,
    map_own,
)
from ...model.printing import show
from ...structure import connected_groups
from ..dae.domains import Domains
from ..dae.lowering import CLOCK
from ..dae.memory import INITIAL, is_switch
from ..dae.names import Names
from ..dae.numbers import as_number, default_start, from_number
from ..dae.system import Additions
from .ties import Reactions, is_further, is_present

_MOST_ROUNDS = 24  # in a ring
_SPARE_ROUNDS = 3  # of an event, besides one for each clause that remembers: the first, and two in which all settles
_LONGEST_LABEL = 60
TOO_MANY_ROUNDS = "An event has more rounds than the written model can replay, so its result would be wrong"


def with_replays(reactions: Reactions) -> tuple[Model, Additions] | None:
    """The model in which no sensitive clause reads an event through a buffer, or None if it is so already."""
    if not reactions.offsets.lead.any() or not reactions.remembering:
        return None
    system, names = reactions.system, Names(reactions.system.model)
    equations = list(system.model.equations)
    place_of = {numbered.rows.start: place for place, numbered in enumerate(system.clauses) if numbered.rows}
    replays: list[_Replay] = []
    for rows, columns in _groups(reactions):
        reader = _Reader(reactions, names, columns)
        rewritten = {place_of[row]: reader.clause(equations[place_of[row]]) for row in rows}
        if any(replay.watched() for replay in reader.replays):
            replays += reader.replays
            for place, clause in rewritten.items():
                equations[place] = clause
    if not replays:
        return None
    clauses = [clause for replay in replays for clause in replay.clauses()]
    variables = [variable for replay in replays for variable in replay.variables]
    model = replace(
        system.model,
        variables=(*system.model.variables, *variables),
        equations=(*equations, *clauses),
        initial_equations=(*system.model.initial_equations, *(each for replay in replays for each in replay.initial)),
    )
    carried = frozenset(name for replay in replays for name in replay.carried)
    trailing = frozenset(name for replay in replays for name in replay.trailing)
    added = system.additions.names | {variable.name for variable in variables}
    return model, system.additions._replace(names=added, clauses=len(clauses), carried=carried, trailing=trailing)


def _groups(reactions: Reactions) -> list[tuple[list[int], list[int]]]:
    """The sensitive clauses that share events at one shift, with the variables that they read from further ahead."""
    untied = reactions.untied()
    if not untied:
        return []
    is_untied = set(untied)
    links = [(row, reactions.first_row(c)) for row, c in reactions.present_reads if (row, c) not in is_untied]
    shift = reactions.offsets.shift
    links = [(row, other) for row, other in links if not is_further(shift[other], shift[row])]
    group = connected_groups(len(shift), links)
    columns: defaultdict[int, list[int]] = defaultdict(list)
    for row, column in untied:
        columns[group[row]].append(column)
    rows: defaultdict[int, list[int]] = defaultdict(list)
    for row in sorted(reactions.sensitive):
        if reactions.system.clause_of_row[row].kind != "input":
            rows[group[row]].append(row)
    return [(rows[label], own) for label, own in columns.items()]


class _Reader:
    """Rewrites the clauses of one group, with a replay for each lead that they read from.

    A clock, or a relation that could be decided ahead, goes into a replay as well. So it keeps its place among the
    rounds, and a threshold that is only touched still counts.
    """

    def __init__(self, reactions: Reactions, names: Names, columns: list[int]) -> None:
        self.reactions = reactions
        self.system = reactions.system
        self.replays: list[_Replay] = []  # the one furthest ahead first
        self._replay_of: dict[str, _Replay] = {}
        lead = reactions.offsets.lead
        for column in sorted(columns, key=lambda column: -lead[column]):
            if not self.replays or is_further(self.replays[-1].lead, lead[column]):
                self.replays.append(_Replay(reactions, names, float(lead[column])))
            self.replays[-1].sources.append(column)
            self._replay_of[self.system.columns[column].name] = self.replays[-1]
        self._domains = Domains(self.system.lowering.is_leaf)
        self._watched = rewriter(partial(self._rule, True))
        self._unwatched = rewriter(partial(self._rule, False))

    def clause(self, clause: Clause) -> Clause:
        """A tool watches no relation in the body of a when-clause."""
        if isinstance(clause, When):
            bodies = [tuple([map_clause(inner, self._unwatched) for inner in b.body]) for b in clause.branches]
            conditions = [self._watched(branch.condition) for branch in clause.branches]
            return clause._replace(branches=tuple(map(Branch, conditions, bodies)))
        inner = map_bodies(clause, lambda body: map(self.clause, body))
        return map_own(inner, self._watched)

    def _rule(self, is_watched: bool, node: Expr) -> Expr | None:
        if is_builtin(node, "delay"):
            return node
        if is_builtin(node, "noEvent") and is_watched:
            return self._unwatched(node)
        if is_builtin(node, "sample"):
            return self.replays[0].discrete(node)
        if is_watched and is_switch(node) and (replay := self._deciding(node)):
            return replay.discrete(node)
        is_temporal = node.op == "builtin" and node.name in ("pre", "edge", "change", "der")
        variable = node.args[0] if is_temporal else node
        if variable.op != "ref" or (replay := self._replay_of.get(variable.name)) is None:
            return None
        if variable.name in self.system.lowering.discrete:
            return replay.discrete(node)
        played = replay.continuous(node, node if is_builtin(node, "der") else variable)
        return make("if", (replay.plays, played, builtin("pre", played))) if is_builtin(node, "pre") else played

    def _deciding(self, switch: Expr) -> _Replay | None:
        """The replay at whose lead all that a relation on continuous signals reads is known."""
        system, lowered = self.system, self.system.lowering.lower(switch)
        leaves = system.lowering.leaves(lowered)
        if all(leaf.name in system.lowering.discrete for leaf in leaves) or not self._domains.is_total(lowered):
            return None
        if system.lowering.types.of(switch).name == "Real" or not system.scope.scalars.keys() >= set(names_in(switch)):
            return None
        lead, lags = self.reactions.offsets.lead, system.lags
        reaches = [lead[system.column_of[x.name]] + lags.value(lags.of(x.lag)) for x in leaves if x.name != CLOCK]
        return next((each for each in self.replays if not any(is_further(each.lead, r) for r in reaches)), None)


@dataclass
class _Replay:
    """A recorder at one `lead`, and its player. The `carried` variables pass through buffers; of these, the `trailing`
    ones have to arrive last.
    """

    reactions: Reactions
    names: Names
    lead: float
    sources: list[int] = field(default_factory=list)
    variables: list[Variable] = field(default_factory=list)
    initial: list[Clause] = field(default_factory=list)
    carried: list[str] = field(default_factory=list)
    trailing: list[str] = field(default_factory=list)
    _discrete: dict[Expr, Expr] = field(default_factory=dict)  # what is recorded, and its name in the player
    _continuous: dict[Expr, tuple[Expr, Expr]] = field(default_factory=dict)  # and its value between events

    @cached_property
    def label(self) -> str:
        return self.names.numbered("replay")

    @cached_property
    def plays(self) -> Expr:
        """Whether the player is in a round."""
        return self._declare(f"plays({self.label})", "Boolean")

    def discrete(self, node: Expr) -> Expr:
        if node not in self._discrete:
            kind = self.reactions.system.lowering.types.of(node).name
            self._discrete[node] = self._declare(f"replayed({_label(node)})", kind, "discrete" * (kind == "Real"))
        return self._discrete[node]

    def continuous(self, node: Expr, between_events: Expr) -> Expr:
        if node not in self._continuous:
            self._continuous[node] = self._declare(f"replayed({_label(node)})"), between_events
        return self._continuous[node][0]

    def watched(self) -> bool:
        """Whether there is anything whose change shows a round."""
        return bool(self._discrete or self._causes()[0])

    def _causes(self) -> tuple[list[Expr], int]:
        """The discrete variables and switches at this lead that the sources follow, and how many clauses remember."""
        reactions, system = self.reactions, self.reactions.system
        columns, rows, pending = dict.fromkeys(self.sources), set[int](), list(self.sources)
        while pending:
            column = pending.pop()
            for row in (reactions.first_row(column), *system.resetting.get(system.columns[column].name, ())):
                if row not in rows and not is_further(reactions.offsets.shift[row], self.lead):
                    rows.add(row)
                    new = [c for c, node in reactions.eventful_reads(row) if is_present(node) and c not in columns]
                    new = [c for c in dict.fromkeys(new) if not is_further(reactions.offsets.lead[c], self.lead)]
                    columns |= dict.fromkeys(new)
                    pending += new
        variables = [system.columns[column] for column in columns]
        discrete = [ref(v.name) for v in variables if v.name in system.lowering.discrete and v.type != "String"]
        switches = [each for row in sorted(rows) for each in _switches(reactions, row)] if self._continuous else []
        return [*discrete, *switches], len(rows.intersection(reactions.remembering))

    def _declare(self, wanted: str, kind: str = "Real", variability: str = "", start: Expr | None = None) -> Expr:
        attributes = () if start is None else (Modifier("start", start), Modifier("fixed", TRUE))
        self.variables.append(Variable(self.names.fresh(wanted), kind, variability, modifiers=attributes))
        return ref(self.variables[-1].name)

    def _carry(self, wanted: str, value: Expr, clauses: list[Clause]) -> Expr:
        """A Real at the recorder's lead, which the player reads through a buffer, and after the ring."""
        variable = self._declare(wanted)
        self.carried.append(variable.name)
        self.trailing.append(variable.name)
        clauses.append(Equation(variable, value))
        return variable

    def clauses(self) -> list[Clause]:
        system, label = self.reactions.system, self.label
        model, types = system.model, system.lowering.types
        causes, remembering = self._causes()
        size = min(2 * (remembering + _SPARE_ROUNDS), _MOST_ROUNDS)  # a tool may split an event in two
        clauses: list[Clause] = []
        watched, numbers = dict[Expr, None](), {}
        for node in dict.fromkeys([*causes, *self._discrete]):
            kind, signal = types.of(node).name, node
            if node.op != "ref" and kind != "Real":
                signal = self._declare(f"recorded({_label(node)})", kind, start=default_start(model, kind))
                clauses.append(Equation(signal, node))
            watched[signal if signal.op == "ref" else node.args[0]] = None
            if node in self._discrete:
                numbers[node] = as_number(signal, Variable(_label(node), kind), model)
        numbers |= {node: node for node in self._continuous}

        busy = self._declare(f"busy({label})", "Boolean", start=FALSE)
        changes = algebra.any_of(*[builtin("change", variable) for variable in watched])
        clauses.append(Equation(busy, algebra.all_of(algebra.invert(INITIAL), changes)))
        count, place = self._counters("recorded", label, algebra.any_of(busy, builtin("pre", busy)), size, clauses)
        rings = {node: self._ring(node, size) for node in numbers}
        for number in range(size):
            body = tuple([Equation(rings[node][number], value) for node, value in numbers.items()])
            clauses.append(When((Branch(make("==", (place, integer(number + 1))), body),)))
        arrived = self._carry(f"sent({label})", count, clauses)

        plays = self.plays
        count, place = self._counters("played", label, plays, size, clauses)
        has_started = make(">", (TIME, algebra.short_number(system.start_time)))
        clauses.append(Equation(plays, algebra.all_of(has_started, _exceeds(arrived, count, 0))))
        body = tuple(
            Equation(played, from_number(_element(rings[node], place), Variable("", types.of(node).name), model))
            for node, played in self._discrete.items()
        )
        if body:  # a condition that held in two rounds in a row would act only in the first
            odd = self._declare(f"odd round({label})", "Boolean", start=FALSE)
            clauses.append(Equation(odd, make("<>", (plays, builtin("pre", odd)))))
            clauses.append(When((Branch(make("array", (odd, algebra.invert(odd))), body),)))
        self.initial += [Equation(played, node) for node, played in self._discrete.items()]
        for node, (played, between) in self._continuous.items():
            copy = self._carry(f"sent({_label(node)})", between, clauses)
            clauses.append(Equation(played, make("if", (plays, _element(rings[node], place), copy))))

        lost = self._declare(f"lost({label})", "Boolean", start=FALSE)
        clauses.append(Equation(lost, algebra.any_of(builtin("pre", lost), _exceeds(arrived, count, size))))
        message = f"{TOO_MANY_ROUNDS}: more than {size} for {show(next(iter(numbers)))[:_LONGEST_LABEL]}"
        return [*clauses, Effect(builtin("assert", algebra.invert(lost), string(message)))]

    def _ring(self, node: Expr, size: int) -> list[Expr]:
        ring = [self._declare(f"round({_label(node)}, {k + 1})", "Real", "discrete", ZERO) for k in range(size)]
        self.carried += [variable.name for variable in ring]
        return ring

    def _counters(self, word: str, label: str, goes_on: Expr, size: int, clauses: list[Clause]) -> tuple[Expr, Expr]:
        """The number of rounds in which `goes_on` was true, and the place in the ring of the last of them."""
        count = self._declare(f"{word} rounds({label})", "Integer", start=ZERO)
        place = self._declare(f"{word} place({label})", "Integer", start=ZERO)
        last_count, last_place = builtin("pre", count), builtin("pre", place)
        following = algebra.choose(make("==", (last_place, integer(size))), ONE, algebra.plus(last_place, ONE))
        clauses.append(Equation(count, algebra.choose(goes_on, algebra.plus(last_count, ONE), last_count)))
        clauses.append(Equation(place, algebra.choose(goes_on, following, last_place)))
        return count, place


def _switches(reactions: Reactions, row: int) -> list[Expr]:
    """The relations and roundings by which an equation makes a Real jump, as values that change only then."""
    system, numbered = reactions.system, reactions.system.clause_of_row[row]
    if numbered.kind != "continuous":
        return []
    domains, switches = Domains(system.lowering.is_leaf), []
    pending, seen = expressions_of([numbered.clause]), set[Expr]()
    while pending:
        node = pending.pop()
        if node in seen or (node.op == "builtin" and node.name in ("noEvent", "smooth", "delay")):
            continue
        seen.add(node)
        pending += node.args
        if is_switch(node) and domains.varies(lowered := system.lowering.lower(node)) and domains.is_total(lowered):
            quotient = make("/", node.args) if node.args[1:] else node.args[0]
            switches.append(node if node.op in RELATIONS else builtin("integer", quotient))
    return switches


def _exceeds(arrived: Expr, played: Expr, rounds: int) -> Expr:
    return make(">", (arrived, algebra.plus(builtin("pre", played), real(rounds + 0.5))))


def _element(ring: list[Expr], place: Expr) -> Expr:
    element = ring[-1]
    for number in reversed(range(1, len(ring))):
        element = make("if", (make("==", (place, integer(number))), ring[number - 1], element))
    return element


def _label(node: Expr) -> str:
    return text if len(text := show(node).replace("'", "")) <= _LONGEST_LABEL else "condition"
