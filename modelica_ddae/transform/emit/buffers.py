"""The equations of one delay buffer."""

from __future__ import annotations

from typing import NamedTuple

from ...model.drafts import can_repeat
from ...model.expression import Expr, builtin, placeholder, real, ref
from ...model.flat import Clause, Equation, Model, Repeat, Variable
from ..dae.names import Names
from ..dae.numbers import as_number, from_number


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
    value = as_number(source, like, model)
    number, delayed = (ref(names.fresh(f"{word}({name})")) for word in ("number", "buffer"))
    passage = Equation(delayed, builtin("delay", number, *amounts))
    equations = [Equation(number, value), passage, Equation(ref(name), from_number(delayed, like, model))]
    return Buffer([Variable(number.name), Variable(delayed.name)], equations, {number: name})
