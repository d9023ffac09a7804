"""Each form that omc saves of the test models gives the expected status and samples."""

import json

import numpy as np
import pytest
from omc_support import DATA, omc

import modelica_ddae
from modelica_ddae.loading import load

__all__ = ["omc"]
SUFFIXES = (".xml", ".flat.mo", ".bmo", ".arrays.bmo")
HISTORIES = {"DeclaredHistory": {"x": "sin(time)"}, "Staircase": {"x": "0"}}
REFUSED_AS_XML = ("Modes", "Clocked")
ON_OMC = {"Outside": 1e-4, "Clocked": 1e-4, "Conveyor": 1e-3}
CASES = [
    pytest.param(DATA / "omc" / group / f"{name}{suffix}", name, suffix, expected, id=name + suffix)
    for group in ("acceptance", "component_models")
    for name, expected in json.loads((DATA / group / "expected.json").read_text()).items()
    for suffix in SUFFIXES
]


@pytest.mark.parametrize(("path", "name", "suffix", "expected"), CASES)
def test_status_and_samples(path, name, suffix, expected, request):
    if suffix == ".xml" and name in REFUSED_AS_XML:
        with pytest.raises(modelica_ddae.InputError, match="Base Modelica"):
            modelica_ddae.analyze(path)
        return
    is_base = suffix.endswith(".bmo")
    options = {"history": HISTORIES.get(name), "start_time": -1 if name == "LateStart" and not is_base else None}
    analysis = modelica_ddae.analyze(path, **options)
    assert analysis.status == expected["status"]
    if analysis.status != "ok":
        return
    if name == "Outside" and not is_base:
        warnings = [str(found) for found in modelica_ddae.reduce(path).diagnostics if found.severity == "warning"]
        assert any("Outside.square" in text and "Base Modelica" in text for text in warnings)
        return
    if name in ON_OMC:
        request.getfixturevalue("omc")
        options["engine"] = "omc"
    inputs = {variable.name: "sin(time)" for variable in load(path).model.variables if variable.causality == "input"}
    result = modelica_ddae.simulate(
        path, stop_time=expected.get("stop_time", 3), intervals=2400, tolerance=1e-8, inputs=inputs, **options
    )
    samples = dict(expected["samples"])
    times = samples.pop("time")
    for variable, values in samples.items():
        found = np.interp(times, result.time, result[variable])
        assert found == pytest.approx(values, abs=ON_OMC.get(name, 1e-4), rel=0), variable
