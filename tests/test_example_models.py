"""The models in example_models/. tests/test_manual.py runs the commands that are given for them."""

import numpy as np
import pytest
from manual_support import blocks
from reduction_support import ROOT

import modelica_ddae

FOLDER = ROOT / "example_models"
NAMES = sorted(path.stem for path in FOLDER.glob("*.mo"))


def pulse(time):
    return np.exp(-(((time - 4e-9) / 5e-10) ** 2))


CLOSED_FORMS = {  # by the method of steps, and for the line from its two waves
    "LinePreEmphasis": ("source", 8e-9, lambda t: 1.05 * pulse(t + 1e-9) + 0.15 * pulse(t - 1e-9)),
    "Neutral": ("v", 2, lambda t: np.exp(-t) - 0.5 * np.maximum(t - 1, 0) * np.exp(1 - t)),
    "Population": ("n", 1, lambda t: 0.5 * np.exp(1.8 * t - 0.5 * (np.exp(1.8 * (t - 1)) - np.exp(-1.8)))),
    "Shower": ("tap", 2, lambda t: t - np.maximum(t - 1, 0) ** 2 / 2),
}


@pytest.mark.parametrize("name", NAMES)
def test_each_has_a_command(name):
    assert any(f"/{name}.mo" in block.text for block in blocks("example_models/README.md") if block.language == "sh")


@pytest.mark.parametrize("name", sorted({*NAMES} - {"IdealDerivative", "BlockDiagramInverse"}))
def test_the_flat_ones_that_have_a_solution_verify(name):
    inputs = {"setpoint": "sin(time)"} if name == "Feedforward" else {}
    stop_time = None if name in CLOSED_FORMS else 2
    assert modelica_ddae.verify(FOLDER / f"{name}.mo", stop_time=stop_time, inputs=inputs).passed


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_against_closed_forms(name):
    variable, stop_time, solution = CLOSED_FORMS[name]
    result = modelica_ddae.simulate(FOLDER / f"{name}.mo", stop_time=stop_time, tolerance=1e-8)
    assert result[variable] == pytest.approx(solution(result.time), abs=1e-6)
