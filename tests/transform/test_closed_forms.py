import numpy as np
import pytest
from closed_forms import CASES, DEPLETION, model, worst_error
from omc_support import omc  # noqa: F401
from reduction_support import analysis, messages, saved

import modelica_ddae


@pytest.mark.parametrize("keep_index", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_solution(name, keep_index, tmp_path):
    assert worst_error(saved(tmp_path, CASES[name].text), CASES[name], intervals=300, keep_index=keep_index) < 1e-6


@pytest.mark.usefixtures("omc")
@pytest.mark.parametrize("keep_index", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_solution_on_omc(name, keep_index, tmp_path):
    path = saved(tmp_path, CASES[name].text)
    assert worst_error(path, CASES[name], intervals=3000, engine="omc", time_limit=40, keep_index=keep_index) < 1e-4


@pytest.mark.parametrize("format", ["modelica", "base"])
@pytest.mark.parametrize("name", CASES)
def test_written_model_needs_nothing_more(name, format, tmp_path):
    text = modelica_ddae.reduce(saved(tmp_path, CASES[name].text), format=format, **CASES[name].options).text
    again = analysis(text)
    assert again.status == "ok"
    assert not any(equation.shift or equation.differentiations for equation in again.equations)


def test_a_late_condition_on_a_model_at_rest(tmp_path):
    equations = "delay(u, 0.5) = if time < 1 then 2 else 3; der(z) = u - z; y = delay(z, 1);"
    result = modelica_ddae.simulate(
        saved(tmp_path, model("Real u, z, y; initial equation der(z) = 0;", equations)), stop_time=2.5
    )
    assert result["y"][0] == pytest.approx(2)
    assert result["y"][-1] == pytest.approx(3 - np.exp(-1), abs=1e-4)


@pytest.mark.parametrize(("name", "value"), [("a", "0.3"), ("a", "0")])
def test_the_written_model_refuses_parameters_that_overturn_the_reduction(name, value, tmp_path):
    text = model("parameter Real a = 1, b = 0.5; Real u;", "delay(u, b) + 0.5*delay(u, a) = sin(time);")
    reduced = saved(
        tmp_path, modelica_ddae.reduce(saved(tmp_path, text)).text.replace("a = 1;", f"{name} = {value};"), "R.mo"
    )
    with pytest.raises(modelica_ddae.DdaeError, match=r"reduce the model again|negative"):
        modelica_ddae.simulate(reduced)


def test_a_capacitance_that_is_no_longer_zero_stops_the_run(tmp_path):
    text = modelica_ddae.reduce(saved(tmp_path, CASES["a capacitance that a function keeps at 0"].text)).text
    with pytest.raises(modelica_ddae.SimulationError, match=r"assumed .*abs\(.*c.*\) <= 0"):
        modelica_ddae.simulate(saved(tmp_path, text), parameters={"c0": 1})


def test_a_capacitance_that_is_zero_only_at_first_keeps_its_state():
    equations = "c = depletion(time, v); i = c*der(v); i + 2*v = sin(time);"
    found = analysis(model("Real c, i, v;", equations, DEPLETION))
    assert messages(found, "singular_at_start")
    assert found.degrees_of_freedom == 1
