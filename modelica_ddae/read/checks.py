"""Checks for faults that no later pass would notice, or only by running for ever."""

from __future__ import annotations

import graphlib
from collections.abc import Iterable

from ..messages.errors import InputError
from ..messages.nearest import did_you_mean
from ..model import limits
from ..model.flat import Algorithm, Clause, Jump, Model, Modifiers, Variable, walk_clauses

_ATTRIBUTES = dict.fromkeys(
    ("start", "fixed", "min", "max", "nominal", "unit", "displayUnit", "quantity", "stateSelect", "unbounded")
)
_OF_OMC = ("uncertain", "distribution")


def check_records(model: Model) -> None:
    """Refuses a record that holds itself, or is deeper or larger than the limits."""
    records = model.records
    parts = {name: [f.type for f in record.fields if f.type in records] for name, record in records.items()}
    try:
        order = list(graphlib.TopologicalSorter(parts).static_order())
    except graphlib.CycleError as error:
        name = error.args[1][0]
        raise InputError("circular", f"The record {name} holds itself.", records[name].fields[0].position) from None
    sizes: dict[str, int] = {}
    depths: dict[str, int] = {}
    for name in order:
        fields = records[name].fields
        sizes[name] = sum([sizes.get(field.type, 1) for field in fields]) or 1
        depths[name] = 1 + max([depths[part] for part in parts[name]], default=0)
        if depths[name] > limits.BLOCK_DEPTH:
            raise limits.too_deep(f"The records in {name} are", limits.BLOCK_DEPTH, fields[0].position)
        if sizes[name] > limits.ELEMENTS:
            raise limits.too_large(f"The record {name}", limits.ELEMENTS, "elements", "Split it.", fields[0].position)


def check_returns(clauses: Iterable[Clause]) -> None:
    """Refuses a `return` in a model's algorithms, where there is nothing to return from."""
    for clause in walk_clauses([clause for clause in clauses if isinstance(clause, Algorithm)]):
        if isinstance(clause, Jump) and clause.keyword == "return":
            raise InputError("syntax", "This `return` is in no function.", clause.position)


def check_modifiers(model: Model) -> None:
    """Refuses an unknown or repeated modifier. A misspelt `start` or field would be without effect."""

    def check(modifiers: Modifiers, type_name: str, variable: Variable) -> None:
        record = model.records.get(type_name)
        allowed = {field.name: field.type for field in record.fields} if record else _ATTRIBUTES
        given = set()
        for name, value, inner, _ in modifiers:
            if name not in allowed and name not in _OF_OMC:
                message = f"{type_name} has no {'field' if record else 'attribute'} {name}."
                raise InputError("undeclared", message, variable.position, did_you_mean(name, allowed))
            if value is not None:
                if name in given:
                    raise InputError("declared_twice", f"{variable.name} is given {name} twice.", variable.position)
                given.add(name)
            if inner:
                check(inner, allowed.get(name) or "Real", variable)

    checked = set()
    for variable in (*model.variables, *(field for record in model.records.values() for field in record.fields)):
        if variable.modifiers and (key := (variable.modifiers, variable.type)) not in checked:
            checked.add(key)
            if variable.type not in model.external_classes:
                check(*key, variable)
