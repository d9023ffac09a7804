"""In a model with events, each buffer delivers a little early.

If a delayed jump arrives just as its source jumps again, omc's buffer stops dropping its past, and soon scrambles it.
And where a delayed jump falls on another event, rounding would decide which comes first. With the margin, the delayed
jump always does, as a delayed signal is continuous from the right.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ...model import algebra
from ...model.drafts import repeats_of
from ...model.expression import DER_OR_DELAY, TRUE, Expr, builtin, is_builtin, make, real, ref, rewriter
from ...model.flat import Equation, Model, Repeat, Variable, assign, map_clause
from ..dae.system import System
from ..variants.read_back import MARGIN, is_margin
from .delays import DelayTime, has_recurring_events
from .request import Asked

_HEADING = "By this much, a delayed jump comes before an event that it falls on"
_LEAST = 4e-10  # s; in omc's buffers, times that are closer than 1e-10 s count as one
_OF_THE_TIME = 2e-11  # omc locates an event to about 1e-12 of its time
_OF_A_DELAY = 1e-4  # at most


def with_margin(draft: Model, delays: Sequence[DelayTime], asked: Asked, system: System) -> Model:
    """The count of a replay gets half the margin, so that it arrives after the rounds that it counts."""
    size = float(f"{max(_LEAST, _OF_THE_TIME * max(abs(asked.start), abs(asked.stop))):.1g}")
    amounts = {delay.amount for delay in delays if not delay.varies and size <= _OF_A_DELAY * delay.shortest}
    if not amounts or any(map(is_margin, draft.variables)) or not has_recurring_events(draft):
        return draft
    margin = ref(system.names.fresh("delay margin"))

    def shortened(source: Expr, amount: Expr) -> Expr:
        if amount not in amounts:
            return amount
        is_trailing = source.op == "ref" and source.name in system.additions.trailing
        terms = amount.args if amount.op == "sum" else (amount,)
        return make("sum", (*terms, make("neg", (algebra.times(real(0.5), margin) if is_trailing else margin,))))

    def rule(node: Expr) -> Expr | None:
        if not is_builtin(node, "delay"):
            return None
        return builtin("delay", change(node.args[0]), shortened(*node.args[:2]), *node.args[2:])

    change = rewriter(rule, holding=DER_OR_DELAY)
    repeats = {
        each: replace(each, filling=[*each.filling[:2], list(map(shortened, *each.filling[1:]))])
        for each in repeats_of(draft)
        if isinstance(each.template[0], Equation) and is_builtin(each.template[0].right, "delay")
    }
    equations = [repeats.get(c, c) if isinstance(c, Repeat) else map_clause(c, change) for c in draft.equations]
    parameter = Variable(margin.name, variability="parameter", binding=real(size), annotation=assign((), MARGIN, TRUE))
    return replace(
        draft,
        variables=(*draft.variables, parameter),
        equations=tuple(equations),
        headings={**draft.headings, margin.name: _HEADING},
    )
