"""Compares the paper's method with the default one on random systems: python benchmarks/two_methods.py [COUNT]

Exits with 1 if they ever disagree on singularity or on a shift.
"""

from __future__ import annotations

import argparse
import random
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "tests" / "paper")]

from as_printed import random_rows  # noqa: E402

from modelica_ddae.structure import Occurrences, analyze_structure, find_offsets  # noqa: E402
from modelica_ddae.transform.analysis.paper_method import raised_offsets  # noqa: E402

Rows = list[list[tuple[int, int, int]]]
DISAGREE = "verdicts of singular, or shifts, that differ"


def findings(rows: Rows) -> Iterator[str]:
    default, paper = analyze_structure(rows), analyze_structure(rows, "paper")
    yield f"{default.status} by the default method, {paper.status} by the paper's"
    if (default.status == "singular") != (paper.status == "singular") or default.shift != paper.shift:
        yield DISAGREE
    if default.differentiations is None or paper.differentiations is None:
        return
    pairs = list(zip(paper.differentiations, default.differentiations, strict=True))
    if any(default.shift or ()):
        yield "ok, with a shift"
    if paper.differentiations == default.differentiations:
        yield "ok, with the same differentiations"
    if any(published > needed for published, needed in pairs):
        yield "ok, and the paper's differentiates some equation more often"
    if any(published < needed for published, needed in pairs):
        yield "ok, and the paper's differentiates some equation less often"
    occurrences = Occurrences.from_rows(rows, len(rows))
    written = raised_offsets(occurrences, find_offsets(occurrences), paper.differentiations).differentiations
    if written is None or tuple(written) != paper.differentiations:
        yield "ok, and the written model needs more than the paper's counts"


def large_rows(size: int) -> Rows:
    """Nonsingular, as equation j has variable j. The two other variables of each are among its neighbours."""
    draw = random.Random(size)
    return [
        [(j, draw.randrange(2), draw.randrange(2))]
        + [((j + draw.randint(-5, 5)) % size, 0, draw.randrange(2)) for _ in range(2)]
        for j in range(size)
    ]


def chain_rows(size: int) -> Rows:
    """Each state is driven by the next one's past, and the first is prescribed."""
    return [[(0, 0, 0)], *([(j, 1, 0), (j + 1, 0, 1)] for j in range(size - 1))]


def timed(rows: Rows) -> Iterator[str]:
    for method in ("offsets", "paper"):
        began = time.process_time()
        status = analyze_structure(rows, method).status
        yield f"{method} {time.process_time() - began:.2f} s ({status})"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=8000)
    parser.add_argument("--no-times", action="store_true", help="leave out the large systems")
    options = parser.parse_args()
    counts = Counter({DISAGREE: 0})
    for seed in range(options.count):
        counts.update(findings(random_rows(seed, lags=(0, 0, 1))))
    for name, count in sorted(counts.items()):
        print(f"{count:6}  {name}")
    for build in () if options.no_times else (large_rows, chain_rows):
        for size in (100, 1000, 10_000):
            print(f"{build.__name__}({size}): {', '.join(timed(build(size)))}", flush=True)
    return int(counts[DISAGREE] > 0)


if __name__ == "__main__":
    sys.exit(main())
