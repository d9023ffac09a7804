"""With --pade, against the approximants' own formula and against the true delays."""

import json
from math import factorial

import numpy as np
import pytest
from closed_forms import model
from reduction_support import DATA, SOLVABLE, analysis, messages, saved, scalar

import modelica_ddae
from modelica_ddae.model.expression import is_builtin, walk
from modelica_ddae.model.flat import expressions_of
from modelica_ddae.symbolic.calculus.evaluate import Point
from modelica_ddae.symbolic.expansion.scope import ModelScope


def delays_in(text):
    found = scalar(text)
    return [n for n in walk(*expressions_of(found.equations + found.initial_equations)) if is_builtin(n, "delay")]


def approximant(m, n, s):
    """Of exp(-s), with degrees m over n."""

    def polynomial(degree, x):
        return sum(factorial(m + n - k) / factorial(k) / factorial(degree - k) * x**k for k in range(degree + 1))

    return polynomial(m, -s) / polynomial(n, s) * factorial(m) / factorial(n)


def filter_in(text):
    """The matrices of the written filter from x to y."""
    found = scalar(text)
    states = [v.name for v in found.variables if v.name.startswith("pade_")]
    rights = {(e.left.args[0] if e.left.args else e.left).name: e.right for e in found.equations}

    def row(name):
        def value(one):
            def variable(node):
                return point.value(rights["y"]) if node.name == "y" else float(node.name == one)

            point = Point(ModelScope(found), variable)
            return point.value(rights[name])

        return [value(one) for one in [*states, "x"]]

    whole = np.array([row(name) for name in [*states, "y"]])
    return whole[:-1, :-1], whole[:-1, -1], whole[-1, :-1], whole[-1, -1]


@pytest.mark.parametrize("order", [1, 2, 3, 4, 7, 10, 40])
@pytest.mark.parametrize("in_loop", [False, True])
def test_the_filter_is_the_approximant_and_well_conditioned(order, in_loop, tmp_path):
    text = model("Real x, y;", f"y = delay(x, 0.002); x = {'y/2 + ' * in_loop}sin(time);")
    a, b, c, d = filter_in(modelica_ddae.reduce(saved(tmp_path, text), pade=order).text)
    assert len(a) == order
    for s in (0.3j, 2j, 1 + 9j, 30j):
        gain = c @ np.linalg.solve(s / 0.002 * np.eye(order) - a, b) + d
        assert gain == pytest.approx(approximant(order - in_loop, order, s), abs=1e-10)
    assert np.linalg.cond(a) < 5 * order**2
    assert np.linalg.eigvals(a).real.max() < 0


@pytest.mark.parametrize("latency", [False, True])
@pytest.mark.parametrize("name", SOLVABLE)
def test_no_constant_delay_remains(name, latency):
    reduction = modelica_ddae.reduce(DATA / "acceptance" / f"{name}.mo", pade=4, latency=latency)
    varies = name in ("VaryingDelayRate", "ThroughVaryingDelay")
    assert bool(delays_in(reduction.text)) == bool(messages(reduction.analysis, "delay_kept")) == varies
    again = analysis(reduction.text)
    assert again.status == "ok"
    assert not any(equation.shift or equation.differentiations for equation in again.equations)


def test_the_error_falls_as_the_order_rises():
    samples = json.loads((DATA / "component_models" / "expected.json").read_text())["DeadTimeLoop"]["samples"]
    path = DATA / "omc" / "component_models" / "DeadTimeLoop.bmo"
    true, *runs = (modelica_ddae.simulate(path, pade=order, intervals=200) for order in (None, 1, 2, 3, 4, 6, 10))
    errors = [np.abs(run["plant.y"] - true["plant.y"]).max() for run in runs]
    assert errors == sorted(errors, reverse=True)
    for run, bound in ((true, 1e-5), (runs[-1], 1e-3)):
        assert np.interp(samples["time"], run.time, run["plant.y"]) == pytest.approx(samples["plant.y"], abs=bound)


@pytest.mark.parametrize("order", [1, 2, 9, 10])
def test_filters_start_at_rest(order, tmp_path):
    text = model(
        "Real x, y, z, w;",
        "x = if time < 1 then 7 else 8; y = delay(x, 0.3); z = delay(y^2, 2); w = delay(w, 1)/2 + x;",
    )
    run = modelica_ddae.simulate(saved(tmp_path, text), pade=order, stop_time=0.9)
    for name, value in {"y": 7, "z": 49, "w": 14}.items():
        assert run[name] == pytest.approx(value, abs=1e-9)


def test_a_loop_through_a_condition_gets_no_direct_path(tmp_path):
    text = model("Real x, y;", "y = delay(x, 1); x = if time < 1 or y < 0 then 1 else -1;")
    found = modelica_ddae.reduce(saved(tmp_path, text), pade=4)
    assert "For y the numerator's degree is 3" in messages(found.analysis, "pade")[0]


def test_a_history_counts_before_the_filter_does():
    path = DATA / "acceptance" / "DeclaredHistory.mo"
    run = modelica_ddae.simulate(path, pade=10, stop_time=3, tolerance=1e-9)
    assert run["x"][run.time < 1.57] == pytest.approx(np.sin(run.time[run.time < 1.57]), abs=1e-7)
    assert run["x"] == pytest.approx(np.sin(run.time), abs=2e-3)


def test_a_boolean_switches_once(tmp_path):
    text = model(
        "Boolean on, late; Integer n(start = 0, fixed = true);",
        "on = time > 1; late = delay(on, 1); when change(late) then n = pre(n) + 1; end when;",
    )
    run = modelica_ddae.simulate(saved(tmp_path, text), pade=10, stop_time=4)
    assert run["n"][-1] == 1
    assert run.time[np.argmax(run["late"])] == pytest.approx(2, abs=0.05)
    assert "pade_discrete" in [note.code for note in run.diagnostics]


def test_with_latency_and_an_input():
    path, options = DATA / "acceptance" / "PreviewInput.mo", {"inputs": {"reference": "sin(time)"}, "stop_time": 3}
    run = modelica_ddae.simulate(path, pade=8, latency=True, **options)
    t = np.maximum(run.time - 0.5, 0)
    assert run["y"] == pytest.approx((np.sin(t) - np.cos(t) + np.exp(-t)) / 2, abs=2e-4)


def test_verify_measures_the_filters_against_the_true_delays():
    path = DATA / "acceptance" / "Retarded.mo"
    coarse = modelica_ddae.verify(path, pade=1, stop_time=3, threshold=0.05)
    assert coarse.verdict == "failed" and "true delays" in coarse.diagnostics[-1].message
    assert modelica_ddae.verify(path, pade=10, stop_time=3, threshold=0.05).passed


@pytest.mark.parametrize("order", [0, -1, 41, 2.5, True, "3"])
def test_a_wrong_order(order):
    with pytest.raises(modelica_ddae.InputError, match="from 1 to 40"):
        modelica_ddae.reduce(DATA / "acceptance" / "Retarded.mo", pade=order)
