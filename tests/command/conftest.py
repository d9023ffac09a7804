import pytest
from command_support import put_on_path
from omc_support import fake_omc, no_omc, omc, omc_with_library, scratch

from modelica_ddae.cli import main

__all__ = ["fake_omc", "no_omc", "omc", "omc_with_library", "scratch"]


@pytest.fixture
def run(capsys):
    """Gives the exit status, what was printed, and what was said on standard error."""
    return lambda *arguments: (main([str(argument) for argument in arguments]), *capsys.readouterr())


@pytest.fixture
def here(tmp_path_factory, monkeypatch):
    """An empty current folder."""
    folder = tmp_path_factory.mktemp("here")
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def on_path(tmp_path_factory, monkeypatch):
    put_on_path(tmp_path_factory.mktemp("bin"), monkeypatch)
