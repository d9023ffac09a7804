"""--allow on the command line, in pyproject.toml and in Python."""

import pytest
from command_support import contents
from reduction_support import saved

import modelica_ddae

# y cannot be the state that it is asked to be, and nothing fixes the start of x.
TWO_WARNINGS = "model M Real x, y(stateSelect = StateSelect.always) = time, v = der(y); equation der(x) = 1; end M;"
BOTH = ["not_a_state", "too_few_initial"]


@pytest.fixture(autouse=True)
def source(here):
    saved(here, TWO_WARNINGS)


def test_only_the_allowed_kind_is_accepted(run):
    status, printed, said = run("reduce", "M.mo", "--strict", "--allow", "not_a_state")
    assert (status, printed) == (1, "")
    assert "--strict allows no other warning, but there is 1. [strict]" in said
    assert said.endswith("accept them with --allow too_few_initial\n")


def test_the_remedy_of_strict_can_be_pasted(run):
    flags = run("reduce", "M.mo", "--strict")[2].rpartition("accept them with")[2].split()
    status, printed, said = run("reduce", "M.mo", "--strict", *flags)
    assert status == 0 and printed.startswith("model M")
    assert all(f"[{code}]" in said for code in BOTH)


def test_the_codes_of_the_file_and_of_the_command_line_add_up(run, here):
    saved(here, '[tool.modelica-ddae]\nstrict = true\nallow = ["not_a_state"]\n', "pyproject.toml")
    assert run("reduce", "M.mo")[0] == 1
    assert run("reduce", "M.mo", "--allow", "too_few_initial")[0] == 0


@pytest.mark.parametrize(
    ("code", "advice"), [("not_a_stat", "Did you mean not_a_state"), ("syntax", "An error cannot be allowed")]
)
def test_a_code_that_no_warning_has_is_refused(code, advice, run, here):
    status, _, said = run("reduce", "M.mo", "--allow", code)
    assert status == 2 and f"--allow: no warning has the code {code}." in said and advice in said
    with pytest.raises(modelica_ddae.InputError, match=f"no warning has the code {code}"):
        modelica_ddae.reduce("M.mo", allow=[code])
    saved(here, f'[tool.modelica-ddae.reduce]\nallow = "{code}"\n', "pyproject.toml")
    status, _, said = run("analyze", "M.mo")
    assert status == 2 and advice in said
    assert said.startswith(f"pyproject.toml: error: tool.modelica-ddae.reduce.allow: no warning has the code {code}.")


@pytest.mark.parametrize("verb", [modelica_ddae.reduce, modelica_ddae.simulate])
def test_python_writes_nothing_until_each_warning_is_allowed(verb):
    with pytest.raises(modelica_ddae.DdaeError, match=r"No initial condition fixes x\. \[too_few_initial\]") as caught:
        verb("M.mo", "out", strict=True, allow="not_a_state")
    assert caught.value.diagnostic.code == "strict" and list(contents()) == ["M.mo"]
    result = verb("M.mo", "out", strict=True, allow=BOTH)
    assert "out" in contents() and {each.code for each in result.diagnostics} >= set(BOTH)


def test_a_loaded_model_adds_the_codes_of_a_call_to_its_own():
    model = modelica_ddae.load("M.mo", strict=True, allow=["not_a_state"])
    assert model.analyze(allow=["too_few_initial"]).status == model.analyze(strict=False).status == "ok"
    with pytest.raises(modelica_ddae.DdaeError, match="too_few_initial"):
        model.analyze()


def test_python_refuses_an_unstable_model_as_the_command_does(here):
    path = saved(here, "model M Real x(start = 0, fixed = true); equation der(x) = x; end M;")
    with pytest.raises(modelica_ddae.DdaeError, match="verdict is unstable"):
        modelica_ddae.linearize(path, strict=True)
