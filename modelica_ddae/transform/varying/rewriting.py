"""Turns a delay that varies into a constant one, by delaying its equation further.

Let `d` be the delay time and `H` its delayMax. Delayed by the `rest` that solves `rest = H - delay(d, rest)`, the
equation `w = delay(u, d)` becomes `delay(w, rest) = delay(u, H)`. That is solved for `u` like any other equation with a
constant delay. So `w` and `d` are computed `H` ahead, with their events and initial conditions, and are read back.

Leads that vary may cross, and may stand in series with any others. These cases are special:

- If the equations keep `d` constant, as in `len/v` with `v = v0`, it is a fixed delay.
- If a state or an echo is behind the same kind of delay in one equation, that whole equation is delayed further.
- If an echo comes sooner than `H`, what it feeds is computed less far ahead, and `delay_bound` says what `d` then has
  to keep to.
- If `d` is seen to come within 5% of delayMax, or has a limiter, `H` is 5% longer, as tools are slow or fail where a
  delay time comes to 0.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, TypeAlias

from ...messages.errors import Diagnostic
from ...model import algebra
from ...model.builtins import TEMPORAL
from ...model.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    builtin,
    is_builtin,
    make,
    names_in,
    real,
    ref,
    rewriter,
    string,
    walk,
)
from ...model.flat import VENDOR, Clause, Effect, Equation, Modifier, Variable, expressions_of, map_clause, map_clauses
from ...model.printing import show
from ...model.simplify import rebuild
from ..analysis.examination import Problem
from ..dae.names import Names
from ..dae.system import System
from .frozen import Foreseen

_FORESIGHT = 0.1  # of the rest of a delay: how far beyond the own time the assertions look
_MARGIN = 1.05  # on a delayMax that is reached, as tools are slow or fail where a delay time comes to 0
_NEARLY = 0.98  # of the bound on a passage, at which the run stops
Passages: TypeAlias = Mapping[Expr, str]  # the delay times that stand for plug flow, each with what flows in


class CannotRewriteError(Exception):
    pass


def varying_delays(system: System, clause: Clause) -> list[Expr]:
    """The calls of `delay` whose length is no known number, the outermost first."""
    calls = (node for node in walk(*expressions_of([clause])) if is_builtin(node, "delay"))
    return [call for call in calls if system.scope.number(call.args[1]) is None]


def delay_behind(system: System, place: int) -> Expr:
    """The outermost varying delay through which its clause has an occurrence."""
    clause = system.clause_of_row[int(system.occurrences.equation[place])].clause
    calls = [call for call in varying_delays(system, clause) if ref(system.nodes[place].name) in walk(call.args[0])]
    for kept in calls:
        others = rewriter(lambda node, kept=kept: ZERO if node in calls and kept not in walk(node) else None)  # type: ignore[misc]
        if system.nodes[place] in walk(*map(system.lowering.lower, map(others, expressions_of([clause])))):
            return kept
    if not calls:
        raise CannotRewriteError
    return calls[0]


class Rewriting:
    """Collects the changes to one problem."""

    def __init__(self, problem: Problem, system: System, passages: Passages) -> None:
        self.problem, self.system, self.passages = problem, system, passages
        self.names = Names(system.model)
        self.equations: list[Clause] = list(system.model.equations)
        self.variables: list[Variable] = []
        self.undone = problem.additions.undone
        self.notes: list[Diagnostic] = []
        self._extracted: dict[Expr, Expr] = {}
        self._rests: dict[tuple[Expr, ...], Expr] = {}

    def result(self) -> Problem:
        model, additions = self.system.model, self.problem.additions
        equations = map_clauses(self.equations, rewriter(self._extracted.get))
        model = replace(model, variables=(*model.variables, *self.variables), equations=equations)
        names = additions.names | {variable.name for variable in self.variables}
        additions = additions._replace(names=names, undone=self.undone)
        return replace(self.problem, model=model, additions=additions, notes=(*self.problem.notes, *self.notes))

    def extract(self, call: Expr, place: int, course: Foreseen) -> None:
        """A new variable stands for what comes out of the delay, in all equations."""
        position = self.system.clause_of_row[int(self.system.occurrences.equation[place])].clause.position
        signal, kind = call.args[0], self.system.lowering.types.of(call.args[0]).name
        like = self.system.scope.scalars.get(signal.name) if signal.op == "ref" else None
        kept = tuple(each for each in like.modifiers if each.name in ("start", "nominal")) if like else ()
        delayed = self._new("delayed", Variable("", kind, modifiers=kept, position=position))
        self._mark("resting", delayed)
        self._extracted[call] = delayed
        self.equations.append(self._delayed_further(Equation(delayed, call, position), call, course))

    def delay_further(self, call: Expr, place: int, course: Foreseen) -> None:
        """The whole equation is delayed, so that it can be solved for a state behind the delay."""
        numbered = self.system.clause_of_row[int(self.system.occurrences.equation[place])]
        index = next(k for k, each in enumerate(self.system.clauses) if each is numbered)
        if not isinstance(numbered.clause, Equation):
            raise CannotRewriteError
        self.equations[index] = self._delayed_further(numbered.clause, call, course)

    def _delayed_further(self, equation: Equation, call: Expr, course: Foreseen) -> Clause:
        amount, longest = call.args[1], call.args[-1]
        if self.system.scope.number(longest) is None:
            raise CannotRewriteError
        longest = algebra.times(real(_MARGIN), longest) if course.reaches_longest else longest
        call = builtin("delay", call.args[0], amount, longest)
        rest, bound = self._rest(call, equation, course.first), algebra.times(real(2), longest)

        def rule(node: Expr) -> Expr | None:
            if is_builtin(node, "delay") and node.args[1] is amount:
                return builtin("delay", node.args[0], longest)
            if is_builtin(node, "delay"):
                total = algebra.plus(rest, change(node.args[1]))
                return builtin("delay", node.args[0], total, algebra.plus(bound, node.args[-1]))
            is_temporal = node.op == "builtin" and node.name in TEMPORAL
            if is_temporal and any(is_builtin(part, "delay") and part.args[1] is amount for part in walk(node)):
                raise CannotRewriteError
            is_signal = node is TIME or (node.op == "ref" and not self._is_parameter(node.name))
            return builtin("delay", node, rest, bound) if is_signal or is_temporal else None

        change = rewriter(rule)
        return map_clause(equation, change)

    def _is_parameter(self, name: str) -> bool:
        variable = self.system.scope.scalars.get(name)
        return variable is not None and name not in self.system.lowering.signals

    def _new(self, stem: str, like: Variable) -> Expr:
        self.variables.append(like._replace(name=self.names.numbered(stem)))
        return ref(self.variables[-1].name)

    def _mark(self, kind: Literal["times", "early", "resting"], variable: Expr) -> None:
        self.undone = self.undone._replace(**{kind: getattr(self.undone, kind) | {variable.name}})

    def _rest(self, call: Expr, equation: Equation, length: float) -> Expr:
        """What the delay time falls short of its delayMax, at the time of the equation that is delayed further."""
        amount, longest = key = call.args[1], call.args[-1]
        if key not in self._rests:
            position, most = equation.position, self.system.scope.number(longest) or 0.0
            own = self._new("delay time", _starting_at(length)._replace(position=position))
            self._mark("resting", own)
            self._mark("times", own)
            like = _starting_at(most - length)._replace(position=position)
            spans = (Modifier("first", like.attribute("start")), Modifier("longest", longest))
            rest = self._new("rest of delay", like._replace(annotation=(Modifier(VENDOR, None, spans),)))
            self._rests[key] = rest
            read_back = builtin("delay", own, rest, algebra.times(real(2), longest))
            self.equations += [
                Equation(own, amount, position),
                Equation(rest, algebra.minus(longest, read_back), position),
            ]
            self._guard(own, rest, call, equation)
        return self._rests[key]

    def _guard(self, own: Expr, rest: Expr, call: Expr, equation: Equation) -> None:
        """Where the delay time grows as fast as time, `rest` has no unique value. The run stops just before that.

        For plug flow it stops as soon as that is computed, as the passage itself cannot go on.
        """
        amount, longest, position = call.args[1], call.args[-1], equation.position
        back, inflow = algebra.times(real(1 - _FORESIGHT), rest), self.passages.get(amount)

        def coming(stem: str, signal: Expr) -> Expr:
            variable = self._new(f"coming {stem}", Variable("", position=position))
            self._mark("early", variable)
            read_back = signal if inflow else builtin("delay", signal, back, algebra.times(real(2), longest))
            self.equations.append(Equation(builtin("delay", variable, longest), read_back, position))
            return variable

        def require(condition: Expr, time: Expr, reason: str) -> None:
            message = make("sum", (string("From time "), builtin("String", time), string(f" on, {reason}.")))
            self.equations.append(Effect(builtin("assert", condition, message), position))

        reason = f"the delay time {show(amount)} grows as fast as time, so one value of {show(call.args[0])} would "
        reason += "have to meet two demands"
        soon = coming("time", TIME)
        if inflow:
            reason = f"the flow that carries {inflow} has stopped or turned"
            too_long = (
                f"the flow that carries {inflow} takes over {show(longest)} s, or is about to stop. If it goes on, "
            )
            too_long += "give its position the annotation __DDAE(delayMax = ...) with a longer time"
            require(make("<", (coming("passage", own), algebra.times(real(_NEARLY), longest))), soon, too_long)
        require(make("<", (coming("slope", builtin("der", own)), ONE)), soon, reason)
        require(make("<", (builtin("der", own), ONE)), TIME, reason)  # a brief one may pass between two steps

    def split(self, place: int, part: float) -> None:
        """Gives a delay that varies a constant part, by which what it reads is needed less far ahead."""
        call = delay_behind(self.system, place)
        numbered = self.system.clause_of_row[int(self.system.occurrences.equation[place])]
        index = next(k for k, each in enumerate(self.system.clauses) if each is numbered)
        constant = algebra.short_number(part)
        inner = builtin("delay", call.args[0], constant)
        change = rewriter({call: builtin("delay", inner, algebra.minus(call.args[1], constant), call.args[-1])}.get)
        self.equations[index] = map_clause(self.equations[index], change)
        message = (
            f"The written model needs {self._bound(call.args[1], part)}, as that decides which equation gives what. "
            "Otherwise its run stops at a delay time that is negative."
        )
        position = numbered.clause.position
        self.notes.append(Diagnostic("delay_bound", "note", message, str(position) if position else None))

    def _bound(self, amount: Expr, part: float) -> str:
        """The condition that a delay time is at least `part`, in the user's own delay times."""
        given = {clause.left: clause.right for clause in self.equations if isinstance(clause, Equation)}
        added = self.system.additions.names

        def rule(node: Expr) -> Expr | None:
            if node.op == "ref" and node.name in added and node in given:
                return change(given[node])
            return change(node.args[0]) if is_builtin(node, "delay") and added & set(names_in(node.args[1])) else None

        change = rewriter(rule, rebuild)
        return f"{show(change(amount))} >= {part:g}"


def _starting_at(value: float) -> Variable:
    return Variable("", modifiers=(Modifier("start", real(float(f"{value:.6g}"))),))
