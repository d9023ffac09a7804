"""Histories of the source, put back on the flat model.

omc keeps an annotation only as its author wrote it, in the scope of its class. Mostly each name in it is a parameter of
the same component, and gets that component's prefix. For any other name, such as a constant or function of a package,
omc has to do the lookup: the history is declared as a variable of its class, flattened, and taken out again.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ...messages.errors import DdaeError, Diagnostic, warning
from ...model.expression import Expr, integer, make, names_in, ref, rewriter, walk
from ...model.flat import BASIC_TYPES, VENDOR, Equation, Model, Variable
from ...model.printing import string_text
from ...read.expressions import parse_expression
from ...symbolic.expansion.scope import ModelScope
from ...symbolic.expansion.values import pairs
from ..driver.script import Script, class_name
from .declarations import key

_LOST = " did not survive flattening"
_CARRIER = "ddaeHistory"
_LAST = re.compile(r"(?P<prefix>(?:.*\.(?![^\[]*\]))?)[^.\[]+(?:\[(?P<subscripts>[^\]]*)\])?")


class Declared(NamedTuple):
    """Where a component with a history is declared."""

    owner: str
    name: str
    in_model: bool  # and not in a record or connector, to which nothing can be added


def declared_histories(instance: str) -> dict[str, Declared]:
    """Finds the histories in the JSON of omc's getModelInstance, by the component's path with no subscripts."""

    def descend(owner: dict[str, Any], prefix: str) -> Iterator[tuple[str, Declared]]:
        for element in owner.get("elements", ()):
            if element.get("$kind") == "extends" and isinstance(element.get("baseClass"), dict):
                yield from descend(element["baseClass"], prefix)
            elif element.get("$kind") == "component" and element.get("condition") is not False:
                if "history" in element.get("annotation", {}).get(VENDOR, ()):
                    in_model = owner.get("restriction") in ("model", "block", "class")
                    yield key(prefix + element["name"]), Declared(owner["name"], element["name"], in_model)
                if isinstance(element.get("type"), dict):
                    yield from descend(element["type"], f"{prefix}{element['name']}.")

    try:
        return dict(descend(json.loads(instance, strict=False), ""))
    except (ValueError, TypeError, KeyError, AttributeError):
        return {}


def path_of(name: str) -> str:
    return key(re.sub(r"\[[^\]]*\]", "", name))


def resolve_locally(model: Model, texts: Mapping[str, str]) -> dict[str, Expr]:
    """Gives, by variable, the histories that read nothing but time and their own component."""
    scope = ModelScope(model)
    resolved = {}
    for variable in model.variables:
        text, parts = texts.get(key(variable.name)), _LAST.fullmatch(variable.name)
        if text is None or parts is None:
            continue
        try:
            history = _prefixed(parse_expression(text, f"<history of {variable.name}>"), parts["prefix"])
            if any(node.op in ("call", "partial") for node in walk(history)):
                continue
            if parts["subscripts"] and not isinstance(scope.expander.value(history), Expr):
                history = make("index", (history, *(integer(int(k)) for k in parts["subscripts"].split(","))))
            resolved[variable.name] = scope.expander.scalar(history)
        except (DdaeError, ValueError):
            continue
    return resolved


def _prefixed(history: Expr, prefix: str) -> Expr:
    iterators = {node.name for node in walk(history) if node.op == "for"}
    return rewriter(lambda n: ref(prefix + n.name) if n.op == "ref" and n.name not in iterators else None)(history)


def add_carriers(
    script: Script, variables: list[Variable], texts: Mapping[str, str], declared: Mapping[str, Declared]
) -> dict[str, str]:
    """Declares the histories of these variables in their classes. Gives the variable that each carrier stands for."""
    carriers: dict[Declared, str] = {}
    owners = {}
    for variable in variables:
        place, parts = declared.get(path_of(variable.name)), _LAST.fullmatch(variable.name)
        if place is None or not place.in_model or parts is None:
            continue
        subscripts = f"[{parts['subscripts']}]" if parts["subscripts"] else ""
        if place not in carriers:
            carrier = carriers[place] = f"{_CARRIER}{len(carriers)}"
            value = texts[key(variable.name)]
            sizes = ", ".join(f"size({place.name}, {k + 1})" for k in range(subscripts.count(",") + bool(subscripts)))
            if sizes and variable.type in ("Real", "Integer"):
                value = f"zeros({sizes}) .+ ({value})"
            kind = variable.type if variable.type in BASIC_TYPES else "." + variable.type
            text = f"{kind} {carrier}{f'[{sizes}]' if sizes else ''} = {value};"
            script.lines.append(f"loadClassContentString({string_text(text)}, {class_name(place.owner)});")
            script.ending.append(f"deleteComponent({carrier}, {place.owner});")
        owners[parts["prefix"] + carriers[place] + subscripts] = variable.name
    return owners


def take_carriers(model: Model, owners: Mapping[str, str]) -> tuple[Model, dict[str, Expr]]:
    """The model without the carriers, and their values by variable."""
    expander = ModelScope(model).expander
    histories = {owners[v.name]: v.binding for v in model.variables if v.name in owners and v.binding is not None}
    equations = []
    for clause in model.equations:
        if isinstance(clause, Equation) and any(_CARRIER in name for name in names_in(clause.left)):
            sides = pairs(expander.value(clause.left), expander.value(clause.right))
            histories |= {owners[left.name]: right for left, right in sides if left.name in owners}
        else:
            equations.append(clause)
    variables = tuple(variable for variable in model.variables if _CARRIER not in variable.name)
    return replace(model, variables=variables, equations=tuple(equations)), histories


def lost_history(name: str, reason: str) -> Diagnostic:
    message = f"The history of {name}{_LOST}, so the result holds its start value instead: {reason}"
    return warning("lost_history", message, remedy="Give each of its variables again with --history NAME=EXPRESSION.")


def without_replaced_losses(model: Model, given: Iterable[str]) -> Model:
    """Drops the warning about a lost history whose variables are all `given` another."""
    paths = set(map(path_of, given))

    def is_replaced(loss: Diagnostic) -> bool:
        lost = path_of(loss.message.partition(_LOST)[0].removeprefix("The history of "))
        names = [path_of(variable.name) for variable in model.variables if not variable.is_parameter]
        return all(name in paths for name in names if f"{name}.".startswith(f"{lost}."))

    kept = tuple(each for each in model.diagnostics if each.code != "lost_history" or not is_replaced(each))
    return model if len(kept) == len(model.diagnostics) else replace(model, diagnostics=kept)
