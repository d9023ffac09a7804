"""The record of one repair: which equations were added up, with which weights, in place of which."""

from __future__ import annotations

from typing import NamedTuple

from ...messages.phrases import in_words, times
from .names import derivative_name


class RepairTerm(NamedTuple):
    """An equation by its number, as it stood at that repair. `delay` is in seconds, and `delay_text` is its formula."""

    equation: int
    weight: str
    differentiations: int = 0
    delay: float = 0.0
    delay_text: str = ""

    def formula(self) -> str:
        """Such as `-2*der(delay((3), tau))`."""
        text = f"delay(({self.equation}), {self.delay_text})" if self.delay else f"({self.equation})"
        sign = {"1": "", "-1": "-"}.get(self.weight)
        factor = f"({self.weight})*" if " " in self.weight else f"{self.weight}*"
        return (factor if sign is None else sign) + derivative_name(text, self.differentiations)

    def remarks(self) -> list[str]:
        """Such as `differentiated once` and `times -2`."""
        remarks = [f"delayed by {self.delay_text}"] if self.delay else []
        remarks += [f"differentiated {times(self.differentiations)}"] if self.differentiations else []
        return remarks + ([f"times {self.weight}"] if self.weight != "1" else [])


class PastSlope(NamedTuple):
    """`delay(der(x), d)` and `der(delay(x, d))` are one only if the lead-in computes that much of the past of x."""

    name: str
    order: int  # of the quantity whose slope is taken
    lag: float


class Repair(NamedTuple):
    """The equation with the number `replaced` was `before`, and is `after`.

    With `auxiliaries`, it is no sum. These new variables stand for unknowns in it, and the other terms give them.

    The sum may read an equation's past, or take two slopes for one. It then keeps the replaced equation from the start
    on only if the variables in `pasts` have no history, and the `slopes` are computed. If it `holds_slopes`, the
    `pasts` have to be constant too. A `doubt` is a reason for which it may not keep the equation in any case.
    """

    replaced: int
    terms: tuple[RepairTerm, ...]
    before: str
    after: str
    auxiliaries: tuple[str, ...] = ()
    pasts: tuple[str, ...] = ()
    slopes: tuple[PastSlope, ...] = ()
    doubt: str = ""
    holds_slopes: bool = False
    rough: tuple[tuple[int, int], ...] = ()  # equations that may jump, and how often the sum differentiates them
    varies: bool = False  # one of its weights

    @property
    def is_plain(self) -> bool:
        """Whether it only adds up equations as they stand, with constant weights."""
        return not (self.auxiliaries or self.varies or any(term.delay or term.differentiations for term in self.terms))

    def formula(self, most: int | None = None) -> str:
        """The sum of the first `most` terms, such as `(1) - der((2))`, or how the auxiliaries come about."""
        if self.auxiliaries:
            others = in_words(
                term._replace(weight="1").formula() for term in self.terms if term.equation != self.replaced
            )
            return f"({self.replaced}) in terms of {in_words(self.auxiliaries)}, from a copy of {others}"
        text = " + ".join(term.formula() for term in self.terms[:most]).replace(" + -", " - ")
        return text + " + ..." * (most is not None and len(self.terms) > most)
