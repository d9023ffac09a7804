"""A line on a terminal that says how far a long run has come."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

_QUIET = 1.0  # seconds before the line first appears
_PAUSE = 0.2


@contextmanager
def progress_line(wanted: bool, start: float, stop: float) -> Iterator[Callable[[float], None] | None]:
    """Gives a function to call with the model's time, or None if standard error is no terminal."""
    stream = sys.stderr
    if not wanted or stream is None or not stream.isatty():
        yield None
        return
    due, width = monotonic() + _QUIET, 0

    def report(now: float) -> None:
        nonlocal due, width
        if monotonic() >= due:
            line = f"simulating: time {now:.4g} of {stop:g} ({(now - start) / (stop - start):.0%})"
            stream.write(f"\r{line:{width}}")
            stream.flush()
            due, width = monotonic() + _PAUSE, max(width, len(line))

    try:
        yield report
    finally:
        if width:
            stream.write(f"\r{'':{width}}\r")
            stream.flush()
