"""The standard library's functions of strings. Like its C code, they count bytes, from 1."""

from __future__ import annotations

import re

_INTEGER = re.compile(rb"\s*([+-]?)(\d++)(?![.eE])")
_REAL = re.compile(rb"\s*([+-]?)((?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?\d++|(?![eE])))")
_IDENTIFIER = re.compile(rb"\s*([A-Za-z]\w*)")
_STRING = re.compile(rb'\s*"((?:\\"|[^"])++)"')


def length(text: str) -> int:
    return len(text.encode())


def substring(text: str, first: int, last: int) -> str:
    first = max(first, 1)
    return text.encode()[first - 1 : first if last < 0 else last].decode(errors="replace")


def compare(first: str, second: str, is_case_sensitive: bool) -> int:
    left, right = (text.encode() if is_case_sensitive else text.encode().lower() for text in (first, second))
    return 2 + (left > right) - (left < right)


def skip_white_space(text: str, start: int) -> int:
    rest = text.encode()[max(start, 1) - 1 :]
    return start + len(rest) - len(rest.lstrip())


def _token(pattern: re.Pattern[bytes], text: str, start: int) -> re.Match[bytes] | None:
    return pattern.match(text.encode(), start - 1)


def scan_integer(text: str, start: int, is_unsigned: bool) -> tuple[int, int]:
    """Each scan gives the index after its token and the token's value, or else `start` and a zero value."""
    found = _token(_INTEGER, text, start)
    return (found.end() + 1, int(found[0])) if found and not (is_unsigned and found[1]) else (start, 0)


def scan_real(text: str, start: int, is_unsigned: bool) -> tuple[int, float]:
    found = _token(_REAL, text, start)
    return (found.end() + 1, float(found[0])) if found and not (is_unsigned and found[1]) else (start, 0.0)


def scan_identifier(text: str, start: int) -> tuple[int, str]:
    found = _token(_IDENTIFIER, text, start)
    return (found.end() + 1, found[1].decode()) if found else (start, "")


def scan_string(text: str, start: int) -> tuple[int, str]:
    found = _token(_STRING, text, start)
    return (found.end() + 1, found[1].decode(errors="replace")) if found else (start, "")
