"""`reinit` under `when initial()` is an initial equation (specification 3.6, section 8.6). omc ignores it, with no
warning, so it is written as one.
"""

from __future__ import annotations

from dataclasses import replace

from ...model.expression import builtin, is_builtin, make
from ...model.flat import Branch, Clause, Effect, Equation, Model, When, conditions_of

_INITIAL = builtin("initial")


def with_initial_resets(model: Model) -> Model:
    if not any(isinstance(clause, When) and _first_resets(clause) for clause in model.equations):
        return model
    equations: list[Clause] = []
    initial = list(model.initial_equations)
    for clause in model.equations:
        if isinstance(clause, When) and (resets := _first_resets(clause)):
            initial += [Equation(reset.call.args[0], reset.call.args[1], reset.position) for reset in resets]
            equations += _split(clause)
        else:
            equations.append(clause)
    return replace(model, equations=tuple(equations), initial_equations=tuple(initial))


def _resets(branch: Branch) -> list[Effect]:
    return [clause for clause in branch.body if isinstance(clause, Effect) and is_builtin(clause.call, "reinit")]


def _first_resets(when: When) -> list[Effect]:
    """Returns the `reinit` calls of the branch that acts during initialization."""
    return next((_resets(branch) for branch in when.branches if _INITIAL in conditions_of(branch.condition)), [])


def _split(when: When) -> list[When]:
    """The resets get a when-equation of their own, with the conditions other than `initial()`."""
    rest = [Branch(b.condition, tuple(c for c in b.body if c not in _resets(b))) for b in when.branches]
    later = [
        Branch(make("array", others), tuple(_resets(branch)))
        for branch in when.branches
        if (others := tuple(part for part in conditions_of(branch.condition) if part is not _INITIAL))
    ]
    return [when._replace(branches=tuple(half)) for half in (rest, later) if any(branch.body for branch in half)]
