"""What is done with an FMU once omc has built it. A small FMU in C stands in for omc's, and FMPy really runs it."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from omc_support import is_running, wait_for
from reduction_support import saved
from tool_support import need

import modelica_ddae
from modelica_ddae.cli import main

MODEL = """model Lag
  input Real 'u[1]';
  output Real 'plant.x'(start = 1, fixed = true);
equation
  der('plant.x') = 'u[1]' - 'plant.x';
end Lag;
"""
DESCRIPTION = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="Written.Lag" guid="{GUID}" variableNamingConvention="structured"
    generationDateAndTime="2020-01-01T00:00:00Z" numberOfEventIndicators="0">
  <ModelExchange modelIdentifier="Lag" completedIntegratorStepNotNeeded="true"/>
  <CoSimulation modelIdentifier="Lag" canHandleVariableCommunicationStepSize="true"
    canGetAndSetFMUstate="true" canSerializeFMUstate="true"/>
  <DefaultExperiment startTime="0" stopTime="1"/>
  <ModelVariables>
    <ScalarVariable name="'plant.x'" valueReference="0" causality="output" initial="exact"><Real start="1"/>
    </ScalarVariable>
    <ScalarVariable name="der('plant.x')" valueReference="1"><Real derivative="1"/></ScalarVariable>
    <ScalarVariable name="'u[1]'" valueReference="2" causality="input"><Real start="0"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="1"/></Outputs>
    <Derivatives><Unknown index="2"/></Derivatives>
    <InitialUnknowns><Unknown index="2"/></InitialUnknowns>
  </ModelStructure>
</fmiModelDescription>
"""
PATCHED = "delays_and_steps: applied\nexact_guess: not needed\nnext_tick: applied\n"
RAMP = {"u[1]": "time"}


@pytest.fixture(scope="module")
def binary(tmp_path_factory):
    need("cc")
    if sys.platform == "win32":
        pytest.skip("the FMU of the tests is written for POSIX")
    path, headers = tmp_path_factory.mktemp("binary") / "Lag", Path(fmpy.__file__).parent / "c-code"
    subprocess.run(
        ["cc", "-shared", "-fPIC", f"-I{headers}", Path(__file__).with_name("lag.c"), "-o", path], check=True
    )
    return path.read_bytes()


@pytest.fixture
def pack(binary):
    def write(path, description=DESCRIPTION, guid="1234-abcd", platform=fmpy.platform, record=PATCHED, sources=()):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("modelDescription.xml", description.replace("GUID", guid))
            archive.writestr(f"binaries/{platform}/Lag{fmpy.sharedLibraryExtension}", binary + guid.encode())
            archive.writestr("sources/Lag.c", f'"{guid}" "/tmp/modelica-ddae-{guid[:4]}/written.mo"')
            archive.writestr("resources/static.log", guid)
            for name, text in {**dict(sources), "modelica_ddae/patches.txt": record}.items():
                archive.writestr(f"sources/{name}", text)
        return path

    return write


@pytest.fixture
def export(fake_omc, pack, tmp_path, monkeypatch):
    """Gives the model and the options with which the fake omc hands out the FMU."""

    def prepare(fault="", **changes):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setenv("LAG_FAULT", fault)
        monkeypatch.setenv("LAG_PID", str(tmp_path / "pid"))
        omc = fake_omc({"load0": "true", "export": "Lag.fmu", "home": str(tmp_path / "omc")}).path
        pack(tmp_path / "answers" / "Lag.fmu", **changes)
        return {"model": saved(tmp_path, MODEL), "omc": omc, "intervals": 200}

    return prepare


def test_a_good_fmu_has_the_users_names_and_its_documentation(export, scratch):
    found = modelica_ddae.fmu(**export())
    assert found.path == Path("Lag.fmu") and validate_fmu("Lag.fmu") == []
    assert found.errors["ModelExchange"] < 1e-4 < found.errors["CoSimulation"] < 1e-3
    assert [note.code for note in found.diagnostics] == ["fmu_probe"]
    assert not list(scratch.iterdir())
    description = fmpy.read_model_description("Lag.fmu")
    assert [variable.name for variable in description.modelVariables] == ["plant.x", "der(plant.x)", "u[1]"]
    assert (description.modelName, description.generationDateAndTime) == ("Lag", None)
    assert float(description.defaultExperiment.stepSize) == min(1 / 500, *found.steps.values())
    assert not (description.coSimulation.canGetAndSetFMUstate or description.coSimulation.canSerializeFMUstate)
    with zipfile.ZipFile("Lag.fmu") as archive:
        assert json.loads(archive.read("documentation/analysis.json"))["status"] == "ok"
        assert b"<html" in archive.read("documentation/index.html")
        assert b"model Lag" in archive.read("documentation/model.mo")
        assert b"in model exchange" in archive.read("documentation/check.txt")
        assert b"/tmp" not in archive.read("sources/Lag.c") and "resources/static.log" not in archive.namelist()


def test_the_patches_are_reported_and_a_missing_one_is_a_warning(export):
    found = modelica_ddae.fmu(**export(record=PATCHED.replace("tick: applied", "tick: not applied")), inputs=RAMP)
    assert [(note.code, note.severity) for note in found.diagnostics] == [("fmu_patch", "warning")]
    assert "delays_and_steps applied, exact_guess not needed, next_tick not applied" in str(found)
    with zipfile.ZipFile("Lag.fmu") as archive:
        assert b"a clock can miss its ticks" in archive.read("documentation/check.txt")
    assert set(modelica_ddae.fmu(**export(record=""), inputs=RAMP).patches.values()) == {"not applied"}


def test_licence_texts_come_from_omcs_package_and_the_sources(export, tmp_path, monkeypatch):
    monkeypatch.setattr("modelica_ddae.fmi.licences._SYSTEM_DOCUMENTS", tmp_path / "none")
    for folder in ("omc/conda-meta", "cache/info/licenses/third"):
        (tmp_path / folder).mkdir(parents=True)
    record = json.dumps({"extracted_package_dir": str(tmp_path / "cache")})
    saved(tmp_path, record, "omc/conda-meta/openmodelica-1.0-0.json")
    saved(tmp_path, "The terms of Minpack.", "cache/info/licenses/third/CopyrightMINPACK.txt")
    sources = {
        "external_solvers/hybrj_.c": "",
        "external_solvers/f2c.h": "",
        "util/uthash.h": "/* Copyright someone. Redistribution is allowed. */ int code; /* A remark. */",
    }
    found = modelica_ddae.fmu(**export(sources=sources), inputs=RAMP)
    assert [(note.code, "code of f2c," in note.message) for note in found.diagnostics] == [("fmu_licence", True)]
    with zipfile.ZipFile("Lag.fmu") as archive:
        texts = {Path(name).stem: archive.read(name).decode() for name in archive.namelist() if "licenses/" in name}
    assert set(texts) == {"license", "MINPACK", "uthash"}
    assert texts["MINPACK"] == "The terms of Minpack."
    assert texts["uthash"].strip().endswith("/* Copyright someone. Redistribution is allowed. */")
    assert "f2c: its text was not on the building machine" in texts["license"]


def test_a_second_build_of_the_same_sources_leaves_the_file_alone(export):
    first = modelica_ddae.fmu(**export()).path.read_bytes()
    assert modelica_ddae.fmu(**export(guid="5678-ef01")).path.read_bytes() == first
    assert modelica_ddae.fmu(**export(guid="5678-ef01"), stop_time=2).path.read_bytes() != first


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("wrong", "disagrees with the reference run: at time 1, plant.x is 0.726"),
        ("crash", "was ended by signal 6"),
        ("error", "too hot at 90 degrees"),
    ],
)
def test_a_bad_fmu_is_not_delivered(export, fault, words, scratch, capsys):
    """With u = t, x = t - 1 + 2*exp(-t), which ends at 0.7358. The wrong FMU has 1.02 for 1 and ends at 0.726."""
    options = export(fault)
    Path("Lag.fmu").write_text("earlier")
    arguments = [options["model"], "--omc", options["omc"], "--intervals", "50", "--input", "u[1]=time"]
    assert main(["fmu", *map(str, arguments)]) == 1
    said = capsys.readouterr().err
    assert words in said
    assert fault != "wrong" or "should be 0.735759" in said
    assert Path("Lag.fmu").read_text() == "earlier"
    assert not list(scratch.iterdir())


def test_a_wrong_cosimulation_is_left_out_and_a_coarse_one_reported(export):
    for fault, interfaces in {"cosimulation": 1, "coarse": 2}.items():
        found = modelica_ddae.fmu(**export(fault), inputs=RAMP)
        assert [(note.code, note.severity) for note in found.diagnostics] == [("fmu_cosimulation", "warning")]
        assert len(found.errors) == 1 + bool(fmpy.read_model_description("Lag.fmu").coSimulation) == interfaces


def test_an_fmu_that_lacks_a_variable_or_is_invalid(export):
    with pytest.raises(modelica_ddae.SimulationError, match=r"plant\.x is nan"):
        modelica_ddae.fmu(**export(description=DESCRIPTION.replace("'plant.x'", "other")))
    with pytest.raises(modelica_ddae.ToolError, match=r"validation(.|\n)*Outputs"):
        modelica_ddae.fmu(**export(description=DESCRIPTION.replace('<Outputs><Unknown index="1"/></Outputs>', "")))
    assert not Path("Lag.fmu").exists()


def test_an_fmu_that_hangs_is_ended(export, scratch, tmp_path):
    with pytest.raises(modelica_ddae.ToolError, match="The run of the FMU did not finish within"):
        modelica_ddae.fmu(**export("hang"), time_limit=8)
    if (tmp_path / "pid").exists():  # unless the machine is so slow that the FMU never got that far
        wait_for(lambda: not is_running((tmp_path / "pid").read_text()))
    assert not list(scratch.iterdir())


def test_without_omc_nothing_is_run(no_omc, tmp_path):
    with pytest.raises(modelica_ddae.ToolError, match="needs OpenModelica"):
        modelica_ddae.fmu(saved(tmp_path, MODEL), tmp_path / "Lag.fmu")
    with pytest.raises(modelica_ddae.InputError, match="is an input"):
        modelica_ddae.fmu(saved(tmp_path, MODEL), saved(tmp_path, MODEL))


def test_verify_runs_an_fmu(pack, tmp_path, monkeypatch):
    model, unit = saved(tmp_path, MODEL), pack(tmp_path / "any name.zip")
    jump = {"u[1]": "if time < 0.3 then sin(9*time) else 2"}
    assert modelica_ddae.verify(model, result=unit, inputs=jump, threshold=1e-5).passed
    monkeypatch.setenv("LAG_FAULT", "wrong")
    assert modelica_ddae.verify(model, result=unit, inputs=jump).verdict == "failed"
    with pytest.raises(modelica_ddae.InputError, match=r"input u\[1\] has no value"):
        modelica_ddae.verify(model, result=unit)


def test_verify_refuses_what_it_cannot_run(pack, tmp_path):
    model, unit = saved(tmp_path, MODEL), tmp_path / "Lag.fmu"
    secret = saved(tmp_path, "not for the FMU", "secret.txt")
    entity = DESCRIPTION.replace("<fmiM", f'<!DOCTYPE a [<!ENTITY e SYSTEM "{secret.as_uri()}">]><fmiM', 1)
    late = '<VendorAnnotations><Tool name="modelica-ddae"><Timing latency="0.5"/></Tool></VendorAnnotations><ModelV'
    for changes, words in [
        ({"description": entity}, "declares a document type"),
        ({"description": "<a"}, "not an FMU that can be read"),
        ({"description": DESCRIPTION.replace("'u[1]'", "v")}, "has an input v, and the model has none"),
        ({"description": DESCRIPTION.replace("<ModelV", late, 1)}, "runs 0.5 s late"),
        ({"platform": "other"}, "has no binary for"),
    ]:
        with pytest.raises(modelica_ddae.DdaeError, match=words):
            modelica_ddae.verify(model, result=pack(unit, **changes), inputs=RAMP)
    unit.write_bytes(np.arange(9).tobytes())
    with pytest.raises(modelica_ddae.InputError, match="not an FMU"):
        modelica_ddae.verify(model, result=unit, inputs=RAMP)
