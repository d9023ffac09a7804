"""What is said when a library is missing or has another version, with omc and small libraries in a home of its own."""

import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from command_support import on_linux
from reduction_support import ROOT
from test_omc_real import session

import modelica_ddae
from modelica_ddae.cli import main
from modelica_ddae.loading import load
from modelica_ddae.messages.errors import DdaeError
from modelica_ddae.model.printing import show
from modelica_ddae.openmodelica import doctor
from modelica_ddae.openmodelica.driver.installation import require_omc

__all__ = ["session"]

pytestmark = on_linux
INSTALL_STANDARD = 'installPackage(Modelica, "4.1.0", exactMatch = true)'


@pytest.fixture
def installed(omc, monkeypatch):
    """The folder of omc's libraries, with none in it."""
    for name in ("OPENMODELICALIBRARY", "MODELICAPATH"):
        monkeypatch.delenv(name, raising=False)
    folder = Path.home() / ".openmodelica" / "libraries"
    for entry in folder.iterdir():
        if entry.is_symlink():
            entry.unlink()
    return folder


def library(folder, name, version, k="1", more=""):
    place = folder / f"{name} {version}".strip()
    place.mkdir(parents=True)
    entries = ", ".join(filter(None, [version and f'version = "{version}"', more, 'preferredView = "info"']))
    (place / "package.mo").write_text(f"package {name} constant Real k = {k}; annotation({entries}); end {name};")
    return place


def model(folder, name, version):
    uses = f'annotation(uses({name}(version = "{version}")));' if version else ""
    (folder / "M.mo").write_text(f"model M Real x = {name}.k*time; {uses} end M;")
    return folder / "M.mo"


def warnings(source, omc, **options):
    return [(found.code, found.message.split("\n")[0]) for found in load(source, omc=omc, **options).model.diagnostics]


@pytest.mark.parametrize(
    ("wanted", "present", "more", "words"),
    [
        ("3.0.0", "2.0.0", "", "version 2.0.0"),
        ("1.0.0", "2.0.0", "", "version 2.0.0"),
        ("1.0.0", "2.0.0", 'conversion(noneFromVersion = "1.0.0")', "version 2.0.0"),
        ("2.1", "2.10", "", "version 2.10"),
        ("1.0.0", "", "", "one that states no version"),
    ],
)
def test_another_version_gives_one_warning(wanted, present, more, words, omc, installed, tmp_path):
    library(installed, "Tiny", present, more=more)
    message = f"M uses Tiny {wanted}, but omc has loaded {words}."
    assert warnings(model(tmp_path, "Tiny", wanted), omc) == [("library_version", message)]


@pytest.mark.parametrize(("wanted", "present"), [("2.0.0", "2.0.0"), ("2.0", "2.0.0"), ("2.0.0", "2.0.0+a"), ("", "2")])
def test_the_same_release_or_no_wish_gives_none(wanted, present, omc, installed, tmp_path):
    library(installed, "Tiny", present)
    assert warnings(model(tmp_path, "Tiny", wanted), omc) == []


def test_the_warning_fails_a_strict_run_and_its_remedy_works(omc, installed, tmp_path, capsys):
    loaded, right = library(installed, "Tiny", "2.0.0", k="2"), library(tmp_path, "Tiny", "3.0.0", k="3")
    source = model(tmp_path, "Tiny", "3.0.0")
    assert main(["reduce", str(source), "--strict"]) == 1
    said = capsys.readouterr().err
    assert said.startswith(f"{source}: warning: M uses Tiny 3.0.0") and f"That is {loaded}/package.mo." in said
    assert 'installPackage(Tiny, "3.0.0", exactMatch = true)' in said
    assert main(["reduce", str(source), "--strict", "--library", str(right)]) == 0
    assert "3.0*time" in capsys.readouterr().out


def test_a_version_that_the_user_names_is_compared_too(omc, installed, tmp_path):
    library(installed, "Tiny", "1.0.0", k="1"), library(installed, "Tiny", "2.0.0", k="2")
    source = model(tmp_path, "Tiny", "1.0.0")
    assert warnings(source, omc) == []
    loaded = load(source, omc=replace(omc, libraries=["Tiny@2.0.0"])).model
    assert [found.code for found in loaded.diagnostics] == ["library_version"]
    assert show(loaded.equations[0].right) == "2.0*time"


def test_what_a_library_uses_counts(omc, installed, tmp_path):
    library(installed, "Tiny", "1.0.0")
    library(installed, "Middle", "1.0.0", k="Tiny.k", more='uses(Tiny(version = "3.0.0"))')
    message = "Middle uses Tiny 3.0.0, but omc has loaded version 1.0.0."
    assert warnings(model(tmp_path, "Middle", ""), omc) == [("library_version", message)]


def test_what_the_models_package_uses_counts_also_with_set(omc, installed, tmp_path):
    library(installed, "Tiny", "1.0.0")
    (tmp_path / "P.mo").write_text(
        "package P model M parameter Real p = 1; Real x = p*Tiny.k*time; end M; "
        'annotation(uses(Tiny(version = "3.0.0"), Unneeded(version = "1"))); end P;'
    )
    message = "P uses Tiny 3.0.0, but omc has loaded version 1.0.0."
    assert warnings(tmp_path / "P.mo", omc, parameters={"p": "2"}) == [("library_version", message)]


def test_in_a_session_other_packages_do_not_count(omc, installed, session, tmp_path):
    library(installed, "Tiny", "2.0.0"), library(installed, "Small", "2.0.0")
    library(installed, "Middle", "1.0.0", k="Tiny.k", more='uses(Tiny(version = "1.0.0"))')
    library(installed, "Other", "1.0.0", more='uses(Small(version = "1.0.0"))')
    assert session.sendExpression("loadModel(Other, notify = false)", parsed=False).strip() == "true"
    message = "Middle uses Tiny 1.0.0, but omc has loaded version 2.0.0."
    assert warnings(model(tmp_path, "Middle", "1.0.0"), replace(omc, session=session)) == [("library_version", message)]


@pytest.mark.parametrize(
    ("name", "version", "call"),
    [
        ("Modelica", "", INSTALL_STANDARD),
        ("Modelica", "4.0.0", 'installPackage(Modelica, "4.0.0", exactMatch = true)'),
        ("Tiny", "1.0.0", 'installPackage(Tiny, "1.0.0", exactMatch = true)'),
    ],
)
def test_a_model_whose_library_is_missing_names_the_call(name, version, call, installed, tmp_path):
    for source, libraries in ((model(tmp_path, name, version), []), (f"{name}.M", [f"{name}@{version}".strip("@")])):
        with pytest.raises(DdaeError) as raised:
            modelica_ddae.reduce(source, libraries=libraries)
        assert call in raised.value.diagnostic.remedy


def test_a_class_of_the_missing_standard_library_names_the_call(installed):
    with pytest.raises(DdaeError) as raised:
        modelica_ddae.reduce("Modelica.Blocks.Examples.Filter")
    assert INSTALL_STANDARD in raised.value.diagnostic.remedy


def test_a_wrong_name_in_a_library_that_is_there_does_not(installed, tmp_path):
    library(installed, "Tiny", "1.0.0")
    source = model(tmp_path, "Tiny", "1.0.0")
    source.write_text(source.read_text().replace("Tiny.k", "Tiny.q"))
    with pytest.raises(DdaeError, match=r"Tiny\.q not found") as raised:
        modelica_ddae.reduce(source)
    assert "installPackage" not in str(raised.value)


def test_doctor_names_the_call_until_it_has_been_made(omc, installed, tmp_path):
    """The package index leads to an archive on the disk, with a stand-in for the standard library."""
    report = doctor(omc)
    assert report.ok and INSTALL_STANDARD in str(report) and "omc docker/library.mos" in str(report)
    script = ROOT / "docker" / "library.mos"
    assert INSTALL_STANDARD in script.read_text()

    def install():
        return subprocess.run([require_omc(omc).executable, script], cwd=tmp_path, timeout=300, check=False).returncode

    library(tmp_path / "packed" / "top", "Modelica", "4.1.0").rename(tmp_path / "packed" / "top" / "Modelica")
    archive = Path(shutil.make_archive(str(tmp_path / "library"), "zip", tmp_path / "packed"))
    release = {"path": "Modelica", "version": "4.1.0", "support": "fullSupport", "sha": "1"}
    for place, status in ((tmp_path / "missing.zip", 1), (archive, 0)):
        index = {"libs": {"Modelica": {"versions": {"4.1.0": {**release, "zipfile": place.as_uri()}}}}}
        (installed / "index.json").write_text(json.dumps(index))
        assert install() == status
    report = doctor(omc)
    assert report.libraries == ("Modelica",) and "installPackage" not in str(report)
