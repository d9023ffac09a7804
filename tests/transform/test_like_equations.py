"""Working on like equations together is only quicker: the lines are those that the general rules give."""

import math
import random
import re
import sys

import pytest
from closed_forms import CASES
from reduction_support import DATA, ROOT, SOLVABLE, scalar

from modelica_ddae.messages.errors import InputError
from modelica_ddae.model.flat import Repeat
from modelica_ddae.model.workspace import workspace
from modelica_ddae.pipeline import Settings, reduce_model
from modelica_ddae.read import shapes
from modelica_ddae.read.text import read_text
from modelica_ddae.structure import find_offsets
from modelica_ddae.transform.analysis import jacobian_values, operating_point
from modelica_ddae.transform.analysis.jacobian import Jacobian
from modelica_ddae.transform.dae import templates
from modelica_ddae.transform.dae.system import collect
from modelica_ddae.write.text import write_model

sys.path.append(str(ROOT / "benchmarks"))

import scale_model


def flat(cells):
    declarations = " ".join(declaration for declaration, _ in cells)
    equations = " ".join(f"{equation};" for _, each in cells for equation in each)
    return f"model M parameter Real tau = 0.1; {declarations} equation {equations} end M;"


def pendulums_at(starts):
    cells = zip(starts, scale_model.pendulums(5 * len(starts)), strict=True)
    return flat([(text.replace("0.6", "{}").replace("-0.8", "{}").format(*at), each) for at, (text, each) in cells])


def unlike_pendulums(count):
    """Each hangs elsewhere, and some start values lie off the circle or where a pivot vanishes."""
    choice, uniform = (generator := random.Random(8)).choice, generator.uniform
    return pendulums_at([(choice([0, 1, uniform(-1, 1)]), choice([0, 30, uniform(-2, 2)])) for _ in range(count)])


def cells_of(declaration, *equations, count=6):
    """`#` stands for the number of the cell."""
    return [(declaration.replace("#", str(k)), [each.replace("#", str(k)) for each in equations]) for k in range(count)]


def tracking(delay, reference="sin(time + #)", before=""):
    """The delayed signal has to follow a reference, so each cell is shifted and differentiated."""
    cells = cells_of(
        "parameter Real d#[2] = {0.1, 0.2}; Real x#; Real u#; Real y#; Real z#;",
        "der(x#) = u# - x#",
        f"y# = delay(x#, {delay})",
        f"y# = {reference}",
        f"z# = x#*delay(u#, {delay}) + y#",
    )
    return before + flat(cells)


def pendulums_with(*changes):
    """Every third has the changes, and so it is not like the others."""
    cells = list(scale_model.pendulums(60))
    for place in range(0, len(cells), 3):
        declaration, equations = cells[place]
        for old, new in changes:
            assert old in declaration + "".join(equations)
            declaration, equations = declaration.replace(old, new), [each.replace(old, new) for each in equations]
        cells[place] = declaration, equations
    return flat(cells)


def with_other_numbers(text, *numbers):
    """Each occurrence of these gets a value of its own. Now and then that is one which a simplification looks for."""
    generator = random.Random(2)

    def other(_):
        return str(generator.choice([1, 2, 1.0, *[round(generator.uniform(0.9, 1.1), 4)] * 9]))

    return re.sub("|".join(numbers), other, text)


PENDULUMS = flat(list(scale_model.pendulums(200)))
HALF = "function half input Real a; output Real b; algorithm b := a; for k in 1:1000 loop b := a/2; end for; end half; "
MODELS = {
    **{name: (DATA / "acceptance" / f"{name}.mo").read_text() for name in SOLVABLE},
    **{name: case.text for name, case in CASES.items() if not case.options},
    **{name: flat(list(getattr(scale_model, name)(40))) for name in ("pendulums", "inverses", "pipeline", "loop")},
    "unlike pendulums": unlike_pendulums(30),
    "other lengths": with_other_numbers(PENDULUMS, r"9\.81", r"0\.1(?=\*)", r"(?<=2 = )1"),
    "other ellipses": with_other_numbers(re.sub(r"(x\d+\^2)", r"7.7*\1", PENDULUMS), r"7\.7"),
    "other gains": with_other_numbers(flat(list(scale_model.inverses(160))), r"[23](?=\*der|\*delay)"),
    "other gears": with_other_numbers(
        flat(
            cells_of(
                "Real a#(start = 1); Real b#; Real f#;",
                "der(a#) = f#*7.7 + a#^2/(-7.7)",
                "7.7*der(b#) = sin(7.7*time) - f#",
                "a# = 7.7*b# - 7.7",
                count=40,
            )
        ),
        r"7\.7",
    ),
    "some with a wish": pendulums_with(("start = 0.6", "start = 0.6, stateSelect = StateSelect.prefer")),
    "some never a state": pendulums_with(("start = 0.6", "start = 0.6, stateSelect = StateSelect.never")),
    "a sum as the delay": tracking("tau + d#[1]"),
    "a call as the delay": tracking("half(tau)", before=HALF),
    "a condition in the reference": tracking("tau", "smooth(2, if time > # then (time - #)^3 else 0)"),
    "negative numbers": tracking("tau", "-#.5*sin(time) - (-2)*time^(-(-#))"),
    "taken names": flat(
        [*scale_model.pendulums(30), ("Real 'der(x3)'; Real 'der(der(y1))';", ["'der(x3)' = 1", "'der(der(y1))' = 2"])]
    ),
}


def share(monkeypatch, after):
    """After so many like equations. Only if that is more than 0 do numbers become atoms."""
    for module in (shapes, templates):
        monkeypatch.setattr(module, "_UNSHARED", after)
    for module in (jacobian_values, operating_point):
        monkeypatch.setattr(module, "_FEWEST_TOGETHER", after + 1)


def reduced(text, **settings):
    with workspace():
        return reduce_model(scalar(text), Settings(**settings))


@pytest.mark.parametrize("keep_index", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_the_same_text_and_findings(name, keep_index, monkeypatch):
    share(monkeypatch, after=math.inf)
    alone = reduced(MODELS[name], keep_index=keep_index)
    for after in (0, 1):
        share(monkeypatch, after)
        together = reduced(MODELS[name], keep_index=keep_index)
        assert sorted(together.text.splitlines()) == sorted(alone.text.splitlines())
        assert re.findall(r"source = .*", together.text) == re.findall(r"source = .*", alone.text)
        assert together.findings.diagnostics == alone.findings.diagnostics
        assert write_model(together.written) == together.text


def test_equations_that_differ_in_their_numbers_have_one_form():
    system = collect(scalar(flat(cells_of("Real x#;", "der(x#) = #.5*x#^2 + 0*time^3 - 1#"))), 0.0)
    assert not system.instance(5).template.is_plain
    system = collect(scalar(flat(cells_of("Real x#;", "der(x#) = #.5*x#^2 - 1#"))), 0.0)
    one, other = system.instances([4, 5])
    assert one.template is other.template
    assert [atom.value for atom in other.atoms[2:]] == [5.5, 15]
    assert not system.timed_rows


def test_each_part_gets_its_states_by_its_own_start_values():
    """The circle is solved along the axis whose coordinate is much the larger."""
    angles = [0.1 + 0.37 * k for k in range(100)]
    outcome = reduced(pendulums_at([(math.sin(angle), -math.cos(angle)) for angle in angles]))
    starts = {variable.description: variable.attribute("start") for variable in outcome.written.variables}
    for k, angle in enumerate(angles):
        if not 0.4 < abs(math.tan(angle)) < 2.5:
            start = starts[f"The constraint is solved for 1: u{k}, 2: v{k}"]
            assert start.value == (2 if abs(math.tan(angle)) < 1 else 1)


def test_a_draft_has_repeats_and_the_written_model_has_none():
    outcome = reduced(MODELS["pendulums"])
    assert any(isinstance(clause, Repeat) for clause in outcome.draft.equations)
    assert not any(isinstance(clause, Repeat) for clause in outcome.written.equations)
    assert write_model(outcome.draft, base=True) == write_model(outcome.written, base=True)


def test_newton_on_like_equations_finds_each_root(monkeypatch):
    """From 30 a full step on atan overshoots, so that equation needs damping."""
    share(monkeypatch, after=0)
    starts = [0.0, 0.5, 30.0, 1.0, -0.2]
    cells = [
        (f"parameter Real a{k} = {k / 5}; Real x{k}(start = {start});", [f"atan(x{k}) = a{k}"])
        for k, start in enumerate(starts)
    ]
    system = collect(scalar(flat(cells)), 0.0)
    names = [f"x{k}" for k in range(len(starts))]
    point = Jacobian(system, find_offsets(system.occurrences)).start_solver.solve([(name, 0) for name in names])
    roots = [point.value(system.scope.variable(name)) for name in names]
    assert roots == pytest.approx([math.tan(k / 5) for k in range(len(starts))], abs=1e-12)


@pytest.mark.parametrize(
    "equation",
    [
        "a = -b", "a = -2", "a = b*(-2) - 3", "a = - time", "-a^2 = b/c/a", "'a b' = der('c[1]')", "a = max(b, c)",
        "a = f(b)", "a = min(x = b, y = c)", "(a, b) = max(c, c)", "a = sin", "a = b[1]", "a = b.c", "a = .5",
        'a = b "text"', "a = if b then c else 1", "a = true", "a = b = c", "a = (b", "a = then", "a + b", "a = 1e999",
    ],
)  # fmt: skip
def test_an_equation_is_read_alike_after_others_of_its_shape(equation, monkeypatch):
    def last(after):
        share(monkeypatch, after)
        others = "x = -y; x = y; x = y*(-z) - w; x = (y); x = max(y, z); x = sin(y); x = der(y);" * 2
        try:
            return read_text(f"model M equation {others} {f'{equation};' * 4} end M;").equations[-1][:2]
        except InputError as error:
            return error.diagnostic

    assert last(after=0) == last(after=math.inf)
