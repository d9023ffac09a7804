"""Reduces every flattened model of a folder in both modes, and reads the results back: corpus.py FOLDER [WORD ...]

A model passes if its status is ok with no shift, and both written models read back balanced and need no shift; the
fully reduced one must need no differentiation either, unless a warning says that a part is left to the tool.
"""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

from modelica_ddae import DdaeError
from modelica_ddae.explain.analysis import analysis_of
from modelica_ddae.loading import load
from modelica_ddae.model.workspace import workspace
from modelica_ddae.pipeline import Settings, reduce_model
from modelica_ddae.read.text import read_text
from modelica_ddae.symbolic.scalarize import scalarize


def check(path: Path) -> str:
    model, texts = load(path).model, set()
    for keep_index in (False, True):
        outcome = reduce_model(model, Settings(keep_index=keep_index))
        if outcome.lead_in or any(variable.lead for variable in analysis_of(outcome.findings).variables):
            return "shifted"
        if outcome.text in texts:
            continue
        texts.add(outcome.text)
        written = scalarize(read_text(outcome.text, "<written model>"))
        again = analysis_of(reduce_model(written, Settings(keep_index=True), write=False).findings)
        inputs = sum(variable.causality == "input" for variable in written.variables)
        if len(again.equations) + inputs != len(again.variables):
            return "unbalanced"
        is_left = keep_index or any(
            found.code == "no_derivative" for found in analysis_of(outcome.findings).diagnostics
        )
        if any(equation.shift or (equation.differentiations and not is_left) for equation in again.equations):
            return "not reduced"
    return "passed"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("words", nargs="*", help="only the files with one of these in their names")
    options = parser.parse_args()
    paths = [p for p in sorted(options.folder.glob("*.bmo")) if any(word in p.name for word in options.words or [""])]
    counts: Counter[str] = Counter()
    for path in paths:
        try:
            with workspace(release=True):
                verdict = detail = check(path)
        except DdaeError as error:
            verdict, detail = error.diagnostic.code, error.diagnostic.message.partition("\n")[0][:300]
        except Exception as error:
            verdict, detail = "crashed", repr(error)
        counts[verdict] += 1
        if verdict != "passed":
            print(f"{path.stem}: {verdict}: {detail}", flush=True)
    whole = len(paths) - counts["lost_statement"]
    print(f"{counts['passed']} of {whole} whole models passed in {time.process_time():.0f} s: {dict(counts)}")
    return int(not whole or counts["crashed"] > 0 or counts["passed"] < 0.98 * whole)


if __name__ == "__main__":
    sys.exit(main())
