"""The user's expressions on a recording, with `delay` and `der` taken from the samples.

There is no symbolic derivative here. `der` of a variable is the slope of its samples, and `der` of anything else is a
central difference in which every switch and every choice of a piece stays as it is at the time itself.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...model.builtins import BUILTINS, CLOCKED, TRANSPARENT
from ...model.expression import LITERALS, RELATIONS, SELECTIONS, Expr, builtin, is_builtin, make
from ...model.flat import VENDOR, find
from . import estimates as est
from .estimates import NONE, Estimate
from .functions import Functions, UncheckableError
from .moment import EvaluationTime, start_moment
from .recording import Recording
from .signals import Floats, Indices, Mask, Signal
from .transport import transported

PULSES = frozenset({"sample", "edge", "change", "initial", "terminal"})
_ROUNDINGS: dict[str, Callable[[Floats], Floats]] = {
    "floor": np.floor,
    "ceil": np.ceil,
    "sign": np.sign,
}
_TRANSPARENT = TRANSPARENT | {"Integer": 0, "hold": 0}
_DIFFERENCE = 0.02  # of the usual distance between samples


class Evaluator:
    """`given` are the inputs that are tables or Python functions.

    `lacking` collects, since the last `moment`, the places that read a past which the result does not hold.
    """

    def __init__(self, recording: Recording, threshold: float, given: Mapping[str, Callable[[float], float]]) -> None:
        self.recording = recording
        self.threshold = threshold
        self.given = given
        self.line = recording.line
        self.t0 = recording.start.time
        self.parameters: dict[str, float] = {}
        self.lacking: Mask = np.zeros(1, dtype=bool)
        self.start_row = recording.origin - recording.has_start_row  # whose values are the past
        self.knows_first_slopes = True  # that no event at the start has changed them
        self.functions = Functions(recording.scope)

    def moment(self, rows: Indices) -> EvaluationTime:
        self.lacking = np.zeros(1, dtype=bool)
        return EvaluationTime(self.line.time[rows], rows)

    def __call__(self, node: Expr, at: EvaluationTime) -> Estimate:
        estimate = at.done.get(node)
        if estimate is None:
            estimate = at.done[node] = at.values.get(node) or self._evaluate(node, at)
        return estimate

    def _evaluate(self, node: Expr, at: EvaluationTime) -> Estimate:
        op = node.op
        if op in LITERALS and op != "string":
            return est.exact(node.value)
        if op == "ref":
            return self._variable(node, 0, at)
        if op == "time":
            return self._time(at)
        if op == "given":
            sides = [at.anchor + step for step in (0, -self.recording.instant, self.recording.instant)]
            now, early, late = (Estimate(est.pointwise(self.given[node.name])(side)) for side in sides)
            return est.either(est.either(now, early), late)
        if op == "builtin":
            return self._builtin(node, at)
        if op in RELATIONS:
            return self._relation(node, at.base or at)
        if op == "if":
            return self._choice(node, at)
        if op == "index" and node.args[0].op == "array":
            return self(_by_cases(node), at)
        if op == "output" and is_builtin(node.args[0], "spatialDistribution"):
            return transported(self, self.recording, self.threshold, node, at)
        if op == "call" or op in SELECTIONS:
            function, arguments = self.functions.of(node)
            return est.applied(function, [self._allowing(self(arg, at), at) for arg in arguments])
        if op in ("*", "/", "^", "sum", "neg", "not", "and", "or"):
            return _arithmetic(op, [self(arg, at) for arg in node.args])
        raise UncheckableError("it holds text or an array whose size varies")

    def _allowing(self, argument: Estimate, at: EvaluationTime) -> Estimate:
        """A function may switch inside. Its argument can be a rounding error from that, and at an event a solver's."""
        if at.rows is None or at.order:
            return argument
        return argument.widened(np.where(self.line.at_event[at.rows], 1e-3, 1e-6) * self.threshold * argument.size)

    def _relation(self, node: Expr, at: EvaluationTime) -> Estimate:
        known = self.recording.scope.known(node)
        if known is not None:
            return est.exact(known.value)
        return est.compared(node.op, self(node.args[0], at), self(node.args[1], at), self.threshold)

    def _choice(self, node: Expr, at: EvaluationTime) -> Estimate:
        condition = self(node.args[0], at.base or at)
        if not condition.may_fail.any() or not condition.may_hold.any():
            return self(node.args[1 if condition.may_hold.any() else 2], at)
        result = est.chosen(condition, self(node.args[1], at), self(node.args[2], at))
        return result.widened(np.where(condition.may_hold & condition.may_fail, np.inf, 0)) if at.order else result

    def _time(self, at: EvaluationTime) -> Estimate:
        running = (at.anchor >= self.t0) | at.in_history
        value = np.where(running, at.anchor + at.offset, self.t0) + at.held
        return Estimate(value, NONE, NONE if at.order else self.recording.instant + at.blur)

    def _builtin(self, node: Expr, at: EvaluationTime) -> Estimate:
        name, args = node.name, node.args
        if name in _TRANSPARENT:
            return self(args[_TRANSPARENT[name]], at)
        if name in CLOCKED:
            raise UncheckableError(f"it uses {name}")
        if name in ("der", "delay"):
            return self._temporal(node, at)
        if name == "pre":
            return self._previous(args[0], at.base or at)
        if name in PULSES:
            return self._pulse(node, at.base or at)
        if name in _ROUNDINGS or name == "div":
            inner = self(make("/", args) if name == "div" else args[0], at.base or at)
            steps = est.rounded(_ROUNDINGS.get(name, np.trunc), inner, self.threshold)
            return steps._replace(doubt=np.where(steps.doubt > 0, np.inf, 0)) if at.order else steps
        entry = BUILTINS.get(name)
        if entry and entry.pieces and len(args) == len(entry.arguments.split()):
            return self(entry.pieces(*args), at)
        function = est.elementary(name)
        if function is None:
            raise UncheckableError(f"it uses {name}")
        return est.applied(function, [self(arg, at) for arg in args])

    def _previous(self, node: Expr, at: EvaluationTime) -> Estimate:
        if at.before is not None:
            return self(node, EvaluationTime(self.line.time[at.before], at.before, blur=at.blur))
        now = self(node, at)
        if at.rows is None:
            return now
        earlier = at.rows - self.line.before_event[at.rows - 1]
        return est.either(now, self(node, EvaluationTime(at.anchor, earlier)))

    def _pulse(self, node: Expr, at: EvaluationTime) -> Estimate:
        """True for an instant, which a file may or may not show on the rows of that instant."""
        never = np.zeros(len(at.anchor), dtype=bool)
        near = self.recording.instant
        if node.name == "initial":
            return est.truth(never | at.initial, (at.anchor <= self.t0 + near) & (not at.initial))
        if node.name == "terminal":
            return est.truth(never, at.anchor >= self.line.time[-1] - near)
        if node.name == "sample":
            return est.truth(never, self.ticks(node, at.anchor + near) > self.ticks(node, at.anchor - near))
        if at.before is not None:
            changed = make("<>", (node.args[0], builtin("pre", node.args[0])))
            return self(changed if node.name == "change" else make("and", (node.args[0], changed)), at)
        return est.truth(never, never if at.rows is None else self.line.at_event[at.rows])

    def ticks(self, sample: Expr, time: Floats) -> Floats:
        """How often `sample(start, interval)` has been true up to each time."""
        if len(sample.args) < 2 or self.recording.scope.type_of(sample.args[1]) == "Clock":
            raise UncheckableError("it uses a clock")
        first, interval = (self(arg, start_moment(self.recording, self.start_row)).value for arg in sample.args)
        return np.asarray(np.maximum(np.floor((time - first) / interval) + 1, 0))

    def _temporal(self, node: Expr, at: EvaluationTime) -> Estimate:
        inner, order = node, 0
        while is_builtin(inner, "der"):
            inner, order = inner.args[0], order + 1
        if inner.op == "ref":
            return self._variable(inner, order, at)
        if node.name == "delay" and self.recording.scope.number(node.args[1]) == 0:
            return self(node.args[0], at)
        if at.nudge is None:
            late, early = (self(node, replace(at, nudge=side * self.recording.instant)) for side in (1, -1))
            if at.rows is None:
                return est.either(late, early)
            return est.where(self.line.before_event[at.rows], est.either(early, late), est.either(late, early))
        if node.name == "der":
            return self._difference(node.args[0], at)
        return self(node.args[0], self._delayed(node.args[1], at))

    def _delayed(self, delay: Expr, at: EvaluationTime) -> EvaluationTime:
        lag = self(delay, at.base or at)
        nudge = at.nudge or 0.0
        offset = at.offset + at.held - nudge - (self(delay, at).value - lag.value)
        base = at.base and self._delayed(delay, at.base)
        blur = at.blur + (0 if self.recording.scope.number(delay) is not None else lag.doubt)
        return EvaluationTime(at.anchor - lag.value + nudge, None, offset, NONE, at.order, base, 0.0, blur=blur)

    @cached_property
    def _step(self) -> float:
        return _DIFFERENCE * float(np.median(self.line.gaps[self.line.gaps > 0]))

    def _difference(self, node: Expr, at: EvaluationTime) -> Estimate:
        running = (at.anchor >= self.t0) | at.in_history

        def displaced(step: float) -> Estimate:
            offset, held = at.offset + step * running, at.held + step * ~running
            return self(node, replace(at, offset=offset, held=held, order=at.order + 1, base=at.base or at))

        ahead, behind, far_ahead, far_behind = (displaced(k * self._step) for k in (1, -1, 2, -2))
        near = (ahead.value - behind.value) / (2 * self._step)
        far = (far_ahead.value - far_behind.value) / (4 * self._step)
        rounding = 1e-15 * (np.abs(ahead.value) + np.abs(near * at.anchor)) / self._step ** (at.order + 1)
        return Estimate(near + (near - far) / 3, ahead.size, ahead.doubt + np.abs(near - far) + rounding)

    def _variable(self, node: Expr, order: int, at: EvaluationTime) -> Estimate:
        """A variable's derivative of that order, now or in the past."""
        recording, name = self.recording, node.name
        declared = recording.variables.get(name)
        if declared is not None and declared.is_parameter:
            return est.exact(0 if order else self._parameter(node))
        if not recording.has(name):
            raise UncheckableError(f"the result has no variable {name}")
        signal = recording.signal(name)
        if at.rows is not None:
            return self._on_rows(signal, order, at, at.rows)
        present = self._between(signal, order, at, at.anchor)
        past = at.anchor < self.t0
        self.lacking = self.lacking | (~past & (at.anchor < self.line.time[0]))
        return est.where(past, self._past(node, order, at), present) if past.any() else present

    def _parameter(self, node: Expr) -> float:
        """One that initialization finds is read from the result, so that the initial equations check it."""
        recording, name = self.recording, node.name
        if name not in self.parameters:
            value = recording.scope.number(node)
            if value is None and recording.has(name):
                value = float(recording.column(name)[recording.origin])
            if value is None:
                definition = recording.scope.definition(name)
                if definition is None:
                    raise UncheckableError(f"the result has no value of the parameter {name}")
                value = float(
                    self(definition, replace(start_moment(self.recording, self.start_row), initial=True)).value[0]
                )
            self.parameters[name] = value
        return self.parameters[name]

    def _on_rows(self, signal: Signal, order: int, at: EvaluationTime, rows: Indices) -> Estimate:
        if at.continuous is not None and not signal.stepwise:
            rows = at.continuous
        nodes = self.line.node_of[rows]
        if order or at.order:
            return self._near(signal, order, at, nodes, self.line.time[rows])
        value = signal.samples[rows]
        doubt = signal.rounding * np.abs(value) * (value != np.round(value)) if signal.rounding > 1e-15 else NONE
        return self._blurred(Estimate(value, signal.size(nodes), doubt), signal, 0, at, nodes, self.line.time[rows])

    def _between(self, signal: Signal, order: int, at: EvaluationTime, time: Floats) -> Estimate:
        time = np.clip(time, self.line.time[0], self.line.time[-1] + self.recording.instant)
        return self._near(signal, order, at, self.line.nearest(time), time)

    def _near(self, signal: Signal, order: int, at: EvaluationTime, nodes: Indices, time: Floats) -> Estimate:
        value = signal.at(nodes, time + at.offset, order)
        highest = order + at.order
        estimate = Estimate(value, signal.size(nodes, highest), signal.doubt(nodes, time, highest))
        return self._blurred(estimate, signal, highest, at, nodes, time)

    def _blurred(
        self, estimate: Estimate, signal: Signal, order: int, at: EvaluationTime, nodes: Indices, time: Floats
    ) -> Estimate:
        if not at.blur.any() or signal.stepwise:
            return estimate
        slope = 2 * np.abs(signal.at(nodes, time, order + 1)) + signal.doubt(nodes, time, order + 1)
        return estimate.widened(np.where(at.blur > 0, at.blur * slope, 0))

    def _past(self, node: Expr, order: int, at: EvaluationTime) -> Estimate:
        recording = self.recording
        history = find(recording.variables[node.name].annotation, VENDOR, "history")
        end = np.inf if history is None else recording.start.history_ends.get(node.name, self.t0)
        undeclared = (at.anchor < self.t0) & ((at.anchor >= end) | (history is None))
        estimate = est.exact(0)
        if undeclared.any():
            estimate = self._undeclared(node, order, at, undeclared)
            if at.held.any():
                rate = self._undeclared(node, order + 1, replace(at, order=at.order - 1), undeclared & (at.held != 0))
                estimate = est.where(at.held != 0, rate._replace(value=estimate.value + at.held * rate.value), estimate)
        if history is None:
            return estimate
        for _ in range(order):
            history = builtin("der", history)
        base = at.base and replace(at.base, in_history=True)
        declared = self(history, replace(at, offset=at.offset + at.held, held=NONE, in_history=True, base=base))
        return est.where(undeclared, estimate, declared)

    def _undeclared(self, node: Expr, order: int, at: EvaluationTime, needed: Mask) -> Estimate:
        """What the lead-in computed, or else the start value."""
        recording, first = self.recording, float(self.line.time[0])
        carriers = recording.carriers.get(node.name, {})
        carrier = next((carriers[k] for k in range(order, -1, -1) if k in carriers), None)
        if carrier is None:
            is_hidden = not self.knows_first_slopes and recording.lacks_first_value(node.name)
            lacking = self.lacking | (needed & (is_hidden or not recording.covers_start))
            value = self._variable(node, order, start_moment(recording, recording.origin if order else self.start_row))
            if order and not self.knows_first_slopes:  # the samples show no slope before an event at the start
                value = value.widened(np.array([np.inf]))
            elif not order and node.name in recording.past:
                value = value._replace(value=np.array([recording.past[node.name]]))
            self.lacking = lacking
            return Estimate(value.value) if at.order else value
        if not (recording.covers_lead_in and recording.has(carrier.name)):
            self.lacking = self.lacking | (
                needed & (at.anchor < max(first, self.t0 - recording.start.lead_in + carrier.lead))
            )
            return self._between(recording.signal(node.name), order, at, at.anchor)
        signal, time = recording.signal(carrier.name, node.name), at.anchor - carrier.lead
        resting = self._on_rows(signal, order - carrier.order, EvaluationTime(NONE), np.zeros(1, dtype=np.intp))
        moving = self._between(signal, order - carrier.order, at, time)
        return est.where(time < first, Estimate(resting.value) if at.order else resting, moving)


def _arithmetic(op: str, args: list[Estimate]) -> Estimate:
    if op == "sum":
        return est.total(args)
    if op == "*":
        return est.product(*args)
    if op == "/":
        return est.quotient(*args)
    if op == "^":
        return est.applied(np.power, args)
    if op == "neg":
        return est.negated(args[0])
    if op == "not":
        return est.inverted(args[0])
    return est.conjunction(args) if op == "and" else est.disjunction(args)


def _by_cases(node: Expr) -> Expr:
    """An element of a literal array, at a subscript that varies."""
    array, place, *rest = node.args
    *others, result = [make("index", (item, *rest)) if rest else item for item in array.args]
    for number, item in reversed(list(enumerate(others, 1))):
        result = make("if", (make("==", (place, make("int", value=number))), item, result))
    return result
