"""Modelica's built-in functions of scalars: arguments, value and partial derivatives. One entry adds one."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from .algebra import choose, minus, negate, over, plus, power, times
from .expression import ONE, TWO, ZERO, Expr, builtin, integer, make


class Builtin(NamedTuple):
    """`arguments` are their names, with `?` after an optional one.

    `result` is a type, or `first` or `last` for the type of that argument. With no `partials`, a Real result is either
    constant between events or has a rule of its own in `differentiate`.
    """

    arguments: str
    result: str = "Real"
    value: Callable[..., float] | None = None
    partials: Callable[..., tuple[Expr, ...]] | None = None
    has_events: bool = False


def _square(x: Expr) -> Expr:
    return power(x, TWO)


def _without_event(op: str, left: Expr, right: Expr) -> Expr:
    return builtin("noEvent", make(op, (left, right)))


def _arc(x: Expr) -> Expr:
    return over(ONE, builtin("sqrt", minus(ONE, _square(x))))


def _atan2(y: Expr, x: Expr) -> tuple[Expr, ...]:
    radius = plus(_square(x), _square(y))
    return over(x, radius), negate(over(y, radius))


def _either(condition: Expr) -> tuple[Expr, ...]:
    return choose(condition, ONE, ZERO), choose(condition, ZERO, ONE)


def _semi_linear(x: Expr, positive: Expr, negative: Expr) -> tuple[Expr, ...]:
    forward = make(">=", (x, ZERO))
    return choose(forward, positive, negative), choose(forward, x, ZERO), choose(forward, ZERO, x)


def _truncated(x: float, y: float) -> float:
    return math.trunc(x / y) if isinstance(x + y, int) else float(math.trunc(x / y))


def _smooth(value: Callable[[float], float], slope: Callable[[Expr], Expr]) -> Builtin:
    return Builtin("x", "Real", value, lambda x: (slope(x),))


BUILTINS: dict[str, Builtin] = {
    "sin": _smooth(math.sin, lambda x: builtin("cos", x)),
    "cos": _smooth(math.cos, lambda x: negate(builtin("sin", x))),
    "tan": _smooth(math.tan, lambda x: over(ONE, _square(builtin("cos", x)))),
    "asin": _smooth(math.asin, _arc),
    "acos": _smooth(math.acos, lambda x: negate(_arc(x))),
    "atan": _smooth(math.atan, lambda x: over(ONE, plus(ONE, _square(x)))),
    "sinh": _smooth(math.sinh, lambda x: builtin("cosh", x)),
    "cosh": _smooth(math.cosh, lambda x: builtin("sinh", x)),
    "tanh": _smooth(math.tanh, lambda x: minus(ONE, _square(builtin("tanh", x)))),
    "exp": _smooth(math.exp, lambda x: builtin("exp", x)),
    "log": _smooth(math.log, lambda x: over(ONE, x)),
    "log10": _smooth(math.log10, lambda x: over(ONE, times(x, builtin("log", integer(10))))),
    "sqrt": _smooth(math.sqrt, lambda x: over(ONE, times(TWO, builtin("sqrt", x)))),
    "atan2": Builtin("y x", "Real", math.atan2, _atan2),
    "abs": Builtin("x", "first", abs, lambda x: (choose(_without_event(">=", x, ZERO), ONE, integer(-1)),)),
    "max": Builtin("x y", "first", max, lambda x, y: _either(_without_event(">", x, y))),
    "min": Builtin("x y", "first", min, lambda x, y: _either(_without_event("<", x, y))),
    "mod": Builtin("x y", "first", lambda x, y: x % y, lambda x, y: (ONE, negate(builtin("floor", over(x, y)))), True),
    "rem": Builtin(
        "x y", "first", lambda x, y: x - _truncated(x, y) * y, lambda x, y: (ONE, negate(builtin("div", x, y))), True
    ),
    "semiLinear": Builtin(
        "x positiveSlope negativeSlope", "Real", lambda x, a, b: x * (a if x >= 0 else b), _semi_linear
    ),
    "sign": Builtin("x", "Integer", lambda x: (x > 0) - (x < 0)),
    "floor": Builtin("x", "Real", lambda x: float(math.floor(x)), has_events=True),
    "ceil": Builtin("x", "Real", lambda x: float(math.ceil(x)), has_events=True),
    "integer": Builtin("x", "Integer", math.floor, has_events=True),
    "div": Builtin("x y", "first", _truncated, has_events=True),
    "Integer": Builtin("e", "Integer", int),
    "noEvent": Builtin("expr", "first"),
    "pure": Builtin("expr", "first"),
    "smooth": Builtin("order expr", "last"),
    "homotopy": Builtin("actual simplified"),
    "der": Builtin("expr"),
    "delay": Builtin("expr delayTime delayMax?", "first"),
    "spatialDistribution": Builtin("in0 in1 x positiveVelocity initialPoints? initialValues?"),
    "pre": Builtin("y", "first"),
    "edge": Builtin("b", "Boolean"),
    "change": Builtin("v", "Boolean"),
    "initial": Builtin("", "Boolean"),
    "terminal": Builtin("", "Boolean"),
    "sample": Builtin("u c?", "Boolean"),
    "reinit": Builtin("x expr"),
    "assert": Builtin("condition message level?"),
    "terminate": Builtin("message"),
    "print": Builtin("message"),
    "String": Builtin("x a? b? c?", "String"),
    "getInstanceName": Builtin("", "String"),
    "Clock": Builtin("a? b?", "Clock"),
    "previous": Builtin("u", "first"),
    "hold": Builtin("u", "first"),
    "noClock": Builtin("u", "first"),
    "subSample": Builtin("u factor?", "first"),
    "superSample": Builtin("u factor?", "first"),
    "shiftSample": Builtin("u shiftCounter resolution?", "first"),
    "backSample": Builtin("u backCounter resolution?", "first"),
    "firstTick": Builtin("u?", "Boolean"),
    "interval": Builtin("u?"),
}

# Their value does not change between events, whatever their arguments do.
STEPWISE = frozenset(
    {"sign", "floor", "ceil", "integer", "div", "Integer", "pre", "edge", "change", "initial", "terminal", "sample"}
    | {"hold", "String", "getInstanceName", "size", "ndims"}
)
CLOCKED = frozenset(
    {"Clock", "previous", "noClock", "subSample", "superSample", "shiftSample", "backSample", "firstTick", "interval"}
)
# Their value is not a function of their arguments' present values.
TEMPORAL = CLOCKED | {
    "der",
    "delay",
    "spatialDistribution",
    "pre",
    "edge",
    "change",
    "initial",
    "terminal",
    "sample",
    "hold",
}
