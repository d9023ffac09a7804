"""Each model in a process of its own, so that a crash or a lack of memory ends only that one."""

from __future__ import annotations

import multiprocessing
import signal
import sys
from collections.abc import Generator, Iterable, Sequence
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from time import monotonic
from typing import Any

from ..messages.errors import DdaeError, Diagnostic
from ..sweep import START_METHOD, processors
from . import signals
from .jobs import Done, Job
from .streams import rendered
from .verbs import run


def run_each(jobs: Sequence[Job], workers: int) -> Generator[Done, None, None]:
    """Runs the jobs, and yields their results in order. Closing the generator ends those that still run."""
    context: Any = multiprocessing.get_context(START_METHOD)
    if START_METHOD == "fork":
        import_module("..api", __package__)  # once, and not in every worker
    workers = workers or processors()
    running: dict[Any, tuple[int, BaseProcess]] = {}
    results: dict[int, Done] = {}
    started = 0
    try:
        for turn in range(len(jobs)):
            while turn not in results:
                while started < len(jobs) and len(running) < workers:
                    ours, theirs = context.Pipe(duplex=False)
                    process = context.Process(target=_work, args=(jobs[started], theirs, [ours, *running]))
                    signals.hold(True)
                    try:
                        with theirs:
                            process.start()
                        running[ours] = started, process
                    finally:
                        signals.hold(False)
                    started += 1
                for connection in wait(list(running)):
                    number, process = running[connection]
                    results[number] = _received(connection, process, jobs[number])
                    del running[connection]
            yield results.pop(turn)
    finally:
        _end([process for _, process in running.values()])


def _work(job: Job, connection: Connection, unused: Iterable[Connection]) -> None:
    for other in unused:  # else sending would wait for ever, should the command be killed
        other.close()
    with suppress(KeyboardInterrupt, BrokenPipeError), signals.stopping():
        signals.hold(False)
        try:
            connection.send(run(job))
        finally:
            signals.hold(True)


def _received(connection: Any, process: BaseProcess, job: Job) -> Done:
    with connection, suppress(EOFError, OSError):
        done: Done = connection.recv()
        process.join()
        return done
    process.join()
    code = process.exitcode or 0
    cause = f"was ended by a signal ({signal.strsignal(-code)})" if code < 0 else "ended with no result"
    remedy = "If memory ran out, use fewer --jobs."
    lost = Diagnostic("worker", "error", f"The process for this model {cause}.", job.model, remedy)
    return Done(DdaeError.exit_status, messages=(rendered(lost),))


def _end(processes: Sequence[BaseProcess]) -> None:
    """A worker gets time to end omc and remove its files. On Windows, only the console's Ctrl-C can ask it to."""
    for process in processes if sys.platform != "win32" else ():
        process.terminate()
    deadline = monotonic() + signals.GRACE / 2
    for process in processes:
        process.join(max(0, deadline - monotonic()))
    for process in processes:
        process.kill()
        process.join()
