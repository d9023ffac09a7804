"""The passes, in order."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from .explain.analysis import Analysis, EquationReport, NotReducibleError, VariableReport
from .messages.errors import Diagnostic, InputError, RefusalError
from .messages.stopwatch import timed
from .model.expression import NUMBERS, Expr
from .model.flat import VENDOR, Model, assign, find
from .structure import Offsets, find_offsets
from .symbolic.overrides import set_histories
from .transform.analysis.jacobian import Jacobian, wished_states
from .transform.analysis.paper_method import Published, apply_paper
from .transform.analysis.rank import SingularJacobianError, check_jacobian
from .transform.analysis.repairs import (
    algorithms_as_equations,
    with_calls_inlined,
    with_linear_combinations,
    with_parameters_decided,
    with_variable_for,
    without_idle_derivatives,
)
from .transform.analysis.resets import with_initial_resets
from .transform.analysis.verdicts import require_solvable
from .transform.checks.initial_count import count_initial_conditions
from .transform.checks.smoothness import assumptions
from .transform.checks.start_check import check_start
from .transform.dae.lowering import UndifferentiableError
from .transform.dae.messages import clause_texts
from .transform.dae.system import Slot, System, collect
from .transform.emit.assemble import Assembled, assemble
from .transform.findings import Findings
from .transform.reduced import Carrier, Outcome
from .transform.reduction.derivatives import UnannotatedDerivativeError, differentiate
from .transform.reduction.shifts import Timing, plan_timing
from .transform.reduction.startup import plan_startup
from .transform.reduction.states import States
from .transform.solver_settings import Request, SolverSettings, TimeScales, time_scales_of, with_solver_settings
from .transform.variants.latency import Late, run_late
from .transform.variants.pade import check_order, with_filters
from .write.text import write_model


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


@dataclass
class _Progress:
    """What is known so far, for the report of a model that is refused on the way."""

    system: System
    offsets: Offsets
    diagnostics: list[Diagnostic]
    published: Published | None = None
    jacobian: Jacobian | None = None
    timing: Timing | None = None
    states: States | None = None
    assembled: Assembled | None = None
    latency: float = 0.0
    solver_settings: SolverSettings | None = None
    written: Model | None = None


def reduce_model(model: Model, settings: Settings, write: bool = True) -> Outcome:
    """`model` is scalar. Raises NotReducibleError, which has the analysis, if the status is not `ok`."""
    if settings.pade is not None:
        check_order(settings.pade)
    original = set_histories(model, settings.histories)
    start = start_time_of(original, settings)
    chosen: list[Diagnostic] = []
    trust_annotations = True
    while True:
        found = _analyze_structure(with_initial_resets(original), start, trust_annotations, settings.method)
        found.diagnostics[:0] = [*original.diagnostics, *chosen]
        system, offsets, notes = found.system, found.offsets, found.diagnostics
        try:
            _raise_first_error(notes)
            with timed("plan the shifts"):
                jacobian = found.jacobian or Jacobian(system, offsets)
                timing = found.timing = plan_timing(jacobian, offsets)
            with timed("differentiate"):
                derivatives = differentiate(jacobian, offsets, timing, settings.keep_index)
            with timed("plan the start-up"):
                startup = plan_startup(jacobian, derivatives, timing)
                found.states = startup.states
            with timed("assemble"):
                assembled = found.assembled = assemble(startup, offsets)
            with timed("check the start"):
                choices = check_start(jacobian, offsets, assembled, start - system.lags.value(timing.lead_in))
            late = run_late(assembled, system, timing) if settings.latency else Late(assembled, {}, 0.0, ())
        except UnannotatedDerivativeError:
            if not trust_annotations:
                raise
            trust_annotations = False
            continue
        except RefusalError as error:
            notes += [error.diagnostic] * (error.diagnostic not in notes)
            raise NotReducibleError(_report(found, error.diagnostic.code)) from None
        if not choices.histories:
            break
        original = _with_histories(original, choices.histories)
        chosen += choices.diagnostics
    notes += [*timing.diagnostics, *derivatives.diagnostics, *startup.states.diagnostics, *assembled.diagnostics]
    with timed("count initial conditions"):
        notes += count_initial_conditions(startup)
    with timed("check smoothness"):
        notes += [note for note in assumptions(startup) if not (settings.latency and note.code == "input_ahead")]
    with timed("find time scales"):
        scales = TimeScales() if settings.stepping.step_control == "none" else time_scales_of(jacobian, offsets)
    found.jacobian = None
    del jacobian, derivatives, startup  # the text needs their room
    written, found.latency = late.assembled.draft, late.latency
    notes += late.diagnostics
    if settings.pade is not None:
        with timed("replace delays"):
            written, remarks = with_filters(
                late.assembled.model, settings.pade, start - system.lags.value(timing.lead_in) + late.latency
            )
        notes += remarks
    with timed("choose solver settings"):
        written, found.solver_settings, remarks = with_solver_settings(written, settings.stepping, scales, system)
    notes += remarks
    found.written = written
    with timed("write"):
        text = write_model(written, base=settings.format == "base") if write else ""
    return _outcome(original, _report(found, "ok"), written, text, system, timing, late)


def at_index_one(outcome: Outcome) -> Outcome:
    """For an engine that reduces no index: a model written with `keep_index`, after what its next tool would do."""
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


def _analyze_structure(model: Model, start: float, trust_annotations: bool, method: str) -> _Progress:
    """Offsets and the rank check. Where they fail, an equivalent form of the model may not, so that is tried."""
    first: _Progress | None = None
    while True:
        try:
            with timed("collect occurrences"):
                system = collect(model, start, trust_annotations)
        except UndifferentiableError as error:
            model = with_variable_for(model, error.argument)
            continue
        with timed("find offsets"):
            found = _Progress(system, find_offsets(system.occurrences), [])
        if method == "paper":
            with timed("the paper's method"):
                found.published, found.offsets = apply_paper(system, found.offsets)
            found.diagnostics += found.published.diagnostics
            if found.offsets.status == "ok" and found.published.differentiations is None:
                return found
        offsets, rows = found.offsets, range(system.occurrences.equations)
        try:
            require_solvable(system, offsets)
            assert offsets.differentiations is not None and offsets.order is not None
            repaired = algorithms_as_equations(system, offsets.differentiations.nonzero()[0].tolist())
            if repaired is None:
                with timed("check the Jacobian"):
                    jacobian = Jacobian(system, offsets)
                    found.diagnostics += check_jacobian(jacobian)
                if any(each.code == "singular_at_start" for each in found.diagnostics):
                    repaired = without_idle_derivatives(system)
            if repaired is None:
                if wished := wished_states(jacobian, offsets):
                    least = offsets.order.copy()
                    least[list(wished)] = list(wished.values())
                    found.offsets = find_offsets(replace(system.occurrences, least_order=least))
                else:
                    found.jacobian = jacobian
                return found
        except RefusalError as error:
            found.diagnostics.append(error.diagnostic)
            first = first or found
            if isinstance(error, SingularJacobianError):
                repaired = with_parameters_decided(system, [row for group in error.groups for row in group])
                repaired = repaired or with_linear_combinations(Jacobian(system, offsets), error.groups)
            elif offsets.status == "advanced":
                repaired = with_parameters_decided(system, offsets.faulty_equations)
            else:
                repaired = algorithms_as_equations(system, rows) or with_calls_inlined(system, offsets.faulty_equations)
            if repaired is None and not (trust_annotations and model.functions):
                return first
            trust_annotations = trust_annotations and repaired is not None
        model = repaired or model


def _raise_first_error(diagnostics: list[Diagnostic]) -> None:
    for found in diagnostics:
        if found.severity == "error":
            raise RefusalError(found.code, found.message, found.position, found.remedy)


def _with_histories(model: Model, histories: Mapping[str, Expr]) -> Model:
    variables = [
        v._replace(annotation=assign(v.annotation, (VENDOR, "history"), histories[v.name]))
        if v.name in histories
        else v
        for v in model.variables
    ]
    return replace(model, variables=tuple(variables))


def _rounded(seconds: float) -> float:
    return float(f"{seconds:.15g}")


def _report(found: _Progress, status: str) -> Analysis:
    system, offsets = found.system, found.offsets
    counts = offsets.differentiations if found.published is None else found.published.differentiations
    written = None if counts is None else offsets.differentiations

    def equations() -> tuple[EquationReport, ...]:
        reports = []
        for unit in system.units:
            for place, text in enumerate(clause_texts(unit.clause) if unit.size else ()):
                row = unit.rows[place] if unit.rows else None
                shift = None if offsets.shift is None else 0.0 if row is None else _rounded(offsets.shift[row])
                each = (None if c is None else 0 if row is None else int(c[row]) for c in (counts, written))
                reports.append(EquationReport(text, shift, *each))
        return tuple(reports)

    def variables() -> tuple[VariableReport, ...]:
        columns = {
            v.name: system.column_of.get(v.name) for v in system.model.variables if v.name in system.lowering.signals
        }
        return tuple(
            VariableReport(
                name, None if offsets.lead is None else 0.0 if column is None else _rounded(offsets.lead[column])
            )
            for name, column in columns.items()
        )

    lead_in = None if found.timing is None else _rounded(system.lags.value(found.timing.lead_in))
    freedom = None if status == "jacobian_singular" else offsets.degrees_of_freedom
    findings = Findings(
        system, offsets, found.timing, found.assembled, found.published, found.states, found.latency,
        found.solver_settings, found.written,
    )  # fmt: skip
    diagnostics = tuple(found.diagnostics)
    return Analysis(system.model.name, status, lead_in, freedom, diagnostics, equations, variables, findings)


def _outcome(
    original: Model, analysis: Analysis, written: Model, text: str, system: System, timing: Timing, late: Late
) -> Outcome:
    value = system.lags.value

    def carriers(names: dict[Slot, str]) -> tuple[Carrier, ...]:
        return tuple(
            Carrier(name, system.columns[c].name, order, value(timing.leads[c])) for (c, order), name in names.items()
        )

    ends = {name: system.start_time - value(lag) for name, lag in timing.overridden.items()}
    inputs = tuple(each._replace(lead=0.0) if late.latency else each for each in carriers(late.assembled.inputs))
    return Outcome(
        original, analysis, text, system.start_time, value(timing.lead_in), inputs, carriers(late.assembled.moving),
        ends, written, late.latency, late.copies, system,
    )  # fmt: skip
