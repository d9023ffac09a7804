"""Turns `--set` into modifiers for omc, so that a parameter which omc evaluates while flattening takes its value."""

from __future__ import annotations

import re
from collections.abc import Mapping

from ...messages.errors import InputError
from ...model.expression import Expr, walk
from ...model.flat import Model
from ...model.printing import Printer, quoted
from ...read.expressions import parse_expression
from ...symbolic.overrides import set_parameters
from ..driver.script import NAME, is_class_name
from .declarations import key

_SUBSCRIPTS = re.compile(r"\[[^\]]*\]")
_STEP = rf"{NAME}(?:\[[\w.,]+\])?"
_REFERENCE = re.compile(rf"{_STEP}(?:\.{_STEP})*")


def is_element(name: str) -> bool:
    """Whether the name is that of an array's element, which no modifier can name."""
    return "[" in name


def plain_modifier(name: str, text: str) -> str:
    """Writes one modifier. The value is parsed and printed again, so nothing but one expression reaches omc."""
    value = parse_expression(text, f"--set {name}")
    for node in walk(value):
        if node.op in ("call", "partial"):
            message = f"--set {name}: the value calls {node.name}, which is not a built-in function."
            raise InputError("bad_value", message, remedy="Set it in a model that extends this one.")
    return f"{_spell(name.strip())} = {Printer(_spell, _spell).text(value)}"


def element_modifiers(model: Model, elements: Mapping[str, str]) -> dict[str, str]:
    """Writes a modifier for each array that is touched. Its other elements keep their values in `model`."""
    changed = set_parameters(model, elements)
    stems = {key(_stem(name)) for name in elements}
    arrays: dict[str, dict[tuple[str, ...], Expr]] = {}
    for variable in changed.variables:
        stem = _stem(variable.name)
        if key(stem) in stems or any(key(stem).startswith(outer + ".") for outer in stems):
            value = variable.binding or variable.attribute("start")
            if value is None or not is_class_name(stem):
                message = f"--set: {variable.name} has no value to keep."
                raise InputError("not_settable", message, remedy="Set the whole array.")
            place = tuple(",".join(part[1:-1] for part in _SUBSCRIPTS.findall(variable.name)).split(","))
            arrays.setdefault(stem, {})[place] = value
    return {key(stem): f"{stem} = {_nested(values)}" for stem, values in arrays.items()}


def check_parameters(model: Model, names: list[str]) -> None:
    """Refuses a name that is no parameter of the model. omc would as gladly bind a variable or a constant."""
    wanted = {key(_stem(name)): name for name in names}
    present = set()
    for variable in model.variables:
        stem = key(_stem(variable.name))
        if stem in wanted and variable.variability != "parameter":
            kind = "a constant" if variable.is_parameter else "not a parameter"
            raise InputError("not_settable", f"--set {wanted[stem]}: {variable.name} is {kind}.")
        present |= {stem[: dot.start()] for dot in re.finditer(r"\.|$", stem)}
    for stem, name in wanted.items():
        if stem not in present:
            message = f"--set {name}: the flat model has no such parameter."
            raise InputError("not_settable", message, remedy="It may be a constant, or in a component that is off.")


def _stem(name: str) -> str:
    return _SUBSCRIPTS.sub("", name)


def _nested(values: Mapping[tuple[str, ...], Expr]) -> str:
    if () in values:
        return Printer(_spell, _spell).text(values[()])
    rows: dict[str, dict[tuple[str, ...], Expr]] = {}
    for place, value in values.items():
        rows.setdefault(place[0], {})[place[1:]] = value
    return "{" + ", ".join(map(_nested, rows.values())) + "}"


def _spell(name: str) -> str:
    """Spells a flat name for omc: as it stands if it is a reference, and else in quotes."""
    inside = name[1:-1] if re.fullmatch(r"'[^']*'", name) else name
    return inside if _REFERENCE.fullmatch(inside) and is_class_name(_stem(inside)) else quoted(inside)
