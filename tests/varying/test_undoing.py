"""Shifts through delays that vary. Expected values solve `own - d(own) = time` by bisection, or are closed forms."""

import json
import re

import fmpy
import numpy as np
import pytest
import reduction_support
from events.hybrid_models import changed, hybrid_model, run
from numpy import cos, sin
from reduction_support import DATA, ROOT, analysis, messages
from scipy.optimize import brentq
from simulate.simulation_support import reduced, verified
from varying_systems import varying_system
from verify.random_systems import lacks_only_an_impulse

import modelica_ddae
from modelica_ddae import DdaeError

FOLDER = DATA / "varying"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
ALLOWED = {"builtin": 1e-5, "omc": 1e-3}
D = "0.5 + 0.25*sin(time), 1"
PIPE = "Real v, inlet, outlet, back, x(start = 0, fixed = true); equation der(x) = v;"
FORWARD = "(back, outlet) = spatialDistribution(inlet, 0, x, v >= 0); outlet = sin(time);"


def solving(function, value):
    return brentq(lambda own: function(own) - value, -1, 30, xtol=1e-13)


def own(time, length=lambda t: 0.5 + 0.25 * sin(t)):
    """The time at which what enters a delay at `time` comes out."""
    return solving(lambda t: t - length(t), time)


def leaving(time, position):
    return solving(position, position(time) + 1)


def echoed(time):
    """u(own - d) + 0.5*u(own - d - 0.2) = sin(own), where u rests at 0 before its first value is due."""
    return 0.0 if time <= -0.5 else sin(own(time)) - 0.5 * echoed(time - 0.2)


CASES = {
    "two leads that cross": (
        "Real r(start = 0, fixed = true), u, w; equation der(r) = cos(time); "
        "delay(u, 0.6 + 0.3*sin(2*time), 1) = r; delay(w, 0.6 + 0.3*cos(2*time), 1.2) = 2*r;",
        {
            "u": lambda t: sin(own(t, lambda s: 0.6 + 0.3 * sin(2 * s))),
            "w": lambda t: 2 * sin(own(t, lambda s: 0.6 + 0.3 * cos(2 * s))),
        },
    ),
    "a delay that starts at 0": (
        "Real u; equation delay(u, 0.3*(1 - cos(time)), 1) = sin(time);",
        {"u": lambda t: sin(own(t, lambda s: 0.3 * (1 - cos(s))))},
    ),
    "a delay that reaches its delayMax": (
        "Real u; equation delay(u, 0.5 + 0.25*sin(time), 0.75) = sin(time);",
        {"u": lambda t: sin(own(t))},
    ),
    "a limiter before the delay": (
        "Real u, q(start = 1, fixed = true), d; equation der(q) = -0.2*q; d = min(0.5/q, 0.7); "
        "delay(u, d, 0.7) = time;",
        {"u": lambda t: own(t, lambda s: min(0.5 * np.exp(0.2 * s), 0.7))},
    ),
    "two in series": (
        f"Real u; equation delay(delay(u, 0.3 + 0.1*cos(time), 0.5), {D}) = sin(time);",
        {"u": lambda t: sin(own(own(t, lambda s: 0.3 + 0.1 * cos(s))))},
    ),
    "a fixed one after it": (
        f"Real u; equation delay(delay(u, {D}), 0.3) = sin(time);",
        {"u": lambda t: sin(own(t) + 0.3)},
    ),
    "two unknowns behind it": (
        f"Real u, w; equation delay(u, {D}) + delay(w, {D}) = 3*sin(time); u = 2*w;",
        {"w": lambda t: sin(own(t))},
    ),
    "an echo that varies with it": (
        f"Real u; equation delay(u, {D}) + 0.5*delay(u, 0.7 + 0.25*sin(time), 1) = sin(time);",
        {"u": echoed},
    ),
    "a state behind it": (
        f"Real u(start = 1, fixed = true); equation delay(der(u), {D}) = -delay(u, {D});",
        {"u": lambda t: np.exp(-t)},
    ),
    "two derivatives through it": (
        "Real u, w, v; equation der(w) = v; der(v) = u; delay(w, 0.2 + 0.2*time, 1.5) = sin(time);",
        {"u": lambda t: -sin((t + 0.2) / 0.8) / 0.64},
    ),
    "a delay time that follows what comes out": (
        "Real u, z(start = 0, fixed = true), d; equation d = 0.5 + 0.25*z; der(z) = delay(u, d, 1); "
        "delay(u, d, 1) = cos(time);",
        {"u": lambda t: cos(own(t))},
    ),
    "a steady start": (
        "Real u, y, r; initial equation der(r) = 0; "
        f"equation der(r) = 2 + time - r; y = r; der(y) + y = delay(u, {D});",
        {"u": lambda t: 2 + own(t)},
    ),
    "an Integer": (
        f"Integer n; equation delay(n, {D}) = if time > 1.2 then 3 else 1;",
        {"n": lambda t: 3 if own(t) > 1.2 else 1},
    ),
    "a cancellation before it": (
        f"Real u, w; equation u + w = sin(time); u + w + delay(w, {D}) = 2*sin(time);",
        {"w": lambda t: sin(own(t))},
    ),
    "plug flow backwards": (
        f"{PIPE} v = -1.5 - 0.5*cos(time); (outlet, back) = spatialDistribution(0, inlet, x, v >= 0); "
        "outlet = sin(time);",
        {"inlet": lambda t: sin(leaving(t, lambda s: 1.5 * s + 0.5 * sin(s)))},
    ),
    "plug flow whose speed steps": (
        f"{PIPE} v = if time < 1.3 then 2 else 1; {FORWARD}",
        {"inlet": lambda t: sin(leaving(t, lambda s: min(2 * s, s + 1.3)))},
    ),
}


@pytest.fixture
def saved(tmp_path):
    return lambda body: reduction_support.saved(tmp_path, f"model M {body} end M;")


def assert_follows(result, solutions, allowed, late=0.0):
    rows = np.flatnonzero(result.time >= late)
    for name, solution in solutions.items():
        assert result[name][rows] == pytest.approx([solution(t - late) for t in result.time[rows]], abs=allowed), name


@pytest.mark.parametrize("name", [name for name, expected in EXPECTED.items() if "samples" in expected])
def test_the_expected_samples(name, engine):
    path, samples, stop = FOLDER / f"{name}.mo", dict(EXPECTED[name]["samples"]), EXPECTED[name]["stop_time"]
    finer = {"intervals": 600, "tolerance": 1e-8} if engine == "builtin" else {}
    result, times = modelica_ddae.simulate(path, engine=engine, stop_time=stop, **finer), samples.pop("time")
    for variable, expected in samples.items():
        error = np.abs(np.interp(times, result.time, result[variable]) - expected).max()
        assert error <= ALLOWED[engine] * np.abs(expected).max(), variable
    verification = modelica_ddae.verify(path, engine=engine, stop_time=stop)
    assert verification.passed, str(verification)


@pytest.mark.parametrize("name", CASES)
def test_a_closed_form(name, engine, saved):
    path = saved(CASES[name][0])
    result = modelica_ddae.simulate(path, engine=engine, stop_time=2.5, intervals=23, tolerance=1e-8)
    assert_follows(result, CASES[name][1], ALLOWED[engine])
    assert engine == "omc" or modelica_ddae.verify(path, stop_time=2.5).passed


@pytest.mark.parametrize("name", CASES)
def test_a_closed_form_with_latency_and_in_base_modelica(name, saved, tmp_path):
    path = saved(CASES[name][0])
    late, text = modelica_ddae.analyze(path).lead_in, modelica_ddae.reduce(path, latency=True, format="base").text
    written = reduction_support.saved(tmp_path, text, "Written.mo")
    result = modelica_ddae.simulate(written, stop_time=2.5 + late, intervals=23, tolerance=1e-8)
    assert_follows(result, CASES[name][1], ALLOWED["builtin"], late)


@pytest.mark.parametrize("latency", [False, True], ids=["ahead", "late"])
def test_the_delay_time_and_the_reference_are_inputs(latency, engine, saved):
    path = saved("input Real q, r; output Real u; equation delay(u, 0.5 + 0.25*q, 1) = r;")
    options = {"inputs": {"q": "sin(time)", "r": "cos(time)"}, "latency": latency, "engine": engine}
    result = modelica_ddae.simulate(path, stop_time=3, intervals=23, tolerance=1e-8, **options)
    assert_follows(result, {"u": lambda t: cos(own(t))}, ALLOWED[engine], late=1.0 * latency)
    assert engine == "omc" or modelica_ddae.verify(path, stop_time=3, **options).passed


@pytest.mark.parametrize(
    ("body", "time", "reason"),
    [
        ("Real u; equation delay(u, 1 - 0.8*sin(2*time), 2) = sin(time);", np.arccos(-1 / 1.6) / 2, "as fast as time"),
        ("Real u; equation delay(u, 0.5 + 0.3*tanh(10*(time - 0.2)), 1) = time;", 0.0854, "as fast as time"),
        (f"{PIPE} v = 2 - time; {FORWARD}", 2, "the flow that carries inlet has stopped"),
        (f"{PIPE} v = time; {FORWARD}", 0, "the flow that carries inlet has stopped"),
    ],
    ids=["overtaking", "overtaking in the lead-in", "the flow stops", "the flow starts from rest"],
)
def test_a_run_that_cannot_go_on_says_when_and_why(body, time, reason, engine, saved):
    with pytest.raises(DdaeError, match=reason) as caught:
        modelica_ddae.simulate(saved(body), engine=engine, stop_time=3)
    assert float(re.search(r"From time (\S+) on", str(caught.value))[1]) == pytest.approx(time, abs=5e-3)


def test_a_run_that_ends_before_the_overtaking_is_whole():
    result = modelica_ddae.simulate(FOLDER / "Overtaking.mo", stop_time=0.6, intervals=6)
    expected = [sin(brentq(lambda s, t=t: s - 1 + 0.8 * sin(2 * s) - t, 0, 1.123)) for t in result.time]
    assert result["u"] == pytest.approx(expected, abs=1e-5)


def test_a_delay_time_that_jumps_stops_the_run(engine, saved):
    path = saved("Real u; equation delay(u, if time < 1.5 then 0.5 else 0.7, 1) = sin(time);")
    assert "jumps by 0.2 at time 1.5" in messages(modelica_ddae.analyze(path), "not_smooth")[0]
    with pytest.raises(DdaeError, match="has jumped"):
        modelica_ddae.simulate(path, engine=engine, stop_time=3)


def test_an_echo_that_comes_first_stops_the_run(engine, saved):
    path = saved(f"Real u; equation delay(u, {D}) + 0.5*delay(u, 0.7) = sin(time);")
    assert "0.25*sin(time)" in messages(modelica_ddae.analyze(path), "delay_bound")[0]
    with pytest.raises(DdaeError, match=r"[Nn]egative"):
        modelica_ddae.simulate(path, engine=engine, stop_time=3)


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ("Real u(start = 1); equation delay(u, 1/(1 + u^2), 1) = time;", "unsupported", "value of what it hides"),
        (
            "Real u, q(start = 0, fixed = true); equation der(q) = u; delay(u, 0.5 + 0.1*tanh(q), 1) = time;",
            "unsupported",
            "value of what it hides",
        ),
        (
            f"Real u; equation delay(u, {D}) + delay(der(u), 1.5) = time;",
            "advanced",
            "higher derivative of its own past",
        ),
    ],
)
def test_refusals(body, status, words):
    found = analysis(f"model M {body} end M;")
    assert found.status == status
    assert words in messages(found, status)[0]


def test_a_delay_that_the_equations_keep_constant_is_fixed():
    found = modelica_ddae.reduce(FOLDER / "PipeConst.mo")
    assert (found.analysis.lead_in, "rest of delay" in found.text) == (2, False)
    assert "shift = len/v0" in found.text


def test_the_library_blocks_with_a_constant_and_with_a_sine(omc_with_library, tmp_path):
    text = """model M Modelica.Blocks.Nonlinear.VariableDelay pipe(delayMax = 1); Modelica.Blocks.Sources.{};
      equation connect(length.y, pipe.delayTime); pipe.y = sin(time); end M;"""
    sources = {
        "Constant length(k = 0.4)": lambda t: t + 0.4,
        "Sine length(amplitude = 0.25, offset = 0.5, f = 1/6.283185307179586)": own,
    }
    for source, time in sources.items():
        path = reduction_support.saved(tmp_path, text.format(source))
        result = modelica_ddae.simulate(path, libraries=["Modelica"], stop_time=2, intervals=11, tolerance=1e-8)
        assert result["pipe.u"] == pytest.approx([sin(time(t)) for t in result.time], abs=1e-5)


def test_the_reports_have_the_values_at_the_start_and_the_expressions(tmp_path):
    found = modelica_ddae.analyze(FOLDER / "FlowInverse.mo", why="r", html=tmp_path / "page.html")
    fields = found.to_dict()
    assert [(each["shift"], each.get("shift_expression")) for each in fields["equations"]] == [
        *[(0.5, "V/q")] * 4,
        (0, None),
    ]
    leads = {each["name"]: (each["lead"], each.get("lead_expression")) for each in fields["variables"]}
    assert leads == dict.fromkeys("qry", (0.5, "V/q")) | dict.fromkeys("uz", (0, None))
    assert (found.lead_in, found.degrees_of_freedom) == (2, 3)
    assert str(found).startswith("r is needed V/q ahead, which is 0.5 s at the start")
    assert '"V/q"' in (tmp_path / "page.html").read_text()


def test_an_fmu_that_runs_late(omc, saved, tmp_path):
    """Building it compares its run with that of the built-in engine."""
    path = saved(f"output Real u; Real r(start = 0, fixed = true); equation der(r) = cos(time); delay(u, {D}) = r;")
    built = modelica_ddae.fmu(path, tmp_path / "M.fmu", latency=True, stop_time=3)
    rows = fmpy.simulate_fmu(str(built.path), stop_time=3, output_interval=0.25, output=["u"], relative_tolerance=1e-8)
    rows = rows[rows["time"] >= 1]
    assert rows["u"] == pytest.approx([sin(own(t - 1)) for t in rows["time"]], abs=1e-3)


def test_the_heating_pipe(engine):
    def position(t):
        return (1.5 * t - 150 * np.log(np.cosh((t - 1800) / 300))) / 600

    def arriving(t):
        return 65 + 5 * np.tanh((t - 2400) / 400) + 1.5 / np.cosh((t - 2400) / 400) ** 2

    result = modelica_ddae.simulate(ROOT / "example_models" / "HeatingPipe.mo", engine=engine, intervals=36)
    leaves = [brentq(lambda s, t=t: position(s) - position(t) - 1, t, t + 1000) for t in result.time]
    assert result["supply"] == pytest.approx(arriving(np.array(leaves)), abs=10 * ALLOWED[engine])


def test_the_papers_method_does_not_undo_it():
    assert modelica_ddae.analyze(FOLDER / "FlowInverse.mo", method="paper").status == "unsupported"


@pytest.mark.parametrize("seed", range(24))
def test_a_random_plant_is_inverted(seed):
    system = varying_system(seed)
    outcome = reduced(system.text)
    verification = verified(outcome, inputs=system.inputs)
    assert verification.passed or lacks_only_an_impulse(outcome, verification), str(verification)


@pytest.mark.parametrize("seed", range(24))
def test_a_probe_that_varies_changes_nothing(seed):
    model = hybrid_model(seed, varies=True)
    assert changed(run(model.original), run(model.probed)) == {}
