"""The continuous equations of a model, and their residuals and gradients at an operating point."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..messages.errors import DdaeError
from ..model.expression import Expr, is_builtin, walk
from ..model.flat import Clause, Effect, Model, assign
from ..spectral.matrix import CharacteristicMatrix, Floats, IrregularError, dynamic_blocks
from ..symbolic.calculus.evaluate import Gradients, Key, Point
from ..symbolic.expansion.scope import ModelScope
from ..transform.analysis.examination import Problem
from ..transform.analysis.operating_point import start_value
from ..transform.analysis.repairs import system_of
from ..transform.dae.lowering import CLOCK, leaf_of
from ..transform.dae.messages import position_of, rows_text
from .algorithms import without_algorithms
from .pipes import with_pipes_as_delays

_OTHER_GUESS = 1.37
_CALL_STEP = 3e-5  # relative; a central difference is then right to about 1e-10


class LinearizationError(DdaeError):
    """The model was read, but has no linearization."""


class OperatingPoint(NamedTuple):
    """`values` has one for each column, and `scope` has the parameters.

    In a state of a run, `moving` has the derivatives and the delayed values. At a steady state it is None.
    """

    scope: ModelScope
    time: float
    values: Floats
    moving: Mapping[Expr, float] | None = None


class ExactPoint(Point[Key]):
    """Takes central differences of calls, and looks only at the branch that holds. So a doubt is a real fault."""

    _stride = _CALL_STEP
    guess = 1.0  # a factor on each arbitrary value

    def sure_value(self, node: Expr) -> float | None:
        """None if any part of it is in doubt."""
        doubts, value = self.doubts, self.value(node)
        return value if self.doubts == doubts else None

    def _guess(self, label: str) -> float:
        return self.guess * super()._guess(label)

    def _step(self, arg: Expr) -> float:
        return self._stride * (abs(self.value(arg)) or 1.0)

    def _partial(self, node: Expr, arg: Expr, place: int) -> float:
        forward = super()._partial(node, arg, place)
        if node.op in ("sum", "neg", "*", "/", "^", "builtin"):
            return forward
        doubts, self._stride, self._results = self.doubts, -_CALL_STEP, {}
        backward = super()._partial(node, arg, place)
        is_defined, self.doubts, self._stride, self._results = self.doubts == doubts, doubts, _CALL_STEP, {}
        return (forward + backward) / 2 if is_defined else forward

    def _chain_rule(self, node: Expr, key: Callable[[Expr], Key | None], done: Gradients[Key]) -> dict[Key, float]:
        if node.op == "if":
            return self._gradient(node.args[1 if self.value(node.args[0]) else 2], key, done)
        return super()._chain_rule(node, key, done)


class ModelEquations:
    """A model with its plug flows as delays, and its algorithms as equations where they give continuous variables.

    The `rows` are its continuous equations. The matrices have a row for each of these, and then one for each `held`
    column, which is an input or a discrete variable. `probes` has what a run calls each variable that was added.
    """

    def __init__(self, original: Model, start_time: float) -> None:
        self.original = original
        variables = tuple(v._replace(annotation=assign(v.annotation, ("Evaluate",), None)) for v in original.variables)
        model, self.probes, self.pipe_ends = with_pipes_as_delays(replace(original, variables=variables))
        self.system = system = without_algorithms(system_of(Problem(model, start_time, "offsets", False)))
        self.rows: list[int] = np.flatnonzero(system.is_continuous).tolist()
        discrete = system.lowering.discrete
        self.is_held = np.array(
            [v.causality == "input" or v.name in discrete or not v.name for v in system.columns], bool
        )
        self.held: list[int] = np.flatnonzero(self.is_held).tolist()
        self.occurrences = {
            node: node for node in system.nodes if node.name in system.column_of and node.name not in discrete
        }
        self._instances = system.instances(self.rows)

    def evaluator(self, point: OperatingPoint) -> ExactPoint[Expr]:
        values, column_of, moving = point.values.tolist(), self.system.column_of, point.moving

        def variable(node: Expr) -> float:
            if moving is not None and node in moving:
                return moving[node]
            if node.value:
                return float(node.name == CLOCK and moving is not None)
            if node.name == CLOCK:
                return point.time - (self.lag(node, evaluator) if moving is not None else 0.0)
            column = column_of.get(node.name)
            return start_value(point.scope, node.name, 0) if column is None else values[column]

        evaluator: ExactPoint[Expr] = ExactPoint(point.scope, variable)
        return evaluator

    @staticmethod
    def lag(node: Expr, evaluator: Point[Expr]) -> float:
        """How long before its equation's time an occurrence is read."""
        return float(evaluator.value(node.args[0]) + evaluator.value(node.args[2])) if node.args else 0.0

    def residuals(self, point: OperatingPoint) -> Floats:
        """NaN where an equation has no value."""
        evaluator, residuals = self.evaluator(point), []
        for instance in self._instances:
            doubts, residual = evaluator.doubts, instance.value_at(evaluator)
            residuals.append(residual if evaluator.doubts == doubts else math.nan)
        return np.array(residuals, float)

    def matrix(self, point: OperatingPoint) -> CharacteristicMatrix:
        """The characteristic matrix. What has no value or derivative gets an arbitrary one."""
        return self._matrix(self.evaluator(point))

    def _matrix(self, evaluator: ExactPoint[Expr]) -> CharacteristicMatrix:
        column_of = self.system.column_of
        labels: dict[tuple[Expr, ...], int] = {(): 0}

        def entries() -> Iterator[tuple[int, int, int, float, float, int]]:
            for place, instance in enumerate(self._instances):
                for node, value in instance.gradient_at(evaluator, self.occurrences).items():
                    lag = self.lag(node, evaluator) if value else 0.0
                    label = labels.setdefault(node.args[:3:2] if lag else (), len(labels))
                    yield place, column_of[node.name], int(node.value), lag, value, label
            for place, column in enumerate(self.held, len(self.rows)):
                yield place, column, 0, 0.0, 1.0, 0

        return CharacteristicMatrix.of(len(self.system.columns), entries())

    def checked_matrix(self, point: OperatingPoint) -> CharacteristicMatrix:
        """An entry that does not exist, such as that of sqrt(x) at 0, is NaN. No root may depend on one."""
        evaluator = self.evaluator(point)
        matrix = self._matrix(evaluator)
        if (matrix.lags < 0).any():
            message = "These equations have a delay time that is negative at the operating point:"
            raise self.error("no_linearization", message, [self.rows[k] for k in matrix.rows[matrix.lags < 0]])
        if not evaluator.doubts:
            return matrix
        second = self.evaluator(point)
        second.guess = _OTHER_GUESS
        other, sure = self._matrix(second), set(matrix.entries())
        is_sure = np.array([each in sure for each in other.entries()], bool)
        matrix = other._replace(values=np.where(is_sure, other.values, math.nan))
        with suppress(IrregularError):
            for block in dynamic_blocks(matrix):
                if (rows := block.rows[block.matrix.rows[np.isnan(block.matrix.values)]]).size:
                    message = "These equations have no derivative at the operating point, or call an external function:"
                    raise self.error("no_linearization", message, [self.rows[k] for k in rows])
        return matrix

    def error(self, code: str, message: str, rows: list[int]) -> LinearizationError:
        return LinearizationError(code, message + rows_text(self.system, rows), position_of(self.system, rows))

    def varying_delays(self) -> list[Expr]:
        """An occurrence behind each of the delays that vary."""
        return list({leaf_of(node).varying: node for node in self.system.nodes if leaf_of(node).varies}.values())


def required_by(clause: Clause) -> Expr | None:
    """The condition of an assertion that ends a run."""
    if not isinstance(clause, Effect) or not is_builtin(clause.call, "assert"):
        return None
    condition, _, *level = clause.call.args
    return None if any(node.name == "warning" for node in walk(*level)) else condition
