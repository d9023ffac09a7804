"""Tools delay only Reals, so a value of any other type passes through a buffer as a number."""

from __future__ import annotations

from ...messages.errors import RefusalError
from ...model import algebra
from ...model.expression import FALSE, ONE, ZERO, Expr, builtin, literal_of, make, real, string
from ...model.flat import BUILTIN_ENUMERATIONS, Model, Variable


def _literals(model: Model, type_name: str) -> tuple[str, ...]:
    return model.enumerations.get(type_name) or BUILTIN_ENUMERATIONS.get(type_name, ())


def default_start(model: Model, type_name: str) -> Expr:
    """The start value of a variable that declares none."""
    if literals := _literals(model, type_name):
        return literal_of(type_name, literals[0], 1)
    return {"Boolean": FALSE, "String": string("")}.get(type_name, ZERO)


def as_number(value: Expr, like: Variable, model: Model) -> Expr:
    """The number for a value of the type of `like`."""
    if like.type in ("Real", "Integer"):
        return value
    if like.type == "Boolean":
        return algebra.choose(value, ONE, ZERO)
    if not _literals(model, like.type):
        message = f"{like.name} would have to be delayed, and a {like.type} cannot be."
        raise RefusalError("unsupported", message, like.position)
    return builtin("Integer", value)


def from_number(number: Expr, like: Variable, model: Model) -> Expr:
    """Undoes `as_number`, for a number that a buffer may have rounded."""
    if like.type == "Real":
        return number
    if like.type == "Boolean":
        return make(">", (number, real(0.5)))
    literals = _literals(model, like.type)
    if not literals:
        return builtin("integer", algebra.plus(number, real(0.5)))
    value = literal_of(like.type, literals[-1], len(literals))
    for ordinal in range(len(literals) - 1, 0, -1):
        below = make("<", (number, real(ordinal + 0.5)))
        value = algebra.choose(below, literal_of(like.type, literals[ordinal - 1], ordinal), value)
    return value
