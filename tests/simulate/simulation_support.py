"""From a model's text to its reduction, run and verification."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pytest

from modelica_ddae.loading import load
from modelica_ddae.model.flat import Model
from modelica_ddae.model.workspace import workspace
from modelica_ddae.pipeline import Settings, reduce_model
from modelica_ddae.read.text import read_text
from modelica_ddae.simulation import RunSettings, Simulation, simulate_outcome
from modelica_ddae.symbolic.scalarize import scalarize
from modelica_ddae.transform.reduced import Outcome
from modelica_ddae.verification import Verification, verify_outcome

DATA = Path(__file__).parents[1] / "data"

needs_omc = pytest.mark.usefixtures("omc")


def model_of(source: str | Path, **options) -> Model:
    return load(source, **options).model if isinstance(source, Path) else scalarize(read_text(source, "model.mo"))


def acceptance(name: str) -> Path:
    return DATA / "acceptance" / f"{name}.mo"


def reduced(source: str | Path | Outcome, histories=None, **options) -> Outcome:
    if isinstance(source, Outcome):
        return source
    with workspace():
        return reduce_model(model_of(source, **options), Settings(histories or {}))


def simulated(source: str | Path | Outcome, **settings) -> Simulation:
    with workspace():
        return simulate_outcome(reduced(source), RunSettings(**settings))


def verified(source: str | Path | Outcome, result: Path | None = None, threshold=None, **settings) -> Verification:
    with workspace():
        return verify_outcome(reduced(source), RunSettings(**settings), result, threshold)


def error(found, expected) -> float:
    """The largest error over 1 + magnitude."""
    return float(np.max(np.abs(np.asarray(found) - expected) / (1 + np.abs(expected))))


def write_table(path: Path, time, digits: int = 17, **columns) -> Path:
    rows = zip(time, *(np.broadcast_to(column, len(time)) for column in columns.values()), strict=True)
    lines = [",".join(["time", *columns]), *(",".join(f"{value:.{digits}g}" for value in row) for row in rows)]
    path.write_text("\n".join(lines) + "\n")
    return path
