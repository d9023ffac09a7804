"""The acceptance models that cannot be reduced: each message whole, and that its remedy mends the model."""

import pytest
from reduction_support import DATA, EXPECTED, analysis

MESSAGES = {
    "Singular": """\
M.mo:5:3: error: The model has 1 equation too many in one part, and 1 equation too few in another. [singular]
  5 | x = sin(time);
    | ^~~~~~~~~~~~~
  These 2 equations have only x to determine:
    (1) der(x) = -delay(x, 1)   at M.mo:4:3
    (2) x = sin(time)   at M.mo:5:3
  y and z have only this equation to determine them:
    (3) y + delay(z, 1) = x   at M.mo:6:3
  remedy: Remove one of the equations for x.
          Add an equation for y or z, or make it a parameter or an input.
          One slip can cause both: an equation that names the wrong variable.""",
    "Advanced": """\
M.mo:6:3: error: x1 depends on a higher derivative of its own past: on der(x1), 1 s earlier. [advanced]
  6 | der(x2) = x1 + sin(time);
    | ^~~~~~~~~~~~~~~~~~~~~~~~
  The cycle is:
    (1) 0 = x4 + delay(x1, tau) + sin(time)   at M.mo:5:3
        gives x4 from delay(x1, tau)
    (3) 0 = x2 + x4 + time   at M.mo:7:3
        gives x2 from x4
    (2) der(x2) = x1 + sin(time)   at M.mo:6:3
        gives x1 from der(x2)
  Each round differentiates the solution once more: a kink returns as a jump, a jump as an impulse.
  No shift mends that, and no integrator can follow it.
  remedy: Put back the inertia or lag that has been left out of the cycle.
          For example, write T*der(x1) + x1 for x1 in (2), with a small time constant T.""",
    "StartLoop": """\
M.mo:4:3: error: At the start, this equation cannot be solved for x. [start_singular]
  4 | x = delay(x, 1) + 1;
    | ^~~~~~~~~~~~~~~~~~~
  Until its time has passed, a delay gives its argument's first value. That closes a loop:
    (1) x = delay(x, 1) + 1   at M.mo:4:3
        becomes x = x + 1
  remedy: Say what x was before the start, as in --history x=0
          In the model, that is annotation(__DDAE(history = 0)) on x. The value may depend on time.""",
}


def source(name):
    return (DATA / "acceptance" / f"{name}.mo").read_text()


def error_of(body):
    (found,) = (each for each in analysis(f"model M {body} end M;").diagnostics if each.severity == "error")
    return found


@pytest.mark.parametrize("name", [name for name, expected in EXPECTED.items() if expected["status"] != "ok"])
def test_the_whole_message(name):
    assert [str(found) for found in analysis(source(name)).diagnostics] == [MESSAGES[name]]


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("Singular", "x = sin(time)", "z = sin(time)"),
        ("Advanced", "= x1 + sin", "= 0.01*der(x1) + x1 + sin"),
        ("StartLoop", "Real x;", "Real x annotation(__DDAE(history = 0));"),
    ],
)
def test_the_remedy_mends_the_model(name, old, new):
    assert analysis(source(name).replace(old, new)).status == "ok"


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (
            "Real x, y; equation x = 1;",
            "1 equation too few.\nNo equation determines this variable:\n    y occurs in no",
        ),
        ("Real x; equation x = 1; time = 2;", "This equation has no variable to determine:\n    (2) time = 2"),
        ("Real x, y; equation x = if y > 0 then 1 else 2;", "which cannot be solved for it"),
        ("Real x; equation x = delay(der(x), 0.5);", "on der(x), 0.5 s earlier"),
        ("Real x, v; equation v = der(x); x = delay(der(v), 2);", "differentiates the solution twice more"),
        ("Real x; equation x = delay(der(x), 1 + time, 9);", "on der(x), one delay earlier"),
        (
            "Real x, y; equation x + y = 1; 2*x + 2*y = 2;",
            "x + y = 1, times 2   at M.mo:1:29\n    (2) 2*x + 2*y = 2, times -1",
        ),
        ("Real x, y; equation x + y = 1; 2*x + 2*y = 2;", "Nothing is left"),
        ("Real x, y; equation x + y = 1; x + y = time;", "contradict each other"),
        ("parameter Real p = 0; Real x; equation p*x = time;", "does not determine x, as the factor in front is 0"),
        ("Real x, y; equation x = delay(y, 1) + 1; y = x;", "(2) y = x"),
        ("Real u, y; equation y = if u > 0 then 1 else 0; delay(u, 1) = y;", "u depends on its own future, 1 s later"),
    ],
)
def test_other_refusals(body, words):
    assert words in error_of(body).message


def test_a_long_cycle_keeps_its_delay_and_its_derivative():
    names = [f"x{k}" for k in range(200)]
    passes = "".join(f"x{k + 1} = x{k};" for k in range(1, 199) if k != 120)
    found = error_of(f"Real {', '.join(names)}; equation x1 = delay(x0, 1); {passes} x121 = der(x120); x0 = x199;")
    assert len(str(found).splitlines()) < 30
    assert "gives x1 from delay(x0, 1)" in found.message
    assert "gives x121 from der(x120)" in found.message


def test_the_history_option_survives_the_shell():
    assert "--history 'x[2]=3'" in error_of("Real x[2](each start = 3); equation x = {1, delay(x[2], 1) + 1};").remedy
