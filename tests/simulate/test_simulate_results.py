"""The output grid, the table, the choice of variables, plots and progress."""

import csv
import io
from xml.etree import ElementTree

import numpy as np
import pytest
from omc_support import wait_for
from simulation_support import acceptance, error, reduced, simulated

from modelica_ddae.messages import stopwatch
from modelica_ddae.messages.errors import InputError

PARTS = r"""model Parts
  parameter Real p = 1;
  Real u[2](each unit = "m") = {time, 2*time}, u1 = 5, A[1, 2] = [3, 4];
  Real '_cost $\\frac{a}$ "x"'(unit = "$/h$") = -time;
  Boolean late = time >= 0.5;
  Integer n(start = 0, fixed = true);
equation
  when sample(0.25, 0.25) then n = pre(n) + 1; end when;
end Parts;"""
COST = r'_cost $\frac{a}$ "x"'


def clock(experiment=""):
    return f"model M Real x = time; annotation(experiment({experiment})); end M;"


def test_starts_at_the_users_start_with_the_users_variables():
    run = simulated(acceptance("LateStart"), tolerance=1e-8)
    assert run.names == ("x", "u")
    assert run.time == pytest.approx(np.linspace(-1, 3, 501), abs=1e-15)
    assert error(run["x"], 1 + np.sin(run.time) + np.sin(1)) < 1e-6


@pytest.mark.parametrize(
    ("experiment", "settings", "times"),
    [
        ("", {}, np.linspace(0, 1, 501)),
        ("StartTime = 1, StopTime = 2, Interval = 0.25", {}, [1, 1.25, 1.5, 1.75, 2]),
        ("StopTime = 2, Interval = 0.25", {"stop_time": 0.5}, [0, 0.25, 0.5]),
        ("StopTime = 2, Interval = 0.25", {"intervals": 1}, [0, 2]),
    ],
)
def test_grid(experiment, settings, times):
    assert simulated(clock(experiment), **settings).time == pytest.approx(times)


@pytest.mark.parametrize(
    "settings",
    [
        *({"stop_time": value} for value in (0, -1, np.inf, np.nan)),
        *({"intervals": value} for value in (0, 2.5, 10**12)),
        *({"tolerance": value} for value in (0, 1, np.nan)),
        {"engine": "other"},
    ],
)
def test_wrong_settings(settings):
    with pytest.raises(InputError):
        simulated(clock(), **settings)


def test_table_has_the_values_after_each_event():
    rows = list(csv.reader(io.StringIO(simulated(PARTS, intervals=4, stop_time=1).to_csv())))
    assert rows[0] == ["time", "u[1]", "u[2]", "u1", "A[1,1]", "A[1,2]", COST, "late", "n"]
    assert [row[0] for row in rows[1:]] == ["0.0", "0.25", "0.5", "0.75", "1.0"]
    assert [row[-2:] for row in rows[1:5]] == [["0", "0"], ["0", "1"], ["1", "2"], ["1", "3"]]


def test_terminate_ends_the_table():
    model = 'model M Real x = time; equation when x > 0.55 then terminate("enough"); end when; end M;'
    assert simulated(model, intervals=10).time[-1] == 0.5


@pytest.mark.parametrize(
    ("patterns", "names"),
    [
        (["u[1]"], ("u[1]",)),
        (["u"], ("u[1]", "u[2]")),
        (["u*"], ("u[1]", "u[2]", "u1")),
        (["n", "A[1, 2]", "?"], ("n", "A[1,2]", "u[1]", "u[2]", "A[1,1]")),
        (["late,A[*,1]"], ("late", "A[1,1]")),
        ([COST], (COST,)),
    ],
)
def test_choice_of_variables(patterns, names):
    assert simulated(PARTS, variables=patterns, intervals=1).names == names


@pytest.mark.parametrize(("pattern", "words"), [("lat", "Did you mean late"), ("p", "Parameters"), ("u[3]", "u[3]")])
def test_a_pattern_that_matches_nothing(pattern, words):
    with pytest.raises(InputError) as raised:
        simulated(PARTS, variables=["n", pattern])
    assert words in str(raised.value)


def test_an_unknown_name():
    with pytest.raises(KeyError, match="Did you mean late"):
        simulated(PARTS, intervals=1)["lat"]


def test_plot(tmp_path):
    run = simulated(PARTS, variables=["u", "_cost*"], intervals=4)
    run.plot(tmp_path / "plot.svg")
    texts = {"".join(node.itertext()) for node in ElementTree.parse(tmp_path / "plot.svg").iterfind(".//{*}text")}
    assert {"u[1] [m]", "u[2] [m]", f"{COST} [$/h$]", "time [s]", "Parts"} <= texts
    assert not any("late" in text for text in texts)
    run.plot(tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    for wrong in ("plot.docx", "absent/plot.png"):
        with pytest.raises(InputError):
            run.plot(tmp_path / wrong)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["plot.png", "plot.svg"]


@pytest.mark.parametrize(("terminal", "wanted"), [(True, True), (False, True), (True, False)])
def test_progress_is_only_for_a_terminal(monkeypatch, terminal, wanted):
    outcome = reduced("model M input Real u; Real y = delay(u, 0.5); end M;")
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(stopwatch, "_QUIET", 0)
    monkeypatch.setattr(stopwatch, "_PAUSE", 0.001)

    def waiting(_):
        """Holds the run up until the line has appeared, if it is to."""
        if terminal and wanted:
            wait_for(stream.getvalue)
        return 0.0

    simulated(outcome, progress=wanted, inputs={"u": waiting})
    assert ("simulating, at time" in stream.getvalue()) == (terminal and wanted)
    assert not stream.getvalue().rpartition("\r")[2]
