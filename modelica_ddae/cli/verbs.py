"""One job: a verb of the API, with its outputs held back until the outcome is known."""

from __future__ import annotations

import json
import os
import sys
import traceback
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..explain.terminal import paint_for
from ..files import Transaction, check_output, transaction, write_whole
from ..messages.errors import DdaeError, Diagnostic, InputError
from ..messages.stopwatch import stopwatch
from ..messages.strictness import refuse_verdict, refuse_warnings
from ..model.workspace import workspace
from .jobs import Done, Job
from .streams import rendered

if TYPE_CHECKING:
    from ..linear.result import Linearization
    from ..verification import Verification

_REPORTS = ("analyze", "verify", "linearize")


class _Said(NamedTuple):
    status: int
    printed: str
    diagnostics: Sequence[Diagnostic]


def run(job: Job) -> Done:
    """A report is written whatever it says. Any other output is written only if the job succeeds."""
    said = _Said(0, "", ())
    with workspace(), transaction() as files, stopwatch(progress=job.alone) as watch:
        try:
            said = _call(job, files)
            said = _judged(job, said) if job.strict and not said.status else said
            if job.verb in _REPORTS or not said.status:
                files.commit()
        except BrokenPipeError:
            raise
        except Exception as error:
            status, diagnostics = diagnosed(error)
            said = _Said(status, "", (*said.diagnostics, *diagnostics))
    diagnostics = list(said.diagnostics)
    if job.settings and said.status:
        note, remedy = "Some options came from this file.", "--no-config ignores them."
        diagnostics.append(Diagnostic("config", "note", note, str(job.settings), remedy))
    if not job.alone:
        diagnostics = [replace(each, position=each.position or job.model) for each in diagnostics]
    timings = [str(watch) if job.alone else f"{job.model}:\n{watch}"] if job.timings else []
    messages = (*map(rendered, diagnostics), *timings)
    return Done(said.status, said.printed, messages, tuple(files.inputs), tuple(files.outputs))


def diagnosed(error: Exception) -> tuple[int, Sequence[Diagnostic]]:
    """The exit status for any error, and what to tell the user."""
    if isinstance(error, DdaeError):
        analysis = getattr(error, "analysis", None)
        return error.exit_status, analysis.diagnostics if analysis else [error.diagnostic]
    if isinstance(error, MemoryError):
        return DdaeError.exit_status, [Diagnostic("memory", "error", "There is not enough memory for this model.")]
    if isinstance(error, OSError):
        message = ": ".join(str(part) for part in (error.filename, error.strerror or error) if part)
        return InputError.exit_status, [Diagnostic("system", "error", f"{message}.")]
    place = traceback.extract_tb(error.__traceback__)[-1]
    message = f"modelica-ddae failed on this model, at {os.path.basename(place.filename)}:{place.lineno}: {error!r}"
    return DdaeError.exit_status, [Diagnostic("internal", "error", message)]


def _call(job: Job, files: Transaction) -> _Said:
    from .. import api
    from ..explain.analysis import Analysis

    options = dict(job.options)
    tables = [*options.get("inputs", {}).values(), *options.get("history", {}).values(), options.get("result", "")]
    files.inputs += [Path(table) for table in tables if os.path.isfile(table)]
    if job.verb == "reduce":
        reduction = api.reduce(job.model, **options)
        return _Said(0, "" if "output" in options else reduction.text, reduction.diagnostics)
    if job.verb == "simulate":
        simulation = api.simulate(job.model, **options, progress=job.alone)
        return _Said(0, "" if "output" in options else simulation.to_csv(), simulation.diagnostics)
    if job.verb == "fmu":
        fmu = api.fmu(job.model, **options)
        return _Said(0, f"{fmu}\n", fmu.diagnostics)
    output = options.pop("output", None)
    if output is not None:
        check_output(output, [Path(job.model), *files.inputs])
    refusals: list[Diagnostic] = []
    report: Analysis | Verification | Linearization
    if job.verb == "analyze":
        report = api.analyze(job.model, **options)
        failed = report.status != "ok"
    elif job.verb == "linearize":
        report = api.linearize(job.model, **options, progress=job.alone)
        try:
            if job.strict:
                refuse_verdict(report.verdict, job.model)
        except DdaeError as error:
            refusals = [error.diagnostic]
        failed = bool(refusals)
    else:
        report = api.verify(job.model, **options, progress=job.alone)
        failed = not report.passed
    if output is not None:
        write_whole(output, f"{report.to_json() if job.json else report}\n")
        text = ""
    elif job.json:
        text = f"{report.to_json() if job.alone else json.dumps(report.to_dict())}\n"
    else:
        text = report._text(paint_for(sys.stdout)) if isinstance(report, Analysis) else str(report)
        text = f"{text}\n" if job.alone else f"== {job.model}\n{text}\n\n"
    return _Said(int(failed), text, (*report.diagnostics, *refusals))


def _judged(job: Job, said: _Said) -> _Said:
    try:
        refuse_warnings(said.diagnostics, job.allowed, job.model, quote=False)
    except DdaeError as error:
        printed = said.printed if job.verb in _REPORTS else ""
        return _Said(error.exit_status, printed, (*said.diagnostics, error.diagnostic))
    return said
