"""Checks written models on an installed omc, and prints the figures.

samples   each test model that has a solution, against its expected samples
corpus    a seeded sample of the Modelica Standard Library's examples, and all those with a delay: the written model
          against the original, by the rule in agreement/tubes.py

Both run with and without --keep-index. Verdicts are kept in the work folder by the written text, so a second call goes
on where the first ended, and runs only what has changed. The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import fnmatch
import os
import sys
import traceback
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from agreement import corpus, samples
from agreement.library import FINER, LibraryCheck
from agreement.records import Records, Verdict

from modelica_ddae.messages.errors import DdaeError
from modelica_ddae.openmodelica import OmcOptions, doctor

MODES = {False: "default", True: "--keep-index"}
SHARE = 0.95
SAME = (
    "agree in every value",
    "agree, with angles and power factors judged by their phasors",
    f"agree so, once both are integrated at 1/{FINER} of the tolerance",
)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("work", type=Path, help="a folder for verdicts and reference runs, outside the repository")
    parser.add_argument("--part", choices=("samples", "corpus"), help="only this part")
    parser.add_argument("--corpus", type=Path, help="a folder of NAME.bmo; by default it is made in the work folder")
    parser.add_argument("--omc", help="omc, or its installation")
    parser.add_argument("--size", type=int, default=100, help="of the sample (default 100)")
    parser.add_argument("--seed", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=180, help="seconds for an original; twice that if written")
    parser.add_argument("--only", default="*", metavar="PATTERN", help="only the models whose names match")
    parser.add_argument("--retry", action="store_true", help="run again the written models that failed")
    arguments = parser.parse_args()
    os.environ.setdefault("MAKEFLAGS", "OMC_CFLAGS_OPTIMIZATION=-O0")  # compiling takes longer than most runs
    try:
        omc = OmcOptions(arguments.omc, time_limit=arguments.time_limit)
        report = doctor(omc)
        print(report, end="\n\n", flush=True)
        if not report.ok:
            return 3
        met = [] if arguments.part == "corpus" else [check_samples(arguments, omc)]
        met += [] if arguments.part == "samples" else [check_corpus(arguments, omc)]
    except DdaeError as error:
        print(error, file=sys.stderr)
        return error.exit_status
    return int(not all(met))


def guarded(check: Callable[..., Verdict], *arguments: object) -> Verdict:
    """A crash fails its model, and the others still run."""
    try:
        return check(*arguments)
    except Exception:
        return Verdict(False, f"crashed: {traceback.format_exc()[-350:]}")


def tell(name: str, mode: str, verdict: Verdict) -> Verdict:
    words = " ".join(verdict.words.split())[:400]
    print(f"{'ok  ' if verdict.passed else 'FAIL'} {name} [{mode}] {words}", file=sys.stderr, flush=True)
    return verdict


def check_samples(arguments: argparse.Namespace, omc: OmcOptions) -> bool:
    records = Records(arguments.work / "samples", arguments.retry)
    cases = [case for case in samples.cases() if fnmatch.fnmatch(case.name, arguments.only)]
    verdicts = {
        (case.group, case.name, keep): tell(case.name, mode, guarded(samples.check, case, records, omc, keep))
        for case in cases
        for keep, mode in MODES.items()
    }
    for group in samples.GROUPS:
        for keep, mode in MODES.items():
            found = {name: v for (owner, name, kept), v in verdicts.items() if (owner, kept) == (group, keep)}
            if found:
                worst = max(found, key=lambda name: found[name].error)
                count = f"{sum(verdict.passed for verdict in found.values())} of {len(found)}"
                print(f"{group}, {mode}: {count} within the limit; greatest error {found[worst].error:.1e} ({worst})")
    return all(verdict.passed for verdict in verdicts.values())


def kind_of(check: LibraryCheck, name: str, keep_index: bool) -> str:
    verdict = tell(name, MODES[keep_index], guarded(check.written, name, keep_index))
    if verdict.passed:
        return SAME[verdict.by_phasors]
    if " differ: " not in verdict.words:
        return "are not reduced, or do not run to the end"
    fine = replace(check, fine=True)
    if not tell(name, "as it stands, fine", fine.original(name)).passed:
        return "differ"
    return (
        SAME[2]
        if tell(name, f"{MODES[keep_index]}, fine", guarded(fine.written, name, keep_index)).passed
        else "differ"
    )


def check_corpus(arguments: argparse.Namespace, omc: OmcOptions) -> bool:
    folder = arguments.corpus or arguments.work / "flattened"
    if not arguments.corpus or not any(folder.glob("*.bmo")):
        corpus.make_corpus(folder, omc)
    check = LibraryCheck(folder, Records(arguments.work / "corpus", arguments.retry), omc)
    delayed, sample = corpus.choose(folder, arguments.size, arguments.seed)
    met = True
    for title, chosen, share in (("with a delay", delayed, 1.0), ("sample", sample, SHARE)):
        names = [name for name in chosen if fnmatch.fnmatch(name, arguments.only)]
        names.sort(key=lambda name: (folder / f"{name}.bmo").stat().st_size)
        kinds: dict[bool, Counter[str]] = {keep: Counter() for keep in MODES}
        for name in names:
            if not (original := check.original(name)).passed:
                tell(name, "as it stands", original)
                continue
            for keep in MODES:
                kinds[keep][kind_of(check, name, keep)] += 1
        runs = kinds[False].total()
        domains = len({corpus.domain(name) for name in names})
        print(f"corpus, {title}: {len(names)} models of {domains} domains; omc simulates {runs} as they stand")
        for keep, mode in MODES.items():
            same = sum(kinds[keep][kind] for kind in SAME)
            print(f"  {mode}: {same} of {runs} give the same result")
            for kind in dict.fromkeys((*SAME, *kinds[keep])):
                print(f"    {kinds[keep][kind]} {kind}", flush=True)
            met = met and same >= share * (len(names) if chosen is delayed else runs)
    return met


if __name__ == "__main__":
    sys.exit(main())
