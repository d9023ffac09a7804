"""What holds for all tests: one that needs omc is marked, and every report validates against its published schema."""

import hashlib
import os
from pathlib import Path

import pytest
from omc_support import asks_for_omc, omc, omc_with_library
from schema_support import faults

from modelica_ddae import Analysis, Linearization, Verification

__all__ = ["omc", "omc_with_library"]

TESTS = Path(__file__).parent


def pytest_addoption(parser):
    parser.addoption("--pin", action="store_true", help="add new public names to tests/command/interface.toml")


def pytest_itemcollected(item):
    if isinstance(item, pytest.Function) and asks_for_omc(item):
        item.add_marker("omc")


@pytest.fixture(params=["builtin", pytest.param("omc", marks=pytest.mark.omc)])
def engine(request):
    if request.param == "omc":
        request.getfixturevalue("omc")
    return request.param


class Reports:
    """Those made in this process, whether or not the test looks at their JSON, and those that its children printed."""

    def __init__(self, folder):
        self.folder = folder
        self.made = []
        self.valid = set()

    def watch(self, report_class, patch):
        initialize = report_class.__init__

        def recording(report, *arguments, **keywords):
            initialize(report, *arguments, **keywords)
            self.made.append(report)

        patch.setattr(report_class, "__init__", recording)

    def take(self):
        while self.made:
            report = self.made.pop()
            yield type(report).__name__.lower(), report.to_json()
        for path in self.folder.iterdir():
            text = path.read_text()
            path.unlink()
            if path.suffix != ".part":
                yield path.suffix[1:], text

    def check(self):
        found = []
        for kind, text in self.take():
            if (digest := hashlib.sha256(text.encode()).digest()) not in self.valid:
                found += faults(kind, text)
                if not found:
                    self.valid.add(digest)
        assert not found, "\n".join(found[:10])


@pytest.fixture(scope="session", autouse=True)
def reports(tmp_path_factory):
    watched = Reports(tmp_path_factory.mktemp("reports"))
    with pytest.MonkeyPatch.context() as patch:
        watched.watch(Analysis, patch)
        watched.watch(Verification, patch)
        watched.watch(Linearization, patch)
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # else each child would compile the package anew
        patch.setenv("DDAE_TEST_REPORTS", str(watched.folder))
        patch.setenv("PYTHONPATH", f"{TESTS.parent}{os.pathsep}{TESTS / 'child_hook'}", prepend=os.pathsep)
        yield watched


@pytest.fixture(autouse=True)
def reports_validate(reports):
    yield
    reports.check()
