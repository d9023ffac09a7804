"""The rule that keeps the slopes of `semiLinear` determined where nothing flows (Modelica specification 3.6, 3.7.4.5).

From `y = semiLinear(x, a, s)` and `y = semiLinear(x, s, b)` it makes `y = semiLinear(x, a, b)` and
`s = if x >= 0 then a else b`, and likewise from a longer chain. If x and y are 0, it makes `a = s`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ...model import algebra
from ...model.expression import ZERO, Expr, builtin, is_builtin, make
from ...model.flat import Clause, Equation


class _Link(NamedTuple):
    """One equation, turned so that its flow is the representative of its aliases."""

    place: int
    carried: Expr
    slopes: tuple[Expr, Expr]


class _Aliases:
    """Sets of variables that are equal but for their signs. Each has a representative, which is 0 if they all are."""

    def __init__(self, equations: Sequence[Clause]) -> None:
        self._parents: dict[Expr, tuple[Expr, int]] = {}
        for clause in equations:
            terms = [*_terms(clause.left, 1), *_terms(clause.right, -1)] if isinstance(clause, Equation) else []
            if 0 < len(terms) <= 2 and all(node.op == "ref" for node, _ in terms):
                found = [self.find(node, sign) for node, sign in [*terms, (ZERO, 1)][:2]]
                (first, sign), (second, other) = sorted(found, key=lambda each: each[0] is not ZERO)
                if first is not second:
                    self._parents[second] = (first, -sign * other)

    def find(self, node: Expr, sign: int = 1) -> tuple[Expr, int]:
        while node in self._parents or node.op == "neg":
            node, factor = self._parents.get(node) or (node.args[0], -1)
            sign *= factor
        return node, sign


def _terms(node: Expr, sign: int) -> list[tuple[Expr, int]]:
    if node.op in ("sum", "neg"):
        return [term for arg in node.args for term in _terms(arg, -sign if node.op == "neg" else sign)]
    return [] if algebra.is_zero(node) else [(node, sign)]


def with_determined_slopes(equations: Sequence[Clause]) -> Sequence[Clause]:
    calls = [
        (place, clause, carried, call)
        for place, clause in enumerate(equations)
        if isinstance(clause, Equation)
        for carried, call in (clause[:2], clause[1::-1])
        if is_builtin(call, "semiLinear")
    ]
    if not calls:
        return equations
    aliases, result = _Aliases(equations), list(equations)
    groups: dict[tuple[Expr, Expr, int], list[_Link]] = {}
    for place, clause, carried, call in calls:
        flow, direction = aliases.find(call.args[0])
        first, second = call.args[1:][::direction]
        root, sign = aliases.find(carried, direction)
        if flow is ZERO and root is ZERO:
            result[place] = clause._replace(left=first, right=second)
        elif flow is not ZERO:
            turned = carried if direction > 0 else algebra.negate(carried)
            groups.setdefault((flow, root, sign), []).append(_Link(place, turned, (first, second)))
    clauses = {place: clause for place, clause, _, _ in calls}
    for (flow, _, _), links in groups.items():
        chain = _chain(links, aliases)
        if len(chain) > 1:
            ends = chain[0].slopes[0], chain[-1].slopes[1]
            upstream = make("if", (builtin("noEvent", make(">=", (flow, ZERO))), *ends))
            sides = [(chain[0].carried, builtin("semiLinear", flow, *ends))]
            sides += [(link.slopes[0], upstream) for link in chain[1:]]
            for link, (left, right) in zip(chain, sides, strict=True):
                result[link.place] = clauses[link.place]._replace(left=left, right=right)
    return result


def _chain(links: list[_Link], aliases: _Aliases) -> list[_Link]:
    """In the order in which each begins with the slope that the last ends with, if they form one open chain."""
    by_first = {aliases.find(link.slopes[0]): link for link in links}
    beginnings = by_first.keys() - {aliases.find(link.slopes[1]) for link in links}
    if len(beginnings) != 1 or len(by_first) < len(links):
        return []
    chain = [by_first.pop(beginnings.pop())]
    while link := by_first.pop(aliases.find(chain[-1].slopes[1]), None):
        chain.append(link)
    return chain
