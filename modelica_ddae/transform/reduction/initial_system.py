"""The user's initialization problem (specification 3.6, section 8.6), and which part of it is *late*.

A tool initializes the written model at the start of the lead-in. That is right for all that rests until its own start.
It is wrong for whatever depends on a value that the lead-in has yet to compute, such as `u` at the start in
`delay(u, 1) = time`. Those equations and their unknowns are late.

Initial equations and algorithms, `when initial()`, `pre` values and parameters with `fixed = false` can all be late.
Such parameters become discrete variables. The late equations are solved in the first round of the event at their own
start, from the start values, and a past that is read is that first value. If it is needed sooner, what it depends on
gets a greater lead. A late condition that determines nothing is checked to 1e-5 of its terms, by an assertion that omc
heeds.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from enum import Enum
from functools import cached_property, partial
from typing import NamedTuple

from ...model import algebra
from ...model.expression import (
    BUILTIN,
    FALSE,
    NUMBERS,
    RELATIONS,
    TRUE,
    Expr,
    builtin,
    make,
    names_in,
    ref,
    rewriter,
)
from ...model.flat import (
    Algorithm,
    Assignment,
    Clause,
    Equation,
    Variable,
    When,
    conditions_of,
    expressions_of,
    map_bodies,
    map_clause,
    walk_clauses,
)
from ...model.simplify import rebuild
from ...structure import extend_matching
from ..analysis.operating_point import is_fixed
from ..dae.clauses import outputs_of
from ..dae.lags import NONE
from ..dae.lowering import CLOCK, Leaf, leaf_of
from ..dae.memory import INITIAL
from ..dae.numbers import default_start
from ..dae.system import Quantity
from .startup import Startup, WrittenRow

PRE = -1  # in place of an order: the `pre` of a discrete variable
Unknown = Quantity | str  # a parameter goes by its name


class Reading(Enum):
    """What an occurrence stands for at the start."""

    UNKNOWN = "an unknown of the initialization"
    LIVE = "a value that the lead-in computes"
    FIRST = "the value that the quantity has when the written model starts"
    GIVEN = "time, a history or an input"
    ZERO = "the slope of a constant past"


class InitialRow(NamedTuple):
    """One equation of the initialization. An algorithm has a row for each output.

    A row of the model's equations `gives` a quantity during the run, in its `step`. One with no `clause` only joins
    what has to be initialized together. `variable` names the one whose `fixed = true` the row stands for, and `place`
    the initial equation that it comes from.
    """

    given: Clause | Callable[[], Clause] | None  # few rows are ever written, so most are given by how to build them
    unknowns: list[Unknown]
    solvable: list[Unknown]
    leaves: list[Leaf]
    gives: Unknown | None = None
    step: WrittenRow | None = None
    variable: str = ""
    place: int = -1

    @property
    def clause(self) -> Clause | None:
        return self.given() if callable(self.given) else self.given


def first_branch(when: When) -> tuple[Clause, ...] | None:
    """The body that acts during initialization."""
    return next((branch.body for branch in when.branches if INITIAL in conditions_of(branch.condition)), None)


def start_of(startup: Startup, unknown: Unknown) -> Expr:
    system = startup.system
    variable = system.scope.scalars[unknown] if isinstance(unknown, str) else system.columns[unknown[0]]
    start = variable.attribute("start") if isinstance(unknown, str) or unknown[1] <= 0 else None
    return start or default_start(system.model, variable.type)


class InitialSystem:
    """`rows` are the model's equations, then its initial conditions, and then start values to complete them."""

    def __init__(self, startup: Startup) -> None:
        self.startup = startup
        self.system = startup.system
        self.compare = startup.compare
        self.at_start = rewriter(self._at_start, rebuild, BUILTIN)
        self._clause_of = startup.clause
        self.parameters = self._free_parameters()
        self.tainted: dict[Quantity, None] = {}  # whose first values in the written model are wrong
        self.rows = [row for step in startup.reads for row in self._equations(step)]
        self.equations = len(self.rows)
        self.rows += sorted(self._conditions(), key=self._reads_what_moves)
        self.conditions = len(self.rows)
        self.rows += self._defaults()
        self.solved_for = self._match()
        self.late_rows: dict[int, None] = {}
        self.late: dict[Unknown, None] = {}
        reading = [k for k in range(self.conditions) if self.rows[k].leaves]
        while self._spread([k for k in reading if k not in self.late_rows and self.live(self.rows[k])]):
            quantities = [each for each in self.late if not isinstance(each, str) and each[1] != PRE]
            self.tainted = startup.downstream(each for each in quantities if not startup.runs_early(each))

    def reading(self, leaf: Leaf, step: WrittenRow | None) -> Reading:
        startup, compare = self.startup, self.compare
        quantity = column, _ = startup.quantity(leaf)
        if leaf.name == CLOCK or column < 0 or startup.has_history(leaf):
            return Reading.GIVEN
        if leaf.is_delayed:
            reach = startup.reach(leaf)
            is_flat = leaf.is_outer_derivative and compare.exceeds(NONE, startup.derivative_onset(leaf, NONE))
            if is_flat and not (step and leaf in startup.context(step).unguarded):
                return Reading.ZERO
            if startup.runs_early(quantity) and (leaf.varies or compare.exceeds(reach, startup.begin(quantity))):
                moves = compare.exceeds(startup.onset(quantity), reach)
                return Reading.LIVE if moves or quantity in self.tainted else Reading.FIRST
        if self.system.columns[column].causality == "input":
            return Reading.FIRST
        return Reading.LIVE if compare.exceeds(startup.begin(quantity), startup.reach(leaf)) else Reading.UNKNOWN

    def live(self, row: InitialRow) -> list[Leaf]:
        return [leaf for leaf in row.leaves if self.reading(leaf, row.step) is Reading.LIVE]

    def release(self, needed: Container[int]) -> None:
        """Frees the plain equations but those that are `needed`, as the rest of a large reduction needs the room."""
        spare = InitialRow(None, [], [], [])
        self.rows = [spare if callable(row.given) and k not in needed else row for k, row in enumerate(self.rows)]
        for name in ("_readers", "_given"):
            vars(self).pop(name, None)

    def starts_late(self, step: WrittenRow) -> bool:
        """Whether what a when-equation or an algorithm does during initialization is late."""
        return step in self._late_joints

    @cached_property
    def _late_joints(self) -> set[WrittenRow]:
        return {step for k in self.late_rows if self.rows[k].given is None and (step := self.rows[k].step)}

    def unknown_of(self, node: Expr, step: WrittenRow | None = None) -> Unknown | None:
        """The unknown that a variable, a `pre` or a parameter is."""
        system = self.system
        if node.op == "builtin" and node.name == "pre" and node.args[0].name in system.column_of:
            return system.column_of[node.args[0].name], PRE
        if node.op == "ref" and node.name in self.parameters:
            return node.name
        if system.lowering.is_leaf(node) and self.reading(leaf := leaf_of(node), step) is Reading.UNKNOWN:
            return self.startup.quantity(leaf)
        return None

    def node_of(self, unknown: Unknown) -> Expr:
        if isinstance(unknown, str):
            return ref(unknown)
        name, order = self.system.columns[unknown[0]].name, unknown[1]
        return builtin("pre", ref(name)) if order == PRE else Leaf(name, order, held=order).node()

    def variable_of(self, unknown: Unknown) -> Variable:
        return self.system.scope.scalars[unknown] if isinstance(unknown, str) else self.system.columns[unknown[0]]

    def _at_start(self, node: Expr) -> Expr | None:
        if node.op != "builtin":
            return None
        if node.name in ("initial", "terminal", "sample"):
            return TRUE if node is INITIAL else FALSE
        if node.name not in ("pre", "edge", "change"):
            return None
        now = node.args[0]
        is_remembered = now.op == "ref" and now.name in self.system.lowering.discrete
        before = builtin("pre", now) if is_remembered else self.at_start(now)
        if node.name == "pre":
            return before
        if not is_remembered:
            return FALSE
        return algebra.all_of(now, algebra.invert(before)) if node.name == "edge" else make("<>", (now, before))

    def _free_parameters(self) -> dict[str, None]:
        """Those that initialization finds, and those whose bindings read them."""
        scope = self.system.scope
        parameters = [variable for variable in self.system.model.variables if variable.is_parameter]
        free = {v.name: None for v in parameters if (fixed := v.attribute("fixed")) and scope.known(fixed) is FALSE}
        readers: defaultdict[str, list[str]] = defaultdict(list)
        for variable in parameters if free else ():
            for name in names_in(variable.binding) if variable.binding else ():
                readers[name].append(variable.name)
        pending = list(free)
        while pending:
            new = [name for name in readers[pending.pop()] if name not in free]
            free |= dict.fromkeys(new)
            pending += new
        return free

    def _read(self, roots: Iterable[Expr], step: WrittenRow | None) -> tuple[list[Unknown], list[Leaf]]:
        return self._sorted(_atoms(roots, lambda node: node.args), step)

    def _sorted(self, atoms: Iterable[Expr], step: WrittenRow | None) -> tuple[list[Unknown], list[Leaf]]:
        """Tells the unknowns among the atoms from the other occurrences."""
        unknowns: list[Unknown] = []
        leaves: list[Leaf] = []
        for node in atoms:
            if self.system.lowering.is_leaf(node):
                if self.reading(leaf := leaf_of(node), step) is Reading.UNKNOWN:
                    unknowns.append(self.startup.quantity(leaf))
                else:
                    leaves.append(leaf)
            elif (unknown := self.unknown_of(node, step)) is not None:
                unknowns.append(unknown)
        return unknowns, leaves

    def _equation(self, equation: Equation, gives: Unknown | None = None, step: WrittenRow | None = None) -> InitialRow:
        sides, types = equation[:2], self.system.lowering.types
        unknowns, leaves = self._read(sides, step)
        is_real = any(types.of(side).name == "Real" for side in sides)
        nodes = _atoms(sides, _smooth_arguments) if is_real else sides
        candidates = [each for node in nodes if (each := self.unknown_of(node, step)) is not None]
        solvable = [each for each in candidates if not is_real or self.variable_of(each).type == "Real"]
        return InitialRow(equation, unknowns, solvable or candidates, leaves, gives, step)

    def _equations(self, step: WrittenRow) -> Iterator[InitialRow]:
        startup, system = self.startup, self.system
        given = self._given[step]
        if (instance := startup.instance(step)) and instance.template.is_plain and not self.parameters:
            unknowns, leaves = self._sorted(dict.fromkeys(instance.atoms), step)
            yield InitialRow(partial(self._clause_of, step), unknowns, unknowns, leaves, given[0], step)
            return
        clause = startup.clause(step)
        if isinstance(clause, Equation):
            yield self._equation(
                Equation(self.at_start(clause.left), self.at_start(clause.right), clause.position), given[0], step
            )
            return
        body = [map_clause(each, self.at_start) for each in _acting([clause])]
        acting = body[0].body if body and isinstance(body[0], Algorithm) else body
        computed = [(system.column_of[name], 0) for name in outputs_of(Algorithm(tuple(acting)))]
        for quantity in given:
            own = self.node_of(quantity)
            if own.op == "ref" and quantity not in computed:
                yield self._equation(Equation(own, builtin("pre", own), clause.position), quantity, step)
        unknowns, leaves = self._read(expressions_of(acting), step)
        if isinstance(clause, Algorithm):
            discrete = [c for c, _ in computed if system.columns[c].name in system.lowering.discrete]
            unknowns += [(column, PRE) for column in discrete]
            inputs = [each for each in unknowns if each not in computed and self.variable_of(each).type == "Real"]
            yield from (InitialRow(body[0], unknowns, [each, *inputs], leaves, each, step) for each in computed)
        else:
            for each in acting:
                if isinstance(each, Equation):
                    yield self._equation(each, (system.column_of[each.left.name], 0), step)
        unnamed = [quantity for quantity in given if not system.columns[quantity[0]].name]
        for quantity in [*computed, *unnamed] if acting else ():
            yield InitialRow(None, unknowns, [], leaves, quantity, step)

    @cached_property
    def _given(self) -> dict[WrittenRow, list[Quantity]]:
        given: defaultdict[WrittenRow, list[Quantity]] = defaultdict(list)
        for quantity, step in self.startup.source.items():
            given[step].append(quantity)
        return given

    def _conditions(self) -> Iterator[InitialRow]:
        system = self.system
        for column, variable in enumerate(system.columns):
            if variable.modifiers and variable.causality != "input" and is_fixed(system.scope, variable):
                unknown = column, PRE if variable.name in system.lowering.discrete else 0
                yield self._start_value(unknown)._replace(variable=variable.name)
        for name in self.parameters:
            if binding := system.scope.scalars[name].binding:
                yield self._equation(Equation(ref(name), binding, system.scope.scalars[name].position))
        for place, clause in enumerate(system.initial):
            condition = map_clause(clause, self.at_start)
            if isinstance(condition, Equation):
                yield self._equation(condition)._replace(place=place)
                continue
            unknowns, leaves = self._read(expressions_of([condition]), None)
            lefts = [each.left for each in walk_clauses([condition]) if isinstance(each, Assignment)]
            for solvable in [[each] for each in self._read(map(_without_subscripts, lefts), None)[0]] or [[]]:
                yield InitialRow(condition, unknowns, solvable, leaves, place=place)

    def _start_value(self, unknown: Unknown) -> InitialRow:
        node, start = self.node_of(unknown), start_of(self.startup, unknown)
        equation = Equation(node, start, self.variable_of(unknown).position)
        if start.op in NUMBERS and not node.args:
            unknowns, leaves = self._sorted([node], None)
            return InitialRow(equation, unknowns, unknowns, leaves)
        return self._equation(equation)

    def _reads_what_moves(self, row: InitialRow) -> bool:
        """Such a condition comes last, so that it is the one to be checked if there are too many."""
        quantities = [each for each in row.unknowns if not isinstance(each, str) and each[1] != PRE]
        return bool(self.live(row)) or any(map(self.startup.runs_early, quantities))

    def _defaults(self) -> list[InitialRow]:
        """In the order in which tools add them."""
        read = {each: None for row in self.rows for each in row.unknowns}
        states = [*self.startup.states.first]
        started = [each for each in states if not each[1] and self.variable_of(each).attribute("start")]
        memories = [each for each in read if not isinstance(each, str) and each[1] == PRE]
        unknowns: dict[Unknown, None] = dict.fromkeys([*started, *memories, *states, *self.parameters])
        return [self._start_value(each)._replace(solvable=[each]) for each in unknowns]

    def _match(self) -> list[Unknown | None]:
        numbers: dict[Unknown, int] = {}
        seeds = [numbers.setdefault(row.gives, len(numbers)) if row.given and row.gives else -1 for row in self.rows]
        options = [[numbers.setdefault(each, len(numbers)) for each in row.solvable] for row in self.rows]
        options = [own if seed < 0 or seed in own else [seed, *own] for own, seed in zip(options, seeds, strict=True)]
        matched = extend_matching(options, len(numbers), range(self.equations, len(self.rows)), seeds)
        unknowns = list(numbers)
        return [unknowns[number] if number >= 0 else None for number in matched]

    @cached_property
    def row_of(self) -> dict[Unknown, int]:
        return {unknown: number for number, unknown in enumerate(self.solved_for) if unknown is not None}

    @cached_property
    def _readers(self) -> dict[Unknown, list[int]]:
        readers: defaultdict[Unknown, list[int]] = defaultdict(list)
        for number, (row, unknown) in enumerate(zip(self.rows, self.solved_for, strict=True)):
            if number < self.conditions or unknown is not None:
                for each in (*row.unknowns, *filter(None, [row.gives])):
                    readers[each].append(number)
        return readers

    def _spread(self, pending: list[int]) -> bool:
        """What a late row is solved for is late, and what it gives during the run. So is each row that has those."""
        is_any = bool(pending)
        while pending:
            number = pending.pop()
            if number not in self.late_rows:
                self.late_rows[number] = None
                for unknown in (self.solved_for[number], self.rows[number].gives):
                    if unknown is not None and unknown not in self.late:
                        self.late[unknown] = None
                        pending += self._readers.get(unknown, ())
        return is_any


def _atoms(roots: Iterable[Expr], arguments: Callable[[Expr], Sequence[Expr]]) -> list[Expr]:
    """The variables, occurrences and `pre` values in expressions."""
    atoms, seen, pending = [], set(), list(roots)[::-1]
    while pending:
        node = pending.pop()
        if node not in seen:
            seen.add(node)
            is_atom = node.op in ("ref", "leaf", "time") or (node.op == "builtin" and node.name == "pre")
            atoms += [node] * is_atom
            pending += (node.args[2:3] if is_atom else arguments(node))[::-1]
    return atoms


def _smooth_arguments(node: Expr) -> Sequence[Expr]:
    return () if node.op in RELATIONS else node.args[1:] if node.op == "if" else node.args


def _without_subscripts(left: Expr) -> Expr:
    return _without_subscripts(left.args[0]) if left.op in ("index", "field") else left


def _acting(clauses: Iterable[Clause]) -> list[Clause]:
    """The clauses with each when-clause replaced by what acts during initialization."""
    acting: list[Clause] = []
    for clause in clauses:
        acting += first_branch(clause) or () if isinstance(clause, When) else [map_bodies(clause, _acting)]
    return acting
