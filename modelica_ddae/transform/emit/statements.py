"""When-statements, written so that omc keeps what they set."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from ...model.expression import FALSE, TIME, TRUE, Expr, make, real
from ...model.flat import Algorithm, Assignment, Clause, Model, When, targets_of, walk_clauses

_NEVER = make("<", (TIME, real(-1e60)))


def with_held_outputs(model: Model) -> Model:
    """omc takes a Real for discrete only if a when-statement assigns it outside any `if`. Otherwise an alias of it may
    take its place, and is reset to its start value at each step. So such a Real is first assigned to itself.

    omc also drops a branch whose condition is a constant, and then misses the variables. It keeps one that never comes.
    """
    if Algorithm not in set(map(type, model.equations)):
        return model
    reals = {variable.name for variable in model.variables if variable.type == "Real"}

    def changed(clause: Clause) -> Clause:
        if not isinstance(clause, When):
            return clause
        branches = [b._replace(condition=_NEVER) if b.condition in (TRUE, FALSE) else b for b in clause.branches]
        bodies = [inner for branch in clause.branches for inner in branch.body]
        plain, first = set(_targets(bodies)), branches[0]
        hidden = [each for each in _targets(walk_clauses(bodies)) if each not in plain and each.name in reals]
        body = (*(Assignment(each, each) for each in hidden), *first.body)
        return clause._replace(branches=(first._replace(body=body), *branches[1:]))

    equations = [
        c._replace(body=tuple(map(changed, c.body))) if isinstance(c, Algorithm) else c for c in model.equations
    ]
    return replace(model, equations=tuple(equations))


def _targets(clauses: Iterable[Clause]) -> list[Expr]:
    targets = (target for clause in clauses if isinstance(clause, Assignment) for target in targets_of(clause.left))
    return list(dict.fromkeys(targets))
