"""Units of columns, as Modelica and people write them. Pint does the conversion."""

from __future__ import annotations

import re
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import InputError

_HEADING = re.compile(
    r"(.*?\S)\s*+(?:\[([^\[\]]*+)\]|\(((?:[^()]|\([^()]*+\))*+)\)|(?:/|(?<=\s)in\s)\s*+(\S++))", re.DOTALL
)
_NO_UNIT = re.compile(r"(?:der|pre)\(.*|.*\S\[[\d, ]++\]", re.DOTALL)
_FACTOR = r"(?:[^\W\d_]|[°%_]){1,20}+(?:(?:\^|\*\*)?[-+]?\d|[²³])?"
_UNIT = re.compile(rf"[(]?(?:1|{_FACTOR})(?:[)]?\s*+[./*·\s]\s*+[(]?{_FACTOR}){{0,8}}[)]?")
_SPELLINGS = {"Ohm": "ohm", "Nm": "N*m", "rev": "revolution", "secs": "s", "hrs": "h", "°": "deg", "Vs": "V*s"}


def split_heading(heading: str) -> tuple[str, str]:
    """The name and the unit in `u [V]`, `u(V)`, `u / V` or `u in V`. A subscript is no unit."""
    match = None if len(heading) > 500 or _NO_UNIT.fullmatch(heading) else _HEADING.fullmatch(heading)
    return (match[1], bare_unit(match[2] or match[3] or match[4] or "")) if match else (heading, "")


def bare_unit(text: str) -> str:
    """A unit without its brackets. A dash says nothing."""
    text = text.strip()
    is_enclosed = text[:1] + text[-1:] == "[]" or re.fullmatch(r"\([^()]*+\)", text)
    return "" if (text := text[1:-1].strip() if is_enclosed else text) == "-" else text


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _parsed(unit: str) -> Any:
    """None if it is not known. Pint evaluates what it is given, so it gets only names, small powers and products."""
    if not _UNIT.fullmatch(unit):
        return None

    def spelt(match: re.Match[str]) -> str:
        prefix, name = (match[0][0], match[0][1:]) if match[0][1:] in ("Ohm", "Nm") else ("", match[0])
        return prefix + _SPELLINGS.get(name, name)

    text = re.sub(r"(?<=[^\W\d_])([-+]?\d)", r"**\1", re.sub(r"[A-Za-z°]++", spelt, unit)).replace(".", "*")
    try:
        return _registry().parse_units(text)
    except Exception:  # Pint's parser fails in many ways
        return None


def is_unit(text: str) -> bool:
    return _parsed(text) is not None


def converted(values: NDArray[np.float64], unit: str, wanted: str, what: str, place: str) -> NDArray[np.float64]:
    """`what` names the values for the error. An angle counts as a dimension, so that Hz never passes for rad/s."""
    if unit == wanted:
        return values
    given, target = _parsed(unit), _parsed(wanted)
    if given is not None and target is not None:
        registry = _registry()
        if registry.get_root_units(given)[1] == registry.get_root_units(target)[1]:
            try:
                with np.errstate(all="ignore"):
                    return np.asarray(registry.Quantity(values, given).to(target).magnitude, dtype=float)
            except (TypeError, ValueError):  # such as a temperature within a product
                pass
    message = f'{what} is in `{unit[:40]}`, which cannot be converted to "{wanted}".'
    raise InputError("unit", message, place, f"Give the values in {wanted}, and say so in the table.")
