"""Several models, untouched outputs, --strict and --depfile."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from command_support import INVERSE, KINKED, acceptance, contents, on_linux, program
from reduction_support import DATA, saved
from tool_support import need

import modelica_ddae
from modelica_ddae.cli.depfile import rules
from modelica_ddae.cli.jobs import Done

pytestmark = pytest.mark.usefixtures("here")
LONG_AGO = (10**9, 10**9)


def test_one_failure_does_not_stop_the_others_and_the_order_does_not_depend_on_jobs():
    models = [*acceptance("Advanced", "HybridPendulum"), "Missing.mo", *acceptance("Singular", "Echo")]
    one, three = (program("reduce", *models, "-o", f"out{jobs}", "--jobs", jobs) for jobs in (1, 3))
    expected = {name: modelica_ddae.reduce(name).text.encode() for name in ("HybridPendulum.mo", "Echo.mo")}
    assert contents("out1") == contents("out3") == expected
    assert (one.returncode, one.stdout, one.stderr) == (three.returncode, three.stdout, three.stderr)
    assert one.returncode == 2
    assert re.findall(r"^(\w+\.mo)(?::\d+:\d+)?: error: ", one.stderr, re.M) == [
        "Advanced.mo",
        "Missing.mo",
        "Singular.mo",
    ]
    assert one.stderr.endswith("3 of 5 models failed: Advanced.mo, Missing.mo, Singular.mo\n")


def test_workers_that_are_spawned_as_on_macos_and_windows():
    code = "from modelica_ddae.cli import script, workers; workers.START_METHOD = 'spawn'; script()"
    arguments = ["reduce", *acceptance("Echo", "Advanced"), "-o", "out", "-j", "0"]
    ended = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=False)
    assert (ended.returncode, list(contents("out"))) == (1, ["Echo.mo"])
    assert "[advanced]" in ended.stderr


@on_linux
def test_jobs_run_at_the_same_time():
    """The first model cannot be read until the second is done."""
    os.mkfifo("First.mo")
    feed = f"until [ -e out/Echo.mo ]; do sleep 0.05; done; cat '{INVERSE}' > First.mo"
    with subprocess.Popen(["timeout", "120", "sh", "-c", feed]):
        assert program("reduce", "First.mo", *acceptance("Echo"), "-o", "out", "-j", 2, timeout=120).returncode == 0
    assert sorted(contents("out")) == ["Echo.mo", "First.mo"]


def test_several_reports_are_json_lines_or_files():
    models = acceptance("Echo", "Advanced")
    lines = program("analyze", models[0], "--json", models[1], "-j", 2)
    reports = [json.loads(line) for line in lines.stdout.splitlines()]
    assert [(report["model"], report["status"]) for report in reports] == [("Echo", "ok"), ("Advanced", "advanced")]
    assert (lines.returncode, program("analyze", *models, "--json", "-o", "out").returncode) == (1, 1)
    assert [json.loads(Path(f"out/{name}.json").read_text()) for name in ("Echo", "Advanced")] == reports


def test_a_final_slash_means_a_folder_for_one_model_too(run):
    assert run("reduce", INVERSE, "-o", "a/b/", "--format", "base")[0] == 0
    assert run("simulate", INVERSE, "-o", "a/", "--plot", "a/")[0] == 0
    assert sorted(contents("a")) == ["DeadTimeInverse.csv", "DeadTimeInverse.png", "b/DeadTimeInverse.bmo"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("reduce Echo.mo Retarded.mo", "Name a folder with -o"),
        ("reduce Echo.mo Retarded.mo -o both.mo", "cannot go to the one file"),
        ("reduce Echo.mo other/echo.mo -o out", "Echo.mo and other/echo.mo cannot both go to"),
        ("reduce Echo.mo Retarded.mo -o .", "is an input"),
        ("reduce Echo.mo - -o out", "Standard input cannot be one of several"),
        ("reduce Echo.mo -o Retarded.mo/", "has to be a folder"),
        ("reduce Echo.mo --jobs -1", "number of jobs"),
        ("reduce Echo.mo --depfile x.d", "needs a target"),
        ("reduce Echo.mo -o x.mo --depfile x.mo", "cannot both go to"),
        ("reduce Echo.mo -o x.mo --depfile Echo.mo", "is an input"),
        ("reduce Echo.mo -o x.mo --depfile nowhere/x.d", "does not exist"),
        ("reduce Echo.mo --depfile-target x", "needs --depfile"),
        ("reduce Echo.mo --stirct", "unrecognized arguments: --stirct"),
        ("analyze Echo.mo -o Echo.mo", "is an input"),
        ("verify Echo.mo Retarded.mo --result x.csv", "belongs to one model"),
        ("verify Echo.mo --result Retarded.mo -o Retarded.mo", "is an input"),
        ("fmu Echo.mo -o -", "cannot go to standard output"),
    ],
)
def test_a_wrong_call_writes_nothing(arguments, words, run):
    acceptance("Echo", "Retarded")
    before = contents()
    status, printed, said = run(*arguments.split())
    assert (status, printed, contents()) == (2, "", before)
    assert words in said


@pytest.mark.parametrize(
    "arguments",
    [
        "reduce -o out/m.mo --depfile out/m.d",
        "analyze --json -o out/m.json",
        "simulate -o out/m.csv --plot out/m.svg",
        "verify -o out/m.txt",
    ],
)
def test_an_output_is_touched_only_if_its_bytes_change(arguments, run, here):
    source = saved(here, INVERSE.read_text())
    (here / "out").mkdir()
    assert run(*arguments.split(), source)[0] == 0
    outputs = list((here / "out").iterdir())
    for path in outputs:
        os.utime(path, LONG_AGO)
    saved(here, INVERSE.read_text() + "// a comment\n")
    assert run(*arguments.split(), source)[0] == 0
    assert {path.stat().st_mtime for path in outputs} == {LONG_AGO[1]}
    saved(here, INVERSE.read_text().replace("= 0.5", "= 0.7"))
    assert run(*arguments.split(), source)[0] == 0
    assert [path.suffix for path in outputs if path.stat().st_mtime == LONG_AGO[1]] in ([], [".d"])


@pytest.mark.parametrize("arguments", ["reduce", "reduce -o old --depfile new.d", "simulate -o old --plot new.png"])
def test_strict_fails_on_a_warning_and_delivers_nothing(arguments, run, here):
    source = saved(here, KINKED).name
    saved(here, "earlier", "old")
    before = contents()
    status, printed, said = run(*arguments.split(), source, "--strict")
    assert (status, printed, contents()) == (1, "", before)
    assert re.match(r"M\.mo:1:\d+: warning: .* \[not_smooth\]\n", said)
    assert "M.mo: error: --strict allows no warning" in said
    assert run(*arguments.split(), source)[0] == 0
    assert run(*arguments.split(), INVERSE, "--strict")[0] == 0


def test_strict_still_gives_a_report(run, here):
    status, printed, _ = run("analyze", saved(here, KINKED), "--json", "--strict")
    assert (status, json.loads(printed)["status"]) == (1, "ok")


def test_a_depfile_names_all_that_was_read(run, here):
    acceptance("DelayedInput")
    saved(here, "time,reference\n0,0\n9,9\n", "in put.csv")
    saved(here, "[tool.modelica-ddae]\nstop-time = 2\n", "pyproject.toml")
    name = re.search(r"input Real (\w+)", Path("DelayedInput.mo").read_text())[1]
    assert (
        run("simulate", "DelayedInput.mo", "--input", f"{name}=in put.csv", "-o", "r.csv", "--depfile", "r.d")[0] == 0
    )
    rule, *empty = Path("r.d").read_text().replace(" \\\n  ", "|").splitlines()
    sources = ["DelayedInput.mo", "in\\ put.csv", "pyproject.toml"]
    assert (sorted(rule.split("|")), sorted(empty)) == ([*sources, "r.csv:"], [f"{source}:" for source in sources])


def test_a_failure_leaves_the_earlier_rules():
    models = acceptance("Echo", "Retarded")
    arguments = ["reduce", *models, "-o", "out", "--depfile", "out/all.d"]
    assert program(*arguments).returncode == 0
    earlier = "out/Echo.mo: \\\n  Echo.mo\nout/Retarded.mo: \\\n  Retarded.mo\nEcho.mo:\nRetarded.mo:\n"
    assert Path("out/all.d").read_text() == earlier
    Path("Echo.mo").write_text("model")
    assert (program(*arguments).returncode, Path("out/all.d").read_text()) == (2, earlier)


@on_linux
@pytest.mark.parametrize("name", ["a b.mo", "a#b.mo", "$(shell touch x).mo", "a:b.mo", "模型.mo", "a(1).mo", "a[1].mo"])
def test_make_reads_the_names_in_a_depfile(name, run, here):
    need("make")
    source = saved(here, INVERSE.read_text(), name)
    os.utime(source, LONG_AGO)
    assert run("reduce", name, "-o", "out.mo", "--depfile", "out.d")[0] == 0
    saved(here, "out.mo:\n\tfalse\ninclude out.d\n", "Makefile")
    assert subprocess.run(["make", "-q"], check=False).returncode == 0
    os.utime(source)
    os.utime("out.mo", LONG_AGO)
    assert (subprocess.run(["make", "-q"], check=False).returncode, Path("x").exists()) == (1, False)


def test_a_name_that_make_would_take_for_a_recipe_is_refused(run, here):
    status, _, said = run("reduce", saved(here, INVERSE.read_text(), "a;b.mo"), "-o", "out.mo", "--depfile", "out.d")
    assert (status, "cannot name 'a;b.mo'" in said, Path("out.d").exists()) == (2, True, False)


@pytest.mark.usefixtures("omc")
def test_the_depfile_of_a_package_names_its_files_and_libraries(run, here):
    shutil.copy(DATA / "component_models" / "Parts.mo", here)
    (here / "P" / "Resources").mkdir(parents=True)
    saved(here / "P", "package P end P;", "package.mo")
    saved(here / "P", "M\n", "package.order")
    saved(here / "P", "within P; model M Parts.Signal.Late late(by = 1, u = time); end M;")
    saved(here / "P" / "Resources", "1 2\n", "table.txt")
    assert run("reduce", "P.M", "--library", "./P", "--library", "Parts.mo", "-o", "out/", "--depfile", "m.d")[0] == 0
    target, *sources = Path("m.d").read_text().replace("\\\n", "").splitlines()[0].split()
    assert (target, sorted(sources)) == ("out/P.M.mo:", ["P/M.mo", "P/package.mo", "P/package.order", "Parts.mo"])


def test_a_depfile_leaves_out_installed_releases_but_not_a_working_copy_that_is_linked_there(here):
    libraries = here / ".openmodelica" / "libraries"
    for folder in (libraries / "Modelica 4.1.0", libraries / "Unreleased", here / "Mine"):
        folder.mkdir(parents=True)
        saved(folder, "", "package.mo")
    (libraries / "Mine 1.0").symlink_to(here / "Mine")
    text = rules("reduce", [Done(0, inputs=tuple(sorted(libraries.iterdir())))], [], "out").decode()
    assert re.findall(r"libraries/(.*)/package.mo:", text) == ["Mine\\ 1.0", "Unreleased"]
