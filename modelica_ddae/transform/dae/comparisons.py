"""Comparisons of lags, and the assertions that keep them true if the written model's parameters are changed.

A pass that decides by comparing two delays does so through a `RecordedComparison` of its own, and returns what it has
assumed. `emit/` turns those assumptions into assertions. Any other comparison records nothing.
"""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from ...model import algebra
from ...model.expression import ZERO, Expr, builtin, make, real
from ...model.flat import Effect
from ...model.memo import Memo
from ...structure import SAME_LAG
from ...symbolic.scalarize import assumption
from .lags import NONE, Lag, Lags

_ASSERTED_EQUAL = 1e-9  # the share by which two lags may differ in a run, and still count as equal


class Assumption(NamedTuple):
    """The reduction holds only while the sign of `lag` is one of `signs`."""

    lag: Lag
    signs: tuple[int, ...]


class Comparison:
    """Compares lags by the present values of their parameters."""

    def __init__(self, lags: Lags) -> None:
        self.lags = lags
        self._known: dict[tuple[Lag, Lag], bool] = {}
        self._is_positive = Memo(self._decide_sign)  # all multiples of one atom compare by its sign

    def exceeds(self, first: Lag, second: Lag) -> bool:
        """Tells whether `first` is longer than `second` by more than rounding."""
        if first == second:
            return False
        longer, shorter = first.terms, second.terms
        if len(longer) == 1 == len(shorter) and (atom := longer[0][0]) and atom == shorter[0][0]:
            return self._is_positive[atom, longer[0][1] > shorter[0][1]]
        if len(longer) + len(shorter) == 1 and (term := (longer or shorter)[0])[0]:
            return self._is_positive[term[0], (term[1] > 0) == bool(longer)]
        is_longer = self._known.get((first, second))
        if is_longer is None:
            is_longer = self._known[first, second] = self._decide(first, second, first.minus(second))
        return is_longer

    def _decide_sign(self, signed: tuple[int, bool]) -> bool:
        atom, is_plus = signed
        lag = Lag(((atom, 1 if is_plus else -1),))
        return self._decide(lag, NONE, lag)

    def _decide(self, first: Lag, second: Lag, difference: Lag) -> bool:
        lags, value = self.lags, self.lags.value(difference)
        if not difference.terms[-1][0]:
            return value > SAME_LAG * max(lags.size(first), lags.size(second))
        return value > 0 and (len(difference.terms) == 1 or value > SAME_LAG * lags.size(difference))

    def differ(self, first: Lag, second: Lag) -> bool:
        return self.exceeds(first, second) or self.exceeds(second, first)

    def larger(self, first: Lag, second: Lag) -> Lag:
        return second if self.exceeds(second, first) else first

    def smaller(self, first: Lag, second: Lag) -> Lag:
        return second if self.exceeds(first, second) else first


class RecordedComparison(Comparison):
    """A pass that decides by comparisons makes one of these for itself, and returns its `assumptions`."""

    def __init__(self, lags: Lags) -> None:
        super().__init__(lags)
        self.assumptions: list[Assumption] = []

    def _decide(self, first: Lag, second: Lag, difference: Lag) -> bool:
        is_longer = super()._decide(first, second, difference)
        self.assumptions.append(Assumption(difference, (1,) if is_longer else (0, -1)))
        return is_longer


def assertions(lags: Lags, assumptions: Iterable[Assumption], only_equalities: bool) -> list[Effect]:
    """Returns an assertion for each lag with a parameter, except sums that are positive because their terms are."""
    allowed: dict[Lag, set[int]] = {}
    for lag, signs in (*(Assumption(lag, (0,)) for lag in lags.evaluated), *assumptions):
        if lag.terms and lag.terms[-1][0]:
            leading = lag.terms[-1][1]
            normal = NONE.plus(lag, 1 / Fraction(leading)) if lag.terms[1:] else Lag(((lag.terms[0][0], 1),))
            normal_signs = {sign if leading > 0 else -sign for sign in signs}
            allowed[normal] = allowed.get(normal, normal_signs) & normal_signs or {0}
    positive = {0} | {lag.terms[0][0] for lag, signs in allowed.items() if len(lag.terms) == 1 and signs == {1}}
    return [
        assumption(_condition(lags, lag, signs))
        for lag, signs in allowed.items()
        if len(lag.terms) == 1 or not all(atom in positive and factor > 0 for atom, factor in lag.terms)
        if signs == {0} or not only_equalities
    ]


def _condition(lags: Lags, lag: Lag, signs: set[int]) -> Expr:
    left = lags.expression(Lag(tuple(term for term in lag.terms if term[1] > 0)))
    right = lags.expression(Lag(tuple((atom, -factor) for atom, factor in lag.terms if factor < 0)))
    if 0 not in signs:
        return make(">" if 1 in signs else "<", (left, right))
    if signs == {0}:
        margin = ZERO if right is ZERO else algebra.times(real(_ASSERTED_EQUAL), builtin("abs", right))
        return make("<=", (builtin("abs", lags.expression(lag)), margin))
    if 1 in signs:
        return make(">=", (left, algebra.times(real(1 - _ASSERTED_EQUAL), right)))
    return make("<=", (left, algebra.times(real(1 + _ASSERTED_EQUAL), right)))
