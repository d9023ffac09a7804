"""Every solvable example matches its reference samples and passes `verify`, from its source and from omc's form."""

import json

import numpy as np
import pytest
from simulate.simulation_support import DATA, acceptance, error, reduced, simulated, verified

import modelica_ddae

ACCEPTANCE = json.loads((DATA / "acceptance" / "expected.json").read_text())
COMPONENTS = json.loads((DATA / "component_models" / "expected.json").read_text())
SOLVABLE = [name for name, expected in ACCEPTANCE.items() if expected["status"] == "ok"]
LOST_HISTORIES = {"DeclaredHistory": {"x": "sin(time)"}, "Staircase": {"x": "0"}}


def check(outcome, expected, bound):
    """The grid is chosen so that the reference times are on it."""
    samples, stop = expected["samples"], expected.get("stop_time", 3)
    inputs = {carrier.variable: "sin(time)" for carrier in outcome.inputs}
    share = (np.array(samples["time"]) - outcome.start_time) / (stop - outcome.start_time)
    intervals = next(n for n in range(100, 2001, 100) if np.allclose(share * n, np.round(share * n), rtol=0, atol=1e-9))
    result = simulated(outcome, stop_time=stop, intervals=intervals, tolerance=1e-8, inputs=inputs)
    rows = np.round(share * intervals).astype(int)
    errors = {name: error(result[name][rows], values) for name, values in samples.items()}
    assert max(errors.values()) < bound, errors
    verification = verified(outcome, stop_time=stop, inputs=inputs)
    assert verification.passed, verification
    assert all(check.verdict == "passed" and check.coverage > 0.97 for check in verification.equations), verification


def test_all_are_there():
    assert len(SOLVABLE) == 32


@pytest.mark.parametrize("name", SOLVABLE)
def test_source(name):
    check(reduced(acceptance(name)), ACCEPTANCE[name], 1e-6)


@pytest.mark.parametrize("name", SOLVABLE)
def test_base_modelica(name):
    outcome = reduced(DATA / "omc" / "acceptance" / f"{name}.bmo", histories=LOST_HISTORIES.get(name, {}))
    check(outcome, ACCEPTANCE[name], 1e-6)


@pytest.mark.parametrize(
    "name", ["PlantInverse", "LinePreEmphasis", "DelayedDrive", "DeadTimeLoop", "Records", "Modes"]
)
def test_components(name):
    expected = COMPONENTS.get(name) or COMPONENTS[f"Tour.{name}"]
    check(reduced(DATA / "omc" / "component_models" / f"{name}.bmo"), expected, 1e-5)


def test_a_sample_on_the_jump_of_a_loop_decides_nothing(tmp_path):
    """The loop has no events, and rounding decides on which side of a jump a delayed sample lies."""
    (tmp_path / "M.mo").write_text(
        "model M Real x(start = 0, fixed = true), u, v, w; equation der(x) = 1; v = delay(u, 1); v = x + w; "
        "algorithm w := 0; while w < x loop w := w + 0.3; end while; end M;"
    )
    assert modelica_ddae.verify(tmp_path / "M.mo", stop_time=3).passed
