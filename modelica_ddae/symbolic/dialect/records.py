"""omc prints a record's attributes and defaults as they were written, but not the functions that only they call.

An example is `Real T(min = from_degC(0))`. omc gives each variable the value, so that attribute or default is left out
of the written record, with a warning. If something does take it from the record, the model is refused.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache

from ...messages.errors import warning
from ...model.expression import Expr, names_in, ref, walk
from ...model.flat import Assignment, Function, Model, Modifiers, Variable, expressions_of, find
from ..expansion.calls import is_constructor_input
from ..expansion.functions import expressions_in

RecordPart = tuple[str, str, str]  # a record, its field, and an attribute or "" for the default


def without_lost_parts(model: Model) -> Model:
    """Drop the attributes and defaults that call a missing function. One that is used stays, and is refused later."""
    lost = _lost_parts(model)
    if not lost:
        return model
    taken = _taken_parts(model)
    lost = {part: function for part, function in lost.items() if part not in taken}

    def kept(record: str, field: Variable) -> Variable:
        return field._replace(
            modifiers=tuple(m for m in field.modifiers if (record, field.name, m.name) not in lost),
            binding=None if (record, field.name, "") in lost else field.binding,
        )

    notes = []
    for function in dict.fromkeys(lost.values()):
        parts = dict.fromkeys(f"the {p[2] or 'default'} of {p[1]}" for p, called in lost.items() if called == function)
        message = (
            f"omc did not print {function}, so the declarations of records are written without {', '.join(parts)}. "
            "No variable of the model takes these from there."
        )
        remedy = "Nothing, unless the records of the written model need them. Then give them as literal values."
        notes.append(warning("lost_constant", message, None, remedy))
    records = {name: r._replace(fields=tuple(kept(name, f) for f in r.fields)) for name, r in model.records.items()}
    return replace(model, records=records, diagnostics=(*model.diagnostics, *notes))


def _lost_parts(model: Model) -> dict[RecordPart, str]:
    """Map each attribute or default that calls a missing function to the name of that function."""
    classes = {*model.functions, *model.records, *model.enumerations, *model.external_classes}
    lost = {}
    for name, record in model.records.items():
        for field in record.fields:
            values = {} if field.type in model.records else {m.name: m.value for m in field.modifiers}
            values[""] = field.binding if is_constructor_input(field) else None
            for attribute, value in values.items():
                for node in walk(value) if value else ():
                    if node.op == "call" and node.name not in classes:
                        lost[name, field.name, attribute] = node.name
    return lost


def _taken_parts(model: Model) -> set[RecordPart]:
    """The parts that a variable or a short constructor call takes from its record. Functions ignore attributes."""
    taken: set[RecordPart] = set()

    @cache
    def declare(kind: str, modifiers: Modifiers, has_value: bool, has_attributes: bool) -> None:
        for field in model.records[kind].fields if kind in model.records else ():
            given = tuple(inner for m in modifiers if m.name == field.name for inner in m.modifiers)
            is_given = has_value or find(modifiers, field.name) is not None
            parts = [] if has_attributes else [m.name for m in field.modifiers if find(given, m.name) is None]
            taken.update((kind, field.name, part) for part in (parts if is_given else [*parts, ""]))
            declare(field.type, given + field.modifiers, is_given or field.binding is not None, has_attributes)

    for variable in model.variables:
        declare(variable.type, variable.modifiers, variable.binding is not None, False)
    roots = [*expressions_in(model.variables), *expressions_of((*model.equations, *model.initial_equations))]
    for function in model.functions.values():
        roots += [*expressions_in(function.variables), *expressions_of(function.body)]
        for variable in function.variables:
            if variable.type in model.records:
                declare(variable.type, variable.modifiers, _begins_with_a_value(variable, function), True)
    for node in walk(*roots, *expressions_in(field for record in model.records.values() for field in record.fields)):
        if node.op == "call" and node.name in model.records and _is_short(node, model):
            declare(node.name, (), False, True)
    return taken


def _is_short(constructor: Expr, model: Model) -> bool:
    return len(constructor.args) < sum(map(is_constructor_input, model.records[constructor.name].fields))


def _begins_with_a_value(variable: Variable, function: Function) -> bool:
    """Whether a function's variable is given or assigned as a whole before anything can read it."""
    if variable.causality == "input" or variable.binding is not None:
        return True
    first = next(iter(function.body), None)
    if not isinstance(first, Assignment) or first.left is not ref(variable.name):
        return False
    return variable.name not in names_in(first.right, *expressions_in(function.variables))
