"""From a scalar model to the written one: the repairs of its structure, and then the passes of the reduction."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Set
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from .explain.analysis import NotReducibleError, analysis_of
from .messages.errors import Diagnostic, InputError, RefusalError
from .messages.stopwatch import timed
from .model.expression import NUMBERS
from .model.flat import VENDOR, Model, find
from .structure import Role
from .structure.offsets import solved
from .symbolic.overrides import set_histories, with_histories
from .transform.analysis import repairs
from .transform.analysis.examination import Examination, Problem, examine, with_raised_orders
from .transform.analysis.histories import with_histories_carried
from .transform.analysis.resets import with_initial_resets
from .transform.cancellation.relaxation import with_cancellations_repaired
from .transform.cancellation.sums import with_sums_as_states
from .transform.cancellation.wording import repair_notes
from .transform.checks.initial_count import count_initial_conditions
from .transform.checks.repair_check import UNSURE, check_repairs
from .transform.checks.smoothness import TrialFindings, check_inputs, check_smoothness
from .transform.checks.stability import check_stability
from .transform.checks.start_check import check_start
from .transform.checks.table_derivatives import check_table_derivatives
from .transform.dae.system import System
from .transform.emit.assemble import Assembled, assemble
from .transform.events.parameters import as_variables
from .transform.events.replay import with_replays
from .transform.events.ties import Reactions, Tie, with_ties
from .transform.reduced import Findings, Outcome, outcome_of
from .transform.reduction.derivatives import differentiate
from .transform.reduction.roughness import suspects_of
from .transform.reduction.shifts import Timing, plan_timing
from .transform.reduction.startup import Startup, plan_startup
from .transform.reduction.waiting import Waiting, plan_waiting
from .transform.solver_settings import Request, TimeScales, time_scales_of, with_solver_settings
from .transform.solver_settings.time_scales import CLOCK_PERIOD
from .transform.variants import component
from .transform.variants.latency import Late, run_late
from .transform.variants.pade import check_order, with_filters
from .transform.varying.constants import with_constant_delay_times
from .transform.varying.frozen import Frozen
from .transform.varying.plug_flow import as_delays
from .transform.varying.undoing import forms_of, refusal_of
from .write.block import BlockForm, write_block
from .write.text import write_model

# The first of these that applies is made, and the model is examined again, until none applies.
REPAIRS: tuple[Callable[[Examination], Problem | Examination | None], ...] = (
    repairs.algorithms_as_equations,
    repairs.without_idle_derivatives,
    repairs.with_parameters_decided,
    with_constant_delay_times,
    with_cancellations_repaired,
    repairs.with_calls_inlined,
    repairs.without_annotations,
    with_sums_as_states,
)
_MAY_JUMP = frozenset({"not_smooth", "smoothness_open", "input_derivative"})
_UNKNOWN_RUN = 10.0  # s; how long a trial runs if the model has no stop time
_MOST_START_TIES = 8  # rounds of them; a start that needs ever greater leads needs its own future


@dataclass(frozen=True)
class Settings:
    histories: Mapping[str, str] = field(default_factory=dict)
    start_time: float | None = None
    keep_index: bool = False
    format: str = "modelica"
    method: str = "offsets"
    latency: bool = False
    pade: int | None = None
    stepping: Request = field(default_factory=Request)
    block: BlockForm | None = None


class _Revision(NamedTuple):
    """A pass has found that the problem must be posed otherwise, for the reasons in `diagnostics`."""

    problem: Problem
    diagnostics: tuple[Diagnostic, ...]


class _Plan(NamedTuple):
    examined: Examination
    reactions: Reactions
    startup: Startup
    waiting: Waiting


class Transformed(NamedTuple):
    """What is kept of the passes. Their other results are freed, as the text of a large model needs the room."""

    original: Model
    findings: Findings
    system: System  # which has the replays too
    timing: Timing
    late: Late
    scales: TimeScales


def reduce_model(model: Model, settings: Settings, write: bool = True) -> Outcome:
    """Reduces a scalar model. Raises NotReducibleError, which has the analysis, if the status is not `ok`."""
    return finish(transformed(model, settings), settings, write)


def transformed(model: Model, settings: Settings) -> Transformed:
    """All passes but those that `finish` the written model."""
    if settings.pade is not None:
        check_order(settings.pade)
    model, notes = with_histories_carried(set_histories(model, settings.histories))
    if settings.block:
        model = component.on_offset_clock(component.with_causal_fields(model, settings.block.interface))
    problem = Problem(model, start_time_of(model, settings), settings.method)
    result = _best_repaired(problem, (*model.diagnostics, *notes), settings)
    return result._replace(original=_as_given(result.original, model))


def _best_repaired(problem: Problem, notes: tuple[Diagnostic, ...], settings: Settings) -> Transformed:
    """Where the repair of a cancellation leaves a doubt, it is made in another way, or else asserted."""

    def otherwise(changed: Problem) -> Transformed | None:
        with suppress(NotReducibleError):
            return _revised(changed, notes, settings)
        return None

    result = _revised(problem, notes, settings)
    if _count(result, {UNSURE}):
        other = otherwise(replace(problem, holds_slopes=True))
        if other and not _count(other, {UNSURE}):
            return other
        return otherwise(replace(problem, asserts_repairs=True)) or result
    if result.system.additions.repairs and (jumps := _count(result, _MAY_JUMP)):
        other = otherwise(replace(problem, sums_as_states=True))
        return other if other and _count(other, _MAY_JUMP) < jumps else result
    return result


def _revised(problem: Problem, notes: tuple[Diagnostic, ...], settings: Settings) -> Transformed:
    result: _Revision | Transformed = _Revision(problem, notes)
    while isinstance(result, _Revision):
        result = _transform(result.problem, result.diagnostics, settings)
    return result


def _count(result: Transformed, codes: Set[str]) -> int:
    return sum(diagnostic.code in codes for diagnostic in result.findings.diagnostics)


def _as_given(revised: Model, given: Model) -> Model:
    """The user's own model, with the histories that the revisions have added."""
    if revised is given:
        return given
    histories = {v.name: history for v in revised.variables if (history := find(v.annotation, VENDOR, "history"))}
    return with_histories(given, histories) if histories else given


def repaired(problem: Problem) -> Examination:
    """The examination of the last form of the model.

    If that is refused, the reason is what the repair of cancellations has found, or else the first that there was.
    """
    examined, refused = examine(problem, repairs.system_of(problem)), []
    while following := next(filter(None, (repair(examined) for repair in REPAIRS)), None):
        refused += [examined] * bool(examined.refusal)
        examined = examine(following, repairs.system_of(following)) if isinstance(following, Problem) else following
    if not examined.refusal:
        return with_raised_orders(examined)
    return max([*refused, examined], key=lambda each: each.is_relaxed and bool(each.refusal))


def _with_delays_undone(refused: Examination) -> Examination | None:
    """A model that has to be solved through a delay that varies, or through plug flow, in a form that need not be."""
    problem, system = refused.problem, refused.system
    with timed("undo varying delays"):
        problem, system, passages = as_delays(problem, system) or (problem, system, {})
        frozen = Frozen(system) if (system.occurrences.role == Role.VARYING).any() else None
    if frozen is None or not (frozen.hidden() or frozen.offsets.reason or refused.offsets.reason):
        return None
    forms = map(repaired, forms_of(replace(problem, at_start=frozen.at_start()), frozen, passages))
    if examined := next((each for each in forms if not each.refusal), None):
        return examined
    refusal = refusal_of(frozen)
    return Examination(problem, frozen.system, frozen.offsets, None, (refusal.diagnostic,)) if refusal else None


def _transform(problem: Problem, notes: tuple[Diagnostic, ...], settings: Settings) -> _Revision | Transformed:
    examined = repaired(replace(problem, model=with_initial_resets(problem.model)))
    if examined.refusal and problem.method != "paper":
        examined = _with_delays_undone(examined) or examined
    findings = _findings(examined, notes)
    try:
        plan = _plan(examined, notes, settings)
        if isinstance(plan, _Revision):
            return plan
        findings = replace(_findings(plan.examined, notes), timing=plan.startup.timing, states=plan.startup.states)
        if settings.pade is None:
            plan = _with_replays(plan, notes, settings)
        startup, timing, system = plan.startup, plan.startup.timing, plan.startup.system
        with timed("find what may jump"):
            suspects = suspects_of(startup)
        with timed("assemble"):
            assembled = assemble(startup, plan.waiting, plan.reactions, suspects)
        with timed("check the start"):
            first_instant = problem.start_time - system.lags.value(timing.lead_in)
            histories, reasons = check_start(startup.jacobian, assembled, first_instant)
        late = run_late(assembled, system, timing) if settings.latency else Late(assembled, {}, 0.0, ())
    except RefusalError as error:
        if (additions := examined.problem.additions).undone.resting:  # their first values may come too late
            additions = additions._replace(undone=additions.undone._replace(resting=frozenset()))
            return _Revision(replace(examined.problem, additions=additions), notes)
        refused = replace(findings, status=error.diagnostic.code, diagnostics=(*findings.diagnostics, error.diagnostic))
        raise NotReducibleError(analysis_of(refused)) from None
    if histories:
        return _Revision(replace(problem, model=with_histories(problem.model, histories)), (*notes, *reasons))
    remarks = [*timing.diagnostics, *startup.derivatives.diagnostics, *startup.states.diagnostics]
    remarks += [*assembled.diagnostics, *plan.reactions.diagnostics(), *check_repairs(startup)]
    remarks += check_table_derivatives(system, assembled)
    with timed("count initial conditions"):
        remarks += count_initial_conditions(startup)
    with timed("check smoothness"):
        remarks += check_inputs(startup, needs_inputs_ahead=not settings.latency)
        trial = _trial(assembled, first_instant, _stop_time_of(problem, settings))
        remarks += check_smoothness(system, suspects, trial, assembled.checked_rows)
    with timed("check stability"):
        remarks += check_stability(startup.jacobian)
    with timed("find time scales"):
        scales = TimeScales() if settings.stepping.step_control == "none" else time_scales_of(startup.jacobian)
    findings = replace(findings, diagnostics=(*findings.diagnostics, *remarks, *late.diagnostics))
    return Transformed(problem.model, findings, system, timing, late, scales)


def _trial(assembled: Assembled, first_instant: float, stop: float) -> TrialFindings:
    if not assembled.watches:
        return TrialFindings({}, set())
    from .verification.trial import try_out

    return try_out(assembled.model, assembled.watches, first_instant, stop)


def _stop_time_of(problem: Problem, settings: Settings) -> float:
    given = find(problem.model.annotation, "experiment", "StopTime")
    stop = settings.stepping.stop_time or (given.value if given and given.op in NUMBERS else -math.inf)
    return stop if stop > problem.start_time else problem.start_time + _UNKNOWN_RUN


def _findings(examined: Examination, notes: tuple[Diagnostic, ...]) -> Findings:
    """Raises NotReducibleError if the examination has found a reason to refuse the model."""
    findings = Findings("ok", (*notes, *examined.diagnostics), examined.system, examined.offsets, examined.paper)
    if refusal := examined.refusal:
        raise NotReducibleError(analysis_of(replace(findings, status=refusal.code)))
    more = (*repair_notes(examined.system), *examined.problem.notes)
    return replace(findings, diagnostics=(*findings.diagnostics, *more), at_start=examined.problem.at_start)


def _plan(examined: Examination, notes: tuple[Diagnostic, ...], settings: Settings) -> _Revision | _Plan:
    """The decisions of the reduction. Each time that events or the start ask for greater leads, they are made again."""
    problem, obstacle = examined.problem, None
    for _ in range(_MOST_START_TIES):
        with timed("tie events"):
            while ties := (reactions := Reactions(examined.system, solved(examined.offsets))).ties():
                examined = _tied(examined, ties)
        jacobian = examined.jacobian
        assert jacobian is not None
        with timed("plan the shifts"):
            timing = plan_timing(jacobian)
        with timed("differentiate"):
            derivatives = differentiate(jacobian, timing, settings.keep_index)
        if derivatives is None:
            assert problem.trusts_annotations
            return _Revision(replace(problem, trusts_annotations=False), notes)
        with timed("plan the start-up"):
            startup = plan_startup(jacobian, derivatives, timing)
            waiting = plan_waiting(startup, reactions)
        if waiting.parameters:
            return _Revision(replace(problem, model=as_variables(examined.system, waiting.parameters)), notes)
        if not (obstacle := waiting.obstacle):
            return _Plan(examined, reactions, startup, waiting)
        examined = _tied(examined, waiting.ties, obstacle)
    assert obstacle is not None
    raise obstacle


def _tied(examined: Examination, ties: Iterable[Tie], obstacle: RefusalError | None = None) -> Examination:
    tied = with_raised_orders(examine(examined.problem, with_ties(examined.system, ties)))
    if refusal := tied.refusal:
        raise obstacle or RefusalError(refusal.code, refusal.message, None, refusal.remedy)
    return tied


def _with_replays(plan: _Plan, notes: tuple[Diagnostic, ...], settings: Settings) -> _Plan:
    """The plan for the model in which what could not be tied to an event has that event replayed."""
    with timed("replay events"):
        replayed = with_replays(plan.reactions)
    if replayed is None:
        return plan
    problem = replace(plan.examined.problem, model=replayed[0], additions=replayed[1])
    examined = with_raised_orders(examine(problem, repairs.system_of(problem)))
    again = None if examined.refusal else _plan(examined, notes, settings)
    if not isinstance(again, _Plan) or with_replays(again.reactions):
        raise plan.reactions.refusal()
    return again


def finish(result: Transformed, settings: Settings, write: bool) -> Outcome:
    original, findings, system, timing, late, scales = result
    draft, notes = late.assembled.draft, findings.diagnostics
    if settings.pade is not None:
        with timed("replace delays"):
            first_instant = system.start_time - system.lags.value(timing.lead_in) + late.latency
            draft, remarks = with_filters(late.assembled, settings.pade, first_instant)
            notes += remarks
    with timed("choose solver settings"):
        draft, solver_settings, remarks = with_solver_settings(draft, settings.stepping, scales, system)
    with timed("write"):
        if settings.block:
            draft, notes = component.on_host_clock(draft, late, system), tuple(map(component.for_a_block, notes))
            declared = {variable.name for variable in original.variables if not component.is_offset(variable)}
            text = write_block(draft, settings.block, declared, CLOCK_PERIOD)
        else:
            text = write_model(draft, base=settings.format == "base") if write else ""
    findings = replace(findings, diagnostics=(*notes, *remarks), written=draft, solver_settings=solver_settings)
    return outcome_of(original, findings, system, timing, late, draft, text)


def at_index_one(outcome: Outcome) -> Outcome:
    """Reduces a model that was written with `keep_index` again, as its next tool would. The engine reduces no index."""
    again = reduce_model(outcome.read_back(), Settings(stepping=Request(step_control="none")))
    return replace(outcome, text=again.text, system=again.system)


def start_time_of(model: Model, settings: Settings) -> float:
    given = find(model.annotation, "experiment", "StartTime")
    if settings.start_time is None and given is not None and given.op not in NUMBERS:
        raise InputError("bad_value", "The experiment's StartTime must be a number.", model.position)
    start = settings.start_time if settings.start_time is not None else given.value if given else 0
    if not math.isfinite(start):
        raise InputError("bad_value", f"The start time must be a finite number, not {start}.")
    return float(start)
