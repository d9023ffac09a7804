"""Random solvable systems are reduced, run and verified. `benchmarks/random_reductions.py` runs many more."""

import re
from dataclasses import replace

import pytest
from random_systems import lacks_only_an_impulse, random_system
from simulate.simulation_support import model_of, reduced, verified

from modelica_ddae.explain.analysis import analysis_of

SEEDS = range(36)
HARD_SEEDS = [71, 88, 167, 217, 474, 973, 980, 1251, 1888, 2078, 2138, 3437]  # rare starts and slopes of pasts


@pytest.mark.parametrize("seed", [*SEEDS, *HARD_SEEDS])
def test_reduction_solves_the_system(seed):
    system = random_system(seed)
    verification = verified(system.text, inputs=system.inputs)
    assert verification.passed or lacks_only_an_impulse(reduced(system.text), verification), system.text


def test_the_systems_have_what_they_are_for():
    texts = [random_system(seed).text for seed in SEEDS]
    for feature in ("input Real", "when ", "der(delay(", "delay(der(", "delay(delay(", "history", "tanh("):
        assert sum(feature in text for text in texts) >= 4, feature
    reports = [analysis_of(reduced(text).findings).equations for text in texts]
    assert sum(any(equation.shift for equation in report) for report in reports) >= 24
    assert sum(any(equation.differentiations for equation in report) for report in reports) >= 12


@pytest.mark.parametrize("seed", SEEDS[:6])
def test_the_run_of_a_slightly_different_system_fails(seed):
    system = random_system(seed)
    outcome = reduced(system.text)
    other = re.sub(r"\*sin\((\S+\*time \+ [\d.]+)\)(?!\))", r"*sin(\1 + 0.002)", system.text)
    assert other != system.text
    assert verified(replace(outcome, original=model_of(other)), inputs=system.inputs).verdict == "failed"
