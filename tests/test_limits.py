"""Below each limit a model reduces, and past it the refusal names the limit. Both under a cap on memory and time."""

import io
import json
import math
import os
import re
import subprocess
import sys

import limit_cases
import numpy as np
import pytest
from command_support import on_linux
from limit_cases import PAST, SHARED, WITHIN, inverse
from reduction_support import ROOT, saved

import modelica_ddae
from modelica_ddae import InputError
from modelica_ddae.model import limits
from modelica_ddae.read.saved import read_stream
from modelica_ddae.read.tables.results import read_result

LIMITS = {name: value for name, value in vars(limits).items() if name.isupper() and isinstance(value, int)}
FILES = {"MODEL_BYTES": modelica_ddae.reduce, "TABLE_BYTES": read_result}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """A model that meets the cap ends the program, and has no outcome."""
    command = [sys.executable, limit_cases.__file__, tmp_path_factory.mktemp("limits")]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # each thread takes address space
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    found = {name: outcome for name, outcome, _ in map(json.loads, done.stdout.splitlines())}
    return lambda name: found.get(name, f"ended with status {done.returncode}: {done.stderr[-1000:]}")


@on_linux
@pytest.mark.parametrize("name", WITHIN)
def test_within_the_limits(outcomes, name):
    assert outcomes(name) == WITHIN[name][2]


@on_linux
@pytest.mark.parametrize("name", PAST)
def test_past_a_limit(outcomes, name):
    assert re.match(rf"2 .*M\.mo:\d+.* limit .*\b{LIMITS[PAST[name][1]]:,} [a-z]", str(outcomes(name))), outcomes(name)


@on_linux
@pytest.mark.parametrize("limit", FILES)
def test_a_file_that_is_too_large(tmp_path, limit):
    with open(tmp_path / "large", "wb") as file:
        file.truncate(LIMITS[limit] + 1)  # all a hole, which takes no room
    with pytest.raises(InputError, match=f"large: .*limit of {LIMITS[limit]:,} bytes"):
        FILES[limit](tmp_path / "large")


def test_a_stream_that_never_ends():
    class Endless(io.RawIOBase):
        def read(self, _):
            return b"// more\n"

    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        read_stream(Endless(), "<stdin>", 1_000)


@pytest.mark.parametrize("lag", [1, 0])
def test_a_shared_part_differentiated_five_times(tmp_path, lag):
    """Written out, the fifth derivative has a million characters. Cauchy's integral gives its value."""
    path = saved(tmp_path, inverse(SHARED, 5).replace("delay(u, 1)", f"delay(u, {lag})"))
    assert len(modelica_ddae.reduce(path).text) < 60_000
    circle = 0.1 * np.exp(2j * np.pi * np.arange(64) / 64)
    inner = time = 1 + lag + circle
    for _ in range(8):
        inner = np.sin(inner)
    y = inner * np.exp(np.sin(2 * time) / 2) / (2 + np.sin(2 * time) / 2)
    expected = math.factorial(5) * np.mean(y / circle**5).real
    assert modelica_ddae.simulate(path, intervals=2)["u"][-1] == pytest.approx(expected, rel=1e-7)


def test_each_limit_is_tried_and_stated():
    assert {limit for _, limit in PAST.values()} | FILES.keys() == LIMITS.keys()
    page = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")
    stated = re.findall(r"^\|.*\| ([\d,]+) \| `([A-Z_]+)` \|$", page, re.MULTILINE)
    assert {name: int(value.replace(",", "")) for value, name in stated} == LIMITS
