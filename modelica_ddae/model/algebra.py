"""Constructors that simplify as they build.

They move only numbers across a product, so they hold for arrays too. There, a zero stands for zeros of any shape.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable

from ..messages.errors import too_large_number
from .expression import FALSE, LITERALS, NUMBERS, ONE, TRUE, ZERO, Expr, boolean, integer, make, real

COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "<>": operator.ne,
}
# The sum is not here, as one kind keeps Integers exact and another rounds only once.
ARITHMETIC: dict[str, Callable[..., float]] = {
    "neg": operator.neg,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}


def number(value: float) -> Expr:
    """A number as a literal: an Integer for a Python int of 64 bits, else a Real, which must be finite."""
    if isinstance(value, int) and -(2**63) < value < 2**63:
        return integer(value)
    if not math.isfinite(value):
        raise too_large_number()
    return real(value)


def short_number(value: float) -> Expr:
    """A number as a literal that prints without `.0` where it is whole."""
    return integer(int(value)) if value == int(value) and abs(value) < 1e6 else real(value)


def is_zero(node: Expr) -> bool:
    return node.value == 0 and node.op in NUMBERS


def split_factor(node: Expr) -> tuple[float, Expr]:
    """Split an expression into its numerical factor and the rest."""
    op = node.op
    if op in NUMBERS:
        return node.value, ONE
    if op == "neg":
        factor, rest = split_factor(node.args[0])
        return -factor, rest
    if op == "*" or op == "/":
        factor, rest = split_factor(node.args[0])
        if rest is not node.args[0]:
            return factor, node.args[1] if rest is ONE and op == "*" else make(op, (rest, node.args[1]))
    return 1, node


def scale(factor: float, node: Expr) -> Expr:
    """Multiply an expression by a number. This is the inverse of `split_factor`."""
    if node is ONE or factor == 0:
        return number(factor)
    if factor < 0:
        return make("neg", (scale(-factor, node),))
    if factor == 1:
        return node
    if node.op == "*" or node.op == "/":
        return make(node.op, (scale(factor, node.args[0]), node.args[1]))
    return make("*", (number(factor), node))


def negate(node: Expr) -> Expr:
    if node.op in NUMBERS:
        return number(0 - node.value)
    return node.args[0] if node.op == "neg" else make("neg", (node,))


def add(terms: Iterable[Expr]) -> Expr:
    """The sum, with like terms collected where the first of them stood."""
    factors: dict[Expr, float] = {}
    pending = [(1, term) for term in terms if term is not ZERO]
    if len(pending) < 2 and (not pending or pending[0][1].op not in ("sum", "neg")):
        return pending[0][1] if pending else ZERO
    pending.reverse()
    while pending:
        sign, term = pending.pop()
        if term.op == "sum":
            pending += [(sign, inner) for inner in reversed(term.args)]
        elif term.op == "neg":
            pending.append((-sign, term.args[0]))
        else:
            factor, rest = split_factor(term)
            if factor or rest is not ONE:
                factors[rest] = factors.get(rest, 0) + sign * factor
    kept = [scale(factor, rest) for rest, factor in factors.items() if factor]
    if len(kept) < 2:
        return kept[0] if kept else ZERO
    tail = [make("neg", (negate(term),)) if term.op in NUMBERS and term.value < 0 else term for term in kept[1:]]
    return make("sum", (kept[0], *tail))


def plus(left: Expr, right: Expr) -> Expr:
    return add((left, right))


def minus(left: Expr, right: Expr) -> Expr:
    if left.op == right.op == "int":
        return integer(int(left.value - right.value))
    return add((left, negate(right)))


def times(left: Expr, right: Expr, op: str = "*") -> Expr:
    if left is ZERO or right is ZERO:
        return ZERO
    first, left = split_factor(left)
    second, right = split_factor(right)
    return scale(first * second, right if left is ONE else left if right is ONE else make(op, (left, right)))


def over(left: Expr, right: Expr, op: str = "/") -> Expr:
    if right is ONE and left.op not in NUMBERS:
        return left
    if is_zero(right):
        return make(op, (left, right))
    if left.op in NUMBERS and right.op in NUMBERS:
        return number(left.value / right.value)
    if is_zero(left) or (right.op in NUMBERS and right.value == 1):
        return left
    factor, rest = split_factor(left)
    return scale(factor, make(op, (rest, right)))


def power(base: Expr, exponent: Expr, op: str = "^") -> Expr:
    if exponent.op in NUMBERS:
        if base.op in NUMBERS:
            return number(math.pow(base.value, exponent.value))
        if exponent.value == 1:
            return base
    return make(op, (base, exponent))


def choose(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    if condition is TRUE or then is otherwise or (is_zero(then) and is_zero(otherwise)):
        return then
    return otherwise if condition is FALSE else make("if", (condition, then, otherwise))


def compare(op: str, left: Expr, right: Expr) -> Expr:
    if left.op == right.op == "string":
        return boolean(COMPARISONS[op]((left.name > right.name) - (left.name < right.name), 0))
    if left.op in LITERALS and right.op in LITERALS:
        return boolean(COMPARISONS[op](left.value, right.value))
    return make(op, (left, right))


def invert(node: Expr) -> Expr:
    if node.op == "bool":
        return boolean(not node.value)
    return node.args[0] if node.op == "not" else make("not", (node,))


def _junction(op: str, neutral: Expr, parts: Iterable[Expr]) -> Expr:
    flat = [inner for part in parts for inner in (part.args if part.op == op else (part,))]
    kept = tuple(dict.fromkeys(part for part in flat if part is not neutral))
    if invert(neutral) in kept:
        return invert(neutral)
    return make(op, kept) if len(kept) > 1 else kept[0] if kept else neutral


def all_of(*parts: Expr) -> Expr:
    return _junction("and", TRUE, parts)


def any_of(*parts: Expr) -> Expr:
    return _junction("or", FALSE, parts)
