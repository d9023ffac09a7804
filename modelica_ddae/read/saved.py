"""Reads a file as it was saved, and finds the text of the model in it."""

from __future__ import annotations

import os
import re
from typing import BinaryIO

from ..messages.errors import InputError
from ..model import limits
from .tokens import decode

_CHUNK = 1 << 24
_MESSAGE = r"(?:\[[^\]\n]*+\] )?(?:Notification|Warning|Error)\b"
_LOG = re.compile(rf"""\s*+(?:["{{]|>>|(?:true|false)\b|{_MESSAGE})""")
_ERROR = re.compile(r'^"?((?:\[[^\]\n]*+\] )?Error:.*)', re.MULTILINE)
_START = re.compile(
    r'^("?)(?=//!|<\?xml|within\b|(?:impure |pure )?(?:class|function|model|block|package|type) [\w\'])', re.MULTILINE
)
_STRING = re.compile(r'"((?:[^"\\]++|\\.)*+)"', re.DOTALL)
_LAST_LINE = re.compile(r'^end [^\n;]*+;(?=\s*+")', re.MULTILINE)


def read_file(path: str | os.PathLike[str], limit: int) -> bytes:
    try:
        with open(path, "rb") as file:
            _check_size(os.fstat(file.fileno()).st_size, os.fspath(path), limit)
            return read_stream(file, os.fspath(path), limit)
    except (OSError, ValueError) as error:
        raise InputError("unreadable", f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None


def read_stream(stream: BinaryIO, name: str, limit: int) -> bytes:
    """Reads a stream of at most `limit` bytes. A pipe or a device does not tell its size, and may never end."""
    chunks, size = [], 0
    while chunk := stream.read(_CHUNK):
        chunks.append(chunk)
        size += len(chunk)
        _check_size(size, name, limit)
    return b"".join(chunks)


def _check_size(size: int, name: str, limit: int) -> None:
    if size > limit:
        raise limits.too_large("This file", limit, "bytes", "Check that it is the file you mean, or split it.", name)


def model_text(data: bytes, name: str) -> str:
    """Gives the text without the results, messages and quotes that omc prints around it. Lines keep their numbers."""
    text = decode(data, name)
    if not _LOG.match(text):
        return _without_last_messages(text)
    start = _START.search(text)
    if start is None:
        error = _ERROR.search(text)
        message = f"This is omc's log, with no model in it: {error[1][:300]}" if error else "There is no model here."
        raise InputError("no_model", message, name)
    before = "\n" * text.count("\n", 0, start.start())
    inside = _unquoted(text, start.start(), name) if start[1] else _without_last_messages(text[start.start() :])
    return before + inside


def _without_last_messages(text: str) -> str:
    end = text.find(";", text.rfind("\nend ")) + 1
    return text[:end] if end and _LOG.match(text, end) else text


def _unquoted(text: str, start: int, name: str) -> str:
    """Takes the model out of its quotes. A script prints escapes; people who add the quotes themselves add none."""
    escaped = _STRING.match(text, start)
    if escaped and escaped[1].rstrip().removesuffix("\\n").endswith(";"):
        marks = r'\\(["\\])' if "\n" in escaped[1] else r'\\(["\\n])'
        inside, end = re.sub(marks, lambda match: match[1].replace("n", "\n"), escaped[1]), escaped.end()
    else:
        last = _LAST_LINE.search(text, start)
        end = last.end() if last else len(text.rstrip().removesuffix('"'))
        inside = text[start + 1 : end]
    if any(later[1] for later in _START.finditer(text, end)):
        raise InputError("which_model", "This log of omc has several models in it.", name, "Keep only one.")
    return inside
