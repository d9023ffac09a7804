"""The command `modelica-ddae`. Nothing heavy is imported before the arguments are known to be right."""

from __future__ import annotations

import atexit
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import NoReturn

from ..files import check_output, write_whole
from ..messages.errors import Diagnostic
from ..model.workspace import pause_collector_for_good
from . import streams
from .arguments import Call, parse
from .defaults import find_defaults
from .depfile import rules
from .jobs import Done, Job, make_folders, plan
from .signals import Stopped, stopping
from .verbs import diagnosed, run

CLOSED_PIPE = 141


def script() -> NoReturn:
    """The program. After the other exit handlers it ends at once, as freeing a large model takes seconds."""
    status: list[int] = []
    atexit.register(lambda: status and os._exit(status[0]))
    pause_collector_for_good()
    status.append(main())
    sys.exit(status[0])


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status, with all output flushed."""
    try:
        with stopping():
            return _attempt(sys.argv[1:] if arguments is None else arguments)
    except Stopped as stopped:
        if stopped.number == signal.SIGINT:
            streams.tell("Interrupted.")
        else:
            signal.raise_signal(stopped.number)
        return 128 + stopped.number


def _attempt(arguments: Sequence[str]) -> int:
    try:
        call = parse(arguments)
        if call.verb == "schema":
            streams.show((Path(__file__).parents[1] / "schemas" / f"{call.options['report']}.json").read_text("utf-8"))
            return 0
        return _doctor(call) if call.verb == "doctor" else _build(call)
    except SystemExit as stop:  # from argparse, which has said why
        return int(stop.code or 0)
    except BrokenPipeError:  # the reader has gone, as with `| head`
        return CLOSED_PIPE
    except Exception as error:
        status, diagnostics = diagnosed(error)
        streams.tell(*map(streams.rendered, diagnostics))
        return status


def _doctor(call: Call) -> int:
    from ..api import doctor

    report = doctor(**call.options)
    streams.show(f"{report}\n")
    return 0 if report.ok else 3


def _build(call: Call) -> int:
    defaults = find_defaults(Path(), _tell) if call.options.get("config", True) else None
    jobs = plan(call, defaults)
    depfile = call.options.get("depfile")
    make_folders(jobs)
    if depfile:
        check_output(depfile, [Path(job.model) for job in jobs])
    if len(jobs) == 1:
        results = [_reported(run(jobs[0]))]
    else:
        shared = defaults.under(call.verb, None, call.options) if defaults else call.options
        results = _run_several(jobs, shared.get("jobs", 1))
    status = max(done.status for done in results)
    if depfile and not status:  # after a failure, only the old rules know that the model has to be tried again
        settings = [defaults.path] if defaults else []
        text = rules(call.verb, results, settings, call.options.get("depfile_target"), Path(depfile))
        write_whole(depfile, text, [*settings, *(path for done in results for path in done.inputs)])
    return status


def _tell(diagnostic: Diagnostic) -> None:
    streams.tell(streams.rendered(diagnostic))


def _run_several(jobs: Sequence[Job], workers: int) -> list[Done]:
    from .workers import run_each

    with closing(run_each(jobs, workers)) as running:
        results = [_reported(done) for done in running]
    if failed := [job.model for job, done in zip(jobs, results, strict=True) if done.status]:
        streams.tell(f"{len(failed)} of {len(jobs)} models failed: {', '.join(failed)}")
    return results


def _reported(done: Done) -> Done:
    """The report comes last, so that it stays on the screen however many warnings there are."""
    streams.tell(*done.messages)
    streams.show(done.printed)
    return done._replace(printed="")
