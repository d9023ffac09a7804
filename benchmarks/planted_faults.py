"""Plants faults, and counts those that `verify` fails: python benchmarks/planted_faults.py [HYBRIDS [FIRST SEED]]

Each test model that reduces, and each generated hybrid model, gets one fault of each kind in its written model and one
in its result. tests/verify/fault_rules.py has the rules. The exit status is 1 if `verify` fails fewer than 99% of those
that have an effect, or does not pass an unchanged run.
"""

from __future__ import annotations

import argparse
import json
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT), *(str(ROOT / "tests" / folder) for folder in ("", "events", "verify"))]

from fault_rules import KINDS, NO_EFFECT, Subject  # noqa: E402
from hybrid_models import hybrid_model  # noqa: E402
from late_starts import CASES  # noqa: E402
from simulate.simulation_support import DATA, reduced  # noqa: E402

from modelica_ddae.model.workspace import workspace  # noqa: E402

SHARE = 0.99
UNCHANGED = "unchanged"


class Source(NamedTuple):
    name: str
    text: str
    stop: float | None
    seed: int


def sources(hybrids: int, first: int) -> Iterator[Source]:
    for folder in (DATA / "acceptance", DATA / "events", DATA / "checks"):
        for name, expected in json.loads((folder / "expected.json").read_text()).items():
            if expected["status"] == "ok" and "options" not in expected:
                yield Source(name, (folder / f"{name}.mo").read_text(), expected.get("stop_time", 3), first)
    yield from (Source(name, case.text, 1.93, first) for name, case in CASES.items())
    yield from (Source(f"seed {k}", hybrid_model(k).probed, None, k) for k in range(first, first + hybrids))


def verdicts(source: Source) -> list[tuple[str, str, str, str]]:
    """For each fault: where it is planted, its kind, the verdict, and the line or the variable that has it."""
    with workspace(release=True), tempfile.TemporaryDirectory() as name:
        subject, folder = Subject(reduced(source.text), source.stop, f"{source.seed} {source.name}"), Path(name)
        own, in_file = subject.unchanged(folder)
        found = [("model", UNCHANGED, own, ""), ("result", UNCHANGED, in_file, "")]
        found += [("model", kind, *subject.in_model(kind)) for kind in KINDS if own == "passed"]
        return found + [("result", kind, *subject.in_result(kind, folder)) for kind in KINDS if in_file == "passed"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("hybrids", nargs="?", type=int, default=200)
    parser.add_argument("first", nargs="?", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    models = list(sources(options.hybrids, options.first))
    counted, right = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    with ProcessPoolExecutor(options.jobs) as pool:
        for source, found in zip(models, pool.map(verdicts, models), strict=True):
            for place, kind, verdict, words in (each for each in found if each[2] != NO_EFFECT):
                counted[place, kind] += 1
                if verdict == ("passed" if kind == UNCHANGED else "failed"):
                    right[place, kind] += 1
                else:
                    print(f"{source.name}: {place}, {kind}: {verdict} {words[:250]}", flush=True)
    for kind in (UNCHANGED, *KINDS):
        print(
            f"{kind:24}",
            *(f"{place}: {right[place, kind]} of {counted[place, kind]};" for place in ("model", "result")),
        )
    failed, planted = (sum(n for (_, kind), n in each.items() if kind != UNCHANGED) for each in (right, counted))
    print(f"{len(models)} models; verify fails {failed} of {planted} faults ({failed / planted:.2%})")
    return int(failed < SHARE * planted or right.total() - failed < counted.total() - planted)


if __name__ == "__main__":
    sys.exit(main())
