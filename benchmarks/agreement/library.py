"""Library examples as they stand against their written models, both on omc."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import modelica_ddae
from modelica_ddae.model.errors import DdaeError
from modelica_ddae.model.trajectories import Trajectories
from modelica_ddae.openmodelica import OmcOptions, run_text
from modelica_ddae.openmodelica.running import run_class

from .corpus import LIBRARY, differentiated, experiment, phase_angles
from .records import Records, Verdict
from .tubes import Tubes, differences, tubes_of

_PATIENCE = 2  # times the original's time limit, for a written model


@dataclass(frozen=True)
class LibraryCheck:
    corpus: Path
    records: Records
    omc: OmcOptions

    def original(self, name: str) -> Verdict:
        def run() -> Verdict:
            options = replace(self.omc, libraries=(LIBRARY,))
            result = run_class(name, **experiment(self.corpus / f"{name}.bmo")._asdict(), omc=options)
            tubes = tubes_of(result)
            tubes.save(self.records.path(name, "npz"))
            return Verdict(True, f"{len(tubes.names)} variables")

        return self.records.remembered(name, "original", "", run)

    def written(self, name: str, keep_index: bool) -> Verdict:
        try:
            text = self._reduce(name, keep_index)
        except DdaeError as error:
            return Verdict(False, f"not reduced: {error}")

        def run() -> Verdict:
            self.records.path(name, "kept.mo" if keep_index else "mo").write_text(text, encoding="utf-8")
            options = replace(self.omc, time_limit=_PATIENCE * self.omc.time_limit)
            result = run_text(text, **experiment(self.corpus / f"{name}.bmo")._asdict(), inputs=None, omc=options)
            return self._compared(name, result)

        return self.records.remembered(name, "written", text, run)

    def control(self, name: str) -> Verdict:
        """The original against itself at a tenth of its tolerance. If that fails, the rule asks too much of it."""

        def run() -> Verdict:
            own = experiment(self.corpus / f"{name}.bmo")
            options = replace(self.omc, libraries=(LIBRARY,), time_limit=_PATIENCE * self.omc.time_limit)
            result = run_class(name, **own._replace(tolerance=own.tolerance / 10)._asdict(), omc=options)
            return self._compared(name, result)

        return self.records.remembered(name, "control", "", run)

    def _compared(self, name: str, result: Trajectories) -> Verdict:
        tubes = Tubes.read(self.records.path(name, "npz"))
        found = differences(tubes, result)
        if not found:
            return Verdict(True)
        angles = phase_angles(self.corpus / f"{name}.bmo")
        others = [words for variable, words in found.items() if variable not in angles]
        count = f"{len(found)} of {len(tubes.names)} differ, {len(found) - len(others)} of them phase angles"
        states = differentiated(self.corpus / f"{name}.bmo") & set(tubes.names.tolist())
        same_states = bool(states) and states.isdisjoint(found) and "time" not in found
        words = f"{count}, {len(states & set(found))} of {len(states)} differentiated: "
        words += "; ".join((others or list(found.values()))[:3])
        return Verdict(False, words, only_angles=not others, same_states=same_states)

    def _reduce(self, name: str, keep_index: bool) -> str:
        path = self.corpus / f"{name}.bmo"
        if "#UNKNOWN STATEMENT#" in path.read_text(encoding="utf-8"):
            return modelica_ddae.reduce(name, keep_index=keep_index, libraries=[LIBRARY], omc=self.omc.path).text
        return modelica_ddae.reduce(path, keep_index=keep_index).text
