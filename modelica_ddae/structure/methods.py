"""Runs the default method or the paper's on a structure that is given as plain lists."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Literal

from .occurrences import Occurrences
from .offsets import Offsets, find_offsets
from .paper import Ddae, Run, common_delay, pantelides_ddae


@dataclass(frozen=True)
class Counts:
    """Per equation its `shift`, in the unit of the lags, and its `differentiations`. What is left open is None.

    Only the default method can tell that a system is `advanced`. `unsupported` says that the paper's method found no
    common delay, and then there are no `details`, or that it spent its budget.
    """

    status: Literal["ok", "singular", "advanced", "unsupported"]
    shift: tuple[float, ...] | None
    differentiations: tuple[int, ...] | None
    variables: tuple[Hashable, ...]
    """In order of first appearance, which is how `details` numbers them."""
    details: Offsets | Run | None = field(repr=False, compare=False)


def analyze_structure(
    equations: Iterable[Iterable[tuple[Hashable, int, float]]], method: Literal["offsets", "paper"] = "offsets"
) -> Counts:
    """Finds shifts and differentiations. Each equation lists `(variable, order, lag)`, with any name or number first.

    Raises `ValueError` for anything else.
    """
    if method not in ("offsets", "paper"):
        raise ValueError(f"the method is offsets or paper, not {method!r}")
    numbers: dict[Hashable, int] = {}
    rows = []
    for number, equation in enumerate(equations):
        try:
            rows.append([(numbers.setdefault(name, len(numbers)), order, lag) for name, order, lag in equation])
        except (TypeError, ValueError):
            message = f"equation {number}: expected a list of (variable, order, lag), not {equation!r}"
            raise ValueError(message) from None
    occurrences, variables = Occurrences.from_rows(rows, len(numbers)), tuple(numbers)
    if method == "offsets":
        offsets = find_offsets(occurrences)
        shift = None if offsets.shift is None else tuple(offsets.shift.tolist())
        counts = None if offsets.differentiations is None else tuple(offsets.differentiations.tolist())
        return Counts(offsets.status, shift, counts, variables, offsets)

    delay = common_delay(occurrences.lag.tolist())
    if delay is None:
        return Counts("unsupported", None, None, variables, None)
    run = pantelides_ddae(Ddae.from_occurrences(occurrences, delay))
    if run.status == "singular" or len(rows) != len(variables):  # the paper takes a square system for granted
        return Counts("singular", None, None, variables, run)
    if run.shifts is None:
        return Counts("unsupported", None, None, variables, run)
    return Counts("ok", tuple(shift * delay for shift in run.shifts), run.differentiations, variables, run)
