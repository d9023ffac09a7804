"""The own time of each shift, and the event at its own start.

Where late values are solved for, or a memory is held, that event goes through the rounds of a tool's own start. A
counter numbers them: 0 before, then the late equations are solved, then all is initialized, and then come the rounds
that follow initialization. Only when these have come to rest does time begin to pass, and clocks tick.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import cached_property

from ...model import algebra
from ...model.expression import (
    FALSE,
    NUMBERS,
    ONE,
    TIME,
    TRUE,
    ZERO,
    Expr,
    boolean,
    builtin,
    integer,
    make,
    real,
    ref,
    string,
)
from ...model.flat import Clause, Equation, Modifier, Variable
from ...model.printing import show
from ..dae.lags import NONE, Lag, seconds
from ..reduction.startup import Startup
from ..reduction.waiting import Waiting

START_AT = "start the simulation at time = "
_SOLVING, _INITIALIZING, _SETTLING, _RUNNING = 1, 2, 3, 5  # a reinit shows one round later, so two must be quiet
_SAME_TIME = 1e-12  # of two times: if they are closer, they differ by rounding


def discrete(name: str, kind: str, start: Expr) -> Variable:
    attributes = (Modifier("start", start), Modifier("fixed", TRUE))
    return Variable(name, kind, "discrete" * (kind == "Real"), modifiers=attributes)


def start_message(reason: str, start: Expr) -> Expr:
    """For a run that starts elsewhere. A time that depends on parameters becomes a number when the run begins."""
    head, tail = f"{reason}: {START_AT}", ", with StartTime or --start-time."
    if start.op in NUMBERS:
        return string(f"{head}{start.value + 0.0:.15g}{tail}")
    digits = make("named", (integer(15),), "significantDigits", 1)
    return make("sum", (string(head), builtin("String", start, digits), string(tail)))


class Stages:
    """A stage is known by how long before the user's start it begins. What it needs gathers in the lists.

    With `pulses`, even a clock that does not wait has its tick at the start just after the first instant. omc would
    pass it through the user's delays at once.
    """

    def __init__(self, startup: Startup, waiting: Waiting, pulses: bool) -> None:
        self.system, self.timing = startup.system, startup.timing
        self.lags, self.compare = startup.lags, startup.compare
        self.variables: list[Variable] = []
        self.initial_equations: list[Clause] = []
        self._equations: list[Clause] = []
        self._pulses = pulses
        self._before: dict[Lag, Expr] = {}
        self._started: dict[Lag, Expr] = {}
        self._samples: dict[tuple[Expr, Lag], Expr] = {}
        self._rounds: dict[Lag, Expr] = {}
        self._holding: dict[Lag, list[int]] = {}
        for row in waiting.held:
            self._holding.setdefault(self._add(self.timing.shifts[row]), []).append(row)
        for block in waiting.blocks:
            self._add(block.stage)

    def _find(self, before: Lag) -> Lag:
        return next((each for each in self._rounds if not self.compare.differ(each, before)), before)

    def _add(self, before: Lag) -> Lag:
        before = self._find(before)
        if before not in self._rounds:
            self._rounds[before] = self._declare("round", before, "Integer", ZERO)
        return before

    def _declare(self, word: str, before: Lag, kind: str, start: Expr) -> Expr:
        name = self.system.names.fresh(f"{word}({show(self.lags.expression(before))})")
        self.variables.append(discrete(name, kind, start))
        return ref(name)

    @property
    def has_rounds(self) -> bool:
        return bool(self._rounds)

    @cached_property
    def start_parameter(self) -> Expr:
        return self.add_parameter("start time", "Real", TIME)

    def add_parameter(self, wanted: str, type_name: str, value: Expr) -> Expr:
        """Declares a parameter that takes a value during initialization."""
        name = self.system.names.fresh(wanted)
        self.variables.append(Variable(name, type_name, "parameter", modifiers=(Modifier("fixed", FALSE),)))
        self.initial_equations.append(Equation(ref(name), value))
        return ref(name)

    def moment(self, before: Lag) -> Expr:
        """The time that long before the user's start. With no lead-in, that start is whenever the run begins."""
        if self.timing.lead_in.terms:
            return self.lags.expression(seconds(self.system.start_time).minus(before))
        return algebra.minus(self.start_parameter, self.lags.expression(before))

    def is_before(self, onset: Lag) -> Expr:
        relation = self._before.get(onset)
        if relation is None:
            relation = self._before[onset] = make("<", (TIME, self.moment(onset)))
        return relation

    def _round_is(self, op: str, number: int, before: Lag, otherwise: Expr) -> Expr:
        counter = self._rounds.get(self._find(before))
        return otherwise if counter is None else make(op, (counter, integer(number)))

    def is_asleep(self, before: Lag) -> Expr:
        """Whether the states of the stage may still lack their first values."""
        return self._round_is("<", _INITIALIZING, before, self.is_before(before))

    def is_frozen(self, before: Lag) -> Expr:
        """Whether the initialization of the stage is not yet over."""
        return self._round_is("<=", _INITIALIZING, before, self.is_before(before))

    def is_solving(self, before: Lag) -> Expr:
        return self._round_is("==", _SOLVING, before, make(">=", (TIME, self.moment(before))))

    def is_initializing(self, before: Lag) -> Expr:
        return self._round_is("==", _INITIALIZING, before, FALSE)

    def _running(self, shift: Lag) -> Expr | None:
        """Whether time has begun to pass, if the stage has memories that must come to rest first."""
        return self._round_is("==", _RUNNING, shift, FALSE) if self._find(shift) in self._holding else None

    @cached_property
    def _is_inexact(self) -> bool:
        """Whether rounding makes the first instant, plus the lead-in, differ from the user's start."""
        lead_in, start = self.timing.lead_in, self.system.start_time
        first, ahead = self.lags.value(seconds(start).minus(lead_in)), self.lags.value(lead_in)
        return bool(lead_in.terms) and (first + ahead != start or start - ahead != first or len(lead_in.terms) > 2)

    def _at(self, time: Expr, shift: Lag) -> Expr:
        """The written model's time at this own time."""
        if self._is_inexact and not self.timing.is_held(shift):
            return algebra.plus(self.start_parameter, algebra.minus(time, self.moment(NONE)))
        return algebra.minus(time, self.lags.expression(shift)) if shift.terms else time

    def own_time(self, shift: Lag) -> Expr:
        running = algebra.plus(TIME, self.lags.expression(shift))
        if not self.timing.is_held(shift):
            if not self._is_inexact:
                return running
            return _after(self.moment(NONE), self.start_parameter)
        own = builtin("max", running, self.moment(NONE))
        has_begun = self._running(shift)
        return own if has_begun is None else make("if", (has_begun, own, self.moment(NONE)))

    def relation(self, op: str, limit: Expr, shift: Lag) -> Expr:
        """`time op limit` at an own time. It stays a comparison of `time` itself, which tools treat as a time event."""
        running = make(op, (TIME, self._at(limit, shift)))
        if not self.timing.is_held(shift):
            return running
        at_start, has_begun = algebra.compare(op, self.moment(NONE), limit), self._running(shift)
        if op[0] == ">":
            return algebra.any_of(algebra.all_of(has_begun, running) if has_begun else running, at_start)
        return algebra.all_of(algebra.any_of(algebra.invert(has_begun), running) if has_begun else running, at_start)

    def sample(self, call: Expr, shift: Lag) -> Expr:
        """A clock at an own time. It has no tick before its own start, whatever its parameters are."""
        first, period = call.args
        ahead = self.lags.expression(shift)
        if not self.timing.lead_in.terms:
            return builtin("sample", algebra.minus(first, ahead), period) if shift.terms else call
        if (call, shift) not in self._samples:
            following, ticks_at_start = self._first_ticks(first, period)
            following = algebra.minus(following, ahead)
            if ticks_at_start is not FALSE and (self._pulses or self.timing.is_held(shift)):
                pulse = algebra.all_of(ticks_at_start, builtin("edge", self._has_started(shift)))
                clock = algebra.any_of(builtin("sample", following, period), pulse)
            else:  # so that no rounding puts the first tick before the first instant
                clock = builtin("sample", algebra.choose(ticks_at_start, self.start_parameter, following), period)
            self._samples[call, shift] = clock
        return self._samples[call, shift]

    def _first_ticks(self, first: Expr, period: Expr) -> tuple[Expr, Expr]:
        """The first tick after the user's start, and whether there is one at the start."""
        start, (factor, rest) = self.system.start_time, algebra.split_factor(first)
        rounding = _SAME_TIME * (abs(start) + abs(factor))
        if rest is ONE and factor > start + rounding:
            return first, FALSE
        if rest is ONE and factor == start:
            return algebra.plus(first, period), TRUE
        if rest is ONE and period.op in NUMBERS and period.value > 0:
            begin, step, now = (Fraction(repr(each)) for each in (factor, period.value, start))
            last = begin + math.floor((now - begin + Fraction(rounding)) / step) * step
            return algebra.short_number(float(last + step)), boolean(last >= start - rounding)
        margin = algebra.times(real(_SAME_TIME), algebra.plus(builtin("abs", first), algebra.short_number(abs(start))))
        elapsed = algebra.add([self.moment(NONE), algebra.negate(first), margin])
        periods = builtin("floor", algebra.over(builtin("max", elapsed, ZERO), period))
        name = self.system.names.numbered("last tick")
        binding = algebra.plus(first, make("*", (periods, period)))
        self.variables.append(Variable(name, variability="parameter", binding=binding, final=True))
        has_begun = make(">=", (elapsed, ZERO))
        is_on_time = make(">=", (ref(name), algebra.minus(self.moment(NONE), margin)))
        return make("if", (has_begun, algebra.plus(ref(name), period), first)), algebra.all_of(has_begun, is_on_time)

    def _has_started(self, shift: Lag) -> Expr:
        if shift not in self._started:
            started = self._started[shift] = self._declare("started", shift, "Boolean", FALSE)
            begin = self.moment(shift) if self.timing.is_held(shift) else self.start_parameter
            self._equations.append(Equation(started, self._running(shift) or make(">", (TIME, begin))))
        return self._started[shift]

    def equations(self, memories: dict[int, list[Expr]]) -> list[Clause]:
        """`memories` has the discrete variables that each held clause gives."""
        counters = [clause for before in self._rounds for clause in self._counter(before, memories)]
        return [*counters, *self._equations]

    def _counter(self, before: Lag, memories: dict[int, list[Expr]]) -> Iterable[Clause]:
        counter = self._rounds[before]
        last = builtin("pre", counter)
        following = builtin("min", algebra.plus(last, ONE), integer(_RUNNING if before in self._holding else _SETTLING))
        changes = [builtin("change", each) for row in self._holding.get(before, ()) for each in memories[row]]
        if changes:
            restless = self._declare("settling", before, "Boolean", FALSE)
            is_open = make(">=", (counter, integer(_SETTLING))), make("<", (counter, integer(_RUNNING)))
            yield Equation(restless, algebra.all_of(*is_open, algebra.any_of(*changes)))
            following = make("if", (builtin("pre", restless), integer(_SETTLING), following))
        yield Equation(counter, make("if", (self.is_before(before), ZERO, following)))


def _after(start: Expr, first_instant: Expr) -> Expr:
    """The start plus the time that has passed since the first instant, summed so that it is exact at first."""
    elapsed = make("sum", (TIME, make("neg", (first_instant,))))
    return elapsed if algebra.is_zero(start) else make("sum", (*elapsed.args, start))
