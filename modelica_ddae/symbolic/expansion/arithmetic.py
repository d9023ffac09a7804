"""Arithmetic inside functions, in which a number on the way to a result does not become an expression.

The library's media evaluate polynomials of hundreds of terms at each point. A literal for every product would take
most of that time.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from ...model import algebra
from ...model.expression import NUMBERS, Expr
from .values import Value

Operand = Callable[[Expr], Value]
Operate = Callable[[Expr, list[Value]], Value]
OPERATORS = frozenset({"sum", *algebra.ARITHMETIC})
_NUMERIC = (float, int)


def value_of(node: Expr, operand: Operand, operate: Operate) -> Value:
    """`operand` gives the value of what is no arithmetic, and `operate` applies an operator to what is no number."""
    return _as_value(_folded(node, operand, operate))


def _folded(node: Expr, operand: Operand, operate: Operate) -> float | Value:
    operands: list[Any] = []
    are_numbers = True
    for arg in node.args:
        if arg.op in NUMBERS:
            operands.append(arg.value)
            continue
        value = _folded(arg, operand, operate) if arg.op in OPERATORS else operand(arg)
        if isinstance(value, Expr) and value.op in NUMBERS:
            value = value.value
        elif not isinstance(value, _NUMERIC):
            are_numbers = False
        operands.append(value)
    if are_numbers:
        try:
            result: float = sum(operands) if node.op == "sum" else algebra.ARITHMETIC[node.op](*operands)
            if math.isfinite(result):
                return result
        except (ArithmeticError, ValueError):
            pass  # it stays as it is, as its branch may never be taken
    return operate(node, [_as_value(each) for each in operands])


def _as_value(operand: float | Value) -> Value:
    return algebra.number(operand) if isinstance(operand, _NUMERIC) else operand
