"""The built-in engine against omc on the examples of the standard library: whether it agrees, and who is first.

The examples are those under 100 kB that have no clock or, with --tables, all that have a table. The engine gets omc's
Base Modelica of each, or the source where that has lost a statement. It runs in a process of its own, so its time
includes the start of Python and the reduction. omc's time is that of compiling and running, without that of loading the
library. Both use the example's own experiment, and the engine's rows include the times that the rule of agreement
compares. Runs that differ are repeated at 1/100 of the tolerance, as that rule has it.

The exit status is 1 if fewer than 90% agree within the time limit, or if omc is first in the median.
"""

from __future__ import annotations

import argparse
import fnmatch
import pickle
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from agreement import corpus
from agreement.library import LibraryCheck
from agreement.records import Records, Verdict
from agreement.tubes import POINTS

from modelica_ddae.model.trajectories import Trajectories
from modelica_ddae.openmodelica import OmcOptions
from modelica_ddae.openmodelica.driver.execute import execute
from modelica_ddae.openmodelica.driver.script import Script

LARGEST = 100_000  # bytes
SHARE = 0.9
MEMORY_CAP = 6_000_000_000
FINE_PATIENCE = 5  # times the time limit, for a repetition
AGREES = ("agrees", "agrees at the tighter tolerance")
RUN = """
import pickle, sys, modelica_ddae
try:
    options = {"intervals": int(sys.argv[3]), "tolerance": float(sys.argv[4]), "libraries": sys.argv[5:]}
    result = modelica_ddae.simulate(sys.argv[1], **options)
except modelica_ddae.DdaeError as error:
    sys.exit(f"{error.diagnostic.code}: {error.diagnostic.message}")
with open(sys.argv[2], "wb") as file:
    pickle.dump(result, file)
"""


def chosen(folder: Path, with_tables: bool) -> list[str]:
    texts = {path: path.read_text(encoding="utf-8") for path in folder.glob("*.bmo")}
    wanted = [
        path
        for path, text in texts.items()
        if not re.search(r"\bClock\b", text)
        and ("ModelicaStandardTables" in text if with_tables else path.stat().st_size < LARGEST)
    ]
    return [path.stem for path in sorted(wanted, key=lambda path: (len(texts[path]), path))]


def loading_time(work: Path) -> float:
    """It is kept with omc's other times, as it has to be measured under the same load as they are."""

    def once() -> float:
        script, began = Script(), time.monotonic()
        script.load_libraries([corpus.LIBRARY])
        execute(script, OmcOptions())
        return time.monotonic() - began

    if not (path := work / "loading time.txt").exists():
        path.write_text(str(min(once() for _ in range(3))), encoding="utf-8")
    return float(path.read_text(encoding="utf-8"))


def on_the_engine(check: LibraryCheck, name: str, limit: float, from_source: bool = False) -> Verdict:
    _, _, intervals, tolerance = check.experiment(name)
    intervals += -intervals % (POINTS - 1)  # unlike omc's, the engine's table has no rows at events to interpolate by
    path = check.corpus / f"{name}.bmo"
    with tempfile.NamedTemporaryFile() as file:
        command = [sys.executable, "-c", RUN, name if from_source else path, file.name, str(intervals), str(tolerance)]
        command += [corpus.LIBRARY] * from_source
        began = time.monotonic()
        try:
            ended = subprocess.run(command, capture_output=True, text=True, timeout=limit, check=False)
        except subprocess.TimeoutExpired:
            return Verdict(False, "takes too long", seconds=limit)
        seconds = time.monotonic() - began
        if ended.stderr.startswith("lost_statement") and not from_source:
            return on_the_engine(check, name, limit, from_source=True)
        if ended.returncode:
            return Verdict(False, f"fails: {ended.stderr.strip()[-300:]}", seconds=seconds)
        result = pickle.load(file)
    numbers = {key: value for key, value in result.parameters.items() if not isinstance(value, str)}
    values = {key: np.full(result.time.size, float(value)) for key, value in numbers.items()} | result
    verdict = check.compared(name, Trajectories(result.time, values))
    return verdict._replace(words=verdict.words and f"differs: {verdict.words}", seconds=seconds)


def judged(check: LibraryCheck, name: str, limit: float) -> Verdict:
    verdict = on_the_engine(check, name, limit)
    fine = replace(check, fine=True)
    is_repeated = verdict.words.startswith("differs") and fine.original(name).passed
    if is_repeated and on_the_engine(fine, name, FINE_PATIENCE * limit).passed:
        return verdict._replace(passed=True, words=AGREES[1])
    return verdict._replace(words=verdict.words or AGREES[0])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="the flattened examples; an empty folder is filled")
    parser.add_argument("work", type=Path, help="keeps omc's results and times")
    parser.add_argument("--tables", action="store_true")
    parser.add_argument("--time-limit", type=float, default=20)
    parser.add_argument("--only", nargs="+", default=["*"], metavar="PATTERN")
    parser.add_argument("--omc-only", action="store_true", help="only make the references")
    arguments = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    omc = OmcOptions(time_limit=120)
    if not any(arguments.corpus.glob("*.bmo")):
        corpus.make_corpus(arguments.corpus, omc)
    arguments.work.mkdir(parents=True, exist_ok=True)
    check, loading = LibraryCheck(arguments.corpus, Records(arguments.work), omc), loading_time(arguments.work)
    names = chosen(arguments.corpus, arguments.tables)
    names = [name for name in names if any(fnmatch.fnmatch(name, pattern) for pattern in arguments.only)]
    kinds, ratios = Counter[str](), []
    for name in names:
        reference = check.original(name)
        if not reference.passed or arguments.omc_only:
            kinds["omc does not run it"] += not reference.passed
            print(f"{name}: omc {reference.seconds} s, {reference.words.splitlines()[0][:200]}", flush=True)
            continue
        verdict = judged(check, name, arguments.time_limit)
        kinds[verdict.words.partition(":")[0]] += 1
        ratios.append(verdict.seconds / (reference.seconds - loading) if verdict.passed else np.inf)
        print(f"{name}: {verdict.seconds:.1f} s, omc {reference.seconds - loading:.1f} s, {verdict.words}", flush=True)
    agreeing, median = sum(kinds[kind] for kind in AGREES), statistics.median(ratios or [np.inf])
    print(*(f"{count} {kind}" for kind, count in kinds.most_common()), sep="\n")
    print(
        f"{agreeing} of {len(names)} agree ({agreeing / len(names):.1%}), with {median:.2f} of omc's time in the median"
    )
    return int(agreeing < SHARE * len(names) or median >= 1)


if __name__ == "__main__":
    sys.exit(main())
