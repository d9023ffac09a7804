import io
import json
import sys

import pytest
from command_support import INVERSE, program
from reduction_support import DATA, saved

import modelica_ddae

REFUSED = {
    "Singular": ("singular", "x = sin(time)", "y and z"),
    "Advanced": ("advanced", "der(x2) = x1 + sin(time)", "x2"),
    "../cancelling/Dependent": ("jacobian_singular", "x1 + delay(x2, 1) = sin(time)", "Nothing is left"),
    "StartLoop": ("start_singular", "x = delay(x, 1) + 1", "--history"),
    "../varying/OwnFlow": ("unsupported", "delay(u, 1/(1 + u^2), 1) = 1 + 0.5*sin(time)", "u can only"),
}


def test_reduce_prints_or_writes_the_same_model(run, tmp_path):
    status, printed, _ = run("reduce", INVERSE)
    assert (status, printed) == (0, modelica_ddae.reduce(INVERSE).text)
    assert run("reduce", INVERSE, "-o", tmp_path / "out.mo") == (0, "", "")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.mo", printed)]


def test_standard_input(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(INVERSE.read_bytes())))
    assert run("reduce", "-", "--format", "base")[1].startswith("//! base 0.1.0\npackage 'DeadTimeInverse'")


def test_json_report(run):
    status, printed, _ = run("analyze", INVERSE, "--json")
    report = json.loads(printed)
    assert (status, report["schema"], report["status"], report["lead_in"], report["degrees_of_freedom"]) == (
        0,
        1,
        "ok",
        0.5,
        2,
    )
    assert report["equations"][2].items() >= {"text": "y = r", "shift": 0.5, "differentiations": 1}.items()
    assert report["variables"][1] == {"name": "y", "lead": 0.5}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_its_cause_and_damages_nothing(name, run, tmp_path):
    path, output = DATA / "acceptance" / f"{name}.mo", saved(tmp_path, "earlier")
    status, printed, said = run("reduce", path, "-o", output)
    assert (status, printed, output.read_text(), len(list(tmp_path.iterdir()))) == (1, "", "earlier", 1)
    assert all(words in said for words in (*REFUSED[name], f"{name}.mo:"))
    status, printed, _ = run("analyze", path, "--json")
    report = json.loads(printed)
    assert (status, report["status"], report["diagnostics"][-1]["severity"]) == (1, REFUSED[name][0], "error")
    with pytest.raises(modelica_ddae.NotReducibleError) as caught:
        modelica_ddae.reduce(path)
    assert caught.value.analysis.status == REFUSED[name][0]


def test_options_change_the_result(run):
    assert json.loads(run("analyze", INVERSE, "--json", "--set", "tau=2*0.4")[1])["lead_in"] == 0.8
    assert json.loads(run("analyze", INVERSE, "--json", "--set", "tau=0")[1])["lead_in"] == 0
    assert "StartTime = -0.501" in run("reduce", INVERSE, "--start-time", "-1e-3")[1]
    assert run("reduce", DATA / "acceptance" / "StartLoop.mo", "--history", "x=0")[0] == 0


@pytest.mark.parametrize(("setting", "shifts"), [("tau[2]=1.5", [0.2, 1.5, 0.9]), ("tau={1,2,3}", [1, 2, 3])])
def test_array_parameters(setting, shifts, run):
    report = json.loads(run("analyze", DATA / "acceptance" / "ArrayInverse.mo", "--json", "--set", setting)[1])
    assert [equation["shift"] for equation in report["equations"][:3]] == shifts


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "tua=1"], "Did you mean tau"),
        (["--set", "y=1"], "not a parameter"),
        (["--set", "tau=true"], "of type Real"),
        (["--set", "tau=-1"], "negative"),
        (["--set", "tau=y"], "not a parameter"),
        (["--set", "tau=1 +"], "Expected an expression"),
        (["--set", "tau=tau"], "tau"),
        (["--set", "tau"], "NAME=VALUE"),
        (["--history", "w=0"], "no variable w"),
        (["--history", "u=y"], "reads y"),
        (["--history", "tau=0"], "no history"),
        (["--start-time", "nan"], "finite"),
        (["--format", "xml"], "invalid choice"),
        (["--model", "Other"], "no model Other"),
        (["-o", "no/such/folder/out.mo"], "does not exist"),
        (["-o", DATA], "is a folder"),
    ],
)
def test_wrong_calls(arguments, words, run):
    status, printed, said = run("reduce", INVERSE, *arguments)
    assert (status, printed) == (2, "")
    assert words in said


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("analyse M.mo", "Did you mean analyze?"),
        ("M.mo", "Begin with one of reduce, analyze, simulate, verify, fmu, linearize, doctor, schema."),
        ("reduce M.mo --keepindex", "Did you mean --keep-index?"),
        ("reduce M.mo --intervals 3", "--intervals is an option of simulate, verify, fmu."),
        ("--strict reduce M.mo", "Give --strict after the verb."),
        ("doctor M.mo", "See modelica-ddae doctor --help."),
    ],
)
def test_a_wrong_word_gets_advice(arguments, advice, run):
    status, printed, said = run(*arguments.split())
    assert (status, printed, said.splitlines()[-1].strip()) == (2, "", advice)


@pytest.mark.parametrize("verb", ["reduce", "simulate"])
def test_an_input_is_never_overwritten(verb, run, tmp_path):
    source = saved(tmp_path, INVERSE.read_text())
    (tmp_path / "link.mo").hardlink_to(source)
    for output in (source, tmp_path / "link.mo"):
        status, _, said = run(verb, source, "-o", output)
        assert (status, source.read_text()) == (2, INVERSE.read_text())
        assert "is an input" in said


def test_simulate_and_verify(run, tmp_path):
    table = tmp_path / "out.csv"
    assert (
        run(
            "simulate", INVERSE, "--intervals", "400", "--tolerance", "1e-8", "-o", table, "--plot", tmp_path / "p.png"
        )[0]
        == 0
    )
    assert table.read_text().startswith("time,r,y,u,z\n0.0,")
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert run("verify", INVERSE)[0] == 0
    assert run("verify", INVERSE, "--result", table)[0] == 0
    status, printed, _ = run("verify", INVERSE, "--result", table, "--set", "K=4", "--json")
    assert (status, json.loads(printed)["schema"]) == (1, 1)


def test_a_run_repeats_what_the_reduction_assumes(run, tmp_path):
    path = saved(
        tmp_path, "model M Real y, u; equation y = if time < 0.7 then 0 else 1; der(y) = delay(u, 0.5); end M;"
    )
    assert "not_smooth" in run("simulate", path)[2]


@pytest.mark.parametrize("arguments", [["--help"], ["reduce", "--help"], ["--version"], ["schema"]])
def test_help_imports_nothing_heavy(arguments, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    ended = program(*arguments)
    imported = {line.split("|")[-1].strip() for line in ended.stderr.splitlines()}
    assert (ended.returncode, "modelica-ddae" in ended.stdout, "argparse" in imported) == (0, True, True)
    assert imported.isdisjoint({"numpy", "scipy"})


def test_timings_come_after_the_messages_whatever_the_status(run):
    for path, expected in ((INVERSE, 0), (DATA / "acceptance" / "Advanced.mo", 1)):
        status, _, said = run("reduce", path, "--timings")
        assert (status, said.splitlines()[-1].split()[0]) == (expected, "total")


def test_a_misspelt_keyword_is_not_ignored():
    with pytest.raises(TypeError, match="histories"):
        modelica_ddae.reduce(INVERSE, histories={"u": 0})
