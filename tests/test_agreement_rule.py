"""The rule by which the benchmark compares two runs tells different results apart."""

import numpy as np
import pytest

from benchmarks.agreement.tubes import Phasor, differences, misdirected, tubes_of
from modelica_ddae.model.trajectories import Trajectories

TIME = np.linspace(0, 1, 2001)
PARTS = Phasor("c.re", "c.im")


def run(re, im, angle):
    return Trajectories(TIME, {"c.re": re + 0 * TIME, "c.im": im + 0 * TIME, "angle": angle + 0 * TIME})


@pytest.mark.parametrize(("factor", "differing"), [(1.002, []), (1.004, ["c.re"]), (np.nan, ["c.re"])])
def test_values_agree_to_three_in_a_thousand(factor, differing):
    assert list(differences(tubes_of(run(5, 0, 0)), run(5 * factor, 0, 0))) == differing


@pytest.mark.parametrize(
    ("original", "other"),
    [((-2, 0, np.pi), (-2, 0, -np.pi)), ((0, 0, 0), (0, 0, 2)), ((-2, 0, 0), (-2, 0, np.pi))],
    ids=["one direction", "no direction", "the original's angle is wrong"],
)
def test_an_angle_that_gives_the_phasor_is_right(original, other):
    tubes = tubes_of(run(*original))
    assert list(differences(tubes, run(*other))) == ["angle"]
    assert not misdirected(tubes, run(*other), "angle", PARTS)


@pytest.mark.parametrize("angle", [np.pi / 4 + 0.01, -np.pi / 4, np.pi / 4 - np.pi, np.nan])
def test_any_other_angle_is_wrong(angle):
    assert misdirected(tubes_of(run(1, 1, np.pi / 4)), run(1, 1, angle), "angle", PARTS)


@pytest.mark.parametrize(
    ("power", "factor", "is_wrong"), [((0, 0), -1, False), ((3, 4), 0.6, False), ((3, 4), 0.61, True)]
)
def test_a_power_factor_has_to_give_the_real_power(power, factor, is_wrong):
    tubes, phasor = tubes_of(run(*power, 1)), PARTS._replace(by_cosine=True)
    assert misdirected(tubes, run(*power, factor), "angle", phasor) == is_wrong
