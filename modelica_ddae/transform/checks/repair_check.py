"""A repair that reads the past keeps the replaced equation from the start on only if that past is of a certain kind.

The user's equations hold from the start on, and a delayed copy reads the time before that. So replacing the equation
that is delayed most is always exact. If that one is differentiated, the sum relies on the past of another, which holds
for a constant or a computed past but not for every history.

`delay(der(x), d)` and `der(delay(x, d))` also differ for the first `d` seconds, unless the past of `x` is computed or
declared, so both orders are tried. If a doubt remains, or the sum has the replaced equation at several times so that
errors may grow, there is the warning `repair_unsure`.
"""

from __future__ import annotations

from collections.abc import Iterator

from ...messages.errors import Diagnostic, warning
from ...messages.phrases import in_words, shortened
from ...structure import SAME_LAG
from ..cancellation.wording import repair_words
from ..dae.messages import position_of
from ..dae.names import derivative_name
from ..dae.repair import PastSlope, Repair
from ..reduction.startup import Startup

UNSURE = "repair_unsure"
_MOST = 5


def check_repairs(startup: Startup) -> Iterator[Diagnostic]:
    system = startup.system
    doubts = [(repair, doubt) for repair in system.additions.repairs if (doubt := _doubt(startup, repair))]
    for repair, doubt in doubts[:_MOST]:
        message = (
            f"Equation {repair.replaced} is replaced by {repair_words(repair)}, and may not hold in the result.\n"
            f"{doubt}\nThe equation was {shortened(repair.before)}"
        )
        yield warning(UNSURE, message, position_of(system, [system.row_of_number[repair.replaced]]))


def _doubt(startup: Startup, repair: Repair) -> str | None:
    if repair.doubt:
        return repair.doubt
    if declared := [name for name in repair.pasts if name in startup.timing.histories]:
        return f"The sum reads the past of other equations, which the history of {in_words(declared)} may not satisfy."
    if repair.holds_slopes and (moving := [name for name in repair.pasts if _moves(startup, name)]):
        return f"The sum takes the past of {in_words(moving)} for constant, which it is not."
    for slope in repair.slopes:
        if not _is_known(startup, slope):
            name = derivative_name(slope.name, slope.order)
            return (
                f"The sum takes der(delay({name}, ...)) for delay(der({name}), ...). For the first {slope.lag:g} s, "
                f"they differ unless der({name}) starts at 0."
            )
    return None


def _moves(startup: Startup, name: str) -> bool:
    column = startup.system.column_of.get(name)
    return column is not None and any(startup.moves((column, k)) for k in range(startup.jacobian.order[column] + 1))


def _is_known(startup: Startup, slope: PastSlope) -> bool:
    """Whether a history or the lead-in gives the whole past that is read, so that it has a true slope."""
    column = startup.system.column_of[slope.name]
    onset = startup.onset((column, min(slope.order, startup.jacobian.order[column])))
    computed = startup.lags.value(onset.minus(startup.lead(column)))
    return slope.name in startup.timing.histories or computed >= slope.lag * (1 - SAME_LAG)
