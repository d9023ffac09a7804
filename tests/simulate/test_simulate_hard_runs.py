"""Runs that tempt an engine to a wrong answer, and runs that do not end."""

import json

import numpy as np
import pytest
from reduction_support import DATA, saved
from scipy.integrate import solve_ivp

import modelica_ddae
from modelica_ddae import SimulationError
from modelica_ddae.cli import main
from modelica_ddae.simulation.running import Runner

CHECKS = DATA / "checks"
EXPECTED = json.loads((CHECKS / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_the_expected_samples(name):
    expected = EXPECTED[name]
    samples, start = dict(expected["samples"]), float(expected.get("options", [0])[-1])
    options = {"start_time": start, "stop_time": expected["stop_time"], "intervals": 12_000, "tolerance": 1e-8}
    result, times = modelica_ddae.simulate(CHECKS / f"{name}.mo", **options), samples.pop("time")
    for variable, values in samples.items():
        assert np.interp(times, result.time, result[variable]) == pytest.approx(values, abs=1e-5 * np.abs(values).max())


def test_a_pole_is_no_root():
    result = modelica_ddae.simulate(CHECKS / "PoleTakenForRoot.mo")
    assert result["x"] == pytest.approx(np.cbrt(result.time), abs=1e-6)


def logistic(times):
    """With x = exp(z), the equation is der(z) = 3.5*(1 - exp(delay(z, 1))), which is solved by the method of steps."""
    pieces = [lambda _: np.log([0.5])]
    for k in range(int(times[-1]) + 1):

        def rate(time, _, past=pieces[-1]):
            return 3.5 * (1 - np.exp(past(time - 1)))

        pieces.append(solve_ivp(rate, (k, k + 1), pieces[-1](k), "DOP853", rtol=1e-12, dense_output=True).sol)
    return np.exp([pieces[int(time) + 1](time)[0] for time in times])


@pytest.mark.parametrize("nominal", [1, 1e-12])
def test_a_state_that_sinks_below_its_tolerance_is_right_or_named(nominal, tmp_path):
    declaration = f"Real x(start = 0.5, fixed = true, nominal = {nominal});"
    path = saved(tmp_path, f"model M {declaration} equation der(x) = 3.5*x*(1 - delay(x, 1)); end M;")
    result = modelica_ddae.simulate(path, stop_time=30)
    if nominal == 1:
        assert [each.code for each in result.diagnostics] == ["below_tolerance"]
    else:
        assert not result.diagnostics and result["x"] == pytest.approx(logistic(result.time), abs=1e-3)


def test_the_time_limit_bounds_the_engine(tmp_path):
    path = saved(tmp_path, "model M Real x(fixed = true); equation der(x) = sin(1e6*time); end M;")
    with pytest.raises(SimulationError, match="not ended within"):
        modelica_ddae.simulate(path, stop_time=1e6, time_limit=0.2)


@pytest.mark.parametrize(("ending", "status"), [("failure", 1), ("interrupt", 130)])
def test_partial_rows_do_not_replace_a_whole_result(ending, status, tmp_path, monkeypatch):
    path = saved(
        tmp_path, 'model M Real x(fixed = true); equation der(x) = cos(20*time); assert(time < 2, "late"); end M;'
    )
    whole, partial = tmp_path / "run.csv", tmp_path / "run.partial.csv"
    command = ["simulate", str(path), "-o", str(whole), "--keep-partial"]
    assert main(command) == 0 and not partial.exists()
    before = whole.read_bytes()

    def interrupt(_runner, _progress, time):
        if time > 1.9:
            raise KeyboardInterrupt

    if ending == "interrupt":
        monkeypatch.setattr(Runner, "_watch", interrupt)
    assert main([*command, "--stop-time", "5"]) == status
    time, x = np.loadtxt(partial, delimiter=",", skiprows=1).T
    assert 1.5 < time[-1] <= 2 and x == pytest.approx(np.sin(20 * time) / 20, abs=1e-5)
    assert whole.read_bytes() == before
