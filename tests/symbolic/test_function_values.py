"""The values of functions, whose arithmetic runs on plain numbers, and which calls are inlined."""

import math

import pytest
from reduction_support import equations, scalar

from modelica_ddae.messages.errors import InputError
from modelica_ddae.model.expression import ref
from modelica_ddae.symbolic.expansion.calls import Calls
from modelica_ddae.symbolic.expansion.scope import ModelScope


def value_of(statements, result="Real"):
    function = f"""function f input Real a; input Integer n; output {result} y; protected Real v[3] = {{1, 2, 3}};
    algorithm {statements} end f;"""
    model = scalar(f"{function} model M parameter Real a = 1.5; parameter {result} p = f(a, 7); end M;")
    return ModelScope(model).number(ref("p"))


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("y := -a*(2 + a*(3 - a/4)) + a^n;", -1.5 * (2 + 1.5 * (3 - 1.5 / 4)) + 1.5**7),
        ("y := n/2 + sin(2*a);", 3.5 + math.sin(3)),
        ("v[2] := a*v[3]; v[n - 6] := v[2] - 1; y := v*{100, 10, 1};", 398),
        ("y := sum(2*a*v + v/2);", 21),
        ("y := if n > 0 then a else 1/(n - 7);", 1.5),
        ("y := 1/(n - 7);", None),
        ("y := (-a)^0.5;", None),
        ("y := a*1e308*10;", None),
        ("y := v[4];", None),
        ("y := v[0];", None),
        ("v[0] := 1; y := v[3];", None),
    ],
)
def test_a_function_has_its_value_or_none(statements, expected):
    assert value_of(statements) == (None if expected is None else pytest.approx(expected, rel=1e-15))


def test_integers_stay_exact():
    assert value_of("y := mod(n*1000003*1000003*1003 + 1, 10);", "Integer") == (7 * 1000003**2 * 1003 + 1) % 10


def test_a_function_adds_no_scalar_to_an_array():
    with pytest.raises(InputError, match="adds a scalar to an array"):
        scalar("function f input Real a; output Real y[size({1, 2} + 2*3, 1)]; algorithm y := {a, a}; end f;"
               "model M Real y[2] = f(time); end M;")  # fmt: skip


HALVING = """
function halved
  input Real a; input Integer n; output Real y[1] = {a};
algorithm
  for k in 1:n loop y := y/2; end for;
end halved;
model M
  parameter Integer many = 999, few = 1;
  Real a = time, b = time, y[5];
equation
  y = cat(1, halved(a, 999), halved(b, 999), halved(a, many), halved(b, 1), halved(a, few));
end M;
"""


def test_what_is_too_long_to_inline_is_tried_once_and_keeps_no_short_call_from_it(monkeypatch):
    runs, run = [], Calls._run
    monkeypatch.setattr(Calls, "_run", lambda *arguments: runs.append(1) or run(*arguments))
    sides = [line for line in equations(HALVING) if line.startswith("y[") or line.startswith("'y[")]
    assert ["halved" in side for side in sides] == [True, True, True, False, False]
    assert len(runs) == 4
