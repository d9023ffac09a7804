"""In Base Modelica, omc prints a whole reference as one quoted name, such as `'a.y[i].z'`. This takes it apart.

A subscript in it is Base Modelica again, so its names are quoted. omc 1.26 leaves those quotes as they are, as in
`'y['i']'`, and 1.27 escapes them, as in `'y[\\'i\\']'`. Both escape a name that has quotes in the source.
"""

from __future__ import annotations

import re
from collections.abc import Set

from ..model.printing import quoted
from .tokens import BRACKETS, QUOTED, unescape

_ESCAPED_NAME = r"\\'(?>[^\\]|\\\\(?:\\.|[^\\]))*+\\'"
_NAME_OR_SUBSCRIPTS = re.compile(rf"({_ESCAPED_NAME})|{BRACKETS}")
_ONE_TOKEN = re.compile(QUOTED)
_NAME = re.compile(rf"{QUOTED}|[^.\[']+")
_LITERAL = re.compile(rf"(?<=[\[,])({QUOTED})\.({QUOTED})(?=[\],])")
_NOT_NUMBERS = re.compile(r"\[(?![\d,]*+\])")


def has_expression(token: str) -> bool:
    """Whether a quoted name has a subscript that is more than numbers."""
    return "[" in token and bool(_NOT_NUMBERS.search(token))


def _reference(token: str) -> str:
    """Gives the reference in a quoted name, with names as the source spells them and subscripts in Base Modelica."""
    if _ONE_TOKEN.fullmatch(token):
        return unescape(token)
    return _NAME_OR_SUBSCRIPTS.sub(lambda part: unescape(f"'{part[1]}'") if part[1] else part[0], token[1:-1])


def scalar_name(token: str, classes: Set[str]) -> str:
    """Gives a scalar's name. An enumeration literal among its subscripts loses omc's added quotes: `e[Mode.off]`.

    In a written model those are gone already, and a type that is still quoted has its quotes from the source.
    """

    def plain(literal: re.Match[str]) -> str:
        return literal[0] if quoted(literal[1]) in classes else f"{unescape(literal[1])}.{unescape(literal[2])}"

    return _LITERAL.sub(plain, _reference(token))


def steps_of(token: str) -> list[str] | None:
    """Splits a reference into its names and bracketed subscripts, or gives None if the token is no reference."""
    text, steps, at = _reference(token), list[str](), 0
    while at < len(text):
        if text[at] == "[" and steps:
            end, depth = at + 1, 1
            while depth and end < len(text):
                depth += (text[end] == "[") - (text[end] == "]")
                end += 1
        else:
            at += text[at] == "." and bool(steps)
            name = _NAME.match(text, at)
            if name is None or ("(" in name[0] and name[0][0] != "'"):
                return None
            end = name.end()
        steps.append(text[at:end])
        at = end
    return steps
