"""Runs a written model as a user does who presses Simulate: `simulate(Model)`, with no other argument."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from modelica_ddae.openmodelica import OmcOptions
from modelica_ddae.openmodelica.driver.compiler import find_compiler
from modelica_ddae.openmodelica.driver.installation import require_omc
from modelica_ddae.openmodelica.driver.script import Script
from modelica_ddae.read.tables.results import parse_result


class Run(NamedTuple):
    """`values` is empty if the run failed. `seconds` is the time of the simulation, without the build."""

    time: np.ndarray
    values: dict[str, np.ndarray]
    words: str
    seconds: float

    def error(self, samples) -> float:
        """The greatest difference at the samples over the greatest magnitude there, for the worst variable."""
        if not self.values or self.time[-1] < max(samples["time"]) - 1e-9 * np.ptp(self.time):
            return np.inf
        errors = []
        for name in samples.keys() - {"time"}:
            expected = np.asarray(samples[name], dtype=float)
            found = np.interp(samples["time"], self.time, self.values[name])
            errors.append(np.abs(found - expected).max() / (np.abs(expected).max() or 1))
        return float(np.nan_to_num(np.max(errors), nan=np.inf))


def simulate_bare(text: str, time_limit: float = 300, arguments: str = "", before: Sequence[str] = ()) -> Run:
    """The texts of `before` are loaded first, each as a file of its own."""
    name = text.rstrip().rpartition("end ")[2].rstrip(";")
    script = Script()
    find_compiler(script)  # conda-forge's omc names a C compiler that is not there
    lines = [f'loadFile("{k}.mo");' for k in range(len(before) + 1)]
    lines += [f"result := simulate({name}{arguments});", "getErrorString();"]
    with tempfile.TemporaryDirectory() as folder:
        for number, each in enumerate((*before, text)):
            Path(folder, f"{number}.mo").write_text(each, encoding="utf-8")
        Path(folder, "run.mos").write_text("\n".join([*script.lines, *lines]), encoding="utf-8")
        command = ["timeout", "--signal=KILL", str(time_limit), str(require_omc(OmcOptions())[0]), "run.mos"]
        words = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False).stdout
        results = list(Path(folder).glob("*_res.mat"))
        if "The simulation finished successfully" not in words or not results:
            return Run(np.zeros(0), {}, words, 0.0)
        result = parse_result(results[0].read_bytes(), "omc's result")
    seconds = float(words.partition("timeSimulation = ")[2].partition(",")[0])
    return Run(result.time, dict(result.values), words, seconds)
