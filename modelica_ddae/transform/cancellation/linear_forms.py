"""Sums as their terms with numerical factors, in which like terms cancel."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

from ...model import algebra
from ...model.expression import NUMBERS, ONE, Expr

LinearForm = dict[Expr, float]
_CANCELLED = 1e-14  # a sum below this share of its largest term is only rounding
_SIMPLE = 10**6  # the largest denominator of a fraction that a number is taken to stand for
_LARGEST_WHOLE = 10**12


def linear_form(terms: Iterable[tuple[float, Expr]]) -> LinearForm:
    """Multiplies out the numbers in a sum of factor times term, and leaves out what cancels."""
    factors: dict[Expr, list[float]] = {}
    pending = list(terms)[::-1]
    while pending:
        outer, term = pending.pop()
        factor, rest = algebra.split_factor(term)
        factor *= outer
        if rest.op == "sum":
            pending += [(factor, inner) for inner in rest.args[::-1]]
        elif rest.op == "*" and rest.args[0] is ONE:
            pending.append((factor, rest.args[1]))
        elif rest.op in ("*", "/") and rest.args[1].op in NUMBERS and rest.args[1].value:
            number = rest.args[1].value
            pending.append((factor * number if rest.op == "*" else factor / number, rest.args[0]))
        elif rest.op == "*" and (inner := algebra.split_factor(rest.args[1]))[0] != 1:
            pending.append((factor * inner[0], algebra.times(rest.args[0], inner[1])))
        elif factor:
            factors.setdefault(rest, []).append(factor)
    return {term: total for term, parts in factors.items() if (total := sum_of(parts))}


def sum_of(numbers: Sequence[float]) -> float:
    """The sum, or 0 if it is only rounding."""
    total = math.fsum(numbers)
    return total if abs(total) > _CANCELLED * max(map(abs, numbers)) else 0.0


def expression_of(form: LinearForm) -> Expr:
    """The sum, with its number last."""
    ordered = sorted(form.items(), key=lambda pair: pair[0] is ONE)
    return algebra.add([algebra.times(algebra.short_number(factor), term) for term, factor in ordered])


def fraction_of(number: float) -> Fraction:
    """The fraction that a number stands for: 1/3 for 0.3333333333333333, and else its decimal."""
    if number == int(number):
        return Fraction(int(number))
    simple = Fraction(number).limit_denominator(_SIMPLE)
    return simple if abs(simple - number) <= 4 * math.ulp(number) else Fraction(repr(number))


def whole_factor(numbers: Iterable[Fraction]) -> Fraction:
    """The factor that turns the numbers into the least whole ones, or the first into 1 if those would be huge."""
    distinct = list(dict.fromkeys(numbers))
    factor = Fraction(math.lcm(*[n.denominator for n in distinct]), math.gcd(*[n.numerator for n in distinct]))
    if max(map(abs, distinct)) * factor > _LARGEST_WHOLE:
        return Fraction(1) / distinct[0]
    return factor if distinct[0] > 0 else -factor
