"""What a run has said, with remedies for the assertions that the reduction has added, and with places in the source."""

from __future__ import annotations

import re
from dataclasses import replace

from ..messages.errors import Diagnostic, moved
from ..messages.remedies import REMEDIES
from ..read.owners import WRITTEN
from ..symbolic.scalarize import REDUCE_AGAIN
from ..transform.emit.jumps import LACKS_IMPULSE
from ..transform.emit.stages import START_AT
from ..transform.reduced import Outcome
from ..transform.solver_settings.additions import LOST_PAST

_START = re.compile(re.escape(START_AT) + r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)(?=,|\.?$|\.\")", re.MULTILINE)
_IN_OMCS_LOG = "The following assertion has been violated"
_REMEDIES = {
    START_AT: "Give that time with --start-time.",  # a model that was written earlier may have no number
    REDUCE_AGAIN: "Give the source model these values with --set, in place of its written model.",
    LACKS_IMPULSE: REMEDIES["not_smooth"],
    LOST_PAST: "Use the built-in engine, which keeps the whole past.",
}


def with_own_remedy(diagnostic: Diagnostic) -> Diagnostic:
    """The usual advice, to change the model, does not fit an assertion that the user has not written."""
    if diagnostic.code not in ("assertion", "omc", "omc_simulation"):
        return diagnostic
    last = diagnostic.message.rpartition(_IN_OMCS_LOG)[2]  # warnings may come before the one that stops the run
    if start := _START.search(last):
        return replace(diagnostic, remedy=f"Give --start-time {start[1]}")
    remedy = next((remedy for words, remedy in _REMEDIES.items() if words in last), None)
    remedy = remedy or (REMEDIES["assertion"] if _IN_OMCS_LOG in diagnostic.message else None)
    return replace(diagnostic, remedy=remedy) if remedy else diagnostic


def in_source(diagnostic: Diagnostic, outcome: Outcome) -> Diagnostic:
    """Moves what omc has placed in the written model to the user's own line, if it has one."""
    place = re.fullmatch(rf"{WRITTEN}:(\d+):(\d+)", diagnostic.position or "")
    whole = outcome.read_back().position if place else None
    origin = whole.source.origin(int(place[1]), int(place[2])) if place and whole and whole.source.origin else None
    return moved(diagnostic, origin) if origin else diagnostic
