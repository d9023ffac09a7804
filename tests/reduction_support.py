"""Shared by the tests of the reader, the reduction and the writer."""

import json
from pathlib import Path

from modelica_ddae.explain.analysis import NotReducibleError, analysis_of
from modelica_ddae.model.workspace import workspace
from modelica_ddae.pipeline import Settings, reduce_model
from modelica_ddae.read.text import read_text
from modelica_ddae.symbolic.scalarize import scalarize
from modelica_ddae.transform.dae.messages import clause_texts

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
EXPECTED = json.loads((DATA / "acceptance" / "expected.json").read_text())
SOLVABLE = [name for name, expected in EXPECTED.items() if expected["status"] == "ok"]


def scalar(text):
    with workspace():
        return scalarize(read_text(text, "M.mo"))


def equations(text):
    return [line for clause in scalar(text).equations for line in clause_texts(clause)]


def written(text, **settings):
    with workspace():
        return reduce_model(scalar(text), Settings(**settings)).text


def analysis(text, **settings):
    try:
        with workspace():
            return analysis_of(reduce_model(scalar(text), Settings(**settings)).findings)
    except NotReducibleError as error:
        return error.analysis


def messages(found, code):
    return [diagnostic.message for diagnostic in found.diagnostics if diagnostic.code == code]


def saved(folder, text, name="M.mo"):
    path = folder / name
    path.write_text(text, encoding="utf-8")
    return path
