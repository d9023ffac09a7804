"""Initialization, algebraic loops, stiffness, size and failures in the built-in engine."""

import math
from pathlib import Path

import numpy as np
import pytest
from engine_runs import error, failure, simulate
from scipy.special import lambertw

from modelica_ddae.engine import run
from modelica_ddae.messages.errors import InputError
from modelica_ddae.model.workspace import workspace
from modelica_ddae.read.text import read_text
from modelica_ddae.symbolic.scalarize import scalarize

DECAY = "equation der(x) = 1 - x;"


@pytest.mark.parametrize(
    ("body", "first"),
    [
        (f"Real x(start = 3); {DECAY}", 3),
        (f"Real x; {DECAY}", 0),
        (f"Real x(start = 3); initial equation der(x) = 0; {DECAY}", 1),
        (f"Real x(start = 3), y(start = 8, fixed = true) = 2*x; {DECAY}", 4),
        (f"Real x(start = 4, fixed = true), y(start = 8, fixed = true) = 2*x; initial equation x = 4; {DECAY}", 4),
        (f"Real x(start = -1); initial equation x^2 = 9; {DECAY}", -3),
        (f"Real x; initial algorithm x := 1; for k in 1:3 loop x := 2*x; end for; {DECAY}", 8),
        (f"parameter Real b = 2*a, a = 3; Real x(start = b, fixed = true); {DECAY}", 6),
        (
            f"parameter Real p(fixed = false), q = p + 1; Real x(start = q, fixed = true);"
            f"initial equation p*2 = 8; {DECAY}",
            5,
        ),
        (
            f"parameter Boolean f = false; parameter Real p(fixed = f, start = 1); Real x;"
            f"initial equation p = 7; x = p; {DECAY}",
            7,
        ),
        (f"Real x, y; initial equation y = 6; algorithm y := x; y := 3*y; {DECAY}", 2),
        (f"Real x; Boolean b = x > 1; initial equation x = if b then 5 else 2; {DECAY}", 5),
        (f'Real x; initial equation x = if initial() then 2 else 3; assert(time < 0.1, "once"); {DECAY}', 2),
    ],
)
def test_initial_conditions(body, first):
    assert error(simulate(body), "x", lambda t: 1 + (first - 1) * math.exp(-t)) < 1e-8


def test_states_that_nothing_determines_keep_their_start_values():
    result = simulate(
        "Real x, y(start = 2), z(start = 5); initial equation x + y = 3; equation der(x) = 0; der(y) = 0; der(z) = 0;"
    )
    assert [result.values[name][0] for name in "xyz"] == [1, 2, 5]


def test_contradicting_initial_conditions():
    found = failure(f"Real x(start = 1, fixed = true); initial equation x = 2; {DECAY}")
    assert found.code == "initialization"
    assert " x " in found.message


def test_a_delay_closes_a_loop_at_the_start():
    assert simulate("Real x; equation x = 1 + 0.5*delay(x, 2);").values["x"] == pytest.approx(2)
    assert simulate("Real x(start = 1); equation x = cos(delay(x, 2));").values["x"] == pytest.approx(
        0.7390851332151607
    )


@pytest.mark.parametrize("declaration", ["Real y, x(start = 2);", "Real y, x; initial equation x = 2;"])
@pytest.mark.parametrize("past", ["y", "log(exp(y))"])
def test_a_singular_loop_at_the_start_takes_the_start_value(declaration, past):
    result = simulate(f"{declaration} equation y = delay(x, 2); x = {past} + sin(time);")
    assert error(result, "x", lambda t: 2 + math.sin(t)) < 1e-7


def test_a_singular_loop_with_no_solution():
    found = failure("Real x; equation x = delay(x, 1) + 1;")
    assert found.code == "singular"
    assert "history" in found.remedy


@pytest.mark.parametrize("sign", [1, -1])
def test_newton_stays_on_the_branch_of_the_start_value(sign):
    result = simulate(
        f"Real y(start = {sign}); equation 0 = smooth(0, y^2 + (0.999*sin(time))^2 - 1);", 50, intervals=7
    )
    assert error(result, "y", lambda t: sign * math.sqrt(1 - (0.999 * math.sin(t)) ** 2)) < 1e-10


def test_newton_follows_a_solution_far_from_its_start():
    result = simulate("Real a(start = 0); equation sin(a - 30*time) = 0;", 10, intervals=3)
    assert error(result, "a", lambda t: 30 * t) < 1e-10


def test_a_nonlinear_loop_whose_unknowns_have_no_start_values():
    result = simulate("Real x, y, z; equation y = log(x); z = x + y; z = time;", 3)
    assert error(result, "x", lambda t: lambertw(math.exp(t)).real) < 1e-11


def test_a_diode_equation_with_small_currents():
    result = simulate("Real u, i; equation i = 1e-14*(exp(u/0.025) - 1); 5*sin(time) + 5 = u + 1e3*i;", 7)
    u, i = result.values["u"], result.values["i"]
    assert i == pytest.approx(1e-14 * np.expm1(u / 0.025), rel=1e-8, abs=1e-18)
    assert u + 1e3 * i == pytest.approx(5 * np.sin(result.time) + 5, abs=1e-11)


def test_a_loop_with_a_kink():
    result = simulate("Real x; equation x*abs(x) + x = 2*cos(3*time);", 3)
    exact = lambda t: math.copysign(math.sqrt(0.25 + abs(2 * math.cos(3 * t))) - 0.5, math.cos(3 * t))  # noqa: E731
    assert error(result, "x", exact) < 1e-10


def test_a_linear_loop_with_varying_coefficients():
    result = simulate("Real x, y; equation cos(time)*x - sin(time)*y = 1; sin(time)*x + cos(time)*y = 0;", 7)
    assert error(result, "y", lambda t: -math.sin(t)) < 1e-13


def test_an_algorithm_inside_a_loop():
    result = simulate(
        'Real x, y; equation x = time - y; algorithm y := x; y := 3*y; assert(abs(4*x - time) < 1e-9, "trial");'
    )
    assert error(result, "x", lambda t: t / 4) < 1e-10


@pytest.mark.parametrize("cube", [0, 1])
def test_a_large_sparse_loop(cube):
    result = simulate(
        f"""parameter Integer n = 300; Real x[n]; equation x[1] = time; x[n] = time;
        for k in 2:n - 1 loop
          3*x[k] - x[k - 1] - x[k + 1] {"+ x[k]^3 - time^3" * cube} = time;
        end for;""",
        intervals=5,
    )
    assert error(result, "x[150]", lambda t: t) < 1e-11


def test_a_stiff_equation():
    result = simulate("Real x(start = 2, fixed = true); equation der(x) = -1e8*(x - cos(time)) - sin(time);", 10)
    assert error(result, "x", lambda t: math.cos(t) + math.exp(-1e8 * t)) < 1e-7


def test_the_heat_equation_has_a_sparse_jacobian():
    count = 200
    result = simulate(
        f"""parameter Integer n = {count}; parameter Real h = 1/(n + 1);
        Real x[n](start = {{sin({math.pi}*k*h) for k in 1:n}}, each fixed = true);
        equation for k in 1:n loop
          h^2*der(x[k]) = (if k > 1 then x[max(k - 1, 1)] else 0) - 2*x[k] + (if k < n then x[min(k + 1, n)] else 0);
        end for;""",
        0.3,
    )
    rate = (2 * (count + 1) * math.sin(math.pi / 2 / (count + 1))) ** 2
    assert error(result, "x[70]", lambda t: math.sin(70 * math.pi / (count + 1)) * math.exp(-rate * t)) < 1e-7


def test_a_sum_of_many_terms():
    terms = " + ".join(f"{k}*time" for k in range(1, 50_001))
    assert simulate(f"Real y; equation y = {terms};", intervals=1).values["y"][-1] == 50_000 * 50_001 / 2


def test_deep_nesting_keeps_branches_lazy():
    nested = "".join(f"if n == {k} then {k}/(n - {k - 1}) else " for k in range(1, 1500))
    result = simulate(
        f"Integer n = if time < 0.5 then 3 else 1400; Real y = {nested} 0, z = {'sin(' * 600}time{')' * 600};",
        intervals=2,
    )
    z = 1.0
    for _ in range(600):
        z = math.sin(z)
    assert (result.values["y"][0], result.values["y"][-1], result.values["z"][-1]) == (3, 1400, z)


def test_names_and_strings_are_not_code():
    result = simulate(
        r"""function 'def' input Real 'lambda'; output Real 'v[0]'; algorithm 'v[0]' := 2*'lambda'; end 'def';
        parameter String s = "\" + 1/0 + \"";
        Real '1/0' = 'def'(time), v = 1, None = 2; equation assert(time < 2, s);"""
    )
    assert error(result, "1/0", lambda t: 2 * t) == 0
    assert list(result.values) == ["1/0", "v", "None"]


def test_the_result_has_parameters_and_derivatives():
    result = simulate(f"parameter Real p = 2; parameter Boolean b = true; Real x; {DECAY}")
    assert list(result.values) == ["p", "b", "x", "der(x)"]
    assert set(result.values["p"]) == {2}
    assert result.values["der(x)"] == pytest.approx(1 - result.values["x"], abs=1e-15)


@pytest.mark.parametrize(
    ("body", "code", "words"),
    [
        ("Real x, y; equation der(x) = y; x = sin(time);", "not_index_one", "index 1"),
        ("Real u; equation delay(u, 1) = time;", "not_index_one", "no equation gives u"),
        ("Real y = sqrt(0.5 - time);", "evaluation", "At time 0.5"),
        ("Real x(start = 0.5); equation der(x) = -1 + 1e-30*log(x);", "evaluation", "At time 0.5"),
        ("Real x(start = 2); equation der(x) = x^2;", "step_size", "x changes fastest"),
        ("Real y(start = 1); equation y^2 = 0.5 - time;", "no_solution", "for y"),
        ("parameter Real p = 0, q = 1/p;", "evaluation", "division by zero"),
        ("Real y; equation when time > 0.5 then reinit(y, 1); end when; y = 1;", "reinit", "not a state"),
    ],
)
def test_failures_say_what_and_where(body, code, words):
    found = failure(body)
    assert found.code == code
    assert words in found.message
    assert found.position.startswith("M.mo:2:")


@pytest.mark.parametrize(
    ("body", "construct"),
    [
        ('function f input Real x; output Real y; external "C"; end f; Real y = f(time);', "external function f"),
        ("Real y = sample(time, Clock(0.1));", "clocked"),
    ],
)
def test_what_the_engine_does_not_run_points_to_omc(body, construct):
    found = failure(body)
    assert construct in found.message
    assert "--engine omc" in found.remedy


def test_progress_and_wrong_calls():
    reached = []
    with workspace():
        model = scalarize(read_text(f"model M Real x; {DECAY} end M;"))
        run(model, np.array([0.0, 2.0]), progress=reached.append)
        assert run(model, np.array([1.0])).time.tolist() == [1]
        with pytest.raises(InputError):
            run(model, np.array([1.0, 0.0]))
    assert reached == sorted(reached)
    assert reached[-1] == 2


def test_states_that_are_switched_at_events_conserve_energy():
    text = (Path(__file__).parents[1] / "data" / "written" / "SwingOver.mo").read_text().replace("d = 0.1", "d = 0")
    with workspace():
        values = run(scalarize(read_text(text)), np.linspace(0, 3, 100), tolerance=1e-8).values
    assert (values["u"] ** 2 + values["v"] ** 2) / 2 + 9.81 * values["y"] == pytest.approx(32 - 9.81, rel=1e-7)
    assert values["x"] ** 2 + values["y"] ** 2 == pytest.approx(1, abs=1e-12)
    assert np.count_nonzero(np.diff(values["choice 1"])) > 8
