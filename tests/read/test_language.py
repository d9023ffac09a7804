"""The reader against the Modelica Language Specification and the Base Modelica draft."""

import math

import pytest
from reduction_support import analysis, equations, saved, scalar, written

import modelica_ddae
from modelica_ddae import InputError
from modelica_ddae.messages.errors import NotFlatError
from modelica_ddae.model.expression import ref
from modelica_ddae.model.printing import show
from modelica_ddae.read.expressions import parse_expression
from modelica_ddae.symbolic.expansion.scope import ModelScope


def value(expression, kind="Real"):
    return ModelScope(scalar(f"model M parameter {kind} p = {expression}; end M;")).known(ref("p"))


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-2^2", -4), ("2*3^2", 18), ("1 - 2 - 3", -4), ("1 - 2 + 3", 2), ("8/4/2", 1), ("8/4*2", 4), ("-1 + 2", 1),
        ("2^(-1)", 0.5), ("1/2", 0.5), ("7 .- 2 .* 3 .- 1", 0), ("-2 .^ 2", -4), ("2.*3", 6), ("8/-2*2", -8),
        ("if true then 1 else 2 + 3", 1), ("if false then 1 elseif true then 2 else 3", 2), ("sum(1:2 + 1)", 6),
        ("sum(5:-2:1)", 9), ("size(0:0.1:0.3, 1)", 4), ("size(1:0, 1)", 0),
        ("13.", 13), ("13E0", 13), ("1.3e1", 13), (".13E2", 13), ("13.e+00", 13), ("0" * 5000 + "13", 13),
        ("100000000000000000000", 1e20), ("1.7976931348623157e308", 1.7976931348623157e308),
        ("div(-7, 2)", -3), ("mod(-7, 2)", 1), ("rem(-7, 2)", -1), ("mod(7, -2)", -1), ("integer(-0.5)", -1),
    ],
    ids=lambda given: str(given)[:30],
)  # fmt: skip
def test_precedence_and_numbers(expression, expected):
    assert value(expression).value == expected


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("true or true and false", True), ("not true or true", True), ("not false and false", False),
        ("not 1 > 2", True), ("1 + 1 < 3 and 2 <> 3", True), ("false < true", True), ('"a" < "b"', True),
    ],
)  # fmt: skip
def test_logic(expression, expected):
    assert value(expression, "Boolean").value == expected


@pytest.mark.parametrize(
    "expression",
    ["2^3^2", "1 < 2 < 3", "1:2:3:4", "1 + if true then 1 else 2", '"a" "b"', "1e", "1..2", "0x10", "1 000"],
)
def test_what_the_grammar_forbids(expression):
    with pytest.raises(InputError, match="syntax"):
        parse_expression(expression, "e")


def test_escapes_and_comments():
    assert (
        value(r'"\'\"\?\\\a\b\f\n\r\t\v" + /* "no" // */ "// /* \\n"', "String").name == "'\"?\\\a\b\f\n\r\t\v// /* \\n"
    )


NAMES = [
    r"13\'H", "+foo", "a b", r"a\\", r"a\nb\rc\t", r"say \"hi\"", "/* //", "end", "time", "sin",
    "F[N*m]", "T[-]", "a.b",
]  # fmt: skip


@pytest.mark.parametrize("header", ["", "//! base 0.1.0\n"])
@pytest.mark.parametrize("name", NAMES)
def test_quoted_names_are_written_and_read_back(tmp_path, name, header):
    text = f"{header}model M Real '{name}', u; equation '{name}' = sin(time); der('{name}') = delay(u, 1); end M;"
    plain = name.encode().decode("unicode_escape")
    again = modelica_ddae.analyze(saved(tmp_path, written(text)))
    assert analysis(text).variables[0].name == plain
    assert again.status == "ok" and plain in [variable.name for variable in again.variables]


def test_a_redundant_escape_names_the_same_variable():
    assert equations(r"""model M Real 'a?"'; equation 'a\?\"' = 1; end M;""") == ['a?" = 1']


def test_a_quoted_name_differs_from_the_plain_one():
    text = "model M Real x = 1, 'x' = 2*x, 'i' = 5, y = sum('i'*i for i in 1:2); end M;"
    assert equations(text) == ["x = 1", "'x' = 2*x", "'i' = 5", "y = 3*'i'"]
    assert equations(written(text)) == equations(text)


def test_a_subscript_belongs_to_the_name_before_it():
    text = "model M record R Real x[2]; end R; R a[2]; Real y[2], z[2]; equation y = a.x[1]; z = (a.x)[1]; end M;"
    assert equations(text) == ["y[1] = a[1].x[1]", "y[2] = a[2].x[1]", "z[1] = a[1].x[1]", "z[2] = a[1].x[2]"]


def test_an_input_of_a_function_may_be_called_time():
    function = "function f input Real time; output Real y = 2*time; annotation(Inline = true); end f;"
    assert equations(f"model M {function} Real a, b = f(a); end M;") == ["b = 2*a"]


@pytest.mark.parametrize(
    "inside",
    [
        "model M parameter Real c = 1; Real y = P.c; end M;",
        "function f output Real y = c; end f; model M parameter Real c = 1; Real y = f(); end M;",
        "function f input Real c; output Real y = P.c; end f; model M Real y = f(time); end M;",
        "constant Real d = c; model M parameter Real c = 1; Real y = d; end M;",
        "model M Real y = sum(P.c for c in 1:2); end M;",
        "function sin input Real u; output Real y = .sin(u); end sin; model M Real y = sin(time); end M;",
    ],
)
def test_a_hidden_name_is_never_taken_for_the_one_that_hides_it(inside):
    with pytest.raises(InputError) as caught:
        scalar(f"package P constant Real c = 2; {inside} end P;")
    assert isinstance(caught.value, NotFlatError)


def draft(declarations, sections, classes=""):
    return f"//! base 3.5.0\npackage 'M' {classes} @1 model 'M' {declarations} {sections} end 'M'; end 'M';"


def test_a_model_in_the_form_of_the_draft(tmp_path):
    text = draft(
        """@2 parameter Real 'tau'; parameter Real 'k'; parameter equation guess('k') = 1;
        Real 'x'(@3 unit = "m"); parameter equation guess('x') = prioritize(3, 1); Real 'u'; Real[2] 'v';""",
        """initial equation 'tau' = 0.5; 'k'^2 = 4; 'x' = guess('x'); 'v' = guess('v'); prioritize('k', 2);
        equation @4 der('x') @5 = -'k'*'x' @6; delay('u', 'tau') = 'twice'(time); der('v') = constsize({1, 2}, 2);
        assert(realParameterEqual('tau', 0.5), "not equal");""",
        "pure constant function 'twice' input Real 'a'; output Real 'b' = 2*'a'; end 'twice';",
    )
    run = modelica_ddae.simulate(saved(tmp_path, text), tolerance=1e-9)
    assert [run[name][-1] for name in ("x", "u", "v[2]")] == pytest.approx([3 * math.exp(-2), 3, 2], rel=1e-6)


def test_the_guess_of_an_element_and_of_a_start_value():
    declarations = "Real[2] 'x'; parameter equation guess('x') = {3, 4}; Real 'y'(start = 5);"
    model = scalar(draft(declarations, "initial equation 'x'[1] = guess('x'[2]); 'y' = guess('y') + guess('x')[1];"))
    assert [show(clause.right) for clause in model.initial_equations] == ["4", "8"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (draft("Real 'x';", "partition Clock 'c' = Clock(1); subpartition(clock = 'c')"), "clock partitions"),
        (draft("Real 'x'; parameter equation guess('x') = guess('x');", ""), "depends on itself"),
        (draft("Real 'speed', 'y';", "equation 'y' = 2*'sped';"), "(?s)sped is not declared.*Did you mean speed"),
        ("model M Real x(strat = 1); end M;", "(?s)no attribute strat.*Did you mean start"),
        ("model M Real x(start = 1, start = 2); end M;", "given start twice"),
        ("model M record R Real mass = 1; end R; R r(mas = 2); end M;", "(?s)no field mas.*Did you mean mass"),
        ("model M record R S s; end R; record S R r; end S; R r; end M;", "holds itself"),
        ("model M Real time; end M;", "other than `time`"),
        ("model M Real x[2, 2] = [1, 2; 3, 4]^(-1); end M;", "Integer from 0"),
        ("model M Real x[-1]; end M;", "cannot be -1"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words) as caught:
        scalar(text)
    assert str(caught.value).startswith("M.mo:")
