"""Are written models right under omc's bare `simulate(Model)`, and at what cost?

    python benchmarks/default_settings.py [--first-seed N] [--count N] [--step-control annotation|clock|none]

A model is within the limit if its error is at most 1e-3 at 60 random times. One that is not must have had a warning
about omc when it was reduced. The exit status is 1 unless that holds for all, and 95% are within.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from bare_omc import simulate_bare
from stable_models import FAMILIES, case_of

import modelica_ddae
from modelica_ddae.transform.solver_settings import BEYOND_SETTINGS

LIMIT = 1e-3


def measure(seed: int, step_control: str) -> tuple[str, tuple[float, ...]]:
    case = case_of(seed)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.mo")
        path.write_text(case.text, encoding="utf-8")
        reduction = modelica_ddae.reduce(path, step_control=step_control)
    warned = any(found.code in BEYOND_SETTINGS for found in reduction.diagnostics)
    run = simulate_bare(reduction.text)
    error = run.error(case.samples)
    print(
        f"seed {seed}: {case.family}, {case.delays_in_run:.0f} delays, error {error:.1e}, {len(run.time)} rows, "
        f"{run.seconds:.2f} s{', warned' * warned}",
        file=sys.stderr,
    )
    return case.family, (error, warned, len(run.time), run.seconds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--step-control", default="annotation")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.count)
    results = [measure(seed, options.step_control) for seed in seeds]
    print("| models | within 1e-3 | within 1e-4 | outside, with no warning | greatest error | rows | seconds |")
    print("|---|---|---|---|---|---|---|")
    for name in (*sorted({family for family, _ in results}, key=FAMILIES.index), "all"):
        error, warned, rows, seconds = np.array([row for family, row in results if name in (family, "all")]).T
        silent = np.sum((error > LIMIT) & (warned == 0))
        print(
            f"| {len(error)} {name} | {np.sum(error <= LIMIT)} | {np.sum(error <= 1e-4)} | {silent} "
            f"| {error.max():.1e} | {np.median(rows):,.0f} ({rows.max():,.0f}) "
            f"| {np.median(seconds):.2f} ({seconds.max():.1f}) |"
        )
    return int(silent > 0 or np.mean(error <= LIMIT) < 0.95)


if __name__ == "__main__":
    sys.exit(main())
