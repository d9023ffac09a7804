"""Running the command, in this process or as a program."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from reduction_support import DATA, ROOT

COMMAND = [sys.executable, "-m", "modelica_ddae"]
INVERSE = DATA / "acceptance" / "DeadTimeInverse.mo"
KINKED = "model Kinked Real y, u; equation y = if time < 0.7 then 0 else 1; der(y) = delay(u, 0.5); end Kinked;"
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's devices, signals and shell")


def program(*arguments, before=(), **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "timeout": 240, **options}
    return subprocess.run([*before, *COMMAND, *map(str, arguments)], check=False, **options)


def acceptance(*names):
    """Copies of these models in the current folder."""
    return [shutil.copy(DATA / "acceptance" / f"{name}.mo", f"{name}.mo") for name in names]


def contents(folder="."):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


def put_on_path(folder, monkeypatch):
    """Makes `modelica-ddae` and `python` mean this copy of the project and this interpreter."""
    for name, command in {"modelica-ddae": COMMAND, "python": [sys.executable]}.items():
        (folder / name).write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{Path(sys.executable).parent}", prepend=os.pathsep)
    if home := os.environ.get("OPENMODELICAHOME"):
        monkeypatch.setenv("PATH", os.environ["PATH"] + os.pathsep + os.path.join(home, "bin"))


def copy_project(folder):
    """Without hidden files, which a build or a virtual environment leaves."""
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist")
    return Path(shutil.copytree(ROOT, folder / "project", ignore=ignored))
