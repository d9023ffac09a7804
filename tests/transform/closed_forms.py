"""Small models, each for one rule of the reduction, with their solutions worked out on paper."""

from typing import NamedTuple

import numpy as np
from numpy import cos, exp, sin

import modelica_ddae


class Case(NamedTuple):
    text: str
    solution: dict
    options: dict = {}  # noqa: RUF012


def model(declarations, equations, classes=""):
    return f"model M {classes} {declarations} equation {equations} end M;"


def worst_error(path, case, **options):
    result = modelica_ddae.simulate(path, stop_time=3, tolerance=1e-9, **case.options, **options)
    between = np.searchsorted(result.time, [0.13, 0.33, 0.42, 0.77, 1.13, 1.31, 1.88, 2.46, 2.93])
    expected = {name: solution(result.time[between]) for name, solution in case.solution.items()}
    return max(np.max(np.abs(result[name][between] - value) / (1 + np.abs(value))) for name, value in expected.items())


def steady_lag(t):
    """der(z) = sin(t + 0.5) - z, with z(0) = sin(0.5)."""
    forced = (sin(t + 0.5) - cos(t + 0.5)) / 2
    return forced + (sin(0.5) + cos(0.5)) / 2 * exp(-t)


def echo(t):
    """u(t - 1) + 0.5*u(t - 2) = cos(t) from t = 0 on, with u = 4 before time -1."""
    return np.array([4.0 if each < -1 else cos(each + 1) - 0.5 * echo([each - 1])[0] for each in t])


AHEAD = "delay(u, 0.5) = sin(time);"  # so u = sin(time + 0.5), and it moves during the lead-in
CUBE = """
  function cube input Real x; output Real y; algorithm y := x^3; annotation(derivative = slope); end cube;
  function slope input Real x, dx; output Real y;
    algorithm y := 3*x^2*dx; annotation(derivative(order = 2) = bend); end slope;
  function bend input Real x, dx, ddx; output Real y; algorithm y := 6*x*dx^2 + 3*x^2*ddx; end bend;"""
GIVEN_RATE = """
  function position input Real q[2]; input Real clock; output Real y;
    algorithm y := q[1]; annotation(derivative(noDerivative = q) = speed); end position;
  function speed input Real q[2]; input Real clock, rate; output Real y; algorithm y := q[2]; end speed;"""
DEPLETION = """
  function depletion input Real c0, v; output Real c;
    algorithm if v < 0.25 then c := c0/sqrt(1 - v); else c := c0*(1 + v); end if; end depletion;"""
SCALED = """
  function scaled input Real k, x; output Real y;
    algorithm y := k*x; annotation(derivative(zeroDerivative = k) = rate); end scaled;
  function rate input Real k, x, dx; output Real y; algorithm y := k*dx; end rate;"""
ROOT = """
  record Pair Real v[2]; Integer count; end Pair;
  function root "By Newton's method" input Real x; output Pair p; output Real twice;
  protected Real guess = 1 + x; Integer steps = 0;
  algorithm
    p.count := 2;
    while abs(guess^2 - x) > 1e-14 and steps < 50 loop
      guess := (guess + x/guess)/2;
      steps := steps + 1;
    end while;
    p.v := [1, 0; 1, 1]*{guess, x};
    twice := 2*sum(p.v[k] for k in 1:2);
  end root;"""

CASES = {
    "steady start on a moving signal": Case(
        model("Real u, z; initial equation der(z) = 0;", AHEAD + "der(z) = u - z;"), {"z": steady_lag}
    ),
    "start value from a moving signal": Case(
        model("Real u, w, z; initial equation z = w/2;", AHEAD + "w = 2*u; der(z) = u - z;"), {"z": steady_lag}
    ),
    "fixed start of a moving variable": Case(
        model("Real u, z, w(start = 0, fixed = true);", AHEAD + "w = u - z; der(z) = w;"), {"z": steady_lag}
    ),
    "slope of a state's past": Case(
        model("Real x(start = 2, fixed = true);", "der(delay(x, 1)) = cos(time);"),
        {"x": lambda t: 2 + sin(t + 1) - sin(1)},
    ),
    "the state is the variable furthest ahead": Case(
        model("Real x, y(start = 1, fixed = true), u;", "der(x) = u; y = delay(x, 1); der(y) = cos(time);"),
        {"y": lambda t: 1 + sin(t), "x": lambda t: 1 + sin(t + 1), "u": lambda t: cos(t + 1)},
    ),
    "slope of a computed past": Case(
        model("Real u, v, w;", AHEAD + "v = der(delay(u, 0.25)); w = der(delay(u, 1));"),
        {"v": lambda t: cos(t + 0.25), "w": lambda t: np.where(t < 0.5, 0, cos(t - 0.5))},
    ),
    "slope of a past that is part computed and part constant": Case(
        model(
            "Real u, x(start = 1, fixed = true), w, v;", AHEAD + "der(x) = 2; w = u + x + time; v = der(delay(w, 0.4));"
        ),
        {"v": lambda t: cos(t + 0.1) + np.where(t < 0.4, 0, 3)},
    ),
    "slope of a rate's past": Case(
        model(
            "Real x(start = 0, fixed = true), y, v;",
            "delay(der(x), 1) = cos(time); y = 2*x + time^2; v = der(delay(der(y), 0.5));",
        ),
        {"x": lambda t: sin(t + 1) - sin(1), "v": lambda t: -2 * sin(t + 0.5) + 2 * (t > 0.5)},
    ),
    "a state keeps its constant past under a constraint that is ahead": Case(
        model(
            "Real x(start = 1, fixed = true), y, u;", "der(x) = 2; y = delay(x, 0.3) + time; delay(u, 0.2) = der(y);"
        ),
        {"x": lambda t: 1 + 2 * t, "y": lambda t: 1 + t + 2 * np.maximum(t - 0.3, 0), "u": lambda t: 1 + 2 * (t > 0.1)},
    ),
    "the slope of a constant past determines a past": Case(
        model(
            "Real x(start = 0, fixed = true), u, z;",
            "der(x) = 1; delay(u, 0.5) = der(delay(x, 0.5)); z = delay(u, 0.5);",
        ),
        {"u": lambda t: 1, "z": lambda t: t > 0.5},
    ),
    "a history stands still before its reader starts": Case(
        model("Real u, x, w, v;", AHEAD + "x = time; w = u + delay(x, 1); v = der(delay(w, 0.4));"),
        {"v": lambda t: cos(t + 0.1) + np.select([t < 0.4, t < 1.4], [0, 3], 1)},
        {"history": {"x": "3*time"}},
    ),
    "a sample is stored by a subscript": Case(
        model(
            "Real kept[3]; Integer k(start = 0, fixed = true);",
            "algorithm when sample(0.2, 1) then k := k + 1; kept[k] := time; end when;",
        ),
        {"kept[1]": lambda t: 0.2 * (t > 0.2), "kept[2]": lambda t: 1.2 * (t > 1.2)},
    ),
    "events of a discrete Real that is ahead": Case(
        model(
            "discrete Real level(start = 0, fixed = true), seen(start = 0, fixed = true); Real u, w;"
            "Integer n(start = 0, fixed = true);",
            """when sample(0.2, 0.5) then level = pre(level) + 1; end when; delay(u, 0.23) = level; w = 2*level;
            when sample(0.2, 0.5) then seen = w + pre(level); end when;
            when change(level) then n = pre(n) + 1; end when;""",
        ),
        {"n": lambda t: np.floor(2 * t + 0.6), "seen": lambda t: np.maximum(3 * np.floor(2 * t + 0.6) - 1, 0)},
    ),
    "noDerivative holds for the first derivative only": Case(
        model(
            "Real q[2], y, v, u;",
            "q = {sin(time), cos(time)}; y = position(q, time); v = der(y); der(v) = delay(u, 0.5);",
            GIVEN_RATE,
        ),
        {"u": lambda t: -sin(t + 0.5)},
    ),
    "two lead-ins": Case(
        model("Real u, y, a;", "y = exp(time); der(y) = delay(u, 0.5); delay(a, 2) = time;"),
        {"u": lambda t: exp(t + 0.5), "y": exp, "a": lambda t: t + 2},
    ),
    "discrete variables ahead": Case(
        model(
            "Boolean b; Integer n; Level e; Real u;",
            """b = time > 1; n = if time > 1.6 then 3 else -2; e = if time > 2.2 then Level.high else Level.low;
            delay(u, 0.5) = (if b then 10 else 0) + n + 100*Integer(e);""",
            "type Level = enumeration(low, middle, high);",
        ),
        {
            "b": lambda t: t > 1,
            "n": lambda t: np.where(t > 1.6, 3, -2),
            "e": lambda t: np.where(t > 2.2, 3, 1),
            "u": lambda t: 10 * (t > 0.5) + np.where(t > 1.1, 3, -2) + np.where(t > 1.7, 300, 100),
        },
    ),
    "a latch forgets the lead-in": Case(
        model(
            "Real u; Boolean on(start = false, fixed = true);",
            "delay(u, 1) = cos(3*time); on = u > 0.9 or pre(on);",
        ),
        {"on": lambda t: t > (2 * np.pi - np.arccos(0.9)) / 3 - 1},
    ),
    "a reset ahead": Case(
        model(
            "Real r(start = 0, fixed = true), u;",
            "der(r) = 1; when r > 1 then reinit(r, 0); end when; delay(u, 0.3) = r;",
        ),
        {"r": lambda t: t % 1, "u": lambda t: (t + 0.3) % 1},
    ),
    "a reset waits": Case(
        model(
            "Real u, z(start = 0, fixed = true);",
            "delay(u, 1) = time; der(z) = 1; when {u > 0.5, u > 2} then reinit(z, z + 5); end when;",
        ),
        {"z": lambda t: t + 5 * (t > 1)},
    ),
    "elsewhen ahead": Case(
        model(
            "discrete Real d(start = 1, fixed = true); Real u;",
            "when time > 2 then d = 5; elsewhen time > 1 then d = pre(d) + time; end when; delay(u, 0.5) = d;",
        ),
        {"u": lambda t: np.select([t > 1.5, t > 0.5], [5, 2], 1)},
    ),
    "a clock that ticked before the start": Case(
        model(
            "Integer n(start = 0, fixed = true); Real u;",
            AHEAD + "when sample(-1.25, 1) then n = pre(n) + 1; end when;",
        ),
        {"n": lambda t: np.floor(t + 0.25)},
    ),
    "an algorithm is differentiated": Case(
        model(
            "Real y, a, u;",
            "der(y) = delay(u, 0.5); algorithm a := sin(time); y := a; for k in 1:2 loop y := y*a; end for;",
        ),
        {"u": lambda t: 3 * sin(t + 0.5) ** 2 * cos(t + 0.5)},
    ),
    "an algorithm is solved for what it reads": Case(
        model("Real y, u;", "y = sin(time); algorithm y := 2*delay(u, 0.5);"), {"u": lambda t: sin(t + 0.5) / 2}
    ),
    "an algorithm ahead, with arrays": Case(
        model(
            "Real a[2], u; Integer k;",
            """delay(u, 0.5) = a[k];
            algorithm k := if time > 1 then 2 else 1; a := {time, 5}; a := {a[2], a[1]}; a[k] := a[k] + 1;""",
        ),
        {"u": lambda t: np.where(t > 0.5, t + 1.5, 6)},
    ),
    "a coefficient that is zero": Case(
        model("parameter Real L = 0; Real i, v;", "L*der(i) + 2*i = v; v = delay(sin(time), 1);"),
        {"i": lambda t: sin(np.maximum(t - 1, 0)) / 2},
    ),
    "slopes of a history": Case(
        model("Real x, y, v, a;", "x = sin(time); y = delay(x, 1); v = der(y); a = der(v);"),
        {"y": lambda t: sin(t - 1), "v": lambda t: cos(t - 1), "a": lambda t: -sin(t - 1)},
        {"history": {"x": "sin(time)"}},
    ),
    "a history behind a varying delay": Case(
        model("Real x, v;", "x = sin(time); v = der(delay(x, 1 + time/4, 2));"),
        {"v": lambda t: 0.75 * cos(0.75 * t - 1)},
        {"history": {"x": "sin(time)"}},
    ),
    "a history that is read ahead": Case(
        model("Real x, u;", "x = time; delay(u, 0.5) = delay(x, 1);"),
        {"u": lambda t: np.where(t < 0.5, 3 * (t - 0.5), t - 0.5)},
        {"history": {"x": "3*time"}},
    ),
    "a history counts before the computed past": Case(
        model("Real u;", "delay(u, 1) + 0.5*delay(u, 2) = cos(time);"), {"u": echo}, {"history": {"u": 4}}
    ),
    "a varying delay ahead": Case(
        model("Real x, u;", "x = time^2; delay(u, 0.5) = der(delay(x, 1 + time/4, 2));"),
        {"u": lambda t: 1.5 * np.maximum(0.75 * (t + 0.5) - 1, 0)},
    ),
    "a varying delay in another": Case(
        model("Real x, y, v;", "x = time^2; y = delay(delay(x, 0.5 + time/4, 2), 0.2 + time/10, 1); v = der(y);"),
        {"v": lambda t: 2 * 0.675 * np.maximum(0.75 * (0.9 * t - 0.2) - 0.5, 0)},
    ),
    "a delay in an initial equation": Case(
        model("Real x, z; initial equation z = delay(x, 1);", "x = time; der(z) = 1;"),
        {"z": lambda t: t - 2},
        {"history": {"x": "2*time"}},
    ),
    "a second derivative": Case(
        model("Real x, u;", "der(der(x)) = delay(u, 0.5); x = sin(2*time);"), {"u": lambda t: -4 * sin(2 * t + 1)}
    ),
    "derivative annotations of two orders": Case(
        model("Real y, v, u;", "y = cube(sin(time)); v = der(y); der(v) = delay(u, 0.5);", CUBE),
        {"u": lambda t: 6 * sin(t + 0.5) * cos(t + 0.5) ** 2 - 3 * sin(t + 0.5) ** 3},
    ),
    "noDerivative": Case(
        model(
            "Real q[2], y, u;", "q = {sin(time), cos(time)}; y = position(q, time); der(y) = delay(u, 0.5);", GIVEN_RATE
        ),
        {"u": lambda t: cos(t + 0.5)},
    ),
    "noDerivative, solved for the signal that comes with its derivative": Case(
        model(
            "Real q(start = 1), w, y, u;",
            "y = sin(time); y = position({q, w}, time); w = der(q); der(y) + w = delay(u, 0.5);",
            GIVEN_RATE,
        ),
        {"q": sin, "w": cos, "u": lambda t: 2 * cos(t + 0.5)},
    ),
    "a capacitance that a function keeps at 0": Case(
        model(
            "parameter Real c0 = 0; Real c, i, v, u;",
            "c = depletion(c0, v); i = c*der(v); i + 2*v = sin(time); delay(u, 0.5) = v;",
            DEPLETION,
        ),
        {"v": lambda t: sin(t) / 2, "u": lambda t: sin(t + 0.5) / 2},
    ),
    "zeroDerivative, where it holds and where not": Case(
        model("Real y, u;", "y = scaled(2, sin(time)) + scaled(time, time); der(y) = delay(u, 0.5);", SCALED),
        {"u": lambda t: 2 * cos(t + 0.5) + 2 * (t + 0.5)},
    ),
    "a function with a loop, a record and two results": Case(
        model("Pair p; Real w, u;", "(p, w) = root(1 + time); der(w) + der(p.v[1]) = delay(u, 0.5);", ROOT),
        {"u": lambda t: 2.5 / np.sqrt(1.5 + t) + 2},
    ),
    "the user's names look like ours": Case(
        model(
            "Real y, u, 'ahead(y)', 'der(ahead(y))', 'start time', 'sin';",
            "y = sin(time); der(y) = delay(u, 0.5); 'ahead(y)' = 1; 'der(ahead(y))' = 2; 'start time' = 3; 'sin' = 4;",
        ),
        {"u": lambda t: cos(t + 0.5), "ahead(y)": lambda t: 1, "der(ahead(y))": lambda t: 2, "start time": lambda t: 3},
    ),
    "a start that is not zero": Case(
        model("Real r(start = 0, fixed = true), u, y;", "der(r) = time; r = delay(u, 0.5); y = der(delay(r, 1));"),
        {"u": lambda t: ((t + 0.5) ** 2 - 4) / 2, "y": lambda t: np.where(t < -1, 0, t - 1)},
        {"start_time": -2},
    ),
    "a long sum of delays": Case(
        model(
            "parameter Real d[6] = {0.1, 0.11, 0.12, 0.13, 0.14, 0.15}; Real x[7];",
            "for k in 1:6 loop x[k + 1] = delay(x[k], d[k]); end for; x[7] = sin(time);",
        ),
        {"x[1]": lambda t: sin(t + 0.75), "x[4]": lambda t: sin(t + 0.42)},
    ),
    "a quadratic constraint keeps the root of its start value": Case(
        model("Real u(start = -1);", "delay(u, 0.5)^2 = 1 + time;"), {"u": lambda t: -np.sqrt(1.5 + t)}
    ),
    "a quadratic equation of a loop, which omc solves for its linear variable": Case(
        model(
            "Real x(start = 2), y, u, w = 2 + sin(time);",
            "y + time = x^2; y + x^3 + exp(x) = w^2 - time + w^3 + exp(w); delay(u, 0.5) = y;",
        ),
        {"x": lambda t: 2 + sin(t), "y": lambda t: (2 + sin(t)) ** 2 - t},
    ),
    "the inverse of a value that a when-statement sets under an if": Case(
        model(
            "Real a(start = 0, fixed = true), u; Integer k(start = 0, fixed = true);",
            """delay(u, 0.5) = a;
            algorithm when sample(0.4003, 0.4) then k := k + 1; if k == 2 then a := 3; end if; end when;""",
        ),
        {"u": lambda t: 3.0 * (t > 0.3003)},
    ),
    "a loop that the start does not determine, in two variables": Case(
        model("Real x(start = 3), y;", "y = delay(x, 1); x = y + time;"),
        {"x": lambda t: 3 + sum(np.maximum(t - k, 0) for k in range(4))},
    ),
}
