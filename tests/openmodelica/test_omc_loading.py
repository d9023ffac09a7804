"""What goes to omc, and what is made of its answers, with no real omc."""

import io
from dataclasses import replace

import pytest
from omc_support import DATA

from modelica_ddae.loading import load
from modelica_ddae.messages.errors import InputError, ToolError
from modelica_ddae.model.flat import VENDOR, find
from modelica_ddae.model.printing import show
from modelica_ddae.openmodelica.flatten.declarations import experiment_of, read_declarations, restore_statements
from modelica_ddae.openmodelica.flatten.modifiers import element_modifiers, plain_modifier
from modelica_ddae.read.text import read_text
from modelica_ddae.read.tokens import tokenize, unescape

NOT_FLAT = "model M\n  Lib.Part a;\nequation\n  connect(a.p, a.n);\nend M;\n"
BASE = """//! base 0.1.0
package 'M'
  model 'M'
    parameter Real 'a.w' = 2.0;
    parameter Integer 'a.n' = 1;
    Real 'a.x';
  equation
    der('a.x') = -'a.w' * delay('a.x', 1.0, 1.0);
    annotation(experiment(StopTime = 3));
  end 'M';
end 'M';
"""
FLAT = """class M "A model"
  parameter Real a.w = 2.0 annotation(Dialog(group = "final; parameter"));
  protected final parameter Integer a.n = 1;
  Real a.x "State" annotation(Placement(extent = [0, 0; 1, 1]), __DDAE(history = atan2(w, time), other = 1));
equation
  der(a.x) = -a.w * delay(a.x, 1.0, 1.0);
end M;
"""
ANSWERS = {"load0": "true", "load1": "true", "kind": "model", "base": BASE, "flat": FLAT}


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "M.mo"
    path.write_text(NOT_FLAT)
    return path


def test_without_omc_the_construct_is_named(no_omc, source):
    with pytest.raises(ToolError, match=r"M.mo:4:3.*connect-equation(.|\n)*openmodelica.org") as raised:
        load(source)
    assert raised.value.exit_status == 3
    with pytest.raises(ToolError, match="class name"):
        load("Lib.Examples.M")
    (source.parent / "package.mo").write_text("package P end P;")
    with pytest.raises(ToolError, match="package folder"):
        load(source.parent)


def test_a_library_constant_needs_omc_but_a_typing_error_does_not(no_omc, source):
    source.write_text("model M Real x = Modelica.Constants.pi; end M;")
    with pytest.raises(ToolError, match=r"Modelica\.Constants\.pi"):
        load(source)
    source.write_text("model M Real x = y; end M;")
    with pytest.raises(InputError, match="y is not declared"):
        load(source)


@pytest.mark.parametrize("name", ["missing.mo", "dir/x", "missing.bmo", "missing", "", "a b", "x\0y"])
def test_a_missing_file_is_no_class_name(no_omc, fake_omc, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    for options in (None, fake_omc(ANSWERS)):
        with pytest.raises(InputError, match="Cannot read"):
            load(name, omc=options)
    assert not (tmp_path / "seen").exists()


def test_the_form_is_decided_by_content(no_omc, tmp_path, monkeypatch):
    for suffix, form in {".xml": "xml", ".bmo": "base"}.items():
        data = (DATA / "omc" / "acceptance" / f"Retarded{suffix}").read_bytes()
        (tmp_path / "model.txt").write_bytes(data)
        assert load(tmp_path / "model.txt").model.form == form
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
        assert load("-").model.form == form


def test_what_base_modelica_drops_is_put_back(fake_omc, source):
    loaded = load(source, omc=fake_omc(ANSWERS))
    variables = {variable.name: variable for variable in loaded.model.variables}
    assert show(find(variables["a.x"].annotation, VENDOR, "history")) == "atan2(a.w, time)"
    assert variables["a.n"].final and not variables["a.w"].final
    assert show(find(loaded.model.annotation, "experiment", "StopTime")) == "3"
    assert source in loaded.paths


def test_a_model_printed_despite_errors_is_refused(fake_omc, source):
    options = fake_omc({**ANSWERS, "flat.log": f"[{source}:2:3-2:13:writable] Error: Class Lib.Part not found."})
    with pytest.raises(InputError, match=r"M.mo:2:3.*could not flatten"):
        load(source, omc=options)


def test_the_source_is_not_blamed_if_only_base_modelica_fails(fake_omc, source):
    with pytest.raises(ToolError, match="could not print it as Base Modelica"):
        load(source, omc=fake_omc({**ANSWERS, "base.log": "Error: Internal error."}))


def test_a_history_that_cannot_be_resolved_is_reported(fake_omc, source):
    model = load(source, omc=fake_omc({**ANSWERS, "flat": FLAT.replace("atan2(w", "atan2(Lib.c")})).model
    assert [(found.code, "a.x" in found.message) for found in model.diagnostics] == [("lost_history", True)]


def test_a_path_stays_one_string(fake_omc, tmp_path):
    path = tmp_path / 'a"); remove("b \\ $(c) ä.mo'
    path.write_text(NOT_FLAT)
    load(path, omc=fake_omc(ANSWERS))
    tokens = tokenize((tmp_path / "seen" / "script.mos").read_text(encoding="utf-8"), "")[0]
    assert "remove" not in tokens
    assert unescape(tokens[tokens.index("loadFile") + 2]) == str(path.resolve())


@pytest.mark.parametrize("text", ['A); remove("b"', "A B", "A.", "end", "'A\n'", ""])
def test_what_is_no_name_never_reaches_omc(fake_omc, source, tmp_path, text):
    options = fake_omc(ANSWERS)
    with pytest.raises(InputError):
        load(source, text, options)
    with pytest.raises(InputError):
        load(source, omc=replace(options, libraries=[text]))
    assert not (tmp_path / "seen").exists()


def test_modifiers_are_data():
    assert plain_modifier("a.b", "2*'c.d' + P.E.x") == "a.b = 2*c.d + P.E.x"
    assert plain_modifier("a = 1); b(", '"x\\""') == '\'a = 1); b(\' = "x\\""'
    for text in ("1); end", "Some.function_call(1)"):
        with pytest.raises(InputError):
            plain_modifier("a", text)


def test_an_element_is_set_by_setting_its_array():
    declarations = "".join(f"parameter Real 'a[{i}].k[{j}]' = {i}{j}; " for i in (1, 2) for j in (1, 2))
    model = read_text(f"model M {declarations} end M;")
    assert element_modifiers(model, {"a[2].k[1]": "7"}) == {"a.k": "a.k = {{11, 12}, {7, 22}}"}


def test_a_parameter_that_omc_has_evaluated_cannot_be_set_in_its_output(tmp_path):
    path = tmp_path / "M.bmo"
    path.write_text(BASE)
    assert show(load(path, parameters={"a.w": "5"}).model.variables[0].binding) == "5"
    with pytest.raises(InputError, match="no effect"):
        load(path, parameters={"a.n": "2"})


def test_lost_statements_are_restored_only_if_flat_modelica_shows_them():
    base = "  for 'i' in 1:2 loop\n    #UNKNOWN STATEMENT#;\n  end for;"
    assert restore_statements(base, "for i in 1:2 loop break; end for;", "M") == base.replace(
        "#UNKNOWN STATEMENT#", "break"
    )
    with pytest.raises(ToolError, match="lost 1"):
        restore_statements(base, 'print("break");', "M")


def test_declarations_of_any_type_and_name():
    found = read_declarations(
        "class P.M\n final parameter enumeration(a, b) 'x y'.e[1,2](start = P.E.a) = P.E.b;\n"
        " final P.Table t = f(1);\n Real h[2] annotation(__DDAE(history = {1, 2}));\nend P.M;"
    )
    assert (found.final, found.histories) == ({"xy.e[1,2]"}, {"h[2]": "{ 1 , 2 }"})


def test_only_the_classes_own_experiment_counts():
    inner = "model I annotation(experiment(StopTime = 1)); end I;"
    assert not experiment_of(f"model M {inner} Real x; end M;")
    assert not experiment_of(f"model M {inner} end M;")
    found = experiment_of(f"model M {inner} annotation(Icon(), experiment(StopTime = 2)); end M;")
    assert show(find(found, "StopTime")) == "2"


def test_uses_names_only_the_libraries_whose_files_are_needed(tmp_path):
    text = (DATA / "omc" / "component_models" / "Outside.bmo").read_text()
    path = tmp_path / "Outside.bmo"
    path.write_text(text)
    assert "modelica://Parts" in text
    assert "modelica://" not in repr(load(path).model) and not load(path).model.annotation
    path.write_text(text.replace("<stdlib.h>", "<scale.h>"))
    assert find(load(path).model.annotation, "uses", "Parts", "version").name == "default"
