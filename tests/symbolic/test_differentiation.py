"""Derivatives against finite differences. Values are computed by Python itself, from the same random text."""

import math
import random
import re

import pytest
from reduction_support import scalar

from modelica_ddae.model.builtins import BUILTINS
from modelica_ddae.model.expression import ONE, TIME, ZERO
from modelica_ddae.model.flat import Model
from modelica_ddae.model.printing import show
from modelica_ddae.model.types import Types
from modelica_ddae.model.workspace import workspace
from modelica_ddae.read.expressions import parse_expression
from modelica_ddae.symbolic.calculus.differentiate import Differentiator, time_derivative
from modelica_ddae.symbolic.calculus.evaluate import Point
from modelica_ddae.symbolic.calculus.function_derivatives import FunctionDerivatives
from modelica_ddae.symbolic.expansion.scope import ModelScope

PYTHON = vars(math) | {
    "mod": lambda x, y: x - math.floor(x / y) * y,
    "rem": math.fmod,
    "div": lambda x, y: math.trunc(x / y),
    "integer": math.floor,
    "sign": lambda x: math.copysign(1, x),
    "semiLinear": lambda x, a, b: a * x if x >= 0 else b * x,
    "homotopy": lambda actual, simplified: actual,
    "smooth": lambda order, x: x,
    "noEvent": lambda x: x,
}
FORMS = [
    *(f"{name}(A)" for name in ("sin", "cos", "atan", "tanh", "abs", "noEvent", "floor", "ceil", "sign", "integer")),
    *(f"{name}(sin(A))" for name in ("tan", "sinh", "cosh", "exp")),
    *(f"{name}(0.9*sin(A))" for name in ("asin", "acos")),
    *(f"{name}(0.5 + (A)^2)" for name in ("log", "log10", "sqrt")),
    *(f"{name}(A, B)" for name in ("atan2", "min", "max", "homotopy")),
    *(f"{name}(A, 1.3 + (B)^2)" for name in ("mod", "rem", "div")),
    *("(A) + (B)", "(A) - (B)", "-(A)", "(A)*(B)", "(A)*(A)", "(A)/(2 + sin(B))", "(A)^3", "(1 + (A)^2)^(-0.5)"),
    *("(2 + sin(A))^cos(B)", "2^sin(A)", "smooth(1, A)", "semiLinear(A, B, C)", "IF", "2*(A) - (A)*2 + (B)"),
]


def random_text(rng, depth):
    """As Modelica and as Python."""
    if not depth:
        leaf = rng.choice(["time", f"{rng.uniform(0.3, 2):.3f}*time", f"time - {rng.uniform(0, 2):.3f}", "0.7"])
        return leaf, leaf
    form = rng.choice(FORMS)
    parts = {letter: random_text(rng, rng.randrange(depth)) for letter in "ABC"}
    forms = (
        ("if (A) > 0.31 then (B) else (C)", "((B) if (A) > 0.31 else (C))")
        if form == "IF"
        else (form, form.replace("^", "**"))
    )
    return tuple(re.sub(r"\b[ABC]\b", lambda match, k=k: parts[match[0]][k], text) for k, text in enumerate(forms))


def slope(function, at):
    """None at a jump or kink, where two step sizes or the two sides disagree."""
    wide, narrow = ((function(at + h) - function(at - h)) / (2 * h) for h in (1e-4, 1e-6))
    one_sided = (function(at + 1e-6) - function(at)) / 1e-6
    return narrow if max(abs(wide - narrow), abs(one_sided - narrow) / 10) < 1e-4 * (1 + abs(narrow)) else None


def value(node, at, model=None):
    return Point(ModelScope(model or Model("M")), lambda _: at).value(node)


def test_every_built_in_derivative_is_drawn():
    drawn = set(re.findall(r"\w+", " ".join(FORMS)))
    assert {name for name, known in BUILTINS.items() if known.partials} <= drawn


@pytest.mark.parametrize("seed", range(8))
def test_random_expressions(seed):
    rng, compared = random.Random(seed), 0
    for _ in range(100):
        modelica, python = random_text(rng, 4)
        at = rng.uniform(0.1, 2)
        first = time_derivative(parse_expression(modelica, "test"), Model("M"))
        second = time_derivative(parse_expression(show(first), "test"), Model("M"))
        expected = slope(lambda t, python=python: eval(python, PYTHON | {"time": t}), at)
        bend = slope(lambda t, first=first: value(first, t), at)
        if expected is not None and bend is not None:
            compared += 1
            assert value(first, at) == pytest.approx(expected, rel=1e-6, abs=1e-7), modelica
            assert value(second, at) == pytest.approx(bend, rel=1e-5, abs=1e-6), modelica
    assert compared >= 90


BODIES = {
    "branches and return": (
        "if x > 1 then y := x^2; return; end if; y := sin(x);",
        lambda x: x * x if x > 1 else math.sin(x),
    ),
    "while and break": ("y := 1; while true loop y := y*x + 1; if y > 2 then break; end if; end while;", None),
    "matrices": (
        "v := {x, 1, x^2}; y := v*(outerProduct(v, {1, 0, 0}) + identity(3))*cross(v, {0, 0, x}) + v*v;",
        None,
    ),
    "elementwise": (
        "v := sin({x, 2*x, 1}) .* {x, x, x} ./ (2 .+ cos({x, x, 1})); y := sum(v .^ 2) + sum(sqrt(2 .+ v));",
        None,
    ),
    "reductions": (
        "v := {x, x^2, 0.5}; y := max(v) + min(v)*product(v) + sum(v[k]^k for k in 1:3) + sum(abs(-v));",
        None,
    ),
    "slices": (
        "v := fill(x, 3); v[2:3] := cat(1, {x^2}, {4}); v[1] := v[end]*v[1]; y := scalar([v[1:2]*{x, 1}]);",
        None,
    ),
    "records": (
        "r := R(x, {1, x}, 2); r.a := r.a*r.b[2]; y := g(r) + g(R(1, {x, 2}, 3));",
        lambda x: 2 * x * x + 4 + x,
    ),
    "recursion": ("y := if x > 4 then x else x*f(x + 1.5);", None),
    "two results": ("(y, v) := h(x); (, v) := h(y*v[2]); y := y + sum(v);", lambda x: 2 * x + 1 + 2 * x * x + 4 * x**4),
}


@pytest.mark.parametrize("at", [0.8, 1.3])
@pytest.mark.parametrize("name", BODIES)
def test_functions(name, at):
    body, closed_form = BODIES[name]
    model = scalar(f"""model M
      record R Real a, b[2]; Integer n; end R;
      function g input R r; output Real y = r.n*r.a + r.b[1]; end g;
      function h input Real x; output Real a = 2*x, b[3] = {{1, x, x^2}}; end h;
      function f input Real x; output Real y; protected Real v[3]; R r; algorithm {body} end f;
      Real y = f(time);
    end M;""")
    with workspace():
        calls = FunctionDerivatives(model)
        rules = Differentiator(lambda node: ONE if node is TIME else ZERO, Types(model, {}, calls.functions), calls)
        call = model.equations[0].right
        first, second = rules.of(call), rules.of(rules.of(call))
        model = Model("M", functions=calls.functions, records=model.records)
        function = closed_form or (lambda t: value(call, t, model))
        assert value(first, at, model) == pytest.approx(slope(function, at), rel=1e-7)
        assert value(second, at, model) == pytest.approx(slope(lambda t: value(first, t, model), at), rel=1e-6)
