"""Algorithms that give continuous variables, as equations that have a gradient."""

from __future__ import annotations

from dataclasses import replace

from ..model.builtins import TEMPORAL
from ..model.expression import TIME, Expr, builtin, make, ref, rewriter
from ..model.flat import Algorithm, Assignment, Clause, Equation, Function, Variable, When, map_clauses, walk_clauses
from ..transform.analysis.repairs import as_equations
from ..transform.dae.clauses import outputs_of
from ..transform.dae.names import Names
from ..transform.dae.numbers import default_start
from ..transform.dae.system import System, collect


def without_algorithms(system: System) -> System:
    """An algorithm is run on symbols. If its course depends on the variables, it becomes a function instead."""
    clauses: list[Clause] = []
    functions, names = dict(system.model.functions), Names(system.model)
    for numbered in system.clauses:
        clause = numbered.clause
        if (
            numbered.kind == "block"
            and isinstance(clause, Algorithm)
            and set(outputs_of(clause)) - system.lowering.discrete
        ):
            clauses += as_equations(system, numbered, clause) or _as_calls(system, clause, functions, names)
        elif numbered.kind != "input":
            clauses.append(clause)
    if tuple(clauses) == system.model.equations:
        return system
    return collect(replace(system.model, equations=tuple(clauses), functions=functions), system.start_time, False)


def _as_calls(system: System, algorithm: Algorithm, functions: dict[str, Function], names: Names) -> list[Clause]:
    """Adds a function for each variable that the algorithm sets. Its when-statements do not act, so they stay apart."""
    whens = tuple(each for each in algorithm.body if any(isinstance(inner, When) for inner in walk_clauses([each])))
    rest = algorithm._replace(body=tuple(each for each in algorithm.body if each not in whens))
    outputs = [system.scope.scalars[name] for name in outputs_of(rest) if name not in system.set_by_when]
    own, inputs = {ref(v.name) for v in outputs}, dict[Expr, Variable]()

    def rule(node: Expr) -> Expr | None:
        is_variable = node.op == "ref" and node.name in system.scope.scalars and node not in own
        if is_variable or node is TIME or (node.op == "builtin" and node.name in TEMPORAL):
            given = Variable(names.numbered("argument"), system.scope.type_of(node), causality="input")
            return ref(inputs.setdefault(node, given).name)
        return None

    def first(variable: Variable) -> Expr:
        if variable.name in system.lowering.discrete:
            return builtin("pre", ref(variable.name))
        return variable.attribute("start") or default_start(system.model, variable.type)

    body = map_clauses([*(Assignment(ref(v.name), first(v)) for v in outputs), *rest.body], rewriter(rule))
    clauses: list[Clause] = [algorithm._replace(body=whens)] if whens else []
    for output in outputs:
        results = [Variable(v.name, v.type, causality="output" * (v is output)) for v in outputs]
        name = names.numbered("algorithm")
        functions[name] = Function(name, (*inputs.values(), *results), body, position=algorithm.position)
        clauses.append(Equation(ref(output.name), make("call", tuple(inputs), name), algorithm.position))
    return clauses
