"""Models whose start needs a value of the lead-in, each with its solution in closed form.

In most of them `delay(u, 0.5) = 2*time`. So `u` is `2*time + 1` from time -0.5 on, and 0 before.
"""

from typing import NamedTuple

import numpy as np
from numpy import exp, floor, maximum, sqrt, where

RAMP = "delay(u, 0.5) = 2*time;"


class Case(NamedTuple):
    declarations: str
    initial: str
    equations: str
    solution: dict

    @property
    def text(self):
        initial = f"initial equation\n  {self.initial}\n" * bool(self.initial)
        return f"model M\n  {self.declarations}\n{initial}equation\n  {self.equations}\nend M;\n"


def lagging(t):
    """Solves der(x) = u - x from rest."""
    return 2 * t - 1 + 2 * exp(-t)


CASES = {
    "a past of a state at rest": Case(
        "Real u, x, y;", "der(x) = 0;", RAMP + "der(x) = u - x; y = delay(x, 1);",
        {"x": lagging, "y": lambda t: lagging(maximum(t - 1, 0))},
    ),
    "a past of a sum of a late state and a moving value": Case(
        "Real u, x, w, y;", "der(x) = 0;", RAMP + "der(x) = u - x; w = x + u; y = delay(w, 0.2);",
        {"y": lambda t: lagging(maximum(t - 0.2, 0)) + 2 * (t - 0.2) + 1},
    ),
    "a past that feeds the state": Case(
        "Real u, x;", "der(x) = 0;", RAMP + "der(x) = u - delay(x, 5);", {"x": lambda t: 1 + t**2},
    ),
    "a past that is needed ahead": Case(
        "Real u, x, v;", "x = u;", RAMP + "der(x) = 1; delay(v, 0.3) = delay(x, 0.4);",
        {"v": lambda t: 1 + maximum(t - 0.1, 0)},
    ),
    "a late state that is needed ahead": Case(
        "Real u, x, v;", "x = u;", RAMP + "der(x) = 1; delay(v, 0.3) = x;",
        {"x": lambda t: 1 + t, "v": lambda t: 1.3 + t},
    ),
    "two stages": Case(
        "Real u, x, v, z;", "x = u; z = v + x;", RAMP + "der(x) = 1; delay(v, 0.3) = x; der(z) = 0;",
        {"z": lambda t: 2.3 + 0 * t},
    ),
    "a chain of steady states": Case(
        "Real u, x, z;", "der(x) = 0; der(z) = 0;", RAMP + "der(x) = u - x; der(z) = 3*x - z;",
        {"z": lambda t: 6 * t - 9 + (12 + 6 * t) * exp(-t)},
    ),
    "a nonlinear steady state, whose start value chooses the root": Case(
        "Real u, x(start = -3);", "der(x) = 0;", "delay(u, 0.5) = min(8*time, 4); der(x) = x^2 - u;",
        {"x": lambda t: -2 + 0 * t},
    ),
    "a steady state with a switch": Case(
        "Real u, x; Boolean high;", "der(x) = 0;",
        "delay(u, 0.5) = min(8*time, 4); high = x > 1; der(x) = u - (if high then 2*x - 1 else x);",
        {"x": lambda t: 2.5 + 0 * t},
    ),
    "a fixed output": Case(
        "Real u, x, y(start = 5, fixed = true);", "", RAMP + "der(x) = 0; y = x + u;", {"y": lambda t: 5 + 2 * t},
    ),
    "a condition that rests, joined to a late one": Case(
        "Real u, x, z, y;", "x = u; y = 3;", RAMP + "der(x) = 0; der(z) = 0; y = x + z;", {"z": lambda t: 2 + 0 * t},
    ),
    "a past value in a condition": Case(
        "Real u, x;", "x = delay(u, 0.25);", RAMP + "der(x) = 1;", {"x": lambda t: 0.5 + t},
    ),
    "a slope in a condition": Case(
        "Real u, v, x;", "x = v;", "delay(u, 0.5) = time^2; v = der(u); der(x) = 0;", {"x": lambda t: 1 + 0 * t},
    ),
    "a bound parameter": Case(
        "parameter Real p(fixed = false); parameter Real q = 3*p; Real u, x(start = q, fixed = true);", "p = u;",
        RAMP + "der(x) = p;", {"x": lambda t: 3 + t},
    ),
    "a parameter that makes a steady state": Case(
        "parameter Real k(fixed = false); Real u, x(start = 2, fixed = true), y;", "der(x) = 0;",
        "delay(u, 0.5) = min(8*time, 4); der(x) = u - k*x; y = k;",
        {"x": lambda t: 2 + 0 * t, "y": lambda t: 2 + 0 * t},
    ),
    "initial() in an equation": Case(
        "Real u, x, y;", "x = y;", RAMP + "y = if initial() then 3*u else 0; der(x) = y;",
        {"x": lambda t: 3 + 0 * t, "y": lambda t: 0 * t},
    ),
    "a late pre": Case(
        "Real u; Boolean on;", "pre(on) = u > 0.9;", RAMP + "on = u > 9 or pre(on) and u < 2;",
        {"on": lambda t: t < 0.5},
    ),
    "a memory that the lead-in would set": Case(
        "Real u; Boolean on(start = false, fixed = true);", "", RAMP + "on = u < 0.5 or pre(on);",
        {"on": lambda t: 0 * t},
    ),
    "a when-statement at the start": Case(
        "Real u, y; discrete Real h; Integer n(start = 0, fixed = true);", "",
        RAMP + "algorithm when {initial(), sample(0.7, 0.7)} then h := u; n := n + 1; end when; y := sqrt(u - 0.9);",
        {"h": lambda t: 1 + 1.4 * floor(t / 0.7), "n": lambda t: 1 + floor(t / 0.7), "y": lambda t: sqrt(2 * t + 0.1)},
    ),
    "a tick at the start, after the late value": Case(
        "Real u, x; discrete Real h(start = 0, fixed = true);", "x = u;",
        RAMP + "der(x) = 0; when sample(0, 0.7) then h = pre(h) + x; end when;", {"h": lambda t: 1 + floor(t / 0.7)},
    ),
    "a relation outside its domain": Case(
        "Real u, y; Integer n(start = 0, fixed = true);", "",
        RAMP + "y = if log(u - 0.5) > 0 then 1 else 0; when sqrt(u - 0.9) > 1 then n = pre(n) + 1; end when;"
        'assert(sqrt(u - 0.9) > 0, "positive");',
        {"y": lambda t: t > 0.25, "n": lambda t: t > 0.45},
    ),
    "a division by a value that passes 0": Case(
        "Real u, y;", "", RAMP + "(u - 0.5)*y = 1;", {"y": lambda t: 1 / (2 * t + 0.5)},
    ),
    "the past of a root": Case(
        "Real u, y, z;", "", RAMP + "y = sqrt(u - 0.5); z = delay(y, 0.2);", {"z": lambda t: sqrt(2 * t + 0.1)},
    ),
    "a division by a late state": Case(
        "Real u, x, y;", "x = u;", RAMP + "der(x) = 1; y = 1/x;", {"y": lambda t: 1 / (1 + t)},
    ),
    "a redundant condition that holds": Case(
        "Real u(start = 1, fixed = true);", "assert(u > 0.9, \"low\");", RAMP, {"u": lambda t: 2 * t + 1},
    ),
    "a hold of the unknown, on a clock that is needed ahead": Case(
        "Real u; Boolean tick = sample(0.1, 0.25); Integer k(start = 0, fixed = true);"
        "discrete Real held(start = 0, fixed = true);",
        "", "when tick then k = pre(k) + 1; end when; delay(u, 0.4) = k + time; when tick then held = u; end when;",
        {"held": lambda t: where(t < 0.1, 0, 1.25 * floor((t - 0.1) / 0.25) + 2.5)},
    ),
    "a pendulum that starts at a late angle": Case(
        "Real u, x(start = 0.5), y(start = -1), vx(start = 0, fixed = true), vy, f;", "x = 0.6*u;",
        RAMP + "der(x) = vx; der(y) = vy; der(vx) = -f*x; der(vy) = -f*y; x^2 + y^2 = 1;",
        {"x": lambda t: 0.6 + 0 * t, "y": lambda t: -0.8 + 0 * t},
    ),
}  # fmt: skip


def error_of(case, result, late=0.0):
    """The greatest difference over 1 plus the greatest magnitude, at the times after the start."""
    time = result.time - late
    inside = time > 1e-6
    expected = {name: np.asarray(solution(time[inside]), float) for name, solution in case.solution.items()}
    return max(np.abs(result[name][inside] - each).max() / (1 + np.abs(each).max()) for name, each in expected.items())
