"""A run that omc's delay buffers may have spoilt says so."""

import numpy as np
import pytest
from simulation_support import error, model_of, needs_omc, simulated

from modelica_ddae.simulation.omc_buffers import buffer_warnings

EVEN = np.linspace(0, 5, 6001)  # 1,200 points a second
BURST = np.sort(np.concatenate([EVEN, np.linspace(3, 3.5, 200)]))


@pytest.mark.parametrize(
    ("length", "time", "is_doubted"),
    [
        ("0.8", EVEN, False),
        ("2", EVEN, False),
        ("7", BURST, False),
        ("0.8", BURST, True),  # from 961 points to 1,161
        ("1", BURST, False),  # from 1,201 to 1,401
        ("1.6", BURST, True),  # from 1,921 to 2,121
        ("0.1 + time/2, 3", EVEN, True),
    ],
)
def test_a_buffer_that_grows_late_is_doubted(length, time, is_doubted):
    found = buffer_warnings(model_of(f"model M Real y = delay(time, {length}); end M;"), time)
    assert [each.code for each in found] == ["omc_buffer"] * is_doubted


@needs_omc
@pytest.mark.parametrize("period", [0.00203, 0.000203])
def test_the_interval_leaves_room_for_a_clock_that_begins_late(period):
    model = f"""model M
      Real y = delay(sin(time), 0.8);
      Integer n(start = 0, fixed = true);
    equation
      when sample(3.1, {period}) then n = pre(n) + 1; end when;
    end M;"""
    run = simulated(model, engine="omc", stop_time=5, intervals=600)
    assert error(run["y"], np.sin(np.maximum(run.time - 0.8, 0))) < 1e-5
