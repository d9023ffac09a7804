"""Delayed and differentiated copies of equations, and which of them cancel."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ...model import algebra
from ...model.expression import ZERO, Expr, builtin
from ...model.memo import Memo
from ...symbolic.calculus.differentiate import Differentiator, NoDerivativeError, by
from ...symbolic.calculus.evaluate import Point
from ..analysis.elimination import vanishing_combinations
from ..analysis.operating_point import nearby, start_value
from ..dae.lags import NONE, Lag
from ..dae.lowering import CLOCK, UndifferentiableError, leaf_of
from ..dae.memory import remembers
from ..dae.system import System
from .leading import Dependency
from .linear_forms import expression_of, linear_form
from .rational import UnrepairableError

MOST_COPIES = 300
_RESOLUTION = 1.2345e-11  # of the longest lag; lags that round to the same multiple of this count as one


class Copy(NamedTuple):
    row: int
    lag: Lag = NONE


class LaggedSignal(NamedTuple):
    """A variable at a lag, which is a whole number here. Its leading derivative is a column of the copies' matrix."""

    name: str
    lag: int
    varying: Expr


class Copies:
    """The copies of the rows of one dependency. Each is differentiated until its leading terms meet the others'."""

    def __init__(self, system: System, dependency: Dependency) -> None:
        self.system, self.dependency = system, dependency
        self._unit = _RESOLUTION * float(system.occurrences.lag.max(initial=0)) or 1.0
        self._points: Memo[tuple[str, Lag], Point[LaggedSignal]] = Memo(lambda key: self._point(*key))
        self.partials = Memo(self._partials)

    def ticks(self, lag: Lag) -> int:
        return round(self.system.lags.value(lag) / self._unit) if lag.terms else 0

    def lag_of(self, node: Expr) -> Lag:
        return self.system.lags.of(node.args[0]) if node.args else NONE

    def signal(self, node: Expr, lag: Lag = NONE) -> LaggedSignal:
        """What an occurrence reads when it is delayed by `lag`."""
        varying = self.delayed(node.args[2], lag) if node.args else ZERO
        return LaggedSignal(node.name, self.ticks(self.lag_of(node).plus(lag)), varying)

    def delayed(self, node: Expr, lag: Lag) -> Expr:
        return self.system.lowering.delayed(node, self.system.lags.expression(lag), ZERO, ZERO) if lag.terms else node

    def point(self, seed: str) -> Point[LaggedSignal]:
        """A point near the start values, at which a variable has another value at each lag."""
        return self._points[seed, NONE]

    def _point(self, seed: str, lag: Lag) -> Point[LaggedSignal]:
        system = self.system

        def variable(node: Expr) -> float:
            order, label = int(node.value), f"{seed} {node.name} {node.value} {self.signal(node, lag)[1:]}"
            if node.name == CLOCK:
                return 1.0 if order else system.start_time + nearby(0.0, label, 0.3)
            value = start_value(system.scope, node.name, order)
            return nearby(value, label) if system.scope.scalars[node.name].type == "Real" else value

        return Point(system.scope, variable)

    def values(self, copy: Copy, seed: str = "first") -> dict[LaggedSignal, float]:
        signals = {node: self.signal(node, copy.lag) for node in self.dependency.leaves[copy.row]}
        return self.system.instance(copy.row).gradient_at(self._points[seed, copy.lag], signals)

    def _partials(self, copy: Copy) -> dict[LaggedSignal, Expr]:
        """The partial derivatives by the leading terms. Differentiating the copy in time does not change them."""
        lowering, form = self.system.lowering, linear_form([(1, self.system.instance(copy.row).residual())])
        others = expression_of({term: factor for term, factor in form.items() if not lowering.is_leaf(term)})
        entries: dict[LaggedSignal, Expr] = {}
        for node in self.dependency.leaves[copy.row]:
            try:
                partial = Differentiator(by(node), lowering.types, lowering.functions).of(others)
            except NoDerivativeError:
                raise UnrepairableError from None
            partial = algebra.plus(algebra.short_number(form.get(node, 0)), partial)
            signal = self.signal(node, copy.lag)
            entries[signal] = algebra.plus(entries.get(signal, ZERO), self.delayed(partial, copy.lag))
        return entries

    def residual(self, copy: Copy, order: int, holds_slopes: bool = False) -> Expr:
        """With `holds_slopes` it is differentiated before it is delayed, and otherwise after."""
        system = self.system
        if (copy.lag.terms or order) and remembers(system, system.clause_of_row[copy.row]):
            raise UnrepairableError
        if order and any(leaf_of(node).varies for node in self.dependency.leaves[copy.row]):
            raise UnrepairableError
        residual = system.instance(copy.row).residual()
        residual = residual if holds_slopes else self.delayed(residual, copy.lag)
        try:
            for _ in range(order):
                residual = system.lowering.lower(builtin("der", residual))
        except UndifferentiableError:
            raise UnrepairableError from None
        return self.delayed(residual, copy.lag) if holds_slopes else residual

    def cancelling(self) -> dict[Copy, float]:
        """The fewest copies that were found to cancel, with their weights at one point. The least lag is 0.

        It starts with one copy of each row, and adds those that share a signal with the ones so far.
        """
        readers: dict[str, list[tuple[int, Lag]]] = {}
        for row in self.dependency.weights:
            for node in self.dependency.leaves[row]:
                readers.setdefault(node.name, []).append((row, self.lag_of(node)))
        spanning = [Copy(next(iter(self.dependency.weights)))]
        rows = {spanning[0].row}
        for copy in spanning:
            for other in self._meeting([copy], readers):
                spanning += [other] * (other.row not in rows)
                rows.add(other.row)
        pool = {(copy.row, self.ticks(copy.lag)): copy for copy in spanning}
        values, size = Memo(self.values), 0
        while size < len(pool) <= MOST_COPIES:
            copies, size = list(pool.values()), len(pool)
            if weights := min(self._vanishing(list(map(values.__getitem__, copies))), key=len, default=None):
                least = min((copies[place].lag for place in weights), key=self.ticks)
                return {self._earlier(copies[place], least): weight for place, weight in sorted(weights.items())}
            for other in self._meeting(copies, readers):
                pool.setdefault((other.row, self.ticks(other.lag)), other)
        raise UnrepairableError

    def _meeting(self, copies: Iterable[Copy], readers: dict[str, list[tuple[int, Lag]]]) -> Iterator[Copy]:
        for copy in copies:
            for node in self.dependency.leaves[copy.row]:
                lag = copy.lag.plus(self.lag_of(node))
                yield from (Copy(row, lag.minus(own)) for row, own in readers[node.name])

    def _earlier(self, copy: Copy, least: Lag) -> Copy:
        lag = copy.lag.minus(least)
        return Copy(copy.row, lag if self.ticks(lag) else NONE)

    @staticmethod
    def _vanishing(rows: list[dict[LaggedSignal, float]]) -> Iterable[dict[int, float]]:
        numbers: dict[LaggedSignal, int] = {}
        matrix = [{numbers.setdefault(signal, len(numbers)): value for signal, value in row.items()} for row in rows]
        return vanishing_combinations(dict(enumerate(matrix))).values()
