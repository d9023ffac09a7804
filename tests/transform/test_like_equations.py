"""Working on like equations together is only quicker: the text is the one that the general rules give."""

import math
import random
import sys

import pytest
from closed_forms import CASES
from reduction_support import DATA, ROOT, SOLVABLE, scalar

from modelica_ddae.model.errors import InputError
from modelica_ddae.model.expression import workspace
from modelica_ddae.model.flat import Repeat
from modelica_ddae.pipeline import Settings, reduce_model
from modelica_ddae.read import shapes
from modelica_ddae.read.text import read_text
from modelica_ddae.structure import find_offsets
from modelica_ddae.transform import forms, start_point
from modelica_ddae.transform.jacobian import Jacobian
from modelica_ddae.transform.system import collect
from modelica_ddae.write.text import write_model

sys.path.append(str(ROOT / "benchmarks"))

import scale_model


def flat(cells):
    declarations = " ".join(declaration for declaration, _ in cells)
    equations = " ".join(f"{equation};" for _, each in cells for equation in each)
    return f"model M parameter Real tau = 0.1; {declarations} equation {equations} end M;"


def unlike_pendulums(count):
    """Each hangs elsewhere, and some start values lie off the circle or where a pivot vanishes."""
    generator, cells = random.Random(8), []
    for declaration, equations in scale_model.pendulums(5 * count):
        x, y = generator.choice([0, 1, generator.uniform(-1, 1)]), generator.choice([0, 30, generator.uniform(-2, 2)])
        cells.append((declaration.replace("0.6", str(x)).replace("-0.8", str(y)), equations))
    return flat(cells)


MODELS = {
    **{name: (DATA / "acceptance" / f"{name}.mo").read_text() for name in SOLVABLE},
    **{name: case.text for name, case in CASES.items() if not case.options},
    **{name: flat(list(getattr(scale_model, name)(40))) for name in ("pendulums", "inverses", "pipeline", "loop")},
    "unlike pendulums": unlike_pendulums(30),
}


def share(monkeypatch, always):
    for module, name in ((shapes, "_UNSHARED"), (forms, "_UNSHARED"), (start_point, "_TOGETHER")):
        monkeypatch.setattr(module, name, 0 if always else math.inf)


def reduced(text, **settings):
    with workspace(release=False):
        return reduce_model(scalar(text), Settings(**settings))


@pytest.mark.parametrize("keep_index", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_the_same_text_and_findings(name, keep_index, monkeypatch):
    share(monkeypatch, always=False)
    alone = reduced(MODELS[name], keep_index=keep_index)
    share(monkeypatch, always=True)
    together = reduced(MODELS[name], keep_index=keep_index)
    assert together.text == alone.text
    assert together.analysis.diagnostics == alone.analysis.diagnostics
    assert write_model(together.written) == together.text


def test_a_draft_has_repeats_and_the_written_model_has_none():
    outcome = reduced(MODELS["pendulums"])
    assert any(isinstance(clause, Repeat) for clause in outcome.draft.equations)
    assert not any(isinstance(clause, Repeat) for clause in outcome.written.equations)
    assert write_model(outcome.draft, base=True) == write_model(outcome.written, base=True)


def test_newton_on_like_equations_finds_each_root(monkeypatch):
    """From 30 a full step on atan overshoots, so that equation needs the damping of the general method."""
    share(monkeypatch, always=True)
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
    def last(always):
        share(monkeypatch, always)
        others = "x = -y; x = y; x = y*(-z) - w; x = (y); x = max(y, z); x = sin(y); x = der(y);" * 2
        try:
            return read_text(f"model M equation {others} {f'{equation};' * 4} end M;").equations[-1][:2]
        except InputError as error:
            return error.diagnostic

    assert last(always=True) == last(always=False)
