"""What `verify` prints."""

import json

import numpy as np
import pytest
from reduction_support import saved

from modelica_ddae.cli import main

COUNT = 30


@pytest.fixture
def verify(tmp_path, capsys):
    """The result has x[k] = time, off by k parts in a million. Its y is wrong, and it lacks z."""
    text = f"""model M Real x[{COUNT}], y, z;
        equation for k in 1:{COUNT} loop x[k] = time; end for; y = 2*time; z + sin(z) = time; end M;"""
    time = np.linspace(0, 1, 21)
    columns = {"time": time, **{f"x[{k}]": time * (1 + k * 1e-6) for k in range(1, COUNT + 1)}, "y": 3 * time}
    table = tmp_path / "result.csv"
    np.savetxt(table, np.array(list(columns.values())).T, delimiter=",", header=",".join(columns), comments="")

    def run(*flags):
        assert main(["verify", str(saved(tmp_path, text)), "--result", str(table), *flags]) == 1
        return capsys.readouterr().out

    return run


def rows(printed):
    return [line.split()[2:4] for line in printed.splitlines()[1:] if line.startswith(" ")]


def test_it_shows_what_failed_what_was_not_checked_and_the_largest_residuals(verify):
    printed = verify()
    assert rows(printed) == [["FAILED", "y"], ["unchecked", "z"], ["ok", "x[30]"], ["ok", "x[29]"], ["ok", "x[28]"]]
    assert "of 32 checks; --all-residuals lists all." in printed
    assert printed.splitlines()[-1].startswith("M: failed. 30 of 32 checks hold to 0.001, 1 failed, 1 could not be")


def test_an_option_lists_all(verify):
    printed = verify("--all-residuals")
    assert [name for _, name in rows(printed)] == [*(f"x[{k}]" for k in range(1, COUNT + 1)), "y", "z"]
    assert "--all-residuals" not in printed


def test_the_json_has_all_with_or_without_the_option(verify):
    report = json.loads(verify("--json"))
    assert len(report["equations"]) == COUNT + 2 and report == json.loads(verify("--json", "--all-residuals"))
