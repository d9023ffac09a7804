"""Equations that are mixed, in a way that can be undone, have the verdict and the solution of the plain ones."""

from collections import Counter

import numpy as np
import pytest
from disguised_models import MIXED, linear_system, mixed, verdict_on
from reduction_support import DATA, EXPECTED, saved

import modelica_ddae


@pytest.mark.parametrize("name", MIXED)
def test_mixed_acceptance_models(name, engine, tmp_path):
    text, samples = (DATA / "acceptance" / f"{name}.mo").read_text(), dict(EXPECTED[name]["samples"])
    times = samples.pop("time")
    settings, allowed = ({"intervals": 300, "tolerance": 1e-8}, 1e-5) if engine == "builtin" else ({}, 1e-3)
    for seed in range(20) if engine == "builtin" else [3]:
        result = modelica_ddae.simulate(saved(tmp_path, mixed(text, seed)), engine=engine, stop_time=3, **settings)
        for variable, expected in samples.items():
            error = np.abs(np.interp(times, result.time, result[variable]) - expected).max()
            assert error <= allowed * np.abs(expected).max(), (seed, variable)


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_verdict_and_freedom_are_those_of_the_determinant(first):
    systems = [linear_system(seed) for seed in range(first, first + 100)]
    assert [verdict_on(system.text) for system in systems] == [system[1:] for system in systems]
    assert min(Counter(system.verdict for system in systems)[name] for name in ("ok", "advanced", "singular")) >= 5
