"""Inverts, runs and verifies random plants with delays that vary: varying_delays.py COUNT [FIRST SEED] [--engine omc]

It prints each one that does not pass, and exits with 1 unless all pass or lack only an impulse that was warned of.
"""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from functools import partial
from multiprocessing import Pool
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT), *(str(ROOT / "tests" / folder) for folder in ("", "verify", "varying"))]

from random_systems import lacks_only_an_impulse  # noqa: E402
from simulate.simulation_support import reduced, verified  # noqa: E402
from varying_systems import varying_system  # noqa: E402

from modelica_ddae import DdaeError  # noqa: E402

IMPULSE = "lacks an impulse, as a warning says"


def verdict(engine: str, seed: int) -> tuple[int, str, str]:
    system = varying_system(seed)
    try:
        outcome = reduced(system.text)
        verification = verified(outcome, inputs=system.inputs, engine=engine)
    except DdaeError as error:
        return seed, error.diagnostic.code, error.diagnostic.message
    faults = [
        f"{each.text}: {each.residual} {each.remark}" for each in verification.equations if each.verdict != "passed"
    ]
    return seed, IMPULSE if lacks_only_an_impulse(outcome, verification) else verification.verdict, "; ".join(faults)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("first", nargs="?", type=int, default=0)
    parser.add_argument("--engine", choices=("builtin", "omc"), default="builtin")
    options = parser.parse_args()
    counts: Counter[str] = Counter()
    with Pool() as pool:
        seeds = range(options.first, options.first + options.count)
        for seed, kind, words in pool.imap_unordered(partial(verdict, options.engine), seeds):
            counts[kind] += 1
            if kind not in ("passed", IMPULSE):
                print(f"seed {seed}: {kind}: {' '.join(words.split())[:300]}", flush=True)
    print("; ".join(f"{count} {kind}" for kind, count in counts.most_common()))
    return int(not counts.keys() <= {"passed", IMPULSE})


if __name__ == "__main__":
    sys.exit(main())
