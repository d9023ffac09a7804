"""Lags, shifts and leads as sums of parameters, so that `tau` stays a parameter of the written model."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from ...model import algebra
from ...model.expression import NUMBERS, ONE, TRUE, Expr, real, ref
from ...model.flat import Variable, find
from ...symbolic.expansion.scope import ModelScope
from .names import Names

_LONGEST_SUM = 4
Number = int | Fraction


class Lag(NamedTuple):
    """A sum of factor * atom, by the atoms' numbers. Atom 0 is one second. Literals are exact: 0.1 + 0.2 is 0.3."""

    terms: tuple[tuple[int, Number], ...] = ()

    def plus(self, other: Lag, factor: Number = 1) -> Lag:
        if not other.terms:
            return self
        if len(self.terms) == 1 == len(other.terms) and self.terms[0][0] == other.terms[0][0]:
            atom, coefficient = self.terms[0]
            coefficient += factor * other.terms[0][1]
            return tuple.__new__(Lag, (((atom, coefficient),),)) if coefficient else NONE
        if not self.terms and factor:
            return other if factor == 1 else Lag(tuple([(atom, factor * each) for atom, each in other.terms]))
        total = dict(self.terms)
        for atom, coefficient in other.terms:
            total[atom] = total.get(atom, 0) + factor * coefficient
        return Lag(tuple(sorted([term for term in total.items() if term[1]])))

    def minus(self, other: Lag) -> Lag:
        return self.plus(other, -1) if other.terms else self


NONE = Lag()


def seconds(value: float) -> Lag:
    return Lag(((0, _exact(value)),) if value else ())


def _exact(value: float) -> Number:
    return int(value) if value == int(value) else Fraction(repr(value))


class Lags:
    """Turns expressions into lags and back. `evaluated` has a lag that is 0 for each parameter whose value was used."""

    def __init__(self, scope: ModelScope, names: Names) -> None:
        self.scope = scope
        self.names = names
        self.parameters: list[Variable] = []
        self._atoms: list[tuple[Expr, float]] = [(real(1), 1.0)]
        self._read: dict[Expr, Lag] = {}
        self._written: dict[Lag, Expr] = {}
        self.evaluated: list[Lag] = []

    def of(self, node: Expr) -> Lag:
        """Returns the lag for an expression whose value is known."""
        if node not in self._read:
            self._read[node] = self._parse(node)
        return self._read[node]

    def _parse(self, node: Expr) -> Lag:
        if node.op in NUMBERS:
            return seconds(node.value)
        if node.op == "sum":
            total = NONE
            for term in node.args:
                total = total.plus(self.of(term))
            return total
        if node.op in ("*", "/") and node.args[1].op in NUMBERS and node.args[1].value:
            number = Fraction(_exact(node.args[1].value))  # to a tool `tau*2` is `2*tau`, so they must share a buffer
            return NONE.plus(self.of(node.args[0]), number if node.op == "*" else 1 / number)
        if node.op == "*" and node.args[0] is ONE:
            return self.of(node.args[1])
        factor, rest = algebra.split_factor(node)
        if rest is not node:
            return NONE.plus(self.of(rest), _exact(factor))
        value = self.scope.number(node)
        assert value is not None
        variable = self.scope.scalars.get(node.name) if node.op == "ref" else None
        atom = self._atom(node, value)
        if variable is None or (
            variable.variability != "constant" and find(variable.annotation, "Evaluate") is not TRUE
        ):
            return atom
        self.evaluated.append(atom.minus(seconds(value)))
        return seconds(value)  # a tool puts in the number, and must not find two buffers alike then

    def _atom(self, node: Expr, value: float) -> Lag:
        self._atoms.append((node, value))
        return Lag(((len(self._atoms) - 1, 1),))

    def named(self, lag: Lag) -> Lag:
        """Returns an equal lag, which goes through a new parameter if this one is a long sum."""
        if len(lag.terms) <= _LONGEST_SUM:
            return lag
        name = self.names.numbered("shift")
        self.parameters.append(Variable(name, variability="parameter", binding=self.expression(lag), final=True))
        self._read[ref(name)] = self._atom(ref(name), self.value(lag))
        return self._read[ref(name)]

    def value(self, lag: Lag, scope: ModelScope | None = None) -> float:
        """With a `scope`, for the values that the parameters have there."""
        total = 0.0
        for atom, factor in lag.terms:
            node, value = self._atoms[atom]
            total += factor * (value if scope is None else scope.number(node) or 0.0)
        return total

    def size(self, lag: Lag) -> float:
        return sum([abs(float(factor) * self._atoms[atom][1]) for atom, factor in lag.terms])

    def expression(self, lag: Lag) -> Expr:
        node = self._written.get(lag)
        if node is None:
            terms = lag.terms
            if len(terms) > 1:
                terms = tuple(sorted(terms, key=lambda term: (term[1] < 0, term[0] == 0)))
            node = algebra.add([self._term(atom, factor) for atom, factor in terms])
            self._written[lag] = node
            self._read.setdefault(node, lag)
        return node

    def _term(self, atom: int, factor: Number) -> Expr:
        number = algebra.short_number(float(factor))
        return algebra.times(number, self._atoms[atom][0]) if atom else number
