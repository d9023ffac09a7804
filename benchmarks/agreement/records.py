"""Verdicts on disk, so that an interrupted check resumes and an unchanged text is not run twice."""

from __future__ import annotations

import hashlib
import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from modelica_ddae.files import write_whole
from modelica_ddae.messages.errors import DdaeError


class Verdict(NamedTuple):
    passed: bool
    words: str = ""
    error: float = 0.0  # the greatest, against expected samples
    seconds: float = 0.0
    by_phasors: bool = False  # it passed, with some angles judged by their phasors


@dataclass(frozen=True)
class Records:
    folder: Path
    retry: bool = False  # run again the written models that failed

    def path(self, name: str, suffix: str) -> Path:
        self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder / f"{name}.{suffix}"

    def remembered(self, name: str, kind: str, text: str, run: Callable[[], Verdict]) -> Verdict:
        path = self.path(name, f"{kind}.{hashlib.sha256(text.encode()).hexdigest()[:16]}.json")
        if path.exists():
            verdict = Verdict(**json.loads(path.read_text(encoding="utf-8")))
            if verdict.passed or not self.retry or kind.startswith("original"):
                return verdict
        began = time.monotonic()
        try:
            verdict = run()
        except DdaeError as error:
            if error.diagnostic.code in ("no_omc", "omc_load") and kind.startswith("original"):
                raise
            verdict = Verdict(False, str(error))
        verdict = verdict._replace(seconds=round(time.monotonic() - began, 1))
        write_whole(path, json.dumps(verdict._asdict()))
        return verdict
