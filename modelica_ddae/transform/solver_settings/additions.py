"""What is added to the written model for the tool's sake: annotations, guards on delay times, and a clock.

- omc aborts at a delay time below 1e-13 s. So one that varies or is tiny becomes `noEvent(if abs(d) < 1e-12 then 1e-12
  else d)`, and a parameter is asserted to stay positive.
- A buffer check sends a parabola through the same delay, and stops the run if it comes out wrong. Each delay time that
  varies gets one, and in a model with recurring events so do the 20 longest others.
- omc takes two points that are within 1e-10 of each other in time and in value for one, and drops 0.1 ns of the past
  too early. So at an interval below 0.2 ns, a ramp is added before each delay and taken off after it.
"""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

from ...messages.phrases import shortened
from ...model import algebra
from ...model.drafts import expanded
from ...model.expression import (
    DER_OR_DELAY,
    NUMBERS,
    ONE,
    TIME,
    TRUE,
    TWO,
    ZERO,
    Expr,
    builtin,
    integer,
    is_builtin,
    make,
    real,
    ref,
    rewriter,
    string,
    with_args,
)
from ...model.flat import (
    Branch,
    Clause,
    Effect,
    Equation,
    Heading,
    Model,
    Modifier,
    Variable,
    When,
    assign,
    map_clauses,
)
from ..dae.names import Names
from .choice import POINTS_PER_DELAY, SAME_TIME, SolverSettings, is_negligible
from .delays import LEAST_DELAY, DelayTime, arguments_of, at_least_tiny, has_recurring_events
from .request import STEP_LIMIT, Asked
from .time_scales import CLOCK_PERIOD

_TICKS = "clock ticks"
LOST_PAST = "The tool has lost the past that this delay time needs, so its result would be wrong"
_LOST_INTERVALS = 10  # of the past, from which on the check of a buffer fails
_FEWEST_POINTS = 20  # that any tool is taken to store in a run
_CROWDABLE = 50  # intervals; a shorter delay would need 20 events in each interval to fill omc's buffer
_MOST_CHECKED = 20  # constant delay times
_RAMP_RATE = integer(1000)  # 1/s: points that are 1e-12 s apart then differ by 1e-9
_FOLLOWED = 4  # the shortest delay times, which the clock's period follows


def annotated(draft: Model, settings: SolverSettings) -> Model:
    """Writes the settings into the model's annotation, with a comment above that gives the reason."""
    annotation = assign(draft.annotation, ("experiment", "Interval"), real(settings.interval))
    annotation = assign(annotation, ("experiment", "Tolerance"), real(settings.tolerance))
    annotation = assign(annotation, STEP_LIMIT, string(repr(settings.max_step)))
    comment = (
        f"Run this model with the settings below, or finer ones. They give {settings.intervals:,} intervals, as "
        f"{settings.reason}. The step limit keeps the integrator within the past that is stored."
    )
    lines = map(Heading, textwrap.wrap(comment, 110))
    return replace(draft, annotation=annotation, equations=(*draft.equations, *lines))


def with_guards(draft: Model, delays: Sequence[DelayTime], asked: Asked, interval: float) -> Model:
    """Guards the delays, as omc stops at a delay time of 0, and drops the past too early where points are close."""
    vanishing = {(d.amount, d.limit): d for d in delays if d.varies or is_negligible(d, asked)}
    are_close = interval < 2 * SAME_TIME
    if not (vanishing or are_close):
        return draft

    def guard(node: Expr) -> Expr | None:
        if not is_builtin(node, "delay"):
            return None
        delay = vanishing.get(arguments_of(node))
        call = node if delay is None else _guarded_call(node.args[0], delay)
        return _on_a_ramp(call, asked.start) if are_close else call

    is_in_repeats = are_close or not all(delay.varies for delay in vanishing.values())
    model = expanded(draft) if is_in_repeats else draft
    return replace(model, equations=map_clauses(model.equations, rewriter(guard, holding=DER_OR_DELAY)))


def _on_a_ramp(call: Expr, start: float) -> Expr:
    """Adds a ramp before the delay and takes it off after, so that no two points of its buffer are close in value."""
    source, amount = call.args[:2]
    elapsed = algebra.minus(TIME, algebra.short_number(start))
    ramp = algebra.times(_RAMP_RATE, elapsed)
    if source.op == "sum" and source.args[-1] is ramp:
        return call
    delayed_ramp = algebra.times(_RAMP_RATE, builtin("max", algebra.minus(elapsed, amount), ZERO))
    return algebra.minus(with_args(call, (make("sum", (source, ramp)), *call.args[1:])), delayed_ramp)


def with_buffer_checks(draft: Model, delays: Sequence[DelayTime], asked: Asked, interval: float, names: Names) -> Model:
    """Adds checks that omc keeps the past. It can lose it if a delay time varies, or if events crowd a buffer."""
    if any(isinstance(clause, Effect) and _is_buffer_check(clause) for clause in draft.equations):
        return draft
    checked = [delay for delay in delays if delay.varies]
    long = [d for d in delays if not d.varies and d.widest_span >= _CROWDABLE * interval]
    if long and has_recurring_events(draft):
        checked += sorted(long, key=lambda delay: -delay.longest)[:_MOST_CHECKED]
    if not checked:
        return draft
    variables = [Variable(names.numbered("buffer check")) for _ in checked]
    equations: list[Clause] = [*draft.equations, Heading("Checks that the tool keeps enough of the past")]
    for variable, delay in zip(variables, checked, strict=True):
        equations += _buffer_check(ref(variable.name), delay, asked, interval)
    return replace(
        draft,
        variables=(*draft.variables, *variables),
        equations=tuple(equations),
        headings={**draft.headings, variables[0].name: "Checks of the delay buffers"},
    )


def _guarded_call(source: Expr, delay: DelayTime) -> Expr:
    """Builds a delay whose time is never 0. Its own `delayMax` makes omc compute the source first, as it must."""
    limit = delay.limit
    if delay.longest < 2 * LEAST_DELAY and not delay.varies:
        limit = builtin("max", limit, real(2 * LEAST_DELAY))
    elif delay.longest < 2 * LEAST_DELAY:
        limit = at_least_tiny(limit)
    return builtin("delay", source, at_least_tiny(delay.amount), limit)


def _buffer_check(probe: Expr, delay: DelayTime, asked: Asked, interval: float) -> list[Clause]:
    """A parabola goes through a buffer of its own. A straight line between two stored points lies above it, by the
    square of half their distance at most. Anything else comes from points that are missing or scrambled.
    """

    def parabola(time: Expr) -> Expr:
        return make("^", (builtin("max", algebra.minus(time, algebra.short_number(asked.start)), ZERO), TWO))

    def square(length: float) -> Expr:
        return real(float(f"{length**2:.2g}"))

    source, exact = parabola(TIME), parabola(algebra.minus(TIME, delay.amount))
    below = square(_LOST_INTERVALS * interval)
    above = square(max(_LOST_INTERVALS * interval, asked.run / _FEWEST_POINTS / 2, delay.longest / 2))
    bounds = make(">=", (probe, algebra.minus(exact, below))), make("<=", (probe, algebra.plus(exact, above)))
    message = string(f"{LOST_PAST}: {shortened(delay.name, 60)}")
    return [
        Equation(probe, _guarded_call(source, delay) if delay.varies else builtin("delay", source, delay.amount)),
        Effect(builtin("assert", builtin("noEvent", make("and", bounds)), message)),
    ]


def _is_buffer_check(effect: Effect) -> bool:
    return is_builtin(effect.call, "assert") and effect.call.args[1].name.startswith(LOST_PAST)


def with_clock(
    draft: Model, delays: Sequence[DelayTime], start: float, settings: SolverSettings, names: Names,
    points: int = POINTS_PER_DELAY,
) -> Model:  # fmt: skip
    """Adds a clock. Each tick is an event, at which any tool ends its step and stores the delayed signals.

    A delay that is shortened later keeps its number of ticks, up to `points`.
    """
    if any(variable.name == _TICKS for variable in draft.variables):
        return draft
    resolved = [d for d in delays if not d.varies and d.shortest >= settings.interval]
    followed = [d for d in sorted(resolved, key=lambda d: d.shortest) if d.amount.op not in NUMBERS][:_FOLLOWED]
    counts = [max(int(min(d.shortest / settings.interval, points)), POINTS_PER_DELAY) for d in followed]
    parts = [algebra.over(delay.amount, integer(count)) for delay, count in zip(followed, counts, strict=True)]
    shortest = reduce(lambda first, second: builtin("min", first, second), parts, real(settings.interval))
    period = Variable(names.fresh(CLOCK_PERIOD), variability="parameter", binding=shortest)
    ticks = Variable(names.fresh(_TICKS), "Integer", modifiers=(Modifier("start", ZERO), Modifier("fixed", TRUE)))
    count = Equation(ref(ticks.name), algebra.plus(builtin("pre", ref(ticks.name)), ONE))
    tick = When((Branch(builtin("sample", algebra.short_number(start), ref(period.name)), (count,)),))
    heading = "A clock that limits the steps in any tool"
    return replace(
        draft,
        variables=(*draft.variables, period, ticks),
        equations=(*draft.equations, Heading(heading), tick),
        headings={**draft.headings, period.name: heading},
    )
