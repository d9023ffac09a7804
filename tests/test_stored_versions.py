"""What users have stored with a release still opens. `tests/data/version_1` is what the first release wrote."""

import json

import numpy as np
import pytest
from reduction_support import DATA, EXPECTED
from schema_support import faults

import modelica_ddae

STORED = DATA / "version_1"
SOURCE = DATA / "acceptance" / "DeadTimeInverse.mo"


@pytest.mark.parametrize("path", sorted(STORED.glob("*mo")), ids=lambda path: path.name)
def test_a_written_model_runs_and_needs_nothing_more(path):
    assert not any(each.shift or each.differentiations for each in modelica_ddae.analyze(path).equations)
    samples = dict(EXPECTED[path.stem]["samples"])
    result, time = modelica_ddae.simulate(path, stop_time=3, intervals=8000, tolerance=1e-8), samples.pop("time")
    for name, values in samples.items():
        assert np.interp(time, result.time, result[name]) == pytest.approx(values, abs=1e-4 * np.abs(values).max())


@pytest.mark.parametrize(
    ("kind", "verb"), [("analysis", modelica_ddae.analyze), ("verification", modelica_ddae.verify)]
)
def test_a_report_is_valid_and_its_fields_are_still_written(kind, verb):
    text = (STORED / f"{kind}.json").read_text()
    assert not faults(kind, text)
    stored, present = json.loads(text), verb(SOURCE).to_dict()
    assert stored.keys() <= present.keys() and stored["equations"][0].keys() <= present["equations"][0].keys()


def test_a_result_table_verifies():
    assert modelica_ddae.verify(SOURCE, result=STORED / "DeadTimeInverse.csv").passed
