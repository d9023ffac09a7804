"""Equations with several roots, written so that the start values choose among them in omc too."""

from __future__ import annotations

from ...model.expression import ZERO, Expr, builtin, rewriter, walk, with_args
from ...model.flat import Equation
from ...model.patterns import is_placeholder
from ..dae.templates import Template

_ARITHMETIC = ("sum", "neg", "*", "/", "^")


def may_be_smoothed(template: Template) -> bool:
    placeholders = [node for node in walk(*template.sides) if is_placeholder(node)]
    return any(_degree(side, unknown) > 1 for side in template.sides for unknown in placeholders)


def smoothed(equation: Equation, unknowns: list[Expr]) -> Equation:
    """omc solves a quadratic in closed form and may take the wrong root. Behind `smooth`, start values choose.

    Only the unknown stands behind it, as omc compiles `-smooth(0, a - b)` as `-a - b`.
    """
    left, right = (_with_hidden_squares(side, unknowns) for side in equation[:2])
    return equation if left is equation.left and right is equation.right else Equation(left, right, *equation[2:])


def _with_hidden_squares(node: Expr, unknowns: list[Expr]) -> Expr:
    if node.op in ("sum", "neg"):
        return with_args(node, tuple(_with_hidden_squares(arg, unknowns) for arg in node.args))
    squared = {unknown: builtin("smooth", ZERO, unknown) for unknown in unknowns if _degree(node, unknown) > 1}
    return rewriter(lambda part: None if part.op in _ARITHMETIC else squared.get(part, part))(node) if squared else node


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
