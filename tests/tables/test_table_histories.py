"""`--history NAME=FILE`, and runs that go on from an earlier result."""

import json

import numpy as np
import pytest
from reduction_support import DATA, saved

import modelica_ddae
from modelica_ddae import InputError
from modelica_ddae.cli import main

EVERYDAY = DATA / "everyday"
RING = "model M Real x(start = 1), v(start = 0); equation der(x) = v; der(v) = -x - 0.3*delay(x, 1.5); end M;"
NEUTRAL = "model M Real x(start = 0); equation der(x) = cos(time) - x + 0.5*delay(der(x), 1); end M;"


def codes(result):
    return [each.code for each in result.diagnostics]


def test_the_sample(engine, tmp_path, monkeypatch):
    """Lines through a parabola, 0.01 s apart, are off by 8e-6 on average."""
    expected = json.loads((EVERYDAY / "expected.json").read_text())["ResumeRun"]
    monkeypatch.chdir(EVERYDAY)
    call = ["ResumeRun.mo", *expected["options"], "--stop-time", "3", "--engine", engine, "--strict"]
    assert main(["simulate", *call, "-o", str(tmp_path / "r.csv")]) == 0
    assert np.loadtxt(tmp_path / "r.csv", delimiter=",", skiprows=1)[-1] == pytest.approx([3, -1 / 6], abs=1e-5)
    assert main(["verify", *call]) == 0


@pytest.mark.parametrize("as_file", [True, False])
def test_a_run_that_is_resumed_halfway_equals_the_whole(tmp_path, as_file):
    loaded = modelica_ddae.load(saved(tmp_path, RING), tolerance=1e-9)
    whole, half = loaded.simulate(stop_time=10, intervals=1000), loaded.simulate(tmp_path / "half.csv", stop_time=5)
    past = tmp_path / "half.csv" if as_file else half
    rest = loaded.simulate(start_time=5, stop_time=10, history={"x": past, "v": past})
    assert abs(rest["x"] - whole["x"][500:]).max() < 1e-5 and codes(rest) == []


def test_a_history_that_is_differentiated_is_a_spline(tmp_path):
    times, path = np.linspace(-1, 0, 51), saved(tmp_path, NEUTRAL)
    exact = modelica_ddae.simulate(path, history={"x": "sin(2*time)"}, stop_time=3)
    run = modelica_ddae.simulate(path, history={"x": (times, np.sin(2 * times))}, stop_time=3)
    assert abs(run["x"] - exact["x"]).max() < 1e-5 and codes(run) == ["input_spline"]


def test_jumps_and_discrete_variables(engine, tmp_path):
    text = "model M Real x = 0, y = delay(x, 2); Boolean b = true, c = delay(b, 2); end M;"
    table = saved(tmp_path, "time,x,b\n-2,0,0\n-1.25,3,1\n-1.25,7,1\n-0.45,7,0\n0,7,0\n", "past.csv")
    run = modelica_ddae.simulate(saved(tmp_path, text), history={"x": table, "b": table}, stop_time=3, engine=engine)
    t = run.time + 1e-9
    assert run["y"] == pytest.approx(np.select([t < 0.75, t < 2], [4 * t, 7], 0), abs=1e-6)
    assert run["c"].tolist() == (((t > 0.75) & (t < 1.55)) | (t > 2)).tolist()


def test_the_written_model_needs_no_file(tmp_path):
    past = saved(tmp_path, "time,x\n-2,3\n0,1\n", "past.csv")
    text = "model M Real x(start = 1, fixed = true); equation der(x) = delay(x, 1); end M;"
    modelica_ddae.reduce(saved(tmp_path, text), tmp_path / "W.mo", history={"x": past})
    with pytest.raises(InputError, match="is an input"):
        modelica_ddae.simulate(tmp_path / "M.mo", past, history={"x": past})
    past.unlink()
    assert modelica_ddae.simulate(tmp_path / "W.mo")["x"][-1] == pytest.approx(2.5)


def test_what_may_be_a_mistake_is_told(tmp_path):
    path, past = EVERYDAY / "ResumeRun.mo", {"x": EVERYDAY / "ResumeRun.csv"}
    assert codes(modelica_ddae.reduce(path, history=past, start_time=1.5)) == ["history_jump", "history_short"]
    with pytest.raises(InputError, match=r"(?s)ends at time 2, before the start at 3.*--start-time 2\."):
        modelica_ddae.analyze(path, history=past, start_time=3)


def test_two_rows_of_a_matrix_are_no_table(tmp_path):
    text = "model M Real A[2, 2] = zeros(2, 2), y = delay(A[2, 1], 2); end M;"
    assert modelica_ddae.simulate(saved(tmp_path, text), history={"A": ([1, 2], [3, 4])})["y"][0] == 3
