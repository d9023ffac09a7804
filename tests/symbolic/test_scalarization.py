import pytest
from reduction_support import analysis, equations, scalar, written

from modelica_ddae import InputError
from modelica_ddae.messages.errors import NotFlatError
from modelica_ddae.model.printing import show


def base(classes, declarations, body):
    return f"//! base 0.1.0\npackage 'M' {classes} model 'M' {declarations} equation {body} end 'M'; end 'M';"


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("[1, 2; 3, 4]*{a, b}", ["a + 2*b", "3*a + 4*b"]),
        ("{a, b}*[1, 2; 3, 4]", ["a + 3*b", "2*a + 4*b"]),
        ("([1, 1; 0, 1]^3)*{a, b}", ["a + 3*b", "b"]),
        ("transpose([a, b; 1, 2])*{1, 0}", ["a", "b"]),
        ("({a, b, 3, 4})[{2, end}]", ["b", "4"]),
        ("({a, b, 3, 4})[1:2:end]", ["a", "3"]),
        ("cat(1, {a}, fill(b, 1), zeros(0))", ["a", "b"]),
        ("(cross({1, 0, 0}, {0, a, b}))[2:3]", ["-b", "a"]),
        ("{a, b} .^ 2 .- 1", ["a^2 - 1", "b^2 - 1"]),
        ("{k*a for k in {2, 5}}", ["2*a", "5*a"]),
        ("sum({k, a} for k in 1:3)", ["6", "3*a"]),
        ("({10*i + j for i in 1:2, j in 1:3})[3, :]", ["13", "23"]),
        ("{min({a, b}), product(1:4)}", ["min(a, b)", "24"]),
        ("linspace(a, a + 1, 2)", ["a", "a + 1.0"]),
        ("delay({a, b}, {1, 2})", ["delay(a, 1)", "delay(b, 2)"]),
        ("if time > 1 then {a, b} else {b, b}", ["if time > 1 then a else b", "b"]),
        ("homotopy(simplified = {0, 0}, actual = {a, b})", ["homotopy(a, 0)", "homotopy(b, 0)"]),
    ],
)
def test_array_expressions(expression, expected):
    found = equations(f"model M Real a, b, y[2]; equation y = {expression}; end M;")
    assert found == [f"y[{k}] = {text}" for k, text in enumerate(expected, 1)]


def test_attributes_records_and_enumerated_dimensions():
    model = scalar("""model M
      type Side = enumeration(left, right);
      type Length = Real(unit = "m", start = 9);
      record Point Length x; Real y = 2*x; end Point;
      parameter Real w[:] = {1, 2};
      Length d[Side](start = w, each fixed = true);
      parameter Point p[2](x = {3, 4});
    end M;""")
    by_name = {variable.name: variable for variable in model.variables}
    assert list(by_name) == ["w[1]", "w[2]", "d[Side.left]", "d[Side.right]", "p[1].x", "p[1].y", "p[2].x", "p[2].y"]
    assert {m.name: show(m.value) for m in by_name["d[Side.right]"].modifiers} == {
        "unit": '"m"',
        "start": "w[2]",
        "fixed": "true",
    }
    assert [show(by_name[name].binding) for name in ("p[2].x", "p[2].y")] == ["4", "2*p[2].x"]


def test_parameters_that_decide_the_structure_cannot_be_changed_unnoticed():
    text = written("""model M parameter Integer m = 1, n = m + 1; parameter Boolean on = true; Real x[n];
      equation if on then x = ones(n); else x[1] = 0; end if; end M;""")
    assert "final parameter Integer m" in text
    assert "final parameter Integer n" in text
    assert "assert(on," in text


def test_an_if_equation_pairs_equal_left_sides():
    found = equations("""model M Real a, b; Boolean c; equation
      if time > 1 then a = 1; c = true; b^3 = 2; else a + b = 3; c = false; 4 = a; end if; end M;""")
    assert found == [
        "a = if time > 1 then 1 else 4",
        "c = if time > 1 then true else false",
        "0 = if time > 1 then b^3 - 2 else a + b - 3",
    ]


def test_a_sum_of_50000_terms():
    terms = " + ".join(f"sin({k}*time)" for k in range(2, 50_002))
    text = written(f"model M Real y, u; equation y = {terms}; der(y) = delay(u, 1); end M;")
    assert text.count("cos(") == 50_000
    assert "50001*cos(50001*(time + 1))" in text


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("'y' = sum('v');", "y = v[1] + v[2]"),
        ("'y' = sum('v[2:2]') + sum('nothing');", "y = v[2]"),
        ("'y' = 'v['k']';", "y = ({v[1], v[2]})[k]"),
        ("'y' = 'v[3 - 'k']';", "y = ({v[1], v[2]})[3 - k]"),
        ("'y' = sum('a.p.x');", "y = a[1].p.x + a[2].p.x"),
        ("'y' = ('twice'('a[2].p')).'x';", "y = 2*a[2].p.x"),
    ],
)
def test_omc_dialect(body, expected):
    classes = """record 'P' Real 'x'; end 'P';
      function 'twice' input 'P' 'p'; output 'P' 'q'; Real 't' = 2*'p'.'x'; algorithm 'q'.'x' := 't'; end 'twice';"""
    assert equations(base(classes, "Real 'y', 'v[1]', 'v[2]', 'a[1].p.x', 'a[2].p.x'; Integer 'k';", body)) == [
        expected
    ]


def test_guess_of_other_tools():
    model = scalar(base("", "Real[2] 'x'; parameter equation guess('x') = {3, 4};", "'x' = {1, 2};"))
    assert [variable.attribute("start").value for variable in model.variables] == [3, 4]
    assert not model.initial_equations


def test_the_constructor_of_complex_gets_back_its_result():
    classes = """record 'C' Real 're'; Real 'im'; end 'C';
      function 'C.constructor.of' input Real 're'; input Real 'im' = 0.0; output 'C' 'c';
      algorithm end 'C.constructor.of';"""
    assert equations(base(classes, "'C' 'z';", "'z' = 'C.constructor.of'(time);")) == ["z.re = time", "z.im = 0.0"]


def test_a_lost_modifier_in_a_function_is_refused():
    """omc printed this for `protected R r(a = x)`."""
    classes = """record 'R' Real 'a'; Real 'b'; end 'R';
      function 'g' input 'R' 'r'; output Real 'y' = 'r'.'a' + 'r'.'b'; end 'g';
      function 'f' input Real 'x'; output Real 'y'; 'R' 'r'; algorithm 'r'.'b' := 1; 'y' := 'g'('r'); end 'f';"""
    with pytest.raises(InputError, match=r"nothing sets r\.a"):
        scalar(base(classes, "Real 'y';", "'y' = 'f'(time);"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "M.mo:1:1"),
        ("model M Real x; equation x = 1 end M;", "M.mo:1:32: error: Expected `;`"),
        ("model M Real x;\nequation\n  x = y; end M;", "M.mo:3:3: error: y is not declared. [undeclared]"),
        ('model M Real x "open; end M;', "never closed"),
        ("model M /* Real x; end M;", "never closed"),
        ("model M Real x; end N;", "`end M`"),
        ("model M Real x, x; end M;", "declared twice"),
        ("model M Real x[2]; equation x = {1, 2, 3}; end M;", "sizes do not fit"),
        ("model M Real x[2]; equation x = 1; end M;", "right side a scalar"),
        ("model M Real x[2]; equation x[3] = 1; end M;", "outside 1:2"),
        ("model M parameter Integer n = n; Real x[n]; end M;", "itself"),
        ("model M Real x; equation x = sine(time); end M;", "sine is not declared"),
        ("model M Real x; equation x = delay(time); end M;", "delay(expr, delayTime, [delayMax])"),
        ("model M Real x; equation x = delay(time, time); end M;", "third argument"),
        ("model M Real x; equation x = delay(time, 2, 1); end M;", "longer than"),
        ("model M parameter Real d; Real x; equation x = delay(time, d); end M;", "d has no value"),
        ("model M Real x; equation x = 1e999; end M;", "too large"),
        ("model M Real x; equation x = true; end M;", "Boolean"),
        ("model M Real x; equation if time > 1 then x = 1; end if; end M;", "branches"),
        ("model M Real x; equation when time > 1 then 2*x = 1; end when; end M;", "must set a variable"),
        (
            "model M Real x, y; equation when time > 1 then x = 1; elsewhen time > 2 then y = 1; end when; end M;",
            "same variables",
        ),
        ("model A end A; model B end B;", "--model"),
    ],
)
def test_bad_input_names_the_cause_and_the_place(text, words):
    with pytest.raises(InputError) as caught:
        analysis(text)
    assert words in str(caught.value)
    assert str(caught.value).startswith("M.mo:")


@pytest.mark.parametrize(
    "text",
    [
        "model M extends N; end M;",
        "model M import A.B; end M;",
        "model M Modelica.Blocks.Sources.Step s; end M;",
        "model M model N Real x = 1; end N; N n; end M;",
        "model M Real x = Modelica.Constants.pi; end M;",
        "model M Real x = Modelica.Math.sin(time); end M;",
        "model M Real x, y; equation connect(x, y); end M;",
    ],
)
def test_what_is_not_flat_is_told_apart(text):
    with pytest.raises(NotFlatError):
        scalar(text)
