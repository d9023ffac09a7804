"""Colour, where a terminal shows it."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable
from typing import TextIO

from ..messages.errors import Diagnostic

Paint = Callable[[str, str], str]
"""Dresses a text for the part that it plays, such as `error` or `heading`."""

_STYLES = {
    "place": "1",
    "heading": "1",
    "error": "1;31",
    "warning": "1;35",
    "note": "1;36",
    "ok": "1;32",
    "marks": "1;32",
    "remedy": "1",
}


def plain(part: str, text: str) -> str:
    return text


def coloured(part: str, text: str) -> str:
    return f"\x1b[{_STYLES[part]}m{text}\x1b[0m"


def paint_for(stream: TextIO | None) -> Paint:
    """Chooses colour only for a terminal that can show it, and not if NO_COLOR is set (https://no-color.org)."""
    if os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb":
        return plain
    if os.name == "nt" and not ("WT_SESSION" in os.environ or "TERM" in os.environ):
        return plain  # the old console prints the escapes
    try:
        return coloured if stream is not None and stream.isatty() else plain
    except (AttributeError, ValueError):
        return plain


def tell(diagnostics: Iterable[Diagnostic], stream: TextIO | None = None) -> None:
    """Prints the diagnostics, by default to standard error."""
    stream = stream or sys.stderr
    paint = paint_for(stream)
    for diagnostic in diagnostics:
        print(diagnostic.text(paint), file=stream)
