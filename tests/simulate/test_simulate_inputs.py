"""Inputs from expressions, tables and functions are fed ahead, with their derivatives."""

import numpy as np
import pytest
from simulation_support import acceptance, error, needs_omc, simulated, verified, write_table

from modelica_ddae.messages.errors import InputError

AHEAD = "model M parameter Real k = 2; input Real r; Real u, late = delay(r, 0.2); equation r = delay(u, 0.5); end M;"
SLOPE = "model M input Real r; Real y, u; equation y = r; der(y) = delay(u, 0.5); end M;"
CURVATURE = "model M input Real r; Real y, v, u; equation y = r; der(y) = v; der(v) = delay(u, 0.5); end M;"
AREA = "model M input Real r; Real x(start = 0, fixed = true), u; equation der(x) = r; x = delay(u, 0.5); end M;"
SEVERAL = """model M
  input Real u[2]; input Boolean on; input Integer n; Real y;
equation
  y = if on then n*u[1] + delay(u[2], 0.5) else -1;
end M;"""


@pytest.mark.parametrize("given", ["cos(k*time)", "cos(2*pi*time/Modelica.Constants.pi)", lambda t: np.cos(2 * t)])
def test_is_fed_ahead(given):
    run = simulated(AHEAD, inputs={"r": given}, tolerance=1e-8)
    assert error(run["u"], np.cos(2 * (run.time + 0.5))) < 1e-6
    assert error(run["r"], np.cos(2 * run.time)) < 1e-6
    assert error(run["late"], np.cos(2 * np.maximum(run.time - 0.2, 0))) < 1e-6
    assert verified(AHEAD, inputs={"r": given}).passed


def test_number():
    assert simulated(AHEAD, inputs={"r": 2.5})["u"] == pytest.approx(2.5)


def test_derivatives_of_an_expression():
    run = simulated(CURVATURE, inputs={"r": "time^4"}, tolerance=1e-8)
    assert error(run["u"], 12 * (run.time + 0.5) ** 2) < 1e-6
    assert verified(CURVATURE, inputs={"r": "time^4"}).passed


def test_a_short_pulse_is_not_stepped_over(tmp_path):
    table = write_table(tmp_path / "pulse.csv", [0, 0.9, 0.9, 0.9001, 0.9001, 2], r=[0, 0, 1e4, 1e4, 0, 0])
    for given in ("if time >= 0.9 and time < 0.9001 then 1e4 else 0", table):
        run = simulated(AREA, inputs={"r": given}, intervals=4)
        assert run["x"] == pytest.approx([0, 0, 0, 0, 1], abs=1e-6)
        assert run["u"] == pytest.approx([0, 0, 1, 1, 1], abs=1e-6)


def test_a_table_is_joined_by_lines(tmp_path):
    table = write_table(tmp_path / "ramp.csv", [0, 0.75, 1.25, 1.5], anything=[0, 3, 2, 2])
    run = simulated(SLOPE, inputs={"r": str(table)}, intervals=8)
    assert run["u"] == pytest.approx([4, 4, -2, -2, -2, -2, 0, 0, 0], abs=1e-9)
    assert run["y"] == pytest.approx(np.interp(run.time, [0, 0.75, 1.25], [0, 3, 2]), abs=1e-9)
    assert verified(SLOPE, inputs={"r": table}).passed


def test_a_second_derivative_takes_a_spline(tmp_path):
    time = np.linspace(0, 1.5, 16)
    table = write_table(tmp_path / "cubic.csv", time, other=7, r=time**3)
    run = simulated(CURVATURE, inputs={"r": table})
    assert error(run["u"], 6 * (run.time + 0.5)) < 1e-6
    assert [found.code for found in run.diagnostics] == ["input_ahead", "input_derivative", "input_spline"]
    assert verified(CURVATURE, inputs={"r": table}).passed


def test_arrays_and_discrete_inputs(tmp_path):
    table = write_table(tmp_path / "all.csv", [0, 0.5, 1], **{"u[1]": [0, 1, 2], "u[2]": 5, "on": [0, 1, 1], "n": 3})
    expected = [-1, -1, 8, 9.5, 11]
    for inputs in ({"u": table, "on": table, "n": table}, {"u": "{2*time, 5}", "on": "time >= 0.5", "n": 3}):
        assert simulated(SEVERAL, inputs=inputs, intervals=4)["y"] == pytest.approx(expected)
        assert verified(SEVERAL, inputs=inputs).passed


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        ({}, "The input r has no value"),
        ({"rr": "1"}, "Did you mean r?"),
        ({"r": "1", "'r'": "2"}, "given twice"),
        ({"r": "u + 1"}, "but not u"),
        ({"r": "delay(time, 1)"}, "but not delay"),
        ({"r": "nobody"}, "nobody"),
        ({"r": "time > 1"}, "is Boolean"),
        ({"r": "{1, 2}"}, "2 values for 1"),
        ({"r": "sin(time"}, "--input r"),
        ({"r": "__import__('os').getcwd()"}, "--input r"),
        ({"r": ""}, "--input r"),
        ({"r": "absent.csv"}, "Cannot read absent.csv"),
        ({"r": float("nan")}, "finite number"),
        ({"r": [1, 2]}, "not an expression"),
        ({"r": lambda t: None}, "not a finite number"),
    ],
)
def test_wrong_inputs(inputs, words):
    with pytest.raises(InputError) as raised:
        simulated(AHEAD, inputs=inputs)
    assert words in str(raised.value)


def test_a_function_has_no_derivative():
    with pytest.raises(InputError, match="derivative of the input r"):
        simulated(SLOPE, inputs={"r": np.sin})


@pytest.mark.parametrize(
    ("time", "columns", "words"),
    [
        ([0, 1], {"r": 1}, "until 1.5: the run stops at 1, and the model reads this input 0.5 ahead"),
        ([0.1, 2], {"r": 1}, "begins at time 0.1"),
        ([0, 2], {"a": 1, "b": 2}, "no column r"),
        ([0, 2], {"r": [1, np.inf]}, "has to be finite"),
    ],
)
def test_wrong_tables(tmp_path, time, columns, words):
    with pytest.raises(InputError) as raised:
        simulated(AHEAD, inputs={"r": write_table(tmp_path / "r.csv", time, **columns)})
    assert words in str(raised.value)


@needs_omc
def test_omc_is_fed_ahead_too():
    settings = {"inputs": {"reference": "sin(time)"}, "engine": "omc", "stop_time": 2}
    run = simulated(acceptance("PreviewInput"), tolerance=1e-8, **settings)
    ahead = run.time + 0.5
    filtered = (np.sin(ahead) - np.cos(ahead) + np.exp(-ahead)) / 2
    assert len(run.time) == 501
    assert error(run["u"], (2 * np.sin(ahead) - filtered) / 3) < 1e-5
    assert verified(acceptance("PreviewInput"), **settings).passed
