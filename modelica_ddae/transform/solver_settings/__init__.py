"""What a tool needs in order to run a written model rightly: an output interval, a step limit and a tolerance.

omc stores a delayed signal only at its output points and events, interpolates linearly between them, and lets its
integrator step past a delay. At its default settings a short delay therefore gives a wrong result, with no message.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from ...messages.errors import Diagnostic
from ...model.flat import Model
from ..dae.system import System
from .additions import annotated, with_buffer_checks, with_clock, with_guards
from .choice import BEYOND_SETTINGS, POINTS_PER_DELAY_IN_A_BLOCK, SolverSettings, choose_settings
from .delays import delays_of
from .margin import with_margin
from .request import Request, asked_of, with_stop_time
from .time_scales import TimeScales, time_scales_of

__all__ = ["BEYOND_SETTINGS", "Request", "SolverSettings", "TimeScales", "time_scales_of", "with_solver_settings"]


class Prepared(NamedTuple):
    """A written model with its solver settings, which are None if it needs none or is to carry none."""

    draft: Model
    settings: SolverSettings | None
    diagnostics: tuple[Diagnostic, ...]


def with_solver_settings(draft: Model, request: Request, scales: TimeScales, system: System) -> Prepared:
    """Adds settings, guards and checks to `draft`, which is the written model of `system`."""
    draft = with_stop_time(draft, request.stop_time, system.start_time)
    if request.step_control == "none":
        return Prepared(draft, None, ())
    asked = asked_of(draft)
    delays = delays_of(draft, asked.start, asked.stop)
    if not (delays or scales.transits or request.overrides):
        return Prepared(draft, None, ())
    settings, diagnostics = choose_settings(delays, scales, asked, request.overrides, system.model)
    draft = with_guards(draft, delays, asked, settings.interval)
    if request.is_for_block:
        draft = with_clock(draft, delays, asked.start, settings, system.names, POINTS_PER_DELAY_IN_A_BLOCK)
    draft = with_buffer_checks(draft, delays, asked, settings.interval, system.names)
    draft = with_margin(draft, delays, asked, system)
    if request.step_control == "clock":
        draft = with_clock(draft, delays, asked.start, settings, system.names)
        settings = replace(settings, has_clock=True)
    return Prepared(draft if request.is_for_block else annotated(draft, settings), settings, diagnostics)
