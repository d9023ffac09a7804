"""The compiled model: its values at one instant, between events and through them."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from typing import Any, NamedTuple

from ...messages.errors import Diagnostic, SimulationError, warning
from ...model.expression import real
from ..compile.between_events import Steps, between_events
from ..compile.blocks import running_blocks
from ..compile.module import NO_VALUE
from ..compile.program import Programs
from ..compile.slot_code import Action
from ..runtime.operators import EvaluationError
from ..runtime.zero_crossings import CrossingMode
from ..system import TIME_SLOT, Transport
from .history import History
from .start import Initialization
from .transport import Profile

_EVENT_PASSES = 200
_SETTLED = 1e-14  # a discrete Real that changes by less than this has only been rounded otherwise
_RESOLUTION = 2e-13  # of the run: times that are closer count as one
_PASSES_THROUGH_NO_DELAY = 3000  # enough for a loop with a gain of 0.99


Saved = tuple[list[Any], list[float], list[Action]]  # the outcome of an evaluation


class Input(NamedTuple):
    """A top-level input. `value` is continuous from the right; `breaks` are the times where it jumps or has a kink."""

    value: Callable[[float], float]
    breaks: Sequence[float] = ()


class Machine:
    """Times closer together than `resolution` count as one."""

    def __init__(self, programs: Programs, inputs: Mapping[str, Input], start: float, end: float) -> None:
        self.system = system = programs.system
        self.resolution = max(_RESOLUTION * (end - start), 32 * math.ulp(max(abs(start), abs(end))))
        self.programs = programs
        self.values, self.crossings, self.actions = programs.values, programs.crossings, programs.actions
        self.diagnostics: dict[object, Diagnostic] = {}
        self.terminated = False
        self.next_event = self._next_break = start  # that a condition or a clock foretells, and of an input
        # The stretch between two stops, a little narrowed: what jumps at its ends is read from within.
        self.earliest = self.latest = start
        for name in inputs.keys() - system.inputs.keys():
            known = ", ".join(system.inputs) or "none"
            raise SimulationError("input", f"The model has no input {name}.", remedy=f"Its inputs are: {known}.")
        guarded = programs.module.guarded
        self._inputs = [(system.inputs[name], guarded(u.value, True), len(u.breaks) > 0) for name, u in inputs.items()]
        self.breaks = sorted({float(time) for each in inputs.values() for time in each.breaks})
        self._given = inputs
        blocks = running_blocks(system)
        with self.explained(start):
            self._initialize(start, end - start, [name for name in system.inputs if name not in inputs])
        programs.blocks.is_starting = False
        self._compute = programs.compile(blocks, system.effects)
        self.between = between_events(programs, blocks)
        self.iterated = self.between.iterated
        self._arguments: list[tuple[int, Callable[[], float]]] = []
        self._kept: list[tuple[int, Any]] = []  # the values that only an event may change, if something else has

    def _initialize(self, time: float, span: float, missing: list[str]) -> None:
        system, programs, values = self.system, self.programs, self.values
        start = Initialization(programs, span)
        values[TIME_SLOT], values[system.flags["initial"]] = time, True
        for name in missing:
            values[system.inputs[name]] = float(values[system.named[name]])
            self.diagnostics[name] = warning("input", f"The input {name} is not given, so it keeps its start value.")
        for slot, value, _ in self._inputs:
            values[slot] = float(value(time))
        start.solve()
        self._act(self.actions)
        values[system.flags["initial"]] = False
        lengths = programs.expressions([(delay.time, delay.position) for delay in system.delays])
        bounds = [(delay.longest if delay.varies else delay.time, delay.position) for delay in system.delays]
        reach = max(programs.expressions([(node or real(math.inf), at) for node, at in bounds]), default=0.0)
        profiles = list(map(self._profile, system.transports))
        self._new_history = partial(History, system, lengths, reach, profiles, values, self.resolution, self.breaks)
        self._begin_history()
        numbers = programs.expressions([(node, s.position) for s in system.samples for node in (s.start, s.interval)])
        self._clocks = list(zip(numbers[::2], numbers[1::2], strict=True))
        for sample, (_, interval) in zip(system.samples, self._clocks, strict=True):
            if not interval > 4 * self.resolution:
                message = f"The interval of {system.slots[sample.slot].name} is {interval:g}."
                remedy = "Make it positive, and not vanishingly short."
                raise SimulationError("sample", message, sample.position, remedy)
        self._ticks = [max(0, math.ceil((time - self.resolution - first) / step)) for first, step in self._clocks]

    def _begin_history(self) -> None:
        self.history = self._new_history()
        self.crossings.breakpoints = self.history.breakpoints
        self.programs.module.names |= {"recall": self.history.recall, "carried": self.history.carried}

    def settle(self) -> None:
        """The event iteration that follows initialization. No clock ticks in it, and time has not begun to pass.

        A delay still equals its argument, so the past of a signal is the value that it has after this.
        """
        system, values, time = self.system, self.values, self.values[TIME_SLOT]
        if system.pre:
            values[system.flags["event"]] = True
            with self.explained(time):
                self._iterate(partial(self._compute_without_past, time))
            self._begin_history()
        self.crossings.ahead = 1.5 * self.resolution

    def _compute_without_past(self, time: float) -> None:
        values = self.values
        if "_without_past" not in vars(self):  # most models do without it
            self._enter(time)
            self._compute()
            if all(_same(float(values[each.signal]), values[each.output]) for each in self.system.delays):
                return
        self.actions.clear()
        self._without_past()

    @cached_property
    def _without_past(self) -> Callable[[], None]:
        return self.programs.compile(running_blocks(self.system, with_past=False), self.system.effects)

    def _profile(self, transport: Transport) -> Profile:
        nodes = transport.points + transport.values
        numbers = self.programs.expressions([(node, transport.position) for node in nodes])
        points = numbers[: len(transport.points)]
        if points[0] != 0 or points[-1] != 1 or points != sorted(points):
            message = "The initial points of spatialDistribution() have to ascend from 0 to 1."
            raise SimulationError("arguments", message, transport.position)
        return points, numbers[len(points) :]

    @contextmanager
    def explained(self, time: float) -> Iterator[None]:
        """Turns a failed evaluation into an error for the user."""
        try:
            yield
        except EvaluationError as error:
            raise self.explain(error, time) from None

    def explain(self, error: EvaluationError, time: float) -> SimulationError:
        reason = f"an assertion fails: {error}" if error.code == "assertion" else f"{error}."
        return SimulationError(error.code, f"At time {time:.9g}, {reason}", error.position, error.remedy)

    def states(self) -> list[float]:
        return self.values[1 : self.system.states + 1]

    def saved(self) -> Saved:
        return self.values.copy(), self.crossings.arguments.copy(), self.actions.copy()

    def go_back(self, saved: Saved) -> None:
        self.values[:], self.crossings.arguments[:], self.actions[:] = saved

    def guesses(self) -> list[float]:
        values = self.values
        return [values[slot] for slot in self.iterated]

    def restore(self, guesses: Sequence[float]) -> None:
        """Newton's method starts from these next, so that a failed trial cannot lead it to another branch."""
        values = self.values
        for slot, value in zip(self.iterated, guesses, strict=True):
            values[slot] = value

    def _enter(self, time: float) -> None:
        values = self.values
        values[TIME_SLOT] = time
        inside = self.earliest if time < self.earliest else self.latest if time > self.latest else time
        if self.history.signals:
            self.history.read(time, inside)
        for slot, value, breaks in self._inputs:
            values[slot] = float(value(inside if breaks else time))
        self.actions.clear()

    def evaluate(self, time: float, states: list[float], steps: Steps, watching: bool = False) -> None:
        """Between events, as much as the `steps` of `between` compute. With `watching`, also the watched arguments."""
        self._enter(time)
        self.evaluate_again(states, steps, watching)

    def evaluate_again(self, states: list[float], steps: Steps, watching: bool = False) -> None:
        """At the same time as before."""
        values = self.values
        values[1 : len(states) + 1] = states
        for slot, value in self._kept:
            values[slot] = value
        try:
            for step in steps:
                step()
            if watching:
                arguments = self.crossings.arguments
                for number, argument in self._arguments:
                    arguments[number] = argument()
            return
        except NO_VALUE as error:
            failure = error if isinstance(error, EvaluationError) else None
        self._evaluate_with_care(values[TIME_SLOT], failure)

    def _evaluate_with_care(self, time: float, failure: EvaluationError | None) -> None:
        """With the equations of the events, which explain a failure, and in which a branch can be let go."""
        try:
            if failure and failure.position:
                raise failure
            self._enter(time)
            self._compute()
        except EvaluationError:
            if not self.crossings.held:
                raise
            self._kept = self._kept or [(slot, self.values[slot]) for slot in self.between.kept]
            # A held branch may have no value at the very end of its stretch, or beyond a crossing yet to be located.
            with suppress(EvaluationError):
                if not self.earliest <= time <= self.latest:
                    self._enter(min(max(time, self.earliest), self.latest))
                    self._compute()
                    return
            self._enter(time)
            self.crossings.mode = CrossingMode.LITERAL
            try:
                self._compute()
            finally:
                self.crossings.mode = CrossingMode.HELD

    def confirm(self) -> None:
        """The last evaluation was on the solution, so its assertions count."""
        if self.actions:
            self._act([action for action in self.actions if action.name != "print"])

    def densest_input(self, span: float, count: int) -> str | None:
        """An input that has more than `count` breaks within `span`, if there is one."""
        for name, (_, breaks) in self._given.items():
            if any(later - first <= span for first, later in zip(breaks, breaks[count:], strict=False)):
                return name
        return None

    def next_stop(self) -> float:
        """The next time at which something is known to happen."""
        return min(self.next_event, self._next_break, self.history.next_breakpoint())

    def look_past(self, time: float) -> None:
        """From now on, inputs and delays are read after the stop at this time."""
        self.earliest = self.latest = time + 1.5 * self.resolution

    def pass_stop(self, time: float) -> None:
        self.history.stop(time)
        place = bisect_right(self.breaks, time + self.resolution)
        self._next_break = self.breaks[place] if place < len(self.breaks) else math.inf

    def event(self, time: float, terminal: bool = False) -> None:
        """From the values just before `time` to those just after (Modelica specification 3.6, appendix B)."""
        system, values, crossings = self.system, self.values, self.crossings
        self.look_past(time)
        self.pass_stop(time)
        for slot, value in self._kept:
            values[slot] = value
        self._kept = []
        if "terminal" in system.flags:
            values[system.flags["terminal"]] = terminal
        for k, (first, step) in enumerate(self._clocks):
            if first + self._ticks[k] * step <= time + self.resolution:
                values[system.samples[k].slot] = True
                self._ticks[k] += 1
        values[system.flags["event"]], crossings.mode = True, CrossingMode.LIVE
        with self.explained(time):
            self._iterate(partial(self._compute_at_event, time))
        values[system.flags["event"]] = False
        self.history.end_event()
        crossings.arm(values[TIME_SLOT], self.resolution)
        arguments = self.between.arguments
        self._arguments = [(number, arguments[number]) for number in crossings.watched if number in arguments]
        ticks = [first + count * step for (first, step), count in zip(self._clocks, self._ticks, strict=True)]
        self.next_event = min([crossings.next_time, *ticks])

    def _iterate(self, compute: Callable[[], None]) -> None:
        system, values = self.system, self.values
        discrete = [(now, before) for now, before in system.pre.items() if system.slots[now].kind == "discrete"]
        guarded = system.guarded
        changed: list[int] = []
        deferred = self.crossings.deferred = []
        for _ in range(_EVENT_PASSES + 2 * len(discrete)):
            for now, before in system.pre.items():
                values[before] = values[now]
            self._reinitialize()
            self.crossings.forget_arguments()
            count = len(deferred)
            compute()
            changed = [now for now, before in discrete if not _same(values[now], values[before])]
            changed += [action.arguments[0] for action in self.actions if action.name == "reinit"]
            for sample in system.samples:
                changed += [sample.slot] if values[sample.slot] else []
                values[sample.slot] = False
            # An assertion outside a when-clause has to hold only once the event is over.
            is_over = not changed and len(deferred) == count
            self._act([a for a in self.actions if is_over or a.position in guarded])
            if is_over:
                self.crossings.deferred = None
                return
        raise EvaluationError(
            f"the event does not settle: each round changes {system.listed(changed)}",
            "event_iteration",
            "A variable that follows from its own pre() changes in every round. Set it in a when-equation, which\n"
            "acts once.",
        )

    def _compute_at_event(self, time: float) -> None:
        for _ in range(_PASSES_THROUGH_NO_DELAY):
            self._enter(time)
            try:
                self._compute()
            except EvaluationError:  # as in `if time > 0 then sin(time)/time else 1`
                self._enter(self.earliest)
                self._compute()
            if not self.history.follow_present():
                return

    def _reinitialize(self) -> None:
        for action in self.actions:
            if action.name == "reinit":
                self.values[action.arguments[0]] = float(action.arguments[1])

    def _act(self, actions: Sequence[Action]) -> None:
        time = self.values[TIME_SLOT]
        for name, position, arguments in actions:
            if name == "assert" and arguments[1:] == (1,) and position in self.diagnostics:
                continue
            place = str(position) if position else None
            if name == "assert":
                message = f"At time {time:.9g}, an assertion fails: {arguments[0]}"
                if arguments[1:] != (1,):
                    remedy = "Change the model, its parameters or the experiment so that the assertion holds."
                    raise SimulationError("assertion", message, position, remedy)
                self.diagnostics[position] = warning("assertion", message, position)
            elif name == "terminate":
                self.terminated = True
                message = f"The model ended the run at time {time:.9g}: {arguments[0]}"
                self.diagnostics.setdefault(name, Diagnostic("terminated", "note", message, place))
            elif name == "print":
                message = f"At time {time:.9g}: {arguments[0]}"
                self.diagnostics[place, time] = Diagnostic("printed", "note", message, place)


def _same(now: Any, before: Any) -> bool:
    return bool(now == before or (isinstance(now, float) and math.isclose(now, before, rel_tol=_SETTLED)))
