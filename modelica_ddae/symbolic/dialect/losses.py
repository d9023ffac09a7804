"""What omc leaves out when it prints functions, in every form. Each loss is repaired or refused."""

from __future__ import annotations

from dataclasses import replace

from ...messages.errors import DdaeError, InputError, warning
from ...messages.nearest import did_you_mean
from ...model.expression import Expr, make, names_in, ref, walk
from ...model.flat import Assignment, Function, Model, Variable, expressions_of, targets_of, walk_clauses
from ..expansion.functions import expressions_in
from ..expansion.scope import ModelScope
from .records import without_lost_parts


def patch_losses(model: Model) -> Model:
    model = without_lost_parts(_without_orphans(model))
    functions = {name: _with_constructor_result(function, model) for name, function in model.functions.items()}
    model = replace(model, functions=functions)
    for function in functions.values():
        for variable in function.variables:
            if variable.type in model.records and variable.causality != "input" and not function.external:
                _require_fields(variable, function, model)
    return model


def blame_undeclared(error: DdaeError, scope: ModelScope, expressions: list[Expr]) -> DdaeError:
    """Trace a size error to a misspelt name, which was taken for an empty array as omc declares none of those."""
    suspects = [name for name in names_in(*expressions) if name in scope.taken_as_empty]
    if error.diagnostic.code != "shape" or not suspects:
        return error
    message = f"{suspects[0]} is not declared.\nIf it is an empty array: {error.diagnostic.message}"
    return InputError("undeclared", message, error.diagnostic.position, did_you_mean(suspects[0], scope.declared))


def _without_orphans(model: Model) -> Model:
    """Drop the unread constants that call a function which omc did not print. It has put in their values."""
    classes = {*model.functions, *model.records, *model.enumerations, *model.external_classes}
    fields = [field for record in model.records.values() for field in record.fields]
    orphans = {
        variable.name: node.name
        for variable in (*model.variables, *fields)
        if variable.variability == "constant" and variable.binding is not None and variable.binding.args
        for node in walk(variable.binding)
        if node.op == "call" and node.name not in classes
    }
    if not orphans:
        return model
    functions = model.functions.values()
    clauses = [*model.equations, *model.initial_equations, *(s for function in functions for s in function.body)]
    declared = [*model.variables, *fields, *(variable for function in functions for variable in function.variables)]
    records = dict(model.records)
    nodes = list(walk(*expressions_of(clauses), *expressions_in(declared)))
    for node in nodes:
        record = records.get(node.name) if node.op == "call" else None
        if record and len(node.args) == len(record.fields):  # its constructor is given the constants' values too
            given = zip(record.fields, node.args, strict=True)
            restored = [field._replace(binding=arg) if orphans.pop(field.name, None) else field for field, arg in given]
            records[node.name] = record._replace(fields=tuple(restored))
    for node in nodes:
        if node.op in ("ref", "field"):
            orphans.pop(node.name, None)
    message = "The constant {} is left out: nothing reads it, and omc did not print {}."
    notes = tuple(warning("lost_constant", message.format(name, function)) for name, function in orphans.items())

    def kept(variables: tuple[Variable, ...]) -> tuple[Variable, ...]:
        return tuple(v for v in variables if v.name not in orphans or v.variability != "constant")

    records = {name: record._replace(fields=kept(record.fields)) for name, record in records.items()}
    return replace(model, variables=kept(model.variables), records=records, diagnostics=model.diagnostics + notes)


def _with_constructor_result(function: Function, model: Model) -> Function:
    """Give a body to an operator record's constructor, which has only `output Complex c(re = re, im = im)`."""
    outputs = function.outputs
    record = model.records.get(outputs[0].type) if len(outputs) == 1 else None
    if record is None or function.body or function.external or outputs[0].binding or "constructor" not in function.name:
        return function
    fields = [field.name for field in record.fields]
    if fields != [variable.name for variable in function.inputs]:
        return function
    constructed = make("call", tuple(map(ref, fields)), record.name)
    return function._replace(body=(Assignment(ref(outputs[0].name), constructed, function.position),))


def _require_fields(variable: Variable, function: Function, model: Model) -> None:
    """Refuse a field that is read and never set: omc has lost a modifier, as of `protected Point p(x = 1)`."""
    if variable.binding is not None or variable.modifiers:
        return
    lefts = [clause.left for clause in walk_clauses(function.body) if isinstance(clause, Assignment)]
    targets = [part for left in lefts for part in (left.args if left.op == "tuple" else [left])]
    assigned = [target for target in targets if targets_of(target) == [ref(variable.name)]]
    paths = [
        [node.name for node in walk(target) if node.op == "field" and targets_of(node) == [ref(variable.name)]]
        for target in assigned
    ]
    if not all(paths):
        return
    fields = [field for field in model.records[variable.type].fields if field.binding is None]
    unset = {field.name for field in fields if all(size.op != "int" or size.value for size in field.dimensions)}
    unset -= {path[-1] for path in paths}
    if variable.causality != "output" or assigned:
        unset &= _fields_read(variable.name, function, model, 4)
    if unset:
        raise InputError(
            "lost_modifier",
            f"In the function {function.name}, nothing sets {variable.name}.{min(unset)}. omc drops the modifiers of "
            "a record in a function, so this text is not the model that was flattened.",
            variable.position,
            f"In the source, give {variable.name} its fields by assignments or by a binding.",
        )


def _fields_read(name: str, function: Function, model: Model, depth: int) -> set[str]:
    """The fields of the record `name` that a function reads, itself or in those that it passes the record to."""
    record: Expr = ref(name)
    fields = set()
    for node in walk(*expressions_of(function.body), *expressions_in(function.variables)):
        if node.op == "field" and node.args[0] is record:
            fields.add(node.name)
        elif node.op == "call" and record in node.args and depth and node.name in model.functions:
            callee = model.functions[node.name]
            for variable, arg in zip(callee.inputs, node.args, strict=False):
                fields |= _fields_read(variable.name, callee, model, depth - 1) if arg is record else set()
    return fields
