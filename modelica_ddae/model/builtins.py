"""Modelica's built-in functions of scalars. One entry of `BUILTINS` adds one, as every list is derived from those."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

from .algebra import choose, minus, negate, over, plus, power, times
from .expression import ONE, TWO, ZERO, Expr, builtin, integer, make


class Builtin(NamedTuple):
    """One built-in function. `arguments` has their names, with `?` after an optional one.

    `result` is a type, or `first`, `last` or `joint` for that of an argument or of all. With no `partials`, a Real
    result is a `step` or has a rule of its own in `differentiate`. The `shape` says how the result varies:

    | shape | the result |
    |---|---|
    | `smooth` | has all derivatives |
    | `kink` | is continuous, but its derivative jumps |
    | `jump` | jumps, and is smooth in between |
    | `step` | is constant between its jumps |
    | `same` | is the `last` or else the first argument |

    `pieces` spells a kink, a jump or a step with `if`, `floor` or the like. That shows a simulator where it is.
    """

    arguments: str
    result: str = "Real"
    value: Callable[..., float] | None = None
    partials: Callable[..., tuple[Expr, ...]] | None = None
    shape: Literal["smooth", "kink", "jump", "step", "same", ""] = ""
    pieces: Callable[..., Expr] | None = None
    has_events: bool = False  # unless it stands under noEvent
    has_memory: bool = False  # so its value is no function of its arguments' present values
    is_clocked: bool = False
    has_domain: bool = False  # for some arguments it has no value, or one that overflows


def _square(x: Expr) -> Expr:
    return power(x, TWO)


def _without_event(op: str, left: Expr, right: Expr) -> Expr:
    return builtin("noEvent", make(op, (left, right)))


def _arc(x: Expr) -> Expr:
    return over(ONE, builtin("sqrt", minus(ONE, _square(x))))


def _atan2(y: Expr, x: Expr) -> tuple[Expr, ...]:
    radius = plus(_square(x), _square(y))
    return over(x, radius), negate(over(y, radius))


def _absolute(x: Expr) -> tuple[Expr, ...]:
    return (choose(_without_event(">=", x, ZERO), ONE, integer(-1)),)


def _extreme(op: str, x: Expr, y: Expr) -> tuple[Expr, ...]:
    condition = _without_event(op, x, y)
    return choose(condition, ONE, ZERO), choose(condition, ZERO, ONE)


def _semi_linear(x: Expr, positive: Expr, negative: Expr) -> tuple[Expr, ...]:
    forward = make(">=", (x, ZERO))
    return choose(forward, positive, negative), choose(forward, x, ZERO), choose(forward, ZERO, x)


def _truncated(x: float, y: float) -> float:
    return math.trunc(x / y) if isinstance(x + y, int) else float(math.trunc(x / y))


def _remainder(x: Expr, y: Expr, whole: Expr) -> Expr:
    return make("sum", (x, make("neg", (make("*", (whole, y)),))))


def _if(op: str, left: Expr, right: Expr, then: Expr, otherwise: Expr) -> Expr:
    return make("if", (make(op, (left, right)), then, otherwise))


def _smooth(value: Callable[[float], float], derivative: Callable[[Expr], Expr], has_domain: bool = False) -> Builtin:
    return Builtin("x", "Real", value, lambda x: (derivative(x),), "smooth", has_domain=has_domain)


_restricted = partial(_smooth, has_domain=True)
_kinked = partial(Builtin, shape="kink")
_rounding = partial(Builtin, shape="step", has_events=True)
_jumping = partial(Builtin, shape="jump", has_events=True)
_discrete = partial(Builtin, shape="step", has_memory=True)
_clocked = partial(Builtin, has_memory=True, is_clocked=True)

BUILTINS: dict[str, Builtin] = {
    "sin": _smooth(math.sin, lambda x: builtin("cos", x)),
    "cos": _smooth(math.cos, lambda x: negate(builtin("sin", x))),
    "tan": _restricted(math.tan, lambda x: over(ONE, _square(builtin("cos", x)))),
    "asin": _restricted(math.asin, _arc),
    "acos": _restricted(math.acos, lambda x: negate(_arc(x))),
    "atan": _smooth(math.atan, lambda x: over(ONE, plus(ONE, _square(x)))),
    "sinh": _restricted(math.sinh, lambda x: builtin("cosh", x)),
    "cosh": _restricted(math.cosh, lambda x: builtin("sinh", x)),
    "tanh": _smooth(math.tanh, lambda x: minus(ONE, _square(builtin("tanh", x)))),
    "exp": _restricted(math.exp, lambda x: builtin("exp", x)),
    "log": _restricted(math.log, lambda x: over(ONE, x)),
    "log10": _restricted(math.log10, lambda x: over(ONE, times(x, builtin("log", integer(10))))),
    "sqrt": _restricted(math.sqrt, lambda x: over(ONE, times(TWO, builtin("sqrt", x)))),
    "atan2": Builtin("y x", "Real", math.atan2, _atan2, "smooth"),
    "abs": _kinked("x", "first", abs, _absolute, pieces=lambda x: _if(">=", x, ZERO, x, make("neg", (x,)))),
    "max": _kinked("x y", "joint", max, partial(_extreme, ">"), pieces=lambda x, y: _if(">", x, y, x, y)),
    "min": _kinked("x y", "joint", min, partial(_extreme, "<"), pieces=lambda x, y: _if("<", x, y, x, y)),
    "semiLinear": _kinked(
        "x positiveSlope negativeSlope", "Real", lambda x, a, b: x * (a if x >= 0 else b), _semi_linear,
        pieces=lambda x, a, b: _if(">=", x, ZERO, make("*", (x, a)), make("*", (x, b))),
    ),
    "mod": _jumping(
        "x y", "joint", lambda x, y: x % y, lambda x, y: (ONE, negate(builtin("floor", over(x, y)))),
        pieces=lambda x, y: _remainder(x, y, builtin("floor", make("/", (x, y)))),
    ),
    "rem": _jumping(
        "x y", "joint", lambda x, y: x - _truncated(x, y) * y, lambda x, y: (ONE, negate(builtin("div", x, y))),
        pieces=lambda x, y: _remainder(x, y, builtin("div", x, y)),
    ),
    "sign": Builtin("x", "Integer", lambda x: (x > 0) - (x < 0), shape="step"),
    "floor": _rounding("x", "Real", lambda x: float(math.floor(x))),
    "ceil": _rounding("x", "Real", lambda x: float(math.ceil(x))),
    "div": _rounding("x y", "joint", _truncated),
    "integer": _rounding("x", "Integer", math.floor, pieces=lambda x: builtin("floor", x)),
    "Integer": Builtin("e", "Integer", int, shape="step"),
    "noEvent": Builtin("expr", "first", shape="same"),
    "pure": Builtin("expr", "first", shape="same"),
    "smooth": Builtin("order expr", "last", shape="same"),
    "homotopy": Builtin("actual simplified", shape="same"),
    "der": Builtin("expr", has_memory=True),
    "delay": Builtin("expr delayTime delayMax?", "first", has_memory=True),
    "spatialDistribution": Builtin("in0 in1 x positiveVelocity initialPoints? initialValues?", has_memory=True),
    "pre": _discrete("y", "first"),
    "edge": _discrete("b", "Boolean"),
    "change": _discrete("v", "Boolean"),
    "initial": _discrete("", "Boolean"),
    "terminal": _discrete("", "Boolean"),
    "sample": _discrete("u c?", "Boolean"),
    "hold": _discrete("u", "first"),
    "reinit": Builtin("x expr"),
    "assert": Builtin("condition message level?"),
    "terminate": Builtin("message"),
    "print": Builtin("message"),
    "String": Builtin("x a? b? c?", "String", shape="step"),
    "getInstanceName": Builtin("", "String", shape="step"),
    "Clock": _clocked("a? b?", "Clock"),
    "previous": _clocked("u", "first"),
    "noClock": _clocked("u", "first"),
    "subSample": _clocked("u factor?", "first"),
    "superSample": _clocked("u factor?", "first"),
    "shiftSample": _clocked("u shiftCounter resolution?", "first"),
    "backSample": _clocked("u backCounter resolution?", "first"),
    "firstTick": _clocked("u?", "Boolean"),
    "interval": _clocked("u?"),
}  # fmt: skip

SMOOTH = frozenset(name for name, entry in BUILTINS.items() if entry.shape == "smooth")
KINKED = frozenset(name for name, entry in BUILTINS.items() if entry.shape == "kink")
STEPWISE = frozenset(name for name, entry in BUILTINS.items() if entry.shape == "step") | {"size", "ndims"}
WITH_EVENTS = frozenset(name for name, entry in BUILTINS.items() if entry.has_events)
TEMPORAL = frozenset(name for name, entry in BUILTINS.items() if entry.has_memory)
CLOCKED = frozenset(name for name, entry in BUILTINS.items() if entry.is_clocked)
TRANSPARENT = {name: int(entry.result == "last") for name, entry in BUILTINS.items() if entry.shape == "same"}
"""For each function that only passes an argument on, the place of that argument."""
