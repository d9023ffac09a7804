"""What omc's Base Modelica has left over or left out: calls in the declarations of records, and bound inputs."""

import pytest
from reduction_support import equations, saved, scalar, written

import modelica_ddae
from modelica_ddae import InputError

STATE = """record 'State'
  Real 'T'(min = 'kelvin'(0.0), start = 'kelvin'(20.0), unit = "K"); Real 'p' = 'pascal'(1.0); end 'State';"""
HALVE = "while 'y' > 1000 loop 'y' := 'y'/2; end while;"
SUM = f"function 'f' input 'State' 's'; output Real 'y'; algorithm 'y' := 's'.'T' + 's'.'p'; {HALVE} end 'f';"


def base(declarations, body="", classes=""):
    return f"//! base 0.1.0\npackage 'M' {classes} model 'M' {declarations} equation {body} end 'M'; end 'M';"


def maker(statements):
    return f"function 'make' input Real 't'; output 'State' 's'; algorithm {statements} end 'make';"


@pytest.mark.parametrize(
    ("declarations", "body", "classes"),
    [
        ("Real 's.T'(min = 273.15), 's.p';", "'s.T' = 300 + time; 's.p' = 2; 'y' = 'f'('s');", ""),
        ("'State' 's'('T'(min = 273.15, start = 293.15), 'p' = 2);", "'s'.'T' = 300 + time; 'y' = 'f'('s');", ""),
        ("", "'y' = 'f'('State'(300 + time, 2));", ""),
        ("", "'y' = 'f'('make'(time));", maker("'s' := 'State'(300 + 't', 2);")),
    ],
)
def test_a_lost_call_that_nothing_needs_is_left_out(tmp_path, declarations, body, classes):
    text = base(f"Real 'y'; {declarations}", body, STATE + SUM + classes)
    assert modelica_ddae.simulate(saved(tmp_path, text))["y"][-1] == pytest.approx(303)
    result = written(text)
    assert "kelvin" not in result and "pascal" not in result and 'Real T(unit = "K");' in result
    assert ("min = 273.15" in result) == bool(declarations)
    said = " ".join(found.message for found in scalar(text).diagnostics)
    assert "without the min of T, the start of T." in said and "without the default of p." in said


@pytest.mark.parametrize(
    ("declarations", "body", "classes", "function"),
    [
        ("'State' 's'('T'(min = 273.15), 'p' = 2);", "der('s'.'T') = 1; 'y' = 1;", "", "kelvin"),
        ("'State' 's'('T'(min = 273.15, start = 293.15));", "der('s'.'T') = 1; 'y' = 1;", "", "pascal"),
        ("", "'y' = 'f'('State'(time));", "", "pascal"),
        ("", "'y' = 'f'('make'(time));", maker("'s'.'T' := 't';"), "pascal"),
        ("", "'y' = 'f'('make'(time));", maker("if 't' > 1 then 's' := 'State'(1, 2); end if;"), "pascal"),
    ],
)
def test_a_lost_call_that_is_needed_is_refused(declarations, body, classes, function):
    with pytest.raises(InputError, match=f"(?s)^M.mo:.*function {function} is needed.*omc does not print"):
        scalar(base(f"Real 'y'; {declarations}", body, STATE + SUM + classes))


@pytest.mark.parametrize(
    ("body", "inputs"),
    [
        ("'u' = time; 'a' = 2*'b'; 'u' = 'b';", ["w"]),
        ("'u' = time; 'w' = 'a'; 'u' = 'b';", ["w"]),
        ("'u' = time; 'w' = 1; 'a' = 'u'; when time > 1 then 'b' = 1; elsewhen time > 2 then 'b' = 2; end when;", []),
        ("'w' = 1; algorithm 'a' := 'u'; 'b' := 1; 'a' := 'a' + 'w';", ["u"]),
        ("'u' = 'a'; 'w' = 'b';", ["u", "w"]),
        ("'b' = 1; 'a' = 'w'; 'u' = time;", ["u", "w"]),
    ],
)
def test_an_input_whose_binding_was_moved_is_no_input(body, inputs):
    text = base("input Real 'u', 'w'; Real 'a', 'b';", body)
    assert [variable.name for variable in scalar(text).variables if variable.causality == "input"] == inputs
    assert equations(text)[0] == body.replace("'", "").partition(";")[0]
