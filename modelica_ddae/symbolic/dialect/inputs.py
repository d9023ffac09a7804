"""An input with a binding is no input. omc's `moveBindings` makes an equation of the binding, and keeps the prefix.

Such a variable is recognized by its place among the first equations, and by the one equation too many.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from ...model.flat import Algorithm, Assignment, Clause, Equation, Model, When, targets_of, walk_clauses


def without_bound_inputs(model: Model) -> Model:
    """Drop the prefix of a scalar model's bound inputs. Bindings come first, as declared, each an equation too many.

    Only the count tells them from the equations after them, which may have a true input on the left.
    """
    inputs = {v.name for v in model.variables if v.causality == "input" and not v.is_parameter}
    if not inputs:
        return model
    declared = (variable.name for variable in model.variables)
    suspects = []
    for clause in model.equations:
        if not isinstance(clause, Equation) or clause.left.op != "ref" or clause.left.name not in declared:
            break
        if clause.left.name in inputs:
            suspects.append(clause.left.name)
    unknowns = sum(not v.is_parameter and v.type not in model.external_classes for v in model.variables) - len(inputs)
    excess = _count(model.equations) - unknowns
    if not 0 < excess <= len(suspects):
        return model
    bound = set(suspects[:excess])
    return replace(model, variables=tuple(v._replace(causality="") if v.name in bound else v for v in model.variables))


def _count(clauses: Iterable[Clause]) -> int:
    count = 0
    for clause in clauses:
        if isinstance(clause, When):
            count += _count(clause.branches[0].body)
        elif isinstance(clause, Algorithm):
            lefts = [statement.left for statement in walk_clauses(clause.body) if isinstance(statement, Assignment)]
            count += len({target for left in lefts for target in targets_of(left)})
        else:
            count += isinstance(clause, Equation)
    return count
