"""Reduces, runs and verifies random solvable systems: python benchmarks/random_reductions.py [COUNT [FIRST SEED]]

Prints each system that fails for another reason than an impulse which a warning has foretold, and
exits with 1 if there is one.
"""

from __future__ import annotations

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "tests" / "verify")]

from random_systems import lacks_only_an_impulse, random_system  # noqa: E402

from modelica_ddae.explain.analysis import analysis_of  # noqa: E402
from modelica_ddae.messages.errors import DdaeError  # noqa: E402
from modelica_ddae.model.workspace import workspace  # noqa: E402
from modelica_ddae.pipeline import Settings, reduce_model  # noqa: E402
from modelica_ddae.read.text import read_text  # noqa: E402
from modelica_ddae.simulation import RunSettings  # noqa: E402
from modelica_ddae.symbolic.scalarize import scalarize  # noqa: E402
from modelica_ddae.verification import verify_outcome  # noqa: E402

FEATURES = ("input Real", "when ", "reinit", "der(delay(", "delay(der(", "history")
IMPULSE = "failed only for an impulse that a warning foretold"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=1000)
    parser.add_argument("first", nargs="?", type=int, default=0)
    options = parser.parse_args()
    counts: Counter[str] = Counter()
    worst, least_coverage, began = 0.0, 1.0, time.process_time()
    for seed in range(options.first, options.first + options.count):
        system = random_system(seed)
        counts.update(feature.strip() for feature in FEATURES if feature in system.text)
        try:
            with workspace(release=True):
                outcome = reduce_model(scalarize(read_text(system.text, f"seed {seed}")), Settings())
                verification = verify_outcome(outcome, RunSettings(inputs=system.inputs))
        except DdaeError as error:
            counts["error"] += 1
            print(f"seed {seed}: error\n{system.text}{system.inputs}\n{error}\n", flush=True)
            continue
        counts["shifted"] += any(equation.shift for equation in analysis_of(outcome.findings).equations)
        counts["differentiated"] += any(
            equation.differentiations for equation in analysis_of(outcome.findings).equations
        )
        counts["with an unchecked claim"] += any(check.verdict == "inconclusive" for check in verification.equations)
        is_warned = lacks_only_an_impulse(outcome, verification)
        counts[IMPULSE if is_warned else verification.verdict] += 1
        if verification.passed:
            checks = [check for check in verification.equations if check.residual is not None]
            worst = max(worst, *(check.residual or 0 for check in checks))
            least_coverage = min(least_coverage, *(check.coverage for check in checks))
        elif not is_warned:
            print(f"seed {seed}: {verification.verdict}\n{system.text}{system.inputs}\n{verification}\n", flush=True)
    print(", ".join(f"{name}: {count}" for name, count in sorted(counts.items())))
    print(f"worst residual {worst:.1e}, least coverage {least_coverage:.1%}, {time.process_time() - began:.0f} s")
    return int(counts["passed"] + counts[IMPULSE] < options.count)


if __name__ == "__main__":
    sys.exit(main())
