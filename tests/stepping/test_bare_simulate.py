"""Written models under omc's `simulate(Model)` with no other argument, as when a user presses Simulate."""

import json
import re
import sys

import numpy as np
import pytest
from reduction_support import DATA, EXPECTED, ROOT, SOLVABLE, saved

import modelica_ddae
from modelica_ddae.transform.solver_settings import BEYOND_SETTINGS
from modelica_ddae.transform.solver_settings.additions import LOST_PAST

sys.path.append(str(ROOT / "benchmarks"))
from bare_omc import simulate_bare
from stable_models import case_of

pytestmark = pytest.mark.usefixtures("omc")
AIM = 1e-4
RIGS = json.loads((DATA / "rigs" / "expected.json").read_text())
LIBRARY = json.loads((DATA / "library_models" / "expected.json").read_text())
WITH_NO_INPUT = [name for name in SOLVABLE if "input Real" not in (DATA / "acceptance" / f"{name}.mo").read_text()]


def bare(path, arguments="", **options):
    reduction = modelica_ddae.reduce(path, **options)
    assert not [found.code for found in reduction.diagnostics if found.code in BEYOND_SETTINGS]
    return simulate_bare(reduction.text, arguments=arguments)


def error_of(folder, name, expected, **options):
    return bare(DATA / folder / f"{name}.mo", stop_time=expected.get("stop_time", 3), **options).error(
        expected["samples"]
    )


@pytest.mark.parametrize("name", WITH_NO_INPUT)
def test_acceptance_models(name):
    assert error_of("acceptance", name, EXPECTED[name]) <= AIM


@pytest.mark.parametrize("name", RIGS)
def test_rigs(name):
    assert error_of("rigs", name, RIGS[name]) <= AIM


@pytest.mark.parametrize("name", LIBRARY)
def test_library_models(name, omc_with_library):
    assert error_of("library_models", name, LIBRARY[name]) <= 1e-3


@pytest.mark.parametrize("name", ["MassSpecimen", "Pendulum"])
def test_rigs_of_library_components(name, omc_with_library):
    path, names = DATA / "rigs" / "RigComponents.mo", ["m.s", "m.v", "a.cell.f"]
    reference = modelica_ddae.simulate(path, model_class=name, variables=names, intervals=97, tolerance=1e-9)
    samples = {"time": reference.time[1:], **{each: reference[each][1:] for each in names}}
    assert bare(path, model_class=name).error(samples) <= 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_a_random_model_of_each_family(seed, tmp_path):
    case = case_of(seed)
    assert bare(saved(tmp_path, case.text)).error(case.samples) <= 1e-3


def test_the_rig_needs_its_settings():
    assert error_of("rigs", "Rig", RIGS["Rig"], step_control="none") > 1


def test_the_clock_does_without_the_annotations():
    text = modelica_ddae.reduce(DATA / "rigs" / "Rig.mo", step_control="clock").text
    text, count = re.subn(r"annotation\(experiment.*", "annotation(experiment(StopTime = 5));", text)
    assert count == 1 and "maxStepSize" not in text
    assert simulate_bare(text).error(RIGS["Rig"]["samples"]) <= 1e-3


def test_a_stop_time_that_is_given_to_the_tool(tmp_path):
    text = re.sub(r"annotation\(experiment.*", "", (DATA / "rigs" / "Rig.mo").read_text())
    assert bare(saved(tmp_path, text), ", stopTime = 5").error(RIGS["Rig"]["samples"]) <= AIM


def echoes(signal, time, tau, gain):
    return sum(gain**count * signal(np.maximum(time - count * tau, 0)) for count in range(80))


TIMES = np.linspace(0.013, 1.987, 83)
CASES = {
    "a clock that begins late": (
        "Real y = delay(sin(3*time), 0.37); Integer n; equation when sample(1, 1e-4) then n = pre(n) + 1; end when;",
        lambda t: np.sin(3 * np.maximum(t - 0.37, 0)),
    ),
    "a delay that grows from zero": (
        "Real x = sin(3*time), y = delay(x, 0.5*time, 1);",
        lambda t: np.sin(1.5 * t),
    ),
    "a tiny delay of an algebraic variable": (
        "parameter Real d = 1e-15; Real x = sin(3*time), y = delay(x, d);",
        lambda t: np.sin(3 * t),
    ),
    "a tiny delay that is undone": (
        "parameter Real d = 1e-15; Real y; equation delay(y, d) = sin(3*time);",
        lambda t: np.sin(3 * t),
    ),
    "a tiny delay in a loop with no state": (
        "parameter Real d = 1e-15; Real y; equation y = sin(3*time) + 0.5*delay(y, d);",
        lambda t: 2 * np.sin(3 * t),
    ),
    "a tiny delay of a step": (
        "parameter Real d = 1e-15; Real x = if time < 1.003 then 1 else 2, y = delay(x, d);",
        lambda t: 1 + (t > 1.003),
    ),
    "a delay whose greatest time is zero": (
        "parameter Real d = 0; Real x = sin(3*time), y = delay(x, d*time, d);",
        lambda t: np.sin(3 * t),
    ),
    "a delay that is switched off in a loop": (
        "Real y, d = if time < 1.003 then 0.1 else 0; equation y = sin(3*time) + 0.5*delay(y, d, 0.1);",
        lambda t: np.where(t < 1.003, echoes(lambda t: np.sin(3 * t), t, 0.1, 0.5), 2 * np.sin(3 * t)),
    ),
    "a Boolean through a delay that falls to zero": (
        "Boolean b = delay(sin(5*time) > 0.5, max(0, 0.5 - 0.5*time), 1); Real y = if b then 1 else 0;",
        lambda t: np.sin(5 * np.maximum(t - np.maximum(0, 0.5 - 0.5 * t), 0)) > 0.5,
    ),
    "a fast sine": (
        "Real x = sin(314*time), y = delay(x, 0.31234567);",
        lambda t: np.sin(314 * np.maximum(t - 0.31234567, 0)),
    ),
    "a fast pipe": (
        "Real x = 300*time, a, y; equation (a, y) = spatialDistribution(sin(30*time), 0, x, true, {0, 1}, {0, 0});",
        lambda t: np.sin(30 * (t - 1 / 300)),
    ),
    "a delay that follows a state": (
        "Real d(start = 0.1, fixed = true), y = delay(sin(3*time), d, 1); equation der(d) = 0.1;",
        lambda t: np.sin(3 * np.maximum(0.9 * t - 0.1, 0)),
    ),
    "a delay that follows a state from zero to a long time": (
        "Real d(start = 0, fixed = true), y = delay(sin(3*time), d, 2); equation der(d) = 0.8;",
        lambda t: np.sin(0.6 * t),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_closed_forms(name, tmp_path):
    body, solution = CASES[name]
    run = bare(saved(tmp_path, f"model M {body} end M;"), stop_time=2)
    assert run.error({"time": TIMES, "y": solution(TIMES)}) <= 1e-3, run.words


def test_a_step_through_a_nanosecond(tmp_path):
    """omc's own buffer lets it out 0.1 ns early."""
    path = saved(tmp_path, "model M Real x = if time < 2e-9 then 0 else 1, y = delay(x, 1e-9); end M;")
    assert bare(path, stop_time=1e-8).error({"time": [1e-9, 2.95e-9, 3.05e-9, 9e-9], "y": [0, 0, 1, 1]}) <= 1e-9


@pytest.mark.parametrize(
    "body",
    [
        "Real d(start = 0.1, fixed = true), y = delay(sin(3*time), d, 3); equation der(d) = if time < 1 then 0 else 2;",
        "Real s(start = -1, fixed = true), y = delay(s, 0.37); "
        "equation der(s) = 1; when s > 1e-4 then reinit(s, 0); end when;",
    ],
    ids=["a state drives it faster than time", "switching begins late"],
)
def test_a_run_stops_where_omc_loses_the_past(body, tmp_path):
    run = bare(saved(tmp_path, f"model M {body} end M;"), stop_time=2)
    assert not run.values and LOST_PAST in run.words
