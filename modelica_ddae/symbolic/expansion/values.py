"""Values whose shape is known: a scalar expression, an array of values, or a record of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import InputError
from ...model import limits
from ...model.expression import Expr


@dataclass(eq=False)
class Fields:
    """A record. The type is empty for one that was put together from scalar variables."""

    type: str
    values: dict[str, Value]


Array: TypeAlias = NDArray[Any]  # of objects
Value: TypeAlias = Expr | Array | Fields


def shape_error(message: str) -> InputError:
    return InputError("shape", message)


def shape_of(value: Value) -> tuple[int, ...]:
    return value.shape if isinstance(value, np.ndarray) else ()


def shape_text(value: Value) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of size {list(value.shape)}"
    return "a record" if isinstance(value, Fields) else "a scalar"


def as_array(value: Value) -> Array:
    if isinstance(value, np.ndarray):
        return value
    single: Array = np.empty((), dtype=object)
    single[()] = value
    return single


def as_scalar(value: Value) -> Expr:
    if not isinstance(value, Expr):
        raise shape_error(f"A scalar is needed here, not {shape_text(value)}.")
    return value


def arrange(elements: Sequence[Value], shape: tuple[int, ...] | None = None) -> Array:
    """The array of these elements, in row-major order. Their own dimensions come last."""
    inner = shape_of(elements[0]) if len(elements) else ()
    if inner:
        limits.check_shape((*((len(elements),) if shape is None else shape), *inner))
    array: Array = np.empty((len(elements), *inner), dtype=object)
    for place, element in enumerate(elements):
        if shape_of(element) != inner:
            raise shape_error(f"One element of this array is {shape_text(elements[0])}, another {shape_text(element)}.")
        array[place] = element
    return array if shape is None else array.reshape(shape + inner)


def leaves(value: Value) -> list[Expr]:
    if isinstance(value, Expr):
        return [value]
    parts = value.values.values() if isinstance(value, Fields) else value.flat
    return [leaf for part in parts for leaf in leaves(part)]


def elementwise(function: Callable[..., Value], *values: Value) -> Value:
    """Apply `function` to corresponding scalars. A scalar goes with every element of an array or record."""
    shaped = [value for value in values if not isinstance(value, Expr)]
    if not shaped:
        return function(*values)
    arrays = [value for value in shaped if isinstance(value, np.ndarray)]
    if arrays:
        first = arrays[0]
        for other in arrays:
            if other.shape != first.shape and (other.size or first.size):
                raise shape_error(f"The sizes do not fit: {shape_text(first)} and {shape_text(other)}.")
        columns = [list(v.flat) if isinstance(v, np.ndarray) else [v] * first.size for v in values]
        return arrange([elementwise(function, *row) for row in zip(*columns, strict=True)], first.shape)
    records = [value for value in shaped if isinstance(value, Fields)]
    names = [name for name in records[0].values if all(name in record.values for record in records)]
    for record in records:
        for name, value in record.values.items():
            if name not in names and leaves(value):
                raise shape_error(f"Only one of these records has the field {name}.")
    rows = {name: [v.values[name] if isinstance(v, Fields) else v for v in values] for name in names}
    type_name = next((record.type for record in records if record.type), "")
    return Fields(type_name, {name: elementwise(function, *row) for name, row in rows.items()})


def pairs(left: Value, right: Value) -> list[tuple[Expr, Expr]]:
    """The scalars of two values of one shape, side by side."""
    if isinstance(left, Expr) != isinstance(right, Expr):
        raise shape_error(f"The left side is {shape_text(left)}, and the right side {shape_text(right)}.")
    sides = []

    def note(first: Expr, second: Expr) -> Expr:
        sides.append((first, second))
        return first

    elementwise(note, left, right)
    return sides
