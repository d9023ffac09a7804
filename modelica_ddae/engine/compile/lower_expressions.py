"""Expressions of a scalar model, rewritten over slots and zero crossings."""

from __future__ import annotations

from collections.abc import Callable

from ...messages.errors import Position, SimulationError
from ...model import algebra
from ...model.builtins import BUILTINS, CLOCKED, TRANSPARENT
from ...model.expression import ONE, SELECTIONS, ZERO, Expr, builtin, integer, is_builtin, make, real, rewriter, string
from ...model.flat import Effect
from ...model.printing import show
from ..system import TIME_SLOT, Delay, Row, Sample, Slot, SlotSystem, Transport, ZeroCrossing, slots_in
from .source import unsupported

# How relations and step functions are treated: with events, under noEvent, or where they are only evaluated at events.
ACTIVE, PASSIVE, QUIET = "active", "passive", "quiet"
_ORDERINGS = frozenset({"<", "<=", ">", ">="})
_PRIMITIVES = frozenset({"floor", "ceil", "div", "sign", "abs", "min", "max"})  # other functions are spelled in these
_FLAT_PROFILE = (make("array", (ZERO, ONE)), make("array", (ZERO, ZERO)))
_LONG_SUM = 50  # terms
_OVERLONG = 1e-4  # of its maximum: a delay time that touches this may exceed it by the error of the run


class SlotLowering:
    """Adds the slots, zero crossings, delays and auxiliary equations that expressions need to `system`."""

    def __init__(self, system: SlotSystem) -> None:
        self.system = system
        self.types = system.types
        self.position: Position | None = None
        self._scope = system.scope
        self._rewriters: dict[str, Callable[[Expr], Expr]] = {}
        self._shared: dict[tuple[Expr, ...], Expr] = {}
        self._varies: dict[Expr, bool] = {}
        self._slopes: dict[Expr, Expr | None] = {}
        self.with_sums_named = rewriter(self._long_sum)

    def lower(self, node: Expr, mode: str = ACTIVE) -> Expr:
        if mode not in self._rewriters:
            self._rewriters[mode] = rewriter(lambda part: self._rule(part, mode))
        return self._rewriters[mode](node)

    def lower_apart(self, node: Expr, mode: str) -> Expr:
        """With zero crossings of its own: in an algorithm, the same text has other values in another statement."""
        shared, self._rewriters = self._rewriters, {}
        try:
            return self.lower(node, mode)
        finally:
            self._rewriters = shared

    def _long_sum(self, node: Expr) -> Expr | None:
        """A sum of many states becomes a slot, unless it is in a branch, which may never be taken."""
        if node.op in ("if", "and", "or", "crossing"):
            return node
        if node.op != "sum" or len(node.args) < _LONG_SUM:
            return None
        reads = [slot for slot in slots_in(node) if self.system.slots[slot].kind != "parameter"]
        if len(reads) < _LONG_SUM or any(self.system.states < slot <= 2 * self.system.states for slot in reads):
            return None
        target = self.add_slot(f"a sum of {len(node.args)} terms")
        self.system.long_sums.add(int(target.value))
        for rows in (self.system.rows, self.system.start_rows):
            rows.append(Row(target, node, self.position))
        return target

    def add_slot(self, name: str, type_name: str = "Real", kind: str = "continuous") -> Expr:
        self.system.slots.append(Slot(name, type_name, kind))
        return self.system.node(len(self.system.slots) - 1)

    def add_row(self, target: Expr, value: Expr) -> None:
        row = Row(target, value, self.position, explicit=True)
        self.system.rows.append(row)
        self.system.start_rows.append(row)

    def flag(self, name: str, type_name: str = "Boolean") -> Expr:
        if name not in self.system.flags:
            self.system.flags[name] = int(self.add_slot(f"{name}()", type_name, "discrete").value)
        return self.system.node(self.system.flags[name])

    def pre(self, node: Expr) -> Expr:
        slot = self.system.slots[int(node.value)]
        if slot.kind == "parameter":
            return node
        if node.value not in self.system.pre:
            self.system.pre[int(node.value)] = int(self.add_slot(f"pre({slot.name})", slot.type, "discrete").value)
        return self.system.node(self.system.pre[int(node.value)])

    def _rule(self, node: Expr, mode: str) -> Expr | None:
        op = node.op
        if op == "ref":
            slot = self.system.named.get(node.name)
            return node if slot is None else self.system.node(slot)
        if op == "time":
            return self.system.node(TIME_SLOT)
        if op == "lowered":  # an argument of a built-in function, in its `pieces`
            return node.args[0]
        if op == "builtin":
            return self._builtin(node, mode)
        if op == "output" and is_builtin(node.args[0], "spatialDistribution"):
            if (node,) not in self._shared:
                self._transport(node.args[0])
            return self._shared[node,]
        if mode == QUIET:
            return None
        if op in _ORDERINGS:
            left, right = self.lower(node.args[0], mode), self.lower(node.args[1], mode)
            if self.types.of(left).name != "String" and (self.varies(left) or self.varies(right)):
                return self.crossing(op, _difference(left, right), mode == PASSIVE)
        elif op == "call" or op in SELECTIONS:
            operands = tuple([self._operand(node, k, mode) for k in range(len(node.args))])
            value = make(op, operands, node.name, node.value)
            kind = self.types.of(value)
            counts = kind.name in ("Boolean", "Integer") or kind.name in self.system.model.enumerations
            return self.crossing("value", value, True) if counts and not kind.rank and self.varies(value) else value
        return None

    def _operand(self, node: Expr, place: int, mode: str) -> Expr:
        """An argument. The base of a selection is not a value by itself, so it gets no zero crossing."""
        arg = node.args[place]
        if place or node.op not in SELECTIONS or not (arg.op == "call" or arg.op in SELECTIONS):
            return self.lower(arg, mode)
        return make(arg.op, tuple([self._operand(arg, k, mode) for k in range(len(arg.args))]), arg.name, arg.value)

    def _builtin(self, node: Expr, mode: str) -> Expr | None:
        name, args = node.name, node.args
        if name in CLOCKED or name == "hold" or (name == "sample" and self._scope.type_of(args[-1]) == "Clock"):
            raise unsupported(f"clocked models, and this one uses {name}()")
        if name == "noEvent":
            return self.lower(args[0], QUIET if mode == QUIET else PASSIVE)
        if name == "homotopy":
            return self._homotopy(self.lower(args[0], mode), self.lower(args[1], QUIET))
        if name in TRANSPARENT:
            return self.lower(args[TRANSPARENT[name]], mode)
        if name in ("initial", "terminal"):
            return self.flag(name)
        if name == "der":
            return self._derivative(args[0])
        if name in ("pre", "edge", "change"):
            now = self._named(args[0])
            if name == "pre":
                return self.pre(now)
            return (
                make("<>", (now, self.pre(now)))
                if name == "change"
                else algebra.all_of(now, algebra.invert(self.pre(now)))
            )
        if name in ("delay", "sample"):
            key = (builtin(name), *args)
            if key not in self._shared:
                self._shared[key] = self._delay(node) if name == "delay" else self._sample(node)
            return self._shared[key]
        entry = BUILTINS.get(name)
        if mode == QUIET or entry is None or not (entry.pieces or name in _PRIMITIVES):
            return None
        values = [self.lower(arg, mode) for arg in args]
        if not any(map(self.varies, values)):
            return None
        mode = mode if entry.has_events else PASSIVE
        if entry.pieces and name not in _PRIMITIVES:
            return self.lower(entry.pieces(*[make("lowered", (value,)) for value in values]), mode)
        return self._primitive(name, values, mode == PASSIVE)

    def _homotopy(self, actual: Expr, simplified: Expr) -> Expr:
        """The flag is the weight of the simplified expression, which is 0 once the start has been found."""
        if not self.varies(actual) or self.types.of(actual).rank:
            return actual
        weight = self.flag("homotopy", "Real")
        blend = algebra.plus(algebra.times(algebra.minus(ONE, weight), actual), algebra.times(weight, simplified))
        return make(
            "if", (make(">", (weight, ZERO)), make("if", (make("<", (weight, ONE)), blend, simplified)), actual)
        )

    def _primitive(self, name: str, values: list[Expr], passive: bool) -> Expr:
        first, last = values[0], values[-1]
        if name not in ("abs", "min", "max"):
            return self.crossing(name, make("/", (first, last)) if name == "div" else first, passive)
        held = self.crossing("<" if name == "min" else ">=", first if name == "abs" else _difference(first, last), True)
        return make("magnitude" if name == "abs" else "pick", (*values, *held.args[1:]), "", held.value)

    def crossing(self, kind: str, argument: Expr, passive: bool, delay: int = -1) -> Expr:
        slope = None if kind in ("value", "breakpoints") else self._slope(argument)
        self.system.crossings.append(ZeroCrossing(kind, passive, slope is not None, self.position, delay))
        args = (argument,) if slope is None else (argument, slope)
        return make("crossing", args, kind, len(self.system.crossings) - 1)

    def _derivative(self, argument: Expr) -> Expr:
        value = self.lower(argument)
        if value.op == "slot" and 0 < value.value <= self.system.states:
            return self.system.node(int(value.value) + self.system.states)
        slope = self._slope(value)
        if slope is None:
            raise SimulationError(
                "not_index_one",
                f"der({show(argument)}) is not the derivative of a state.",
                remedy="Reduce the model first, without --keep-index, or run it with `--engine omc`.",
            )
        return slope

    def _named(self, argument: Expr) -> Expr:
        """A slot that holds the value of an expression."""
        if (argument,) not in self._shared:
            value = self.lower(argument)
            if value.op != "slot":
                kind = self.types.of(value).name
                target = self.add_slot(show(argument)[:80], kind, "continuous" if kind == "Real" else "discrete")
                self.add_row(target, value)
                value = target
            self._shared[argument,] = value
        return self._shared[argument,]

    def _sample(self, node: Expr) -> Expr:
        if len(node.args) < 2:
            raise unsupported("clocked models, and this one uses sample() of a signal")
        start, interval = self.lower(node.args[0], QUIET), self.lower(node.args[1], QUIET)
        tick = self.add_slot(show(node), "Boolean", "discrete")
        self.system.samples.append(Sample(int(tick.value), start, interval, self.position))
        return tick

    def _delay(self, node: Expr) -> Expr:
        system = self.system
        if self._scope.number(node.args[1]) == 0:
            return self.lower(node.args[0])
        signal, length = self._named(node.args[0]), self.lower(node.args[1])
        varies = not self._is_fixed(length)
        longest = self.lower(node.args[2], QUIET) if node.args[2:] else None
        if longest is not None and not self._is_fixed(longest):
            longest = None
        if longest is not None and longest is not length:
            self._require_at_most(length, longest, node)
        output, which = self.add_slot(show(node)[:80]), len(system.delays)
        system.delays.append(Delay(int(output.value), int(signal.value), length, longest, varies, self.position))
        system.start_rows.append(Row(output, signal, self.position))
        if varies:
            between = self.crossing("breakpoints", _difference(system.node(TIME_SLOT), length), False, which)
            system.rows.append(Row(output, make("recall", (between, length), "", which), self.position, True))
        if signal.name == "Real":
            return output
        if signal.name == "Boolean":
            return self.crossing(">", _difference(output, algebra.number(0.5)), False)
        return self.crossing("floor", make("sum", (output, algebra.number(0.5))), False)

    def _transport(self, call: Expr) -> None:
        """At the end where the flow enters, the result is that inflow."""
        system, which = self.system, len(self.system.transports)
        signals, forward = [self._named(arg) for arg in call.args[:3]], self._named(call.args[3])
        profile = [*call.args[4:], *_FLAT_PROFILE[len(call.args) - 4 :]]
        if any(array.op != "array" or len(array.args) != len(profile[0].args) for array in profile):
            message = "spatialDistribution() needs as many initial values as initial points."
            raise SimulationError("arguments", message, self.position)
        points, values = (tuple([self.lower(item, QUIET) for item in array.args]) for array in profile)
        system.transports.append(Transport(tuple([int(s.value) for s in signals]), points, values, self.position))
        for end, label in enumerate((signals[2], _difference(signals[2], ONE))):
            output = self._shared[make("output", (call,), "", end),] = self.add_slot(f"{show(call)[:80]}[{end + 1}]")
            between = self.crossing("breakpoints", label, False, -1 - which)
            carried = make("carried", (integer(end), between, label), "", which)
            for rows, leaving in ((system.start_rows, values[-end]), (system.rows, carried)):
                sides = (leaving, signals[1]) if end else (signals[0], leaving)
                is_known = call.args[3].op == "bool"
                value = sides[not call.args[3].value] if is_known else make("if", (forward, *sides))
                rows.append(Row(output, value, self.position, True))

    def _is_fixed(self, node: Expr) -> bool:
        return all(self.system.slots[slot].kind == "parameter" for slot in slots_in(node))

    def _require_at_most(self, length: Expr, longest: Expr, delay: Expr) -> None:
        holds = make("<=", (length, make("*", (longest, real(1 + _OVERLONG)))))
        message = string(f"The delay time of {show(delay)[:80]} is longer than its third argument allows.")
        self.system.effects.append(Effect(builtin("assert", holds, message), self.position))

    def varies(self, node: Expr) -> bool:
        """Whether an expression can change between events."""
        varies = self._varies.get(node)
        if varies is None:
            if node.op == "slot":
                varies = self.system.slots[int(node.value)].kind == "continuous"
            else:
                varies = node.op != "crossing" and any([self.varies(arg) for arg in node.args])  # noqa: C419
            self._varies[node] = varies
        return varies

    def _slope(self, node: Expr) -> Expr | None:
        """The slope of an expression that is linear in time between events, so that its zeros are time events."""
        if not self.varies(node):
            return ZERO
        if node not in self._slopes:
            self._slopes[node] = self._new_slope(node)
        return self._slopes[node]

    def _new_slope(self, node: Expr) -> Expr | None:
        op, args = node.op, node.args
        if op == "slot":
            return ONE if node.value == TIME_SLOT else None
        parts = {"if": args[1:], "pick": args[:2], "magnitude": args[:1]}.get(op, args)
        slopes = [slope for slope in [self._slope(part) for part in parts] if slope is not None]
        if len(slopes) < len(parts):
            return None
        if op == "sum":
            return algebra.add(slopes)
        if op == "neg":
            return algebra.negate(slopes[0])
        if op in ("*", "/") and not self.varies(args[1]):
            return make(op, (slopes[0], args[1]))
        if op == "*" and not self.varies(args[0]):
            return make(op, (args[0], slopes[1]))
        if op == "if" and not self.varies(args[0]):
            return algebra.choose(args[0], *slopes)
        if op in ("pick", "magnitude"):
            other = slopes[1] if op == "pick" else algebra.negate(slopes[0])
            return algebra.choose(make("held", value=node.value), slopes[0], other)
        return None


def _difference(left: Expr, right: Expr) -> Expr:
    return left if algebra.is_zero(right) else make("sum", (left, make("neg", (right,))))
