"""Signals for the inputs that the user has given none for, as an FMU is not built for one run."""

from __future__ import annotations

from collections.abc import Container

from ..messages.errors import Diagnostic
from ..messages.phrases import listing
from ..model.flat import Model, Variable
from ..model.printing import quoted, show
from ..simulation.inputs import inputs_of
from ..symbolic.expansion.scope import ModelScope


def probes(model: Model, given: Container[str], start: float, stop: float) -> tuple[dict[str, str], list[Diagnostic]]:
    """Test signals for the inputs, as Modelica expressions. No two are the same, so that a swap would show."""
    scope, signals = ModelScope(model, start), {}
    missing = [variable for name, variable in inputs_of(model).items() if name not in given]
    for place, variable in enumerate(missing):
        share = (place + 1) / (len(missing) + 1)
        signals[variable.name] = _probe(variable, model, scope, start, stop - start, share)
    if not signals:
        return {}, []
    message = f"The check feeds test signals: {listing([f'{name} = {text}' for name, text in signals.items()])}."
    return signals, [Diagnostic("fmu_probe", "note", message, remedy="Give your own with --input NAME=EXPRESSION.")]


def _probe(variable: Variable, model: Model, scope: ModelScope, start: float, span: float, share: float) -> str:
    """A continuous input leaves its start value smoothly and returns to it. Others step once, if they have the room."""
    value, low, high, nominal = (scope.number(variable.attribute(name)) for name in ("start", "min", "max", "nominal"))
    later = f"time > {start + span * share * 0.99:.4g}"
    if variable.type == "Boolean":
        return f"not {later}" if value else later
    if variable.type not in ("Real", "Integer"):
        literals = model.enumerations.get(variable.type)
        first = variable.attribute("start")
        return show(first) if first else f"{quoted(variable.type)}.{quoted(literals[0])}" if literals else '""'
    low, high = -1e300 if low is None else low, 1e300 if high is None else high
    value = min(max(value or 0, low), high)
    size = 1 if variable.type == "Integer" else abs(nominal or value / 10 or 1)
    size = min(size, high - value) if high > value else -min(size, value - low)
    if variable.type == "Integer":
        return f"if {later} then {round(value + size)} else {round(value)}"
    if variable.variability == "discrete":
        return f"if {later} then {value + size!r} else {value!r}"
    since = f"(time - {start!r})".replace("- -", "+ ") if start else "time"
    wave = f"{size:.3g}*sin({(3 + 4 * share) / span:.3g}*{since})^4"
    return f"{value!r} + {wave}".replace("+ -", "- ") if value else wave
