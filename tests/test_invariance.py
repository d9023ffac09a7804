"""How a model is put changes neither what it needs nor its solution."""

import random
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest
from disguises import DISGUISES, reordered, rescaled
from reduction_support import DATA, EXPECTED, SOLVABLE, analysis, saved, scalar, written
from verify.random_systems import random_system

import modelica_ddae
from modelica_ddae.model.expression import TRUE
from modelica_ddae.model.flat import assign, find, map_bodies
from modelica_ddae.write.base import in_common_forms
from modelica_ddae.write.text import write_model

TEXTS = {name: (DATA / "acceptance" / f"{name}.mo").read_text() for name in EXPECTED}
TEXTS |= {f"random {seed}": random_system(seed).text for seed in range(100, 125)}
WITHOUT_INPUTS = [name for name in SOLVABLE if not any(v.causality == "input" for v in scalar(TEXTS[name]).variables)]
each_disguise = pytest.mark.parametrize("disguise", DISGUISES, ids=lambda disguise: disguise.__name__)


def placeless(clauses):
    return [map_bodies(clause, placeless)._replace(position=None) for clause in clauses]


def placed_alike(variable):
    """Base Modelica has no `final`, and marks such a parameter as evaluated."""
    is_final = variable.final or find(variable.annotation, "Evaluate") is TRUE
    return variable._replace(position=None, final=is_final, annotation=assign(variable.annotation, ("Evaluate",), None))


def content(model):
    variables = [placed_alike(variable) for variable in model.variables]
    clauses = placeless(model.equations), placeless(model.initial_equations)
    return model.name, model.description, model.annotation, variables, clauses, list(model.functions)


@pytest.mark.parametrize("base", [False, True], ids=["modelica", "base"])
@pytest.mark.parametrize("name", TEXTS)
def test_writing_and_reading_back_gives_the_same_model(name, base):
    texts = [TEXTS[name], *([written(TEXTS[name])] if name in SOLVABLE or name not in EXPECTED else [])]
    for model in map(scalar, texts):
        expected = scalar(write_model(in_common_forms(model))) if base else model  # when-equations are statements there
        assert content(scalar(write_model(model, base))) == content(expected)


def needs(found, stretch=1):
    """By clause, as a `when` has several equations."""
    each = ((report.shift and round(report.shift / stretch, 9), report.differentiations) for report in found.equations)
    system = found._details.findings.system
    return [list(islice(each, numbered.size)) for numbered in system.clauses[: len(system.model.equations)]]


@each_disguise
@pytest.mark.parametrize("name", TEXTS)
def test_verdict_shifts_and_differentiations_stay(name, disguise):
    before = analysis(TEXTS[name])
    other = disguise(scalar(TEXTS[name]), random.Random(name))
    after = analysis(write_model(other.model))
    assert (after.status, after.degrees_of_freedom) == (before.status, before.degrees_of_freedom)
    expected = needs(before)
    assert needs(after, other.stretch) == [expected[place] for place in other.places or range(len(expected))]
    if before.status == "ok":
        assert after.lead_in == pytest.approx(before.lead_in * other.stretch, rel=1e-12, abs=0)


def test_the_disguises_change_the_text():
    model = scalar(TEXTS["HybridPendulum"])
    texts = {write_model(disguise(model, random.Random(0)).model) for disguise in DISGUISES}
    assert len(texts | {write_model(model)}) == len(DISGUISES) + 1
    assert reordered(model, random.Random(0)).places != list(range(len(model.equations)))


def assert_gives_the_samples(name, model, names, stretch, folder):
    samples = dict(EXPECTED[name]["samples"])
    times = stretch * np.array(samples.pop("time"))
    stop = stretch * EXPECTED[name].get("stop_time", 3)
    result = modelica_ddae.simulate(saved(folder, write_model(model)), stop_time=stop, intervals=600, tolerance=1e-8)
    for variable, expected in samples.items():
        found = np.interp(times, result.time, result[names.get(variable, variable)])
        assert found == pytest.approx(expected, abs=1e-5, rel=1e-5), (variable, stretch)


@pytest.mark.parametrize("name", WITHOUT_INPUTS)
def test_the_solution_stays_under_all_disguises_at_once(name, tmp_path):
    rng, model, names, stretch = random.Random(name), scalar(TEXTS[name]), {}, 1
    for disguise in DISGUISES:
        other = disguise(model, rng)
        model, names, stretch = other.model, names | other.names, stretch * other.stretch
    assert_gives_the_samples(name, model, names, stretch, tmp_path)


@pytest.mark.parametrize("stretch", [1e-9, 3e7])
def test_second_derivatives_are_solved_for_in_any_unit_of_time(stretch, tmp_path):
    other = rescaled(scalar(TEXTS["HybridPendulum"]), SimpleNamespace(choice=lambda _: stretch))
    assert_gives_the_samples("HybridPendulum", other.model, {}, stretch, tmp_path)
