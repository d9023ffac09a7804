"""Steady states, the states of runs, and what a linearization there leaves out."""

import math

import pytest
from linear_support import codes, linearize, scalar_roots
from reduction_support import DATA

import modelica_ddae

__all__ = ["linearize"]


@pytest.mark.parametrize(
    ("inside", "expected"),
    [
        ("Real x(start = 0.3); equation der(x) = x*(1 - delay(x, 1));", {"x": 0}),
        ("Real x(start = 0.7); equation der(x) = x*(1 - delay(x, 1));", {"x": 1}),
        ("Real x(start = 1.5); equation der(x) = -sin(x);", {"x": 0}),
        ("Real x(start = 1.7); equation der(x) = -sin(x);", {"x": math.pi}),
        ("Real x; initial equation x = 6; equation der(x) = -sin(x);", {"x": 2 * math.pi}),
        ("Real x(start = 2), v(start = 1), y = 3*x; equation der(x) = v; der(v) = -v;", {"x": 2, "v": 0, "y": 6}),
        ("Real a(start = 1), b(start = 3); equation der(a) = b - a; der(b) = a - b;", {"a": 2, "b": 2}),
        ("Real h(start = 9), q; equation der(h) = 0.1 - q; q = sqrt(h);", {"h": 0.01}),
        ("Real p(start = 1e5), m; equation 1e-9*der(p) = 2e-7 - m; m = 1e-17*p^2;", {"p": math.sqrt(2e10)}),
        ("Real x(start = 1); equation der(x) = -x^3;", {"x": 0}),
        ("Real x; equation der(x) = 1e-20 - x;", {"x": 1e-20}),
        ("Real i(start = 9), y; equation der(i) = 0.5 - y; der(y) = min(max(i, -1), 1) - y;", {"i": 0.5, "y": 0.5}),
        ("Real x; Boolean high = x > 1; equation der(x) = (if high then 3 else 2) - x;", {"x": 3, "high": 1}),
        ("input Real u(start = 4); Real x; equation der(x) = u + time - x;", {"u": 4, "x": 4}),
        ("parameter Real p(fixed = false); Real x; initial equation p^3 = 8; equation der(x) = p - x;", {"x": 2}),
        ("discrete Real d; Real x; equation when initial() then d = 5; end when; der(x) = d - x;", {"x": 5}),
    ],
)
def test_the_steady_state_nearest_to_the_start(inside, expected, linearize):
    found = linearize(inside).operating_point
    assert {name: found[name] for name in expected} == pytest.approx(
        expected, rel=1e-5 if "y = 3*x" in inside else 1e-9, abs=0
    )


def test_inputs_of_every_kind(linearize, tmp_path):
    (tmp_path / "u.csv").write_text("time,a\n0,2\n1,4\n")
    inside = "input Real a, b; input Boolean on; Real x; equation der(x) = (if on then a + b else 0) - x;"
    inputs = {"a": tmp_path / "u.csv", "b": lambda time: time + 5, "on": True}
    assert linearize(inside, inputs=inputs).operating_point["x"] == pytest.approx(7)
    assert linearize(inside, inputs=inputs, at=0.5).operating_point["a"] == pytest.approx(3)


def test_time_and_inputs_are_held(linearize):
    result = linearize(
        "input Real u; Real x; equation der(x) = u*time - delay(x, 1);", start_time=2, inputs={"u": "time + 1"}
    )
    assert (result.time, result.is_steady, result.operating_point["x"]) == (2, True, pytest.approx(6))


@pytest.mark.parametrize(
    "equation",
    ["der(x) = 1", "der(x) = 1 + x^2", "der(x) = exp(-x)", "der(x) = 1/(1 + x^2)", "der(x) = if x > 0 then -1 else 1"],
)
def test_no_steady_state_is_made_up(equation, linearize):
    with pytest.raises(modelica_ddae.DdaeError, match="--at") as raised:
        linearize(f"Real x(start = 1); equation {equation};")
    assert (raised.value.diagnostic.code, raised.value.exit_status) == ("no_steady_state", 1)
    assert equation in raised.value.diagnostic.message


@pytest.mark.parametrize(
    ("inside", "words"),
    [
        ("Real x(start = 1, min = 0); equation der(x) = -1 - x;", "x is -1, beyond its bounds"),
        ('Real x(start = 1); equation der(x) = -1 - x; assert(x > 0, "");', "this assertion fails"),
        ("Real x(start = 1), v, a = -1/x^2, idle; equation der(x) = v; der(v) = a; der(idle) = 0;", "do not hold"),
    ],
)
def test_a_solution_that_no_run_could_reach(inside, words, linearize):
    with pytest.raises(modelica_ddae.DdaeError, match=words):
        linearize(inside)


def test_a_model_that_cannot_be_reduced_is_refused_for_that_reason():
    with pytest.raises(modelica_ddae.NotReducibleError, match="advanced"):
        modelica_ddae.linearize(DATA / "acceptance" / "Advanced.mo")


def test_the_state_of_a_run_has_its_own_past_and_rates(linearize, engine):
    """At time 2, delay(r, 0.5) is 2.25 and der(r) is 4."""
    inside = """Real r(start = 0, fixed = true), x(start = 0, fixed = true);
        equation der(r) = 2*time; der(x) = -der(r)*x - delay(r, 0.5)*delay(x, 1);"""
    result = linearize(inside, at=2, engine=engine)
    assert (result.time, result.is_steady, result.operating_point["r"]) == (2, False, pytest.approx(4, rel=1e-6))
    assert result.roots[1:4] == pytest.approx(scalar_roots(-4, -2.25, 1, 3), rel=1e-4)


def test_the_state_at_the_start(linearize):
    assert linearize("Real x(start = 2, fixed = true); equation der(x) = 1 + x^2;", at=0).roots == pytest.approx([4])


@pytest.mark.parametrize("at", [-1, math.nan, math.inf])
def test_a_time_outside_the_run(at, linearize):
    with pytest.raises(modelica_ddae.InputError, match="--at"):
        linearize("Real x = time;", at=at)


def test_a_run_that_ends_before_the_time(linearize):
    with pytest.raises(modelica_ddae.InputError, match="ends at time 1"):
        linearize('Real x = time; equation when time > 1 then terminate("done"); end when;', at=2)


def test_a_delay_that_varies_is_frozen(linearize):
    result = linearize("Real x(start = 2); equation der(x) = 2.4 - 1.2*delay(x, x/4, 3);")
    assert dict(result.frozen) == {"delay time x/4": pytest.approx(0.5)}
    assert result.roots[:10] == pytest.approx(scalar_roots(0, -1.2, 0.5), rel=1e-10)


@pytest.mark.parametrize(("speed", "at"), [(0.5, None), (-0.5, None), (0.5, 1)])
def test_plug_flow_is_the_delay_of_its_passage(speed, at, linearize):
    result = linearize(
        f"""Real s(start = 0, fixed = true), x(start = 0, fixed = true), a, b;
        equation der(s) = {speed}; (a, b) = spatialDistribution(x, x, s, {speed} > 0);
        der(x) = -0.6*{"ab"[speed > 0]};""",
        at=at,
    )
    assert result.roots[:10] == pytest.approx(scalar_roots(0, -0.6, 2), rel=1e-8)


def test_a_function_is_differentiated_closely(linearize):
    function = """function f input Real x; output Real y;
        algorithm y := 1; while y < 9 loop y := y + exp(3*x); end while; end f;"""
    result = linearize(f"{function} Real x(start = 0.9); equation der(x) = 1 + exp(3) - f(x);")
    assert result.roots == pytest.approx([-3 * math.exp(3)], rel=1e-8)


@pytest.mark.parametrize("statements", ["y := x; y := 6*y;", "y := 0; for k in 1:n loop y := y + k*x; end for;"])
def test_an_algorithm_has_a_gradient(statements, linearize):
    result = linearize(
        f"Integer n = if time < 1 then 3 else 2; Real x, y; algorithm {statements} equation der(x) = -y;"
    )
    assert result.roots == pytest.approx([-6], rel=1e-9)


@pytest.mark.parametrize(
    ("term", "kinks"),
    [
        ("abs(x)", ("x",)),
        ("max(x, 0)", ("x",)),
        ("sign(x)", ("x",)),
        ("(if x > 0 then x else 3*x)", ("x",)),
        ("sqrt(x^2)", ("x",)),
        ("x*abs(x)", ()),
        ("max(x, -1)", ()),
        ("(if time > 0 then x else 0)", ()),
    ],
)
def test_kinks_are_named(term, kinks, linearize):
    result = linearize(f"Real x, y = {term}; equation der(x) = -5*x + y;")
    assert (result.kinks, codes(result)) == (kinks, ["on_kink"] * len(kinks))


def test_a_missing_derivative_matters_only_where_it_is_needed(linearize):
    result = linearize("input Real u; Real x, y = sqrt(x); equation der(x) = u - x;")
    assert result.stable and result.frequency_response("u", "x", [0]).values == pytest.approx([1])
    with pytest.raises(modelica_ddae.DdaeError, match="derivative by x"):
        result.frequency_response("u", "y")
    with pytest.raises(modelica_ddae.DdaeError, match="no derivative"):
        linearize("Real x; equation der(x) = -sqrt(x);")


@pytest.mark.parametrize(
    ("sampling", "opened"),
    [
        ("when sample(0, 1) then u = -9*x; end when;", ("u",)),
        ("when tick then u = -9*x; end when;", ("u",)),
        ("when sample(0, 1) then u = sin(time); end when;", ()),
        ("when x > 5 then u = -1; end when;", ()),
        ("when sample(0, 1) then reinit(x, -9*x); end when; u = 0;", ("x",)),
        ("u = hold(-9*sample(x, Clock(1, 10)));", ("u",)),
    ],
)
def test_a_sampled_loop_is_marked_and_never_called_stable(sampling, opened, linearize):
    result = linearize(f"Real x, u; Boolean tick = sample(0, 1); equation der(x) = u - x; {sampling}")
    assert result.opened == opened
    assert (result.verdict, codes(result)) == (("undecided", ["loop_opened"]) if result.opened else ("stable", []))
