"""CPU time and peak memory of `modelica-ddae simulate` with the built-in engine. Needs a Unix.

Each figure is of a whole process: reading, reducing, running and writing the table. Every run has a memory cap and a
limit on its CPU time. The exit status is 1 if a run fails or misses its target.
"""

from __future__ import annotations

import argparse
import csv
import json
import math
import os
import random
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
DATA = HERE.parent / "tests" / "data"
ACCEPTANCE = DATA / "acceptance"
MEMORY_CAP = 3_000_000_000
LONGEST_RUN = 200  # seconds of CPU time
LARGEST_ERROR = 1e-5  # over 1 + magnitude, at the default tolerance of 1e-6
LARGEST_GROWTH = 1.05  # of the peak memory, for ten times the simulated time and the same number of rows

VARYING = """model VaryingLoop
  Real x(start = 1, fixed = true);
equation
  der(x) = -2*sin(delay(x, 1 + 0.5*sin(time), 1.5)) + (if sin(5*time) > 0 then 1 else -1);
end VaryingLoop;"""
STIFF = """model StiffLoop
  Real x(start = 0, fixed = true), y(start = 0, fixed = true), z;
equation
  der(x) = 1e5*(sin(time) - x - 0.5*z);
  der(y) = x - y;
  z + z^3 = delay(y, 0.2);
end StiffLoop;"""
MEASURED = """model Measured
  input Real u;
  Real x(start = 0, fixed = true);
equation
  der(x) = delay(u, 0.3) - x;
end Measured;"""


class Run(NamedTuple):
    seconds: float
    megabytes: float
    columns: Mapping[str, list[float]]  # empty if it failed


class Row(NamedTuple):
    text: str
    holds: bool


def _limit() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    resource.setrlimit(resource.RLIMIT_CPU, (LONGEST_RUN, LONGEST_RUN))


def simulate(text: str, *options: str) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        source, table = Path(folder, "Model.mo"), Path(folder, "result.csv")
        source.write_text(text, encoding="utf-8")
        command = [sys.executable, "-m", "modelica_ddae", "simulate", str(source), "-o", str(table), *options]
        with Path(folder, "messages").open("w+") as messages:
            environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
            process = subprocess.Popen(command, stderr=messages, env=environment, preexec_fn=_limit)
            _, process.returncode, usage = os.wait4(process.pid, 0)
            columns = {}
            if process.returncode:
                messages.seek(0)
                print(messages.read() or f"The run ended with status {process.returncode}.", file=sys.stderr)
            else:
                with table.open(encoding="utf-8", newline="") as rows:
                    columns = {name: list(map(float, cells)) for name, *cells in zip(*csv.reader(rows), strict=True)}
    unit = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    return Run(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / unit, columns)


def error_of(run: Run, times: Sequence[float], expected: Mapping[str, Sequence[float]]) -> float:
    """The worst, over 1 + magnitude."""
    if not run.columns:
        return math.inf
    rows = [min(range(len(run.columns["time"])), key=lambda k: abs(run.columns["time"][k] - time)) for time in times]
    pairs = [(run.columns[name][k], value) for name in expected for k, value in zip(rows, expected[name], strict=True)]
    return max(abs(found - value) / (1 + abs(value)) for found, value in pairs)


def _timed(label: str, run: Run, error: float, target: float) -> Row:
    text = f"| {label} | {run.seconds:.1f} s | {target:g} s | {run.megabytes:.0f} MB | {error:.0e} |"
    return Row(text, run.seconds <= target and error <= LARGEST_ERROR)


def acceptance() -> Iterator[Row]:
    """Every solvable acceptance model, to time 3, against its expected samples."""
    yield Row("| model | CPU time | target | peak memory | error |\n|---|---|---|---|---|", True)
    for name, expected in json.loads((ACCEPTANCE / "expected.json").read_text()).items():
        if expected["status"] == "ok":
            text = (ACCEPTANCE / f"{name}.mo").read_text()
            inputs = ["--input", "reference=sin(time)"] if "input Real reference" in text else []
            run = simulate(text, "--stop-time", "3", "--intervals", "1200", *inputs)
            samples = dict(expected["samples"])
            yield _timed(name, run, error_of(run, samples.pop("time"), samples), 5)


def inverses(size: int = 1000) -> Iterator[Row]:
    """`scale_model.py inverses`, against the closed form of each reference and each input."""

    def reference(k: int, t: float) -> float:
        return (math.sin(t + k) - math.cos(t + k) - (math.sin(k) - math.cos(k)) * math.exp(-t)) / 2

    def drive(k: int, t: float) -> float:
        ahead = t + 0.1 * (1 + k % 7)
        return (2 * math.sin(ahead + k) - reference(k, ahead)) / 3

    command = [sys.executable, str(HERE / "scale_model.py"), "inverses", str(size)]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    yield Row("| model | CPU time | target | peak memory | error |\n|---|---|---|---|---|", True)
    for stop in (1, 10):
        times = [stop * k / 10 for k in range(11)]
        forms = {"y": reference, "u": drive}
        expected = {f"{name}{k}": [f(k, t) for t in times] for name, f in forms.items() for k in range(size // 4)}
        run = simulate(text, "--stop-time", str(stop))
        yield _timed(f"inverses {size}, to time {stop}", run, error_of(run, times, expected), 60)


def memory() -> Iterator[Row]:
    """Ten times the simulated time, with the same number of rows in the table."""
    yield Row("| model | stop times | CPU time | peak memory |\n|---|---|---|---|", True)
    stops = {"DeadTimeInverse": 500, "SampledInverse": 200, "Echo": 20, "SwingOver": 10}
    cases = [(name, (ACCEPTANCE / f"{name}.mo").read_text(), stop) for name, stop in stops.items()]
    for name, text, stop in [*cases, ("a varying delay, with events", VARYING, 50), ("a stiff loop", STIFF, 30)]:
        short, long = (simulate(text, "--stop-time", str(time)) for time in (stop, 10 * stop))
        figures = f"{short.seconds:.1f} s, {long.seconds:.1f} s | {short.megabytes:.0f} MB, {long.megabytes:.0f} MB"
        holds = bool(short.columns and long.columns) and long.megabytes <= LARGEST_GROWTH * short.megabytes
        yield Row(f"| {name} | {stop}, {10 * stop} | {figures} |", holds)


def large() -> Iterator[Row]:
    """Stiff states that are coupled through their mean, and a lag behind a measured input."""
    yield Row("| model | CPU time | target | peak memory |\n|---|---|---|---|", True)
    command = [sys.executable, str(HERE / "irregular_model.py"), "meanfield", "3000"]
    run = simulate(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
    holds = bool(run.columns) and run.seconds < 20 and run.megabytes < 500
    yield Row(f"| meanfield 3000 | {run.seconds:.1f} s | 20 s | {run.megabytes:.0f} MB |", holds)
    noise = random.Random(1)
    rows = [f"{k / 10_000},{math.sin(k / 10_000) + noise.gauss(0, 0.01)}" for k in range(100_001)]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "u.csv").write_text("\n".join(["time,u", *rows]), encoding="utf-8")
        run = simulate(MEASURED, "--stop-time", "10", "--input", f"u={Path(folder, 'u.csv')}")
    holds = bool(run.columns) and run.seconds < 7
    yield Row(f"| an input of 100,000 rows | {run.seconds:.1f} s | 7 s | {run.megabytes:.0f} MB |", holds)


def loaded() -> Iterator[Row]:
    """Elapsed time: the median run of PlantInverse with new values, and the manual's fit with its `load`."""
    import modelica_ddae

    yield Row("| after `load` | time | target |\n|---|---|---|", True)
    model = modelica_ddae.load(DATA / "library_models" / "PlantInverse.mo")
    for label, names in (("gain", ("modelLag.k", "plant.k")), ("delay", ("deadTime",))):
        runs = [partial(model.simulate, parameters=dict.fromkeys(names, 0.3 + k / 25)) for k in range(21)]
        seconds = statistics.median(timeit.timeit(run, number=1) for run in runs)
        yield Row(f"| PlantInverse with a new {label} | {seconds:.3f} s | 0.1 s |", seconds <= 0.1)
    page = (HERE.parent / "docs" / "python.md").read_text(encoding="utf-8")
    fit = next(block for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "least_squares" in block)
    run = partial(subprocess.run, [sys.executable, "-c", f"import modelica_ddae\n{fit}"], cwd=HERE.parent, check=True)
    seconds = timeit.timeit(partial(run, stdout=subprocess.DEVNULL), number=1)
    yield Row(f"| fitting a dead time, as a whole process | {seconds:.1f} s | 3 s |", seconds < 3)


PARTS: dict[str, Callable[[], Iterator[Row]]] = {
    part.__name__: part for part in (acceptance, inverses, memory, large, loaded)
}


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append", help="default: all")
    missed = 0
    for name in parser.parse_args(arguments).only or PARTS:
        for row in PARTS[name]():
            print(row.text + ("" if row.holds else " MISSED"), flush=True)
            missed += not row.holds
        print()
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
