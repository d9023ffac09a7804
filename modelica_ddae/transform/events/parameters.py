"""A parameter that initialization finds from a value of the lead-in is found late, and so becomes a variable."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from ...messages.errors import Position, RefusalError
from ...model.expression import BUILTIN, DER_OR_DELAY, FALSE, Expr, builtin, is_builtin, names_in, ref, walk
from ...model.flat import Branch, Clause, Equation, Model, Variable, When, expressions_of
from ..analysis.operating_point import is_fixed
from ..dae.system import System

_CONSTANT_ARGUMENTS = {"sample": slice(0, 2), "delay": slice(-1, None), "spatialDistribution": slice(4, 6)}


def as_variables(system: System, names: Collection[str]) -> Model:
    """The model in which these parameters are discrete variables that never change."""
    model = system.model
    for clause in model.equations:
        for node in walk(*expressions_of([clause]), holding=BUILTIN | DER_OR_DELAY):
            for name, places in _CONSTANT_ARGUMENTS.items():
                if is_builtin(node, name):
                    _require_none(names, node.args[places], f"an argument of {name}()", clause.position)
    variables, equations, initial = [], list(model.equations), list(model.initial_equations)
    for variable in model.variables:
        own = ref(variable.name)
        start = variable.attribute("start")
        if variable.name in names:
            initial += [] if variable.binding is None else [Equation(own, variable.binding, variable.position)]
            equations.append(_constant(variable))
            variable = variable.with_attribute("fixed", None)
            variable = variable._replace(variability="discrete", binding=None, final=False)
        elif start and is_fixed(system.scope, variable) and any(name in names for name in names_in(start)):
            left = builtin("pre", own) if variable.name in system.lowering.discrete else own
            initial.append(Equation(left, start, variable.position))
            variable = variable.with_attribute("fixed", None).with_attribute("start", None)
        attributes = [modifier.value for modifier in variable.modifiers if modifier.value is not None]
        _require_none(names, attributes, f"an attribute of {variable.name}", variable.position)
        variables.append(variable)
    return replace(model, variables=tuple(variables), equations=tuple(equations), initial_equations=tuple(initial))


def _constant(variable: Variable) -> Clause:
    own = ref(variable.name)
    return When((Branch(FALSE, (Equation(own, builtin("pre", own), variable.position),)),), variable.position)


def _require_none(names: Collection[str], roots: Collection[Expr], place: str, position: Position | None) -> None:
    for name in names_in(*roots):
        if name in names:
            message = (
                f"The parameter {name} follows from a value that a shifted equation gives only after the written model "
                f"has started. So it cannot be {place}."
            )
            raise RefusalError("unsupported", message, position, f"Give {name} a value.")
