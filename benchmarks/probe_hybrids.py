"""Generated hybrid models under a probe: python benchmarks/probe_hybrids.py COUNT [FIRST SEED] [--engine omc]

A model is kept if each of its variables has the values of the run without the probe. Where events coincide, the
language leaves their order open, and omc may order them otherwise than the built-in engine does. So on omc a probed
model may also have the values that the original has on the built-in engine. The exit status is 1 unless all are kept.
"""

from __future__ import annotations

import argparse
import os
import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "tests" / "events")]

from hybrid_models import changed, hybrid_model, run  # noqa: E402

from modelica_ddae import DdaeError, NotReducibleError  # noqa: E402

KEPT, KEPT_AS_BUILT_IN, NO_ORIGINAL = (
    "kept",
    "kept, with the built-in engine's order of events",
    "original does not run",
)


def outcome(engine: str, varies: bool, seed: int) -> tuple[str, str]:
    model = hybrid_model(seed, varies)
    try:
        original = run(model.original, engine)
    except DdaeError as error:
        return NO_ORIGINAL, str(error)
    try:
        probed = run(model.probed, engine)
        if not (found := changed(original, probed, engine)):
            return KEPT, ""
        if engine == "omc" and not changed(run(model.original), probed, engine):
            return KEPT_AS_BUILT_IN, ""
    except DdaeError as error:
        return "refused" if isinstance(error, NotReducibleError) else "stops", str(error)
    except Exception:
        return "crashes", traceback.format_exc()[-400:]
    return "changed", ", ".join(f"{name} at {time:.4g}" for name, time in found.items())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("count", type=int)
    parser.add_argument("first", nargs="?", type=int, default=0)
    parser.add_argument("--engine", choices=("builtin", "omc"), default="builtin")
    parser.add_argument("--varying", action="store_true", help="the delay of the probe varies")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    os.environ.setdefault("MAKEFLAGS", "OMC_CFLAGS_OPTIMIZATION=-O0")  # compiling takes longer than the runs
    seeds, counts = range(options.first, options.first + options.count), Counter[str]()
    with ProcessPoolExecutor(options.jobs) as pool:
        for seed, (kind, words) in zip(
            seeds, pool.map(partial(outcome, options.engine, options.varying), seeds), strict=True
        ):
            counts[kind] += 1
            if kind != KEPT:
                print(f"seed {seed}: {kind}: {' '.join(words.split())[:300]}", flush=True)
    print("; ".join(f"{count} {kind}" for kind, count in counts.most_common()))
    return int(not counts.keys() <= {KEPT, KEPT_AS_BUILT_IN, NO_ORIGINAL})


if __name__ == "__main__":
    sys.exit(main())
