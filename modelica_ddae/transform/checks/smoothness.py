"""What the result assumes: whatever is differentiated has to be smooth enough, and inputs have to be known ahead."""

from __future__ import annotations

from collections.abc import Iterator

from ...messages.errors import Diagnostic, warning
from ...messages.phrases import shortened, times
from ...model.builtins import KINKED, STEPWISE, WITH_EVENTS
from ...model.expression import RELATIONS
from ...model.printing import show
from ..dae.lags import Lag
from ..dae.lowering import Leaf, leaf_of
from ..dae.messages import position_of, rows_text
from ..dae.system import System
from ..reduction.startup import Startup

_MOST = 10
_EARLIER = 0.999999  # an onset below this share of a time comes before it by more than rounding


def _smoothness(count: int) -> str:
    more = {1: "", 2: ", and so must its first derivative"}
    return "must be continuous" + more.get(count, f", and so must its first {count - 1} derivatives")


def check_smoothness(startup: Startup, needs_inputs_ahead: bool) -> Iterator[Diagnostic]:
    system, jacobian, timing = startup.system, startup.jacobian, startup.timing
    for column, variable in enumerate(system.columns):
        if variable.causality == "input":
            lead = timing.lags.value(timing.leads[column]) if needs_inputs_ahead else 0.0
            yield from _input(variable.name, jacobian.order[column], lead, system)
    rough = []
    for row in _candidates(startup):
        count = jacobian.differentiations[row]
        rough += [(row, count, source) for source in _rough(startup, row, count)[:1]]
    for row, count, source in rough[:_MOST]:
        how = f"is differentiated {times(count)}" if count else "differentiates a delay"
        message = (
            f"This equation {how}, and {source}. Otherwise the result lacks an impulse there:{rows_text(system, [row])}"
        )
        yield warning("not_smooth", message, position_of(system, [row]))
    if rough[_MOST:]:
        rows = [row for row, _, _ in rough[_MOST:]]
        yield warning("not_smooth", f"More equations with jumps or kinks are differentiated:{rows_text(system, rows)}")


def _candidates(startup: Startup) -> list[int]:
    """Returns the rows in which anything is differentiated, except smooth arithmetic with no derivative of a past."""
    system, counts = startup.system, startup.jacobian.differentiations
    rows = []
    for row, numbered in enumerate(system.clause_of_row):
        if numbered.kind == "continuous" and (counts[row] or system.lowering.has_delay):
            template, atoms = system.instance(row)
            if not template.is_plain or [atom for atom in atoms if atom.args and (counts[row] or atom.value)]:
                rows.append(row)
    return rows


def _input(name: str, order: int, lead: float, system: System) -> Iterator[Diagnostic]:
    position = system.scope.scalars[name].position
    if lead:
        yield Diagnostic(
            "input_ahead", "note", f"The written model needs the input {name} {lead:g} s ahead.", str(position)
        )
    if order:
        message = (
            f"The input {name} is differentiated {times(order)}, so it {_smoothness(order)}. The written model takes "
            "its derivatives as further inputs."
        )
        yield warning("input_derivative", message, position, "Feed these too; simulate does.")


def _crosses_start(startup: Startup, leaf: Leaf, shift: Lag, order: int) -> bool:
    """Tells whether a derivative crosses the end of a past: twice for a constant past, once for a history."""
    if startup.has_history(leaf):
        return order > 0
    if order < 2 or not leaf.is_delayed:
        return False
    value = startup.lags.value
    return leaf.varies or (
        value(startup.derivative_onset(leaf, shift)) < _EARLIER * min(value(shift), value(startup.timing.lead_in))
    )


def _rough(startup: Startup, row: int, count: int) -> list[str]:
    """Describes the jumps and kinks in an equation that is differentiated `count` times."""
    system, (template, atoms) = startup.system, startup.system.instance(row)
    if template.is_plain:  # smooth arithmetic on Reals, so only a derivative or a past can be rough
        atoms = tuple([atom for atom in atoms if atom.args])
    faults = []
    scope, pending, seen = system.scope, list(atoms[::-1]), set()
    while pending:
        node = pending.pop()
        if node in seen or node.op in RELATIONS:
            continue
        seen.add(node)
        if node.op == "leaf" and node.args:
            leaf = leaf_of(node)
            order = leaf.order - leaf.held + count
            if _crosses_start(startup, leaf, startup.timing.shifts[row], order):
                faults.append(f"where the past of {leaf.name or 'time'} meets its start, it {_smoothness(order)}")
        if not count:
            pending += node.args[::-1] if node.op != "leaf" else ()
            continue
        name = node.name if node.op == "builtin" else ""
        if name == "smooth" and (scope.number(node.args[0]) or 0) >= count - 1:
            continue
        if node.op in ("ref", "leaf") and node.name in system.lowering.discrete:
            faults.append(f"{node.name} in it jumps at events. The expression around it {_smoothness(count)}")
        elif node.op == "if" and scope.known(node.args[0]) is None:
            faults.append(f"it switches at {shortened(show(node.args[0]))}, where it {_smoothness(count)}")
        elif name in KINKED or name in STEPWISE or name in WITH_EVENTS:
            if system.lowering.leaves(node):
                kind = "has a kink" if name in KINKED else "jumps"
                faults.append(f"{shortened(show(node))} in it {kind}. The expression around it {_smoothness(count)}")
        elif node.op != "leaf":
            pending += node.args[::-1]
    return faults
