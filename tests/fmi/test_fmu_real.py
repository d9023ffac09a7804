"""FMUs that an installed omc builds, run by FMPy as anyone would, against values that are known otherwise."""

import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from fmpy import read_model_description
from fmpy.validation import validate_fmu
from fmu_runs import cosimulation, exchange, plain_runs
from reduction_support import DATA, EXPECTED, ROOT, saved

import modelica_ddae
from modelica_ddae.openmodelica import fmu_patches as runtime

COMPONENTS = json.loads((DATA / "component_models" / "expected.json").read_text())
RIGS = json.loads((DATA / "rigs" / "expected.json").read_text())


def model_and_samples(name):
    for expected, file in (
        (EXPECTED, "acceptance/{}.mo"),
        (RIGS, "rigs/{}.mo"),
        (COMPONENTS, "omc/component_models/{}.bmo"),
    ):
        if name in expected:
            return DATA / file.format(name), expected[name].get("stop_time", 3), dict(expected[name]["samples"])
    raise KeyError(name)


@pytest.mark.parametrize(
    ("name", "step", "late"),
    [
        ("DeadTimeInverse", 0.1, 0),
        ("HybridPendulum", 0.05, 0),
        ("Rig", 0.05, 0),
        ("SwingOver", 0.1, 0),
        ("PreviewInput", 0.01, 0.5),
        ("PlantInverse", 0.1, 0),
        ("LinePreEmphasis", 1e-9, 0),
        ("Clocked", 0.1, 0),
    ],
)
def test_the_expected_samples(omc, tmp_path, name, step, late):
    """The samples lie between the communication points, so one co-simulation ends at each of them."""
    model, stop, samples = model_and_samples(name)
    times = np.array(samples.pop("time")) + late
    found = modelica_ddae.fmu(model, tmp_path / "M.fmu", stop_time=stop, **({"latency": True} if late else {}))
    assert validate_fmu(str(found.path)) == []
    assert {"fmu_patch", "fmu_cosimulation"}.isdisjoint(note.code for note in found.diagnostics)
    inputs = [v.name for v in read_model_description(found.path).modelVariables if v.causality == "input"]
    assert inputs == (["reference"] if late else [])
    options, alone, together = {"output": list(samples)}, {}, {"fmi_type": "CoSimulation", "output_interval": step}
    if late:  # FMPy holds an input during each step, so that its error is about the root of its tolerance
        fine = np.linspace(0, stop + late, 20001)
        options["input"] = np.array(list(zip(fine, np.sin(fine), strict=True)), [("time", float), ("reference", float)])
        alone["relative_tolerance"], together["set_input_derivatives"] = 1e-10, True

    run = exchange(found.path, stop_time=stop + late, output_interval=stop / 6000, **options, **alone)
    absolute = max(np.abs(np.interp(times, run["time"], run[each]) - values).max() for each, values in samples.items())
    runs = plain_runs(found.path, *({"stop_time": time, **options, **together} for time in times))
    assert [run["time"][-1] for run in runs] == pytest.approx(times)
    ends = np.array([run[-1] for run in runs])
    relative = max(np.abs(ends[each] - values).max() / np.abs(values).max() for each, values in samples.items())
    print(f"{name} is off by {absolute:.1e} in model exchange, and by {relative:.1e} of its peak in co-simulation.")
    assert relative < 1e-3
    assert absolute < (1e-3 * max(np.abs(samples["s"])) if name == "Rig" else 1e-4)


def test_branches_parameters_discrete_inputs_and_a_growing_delay(omc, tmp_path):
    """Each of z, line and grown is wrong in an FMU with omc's own runtime."""
    text = """model M
      parameter Real x0 = 2;
      input Boolean on; input Integer n(start = 1);
      Real x(start = x0, fixed = true), z(start = -2), line(start = 1), s(start = 0, fixed = true);
      output Real grown = delay(sin(time), 0.1 + time/2, 2);
    equation
      der(x) = -x;
      z^2 + cos(z) = (1 + x)^2 + cos(1 + x);
      line + line^3 = 1 + time + (1 + time)^3;
      der(s) = if on then n else 0;
    end M;"""
    model = saved(tmp_path, text)
    found = modelica_ddae.fmu(model, tmp_path / "M.fmu", stop_time=3)
    inputs = {"on": "time > 1", "n": "if time > 2 then 3 else 1"}
    assert modelica_ddae.verify(model, result=found.path, stop_time=3, inputs=inputs).passed
    options = {"output": ["x", "z", "line", "grown"], "start_values": {"x0": 3}}
    for run in (exchange(found.path, output_interval=5e-4, **options), cosimulation(found.path, 0.5, **options)):
        time = run["time"]
        assert run["x"] == pytest.approx(3 * np.exp(-time), abs=1e-5)
        assert run["z"] == pytest.approx(-1 - 3 * np.exp(-time), abs=1e-5)
        assert run["line"] == pytest.approx(1 + time, abs=1e-7)
        assert run["grown"] == pytest.approx(np.sin(np.maximum(time / 2 - 0.1, 0)), abs=1e-5)


def test_a_patch_that_does_not_fit_is_named_and_changes_nothing(omc, tmp_path, monkeypatch):
    """Its first edit fits and its second does not. If this FMU ever passes the check, the patch can go."""
    stepping, guess, tick = runtime.PATCHES
    unfit = guess._replace(edits=(*guess.edits, guess.edits[0]._replace(pattern="no such text", replacement="")))
    monkeypatch.setattr(runtime, "PATCHES", (stepping, unfit, tick))
    with pytest.raises(
        modelica_ddae.SimulationError, match=r"disagrees(.|\n)*patch exact_guess does not fit"
    ) as raised:
        modelica_ddae.fmu(DATA / "acceptance" / "HybridPendulum.mo", tmp_path / "M.fmu")
    assert "delays_and_steps" not in str(raised.value)
    assert not (tmp_path / "M.fmu").exists()


def test_where_our_c_does_not_compile_the_fmu_is_omcs_and_says_so(omc, tmp_path, monkeypatch):
    own = runtime._own_sources
    monkeypatch.setattr(
        runtime, "_own_sources", lambda stepping: {**own(stepping), "past.c": "int k = renamed_in_omc;"}
    )
    model = saved(tmp_path, "model M Real x(start = 1, fixed = true); equation der(x) = -x; end M;")
    found = modelica_ddae.fmu(model, tmp_path / "M.fmu")
    assert found.patches == {"delays_and_steps": "not applied", "exact_guess": "not needed", "next_tick": "applied"}
    assert ["Euler" in note.message for note in found.diagnostics if note.code == "fmu_patch"] == [True]
    with zipfile.ZipFile(found.path) as archive:
        assert b"modelica-ddae" not in archive.read("sources/simulation/solver/delay.c")
    assert cosimulation(found.path, 0.5, output=["x"])["x"] == pytest.approx([1, 0.5, 0.25])


@pytest.mark.skipif(sys.platform == "win32", reason="the smoke test is a shell script")
def test_the_smoke_test_of_the_image_passes_outside_it(omc_with_library, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=":")
    done = subprocess.run(
        ["sh", ROOT / "docker" / "smoke-test.sh", sys.executable, "-m", "modelica_ddae"], capture_output=True, text=True
    )
    assert done.returncode == 0 and "passed" in done.stdout, done.stderr
