"""Runs of an FMU by plain FMPy, as anyone would make them. An FMU is native code, so they have their own process."""

import pickle
import subprocess
import sys

_PROGRAM = """import sys, pickle, fmpy
from modelica_ddae.fmi.player import patch_input_derivatives
patch_input_derivatives()
path, runs = sys.argv[1], pickle.load(sys.stdin.buffer)
with open(path + ".results", "wb") as file:
    pickle.dump([fmpy.simulate_fmu(path, **options) for options in runs], file)
"""


def finished(path, *runs):
    """The process. It has no environment, so that the FMU finds nothing of omc's."""
    command, bare = [sys.executable, "-c", _PROGRAM, str(path)], None if sys.platform == "win32" else {}
    return subprocess.run(command, input=pickle.dumps(runs), capture_output=True, timeout=200, env=bare)


def plain_runs(path, *runs):
    """One result for each dictionary of options. A run that goes well must print nothing."""
    done = finished(path, *runs)
    assert (done.returncode, done.stdout.decode(), done.stderr.decode()) == (0, "", "")
    with open(f"{path}.results", "rb") as file:
        return pickle.load(file)


def exchange(path, **options):
    return plain_runs(path, {"fmi_type": "ModelExchange", **options})[0]


def cosimulation(path, step, **options):
    return plain_runs(path, {"fmi_type": "CoSimulation", "output_interval": step, **options})[0]
