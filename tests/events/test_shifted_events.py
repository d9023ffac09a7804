"""Events and initial conditions that meet a shift. The expected values come from closed forms."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import reduction_support
from hybrid_models import changed, hybrid_model, run
from late_starts import CASES, RAMP, Case, error_of

import modelica_ddae
from modelica_ddae import NotReducibleError, SimulationError

EVENTS = Path(__file__).parents[1] / "data" / "events"
EXPECTED = json.loads((EVENTS / "expected.json").read_text())
ALLOWED = {"builtin": 1e-5, "omc": 1e-3}


@pytest.fixture
def saved(tmp_path):
    return partial(reduction_support.saved, tmp_path)


@pytest.mark.parametrize("latency", [False, True], ids=["ahead", "late"])
@pytest.mark.parametrize("name", EXPECTED)
def test_the_expected_samples(name, latency, engine):
    path, samples = EVENTS / f"{name}.mo", dict(EXPECTED[name]["samples"])
    late = modelica_ddae.analyze(path).lead_in * latency
    options = {"engine": engine, "latency": latency, "stop_time": EXPECTED[name]["stop_time"] + late}
    result = modelica_ddae.simulate(path, intervals=6001, tolerance=1e-8, **options)
    times = np.array(samples.pop("time")) + late
    for variable, expected in samples.items():
        error = np.abs(np.interp(times, result.time, result[variable]) - expected).max()
        assert error <= ALLOWED[engine] * (np.abs(expected).max() or 1), variable
    if engine == "builtin" or not latency:
        verification = modelica_ddae.verify(path, **options)
        assert verification.passed, str(verification)


@pytest.mark.parametrize("name", CASES)
def test_a_late_start(name, engine, saved):
    path = saved(CASES[name].text)
    result = modelica_ddae.simulate(path, engine=engine, stop_time=1.93, intervals=97, tolerance=1e-8)
    assert error_of(CASES[name], result) < ALLOWED[engine]
    assert engine == "omc" or modelica_ddae.verify(path, stop_time=1.93).passed


@pytest.mark.parametrize("name", CASES)
def test_a_late_start_with_latency_and_in_base_modelica(name, saved):
    path = saved(CASES[name].text)
    late = modelica_ddae.analyze(path).lead_in
    written = saved(modelica_ddae.reduce(path, latency=True, format="base").text, "Written.mo")
    result = modelica_ddae.simulate(written, stop_time=1.93 + late, intervals=97, tolerance=1e-8)
    assert error_of(CASES[name], result, late) < ALLOWED["builtin"]


@pytest.mark.parametrize("seed", range(48))
def test_a_probe_changes_nothing(seed):
    model = hybrid_model(seed)
    assert not changed(run(model.original), run(model.probed))


@pytest.mark.parametrize("seed", [*range(8), 10055])  # the last has a when-statement whose condition becomes constant
def test_a_probe_changes_nothing_on_omc(seed, omc):
    model = hybrid_model(seed)
    assert not changed(run(model.original, "omc"), run(model.probed, "omc"), "omc")


def test_the_probe_would_show_a_lost_tick():
    text = (EVENTS / "SharedTick.mo").read_text()
    assert changed(run(text), run(text.replace("when tick then m", "when tick and time > 0.2 then m"))).keys() == {"m"}


@pytest.mark.parametrize(("first", "ticks"), [(-0.9, 0.1), (-0.5, 0), (0, 0), (0.6, 0.6)])
def test_a_clock_follows_its_parameter_in_the_written_model(first, ticks, engine, saved):
    text = modelica_ddae.reduce(EVENTS / "PSampleStart.mo").text.replace("t1 = 0.1;", f"t1 = {first};")
    result = modelica_ddae.simulate(saved(text), engine=engine, intervals=97)
    assert np.array_equal(
        result["k"], np.maximum(np.floor((result.time - ticks) / 0.25 + 1e-9) + 1, 0) * (result.time > 0)
    )


def test_a_clock_that_ticks_once_keeps_its_time(saved):
    declarations = "parameter Real first = 2e-9, period = 1e300; Real u; discrete Real at(start = 0, fixed = true);"
    case = Case(declarations, "", "when sample(first, period) then at = time; end when; delay(u, 1e-8) = at;", {})
    assert modelica_ddae.simulate(saved(case.text), stop_time=1e-7)["at"][-1] == pytest.approx(2e-9, rel=1e-6, abs=0)


def test_a_second_derivative_by_annotation_in_a_part_that_waits(saved):
    """The functions ignore their time, and their annotations say what its derivatives are."""
    text = """model M
      function p input Real u[3]; input Real t; output Real y; algorithm y := u[1];
        annotation(derivative(noDerivative = u) = v, Inline = false); end p;
      function v input Real u[3]; input Real t; input Real dt; output Real y; algorithm y := u[2];
        annotation(derivative(noDerivative = u, order = 2) = a, Inline = false); end v;
      function a input Real u[3]; input Real t, dt, ddt; output Real y; algorithm y := u[3]; end a;
      Real w[3] = {sin(time), cos(time), 7}, s = p(w, time), speed = der(s), f = der(speed), u;
    equation delay(u, 0.5) = time; end M;"""
    assert modelica_ddae.simulate(saved(text))["f"] == pytest.approx(7)


def test_terminate_acts_at_the_users_time(engine):
    result = modelica_ddae.simulate(EVENTS / "TerminateAhead.mo", engine=engine, stop_time=3, intervals=301)
    assert result.time[-1] == pytest.approx(2, abs=0.011)


AHEAD = "Real u, x(start = 0, fixed = true); Integer k(start = 0, fixed = true);"
ASSERTIONS = {
    "in a when-equation": 'when x > 1 then k = 1; assert(x < 0, "too late: " + String(x)); end when;',
    "in an algorithm": 'algorithm k := if x > 0.5 then 1 else 0; assert(x < 1, "too late");',
}


@pytest.mark.parametrize("place", ASSERTIONS)
def test_an_assertion_acts_at_the_users_time(place, engine, saved):
    path = saved(Case(AHEAD, "", f"der(x) = 1; delay(u, 0.5) = k; {ASSERTIONS[place]}", {}).text)
    assert modelica_ddae.simulate(path, engine=engine, stop_time=0.9).time[-1] == 0.9
    with pytest.raises(SimulationError, match="too late"):
        modelica_ddae.simulate(path, engine=engine, stop_time=1.2)


def test_a_redundant_condition_that_fails_stops_the_run(engine, saved):
    """However small the values are: u is 1e-6, and not 1.2e-6."""
    path = saved(Case("Real u(start = 1.2e-6, fixed = true);", "", "delay(u, 0.5) = 2e-6*time;", {}).text)
    with pytest.raises(SimulationError, match="contradicts"):
        modelica_ddae.simulate(path, engine=engine)


def test_an_initial_equation_reaches_a_memory_through_an_alias(engine, saved):
    declarations = "Boolean shown, active, next; Real u;"
    equations = "shown = active; active = pre(next); next = active and time < 1; delay(u, 0.4) = if next then 1 else 0;"
    result = modelica_ddae.simulate(
        saved(Case(declarations, "shown = true;", equations, {}).text), engine=engine, stop_time=1.93
    )
    assert np.array_equal(result["shown"], result.time < 1)


def test_a_reader_is_tied_where_that_costs_nothing():
    analysis = modelica_ddae.analyze(EVENTS / "SharedTick.mo")
    assert [equation.shift for equation in analysis.equations] == [0.4] * 4
    assert "replay" not in modelica_ddae.reduce(EVENTS / "SharedTick.mo").text


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (Case("Real u(start = 1, fixed = true), x;", "", "der(x) = -x; delay(u, 0.5) = x;", {}), "later value of x"),
        (Case("Real u, x;", "x = u;", "der(x) = -x; delay(u, 0.5) = x;", {}), "before the lead-in can compute it"),
        (
            Case("parameter Real p(fixed = false); Real u; Boolean b;", "p = u;", RAMP + "b = sample(p, 1);", {}),
            "cannot be an argument of sample()",
        ),
        (
            Case("Real u, x, y;", "y = 2;", RAMP + "der(x) = 1; algorithm y := x + u;", {}),
            "an algorithm would have to be solved",
        ),
    ],
    ids=["a condition on the future", "a start that needs itself", "a late clock", "an inverted algorithm"],
)
def test_what_cannot_be_written_is_refused(case, words, saved):
    with pytest.raises(NotReducibleError) as refusal:
        modelica_ddae.reduce(saved(case.text))
    assert refusal.value.diagnostic.code == "unsupported"
    assert words in refusal.value.diagnostic.message
