"""Rebuilding a node from new arguments, simplified."""

from __future__ import annotations

from . import algebra, limits
from .builtins import BUILTINS
from .expression import LITERALS, NUMBERS, RELATIONS, Expr, make, string, with_args


def rebuild(node: Expr, args: tuple[Expr, ...]) -> Expr:
    """Give a node new arguments and simplify it. `sqrt(-1)` and the like stay, as their branch may never be taken."""
    try:
        return _rebuild(node, args)
    except (ArithmeticError, ValueError):
        return with_args(node, args)


def _rebuild(node: Expr, args: tuple[Expr, ...]) -> Expr:
    op = node.op
    if op == "sum":
        if all(arg.op == "string" for arg in args):
            if sum([len(arg.name) for arg in args]) > limits.EXPRESSION_CHARACTERS:
                raise limits.too_long_text()
            return string("".join(arg.name for arg in args))
        return with_args(node, args) if any(map(_may_be_text, args)) else algebra.add(args)
    if op == "*":
        return algebra.times(args[0], args[1])
    if op == "neg":
        return algebra.negate(args[0])
    if op == "/":
        return algebra.over(args[0], args[1])
    if op == "^":
        return algebra.power(args[0], args[1])
    if op == "if":
        return algebra.choose(*args)
    if op in RELATIONS:
        return algebra.compare(op, *args)
    if op == "not":
        return algebra.invert(args[0])
    if op == "and":
        return algebra.all_of(*args)
    if op == "or":
        return algebra.any_of(*args)
    if op == "builtin":
        return _builtin(node.name, args)
    if op == "index" and args[0].op == "array" and args[1].op == "int" and 1 <= args[1].value <= len(args[0].args):
        element = args[0].args[int(args[1].value) - 1]
        return _rebuild(node, (element, *args[2:])) if args[2:] else element
    return with_args(node, args)


def _may_be_text(node: Expr) -> bool:
    return node.op == "string" or (node.op == "builtin" and node.name == "String")


def _builtin(name: str, args: tuple[Expr, ...]) -> Expr:
    known = BUILTINS.get(name)
    if known and known.value and all(arg.op in NUMBERS or arg.op == "enum" for arg in args):
        if name in ("min", "max") and args[0].op == "enum":
            return args[known.value(args[0].value, args[1].value) != args[0].value]
        return algebra.number(known.value(*[arg.value for arg in args]))
    if name in ("noEvent", "smooth", "pure") and args[-1].op in LITERALS:
        return args[-1]
    if name == "noEvent" and args[0].op == "builtin" and args[0].name == name:
        return args[0]
    if name == "homotopy" and args[0] is args[1]:
        return args[0]
    return make("builtin", args, name)
