"""Tearing, loops with branches, homotopies and flows that stop, in the built-in engine."""

import math
import random

import numpy as np
import pytest
from engine_runs import error, failure, simulate, stops
from scipy.optimize import brentq

from modelica_ddae.engine.compile.tearing import tear


@pytest.mark.parametrize("seed", range(20))
def test_each_assignment_of_a_torn_loop_reads_only_what_is_known(seed):
    rng = random.Random(seed)
    size = rng.randint(2, 30)
    reads = [sorted({k, (k + 1) % size, rng.randrange(size)}) for k in range(size)]
    solvable = [{unknown for unknown in row if rng.random() < 0.7} for row in reads]
    torn = tear(reads, solvable, [1.0] * size, size)
    known = set(torn.guessed)
    for row, unknown in torn.assignments:
        assert set(reads[row]) - known == {unknown}
        assert unknown in solvable[row]
        known.add(unknown)
    assert known == set(range(size))
    assert sorted([*torn.residuals, *(row for row, _ in torn.assignments)]) == list(range(size))


def test_a_ring_is_torn_at_one_unknown():
    reads = [[k, (k + 1) % 50] for k in range(50)]
    assert len(tear(reads, list(map(set, reads)), [1.0] * 50, 50).guessed) == 1
    assert tear(reads, [set()] * 50, [1.0] * 50, 10) is None


def test_a_multivibrator_with_a_high_gain_keeps_its_period():
    """Its loop has a slope of 1 in the limits and of -7500 between them, so no Jacobian serves in both."""
    result = simulate(
        """Real out(start = -15), plus, current, difference, c(start = 0, fixed = true);
        equation difference = plus - c; plus = 1000*current; out - plus = 1000*current; 0.05*der(c) = out - c;
        out = noEvent(if 15000*difference > 15 then 15 elseif 15000*difference < -15 then -15 else 15000*difference);
        initial equation out = -15;""",
        0.5,
    )
    threshold = 7.5 - 15 / 15000
    first, half = 0.05 * math.log(15 / (15 - threshold)), 0.05 * math.log((15 + threshold) / (15 - threshold))
    switches = result.time[np.flatnonzero(np.abs(np.diff(result.values["out"])) > 20)]
    assert switches == pytest.approx(np.arange(first, 0.5, half), abs=1e-6)


@pytest.mark.parametrize(("simplified", "expected"), [(-1, -1), (1, 1)])
def test_a_homotopy_chooses_among_the_solutions(simplified, expected):
    result = simulate(
        f"Real y; equation y = homotopy(if 3*y > 1 then 1 elseif 3*y < -1 then -1 else 3*y, {simplified});"
    )
    assert error(result, "y", lambda t: expected) < 1e-14


def test_a_homotopy_leads_to_a_start_that_has_no_value_at_the_start_values():
    result = simulate("Real x; equation 0 = homotopy(log(x - 50) - 1 - time, x - 60);")
    assert error(result, "x", lambda t: 50 + math.exp(1 + t)) < 1e-11


def test_a_homotopy_whose_simplified_equations_have_no_solution_is_passed_over():
    result = simulate("Real x(start = 1); equation 0 = homotopy(x^3 + x - 3 - time, x^2 + 1);")
    assert error(result, "x", lambda t: brentq(lambda x: x**3 + x - 3 - t, 0, 3, xtol=1e-14)) < 1e-11


def test_the_enthalpy_at_a_connection_is_that_from_upstream_even_where_nothing_flows():
    result = simulate(
        """Real ma, mb, Ha, Hb, ha, hb, left = 300 + time, right = 400 + time;
        equation ma = if time < 0.25 then 0 elseif time < 0.5 then -1 else 2; ma + mb = 0; Ha + Hb = 0; ha = hb;
        Ha = semiLinear(ma, ha, right); Hb = semiLinear(mb, hb, left);"""
    )
    assert error(result, "ha", lambda t: (400 if 0.25 <= t < 0.5 else 300) + t) < 1e-12
    assert error(result, "Ha", lambda t: 0 if t < 0.25 else -400 - t if t < 0.5 else 600 + 2 * t) < 1e-12


def test_an_open_port_has_the_enthalpy_of_its_volume():
    result = simulate("Real m, H, h, inside = 300 + time; equation m = 0; H = 0; H = semiLinear(m, h, inside);")
    assert error(result, "h", lambda t: 300 + t) < 1e-12


def test_a_body_breaks_away_though_no_guess_agrees_with_its_conditions():
    """While it sticks, s is the force, and once it slides, the acceleration. Only `pre` lowers the threshold."""
    result = simulate(
        """Real v(start = 0, fixed = true), s, friction; Boolean slides(start = false, fixed = true);
        equation slides = s > 1 or (pre(slides) and s > 0);
        der(v) = if slides then s else 0; friction = if slides then 0.5 else s; der(v) = time - friction;""",
        2,
    )
    assert error(result, "v", lambda t: (t * t - t) / 2 if t > 1 else 0) < 1e-9


@pytest.mark.parametrize("gap", [1e-12, 1e-3])
def test_conditions_may_disagree_with_their_loop_only_by_rounding(gap):
    body = f"Real x(start = 1, fixed = true), s; equation der(x) = -1; s = x + (if s < 0 then {gap} else 0);"
    if gap < 1e-10:
        assert error(simulate(body, 2), "s", lambda t: 1 - t) < 1e-9
    else:
        assert failure(body, 2).code == "no_solution"


def test_what_the_equations_leave_open_keeps_the_start_value_of_a_variable_that_follows_it():
    result = simulate("parameter Real c = 4; Real h, T(start = 290), m = 0*time; equation m*h = 0; T = h/c;")
    assert result.values["T"] == pytest.approx(290)


def test_a_preferred_state_gives_its_start_value_to_the_state_that_it_determines():
    result = simulate(
        "Real m, level(start = 0.8, stateSelect = StateSelect.prefer); equation m = 5*level; der(m) = -level;"
    )
    assert error(result, "level", lambda t: 0.8 * math.exp(-t / 5)) < 1e-8


def test_a_speed_that_has_decayed_to_nothing_does_not_keep_changing_its_sign():
    result = simulate(
        """Real v(start = 1, fixed = true), drag; equation drag = if v >= 0 then v^2 else -v^2;
        der(v) = -drag - 4*v;""",
        300,
        tolerance=1e-6,
    )
    assert error(result, "v", lambda t: 4 * math.exp(-4 * t) / (5 - math.exp(-4 * t))) < 1e-6
    assert stops(result).size < 300


def test_a_start_value_is_no_guess_for_the_time():
    result = simulate("Real x(start = 5), y; initial equation y = time + 1; equation x = 2*time; der(y) = 0;")
    assert result.values["y"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Real x(max = 0); equation x^2 = 4 + time;", lambda t: -math.sqrt(4 + t)),
        ("Real x(min = 0); equation x^2 = 4 + time;", lambda t: math.sqrt(4 + t)),
        (
            "parameter Real a = 2; Real x(min = a, max = 2*a); equation sin(x) = time/2;",
            lambda t: math.pi - math.asin(t / 2),
        ),
        ("Real x(min = 50); equation log(x - 50) = 1 + time;", lambda t: 50 + math.exp(1 + t)),
        ("Real x, y(max = 0); equation x = 2*y; x*y = 8 + time;", lambda t: -math.sqrt(16 + 2 * t)),
    ],
)
def test_min_and_max_choose_the_first_solution(text, expected):
    assert error(simulate(text), "x", expected) < 1e-11


def test_the_only_solution_stands_though_it_is_out_of_range():
    result = simulate("Real x(min = 0); equation exp(x) = 0.1 + time/10;")
    assert error(result, "x", lambda t: math.log(0.1 + t / 10)) < 1e-11


def test_a_range_is_no_help_where_there_is_no_solution():
    assert failure("Real x(min = 0); equation x^2 + 1 = 0;").code == "no_solution"
