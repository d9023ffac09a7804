"""Result files made from closed forms: right ones never fail, however coarse, and wrong ones never pass."""

import json

import numpy as np
import pytest
from simulate.simulation_support import acceptance, model_of, needs_omc, simulated, verified, write_table

from modelica_ddae.messages.errors import InputError
from modelica_ddae.simulation import RunSettings
from modelica_ddae.verification import verify_result

TIME = np.linspace(0, 3, 601)


@pytest.fixture
def check(tmp_path):
    def run(model, time=TIME, digits=17, settings=None, **columns):
        source = model if " " in model else acceptance(model)
        path = write_table(tmp_path / "result.csv", time, digits, **columns)
        return verify_result(model_of(source), 0.0, settings or RunSettings(), path)

    return run


def failed(verification):
    return [check.text for check in verification.equations if check.verdict == "failed"]


def after(time, lag):
    return np.maximum(time - lag, 0)


def retarded(time):
    return 1 - time + after(time, 1) ** 2 / 2 - after(time, 2) ** 3 / 6


def neutral(time):
    """Solves DelayOfDerivative until time 2."""
    first = -1 + 2 * np.exp(-time)
    return np.where(time < 1, first, (-1 + 2 / np.e - (time - 1)) * np.exp(1 - time))


@pytest.mark.parametrize("digits", [17, 6])
@pytest.mark.parametrize("rows", [2, 3, 5, 9, 14, 31, 100, 601, 5000])
def test_a_right_result_never_fails(check, rows, digits):
    time = np.linspace(0, 3, rows)
    verdicts = {
        check("Retarded", time, digits, x=retarded(time)).verdict,
        check("DelayOfDerivative", time * 2 / 3, digits, x=neutral(time * 2 / 3)).verdict,
        check("Staircase", time, digits, x=np.floor(time) + 1).verdict,
        check("RateOfDelay", time, digits, x=time, y=time >= 1).verdict,
        check("Index3Chain", time, digits, x1=np.sin(time), x2=np.cos(time), x3=-np.sin(time)).verdict,
    }
    assert "failed" not in verdicts
    if rows in (100, 601):
        assert verdicts == {"passed"}
    if rows < 8:
        assert verdicts == {"inconclusive"}


@pytest.mark.parametrize("rows", [2, 5, 9, 31, 100, 601])
def test_a_wrong_result_never_passes(check, rows):
    time = np.linspace(0, 3, rows)
    verdict = check("Retarded", time, x=retarded(time) + 0.05 * time**2).verdict
    assert verdict == "failed" if rows > 30 else verdict != "passed"


def test_uneven_times_and_noise(check):
    rng = np.random.default_rng(1)
    time = np.sort(np.append(rng.uniform(0, 3, 400), [0, 3]))
    assert check("Retarded", time, x=retarded(time) + 1e-8 * rng.normal(size=len(time))).passed


def test_says_what_the_samples_resolve(check):
    model = "model M Real x(start = 0, fixed = true); equation der(x) = 50*cos(50*time); end M;"
    verification = check(model, TIME[::10], x=np.sin(50 * TIME[::10]))
    assert verification.verdict == "inconclusive" and not verification.passed
    assert "the samples resolve it only to" in str(verification)
    assert "more times" in str(verification.diagnostics[-1])


def test_the_two_orders_of_der_and_delay_differ(check):
    model = "model M Real x, y; equation x = sin(time); y = {}; end M;"
    holds, rests = np.cos(after(TIME, 1)), np.where(TIME < 1, 0, np.cos(TIME - 1))
    for term, right, wrong in (("delay(der(x), 1)", holds, rests), ("der(delay(x, 1))", rests, holds)):
        assert check(model.format(term), x=np.sin(TIME), y=right).passed
        assert failed(check(model.format(term), x=np.sin(TIME), y=wrong)) == [f"y = {term}"]


@pytest.mark.parametrize(
    ("term", "value"),
    [
        ("delay(time*delay(x, 0.3), 0.4)", lambda t: after(t, 0.4) * np.exp(after(t, 0.7))),
        ("delay(der(time*x), 1)", lambda t: (1 + after(t, 1)) * np.exp(after(t, 1))),
        ("der(delay(x, 1 + time/2, 9))", lambda t: np.where(t < 2, 0, np.exp(t / 2 - 1) / 2)),
        ("der(der(x^2))", lambda t: 4 * np.exp(2 * t)),
        ("der(abs(x - 2))", lambda t: np.sign(np.exp(t) - 2) * np.exp(t)),
        ("mod(x, 3) + max(x, 4) + floor(time)", lambda t: np.exp(t) % 3 + np.maximum(np.exp(t), 4) + np.floor(t)),
        ("delay(h, 1) + der(delay(h, 2))", lambda t: np.where(t < 1, (t - 1) ** 2, 7) + np.where(t < 2, 2 * t - 4, 0)),
        ("delay(der(h), 1)", lambda t: np.where(t < 1, 2 * t - 2, 0)),
    ],
)
def test_terms(check, term, value):
    declared = "Real x = exp(time), y; Real h = 7 annotation(__DDAE(history = time^2));"
    model = f"model M {declared} equation y = {term}; end M;"
    assert check(model, x=np.exp(TIME), h=7, y=value(TIME)).passed
    assert failed(check(model, x=np.exp(TIME), h=7, y=1.02 * value(TIME))) == [f"y = {term}"]


@pytest.mark.parametrize(("size", "offset", "pace"), [(1e-9, 0, 1), (1e9, 0, 1), (1, 300, 1), (1, 0, 1e9)])
def test_units_do_not_matter(check, size, offset, pace):
    model = f"model M Real x, a = {offset}; equation der(x) = {pace}*(a - x); end M;"
    assert check(model, TIME / pace, a=offset, x=offset + size * np.exp(-TIME)).passed
    assert failed(check(model, TIME / pace, a=offset, x=offset + size * np.exp(-1.05 * TIME)))


def test_what_the_samples_cannot_show_does_not_fail(check):
    stiff = "model M Real x, y; equation der(x) = y; 1e-7*der(y) = 1 - y; end M;"
    assert check(stiff, x=TIME - 1e-7 * (TIME > 0), y=TIME > 0).verdict != "failed"
    model = "model M Real x; equation der(x) = abs(sin(3.141592653589793*time)); end M;"
    time = np.repeat(np.arange(0, 10.1, 0.5), [2, 1] * 10 + [1])
    assert check(model, time, x=2 * time / np.pi).verdict == "inconclusive"


def test_initial_conditions(check):
    model = """model M Real x(start = 2, fixed = true), y;
      initial equation der(y) = 1; equation der(x) = -x; der(y) = -y; end M;"""
    assert check(model, x=2 * np.exp(-TIME), y=-np.exp(-TIME)).passed
    assert failed(check(model, x=np.exp(-TIME), y=np.exp(-TIME))) == ["initially x = 2", "initially der(y) = 1"]


def test_a_state_may_not_jump(check):
    model = "model M Real x; equation der(x) = 1; end M;"
    time = np.sort(np.append(TIME, TIME[300]))
    assert failed(check(model, time, x=time + (np.arange(602) > 300))) == ["x is continuous"]
    assert check(model, x=TIME + (TIME > 1.5)).verdict == "failed"


def test_a_jump_that_the_model_demands_is_a_lost_impulse(check):
    model = "model M Real x, v; equation x = if time < 1.5 then 0 else 1; v = der(x); end M;"
    verification = check(model, np.sort(np.append(TIME, TIME[300])), x=np.arange(602) > 300, v=0)
    assert verification.verdict == "failed" and [found.code for found in verification.diagnostics] == ["impulse"]


SAW = """model Saw
  Real x(start = 0, fixed = true); Integer n(start = 0, fixed = true); discrete Real held(start = 0, fixed = true);
equation
  der(x) = 1;
  when x > 0.8123 then reinit(x, 0); n = pre(n) + 1; end when;
  when sample(0.5, 1) then held = pre(held) + time; end when;
end Saw;"""


def saw(marked, period=0.8123, first_tick=0.5, step=1, ticks=3):
    """With `marked`, each event has a row for either side."""
    events = np.append(period * np.arange(1, 4), first_tick + np.arange(ticks)) if marked else np.empty(0)
    grid = TIME[[not np.isclose(time, events, rtol=0, atol=1e-9).any() for time in TIME]]
    sides = np.sort(np.concatenate([grid + 1e-12, events - 1e-12, events + 1e-12]))
    time, count = np.sort(np.concatenate([grid, events, events])), np.floor(sides / period)
    held = sum((first_tick + k) * (sides >= first_tick + k) for k in range(ticks))
    return {"time": time, "x": time - period * count, "n": step * count, "held": held}


@pytest.mark.parametrize("marked", [True, False])
def test_when_equations(check, marked):
    counter, hold = "when x > 0.8123 then n = pre(n) + 1", "when sample(0.5, 1) then held = pre(held) + time"
    assert check(SAW, **saw(marked)).passed
    assert counter in failed(check(SAW, **saw(marked, period=0.76)))
    assert counter in failed(check(SAW, **saw(marked, period=0.86)))
    assert failed(check(SAW, **saw(marked, step=2))) == [counter]
    assert failed(check(SAW, **saw(marked, step=0))) == [counter]
    assert failed(check(SAW, **saw(marked, first_tick=0.52))) == [hold]
    assert failed(check(SAW, **saw(marked, ticks=2))) == [hold]
    wrong_reset = check(SAW.replace("reinit(x, 0)", "reinit(x, 0.1)"), **saw(marked))
    assert failed(wrong_reset) == ["when x > 0.8123 then reinit(x, 0.1)"]


def test_algorithms_and_functions(check):
    model = """model M
      function split input Real x; input Integer n; output Real whole; output Real parts[2];
      algorithm whole := 0; for k in 1:n loop whole := whole + x; end for; parts := {x, -x}; end split;
      Real a, b, c, d[2];
    algorithm
      a := time; a := 2*a;
      if a > 3.001 then a := 0; end if;
      b := delay(time, 1) + 1.001;
      while b > 2 loop b := b - 0.25; end while;
      (c, d) := split(a, 3);
    end M;"""
    a, b = np.where(2 * TIME > 3.001, 0, 2 * TIME), after(TIME, 1) + 1.001
    right = {"a": a, "b": b - 0.25 * np.ceil(after(b, 2) / 0.25), "c": 3 * a, "d[1]": a, "d[2]": -a}
    assert check(model, **right).passed
    assert failed(check(model, **right | {"b": b, "d[2]": a})) == ["algorithm for b", "algorithm for d[2]"]


def test_spatial_distribution(check):
    model = """model M Real x = time + time^2/2, back, front;
      equation (back, front) = spatialDistribution(sin(time), 0, x, true, {0, 1}, {2, 3}); end M;"""
    x = TIME + TIME**2 / 2
    front = np.where(x < 1, 3 - x, np.sin(np.sqrt(1 + 2 * after(x, 1)) - 1))
    assert check(model, x=x, back=np.sin(TIME), front=front).passed
    assert len(failed(check(model, x=x, back=np.sin(TIME), front=np.where(x < 1, front, np.sin(TIME - 0.732))))) == 1


def test_missing_columns(check):
    model = "model M input Real u; Real x, y, z; equation y = -x; der(x) = y + u; der(z) = x; end M;"
    given = RunSettings(inputs={"u": "0"})
    verification = check(model, settings=given, x=np.exp(-TIME), z=-np.exp(-TIME))
    assert verification.passed and "lacks y" in verification.diagnostics[0].message
    verification = check(model, x=np.exp(-TIME))
    assert verification.verdict == "inconclusive"
    assert "no variable u" in str(verification) and "no variable z" in str(verification)
    assert failed(check(model, settings=given, u=1, x=1, y=-1, z=TIME)) == ["input u = 0"]
    with pytest.raises(InputError, match="none of the variables"):
        check(model, other=1)


def test_nothing_checked_is_no_pass(check):
    external = 'function f input Real x; output Real y; external "C"; end f;'
    assert check(f"model M {external} Real x; equation x = f(time); end M;", x=TIME).verdict == "inconclusive"


def test_not_a_number_fails(check):
    assert failed(check("Retarded", x=np.where(TIME > 2, np.nan, retarded(TIME)))) == ["x is finite"]


def test_a_result_without_its_lead_in_is_checked_from_where_it_can_be(tmp_path):
    right = {"u": np.sin(TIME + 1), "z": np.sin(TIME) ** 2}
    verification = verified(acceptance("ComputedHistory"), write_table(tmp_path / "a.csv", TIME, **right))
    assert verification.passed and "checked after time 1" in str(verification)
    assert [found.code for found in verification.diagnostics] == ["no_past", "unseen"]
    wrong = right | {"u": np.sin(TIME)}
    assert verified(acceptance("ComputedHistory"), write_table(tmp_path / "b.csv", TIME, **wrong)).verdict == "failed"
    short = write_table(tmp_path / "c.csv", TIME[:150], **{name: column[:150] for name, column in wrong.items()})
    assert verified(acceptance("ComputedHistory"), short).verdict == "inconclusive"


def test_a_result_with_its_lead_in_is_checked_from_the_start(tmp_path):
    time = np.linspace(-1, 3, 801)
    for held, verdict in ((time, "passed"), (np.maximum(time, 0), "failed")):
        path = write_table(tmp_path / "a.csv", time, u=np.sin(held + 1), z=np.sin(after(time, 0)) ** 2)
        assert verified(acceptance("ComputedHistory"), path).verdict == verdict


def test_a_late_or_short_result(check):
    late = check("Retarded", TIME[100:], x=retarded(TIME[100:]))
    assert late.passed and {"late_result", "no_past", "not_checked"} == {found.code for found in late.diagnostics}
    wrong_later = retarded(TIME) + after(TIME, 2) ** 2
    assert check("Retarded", settings=RunSettings(stop_time=2), x=wrong_later).passed
    with pytest.raises(InputError, match="stop time is 4"):
        check("Retarded", settings=RunSettings(stop_time=4), x=wrong_later)
    with pytest.raises(InputError, match="no stretch after the start"):
        check("Retarded", TIME - 3, x=1)


@pytest.mark.parametrize("name", ["DeadTimeInverse", "SampledInverse", "WaitingStates", "NestedDelay", "Staircase"])
def test_reads_what_simulate_writes(tmp_path, name):
    (tmp_path / "run.csv").write_text(simulated(acceptance(name), stop_time=3).to_csv())
    verification = verified(acceptance(name), tmp_path / "run.csv")
    assert verification.passed, verification


def test_json(check):
    report = json.loads(check("Retarded", x=np.exp(-TIME)).to_json())
    assert (report["schema"], report["passed"], report["verdict"]) == (1, False, "failed")
    first = report["equations"][0]
    assert first["text"] == "der(x) = -delay(x, 1)" and first["residual"] > 0.1 and 0 < first["time"] <= 3


@needs_omc
@pytest.mark.parametrize(("name", "verdict"), [("DelayOfDerivative", "passed"), ("DeclaredHistory", "failed")])
def test_omc_on_the_unreduced_model(check, name, verdict):
    """omc knows nothing of a declared history."""
    from modelica_ddae.openmodelica import OmcOptions, run_text

    text = acceptance(name).read_text()
    run = run_text(text, start=0, stop=3, intervals=500, tolerance=1e-6, inputs=None, omc=OmcOptions())
    assert check(name, run.time, x=run.values["x"]).verdict == verdict
