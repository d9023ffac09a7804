"""Holds verdicts on random mixed systems against their determinants: mixed_equations.py [COUNT [FIRST SEED]]

It then times the refusal of a resistor grid with no ground against the reduction of that grid with one. It exits with
1 if a verdict differs.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
import time
from collections import Counter
from multiprocessing import Pool
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "tests" / "cancellation")]

from disguised_models import linear_system, resistor_grid, verdict_on  # noqa: E402


def compared(seed: int, two_delays: bool) -> tuple[int, tuple[str, int | None], tuple[str, int | None]]:
    system = linear_system(seed, two_delays)
    return seed, (system.verdict, system.freedom), verdict_on(system.text)


def timed_grid(ground: float) -> tuple[int, float]:
    """The exit status of `reduce` on 10,000 nodes, and the least of three times."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "M.mo")).write_text(resistor_grid(100, ground))
        times = []
        for _ in range(3):
            began = time.perf_counter()
            run = subprocess.run([sys.executable, "-m", "modelica_ddae", "reduce", path], cwd=ROOT, capture_output=True)
            times.append(time.perf_counter() - began)
    return run.returncode, min(times)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=5000)
    parser.add_argument("first", nargs="?", type=int, default=0)
    parser.add_argument("--two-delays", action="store_true", help="with no common measure")
    options = parser.parse_args()
    with Pool() as pool:
        seeds = range(options.first, options.first + options.count)
        results = pool.starmap(compared, [(seed, options.two_delays) for seed in seeds], chunksize=10)
    wrong = [result for result in results if result[1] != result[2]]
    for seed, expected, found in wrong:
        print(f"seed {seed}: {found} in place of {expected}")
    print(f"{options.count - len(wrong)} of {options.count} agree: {dict(Counter(each[1][0] for each in results))}")
    for ground in (1, 1e-10, 0):
        print("ground {}: exit status {}, {:.2f} s".format(ground, *timed_grid(ground)))
    return int(bool(wrong))


if __name__ == "__main__":
    sys.exit(main())
