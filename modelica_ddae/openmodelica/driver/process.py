"""Runs a program, and ends it with everything that it started when its time is up or its caller is interrupted."""

from __future__ import annotations

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from ...messages.errors import ToolError

_TAIL = 4000
_LEAST_SPACE = 1 << 20  # bytes; a compiler that fails removes what it had written


class Ended(NamedTuple):
    status: int
    output: str

    @property
    def how(self) -> str:
        if self.status >= 0:
            return f"ended with status {self.status}"
        return f"was ended by signal {-self.status} ({signal.strsignal(-self.status)})"

    @property
    def last_words(self) -> str:
        return "".join(f"\n  {line[:300]}" for line in list(dict.fromkeys(self.output.splitlines()))[-12:])


def out_of_time(time_limit: float, remedy: str | None = None, who: str = "omc") -> ToolError:
    remedy = remedy or "Raise --time-limit, if the model needs that long."
    return ToolError("omc_time_limit", f"{who} did not finish within {time_limit:g} s.", remedy=remedy)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Gives a temporary folder that is removed afterwards, also after a request to end.

    omc says nothing when it cannot write, and leaves files cut short. So nothing counts if the disk ends up full.
    """
    with (
        _cleanup_before_termination(),
        tempfile.TemporaryDirectory(prefix="modelica-ddae-", ignore_cleanup_errors=True) as name,
    ):
        try:
            yield Path(name).resolve()
        except Exception:
            _check_space(Path(name))
            raise
        _check_space(Path(name))


def _check_space(folder: Path) -> None:
    disk = shutil.disk_usage(folder)
    if disk.total and disk.free < _LEAST_SPACE:  # some network disks give no figures
        message = f"The disk of the temporary folder {folder.parent} is full."
        raise ToolError("omc_failed", message, remedy="Free some space, or set TMPDIR to a folder on another disk.")


def run_python(program: str, arguments: Sequence[str], folder: Path, time_limit: float, who: str = "omc") -> Ended:
    """Runs a Python file that imports nothing of this package, with the libraries that this process sees."""
    paths = os.pathsep.join(os.path.abspath(path) for path in sys.path if path)
    return run_process([sys.executable, "-P", program, *arguments], folder, time_limit, who, PYTHONPATH=paths)


def run_process(command: Sequence[str], folder: Path, time_limit: float, who: str = "omc", **variables: str) -> Ended:
    """Runs a command in `folder`, which also takes its temporary files."""
    environment = {**os.environ, **dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(folder)), **variables}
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
            raise out_of_time(time_limit, who=who) from None
        finally:
            _end_all(process)
        output.seek(max(0, log.stat().st_size - _TAIL))
        return Ended(status, output.read().decode(errors="replace").strip())


def _end_all(process: subprocess.Popen[bytes]) -> None:
    """Ends a process and its children, such as the C compiler, which must be gone before their folder is removed."""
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
def _cleanup_before_termination() -> Iterator[None]:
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
