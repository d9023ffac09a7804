"""[tool.modelica-ddae] in pyproject.toml."""

import json
from pathlib import Path

import pytest
from command_support import INVERSE, KINKED, acceptance, contents, program
from reduction_support import DATA, saved

from modelica_ddae.cli.arguments import parse
from modelica_ddae.cli.defaults import find_defaults
from modelica_ddae.cli.jobs import plan

pytestmark = pytest.mark.usefixtures("here")


def settle(text, folder=Path()):
    saved(folder, "[tool.modelica-ddae]\n" + text, "pyproject.toml")


def options(arguments):
    return plan(parse(arguments.split()), find_defaults(Path()))[0].options


def test_the_command_line_wins_over_the_model_the_verb_and_the_common_table():
    settle(
        """
        keep_index = true
        stop-time = 1
        intervals = 1
        tolerance = 1
        start-time = 1
        format = "base"
        set = {a = 1, plant.b = [1.5, true], c = "2*a"}
        simulate = {intervals = 2, tolerance = 2, start-time = 2}
        models.M = {tolerance = 3, start-time = 3, set.a = 3}
        """
    )
    assert options("simulate M.mo --start-time 0 --set c=4 --no-keep-index") == {
        "stop_time": 1,
        "intervals": 2,
        "tolerance": 3,
        "start_time": 0,
        "parameters": {"a": "3", "plant.b": "{1.5, true}", "c": "4"},
    }
    assert options("reduce N.mo").keys() == {"keep_index", "start_time", "stop_time", "format", "parameters"}


def test_defaults_take_effect_from_a_folder_above(run, here, monkeypatch):
    settle("set.tau = 0.8\n")
    (here / "a").mkdir()
    saved(here / "a", '[project]\ndependencies = ["modelica-ddae"]\nbroken', "pyproject.toml")
    monkeypatch.chdir("a")
    assert json.loads(run("analyze", INVERSE, "--json")[1])["lead_in"] == 0.8
    assert json.loads(run("analyze", INVERSE, "--json", "--no-config")[1])["lead_in"] == 0.5


def test_paths_start_at_the_settings(run, here, monkeypatch):
    settle('input.reference = "ramp.csv"\n[tool.modelica-ddae.reduce]\nlibrary = ["Lib", "Modelica@4.1.0", "./Other"]')
    saved(here, "time,reference\n0,0\n9,9\n", "ramp.csv")
    (here / "Lib").mkdir()
    saved(here / "Lib", "package Lib end Lib;", "package.mo")
    monkeypatch.chdir("Lib")
    assert list(map(Path, options("reduce M.mo")["libraries"])) == list(
        map(Path, ["../Lib", "Modelica@4.1.0", "../Other"])
    )
    printed = run("simulate", DATA / "acceptance" / "PreviewInput.mo", "--variables", "reference")[1]
    assert list(map(float, printed.splitlines()[-1].split(","))) == pytest.approx([1, 1], abs=1e-12)


def test_each_of_several_models_has_its_own():
    settle('jobs = 2\nmodels.StartLoop.history.x = "0"\n')
    assert program("reduce", *acceptance("StartLoop", "Echo"), "-o", "out").returncode == 0
    assert sorted(contents("out")) == ["Echo.mo", "StartLoop.mo"]


def test_a_failure_says_that_there_were_defaults(run, here):
    settle("strict = true\n")
    status, _, said = run("reduce", saved(here, KINKED))
    assert (status, "pyproject.toml: note: Some options came from this file." in said) == (1, True)
    assert run("reduce", "M.mo", "--no-strict")[0] == 0


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("stict = true", "Did you mean strict?"),
        ('strict = "yes"', "strict has to be true or false"),
        ("pade = 2.5", "a whole number"),
        ("jobs = true", "a whole number"),
        ('stop-time = "1"', "has to be a number"),
        ('method = "best"', '"offsets" or "paper"'),
        ("library = [1]", "a list of strings"),
        ('set = ["tau=1"]', "set has to be a table"),
        ("set.tau = 2020-01-01", "set.tau has to be a number"),
        ("models = 1", "models has to be a table"),
        ("reduce.intervals = 1", "[tool.modelica-ddae.reduce] cannot have the key intervals"),
        ('output = "x.mo"', "Give --output on the command line"),
        ('omc = "./tool"', "may not name a program to run"),
        ("strict =\n", "pyproject.toml:2:9: error: This is not valid TOML"),
    ],
)
def test_wrong_settings(text, words, run):
    settle(text)
    status, printed, said = run("reduce", INVERSE)
    assert (status, printed, said.startswith("pyproject.toml:")) == (2, "", True)
    assert words in said


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_that_cannot_be_parsed_is_never_passed_over_in_silence(run, here, encoding):
    (here / "pyproject.toml").write_bytes(
        '[project]\rname = "a"\r[tool.modelica-ddae]\rstrict = true\r'.encode(encoding)
    )
    status, _, said = run("analyze", INVERSE)
    assert status == 2 and "not valid TOML" in said and "LF or CRLF" in said
    (here / "pyproject.toml").write_bytes('[project]\rname = "a"\r'.encode(encoding))
    status, _, said = run("analyze", INVERSE, "--strict")
    assert status == 0 and "warning: This is not valid TOML" in said and "No defaults are taken" in said


def test_the_table_of_a_history_is_found_beside_the_settings(here, monkeypatch):
    settle('history = {x = "past.csv", y = "sin(time)"}')
    saved(here, "time,x\n0,0\n", "past.csv")
    (here / "below").mkdir()
    monkeypatch.chdir("below")
    assert options("reduce M.mo")["history"] == {"x": str(Path("../past.csv")), "y": "sin(time)"}
