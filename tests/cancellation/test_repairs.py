"""Each kind of cancellation with its closed form, what the repair asserts, and how it is shown."""

import json
import re
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
import reduction_support
from numpy import cos, exp, sin
from reduction_support import DATA, analysis, messages, written

import modelica_ddae
from modelica_ddae import SimulationError

FOLDER = DATA / "cancelling"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
ALLOWED = {"builtin": 1e-5, "omc": 1e-3}
HIDDEN = DATA / "acceptance" / "HiddenCancellation.mo"


class Case(NamedTuple):
    declarations: str
    equations: str
    name: str
    solution: object

    @property
    def text(self):
        return f"model M {self.declarations} equation {self.equations} end M;"


def past(t, lag):
    return np.maximum(t - lag, 0)


XY = "Real x, y;"
CASES = {
    "parameters as weights": Case(
        "parameter Real a = 2, b = 5; Real x, y;",
        "a*(x + y) = sin(time); b*(x + y) + delay(y, 1) = time;",
        "y",
        lambda t: t + 1 - 2.5 * sin(t + 1),
    ),
    "paths that are alike by their values": Case(
        "parameter Real k = 3, l = 3; Real x, y;",
        "x + k*y = sin(time); x + l*y + delay(y, 1) = time;",
        "y",
        lambda t: t + 1 - sin(t + 1),
    ),
    "delays that are alike by their values": Case(
        "parameter Real d = 0.5, e = 0.5; Real x, y;",
        "delay(x, d) + delay(y, d) = sin(time); delay(x, d) + delay(y, e) + delay(y, 1) = time;",
        "y",
        lambda t: t + 1 - sin(t + 1),
    ),
    "a weight that is a function of time": Case(
        XY, "x + y = sin(time); (2 + cos(time))*(der(x) + der(y)) = y;", "y", lambda t: (2 + cos(t)) * cos(t)
    ),
    "a weight that is a lower derivative": Case(
        XY, "x*y = 2 + sin(time); y*der(x) + x*der(y) = x - 3;", "x", lambda t: 3 + cos(t)
    ),
    "weights that both vary": Case(
        XY,
        "exp(time)*(x + y) = 1; (1 + time)*(x + y) + delay(y, 1) = 0;",
        "y",
        lambda t: -(2 + t) * exp(-1 - t),
    ),
    "an identity of functions": Case(
        XY, "x + y = time; (sin(time)^2 + cos(time)^2)*x + y + delay(y, 1) = 0;", "y", lambda t: -1 - t
    ),
    "a third that is rounded": Case(
        XY, "3*x + y = 3*time; x + 0.3333333333333333*y + delay(y, 1) = 0;", "y", lambda t: -1 - t
    ),
    "the earlier equation is delayed": Case(
        XY,
        "x + y = sin(time); delay(x, 1) + delay(y, 1) + delay(y, 1.5) = time;",
        "y",
        lambda t: t + 1.5 - sin(t + 0.5),
    ),
    "the differentiated equation is delayed": Case(
        XY,
        "x + y = time^2; delay(der(x), 1) + delay(der(y), 1) + delay(y, 1.5) = time;",
        "y",
        lambda t: t + 1.5 - 2 * (t + 0.5),
    ),
    "slopes that are held": Case(
        "Real x, y, z(start = 0, fixed = true);",
        "x + z = sin(time); der(z) = y; y = 1 + delay(der(der(x)), 1) + delay(der(der(z)), 1);",
        "y",
        lambda t: 1 - sin(past(t, 1)),
    ),
    "each mode cancels alike": Case(
        XY,
        "x + y = sin(time); (if time < 1.01 then 2*x + 2*y else 3*(x + y)) = delay(y, 1);",
        "y",
        lambda t: np.where(t + 1 < 1.01, 2, 3) * sin(t + 1),
    ),
    "an unknown chooses the mode": Case(
        XY + " Real z;",
        "x + y = time; x + y + delay(y, 1) = 0; z = (if x > 2.01 then 1 else 0);",
        "z",
        lambda t: 1.0 * (2 * t + 1 > 2.01),
    ),
    "both equations are nonlinear": Case(
        "Real x(start = 0.5), y(start = 0.5);",
        "exp(x + y) = 2 + time; (x + y)^3 + delay(y, 1) = 0;",
        "y",
        lambda t: -(np.log(3 + t) ** 3),
    ),
    "a product of the unknowns": Case(
        "Real x(start = 1), y(start = 2);", "x*y = 2 + time; (x*y)^2 = delay(y, 1);", "y", lambda t: (3 + t) ** 2
    ),
    "an initial condition is kept": Case(
        "Real x(start = 2, fixed = true), y, z;",
        "der(x) + der(y) + der(z) = -x; y + z = 0; y = sin(time) - x;",
        "x",
        lambda t: 2 * exp(-t),
    ),
    "a mixed-in delay that varies": Case(
        "Real u, y;",
        "y = delay(time, 0.5 + 0.1*time, 1); delay(u, 1) + y - delay(time, 0.5 + 0.1*time, 1) = cos(time);",
        "u",
        lambda t: cos(t + 1),
    ),
    "a mixed-in condition": Case(
        "Real u, y;",
        "y = (if u > 2.01 then 1 else 0); delay(u, 1) + y - (if u > 2.01 then 1 else 0) = time;",
        "y",
        lambda t: 1.0 * (t + 1 > 2.01),
    ),
}


@pytest.fixture
def saved(tmp_path):
    return partial(reduction_support.saved, tmp_path)


def model(body, declarations=XY):
    return Case(declarations, body, "", None).text


@pytest.mark.parametrize("name", EXPECTED)
def test_the_verdict(name):
    assert modelica_ddae.analyze(FOLDER / f"{name}.mo").status == EXPECTED[name]["status"]


@pytest.mark.parametrize("name", [name for name, expected in EXPECTED.items() if "samples" in expected])
def test_the_expected_samples(name, engine):
    path, samples, stop = FOLDER / f"{name}.mo", dict(EXPECTED[name]["samples"]), EXPECTED[name]["stop_time"]
    finer = {"intervals": 1000, "tolerance": 1e-8} if engine == "builtin" else {}
    result, times = modelica_ddae.simulate(path, engine=engine, stop_time=stop, **finer), samples.pop("time")
    for variable, expected in samples.items():
        error = np.abs(np.interp(times, result.time, result[variable]) - expected).max()
        assert error <= ALLOWED[engine] * np.abs(expected).max(), variable
    verification = modelica_ddae.verify(path, engine=engine, stop_time=stop)
    assert verification.passed, str(verification)


@pytest.mark.parametrize("name", CASES)
def test_a_closed_form(name, engine, saved):
    case, path = CASES[name], saved(CASES[name].text)
    found = modelica_ddae.analyze(path)
    assert [each.code for each in found.diagnostics if each.severity != "note"] == []
    result = modelica_ddae.simulate(path, engine=engine, stop_time=2, intervals=50, tolerance=1e-8)
    is_single = np.isin(result.time, np.linspace(0, 2, 51))
    assert result[case.name][is_single] == pytest.approx(case.solution(result.time[is_single]), abs=ALLOWED[engine])
    assert engine == "omc" or modelica_ddae.verify(path, stop_time=2).passed


@pytest.mark.parametrize("name", CASES)
def test_a_closed_form_with_latency_and_in_base_modelica(name, saved):
    case, path = CASES[name], saved(CASES[name].text)
    late = modelica_ddae.analyze(path).lead_in
    other = saved(modelica_ddae.reduce(path, latency=True, format="base").text, "Written.mo")
    result = modelica_ddae.simulate(other, stop_time=2 + late, intervals=round(50 + 25 * late), tolerance=1e-8)
    last = result.time[-1] - late
    assert result[case.name][-1] == pytest.approx(case.solution(last), abs=1e-5)


@pytest.mark.parametrize(
    ("name", "parameter", "value"),
    [
        ("paths that are alike by their values", "l", "3.5"),
        ("delays that are alike by their values", "e", "0.6"),
        ("parameters as weights", "a", "0"),
    ],
)
def test_what_a_repair_assumes_of_parameters_is_asserted(name, parameter, value, saved):
    text = re.sub(rf"Real {parameter} = [\d.]+", f"Real {parameter} = {value}", written(CASES[name].text))
    text = re.sub(r"Real b = 5", "Real b = 0", text)
    with pytest.raises(modelica_ddae.DdaeError, match=r"The reduction assumed|has the factor 0|in front is 0"):
        modelica_ddae.simulate(saved(text), stop_time=1)


def test_a_weight_that_is_a_parameter_follows_it(saved):
    text = written(CASES["parameters as weights"].text).replace("Real b = 5", "Real b = 8")
    result = modelica_ddae.simulate(saved(text), stop_time=1)
    assert result["y"][-1] == pytest.approx(2 - 4 * sin(2), abs=1e-5)


def test_a_weight_that_passes_zero_is_no_pivot(saved):
    result = modelica_ddae.simulate(saved(model("x + y = time; cos(time)*(x + y) + delay(y, 1) = 0;")), stop_time=3)
    assert result["y"] == pytest.approx(-cos(result.time + 1) * (result.time + 1), abs=1e-5)


def test_a_pivot_that_reaches_zero_stops_the_run(engine, saved):
    path = saved(model("(2 - time)*(x + y) = (2 - time)*time; (time - 1)*(der(x) + der(y)) = y;"))
    with pytest.raises(modelica_ddae.DdaeError, match="has reached 0"):
        modelica_ddae.simulate(path, engine=engine, stop_time=2.93)


def test_another_root_stops_the_run(saved):
    """The sum of x and y starts at -2, and the new variable that stands for it at 2."""
    repaired = written(model("(x + y)^2 = 4 + time; (x + y)^3 = delay(y, 1);", "Real x(start = -500), y(start = 1);"))
    other = re.sub(r"(auxiliary 1\)'\(start = )[-\d.]+", r"\g<1>9", repaired)
    assert other != repaired
    with pytest.raises(SimulationError, match=r"Equation \d does not hold"):
        modelica_ddae.simulate(saved(other), stop_time=1)


def test_a_history_that_breaks_a_repair_is_warned_of_and_stops_the_run(engine, saved):
    body = "x + y = sin(time); der(delay(x, 1)) + der(delay(y, 1)) + delay(y, 1.5) = time;"
    text = model(body, "Real x annotation(__DDAE(history = 5*time)), y;")
    assert "history of x" in messages(analysis(text), "repair_unsure")[0]
    with pytest.raises(modelica_ddae.DdaeError, match="Equation 2 does not hold"):
        modelica_ddae.simulate(saved(text), engine=engine, stop_time=2)


def test_a_jump_that_a_repair_differentiates_is_named():
    body = "x + y = if time < 1 then 0 else 1; der(x) + der(y) = der(z); y = sin(time);"
    found = analysis(model(body, "Real x, y, z(start = 0, fixed = true);").replace("y = sin(time)", "y = z"))
    assert "jumps by 1 at time 1" in " ".join(messages(found, "not_smooth")).replace("-1", "1")


@pytest.mark.parametrize("is_input", [False, True], ids=["step", "input"])
def test_a_floating_capacitor_keeps_its_charge_when_the_source_jumps(is_input, engine, saved):
    """Through 1 and 2 ohms, it charges with the time constant 1.5 s."""
    step = "if time < 0.51 then 0 else 1"
    declarations = f"parameter Real C = 0.5; Real u1, u2; {'input Real e' if is_input else f'Real e = {step}'};"
    body = "C*(der(u1) - der(u2)) = e - u1; C*der(u1) - C*der(u2) = u2/2;"
    path = saved(model(body, f"{declarations} initial equation u1 = u2;"))
    options = {"engine": engine, "stop_time": 2, "inputs": {"e": step} if is_input else {}}
    result = modelica_ddae.simulate(path, intervals=20, tolerance=1e-8, **options)
    assert [each.code for each in result.diagnostics if each.severity != "note"] == []
    expected = np.where(result.time < 0.51, 0, 2 / 3 * exp((0.51 - result.time) / 1.5))
    assert result["u2"] == pytest.approx(expected, abs=ALLOWED[engine])
    assert engine == "omc" or modelica_ddae.verify(path, **options).passed


def test_modes_that_cancel_otherwise_are_not_repaired():
    found = analysis(model("x + y = 1; x + (if time > 10 then 2*y else y) + delay(y, 1) = time;"))
    assert (found.status, [each.code for each in found.diagnostics]) == ("ok", ["singular_mode"])


def test_an_input_is_differentiated_in_the_sum(saved):
    path = saved(model("x + y = r; der(x) + der(y) = y;", "input Real r; Real x, y;"))
    result = modelica_ddae.simulate(path, inputs={"r": "sin(time)"}, stop_time=2)
    assert result["y"] == pytest.approx(cos(result.time), abs=1e-5)


def test_many_repairs_are_made_at_once():
    body = "for i in 1:300 loop der(x[i]) + der(y[i]) = y[i] + i; x[i] + y[i] = sin(time); end for;"
    found = analysis(model(body, "Real x[300], y[300];"))
    assert (found.status, found.degrees_of_freedom, len(found.to_dict()["repairs"])) == ("ok", 0, 300)
    assert len(messages(found, "repaired")[0].splitlines()) < 20


def test_the_repair_is_shown_in_the_report_the_written_model_and_the_page(tmp_path):
    found = modelica_ddae.analyze(HIDDEN, html=tmp_path / "page.html")
    assert found.to_dict()["repairs"] == [
        {
            "replaces": 1,
            "terms": [
                {"equation": 1, "weight": "1", "differentiations": 0, "delay": 0},
                {"equation": 2, "weight": "1", "differentiations": 1, "delay": 0},
            ],
            "before": "der(x1) + der(x2) = x2 + sin(time)",
            "after": "0 = x2 + sin(time) + 1",
            "auxiliaries": [],
        }
    ]
    assert [each.text for each in found.equations] == ["0 = x2 + sin(time) + 1", "0 = x1 + x2 + time"]
    assert "is replaced by the sum (1) + der((2))" in messages(found, "repaired")[0]
    assert '__DDAE(source = 1, repairs = {"(1) + der((2))"})' in modelica_ddae.reduce(HIDDEN).text
    assert "Repaired: der(x1) + der(x2) = x2 + sin(time) is replaced by" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("path", "status"),
    [(HIDDEN, "jacobian_singular"), (FOLDER / "SeeminglyAdvanced.mo", "ok")],
    ids=["hidden", "plain"],
)
def test_the_papers_method_only_adds_up_equations_as_they_stand(path, status):
    found = modelica_ddae.analyze(path, method="paper")
    assert found.status == status
    if status != "ok":
        assert [each.differentiations for each in found.equations] == [0, 1]
        assert "--method offsets" in found.diagnostics[-1].remedy


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("x + y = 1; 2*x + 2*y = 2;", "Nothing is left"),
        ("x + y = 1; x + y = time;", "contradict each other"),
        ("x + delay(x + y, 1) + y = 1; x + y + 2*delay(x + y, 1) = time;", "What is left has no variable"),
        ("exp(x + y) = 2; (x + y)^3 = time;", "depend on each other"),
    ],
)
def test_where_no_repair_exists(body, words):
    found = analysis(model(body))
    assert found.status == "jacobian_singular"
    assert words in messages(found, "jacobian_singular")[0]
