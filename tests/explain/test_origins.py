"""Places in omc's Base Modelica lead back to the source. The saved forms stand in for omc."""

from pathlib import Path

import pytest
from omc_support import omc
from reduction_support import DATA, saved

import modelica_ddae
from modelica_ddae.openmodelica import OmcOptions
from modelica_ddae.openmodelica.flatten.origins import trace_origins
from modelica_ddae.openmodelica.flatten.sources import sources_of
from modelica_ddae.read.text import read_text
from modelica_ddae.transform.dae.messages import clause_texts

__all__ = ["omc"]

PARTS = DATA / "component_models" / "Parts.mo"


def marked(position):
    """The name of the file, and the text above the marks."""
    line, marks = str(position).excerpt.split("\n")
    return Path(position.original().source.name).name, line[marks.index("^") : len(marks)]


def origins(base, path, name):
    model = read_text(base, "flat")
    trace_origins(model, base, sources_of(str(path), OmcOptions(), path.read_text(), path), name, "")
    clauses = [(text, each) for each in (*model.initial_equations, *model.equations) for text in clause_texts(each)]
    return {key: marked(each.position) for key, each in (*clauses, *((v.name, v) for v in model.variables))}


def flat(names, equations, initial=""):
    declarations = "".join(f"    Real '{name}';\n" for name in names.split())
    first, second = ("".join(f"    {each};\n" for each in text.split(";") if each) for text in (initial, equations))
    body = f"{declarations}  initial equation\n{first}  equation\n{second}"
    return f"//! base 0.1.0\npackage 'M'\n  model 'M'\n{body}  end 'M';\nend 'M';\n"


def test_a_circuit():
    base = (DATA / "omc" / "component_models" / "LinePreEmphasis.bmo").read_text()
    found = {key: text for key, (_, text) in origins(base, PARTS, "Parts.LinePreEmphasis").items()}
    expected = {
        "feed.high.i = feed.v/feed.ohms": "high.i = v/ohms",
        "feed.high.i = -feed.low.i": "high.i = -low.i",
        "meter.reading = meter.v": "reading = v",
        "line.ends[2].v = line.leaving[2] + line.arriving[2]": "ends[k].v = leaving[k] + arriving[k]",
        "line.arriving[1] = delay(line.leaving[2], line.flight, line.flight)": (
            "arriving[k] = delay(leaving[3 - k], flight)"
        ),
        "load.high.v = line.ends[2].v": "connect(line.ends[2], load.high)",
        "line.ends[1].i + feed.low.i = 0.0": "connect(feed.low, line.ends[1])",
        "line.leaving[2]": "leaving[2]",
        "feed.low.v": "low",
    }
    assert {key: found[key] for key in expected} == expected


def test_equations_with_the_same_variables_are_told_apart_or_left(tmp_path):
    source = """model M model N Real x, y; initial equation x = 2*y; equation der(x) = y; y = 3*x "it"; end N;
        model Twins Real x, y; equation x = y + 1; x = 2*y; end Twins;
        N n; Twins twins(x(start = 1)); Real a[2]; equation a[1] = 1; a[2] = 2; end M;"""
    equations = "'n.y' = 3*'n.x';der('n.x') = 'n.y';'twins.x' = 2*'twins.y';'a[2]' = 2"
    base = flat("n.x n.y twins.x twins.y a[1] a[2]", equations, "'n.x' = 2*'n.y'")
    found = [text for _, text in origins(base, saved(tmp_path, source), "M").values()]
    assert found[:5] == ["x = 2*y", "y = 3*x", "der(x) = y", "twins(x(start = 1))", "a[2] = 2"]


@pytest.mark.parametrize(
    "source",
    [
        "model N Real x; equation x = 1; end N; replaceable N n;",
        "replaceable model N Real x; equation x = 1; end N; N n;",
        "Library.N n;",
    ],
)
def test_a_class_that_is_not_certain_is_not_entered(source, tmp_path):
    found = origins(flat("n.x", "'n.x' = 2"), saved(tmp_path, f"model M {source} end M;"), "M")
    assert found == {"n.x = 2": ("M.mo", "n"), "n.x": ("M.mo", "n")}


def test_what_is_inherited_from_elsewhere_keeps_its_flat_place(tmp_path):
    found = origins(flat("x", "'x' = 2"), saved(tmp_path, "model M extends Library.N; end M;"), "M")
    assert found == {"x = 2": ("flat", "'x' = 2"), "x": ("flat", "'x'")}


def test_a_package_in_folders(tmp_path):
    (inner := tmp_path / "P" / "Q").mkdir(parents=True)
    saved(inner.parent, "package P model Short = Q.N; end P;", "package.mo")
    saved(inner, "within P; package Q end Q;", "package.mo")
    saved(inner, "within P.Q; model N Real x; equation if true then x = 2; end if; end N;", "N.mo")
    path = saved(inner.parent, "within P; model M Short n; end M;")
    assert origins(flat("n.x", "'n.x' = 2"), path, "P.M")["n.x = 2"] == ("N.mo", "x = 2")


@pytest.mark.parametrize("keep_index", [False, True])
@pytest.mark.parametrize(
    ("slip", "mark"),
    [
        ("y = sqrt(0.5 - time);", "y = sqrt(0.5 - time)"),
        ('y = 1; assert(time < 9, "never"); assert(x < 0.4, "late");', 'assert(x < 0.4, "late")'),
        ("der(y) = y^2;", "y(start = 2)"),
    ],
)
def test_the_error_of_a_run_is_placed_in_the_source(slip, mark, keep_index, tmp_path):
    text = f"""model M Real x, u, y(start = 2), a, b;
        equation der(a) = delay(b, 1); a = time; der(x) = delay(u, 0.5); x = sin(time); {slip} end M;"""
    with pytest.raises(modelica_ddae.SimulationError) as caught:
        modelica_ddae.simulate(saved(tmp_path, text), keep_index=keep_index)
    line, marks = caught.value.diagnostic.excerpt.split("\n")
    assert caught.value.diagnostic.position.startswith(str(tmp_path / "M.mo"))
    assert line[marks.index("^") : len(marks)] == mark


def test_through_omc(omc):
    (note,) = modelica_ddae.analyze(PARTS, model_class="PlantInverse").diagnostics
    assert note.position == f"{PARTS}:32:7"
    assert note.excerpt.startswith("y = delay(u, by);")
