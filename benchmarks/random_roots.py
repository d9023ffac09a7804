"""Checks `linearize` on random linear systems: random_roots.py COUNT [FIRST SEED] [--simulated N]

The roots of each are compared with a count on its exact determinant. The first N in which one root prevails are also
simulated, and that root has to be within 1% of the one that fits the run. It exits with 1 unless all agree.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from collections import Counter
from multiprocessing import Pool
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "tests" / "linear")]

from random_delay_systems import faults_of, random_case, root_of_run, run_for_decay  # noqa: E402

import modelica_ddae  # noqa: E402


def verdict(job: tuple[int, bool]) -> tuple[int, str, list[str], bool]:
    """The seed, the kind, the faults, and whether a run would show the first root."""
    seed, simulates = job
    case = random_case(seed)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "Random.mo")
        path.write_text(case.text())
        try:
            result = modelica_ddae.linearize(path)
            length = run_for_decay(result)
            if not simulates:
                return seed, case.kind, faults_of(case, result), length is not None and length < 100 * case.unit
            run = modelica_ddae.simulate(path, stop_time=length, tolerance=1e-10, intervals=1000)
        except modelica_ddae.DdaeError as error:
            return seed, case.kind, [" ".join(error.diagnostic.message.split())[:200]], False
    first = result.roots[0]
    fitted = root_of_run(run, not first.imag)
    return (
        seed,
        case.kind,
        [f"the run has {fitted}, not {first}"] * bool(abs(fitted - first) > 0.01 * max(abs(first), 1 / length)),
        True,
    )


def report(title: str, verdicts: list[tuple[int, str, list[str], bool]]) -> bool:
    for seed, kind, faults, _ in verdicts:
        if faults:
            print(f"seed {seed}, {kind}: {'; '.join(faults[:3])}")
    kinds = Counter(kind for _, kind, faults, _ in verdicts if not faults)
    print(f"{title}: {kinds.total()} of {len(verdicts)} agree {dict(kinds)}", flush=True)
    return kinds.total() == len(verdicts)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("first", nargs="?", type=int, default=0)
    parser.add_argument("--simulated", type=int, default=50)
    options = parser.parse_args()
    with Pool() as pool:
        counted = pool.map(verdict, [(seed, False) for seed in range(options.first, options.first + options.count)], 4)
        agree = report("with the count", counted)
        seeds = [seed for seed, _, _, shows in counted if shows][: options.simulated]
        return int(not (report("with a run", pool.map(verdict, [(seed, True) for seed in seeds], 1)) and agree))


if __name__ == "__main__":
    sys.exit(main())
