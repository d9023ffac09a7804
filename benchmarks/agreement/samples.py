"""The test models, reduced and simulated on omc, against their expected samples."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import modelica_ddae
from modelica_ddae.loading import load
from modelica_ddae.messages.errors import DdaeError
from modelica_ddae.openmodelica import OmcOptions

from .corpus import LIBRARY
from .records import Records, Verdict

DATA = Path(__file__).resolve().parents[2] / "tests" / "data"
GROUPS = ("acceptance", "component_models", "library_models")
LIMIT = 1e-4
LIMITS = {"Conveyor": 1e-3}  # omc's spatialDistribution is of first order in the output interval
_INTERVALS = 6000
_TOLERANCE = 1e-9


class Case(NamedTuple):
    group: str
    name: str
    path: Path
    options: dict[str, Any]
    expected: dict[str, Any]


def cases() -> Iterator[Case]:
    """Those that have a solution. Component and library models are reduced from their sources."""
    for group in GROUPS:
        for name, expected in json.loads((DATA / group / "expected.json").read_text(encoding="utf-8")).items():
            if expected["status"] != "ok":
                continue
            if group == "component_models":
                yield Case(group, name, DATA / group / "Parts.mo", {"model_class": name}, expected)
            else:
                options = {"libraries": [LIBRARY]} if group == "library_models" else {}
                yield Case(group, name, DATA / group / f"{name}.mo", options, expected)


def check(case: Case, records: Records, omc: OmcOptions, keep_index: bool) -> Verdict:
    options = {**case.options, "omc": omc.path, "keep_index": keep_index}
    try:
        text = modelica_ddae.reduce(case.path, **options).text
    except DdaeError as error:
        return Verdict(False, f"not reduced: {error}")

    def run() -> Verdict:
        records.path(f"{case.group}.{case.name}", "kept.mo" if keep_index else "mo").write_text(text, encoding="utf-8")
        variables = load(case.path).model.variables if case.group == "acceptance" else ()
        result = modelica_ddae.simulate(
            case.path,
            engine="omc",
            stop_time=case.expected.get("stop_time", 3),
            intervals=_INTERVALS,
            tolerance=_TOLERANCE,
            inputs={variable.name: "sin(time)" for variable in variables if variable.causality == "input"},
            **options,
        )
        samples = dict(case.expected["samples"])
        times = samples.pop("time")
        errors = {
            name: float(np.abs(np.interp(times, result.time, result[name]) - values).max())
            for name, values in samples.items()
        }
        worst = max(errors, key=lambda name: np.nan_to_num(errors[name], nan=np.inf))
        passed = errors[worst] <= LIMITS.get(case.name, LIMIT)
        return Verdict(passed, f"{worst} is off by {errors[worst]:.1e}", errors[worst])

    return records.remembered(f"{case.group}.{case.name}", "written", text, run)
