"""What the user gives for the model's inputs: expressions in `time`, tables and Python functions."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from ..messages.errors import DdaeError, InputError
from ..messages.nearest import nearest
from ..messages.phrases import listing
from ..model.algebra import short_number
from ..model.builtins import TEMPORAL
from ..model.expression import Expr, boolean, real, rewriter, walk
from ..model.flat import Model, Variable
from ..model.printing import show
from ..symbolic.expansion.scope import ModelScope
from ..symbolic.expansion.values import leaves
from ..symbolic.overrides import parse_value, spellings
from .given_tables import given_tables, is_table
from .tables import Table

InputSource: TypeAlias = Expr | Table | Callable[[float], float]

_CONSTANTS = {"pi": math.pi, "Modelica.Constants.pi": math.pi, "Modelica.Constants.e": math.e}


def inputs_of(model: Model) -> dict[str, Variable]:
    return {v.name: v for v in model.variables if v.causality == "input" and not v.is_parameter}


def read_inputs(model: Model, given: Mapping[str, object], all_needed: bool = True) -> dict[str, InputSource]:
    """The source of each scalar input. The name of an array or a record stands for all its inputs."""
    inputs = inputs_of(model)
    sources: dict[str, InputSource] = {}
    for name, value in given.items():
        targets = _targets(name, inputs)
        if twice := next((target.name for target in targets if target.name in sources), None):
            raise InputError("input", f"The input {twice} is given twice.")
        given_sources = _sources(f"--input {name}", value, targets, model)
        sources |= {target.name: source for target, source in zip(targets, given_sources, strict=True)}
    missing = [name for name in inputs if name not in sources]
    if missing and all_needed:
        names = listing(missing, 8)
        raise InputError(
            "input",
            f"The input{'s' * (len(missing) > 1)} {names} {'have' if len(missing) > 1 else 'has'} no value.",
            inputs[missing[0]].position,
            f'Give an expression or a table: --input "{missing[0]}=sin(time)" or --input "{missing[0]}=FILE.csv".',
        )
    return sources


def _targets(name: str, inputs: Mapping[str, Variable]) -> list[Variable]:
    for spelling in spellings(name):
        if spelling in inputs:
            return [inputs[spelling]]
        if parts := [each for each in inputs.values() if each.name.startswith((f"{spelling}[", f"{spelling}."))]:
            return parts
    close = nearest(name, inputs) or list(inputs)[:8]
    remedy = f"Did you mean {' or '.join(close)}?" if close else "It has no inputs; --set gives a parameter a value."
    raise InputError("input", f"--input {name}: the model has no such input.", remedy=remedy)


def _sources(option: str, value: object, targets: list[Variable], model: Model) -> list[InputSource]:
    if is_table(value):
        return list(given_tables(value, targets, option))
    if callable(value):
        if len(targets) > 1:
            raise InputError("input", f"{option}: give a function for each element, such as {targets[0].name}.")
        return [_guarded(value, option)]
    if isinstance(value, bool | np.bool_):
        node = boolean(bool(value))
    elif isinstance(value, numbers.Real) and math.isfinite(value):
        node = short_number(float(value))
    elif isinstance(value, str):
        node = parse_value(value, option, model)
    else:
        raise InputError("input", f"{option}: {value!r} is not an expression, a table, a finite number or a function.")
    return list(_expressions(option, node, targets, model))


def _expressions(option: str, node: Expr, targets: list[Variable], model: Model) -> list[Expr]:
    scope = ModelScope(model)

    def constant(part: Expr) -> Expr | None:
        name = show(part) if part.op in ("ref", "field") else ""
        return real(_CONSTANTS[name]) if name in _CONSTANTS and name not in scope.declared else None

    try:
        value = scope.expander.value(rewriter(constant)(node))
    except DdaeError as error:
        raise InputError("input", f"{option}: {error.diagnostic.message}", remedy=error.diagnostic.remedy) from None
    scalars = [value] * len(targets) if isinstance(value, Expr) else leaves(value)
    if len(scalars) != len(targets):
        raise InputError("input", f"{option}: there are {len(scalars)} values for {len(targets)} inputs.")
    for target, scalar in zip(targets, scalars, strict=True):
        type_name = scope.type_of(scalar)
        if type_name != target.type and (target.type, type_name) != ("Real", "Integer"):
            raise InputError("input", f"{option}: {target.name} is {target.type}, but {show(scalar)} is {type_name}.")
        for part in walk(scalar):
            is_variable = part.op == "ref" and not scope.scalars[part.name].is_parameter
            if is_variable or (part.op == "builtin" and part.name in TEMPORAL):
                raise InputError("input", f"{option}: the value may read time and parameters, but not {part.name}.")
    return scalars


def _guarded(function: Callable[[float], float], option: str) -> Callable[[float], float]:
    def value(time: float) -> float:
        sample = function(time)
        try:
            number = float(sample)
        except (TypeError, ValueError):
            number = math.nan
        if not math.isfinite(number):
            raise InputError("input", f"{option}: at time {time:g} the function gives {sample!r}, not a finite number.")
        return number

    return value
