"""The late part of the initialization, as equations that are solved in one round of the event at its own start.

They are a copy of the model's, whose unknowns are the first values. These keep what that round has found.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial

from ...messages.errors import RefusalError
from ...messages.phrases import indented
from ...model import algebra
from ...model.expression import (
    BUILTIN,
    LOGIC,
    ZERO,
    Expr,
    builtin,
    is_builtin,
    make,
    real,
    ref,
    rewriter,
    string,
    walk,
)
from ...model.flat import (
    Algorithm,
    Assignment,
    Branch,
    Clause,
    Effect,
    Equation,
    Variable,
    When,
    expressions_of,
    map_clause,
    map_clauses,
)
from ..dae.lags import Lag
from ..dae.lowering import leaf_of
from ..dae.memory import is_switch
from ..dae.names import derivative_name
from ..reduction.initial_system import PRE, InitialSystem, Reading, Unknown, start_of
from ..reduction.waiting import LateBlock, explicit_value, initial_text
from .effects import Effects, stops_in
from .guards import Guards
from .initial import InitialConditions, without_zeros
from .roots import smoothed

_RELATIVE = real(1e-5)  # of its terms, by which a redundant condition may be off
_ROUNDING = real(1e-10)  # of the nominal value, for a condition whose terms all vanish


class LateEquations:
    def __init__(self, guards: Guards, effects: Effects, conditions: InitialConditions) -> None:
        self.guards, self.effects, self.conditions = guards, effects, conditions
        self.written = guards.written
        self.system, self.stages = guards.system, guards.stages
        self._clauses: list[Clause] = []
        self._bodies: defaultdict[Lag, list[Clause]] = defaultdict(list)  # of the when-equation of each stage

    @property
    def initial(self) -> InitialSystem:
        assert self.written.waiting.initial is not None
        return self.written.waiting.initial

    def all(self) -> list[Clause]:
        for block in self.written.waiting.blocks:
            self._add(block)
        whens = [self._checked(self._when(stage, body), stage) for stage, body in self._bodies.items() if body]
        return [*self._clauses, *whens]

    def _when(self, stage: Lag, body: list[Clause]) -> When:
        return When((Branch(self.stages.is_solving(stage), tuple(body)),))

    def _checked(self, clause: Clause, stage: Lag) -> Clause:
        """omc does not heed an assertion in a when-clause."""
        stops = stops_in(clause, with_assertions=True)
        return self.effects.deferred(clause, stage, stops, [stop.call for stop in stops])

    def _add(self, block: LateBlock) -> None:
        initial, body = self.initial, self._bodies[block.stage]
        clauses = [clause for number in block.rows if (clause := initial.rows[number].clause)]
        unknowns = [each for number in block.rows if (each := initial.solved_for[number]) is not None]
        if any(is_builtin(node, "spatialDistribution") for node in walk(*expressions_of(clauses), holding=BUILTIN)):
            raise self._refusal(block, "one of them has a spatialDistribution")
        read, first = self._reader(block, block.rows[0], {}), clauses[0]
        if any(isinstance(clause, Algorithm) for clause in clauses):
            self._algorithm(block, clauses, unknowns)
        elif not unknowns:
            check = map_clause(first, read)
            body.append(self._check(block.rows[0], check) if isinstance(check, Equation) else check)
        elif len(clauses) == 1 and (value := self._explicit(block.rows[0], unknowns[0])) is not None:
            body.append(Equation(self.written.first(unknowns[0]), read(value), first.position))
        else:
            self._loop(block, unknowns)
        for unknown in unknowns:
            assert not isinstance(unknown, str)
            if state := self.conditions.state(unknown):
                body.append(Effect(builtin("reinit", state, self.written.first(unknown))))

    def _explicit(self, number: int, unknown: Unknown) -> Expr | None:
        row = self.initial.rows[number]
        assert isinstance(row.clause, Equation)
        if isinstance(unknown, str) or unknown[1] != PRE:
            return explicit_value(row.clause, lambda node: self.initial.unknown_of(node, row.step) == unknown)
        own = self.initial.node_of(unknown)
        sides = [other for side, other in (row.clause[:2], row.clause[1::-1]) if side is own and own not in walk(other)]
        return sides[0] if sides else None

    def _reader(self, block: LateBlock, number: int, own: Mapping[Unknown, Expr]) -> Callable[[Expr], Expr]:
        """Writes an expression of a late row. `own` has what stands for the unknowns of a loop."""
        initial, written, step = self.initial, self.written, self.initial.rows[number].step

        def rule(node: Expr) -> Expr | None:
            if (unknown := initial.unknown_of(node, step)) is not None:
                return own.get(unknown) or written.first(unknown)
            if not self.system.lowering.is_leaf(node):
                return None
            leaf = leaf_of(node)
            reading, quantity = initial.reading(leaf, step), written.startup.quantity(leaf)
            if reading is Reading.LIVE:
                return written.past(quantity, written.startup.distance(leaf, block.stage))
            if reading is Reading.FIRST:
                return written.first(quantity, at_first_instant=True)
            return ZERO if reading is Reading.ZERO else self.conditions.given(leaf, read)

        read = rewriter(rule, without_zeros)
        return read

    def _algorithm(self, block: LateBlock, clauses: list[Clause], unknowns: list[Unknown]) -> None:
        algorithm, written = clauses[0], self.written
        outputs = {each for row in self.initial.rows if row.clause is algorithm for each in row.solvable[:1]}
        if any(clause is not algorithm for clause in clauses) or outputs != set(unknowns):
            raise self._refusal(block, "an algorithm would have to be solved for what it reads")
        assert isinstance(algorithm, Algorithm)
        is_initial = self.initial.rows[block.rows[0]].step is None
        starts: list[Clause] = []
        for unknown in unknowns:
            assert not isinstance(unknown, str)
            remembers = not is_initial and self.system.columns[unknown[0]].name in self.system.lowering.discrete
            start = written.first((unknown[0], PRE)) if remembers else start_of(written.startup, unknown)
            starts.append(Assignment(written.first(unknown), start))
        body = map_clauses(algorithm.body, self._reader(block, block.rows[0], {}))
        once = Algorithm((self._when(block.stage, [*starts, *body]),), algorithm.position)
        self._clauses.append(self._checked(once, block.stage))

    def _loop(self, block: LateBlock, unknowns: list[Unknown]) -> None:
        """The Real unknowns are found by iteration, from their start values. The others follow from them."""
        initial, written = self.initial, self.written
        rows = dict(zip(unknowns, block.rows, strict=True))
        own = {each: self._iterated(each) for each in unknowns if initial.variable_of(each).type == "Real"}
        iterated, open_unknowns = list(own), [each for each in unknowns if each not in own]
        while open_unknowns:
            needs = {each: set(initial.rows[rows[each]].unknowns) - {each} for each in open_unknowns}
            ready = next((each for each in open_unknowns if needs[each].isdisjoint(open_unknowns)), None)
            value = None if ready is None else self._explicit(rows[ready], ready)
            if ready is None or value is None:
                raise self._refusal(block, "they would have to be solved for discrete variables by iteration")
            own[ready] = self._reader(block, rows[ready], own)(value)
            open_unknowns.remove(ready)
        is_asleep = algebra.invert(self.stages.is_solving(block.stage))
        for unknown in iterated:
            equation = initial.rows[rows[unknown]].clause
            assert isinstance(equation, Equation)
            read = self._reader(block, rows[unknown], own)
            left, right = (_without_events(read(side)) for side in equation[:2])
            copy = smoothed(Equation(left, right, equation.position), [own[unknown]])
            self._clauses.append(self.guards.pinned(copy, own[unknown], start_of(written.startup, unknown), is_asleep))
        self._bodies[block.stage] += [Equation(written.first(each), own[each]) for each in unknowns]

    def _iterated(self, unknown: Unknown) -> Expr:
        assert not isinstance(unknown, str)
        user, order = self.system.columns[unknown[0]], unknown[1]
        what = f"pre({user.name})" if order == PRE else derivative_name(user.name, order)
        kept = tuple(each for each in user.modifiers if each.name in ("start", "nominal") and order <= 0)
        self.stages.variables.append(Variable(self.system.names.fresh(f"initial({what})"), modifiers=kept))
        return ref(self.stages.variables[-1].name)

    def _check(self, number: int, equation: Equation) -> Effect:
        """A condition that determines nothing has to agree with the others."""
        initial, (left, right) = self.initial, equation[:2]
        row, types = initial.rows[number], self.system.lowering.types
        assert isinstance(row.clause, Equation)
        holds = make("==", (left, right))
        if any(types.of(side).name == "Real" for side in row.clause[:2]):
            terms = [term for side in (left, right) for term in (side.args if side.op == "sum" else [side])]
            size = algebra.add(map(partial(builtin, "abs"), (term for term in terms if not algebra.is_zero(term))))
            names = [leaf.name for leaf in self.system.lowering.leaves(*row.clause[:2]) if leaf.name]
            nominal = self.system.scope.scalars[names[0]].attribute("nominal") if names else None
            floor = algebra.times(_ROUNDING, builtin("abs", nominal)) if nominal else _ROUNDING
            margin = algebra.plus(algebra.times(_RELATIVE, size), floor)
            holds = make("<=", (builtin("abs", algebra.minus(left, right)), margin))
        message = f"The initial condition {initial_text(initial, number)} contradicts the other equations."
        return Effect(builtin("assert", holds, string(message)), equation.position)

    def _refusal(self, block: LateBlock, reason: str) -> RefusalError:
        lines = list(dict.fromkeys(initial_text(self.initial, number) for number in block.rows))
        message = (
            "These equations have to be solved at the start, after the lead-in has computed what they read. That "
            f"cannot be written, as {reason}:{indented(lines[:8], len(lines) - 8)}"
        )
        clause = self.initial.rows[block.rows[0]].clause
        return RefusalError(
            "unsupported", message, clause.position if clause else None, "Give the states start values."
        )


def _without_events(side: Expr) -> Expr:
    """A tool would keep the value of a relation while it iterates, and correct it only in the next round.

    omc takes an if-expression under a bare `noEvent` for linear, and solves one branch. Behind `smooth`, it iterates.
    """
    if not any(map(is_switch, walk(side, holding=LOGIC | BUILTIN))):
        return side
    opaque = rewriter(lambda node: builtin("smooth", ZERO, node) if node.op == "if" else None)
    return builtin("noEvent", opaque(side))
