"""The written model, as omc is to export it."""

from __future__ import annotations

import re
from dataclasses import replace

from ..messages.errors import ToolError
from ..model.expression import real, walk
from ..model.flat import Effect, Model, assign, expressions_of, walk_clauses

_ENDS_A_C_STRING = re.compile(r"[\\\n\r]|\?\?/")


def for_export(model: Model, first: float, stop: float) -> Model:
    """The model with the experiment that is run, which becomes the FMU's default."""
    _check_strings(model)
    annotation = assign(model.annotation, ("experiment",), None)
    for name, value in {"StartTime": first, "StopTime": stop}.items():
        annotation = assign(annotation, ("experiment", name), real(value))
    return replace(model, annotation=annotation)


def _check_strings(model: Model) -> None:
    """omc escapes the start value of a String for XML, and then writes it into C. It may compute that value first."""
    if all(variable.type != "String" for variable in model.variables):
        return
    functions = model.functions.values()
    variables = [*model.variables, *(variable for function in functions for variable in function.variables)]
    clauses = [*model.equations, *model.initial_equations, *(clause for f in functions for clause in f.body)]
    messages = {clause.call for clause in walk_clauses(clauses) if isinstance(clause, Effect)}
    values = [value for variable in variables for value in (variable.binding, variable.attribute("start")) if value]
    for node in walk(*values, *(root for root in expressions_of(clauses) if root not in messages)):
        if node.op == "string" and _ENDS_A_C_STRING.search(node.name):
            message = f"omc cannot put the string {node.name[:80]!r} into an FMU: it would copy it into C unescaped."
            remedy = "Leave out backslashes and line breaks. A path can have forward slashes on every system."
            raise ToolError("fmu_string", message, remedy=remedy)
