"""The interval of a parameter in which a model stays stable, with the operating point following it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..messages.errors import DdaeError, InputError
from ..messages.nearest import did_you_mean
from ..model.expression import FALSE, TRUE, names_in, ref
from ..model.flat import Variable, expressions_of, find
from ..spectral.margin import Cause, IntervalEnd, MarginSearch, SystemAtValue
from ..spectral.matrix import IrregularError
from ..spectral.spectrum import spectrum_of
from ..symbolic.expansion.scope import ModelScope
from ..symbolic.overrides import spellings
from .equations import ModelEquations, OperatingPoint, required_by
from .operating import PointFinder
from .regular import on_regular

_ROOTS = 2  # that are not real; the search follows few


@dataclass(frozen=True)
class Margin:
    """The model is stable for a `parameter` between `lower` and `upper`. None is an end that was not found.

    At an end, a `root` crosses the axis at that frequency, or a `chain` does. Or else the parameter's `range` ends
    there, or the `operating_point`. `searched` is the interval that the search has covered.
    """

    parameter: str
    value: float
    lower: float | None
    upper: float | None
    lower_frequency: float | None
    upper_frequency: float | None
    lower_cause: Cause | None
    upper_cause: Cause | None
    searched: tuple[float, float]


def margin_parameter(equations: ModelEquations, name: str) -> Variable:
    """Raises InputError unless a new value of the parameter would reach the equations."""
    declared = {v.name: v for v in equations.original.variables if v.is_parameter}
    variable = next((declared[each] for each in spellings(name) if each in declared), None)
    if variable is None:
        message = f"--margin {name}: the model has no such scalar parameter."
        raise InputError("unknown_name", message, remedy=did_you_mean(name, declared))
    model = equations.original
    bindings = [each for v in model.variables for each in (v.binding, *(m.value for m in v.modifiers)) if each]
    is_read = variable.name in names_in(*expressions_of((*model.equations, *model.initial_equations)), *bindings)
    faults = {
        "is not a Real parameter": variable.type != "Real" or variable.variability != "parameter",
        "is final": variable.final,
        "has no value before the run": equations.system.scope.number(ref(variable.name)) is None,
        "would have no effect: nothing reads it, or omc has put its value in its place": not is_read
        or (model.form != "modelica" and find(variable.annotation, "Evaluate") is TRUE),
    }
    if fault := next((words for words, holds in faults.items() if holds), None):
        remedy = "Name a Real parameter that --set could change."
        raise InputError("not_settable", f"--margin {variable.name}: it {fault}.", variable.position, remedy)
    return variable


def margin_of(finder: PointFinder, nominal: OperatingPoint, parameter: Variable) -> Margin | None:
    """None if the model is not stable to begin with, but for roots at 0."""
    scope, equations = nominal.scope, finder.equations
    value = scope.number(ref(parameter.name)) or 0.0
    least, most = (scope.number(parameter.attribute(each)) for each in ("min", "max"))
    points = {value: nominal}

    def sample(trial: float) -> SystemAtValue:
        changed = finder.scope_with({parameter.name: trial})
        if (
            (least is not None and trial < least)
            or (most is not None and trial > most)
            or _is_barred(changed, equations)
        ):
            return SystemAtValue(None)
        try:
            near = points[min(points, key=lambda each: abs(each - trial))]
            point = near if trial in points else finder.find({parameter.name: trial}, near)
            matrix = equations.checked_matrix(point)
            spectrum = on_regular(partial(spectrum_of, wanted=_ROOTS, left_end=0.0), matrix)
        except DdaeError:
            return SystemAtValue(None, obstacle="operating_point")
        except IrregularError as error:
            return SystemAtValue(None, obstacle="chain" if error.status == "advanced" else "operating_point")
        if spectrum.abscissa <= 0:
            points[trial] = point
        evaluator = equations.evaluator(point)
        return SystemAtValue(spectrum, np.array([equations.lag(node, evaluator) for node in delayed], float))

    delayed = list({node.args[:3:2]: node for node in equations.system.nodes if node.args}.values())
    search = MarginSearch(sample, float(value), abs(value) or abs(scope.number(parameter.attribute("nominal")) or 1.0))
    if not search.is_stable(value):
        return None
    lower, upper = (_at_limit(search.end(direction), limit) for direction, limit in ((-1, least), (1, most)))
    ends = [float(end.value) if end.cause else None for end in (lower, upper)]
    return Margin(
        parameter.name, float(value), ends[0], ends[1], lower.frequency, upper.frequency, lower.cause, upper.cause,
        (float(lower.value), float(upper.value)),
    )  # fmt: skip


def _at_limit(end: IntervalEnd, limit: float | None) -> IntervalEnd:
    if limit is not None and end.cause == "range" and math.isclose(end.value, limit, rel_tol=1e-8):
        return end._replace(value=float(limit))
    return end


def _is_barred(scope: ModelScope, equations: ModelEquations) -> bool:
    """Whether a delay is negative, or the parameters fail an assertion, such as that of a chosen branch."""
    model = scope.model
    conditions = filter(None, map(required_by, (*model.equations, *model.initial_equations)))
    lags = dict.fromkeys(node.args[0] for node in equations.system.nodes if node.args)
    try:
        return any(scope.known(each) is FALSE for each in conditions) or any(
            (scope.number(lag) or 0) < 0 for lag in lags
        )
    except (DdaeError, ArithmeticError):
        return True
