"""A delay time that the equations keep constant, such as `len/v` with `v = v0`, is a fixed delay."""

from __future__ import annotations

from dataclasses import replace

from ...model.builtins import TEMPORAL
from ...model.expression import TIME, Expr, builtin, is_builtin, names_in, ref, rewriter, walk
from ...model.flat import Equation, map_clauses
from ...model.simplify import rebuild
from ..analysis.examination import Examination, Problem
from ..analysis.histories import solved_for
from ..dae.system import System
from .rewriting import varying_delays


def with_constant_delay_times(examined: Examination) -> Problem | None:
    system = examined.system
    if not (examined.refusal and examined.refusal.code == "unsupported" and system.lowering.has_delay):
        return None
    if not any(varying_delays(system, clause) for clause in system.model.equations):
        return None
    put_in = rewriter(_constants(system).get, rebuild)

    def rule(node: Expr) -> Expr | None:
        if is_builtin(node, "delay") and system.scope.number(node.args[1]) is None:
            amount = put_in(node.args[1])
            if system.scope.number(amount) is not None:
                return builtin("delay", change(node.args[0]), amount, *node.args[2:])
        return None

    change = rewriter(rule)
    equations = map_clauses(system.model.equations, change)
    if equations == system.model.equations:
        return None
    model = replace(
        system.model, equations=equations, initial_equations=map_clauses(system.model.initial_equations, change)
    )
    return replace(examined.problem, model=model)


def _constants(system: System) -> dict[Expr, Expr]:
    """The variables that follow one by one from parameters alone, each as an expression in those."""
    readers: dict[str, list[Equation]] = {}
    pending: list[Equation] = []
    for clause in system.model.equations:
        if isinstance(clause, Equation) and not any(map(_is_temporal, walk(clause.left, clause.right))):
            pending.append(clause)
            for name in names_in(clause.left, clause.right):
                readers.setdefault(name, []).append(clause)
    constants: dict[Expr, Expr] = {}
    for equation in pending:
        names = [name for name in names_in(equation.left, equation.right) if name in system.lowering.signals]
        unknown = [ref(name) for name in names if ref(name) not in constants]
        if len(unknown) == 1 and (value := solved_for(system.model, equation, unknown[0], system.scope.scalars)):
            constants[unknown[0]] = rewriter(constants.get, rebuild)(value)
            pending += readers[unknown[0].name]
    return constants


def _is_temporal(node: Expr) -> bool:
    return node is TIME or (node.op == "builtin" and node.name in TEMPORAL)
