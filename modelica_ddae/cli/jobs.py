"""From one call to a job for each model, with all its options and the names of its outputs."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..files import cannot_write, check_output
from ..messages.errors import InputError
from ..messages.strictness import allowed_codes
from .arguments import Call
from .defaults import Defaults

OUTPUTS = ("output", "plot", "html", "graph", "export")
_OWN = ("jobs", "strict", "allow", "json", "timings", "depfile", "depfile_target", "config")
_FILE_SUFFIX = re.compile(r"\.(mo|bmo|mof|xml|csv|fmu|json|txt|png|svg|pdf|html|graphml|dot|mat|npz)\Z", re.IGNORECASE)


class Job(NamedTuple):
    """`options` are keywords of the verb's function, but for the `output` of a report, which the command writes."""

    verb: str
    model: str
    options: Mapping[str, Any]
    strict: bool
    allowed: tuple[str, ...]  # the codes of the warnings that `strict` accepts
    json: bool
    timings: bool
    alone: bool
    folders: tuple[str, ...]  # to be made for the outputs
    settings: Path | None  # the file that some options came from


class Done(NamedTuple):
    status: int
    printed: str = ""
    messages: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()
    outputs: tuple[Path, ...] = ()


def plan(call: Call, defaults: Defaults | None) -> list[Job]:
    """Raises for a call that is wrong as a whole, before any model is read."""
    jobs = [_job(call, model, defaults) for model in dict.fromkeys(call.models)]
    if len(jobs) > 1:
        _check_several(call, jobs)
    depfile = call.options.get("depfile")
    if "depfile_target" in call.options and not depfile:
        raise InputError("option", "--depfile-target needs --depfile.")
    named = call.verb == "fmu" or "depfile_target" in call.options or jobs[0].options.keys() & OUTPUTS
    if depfile and not named:
        raise InputError("option", "--depfile needs a target for its rules.", remedy="Give -o or --depfile-target.")
    outputs = [(job.options[name], job.model) for job in jobs for name in OUTPUTS if name in job.options]
    _check_distinct([*outputs, (depfile, "--depfile")] if depfile else outputs)
    return jobs


def make_folders(jobs: Sequence[Job]) -> None:
    for folder in dict.fromkeys(folder for job in jobs for folder in job.folders):
        try:
            os.makedirs(folder, exist_ok=True)
        except FileExistsError:
            raise InputError("output", f"The output {folder} is a file, but has to be a folder.") from None
        except (OSError, ValueError) as error:
            raise cannot_write(folder, error) from None


def output_name(model: str, model_class: str | None) -> str:
    """The class if one is named, else the file without its suffix, or the package's folder."""
    if model_class or not (os.path.lexists(model) or _FILE_SUFFIX.search(model) or os.sep in model):
        return re.sub(r"[^\w.-]", "_", model_class or ("stdin" if model == "-" else model))
    path = Path(os.path.abspath(model))
    return path.name if os.path.isdir(path) else path.parent.name if path.name == "package.mo" else path.stem


def _job(call: Call, model: str, defaults: Defaults | None) -> Job:
    alone = len(call.models) == 1
    name = output_name(model, call.options.get("model_class") if alone else None)
    given = defaults.under(call.verb, name, call.options) if defaults else call.options
    if given.get("jobs", 1) < 0:
        raise InputError("option", f"The number of jobs cannot be {given['jobs']}.")
    options = {key: value for key, value in given.items() if key not in _OWN and value is not False}
    if options.get("output") == "-":
        if call.verb == "fmu":
            raise InputError("option", "An FMU cannot go to standard output.", remedy="Name a file with -o.")
        del options["output"]
    if "component" in options:  # a tool finds a class by the name of its file
        name = output_name("", options["component"].rpartition(".")[2])
    folders = []
    for key in OUTPUTS:
        if key in options and _is_folder(options[key], alone):
            folders.append(options[key])
            options[key] = os.path.join(options[key], name + _suffix(call.verb, key, given))
    if call.verb == "fmu" and not alone:  # so that two models of one name are noticed
        options.setdefault("output", f"{name}.fmu")
    strict, json, timings = (given.get(key, False) for key in ("strict", "json", "timings"))
    settings = defaults.path if defaults and given != call.options else None
    allowed = allowed_codes(given.get("allow"))
    return Job(call.verb, model, options, strict, allowed, json, timings, alone, tuple(folders), settings)


def _is_folder(path: str, alone: bool) -> bool:
    if path.endswith(("/", os.sep)):
        return True
    if alone and os.path.isdir(path):
        raise InputError("output", f"The output {path} is a folder.", remedy=f"Name a file, or write {path}/.")
    if not alone and not os.path.isdir(path) and _FILE_SUFFIX.search(path):
        raise InputError("output", f"Several models cannot go to the one file {path}.", remedy="Name a folder.")
    return not alone


def _suffix(verb: str, key: str, options: Mapping[str, Any]) -> str:
    if key != "output":
        return {"plot": ".png", "html": ".html", "graph": ".graphml", "export": ".mat"}[key]
    if verb == "reduce":
        return ".bmo" if options.get("format") == "base" else ".mo"
    return {"simulate": ".csv", "fmu": ".fmu"}.get(verb, ".json" if options.get("json") else ".txt")


def _check_several(call: Call, jobs: Sequence[Job]) -> None:
    if "-" in call.models:
        raise InputError("option", "Standard input cannot be one of several models.")
    if "result" in call.options:
        raise InputError("option", "--result belongs to one model, but several are given.")
    if call.verb in ("reduce", "simulate") and "output" not in jobs[0].options:
        raise InputError("option", "Several models cannot go to standard output.", remedy="Name a folder with -o.")
    models = [Path(job.model) for job in jobs]
    for path in (job.options[name] for job in jobs for name in OUTPUTS if name in job.options):
        if os.path.isfile(path):
            check_output(path, models)


def _check_distinct(outputs: Sequence[tuple[str, str]]) -> None:
    """Letter case does not count, as it does not on the usual disks of macOS and Windows."""
    owners: dict[str, str] = {}
    for path, owner in outputs:
        if os.path.exists(path) and not os.path.isfile(path):  # such as /dev/null
            continue
        place = os.path.realpath(path).casefold()
        if place in owners:
            who = f"Two outputs of {owner}" if owners[place] == owner else f"{owners[place]} and {owner}"
            raise InputError("output", f"{who} cannot both go to {path}.")
        owners[place] = owner
