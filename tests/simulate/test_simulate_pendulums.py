"""Mechanisms in Cartesian coordinates keep their constraints, and follow the same mechanisms in angles."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from simulation_support import acceptance, reduced, simulated, verified

DOUBLE_PENDULUM = """
model DoublePendulum
  parameter Real g = 9.81, tau = 0.1, d = 0.02;
  Real x1(start = 0, fixed = true), y1(start = -1), u1(start = 9, fixed = true), v1;
  Real x2(start = 0, fixed = true), y2(start = -2), u2(start = 16, fixed = true), v2;
  Real f1, f2;
equation
  der(x1) = u1;
  der(y1) = v1;
  der(x2) = u2;
  der(y2) = v2;
  der(u1) = -f1*x1 + f2*(x2 - x1) - d*delay(u1, tau);
  der(v1) = -f1*y1 + f2*(y2 - y1) - d*delay(v1, tau) - g;
  der(u2) = -f2*(x2 - x1) - d*delay(u2, tau);
  der(v2) = -f2*(y2 - y1) - d*delay(v2, tau) - g;
  x1^2 + y1^2 = 1;
  (x2 - x1)^2 + (y2 - y1)^2 = 1;
end DoublePendulum;
"""


def passes_over_the_top(x, y):
    return int(np.sum((x[1:] * x[:-1] < 0) & (y[1:] > 0)))


def undelayed_hybrid_pendulum(times):
    """In the oscillator's height and the rod's angle. The model drives the oscillator with m2*der(v2)."""
    m1, m2, c, k, g = 1, 0.2, 0.5, 20, 9.81

    def rates(_, state):
        height, angle, speed, turn = state
        sin, cos = np.sin(angle), np.cos(angle)
        mass = [[m1 - m2, -m2 * sin], [sin, 1]]
        force = [-c * speed - k * height + m2 * cos * turn**2, -g * sin]
        return [speed, turn, *np.linalg.solve(mass, force)]

    start = [0, np.arcsin(0.5), 0, 0]
    height, angle, *_ = solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=1e-11, atol=1e-12).y
    return height, np.sin(angle)


def test_hybrid_pendulum_keeps_its_rod():
    run = simulated(acceptance("HybridPendulum"), stop_time=30, intervals=3000)
    assert run.time[-1] == 30 and np.ptp(run["x2"][-500:]) > 0.05
    assert np.abs(np.hypot(run["x2"], run["y2"] - run["y1"]) - 1).max() < 1e-8


def test_hybrid_pendulum_converges_as_its_delay_vanishes():
    errors = []
    for delay in (0.04, 0.02, 0.01, 0.005, 0):
        outcome = reduced(acceptance("HybridPendulum"), parameters={"tau": str(delay)})
        run = simulated(outcome, stop_time=1.5, intervals=100, tolerance=1e-7)
        height, sideways = undelayed_hybrid_pendulum(run.time)
        errors.append(max(np.abs(run["y1"] - height).max(), np.abs(run["x2"] - sideways).max()))
    assert np.divide(errors[:3], errors[1:4]) == pytest.approx(2, abs=0.25)
    assert errors[-1] < 1e-6


def test_pendulum_swings_over_several_times():
    run = simulated(reduced(acceptance("SwingOver"), parameters={"d": "0.02"}), stop_time=6)
    assert passes_over_the_top(run["x"], run["y"]) >= 5
    assert np.abs(np.hypot(run["x"], run["y"]) - 1).max() < 1e-8
    run = simulated(acceptance("SwingOver"), stop_time=6)
    assert passes_over_the_top(run["x"], run["y"]) >= 3
    assert np.abs(np.hypot(run["x"], run["y"]) - 1).max() < 1e-8


def test_double_pendulum_swings_over_several_times():
    outcome = reduced(DOUBLE_PENDULUM)
    run = simulated(outcome, stop_time=3, intervals=600)
    rods = [(run["x1"], run["y1"]), (run["x2"] - run["x1"], run["y2"] - run["y1"])]
    for x, y in rods:
        assert passes_over_the_top(x, y) >= 3
        assert np.abs(np.hypot(x, y) - 1).max() < 1e-8
    verification = verified(outcome, stop_time=0.8)
    assert verification.passed, verification
