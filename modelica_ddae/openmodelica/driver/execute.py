"""Runs a script: in the user's session, else through OMPython, else as a file given to omc.

The file is for root, for whom omc refuses its server mode, and for when OMPython cannot connect. Each call has a time
limit, a temporary folder and a process group, and all three end with the call, also on Ctrl-C and SIGTERM.
"""

from __future__ import annotations

import importlib.util
import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ...messages.errors import ToolError
from . import ompython_client
from .installation import OmcOptions, require_omc
from .process import run_process, run_python, scratch_folder
from .script import FINISHED, Answers, Script
from .session import run_in_session

_SCRIPT = "script.mos"


def execute(script: Script, options: OmcOptions, names: Mapping[str, str] = {}) -> Answers:
    """Runs the script, and raises if anything failed to load. `names` say what messages call the script's files."""
    executable = require_omc(options).executable if options.session is None else None
    try:
        with scratch_folder() as folder:
            if executable is None:
                answers = run_in_session(options.session, script, folder, options.time_limit, names)
            else:
                answers = _run_here(executable, script, folder, options.time_limit, names)
    except OSError as error:
        raise ToolError("omc_failed", f"Cannot use a temporary folder for omc: {error.strerror}.") from None
    texts = {name: script.files[file] for file, name in names.items() if file in script.files}
    answers = replace(answers, aliases={**answers.aliases, **script.stand_ins}, texts=texts)
    answers.check_loads(script)
    return answers


def _run_here(executable: Path, script: Script, folder: Path, time_limit: float, names: Mapping[str, str]) -> Answers:
    for file, text in {**script.files, _SCRIPT: script.text()}.items():
        (folder / file).write_bytes(text.encode(errors="replace"))
    ended, route = None, "OMPython"
    if home := _home_for_ompython(executable):
        ended = run_python(ompython_client.__file__, [str(home), _SCRIPT], folder, time_limit)
    if ended is None or not (folder / ompython_client.CONNECTED).exists():
        ended, route = run_process([str(executable), "--locale=C", _SCRIPT], folder, time_limit), "a script"
    if not (folder / FINISHED).exists():
        raise ToolError("omc_failed", f"{executable} {ended.how} before it had done its work.{ended.last_words}")
    files = {file: (folder / file).read_bytes() for file in script.answers if (folder / file).is_file()}
    aliases = {f"{folder.as_posix()}/{file}": name for file, name in names.items()}
    return Answers(files, {**aliases, f"{folder.as_posix()}/": ""}, route)


def _home_for_ompython(executable: Path) -> Path | None:
    """Gives omc's home if OMPython can start it: that must be HOME/bin/omc, and omc serves no session for root."""
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    if is_root or executable.stem != "omc" or executable.parent.name != "bin" or not sys.executable:
        return None
    return executable.parent.parent if importlib.util.find_spec("OMPython") else None
