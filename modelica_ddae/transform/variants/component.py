"""The written model as the inside of a block: it starts whenever its host does, and has no inputs but the user's.

The reduction knows one start time. So it works on a clock that is offset from the host's, and shows that time at the
start. The offset is an ordinary parameter until the end, when initialization is made to find it.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

from ...messages.errors import Diagnostic, InputError
from ...messages.phrases import listing
from ...model import algebra
from ...model.drafts import expanded
from ...model.expression import DER_OR_DELAY, FALSE, TIME, ZERO, Expr, builtin, is_builtin, ref, walk
from ...model.flat import (
    VENDOR,
    Clause,
    Effect,
    Equation,
    Heading,
    Model,
    Modifier,
    Variable,
    assign,
    expressions_of,
    find,
    map_clauses,
)
from ...model.interface import Interface
from ...symbolic.expansion.scope import ModelScope
from ..dae.names import Names
from ..dae.system import System
from .latency import RUNS_LATE, Late, mover

_OFFSET = (VENDOR, "offset")
_DELAYS_IN_A_RUN = 20


def refuse_physical(model: Model, interface: Interface) -> None:
    members = (interface.members or {}).items()
    physical = {name for name, member in members if member.connector and member.connector.kind == "physical"}
    firsts = {head_of(variable.name): variable for variable in model.variables[::-1]}
    if names := [name for name in firsts if name in physical][::-1]:
        raise InputError(
            "physical_connector",
            f"{model.name} has the physical connector{'s' * (len(names) > 1)} {listing(names)}, so it cannot become a "
            "block: which of its equations are shifted and differentiated depends on what is connected to it.",
            firsts[names[0]].position,
        )


def head_of(name: str) -> str:
    """The component of the model itself to which a scalar belongs."""
    return name.partition(".")[0].partition("[")[0]


def with_causal_fields(model: Model, interface: Interface) -> Model:
    """The fields of the model's own connectors, as the inputs and outputs that they are declared to be."""

    def restored(variable: Variable) -> Variable:
        member = (interface.members or {}).get(head := head_of(variable.name))
        if not (member and member.connector and member.connector.kind == "composite") or variable.is_parameter:
            return variable
        path = re.sub(r"\[[^\]]*\]", "", variable.name.removeprefix(head))
        return variable._replace(causality=member.connector.causalities.get(path, ""))

    return replace(model, variables=tuple(map(restored, model.variables)))


def usual_stop_time(model: Model, start: float) -> float | None:
    """The end of the run that the block's clock is made for, unless the model has one."""
    if find(model.annotation, "experiment", "StopTime") is not None:
        return None
    scope, nodes = ModelScope(model), walk(*expressions_of(model.equations), holding=DER_OR_DELAY)
    lengths = [scope.number(node.args[-1]) or 0.0 for node in nodes if is_builtin(node, "delay")]
    return start + max(1.0, _DELAYS_IN_A_RUN * max(lengths, default=0.0))


def is_offset(variable: Variable) -> bool:
    return find(variable.annotation, *_OFFSET) is not None


def on_offset_clock(model: Model) -> Model:
    note = assign((), _OFFSET, ZERO)
    offset = Variable(Names(model).fresh("time offset"), variability="parameter", binding=ZERO, annotation=note)
    move = mover(algebra.negate(ref(offset.name)))

    def with_history_moved(variable: Variable) -> Variable:
        history = find(variable.annotation, VENDOR, "history")
        return variable._replace(annotation=assign(variable.annotation, (VENDOR, "history"), history and move(history)))

    return replace(
        model,
        variables=(*map(with_history_moved, model.variables), offset),
        equations=map_clauses(model.equations, move),
        initial_equations=map_clauses(model.initial_equations, move),
    )


def on_host_clock(draft: Model, late: Late, system: System) -> Model:
    """`draft` is the written model of a model `on_offset_clock`, with its latency and its solver settings."""
    model = expanded(draft)
    offset = next(filter(is_offset, model.variables))
    move = mover(ref(offset.name))
    found = Variable(offset.name, variability="parameter", modifiers=(Modifier("fixed", FALSE),))
    finding = Equation(ref(offset.name), algebra.minus(TIME, algebra.short_number(system.start_time)))
    fed = late.assembled.inputs
    slopes = {name: builtin("der", ref(fed[column, order - 1])) for (column, order), name in fed.items() if order}
    variables = [found if v is offset else v._replace(causality="") if v.name in slopes else v for v in model.variables]
    return replace(
        model,
        variables=tuple(variables),
        equations=(*map_clauses(model.equations, move), *_slope_equations(slopes)),
        initial_equations=(finding, *map_clauses(filter(_holds_anywhen, model.initial_equations), move)),
        headings={**model.headings, offset.name: "How much later the host starts than the reduction assumed"},
    )


def _slope_equations(slopes: dict[str, Expr]) -> Iterator[Clause]:
    yield from [Heading("The derivatives of the inputs, which the host's tool has to find")] * bool(slopes)
    yield from (Equation(ref(name), slope) for name, slope in slopes.items())


def _holds_anywhen(clause: Clause) -> bool:
    return not (isinstance(clause, Effect) and clause.call.args[1:] and clause.call.args[1].name.startswith(RUNS_LATE))


def for_a_block(diagnostic: Diagnostic) -> Diagnostic:
    """A block takes no derivatives as inputs, and has no start time of its own."""
    if diagnostic.code == "latency" and diagnostic.message.startswith("With"):
        message = "The outputs of the block are late by its parameter `latency`. No input is needed ahead."
        return replace(diagnostic, message=message, remedy="Allow for the latency where the outputs are used.")
    if diagnostic.code != "input_derivative":
        return diagnostic
    message = f"{diagnostic.message.partition('. The written')[0]}. The block leaves that to the tool of its host."
    remedy = "Connect a smooth signal that has passed no delay, or put a filter into the source."
    return replace(diagnostic, message=message, remedy=remedy)
