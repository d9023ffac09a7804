"""A characteristic matrix whose terms cancel, repaired as the linear model that it stands for."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..model import algebra
from ..model.expression import ZERO, Expr, builtin, make, real, ref
from ..model.flat import Equation, Model, Variable
from ..pipeline import repaired
from ..spectral.matrix import CharacteristicMatrix, IrregularError
from ..transform.analysis.examination import Problem
from .equations import ModelEquations, OperatingPoint

Result = TypeVar("Result")


def on_regular(
    work: Callable[[CharacteristicMatrix], Result], matrix: CharacteristicMatrix, inputs: range = range(0)
) -> Result:
    """Does the work again on the repaired matrix if need be. Raises IrregularError if no repair helps.

    The `inputs` are rows that give the column of the same number, and that no repair may use.
    """
    try:
        return work(matrix)
    except IrregularError as error:
        if error.status == "singular":
            raise
    return work(_repaired(matrix._replace(values=np.nan_to_num(matrix.values, nan=1.0)), inputs))


def _repaired(matrix: CharacteristicMatrix, inputs: range) -> CharacteristicMatrix:
    terms: list[list[Expr]] = [[] for _ in range(matrix.size)]
    for row, column, order, lag, value in matrix.entries():
        node = builtin("delay", ref(f"x{column}"), real(lag)) if lag else ref(f"x{column}")
        for _ in range(order):
            node = builtin("der", node)
        terms[row].append(make("*", (real(value), node)))
    variables = tuple(Variable(f"x{k}", causality="input" * (k in inputs)) for k in range(matrix.size))
    rows = [row for row in range(matrix.size) if row not in inputs]
    model = Model("Linear", variables, tuple(Equation(algebra.add(terms[row]), ZERO) for row in rows))
    examined = repaired(Problem(model, 0.0, "offsets"))
    if examined.refusal:
        raise IrregularError(examined.refusal.code)
    equations = ModelEquations(examined.system.model, 0.0)
    found = equations.matrix(OperatingPoint(equations.system.scope, 0.0, np.zeros(len(equations.system.columns))))
    places = np.append(np.setdiff1d(np.arange(found.size), inputs), inputs).astype(np.int64)
    return found._replace(rows=places[found.rows])
