"""Modelica functions as Python, against NumPy and closed forms."""

import math

import numpy as np
import pytest
from engine_runs import error, failure, simulate
from reduction_support import saved

import modelica_ddae
from modelica_ddae.engine import compile_functions
from modelica_ddae.model.workspace import workspace
from modelica_ddae.read.text import read_text
from modelica_ddae.symbolic.scalarize import scalarize

A = np.array([[2.0, 1, 0], [-1, 3, 1], [0.5, 0, 4]])
B = np.array([1.0, -2, 3])
SQUARE = "function square input Real x; input Real gain = 1; output Real y; algorithm y := gain*x^2; end square;"


def compiled(classes: str, use: str):
    with workspace():
        functions = compile_functions(scalarize(read_text(f"model M {classes} {use} end M;")))
    return functions["f"]


@pytest.mark.parametrize(
    ("sizes", "text", "expected"),
    [
        ("[3]", "A*b + b*A - 2*b/4", A @ B + B @ A - B / 2),
        ("", "b*b + A[end, end - 2] + size(A, 1) + ndims(A)", B @ B + 5.5),
        ("[3, 3]", "A^2 + A.*transpose(A) .+ 1 - identity(3) + A.^2", A @ A + A * A.T + 1 - np.eye(3) + A**2),
        ("[3]", "A[:, 2] + A[2] + b[{3, 1, 2}] + b[end:-1:1]", A[:, 1] + A[1] + B[[2, 0, 1]] + B[::-1]),
        ("[2, 2]", "A[1:2, {1, 3}] + [1, 2; b[1], 4]", A[:2, [0, 2]] + [[1, 2], [1, 4]]),
        ("[3, 4]", "[A, b]", np.column_stack([A, B])),
        ("[5]", "cat(1, b, ones(1), zeros(1)) + linspace(0, 1, 5)", np.array([1, -1.75, 3.5, 1.75, 1])),
        ("[3]", "cross(b, A[1, :]) + sin(b) + abs(b) + square(b)", np.cross(B, A[0]) + np.sin(B) + abs(B) + B**2),
        ("[3, 3]", "outerProduct(b, b) + diagonal(b) + fill(2, 3, 3)", np.outer(B, B) + np.diag(B) + 2),
        ("", "sum(A) + product(b) + max(A) + min(b) + max(b[1], b[2])", A.sum() - 6 + 4 - 2 + 1),
        ("", "sum(A[i, j]*b[j] for i in 1:3, j in 1:3)", (A @ B).sum()),
        ("[3]", "{b[k]*k for k in 1:size(b, 1)} + sum(A[k, :] for k in 1:2)", B * [1, 2, 3] + A[0] + A[1]),
        ("", "mod(-7, 3) + rem(-7, 3) + div(7, 2) + integer(-0.5) + 2^(-1) + 7/2", 7.0),
        ("", f"{'(1 + ' * 300}b[1]{')*b[1]' * 300}", 301.0),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_array_expressions(sizes, text, expected):
    function = compiled(
        f"""{SQUARE} function f input Real A[:, :], b[:]; output Real y{sizes};
        algorithm assert(b[1] > 0, "positive"); y := {text}; end f;""",
        f"Real y{sizes} = f(fill(time, 3, 3), fill(time, 3));",
    )
    assert function(A, B.tolist()) == pytest.approx(expected)


GAUSS = """function f input Real A[:, size(A, 1)], b[size(A, 1)]; output Real x[size(b, 1)]; output Integer swaps = 0;
    protected Real M[n, n + 1] = [A, b], row[n + 1]; Integer n = size(b, 1), best;
    algorithm
      for k in 1:n loop
        best := k;
        for i in k + 1:n loop if abs(M[i, k]) > abs(M[best, k]) then best := i; end if; end for;
        if best <> k then row := M[k, :]; M[k, :] := M[best, :]; M[best, :] := row; swaps := swaps + 1; end if;
        for i in 1:n loop if i <> k then M[i] := M[i] - M[i, k]/M[k, k]*M[k]; end if; end for;
      end for;
      for k in 1:n loop x[k] := M[k, end]/M[k, k]; end for;
    end f;"""


def test_loops_slices_and_several_results():
    use = "Real x[2]; Integer swaps; equation (x, swaps) = f([time, 1; 0.5, 0], {1, 1});"
    solution, swaps = compiled(GAUSS, use)(A[::-1], B)
    assert solution == pytest.approx(np.linalg.solve(A[::-1], B))
    assert (solution.dtype, swaps) == (np.float64, 1)
    result = simulate(GAUSS + use)
    assert error(result, "x[2]", lambda t: 1 - 2 * t) < 1e-14
    assert error(result, "swaps", lambda t: t < 0.5) == 0


def test_records_are_values():
    classes = """record P Real x; Real v[2] = {x, 2*x}; end P;
        function f input P p; output P q; output Real old; protected P all[2], r(x = 5);
        algorithm q := p; q.v[1] := 9; all[1].x := 3; q.x := all[1].x + all[2].x + r.v[2]; old := p.v[1]; end f;"""
    use = "P q = f(P(time));"
    q, old = compiled(classes, use)({"x": 1.0, "v": [1.0, 2.0]})
    assert (q["x"], q["v"].tolist(), old) == (13, [9, 2], 1)
    assert error(simulate(classes + use), "q.v[2]", lambda t: 2 * t) == 0


def test_recursion_while_break_and_return():
    result = simulate(
        """function factorial input Integer n; output Integer y = 1;
        algorithm if n < 2 then return; end if; y := n*factorial(n - 1); end factorial;
        function series input Real x; output Real y = 0; protected Integer k = 0;
        algorithm while true loop y := y + x^k/factorial(k); k := k + 1; if k > 20 then break; end if; end while;
        end series;
        Real y = series(time);"""
    )
    assert error(result, "y", math.exp) < 1e-14


def test_a_function_as_an_argument():
    result = simulate(
        f"""partial function Curve input Real x; output Real y; end Curve; {SQUARE}
        function simpson input Curve g; input Real b; output Real y; algorithm y := b*(g(0) + 4*g(b/2) + g(b))/6;
        end simpson;
        Real y = simpson(function square(gain = 3), time);"""
    )
    assert error(result, "y", lambda t: t**3) < 1e-14


def test_enumerations_and_strings():
    found = failure(
        """type Size = enumeration(Small, Large);
        function f input Real x; output Real y; protected Real table[Size] = {1, 2}; Size s;
        algorithm s := if x > 0.5 then Size.Large else Size.Small; y := table[s];
        assert(y < 2, String(s) + " " + String(y > 0) + " " + String(Integer(s), minimumLength = 2) + "|"); end f;
        Real y = f(time);"""
    )
    assert found.message.startswith("At time 0.5")
    assert found.message.endswith("Large true 2 |")


@pytest.mark.parametrize("subscript", ["0", "3"])
def test_a_subscript_out_of_range_fails(subscript):
    found = failure(f"Real a[2] = {{time, 1}}; Integer k = if time < 0.5 then 1 else {subscript}; Real y = a[k];")
    assert found.code == "evaluation"


def test_loops_with_bounds_that_vary_in_an_algorithm():
    result = simulate(
        """Integer n = 1 + integer(3*time); Real y, a[4];
        algorithm a := zeros(4); for k in 1:n loop a[k] := k*time; y := y + a[k]; end for;""",
        0.99,
    )
    assert error(result, "y", lambda t: t * sum(range(math.floor(3 * t) + 2))) < 1e-14


@pytest.mark.parametrize("argument", ["time", "1"], ids=["during the run", "as a parameter"])
def test_the_modifiers_of_records_in_a_function(argument, tmp_path):
    text = f"""model M
      record P Real x = 100, twice = 2*x; end P;
      record Q P p; Real y = 100; end Q;
      function f input Real t; output Real s;
      protected P a[2](each x = 3*t), b[2, 2](x = [1, 2; 3, 4]); Q q(p(x = 5), y = 1), r[2](p(x = {{6, 7}}));
      algorithm
        s := 0;
        while s < t loop s := a[2].twice + 10*b[2, 1].x + 100*q.p.twice + 1e4*r[2].p.x + 1e5*q.y; end while;
      end f;
      {"parameter" * (argument == "1")} Real y = f({argument});
      Real z = y;
    end M;"""
    assert modelica_ddae.simulate(saved(tmp_path, text))["z"][-1] == pytest.approx(171036)
