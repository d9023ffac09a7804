"""Exact linear algebra on fractions, and on expressions as rational functions of their other parts."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias, TypeVar

from ...model import algebra
from ...model.builtins import TRANSPARENT
from ...model.expression import NUMBERS, ONE, TRUE, ZERO, Expr, builtin, integer, make
from ...model.memo import Memo
from ...symbolic.expansion.scope import ModelScope
from .linear_forms import fraction_of, whole_factor

Rational: TypeAlias = Any  # a Fraction, or an element of one of SymPy's fields
Row = TypeVar("Row", bound=Hashable)
Column = TypeVar("Column", bound=Hashable)
_MOST_GENERATORS = 120
_MOST_TERMS = 300  # of a numerator or a denominator
_HIGHEST_POWER = 8


class UnrepairableError(Exception):
    """No equivalent equation could be found for a cancellation."""


def exact_combinations(matrix: Mapping[Row, Mapping[Column, Rational]]) -> dict[Row, dict[Row, Rational]]:
    """For each row that depends on others, the weights of a sum that is 0. Its own is 1, and the others are not
    dependent. Numbers are preferred as pivots, and then short rows and early ones."""
    rows = {row: {column: entry for column, entry in entries.items() if entry} for row, entries in matrix.items()}
    weights: dict[Row, dict[Row, Rational]] = {row: {row: 1} for row in rows}
    while options := [(_size(e), len(entries), row, c) for row, entries in rows.items() for c, e in entries.items()]:
        _, _, used, column = min(options, key=lambda option: option[:2])
        pivot_row, pivot_weights = rows.pop(used), weights.pop(used)
        for row, entries in rows.items():
            if column in entries:
                factor = entries[column] / pivot_row[column]
                subtract(entries, factor, pivot_row)
                subtract(weights[row], factor, pivot_weights)
    return weights


def subtract(target: dict[Column, Rational], factor: Rational, source: Mapping[Column, Rational]) -> None:
    for key, entry in source.items():
        if new := _bounded(target.get(key, 0) - factor * entry):
            target[key] = new
        else:
            del target[key]


def _size(entry: Rational) -> int:
    if isinstance(entry, int | Fraction) or (entry.numer.is_ground and entry.denom.is_ground):
        return 0
    return len(entry.numer) + len(entry.denom)


def _bounded(entry: Rational) -> Rational:
    if _size(entry) > _MOST_TERMS:
        raise UnrepairableError
    return entry


class RationalFunctions:
    """The field in which some expressions lie. Its generators are their variables, parameters and function calls.

    A condition is a generator that is 1 or 0, so what is zero here is zero in every mode. A condition that parameters
    decide is put in, and goes to `assumed`.
    """

    def __init__(self, scope: ModelScope, nodes: Iterable[Expr]) -> None:
        self._scope = scope
        self.assumed: dict[Expr, None] = {}
        self._parts = Memo(self._arithmetic)
        generators: dict[Expr, None] = {}
        pending, seen = list(nodes)[::-1], set[Expr]()
        while pending:
            if (node := pending.pop()) not in seen and node.op not in NUMBERS:
                seen.add(node)
                pending += self._parts[node][::-1]
                generators |= {} if self._parts[node] else {node: None}
        if len(generators) > _MOST_GENERATORS:
            raise UnrepairableError
        self._generators = list(generators)
        self._conditions = [place for place, node in enumerate(generators) if _is_indicator(node)]
        self.of = Memo(self._convert)
        if generators:
            from sympy import QQ
            from sympy.polys.fields import field

            self._field, *symbols = field([f"g{place}" for place in range(len(generators))], QQ)
            self.of.update(zip(generators, symbols, strict=True))

    def _arithmetic(self, node: Expr) -> tuple[Expr, ...]:
        """The operands of which the node is a rational function. A generator has none."""
        op, args = node.op, node.args
        if op in ("sum", "neg", "*", "/"):
            return args
        if op == "^" and args[1].op in NUMBERS and args[1].value in range(-_HIGHEST_POWER, _HIGHEST_POWER + 1):
            return args[:1]
        if op == "builtin" and node.name in TRANSPARENT and node.name != "noEvent":
            return (args[TRANSPARENT[node.name]],)
        if op == "builtin" and node.name == "noEvent" and args[0].op == "if":
            condition, *branches = args[0].args
            return (make("if", (builtin("noEvent", condition), *[builtin("noEvent", each) for each in branches])),)
        if op == "builtin" and node.name == "noEvent" and (args[0].op in NUMBERS or not args[0].args):
            return args
        if op != "if":
            return ()
        if (decided := self._scope.known(args[0])) is not None:
            self.assumed[args[0] if decided is TRUE else algebra.invert(args[0])] = None
            return (args[1 if decided is TRUE else 2],)
        return () if _is_indicator(node) else (make("if", (args[0], ONE, ZERO)), *args[1:])

    def _convert(self, node: Expr) -> Rational:
        if node.op in NUMBERS:
            return self._lifted(fraction_of(node.value))
        parts = list(map(self.of.__getitem__, self._parts[node]))
        if node.op in ("/", "^") and not parts[-1] and (node.op == "/" or node.args[1].value <= 0):
            raise UnrepairableError
        if node.op == "sum":
            return reduce(lambda one, other: _bounded(one + other), parts)
        if node.op == "neg":
            return -parts[0]
        if node.op in ("*", "/"):
            return _bounded(parts[0] * parts[1] if node.op == "*" else parts[0] / parts[1])
        if node.op == "^":
            power = reduce(lambda one, _: _bounded(one * parts[0]), range(abs(int(node.args[1].value))), self.of[ONE])
            return power if node.args[1].value >= 0 else 1 / power
        return _bounded(parts[0] * parts[1] + (1 - parts[0]) * parts[2]) if parts[1:] else parts[0]

    def _lifted(self, entry: Rational) -> Rational:
        if self._generators and isinstance(entry, int | Fraction):
            return self._field(entry.numerator) / entry.denominator
        return entry

    def _monomials(self, entry: Rational) -> dict[tuple[int, ...], Fraction]:
        """The numerator's factor of each product of generators. The square of a condition is that condition."""
        if not self._generators:
            return {(): entry} if entry else {}
        total: dict[tuple[int, ...], Fraction] = {}
        entry = self._lifted(entry)
        for exponents, factor in entry.numer.terms():
            key = tuple(min(power, 1) if k in self._conditions else power for k, power in enumerate(exponents))
            exact = factor / entry.denom.LC
            total[key] = total.get(key, 0) + Fraction(int(exact.numerator), int(exact.denominator))
        return {key: factor for key, factor in total.items() if factor}

    def is_zero(self, entry: Rational) -> bool:
        return not self._monomials(entry)

    def generators_in(self, entry: Rational) -> list[Expr]:
        """Those of the numerator."""
        monomials = self._monomials(entry)
        return [node for place, node in enumerate(self._generators) if any(key[place] for key in monomials)]

    def without_denominators(self, entries: Iterable[Rational]) -> list[Rational]:
        """Multiplies by the least common denominator. If one entry is 1, the polynomials have no common factor."""
        lifted = list(map(self._lifted, entries))
        if self._generators:
            common = reduce(lambda one, other: one.lcm(other), [entry.denom for entry in lifted])
            lifted = [_bounded(entry * common) for entry in lifted]
        factors = [factor for entry in lifted for factor in self._monomials(entry).values()]
        return [entry * self._lifted(whole_factor(factors)) for entry in lifted]

    def expression(self, polynomial: Rational) -> Expr:
        return self._written(self._monomials(polynomial))

    def _written(self, monomials: dict[tuple[int, ...], Fraction]) -> Expr:
        """Each condition becomes an `if` again, so that a branch is evaluated only in its own mode."""
        for place in self._conditions:
            if any(key[place] for key in monomials):
                on: dict[tuple[int, ...], Fraction] = {}
                for key, factor in monomials.items():
                    other = (*key[:place], 0, *key[place + 1 :])
                    on[other] = on.get(other, 0) + factor
                off = {key: factor for key, factor in monomials.items() if not key[place]}
                return algebra.choose(self._generators[place].args[0], self._written(on), self._written(off))
        terms = []
        for key, factor in monomials.items():
            powers = [algebra.power(node, integer(k)) for node, k in zip(self._generators, key, strict=True) if k]
            terms.append(reduce(algebra.times, powers, algebra.short_number(float(factor))))
        return algebra.add(terms)


def _is_indicator(node: Expr) -> bool:
    return node.op == "if" and node.args[1:] == (ONE, ZERO)
