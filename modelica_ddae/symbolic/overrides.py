"""Values that the user gives from outside the model: parameters and histories."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import replace

from ..model.errors import DdaeError, InputError
from ..model.expression import Expr, names_in
from ..model.flat import VENDOR, Model, Variable, assign
from ..model.printing import show
from ..read.expressions import parse_expression
from .scope import ModelScope
from .values import Value, leaves, pairs


def _find(name: str, scope: ModelScope, option: str) -> Value:
    name = name.strip().strip("'")
    try:
        found = scope.lookup(name, []) or scope.lookup(name.replace(" ", ""), [])
        if found:
            return scope.expander.select(*found)
    except InputError:
        pass
    raise InputError(
        "unknown_name", f"{option}: the model has no variable {name}.", remedy=_guess(name, scope.declared)
    )


def _guess(name: str, names: Iterable[str]) -> str | None:
    close = difflib.get_close_matches(name, list(names)[:20_000], 3)
    return f"Did you mean {' or '.join(close)}?" if close else None


def _given(target: Value, value: Expr, scope: ModelScope, option: str) -> list[tuple[Variable, Expr]]:
    """Each scalar of the target with its value, which may read only parameters (and, for a history, time)."""
    try:
        expanded = scope.expander.value(value)
        sides = [(leaf, expanded) for leaf in leaves(target)] if isinstance(expanded, Expr) else pairs(target, expanded)
    except DdaeError as error:
        raise InputError("bad_value", f"{option}: {error.diagnostic.message}") from None
    if not sides:
        raise InputError("bad_value", f"{option}: {show(value)} is not declared, or empty.")
    for leaf, scalar in sides:
        wanted, found = scope.scalars[leaf.name].type, scope.type_of(scalar)
        if wanted != found and (wanted, found) != ("Real", "Integer"):
            raise InputError("bad_value", f"{option}: {leaf.name} is of type {wanted}, but {show(scalar)} is {found}.")
        for name in names_in(scalar):
            if not scope.scalars[name].is_parameter:
                raise InputError("bad_value", f"{option}: the value reads {name}, which is not a parameter.")
    return [(scope.scalars[leaf.name], scalar) for leaf, scalar in sides]


def set_parameters(model: Model, values: Mapping[str, str]) -> Model:
    """For a model that is not scalarized yet, as sizes and branches may depend on the values."""
    for name, text in values.items():
        value = parse_expression(text, f"--set {name}", model.functions.keys())
        model = _set_parameter(model, name.strip().strip("'"), value)
    return model


def _set_parameter(model: Model, name: str, value: Expr) -> Model:
    option = f"--set {name}"
    scope = ModelScope(model)
    whole = next((variable for variable in model.variables if variable.name == name and variable.dimensions), None)
    if whole and value.op in ("array", "matrix", "builtin") and whole.variability == "parameter" and not whole.final:
        return replace(model, variables=tuple(v._replace(binding=value) if v is whole else v for v in model.variables))
    changed = {}
    for variable, scalar in _given(_find(name, scope, option), value, scope, option):
        if variable.variability != "parameter" or variable.final:
            kind = "final" if variable.final else "a constant" if variable.is_parameter else "not a parameter"
            remedy = "Set it in the source model." if variable.is_parameter else None
            raise InputError("not_settable", f"{option}: {variable.name} is {kind}.", variable.position, remedy)
        if scope.known(scalar) is None:
            raise InputError("bad_value", f"{option}: {show(scalar)} has no value before the run.")
        changed[variable.name] = variable._replace(binding=scalar).with_attribute("fixed", None)
    variables: list[Variable] = []
    for declared in model.variables:
        parts = [leaf.name for leaf in leaves(scope.variable(declared.name))] if name.startswith(declared.name) else []
        if any(part in changed for part in parts):
            variables += [changed.get(part, scope.scalars[part]) for part in parts]
        else:
            variables.append(changed.get(declared.name, declared))
    return replace(model, variables=tuple(variables))


def set_histories(model: Model, histories: Mapping[str, str]) -> Model:
    """For a scalar model."""
    if not histories:
        return model
    scope = ModelScope(model)
    changed = {}
    for name, text in histories.items():
        option = f"--history {name}"
        value = parse_expression(text, option, model.functions.keys())
        for variable, scalar in _given(_find(name, scope, option), value, scope, option):
            if variable.is_parameter:
                raise InputError("not_settable", f"{option}: {variable.name} is a parameter, so it has no history.")
            changed[variable.name] = variable._replace(
                annotation=assign(variable.annotation, (VENDOR, "history"), scalar)
            )
    return replace(model, variables=tuple(changed.get(variable.name, variable) for variable in model.variables))
