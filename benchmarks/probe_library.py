"""Library examples under a probe: python benchmarks/probe_library.py CORPUS WORK [--engine omc]

`delay(probe, tau) = v` feeds nothing, but makes all that `v` depends on run ahead. So each variable has to keep its
values. An example gets one such equation for a continuous variable and one for a discrete variable, each drawn from
those that change. The examples are taken from the smallest up, until enough of them run without a probe.

Two runs agree by the rule in agreement/tubes.py, on one grid. That lacks the stop time, on which an event may fall,
and on omc the start time. A variable is excused if the run without a probe does not agree with itself at a looser or
a tighter tolerance. The exit status is 1 if fewer than 98% agree, or if one changes without a warning.
"""

from __future__ import annotations

import argparse
import fnmatch
import os
import random
import sys
import traceback
from collections import Counter
from collections.abc import Collection
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from agreement.corpus import experiment, phasors
from agreement.records import Records, Verdict
from agreement.tubes import Tubes, differences, misdirected, tubes_of

from modelica_ddae import DdaeError, NotReducibleError
from modelica_ddae.loading import load
from modelica_ddae.model.expression import builtin, real, ref
from modelica_ddae.model.flat import Equation, Model, Variable
from modelica_ddae.model.trajectories import Trajectories
from modelica_ddae.model.workspace import workspace
from modelica_ddae.openmodelica import OmcOptions
from modelica_ddae.pipeline import Settings, reduce_model
from modelica_ddae.simulation import RunSettings, simulate_outcome
from modelica_ddae.simulation.result import discrete_names
from modelica_ddae.transform.dae.numbers import as_number

SHARE = 0.98
LAGS = (0.1, 0.125, 0.137, 0.2)  # of the example's run, which ends early by the longest, as a probe looks beyond
FINER = (0.1, 100)  # the other tolerances are so many times tighter
PATIENCE = 12  # times the original's time limit, for a probed model
KEPT, EXCUSED, CLOCKED, SILENT = "kept", "kept, but for excused variables", "clocked", "changed without a warning"
_INTERVALS = 2503  # so that no row falls on a jump at a round time that makes no event


@dataclass(frozen=True)
class Probing:
    corpus: Path
    records: Records
    engine: str
    seed: int
    time_limit: float
    variables: tuple[str, ...]

    def run(
        self, name: str, model: Model, limit: float, finer: float = 1, share: float = 1 - max(LAGS)
    ) -> tuple[Trajectories, set[str]]:
        """The user's variables from the start on, and the codes of the warnings."""
        start, stop, _, tolerance = experiment(self.corpus / f"{name}.bmo")
        settings = RunSettings(
            self.engine, start + share * (stop - start), _INTERVALS,
            min(tolerance, 1e-6) / finer if finer != 1 else None, omc=OmcOptions(time_limit=limit), time_limit=limit,
        )  # fmt: skip
        outcome = reduce_model(model, Settings())
        run = simulate_outcome(outcome, settings)
        inside = slice(int(self.engine == "omc"), -1)
        values = {name: run[name][inside] for name in run.names if not name.startswith("probe ")}
        codes = {each.code for each in (*outcome.findings.diagnostics, *run.diagnostics) if each.severity == "warning"}
        return Trajectories(run.time[inside], values), codes

    def original(self, name: str, model: Model) -> Verdict:
        """Its words are the codes of its warnings."""

        def run() -> Verdict:
            result, codes = self.run(name, model, self.time_limit)
            tubes_of(result).save(self.records.path(name, f"{self.engine}.npz"))
            return Verdict(True, " ".join(codes))

        return self.records.remembered(name, f"original.{self.engine}", "", run)

    def runs_whole(self, name: str, model: Model) -> bool:
        """A probe looks beyond the shortened run, where the example may not run without one either."""
        with suppress(DdaeError):
            self.run(name, model, PATIENCE * self.time_limit, share=1)
            return True
        return False

    def unsure(self, name: str, model: Model, tubes: Tubes) -> Collection[str]:
        """The variables of the original that differ between two tolerances."""
        names: set[str] = set()
        for finer in FINER:
            with suppress(DdaeError):
                names.update(differences(tubes, self.run(name, model, PATIENCE * self.time_limit, finer)[0]))
        return names

    def probed(self, name: str, model: Model, tubes: Tubes) -> Model:
        generator, discrete = random.Random(f"{self.seed} {name}"), discrete_names(model)
        changing = tubes.names[tubes.high.max(axis=1) > tubes.low.min(axis=1) + 1e-9].tolist()
        groups = [[each for each in changing if (each in discrete) == is_discrete] for is_discrete in (False, True)]
        chosen = self.variables or [generator.choice(group) for group in groups if group] or tubes.names[:1].tolist()
        start, stop, *_ = experiment(self.corpus / f"{name}.bmo")
        declared = {variable.name: variable for variable in model.variables}
        for number, each in enumerate(chosen):
            probe, lag = ref(f"probe {number}"), float(f"{generator.choice(LAGS) * (stop - start):.6g}")
            equation = Equation(builtin("delay", probe, real(lag)), as_number(ref(each), declared[each], model))
            variables, equations = (*model.variables, Variable(probe.name)), (*model.equations, equation)
            model = replace(model, variables=variables, equations=equations, description=" ".join(chosen))
        return model

    def outcome(self, name: str) -> tuple[str | None, str]:
        """None if the example does not run without a probe."""
        try:
            with workspace(release=True):
                return self._outcome(name)
        except Exception:
            return "crashes", traceback.format_exc()[-400:]

    def _outcome(self, name: str) -> tuple[str | None, str]:
        try:
            model = load(self.corpus / f"{name}.bmo").model
        except DdaeError:
            return None, ""
        original = self.original(name, model)
        if not original.passed:
            return None, ""
        tubes = Tubes.read(self.records.path(name, f"{self.engine}.npz"))
        if not tubes.names.size or tubes.time[-1] == tubes.time[0]:
            return None, ""
        probed = self.probed(name, model, tubes)
        try:
            result, codes = self.run(name, probed, PATIENCE * self.time_limit)
        except DdaeError as error:
            if not self.runs_whole(name, model):
                return None, ""
            is_refused = isinstance(error, NotReducibleError)
            kind = CLOCKED if is_refused and "clocked" in str(error) else "refused" if is_refused else "stops"
            return kind, f"[{probed.description}] {error}"
        angles, found = phasors(self.corpus / f"{name}.bmo"), differences(tubes, result)
        wrong = {v: words for v, words in found.items() if v not in angles or misdirected(tubes, result, v, angles[v])}
        if wrong:
            unsure = self.unsure(name, model, tubes)
            wrong = {variable: words for variable, words in wrong.items() if variable not in unsure}
        if not wrong:
            return EXCUSED if found else KEPT, ""
        new = sorted(codes - set(original.words.split()))
        words = f"[{probed.description}] {' '.join(new)} {len(wrong)} differ: {'; '.join(list(wrong.values())[:3])}"
        return "changed, with a warning" if new else SILENT, words


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path, help="a folder of NAME.bmo, as omc_agreement.py makes it")
    parser.add_argument("work", type=Path, help="a folder for the runs without a probe, outside the repository")
    parser.add_argument("--engine", choices=("builtin", "omc"), default="builtin")
    parser.add_argument("--size", type=int, default=160, help="how many examples without clocks have to run")
    parser.add_argument("--seed", type=int, default=0, help="of the choice of variables and delays")
    parser.add_argument("--time-limit", type=float, default=10, help="seconds for an example without a probe")
    parser.add_argument("--only", default="*", metavar="PATTERN", help="only the models whose names match")
    parser.add_argument("--variable", action="append", default=[], help="probe this one")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    os.environ.setdefault("MAKEFLAGS", "OMC_CFLAGS_OPTIMIZATION=-O0")  # compiling takes longer than most runs
    paths = sorted(options.corpus.glob("*.bmo"), key=lambda path: (path.stat().st_size, path.name))
    names = [path.stem for path in paths if fnmatch.fnmatch(path.stem, options.only) and ".Clocked." not in path.stem]
    records = Records(options.work)
    probing = Probing(
        options.corpus, records, options.engine, options.seed, options.time_limit, tuple(options.variable)
    )
    counts: Counter[str] = Counter()
    with ProcessPoolExecutor(options.jobs) as pool:
        for name, (kind, words) in zip(names, pool.map(probing.outcome, names), strict=False):
            counts.update([kind] if kind else [])
            if kind not in (None, KEPT):
                print(f"{name}: {kind} {' '.join(words.split())[:400]}", flush=True)
            if counts.total() - counts[CLOCKED] >= options.size:
                pool.shutdown(cancel_futures=True)
                break
    total, kept = counts.total() - counts[CLOCKED], counts[KEPT] + counts[EXCUSED]
    print(f"{kept} of {total} keep their result: {'; '.join(f'{n} {kind}' for kind, n in counts.most_common())}")
    return int(kept < SHARE * total or counts[SILENT] > 0)


if __name__ == "__main__":
    sys.exit(main())
