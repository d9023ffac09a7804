"""The first value of a record variable in a function, where modifiers give it."""

from __future__ import annotations

from ...model.expression import ONE, Expr, make, ref
from ...model.flat import Model, Modifier, Variable, find


def value_from_modifiers(variable: Variable, model: Model) -> Expr | None:
    """What the modifiers make of a function's record or array of records, as in `Point p[2](each x = 3)`."""
    record = model.records.get(variable.type)
    if record is None or any(size.op == "colon" for size in variable.dimensions):
        return None
    iterators = [ref(f"{variable.name} {k}") for k in range(len(variable.dimensions))]

    def element(modifier: Modifier) -> Modifier:
        """The share of a modifier that belongs to one element of the array."""
        if modifier.each or not iterators:
            return modifier._replace(each=False)
        value = modifier.value and make("index", (modifier.value, *iterators))
        return Modifier(modifier.name, value, tuple(map(element, modifier.modifiers)))

    given = []
    for field in record.fields:
        modifiers = [element(modifier) for modifier in variable.modifiers if modifier.name == field.name]
        value = find(tuple(modifiers), field.name)
        if value is None and (inner := [nested for modifier in modifiers for nested in modifier.modifiers]):
            value = value_from_modifiers(field._replace(modifiers=(*inner, *field.modifiers)), model)
        if value is not None:
            given.append(make("named", (value,), field.name))
    if not given:
        return None
    value = make("call", tuple(given), variable.type)
    for iterator, size in zip(iterators[::-1], variable.dimensions[::-1], strict=True):
        value = make("for", (value, size if size.op == "class" else make("range", (ONE, size))), iterator.name)
    return value
