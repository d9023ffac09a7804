"""Modelica's array operators and functions (specification 3.6, chapter 10), on values of known shape."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np

from ..model.expression import ONE, ZERO, Expr, builtin, integer, make, real
from . import algebra
from .simplify import rebuild
from .values import Array, Value, arrange, as_array, as_scalar, elementwise, leaves, shape_error, shape_of, shape_text

REDUCTIONS = frozenset({"sum", "product", "min", "max"})
_LARGEST = 1.7976931348623157e308


def operate(op: str, *values: Value, name: str = "") -> Value:
    template = make(op, (), name)
    return elementwise(lambda *args: rebuild(template, args), *values)


def multiply(left: Value, right: Value) -> Value:
    if not isinstance(left, np.ndarray) or not isinstance(right, np.ndarray):
        return operate("*", left, right)
    if left.shape[-1] != right.shape[0] or max(left.ndim, right.ndim) > 2:
        raise shape_error(f"Cannot multiply {shape_text(left)} by {shape_text(right)}.")
    rows = list(left) if left.ndim == 2 else [left]
    columns = list(right.T) if right.ndim == 2 else [right]
    products = [algebra.add(map(algebra.times, row, column)) for row in rows for column in columns]
    shape = left.shape[:-1] + right.shape[1:]
    return arrange(products, shape) if shape else products[0]


def matrix_power(base: Array, exponent: int) -> Value:
    return functools.reduce(multiply, [base] * exponent, _diagonal(arrange([ONE] * len(base))))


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
    return array.reshape(array.shape + (1,) * (rank - array.ndim))


def concatenate(axis: int, values: Sequence[Value]) -> Array:
    arrays = [as_array(value) for value in values]
    try:
        return np.concatenate([array for array in arrays if array.size] or arrays, axis)
    except (ValueError, IndexError):
        raise shape_error(f"Cannot join {' and '.join(map(shape_text, values))} along dimension {axis + 1}.") from None


def _diagonal(vector: Value) -> Value:
    items = leaves(vector)
    count = len(items)
    return arrange([items[i] if i == j else ZERO for i in range(count) for j in range(count)], (count, count))


def _skew(vector: Value) -> Value:
    if shape_of(vector) != (3,):
        raise shape_error(f"A vector of 3 is needed here, not {shape_text(vector)}.")
    x, y, z = leaves(vector)
    flip = algebra.negate
    return arrange([ZERO, flip(z), y, z, ZERO, flip(x), flip(y), x, ZERO], (3, 3))


def _symmetric(matrix: Value) -> Value:
    array = as_array(matrix)
    return np.where(np.triu(np.ones(array.shape, dtype=bool)), array, array.T)


def _linspace(first: Expr, last: Expr, count: int) -> Value:
    span = algebra.minus(last, first)
    steps = [algebra.over(algebra.times(span, integer(k)), integer(count - 1)) for k in range(count)]
    return arrange([algebra.plus(first, step) for step in steps])


def _fill(value: Value, shape: list[int]) -> Value:
    return arrange([value] * int(np.prod(shape)), tuple(shape))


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
    "zeros": lambda a, count: _fill(ZERO, [count(n) for n in a]),
    "ones": lambda a, count: _fill(ONE, [count(n) for n in a]),
    "fill": lambda a, count: _fill(a[0], [count(n) for n in a[1:]]),
    "identity": lambda a, count: _diagonal(arrange([ONE] * count(a[0]))),
    "diagonal": lambda a, _: _diagonal(a[0]),
    "linspace": lambda a, count: _linspace(as_scalar(a[0]), as_scalar(a[1]), count(a[2])),
    "cat": lambda a, count: concatenate(count(a[0]) - 1, a[1:]),
    "promote": lambda a, count: promote(a[0], count(a[1])),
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
