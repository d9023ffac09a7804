"""Verdicts, warnings, and the form of the written model."""

import pytest
from closed_forms import AHEAD, model
from reduction_support import DATA, analysis, equations, messages, scalar, written

from modelica_ddae.model.printing import show

EXTERNAL = 'function f input Real x; output Real y; external "C"; end f;'


def attribute(text, variable, name):
    found = next(each for each in scalar(text).variables if each.name == variable).attribute(name)
    return found and show(found)


def test_reads_like_the_target():
    text = written((DATA / "acceptance" / "DeadTimeInverse.mo").read_text())
    assert sorted(equations(text)) == sorted(equations((DATA / "written" / "DeadTimeInverse.mo").read_text()))
    assert "annotation(__DDAE(source = 3, shift = tau, order = 1))" in text
    assert """annotation(__DDAE(variable = "u", lag = tau))""" in text
    assert (attribute(text, "r", "fixed"), attribute(text, "ahead(r)", "fixed")) == (None, "true")


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("if time < 1 then 0 else 1", "y jumps by 1 at time 1."),
        ("abs(time - 1)", "der(y) jumps by 2 at time 1."),
        ("floor(time)", "y jumps by 1 at time 1."),
        ("n*time", "jumps by 1 at time 1."),
        ("delay(sin(time), 1)", "the past of der(time) jumps by 1 at time 0."),
    ],
)
def test_a_differentiated_jump_or_kink_is_named(source, words):
    found = analysis(model("Real y, v, a; Integer n = integer(time);", f"y = {source}; v = der(y); a = der(v);"))
    assert words in messages(found, "not_smooth")[0]


@pytest.mark.parametrize(
    "source", ["sin(time)", "smooth(1, if time < 1 then 0 else (time - 1)^2)", "if p > 0 then time else 0"]
)
def test_what_is_smooth_gets_no_warning(source):
    found = analysis(model("parameter Real p = 1; Real y, v, a;", f"y = {source}; v = der(y); a = der(v);"))
    assert (found.status, found.diagnostics) == ("ok", ())


def test_an_overridden_history_is_reported():
    assert "determines u" in messages(analysis(model("Real u;", AHEAD), histories={"u": "0"}), "history_overridden")[0]


def test_a_differentiated_input_becomes_more_inputs():
    source = model("input Real r; Real y, u;", "y = r; der(y) = delay(u, 1);")
    assert "must be continuous" in messages(analysis(source), "input_derivative")[0]
    assert [v.name for v in scalar(written(source)).variables if v.causality == "input"] == [
        "ahead(r)",
        "der(ahead(r))",
    ]


@pytest.mark.parametrize("body", ["y = f(time); der(y) = v;", "y = time; der(f(y)) = v;"])
def test_a_part_with_no_derivative_is_left_to_the_tool(body):
    found = analysis(model("Real y, v;", body, EXTERNAL))
    assert found.status == "ok"
    assert "external function f" in messages(found, "no_derivative")[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (model("Real y, v;", "y = f(delay(time, 1)); der(y) = v;", EXTERNAL), "external function f"),
        (model("Real u;", "delay(u, 1) = if u > 0 then 1 else 2;"), "future"),
        (model("Real u, c;", AHEAD + "c = sample(time, Clock(0.1));"), "clocked"),
        (model("Real x, v;", "x = time; v = der(x); when time > 1 then reinit(x, 0); end when;"), "reinit"),
        (
            model("parameter Real d(fixed = false); Real u; initial equation d^3 = 2;", "delay(u, d) = time;"),
            "not known",
        ),
    ],
)
def test_unsupported(text, words):
    found = analysis(text)
    assert found.status == "unsupported"
    assert words in messages(found, "unsupported")[0]


@pytest.mark.parametrize(
    ("body", "status", "code"),
    [
        ("1e-12*x + 1e9*y = 1; 1e-12*x - 1e9*y = time;", "ok", None),
        ("0.1*x + 0.2*y = 1; 0.3*x + 0.6*y = time;", "jacobian_singular", "jacobian_singular"),
        ("x*y = time; x - y = 0;", "ok", "singular_at_start"),
        ("x + y = 1; x + (if time > 10 then 2*y else y) = time;", "ok", "singular_mode"),
        ("f(x) + y = 1; x - y = time;", "ok", "not_checked"),
    ],
)
def test_rank_of_a_block(body, status, code):
    found = analysis(model("Real x, y;", body, EXTERNAL))
    assert (found.status, [diagnostic.code for diagnostic in found.diagnostics]) == (status, [code] if code else [])


def test_a_constraint_hidden_at_a_star_point_is_found():
    """The currents sum to 0 and to 2*i0, so i0 is no state."""
    found = analysis(
        model("Real a, b, i0, v, n;", "a + b = 0; a + b = 2*i0; v = der(i0); a + v + n = sin(time); b + v + n = 0;")
    )
    assert (found.status, found.degrees_of_freedom) == ("ok", 0)


@pytest.mark.parametrize(
    ("declarations", "state"),
    [
        ("Real x(fixed = true), y;", "x"),
        ("Real x, y(fixed = true);", "y"),
        ("Real x(stateSelect = StateSelect.prefer), y(fixed = true);", "x"),
        ("Real x(stateSelect = StateSelect.never, fixed = true), y;", "y"),
    ],
)
def test_choice_of_states(declarations, state):
    text = written(model(declarations + "Real f;", "der(x) = f; der(y) = -f + delay(x, 1); x = 2*y;"))
    assert [name for name in "xy" if attribute(text, name, "stateSelect") == "StateSelect.always"] == [state]


def test_a_wish_for_a_state_that_is_never_differentiated_is_honoured():
    declarations = "Real x, v, w(stateSelect = StateSelect.prefer), y;"
    text = written(
        model(declarations, "der(x) = v; w = der(x) - der(y); y = delay(sin(time), 1); der(v) + der(der(y)) = -x;")
    )
    assert (attribute(text, "w", "stateSelect"), attribute(text, "v", "stateSelect")) == ("StateSelect.always", None)


def test_a_wish_for_a_position_that_is_never_differentiated_is_honoured():
    declarations = "Real x(start = 0.6), y(start = -0.8), u, v, f, twice, p(stateSelect = StateSelect.always);"
    pendulum = "der(x) = u; der(y) = v; der(u) = -f*x; der(v) = -f*y - delay(x, 1); x^2 + y^2 = 1;"
    text = written(model(declarations, pendulum + "twice = 2*x; p = twice + 1;"))
    assert [name for name in "xyp" if attribute(text, name, "stateSelect") == "StateSelect.always"] == ["p"]


def test_no_wish_makes_a_tool_differentiate_a_delay():
    text = written(model("Real x, y(stateSelect = StateSelect.prefer);", "der(x) = -y; y = x + delay(x, 1);"))
    assert attribute(text, "y", "stateSelect") is None


def test_an_untouched_delay_of_an_expression_keeps_one_buffer():
    text = written(model("Real x, y;", "der(x) = -delay(x*y + time, 1); y = 2*delay(x*y + time, 1);"))
    assert [line for line in equations(text) if "delay(" in line] == ["past(x*y + time, 1) = delay(x*y + time, 1.0)"]


def test_a_delay_of_zero_is_asserted():
    assert "assert(abs(tau) <= 0," in written((DATA / "acceptance" / "ZeroDelay.mo").read_text())


@pytest.mark.parametrize(("evaluate", "expected"), [("true", "assert(abs(d - 0.5) <="), ("false", "sin(time + d)")])
def test_an_edited_delay_is_followed_or_noticed(evaluate, expected):
    declarations = f"parameter Real d = 0.5 annotation(Evaluate = {evaluate}); Real u;"
    assert expected in written(model(declarations, "delay(u, d) = sin(time);"))
