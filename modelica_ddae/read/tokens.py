"""Text to tokens. A token is its own text, and its place is worked out only when a message needs it."""

from __future__ import annotations

import bisect
import codecs
import re
from functools import cache

from ..model.errors import InputError, Source
from ..model.excerpts import excerpt_at

_GAP = r"(?:\s++|//[^\n]*+|/\*.*?\*/)*+"
_QUOTED = r"'(?:[^'\\\n]|\\.)*+'"
# omc leaves the quotes of a subscript inside a quoted name unescaped: 'y['i']', 'a['b['i']'].c'.
_BRACKETS = r"\[(?:[^\[\]\n]|\[(?:[^\[\]\n]|\[[^\[\]\n]*+\])*+\])*+\]"
_DIALECT_QUOTED = rf"'(?:[^'\\\[\n]|\\.|{_BRACKETS})*+'|{_QUOTED}"
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "a": "\a", "b": "\b", "f": "\f", "v": "\v"}


@cache
def _pattern(dialect: bool) -> re.Pattern[str]:
    return re.compile(
        rf"""{_GAP}([A-Za-z_$][A-Za-z0-9_$]*+|[-+*^(),;\[\]{{}}]|(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?
        |{_DIALECT_QUOTED if dialect else _QUOTED}|"(?:[^"\\]|\\.)*+"|[<>=:]=|<>|\.[-+*/^]|/\*
        |\#UNKNOWN\ STATEMENT\#|.|\Z)""",
        re.VERBOSE | re.DOTALL,
    )


def tokenize(text: str, name: str, dialect: bool = False) -> tuple[list[str], Source]:
    """The tokens, which end in a few empty ones, and the source whose marks are their indices."""
    pattern = _pattern(dialect)

    @cache
    def offsets() -> tuple[list[int], list[int]]:
        return [match.start(1) for match in pattern.finditer(text)], [0, *(m.end() for m in re.finditer("\n", text))]

    def locate(mark: int) -> tuple[int, int]:
        tokens, lines = offsets()
        offset = tokens[min(mark, len(tokens) - 1)]
        line = bisect.bisect_right(lines, offset)
        return line, offset - lines[line - 1] + 1

    def excerpt(mark: int) -> str:
        tokens = offsets()[0]
        return excerpt_at(text, tokens[min(mark, len(tokens) - 1)])

    return [*pattern.findall(text), "", "", ""], Source(name, locate, excerpt)


def unescape(token: str) -> str:
    """The content of a string or a quoted name."""
    inside = token[1:-1]
    if "\\" not in inside:
        return inside
    return re.sub(r"""\\([ntrabfv\\"'?])""", lambda match: _ESCAPES.get(match[1], match[1]), inside)


def decode(data: bytes, name: str) -> str:
    """Modelica is UTF-8. UTF-16 and UTF-32 are taken too, and Windows-1252, as older tools saved it.

    Outside ASCII a model has only descriptions, comments, strings and quoted names, so no guess changes an equation.
    """
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif data[:4].count(0) == 2:
        encodings = ["utf-16-le" if data[0] else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    raise InputError("encoding", "This is not a text file.", name, "Save the model as UTF-8.")
