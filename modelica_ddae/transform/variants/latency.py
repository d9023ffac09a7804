"""The written model, running one lead-in late: it starts at the user's start, and takes its inputs as they come."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from ...messages.errors import Diagnostic, RefusalError
from ...messages.phrases import listing
from ...model import algebra
from ...model.expression import (
    NUMBERS,
    RELATIONS,
    TIME,
    Expr,
    builtin,
    integer,
    is_builtin,
    make,
    real,
    ref,
    rewriter,
    string,
    walk,
)
from ...model.flat import (
    VENDOR,
    Clause,
    Effect,
    Equation,
    Heading,
    Model,
    Variable,
    When,
    assign,
    expressions_of,
    find,
    map_clause,
    map_clauses,
)
from ...model.printing import show
from ..dae.names import Names, derivative_name
from ..dae.system import Quantity, System
from ..emit.assemble import Assembled, StartAssertion
from ..emit.buffers import buffer
from ..emit.stages import start_message
from ..emit.written_variables import vendor
from ..reduction.shifts import Timing

RUNS_LATE = "This model runs"


class Late(NamedTuple):
    """`assembled.inputs` are fed at the time itself. `copies` give, for each input, its value one lead-in ago."""

    assembled: Assembled
    copies: dict[str, str]
    latency: float
    diagnostics: tuple[Diagnostic, ...]


def run_late(assembled: Assembled, system: System, timing: Timing) -> Late:
    if assembled.start_assertion is None:
        note = Diagnostic("latency", "note", "The model has no lead-in, so no output is late.")
        return Late(assembled, {}, 0.0, (note,))
    model, lateness = assembled.model, system.lags.expression(timing.lead_in)
    inputs = _Inputs(assembled, system, timing)
    move = mover(lateness, inputs.copies, assembled.start_assertion.parameter)
    annotation = assign(model.annotation, ("experiment", "StartTime"), algebra.short_number(system.start_time))
    users = {variable.name for variable in system.model.variables}
    variables = [
        inputs.declared.get(v.name) or (v if v.name in users else _described(v, lateness)) for v in model.variables
    ]
    heading = [Heading("The inputs, as late as each part of the model reads them")] if inputs.equations else []
    late = replace(
        model,
        variables=(*variables, *inputs.variables),
        headings={**model.headings, **{v.name: "Inputs, and their late copies" for v in inputs.variables[:1]}},
        initial_equations=tuple(_initial(model, assembled.start_assertion, move, lateness, system.start_time)),
        equations=(*map_clauses(model.equations, move), *heading, *inputs.equations),
        annotation=assign(annotation, (VENDOR, "latency"), lateness),
    )
    seconds = system.lags.value(timing.lead_in)
    buffers = assembled.discrete_buffers | inputs.discrete_buffers
    assembled = replace(assembled, draft=late, inputs=inputs.fed, discrete_buffers=buffers)
    return Late(assembled, inputs.copies, seconds, _notes(system, seconds))


def _sum(terms: Iterable[Expr]) -> Expr:
    """Numbers are added as they are written, so that a time that was the start of the lead-in is exactly the start."""
    pending, number, rest = list(terms)[::-1], Fraction(0), []
    while pending:
        term = pending.pop()
        inner = term.args[0] if term.op == "neg" else term
        if inner.op == "sum":
            pending += [part if inner is term else algebra.negate(part) for part in inner.args[::-1]]
        elif inner.op in NUMBERS:
            number += Fraction(repr(inner.value)) * (1 if inner is term else -1)
        else:
            rest.append(term)
    return algebra.add([*rest, algebra.short_number(float(number))])


def mover(lateness: Expr, renamed: Mapping[str, str] = {}, first_instant: Expr = TIME) -> Callable[[Expr], Expr]:
    """Makes everything happen later. `time >= c` stays a comparison of `time` itself, which is a time event."""
    back = algebra.negate(lateness)

    def rule(node: Expr) -> Expr | None:
        if node is TIME or node is first_instant:
            return _sum([node, back])
        if node.op == "ref":
            return ref(renamed.get(node.name, node.name))
        if node.op == "sum" and node.args.count(TIME) == 1:
            return _sum([*(arg if arg is TIME else move(arg) for arg in node.args), back])
        if node.op in RELATIONS and TIME in node.args:
            return make(node.op, tuple(arg if arg is TIME else later(arg) for arg in node.args))
        if is_builtin(node, "sample"):
            return builtin("sample", later(node.args[0]), move(node.args[1]))
        return None

    def later(time: Expr) -> Expr:
        if time.op == "if":
            return make("if", (move(time.args[0]), *map(later, time.args[1:])))
        return _sum([move(time), lateness])

    move = rewriter(rule)
    return move


def _initial(
    model: Model, on_time: StartAssertion, move: Callable[[Expr], Expr], lateness: Expr, start: float
) -> Iterable[Clause]:
    """The initial equations, in which the assertion of the start time now asks for the user's own."""
    for clause in model.initial_equations:
        if clause == on_time.clause:
            distance = builtin("abs", algebra.minus(on_time.parameter, algebra.short_number(start)))
            message = start_message(f"{RUNS_LATE} {show(lateness)} late", real(start))
            yield Effect(builtin("assert", make("<=", (distance, on_time.margin)), message))
        else:
            yield clause if clause == Equation(on_time.parameter, TIME) else map_clause(clause, move)


def _described(variable: Variable, lateness: Expr) -> Variable:
    """The description of a shift variable says for which time it stands."""
    if not variable.description or (user := find(variable.annotation, VENDOR, "variable")) is None:
        return variable
    lead, lag, order = (find(variable.annotation, VENDOR, entry) for entry in ("lead", "lag", "order"))
    what = derivative_name(user.name, int(order.value) if order else 0)
    if offset := lead or (lag and algebra.negate(lag)):
        return variable._replace(description=f"{what}({show(_sum([TIME, offset, algebra.negate(lateness)]))})")
    late = f"{what}({show(_sum([TIME, algebra.negate(lateness)]))}"
    return variable._replace(description=variable.description.replace(f"{what}(time", late, 1))


class _Inputs:
    """The user's name goes to the signal that is fed. What was an input before is a delayed copy of that signal.

    A buffer starts out filled with its first value, which is just how an input had to be held in the lead-in.
    """

    def __init__(self, assembled: Assembled, system: System, timing: Timing) -> None:
        model, lags = assembled.model, system.lags
        self.fed: dict[Quantity, str] = {}
        self.copies: dict[str, str] = {}
        self.declared: dict[str, Variable] = {}  # in the place of the written variable of that name
        self.variables: list[Variable] = []
        self.equations: list[Clause] = []
        self.discrete_buffers: dict[Expr, str] = {}
        names, lateness = Names(model), lags.expression(timing.lead_in)
        written = {variable.name: variable for variable in model.variables}
        for (column, order), name in assembled.inputs.items():
            user = system.columns[column]
            own = derivative_name(user.name, order)
            note = vendor(variable=string(user.name), order=integer(order) if order else None)
            if order and name != own:
                fed = names.fresh(own)
                self.variables.append(Variable(fed, causality="input", annotation=note))
            else:
                fed, old = own, written[own]
                self.declared[own] = old._replace(description="") if order else user._replace(annotation=old.annotation)
                self.copies[own] = names.fresh(f"late({own})")
                kept = tuple(modifier for modifier in old.modifiers if modifier.name not in ("fixed", "stateSelect"))
                copy = Variable(self.copies[own], old.type, modifiers=kept, description=f"{own}(time)", annotation=note)
                self.variables.append(_described(copy, lateness))
            self.fed[column, order] = fed
            if name != own:
                variability = "" if timing.waits(column) else written[name].variability
                described = _described(written[name], lateness)
                self.declared[name] = described._replace(causality="", variability=variability)
            target = self.copies.get(name, name)
            if timing.waits(column):
                if user.type == "Real" and user.variability == "discrete":
                    _refuse_if_watched(model, name, user)
                amount = lags.expression(timing.lead_in.minus(timing.leads[column]))
                variables, equations, numbers = buffer(target, ref(fed), user, (amount,), model, names)
                self.discrete_buffers |= numbers
                self.variables += variables
                self.equations += equations
            else:
                self.equations.append(Equation(ref(target), ref(fed)))


def _refuse_if_watched(model: Model, name: str, user: Variable) -> None:
    """A Real that has passed a buffer is not discrete any more."""
    roots = [
        root
        for clause in model.equations
        for root in ([b.condition for b in clause.branches] if isinstance(clause, When) else expressions_of([clause]))
    ]
    if not {builtin("change", ref(name)), builtin("pre", ref(name))}.isdisjoint(walk(*roots)):
        raise RefusalError(
            "unsupported",
            f"With --latency the input {user.name} has to be delayed, and then its changes are no events any more.",
            user.position,
            "Signal each change with a Boolean or Integer input.",
        )


def _notes(system: System, late: float) -> tuple[Diagnostic, ...]:
    outputs = [variable.name for variable in system.columns if variable.causality == "output"]
    every = "each variable but the inputs"
    if outputs:
        every = f"the output{'s' * (len(outputs) > 1)} {listing(outputs)}, like {every},"
    message = (
        f"With --latency, {every} {'are' if outputs[1:] else 'is'} {late:g} s late, and "
        f"{'have their' if outputs[1:] else 'has its'} proper values from time {system.start_time + late:g} on. No "
        "input is needed ahead."
    )
    return (Diagnostic("latency", "note", message),)
