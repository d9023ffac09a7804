"""What is added to the written model for the tool's sake: annotations, guards on delay times, and a clock."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

from ..model.drafts import expanded
from ..model.expression import (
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
)
from ..model.flat import (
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
from ..symbolic import algebra
from ..transform.names import Names
from ..transform.wording import shortened
from .choice import POINTS_PER_DELAY, SolverSettings, is_negligible
from .delays import LEAST_DELAY, DelayTime, arguments_of, at_least_tiny
from .request import STEP_LIMIT, Asked

LOST_PAST = "The tool has lost the past that this delay time needs, so its result would be wrong"
_LOST_INTERVALS = 10  # of the past, from which on the check of a buffer fails
_FOLLOWED = 4  # the shortest delay times, which the clock's period follows


def annotated(draft: Model, settings: SolverSettings) -> Model:
    """With the settings in its annotation, and a comment above that gives the reason."""
    annotation = assign(draft.annotation, ("experiment", "Interval"), real(settings.interval))
    annotation = assign(annotation, ("experiment", "Tolerance"), real(settings.tolerance))
    annotation = assign(annotation, STEP_LIMIT, string(repr(settings.max_step)))
    comment = (
        f"Run this model with the settings below, or finer ones. They give {settings.intervals:,} intervals, as "
        f"{settings.reason}. The step limit keeps the integrator within the past that is stored."
    )
    lines = map(Heading, textwrap.wrap(comment, 110))
    return replace(draft, annotation=annotation, equations=(*draft.equations, *lines))


def with_guards(draft: Model, delays: Sequence[DelayTime], asked: Asked, interval: float, names: Names) -> Model:
    """omc stops at a delay time of 0, and can lose the past of one that varies."""
    guarded = {(d.amount, d.limit): d for d in delays if d.varies or is_negligible(d, asked)}
    if not guarded:
        return draft

    def guard(node: Expr) -> Expr | None:
        delay = guarded.get(arguments_of(node)) if is_builtin(node, "delay") else None
        return None if delay is None else _guarded_call(node.args[0], delay)

    model = draft if all(delay.varies for delay in guarded.values()) else expanded(draft)
    equations = list(map_clauses(model.equations, rewriter(guard, holding=DER_OR_DELAY)))
    variables: list[Variable] = []
    if not any(isinstance(clause, Effect) and _is_buffer_check(clause) for clause in equations):
        for delay in (delay for delay in guarded.values() if delay.varies):
            variables.append(Variable(names.numbered("buffer check")))
            equations += [Heading("Checks that the tool keeps enough of the past")] * (len(variables) == 1)
            equations += _buffer_check(ref(variables[-1].name), delay, asked.start, interval)
    headings = {variables[0].name: "Checks of the delay buffers"} if variables else {}
    return replace(
        model,
        variables=(*model.variables, *variables),
        equations=tuple(equations),
        headings={**model.headings, **headings},
    )


def _guarded_call(source: Expr, delay: DelayTime) -> Expr:
    """With a `delayMax` of its own, omc computes the source before the delay, as one that is so short needs."""
    limit = delay.limit
    if delay.longest < 2 * LEAST_DELAY and not delay.varies:
        limit = builtin("max", limit, real(2 * LEAST_DELAY))
    elif delay.longest < 2 * LEAST_DELAY:
        limit = at_least_tiny(limit)
    return builtin("delay", source, at_least_tiny(delay.amount), limit)


def _buffer_check(probe: Expr, delay: DelayTime, start: float, interval: float) -> list[Clause]:
    """A parabola goes through a buffer of its own. Between stored points a straight line lies above it, however far
    apart they are. It lies below only where the tool has extrapolated, for lack of the points that it needs.
    """

    def parabola(time: Expr) -> Expr:
        return make("^", (builtin("max", algebra.minus(time, algebra.short_number(start)), ZERO), TWO))

    margin = real(float(f"{(_LOST_INTERVALS * interval) ** 2:.2g}"))
    least = algebra.minus(parabola(algebra.minus(TIME, delay.amount)), margin)
    message = string(f"{LOST_PAST}: {shortened(delay.name, 60)}")
    return [
        Equation(probe, _guarded_call(parabola(TIME), delay)),
        Effect(builtin("assert", builtin("noEvent", make(">=", (probe, least))), message)),
    ]


def _is_buffer_check(effect: Effect) -> bool:
    return is_builtin(effect.call, "assert") and effect.call.args[1].name.startswith(LOST_PAST)


def with_clock(
    draft: Model, delays: Sequence[DelayTime], start: float, settings: SolverSettings, names: Names
) -> Model:
    """Each tick is an event, at which any tool ends its step and stores the delayed signals."""
    resolved = [d for d in delays if not d.varies and d.shortest >= settings.interval]
    followed = [d.amount for d in sorted(resolved, key=lambda d: d.shortest) if d.amount.op not in NUMBERS][:_FOLLOWED]
    parts = [algebra.over(amount, integer(POINTS_PER_DELAY)) for amount in followed]
    shortest = reduce(lambda first, second: builtin("min", first, second), parts, real(settings.interval))
    period = Variable(names.fresh("clock period"), variability="parameter", binding=shortest)
    ticks = Variable(
        names.fresh("clock ticks"), "Integer", modifiers=(Modifier("start", ZERO), Modifier("fixed", TRUE))
    )
    count = Equation(ref(ticks.name), algebra.plus(builtin("pre", ref(ticks.name)), ONE))
    tick = When((Branch(builtin("sample", algebra.short_number(start), ref(period.name)), (count,)),))
    heading = "A clock that limits the steps in any tool"
    return replace(
        draft,
        variables=(*draft.variables, period, ticks),
        equations=(*draft.equations, Heading(heading), tick),
        headings={**draft.headings, period.name: heading},
    )
