"""The models in example_models/. tests/test_manual.py runs the commands that are given for them."""

import re
import subprocess

import numpy as np
import pytest
from manual_support import blocks
from reduction_support import ROOT

import modelica_ddae
from modelica_ddae.openmodelica.driver.installation import require_omc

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
    inputs = {"setpoint": "sin(time)"} if name in ("Feedforward", "SmithPredictor") else {}
    stop_time = None if name in CLOSED_FORMS else 2
    assert modelica_ddae.verify(FOLDER / f"{name}.mo", stop_time=stop_time, inputs=inputs).passed


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_against_closed_forms(name):
    variable, stop_time, solution = CLOSED_FORMS[name]
    result = modelica_ddae.simulate(FOLDER / f"{name}.mo", stop_time=stop_time, tolerance=1e-8)
    assert result[variable] == pytest.approx(solution(result.time), abs=1e-6)


@pytest.fixture
def ask_omc(omc, tmp_path):
    def ask(path, call):
        (tmp_path / "ask.mos").write_text(f'loadFile("{path.as_posix()}"); {call}; getErrorString();')
        command = [require_omc(omc).executable, "ask.mos"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300, check=True).stdout

    return ask


@pytest.mark.parametrize("name", sorted({*NAMES} - {"Neutral", "Population", "Shower", "SmithPredictor", "SwingOver"}))
def test_omc_refuses_it_as_it_stands(name, ask_omc, request):
    if name == "BlockDiagramInverse":
        request.getfixturevalue("omc_with_library")
    words = {"HybridPendulum": "Pantelides failed", "IdealDerivative": "Internal error"}.get(
        name, "structurally singular"
    )
    assert words in ask_omc(FOLDER / f"{name}.mo", f"translateModel({name})")


def test_omc_crashes_on_the_neutral_equation(ask_omc):
    assert "segmentation fault" in ask_omc(FOLDER / "Neutral.mo", "simulate(Neutral)")


@pytest.mark.parametrize(("name", "verdict"), [("Population", "failed"), ("SwingOver", "passed")])
def test_omc_runs_it_with_no_warning(name, verdict, ask_omc, tmp_path):
    model = FOLDER / f"{name}.mo"
    assert "warning" not in ask_omc(model, f"simulate({name}, stopTime = 3, numberOfIntervals = 2000)").lower()
    assert modelica_ddae.verify(model, result=tmp_path / f"{name}_res.mat").verdict == verdict


@pytest.mark.parametrize(("pade", "k", "stable"), [(None, 10, True), (4, 1.56, True), (4, 1.58, False)])
def test_omc_linearizes_the_shower(pade, k, stable, ask_omc, tmp_path):
    """s + k*exp(-s) has a root on the right from k = pi/2 on."""
    model = tmp_path / "Shower.mo"
    model.write_text((FOLDER / model.name).read_text().replace("k = 1 ", f"k = {k} "))
    if pade:
        model.write_text(modelica_ddae.reduce(model, pade=pade).text)
    ask_omc(model, "linearize(Shower, stopTime = 0)")
    rows = re.search(r"A\[n, n\] =\s*\[(.*?)\]", (tmp_path / "linearized_model.mo").read_text(), re.DOTALL)[1]
    matrix = [[float(entry) for entry in row.split(",")] for row in rows.split(";")]
    assert (np.linalg.eigvals(matrix).real.max() < 0) == stable
