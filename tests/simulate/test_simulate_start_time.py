"""A written model that is started at the wrong time names the right one, and the option."""

import pytest
from omc_support import omc
from reduction_support import saved

import modelica_ddae

__all__ = ["omc"]

MODEL = "model M parameter Real tau = 0.5; Real u; equation delay(u, {}) = time; end M;"


@pytest.mark.parametrize(
    ("delay", "reduction", "run", "start"),
    [
        ("0.25", {}, {"start_time": 0}, "-0.25"),
        ("tau", {}, {"parameters": {"tau": 0.123456789012}}, "-0.123456789012"),
        ("tau", {"start_time": 1234567.25}, {"start_time": 0, "stop_time": 1234568}, "1234566.75"),
        ("tau", {"start_time": 1234567.25, "latency": True}, {"start_time": 0, "stop_time": 1234568}, "1234567.25"),
    ],
)
def test_the_time_that_is_named_is_the_right_one(delay, reduction, run, start, tmp_path):
    modelica_ddae.reduce(saved(tmp_path, MODEL.format(delay)), written := tmp_path / "written.mo", **reduction)
    with pytest.raises(
        modelica_ddae.SimulationError, match=f"time = {start}, with StartTime or --start-time"
    ) as caught:
        modelica_ddae.simulate(written, **run)
    assert caught.value.diagnostic.remedy == f"Give --start-time {start}"
    assert modelica_ddae.simulate(written, **run | {"start_time": float(start)}).time[0] == float(start)


def test_omc_names_it_too(omc, tmp_path):
    modelica_ddae.reduce(saved(tmp_path, MODEL.format("tau")), written := tmp_path / "written.mo")
    with pytest.raises(modelica_ddae.SimulationError, match=r"time = -0\.123456789012, with StartTime") as caught:
        modelica_ddae.simulate(written, engine="omc", parameters={"tau": 0.123456789012})
    assert caught.value.diagnostic.remedy == "Give --start-time -0.123456789012"
