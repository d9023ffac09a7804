"""Modelica's array operators and functions (specification 3.6, chapter 10), on values of known shape."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ...model import algebra, limits
from ...model.expression import ONE, ZERO, Expr, builtin, integer, make, real
from ...model.simplify import rebuild
from .values import Array, Value, arrange, as_array, as_scalar, elementwise, leaves, shape_error, shape_of, shape_text

REDUCTIONS = frozenset({"sum", "product", "min", "max"})
_LARGEST = 1.7976931348623157e308


def operate(op: str, *values: Value, name: str = "") -> Value:
    template = make(op, (), name)
    return elementwise(lambda *args: rebuild(template, args), *values)


def multiply(left: Value, right: Value) -> Value:
    if not isinstance(left, np.ndarray) or not isinstance(right, np.ndarray):
        return operate("*", left, right)
    if not {left.ndim, right.ndim} <= {1, 2} or left.shape[-1] != right.shape[0]:
        raise shape_error(f"Cannot multiply {shape_text(left)} by {shape_text(right)}.")
    if not all(isinstance(item, Expr) for array in (left, right) for item in array.flat):
        raise shape_error("A product of arrays takes numbers, not records.")
    shape = left.shape[:-1] + right.shape[1:]
    limits.check_shape(shape)
    if left.size * math.prod(right.shape[1:]) > limits.EXPANSION_STEPS:
        raise limits.too_much_work()
    rows = list(left) if left.ndim == 2 else [left]
    columns = list(right.T) if right.ndim == 2 else [right]
    products = [algebra.add(map(algebra.times, row, column)) for row in rows for column in columns]
    return arrange(products, shape) if shape else products[0]


def matrix_power(base: Array, exponent: int) -> Value:
    if base.ndim != 2 or base.shape[0] != base.shape[1] or exponent < 0:
        raise shape_error(f"`^` takes a square matrix and an Integer from 0, not {shape_text(base)} and {exponent}.")
    if exponent > limits.EXPRESSION_DEPTH:
        raise limits.too_deep("The products of this power are", limits.EXPRESSION_DEPTH)
    return functools.reduce(multiply, [base] * exponent, _identity(len(base)))


def reduce(name: str, items: Sequence[Value]) -> Value:
    if not items:
        return {"sum": ZERO, "product": ONE, "min": real(_LARGEST), "max": real(-_LARGEST)}[name]
    if name == "sum":
        return operate("sum", *items)
    while len(items) > 1:  # in halves, so that the result is shallow
        joined = [
            multiply(a, b) if name == "product" else operate("builtin", a, b, name=name)
            for a, b in zip(items[::2], items[1::2], strict=False)
        ]
        items = [*joined, *items[len(joined) * 2 :]]
    return items[0]


def promote(value: Value, rank: int) -> Array:
    array = as_array(value)
    limits.check_shape([1] * min(rank, limits.DIMENSIONS + 1))
    return array.reshape(array.shape + (1,) * (rank - array.ndim))


def concatenate(axis: int, values: Sequence[Value]) -> Array:
    arrays = [as_array(value) for value in values]
    limits.check_shape([sum(array.size for array in arrays)])
    try:
        return np.concatenate([array for array in arrays if array.size] or arrays, axis)
    except (ValueError, IndexError, OverflowError):
        raise shape_error(f"Cannot join {' and '.join(map(shape_text, values))} along dimension {axis + 1}.") from None


def _diagonal(vector: Value) -> Value:
    items = leaves(vector)
    count = len(items)
    limits.check_shape((count, count))
    return arrange([items[i] if i == j else ZERO for i in range(count) for j in range(count)], (count, count))


def _identity(count: int) -> Value:
    return _diagonal(filled(ONE, [count]))


def _skew(vector: Value) -> Value:
    if shape_of(vector) != (3,):
        raise shape_error(f"A vector of 3 is needed here, not {shape_text(vector)}.")
    x, y, z = leaves(vector)
    flip = algebra.negate
    return arrange([ZERO, flip(z), y, z, ZERO, flip(x), flip(y), x, ZERO], (3, 3))


def _symmetric(matrix: Value) -> Value:
    array = as_array(matrix)
    if array.ndim != 2:
        raise ValueError
    return np.where(np.triu(np.ones(array.shape, dtype=bool)), array, array.T)


def _linspace(first: Expr, last: Expr, count: int) -> Value:
    if count < 2:
        raise shape_error(f"linspace needs at least 2 points, not {count}.")
    limits.check_shape([count])
    span = algebra.minus(last, first)
    steps = [algebra.over(algebra.times(span, integer(k)), integer(count - 1)) for k in range(count)]
    return arrange([algebra.plus(first, step) for step in steps])


def filled(value: Value, shape: Sequence[int]) -> Value:
    if not shape or min(shape) < 0:
        raise shape_error(f"An array cannot have the size {list(shape)}.")
    limits.check_shape((*shape, *shape_of(value)))
    return np.broadcast_to(as_array(value), (*shape, *shape_of(value))).copy()


def _size(value: Value, dimension: int) -> Expr:
    shape = shape_of(value)
    if not 1 <= dimension <= len(shape) and shape != (0,):
        raise shape_error(f"There is no dimension {dimension} in {shape_text(value)}.")
    return integer(shape[dimension - 1] if dimension <= len(shape) else 0)


Count = Callable[[Value], int]
# Each takes its arguments, and a function that gives the value of an Integer argument.
FUNCTIONS: dict[str, Callable[[Sequence[Value], Count], Value]] = {
    "size": lambda a, count: _size(a[0], count(a[1])) if a[1:] else arrange([integer(n) for n in shape_of(a[0])]),
    "ndims": lambda a, _: integer(len(shape_of(a[0]))),
    "zeros": lambda a, count: filled(ZERO, [count(n) for n in a]),
    "ones": lambda a, count: filled(ONE, [count(n) for n in a]),
    "fill": lambda a, count: filled(a[0], [count(n) for n in a[1:]]),
    "identity": lambda a, count: _identity(count(a[0])),
    "diagonal": lambda a, _: _diagonal(a[0]),
    "linspace": lambda a, count: _linspace(as_scalar(a[0]), as_scalar(a[1]), count(a[2])),
    "cat": lambda a, count: concatenate(count(a[0]) - 1, a[1:]),
    "promote": lambda a, count: promote(a[0], count(a[1])) if count(a[1]) > 0 else a[0],
    "transpose": lambda a, _: as_array(a[0]).swapaxes(0, 1),
    "symmetric": lambda a, _: _symmetric(a[0]),
    "scalar": lambda a, _: as_array(a[0]).item(),
    "vector": lambda a, _: as_array(a[0]).reshape(-1),
    "matrix": lambda a, _: promote(a[0], 2).reshape(promote(a[0], 2).shape[:2]),
    "skew": lambda a, _: _skew(a[0]),
    "cross": lambda a, _: multiply(_skew(a[0]), a[1]),
    "outerProduct": lambda a, _: multiply(promote(a[0], 2), promote(a[1], 2).T),
}


def subscript_number(subscript: Expr, type_name: str) -> Expr:
    """An Integer, Boolean or enumeration subscript as its place, from 1."""
    if type_name == "Boolean":
        return algebra.choose(subscript, integer(2), ONE)
    return subscript if type_name == "Integer" else rebuild(builtin("Integer"), (subscript,))
