"""Time and peak memory of `modelica-ddae reduce`, as Markdown tables: python benchmarks/speed.py [FILE ...]

Each figure is of a whole process, from its start to its end. It needs Linux or macOS; macOS ignores the memory cap.
Exits with 1 if a run of ours fails or is stopped.
"""

from __future__ import annotations

import argparse
import itertools
import os
import platform
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from agreement.corpus import BASE_MODELICA

HERE = Path(__file__).resolve().parent
FAMILIES = ("pendulums", "inverses", "pipeline", "loop")
IRREGULAR = {"irregular": 50_000, "hybrid": 50_000, "grid": 50_000, "tangle": 20_000}  # each with its greatest size
PARTS = ("reduce", "omc", "core", "start")
COMMAND = (sys.executable, "-m", "modelica_ddae")
SMALL = HERE.parent / "tests" / "data" / "acceptance" / "DeadTimeInverse.mo"


class Run(NamedTuple):
    wall: float
    cpu: float
    memory: float  # at its peak, in MB
    messages: str
    fault: str  # empty if it succeeded
    written: float = 0.0  # in MB

    def cells(self) -> list[str]:
        return [self.fault, "", ""] if self.fault else [f"{self.wall:.2f}", f"{self.cpu:.2f}", f"{self.memory:.0f}"]

    def passes(self) -> dict[str, list[str]]:
        """From the table of `--timings`: elapsed time, CPU time and peak memory."""
        lines = self.messages.splitlines()
        first = max(place for place, line in enumerate(lines) if line.startswith("pass  "))
        rows = [line.rsplit(maxsplit=3) for line in lines[first + 1 :]]
        return {name: figures for name, *figures in rows[: [row[0] for row in rows].index("total")]}


class Bench(NamedTuple):
    """Runs commands in `folder`, each with at most `memory` GB of address space, for at most `seconds`."""

    folder: Path
    memory: float
    seconds: int
    repeat: int

    def _limit(self) -> None:
        signal.alarm(self.seconds)
        if sys.platform != "darwin":
            cap, inherited = int(self.memory * 1e9), resource.getrlimit(resource.RLIMIT_AS)[1]
            resource.setrlimit(resource.RLIMIT_AS, (cap if inherited < 0 else min(cap, inherited), inherited))

    def once(self, command: Sequence[object]) -> Run:
        path = os.pathsep.join(filter(None, [str(HERE.parent), os.environ.get("PYTHONPATH")]))
        with tempfile.TemporaryFile("w+", errors="replace") as messages:
            began = time.monotonic()
            process = subprocess.Popen(
                list(map(str, command)),
                cwd=self.folder,
                env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
                stdout=subprocess.DEVNULL,
                stderr=messages,
                preexec_fn=self._limit,
            )
            _, status, usage = os.wait4(process.pid, 0)
            wall = time.monotonic() - began
            code = process.returncode = os.waitstatus_to_exitcode(status)
            messages.seek(0)
            text = messages.read()
        fault = f"stopped at {self.seconds} s" if code == -signal.SIGALRM else f"failed ({code})" if code else ""
        if fault:
            print(*command, f"\n{fault}\n{text[-500:]}", file=sys.stderr)
        memory = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
        return Run(wall, usage.ru_utime + usage.ru_stime, memory, text, fault)

    def best(self, *command: object) -> Run:
        return _least([self.once(command) for _ in range(self.repeat)])

    def reduce(self, source: Path) -> Run:
        output = self.folder / "Written.mo"
        run = self.best(*COMMAND, "reduce", source, "-o", output, "--timings")
        return run if run.fault else run._replace(written=output.stat().st_size / 1e6)


def _least(runs: Iterable[Run]) -> Run:
    """Other work on the machine only ever adds time. But no failure is hidden."""
    return min(runs, key=lambda run: (not run.fault, run.cpu))


def model_text(family: str, size: int) -> str:
    script = "irregular_model.py" if family in IRREGULAR else "scale_model.py"
    command = [sys.executable, str(HERE / script), family, str(size)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def _ratio(run: Run | None, other: Run | None, figure: str) -> str:
    if run is None or other is None or run.fault or other.fault:
        return ""
    return f"{getattr(run, figure) / getattr(other, figure):.2f}"


def _row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def _table(title: str, *headings: str) -> None:
    print(f"\n{title}\n")
    _row(*headings)
    print("|---" * len(headings) + "|")


def _reductions(bench: Bench, sources: dict[str, Path], omc: str | None) -> dict[str, Run]:
    """omc does not read Base Modelica or its own XML."""
    theirs = ("omc wall [s]", "omc CPU [s]", "omc peak [MB]", "wall / omc's", "CPU / omc's") if omc else ()
    _table("Reducing", "model", "wall [s]", "CPU [s]", "peak [MB]", "written [MB]", *theirs)
    runs = {}
    for name, source in sources.items():
        run = runs[name] = bench.reduce(source)
        cells = [""] * len(theirs)
        if omc and source.suffix == ".mo":
            flattening = bench.best(omc, source)
            cells = [*flattening.cells(), _ratio(run, flattening, "wall"), _ratio(run, flattening, "cpu")]
        _row(name, *run.cells(), f"{run.written:.2f}", *cells)
    return runs


def _library(bench: Bench, corpus: Path, omc: str) -> list[Run]:
    """The ten largest examples. omc flattens each from its source, and the time to load the library is left out."""

    def flattening(*calls: str) -> Run:
        lines = ['loadModel(Modelica, {"4.1.0"});', f'setCommandLineOptions("{BASE_MODELICA}");', *calls]
        (bench.folder / "flatten.mos").write_text("\n".join(lines))
        return bench.best(omc, "flatten.mos")

    loading, runs = _least(flattening() for _ in range(3)), []
    _table("The largest library examples", "example", "wall [s]", "CPU [s]", "peak [MB]", "omc [s]", "wall / omc's")
    for path in sorted(corpus.resolve().glob("*.bmo"), key=lambda path: -path.stat().st_size)[:10]:
        runs.append(bench.reduce(path))
        theirs = flattening(f"instantiateModel({path.stem});")
        theirs = theirs._replace(wall=theirs.wall - loading.wall)
        _row(path.stem, *runs[-1].cells(), theirs.cells()[0], _ratio(runs[-1], theirs, "wall"))
    return runs


def _growth(runs: dict[str, Run], sizes: dict[str, list[int]]) -> None:
    _table("Growth, as factors", "family", "equations", "wall", "CPU", "peak", "written")
    for family, small, large in [(name, *pair) for name, each in sizes.items() for pair in itertools.pairwise(each)]:
        pair = runs[f"{family} {large}"], runs[f"{family} {small}"]
        _row(family, f"{small} to {large}", *[_ratio(*pair, each) for each in ("wall", "cpu", "memory", "written")])


def _passes(runs: dict[str, Run]) -> None:
    costs = {name: run.passes() for name, run in runs.items() if not run.fault}
    _table("By pass: CPU time [s], and the peak so far [MB]", "pass", *costs)
    for name in dict.fromkeys(name for each in costs.values() for name in each):
        _row(name, *[f"{float(each[name][1]):.2f}, {each[name][2]}" if name in each else "" for each in costs.values()])


def _core(bench: Bench, runs: dict[str, Run], families: Sequence[str], size: int) -> list[Run]:
    _table("The structural core", "arrays", "wall [s]", "CPU [s]", "peak [MB]", f"CPU / that of reducing {size}")
    found = []
    for family in families:
        found.append(bench.best(sys.executable, HERE / "scale_arrays.py", family, 10 * size))
        _row(f"{family} {10 * size}", *found[-1].cells(), _ratio(found[-1], runs.get(f"{family} {size}"), "cpu"))
    return found


def _start(bench: Bench) -> list[Run]:
    commands = {
        '`python -c "import scipy.sparse.csgraph"`': (sys.executable, "-c", "import scipy.sparse.csgraph"),
        f"`reduce {SMALL.name}`": (*COMMAND, "reduce", SMALL),
        "`--help`": (*COMMAND, "--help"),
    }
    rounds = [list(map(bench.once, commands.values())) for _ in range(7)]
    runs = list(map(_least, zip(*rounds, strict=True)))
    _table("Starting, best of 7", "command", "wall [s]", "CPU [s]", "peak [MB]", "wall / import's", "CPU / import's")
    for name, run in zip(commands, runs, strict=True):
        _row(name, *run.cells(), _ratio(run, runs[0], "wall"), _ratio(run, runs[0], "cpu"))
    return runs


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE", help="flat models to reduce as well")
    parser.add_argument("--families", nargs="*", choices=FAMILIES, default=FAMILIES)
    parser.add_argument(
        "--irregular", nargs="*", choices=IRREGULAR, default=[], help="families with sizes of their own"
    )
    parser.add_argument("--library", type=Path, metavar="CORPUS", help="the flattened examples; it needs omc")
    parser.add_argument("--sizes", nargs="+", type=int, default=[1000, 10_000, 100_000], metavar="EQUATIONS")
    parser.add_argument("--skip", nargs="+", choices=PARTS, default=[], help="parts to leave out")
    parser.add_argument("--repeat", type=int, default=1, help="take the best of so many runs (default: 1)")
    parser.add_argument("--memory", type=float, default=6, help="GB of address space for each run (default: 6)")
    parser.add_argument("--time-limit", type=int, default=300, help="seconds for each run (default: 300)")
    options = parser.parse_args()
    if min(options.repeat, options.memory, options.time_limit) <= 0 or min(options.sizes) < 5:
        parser.error("a size must be at least 5, and the other numbers positive")
    for path in options.files:
        if not path.is_file():
            parser.error(f"{path} is not a file")
    return options


def main() -> int:
    options = _options()
    families, sizes = options.families, sorted(set(options.sizes))
    home = os.environ.get("OPENMODELICAHOME")
    omc = None if "omc" in options.skip else (home and shutil.which("omc", path=f"{home}/bin")) or shutil.which("omc")
    version = omc and subprocess.run([omc, "--version"], capture_output=True, text=True, timeout=60).stdout.strip()
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}", end="")
    print(f", Python {platform.python_version()}, omc {version or 'not used'}")
    runs: dict[str, Run] = {}
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options.memory, options.time_limit, options.repeat)
        if "reduce" not in options.skip:
            sources, by_family = {}, dict.fromkeys(families, sizes)
            by_family |= {family: [IRREGULAR[family] // 10, IRREGULAR[family]] for family in options.irregular}
            for family, size in [(family, size) for family, each in by_family.items() for size in each]:
                sources[f"{family} {size}"] = bench.folder / f"{family}{size}.mo"
                sources[f"{family} {size}"].write_text(model_text(family, size))
            files = {path.name: path.resolve() for path in options.files}
            runs = _reductions(bench, sources | files, omc)
            if any(each[1:] for each in by_family.values()):
                _growth(runs, by_family)
            largest = [f"{family} {each[-1]}" for family, each in by_family.items()]
            _passes({name: runs[name] for name in (*largest, *files)})
        others = _core(bench, runs, families, sizes[-1]) if families and "core" not in options.skip else []
        others += _library(bench, options.library, omc) if options.library and omc else []
        others += _start(bench) if "start" not in options.skip else []
    return any(run.fault for run in (*runs.values(), *others))


if __name__ == "__main__":
    sys.exit(main())
