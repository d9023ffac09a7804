"""Lags, shifts and leads as sums of parameters, so that `tau` stays a parameter of the written model."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from ...model import algebra
from ...model.expression import NUMBERS, ONE, TRUE, ZERO, Expr, builtin, make, real, ref
from ...model.flat import Effect, Variable, find
from ...structure import SAME_LAG
from ...symbolic.expansion.scope import ModelScope
from ...symbolic.scalarize import assumption
from .names import Names

_LONGEST_SUM = 4
_ASSERTED_EQUAL = 1e-9
Number = int | Fraction


class Lag(NamedTuple):
    """A sum of factor * atom, by the atoms' numbers. Atom 0 is one second. Literals are exact: 0.1 + 0.2 is 0.3."""

    terms: tuple[tuple[int, Number], ...] = ()

    def plus(self, other: Lag, factor: Number = 1) -> Lag:
        if not other.terms:
            return self
        if len(self.terms) == 1 == len(other.terms) and self.terms[0][0] == other.terms[0][0]:
            atom, own = self.terms[0]
            own += factor * other.terms[0][1]
            return Lag(((atom, own),)) if own else NONE
        if not self.terms and factor == 1:
            return other
        total = dict(self.terms)
        for atom, own in other.terms:
            total[atom] = total.get(atom, 0) + factor * own
        return Lag(tuple(sorted([term for term in total.items() if term[1]])))

    def minus(self, other: Lag) -> Lag:
        return self.plus(other, -1) if other.terms else self


NONE = Lag()


def seconds(value: float) -> Lag:
    return Lag(((0, _exact(value)),) if value else ())


def _exact(value: float) -> Number:
    return int(value) if value == int(value) else Fraction(repr(value))


class Lags:
    """Builds and compares lags. Each comparison that parameters could overturn is kept, to be asserted."""

    def __init__(self, scope: ModelScope, names: Names) -> None:
        self.scope = scope
        self.names = names
        self.parameters: list[Variable] = []
        self._atoms: list[tuple[Expr, float]] = [(real(1), 1.0)]
        self._units = [seconds(1)]  # each atom as a lag
        self._read: dict[Expr, Lag] = {}
        self._written: dict[Lag, Expr] = {}
        self._compared: dict[tuple[Lag, Lag], bool] = {}
        self._assumed: dict[Lag, set[int]] = {}

    def of(self, node: Expr) -> Lag:
        """For an expression whose value is known."""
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
        self.assume(atom.minus(seconds(value)), (0,))
        return seconds(value)  # a tool puts in the number, and must not find two buffers alike then

    def _atom(self, node: Expr, value: float) -> Lag:
        self._atoms.append((node, value))
        self._units.append(Lag(((len(self._units), 1),)))
        return self._units[-1]

    def named(self, lag: Lag) -> Lag:
        """The same lag, through a new parameter if it is a long sum."""
        if len(lag.terms) <= _LONGEST_SUM:
            return lag
        name = self.names.numbered("shift")
        self.parameters.append(Variable(name, variability="parameter", binding=self.expression(lag), final=True))
        self._read[ref(name)] = self._atom(ref(name), self.value(lag))
        return self._read[ref(name)]

    def value(self, lag: Lag) -> float:
        total = 0.0
        for atom, factor in lag.terms:
            total += factor * self._atoms[atom][1]
        return total

    def _size(self, lag: Lag) -> float:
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

    def exceeds(self, first: Lag, second: Lag) -> bool:
        """Whether `first` is the longer by more than rounding. The written model asserts the answer."""
        if first == second:
            return False
        found = self._compared.get((first, second))
        if found is not None:
            return found
        difference = first.minus(second)
        value = self.value(difference)
        if not difference.terms[-1][0]:
            found = value > SAME_LAG * max(self._size(first), self._size(second))
        else:
            found = value > 0 and (len(difference.terms) == 1 or value > SAME_LAG * self._size(difference))
        self._compared[first, second] = found
        self.assume(difference, (1,) if found else (0, -1))
        return found

    def differ(self, first: Lag, second: Lag) -> bool:
        return self.exceeds(first, second) or self.exceeds(second, first)

    def assume(self, lag: Lag, signs: tuple[int, ...]) -> None:
        if lag.terms and lag.terms[-1][0]:
            leading = lag.terms[-1][1]
            if len(lag.terms) == 1:
                normal = self._units[lag.terms[0][0]]
            else:
                normal = lag if leading == 1 else NONE.plus(lag, 1 / Fraction(leading))
            allowed = set(signs) if leading > 0 else {-sign for sign in signs}
            self._assumed[normal] = self._assumed.get(normal, allowed) & allowed or {0}

    def larger(self, first: Lag, second: Lag) -> Lag:
        return second if self.exceeds(second, first) else first

    def smaller(self, first: Lag, second: Lag) -> Lag:
        return second if self.exceeds(first, second) else first

    def assertions(self, only_equalities: bool = False) -> list[Effect]:
        positive = {lag.terms[0][0] for lag, signs in self._assumed.items() if len(lag.terms) == 1 and signs == {1}}
        found = []
        for lag, signs in self._assumed.items():
            implied = len(lag.terms) > 1 and all(
                (atom in positive or not atom) and factor > 0 for atom, factor in lag.terms
            )
            if not implied and (signs == {0} or not only_equalities):
                found.append(assumption(self._condition(lag, signs)))
        return found

    def _condition(self, lag: Lag, signs: set[int]) -> Expr:
        left = self.expression(Lag(tuple(term for term in lag.terms if term[1] > 0)))
        right = self.expression(Lag(tuple((atom, -factor) for atom, factor in lag.terms if factor < 0)))
        if 0 not in signs:
            return make(">" if 1 in signs else "<", (left, right))
        if signs == {0}:
            margin = ZERO if right is ZERO else algebra.times(real(_ASSERTED_EQUAL), builtin("abs", right))
            return make("<=", (builtin("abs", self.expression(lag)), margin))
        if 1 in signs:
            return make(">=", (left, algebra.times(real(1 - _ASSERTED_EQUAL), right)))
        return make("<=", (left, algebra.times(real(1 + _ASSERTED_EQUAL), right)))
