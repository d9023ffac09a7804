"""`verify` fails what is wrong, passes what is right, and says what it could not see."""

import json
from dataclasses import replace

import numpy as np
import pytest
from events.hybrid_models import hybrid_model
from fault_rules import KINDS, NO_EFFECT, Subject
from simulate.simulation_support import DATA, reduced, simulated, verified, write_table

from modelica_ddae.engine.compile import functions
from modelica_ddae.model.expression import integer, rewriter
from modelica_ddae.model.flat import map_function
from modelica_ddae.model.workspace import workspace

CHECKS = DATA / "checks"
EXPECTED = json.loads((CHECKS / "expected.json").read_text())
TIME = np.linspace(0, 3, 601)


def failed(verification):
    return [check for check in verification.equations if check.verdict == "failed"]


def message(result, code):
    return " ".join(each.message for each in result.diagnostics if each.code == code)


@pytest.fixture
def check(tmp_path):
    def run(source, time=TIME, **columns):
        source = source if " " in source else CHECKS / f"{source}.mo"
        return verified(source, write_table(tmp_path / "result.csv", time, **columns))

    return run


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("StepInverse", "y jumps by 1 at time 3"),
        ("ResetDiff", "y jumps by 1 at time 1"),
        ("FuncJumpDiff", "y jumps by 1"),
        ("DelayJumpDiff", "y jumps by 0.3 at time 1"),
    ],
)
def test_a_lost_impulse_fails(name, words):
    verification = verified(CHECKS / f"{name}.mo", stop_time=4)
    assert verification.verdict == "failed" and words in message(verification, "impulse")


@pytest.mark.parametrize("name", ["TwoRounds", "AbsAtStart", "RampInverse", "UnreadHistory", "Inv", "Lag"])
def test_what_is_right_passes(name):
    verification = verified(CHECKS / f"{name}.mo", stop_time=EXPECTED.get(name, {}).get("stop_time", 5))
    assert verification.passed and not message(verification, "unseen"), str(verification)


INVERSE = {"y": np.sin(TIME), "u": np.cos(TIME + 1) + np.sin(TIME + 1)}


def lag(time):
    return 1 - np.maximum(time, 0) + np.maximum(time - 1, 0) ** 2 / 2 - np.maximum(time - 2, 0) ** 3 / 6


@pytest.mark.parametrize("row", [7, 200, 333])
def test_one_sample_that_is_off_fails(check, row):
    assert check("Inv", **INVERSE).passed
    assert check("Inv", **INVERSE | {"u": INVERSE["u"] + 0.5 * (np.arange(len(TIME)) == row)}).verdict == "failed"


def test_a_jump_that_no_event_marks_fails(check):
    def bent(time):
        return lag(time) + 0.01 * (time > 2.6021)

    assert check("Lag", x=lag(TIME), y=lag(TIME - 0.5)).passed
    (fault,) = failed(check("Lag", x=bent(TIME), y=bent(TIME - 0.5)))
    assert fault.text == "x is continuous" and fault.time == pytest.approx(2.6, abs=0.01)


def test_zeros_that_lack_their_first_row_fail(check):
    assert [each.text for each in failed(check("Lag", TIME[1:], x=0, y=0))] == ["initially x = 1"]


def test_a_stretch_that_no_equation_sees_is_named(check):
    verification = check("Inv", **INVERSE | {"u": np.where(TIME > 2.1, 1000, INVERSE["u"])})
    assert "Nothing checks u from time 2 to 3" in message(verification, "unseen")


def with_fault(source, right, wrong):
    outcome = reduced(source)
    assert outcome.text.count(right) == 1 and verified(outcome, stop_time=3).passed
    return verified(replace(outcome, text=outcome.text.replace(right, wrong)), stop_time=3)


def test_our_own_run_goes_on_until_all_is_seen():
    verification = with_fault(CHECKS / "Inv.mo", "= u annotation", "= u + (if time > 2.1 then 1000 else 0) annotation")
    assert [each.text for each in failed(verification)] == ["der(y) + y = delay(u, 1)"]


SPIKES = """model M Real v(start = 0, fixed = true), u; Integer n(start = 0, fixed = true);
equation der(v) = 1.3; when v > 1 then reinit(v, 0); end when; when v > 1 then n = pre(n) + 1; end when;
  delay(u, 0.4) = v; end M;"""


def test_a_lost_count_of_a_condition_that_its_reset_makes_false():
    verification = with_fault(SPIKES, "pre('ahead(n)') + 1", "pre('ahead(n)')")
    assert [each.remark for each in failed(verification)] == ["its rounds lead to 1, but the result has 0"]


def test_initial_conditions_have_to_hold_on_one_side_of_the_start(check):
    model = """model M Real x, y; initial equation x = 1; y = 2*x;
    equation der(x) = 0; der(y) = 0; when time >= 0 then reinit(x, 3); end when; end M;"""
    time = np.insert(TIME, 0, 0)
    x = np.where(np.arange(len(time)) == 0, 1, 3)
    assert not [each for each in failed(check(model, time, x=x, y=2)) if each.kind == "initial"]
    assert [each for each in failed(check(model, time, x=x, y=6)) if each.kind == "initial"]


def test_a_fault_in_the_compiler_of_functions_fails(monkeypatch):
    model = """model M function f input Real x; output Real y; algorithm y := 0;
      for i in 1:7 loop y := y + x^i; end for; end f; Real y = f(sin(time)); end M;"""
    assert verified(model).passed
    body, one_short = functions.Library._body, rewriter({integer(7): integer(6)}.get)
    monkeypatch.setattr(functions.Library, "_body", lambda self, f, at: body(self, map_function(f, one_short), at))
    assert "is computed rightly" in failed(verified(model))[0].text


TURNING = """model M Real x(start = 0, fixed = true), v = 0.8*cos(time), a, b; equation der(x) = v;
(a, b) = spatialDistribution(time, 10 + time, x, v >= 0, {0, 1}, {-1, -2}); end M;"""


def test_a_flow_that_turns(check):
    time = np.linspace(0, 3, 1501)
    x, v, b = 0.8 * np.sin(time), 0.8 * np.cos(time), np.where(time < np.pi / 2, 0.8 * np.sin(time) - 2, 10 + time)
    assert verified(TURNING, stop_time=4.7).passed
    assert check(TURNING, time, x=x, v=v, a=np.minimum(time, np.pi - time), b=b).passed
    assert check(TURNING, time, x=x, v=v, a=np.minimum(time, np.pi / 2), b=b).verdict == "failed"


PIPE = """model Pipe "Plug flow that loses heat for as long as it is in the pipe"
  Real x(start = 0, fixed = true), inlet = 60 + 20*sin(8*time), arriving, entered, outlet, back1, back2;
equation
  der(x) = 2;
  (back1, arriving) = spatialDistribution(inlet, 0, x, true, {0, 1}, {60, 60});
  (back2, entered) = spatialDistribution(time, 0, x, true, {0, 1}, {0, 0});
  outlet = 10 + (arriving - 10)*exp(-(time - entered)/2);
end Pipe;"""


def pipe(time, late=0.0):
    entered = np.maximum(time - 0.5 - late, 0)
    inlet, arriving = 60 + 20 * np.sin(8 * time), 60 + 20 * np.sin(8 * entered)
    outlet = 10 + (arriving - 10) * np.exp((entered - time) / 2)
    return {
        "x": 2 * time,
        "inlet": inlet,
        "arriving": arriving,
        "entered": entered,
        "outlet": outlet,
        "back1": inlet,
        "back2": time,
    }


@pytest.mark.parametrize(("late", "words"), [(0.005, "a finer run should help"), (0.1, "a finer run will not help")])
def test_a_failure_says_whether_a_finer_run_would_help(check, late, words):
    assert check(PIPE, **pipe(TIME)).passed
    assert words in failed(check(PIPE, **pipe(TIME, late)))[0].remark


def test_omc_is_off_by_one_interval_in_a_pipe(omc, tmp_path):
    """So the residuals of its coarse runs are its own."""
    from modelica_ddae.openmodelica import OmcOptions, run_text

    errors = []
    for intervals in (500, 5000):
        run = run_text(PIPE, start=0, stop=3, intervals=intervals, tolerance=1e-8, inputs=None, omc=OmcOptions())
        errors.append(np.abs(run.values["arriving"] - pipe(run.time)["arriving"]).max())
        assert errors[-1] == pytest.approx(160 * 3 / intervals, rel=0.1)
    assert verified(PIPE, engine="omc", stop_time=3).passed


def test_the_past_is_the_value_after_the_rounds_that_follow_initialization(engine):
    result = simulated(CHECKS / "CountedAtStart.mo", engine=engine, stop_time=2)
    assert np.all(result["count"] == 1) and np.all(result["recent"] == 0)
    assert verified(CHECKS / "CountedAtStart.mo", engine=engine, stop_time=2).passed


@pytest.mark.parametrize("seed", [163, 165, 229, 440, 785, 1057, 1119, 1384, 1590])
def test_a_start_or_an_event_that_the_result_does_not_show_passes(seed, tmp_path):
    with workspace():
        assert Subject(reduced(hybrid_model(seed).probed), None, seed).unchanged(tmp_path) == ("passed", "passed")


@pytest.mark.parametrize("seed", [0, 1, 4, 14, 25, 469])
def test_faults_that_are_planted_by_rule(seed, tmp_path):
    with workspace():
        subject = Subject(reduced(hybrid_model(seed).probed), None, seed)
        assert subject.unchanged(tmp_path) == ("passed", "passed")
        found = [*map(subject.in_model, KINDS), *(subject.in_result(kind, tmp_path) for kind in KINDS)]
    assert {verdict for verdict, _ in found} - {NO_EFFECT} == {"failed"}, found
