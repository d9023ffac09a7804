"""A history that no delay reads is never dropped in silence."""

import numpy as np
import pytest
from reduction_support import DATA, saved

import modelica_ddae

CHECKS = DATA / "checks"


def test_a_history_is_carried_to_the_variable_that_is_delayed():
    """The past of y is 0, so x rests until time 1."""
    result = modelica_ddae.simulate(CHECKS / "UnreadHistory.mo", stop_time=2)
    assert result["x"] == pytest.approx(1 - 2 * np.maximum(result.time - 1, 0), abs=1e-6)
    assert not result.diagnostics


def test_a_history_that_cannot_be_carried_is_named(tmp_path):
    text = (CHECKS / "UnreadHistory.mo").read_text().replace("Real y = 2*x;", "Real y; equation y^3 + y = 2*x;")
    assert [each.code for each in modelica_ddae.analyze(saved(tmp_path, text)).diagnostics] == ["history_unread"]
