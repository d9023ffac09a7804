"""The benchmark measures what it says. No time is asserted."""

import subprocess
import sys

import pytest
from reduction_support import ROOT, scalar

from modelica_ddae.transform.dae.system import collect

sys.path.append(str(ROOT / "benchmarks"))
pytest.importorskip("resource", reason="the benchmark needs a Unix")

import scale_arrays
import speed


def entries(found):
    return sorted(zip(found.equation, found.variable, found.order, found.lag.round(12), found.role, strict=True))


@pytest.mark.parametrize("family", speed.FAMILIES)
def test_the_arrays_are_those_of_the_model(family):
    expected = collect(scalar(speed.model_text(family, 40)), 0.0).occurrences
    assert entries(scale_arrays.FAMILIES[family](40)) == entries(expected)


def test_the_tables_have_each_model_and_pass_and_a_failure_shows(tmp_path):
    broken = tmp_path / "Broken.mo"
    broken.write_text("model")
    options = [broken, "--families", "loop", "--sizes", "5", "50", "--skip", "start", "omc"]
    done = subprocess.run([sys.executable, speed.__file__, *options], capture_output=True, text=True)
    rows = {line.split("|")[1].strip(): line for line in done.stdout.splitlines() if line.startswith("| ")}
    assert rows.keys() >= {"loop 5", "loop 50", "loop 500", "read", "check the Jacobian", "write"}
    assert "5 to 50" in rows["loop"]
    assert "failed (2)" in rows["Broken.mo"]
    assert done.returncode == 1


def test_a_run_ends_at_its_time_limit(tmp_path):
    run = speed.Bench(tmp_path, 4, 1, 1).once([sys.executable, "-c", "import time; time.sleep(60)"])
    assert run.fault == "stopped at 1 s"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_a_run_ends_at_its_memory_cap(tmp_path):
    run = speed.Bench(tmp_path, 0.3, 60, 1).once([sys.executable, "-c", "bytes(500_000_000)"])
    assert run.fault
    assert "MemoryError" in run.messages
