"""The run: steps from stop to stop, where a stop is an event or a breakpoint that a delay carried forward."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from itertools import zip_longest

import numpy as np

from ...messages.errors import Diagnostic, SimulationError, warning
from ...model.trajectories import Trajectories
from ..runtime.matrices import Vector
from ..runtime.operators import EvaluationError
from .history import MOST_BREAKPOINTS
from .locate_events import Bracket, EventLocator, Stretch
from .pieces import Piece, series_of, values_at
from .recorder import Recorder
from .short_steps import ShortSteps
from .stepper import IntegratorStep, Stepper

_FEWEST_STEPS = 40  # in a run, so that a model at rest does not step over a pulse
_SHORT_DELAY = 1 / 1500  # of the run: steps longer than a shorter delay are tried
_WORTH_ITERATING = 8  # times the delay
_SHORT_STEP = 1 / 500  # of the run: stops that are closer together are tried with a short step
_ITERATIONS = 40
_INSTANT = 64  # resolutions: a stretch this short between two stops leaves no trace in the history
_RELEASE_AFTER = 6  # crossings of a passive zero crossing, each right after the last
_STALL_COUNT, _STALL_PROGRESS = 5000, 1e-4  # so many stretches must cover this part of the run so far
_CHATTER_COUNT, _CHATTER_PROGRESS = 300, 1e-7  # so many state events must cover this part of the run


class Integration:
    def __init__(
        self, recorder: Recorder, times: Vector, tolerance: float, progress: Callable[[float], None] | None
    ) -> None:
        self.machine = machine = recorder.machine
        self.history = machine.history
        self.time, self.end = float(times[0]), float(times[-1])
        self.start, self.span = self.time, self.end - self.time
        self.progress = progress
        self.stepper = Stepper(machine, tolerance, self.end)
        self.locator = EventLocator(machine, tolerance, self.span)
        self.recorder = recorder
        is_dense = len(machine.breaks) > 1 / _SHORT_STEP and not self.history.breakpoints
        self._short_steps = ShortSteps(machine, self.locator, self.stepper.relative, self.span) if is_dense else None
        self._stride = 0.0  # the length of the next step, if it is to be longer than the shortest delay
        self._wait, self._patience = 0, 2  # steps until such a stride is tried again
        self._last_stop = self.time
        self._hasty: Counter[int] = Counter()
        self._stretches, self._stretches_since = 0, self.time
        self._state_events, self._state_events_since = 0, self.time

    def run(self) -> Trajectories:
        machine = self.machine
        self._stop(self.time, even_if_same=False)
        while self.time < self.end and not machine.terminated:
            try:
                self._advance()
            except EvaluationError as error:
                raise machine.explain(error, machine.values[0]) from None
            if self.progress:
                self.progress(self.time)
        self.recorder.before_stop(self.time)
        if "terminal" in machine.system.flags:
            machine.event(self.time, terminal=True)
            self.recorder.after_stop(even_if_same=False)
        if self.history.coarsening > 1:
            machine.diagnostics["breakpoints"] = self._crowded_jumps()
        return self.recorder.result()

    def _crowded_jumps(self) -> Diagnostic:
        cause, remedy = "The delays carry", "Shorten the run, or give delays that have a common measure."
        if name := self.machine.densest_input(self.history.longest, MOST_BREAKPOINTS // 4):
            cause, remedy = f"The rows of the input {name} make", "Smooth its table and keep fewer rows."
        message = (
            f"{cause} too many jumps and kinks to follow them all, so delayed signals are resolved "
            f"{self.history.coarsening:g} times less finely than the tolerance asks."
        )
        return warning("crowded_jumps", message, remedy=remedy)

    def _stop(self, time: float, even_if_same: bool = True) -> None:
        self.recorder.before_stop(time)
        self.machine.event(time)
        self.recorder.after_stop(even_if_same)
        self.time = self._last_stop = time
        self.stepper.restart()
        self.locator.rewatch()
        if self._short_steps:
            self._short_steps.rewatch()

    def _next_stop(self) -> float:
        stop = self.machine.next_stop()
        return self.end if stop >= self.end - self.machine.resolution else stop

    def _advance(self) -> None:
        """One step of the integrator, or as much of it as comes before an event."""
        machine, resolution = self.machine, self.machine.resolution
        stop = max(self._next_stop(), self.time + resolution)
        machine.latest = max(machine.earliest, stop - resolution / 2)
        if self._short_steps and self._takes_short_step(self._short_steps, stop):
            return
        first = self.locator.present()
        step = self._step(stop, first)
        while self.time < step.end:
            stretch = self.locator.advance(step, self.time, first)
            self._accept(step, stretch)
            if stretch.bracket:
                self._cross(step, stretch.bracket)
                return
            self.time, first = stretch.end, self.locator.present()
            if machine.terminated:
                return
        if self.time >= self.end - resolution:
            self.time = self.end
        if machine.next_stop() <= self.time + resolution:
            self._stop(self.time)

    def _takes_short_step(self, short_steps: ShortSteps, stop: float) -> bool:
        machine, start = self.machine, self.time
        longest = min(_SHORT_STEP * self.span, self.history.shortest())
        if start != self._last_stop or stop == self.end or not _INSTANT * machine.resolution < stop - start < longest:
            return False
        if not (step := short_steps.take(start, stop)):
            return False
        is_event = machine.next_event <= stop + machine.resolution
        if is_wanted := is_event or self.recorder.wants(stop):
            machine.evaluate(stop, machine.states(), machine.between.everything, True)
            self._record(step, stop, None)
            self.recorder.before_stop(stop)
        if is_event or not short_steps.passes(stop):
            self._stop(stop)
            return True
        machine.confirm()
        if is_wanted:
            self.recorder.after_stop(even_if_same=True)
        self.time = self._last_stop = stop
        return True

    def _step(self, stop: float, first: list[float]) -> IntegratorStep:
        machine, history, time = self.machine, self.history, self.time
        states, guesses = machine.states(), machine.guesses()
        shortest = max(history.shortest(), _INSTANT * 2 * machine.resolution)
        self._wait -= 1
        strides = not history.after_stop and shortest < _SHORT_DELAY * self.span and self._wait < 0
        length = max(self._stride, _WORTH_ITERATING * shortest) if strides else shortest
        length = min(length, self.span / _FEWEST_STEPS)
        while True:
            limit = stop if time + length >= stop - machine.resolution else time + length
            may_overlap = bool(history.breakpoints) or limit - time > history.shortest() + machine.resolution
            if may_overlap:
                history.extrapolate(time, limit, np.array(first[: len(history.signals)], dtype=float))
            history.used_guess = False
            trial = self.stepper.step(time, states, guesses, limit)
            step = self._iterate(trial, states, guesses, first) if may_overlap else trial
            if step is not None:
                break
            self.stepper.restart()
            length = (limit - time) / 3
            if strides and length < _WORTH_ITERATING * shortest:
                length, strides = shortest, False
                self._wait, self._patience = self._patience, 2 * self._patience
            if length < machine.resolution:
                message = f"At time {time:.9g}, a delay vanishes, and the loop that it closes does not converge."
                raise SimulationError("delay", message, remedy="Keep the delay time above zero.")
        if strides and step.end - time < min(_WORTH_ITERATING * shortest / 2, 0.9 * (limit - time)):
            self._wait, self._patience = self._patience, 2 * self._patience
        self._stride = (step.end - time) * (2 if step.end == limit else 1.1)
        return step

    def _iterate(
        self, step: IntegratorStep, states: list[float], guesses: list[float], first: list[float]
    ) -> IntegratorStep | None:
        """A step that reads its own signals is repeated until they no longer change. None if it is too long."""
        history, count, changes = self.history, len(self.history.signals), []
        previous = None
        for _ in range(_ITERATIONS):
            history.take_overrun()
            try:
                samples = self.locator.sample(step, self.time, step.end, first)
            except EvaluationError:
                return None if history.used_guess or history.take_overrun() else step
            if history.take_overrun():
                return None
            if not history.used_guess:
                return step
            series = series_of(samples)
            history.guess = Piece.of(self.time, step.end, series[:, :count])
            if previous is not None:
                allowed = self.locator.allowed(samples[:, :count])
                changes.append(float((np.abs(samples[:, :count] - previous) / allowed).max()))
                if changes[-1] <= 0.3:
                    resolved = self.locator.error_of(samples, series) <= 1
                    return step if resolved or step.end - self.time < _INSTANT * self.machine.resolution else None
                if not math.isfinite(changes[-1]) or (len(changes) > 4 and changes[-1] > 0.5 * changes[-4]):
                    return None
            self.stepper.restart()
            end, step = step.end, self.stepper.step(self.time, states, guesses, step.end, at_once=True)
            previous = samples[:, :count] if step.end == end else None
        return None

    def _accept(self, step: IntegratorStep, stretch: Stretch) -> None:
        """Adds a stretch to the history and to the result. The machine is at its end, before and after."""
        machine, history = self.machine, self.history
        end = stretch.bracket.after if stretch.bracket else stretch.end
        is_instant = history.after_stop and end - self.time < _INSTANT * machine.resolution
        if not history.signals:
            history.after_stop = False
        elif stretch.end > self.time and not is_instant:
            piece = Piece.of(self.time, stretch.end, stretch.series)
            history.append(piece, end, self.locator.allowed(), self.stepper.roughness())
            if history.breakpoints:
                machine.crossings.set_bounds()
        self._record(step, end, stretch.guesses)
        self._check_headway(end)

    def _record(self, step: IntegratorStep, end: float, guesses: Vector | None) -> None:
        """Adds the wanted rows before `end`. `guesses` are the series of the iterated unknowns up to there."""
        machine, times = self.machine, self.recorder.due(end)
        if times.size:
            last = machine.saved()
            rows = [] if guesses is None else values_at(guesses, (times - self.time) / (end - self.time)).tolist()
            for time, states, guess in zip_longest(times.tolist(), step.states(times), rows):
                if guess:
                    machine.restore(guess)
                machine.evaluate(time, states, machine.between.everything)
                machine.confirm()
                self.recorder.row(time, is_wanted=True)
            machine.go_back(last)
        machine.confirm()

    def _check_headway(self, time: float) -> None:
        self._stretches += 1
        if self._stretches < _STALL_COUNT:
            return
        covered = time - self._stretches_since
        if covered < _STALL_PROGRESS * max(time - self.start, _STALL_PROGRESS * self.span):
            raise SimulationError(
                "stalled",
                f"At time {time:.9g}, the run makes no headway: {_STALL_COUNT} steps covered {covered:.3g}.",
                remedy="Look for a discontinuity under noEvent() or in a function that the solution slides along.",
            )
        self._stretches, self._stretches_since = 0, time

    def _check_chattering(self, time: float, number: int) -> None:
        self._state_events += 1
        if self._state_events < _CHATTER_COUNT:
            return
        crossings = self.machine.crossings
        if time - self._state_events_since < _CHATTER_PROGRESS * self.span:
            if number in crossings.blunted:
                raise SimulationError(
                    "chattering",
                    f"At time {time:.9g}, a condition switches back and forth without end.",
                    crossings.crossings[number].position,
                    "Add hysteresis to the condition, or replace the switch by a smooth function.",
                )
            crossings.blunted.add(number)
        self._state_events, self._state_events_since = 0, time

    def _cross(self, step: IntegratorStep, bracket: Bracket) -> None:
        """The event is a little after the crossing, so that zero crossings which cross together change together."""
        machine = self.machine
        time = min(bracket.after + machine.resolution / 2, max(step.end, bracket.after))
        if time >= self._next_stop() - machine.resolution:
            time = max(self._next_stop(), bracket.after)
        crossing = machine.system.crossings[bracket.number]
        is_hasty = time - self._last_stop < 0.2 * (step.end - self._last_stop)
        self._hasty[bracket.number] = self._hasty[bracket.number] + 1 if is_hasty else 0
        if crossing.passive and self._hasty[bracket.number] >= _RELEASE_AFTER and crossing.kind != "value":
            machine.crossings.released.add(bracket.number)
            machine.crossings.held[bracket.number] = None
        if not crossing.passive and self._hasty[bracket.number] >= _RELEASE_AFTER:
            # A state far below its absolute tolerance can take the wrong sign within a step that is long for it.
            self.stepper.shorten((step.end - self._last_stop) / 4)
        self._check_chattering(time, bracket.number)
        self.recorder.before_stop(time)
        machine.values[1 : self.stepper.count + 1] = step.states(np.array([time]))[0]
        self._stop(time)
