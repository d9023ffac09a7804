"""The equations of one delay buffer. Tools delay only Reals, so any other value passes through a number."""

from __future__ import annotations

from typing import NamedTuple

from ...messages.errors import RefusalError
from ...model import algebra
from ...model.drafts import can_repeat
from ...model.expression import ONE, ZERO, Expr, builtin, literal_of, make, placeholder, real, ref
from ...model.flat import Clause, Equation, Model, Repeat, Variable
from ..dae.names import Names


class Buffer(NamedTuple):
    """The last of the `equations` gives the delayed value. `numbers` names it by the Real that stands for it."""

    variables: list[Variable]
    equations: list[Equation]
    numbers: dict[Expr, str]


class Delays:
    """A section of a draft, whose equations `a = delay(b, c)` are one `Repeat`."""

    def __init__(self) -> None:
        self.clauses: list[Clause] = []
        self._filling: list[list[Expr]] = [[], [], []]
        template = Equation(placeholder(0), builtin("delay", placeholder(1), placeholder(2)))
        self._repeat = Repeat((template,), self._filling)

    def add(self, target: Expr, source: Expr, amounts: tuple[Expr, ...]) -> bool:
        """For a Real. Returns whether the equation is one of those; if not, nothing is added."""
        if len(amounts) > 1 or not can_repeat((source, *amounts)):
            return False
        self._filling[0].append(target)
        self._filling[1].append(source)
        self._filling[2].append(_as_real(amounts[0]))
        self.clauses.append(self._repeat)
        return True


def _as_real(amount: Expr) -> Expr:
    return real(amount.value) if amount.op == "int" else amount


def buffer(name: str, source: Expr, like: Variable, amounts: tuple[Expr, ...], model: Model, names: Names) -> Buffer:
    """What has to be written for `name = delay(source, ...)`, where the source has the type of `like`."""
    amounts = tuple(map(_as_real, amounts))
    if like.type == "Real":
        return Buffer([], [Equation(ref(name), builtin("delay", source, *amounts))], {})
    literals = model.enumerations.get(like.type)
    if like.type not in ("Boolean", "Integer") and not literals:
        message = f"{like.name} would have to be delayed, and a {like.type} cannot be."
        raise RefusalError("unsupported", message, like.position)
    number, delayed = (ref(names.fresh(f"{word}({name})")) for word in ("number", "buffer"))
    if like.type == "Boolean":
        as_number, value = algebra.choose(source, ONE, ZERO), make(">", (delayed, real(0.5)))
    elif not literals:
        as_number, value = source, builtin("integer", algebra.plus(delayed, real(0.5)))
    else:
        as_number, value = builtin("Integer", source), literal_of(like.type, literals[-1], len(literals))
        for ordinal in range(len(literals) - 1, 0, -1):
            below = make("<", (delayed, real(ordinal + 0.5)))
            value = algebra.choose(below, literal_of(like.type, literals[ordinal - 1], ordinal), value)
    passage = Equation(delayed, builtin("delay", number, *amounts))
    equations = [Equation(number, as_number), passage, Equation(ref(name), value)]
    return Buffer([Variable(number.name), Variable(delayed.name)], equations, {number: name})
