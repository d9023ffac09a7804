"""`assert` and `terminate` act at the user's time. A clause that runs ahead only raises a flag, which is delayed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial

from ...model import algebra
from ...model.expression import FALSE, ONE, TRUE, ZERO, Expr, builtin, make, real, ref
from ...model.flat import (
    Algorithm,
    Assignment,
    Branch,
    Clause,
    Effect,
    Equation,
    If,
    Modifier,
    Variable,
    When,
    map_bodies,
    walk_clauses,
)
from ..dae.lags import NONE, Lag
from .stages import discrete
from .written_variables import WrittenVariables

_HALF = real(0.5)


def stops_in(clause: Clause, with_assertions: bool) -> list[Effect]:
    """The calls that can end a run, in the order of the text."""
    names = ("terminate", "assert") if with_assertions else ("terminate",)
    effects = [each for each in walk_clauses([clause]) if isinstance(each, Effect)]
    return [each for each in effects if each.call.op == "builtin" and each.call.name in names]


class Effects:
    """What acts on the flags gathers in `equations`."""

    def __init__(self, written: WrittenVariables) -> None:
        self.written = written
        self.equations: list[Clause] = []

    def deferred(self, clause: Clause, shift: Lag, stops: list[Effect], calls: list[Expr]) -> Clause:
        """The clause with a flag in place of each of the `stops`. `calls` are the same at the user's time."""
        if not stops:
            return clause
        flags = _Flags(self, shift, stops, calls)
        if isinstance(clause, When):
            return flags.when_equation(clause)
        assert isinstance(clause, Algorithm)
        body = flags.statements(clause.body, is_in_when=False)
        return clause._replace(body=(*flags.resets, *body))

    def flag(self, stop: Effect, call: Expr, shift: Lag, is_latched: bool) -> Expr:
        written, is_assertion = self.written, call.name == "assert"
        name = written.system.names.numbered("failed" if is_assertion else "terminates")
        variable = discrete(name, "Real", ZERO) if is_latched else Variable(name, modifiers=(Modifier("start", ZERO),))
        written.stages.variables.append(variable)
        arrived = ref(name)
        if shift.terms:
            arrived = ref(written.system.names.fresh(f"buffer({name})"))
            written.stages.variables.append(Variable(arrived.name))
            written.add_buffer(written.delays, arrived, ref(name), variable, (written.lags.expression(shift),))
        if is_assertion:
            self.equations.append(Effect(builtin("assert", make("<", (arrived, _HALF)), *call.args[1:]), stop.position))
        else:
            is_due = algebra.all_of(make(">", (arrived, _HALF)), algebra.invert(written.stages.is_before(NONE)))
            self.equations.append(When((Branch(is_due, (Effect(call, stop.position),)),), stop.position))
        return ref(name)


class _Flags:
    def __init__(self, effects: Effects, shift: Lag, stops: list[Effect], calls: list[Expr]) -> None:
        self._effects, self._shift, self._stops, self._calls = effects, shift, stops, iter(calls)
        self.resets: list[Clause] = []

    def _flag(self, stop: Effect, is_latched: bool) -> tuple[Expr, Expr]:
        """The flag for a call, and the condition under which it is raised."""
        flag = self._effects.flag(stop, next(self._calls), self._shift, is_latched)
        return flag, algebra.invert(stop.call.args[0]) if stop.call.name == "assert" else TRUE

    def statements(self, body: Iterable[Clause], is_in_when: bool) -> list[Clause]:
        statements: list[Clause] = []
        for clause in body:
            if isinstance(clause, Effect) and clause in self._stops:
                flag, is_raised = self._flag(clause, is_in_when)
                self.resets += [] if is_in_when else [Assignment(flag, ZERO)]
                statements.append(Assignment(flag, algebra.choose(is_raised, ONE, flag), clause.position))
            else:
                inner = partial(self.statements, is_in_when=is_in_when or isinstance(clause, When))
                statements.append(map_bodies(clause, inner))
        return statements

    def when_equation(self, when: When) -> When:
        raised = [dict(self._raised(branch.body, TRUE)) for branch in when.branches]
        flags = [flag for each in raised for flag in each]
        branches = []
        for branch, own in zip(when.branches, raised, strict=True):
            values = [algebra.choose(own.get(flag, FALSE), ONE, builtin("pre", flag)) for flag in flags]
            branches.append(Branch(branch.condition, (*self._without(branch.body), *map(Equation, flags, values))))
        return when._replace(branches=tuple(branches))

    def _raised(self, body: Iterable[Clause], is_reached: Expr) -> Iterator[tuple[Expr, Expr]]:
        for clause in body:
            if isinstance(clause, Effect) and clause in self._stops:
                flag, is_raised = self._flag(clause, is_latched=True)
                yield flag, algebra.all_of(is_reached, is_raised)
            elif isinstance(clause, If):
                is_open = is_reached
                for condition, inner in clause.branches:
                    yield from self._raised(inner, algebra.all_of(is_open, condition))
                    is_open = algebra.all_of(is_open, algebra.invert(condition))

    def _without(self, body: Iterable[Clause]) -> list[Clause]:
        kept = [map_bodies(clause, self._without) for clause in body if clause not in self._stops]
        return [each for each in kept if not isinstance(each, If) or any(branch.body for branch in each.branches)]
