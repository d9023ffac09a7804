"""Equations with several roots, written so that the start values choose among them in omc too."""

from __future__ import annotations

from ...model import algebra
from ...model.expression import LOGIC, RELATIONS, ZERO, Expr, builtin, walk
from ...model.flat import Equation
from ...model.patterns import is_placeholder
from ..dae.templates import Template


def may_be_smoothed(template: Template) -> bool:
    placeholders = [node for node in walk(*template.sides) if is_placeholder(node)]
    return any(_degree(side, unknown) > 1 for side in template.sides for unknown in placeholders)


def smoothed(equation: Equation, unknowns: list[Expr]) -> Equation:
    """omc solves a quadratic in closed form and may take the wrong root. Behind `smooth`, start values choose."""
    left, right = equation[:2]
    if all(_degree(side, unknown) < 2 for side in (left, right) for unknown in unknowns):
        return equation
    residual = algebra.minus(right, left) if algebra.is_zero(left) else algebra.minus(left, right)
    has_relation = any(node.op in RELATIONS for node in walk(residual, holding=LOGIC))
    if has_relation or all(_degree(residual, unknown) < 2 for unknown in unknowns):
        return equation
    return Equation(ZERO, builtin("smooth", ZERO, residual), *equation[2:])


def _degree(node: Expr, unknown: Expr) -> int:
    """The degree of a polynomial in `unknown`, counting no further than 2. Arguments of calls do not count."""
    if node is unknown:
        return 1
    if not node.args:
        return 0
    if node.op == "^":
        return 2 * min(_degree(node.args[0], unknown), 1)
    if node.op in ("*", "/"):
        return _degree(node.args[0], unknown) + _degree(node.args[1], unknown)
    return max([_degree(arg, unknown) for arg in node.args]) if node.op in ("sum", "neg") else 0
