"""`spatialDistribution` in the built-in engine, against the paths of its particles."""

import numpy as np
import pytest
from reduction_support import DATA, saved

import modelica_ddae
from modelica_ddae.messages.errors import SimulationError


def run(folder, body, stop):
    path = saved(folder, f"model M {body} end M;")
    return modelica_ddae.simulate(path, stop_time=stop, intervals=997, tolerance=1e-8)


def test_a_varying_speed_carries_the_profile_out_and_then_the_inflow(tmp_path):
    """x = 5 + t^2/2. The profile falls from 3 to 1, jumps to 7 at 0.6, and stays there."""
    result = run(
        tmp_path,
        """Real x(start = 5, fixed = true), a, b; equation der(x) = time;
        (a, b) = spatialDistribution(cos(time), 0, x, true, {0, 0.6, 0.6, 1}, {3, 1, 7, 7});""",
        stop=4,
    )
    time = result.time
    place = 1 - time**2 / 2
    entered = np.cos(np.sqrt(np.maximum(time**2 - 2, 0)))
    expected = np.where(place > 0.6, 7, np.where(place > 0, 3 - place / 0.3, entered))
    assert result["b"] == pytest.approx(expected, abs=1e-6)
    assert result["a"] == pytest.approx(np.cos(time), abs=1e-12)


def test_a_flow_that_turns_gives_back_what_entered_last_first(tmp_path):
    """x = 0.8 sin(t) up to pi/2 and back, then on to -0.8, where it has passed what lay there at the start."""
    result = run(
        tmp_path,
        """Real x(start = 0, fixed = true), v = 0.8*cos(time), a, b; equation der(x) = v;
        (a, b) = spatialDistribution(time, 10 + time, x, v >= 0, {0, 1}, {-1, -2});""",
        stop=4.7,
    )
    time = result.time
    x = 0.8 * np.sin(time)
    came_back = 10 + np.pi - np.arcsin(np.clip((x + 1) / 0.8, -1, 1))
    at_zero = np.select([time < np.pi / 2, time < np.pi, x > -0.2], [time, np.pi - time, -1 + x], came_back)
    assert result["a"] == pytest.approx(at_zero, abs=1e-6)
    assert result["b"] == pytest.approx(np.where(time < np.pi / 2, -2 + x, 10 + time), abs=1e-6)


def test_a_steep_ramp_comes_out_of_a_long_pipe_whole():
    result = modelica_ddae.simulate(DATA / "rigs" / "RampedPipe.mo", stop_time=400, intervals=4001, tolerance=1e-8)
    since = np.maximum(result.time - 360.8, 0)
    assert result["out"] == pytest.approx(340 - 40 * np.exp(-since / 0.3), rel=1e-6)
    assert result["tank"] == pytest.approx(340 - 100 * np.exp(-since / 0.5) + 60 * np.exp(-since / 0.3), rel=1e-6)


def test_the_conveyor():
    """Its position is t + t^2/2."""
    path = DATA / "omc" / "component_models" / "Conveyor.bmo"
    result = modelica_ddae.simulate(path, stop_time=3, intervals=997, tolerance=1e-8)
    for name, time in (("front", result.time), ("late", result.time - 0.25)):
        assert result[name] == pytest.approx(np.sin(np.sqrt(np.maximum((1 + time) ** 2 - 2, 1)) - 1), abs=1e-6)


def test_a_belt_that_rests_keeps_its_load(tmp_path):
    result = run(
        tmp_path,
        """Real x(start = 0, fixed = true), b; equation der(x) = if time > 0.5 and time < 2 then 0 else 1;
        (, b) = spatialDistribution(1 + time, 0, x, true);""",
        stop=5,
    )
    time = result.time
    assert result["b"] == pytest.approx(np.select([time < 2.5, time < 3], [0, time - 1.5], time), abs=1e-6)


@pytest.mark.parametrize("speed", [1, -1, 100, -100])
def test_a_loop_through_it_is_a_loop_through_a_delay(tmp_path, speed):
    """y' = -y(t - d) from 1 is the sum of (-1)^k (t - (k - 1) d)^k / k!, as far as the brackets are positive."""
    call = "(, late) = spatialDistribution(y, 0" if speed > 0 else "(late, ) = spatialDistribution(0, y"
    result = run(
        tmp_path,
        f"""Real y(start = 1, fixed = true), late; equation der(y) = -late;
        {call}, {speed}*time, {str(speed > 0).lower()}, {{0, 1}}, {{1, 1}});""",
        stop=3,
    )
    expected, factorial = np.ones_like(result.time), 1.0
    for k in range(1, 40):
        factorial *= k
        expected += (-np.maximum(result.time - (k - 1) / abs(speed), 0)) ** k / factorial
    assert result["y"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("profile", "words"), [("{0, 0.5}, {1, 1}", "ascend from 0 to 1"), ("{0, 1}, {1}", "as many")])
def test_a_wrong_profile_is_refused(tmp_path, profile, words):
    with pytest.raises(SimulationError, match=words):
        run(tmp_path, f"Real a, b; equation (a, b) = spatialDistribution(1, 0, time, true, {profile});", stop=1)
