"""`--format base` has to mean the same in Modelica and in the Base Modelica draft."""

import json
import re

import numpy as np
import pytest
from reduction_support import DATA, saved, scalar, written

import modelica_ddae
from modelica_ddae.model.flat import Equation, When, walk_clauses
from modelica_ddae.openmodelica import run_text

EVENTS = """model M
  function pair input Real t; output Real a = t; output Real b = 2*t; end pair;
  Real x(start = 1, fixed = true), twice = 2*first, late = delay(x, 0.1);
  discrete Real first, second, held, a(start = 5, fixed = true), b(start = 6, fixed = true);
  Integer count(start = 10, fixed = true);
initial equation
  pre(held) = 3;
equation
  der(x) = 1;
  when {initial(), time > 0.5} then
    second = twice + 1;
    first = x;
    count = pre(count) + 1;
    assert(x > 0, "It acts at the start too.");
  end when;
  when time > 0.25 then
    held = pre(held) + 1;
    (a, b) = pair(time);
    reinit(x, 2);
  elsewhen time > 0.75 then
    held = 0;
    (a, b) = pair(-time);
  end when;
end M;"""
SAMPLES = {
    "x": [1, 2.15, 2.35, 2.75],
    "first": [1, 1, 2.25, 2.25],
    "second": [3, 3, 5.5, 5.5],
    "count": [11, 11, 12, 12],
    "held": [3, 4, 4, 0],
    "a": [5, 0.25, 0.25, -0.75],
    "b": [6, 0.5, 0.5, -1.5],
}
ARRAYS = """model M
  record P Real x; Real v[2](each unit = "m"); end P;
  function f input Real t; output Real b[2](each min = -1e9);
  protected P p[2](each x = 3);
  algorithm while b[1] <= t loop b := {t + p[2].x, t^2}; end while; end f;
  parameter Real q[2](each fixed = false);
  Real y = sum(f(time)) + q[1];
initial algorithm
  q := f(1);
end M;"""


def assert_samples(time, values):
    for name, expected in SAMPLES.items():
        assert np.interp([0, 0.4, 0.6, 1], time, values[name]) == pytest.approx(expected, abs=1e-6), name


def variables_of_when_equations(text):
    whens = [clause for clause in scalar(text).equations if isinstance(clause, When)]
    return [clause.left.name for clause in walk_clauses(whens) if isinstance(clause, Equation)]


def test_no_variable_is_left_to_a_when_equation(tmp_path):
    text = written(EVENTS, format="base")
    assert not variables_of_when_equations(text)
    assert "initial()" not in text.partition("\n  algorithm")[0]
    result = modelica_ddae.simulate(saved(tmp_path, text, "M.bmo"), stop_time=1)
    assert_samples(result.time, result)


def test_omc_runs_it_alike(omc):
    text = written(EVENTS, format="base")
    result = run_text(text, start=0, stop=1, intervals=100, tolerance=1e-8, inputs=None, omc=omc)
    assert_samples(result.time, result.values)


def test_the_events_that_switch_states_are_statements_too(tmp_path):
    source = (DATA / "acceptance" / "SwingOver.mo").read_text()
    assert variables_of_when_equations(written(source))
    text = written(source, format="base")
    assert not variables_of_when_equations(text)
    expected = json.loads((DATA / "acceptance" / "expected.json").read_text())["SwingOver"]
    samples = expected["samples"]
    path = saved(tmp_path, text, "M.bmo")
    result = modelica_ddae.simulate(path, stop_time=expected.get("stop_time", 3), intervals=6000, tolerance=1e-8)
    for name, values in samples.items():
        assert np.interp(samples["time"], result.time, result[name]) == pytest.approx(values, abs=1e-4), name


@pytest.mark.parametrize(
    ("body", "name"),
    [
        ("Real n(start = 0); equation when Clock(0.1) then n = previous(n) + 1; end when;", "n"),
        ("Clock c = Clock(0.1); Real n(start = 0); equation when c then n = previous(n) + 1; end when;", "n"),
        ("discrete Real r(start = 1, fixed = true); equation when time > 0.5 then r = cos(r); end when;", "r"),
    ],
)
def test_what_no_statement_can_say_stays_an_equation(body, name):
    assert variables_of_when_equations(written(f"model M {body} end M;", format="base")) == [name]


def test_no_each_and_no_final(tmp_path):
    assert "each" in written(ARRAYS)
    text = written(ARRAYS.replace("  Real y", "  final parameter Real k = 1;\n  Real y"), format="base")
    assert not re.search(r"\b(each|final|protected)\b", text)
    result = modelica_ddae.simulate(saved(tmp_path, text, "M.bmo"), stop_time=1)
    assert result["y"] == pytest.approx(result.time + 3 + result.time**2 + 4)


def test_the_drafts_explicit_start_of_a_when_equation_is_not_written_twice():
    text = """//! base 0.1.0
    package 'D' model 'D' Real 'n'; Real 'm'(start = 3, fixed = true);
    initial equation 'n' = pre('n'); pre('n') = 4; pre('m') = 'm';
    equation when time > 0.5 then 'n' = pre('n') + 1; 'm' = 2; end when; end 'D'; end 'D';"""
    assert "initial equation\n  pre(n) = 4;\nequation" in written(text)
