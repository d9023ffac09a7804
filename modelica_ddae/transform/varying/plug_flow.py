"""Plug flow in one direction is a delay, whose length `d` follows `der(d) = 1 - v/delay(v, d)` at the speed `v`."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from ...messages.errors import Diagnostic, Position, warning
from ...model import algebra
from ...model.expression import (
    ONE,
    ZERO,
    Expr,
    builtin,
    is_builtin,
    make,
    real,
    ref,
    rewriter,
    walk,
)
from ...model.flat import VENDOR, Clause, Equation, Modifier, Variable, expressions_of, find, map_clauses
from ...model.printing import show
from ..analysis.examination import Problem
from ..analysis.repairs import system_of
from ..dae.names import Names
from ..dae.system import System, UndoneDelays
from .frozen import Frozen
from .rewriting import Passages

_NEVER_ZERO = real(1e-300)  # so that a flow at rest gets to the assertion that says so
_SLOWER = 2  # times: how much slower than its least known speed the flow may get
_SLOWER_THAN_AT_START = 4  # the same, if its speed is known only at the start


class Pipe(NamedTuple):
    """A call of `spatialDistribution`, whose contents leave at the `end` 0 or 1 after `passage`, at most `longest`."""

    call: Expr
    end: int | None  # None until the direction is known, and then both ends count as outlets
    passage: Expr
    longest: Expr


class PlugFlow(NamedTuple):
    problem: Problem
    system: System
    passages: Passages


def as_delays(problem: Problem, system: System) -> PlugFlow | None:
    """The model with a delay for each `spatialDistribution` that has to be solved for its inflow, if there is one."""
    calls = [node for node in walk(*expressions_of(system.model.equations)) if is_builtin(node, "spatialDistribution")]
    if not calls:
        return None
    names = Names(system.model)
    pipes = [Pipe(call, None, ref(names.numbered("passage")), ONE) for call in calls]
    frozen = Frozen(system_of(_rewritten(problem, system, pipes)))
    pipes = [_measured(frozen, pipe) for pipe in pipes]
    frozen = Frozen(system_of(_rewritten(problem, system, pipes)))
    undone = set(walk(*[frozen.original.nodes[place].args[2] for place in frozen.hidden()]))
    read = {leaf.name for leaf in frozen.original.lowering.leaves(*undone)}
    if not (pipes := [pipe for pipe in pipes if pipe.passage.name in read]):
        return None
    rewritten = _rewritten(problem, system, pipes)
    added = problem.additions.names | {pipe.passage.name for pipe in pipes}
    additions = problem.additions._replace(names=added, undone=UndoneDelays(pipes=tuple(pipe.call for pipe in pipes)))
    notes = (*problem.notes, *(_overridden(system, pipe) for pipe in pipes))
    rewritten = replace(rewritten, additions=additions, notes=notes)
    return PlugFlow(rewritten, system_of(rewritten), {pipe.passage: _inflow(pipe) for pipe in pipes})


def _inflow(pipe: Pipe) -> str:
    return show(pipe.call.args[pipe.end == 0])


def _speed(pipe: Pipe) -> Expr:
    return algebra.times(real(-1 if pipe.end == 0 else 1), builtin("der", pipe.call.args[2]))


def _measured(frozen: Frozen, pipe: Pipe) -> Pipe:
    """The pipe with the direction of its flow at the start, and with a bound on its passage."""
    system, position = frozen.original, pipe.call.args[2]
    rate = system.lowering.lower(builtin("der", position))
    points = (frozen.point_at(time, [rate]) for time in frozen.times())
    speeds = [point.value(rate) for point in points if point] or [0.0]
    end = int(pipe.call.args[3].value if pipe.call.args[3].op == "bool" else speeds[0] >= 0)
    declared = system.scope.scalars.get(position.name) if position.op == "ref" else None
    if longest := declared and find(declared.annotation, VENDOR, "delayMax"):
        return pipe._replace(end=end, longest=longest)
    first, least = abs(speeds[0]) or 1.0, min(speed if end else -speed for speed in speeds)
    most = _SLOWER / least if first / 100 < least < first else _SLOWER_THAN_AT_START / first
    return pipe._replace(end=end, longest=real(float(f"{most:.2g}")))


def _rewritten(problem: Problem, system: System, pipes: list[Pipe]) -> Problem:
    outputs = {make("output", (pipe.call,), "", end): (pipe, end) for pipe in pipes for end in (0, 1)}

    def rule(node: Expr) -> Expr | None:
        if node not in outputs:
            return None
        pipe, end = outputs[node]
        if pipe.end in (None, end):
            return builtin("delay", change(pipe.call.args[1 - end]), pipe.passage, pipe.longest)
        return change(pipe.call.args[end])

    change, model = rewriter(rule), system.model
    equations: list[Clause] = list(map_clauses(model.equations, change))
    initial: list[Clause] = list(map_clauses(model.initial_equations, change))
    variables = []
    for pipe in pipes:
        speed, position = _speed(pipe), _position(system, pipe)
        at_entry = builtin("delay", speed, pipe.passage, algebra.times(real(2), pipe.longest))
        equations.append(
            Equation(
                builtin("der", pipe.passage),
                algebra.minus(ONE, algebra.over(speed, algebra.plus(at_entry, _NEVER_ZERO))),
                position,
            )
        )
        first = algebra.over(ONE, builtin("max", speed, algebra.over(ONE, pipe.longest)))
        initial.append(Equation(pipe.passage, first, position))
        spans = (Modifier("first", ZERO), Modifier("longest", pipe.longest))
        like = Variable(pipe.passage.name, annotation=(Modifier(VENDOR, None, spans),), position=position)
        variables.append(like.with_attribute("start", algebra.over(pipe.longest, real(_SLOWER_THAN_AT_START))))
    model = replace(
        model, variables=(*model.variables, *variables), equations=(*equations,), initial_equations=(*initial,)
    )
    return replace(problem, model=model)


def _position(system: System, pipe: Pipe) -> Position | None:
    return next(each.position for each in system.model.equations if pipe.call in walk(*expressions_of([each])))


def _overridden(system: System, pipe: Pipe) -> Diagnostic:
    message = (
        f"This spatialDistribution is solved for its inflow {_inflow(pipe)}, which determines what it holds at the "
        "start too. So its initial values are overridden."
    )
    return warning("content_overridden", message, _position(system, pipe))
