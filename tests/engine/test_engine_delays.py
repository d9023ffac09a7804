"""Delays in the built-in engine, against closed forms."""

import functools
import math

import numpy as np
import pytest
from engine_runs import error, failure, sides, simulate, stops
from scipy.special import lambertw

from modelica_ddae.engine import Input
from modelica_ddae.engine.integration import history


def retarded(time: float, delay: float = 1.0) -> float:
    """der(x) = -delay(x, d) with the history 1, by the method of steps."""
    terms = range(min(math.floor(time / delay) + 2, 60))
    return sum((-1) ** k * (time - (k - 1) * delay) ** k / math.factorial(k) for k in terms)


RETARDED = "Real x(start = 1, fixed = true); equation der(x) = -delay(x, {});"


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6, 1e-8, 1e-11])
def test_the_error_follows_the_tolerance(tolerance):
    assert error(simulate(RETARDED.format(1), 10, tolerance=tolerance), "x", retarded) < tolerance


def test_kinks_are_followed_until_they_are_smooth():
    found = stops(simulate(RETARDED.format(1), 20.5))
    assert found[:3] == pytest.approx([1, 2, 3], abs=1e-12)
    assert len(found) < 8


@pytest.mark.parametrize("delay", [1e-2, 1e-4, 1e-7, 1e-14])
def test_a_delay_shorter_than_the_step(delay):
    assert error(simulate(RETARDED.format(delay), 3), "x", lambda t: retarded(t, delay)) < 1e-7


def test_a_short_delay_in_a_neutral_equation():
    result = simulate("Real u; equation u = sin(time) - 0.5*delay(u, 1e-5);", 5)
    assert error(result, "u", lambda t: sum((-0.5) ** k * math.sin(max(t - k * 1e-5, 0)) for k in range(60))) < 1e-7


def test_a_delay_of_zero_closes_a_loop():
    result = simulate("parameter Real d = 0; Real x; equation x = sin(time) - 3*delay(x, d);")
    assert error(result, "x", lambda t: math.sin(t) / 4) < 1e-12


def test_a_jump_is_carried_for_ever():
    result = simulate(
        "Real u; equation u = (if time < 0.05 then 0 else 1) - (if time < 0.1 then 0 else delay(u, 0.1));", 20
    )
    assert error(result, "u", lambda t: math.floor(t / 0.1 + 0.5) % 2) < 1e-12
    assert sides(result, "u", 19.85) == pytest.approx([0, 1], abs=1e-12)


def echo(gain: float):
    @functools.cache
    def back(time: float, first: int, second: int) -> float:
        earlier = time - 0.3 * first - 0.3 * math.sqrt(2) * second
        if earlier < 0.1:
            return 0.0
        return math.cos(earlier) - gain * (back(time, first + 1, second) + back(time, first, second + 1))

    body = f"""Real u; equation
        u = (if time < 0.1 then 0 else cos(time)) - {gain}*(delay(u, 0.3) + delay(u, 0.3*sqrt(2)));"""
    return body, lambda time: back(time, 0, 0)


def test_jumps_through_incommensurate_delays_are_dropped_once_they_are_small():
    body, exact = echo(0.2)
    result = simulate(body, 20, intervals=23)
    assert error(result, "u", exact) < 1e-7
    assert stops(result).max() < 12


def test_too_many_jumps_coarsen_the_run_with_a_warning(monkeypatch):
    monkeypatch.setattr(history, "MOST_BREAKPOINTS", 4)
    body, exact = echo(0.3)
    result = simulate(body, 8, intervals=23)
    assert [each.code for each in result.diagnostics] == ["crowded_jumps"]
    assert error(result, "u", exact) < 1e-4


def test_the_delay_of_a_derivative_holds_its_start_value():
    result = simulate("Real x(start = 1, fixed = true); equation der(x) = -x + 0.5*delay(der(x), 1);")
    assert error(result, "x", lambda t: 2 * math.exp(-t) - 1) < 1e-8


def test_nested_delays_of_expressions():
    result = simulate("Real y; equation y = delay(time*delay(cos(9*time), 0.3), 0.4);", 3)
    assert error(result, "y", lambda t: max(t - 0.4, 0) * math.cos(9 * max(t - 0.7, 0))) < 1e-8
    assert stops(result) == pytest.approx([0.3, 0.4, 0.7])


def test_a_varying_delay_passes_a_jump_in_both_directions():
    result = simulate(
        """Real x = if time < 1 then time else 3 + sin(time);
        Real y = delay(x, 1 + 0.9*sin(3*time), 2);""",
        5,
    )

    def exact(time):
        earlier = max(time - 1 - 0.9 * math.sin(3 * time), 0)
        return earlier if earlier < 1 else 3 + math.sin(earlier)

    assert error(result, "y", exact) < 1e-8
    jumps = [time for time in stops(result) if np.ptp(sides(result, "y", time)) > 1]
    assert [time - 0.9 * math.sin(3 * time) for time in jumps] == pytest.approx([2, 2, 2], abs=1e-9)


def test_a_delay_that_starts_at_zero():
    result = simulate("Real x(start = 1, fixed = true); equation der(x) = delay(x, time/2, 5);", 3)
    pantograph = lambda t: sum(t**k / math.factorial(k) / 2 ** (k * (k - 1) / 2) for k in range(25))  # noqa: E731
    assert error(result, "x", pantograph) < 1e-8


def test_a_delay_that_touches_zero():
    result = simulate("Real y = delay(sin(time), 0.5 + 0.5*cos(time), 1);", 7)
    assert error(result, "y", lambda t: math.sin(max(t - 0.5 - 0.5 * math.cos(t), 0))) < 1e-8


def test_a_delay_that_depends_on_the_state():
    result = simulate("Real x(start = 1, fixed = true), y = delay(x, x/2, 9); equation der(x) = 1;", 4)
    assert error(result, "y", lambda t: 1 + max(t - (1 + t) / 2, 0)) < 1e-9


def test_booleans_and_integers_pass_through_real_buffers():
    result = simulate(
        """Integer n(start = 0, fixed = true), m = integer(delay(1.0*n, 0.25) + 0.5), k = delay(n, 0.25);
        Boolean b = sin(5*time) > 0.5, c = delay(if b then 1.0 else 0.0, 0.3) > 0.5;
        equation when sample(0.1, 0.2) then n = pre(n) + 1; end when;""",
        3,
    )
    for name in "mk":
        assert error(result, name, lambda t: max(math.floor((t - 0.35) / 0.2) + 1, 0)) == 0
    assert error(result, "c", lambda t: math.sin(5 * max(t - 0.3, 0)) > 0.5) == 0


def test_a_kink_in_time_is_a_stop_and_comes_back():
    result = simulate("Real x = sin(max(time + 0.5, 0)), y = delay(x, 0.7);", 1, -1)
    assert stops(result) == pytest.approx([-0.5, 0.2], abs=1e-14)
    assert error(result, "y", lambda t: math.sin(max(t - 0.2, 0))) < 1e-9


@pytest.mark.parametrize("late", [0, 1e-12, 1e-9])
def test_a_kink_right_after_the_end_of_a_step_comes_back(late):
    result = simulate(f"Real x = time, y = delay(abs(x - 0.25 - {late}), 0.33);")
    assert stops(result) == pytest.approx([0.25 + late, 0.33, 0.58 + late], abs=1e-12)


def test_a_jump_inside_a_function_is_resolved():
    result = simulate(
        """function f input Real t; output Real y; algorithm y := if t < 0.3 then t else 2; end f;
        Real y = delay(f(time), 0.5);"""
    )
    assert error(result, "y", lambda t: max(t - 0.5, 0) if t < 0.8 else 2) < 1e-8


def test_rounding_noise_in_a_signal_does_not_stall_the_run():
    result = simulate("Real y = delay((1e9 + sin(time)) - 1e9, 0.5);", 3)
    assert error(result, "y", lambda t: math.sin(max(t - 0.5, 0))) < 1e-5
    assert [each.code for each in result.diagnostics] == ["noisy_signal"]


@pytest.mark.parametrize(("unit", "start"), [(1e-9, 0), (1e7, 0), (1, 1e6), (1, -5)])
def test_any_time_scale(unit, start):
    result = simulate(
        f"Real x(start = 1, fixed = true); equation {unit}*der(x) = -delay(x, {unit});", start + 6 * unit, start
    )
    assert error(result, "x", lambda t: retarded((t - start) / unit)) < 1e-7


def test_a_stiff_model_with_a_delay():
    rate = float(lambertw(-0.2).real) / 0.2
    result = simulate(
        f"""Real x(start = 1, fixed = true), y(start = 1, fixed = true);
        equation der(x) = -(if time < 0.2 then exp({rate}*(time - 0.2)) else delay(y, 0.2));
        der(y) = {rate}*x - 1e7*(y - x);""",
        4,
    )
    assert error(result, "y", lambda t: math.exp(rate * t)) < 1e-7


def test_a_long_run_forgets_only_what_it_no_longer_needs():
    result = simulate("Real y = delay(sin(40*time), 0.1) + delay(sin(40*time), 7);", 40)
    assert error(result, "y", lambda t: math.sin(40 * max(t - 0.1, 0)) + math.sin(40 * max(t - 7, 0))) < 1e-8


@pytest.mark.parametrize("length", ["-0.1", "0.5 - time, 1"])
def test_a_negative_delay_is_refused(length):
    found = failure(f"Real y;\nequation y = delay(time, {length});")
    assert (found.code, found.position) == ("delay", "M.mo:3:10")


def test_a_delay_time_above_its_maximum_stops_the_run():
    found = failure("Real y;\nequation y = delay(time, 0.2 + time, 0.7);")
    assert found.position == "M.mo:3:10"
    assert "longer than its third argument" in found.message


def test_a_varying_delay_forgets_only_what_is_beyond_its_maximum():
    result = simulate("Real y = delay(floor(time) + sin(40*time), 2 + sin(time), 3);", 40, intervals=997)
    past = lambda t: max(t - 2 - math.sin(t), 0)  # noqa: E731
    assert error(result, "y", lambda t: math.floor(past(t)) + math.sin(40 * past(t))) < 1e-7


def test_crowded_kinks_of_a_table_are_not_blamed_on_the_delays(monkeypatch):
    monkeypatch.setattr(history, "MOST_BREAKPOINTS", 4)
    times = np.linspace(0, 1, 2200)
    values = np.arange(times.size) % 2.0
    zigzag = Input(lambda time: float(np.interp(time, times, values)), times.tolist())
    result = simulate("input Real u; Real y = u + delay(y, 0.3137)/2;", inputs={"u": zigzag}, tolerance=1e-6)
    [found] = [each for each in result.diagnostics if each.code == "crowded_jumps"]
    assert found.message.startswith("The rows of the input u make too many")
