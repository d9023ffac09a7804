"""`--method paper` and `--trace` on models."""

import json
from functools import partial

import numpy as np
import pytest
from reduction_support import EXPECTED, SOLVABLE, messages, saved
from simulate.simulation_support import acceptance, error, reduced

import modelica_ddae
from modelica_ddae.cli import main
from modelica_ddae.structure.paper import pantelides_ddae
from modelica_ddae.transform.analysis import paper_method as published

PUBLISHED = [name for name, expected in EXPECTED.items() if "published_differentiations" in expected]
REFUSED = {"Echo": "multiples of one delay", "VaryingDelayRate": "constant delays"}
APPLICABLE = [name for name in SOLVABLE if name not in REFUSED and "paper_status" not in EXPECTED[name]]


def report(capsys, path, *flags):
    status = main(["analyze", str(path), "--json", *flags])
    return status, json.loads(capsys.readouterr().out)


def column(found, field):
    return [equation[field] for equation in found["equations"]]


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_published_counts(name, capsys):
    expected, (status, found) = EXPECTED[name], report(capsys, acceptance(name), "--method", "paper")
    verdict = expected.get("paper_status", expected["status"])
    assert (status, found["status"], found["method"]) == (verdict != "ok", verdict, "paper")
    assert column(found, "differentiations") == expected["published_differentiations"]
    assert column(found, "shift") == pytest.approx(expected["shift"])


@pytest.mark.parametrize("name", APPLICABLE)
def test_the_trace_shifts_as_the_report_says(name, capsys):
    _, found = report(capsys, acceptance(name), "--trace")
    shifted = [each["name"] for step in found["trace"] if step["kind"] == "shift" for each in step["equations"]]
    shifts = [shifted.count(f"F{k + 1}") * found["common_delay"] for k in range(len(found["equations"]))]
    assert shifts == pytest.approx(EXPECTED[name]["shift"])


def test_where_the_written_model_needs_more_the_report_gives_both(capsys):
    _, found = report(capsys, acceptance("RateOfDelay"), "--method", "paper")
    assert (column(found, "differentiations"), column(found, "written_differentiations")) == ([0, 0], [1, 0])
    (note,) = messages(modelica_ddae.analyze(acceptance("RateOfDelay"), method="paper"), "paper_counts")
    assert "1 instead of 0: (1)" in note


@pytest.mark.parametrize("name", APPLICABLE)
def test_written_models_match_the_samples_and_verify(name):
    options = {"method": "paper", "stop_time": 3}
    options["inputs"] = {carrier.variable: "sin(time)" for carrier in reduced(acceptance(name)).inputs}
    samples, start = EXPECTED[name]["samples"], -1 if name == "LateStart" else 0
    result = modelica_ddae.simulate(acceptance(name), intervals=100 * (3 - start), tolerance=1e-8, **options)
    rows = np.round((np.array(samples["time"]) - start) * 100).astype(int)
    assert max(error(result[variable][rows], values) for variable, values in samples.items()) < 1e-6
    assert modelica_ddae.verify(acceptance(name), **options).passed


def test_the_written_model_has_the_papers_derivatives():
    """In academic example 2 the default method differentiates nothing."""
    assert "order = 1" not in modelica_ddae.reduce(acceptance("TwoConnections")).text
    text = modelica_ddae.reduce(acceptance("TwoConnections"), method="paper").text
    assert all(f"source = {number}, shift = tau, order = 1" in text for number in (1, 2, 3))


@pytest.mark.parametrize("verb", ["analyze", "reduce", "simulate", "verify"])
@pytest.mark.parametrize("name", REFUSED)
def test_other_delays_are_referred_to_the_default_method(name, verb, capsys):
    assert main([verb, str(acceptance(name)), "--method", "paper"]) == 1
    said = capsys.readouterr().err
    assert REFUSED[name] in said
    assert "--method offsets" in said


def test_a_spent_budget_is_referred_to_the_default_method(monkeypatch, capsys):
    monkeypatch.setattr(published, "pantelides_ddae", partial(pantelides_ddae, budget=100))
    status, found = report(capsys, acceptance("ShiftChain"), "--trace")
    assert (status, found["status"], found["trace"][-1]["kind"]) == (1, "unsupported", "stopped")
    assert column(found, "differentiations") == [None] * 4
    (refusal,) = (each for each in found["diagnostics"] if each["severity"] == "error")
    assert "budget" in refusal["message"]
    assert "--method offsets" in refusal["remedy"]


def test_a_derivative_that_only_the_paper_asks_for_is_referred_to_the_default_method(tmp_path):
    function = 'function f input Real x; output Real y; external "C" y = sin(x); end f;'
    path = saved(tmp_path, function + "model M Real x, u; equation der(x) = 1; 0 = x - delay(u, 1) + f(time); end M;")
    assert modelica_ddae.analyze(path).status == "ok"
    found = modelica_ddae.analyze(path, method="paper")
    assert found.status == "unsupported"
    assert "--method offsets" in next(each.remedy for each in found.diagnostics if each.code == "paper_counts")


def test_the_trace_of_academic_example_1(capsys):
    _, found = report(capsys, acceptance("ShiftChain"), "--trace")
    assert found["added_equations"] == [{"name": "F5", "text": "x1' = x1_d1", "shift": 2, "differentiations": 1}]
    steps = [step for step in found["trace"] if step["kind"] not in ("start", "match")]
    assert [(step["kind"], " ".join(sorted(each["name"] for each in step["equations"]))) for step in steps] == [
        ("exposed", "F1 F2"),
        ("connections", "F1 F2"),
        ("differentiation", "F1"),
        ("shift", "F1 F2"),
        ("exposed", "F1 F2 F3"),
        ("connections", "F1 F2 F3"),
        ("differentiation", "F1 F2"),
        ("shift", "F1 F2 F3"),
        ("linearization", "F5"),
        ("exposed", "F1 F2 F3"),
        ("differentiation", "F1 F2 F3"),
        ("differentiation", "F5"),
    ]
    assert steps[1]["connections"] == [{"links": [["F2", "x1", "F1"]], "b": [-1], "nu": [0, 1]}]
    assert main(["analyze", str(acceptance("ShiftChain")), "--trace"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert " ".join(step["text"] for step in found["trace"] if step["phase"] == "shifting") in text
    assert text.endswith("Result: F1'''(t+2tau), F2''(t+2tau), F3'(t+tau), F4, F5'(t+2tau)")


def test_the_trace_of_a_singular_model_names_the_subset(capsys):
    (step,) = report(capsys, acceptance("Singular"), "--trace")[1]["trace"]
    assert (step["kind"], [each["name"] for each in step["equations"]]) == ("singular", ["F1", "F2"])


def test_an_added_variable_takes_no_name_of_the_users(tmp_path, capsys):
    path = saved(tmp_path, acceptance("ShiftChain").read_text().replace("x4", "x1_d1"))
    assert report(capsys, path, "--trace")[1]["added_equations"][0]["text"] == "x1' = x1_d1_2"
