"""The published schemas, and the hook in tests/conftest.py that applies them."""

import json
from dataclasses import replace

import pytest
from command_support import INVERSE, program
from jsonschema import Draft202012Validator
from schema_support import faults, schema

import modelica_ddae


@pytest.mark.parametrize("kind", ["analysis", "verification"])
def test_the_command_prints_a_valid_schema(kind, run):
    status, printed, _ = run("schema", kind)
    assert (status, json.loads(printed)) == (0, schema(kind))
    Draft202012Validator.check_schema(schema(kind))


@pytest.mark.parametrize(
    "change",
    [
        {"schema": 2},
        {"status": "fine"},
        {"status": "singular"},
        {"lead_in": None},
        {"equations": [{"text": "x = 1", "shift": -1, "differentiations": 0, "written_differentiations": 0}]},
        {"equations": [{"text": "x = 1", "shift": 0, "differentiations": 0.5, "written_differentiations": 1}]},
        {"undeclared": 1},
        {"variables": [{"name": "x"}]},
        {"diagnostics": ["text"]},
    ],
)
def test_the_schema_refuses(change):
    assert faults("analysis", json.dumps(modelica_ddae.analyze(INVERSE).to_dict() | change))


def test_the_hook_sees_a_report_that_the_test_never_prints(reports):
    replace(modelica_ddae.verify(INVERSE), samples=-1)
    with pytest.raises(AssertionError, match=r"verification \$\.samples"):
        reports.check()


def test_the_hook_sees_the_report_of_a_child(reports):
    printed = program("analyze", INVERSE, "--json").stdout
    assert [(kind, json.loads(text)) for kind, text in reports.take()] == [("analysis", json.loads(printed))]
