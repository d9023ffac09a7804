"""Standard output and standard error, which may be closed, full, or a pipe whose reader has gone."""

from __future__ import annotations

import errno
import os
import sys
from contextlib import suppress
from typing import TextIO

from ..explain.terminal import paint_for
from ..files import cannot_write
from ..messages.errors import Diagnostic, InputError


def show(text: str) -> None:
    """Prints in UTF-8 whatever the locale, as that is what Modelica files are."""
    if not text:
        return
    if sys.stdout is None:
        raise InputError("output", "Cannot write to standard output: it is closed.")
    try:
        if hasattr(sys.stdout, "buffer"):
            sys.stdout.flush()
            rest = memoryview(text.encode(errors="replace"))
            while rest:  # an unbuffered stream may take a part only
                rest = rest[sys.stdout.buffer.write(rest) or 0 :]
        else:
            sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        _abandon(sys.stdout)
        if isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL):
            raise BrokenPipeError from None
        raise cannot_write("to standard output", error) from None


def tell(*messages: str) -> None:
    """A message that cannot be given changes neither the outputs nor the exit status."""
    if sys.stderr is None:
        return
    try:
        sys.stderr.write("".join(f"{message}\n" for message in messages))
        sys.stderr.flush()
    except OSError:
        _abandon(sys.stderr)


def rendered(diagnostic: Diagnostic) -> str:
    return diagnostic.text(paint_for(sys.stderr))


def _abandon(stream: TextIO) -> None:
    """Else Python would try again on exit, and fail with a traceback."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
