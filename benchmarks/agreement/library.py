"""Library examples as they stand against their written models, both on omc."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import modelica_ddae
from modelica_ddae.messages.errors import DdaeError
from modelica_ddae.model.trajectories import Trajectories
from modelica_ddae.openmodelica import OmcOptions, run_text
from modelica_ddae.openmodelica.running import run_class

from .corpus import LIBRARY, Experiment, experiment, phasors
from .records import Records, Verdict
from .tubes import Tubes, differences, misdirected, tubes_of

_PATIENCE = 2  # times the original's time limit, for a written model
FINER = 100  # how many times tighter the integrator's tolerance is in a fine run


@dataclass(frozen=True)
class LibraryCheck:
    """With `fine`, both models are integrated more exactly. That shrinks only differences that integration made."""

    corpus: Path
    records: Records
    omc: OmcOptions
    fine: bool = False

    def original(self, name: str) -> Verdict:
        def run() -> Verdict:
            options = replace(self.omc, libraries=(LIBRARY,))
            tubes = tubes_of(run_class(name, **self.experiment(name)._asdict(), omc=options))
            tubes.save(self.records.path(name, self._marked("npz")))
            return Verdict(True, f"{len(tubes.names)} variables")

        return self.records.remembered(name, "original" + ".fine" * self.fine, "", run)

    def written(self, name: str, keep_index: bool) -> Verdict:
        try:
            text = self._reduce(name, keep_index)
        except DdaeError as error:
            return Verdict(False, f"not reduced: {error}")

        def run() -> Verdict:
            self.records.path(name, "kept.mo" if keep_index else "mo").write_text(text, encoding="utf-8")
            options = replace(self.omc, time_limit=_PATIENCE * self.omc.time_limit)
            return self.compared(name, run_text(text, **self.experiment(name)._asdict(), inputs=None, omc=options))

        return self.records.remembered(name, self._marked("written"), text, run)

    def _marked(self, kind: str) -> str:
        return "fine." * self.fine + kind

    def experiment(self, name: str) -> Experiment:
        own = experiment(self.corpus / f"{name}.bmo")
        return own._replace(tolerance=own.tolerance / FINER) if self.fine else own

    def compared(self, name: str, result: Trajectories) -> Verdict:
        tubes = Tubes.read(self.records.path(name, self._marked("npz")))
        found = differences(tubes, result)
        angles = phasors(self.corpus / f"{name}.bmo")
        wrong = [
            words
            for variable, words in found.items()
            if variable not in angles or misdirected(tubes, result, variable, angles[variable])
        ]
        if not wrong:
            return Verdict(True, by_phasors=bool(found))
        return Verdict(False, f"{len(wrong)} of {len(tubes.names)} differ: {'; '.join(wrong[:3])}")

    def _reduce(self, name: str, keep_index: bool) -> str:
        path = self.corpus / f"{name}.bmo"
        if "#UNKNOWN STATEMENT#" in path.read_text(encoding="utf-8"):
            return modelica_ddae.reduce(name, keep_index=keep_index, libraries=[LIBRARY], omc=self.omc.path).text
        return modelica_ddae.reduce(path, keep_index=keep_index).text
