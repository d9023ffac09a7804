"""A program that ends, with everything that it started, when its time is up or its caller is interrupted."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from ..model.errors import ToolError

_TAIL = 4000


class Ended(NamedTuple):
    status: int
    output: str


def out_of_time(time_limit: float, remedy: str | None = None) -> ToolError:
    remedy = remedy or "Raise the time limit, if the model needs that long."
    return ToolError("omc_time_limit", f"omc did not finish within {time_limit:g} s.", remedy=remedy)


def run_process(command: Sequence[str], folder: Path, environment: Mapping[str, str], time_limit: float) -> Ended:
    log = folder / "process.log"
    with log.open("w+b") as output:
        try:
            process = subprocess.Popen(
                command,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        except OSError as error:
            raise ToolError("no_omc", f"Cannot run {command[0]}: {error.strerror}.") from None
        try:
            status = process.wait(time_limit)
        except subprocess.TimeoutExpired:
            raise out_of_time(time_limit) from None
        finally:
            _end_all(process)
        output.seek(max(0, log.stat().st_size - _TAIL))
        return Ended(status, output.read().decode(errors="replace").strip())


def _end_all(process: subprocess.Popen[bytes]) -> None:
    """The C compiler and the simulation are omc's children, and must be gone before their folder is removed."""
    if sys.platform == "win32":
        if process.poll() is None:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True, check=False)
        process.wait()
        return
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    with suppress(ProcessLookupError, PermissionError):
        for _ in range(20):
            os.killpg(process.pid, 0)
            time.sleep(0.01)


class _Terminated(BaseException):
    """A signal that would have ended Python at once."""


@contextmanager
def cleanup_before_termination() -> Iterator[None]:
    """SIGTERM and SIGHUP first unwind the block, as Ctrl-C does, and then take their usual course."""

    def unwind(number: int, _: object) -> None:
        raise _Terminated(number)

    names = ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) is signal.SIG_DFL]
    try:
        try:
            for number in numbers:
                signal.signal(number, unwind)
            yield
        finally:
            for number in numbers:
                signal.signal(number, signal.SIG_DFL)
    except _Terminated as terminated:
        signal.raise_signal(terminated.args[0])
        raise
