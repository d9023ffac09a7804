"""Saved text in the dialects of omc 1.26 and 1.27, and tables with odd names. None of it needs omc."""

import pytest
from reduction_support import DATA, equations, saved, scalar, written

import modelica_ddae
from modelica_ddae.messages.errors import InputError
from modelica_ddae.model.printing import quoted
from modelica_ddae.read.tables.columns import names_of
from modelica_ddae.read.tables.results import parse_result

ODD_NAMES = ["x;y", "a;t", "a,b", "a|b", "it's", "o'k", "(a", "b)", 'say "x"', "k;=1", "#1", " wide ", "a\tb", "a\nb"]


def base(body):
    return f"//! base 0.1.0\npackage 'M' type 'E' = enumeration('a', '\\'b c\\''); model 'M' {body} end 'M'; end 'M';"


def spelled(reference, version):
    """A reference is a list of names and of subscripts in lists, as omc would put it into one name."""

    def escaped(text):
        return quoted(text)[1:-1]

    def step(part):
        if isinstance(part, str):
            return escaped(part)
        inside = f"[{part[0] if isinstance(part[0], str) else spelled(part[0], version)}]"
        return escaped(inside) if version == "1.27" else inside

    return f"'{''.join(map(step, reference))}'"


@pytest.mark.parametrize("version", ["1.26", "1.27"])
def test_subscripts_inside_a_name(version, tmp_path):
    first, second = (spelled(["e", [literal]], version) for literal in ("'E'.'a'", r"'E'.'\'b c\''"))
    twice = spelled(["'v w'", [["n", [["n", [["'i j'"]]]]]], ".'p.q'"], version)
    text = base(
        rf"""Real {first} = 1; Real {second} = 2; Real '\'v w\'[1].\'p.q\'' = 3; Real '\'v w\'[2].\'p.q\'' = 4;
        Integer 'n[1]' = 2; Integer 'n[2]' = 1; Integer '\'i j\'' = if time < 0.5 then 1 else 2;
        'E' 'm' = if time < 0.5 then 'E'.'a' else 'E'.'\'b c\'';
        Real 'y' = {twice}; Real 'z' = {spelled(["e", [["m"]]], version)} + 10*{second};"""
    )
    result = modelica_ddae.simulate(saved(tmp_path, text), stop_time=1, intervals=1)
    assert (result["y"].tolist(), result["z"].tolist(), result["i j"].tolist()) == ([3, 4], [21, 22], [1, 2])
    assert result.names[:2] == ("e[E.a]", "e[E.'b c']")


@pytest.mark.parametrize("format", ["modelica", "base"])
def test_subscripts_with_quotes_of_the_source_read_back(format):
    text = r"""model M type '\'My E\'' = enumeration('\'a b\''); Real e['\'My E\''] = {time}; end M;"""
    assert [v.name for v in scalar(written(text, format=format)).variables] == ["e['My E'.'a b']"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("if time < 1 then x else 2*x = 1;", "(if time < 1 then x else 2*x) = 1"),
        (
            "if time < 1 then x else if time < 2 then -x else 2*x = 1;",
            "(if time < 1 then x elseif time < 2 then -x else 2*x) = 1",
        ),
        ("if if time < 1 then true else false then x = 1; else x = 2; end if;", "x = if if"),
        ("if time < 1 then if time < 0 then x else -x = 1; else x = 2; end if;", "0 = if time < 1"),
        ("if false then else x = 2; end if;", "x = 2"),
    ],
)  # fmt: skip
def test_an_if_expression_on_the_left_is_told_from_an_if_equation(text, expected):
    (found,) = equations(f"model M Real x; equation {text} end M;")
    assert found.replace("(if time < 1 then true", "if").startswith(expected)


def test_a_break_that_has_lost_its_loop_is_refused():
    text = base("Real 'y'; algorithm 'y' := 0; for 'i' in 1:2 loop end for; if time > 1 then break; end if;")
    with pytest.raises(InputError, match="without the option scalarize") as caught:
        scalar(text)
    assert caught.value.diagnostic.code == "lost_statement"


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("Real y; algorithm y := 0; break;", "`break` is in no loop"),
        ("function f output Real y = 1; algorithm break; end f; Real y = f();", "`break` is in no loop"),
        ("Real y; algorithm y := 0; while y < 1 loop return; end while;", "`return` is in no function"),
    ],
)
def test_a_jump_with_nowhere_to_go_is_refused(body, words):
    with pytest.raises(InputError, match=words):
        scalar(f"model M {body} end M;")


def test_a_break_makes_its_event(tmp_path):
    text = """model M parameter Real a[3] = {0.3, 0.6, 2}; Integer k; Real s(start = 0, fixed = true);
    equation der(s) = k;
    algorithm k := 0; for i in 1:4 loop if i > 3 then break; elseif a[i] > time then break; end if; k := i; end for;
    end M;"""
    for each in (text, text.replace("1:4", "1:3")):
        assert modelica_ddae.simulate(saved(tmp_path, each), stop_time=1)["s"][-1] == pytest.approx(1.1, abs=1e-5)


def test_a_transport_in_a_branch_is_written_as_an_equation_of_its_own():
    text = written((DATA / "reading" / "BeltInBranch.mo").read_text())
    assert "('result 1', 'result 2') = spatialDistribution(time, 0, x, true, {0, 1}, {0, 0});" in text
    assert written(text).count("spatialDistribution(") == 1


def test_odd_names_come_back_from_our_own_table(tmp_path):
    """As a result to verify, and as the table of another model's inputs."""
    declared = "".join(f"Real {quoted(name)} = {k}*time;" for k, name in enumerate(ODD_NAMES, 1))
    source, table = saved(tmp_path, f"model M {declared} end M;"), tmp_path / "table.csv"
    modelica_ddae.simulate(source, table, stop_time=1)
    assert [check.verdict for check in modelica_ddae.verify(source, result=table).equations] == ["passed"] * len(
        ODD_NAMES
    )
    fed = saved(tmp_path, f"model N {''.join(f'input Real {quoted(name)};' for name in ODD_NAMES)} end N;", "N.mo")
    result = modelica_ddae.simulate(fed, stop_time=1, inputs={quoted(name): table for name in ODD_NAMES})
    assert [result[name][-1] for name in ODD_NAMES] == pytest.approx(list(range(1, len(ODD_NAMES) + 1)))


@pytest.mark.parametrize(
    ("text", "name"),
    [("time,x;y\n0,1\n1,2\n", "x;y"), ("time,a;t\n0,1\n1,2\n", "a;t"), ("time;a,b\n0;1\n1;2\n", "a,b")],
)
def test_a_delimiter_in_a_name_with_no_quotes(text, name):
    assert {key: column.tolist() for key, column in parse_result(text.encode(), "t.csv").values.items()} == {
        name: [1, 2]
    }


@pytest.mark.parametrize(
    "columns",
    [
        ["x", "'x'", "tank level", "'p q'.'a b'"],
        ["x", "'x'", "'tank level'", "'p q'.'a b'"],
        ["'x'", r"'\'x\''", r"'\'tank level\''", r"'\'p q\'.\'a b\''"],
    ],
)
def test_each_spelling_finds_its_variable(columns):
    variables = ["x", "'x'", "tank level", "'p q'.'a b'"]
    assert list(names_of(columns, variables).values()) == variables
