"""When, and on which side of an event, an expression is evaluated."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...model.expression import Expr
from .estimates import NONE, Estimate
from .recording import Recording
from .signals import Floats, Indices


@dataclass(frozen=True, eq=False)
class EvaluationTime:
    """The times at which an expression is wanted: `anchor + offset`. The anchor alone chooses pieces and branches."""

    anchor: Floats
    rows: Indices | None = None  # where the anchors are the times of rows, whose values need no interpolation
    offset: Floats = field(default_factory=NONE.view)
    held: Floats = field(default_factory=NONE.view)  # the offset of a der() that a delay holds at its start value
    order: int = 0  # of the derivative that the offsets serve; sizes and doubts are then that derivative's
    base: EvaluationTime | None = None  # the same without those offsets
    nudge: float | None = None  # added to the anchor by the first delay, to look at one side of an event
    in_history: bool = False  # in a declared history, where time goes on before the start
    before: Indices | None = None  # the rows that pre() reads
    continuous: Indices | None = None  # other rows, for the variables that are not discrete
    blur: Floats = field(default_factory=NONE.view)  # how far the true time may be from the anchor
    initial: bool = False
    values: Mapping[Expr, Estimate] = field(default_factory=dict)  # that go before all rules
    done: dict[Expr, Estimate] = field(default_factory=dict, init=False)


def start_moment(recording: Recording, row: int) -> EvaluationTime:
    """The start time, on this one of its rows if the recording has any there."""
    return EvaluationTime(np.array([recording.start.time]), np.array([row]) if recording.has_start_row else None)
