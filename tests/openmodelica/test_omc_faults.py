"""The command, while an installed omc crashes, hangs or is interrupted."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
from omc_support import wait_for, working_in
from reduction_support import ROOT, saved

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds processes in /proc")

MODEL = """model M
  function f
    input Real t;
    output Real y;
  external "C" annotation(Include = "#include <signal.h>
    #include <unistd.h>
    double f(double t) { if (t > 0.5) { FAULT; } return t; }");
  end f;
  Real x = f(time);
end M;
"""
HANG = "for (;;) sleep(1)"


@pytest.fixture
def running(omc, scratch, tmp_path):
    """Whatever the test does, no process, temporary file or changed output may be left."""

    @contextmanager
    def start(fault, *arguments):
        output = saved(tmp_path, "earlier", "out.csv")
        model = saved(tmp_path, MODEL.replace("FAULT", fault))
        command = [sys.executable, "-m", "modelica_ddae", "simulate", model, "--engine", "omc", "-o", output]
        with subprocess.Popen(
            [*command, *arguments],
            cwd=ROOT,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            try:
                yield process
            finally:
                process.terminate()
        assert (working_in(scratch), list(scratch.iterdir()), output.read_text()) == ({}, [], "earlier")

    return start


def ending(process):
    said = process.communicate(timeout=200)[1]
    assert "Traceback" not in said
    return process.returncode, said


@pytest.mark.parametrize("during", ["make", "model"])
def test_ctrl_c(running, scratch, during):
    with running(HANG) as process:
        wait_for(lambda: {during, f"g{during}"} & set(working_in(scratch).values()))
        process.send_signal(signal.SIGINT)
        status, said = ending(process)
    assert status in (130, -signal.SIGINT) and "nterrupted" in said


def test_an_omc_that_is_killed_while_its_simulation_runs(running, scratch):
    with running(HANG) as process:
        wait_for(lambda: "model" in working_in(scratch).values())
        (omc,) = [pid for pid, name in working_in(scratch).items() if name == "omc"]
        os.kill(omc, signal.SIGKILL)
        status, said = ending(process)
    assert status == 3 and "omc was ended by signal 9" in said


def test_a_hang(running):
    with running(HANG, "--time-limit", "6") as process:
        status, said = ending(process)
    assert status == 3 and "did not finish within 6 s" in said


def test_a_simulation_that_crashes(running):
    with running("raise(SIGSEGV)") as process:
        status, said = ending(process)
    assert status == 1 and "simulation failed" in said and "Segmentation fault" in said
