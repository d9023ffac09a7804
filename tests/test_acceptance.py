"""The structural results for the acceptance and component models, from every text form."""

import os
import subprocess
import sys

import numpy as np
import pytest
from reduction_support import DATA, EXPECTED, ROOT, SOLVABLE, analysis, equations, scalar

import modelica_ddae
from modelica_ddae.model.expression import is_builtin, walk
from modelica_ddae.model.flat import expressions_of

FORMS = [".bmo", ".arrays.bmo", ".flat.mo"]
LOST = {
    "DeclaredHistory": {"history": {"x": "sin(time)"}},
    "Staircase": {"history": {"x": 0}},
    "LateStart": {"start_time": -1},
}
COMPONENTS = ["PlantInverse", "LinePreEmphasis", "DelayedDrive", "DeadTimeLoop"]
TOUR = ["Records", "Modes", "Outside", "Conveyor", "Clocked"]
REDUCIBLE = [DATA / "acceptance" / f"{name}.mo" for name in SOLVABLE]
REDUCIBLE += [DATA / "omc" / "component_models" / (name + form) for name in COMPONENTS + TOUR for form in FORMS]


def component(name, form):
    return DATA / "omc" / "component_models" / (name + form)


@pytest.mark.parametrize("name", EXPECTED)
def test_status_shifts_and_differentiations(name):
    expected, found = EXPECTED[name], modelica_ddae.analyze(DATA / "acceptance" / f"{name}.mo")
    assert found.status == expected["status"]
    open_figures = [None] * len(found.equations)
    assert [equation.shift for equation in found.equations] == pytest.approx(expected.get("shift", open_figures))
    assert [equation.differentiations for equation in found.equations] == expected.get("differentiations", open_figures)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", EXPECTED)
def test_omc_forms_agree(name, form):
    found = modelica_ddae.analyze(DATA / "omc" / "acceptance" / (name + form), **LOST.get(name, {}))
    assert found.status == EXPECTED[name]["status"]
    if "shift" in EXPECTED[name]:
        assert max(equation.shift for equation in found.equations) == pytest.approx(max(EXPECTED[name]["shift"]))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("name", "shift"), [("PlantInverse", 0.5), ("LinePreEmphasis", 1e-9)])
def test_components_that_need_shifts(name, shift, form):
    found = modelica_ddae.analyze(component(name, form))
    assert (found.status, found.lead_in) == ("ok", pytest.approx(shift))
    assert max(equation.shift for equation in found.equations) == pytest.approx(shift)


@pytest.mark.parametrize("form", FORMS)
def test_the_drive_differentiates_its_delay_twice(form):
    found = modelica_ddae.analyze(component("DelayedDrive", form))
    assert [(e.shift, e.differentiations) for e in found.equations if "delay(" in e.text] == [(0, 2)]


@pytest.mark.parametrize("form", FORMS)
def test_the_causal_loop_comes_through_unchanged(form):
    path = component("DeadTimeLoop", form)
    text = modelica_ddae.reduce(path, step_control="none").text
    assert equations(text) == equations(path.read_text())
    *own, check = equations(modelica_ddae.reduce(path).text)
    own = [each.replace(" - delay margin", "") for each in own]
    assert (own, check.partition(" = ")[0]) == (equations(text), "buffer check 1")
    before, after = scalar(path.read_text()), scalar(text)
    assert [v[:8] for v in after.variables] == [v[:8] for v in before.variables]
    assert expressions_of(after.initial_equations) == expressions_of(before.initial_equations)


@pytest.mark.parametrize("format", ["modelica", "base"])
@pytest.mark.parametrize("keep_index", [False, True])
@pytest.mark.parametrize("path", REDUCIBLE, ids=lambda path: path.name)
def test_written_models_read_back_reduced(path, keep_index, format):
    reduction = modelica_ddae.reduce(path, keep_index=keep_index, format=format)
    again, model = analysis(reduction.text), scalar(reduction.text)
    inputs = sum(variable.causality == "input" for variable in model.variables)
    assert (again.status, len(again.equations) + inputs) == ("ok", len(again.variables))
    assert not any(equation.shift for equation in again.equations)
    if not keep_index and path.name != "Outside.flat.mo":  # which has lost its derivative annotation
        assert not any(equation.differentiations for equation in again.equations)
    assert again.degrees_of_freedom == reduction.analysis.degrees_of_freedom
    assert {v.name for v in reduction.analysis.variables} <= {v.name for v in again.variables}
    delays = [(e, node) for e in model.equations for node in walk(*expressions_of([e])) if is_builtin(node, "delay")]
    assert len({node.args[:2] for _, node in delays}) == len(delays)
    for equation, node in delays:  # alone in its equation, but for the ramp that guards a short interval
        assert node is (
            equation.right.args[0] if "LinePre" in path.name and equation.right.op == "sum" else equation.right
        )
    assert not any(e.differentiations for e in again.equations if "delay(" in e.text)


def test_keep_index_leaves_ordinary_constraints_alone():
    kept = modelica_ddae.reduce(DATA / "acceptance" / "HybridPendulum.mo", keep_index=True)
    assert max(equation.differentiations for equation in analysis(kept.text).equations) == 2


def test_the_same_bytes_whatever_the_hash_seed():
    script = "import sys, modelica_ddae\nfor p in sys.argv[1:]: print(modelica_ddae.reduce(p).text)"
    texts = [
        subprocess.run(
            [sys.executable, "-c", script, *map(str, REDUCIBLE)],
            env={**os.environ, "PYTHONHASHSEED": seed, "PYTHONUTF8": "1"},
            cwd=ROOT,
            capture_output=True,
            check=True,
        ).stdout
        for seed in ("1", "2")
    ]
    assert texts[0] == texts[1]
    assert texts[0].decode().count("\nend ") >= len(REDUCIBLE)


@pytest.mark.parametrize("name", ["HybridPendulum", "DeadTimeInverse"])
def test_a_second_compiler_runs_the_written_model(name):
    rumoca = pytest.importorskip("rumoca", reason="needs rumoca, which the extra `test` installs")
    reduction = modelica_ddae.reduce(DATA / "acceptance" / f"{name}.mo")
    compiled = rumoca.Session().loads(reduction.text, model=name)
    result = compiled.simulate(
        (-reduction.analysis.lead_in, 3.0), dt=0.001, config=rumoca.SimConfig(max_wall_seconds=120)
    )
    samples = dict(EXPECTED[name]["samples"])
    times = samples.pop("time")
    for variable, expected in samples.items():
        assert np.interp(times, result.time, result[variable]) == pytest.approx(expected, abs=5e-3)
