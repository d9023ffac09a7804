"""A model's names, strings and annotations stay data when omc builds it."""

import math

import fmpy
import pytest
from reduction_support import saved

import modelica_ddae
from modelica_ddae.read.tokens import tokenize

# Wherever omc copies one of these as it is, its C or its XML no longer parses.
ODD = '*/ " <&> %n $(a) `b` ; /*'
TEXT = ODD.replace('"', '\\"') + "\\\\"
MODEL = f"""model 'M{ODD}' "{TEXT}"
  type 'E{ODD}' = enumeration('a{ODD}' "{TEXT}", b);
  function 'f{ODD}' "{TEXT}"
    input Real 'x{ODD}' "{TEXT}";
    output Real y = 'x{ODD}';
  algorithm
    for i in 1:2 loop y := y/2; end for;
  end 'f{ODD}';
  parameter 'E{ODD}' e = 'E{ODD}'.'a{ODD}';
  input Real 'u{ODD}';
  output Real 'x{ODD}'(start = 1, fixed = true, max = 9, unit = "{TEXT}", quantity = "{TEXT}") "{TEXT}";
equation
  der('x{ODD}') = if e == 'E{ODD}'.b then 0 else 'u{ODD}' - 4*'f{ODD}'('x{ODD}') "{TEXT}";
  assert(time < 2, "{TEXT}");
  annotation(__OpenModelica_simulationFlags(lv = "LOG_STATS; touch CANARY"),
    __OpenModelica_commandLineOptions = "--noSuchOption");
end 'M{ODD}';
"""
EXTERNAL = """model M
  function f input Real t; output Real y; external "C" y = sin(t) annotation(NOTE); end f;
  Real x = f(time);
end M;
"""


@pytest.fixture
def model(tmp_path):
    yield saved(tmp_path, MODEL.replace("CANARY", str(tmp_path / "canary")))
    assert not (tmp_path / "canary").exists()


def test_omc_is_given_stand_ins_and_its_messages_have_the_names(fake_omc, model, tmp_path):
    log = "[written.mo:3:1-3:2:writable] Error: Something about ddaeName0_.\n"
    omc = fake_omc({"load0": "true", "translate": "false", "translate.log": log})
    with pytest.raises(modelica_ddae.ToolError) as raised:
        modelica_ddae.reduce(model, check=True, omc=omc.path)
    assert f"Something about 'M{ODD}'." in str(raised.value)
    given, script = ((tmp_path / "seen" / name).read_text() for name in ("written.mo", "script.mos"))
    assert [token for token in tokenize(given, "")[0] if token[:1] == "'"] == []
    assert "`" not in script and "--ignoreCommandLineOptionsAnnotation=true" in script


def test_a_simulation_with_odd_names(omc, model):
    """x' = t - x from 1 is t - 1 + 2*exp(-t)."""
    found = modelica_ddae.simulate(model, engine="omc", inputs={f"u{ODD}": "time"}, tolerance=1e-8)
    assert found[f"x{ODD}"][-1] == pytest.approx(2 / math.e, abs=1e-6)


def test_an_fmu_with_odd_names_in_an_odd_folder(omc, model, tmp_path, monkeypatch):
    (folder := tmp_path / "a b").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    found = modelica_ddae.fmu(model, tmp_path / "M.fmu", inputs={f"u{ODD}": "time"})
    variables = {variable.causality: variable for variable in fmpy.read_model_description(found.path).modelVariables}
    assert (variables["input"].name, variables["output"].name) == (f"'u{ODD}'", f"'x{ODD}'")
    assert variables["output"].unit == variables["output"].description == ODD + "\\"


@pytest.mark.parametrize(
    "note",
    [
        'Library = "m; touch a"',
        'Library = {"m", "`touch a`"}',
        'Library = "m", LibraryDirectory = "/$(shell touch a)"',
        'IncludeDirectory = "/\\"; touch a; \\""',
    ],
)
def test_what_omc_would_hand_to_a_shell_is_refused(fake_omc, tmp_path, note):
    with pytest.raises(modelica_ddae.InputError, match="to a shell"):
        modelica_ddae.simulate(saved(tmp_path, EXTERNAL.replace("NOTE", note)), engine="omc", omc=fake_omc().path)
    assert not (tmp_path / "seen").exists()


def test_ordinary_libraries_and_folders_pass(fake_omc, tmp_path):
    note = 'Library = {"m", "stdc++"}, LibraryDirectory = "C:/Program Files (x86)/a", Include = "int a; // $"'
    omc = fake_omc({"load0": "true", "translate": "true"})
    modelica_ddae.reduce(saved(tmp_path, EXTERNAL.replace("NOTE", note)), check=True, omc=omc.path)
    assert "stdc++" in (tmp_path / "seen" / "written.mo").read_text()


@pytest.mark.parametrize("declared", ['parameter String s = "a\\\\"', 'String s = "a" + "\\n"'])
def test_a_string_that_would_end_early_in_an_fmus_c_is_refused(fake_omc, tmp_path, declared):
    path = saved(tmp_path, f"model M {declared}; Real x = time; end M;")
    with pytest.raises(modelica_ddae.ToolError, match="cannot put the string"):
        modelica_ddae.fmu(path, tmp_path / "M.fmu", omc=fake_omc().path)
    assert not (tmp_path / "seen").exists()
