"""What generated code calls: Modelica's operators on Python values.

Scalars are Python's own, so that a failing operation raises. An array is a NumPy array of such objects, and a record a
dictionary by field name.
"""

from __future__ import annotations

import functools
import math
import operator
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import Position, SimulationError
from ...model.builtins import BUILTINS
from ...standard_library.interpolation import OutOfRangeError

ObjectArray: TypeAlias = NDArray[np.object_]

USE_OMC = "Give --engine omc. For an external function, omc needs its code in an Include or Library annotation."


class EvaluationError(ArithmeticError):
    """The equations have no value at this point. At a trial point of the integrator, that only shortens the step."""

    def __init__(
        self, message: str, code: str = "evaluation", remedy: str | None = None, position: Position | None = None
    ) -> None:
        super().__init__(message)
        self.position = position
        self.code = code
        self.remedy = remedy


def array(items: Iterable[Any]) -> ObjectArray:
    elements = list(items)
    inner = elements[0].shape if elements and isinstance(elements[0], np.ndarray) else ()
    result: ObjectArray = np.empty((len(elements), *inner), dtype=object)
    for place, element in enumerate(elements):
        result[place] = element
    return result


def copy(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: part if type(part) is float else copy(part) for name, part in value.items()}
    if isinstance(value, np.ndarray):
        return each(copy, value) if value.size and isinstance(value.flat[0], dict) else value.copy()
    return value


def remembering(function: Callable[..., Any]) -> Callable[..., Any]:
    """A pure function of scalars that keeps its last results. Those of a medium all begin with one call."""
    kept = functools.lru_cache(maxsize=8, typed=True)(function)

    def call(*arguments: Any, **named: Any) -> Any:
        result = kept(*arguments, **named)
        return tuple(map(copy, result)) if type(result) is tuple else copy(result)

    return call


def each(function: Callable[..., Any], *values: Any) -> Any:
    """`function` of corresponding elements; a scalar goes with every element."""
    return np.frompyfunc(function, len(values), 1)(*values)


def vectorized(function: Callable[..., Any], extra: Sequence[int], *values: Any) -> Any:
    """A call whose arguments have `extra` dimensions more than the function declares."""
    if not any(extra):
        return function(*values)
    inner = [max(count - 1, 0) for count in extra]
    size = next(len(value) for value, count in zip(values, extra, strict=True) if count)
    rows = [[value[k] if count else value for value, count in zip(values, extra, strict=True)] for k in range(size)]
    return array([vectorized(function, inner, *row) for row in rows])


def fill(value: Any, *sizes: int) -> Any:
    inner = value.shape if isinstance(value, np.ndarray) else ()
    result: ObjectArray = np.empty((*[max(int(size), 0) for size in sizes], *inner), dtype=object)
    result[...] = value
    return copy(result)


def place(subscript: int) -> int:
    if subscript < 1:
        raise IndexError(f"the subscript {subscript} is less than 1")
    return int(subscript) - 1


def _places(values: ObjectArray, subscripts: Sequence[Any]) -> tuple[Any, tuple[int, ...]]:
    """An index of NumPy's, and the shape of what it selects. None stands for a colon."""
    whole = [*subscripts, *[None] * (values.ndim - len(subscripts))]
    lists = [
        range(size) if subscript is None else [place(k) for k in np.ravel(subscript)]
        for subscript, size in zip(whole, values.shape, strict=True)
    ]
    shape = tuple(len(places) for places, given in zip(lists, whole, strict=True) if given is None or np.ndim(given))
    return np.ix_(*[np.array(places, dtype=int) for places in lists]), shape


def take(values: ObjectArray, *subscripts: Any) -> Any:
    index, shape = _places(values, subscripts)
    return values[index].reshape(shape)[()]


def put(values: ObjectArray, value: Any, *subscripts: Any) -> None:
    index, _ = _places(values, subscripts)
    values[index] = np.reshape(value, values[index].shape)


def field(record: Any, name: str) -> Any:
    return record[name] if isinstance(record, dict) else array([field(element, name) for element in record])


def set_field(record: Any, name: str, value: Any) -> None:
    if isinstance(record, dict):
        record[name] = value
    else:
        for element, part in zip(record, value, strict=True):
            set_field(element, name, part)


def span(first: Any, step: Any, last: Any) -> Sequence[Any]:
    if isinstance(first, int) and isinstance(step, int) and isinstance(last, int):
        return range(first, last + (1 if step > 0 else -1), step)
    return [first + k * step for k in range(math.floor((last - first) / step + 1e-12) + 1)]


def add(terms: Iterable[Any]) -> Any:
    items = list(terms)
    return functools.reduce(operator.add, items) if items else 0


def promote(value: Any, rank: int) -> ObjectArray:
    values = value if isinstance(value, np.ndarray) else fill(value, 1)
    return values.reshape(values.shape + (1,) * (rank - values.ndim))


def cat(dimension: int, *parts: ObjectArray) -> ObjectArray:
    return np.concatenate([part for part in parts if part.size] or parts, dimension - 1)


def join(dimension: int, *parts: Any) -> ObjectArray:
    """`[a, b]` along dimension 2, and `[a; b]` along dimension 1."""
    rank = max(2, *[np.ndim(part) for part in parts])
    return cat(dimension, *[promote(part, rank) for part in parts])


def diagonal(values: ObjectArray) -> ObjectArray:
    result: ObjectArray = fill(0, len(values), len(values))
    np.fill_diagonal(result, values)
    return result


def matrix_power(base: ObjectArray, exponent: int) -> Any:
    return functools.reduce(operator.matmul, [base] * int(exponent), diagonal(fill(1, len(base))))


def skew(vector: ObjectArray) -> ObjectArray:
    x, y, z = vector
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]], dtype=object)


def size(values: ObjectArray, dimension: int | None = None) -> Any:
    if dimension is None:
        return array(values.shape)
    return 0 if values.shape == (0,) else values.shape[place(dimension)]


def text(value: Any, options: Mapping[str, Any]) -> str:
    """`String(value, ...)`, where an enumeration or a Boolean is its literal already."""
    if options.get("format"):
        return str(f"%{options['format']}" % value)
    written = f"{value:.{int(options.get('significantDigits', 6))}g}" if isinstance(value, float) else str(value)
    width = int(options.get("minimumLength", 0))
    return written.ljust(width) if options.get("leftJustified", True) else written.rjust(width)


def bind(function: Callable[..., Any], several: bool, names: Sequence[str], **bound: Any) -> Callable[..., Any]:
    """A function as an argument: it takes the inputs that are not bound, and gives its first result."""
    free = [name for name in names if name not in bound]

    def call(*values: Any) -> Any:
        result = function(**dict(zip(free, values, strict=False)), **bound)
        return result[0] if several else result

    return call


def fail(message: str, level: int) -> None:
    """An assertion in a function does not hold."""
    if level != 1:
        raise EvaluationError(message, "assertion", "Change the model or its parameters so that the assertion holds.")


def refuse(message: str) -> None:
    raise SimulationError("engine_unsupported", message, remedy=USE_OMC)


def external(function: Callable[..., Any], *arguments: Any) -> Any:
    """A call of one of the standard library's external functions."""
    try:
        result = function(*arguments)
    except OutOfRangeError as error:
        raise EvaluationError(str(error), "table", "Extend the table, or give it another extrapolation.") from None
    except ValueError:
        remedy = "Check the start values and parameters."
        raise EvaluationError("an argument of this external function is not finite", remedy=remedy) from None
    return tuple(map(_from_lists, result)) if isinstance(result, tuple) else _from_lists(result)


def _from_lists(value: Any) -> Any:
    return array(map(_from_lists, value)) if isinstance(value, list) else value


def quotient(numerator: float, denominator: float, otherwise: float) -> float:
    """The x in `denominator*x = numerator`. Where any x will do, it keeps its value."""
    return numerator / denominator if denominator or numerator else otherwise


REDUCTIONS: dict[str, Callable[[Any], Any]] = {
    "sum": add,
    "product": lambda items: functools.reduce(operator.mul, items, 1),
    "min": lambda items: min(items, default=sys.float_info.max),
    "max": lambda items: max(items, default=-sys.float_info.max),
}
ARRAY_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "size": size,
    "ndims": np.ndim,
    "zeros": lambda *sizes: fill(0, *sizes),
    "ones": lambda *sizes: fill(1, *sizes),
    "fill": fill,
    "identity": lambda count: diagonal(fill(1, count)),
    "diagonal": diagonal,
    "linspace": lambda first, last, count: array([first + (last - first) * k / (count - 1) for k in range(count)]),
    "cat": cat,
    "promote": promote,
    "transpose": lambda values: values.swapaxes(0, 1),
    "symmetric": lambda values: np.where(np.triu(np.ones(values.shape, dtype=bool)), values, values.T),
    "scalar": lambda values: values.item(),
    "vector": lambda values: promote(values, 1).reshape(-1),
    "matrix": lambda values: promote(values, 2).reshape(promote(values, 2).shape[:2]),
    "skew": skew,
    "cross": lambda left, right: skew(left) @ right,
    "outerProduct": lambda left, right: promote(left, 2) @ promote(right, 2).T,
}
SCALAR_FUNCTIONS: dict[str, Callable[..., Any]] = {name: b.value for name, b in BUILTINS.items() if b.value}

_BY_OWN_NAME: tuple[Callable[..., Any], ...] = (
    *(add, array, bind, copy, each, fail, field, fill, join, matrix_power, place, put, quotient, refuse, set_field),
    *(external, remembering, span, take, text, vectorized),
)
NAMES: dict[str, Any] = {
    **{function.__name__: function for function in _BY_OWN_NAME},
    **{f"reduce_{name}": function for name, function in REDUCTIONS.items()},
    **{f"builtin_{name}": function for name, function in (ARRAY_FUNCTIONS | SCALAR_FUNCTIONS).items()},
    "power": math.pow,
    "each_and": lambda *values: all(values),
    "each_or": lambda *values: any(values),
    "each_not": operator.not_,
}
