"""Plug flow as a delay of the time that a passage takes at the present speed."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from ..model import algebra
from ..model.expression import ONE, Expr, builtin, is_builtin, make, names_in, real, ref, rewriter, walk
from ..model.flat import Clause, Equation, Model, Variable, expressions_of, map_clauses
from ..transform.dae.names import Names

_NO_BOUND = real(1e300)


class PipesAsDelays(NamedTuple):
    """`probes` has each new variable's value in the original model. The `ends` are those that a delay gives."""

    model: Model
    probes: dict[str, Expr]
    ends: frozenset[Expr] = frozenset()


def with_pipes_as_delays(model: Model) -> PipesAsDelays:
    """Each end of a pipe becomes a variable.

    A position that only pipes read has no steady state, and none is needed. So its speed takes its place.
    """
    calls = [node for node in walk(*expressions_of(model.equations)) if is_builtin(node, "spatialDistribution")]
    if not calls:
        return PipesAsDelays(model, {})
    names, probes, added = Names(model), dict[str, Expr](), list[Clause]()
    outlets: dict[Expr, Expr] = {}
    for call in calls:
        speed = builtin("der", call.args[2])
        for end in (0, 1):
            passage = algebra.over(ONE, speed if end else algebra.negate(speed))
            leaves = call.args[3] if end else algebra.invert(call.args[3])
            outlet = outlets[make("output", (call,), "", end)] = ref(names.numbered("pipe end"))
            probes[outlet.name] = make("output", (call,), "", end)
            delayed = builtin("delay", call.args[1 - end], passage, _NO_BOUND)
            position = next(each.position for each in model.equations if call in walk(*expressions_of([each])))
            added.append(Equation(outlet, algebra.choose(leaves, delayed, call.args[end]), position))
    equations = map_clauses((*model.equations, *added), rewriter(outlets.get))
    positions = dict.fromkeys(call.args[2] for call in calls if call.args[2].op == "ref")
    speeds = {builtin("der", each): ref(names.fresh(f"der({each.name})")) for each in positions}
    read = set(names_in(*expressions_of(map_clauses(equations, rewriter(speeds.get)))))
    speeds = {rate: speed for rate, speed in speeds.items() if rate.args[0].name not in read}
    probes |= {speed.name: rate for rate, speed in speeds.items()}
    dropped = {rate.args[0].name for rate in speeds}
    initial = map_clauses(model.initial_equations, rewriter((outlets | speeds).get))
    rewritten = replace(
        model,
        variables=(*(v for v in model.variables if v.name not in dropped), *map(Variable, probes)),
        equations=map_clauses(equations, rewriter(speeds.get)),
        initial_equations=tuple(each for each in initial if dropped.isdisjoint(names_in(*expressions_of([each])))),
    )
    return PipesAsDelays(rewritten, probes, frozenset(outlets.values()))
