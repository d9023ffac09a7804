"""What must not act before its own start: integrators, memories, assertions, and equations that could go astray."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from ...model import algebra
from ...model.expression import (
    BUILTIN,
    FALSE,
    LOGIC,
    ONE,
    RELATIONS,
    TRUE,
    ZERO,
    Expr,
    builtin,
    is_builtin,
    make,
    rewriter,
    with_args,
)
from ...model.flat import (
    Algorithm,
    Assignment,
    Branch,
    Clause,
    Effect,
    Equation,
    If,
    When,
    conditions_of,
    expressions_of,
    map_bodies,
    map_clause,
    map_own,
)
from ..dae.clauses import NumberedClause
from ..dae.domains import Domains
from ..dae.lags import NONE, Lag
from ..dae.memory import INITIAL, is_switch, whens_in
from ..dae.system import Quantity
from ..reduction.initial_system import PRE, first_branch, start_of
from ..reduction.startup import WrittenRow
from ..reduction.waiting import explicit_value
from .written_variables import WrittenVariables

_NOT_INITIAL = algebra.invert(INITIAL)


def integrator(written: WrittenVariables, state: Expr, rate: Expr, onset: Lag) -> Equation:
    """The equation that holds the state until `onset`, and then integrates `rate`."""
    if written.timing.is_held(onset):
        rate = algebra.choose(make("and", (written.stages.is_before(onset), _NOT_INITIAL)), ZERO, rate)
    return Equation(builtin("der", state), rate)


def _joined(conditions: Iterable[Expr]) -> Expr:
    parts = tuple(conditions)
    return make("array", parts) if parts[1:] else parts[0] if parts else FALSE


class Guards:
    def __init__(self, written: WrittenVariables) -> None:
        self.written = written
        self.system, self.startup, self.stages = written.system, written.startup, written.stages
        self.waiting = written.waiting
        self.memories: dict[int, list[Expr]] = {row: [] for row in self.waiting.held}
        """The discrete variables that each held clause gives."""
        scalars = self.system.scope.scalars
        self._domains = Domains(lambda node: node.name not in scalars or not scalars[node.name].is_parameter)

    def aside(self, numbered: NumberedClause, clause: Clause) -> Clause:
        """An assertion holds from the user's start on."""
        early = self.system.additions.undone.early
        if {leaf.name for leaf in self.system.lowering.leaves(*expressions_of([numbered.lowered]))} <= early:
            return clause
        is_waiting = self.stages.is_frozen(NONE)
        if is_waiting.op == "<" and self.waiting.pinned:  # omc checks assertions at the start before its event too
            is_waiting = make("<=", is_waiting.args)
        if isinstance(clause, Effect):
            return self._idle(clause, is_waiting)
        skipped = tuple(self._skipped(clause.body if isinstance(clause, Algorithm) else [clause], is_waiting))
        return clause._replace(body=skipped) if isinstance(clause, Algorithm) else skipped[0]

    def guard(self, step: WrittenRow, clause: Clause) -> Clause:
        """Adds to a written clause what keeps it from acting before it is needed."""
        row, waiting = step[0], self.waiting
        if not waiting.unsettled:
            return clause
        shift = self.written.timing.shifts[row]
        if row in self.memories and not step[1]:
            clause = self._held(row, clause)
        if isinstance(clause, Algorithm) and self.written.timing.is_held(shift):
            clause = self._idle(clause, self.stages.is_frozen(shift))
        if step not in waiting.pinned or isinstance(clause, When):
            return clause
        is_asleep = self.stages.is_asleep(waiting.pinned[step])
        if isinstance(clause, Algorithm):
            return clause._replace(body=tuple(self._skipped(clause.body, is_asleep)))
        assert isinstance(clause, Equation)
        quantity = self.startup.states.solved_for(*step)
        assert quantity is not None
        rest = self.written.first(quantity) if quantity in waiting.solved else start_of(self.startup, quantity)
        is_real = self.system.columns[quantity[0]].type == "Real"
        return self.pinned(clause, self.written.now(quantity), rest, is_asleep, is_real)

    def pinned(self, equation: Equation, unknown: Expr, rest: Expr, is_asleep: Expr, is_real: bool = True) -> Equation:
        """The equation, but for that its unknown has the value `rest` while `is_asleep`."""
        left, right = (self._safe(side, is_asleep) for side in equation[:2])
        equation = equation._replace(left=left, right=right)
        if (value := explicit_value(equation, lambda node: node is unknown)) is not None:
            return equation._replace(left=unknown, right=make("if", (is_asleep, rest, value)))
        if not is_real:
            return equation
        residual = right if algebra.is_zero(left) else algebra.minus(left, right)
        return equation._replace(left=ZERO, right=make("if", (is_asleep, algebra.minus(unknown, rest), residual)))

    def _safe(self, root: Expr, is_asleep: Expr) -> Expr:
        """omc evaluates what it watches for events in every branch, so the operands need a guard of their own."""
        domains, types = self._domains, self.system.lowering.types

        def rule(node: Expr) -> Expr | None:
            if is_builtin(node, "noEvent") or domains.is_total(node):
                return node
            if not is_switch(node):
                return None
            operands = []
            for place, arg in enumerate(node.args):
                is_risky = not domains.is_total(arg) or (place > 0 and node.op not in RELATIONS)  # or a divisor
                is_number = types.of(arg).name in ("Real", "Integer")
                operands.append(make("if", (is_asleep, ONE, safe(arg))) if is_risky and is_number else safe(arg))
            return with_args(node, tuple(operands))

        safe = rewriter(rule, holding=LOGIC | BUILTIN)
        return safe(root)

    def _unless(self, is_waiting: Expr, condition: Expr) -> Expr:
        """A condition that counts as true while waiting, and is not evaluated then."""
        if self._domains.is_total(condition):
            return algebra.any_of(is_waiting, condition)
        return make("if", (is_waiting, TRUE, self._safe(condition, is_waiting)))

    def _idle(self, clause: Clause, is_waiting: Expr) -> Clause:
        """The clause with no effect while waiting. A when-clause has none anyway."""
        if isinstance(clause, When):
            return clause
        if not isinstance(clause, Effect):
            return map_bodies(clause, lambda body: [self._idle(each, is_waiting) for each in body])
        call = clause.call
        if is_builtin(call, "assert"):
            return clause._replace(call=builtin("assert", self._unless(is_waiting, call.args[0]), *call.args[1:]))
        return If((Branch(algebra.invert(is_waiting), (clause,)),), clause.position)

    def _skipped(self, body: Iterable[Clause], is_asleep: Expr) -> Iterator[Clause]:
        """Statements that are not run while asleep. When-statements may not stand in an `if`, and are held anyway."""
        plain: list[Clause] = []
        for clause in (*body, None):
            if clause is not None and not whens_in(clause):
                plain.append(map_clause(clause, partial(self._safe, is_asleep=is_asleep)))
                continue
            yield from [If((Branch(algebra.invert(is_asleep), tuple(plain)),))] if plain else []
            yield from [] if clause is None else [clause]
            plain = []

    def _held(self, row: int, clause: Clause) -> Clause:
        """Until its initialization is over, no condition has an edge, and each `pre` has its first value."""
        system, written, shift = self.system, self.written, self.written.timing.shifts[row]
        columns = [self.startup.jacobian.unknown[each] for each in system.clause_of_row[row].rows]
        given = [(column, 0) for column in columns if system.columns[column].name in system.lowering.discrete]
        self.memories[row] = [written.now(each) for each in given if system.columns[each[0]].type != "String"]
        late = [each for each in given if self.waiting.is_late(each)]
        is_initializing, freeze = self.stages.is_initializing(shift), self._freezer(row)
        starts_late = self.waiting.initial is not None and self.waiting.initial.starts_late((row, 0))

        def condition(whole: Expr, at_start: list[Expr]) -> Expr:
            is_asleep = self.stages.is_asleep(shift)
            parts = [part for part in conditions_of(whole) if part is not FALSE]
            lists = [at_start if part is INITIAL else [self._unless(is_asleep, freeze(part))] for part in parts]
            return _joined(part for each in lists for part in each)

        def statement(each: Clause) -> Clause:
            if not isinstance(each, When):
                return map_own(map_bodies(each, lambda body: map(statement, body)), freeze)
            at_start = [is_initializing if starts_late else INITIAL]
            return map_own(each, lambda whole: condition(whole, at_start))

        if isinstance(clause, Algorithm):
            firsts = tuple(Assignment(written.now(each), written.first(each)) for each in self._unsettled(given))
            last = [When((Branch(is_initializing, firsts),))] if firsts else []
            return clause._replace(body=(*map(statement, clause.body), *last))
        if not isinstance(clause, When):
            return map_clause(clause, freeze)
        branches = [Branch(condition(b.condition, [] if starts_late else [INITIAL]), b.body) for b in clause.branches]
        if late or starts_late:
            values = [written.first(each) if each in late else builtin("pre", written.now(each)) for each in given]
            effects = [each for each in first_branch(clause) or () if not isinstance(each, Equation)]
            body = (*map(Equation, map(written.now, given), values), *effects)
            branches = [Branch(is_initializing, body), *(b for b in branches if b.condition is not FALSE)]
        return clause._replace(branches=tuple(branches))

    def _unsettled(self, quantities: list[Quantity]) -> list[Quantity]:
        return [each for each in quantities if each in self.waiting.unsettled]

    def _freezer(self, row: int) -> Callable[[Expr], Expr]:
        """A memory such as `on = u > 1 or pre(on) and u > 0` must reach its start with nothing remembered."""
        system, written = self.system, self.written
        is_frozen = self.stages.is_frozen(written.timing.shifts[row])
        names = [leaf.name for leaf in self.startup.reads[row, 0] if leaf.name in system.lowering.discrete]
        columns = {written.now((system.column_of[name], 0)): system.column_of[name] for name in names}

        def rule(node: Expr) -> Expr | None:
            if node is INITIAL:
                return is_frozen
            if node.op != "builtin" or node.name not in ("pre", "edge", "change") or node.args[0] not in columns:
                return None
            variable = node.args[0]
            first = written.first((columns[variable], PRE))
            before = make("if", (algebra.all_of(is_frozen, _NOT_INITIAL), first, builtin("pre", variable)))
            if node.name == "pre":
                return before
            is_edge = node.name == "edge"
            return algebra.all_of(variable, algebra.invert(before)) if is_edge else make("<>", (variable, before))

        return rewriter(rule, holding=BUILTIN)
