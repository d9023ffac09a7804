"""The summary, colour, the marked line, and `--why`."""

import io
import os
import re
import subprocess

import pytest
from command_support import COMMAND, on_linux
from reduction_support import DATA, EXPECTED, SOLVABLE, analysis, saved

import modelica_ddae
from modelica_ddae.explain.terminal import coloured, paint_for, plain
from modelica_ddae.messages.excerpts import excerpt_at

PLANT_INVERSE = DATA / "omc" / "component_models" / "PlantInverse.bmo"


def inverses(owners):
    """In each, all three equations are shifted, and the last is differentiated."""
    declarations = "".join(f"Real '{name}r', '{name}y', '{name}u';" for name in owners)
    equations = "".join(
        f"der('{name}r') = -'{name}r'; der('{name}y') = delay('{name}u', {1 + k % 2}); '{name}y' = '{name}r';"
        for k, name in enumerate(owners)
    )
    return f"model {'Long' * 30} {declarations} equation {equations} end {'Long' * 30};"


def letters(number):
    return "".join("abcdefghij"[int(digit)] for digit in str(number))


def fits(text):
    return len(text.splitlines()) <= 24 and max(map(len, text.splitlines())) <= 80


@pytest.mark.parametrize("name", SOLVABLE)
def test_the_verdict_counts_what_is_expected(name):
    text = str(analysis((DATA / "acceptance" / f"{name}.mo").read_text()))
    counts = [sum(map(bool, EXPECTED[name][key])) for key in ("shift", "differentiations")]
    assert fits(text)
    assert [int(count) for count in re.findall(r"\d+", text.splitlines()[1])] == [count for count in counts if count]


@pytest.mark.parametrize(
    ("owners", "row"),
    [
        ([f"{letters(k)}.part." for k in range(5)], r"  a +1 s \(3\) +once \(1\) "),
        ([f"plant.{letters(k)}." for k in range(5)], r"  plant\.b +2 s \(3\) +once \(1\) "),
        ([f"cell[{k}]." for k in range(40)], r"  cell\[:\] +1 to 2 s \(120\) +once \(40\) "),
        ([f"x{k}" for k in range(40)], r"  x\*y +1 to 2 s \(40\) +once \(40\) "),
        ([f"{'long' * 30}{letters(k)}." for k in range(40)], r"  and 84 equations in 28 more groups"),
    ],
)
def test_many_equations_are_grouped_on_one_screen(owners, row):
    text = str(analysis(inverses(owners)))
    assert fits(text)
    assert re.search(row, text), text


def test_colour_needs_a_terminal_that_wants_it(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("NO_COLOR", "")
    assert [paint_for(stream) for stream in (terminal, io.StringIO(), None)] == [coloured, plain, plain]
    monkeypatch.setenv("TERM", "dumb")
    assert paint_for(terminal) is plain


@on_linux
@pytest.mark.parametrize("no_color", ["", "1"])
def test_the_command_on_a_terminal(no_color):
    screen, terminal = os.openpty()
    environment = {**os.environ, "TERM": "xterm", "NO_COLOR": no_color}
    command = [*COMMAND, "analyze", DATA / "acceptance" / "StartLoop.mo"]
    piped = subprocess.run(command, stdout=subprocess.PIPE, stderr=terminal, env=environment, timeout=120, check=False)
    shown = os.read(screen, 4096)
    os.close(terminal)
    os.close(screen)
    assert b"[start_singular]" in shown
    assert (b"\x1b[" in shown) == (not no_color)
    assert piped.stdout.startswith(b"StartLoop: start_singular")


def test_a_name_cannot_steer_the_terminal():
    found = analysis("model M Real '\x1b[2J'; end M;")
    assert "?[2J" in str(found.diagnostics[0])
    assert "\x1b" not in str(found.diagnostics[0]) + str(found)


@pytest.mark.parametrize(
    ("line", "marks"),
    [
        ('Real a, b(start = f(1, 2)) "text", c;', "        ^~~~~~~~~~~~~~~~~~"),
        ("x = 1; y = {1, 2}; // z", "       ^~~~~~~~~~"),
        ("Real 'a;b' = 1;", "     ^~~~~~~~~"),
    ],
)
def test_the_marks_cover_one_clause(line, marks):
    assert excerpt_at(f"first\n\t {line}\nlast", 8 + marks.index("^")) == f"{line}\n{marks}"


def test_a_long_line_is_cut_around_the_place():
    line, marks = excerpt_at("x = 1; " * 500 + "y = 2; " + "x = 1; " * 500, 3500).split("\n")
    assert len(line) < 120
    assert line[marks.index("^") : len(marks)] == "y = 2"


def steps(path, name, kind):
    found = modelica_ddae.analyze(path, why=name).to_dict()["why"]["steps"]
    return [step["equation"] for step in found if step["kind"] == kind]


def test_why_follows_the_signal_back_from_the_delay():
    """Delay, its connection, the lag, its connection, the constraint, its connection, and the filter's output."""
    assert steps(PLANT_INVERSE, "filter.y", "lead") == [14, 5, 16, 6, 12, 3, 11]
    assert steps(PLANT_INVERSE, "der(filter.y)", "derivative") == [16, 6, 12, 3, 11]
    assert steps(PLANT_INVERSE, "plant.y", "lead") == []


def test_why_takes_the_longest_delay_and_the_shortest_chain(tmp_path):
    text = """model M Real a, b, c, r; equation
        delay(a, 1) = r; delay(b, 3) = c + r; c = r; r = sin(time); end M;"""
    assert steps(saved(tmp_path, text), "r", "lead") == [2, 4]


def test_why_of_a_long_chain_keeps_both_ends(tmp_path):
    equations = "".join(f"x{k + 1} = der(x{k});" for k in range(20))
    text = f"model M Real {', '.join(f'x{k}' for k in range(21))}; equation {equations} x0 = time; end M;"
    said = str(modelica_ddae.analyze(saved(tmp_path, text), why="x0"))
    assert re.findall(r"^  \((\d+)\)", said, re.MULTILINE) == "20 19 18 17 16 15 5 4 3 2 1 21".split()  # noqa: SIM905
    assert "through 9 more equations" in said


@pytest.mark.parametrize(
    ("text", "name", "words", "chain"),
    [
        ("Real x, y; initial equation der(x) = 1; equation x = y; y = sin(time);", "y", "an initial equation", [1, 2]),
        (
            "Real p, v, q, w(stateSelect = StateSelect.prefer); equation der(p) = v; der(v) = -w; q = 2*p; w = der(q);",
            "q",
            "only a stateSelect asks for der(w)",
            [4, 3],
        ),
        (
            "Real x, y, z; equation x = sin(time); y = if der(x) > 0 then time else -time; z = der(y);",
            "x",
            "reads der(x).",
            [2, 1],
        ),
        ("Real x, u; equation x = sin(time); delay(u, 1) = delay(der(x), 1);", "x", "its shift turns into", [2, 1]),
        ("Real x, u; equation x = sin(time); u = delay(der(x), 1);", "x", "is the past of der(x)", [2, 1]),
    ],
    ids=["initial equation", "stateSelect", "condition", "shifted", "past"],
)
def test_why_starts_at_what_asks_for_a_derivative(text, name, words, chain, tmp_path):
    path = saved(tmp_path, f"model M {text} end M;")
    assert words in str(modelica_ddae.analyze(path, why=name))
    assert steps(path, name, "derivative") == chain


@pytest.mark.parametrize(("name", "words"), [("filter.yy", "Did you mean filter.y"), ("filter.pole", "a parameter")])
def test_why_needs_a_variable(name, words):
    with pytest.raises(modelica_ddae.InputError, match=words):
        modelica_ddae.analyze(PLANT_INVERSE, why=name)


@pytest.mark.parametrize("name", EXPECTED)
def test_why_answers_for_any_status(name):
    path = DATA / "acceptance" / f"{name}.mo"
    variable = max(analysis(path.read_text()).variables, key=lambda each: each.lead or 0)
    first = str(modelica_ddae.analyze(path, why=variable.name)).splitlines()[0]
    assert first.startswith(variable.name)
    words = "which is {:g} s at the start" if name == "ThroughVaryingDelay" else "is computed {:g} s ahead"
    assert (words.format(variable.lead or 0) in first) == bool(variable.lead)
