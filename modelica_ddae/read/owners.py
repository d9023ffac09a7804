"""What a line of a generated text belongs to. The user cannot open such a text, so its line number says nothing."""

from __future__ import annotations

import re
from collections.abc import Sequence

WRITTEN = "<written model>"
_PATH = re.compile(r"(?:[\w ]+\()*((?:\w+(?:\[[^\]]*\])?\.)+)\w")  # also inside a written name, as `ahead(a.b.x)`
_ENDS = (";", "")


def is_generated(name: str) -> bool:
    """Whether a text of this name is omc's or the reduction's."""
    return name == WRITTEN or name.startswith("<omc's ")


def owner_of(tokens: Sequence[str], mark: int) -> str:
    """The function around a token, or the component of the first variable from there to the end of its statement."""
    at = min(mark, len(tokens) - 1)
    head = next((k for k in range(at, -1, -1) if _opens_class(tokens, k)), None)
    name = "" if head is None else tokens[head + 1].strip("'")
    if head is not None and tokens[head] in ("function", "record", "class"):
        return f"the {tokens[head]} {name}"
    model = "the model" if name in ("", "with --set") else f"the model {name}"
    while tokens[at] not in _ENDS:
        if tokens[at][0] == "'" and _is_variable(tokens, at) and (path := _PATH.match(tokens[at][1:])):
            return f"the component {path[1][:-1]} of {model}"
        at += 1
    return model


def _opens_class(tokens: Sequence[str], at: int) -> bool:
    """A function as an argument begins with `function` too, but inside brackets."""
    is_argument = at > 0 and tokens[at - 1] in ("(", ",", "=")
    return tokens[at] in ("model", "block", "class", "function", "record") and not is_argument


def _is_variable(tokens: Sequence[str], at: int) -> bool:
    """Types, enumerations and functions have dotted names too."""
    before, after = tokens[at - 1], tokens[at + 1]
    is_declared = before[:1] == "'" or before in ("Real", "Integer", "Boolean", "String")
    return is_declared or not (after in ("(", ".") or after[:1] == "'")
