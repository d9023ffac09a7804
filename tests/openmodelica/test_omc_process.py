"""Finding omc, and ending it, with a fake in its place."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest
from omc_support import is_running, wait_for

from modelica_ddae.messages.errors import InputError, SimulationError, ToolError
from modelica_ddae.openmodelica import OmcOptions, check_text, doctor, run_text
from modelica_ddae.openmodelica.driver.installation import find_omc

MODEL = "model M Real x = time; end M;"
HANG = 'touch "$TMPDIR/litter"; sleep 600 & echo $$ $! > "$HERE/new"; mv "$HERE/new" "$HERE/pids"; wait'
RUN = {"start": 0, "stop": 1, "intervals": 10, "tolerance": 1e-6, "inputs": None}


def install(home: Path) -> Path:
    program = home / "bin" / ("omc.exe" if sys.platform == "win32" else "omc")
    program.parent.mkdir(parents=True)
    program.write_text("#!/bin/sh\n")
    program.chmod(0o755)
    return program


def test_the_option_goes_before_the_home_and_the_home_before_the_path(no_omc, tmp_path, monkeypatch):
    given, home, on_path = (install(tmp_path / name) for name in ("given", "home", "path"))
    assert find_omc(OmcOptions()) is None
    monkeypatch.setenv("PATH", str(on_path.parent))
    monkeypatch.setenv("OPENMODELICAHOME", str(tmp_path / "stale"))
    assert find_omc(OmcOptions()) == (on_path, "PATH")
    monkeypatch.setenv("OPENMODELICAHOME", str(tmp_path / "home"))
    assert find_omc(OmcOptions()) == (home, "OPENMODELICAHOME")
    for place in (given, given.parent, tmp_path / "given"):
        assert find_omc(OmcOptions(place)) == (given, "--omc")
    with pytest.raises(ToolError, match="nowhere"):
        find_omc(OmcOptions(tmp_path / "nowhere"))


@pytest.mark.parametrize("options", [{"time_limit": 0}, {"time_limit": float("nan")}, {"session": "omc"}])
def test_wrong_options(options):
    with pytest.raises(InputError):
        OmcOptions(**options)


def test_doctor_without_omc_says_how_to_get_it(no_omc):
    report = doctor(OmcOptions())
    assert not report.ok
    assert all(word in str(report) for word in ("not found", "openmodelica.org", "--omc", "Docker"))
    assert "--file environment.yml" in str(report) and 'installPackage(Modelica, "4.1.0"' in str(report)
    with pytest.raises(ToolError, match=r"OPENMODELICAHOME(.|\n)*environment\.yml"):
        check_text(MODEL, OmcOptions())


def test_doctor_reports_a_broken_omc(fake_omc):
    report = doctor(fake_omc(shell="echo libomc.so is missing; exit 127"))
    assert not report.ok
    assert "status 127" in str(report) and "libomc.so is missing" in str(report)


def test_the_time_limit_ends_omc_and_its_children(fake_omc, scratch, tmp_path):
    with pytest.raises(ToolError, match="within 2 s") as raised:
        check_text(MODEL, fake_omc(shell=HANG, time_limit=2))
    assert raised.value.exit_status == 3
    wait_for(lambda: not any(map(is_running, (tmp_path / "pids").read_text().split())))
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_an_interruption_leaves_nothing_behind(fake_omc, scratch, tmp_path, name):
    code = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from modelica_ddae.openmodelica import *; check_text(sys.argv[1], OmcOptions(sys.argv[2]))"
    )
    command = [sys.executable, "-c", code, MODEL, str(fake_omc(shell=HANG).path)]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], stderr=subprocess.DEVNULL) as process:
        try:
            wait_for((tmp_path / "pids").exists)
            process.send_signal(getattr(signal, name))
            assert process.wait(60) == -getattr(signal, name)
        finally:
            process.kill()
    wait_for(lambda: not any(map(is_running, (tmp_path / "pids").read_text().split())))
    assert not list(scratch.iterdir())


def test_a_crash_is_reported_with_the_output(fake_omc, scratch):
    with pytest.raises(ToolError, match=r"signal 9(.|\n)*out of memory"):
        check_text(MODEL, fake_omc(shell="echo out of memory; kill -9 $$"))
    assert not list(scratch.iterdir())


def test_errors_keep_their_positions(fake_omc):
    log = "Warning: Harmless.\n[/lib/A.mo:12:3-12:20:writable] Error: Variable y not found in scope A.\n"
    with pytest.raises(ToolError) as raised:
        check_text(MODEL, fake_omc({"load0": "true", "translate": "false", "translate.log": log}))
    assert raised.value.diagnostic.position == "/lib/A.mo:12:3"
    assert "Variable y not found" in str(raised.value) and "Harmless" not in str(raised.value)
    check_text(MODEL, fake_omc({"load0": "true", "translate": "true"}))


def test_a_failed_run_is_the_models_fault_and_a_failed_build_the_tools(fake_omc):
    words = "Simulation execution failed for model: M\nLOG_ASSERT | error   | too hot\n"
    with pytest.raises(SimulationError, match="too hot"):
        run_text(MODEL, **RUN, omc=fake_omc({"load0": "true", "words": words}))
    with pytest.raises(ToolError, match="cc: not found"):
        run_text(MODEL, **RUN, omc=fake_omc({"load0": "true", "words.log": "Error: cc: not found"}))
    with pytest.raises(ToolError, match="cannot be read"):
        run_text(MODEL, **RUN, omc=fake_omc({"load0": "true", "file": "model_res.mat", "model_res.mat": "?"}))


@pytest.mark.parametrize(
    ("log", "words"),
    [
        ("/bin/sh: 1: /gone/x-cc: not found", "C compiler, /gone/x-cc, is not there.*conda-forge"),
        ("sh: make: command not found", "needs the program make"),
        ("a.c:1: fatal error: b.h: No such file or directory", r"b\.h: No such file or directory(?!(.|\n)*Install)"),
    ],
)
def test_a_missing_program_is_named(fake_omc, log, words):
    answers = {"load0": "true", "compiler": "/gone/x-cc\n/gone/x-cc", "words.log": f"Error: {log}"}
    with pytest.raises(ToolError, match=words):
        run_text(MODEL, **RUN, omc=fake_omc(answers))


def test_importing_the_driver_imports_no_heavy_package():
    code = "import sys, modelica_ddae.openmodelica; print(*{'OMPython', 'lxml', 'scipy.io'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2], capture_output=True, check=True)
    assert not done.stdout.strip()
