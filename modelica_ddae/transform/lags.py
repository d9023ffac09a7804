"""Lags, shifts and leads as sums of parameters, so that `tau` stays a parameter of the written model."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from ..model.expression import NUMBERS, TRUE, ZERO, Expr, builtin, make, real, ref
from ..model.flat import Effect, Variable, find
from ..structure import SAME_LAG
from ..symbolic import algebra
from ..symbolic.scalarize import assumption
from ..symbolic.scope import ModelScope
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
        total = dict(self.terms)
        for atom, own in other.terms:
            total[atom] = total.get(atom, 0) + factor * own
        return Lag(tuple(sorted(term for term in total.items() if term[1])))

    def minus(self, other: Lag) -> Lag:
        return self.plus(other, -1)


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
        return Lag(((len(self._atoms) - 1, 1),))

    def named(self, lag: Lag) -> Lag:
        """The same lag, through a new parameter if it is a long sum."""
        if len(lag.terms) <= _LONGEST_SUM:
            return lag
        name = self.names.numbered("shift")
        self.parameters.append(Variable(name, variability="parameter", binding=self.expression(lag), final=True))
        self._read[ref(name)] = self._atom(ref(name), self.value(lag))
        return self._read[ref(name)]

    def value(self, lag: Lag) -> float:
        return sum([float(factor) * self._atoms[atom][1] for atom, factor in lag.terms], 0.0)

    def _size(self, lag: Lag) -> float:
        return sum([abs(float(factor) * self._atoms[atom][1]) for atom, factor in lag.terms])

    def expression(self, lag: Lag) -> Expr:
        if lag not in self._written:
            terms = sorted(lag.terms, key=lambda term: (term[1] < 0, term[0] == 0))
            node = algebra.add([self._term(atom, factor) for atom, factor in terms])
            self._written[lag] = node
            self._read.setdefault(node, lag)
        return self._written[lag]

    def _term(self, atom: int, factor: Number) -> Expr:
        number = algebra.short_number(float(factor))
        return algebra.times(number, self._atoms[atom][0]) if atom else number

    def exceeds(self, first: Lag, second: Lag) -> bool:
        """Whether `first` is the longer by more than rounding. The written model asserts the answer."""
        if first == second:
            return False
        if (first, second) in self._compared:
            return self._compared[first, second]
        difference = first.minus(second)
        value = self.value(difference)
        size = self._size(difference) if difference.terms[-1][0] else max(self._size(first), self._size(second))
        found = self._compared[first, second] = value > SAME_LAG * size
        self.assume(difference, (1,) if found else (0, -1))
        return found

    def differ(self, first: Lag, second: Lag) -> bool:
        return self.exceeds(first, second) or self.exceeds(second, first)

    def assume(self, lag: Lag, signs: tuple[int, ...]) -> None:
        if lag.terms and lag.terms[-1][0]:
            leading = lag.terms[-1][1]
            normal = lag if leading == 1 else NONE.plus(lag, 1 / Fraction(leading))
            allowed = {sign if leading > 0 else -sign for sign in signs}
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
