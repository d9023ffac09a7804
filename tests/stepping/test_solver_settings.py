"""The interval, step limit and tolerance that a written model carries, and the warnings where none would do."""

import json
import math
import re

import numpy as np
import pytest
from reduction_support import DATA, saved

import modelica_ddae
from modelica_ddae.cli import main
from modelica_ddae.transform.solver_settings import BEYOND_SETTINGS

RIG = DATA / "rigs" / "Rig.mo"
ENGINES = ["builtin", pytest.param("omc", marks=pytest.mark.omc)]


def loop(tau, annotation=""):
    return f"""model M parameter Real tau = {tau}; Real x(start = 1, fixed = true);
    equation der(x) = -delay(x, tau); {annotation and f"annotation({annotation});"} end M;"""


def carried(text):
    """The interval, the step limit and the tolerance in the text."""
    return tuple(
        float(re.search(rf'{name} = "?([-+.\de]+)', text)[1]) for name in ("Interval", "maxStepSize", "Tolerance")
    )


def warnings(path, **options):
    found = modelica_ddae.analyze(path, **options).diagnostics
    assert [d for d in found if d.severity == "warning"] == list(modelica_ddae.reduce(path, **options).diagnostics)
    return {each.code: each for each in found if each.code in BEYOND_SETTINGS}


@pytest.mark.parametrize(("tau", "stop"), [(0.3, 2), (0.001, 10), (7, 1000), (1e-6, 1e-3), (0.0123, 5)])
def test_the_settings_resolve_the_delay_and_the_run(tau, stop, tmp_path):
    interval, step, tolerance = carried(modelica_ddae.reduce(saved(tmp_path, loop(tau)), stop_time=stop).text)
    assert stop / 200_000 <= interval <= min(tau / 10, stop / 5000) * (1 + 1e-9)
    assert interval <= step <= min(tau / 2, stop / 500) * (1 + 1e-9)
    assert tolerance == 1e-8


def test_finer_settings_of_the_model_stay(tmp_path):
    own = "experiment(StopTime = 2, Interval = 1e-4, Tolerance = 1e-10)"
    own += ', __OpenModelica_simulationFlags(maxStepSize = "2e-5")'
    assert carried(modelica_ddae.reduce(saved(tmp_path, loop(0.3, own))).text) == (1e-4, 2e-5, 1e-10)


def test_the_rows_that_the_model_asks_for_are_among_the_finer_ones(tmp_path):
    path = saved(tmp_path, loop(0.3, "experiment(StopTime = 2.1, Interval = 0.07)"))
    interval, _, _ = carried(modelica_ddae.reduce(path).text)
    assert interval <= 2.1 / 5000 and math.remainder(0.07, interval) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_our_own_tables_keep_their_rows(engine, request, tmp_path):
    if engine == "omc":
        request.getfixturevalue("omc")
    expected = json.loads((DATA / "rigs" / "expected.json").read_text())["Rig"]["samples"]
    result = modelica_ddae.simulate(RIG, engine=engine, intervals=200)
    assert result.time == pytest.approx(np.linspace(0, 5, 201))
    assert np.interp(expected["time"], result.time, result["s"]) == pytest.approx(expected["s"], abs=2e-6)
    assert not [found for found in result.diagnostics if found.code.startswith("omc")]


def test_a_model_with_no_delay_gets_none(tmp_path):
    text = modelica_ddae.reduce(saved(tmp_path, "model M Real x = time; end M;")).text
    assert "Interval" not in text and "maxStepSize" not in text
    assert "Interval" not in modelica_ddae.reduce(RIG, pade=3).text


def test_what_was_chosen_and_why_is_said(capsys):
    text = modelica_ddae.reduce(RIG, parameters={"tau": 0.001}).text
    interval, step, tolerance = carried(text)
    assert "the delay time tau needs 10 points" in re.sub(r"\s*\n\s*// ", " ", text)
    assert main(["analyze", str(RIG), "--set", "tau=0.001", "--json"]) == 0
    said = json.loads(capsys.readouterr().out)["solver_settings"]
    assert (said["interval"], said["max_step"], said["tolerance"]) == (interval, step, tolerance)
    assert f"interval {interval:g}" in str(modelica_ddae.analyze(RIG, parameters={"tau": 0.001}))


def test_overrides_count_even_where_they_are_coarser(capsys):
    options = ["--experiment", "Interval=0.02", "--experiment", "maxStepSize=0.5", "--experiment", "Tolerance=1e-4"]
    assert main(["reduce", str(RIG), *options]) == 0
    written, said = capsys.readouterr()
    assert carried(written) == (0.02, 0.5, 1e-4) and "too_many_intervals" in said


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--experiment Intervall=1", "Did you mean Interval"),
        ("--experiment Interval=0", "a positive number"),
        ("--experiment Interval=nan", "a positive number"),
        ("--experiment Tolerance=2", "between 0 and 1"),
        ("--experiment Interval=1 --step-control none", "would have no effect"),
        ("--stop-time -1", "after the start time"),
    ],
)
def test_bad_options(options, words, capsys):
    assert main(["reduce", str(RIG), *options.split()]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("options", [{}, {"step_control": "clock"}, {"format": "base"}, {"keep_index": True}])
@pytest.mark.parametrize("name", ["Rig", "EpsLag", "LagSwitchedOff"])
def test_a_written_model_can_be_reduced_again_and_run(name, options, tmp_path):
    expected = json.loads((DATA / "rigs" / "expected.json").read_text())[name]
    first = modelica_ddae.reduce(DATA / "rigs" / f"{name}.mo", stop_time=expected["stop_time"], **options).text
    path = saved(tmp_path, first)
    second = modelica_ddae.reduce(path, **options).text
    assert carried(second) == carried(first)
    assert [second.count(word) for word in ("delay(", "sample(")] == [
        first.count(word) for word in ("delay(", "sample(")
    ]
    if "step_control" not in options:
        result, samples = modelica_ddae.simulate(path, intervals=1000), dict(expected["samples"])
        time = samples.pop("time")
        for variable, values in samples.items():
            found = np.interp(time, result.time, result[variable])
            assert found == pytest.approx(values, abs=1e-4 * np.abs(values).max())


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [("ShortWaveChain", "too_many_intervals", "d is 1e-05 s"), ("PicoInverse", "below_resolution", "tau is 1e-10 s")],
)
def test_what_no_setting_can_make_right(name, code, words):
    found = warnings(DATA / "rigs" / f"{name}.mo", stop_time=1e-9 if name == "PicoInverse" else 1)
    assert list(found) == [code] and words in found[code].message and found[code].severity == "warning"
    assert re.search(rf"{name}\.mo:\d+:\d+$", str(found[code].position))


def test_a_delay_that_grows_faster_than_time(tmp_path):
    """The time that is read, t - 0.5 - 0.4 sin(5 t), falls from (2 pi - acos(0.5))/5 = 1.047 on."""
    path = saved(tmp_path, "model M Real d = 0.5 + 0.4*sin(5*time), y = delay(sin(time), d, 1); end M;")
    assert "at about time = 1.05" in warnings(path, stop_time=2)["delay_outgrows_time"].message
    assert not warnings(path, stop_time=1)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_row_on_a_delayed_jump_has_the_value_after_it(engine, request, tmp_path):
    if engine == "omc":
        request.getfixturevalue("omc")
    text = """model M Real x = if time < 0.1 then 0 else 1, near = delay(x, 0.2), far = delay(near, 0.4), echo;
    Real d = 0.5*time, varying = delay(x, d, 1), none = delay(x, 1e-15); Boolean b = delay(time >= 0.3, 0.3);
    equation echo = x + 0.5*delay(echo, 0.1); end M;"""
    result, row = modelica_ddae.simulate(saved(tmp_path, text), engine=engine, intervals=10), np.arange(11)
    for name, first in {"x": 1, "none": 1, "varying": 2, "near": 3, "b": 6, "far": 7}.items():
        assert result[name] == pytest.approx(1.0 * (row >= first), abs=1e-6), name
    assert result["echo"] == pytest.approx(2 - 2 * 0.5**row, abs=1e-6)
