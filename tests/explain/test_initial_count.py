"""Initial conditions against the states that a reduction leaves. The pendulum has four start values and two states."""

import re

import pytest
from reduction_support import DATA, analysis


def pendulum(fixed, initial=""):
    starts = {"x": 0.6, "y": -0.8, "u": 0, "v": 0}
    declarations = ", ".join(f"{n}(start = {s}, fixed = {str(n in fixed).lower()})" for n, s in starts.items())
    return f"""model M Real {declarations}, f; initial equation {initial} equation
        der(x) = u; der(y) = v; der(u) = -f*x; der(v) = -f*y - 9.81; x^2 + y^2 = 1; end M;"""


def counts(text):
    return {each.code: each for each in analysis(text).diagnostics if each.code.endswith("_initial")}


@pytest.mark.parametrize("text", [pendulum("xu"), pendulum("yv"), pendulum("x", "u^2 + v^2 = 1;")])
def test_a_fitting_count_is_silent(text):
    assert counts(text) == {}


def test_too_many_names_the_rivals_and_their_constraint():
    found = counts(pendulum("xy", "x + y = -0.2;"))
    assert re.findall(r"^    (.*)   at", found["too_many_initial"].message, re.MULTILINE) == [
        "x(start = 0.6, fixed = true)",
        "y(start = -0.8, fixed = true)",
        "x + y = -0.2",
        "(5) x^2 + y^2 = 1",
    ]
    assert "2 initial conditions too many" in found["too_many_initial"].message


def test_the_right_number_in_the_wrong_places():
    found = counts(pendulum("xy"))
    assert "Of these 2, only 1 can be chosen freely" in found["too_many_initial"].message
    assert re.match(r"No initial condition fixes (u|v|der\([xy]\))\.", found["too_few_initial"].message)


def test_a_state_that_an_inversion_takes_away():
    text = (DATA / "acceptance" / "DeadTimeInverse.mo").read_text()
    found = counts(text.replace("\nequation", "\ninitial equation y = 1;\nequation"))
    assert "y = 1" in found["too_many_initial"].message
    assert "(3) y = r" in found["too_many_initial"].message


@pytest.mark.parametrize(
    ("body", "severity", "words"),
    [
        ("Real x; equation der(x) = 1;", "warning", "x starts at 0, as it has no start value"),
        ("Real x(start = 2); equation der(x) = 1;", "note", "x starts at its start value, 2"),
        ("parameter Real p(fixed = false); Real x = p;", "warning", "No initial condition fixes p"),
    ],
)
def test_too_few(body, severity, words):
    found = counts(f"model M {body} end M;")["too_few_initial"]
    assert (found.severity, words in found.message) == (severity, True)


@pytest.mark.parametrize(
    ("initial", "codes"),
    [
        ("der(x) = 0;", []),
        ("p = time;", []),
        ("p = 2;", []),
        ("q = 3;", []),
        ("p = 2; der(x) = 0;", ["too_many_initial"]),
        ("x = r;", ["too_many_initial", "too_few_initial"]),
    ],
)
def test_a_free_parameter_takes_up_one_condition(initial, codes):
    declarations = "parameter Real p(fixed = false), q = 2*p, r = 1; Real x(start = 1, fixed = true);"
    assert list(counts(f"model M {declarations} initial equation {initial} equation der(x) = q - x; end M;")) == codes
