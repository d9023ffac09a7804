"""The examples in example_builds/, run by the real tools."""

import re
import shlex
import subprocess
import tarfile
import time
from pathlib import Path

import pytest
import yaml
from command_support import copy_project, on_linux
from tool_support import need

import modelica_ddae

pytestmark = [on_linux, pytest.mark.usefixtures("on_path")]
NAMES = ["DeadTimeInverse", "HybridPendulum", "Population"]
MODEL = Path("example_models/DeadTimeInverse.mo")


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    (tmp_path / "a folder").mkdir()
    monkeypatch.chdir(copy_project(tmp_path / "a folder"))


def call(*command, status=0):
    ended = subprocess.run(command, capture_output=True, text=True, timeout=1200, check=False)
    assert bool(ended.returncode) == bool(status), ended.stdout + ended.stderr
    return ended.stdout + ended.stderr


def edit(path, old, new):
    time.sleep(0.05)  # a file's time moves in ticks
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def check_builds(build, folder):
    """`build` gives the names of the models that it reduced."""
    written = folder / MODEL.name
    assert (build(), build()) == (NAMES, [])
    assert written.read_text() == modelica_ddae.reduce(MODEL).text

    edit(MODEL, "= 0.5", "= 0.75")
    assert (build(), build()) == ([MODEL.stem], [])
    assert "StartTime = -0.75" in written.read_text()

    written.unlink()
    assert (build(), written.exists()) == ([MODEL.stem], True)

    edit(MODEL, "y = r;", "y = ;")
    assert build(status=1) == build(status=1) == [MODEL.stem]
    assert "StartTime = -0.75" in written.read_text()
    edit(MODEL, "y = ;", "y = r;")
    assert (build(), build()) == ([MODEL.stem], [])

    edit(Path("pyproject.toml"), "start-time = 0", "start-time = 2")  # which only the depfiles name
    assert (build(), build()) == (NAMES, [])
    assert "StartTime = 1.25" in written.read_text()


@pytest.fixture
def settings():
    with open("pyproject.toml", "a") as file:
        file.write("\n[tool.modelica-ddae]\nstart-time = 0\n")


@pytest.mark.usefixtures("settings")
def test_make():
    need("make", "tar")
    make, folder = ("make", "-C", "example_builds/make"), Path("example_builds/make/build")

    def build(status=0):
        return sorted(re.findall(r"^modelica-ddae reduce \S*/(\w+)\.mo", call(*make, status=status), re.MULTILINE))

    check_builds(build, folder)
    call(*make, "--question")
    with tarfile.open(folder / "models.tar") as packed:
        assert packed.extractfile(MODEL.name).read() == (folder / MODEL.name).read_bytes()

    packed_at = (folder / "models.tar").stat().st_mtime_ns
    edit(MODEL, "y = r;", "y = r; // as wanted")
    assert (build(), build(), (folder / "models.tar").stat().st_mtime_ns) == ([MODEL.stem], [], packed_at)


@pytest.mark.usefixtures("settings")
@pytest.mark.parametrize(("generator", "tool"), [("Unix Makefiles", "make"), ("Ninja", "ninja")])
def test_cmake(generator, tool):
    need("cmake", tool)
    call("cmake", "-S", "example_builds/cmake", "-B", "out", "-G", generator)

    def build(status=0):
        return sorted(re.findall(r"modelica-ddae reduce: (\w+)\.mo", call("cmake", "--build", "out", status=status)))

    check_builds(build, Path("out"))


@pytest.mark.usefixtures("omc")
def test_make_and_cmake_build_an_fmu():
    need("make", "cmake")
    make = ("make", "-C", "example_builds/make", "fmus", "NAMES=DeadTimeInverse")
    call("cmake", "-S", "example_builds/cmake", "-B", "out", "-DNAMES=DeadTimeInverse")
    for build, folder in ((make, "example_builds/make/build"), (("cmake", "--build", "out", "-t", "fmus"), "out")):
        assert "DeadTimeInverse.fmu: valid FMI 2.0" in call(*build)
        assert Path(folder, "DeadTimeInverse.fmu").is_file()
        assert "valid FMI 2.0" not in call(*build)


@pytest.fixture
def workflow():
    return yaml.safe_load(Path("example_builds/github/models.yml").read_text())["jobs"]


def test_the_workflow_reduces_and_verifies(workflow):
    """Its commands after the installation. The actions and the job for the image need GitHub and Docker."""
    job = workflow["models"]
    for step in job["steps"]:
        if "run" in step and not step["run"].startswith("pip install"):
            call("bash", "-e", "-c", step["run"].replace("${{ env.MODELS }}", job["env"]["MODELS"]))
    uploaded = Path(job["steps"][-1]["with"]["path"])
    made = sorted(name + suffix for name in NAMES for suffix in (".html", ".json", ".mo"))
    assert sorted(path.name for path in uploaded.iterdir()) == made


@pytest.mark.usefixtures("omc")
def test_the_workflow_checks_and_exports_with_omc(workflow):
    """Its commands after the download of the library."""
    steps = workflow["omc"]["steps"]
    for step in steps:
        if step.get("run", "").startswith("modelica-ddae"):
            call("bash", "-e", "-c", step["run"])
    uploaded = Path(steps[-1]["with"]["path"])
    assert sorted(path.name for path in uploaded.iterdir()) == ["DeadTimeInverse.fmu", "DeadTimeInverse.mo"]


def test_the_workflow_names_files_that_exist(workflow):
    paths = re.findall(r"\b(?:docker|example_models)/[\w.-]+|\w+\.yml", str(workflow))
    assert len(paths) >= 2
    assert [path for path in paths if not Path(path).exists()] == []


@pytest.mark.usefixtures("omc_with_library")
def test_the_omc_script_fails_if_the_reduction_does():
    model = Path("example_models/BlockDiagramInverse.mo")
    edit(model, "connect(plant.y, inverse.u2);", "inverse.u2 = 0;")
    assert "[singular]" in call("omc", "example_builds/omc/reduce.mos", status=1)


def test_ninja_with_paths_that_it_would_split():
    need("ninja")
    model = Path("R&D/Ann's x^2.mo")
    model.parent.mkdir()
    model.write_text(MODEL.read_text())
    command = f"modelica-ddae reduce {shlex.quote(str(model))} -o $out --depfile $out.d"
    Path("build.ninja").write_text(f"rule reduce\n  command = {command}\n  depfile = $out.d\nbuild out.mo: reduce\n")
    assert "no work" not in call("ninja") and "no work" in call("ninja")
    edit(model, "tau", "lag")
    assert "no work" not in call("ninja") and "lag" in Path("out.mo").read_text() and "no work" in call("ninja")


@pytest.mark.parametrize(("generator", "tool"), [("Unix Makefiles", "make"), ("Ninja", "ninja")])
def test_cmake_in_a_folder_with_such_a_name(generator, tool, monkeypatch):
    need("cmake", tool)
    monkeypatch.chdir(Path.cwd().rename(Path.cwd().with_name("R&D's^2")))
    call("cmake", "-S", "example_builds/cmake", "-B", "out", "-G", generator, "-DNAMES=DeadTimeInverse")
    builds = [call("cmake", "--build", "out") for _ in range(2)]
    edit(MODEL, "tau", "lag")
    builds += [call("cmake", "--build", "out") for _ in range(2)]
    assert ["modelica-ddae reduce" in each for each in builds] == [True, False, True, False]
