"""Values that the user gives from outside the model: parameters and histories."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

from ..messages.errors import DdaeError, InputError
from ..messages.nearest import did_you_mean
from ..model.expression import Expr, names_in, ref
from ..model.flat import VENDOR, Model, Variable, assign
from ..model.printing import quoted, show
from ..read.expressions import parse_expression
from ..read.tokens import QUOTED, unescape
from .expansion.scope import ModelScope
from .expansion.values import Value, leaves, pairs

_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.IGNORECASE)
_QUOTED_FIRST = re.compile(rf"({QUOTED})(\[.*\])?")
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]+,[0-9]+")


def spellings(name: str) -> list[str]:
    """What a given name can mean, the closest first. It may have the quotes of the source or the written model."""
    name = name.strip()
    parts = _QUOTED_FIRST.fullmatch(name)
    plain = unescape(parts[1]) + (parts[2] or "") if parts else name
    stem, bracket, rest = name.partition("[")
    return list(dict.fromkeys([name, plain, plain.replace(" ", ""), quoted(name), quoted(stem) + bracket + rest]))


def parse_value(text: str, option: str, model: Model) -> Expr:
    word = text.strip()
    if _NOT_FINITE.fullmatch(word) and all(variable.name != word.lstrip("+-") for variable in model.variables):
        raise InputError("bad_value", f"{option}: {word} is not a finite number.")
    if _DECIMAL_COMMA.fullmatch(word):
        raise InputError("bad_value", f"{option}: {word} has a comma.", remedy="Write a decimal point, as in 0.5.")
    return parse_expression(text, option, model.functions.keys())


def _find(name: str, scope: ModelScope, option: str, is_parameter: bool) -> Value:
    cause = "."
    try:
        for spelling in spellings(name):
            if resolved := scope.lookup(spelling, []):
                return scope.expander.select(*resolved)
    except InputError as error:
        cause = f". {error.diagnostic.message}"
    names = [other for other, variable in scope.declared.items() if variable.is_parameter == is_parameter]
    message = f"{option}: the model has no {'parameter' if is_parameter else 'variable'} {name}{cause}"
    raise InputError("unknown_name", message, remedy=did_you_mean(name, names) or did_you_mean(name, scope.declared))


def _given(target: Value, value: Expr, scope: ModelScope, option: str) -> list[tuple[Variable, Expr]]:
    """Pair each scalar of the target with its value, which may read only parameters (and, for a history, time)."""
    try:
        expanded = scope.expander.value(value)
        for scalar in leaves(expanded):
            scope.require_values(scalar)
        sides = [(leaf, expanded) for leaf in leaves(target)] if isinstance(expanded, Expr) else pairs(target, expanded)
    except DdaeError as error:
        cause = error.diagnostic
        raise InputError("bad_value", f"{option}: {cause.message}", cause.position, cause.remedy) from None
    if not sides:
        raise InputError("bad_value", f"{option}: {show(value)} is not declared, or empty.")
    for leaf, scalar in sides:
        wanted, kind = scope.scalars[leaf.name].type, scope.type_of(scalar)
        if wanted != kind and (wanted, kind) != ("Real", "Integer"):
            raise InputError("bad_value", f"{option}: {leaf.name} is of type {wanted}, but {show(scalar)} is {kind}.")
        for name in names_in(scalar):
            if not scope.scalars[name].is_parameter:
                raise InputError("bad_value", f"{option}: the value reads {name}, which is not a parameter.")
    return [(scope.scalars[leaf.name], scalar) for leaf, scalar in sides]


def set_parameters(model: Model, values: Mapping[str, str]) -> Model:
    """Apply `--set` to a model that is not scalarized yet, as sizes and branches may depend on the values."""
    for name, text in values.items():
        model = _set_parameter(model, name.strip(), parse_value(text, f"--set {name}", model))
    return model


def _set_parameter(model: Model, name: str, value: Expr) -> Model:
    option = f"--set {name}"
    scope = ModelScope(model)
    names = spellings(name)
    whole = next((scope.declared[spelling] for spelling in names if spelling in scope.declared), None)
    is_array = value.op in ("array", "matrix", "builtin")
    if whole and whole.dimensions and is_array and whole.variability == "parameter" and not whole.final:
        return replace(model, variables=tuple(v._replace(binding=value) if v is whole else v for v in model.variables))
    changed = {}
    for variable, scalar in _given(_find(name, scope, option, True), value, scope, option):
        if variable.variability != "parameter" or variable.final:
            kind = "final" if variable.final else "a constant" if variable.is_parameter else "not a parameter"
            remedy = "Set it in the source model." if variable.is_parameter else None
            raise InputError("not_settable", f"{option}: {variable.name} is {kind}.", variable.position, remedy)
        if scope.known(scalar) is None:
            raise InputError("bad_value", f"{option}: {show(scalar)} has no value before the run.")
        changed[variable.name] = variable._replace(binding=scalar).with_attribute("fixed", None)
    variables: list[Variable] = []
    for declared in model.variables:
        may_hold = any(spelling.startswith(declared.name) for spelling in names)
        parts = [leaf.name for leaf in leaves(scope.variable(declared.name))] if may_hold else []
        if any(part in changed for part in parts):
            variables += [changed.get(part, scope.scalars[part]) for part in parts]
        else:
            variables.append(changed.get(declared.name, declared))
    return replace(model, variables=tuple(variables))


def parameter_values(model: Model, found: Mapping[str, float] = {}) -> dict[str, float | int | bool | str]:
    """Those of a scalar model that a run has `found`, or that are known before one. An enumeration has its ordinal."""
    scope, kinds = ModelScope(model), {"Real": float, "Boolean": bool}
    values: dict[str, float | int | bool | str] = {}
    for name, kind in [(v.name, v.type) for v in model.variables if v.is_parameter]:
        literal = None if name in found or kind in model.external_classes else scope.known(ref(name))
        if literal is not None and literal.op == "string":
            values[name] = literal.name
        elif (number := found.get(name) if literal is None else literal.value) is not None:
            values[name] = kinds.get(kind, int)(number)
    return values


def variables_named(model: Model, name: str, option: str) -> list[Variable]:
    """The scalar variables that a name stands for, in an option that gives them a history."""
    scope = ModelScope(model)
    found = [scope.scalars[leaf.name] for leaf in leaves(_find(name.strip(), scope, option, False))]
    if not (variables := [variable for variable in found if not variable.is_parameter]):
        raise InputError("not_settable", f"{option}: {name} is a parameter, so it has no history.")
    return variables


def set_histories(model: Model, histories: Mapping[str, str]) -> Model:
    """Apply `--history` to a scalar model."""
    if not histories:
        return model
    scope = ModelScope(model)
    changed = {}
    for name, text in histories.items():
        option = f"--history {name}"
        value, target = parse_value(text, option, model), _find(name.strip(), scope, option, False)
        for variable, scalar in _given(target, value, scope, option):
            if variable.is_parameter:
                raise InputError("not_settable", f"{option}: {variable.name} is a parameter, so it has no history.")
            changed[variable.name] = scalar
    return with_histories(model, changed)


def with_histories(model: Model, histories: Mapping[str, Expr]) -> Model:
    def annotated(variable: Variable) -> Variable:
        return variable._replace(annotation=assign(variable.annotation, (VENDOR, "history"), histories[variable.name]))

    return replace(model, variables=tuple(annotated(v) if v.name in histories else v for v in model.variables))
