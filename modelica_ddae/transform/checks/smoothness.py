"""What the result assumes: whatever is differentiated has to be smooth enough, and inputs have to be known ahead.

The suspects are a switch, a kink that is differentiated twice, a discrete value, a `reinit`, a function with a branch,
a delay time that switches, and a past that meets its start. A trial run of just the equations before a suspect looks at
both of its sides. The trial covers the experiment, and twice the latest time that the equations name.

There is no trial if the suspect depends on an input or on over 400 variables, or if the trial would take over 2,500
steps or has functions as large as those for water. That gives the note `smoothness_open` if a run will show a jump, and
otherwise the warning.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Set
from typing import NamedTuple

from ...messages.errors import Diagnostic, warning
from ...messages.phrases import times
from ..dae.messages import position_of, rows_text
from ..dae.system import System
from ..reduction.roughness import Suspect, smoothness
from ..reduction.startup import Startup

_MOST = 10
_OF_A_PAST = "Give the delayed variable a history that runs smoothly into its start. For time, use a variable s = time."


class Discontinuity(NamedTuple):
    name: str
    time: float
    size: float


class TrialFindings(NamedTuple):
    """What a trial run has shown: the first jump for some rows, and that there is none for others."""

    jumps: Mapping[int, Discontinuity]
    smooth: Set[int]


def check_inputs(startup: Startup, needs_inputs_ahead: bool) -> Iterator[Diagnostic]:
    system, timing = startup.system, startup.timing
    for column, variable in enumerate(system.columns):
        if variable.causality == "input":
            lead = timing.lags.value(timing.leads[column]) if needs_inputs_ahead else 0.0
            yield from _input(variable.name, startup.jacobian.order[column], lead, system)


def check_smoothness(
    system: System, suspects: list[Suspect], trial: TrialFindings, checked: Set[int]
) -> Iterator[Diagnostic]:
    """A warning for each jump, and for what may jump unnoticed. The written model notices one in the `checked` rows."""
    warned, noted = [], []
    for suspect in suspects:
        row, causes = suspect.row, suspect.causes
        how = (
            f"is differentiated {times(suspect.differentiations)}"
            if suspect.differentiations
            else "differentiates a delay"
        )
        if jump := trial.jumps.get(row):
            words = f"{jump.name} jumps by {jump.size:.3g} at time {round(jump.time, 12) + 0.0:.5g}. So"
            warned.append((row, f"This equation {how}, and {words} the result lacks an impulse there:"))
        elif row not in trial.smooth:
            unseen = [c for c in causes if c.past or not (c.is_function or (c.events and row in checked))]
            if unseen:
                warned.append(
                    (row, f"This equation {how}, and {unseen[0].words}. Otherwise the result lacks an impulse there:")
                )
            else:
                noted.append(row)
    for row, message in warned[:_MOST]:
        remedy = _OF_A_PAST if "the past of" in message else None
        yield warning("not_smooth", message + rows_text(system, [row]), position_of(system, [row]), remedy)
    if rows := [row for row, _ in warned[_MOST:]]:
        yield warning("not_smooth", f"More equations with jumps or kinks are differentiated:{rows_text(system, rows)}")
    if noted:
        message = (
            "These equations are differentiated, and only a run can show whether they jump where they switch. The "
            "written model warns of a jump at an event, and verify finds one inside a function too:"
        ) + rows_text(system, noted)
        yield Diagnostic("smoothness_open", "note", message, str(position_of(system, noted) or "") or None)


def _input(name: str, order: int, lead: float, system: System) -> Iterator[Diagnostic]:
    position = system.scope.scalars[name].position
    if lead:
        yield Diagnostic(
            "input_ahead", "note", f"The written model needs the input {name} {lead:g} s ahead.", str(position)
        )
    if order:
        message = (
            f"The input {name} is differentiated {times(order)}, so it {smoothness(order)}. The written model takes "
            "its derivatives as further inputs."
        )
        yield warning("input_derivative", message, position, "Feed these too; simulate does.")
