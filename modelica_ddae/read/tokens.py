"""Splits text into tokens. A token is its own text, and its place is worked out only when a message needs it."""

from __future__ import annotations

import bisect
import codecs
import re
from array import array
from collections.abc import Sequence
from functools import cache

from ..messages.errors import InputError, Position, Source
from ..messages.excerpts import excerpt_at
from .owners import is_generated, owner_of

# Groups repeat as `(?>...)*+`, because `(?:...)*+` loses its place in early releases of Python 3.11.
GAP = r"(?>\s++|//[^\n]*+|/\*.*?\*/)*+"
_DIALECT_GAP = GAP.replace(")*+", "|@[0-9]++)*+")  # Base Modelica's decorations point to the source
_STRING = r'"(?>[^"\\]++|\\.)*+"'
QUOTED = r"'(?>[^'\\\n]++|\\.)*+'"
# omc 1.26 leaves the quotes of a subscript inside a quoted name unescaped: 'y['i']', 'a['b['i']'].c'.
BRACKETS = r"\[(?>[^\[\]\n]++|\[(?>[^\[\]\n]++|\[[^\[\]\n]*+\])*+\])*+\]"
_DIALECT_QUOTED = rf"'(?>[^'\\\[\n]++|\\.|{BRACKETS})*+'|{QUOTED}"
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "a": "\a", "b": "\b", "f": "\f", "v": "\v"}


@cache
def _pattern(dialect: bool) -> re.Pattern[str]:
    """Compiles the token pattern. What is never closed takes the rest of the text, so that is searched only once."""
    return re.compile(
        rf"""\s*+(?:(?=[/@]){_DIALECT_GAP if dialect else GAP}|)  # most gaps are blank, and need no loop
        ([-+*^(),;\[\]{{}}]|[A-Za-z_$][A-Za-z0-9_$]*+
        |(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?
        |{_DIALECT_QUOTED if dialect else QUOTED}|{_STRING}|[<>=:]=|<>|\.[-+*/^]|(?:/\*|["']).*+
        |\#UNKNOWN\ STATEMENT\#|.|\Z)""",
        re.VERBOSE | re.DOTALL,
    )


def tokenize(text: str, name: str, dialect: bool = False) -> tuple[list[str], Source]:
    """The tokens, which end in a few empty ones, and the source whose marks are their indices."""
    pattern = _pattern(dialect)

    @cache
    def offsets() -> tuple[Sequence[int], Sequence[int]]:
        starts = array("q", (match.start(1) for match in pattern.finditer(text)))
        return starts, array("q", [0, *(match.end() for match in re.finditer("\n", text))])

    def locate(mark: int) -> tuple[int, int]:
        tokens, lines = offsets()
        offset = tokens[min(mark, len(tokens) - 1)]
        line = bisect.bisect_right(lines, offset)
        return line, offset - lines[line - 1] + 1

    def excerpt(mark: int) -> str:
        tokens = offsets()[0]
        return excerpt_at(text, tokens[min(mark, len(tokens) - 1)])

    @cache
    def as_split() -> list[str]:  # anew, so that the source does not keep the tokens of a large model alive
        return [*pattern.findall(text), ""]

    tokens = pattern.findall(text)
    last = tokens[-2] if len(tokens) > 1 else ""
    if last.startswith(("/*", '"', "'")) and not re.fullmatch(f"{_STRING}|{_DIALECT_QUOTED}", last, re.DOTALL):
        tokens[-2] = "/*" if last[0] == "/" else last[0]
    tokens += ("", "", "")
    owner = cache(lambda mark: owner_of(as_split(), mark)) if is_generated(name) else None
    return tokens, Source(name, locate, excerpt, owner=owner)


def position_at(text: str, name: str, line: int, column: int) -> Position:
    """The first token from a line and a column on, which another tool has given."""
    tokens, source = tokenize(text, name)
    return Position(source, bisect.bisect_left(range(len(tokens) - 1), (line, column), key=source.locate))


def unescape(token: str) -> str:
    """The content of a string or a quoted name."""
    inside = token[1:-1]
    if "\\" not in inside:
        return inside
    return re.sub(r"""\\([ntrabfv\\"'?])""", lambda match: _ESCAPES.get(match[1], match[1]), inside)


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error("modelica_ddae.windows", _as_windows)


def decode(data: bytes, name: str) -> str:
    """Decodes UTF-8, UTF-16 or UTF-32. A byte that is no UTF-8 is taken as Windows-1252 or Latin-1.

    Outside ASCII a model has only descriptions, comments, strings and quoted names, so no guess changes an equation.
    """
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data[:4].count(0) == 2:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text = data.decode(encoding, "modelica_ddae.windows" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(
            "encoding",
            "This is not a text file.",
            name,
            "Name a Modelica text or omc's XML. If this is one, save it as UTF-8.",
        )
    text = text.replace("\ufeff", "")  # files that were joined have several
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
