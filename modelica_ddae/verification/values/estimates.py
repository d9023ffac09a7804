"""Arithmetic on sampled values that carries their uncertainty along."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...model.builtins import BUILTINS
from .signals import Floats, Mask

_NUMPY_NAMES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2"}
_COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "<>": np.not_equal,
}
_PROBE = 1e-7
NONE = np.zeros(1)


class Estimate(NamedTuple):
    """A value at many times. An array of length 1 stands for all of them.

    `size` is how much the value would change, to first order, if every variable changed by its own size. `doubt` is
    how far the samples leave it open. A truth value is 0 or 1, with a doubt of 1 if it might be the other.
    """

    value: Floats
    size: Floats = NONE
    doubt: Floats = NONE

    @property
    def may_hold(self) -> Mask:
        return (self.value > 0.5) | ~(self.doubt < 0.5)

    @property
    def may_fail(self) -> Mask:
        return ~(self.value > 0.5) | ~(self.doubt < 0.5)

    def widened(self, doubt: Floats) -> Estimate:
        return self._replace(doubt=self.doubt + doubt)


def exact(value: float) -> Estimate:
    return Estimate(np.array([value], dtype=float))


def truth(value: Mask, open_: Mask) -> Estimate:
    return Estimate(value.astype(float), NONE, open_.astype(float))


def negated(a: Estimate) -> Estimate:
    return a._replace(value=-a.value)


def total(terms: Sequence[Estimate]) -> Estimate:
    return Estimate(*(sum(parts, NONE) for parts in zip(*terms, strict=True)))


def product(a: Estimate, b: Estimate) -> Estimate:
    left, right = np.abs(a.value), np.abs(b.value)
    doubt = _times(left + a.doubt, b.doubt) + _times(right, a.doubt)
    return Estimate(a.value * b.value, left * b.size + right * a.size, doubt)


def _times(a: Floats, b: Floats) -> Floats:
    """Zero times an unbounded doubt is zero."""
    return np.where((a == 0) | (b == 0), 0, a * b)


def quotient(a: Estimate, b: Estimate) -> Estimate:
    value, below = a.value / b.value, np.abs(b.value)
    doubt = np.where(below > b.doubt, (a.doubt + np.abs(value) * b.doubt) / (below - b.doubt), np.inf)
    return Estimate(value, (a.size + np.abs(value) * b.size) / below, doubt)


def applied(function: Callable[..., Floats], args: Sequence[Estimate]) -> Estimate:
    """Any function of numbers. Its sensitivity to each argument is found by trying."""
    values = [arg.value for arg in args]
    value = function(*values)
    size = doubt = NONE
    for place, arg in enumerate(args):

        def change(step: Floats, place: int = place) -> Floats:
            return np.abs(function(*values[:place], values[place] + step, *values[place + 1 :]) - value)

        if arg.size.any():
            # The lesser side, so that a jump of the function close by is not taken for a steep slope.
            size = size + np.fmin(change(_PROBE * arg.size), change(-_PROBE * arg.size)) / _PROBE
        if arg.doubt.any():
            doubt = doubt + np.where(np.isfinite(arg.doubt), np.fmax(change(arg.doubt), change(-arg.doubt)), np.inf)
    return Estimate(value, np.nan_to_num(size), doubt)


def elementary(name: str) -> Callable[..., Floats] | None:
    """A built-in function on arrays."""
    function: Callable[..., Floats] | None = getattr(np, _NUMPY_NAMES.get(name, name), None)
    known = BUILTINS.get(name)
    if known is None or known.value is None:
        return None
    return function if isinstance(function, np.ufunc) else pointwise(known.value)


def pointwise(function: Callable[..., Any]) -> Callable[..., Floats]:
    """A function of single numbers, on arrays. Where it fails, it has no value."""

    def one(*numbers: float) -> float:
        try:
            return float(function(*numbers))
        except (ArithmeticError, ValueError, IndexError):
            return math.nan

    def on_arrays(*arrays: Floats) -> Floats:
        columns = [column.tolist() for column in np.broadcast_arrays(*arrays)]
        return np.array([one(*numbers) for numbers in zip(*columns, strict=True)] if arrays else [one()])

    return on_arrays


def compared(op: str, a: Estimate, b: Estimate, threshold: float) -> Estimate:
    """Open where an error that the check allows would turn the result."""
    margin = a.doubt + b.doubt + threshold * (a.size + b.size)
    return truth(_COMPARISONS[op](a.value, b.value), (margin != 0) & ~(np.abs(a.value - b.value) > margin))


def rounded(function: Callable[[Floats], Floats], a: Estimate, threshold: float) -> Estimate:
    """A function that rises in steps."""
    margin = a.doubt + threshold * a.size
    return Estimate(function(a.value), NONE, function(a.value + margin) - function(a.value - margin))


def inverted(a: Estimate) -> Estimate:
    return a._replace(value=1 - a.value)


def conjunction(parts: Sequence[Estimate]) -> Estimate:
    value, may_hold, may_fail = np.ones(1, dtype=bool), np.ones(1, dtype=bool), np.zeros(1, dtype=bool)
    for part in parts:
        value, may_hold, may_fail = value & (part.value > 0.5), may_hold & part.may_hold, may_fail | part.may_fail
    return truth(value, may_hold & may_fail)


def disjunction(parts: Sequence[Estimate]) -> Estimate:
    return inverted(conjunction([inverted(part) for part in parts]))


def where(mask: Mask, then: Estimate, otherwise: Estimate) -> Estimate:
    return Estimate(*(np.where(mask, a, b) for a, b in zip(then, otherwise, strict=True)))


def either(first: Estimate, second: Estimate) -> Estimate:
    """The first, with a doubt that covers the second."""
    return first._replace(doubt=np.maximum(first.doubt, second.doubt + np.abs(first.value - second.value)))


def chosen(condition: Estimate, then: Estimate, otherwise: Estimate) -> Estimate:
    holds = condition.value > 0.5
    taken, other = where(holds, then, otherwise), where(holds, otherwise, then)
    return where(condition.may_hold & condition.may_fail, either(taken, other), taken)
