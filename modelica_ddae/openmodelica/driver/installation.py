"""Which omc to use, where it is, and how to get it and its libraries."""

from __future__ import annotations

import math
import os
import re
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...messages.errors import InputError, ToolError
from ...model.printing import string_text

WAYS_TO_GET_OMC = (
    "On Linux, conda-forge has it: in a clone of modelica-ddae, run `micromamba create --yes --file environment.yml` "
    "and `micromamba activate modelica-ddae`.\n"
    "Or install OpenModelica (https://openmodelica.org/download), and put omc on PATH, set OPENMODELICAHOME or give "
    "--omc PATH.\n"
    "Or build the Docker image of docker/Dockerfile, or pass OMPython's OMCSessionDocker as session=."
)
STANDARD_LIBRARY = "Modelica"
_STANDARD_VERSION = "4.1.0"
_ANY_VERSION = ("", "default")


def install_call(library: str, version: str) -> str:
    """The call with which omc downloads a library."""
    exactly = f", {string_text(version)}, exactMatch = true" if version not in _ANY_VERSION else ""
    return f"installPackage({library}{exactly})"


def way_to_get_library(library: str = STANDARD_LIBRARY, version: str = "") -> str:
    """Says how to get a library. With no version, the standard one gets the tested version, others omc's choice."""
    if library != STANDARD_LIBRARY:
        return f"Give the folder of {library} with --library, or have omc run {install_call(library, version)}."
    version = _STANDARD_VERSION if version in _ANY_VERSION else version
    way = f"To install the Modelica Standard Library, have omc run {install_call(library, version)}."
    return way + " In a clone of modelica-ddae, `omc docker/library.mos` does that." * (version == _STANDARD_VERSION)


@dataclass(frozen=True)
class OmcOptions:
    """How to run omc. `path` is omc or its installation. A library is `NAME`, `NAME@VERSION`, a file or a folder.

    `session` is an OMPython session of the user's, which then does all the work. `time_limit` is in seconds, for each
    call of omc.
    """

    path: str | os.PathLike[str] | None = None
    libraries: Sequence[str] = ()
    session: object | None = None
    time_limit: float = 600

    def __post_init__(self) -> None:
        if isinstance(self.libraries, str | os.PathLike):
            object.__setattr__(self, "libraries", (os.fspath(self.libraries),))
        if not (isinstance(self.time_limit, int | float) and 0 < self.time_limit < math.inf):
            raise InputError("time_limit", f"The time limit must be a positive number, not {self.time_limit!r}.")
        if self.session is not None and not callable(getattr(self.session, "sendExpression", None)):
            raise InputError("session", f"A {type(self.session).__name__} is not a session of OMPython.")


class Installation(NamedTuple):
    executable: Path
    found_by: str


def find_omc(options: OmcOptions) -> Installation | None:
    """Finds omc by the option, OPENMODELICAHOME, PATH, then the installers' folders. A wrong option is an error."""
    if options.path is not None:
        given = os.fspath(options.path)
        on_path = shutil.which(given) if re.fullmatch(r"[\w.-]+", given) else None
        executable = _executable(Path(given)) or (on_path and Path(on_path).absolute())
        if not executable:
            raise ToolError("no_omc", f"There is no omc that can be run at {given}.", remedy=WAYS_TO_GET_OMC)
        return Installation(executable, "--omc")
    if (home := os.environ.get("OPENMODELICAHOME")) and (executable := _executable(Path(home))):
        return Installation(executable, "OPENMODELICAHOME")
    if on_path := shutil.which("omc"):
        return Installation(Path(on_path).absolute(), "PATH")
    for folder in _installer_folders():
        if executable := _executable(folder):
            return Installation(executable, "the installer's folder")
    return None


def require_omc(options: OmcOptions) -> Installation:
    installation = find_omc(options)
    if installation is None:
        raise ToolError("no_omc", f"This needs OpenModelica. {not_found()}", remedy=WAYS_TO_GET_OMC)
    return installation


def has_omc(options: OmcOptions) -> bool:
    return options.session is not None or find_omc(options) is not None


def not_found() -> str:
    home = os.environ.get("OPENMODELICAHOME")
    where = f"nor in OPENMODELICAHOME ({home})" if home else "and OPENMODELICAHOME is not set"
    return f"Its compiler, omc, is not on PATH, {where}."


def _executable(place: Path) -> Path | None:
    name = "omc.exe" if sys.platform == "win32" else "omc"
    for candidate in (place, place / "bin" / name, place / name):
        if os.path.isfile(candidate) and os.access(candidate, os.X_OK):
            return candidate.absolute()
    return None


def _installer_folders() -> list[Path]:
    """Lists where the installers of Windows and macOS put omc, newest first. They leave PATH alone."""
    folders: list[Path] = []
    if sys.platform == "win32":
        folders += Path(os.environ.get("PROGRAMFILES", "C:/Program Files")).glob("OpenModelica*")
    elif sys.platform == "darwin":
        folders += [Path("/opt/openmodelica"), Path("/opt/local"), Path("/opt/homebrew")]
    return sorted(folders, key=lambda folder: [int(part) for part in re.findall(r"\d+", folder.name)], reverse=True)
