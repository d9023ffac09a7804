"""Frequency responses, and the state-space systems that have to give them too."""

import ast
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from linear_support import EXPECTED, FOLDER, linearize, response_of
from reduction_support import DATA, saved
from scipy.io import loadmat

import modelica_ddae
from modelica_ddae.openmodelica.driver.installation import require_omc

__all__ = ["linearize"]

FREQUENCIES = np.array([0.03, 1.0, 7.0, 300.0])
CASES = {  # each from u to y
    "lag": ("equation 2*der(y) + y = 3*delay(u, 0.5);", lambda s: 3 * np.exp(-0.5 * s) / (2 * s + 1)),
    "loop": ("equation der(y) = u - delay(y, 1);", lambda s: 1 / (s + np.exp(-s))),
    "neutral": ("equation der(y) + 0.5*der(delay(y, 1)) = u - y;", lambda s: 1 / (s + 0.5 * s * np.exp(-s) + 1)),
    "echo": ("equation delay(y, 1) + 0.5*delay(y, 1.3) = u;", lambda s: np.exp(s) / (1 + 0.5 * np.exp(-0.3 * s))),
    "improper": ("Real x = u; equation der(x) + x = delay(y, 0.5);", lambda s: (s + 1) * np.exp(0.5 * s)),
    "capacitors": ("Real a; equation a + y = u; der(a) = 2*der(y) + y;", lambda s: s / (3 * s + 1)),
    "index 3": (
        "Real a, b; equation der(der(a)) = u - a - y; 2*der(der(b)) + der(b) = y; b = delay(a, 0.1);",
        lambda s: (2 * s**2 + s) * np.exp(-0.1 * s) / (s**2 + 1 + (2 * s**2 + s) * np.exp(-0.1 * s)),
    ),
    "input in a repair": ("Real a; equation der(a) + y = u; der(a) + y + a = 0;", lambda s: 1 + s),
    "cancelling": (
        "Real a; equation der(a) + der(y) = u - a; der(a) + der(y) = u - delay(y, 0.2) - 3*y;",
        lambda s: 1 / (s + (s + 1) * (3 + np.exp(-0.2 * s))),
    ),
}


@pytest.mark.parametrize("name", [name for name in EXPECTED if "response" in EXPECTED[name]])
def test_the_expected_responses(name):
    expected = EXPECTED[name]["response"]
    asked = {"source": expected["from"], "target": expected["to"], "frequencies": expected["frequencies"]}
    response = modelica_ddae.linearize(FOLDER / f"{name}.mo", **asked).to_dict()["response"]
    assert np.array(response["values"]) == pytest.approx(np.array(expected["values"]), abs=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_the_response_and_the_state_space_system_equal_the_closed_form(name, linearize):
    inside, transfer = CASES[name]
    result = linearize(f"input Real u; output Real y; {inside}", frequencies=FREQUENCIES)
    assert result.response.values == pytest.approx(transfer(1j * FREQUENCIES), rel=1e-11)
    system = result.state_space()
    assert system.inputs == (("u", "der(u)") if name in ("improper", "input in a repair") else ("u",))
    assert system.latency == {"echo": 1, "improper": 0.5}.get(name, 0)
    for s in 1j * FREQUENCIES:
        value = response_of(system, s)[0] @ s ** np.arange(len(system.inputs))
        assert value * np.exp(s * system.latency) == pytest.approx(transfer(s), rel=1e-9)


def test_several_inputs_with_different_leads(linearize):
    inside = "input Real a, b; output Real y, z; equation delay(y, 1) = a; der(z) + z = b + delay(y, 0.25);"
    system, s = linearize(inside).state_space(), 2j
    expected = np.array([[np.exp(s), 0], [np.exp(0.75 * s) / (s + 1), 1 / (s + 1)]])
    assert (system.states, system.inputs, system.outputs) == (("z",), ("a", "b"), ("y", "z"))
    assert response_of(system, s) * np.exp(s * system.latency) == pytest.approx(expected)


def test_a_signal_is_added_to_a_variable_that_is_no_input(linearize):
    result, s = linearize("Real u = -2*y, y; equation der(y) = delay(u, 0.3);"), 1j * FREQUENCIES
    loop = 2 * np.exp(-0.3 * s) / s
    assert result.frequency_response("u", "u", FREQUENCIES).values == pytest.approx(1 / (1 + loop))
    assert result.frequency_response("u", "y", FREQUENCIES).values == pytest.approx(loop / 2 / (1 + loop))


def dead_time_loop(s):
    loop = 0.5 * (1 + 1 / (2 * s)) * 3 * np.exp(-0.5 * s) / (2 * s + 1)
    return loop / (1 + loop)


def reference_filter(s):
    return 1 / (1 + s * math.sqrt(math.sqrt(2) - 1) / (2 * math.pi)) ** 2


@pytest.mark.parametrize(
    ("name", "target", "transfer"),
    [
        ("DeadTimeLoop", "plant.y", dead_time_loop),
        ("PlantInverse", "plant.y", reference_filter),
        ("PlantInverse", "inverse.y1", lambda s: reference_filter(s) * (2 * s + 1) * np.exp(0.5 * s) / 3),
    ],
)
def test_block_diagrams_from_their_library_sources(name, target, transfer, omc_with_library):
    path, asked = DATA / "library_models" / f"{name}.mo", {"source": "setpoint.y", "target": target}
    result = modelica_ddae.linearize(path, **asked, frequencies=FREQUENCIES)
    assert result.stable
    assert result.response.values == pytest.approx(transfer(1j * FREQUENCIES), rel=1e-10)


def test_the_delay_margin_of_a_block_diagram(omc_with_library):
    """The loop is 0.75*exp(-s*delay)/s."""
    margin = modelica_ddae.linearize(DATA / "library_models" / "DeadTimeLoop.mo", margin="deadTime.delayTime").margin
    assert (margin.upper, margin.upper_frequency) == pytest.approx((math.pi / 1.5, 0.75), rel=1e-8)


@pytest.mark.parametrize(
    ("equation", "phase"),
    [
        ("2*der(y) + y = delay(u, 0.5)", lambda w: -0.5 * w - np.arctan(2 * w)),
        ("der(der(der(y))) = delay(u, 2)", lambda w: -2 * w - 1.5 * math.pi),
        ("delay(y, 3) = -u", lambda w: 3 * w - math.pi),
    ],
)
@pytest.mark.parametrize("frequencies", [None, [1000.0, 5.0]])
def test_the_phase_is_continuous_from_the_low_frequencies_on(equation, phase, frequencies, linearize):
    response = linearize(f"input Real u; output Real y; equation {equation};").frequency_response(
        frequencies=frequencies
    )
    assert response.phases == pytest.approx(phase(response.frequencies), abs=1e-9)
    assert frequencies or (abs(np.diff(response.phases)).max() < 0.25 and np.ptp(response.phases) > 10)


def test_a_response_at_a_root_and_one_with_no_path(linearize):
    result = linearize(
        "input Real u; Real x, y, z = 1; equation der(x) = u; der(y) = u - y;", target="x", frequencies="0,1"
    )
    assert result.to_dict()["response"]["values"] == [None, pytest.approx([0, -1])]
    assert result.frequency_response(target="y", frequencies=[0]).values == pytest.approx([1])
    assert not result.frequency_response(target="z").values.any()


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"source": "wsh"}, "Did you mean wish"),
        ({"target": "k"}, "is a parameter"),
        *(({"frequencies": given}, "rad/s") for given in ("1;2", "", "-1", "nan", [1j], [[1, 2]], [None])),
        ({"export": "system.txt"}, r"\.mat or \.npz"),
        ({"plot": "roots.doc"}, r"\.png"),
    ],
)
def test_a_wrong_question(asked, words):
    with pytest.raises(modelica_ddae.InputError, match=words):
        modelica_ddae.linearize(FOLDER / "Hand.mo", **asked)


def test_the_files_have_the_layout_of_set_delay_model(tmp_path):
    result = modelica_ddae.linearize(FOLDER / "Hand.mo", export=tmp_path / "hand.mat")
    result.state_space().write(tmp_path / "hand.npz")
    expected = {"A": 0, "B1": 1.2, "B2": -1.2, "C1": 1, "C2": 1, "D11": 0, "D12": 0, "D21": 0, "D22": 0, "tau": 1}
    matlab, arrays = loadmat(tmp_path / "hand.mat"), np.load(tmp_path / "hand.npz")
    for stored in (matlab, arrays):
        assert {name: stored[name].item() for name in expected} == pytest.approx(expected)
    assert (matlab["inputs"][0, 0].item(), arrays["outputs"].tolist()) == ("wish", ["x"])
    assert b"Created" not in (tmp_path / "hand.mat").read_bytes()


def test_a_result_pickles_and_still_answers():
    result = pickle.loads(pickle.dumps(modelica_ddae.linearize(FOLDER / "Hand.mo", margin="k")))
    assert result.frequency_response(frequencies=[0]).values == pytest.approx([1])


@pytest.mark.parametrize("name", ["lag", "loop", "neutral", "index 3"])
@pytest.mark.parametrize("order", [7, 12])
def test_python_control_gets_data_and_filters(name, order, linearize):
    pytest.importorskip("control")
    inside, transfer = CASES[name]
    result = linearize(f"input Real u; output Real y; {inside}")
    assert result.to_control(frequencies=[1, 2])(2j) == pytest.approx(transfer(2j), rel=1e-11)
    assert result.state_space().to_control(order)(2j) == pytest.approx(transfer(2j), rel=1e-9)


def test_without_python_control(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(modelica_ddae.ToolError, match="pip install control"):
        modelica_ddae.linearize(FOLDER / "Hand.mo").to_control()


def test_omc_linearizes_a_model_with_filters_into_valid_python(omc, tmp_path):
    """The state of the reference is computed ahead, and the other has a name with a dot."""
    source = """model M Real r(start = 1, fixed = true), u, 'plant.y'(start = 0, fixed = true);
        equation der(r) = -3*r; delay(u, 0.1) = r; der('plant.y') = u - 1.2*delay('plant.y', 1); end M;"""
    modelica_ddae.reduce(saved(tmp_path, source), tmp_path / "Written.mo", pade=6)
    script = 'loadFile("Written.mo"); linearize(M, startTime = -0.1, stopTime = 0.5); getErrorString();'
    command = [require_omc(omc).executable, "--linearizationDumpLanguage=python", saved(tmp_path, script, "run.mos")]
    subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=300, check=True)
    body = ast.parse((tmp_path / "linearized_model.py").read_text()).body[0].body
    values = {each.targets[0].id: ast.literal_eval(each.value) for each in body if isinstance(each, ast.Assign)}
    poles = np.linalg.eigvals(values["A"])
    for root in (-3, complex(*EXPECTED["Hand"]["rightmost"][0])):
        assert abs(poles - root).min() < 1e-5
