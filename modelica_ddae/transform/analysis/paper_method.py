"""`--method paper`: Ahrens and Unger's counts for a model, and the offsets from which it is then written.

The raised offsets satisfy both rounds of the default method on every occurrence. So the written model is right as long
as what is newest stays so, which it asserts anyway. It does not need its lags to remain multiples of one delay.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...messages.errors import Diagnostic, RefusalError
from ...messages.phrases import indented, listing
from ...structure import Occurrences, Offsets, Role, find_offsets
from ...structure.offsets import solved
from ...structure.paper import BUDGET, Ddae, Run, common_delay, pantelides_ddae
from ...structure.paper.ddae import LARGEST_MULTIPLE
from ..dae.messages import position_of, row_text, rows_text
from ..dae.system import System

_LISTED = 6
_MORE = (
    "The written model has to compute every derivative that it reads, past ones too. So it needs more "
    "differentiations than the paper's method gives:"
)
_SPARE = "The default method needs fewer differentiations than the paper's:"
_SPARE_REMEDY = "If such a derivative does not exist, or cannot be evaluated, use --method offsets."


@dataclass(frozen=True)
class PaperResult:
    """The outcome of the paper's method. With no `run`, the method does not apply.

    `delay` is the paper's tau in seconds, or 0 if there is none. The run numbers rows and columns as the system does.
    """

    delay: float | None = None
    run: Run | None = None
    diagnostics: tuple[Diagnostic, ...] = ()

    @property
    def differentiations(self) -> tuple[int, ...] | None:
        """The paper's count for each row. It is None without a result, or unless the system is square, as assumed."""
        run = self.run
        return run.differentiations if run and len(run.ddae.equations) == run.ddae.variables else None


def apply_paper(system: System, offsets: Offsets) -> tuple[PaperResult, Offsets]:
    """Runs the paper's method and raises the default `offsets` to its counts. Offsets that are not `ok` stay."""
    if offsets.status == "unsupported":
        return PaperResult(), offsets
    paper = _run(system)
    if offsets.status != "ok":
        return replace(paper, diagnostics=()), offsets
    if (counts := paper.differentiations) is None:
        return paper, offsets
    raised = raised_offsets(system.occurrences, offsets, counts)
    return replace(paper, diagnostics=_comparison(system, counts, offsets, raised)), raised


def _run(system: System) -> PaperResult:
    occurrences = system.occurrences
    if rows := occurrences.equation[occurrences.role == Role.VARYING].tolist():
        message = "The paper's method needs constant delays. A delay varies, or is not known before the run:"
        return PaperResult(diagnostics=_refusal(system, message + rows_text(system, rows), rows))
    lags = np.unique(occurrences.lag[occurrences.lag > 0]).tolist()
    delay = common_delay(lags)
    if delay is None:
        rows = occurrences.equation[np.unique(occurrences.lag, return_index=True)[1][-len(lags) :]].tolist()
        message = (
            f"The paper's method needs lags that are multiples of one delay, up to {LARGEST_MULTIPLE:,} times it. "
            f"There is no such delay for {listing(f'{lag:.15g} s' for lag in lags)}:"
        )
        return PaperResult(diagnostics=_refusal(system, message + rows_text(system, rows), rows))
    run = pantelides_ddae(Ddae.from_occurrences(occurrences, delay))
    if run.status != "over_budget":
        return PaperResult(delay, run)
    message = (
        f"The paper's method was stopped at its budget of {BUDGET:,} edges. It shifts by one delay at a time, and "
        "the connections of an exposed equation can be exponentially many."
    )
    return PaperResult(delay, run, _refusal(system, message, []))


def _refusal(system: System, message: str, rows: list[int]) -> tuple[Diagnostic, ...]:
    remedy = "Use the default method, --method offsets, which has no such limit."
    return (RefusalError("unsupported", message, position_of(system, rows), remedy).diagnostic,)


def raised_offsets(occurrences: Occurrences, offsets: Offsets, counts: tuple[int, ...]) -> Offsets:
    """Finds the least offsets with at least these counts. All valid offsets are tight on every best matching, so a
    bound on an equation's count is one on the order of its variable."""
    *_, order, matching = solved(offsets)
    least = np.zeros_like(order)
    least[occurrences.variable[matching]] = np.array(counts, np.int64) + occurrences.order[matching]
    if (least <= order).all():
        return offsets
    return find_offsets(replace(occurrences, least_order=np.maximum(least, order)))


def _comparison(system: System, counts: tuple[int, ...], needed: Offsets, raised: Offsets) -> tuple[Diagnostic, ...]:
    notes = []
    for start, other, differs, remedy in (
        (_MORE, solved(raised).differentiations, np.greater, None),
        (_SPARE, solved(needed).differentiations, np.less, _SPARE_REMEDY),
    ):
        if rows := np.flatnonzero(differs(other, counts)).tolist():
            lines = [f"{other[row]} instead of {counts[row]}: {row_text(system, row)}" for row in rows[:_LISTED]]
            position = position_of(system, rows)
            message = start + indented(lines, len(rows) - _LISTED)
            notes.append(Diagnostic("paper_counts", "note", message, str(position) if position else None, remedy))
    return tuple(notes)
