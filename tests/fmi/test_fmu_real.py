"""FMUs that an installed omc builds, run by FMPy as anyone would, against values that are known otherwise."""

import json
import subprocess
import sys

import numpy as np
import pytest
from fmpy import read_model_description
from fmpy.validation import validate_fmu
from reduction_support import DATA, EXPECTED, ROOT, saved

import modelica_ddae
from modelica_ddae.fmi import export

# In a process of its own, as an FMU is native code.
PLAIN_RUN = """import sys, json, fmpy, numpy
path, options = sys.argv[1], json.loads(sys.argv[2])
if name := options.pop("sine", None):
    time = numpy.linspace(0, options["stop_time"], 20001)
    options["input"] = numpy.array(list(zip(time, numpy.sin(time))), dtype=[("time", float), (name, float)])
result = fmpy.simulate_fmu(path, fmi_type="ModelExchange", **options)
numpy.save(path + ".npy", result)
"""
COMPONENTS = json.loads((DATA / "component_models" / "expected.json").read_text())


@pytest.fixture(autouse=True)
def brief_cosimulation(monkeypatch):
    """Its finest steps take most of the time, and `test_fmu_checks` has the rules for it."""
    monkeypatch.setitem(export._STEPS, export.COSIMULATION, (4,))


def plain_run(path, **options):
    subprocess.run([sys.executable, "-c", PLAIN_RUN, path, json.dumps(options)], check=True, timeout=200)
    return np.load(f"{path}.npy")


@pytest.mark.parametrize(
    ("name", "late"),
    [
        ("DeadTimeInverse", 0),
        ("HybridPendulum", 0),
        ("SwingOver", 0),
        ("PreviewInput", 0.5),
        ("PlantInverse", 0),
        ("LinePreEmphasis", 0),
        ("Clocked", 0),
    ],
)
def test_the_expected_samples(omc, tmp_path, name, late):
    expected = EXPECTED.get(name) or COMPONENTS[name]
    model = DATA / (f"acceptance/{name}.mo" if name in EXPECTED else f"omc/component_models/{name}.bmo")
    samples, stop = dict(expected["samples"]), expected.get("stop_time", 3)
    times = np.array(samples.pop("time")) + late
    found = modelica_ddae.fmu(model, tmp_path / "M.fmu", stop_time=stop, latency=bool(late))
    assert validate_fmu(str(found.path)) == []
    assert [v.name for v in read_model_description(found.path).modelVariables if v.causality == "input"] == (
        ["reference"] if late else []
    )
    options = {"stop_time": stop + late, "output_interval": stop / 6000}
    if late:  # FMPy holds an input during each step, so that its error is about the root of its tolerance
        options |= {"sine": "reference", "relative_tolerance": 1e-10}
    run = plain_run(found.path, output=list(samples), **options)
    errors = [np.abs(np.interp(times, run["time"], run[each]) - values).max() for each, values in samples.items()]
    print(f"{name} is off its samples by {max(errors):.1e}.")
    assert max(errors) < 1e-4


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
    run = plain_run(found.path, output=["x", "z", "line", "grown"], output_interval=5e-4, start_values={"x0": 3})
    time = run["time"]
    assert run["x"] == pytest.approx(3 * np.exp(-time), abs=1e-5)
    assert run["z"] == pytest.approx(-1 - 3 * np.exp(-time), abs=1e-5)
    assert run["line"] == pytest.approx(1 + time, abs=1e-7)
    assert run["grown"] == pytest.approx(np.sin(np.maximum(time / 2 - 0.1, 0)), abs=1e-5)


def test_without_the_mends_the_check_refuses_the_fmu(omc, tmp_path, monkeypatch):
    """If this ever passes the check, omc's solver is sound and its mend can go."""
    monkeypatch.setattr("modelica_ddae.openmodelica.runtime.MENDS", ())
    with pytest.raises(modelica_ddae.SimulationError, match="disagrees with the reference run: at time"):
        modelica_ddae.fmu(DATA / "acceptance" / "HybridPendulum.mo", tmp_path / "M.fmu")
    assert not (tmp_path / "M.fmu").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="the smoke test is a shell script")
def test_the_smoke_test_of_the_image_passes_outside_it(omc_with_library, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=":")
    done = subprocess.run(
        ["sh", ROOT / "docker" / "smoke-test.sh", sys.executable, "-m", "modelica_ddae"], capture_output=True, text=True
    )
    assert done.returncode == 0 and "passed" in done.stdout, done.stderr
