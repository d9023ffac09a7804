"""A line of source with a place marked in it, and text that is safe to print."""

from __future__ import annotations

import re
import unicodedata

_BEFORE = 50
_WIDTH = 110
_PART = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|//|/\*|\w+|\S""")
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Replace the characters by which a model's text could steer a terminal, or reverse what it shows."""
    return _CONTROLS.sub("?", text)


def excerpt_at(text: str, offset: int) -> str:
    """The line at `offset`, cut to a screen's width, and below it marks under the clause or declaration there."""
    if not text[offset : offset + 1]:  # the end of the text
        offset = len(text.rstrip())
    first = max(0, offset - _WIDTH)
    _, newline, before = text[first:offset].rpartition("\n")
    after = text[offset : offset + _WIDTH + 1].partition("\n")[0].rstrip()
    is_cut = first > 0 and not newline
    before = before.lstrip()
    if is_cut or (len(before) > _BEFORE and len(before) + len(after) > _WIDTH):
        before = "..." + before[-_BEFORE:]
    room = _WIDTH - len(before)
    marked, rest = after[:room][: _extent(after[:room])], "..." if len(after) > room else ""
    line = printable(before + after[:room] + rest).replace("\t", " ")
    return f"{line}\n{' ' * _width(before)}^{'~' * (_width(marked) - 1)}"


def _extent(text: str) -> int:
    """How far it is to the next separator, description or comment outside brackets."""
    depth = end = 0
    for part in _PART.finditer(text):
        token = part[0]
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        outside = depth == 0 and (token in (",", ";", "annotation") or token[0] == '"')
        if depth < 0 or outside or token in ("//", "/*"):
            return end or part.end()
        end = part.end()
    return end


def _width(text: str) -> int:
    """The width of a text in a terminal's columns."""
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)
