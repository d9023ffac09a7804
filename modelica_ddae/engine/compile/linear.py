"""Equations as linear forms in their unknowns, where they are."""

from __future__ import annotations

from collections.abc import Container
from typing import NamedTuple

from ...model import algebra
from ...model.expression import ONE, ZERO, Expr, make


class LinearForm(NamedTuple):
    """The sum of `rest` and of each unknown slot times its coefficient."""

    coefficients: dict[int, Expr]
    rest: Expr


class _NonlinearError(Exception):
    pass


def linear_form(left: Expr, right: Expr, unknowns: Container[int]) -> LinearForm | None:
    """`left - right`. A zero crossing counts as a constant, as it holds its value while the equation is solved."""
    done: dict[Expr, LinearForm] = {}

    def form(node: Expr) -> LinearForm:
        if node not in done:
            if node.op == "slot" and node.value in unknowns:
                done[node] = LinearForm({int(node.value): ONE}, ZERO)
            else:
                parts = [] if node.op == "crossing" else [form(arg) for arg in node.args]
                done[node] = _combine(node, parts) if any(part.coefficients for part in parts) else LinearForm({}, node)
        return done[node]

    try:
        return form(make("sum", (left, make("neg", (right,)))))
    except (_NonlinearError, OverflowError):
        return None


def _combine(node: Expr, parts: list[LinearForm]) -> LinearForm:
    op, first, last = node.op, parts[0], parts[-1]
    if op == "sum":
        terms: dict[int, list[Expr]] = {}
        for part in parts:
            for slot, coefficient in part.coefficients.items():
                terms.setdefault(slot, []).append(coefficient)
        rest = tuple([part.rest for part in parts if not algebra.is_zero(part.rest)])
        total = make("sum", rest) if len(rest) > 1 else rest[0] if rest else ZERO
        return LinearForm({slot: algebra.add(each) if each[1:] else each[0] for slot, each in terms.items()}, total)
    if op == "neg":
        negated = {slot: algebra.negate(c) for slot, c in first.coefficients.items()}
        return LinearForm(negated, algebra.negate(first.rest))
    if op == "*" and not first.coefficients:
        first, last = last, first
    if op in ("*", "/") and not last.coefficients:
        apply = algebra.times if op == "*" else algebra.over
        scaled = {slot: apply(c, last.rest) for slot, c in first.coefficients.items()}
        return LinearForm(scaled, apply(first.rest, last.rest))
    if op == "if" and not first.coefficients:
        then, otherwise = parts[1].coefficients, last.coefficients
        chosen = {k: algebra.choose(first.rest, then.get(k, ZERO), otherwise.get(k, ZERO)) for k in then | otherwise}
        return LinearForm(chosen, algebra.choose(first.rest, parts[1].rest, last.rest))
    raise _NonlinearError
