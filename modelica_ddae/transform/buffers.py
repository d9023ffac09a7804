"""The equations of one delay buffer. Tools delay only Reals, so any other value passes through a number."""

from __future__ import annotations

from ..model.errors import RefusalError
from ..model.expression import ONE, ZERO, Expr, builtin, literal_of, make, real, ref
from ..model.flat import Equation, Model, Variable
from ..symbolic import algebra
from .names import Names

NUMBER = "number"


def buffer(
    name: str, source: Expr, like: Variable, amounts: tuple[Expr, ...], model: Model, names: Names
) -> tuple[list[Variable], list[Equation]]:
    """The new variables and the equations for `name = delay(source, ...)`. The last equation gives `name`."""
    amounts = tuple([real(amount.value) if amount.op == "int" else amount for amount in amounts])
    if like.type == "Real":
        return [], [Equation(ref(name), builtin("delay", source, *amounts))]
    literals = model.enumerations.get(like.type)
    if like.type not in ("Boolean", "Integer") and not literals:
        message = f"{like.name} would have to be delayed, and a {like.type} cannot be."
        raise RefusalError("unsupported", message, like.position)
    number, delayed = (ref(names.fresh(f"{word}({name})")) for word in (NUMBER, "buffer"))
    if like.type == "Boolean":
        as_number, value = algebra.choose(source, ONE, ZERO), make(">", (delayed, real(0.5)))
    elif not literals:
        as_number, value = source, builtin("integer", algebra.plus(delayed, real(0.5)))
    else:
        as_number, value = builtin("Integer", source), literal_of(like.type, literals[-1], len(literals))
        for ordinal in range(len(literals) - 1, 0, -1):
            below = make("<", (delayed, real(ordinal + 0.5)))
            value = algebra.choose(below, literal_of(like.type, literals[ordinal - 1], ordinal), value)
    return [Variable(number.name), Variable(delayed.name)], [
        Equation(number, as_number),
        Equation(delayed, builtin("delay", number, *amounts)),
        Equation(ref(name), value),
    ]
