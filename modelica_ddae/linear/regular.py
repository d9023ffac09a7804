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


def on_regular(work: Callable[[CharacteristicMatrix], Result], matrix: CharacteristicMatrix) -> Result:
    """Does the work again on the repaired matrix if need be. Raises IrregularError if no repair helps."""
    try:
        return work(matrix)
    except IrregularError as error:
        if error.status == "singular":
            raise
    return work(_repaired(matrix._replace(values=np.nan_to_num(matrix.values, nan=1.0))))


def _repaired(matrix: CharacteristicMatrix) -> CharacteristicMatrix:
    terms: list[list[Expr]] = [[] for _ in range(matrix.size)]
    for row, column, order, lag, value in zip(*(each.tolist() for each in matrix[1:6]), strict=True):
        node = builtin("delay", ref(f"x{column}"), real(lag)) if lag else ref(f"x{column}")
        for _ in range(order):
            node = builtin("der", node)
        terms[row].append(make("*", (real(value), node)))
    variables = tuple(Variable(f"x{column}") for column in range(matrix.size))
    model = Model("Linear", variables, tuple(Equation(algebra.add(each), ZERO) for each in terms))
    examined = repaired(Problem(model, 0.0, "offsets"))
    if examined.refusal:
        raise IrregularError(examined.refusal.code)
    equations = ModelEquations(examined.system.model, 0.0)
    return equations.matrix(OperatingPoint(equations.system.scope, 0.0, np.zeros(len(equations.system.columns))))
