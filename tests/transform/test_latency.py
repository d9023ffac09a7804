"""With --latency, the result is the ordinary one moved by the lead-in."""

import numpy as np
import pytest
from closed_forms import AHEAD, CASES, model
from reduction_support import DATA, EXPECTED, SOLVABLE, analysis, messages, saved, scalar

import modelica_ddae

BETWEEN = np.array([0.13, 0.42, 0.77, 1.31, 1.88, 2.46, 2.93])
PREVIEW = DATA / "acceptance" / "PreviewInput.mo"


def late_values(path, times, lead_in, **options):
    """Of a run with --latency, at each time plus the lead-in."""
    start, stop, times = options.get("start_time", 0), 3 + lead_in, np.asarray(times) + lead_in
    intervals = round(100 * (stop - start))
    run = modelica_ddae.simulate(path, latency=True, stop_time=stop, intervals=intervals, tolerance=1e-8, **options)
    rows = np.searchsorted(run.time, times - 1e-9)
    assert [run.time[0], *run.time[rows]] == pytest.approx([start, *times])
    return {name: run[name][rows] for name in run.names}


def inputs_of(text):
    return [variable.name for variable in scalar(text).variables if variable.causality == "input"]


@pytest.mark.parametrize("name", SOLVABLE)
def test_acceptance_models(name):
    path = DATA / "acceptance" / f"{name}.mo"
    ordinary = modelica_ddae.reduce(path)
    if not ordinary.analysis.lead_in:
        assert modelica_ddae.reduce(path, latency=True).text == ordinary.text
        return
    samples = dict(EXPECTED[name]["samples"])
    inputs = {"reference": "sin(time)"} if inputs_of(path.read_text()) else {}
    start = -1 if name == "LateStart" else 0
    found = late_values(path, samples.pop("time"), ordinary.analysis.lead_in, start_time=start, inputs=inputs)
    for variable, expected in samples.items():
        assert found[variable] == pytest.approx(expected, abs=1e-6, rel=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_closed_forms(name, tmp_path):
    case, path = CASES[name], saved(tmp_path, CASES[name].text)
    reduction = modelica_ddae.reduce(path, latency=True, history=case.options.get("history"))
    if reduction.analysis.lead_in:
        found = late_values(path, BETWEEN, reduction.analysis.lead_in, **case.options)
        for variable, solution in case.solution.items():
            assert found[variable] == pytest.approx(solution(BETWEEN) + 0.0, abs=1e-6, rel=1e-6)
    assert analysis(reduction.text).lead_in == 0


def test_the_input_keeps_its_name_and_the_report_says_how_late_the_output_is():
    reduction = modelica_ddae.reduce(PREVIEW, latency=True)
    assert inputs_of(reduction.text) == ["reference"]
    assert "StartTime = 0," in reduction.text
    assert not messages(reduction.analysis, "input_ahead")
    assert (
        "the output u, like each variable but the inputs, is 0.5 s late" in messages(reduction.analysis, "latency")[0]
    )


def test_a_table_is_needed_only_up_to_the_stop(tmp_path):
    table = saved(tmp_path, "time,reference\n0,0\n2,2\n", "ramp.csv")
    run = modelica_ddae.simulate(PREVIEW, latency=True, stop_time=2, inputs={"reference": table}, tolerance=1e-9)
    assert run["reference"] == pytest.approx(run.time)
    assert run["y"][-1] == pytest.approx(1.5 - 1 + np.exp(-1.5))  # der(r) = t - r, at 1.5


MIXED = model(
    "type Gear = enumeration(low, high); input Real a, b, c; input Boolean on; input Integer n; input Gear gear;"
    "output Real u, v, w, z;",
    "delay(u, 0.5) = der(a); delay(v, 0.2) = der(b) + n; w = der(c) + c + (if on then 10 else 0);"
    "z = Integer(gear) + delay(a, 0.1);",
)
MIXED_INPUTS = {
    "a": "sin(time)", "b": "time^2", "c": "exp(-time)", "on": "time > 1", "n": "if time < 2 then 1 else 4",
    "gear": "if time < 0.5 then Gear.low else Gear.high",
}  # fmt: skip


@pytest.mark.parametrize("keep_index", [False, True])
def test_inputs_of_each_type_and_lead_with_derivatives(keep_index, tmp_path):
    path, t = saved(tmp_path, MIXED), BETWEEN
    assert sorted(inputs_of(modelica_ddae.reduce(path, latency=True).text)) == sorted(
        [*MIXED_INPUTS, "der(a)", "der(b)", "der(c)"]
    )
    found = late_values(path, t, 0.5, inputs=MIXED_INPUTS, keep_index=keep_index)
    assert found["u"] == pytest.approx(np.cos(t + 0.5))
    assert found["v"] == pytest.approx(2 * (t + 0.2) + np.where(t + 0.2 < 2, 1, 4))
    assert found["w"] == pytest.approx(10 * (t > 1), abs=1e-7)
    assert found["z"] == pytest.approx(np.where(t < 0.5, 1, 2) + np.sin(t - 0.1))
    assert modelica_ddae.verify(path, latency=True, stop_time=3, inputs=MIXED_INPUTS, keep_index=keep_index).passed


def test_an_event_at_the_start_is_not_lost_to_rounding(tmp_path):
    text = model(
        "Integer n(start = 0, fixed = true); Real u;",
        "when sample(0.1, 1) then n = pre(n) + 1; end when; delay(u, 0.3) = n + (if time >= 0.1 then 10 else 0);",
    )
    run = modelica_ddae.simulate(saved(tmp_path, text), latency=True, start_time=0.1, stop_time=1)
    assert run["u"] == pytest.approx(11)


def test_the_start_does_not_depend_on_the_delay(tmp_path):
    text = modelica_ddae.reduce(DATA / "acceptance" / "DeadTimeInverse.mo", latency=True).text
    run = modelica_ddae.simulate(saved(tmp_path, text), parameters={"tau": 0.8}, stop_time=2.8, tolerance=1e-9)
    assert run["z"][-1] == pytest.approx((np.sin(2) - np.cos(2) + np.exp(-2)) / 2)
    with pytest.raises(modelica_ddae.SimulationError, match="runs tau late: start the simulation at time = 0"):
        modelica_ddae.simulate(saved(tmp_path, text), start_time=-0.5)


@pytest.mark.parametrize("given", [False, True])
def test_a_late_result_verifies_only_as_such(given, tmp_path):
    inputs, table = {"reference": "sin(time)"}, tmp_path / "late.csv"
    modelica_ddae.simulate(PREVIEW, table, latency=True, stop_time=3, inputs=inputs, tolerance=1e-9)
    inputs = inputs if given else {}
    assert modelica_ddae.verify(PREVIEW, result=table, latency=True, stop_time=3, inputs=inputs).passed
    assert modelica_ddae.verify(PREVIEW, result=table, inputs=inputs).verdict == "failed"


@pytest.mark.parametrize("name", ["ComputedHistory", "LateStart", "SampledInverse", "WaitingStates"])
def test_verify_checks_the_whole_experiment(name):
    found = modelica_ddae.verify(DATA / "acceptance" / f"{name}.mo", latency=True, stop_time=1)
    assert (found.verdict, found.stop_time) == ("passed", pytest.approx(1))


def test_a_discrete_real_input_whose_changes_count_is_refused(tmp_path):
    text = model(
        "discrete input Real level; Integer n(start = 0, fixed = true); Real u;",
        AHEAD + "when change(level) then n = pre(n) + 1; end when;",
    )
    with pytest.raises(modelica_ddae.NotReducibleError, match="level has to be delayed"):
        modelica_ddae.reduce(saved(tmp_path, text), latency=True)
