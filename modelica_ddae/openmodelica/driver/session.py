"""Runs a script in an OMPython session of the user's, whose omc may be in a container or on another system."""

from __future__ import annotations

import base64
import re
import secrets
import subprocess
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...messages.errors import DdaeError, ToolError
from ...model.printing import string_text
from ...read.tokens import decode, unescape
from .process import Ended, out_of_time
from .script import FINISHED, Answers, Script, path_text

_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"', re.DOTALL)


def run_in_session(session: Any, script: Script, folder: Path, time_limit: float, names: Mapping[str, str]) -> Answers:
    """Runs the script. The session keeps what was loaded from the user's files; its folder and options are put back.

    Its omc is the user's, so it is never ended: after the time limit or Ctrl-C it finishes its call, then tidies up.
    """
    outcome: list[Answers | Exception] = []

    def work() -> None:
        try:
            outcome.append(_Visit(session).run(script, folder, names))
        except Exception as error:
            outcome.append(error)

    worker = threading.Thread(target=work, daemon=True)
    worker.start()
    deadline = time.monotonic() + time_limit
    while not outcome:
        if (ended := _ending(session)) is not None:
            raise ToolError("omc_failed", f"The session's omc {ended.how}.", remedy="Open a new session.")
        if (left := deadline - time.monotonic()) <= 0:
            raise out_of_time(time_limit, "The session is still busy, and cannot be used until omc has finished.")
        worker.join(min(left, 0.1))
    if isinstance(outcome[0], DdaeError):
        raise outcome[0]
    if isinstance(outcome[0], Exception):
        raise ToolError("omc_failed", f"The OMPython session failed: {outcome[0]}") from outcome[0]
    return outcome[0]


def _ending(session: Any) -> Ended | None:
    """Tells how a session's omc ended, as OMPython would wait for ever. Its older class wraps one as `omc_process`."""
    session = getattr(session, "omc_process", session)
    process = getattr(session, "_omc_process", None) if getattr(session, "model_execution_local", False) else None
    status = process.poll() if isinstance(process, subprocess.Popen) else None
    return None if status is None else Ended(status, "")


class _Visit:
    def __init__(self, session: Any) -> None:
        self.session = session

    def send(self, call: str) -> str:
        return str(self.session.sendExpression(call, parsed=False)).strip()

    def strings(self, call: str) -> list[str]:
        return [unescape(token) for token in _STRING.findall(self.send(call))]

    def run(self, script: Script, local: Path, names: Mapping[str, str]) -> Answers:
        self.send("getErrorString()")
        (before,), options = self.strings("cd()"), self.strings("getCommandLineOptions()")
        probe = local / "probe"
        probe.touch()
        shared = self.send(f"regularFileExists({path_text(probe)})") == "true"
        folder = local.as_posix()
        if not shared:
            folder = f"{self.strings('getTempDirectoryPath()')[0]}/modelica-ddae-{secrets.token_hex(8)}"
            self.send(f"mkdir({path_text(folder)})")
        try:
            if not self.strings(f"cd({path_text(folder)})")[0].endswith(folder.rpartition("/")[2]):
                raise ToolError("omc_failed", f"The session's omc cannot work in the folder {folder}.")
            aliases = {f"{folder}/{file}": name for file, name in names.items()}
            text = script.text()
            for number, (file, needed) in enumerate(script.sources.items()):
                if not shared and self.send(f"regularFileExists({path_text(file)})") != "true":
                    copy = f"{folder}/source{number}/{needed.name}"
                    self._copy(needed, copy)
                    text = text.replace(path_text(file), path_text(Path(copy, file.relative_to(needed))))
                    aliases[copy] = str(needed)
            for name, content in {**script.files, "script.mos": text}.items():
                self._write(f"{folder}/{name}", content)
            output = self.send('runScript("script.mos")')
            if self.send(f'regularFileExists("{FINISHED}")') != "true":
                raise ToolError("omc_failed", f"The session's omc did not do its work: {output[-2000:]}")
            if shared:
                files = {name: (local / name).read_bytes() for name in script.answers if (local / name).is_file()}
            else:
                present = [name for name in script.answers if self.send(f'regularFileExists("{name}")') == "true"]
                files = {name: self._fetch(name) for name in present}
            return Answers(files, {**aliases, f"{folder}/": ""}, "the given session")
        finally:
            self.send(f"cd({path_text(before)})")
            self.send("clearCommandLineOptions()")
            for option in options:
                self.send(f"setCommandLineOptions({string_text(option)})")
            if not shared:
                self.send(f"remove({path_text(folder)})")

    def _write(self, path: str, text: str) -> None:
        if self.send(f"writeFile({path_text(path)}, {string_text(text)})") != "true":
            raise ToolError("omc_failed", f"The session's omc cannot write {path}.")

    def _copy(self, source: Path, target: str) -> None:
        """Copies a source's Modelica text to the session. Resources have to be mounted at the same path."""
        inside = [file for file in sorted(source.rglob("*")) if file.suffix == ".mo" or file.name == "package.order"]
        for file in inside if source.is_dir() else [source]:
            copy = Path(target, file.relative_to(source))
            self.send(f"mkdir({path_text(copy.parent)})")
            self._write(copy.as_posix(), decode(file.read_bytes(), str(file)))

    def _fetch(self, name: str) -> bytes:
        """Reads a file through the session, which carries only text. An omc elsewhere is on Linux, with `base64`."""
        if not name.endswith((".mat", ".fmu")):
            return self.strings(f'readFile("{name}")')[0].encode()
        self.send(f'system("base64 {name}", "{name}.txt")')
        return base64.b64decode(self.strings(f'readFile("{name}.txt")')[0])
