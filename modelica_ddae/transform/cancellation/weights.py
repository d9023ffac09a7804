"""The weights with which leading terms cancel, as expressions, and what has to hold for them to cancel.

Numbers only show where to look. That the terms cancel is proved on symbols, in every mode, or else it is asserted.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from ...model import algebra
from ...model.expression import NUMBERS, Expr, builtin, make, real, walk
from ..analysis.elimination import reduce_fully
from ..analysis.rank import is_piecewise
from .copies import MOST_COPIES, Copies, Copy, LaggedSignal
from .linear_forms import LinearForm, expression_of, linear_form, whole_factor
from .rational import RationalFunctions, UnrepairableError, exact_combinations

_SIMPLE = 1000  # the largest denominator that is read from a computed weight
_SAME_PARAMETERS = 1e-12  # the share of its terms that may be left of a sum of parameters that counts as 0
_SAME_SIGNALS = 1e-9  # the same for a sum that changes during the run


class Combination(NamedTuple):
    """With these weights, the leading derivatives of the signals cancel as long as the `conditions` hold."""

    weights: dict[Copy, Expr]
    signals: frozenset[LaggedSignal]
    conditions: tuple[Expr, ...] = ()
    replaced: int | None = None  # a row, unless there is a choice


def combination_for(copies: Copies) -> Combination:
    dependency = copies.dependency
    as_they_stand = {Copy(row): weight for row, weight in sorted(dependency.weights.items())}
    is_level = len({dependency.differentiations[row] for row in dependency.weights}) == 1
    if is_level and (simple := _by_simple_numbers(copies, as_they_stand)):
        return simple
    weights = copies.cancelling() if len(as_they_stand) <= MOST_COPIES else as_they_stand
    try:
        return _by_symbols(copies, list(weights))
    except UnrepairableError:
        numbers = {copy: real(weight) for copy, weight in weights.items()}
        return _asserted(copies, numbers, _signals(copies, weights))


def _signals(copies: Copies, chosen: Iterable[Copy]) -> list[LaggedSignal]:
    return list({signal: None for copy in chosen for signal in copies.partials[copy]})


def _left_over(copies: Copies, weights: Mapping[Copy, Expr]) -> dict[LaggedSignal, list[tuple[float, Expr]]]:
    """The terms of the weighted sum's partial derivative by each signal."""
    terms: dict[LaggedSignal, list[tuple[float, Expr]]] = {}
    for copy, weight in weights.items():
        for signal, entry in copies.partials[copy].items():
            parts = linear_form([(1, entry)]).items()
            terms.setdefault(signal, []).extend((factor, algebra.times(weight, part)) for part, factor in parts)
    return terms


def whole_weights(weights: Mapping[Copy, Fraction]) -> dict[Copy, Expr]:
    factor = whole_factor(weights.values())
    written = {weight: algebra.short_number(float(weight * factor)) for weight in dict.fromkeys(weights.values())}
    return {copy: written[weights[copy]] for copy in sorted(weights)}


def _by_simple_numbers(copies: Copies, computed: Mapping[Copy, float]) -> Combination | None:
    least = min(map(abs, computed.values()))
    simple = cache(lambda ratio: Fraction(ratio).limit_denominator(_SIMPLE))
    weights = whole_weights({copy: simple(float(f"{weight / least:.9g}")) for copy, weight in computed.items()})
    left_over = _left_over(copies, weights)
    return None if any(map(linear_form, left_over.values())) else Combination(weights, frozenset(left_over))


def _by_symbols(copies: Copies, chosen: list[Copy]) -> Combination:
    """Where the terms cancel only by the values of parameters, or by an identity of functions, that is asserted."""
    if len(chosen) > MOST_COPIES:
        raise UnrepairableError
    field = RationalFunctions(copies.system.scope, [e for copy in chosen for e in copies.partials[copy].values()])
    matrix = {copy: {signal: field.of[e] for signal, e in copies.partials[copy].items()} for copy in chosen}
    sums = exact_combinations(matrix)
    if not sums:
        pivots = pivot_signals(copies, chosen)
        sums = exact_combinations({copy: {s: e for s, e in row.items() if s in pivots} for copy, row in matrix.items()})
    if not sums:
        raise UnrepairableError
    exact = dict(sorted(min(sums.values(), key=len).items()))
    exact = dict(zip(exact, field.without_denominators(exact.values()), strict=True))
    open_signals = []
    for signal in _signals(copies, exact):
        total = sum(weight * matrix[copy][signal] for copy, weight in exact.items() if signal in matrix[copy])
        if not field.is_zero(total):
            _require_one_mode(copies, field.generators_in(total))
            open_signals.append(signal)
    found = _asserted(copies, {copy: field.expression(w) for copy, w in exact.items()}, open_signals, is_checked=True)
    return found._replace(conditions=(*field.assumed, *found.conditions))


def pivot_signals(copies: Copies, chosen: list[Copy]) -> list[LaggedSignal]:
    """As many signals as the copies' rank, in which they are independent. Those with numbers as entries come first."""
    varying = {s for copy in chosen for s, entry in copies.partials[copy].items() if entry.op not in NUMBERS}
    signals = sorted(_signals(copies, chosen), key=varying.__contains__)
    places = {signal: place for place, signal in enumerate(signals)}
    matrix = {k: {places[s]: value for s, value in copies.values(copy).items()} for k, copy in enumerate(chosen)}
    return [signals[place] for place in reduce_fully(matrix, range(len(signals))).pivots]


def _require_one_mode(copies: Copies, nodes: Iterable[Expr]) -> None:
    if any(is_piecewise(node, copies.system) for node in walk(*nodes)):
        raise UnrepairableError


def _asserted(
    copies: Copies, weights: dict[Copy, Expr], open_signals: Iterable[LaggedSignal], is_checked: bool = False
) -> Combination:
    """The combination, with a condition for each of the signals that is not known to cancel."""
    left_over, conditions = _left_over(copies, weights), []
    for signal in open_signals:
        terms = left_over[signal]
        if not is_checked:
            _require_one_mode(copies, linear_form(terms))
        for point in map(copies.point, ("second", "third")):
            values = [factor * point.value(term) for factor, term in terms]
            if point.doubts or abs(math.fsum(values)) > _SAME_PARAMETERS * math.fsum(map(abs, values)):
                raise UnrepairableError
        if any(not node.args and node.op not in NUMBERS for node in walk(*linear_form(terms))):
            share = _SAME_SIGNALS if copies.system.lowering.leaves(*linear_form(terms)) else _SAME_PARAMETERS
            conditions.append(is_negligible(linear_form(terms), share))
    return Combination(weights, frozenset(left_over), tuple(conditions))


def is_negligible(total: LinearForm, share: float, floor: float = 0.0) -> Expr:
    """The condition that a sum is no more than this share of its terms."""
    sizes = [algebra.times(real(abs(factor)), builtin("abs", term)) for term, factor in total.items()]
    bound = algebra.plus(algebra.times(real(share), algebra.add(sizes)), real(floor))
    return make("<=", (builtin("abs", expression_of(total)), bound))
