"""Events, when-clauses and inputs in the built-in engine."""

import math

import numpy as np
import pytest
from engine_runs import error, failure, sides, simulate, stops
from scipy.special import sici

from modelica_ddae.engine import Input


def test_a_bouncing_ball():
    result = simulate(
        """Real h(start = 1, fixed = true), v(start = 0, fixed = true);
        equation der(h) = v; der(v) = -2;
        when h < 0 then reinit(v, -0.5*pre(v)); end when;""",
        2.6,
    )
    assert stops(result) == pytest.approx([1, 2, 2.5], abs=1e-9)
    assert sides(result, "v", 2) == pytest.approx([-1, 0.5])


def test_an_event_at_a_wanted_time_has_that_time_twice():
    result = simulate("Real y = if time > 0.3 then 1 else 0;", intervals=10)
    assert result.time.tolist() == sorted([*np.linspace(0, 1, 11), np.linspace(0, 1, 11)[3]])
    assert sides(result, "y", 0.3) == [0, 1]


def test_a_condition_that_holds_at_the_start_is_no_edge():
    result = simulate(
        """Integer a(start = 0, fixed = true), b(start = 0, fixed = true), c(start = 0, fixed = true), d(start = 5);
        equation
        when time >= 0 then a = pre(a) + 1; end when;
        when time > 0 then b = pre(b) + 1; end when;
        when {initial(), time > 0.5} then c = pre(c) + 1; end when;
        when terminal() then d = 7; end when;"""
    )
    assert [result.values[name][0] for name in "abcd"] == [0, 0, 1, 5]
    assert [result.values[name][-1] for name in "abcd"] == [0, 1, 2, 7]


def test_elsewhen_has_lower_priority_and_each_element_of_a_vector_triggers():
    result = simulate(
        """Integer n(start = 0, fixed = true); equation
        when time > 0.5 then n = pre(n) + 100;
        elsewhen {time > 0.25, time > 0.5, time > 0.75} then n = pre(n) + 1; end when;"""
    )
    assert result.values["n"][-1] == 102


def test_pre_edge_and_change_chain_within_one_event():
    result = simulate(
        """Boolean b = sin(10*time) > 0.1, late = pre(b);
        Integer rises(start = 0, fixed = true), changes(start = 0, fixed = true);
        equation
        when edge(b) then rises = pre(rises) + 1; end when;
        when change(late) then changes = pre(changes) + 1; end when;"""
    )
    assert (result.values["rises"][-1], result.values["changes"][-1]) == (2, 4)
    assert len(stops(result)) == 4


@pytest.mark.parametrize(("first", "ticks"), [(-0.25, [0.05, 0.35, 0.65, 0.95]), (-0.6, [0, 0.3, 0.6, 0.9]), (1, [1])])
def test_sample(first, ticks):
    result = simulate(
        f"Integer n(start = 0, fixed = true); equation when sample({first}, 0.3) then n = pre(n) + 1; end when;"
    )
    assert stops(result) == pytest.approx(ticks, abs=1e-14)
    assert result.values["n"][-1] == len(ticks)


def test_a_clock_made_of_a_discrete_variable():
    result = simulate(
        """discrete Real next(start = 0.1, fixed = true);
        equation when time >= pre(next) then next = 2*pre(next); end when;"""
    )
    assert stops(result) == pytest.approx([0.1, 0.2, 0.4, 0.8], abs=1e-15)


def test_a_brief_crossing_is_not_missed():
    result = simulate("Real x(start = 0, fixed = true); equation der(x) = if sin(time) > 0.9999 then 1 else 0;", 40)
    assert result.values["x"][-1] == pytest.approx(7 * 2 * math.acos(0.9999), abs=1e-8)


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("floor(3*sin(4*time))", lambda t: math.floor(3 * math.sin(4 * t))),
        ("ceil(1.1 - 3*time)", lambda t: math.ceil(1.1 - 3 * t)),
        ("mod(time - 0.55, 0.2)", lambda t: (t - 0.55) % 0.2),
        ("rem(5*time^2 - 2.1, 0.7)", lambda t: math.fmod(5 * t**2 - 2.1, 0.7)),
        ("div(4*time - 2.1, 0.8)", lambda t: math.trunc((4 * t - 2.1) / 0.8)),
        ("sign(cos(7*time))*abs(sin(9*time))", lambda t: math.copysign(math.sin(9 * t), math.cos(7 * t))),
        ("min(max(sin(9*time), -0.5), 2*time)", lambda t: min(max(math.sin(9 * t), -0.5), 2 * t)),
        ("noEvent(if cos(7*time) > 0 then sqrt(cos(7*time)) else 0)", lambda t: math.sqrt(max(math.cos(7 * t), 0))),
        (
            "if time > 0.4 then (if log(time) > -0.5 then 1 else 2) else 3",
            lambda t: 3 - (t > 0.4) - (t > math.exp(-0.5)),
        ),
    ],
)
def test_piecewise_functions(text, exact):
    assert error(simulate(f"Real y = {text};", 1.001, 0.001), "y", exact) < 1e-9


def test_a_discontinuity_under_no_event_is_integrated_accurately():
    result = simulate("Real x(start = 0, fixed = true); equation der(x) = noEvent(if x < 1 then 1 else 3);", 2)
    assert error(result, "x", lambda t: max(t, 3 * t - 2)) < 1e-9


def test_noise_about_a_kink_is_not_an_endless_series_of_events():
    result = simulate("Real y = abs(sin(time)^2 + cos(time)^2 - 1);", 10)
    assert len(stops(result)) < 60


def test_a_boolean_function_triggers_a_when():
    result = simulate(
        """function late input Real t; output Boolean b; algorithm b := t^2 > 0.5; end late;
        discrete Real at(start = 0, fixed = true); equation when late(time) then at = time; end when;"""
    )
    assert result.values["at"][-1] == pytest.approx(math.sqrt(0.5), abs=1e-10)


def test_ideal_diodes_in_a_bridge():
    diodes = "".join(
        f"off[{k}] = s[{k}] < 0; u[{k}] = s[{k}]*(if off[{k}] then 1 else 1e-9);"
        f"i[{k}] = s[{k}]*(if off[{k}] then 1e-9 else 1);"
        for k in range(1, 5)
    )
    result = simulate(
        f"""Real s[4], u[4], i[4], p, n, source = sin(9*time + 0.1); Boolean off[4];
        equation {diodes}
        u = {{source - p, -p, n - source, n}}; i[1] + i[2] = (p - n)/2; i[3] + i[4] = (p - n)/2;"""
    )
    load = result.values["p"] - result.values["n"]
    assert load == pytest.approx(np.abs(np.sin(9 * result.time + 0.1)), abs=1e-7)


@pytest.mark.parametrize("guard", ["noEvent", ""])
def test_a_loop_whose_solution_folds_away_jumps_to_another(guard):
    result = simulate(
        f"""Real y(start = 1), x = 100*(0.5*y + cos(time));
        equation y = {guard}(if x > 1 then 1 elseif x < -1 then -1 else x);""",
        6,
    )
    down = math.acos(-0.49)
    assert error(result, "y", lambda t: -1 if down < t < down + math.pi else 1) == 0


@pytest.mark.parametrize("condition", ["time > 0", "noEvent(time > 1e-16)"])
def test_a_branch_with_no_value_at_its_first_instant(condition):
    result = simulate(f"Real x(start = 0, fixed = true); equation der(x) = if {condition} then sin(time)/time else 1;")
    assert error(result, "x", lambda t: sici(t)[0]) < 1e-9


def test_an_algorithm_with_when_and_enumerations():
    result = simulate(
        """type Mode = enumeration(Up, Down);
        Mode mode(start = Mode.Up, fixed = true); Integer turns; Real x(start = 0, fixed = true), y;
        initial equation turns = 10;
        equation der(x) = if mode == Mode.Up then 1 else -2;
        algorithm
        when x > 1 then mode := Mode.Down; turns := turns + 1;
        elsewhen x < 0 then mode := Mode.Up; end when;
        y := x; if y > 0.5 then y := 1 - y; end if; if y > 0.25 then y := 0.25; end if;""",
        2.9,
    )
    x = lambda t: min(t % 1.5, 3 - 2 * (t % 1.5))  # noqa: E731
    assert error(result, "y", lambda t: min(x(t), 1 - x(t), 0.25)) < 1e-9
    assert (result.values["turns"][-1], result.values["mode"][-1]) == (12, 2)


def test_terminate_ends_the_run_with_a_note():
    result = simulate('Real x = time^2; equation when x > 0.25 then terminate("far enough"); end when;')
    assert result.time[-1] == pytest.approx(0.5)
    assert [(each.severity, "far enough" in each.message) for each in result.diagnostics] == [("note", True)]


def test_an_assertion_fails_at_its_time_and_place():
    found = failure('Real x = time^2;\nequation assert(x < 0.25, "x is " + String(x, significantDigits = 3));')
    assert (found.code, found.position) == ("assertion", "M.mo:3:10")
    assert found.message == "At time 0.5, an assertion fails: x is 0.25"


def test_an_assertion_may_only_warn_and_one_in_a_when_is_checked_only_then():
    result = simulate(
        """Real x = time; equation assert(x < 0.5, "late", AssertionLevel.warning);
        when time > 0.2 then assert(x < 0.3, "never"); end when;"""
    )
    assert [each.message for each in result.diagnostics] == ["At time 0.5, an assertion fails: late"]
    assert failure('equation when time > 0.2 then assert(time < 0.1, "now"); end when;').code == "assertion"


def test_chattering_is_reported():
    found = failure("Real x(start = 0.5, fixed = true);\nequation der(x) = if x > 0 then -1 else 1;")
    assert (found.code, found.position) == ("chattering", "M.mo:3:10")


def test_sliding_under_no_event_is_reported():
    assert failure("Real x(start = 0.5); equation der(x) = noEvent(if x > 0 then -1 else 1);").code == "stalled"


def test_an_event_that_does_not_settle_is_reported():
    found = failure("Boolean b(start = false, fixed = true); equation b = time > 0.5 and not pre(b);")
    assert found.code == "event_iteration"
    assert "0.5" in found.message


def test_inputs_jump_at_their_breaks():
    inputs = {"u": Input(lambda t: 1.0 if t >= 0.3 else 0.0, [0.3]), "on": Input(lambda t: t >= 0.6)}
    result = simulate(
        """input Real u, unused(start = 4); input Boolean on; Real x(start = 0, fixed = true), y = delay(u, 0.5);
        equation der(x) = if on then 2*u else u;""",
        inputs=inputs,
    )
    assert error(result, "x", lambda t: max(t - 0.3, 0) + max(t - 0.6, 0)) < 1e-10
    assert sides(result, "u", 0.3) == sides(result, "y", 0.8) == [0, 1]
    assert set(result.values["unused"]) == {4}
    assert [each.code for each in result.diagnostics] == ["input"]
