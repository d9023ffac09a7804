"""The combination of equations in which the unknowns cancel, and what is left of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from ...messages.phrases import in_words, indented, shortened, times
from ...model import algebra
from ...model.expression import ZERO, Expr, builtin, walk
from ...model.flat import Equation
from ...model.printing import show
from ...symbolic.calculus.evaluate import Point
from ..dae.lowering import UndifferentiableError
from ..dae.messages import as_written, placed, row_number, row_words
from ..dae.names import derivative_name
from .elimination import vanishing_combinations
from .jacobian import Jacobian

_SHOWN = 12
_CANCELLED = 1e-12  # a sum below this share of its first term is only rounding
_SAME_FACTOR = 1e-9  # a factor that changes by less than this share between points counts as constant


class Cancellation(NamedTuple):
    message: str
    remedy: str


def linear_form(terms: list[tuple[float, Expr]]) -> dict[Expr, float]:
    """Returns a sum as its terms and their numerical factors, without those that cancel."""
    factors: dict[Expr, float] = {}
    while terms:
        outer, term = terms.pop()
        factor, rest = algebra.split_factor(term)
        if rest.op == "sum":
            terms += [(outer * factor, inner) for inner in rest.args]
        else:
            old = factors.pop(rest, 0.0)
            if abs(old + outer * factor) > _CANCELLED * abs(old):
                factors[rest] = old + outer * factor
    return factors


def cancellation(jacobian: Jacobian, rows: Sequence[int], points: Sequence[Point[int]], when: str = "") -> Cancellation:
    """Explains how `rows` cancel. They belong to one block, and depend on each other at the first of the `points`."""
    system, counts = jacobian.system, jacobian.differentiations
    inside = {jacobian.unknown[row] for row in jacobian.blocks[jacobian.block_of[rows[0]]]}
    factors, *elsewhere = (_factors(jacobian, rows, point, inside) for point in points)
    constant = all(_agree(factors, other) for other in elsewhere)
    rows = sorted(factors) or rows
    least = min(counts[row] for row in rows)
    columns = sorted({column for row in rows for column in jacobian.entries[row].values() if column in inside})
    unknowns = in_words(derivative_name(system.columns[c].name, max(jacobian.order[c] - least, 0)) for c in columns)

    def line(row: int) -> str:
        notes = [f"differentiated {times(counts[row] - least)}"] if counts[row] > least else []
        notes += [f"times {factors[row]:.6g}"] if constant and factors.get(row, 1) != 1 else []
        return placed(", ".join([row_words(system, row), *notes]), system.clause_of_row[row].clause.position)

    lines = indented(map(line, rows[:_SHOWN]), len(rows) - _SHOWN)
    if len(rows) == 1:
        return Cancellation(
            f"This equation does not determine {unknowns}{when}, as the factor in front is 0:{lines}",
            "Look for a parameter that is 0, or for terms that cancel.",
        )
    message = f"These equations depend on each other{when}, so they do not determine {unknowns}.\n"
    message += f"Add them up{'' if constant else ', linearized and with suitable factors'}, and these unknowns cancel:"
    message += lines
    rest = _rest(jacobian, factors, least, inside) if constant and factors else None
    if rest is None:
        return Cancellation(message, "Replace one of them by what is left of that sum, or by an independent equation.")
    text = shortened(f"0 = {show(as_written(rest))}", 200)
    independent = "Replace one of them by an independent equation."
    if algebra.is_zero(rest):
        return Cancellation(f"{message}\nNothing is left, so one of them only repeats the others.", independent)
    if not any(leaf.name for leaf in system.lowering.leaves(rest)):
        verdict = "So they contradict each other, or one only repeats the others."
        return Cancellation(f"{message}\nWhat is left has no variable: {text}\n{verdict}", independent)
    replaced = next(row for row in rows if counts[row] == least)
    return Cancellation(
        f"{message}\nWhat is left is a constraint that the model hides: {text}",
        f"Write that constraint in place of ({row_number(system, replaced)}). The solution stays the same.",
    )


def _factors(jacobian: Jacobian, rows: Sequence[int], point: Point[int], inside: set[int]) -> dict[int, float]:
    """Returns the factors of a combination of the rows that vanishes at the point, if any. The least has size 1."""
    combinations = vanishing_combinations(jacobian.evaluate(rows, point, inside))
    factors = sorted(min(combinations.values(), key=len, default={}).items())
    least = math.copysign(min(abs(factor) for _, factor in factors), factors[0][1]) if factors else 1.0
    return {row: float(f"{factor / least:.14g}") for row, factor in factors}


def _agree(first: dict[int, float], second: dict[int, float]) -> bool:
    return first.keys() == second.keys() and all(abs(second[row] / first[row] - 1) < _SAME_FACTOR for row in first)


def _rest(jacobian: Jacobian, factors: dict[int, float], least: int, inside: set[int]) -> Expr | None:
    """Adds the rows symbolically. Returns None if the unknowns cancel only by parameter values, or after a shift."""
    system, terms = jacobian.system, []
    for row, factor in factors.items():
        clause = system.clause_of_row[row].clause
        assert isinstance(clause, Equation)
        residual = algebra.minus(clause.left, clause.right)
        for _ in range(jacobian.differentiations[row] - least):
            residual = builtin("der", residual)
        try:
            terms.append((-factor, system.lowering.lower(residual)))
        except UndifferentiableError:
            return None
    total = linear_form(terms)
    cancelled = {(system.columns[column].name, jacobian.order[column] - least) for column in inside}
    if any(node.op in ("ref", "leaf") and (node.name, node.value) in cancelled for node in walk(*total)):
        return None
    ordered = reversed(total.items())
    return algebra.add(algebra.times(algebra.short_number(factor), term) for term, factor in ordered) if total else ZERO
