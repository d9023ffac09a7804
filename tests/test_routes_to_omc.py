"""The files and messages that lead to omc agree with each other, and a run that requires omc fails without it."""

import os
import re
import subprocess
import sys

import pytest
import yaml
from command_support import on_linux
from omc_support import no_omc
from reduction_support import ROOT

from modelica_ddae.openmodelica.driver.installation import WAYS_TO_GET_OMC

__all__ = ["no_omc"]


def text(path):
    return (ROOT / path).read_text(encoding="utf-8")


def test_the_image_has_the_omc_of_the_environment():
    version = re.search(r"^ARG OPENMODELICA_VERSION=(.*)", text("docker/Dockerfile"), re.MULTILINE)[1]
    assert f"openmodelica={version}" in yaml.safe_load(text("environment.yml"))["dependencies"]


def test_the_messages_have_the_commands_of_the_readme():
    create, activate = re.findall(r"`(micromamba [^`]*)`", WAYS_TO_GET_OMC)
    assert create in text("README.md") and activate in text("README.md")
    assert activate.split()[-1] == yaml.safe_load(text("environment.yml"))["name"]


@on_linux
@pytest.mark.parametrize(("required", "status", "verdict"), [("", 0, "1 skipped"), ("1", 1, "1 error")])
def test_a_missing_omc_is_a_failure_where_it_is_required(required, status, verdict, no_omc):
    test = "tests/openmodelica/test_omc_libraries.py::test_what_a_library_uses_counts"
    variables = {**os.environ, "DDAE_REQUIRE_OMC": required, "PYTEST_ADDOPTS": ""}
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "-m", "omc", test]
    ended = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True, timeout=300, check=False)
    assert ended.returncode == status and verdict in ended.stdout and "needs OpenModelica" in ended.stdout
