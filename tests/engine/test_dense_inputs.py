"""Input tables with many rows, which the engine crosses in short steps, against exact solutions."""

import math

import numpy as np
import pytest
from engine_runs import error, simulate, stops
from scipy.integrate import cumulative_trapezoid

from modelica_ddae.engine import Input
from modelica_ddae.engine.integration.stepper import Stepper

ROWS = 1500
TIMES = np.linspace(0, 1, ROWS + 1)
NOISY = np.sin(5 * TIMES) + np.random.default_rng(3).normal(0, 0.05, TIMES.size)


def lines(time):
    return float(np.interp(time, TIMES, NOISY))


def steps(time):
    return float(NOISY[np.searchsorted(TIMES, time, "right") - 1])


def lagged(time, rate):
    """x of der(x) = rate*(u - x) with x(0) = u(0), as a sum of the responses to ramps."""
    ramps = np.diff(np.diff(NOISY) * ROWS, prepend=0)
    since = np.maximum(time - TIMES[:-1], 0)
    return NOISY[0] + ramps @ (since + np.expm1(-rate * since) / rate)


def run(body, u=lines, **options):
    return simulate(f"input Real u; {body}", inputs={"u": Input(u, TIMES.tolist())}, **{"tolerance": 1e-6} | options)


@pytest.fixture
def long_steps(monkeypatch):
    taken, step = [], Stepper.step
    monkeypatch.setattr(Stepper, "step", lambda *given, **named: taken.append(0) or step(*given, **named))
    return taken


@pytest.mark.parametrize("every_stop", [False, True])
@pytest.mark.parametrize("delay", [0.2, 0.2137])
def test_a_lag_behind_a_delayed_table(delay, every_stop, long_steps):
    body = f"Real x; initial equation x = u; equation der(x) = delay(u, {delay}) - x;"
    result = run(body, every_stop=every_stop)
    assert error(result, "x", lambda t: lagged(t - delay, 1)) < 1e-8
    assert not result.diagnostics
    assert len(long_steps) < ROWS / 10
    assert stops(result).size >= ROWS - 1 if every_stop else result.time.size < 110


@pytest.mark.parametrize("rate", [1, 300])
def test_a_delayed_state_of_any_speed(rate):
    body = f"Real x, y = delay(x, 0.1003); initial equation x = u; equation der(x) = {rate}*(u - x);"
    assert error(run(body, every_stop=False), "y", lambda t: lagged(t - 0.1003, rate)) < 1e-6


def test_a_sine_that_the_rows_sample_at_its_zeros_is_not_missed():
    frequency = 8 * math.pi * ROWS
    burst = f"if time > 0.5 and time < 0.51 then sin({frequency}*time) else 0"
    result = run(f"Real y = delay(u + ({burst}), 0.1);", intervals=997, every_stop=False)
    assert error(result, "y", lambda t: lines(t - 0.1) + (0.6 < t < 0.61) * math.sin(frequency * (t - 0.1))) < 1e-6


@pytest.mark.parametrize("u", [lines, steps])
def test_each_crossing_is_an_event(u):
    body = "Integer n(start = 0, fixed = true); equation when u > 0.5 then n = pre(n) + 1; end when;"
    crossings = np.count_nonzero((NOISY[:-1] <= 0.5) & (NOISY[1:] > 0.5))
    assert crossings > 10
    assert run(body, u, every_stop=False).values["n"][-1] == crossings


def test_a_discrete_variable_sees_each_jump():
    body = "input Integer k; Integer n(start = 0, fixed = true); equation when change(k) then n = pre(n) + 1; end when;"
    count = Input(lambda time: float(np.searchsorted(TIMES, time, "right") // 7), TIMES.tolist())
    assert simulate(body, inputs={"k": count}, every_stop=False).values["n"][-1] == (ROWS + 1) // 7


def test_a_clock_ticks_among_the_rows():
    body = "Real x(start = 0, fixed = true), y; equation der(x) = u; when sample(0, 0.1) then y = x; end when;"
    result = run(body, stop=0.95, every_stop=False)
    assert result.values["y"][-1] == pytest.approx(cumulative_trapezoid(NOISY, TIMES)[ROWS * 9 // 10 - 1], abs=1e-9)
