"""What the Modelica specification says of delay, der, initialization and events still holds in a shifted model."""

import numpy as np
import pytest
from closed_forms import Case, model, worst_error
from numpy import cos, exp, floor, maximum, sin, where
from omc_support import omc  # noqa: F401
from reduction_support import saved


def beside_a_lead_in(declarations, equations, **solution):
    """Here x = time and u = time + 0.5, and the written model starts at -0.5."""
    text = model(f"Real u, x(start = 0, fixed = true); {declarations}", f"delay(u, 0.5) = x; der(x) = 1; {equations}")
    return Case(text, solution)


def case(declarations, equations, **solution):
    return Case(model(declarations, equations), solution)


def always(value):
    return lambda t: np.full_like(t, value)


COUNTER = "Integer n(start = 0, fixed = true);"
HELD = "discrete Real k(start = 7, fixed = true);"
CASES = {
    "reinit under initial() is an initial equation": case(
        "Real u, x;", "delay(u, 0.5) = x; der(x) = 1; when initial() then reinit(x, 2); end when;", u=lambda t: t + 2.5
    ),
    "reinit under initial() and other conditions": case(
        "Real u, x; Integer n(start = 0, fixed = true);",
        """delay(u, 0.5) = x; der(x) = 1;
        when {initial(), time > 1.5} then reinit(x, 2); n = pre(n) + 1;
        elsewhen time > 2.5 then reinit(x, pre(x) + n); n = 5; end when;""",
        u=lambda t: np.select([t < 1, t < 2], [t + 2.5, t + 1], t + 6),
        n=lambda t: np.select([t < 1.5, t < 2.5], [1, 2], 5),
    ),
    "initial() in a part that is ahead": case(
        "Real u, x(start = 3, fixed = true); discrete Real k;",
        "delay(u, 0.5) = x + k; der(x) = 1; when initial() then k = 2*x; end when;",
        u=lambda t: t + 9.5,
    ),
    "initial() among conditions": beside_a_lead_in(
        "discrete Real k;",
        "when {initial(), time > 1} then k = time + x + 1; end when;",
        k=lambda t: where(t > 1, 3, 1),
    ),
    "not initial() is the first event": beside_a_lead_in(
        HELD, "when not initial() then k = time + x + 1; end when;", k=always(1)
    ),
    "initial() in an if-expression": beside_a_lead_in(
        "Real z, w; initial equation z = w;", "w = if initial() then 100 else 1; der(z) = w;", z=lambda t: t + 100
    ),
    "a sample at the start": beside_a_lead_in(
        HELD, "when sample(0, 1) then k = u; end when;", k=lambda t: floor(t) + 0.5
    ),
    "a sample at the start, ahead": case(
        f"Real u; {COUNTER}",
        "delay(u, 0.5) = n; when sample(0, 1) then n = pre(n) + 1; end when;",
        u=lambda t: floor(t + 0.5) + 1,
    ),
    "a condition that holds from the start is no event": beside_a_lead_in(
        COUNTER, "when u > 0.2 or time >= 0 then n = pre(n) + 1; end when;", n=always(0)
    ),
    "a condition that holds just after the start is one": beside_a_lead_in(
        COUNTER, "when time > 0 then n = pre(n) + 1; end when;", n=always(1)
    ),
    "pre remembers nothing of the lead-in": beside_a_lead_in(
        "Boolean b(start = false, fixed = true);", "b = (u > 0.1 and u < 0.3) or pre(b);", b=always(0)
    ),
    "an initial equation on pre": case(
        "Real u; Integer n; initial equation pre(n) = 3;",
        "delay(u, 0.5) = n; when sample(0.25, 1) then n = pre(n) + 1; end when;",
        u=lambda t: floor(t + 0.25) + 4,
    ),
    "change ahead": case(
        f"Real u; Integer m; {COUNTER} initial equation pre(m) = 0;",
        "m = integer(time); when change(m) then n = pre(n) + 1; end when; delay(u, 0.5) = n;",
        u=lambda t: floor(t + 0.5),
    ),
    "a free parameter sees the start time": beside_a_lead_in(
        "parameter Real p(fixed = false); Real z; initial equation p = x + time + 4;", "z = p;", z=always(4)
    ),
    "a parameter with only a start value": case(
        "Real u; parameter Real p(start = 0.5);", "delay(u, p) = time;", u=lambda t: t + 0.5
    ),
    "a steady start ahead": case(
        "Real u, x; initial equation der(x) = 0;",
        "delay(u, 0.5) = x; der(x) = 2 + time - x;",
        u=lambda t: t + 1.5 + exp(-t - 0.5),
    ),
    "an initial equation joins two leads": case(
        "Real u, x, z(start = 2, fixed = true); initial equation x = z;",
        "delay(u, 0.5) = x; der(x) = 1; der(z) = -z;",
        u=lambda t: t + 2.5,
    ),
    "an initial algorithm ahead": case(
        "Real u, x; initial algorithm x := time + 3;", "delay(u, 0.5) = x; der(x) = 1;", u=lambda t: t + 3.5
    ),
    "assertions hold only from the start to the stop": beside_a_lead_in(
        "", 'assert(u > 0.4, "early"); assert(x < 3.2, "late");', u=lambda t: t + 0.5
    ),
    "reinit reads at its own time": beside_a_lead_in(
        "Real z(start = 0, fixed = true);",
        "der(z) = 0; when x > 1 then reinit(z, u); end when;",
        z=lambda t: where(t > 1, 1.5, 0),
    ),
    "der of parameters and time": case(
        "Real u; parameter Real p = 0.5;", "delay(u, p) = time + der(p) + der(time) + der(p*time);", u=lambda t: t + 2
    ),
    "der of homotopy": case(
        "Real u, x;",
        "x = homotopy(simplified = 0, actual = sin(time)); delay(u, 0.5) = der(x);",
        u=lambda t: cos(t + 0.5),
    ),
    "der of semiLinear": case(
        "Real u, x;", "x = semiLinear(time - 1, 2, 3); delay(u, 0.5) = der(x);", u=lambda t: where(t > 0.5, 2, 3)
    ),
    "der of a product with a delay": case(
        "Real x, y;", "x = time + 1; y = der(x*delay(x, 1));", y=lambda t: where(t > 1, 2 * t + 1, 1)
    ),
    "der in an algorithm": case(
        "Real u, y, z; algorithm y := sin(time); z := der(y);", "delay(u, 0.5) = z;", u=lambda t: cos(t + 0.5)
    ),
    "a delay of an enumeration": case(
        "type E = enumeration(a, b, c); E e, f; Real y;",
        "e = if time > 1 then E.c else E.a; f = delay(e, 0.5); y = Integer(f);",
        y=lambda t: where(t > 1.5, 3, 1),
    ),
    "a delay of a Boolean is undone": case(
        "Boolean a, b;", "b = time > 1; b = delay(a, 0.5);", a=lambda t: where(t > 0.5, 1, 0)
    ),
    "delay times are vectorized": case(
        "Real u[2];", "delay(u, {0.5, 1}) = {time, 2*time};", **{"u[1]": lambda t: t + 0.5, "u[2]": lambda t: 2 * t + 2}
    ),
    "a delay records while its branch is not taken": case(
        "Real y;", "y = if time > 1 then delay(sin(time), 0.7) else 0;", y=lambda t: where(t > 1, sin(t - 0.7), 0)
    ),
    "a delay records between the events of its when": beside_a_lead_in(
        HELD, "when sample(0, 1) then k = delay(x, 0.75); end when;", k=lambda t: maximum(floor(t) - 0.75, 0)
    ),
    "a delay in a loop has a buffer for each pass": case(
        "Real x, y[2]; algorithm for k in 1:2 loop y[k] := delay(x, 0.5*k); end for;",
        "x = time;",
        **{"y[1]": lambda t: maximum(t - 0.5, 0), "y[2]": lambda t: maximum(t - 1, 0)},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_solution(name, tmp_path):
    assert worst_error(saved(tmp_path, CASES[name].text), CASES[name], intervals=300) < 1e-6


@pytest.mark.usefixtures("omc")
@pytest.mark.parametrize("name", CASES)
def test_solution_on_omc(name, tmp_path):
    path = saved(tmp_path, CASES[name].text)
    assert worst_error(path, CASES[name], intervals=3000, engine="omc", time_limit=40) < 1e-4
