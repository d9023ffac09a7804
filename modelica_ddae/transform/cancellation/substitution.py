"""Putting other values in for the unknowns that cancel."""

from __future__ import annotations

from collections.abc import Mapping

from ...model.builtins import BUILTINS, STEPWISE
from ...model.expression import RELATIONS, Expr, rewriter, walk
from ...model.simplify import rebuild
from ...symbolic.calculus.function_derivatives import undifferentiated_inputs
from ..dae.system import System
from .rational import UnrepairableError


def substituted(system: System, node: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """Conditions keep what they read, as the unknowns cancel in each mode, but may well choose the mode.

    Raises UnrepairableError where one of them has an effect that its partial derivative does not show.
    """

    def rule(part: Expr) -> Expr | None:
        if part in values:
            return values[part]
        if part.op in RELATIONS or (part.op == "builtin" and part.name in STEPWISE):
            return part
        if _hides_its_arguments(system, part):
            if not values.keys().isdisjoint(walk(part)):
                raise UnrepairableError
            return part
        return None

    return rewriter(rule, rebuild)(node)


def _hides_its_arguments(system: System, node: Expr) -> bool:
    if node.op == "call":
        function = system.lowering.functions.functions.get(node.name)
        return function is None or bool(undifferentiated_inputs(function))
    if node.op == "builtin":
        return node.name not in BUILTINS or BUILTINS[node.name].shape not in ("smooth", "kink", "same")
    return node.op == "leaf"  # whose delay time may vary
