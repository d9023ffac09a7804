"""`der()` and `delay()` pushed down to the variables, where they become occurrences.

`delay(e, d)` adds `d` to the lag of every occurrence in `e`, and turns `time` into `max(time - d, t0)`, where `t0` is
the user's start time. Nested delays add up, and a lag of zero is no delay. An occurrence behind a varying delay is
never newest, and differentiates to `x'(time - d)*(1 - d')`.

An occurrence in a condition, or of a discrete variable, takes part in shifting and is constant under differentiation. A
when-equation or an algorithm is shifted as a whole, with the states that it resets. An input counts as a known signal.
"""

from __future__ import annotations

from collections.abc import Callable, Set
from functools import cache
from typing import NamedTuple

from ...messages.errors import InputError
from ...model import algebra, limits
from ...model.builtins import TEMPORAL
from ...model.expression import DER_OR_DELAY, ONE, TIME, ZERO, Expr, integer, is_builtin, make, ref, rewriter, walk
from ...model.printing import show
from ...model.types import Types
from ...symbolic.calculus.differentiate import Differentiator, NoDerivativeError
from ...symbolic.calculus.function_derivatives import FunctionDerivatives
from ...symbolic.calculus.sharing import dag_size
from ...symbolic.expansion.scope import ModelScope
from .lags import Lags

CLOCK = ""  # the name under which `time` occurs
_ROUNDING = 1e-9  # the share by which a computed delay time may exceed its delayMax
_LEAVES = frozenset({"ref", "leaf", "time"})
_new = tuple.__new__  # takes half the time of a named tuple's own constructor


class Leaf(NamedTuple):
    """The derivative of this `order` of a variable, at `lag` plus `varying` before the equation's own time.

    `delay(der(x), d)` holds the start value of der(x), while `der(delay(x, d))` differentiates the delayed x. So
    `held` is the order of the quantity that is held, and the orders above it are derivatives taken after the delay.
    """

    name: str
    order: int = 0
    lag: Expr = ZERO
    held: int = 0
    varying: Expr = ZERO
    longest: Expr = ZERO  # the upper bound of `varying`

    @property
    def is_outer_derivative(self) -> bool:
        return self.held < self.order

    @property
    def varies(self) -> bool:
        return self.varying is not ZERO

    @property
    def is_delayed(self) -> bool:
        return self.lag is not ZERO or self.varies

    def node(self) -> Expr:
        return _node(*self)


def _node(name: str, order: int, lag: Expr, held: int, varying: Expr, longest: Expr) -> Expr:
    if held < order or lag is not ZERO or varying is not ZERO:
        return make("leaf", (lag, integer(held), varying, longest), name, order)
    if order:
        return make("leaf", (), name, order)
    return TIME if name == CLOCK else ref(name)


@cache
def _undelayed(held: int) -> tuple[Expr, ...]:
    """Returns the arguments of the `leaf` node for a derivative that has no lag."""
    return ZERO, integer(held), ZERO, ZERO


def leaf_of(node: Expr) -> Leaf:
    """Returns the occurrence that a `ref`, `time` or `leaf` node stands for."""
    order = int(node.value)
    if not node.args:
        return _new(Leaf, (node.name, order, ZERO, order, ZERO, ZERO))
    lag, held, varying, longest = node.args
    return _new(Leaf, (node.name, order, lag, int(held.value), varying, longest))


class UndifferentiableError(Exception):
    """The user's `der(argument)` cannot be expanded."""

    def __init__(self, argument: Expr, cause: NoDerivativeError) -> None:
        super().__init__(str(cause))
        self.argument = argument


class Lowering:
    """Rewrites `der` and `delay` as leaves. `signals` change during a run, and `discrete` ones only at events."""

    def __init__(self, scope: ModelScope, lags: Lags, signals: Set[str], discrete: Set[str], clocked: Set[str]) -> None:
        self.scope = scope
        self.lags = lags
        self.signals = signals
        self.discrete = discrete
        self.clocked = clocked
        self.functions = FunctionDerivatives(scope.model)
        self.types = Types(scope.model, scope.scalars, self.functions.functions)
        self.lower = rewriter(self._lower, holding=DER_OR_DELAY)
        self.has_delay = False
        self.has_compound = False  # a der() or delay() of more than a variable
        self._written = Differentiator(lambda node: self._next_order(node, True), self.types, self.functions)
        self._time_derivatives = Differentiator(lambda node: self._next_order(node, False), self.types, self.functions)
        self._lags: dict[tuple[Expr, ...], Expr] = {}  # of the constant delay times that have been checked
        self._delays: dict[tuple[Expr, Expr, Expr], Callable[[Expr], Expr]] = {}

    def is_leaf(self, node: Expr) -> bool:
        return node.name in self.signals if node.op == "ref" else node.op in ("leaf", "time")

    def leaves(self, *roots: Expr) -> list[Leaf]:
        return [leaf_of(node) for node in walk(*roots) if node.op in _LEAVES and self.is_leaf(node)]

    def differentiate(self, node: Expr) -> Expr:
        """Returns the true time derivative of a lowered expression."""
        if node.name in self.signals and node.op in _LEAVES and node.name not in self.discrete:
            delay = node.args or _undelayed(node.value)
            if delay[2] is ZERO:
                return make("leaf", delay, node.name, node.value + 1)
        return self._time_derivatives.of(node)

    def _lower(self, node: Expr) -> Expr | None:
        if node.op != "builtin" or node.name not in ("der", "delay"):
            return None
        argument = node.args[0]
        self.has_compound |= argument.op != "ref"
        if node.name == "delay":
            return self._delay(node)
        if argument.op == "ref" and argument.name in self.signals and argument.name not in self.discrete:
            return make("leaf", (), argument.name, 1)
        if self.clocked and any(part.op == "ref" and part.name in self.clocked for part in walk(argument)):
            return node
        if argument.holds & DER_OR_DELAY and dag_size(self.lower(argument)) > limits.DERIVATIVE_NODES:
            raise limits.too_much_growth()
        try:
            return self._written.of(self.lower(argument))
        except NoDerivativeError as error:
            raise UndifferentiableError(argument, error) from None

    def _next_order(self, node: Expr, written_by_user: bool) -> Expr:
        if not self.is_leaf(node) or node.name in self.discrete:
            return ZERO
        name, order, lag, held, varying, longest = leaf_of(node)
        present = written_by_user and lag is ZERO and varying is ZERO
        if name == CLOCK and (order or present):
            return ZERO if order else ONE
        derivative = _node(name, order + 1, lag, held + present, varying, longest)
        if varying is ZERO:
            return derivative
        rules = self._written if written_by_user else self._time_derivatives
        return algebra.times(derivative, algebra.minus(ONE, rules.of(varying)))

    def _delay(self, node: Expr) -> Expr:
        self.has_delay = True
        if (lag := self._lags.get(node.args[1:])) is not None:
            return self.delayed(self.lower(node.args[0]), lag, ZERO, ZERO)
        amount = self.lower(node.args[1])
        if (kind := self.types.of(amount).name) not in ("Real", "Integer"):
            raise InputError("type", f"The delay time of {show(node)} is of type {kind}, not a number.")
        value, longest = self.scope.number(amount), self.scope.number(node.args[-1])
        if longest is None:
            self.scope.require_values(node.args[-1])
        elif longest < 0 and value is None:
            raise InputError("negative_delay", f"The longest delay of {show(node)} is negative: {longest:g}.")
        if value is None:
            varies = any(
                self.is_leaf(part) or (part.op == "builtin" and part.name in TEMPORAL) for part in walk(amount)
            )
            if varies and len(node.args) < 3:
                message = (
                    f"The delay time of {show(node)} varies, so the call needs the longest delay as third argument."
                )
                raise InputError("arguments", message)
            self.scope.require_values(amount)
            return self.delayed(self.lower(node.args[0]), ZERO, amount, node.args[-1])
        if longest is not None and value > longest + _ROUNDING * abs(longest):
            message = f"The delay time of {show(node)} is {value:g}, longer than its delayMax of {longest:g} allows."
            raise InputError("arguments", message, remedy="Shorten the delay time, or raise the third argument.")
        if value < 0:
            raise InputError("negative_delay", f"The delay time of {show(node)} is negative: {value:g}.")
        delayed = self.lower(node.args[0])
        lag = self._lags[node.args[1:]] = self.lags.expression(self.lags.of(amount))
        return self.delayed(delayed, lag, ZERO, ZERO)

    def delayed(self, node: Expr, lag: Expr, varying: Expr, longest: Expr) -> Expr:
        """Returns a lowered expression as it is read `lag` plus `varying` earlier."""
        if lag is ZERO and varying is ZERO:
            return node
        if node.op == "ref" and node.name in self.signals and varying is ZERO:
            return make("leaf", (lag, ZERO, ZERO, ZERO), node.name)
        key = (lag, varying, longest)
        if key not in self._delays:

            def rule(part: Expr) -> Expr | None:
                if is_builtin(part, "pre") and self.types.of(part).name == "Real":
                    return change(part.args[0])
                if not self.is_leaf(part):
                    return None
                leaf = leaf_of(part)
                total = self.lags.of(leaf.lag).plus(self.lags.of(lag))
                return leaf._replace(
                    lag=self.lags.expression(total),
                    varying=algebra.plus(varying, change(leaf.varying)),
                    longest=algebra.plus(longest, leaf.longest),
                ).node()

            change = self._delays[key] = rewriter(rule)
        return self._delays[key](node)
