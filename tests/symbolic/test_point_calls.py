"""A point evaluates a call once for all scalars of its result."""

import pytest
from reduction_support import scalar

from modelica_ddae.symbolic.calculus.evaluate import Point
from modelica_ddae.symbolic.expansion.scope import ModelScope

MODEL = """
function powers
  input Real a; output Real p[3];
algorithm
  for k in 1:999 loop p[1] := a; end for;
  p[2] := a^2; p[3] := a^3;
end powers;
model M
  parameter Real unknown(fixed = false, start = 2);
  Real x, y[3], z[3];
equation
  y = powers(x); z = powers(unknown); x = time;
end M;
"""


def sides_and_point(values):
    model = scalar(MODEL)
    return [equation.right for equation in model.equations], Point(ModelScope(model), lambda node: values[node.name])


def test_values_and_slopes_follow_the_variables(monkeypatch):
    values, evaluated = {"x": 2.0}, []
    sides, point = sides_and_point(values)
    evaluate = point.scope.calls.evaluate
    monkeypatch.setattr(point.scope.calls, "evaluate", lambda call, optional: evaluated.append(call) or evaluate(call))
    for x in (2.0, -3.0):
        values["x"] = x
        point.forget()
        assert list(map(point.value, sides[:3])) == [x, x**2, x**3]
        slopes = [point.gradient(side, lambda node: node.name)["x"] for side in sides[:3]]
        assert slopes == pytest.approx([1, 2 * x, 3 * x**2], rel=1e-5)
    assert len(evaluated) == 4
    assert not point.doubts


def test_each_scalar_of_a_doubtful_call_is_in_doubt():
    sides, point = sides_and_point({})
    for side, expected in zip(sides[3:6], (2, 4, 8), strict=True):
        before = point.doubts
        assert point.value(side) == expected
        assert point.doubts > before
