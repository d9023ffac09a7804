"""What the user has asked for: in options, and in the model's own annotations."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ...messages.errors import InputError
from ...messages.nearest import did_you_mean
from ...model import algebra
from ...model.flat import Model, assign, find
from ...symbolic.expansion.scope import ModelScope

STEP_CONTROLS = ("annotation", "clock", "none")
OVERRIDES = ("Interval", "maxStepSize", "Tolerance")
_SHORTEST_RUN = 1e-6  # of a late start time, so that the default run is not lost in its rounding
STEP_LIMIT = ("__OpenModelica_simulationFlags", "maxStepSize")


@dataclass(frozen=True)
class Request:
    """The user's options for the settings. `overrides` replace what would be derived, even where they are coarser."""

    stop_time: float | None = None
    step_control: str = "annotation"
    overrides: Mapping[str, float] = field(default_factory=dict)
    is_for_block: bool = False  # whose host has the settings, and may have events

    @staticmethod
    def checked(stop_time: float | None, step_control: str, overrides: Mapping[str, object]) -> Request:
        if step_control not in STEP_CONTROLS:
            raise InputError("option", f"The step control is annotation, clock or none, not {step_control}.")
        if overrides and step_control == "none":
            message = "--step-control none writes no settings, so --experiment would have no effect."
            raise InputError("option", message, remedy="Leave out one of the two.")
        return Request(stop_time, step_control, {name: _override(name, value) for name, value in overrides.items()})


def _override(name: str, given: object) -> float:
    if name not in OVERRIDES:
        remedy = did_you_mean(name, OVERRIDES) or "The run is set with --start-time and --stop-time."
        raise InputError("option", f"--experiment sets Interval, maxStepSize or Tolerance, not {name}.", remedy=remedy)
    value = _number(str(given))
    if value is None or (name == "Tolerance" and value >= 1):
        wanted = "a number between 0 and 1" if name == "Tolerance" else "a positive number of seconds"
        raise InputError("option", f"--experiment {name} has to be {wanted}, not {given}.")
    return value


def _number(text: str) -> float | None:
    """Parses a positive number, or returns None if the text is not one."""
    try:
        value = float(text)
    except ValueError:
        return None
    return value if 1e-300 < value < 1e300 else None


class Asked(NamedTuple):
    """The run of the written model, and the settings that its annotations have already."""

    start: float
    stop: float
    has_stop: bool
    interval: float | None
    max_step: float | None
    tolerance: float | None

    @property
    def run(self) -> float:
        return self.stop - self.start


def asked_of(model: Model) -> Asked:
    def declared(name: str) -> float | None:
        node = find(model.annotation, "experiment", name)
        value = None if node is None else ModelScope(model).number(node) if node.args or node.name else node.value
        return value if value is not None and math.isfinite(value) else None

    def positive(name: str) -> float | None:
        return _number(repr(declared(name)))

    start, stop = declared("StartTime") or 0.0, declared("StopTime")
    has_stop = stop is not None and stop > start
    if stop is None or not has_stop:
        stop = 1.0 if start < 1 else start + max(1.0, _SHORTEST_RUN * start)
    limit = find(model.annotation, *STEP_LIMIT)
    max_step = None if limit is None else _number(limit.name or repr(limit.value))
    return Asked(float(start), float(stop), has_stop, positive("Interval"), max_step, positive("Tolerance"))


def with_stop_time(model: Model, stop: float | None, start: float) -> Model:
    if stop is None:
        return model
    if not (math.isfinite(stop) and stop > start):
        message = f"The stop time, {stop:g}, has to be finite and after the start time, {start:g}."
        raise InputError("option", message, remedy="Give another with --stop-time.")
    return replace(model, annotation=assign(model.annotation, ("experiment", "StopTime"), algebra.short_number(stop)))
