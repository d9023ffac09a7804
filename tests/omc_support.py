"""Fixtures for tests that need omc, a fake of it, or its absence."""

from __future__ import annotations

import inspect
import json
import os
import shlex
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

import pytest

from modelica_ddae.openmodelica import OmcOptions
from modelica_ddae.openmodelica.driver import installation

DATA = Path(__file__).parent / "data"
FakeOmc = Callable[..., OmcOptions]


def wait_for(condition) -> None:
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.02)
    raise AssertionError("it never happened")


def is_running(pid: str) -> bool:
    try:
        os.kill(int(pid), 0)
        status = Path(f"/proc/{pid}/stat")
        return not status.exists() or status.read_text().rpartition(")")[2].split()[0] != "Z"
    except (ProcessLookupError, FileNotFoundError):
        return False


def working_in(folder: Path) -> dict[int, str]:
    """The processes whose working folder is in this one, or was, and their names. It takes Linux."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if os.readlink(process / "cwd").startswith(f"{folder}/"):
                found[int(process.name)] = (process / "comm").read_text().strip()
    return found


def private_home(folder: Path) -> Path:
    """A home with the user's libraries and a package index that offers nothing, so that omc downloads nothing."""
    own = Path.home() / ".openmodelica" / "libraries"
    libraries = folder / ".openmodelica" / "libraries"
    libraries.mkdir(parents=True)
    for entry in own.iterdir() if own.is_dir() else ():
        if entry.name != "index.json":
            (libraries / entry.name).symlink_to(entry)
    (libraries / "index.json").write_text(json.dumps({"libs": {"Nothing": None}}))  # omc cannot parse {}
    return folder


def asks_for_omc(item: pytest.Function) -> bool:
    """Whether the test has the fixture `omc`, or may ask for it as it runs."""
    if "omc" in item.fixturenames:
        return True
    return "request" in item.fixturenames and 'getfixturevalue("omc' in inspect.getsource(item.function)


@pytest.fixture
def omc(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory, monkeypatch: pytest.MonkeyPatch
) -> OmcOptions:
    """With DDAE_REQUIRE_OMC, as in CI, a missing omc is a failure."""
    if request.node.get_closest_marker("omc") is None:
        pytest.fail("This test needs omc, but `-m omc` would not select it. Give it `pytest.mark.omc`.")
    if installation.find_omc(OmcOptions()) is None:
        give_up = pytest.fail if os.environ.get("DDAE_REQUIRE_OMC") else pytest.skip
        give_up("needs OpenModelica: omc is neither in OPENMODELICAHOME nor on PATH")
    if sys.platform != "win32":
        monkeypatch.setenv("HOME", str(private_home(tmp_path_factory.mktemp("home"))))
    toolchain = tmp_path_factory.mktemp("cmake") / "quick.cmake"
    toolchain.write_text('set(CMAKE_C_FLAGS_RELEASE "-O0" CACHE STRING "")\n')
    monkeypatch.setenv("CMAKE_TOOLCHAIN_FILE", str(toolchain))
    monkeypatch.setenv("MAKEFLAGS", "OMC_CFLAGS_OPTIMIZATION=-O0")
    return OmcOptions(time_limit=300)


@pytest.fixture
def omc_with_library(omc: OmcOptions) -> OmcOptions:
    if not any((Path.home() / ".openmodelica" / "libraries").glob("Modelica 4.1.0*")):
        pytest.skip("needs the Modelica Standard Library 4.1.0 in ~/.openmodelica/libraries")
    return OmcOptions(libraries=["Modelica@4.1.0"], time_limit=omc.time_limit)


@pytest.fixture
def no_omc(tmp_path_factory: pytest.TempPathFactory, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.delenv("OPENMODELICAHOME", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path_factory.mktemp("empty")))
    monkeypatch.setattr(installation, "_installer_folders", list)


@pytest.fixture
def scratch(tmp_path_factory: pytest.TempPathFactory, monkeypatch: pytest.MonkeyPatch) -> Path:
    """The folder for temporary files, which a test can check to be empty."""
    folder = tmp_path_factory.mktemp("scratch")
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def fake_omc(tmp_path: Path) -> FakeOmc:
    """Makes a program that keeps its working folder in `seen`, and then gives the answers or runs the shell code."""
    if sys.platform == "win32":
        pytest.skip("the fake omc is a shell script")

    def make(answers: Mapping[str, str] = {}, shell: str = "", time_limit: float = 60) -> OmcOptions:
        folder = tmp_path / "answers"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        for name, text in {"finished": "true", **answers}.items():
            (folder / name).write_text(text, encoding="utf-8")
        program, here = tmp_path / "fake-omc", shlex.quote(str(tmp_path))
        lines = ["#!/bin/sh", f"PATH={shlex.quote(os.defpath)}", f"HERE={here}", 'cp -R . "$HERE/seen"']
        program.write_text("\n".join([*lines, shell or 'cp "$HERE"/answers/* .', ""]))
        program.chmod(0o755)
        return OmcOptions(program, time_limit=time_limit)

    return make
