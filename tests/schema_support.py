"""The published schemas, as validators."""

import json
from functools import cache
from pathlib import Path

from jsonschema import Draft202012Validator

FOLDER = Path(__file__).parents[1] / "modelica_ddae" / "schemas"


@cache
def schema(kind):
    return json.loads((FOLDER / f"{kind}.json").read_text(encoding="utf-8"))


def _closed(part):
    """The published schema lets later releases add fields. This release's have to be in it."""
    if isinstance(part, list):
        return [_closed(each) for each in part]
    if not isinstance(part, dict):
        return part
    copy = {key: _closed(value) for key, value in part.items()}
    return {"additionalProperties": False, **copy} if "required" in part and "properties" in part else copy


@cache
def _validator(kind):
    return Draft202012Validator(_closed(schema(kind)))


def faults(kind, text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    errors = _validator(kind).iter_errors(json.loads(text, parse_constant=refuse))
    return [f"{kind} {error.json_path}: {error.message[:300]}" for error in errors]
