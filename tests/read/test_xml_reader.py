"""The XML of omc's dumpXMLDAE: what is put back, and what is refused."""

import random
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import pytest

from modelica_ddae.loading import load
from modelica_ddae.messages.errors import DdaeError, InputError
from modelica_ddae.model.flat import When, walk_clauses
from modelica_ddae.model.printing import show
from modelica_ddae.read.xml.model import read_xml
from modelica_ddae.symbolic.scalarize import scalarize

FORMS = Path(__file__).parents[1] / "data" / "omc"
LOSSY = {"Modes": "elsewhen seen < -0.1", "Clocked": "lost the clock"}


def dump(variables, equations, more=""):
    """Variables are names, or the attributes and content of their elements."""
    declared = "".join(
        f'<variable name={quoteattr(v)} type="Real"/>' if isinstance(v, str) else f"<variable {v[0]}>{v[1]}</variable>"
        for v in variables
    )
    body = "".join(text if text[0] == "<" else f"<equation>{escape(text)}</equation>" for text in equations)
    lists = f"<orderedVariables><variablesList>{declared}</variablesList></orderedVariables>"
    return f"<dae>\n<variables>{lists}</variables>\n<equations>{body}</equations>{more}</dae>"


def equations_of(text):
    return [f"{show(clause.left)} = {show(clause.right)}" for clause in scalarize(read_xml(text)).equations]


@pytest.mark.parametrize("path", sorted(FORMS.glob("*/*.xml")), ids=lambda path: path.stem)
def test_every_variable_of_base_modelica_is_there(path):
    if path.stem in LOSSY:
        with pytest.raises(InputError, match=rf"{path.name}:\d+.*{LOSSY[path.stem]}(.|\n)*Base Modelica"):
            load(path)
        return

    def declared(model):
        return {(v.name, v.type == "Real", v.causality, v.description) for v in model.variables if not v.is_parameter}

    model, base = load(path).model, load(path.with_suffix(".bmo")).model
    assert declared(model) == declared(base)
    assert len(model.equations) == len(base.equations)
    assert model.name == path.stem
    assert bool(model.diagnostics) == (path.stem == "Outside")


def test_an_aliass_fixed_counts_once():
    variables = {v.name: v for v in load(FORMS / "acceptance" / "PreviewInput.xml").model.variables}
    assert variables["y"].attribute("fixed") is not None and variables["r"].attribute("fixed") is None


def test_when_conditions_are_back_in_place():
    model = load(FORMS / "acceptance" / "SampledInverse.xml").model
    whens = [clause for clause in walk_clauses(model.equations) if isinstance(clause, When)]
    assert {show(when.branches[0].condition) for when in whens} == {"sample(0.5, 1.0)"}


def test_when_conditions_in_an_algorithm():
    condition = ('name="$whenCondition1" type="Boolean"', "")
    text = "algorithm $whenCondition1 := time > 1; when {initial(), $whenCondition1} then x := time; end when;"
    (algorithm,) = read_xml(dump(["x", condition], [f"<algorithm>{escape(text)}</algorithm>"])).equations
    (when,) = algorithm.body
    assert show(when.branches[0].condition) == "{initial(), time > 1}"


@pytest.mark.parametrize(
    ("call", "meaning"),
    [
        ("delay(3, der(x), 1.0, 1.0)", "delay(der(x), 1.0, 1.0)"),
        ("delay(-1, der(x), 1.0, 1.0)", "der(delay(x, 1.0, 1.0))"),
        ("delay(-1, 2.0 * der(x) - der(y), 1.0, 1.0)", "der(delay(2.0*x - y, 1.0, 1.0))"),
        ("delay(-1, cos(time), 1.0, 1.0)", "if time < start of the run + 1.0 then 0 else delay(cos(time), 1.0, 1.0)"),
    ],
)
def test_delays(call, meaning):
    assert equations_of(dump(["x", "y"], [f"y = {call}"])) == [f"y = {meaning}"]


def test_mathml_is_passed_over():
    mathml = '<MathML><math xmlns="http://www.w3.org/1998/Math/MathML"><ci>y</ci></math></MathML>'
    texts = [
        f"<equation>x = time{mathml}</equation>",
        f'<arrayEquation string="{{y}} = {{x}}">{mathml}</arrayEquation>',
    ]
    assert equations_of(dump(["x", "y"], texts)) == ["x = time", "y = x"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("<html/>", "not the <dae>"),
        ("<dae/>", "no variables"),
        ("<dae>\n<variables>", "<xml>:2.*not well formed"),
        (dump(["x"], ["x = 1 1"]), "<xml>:3.*Expected the end"),
        (dump(["x"], ["<ifEquation/>"]), "<ifEquation> is not understood"),
        (dump(["x"], ["x = 1"], "<constraints/>"), "<constraints> is not understood"),
        (dump(["x"], ["x = 1"]).replace("<equations>", '<equations dimension="2">'), "should have 2"),
        (dump(["x"], ["x = previous(x)"]), "lost the clock"),
        (dump(["x"], ["x = $new(1)"]), r"\$new"),
        (dump(["x"], ["x = $whenCondition1"]), "not defined"),
        (dump(["$DER.x"], []), "translationLevel"),
        (dump([('name="x" type="Complex"', "")], []), "type Complex"),
        (dump([('name="x" type="Real"', "<attributesValues><odd/></attributesValues>")], []), "<odd>"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(text, words):
    with pytest.raises(InputError, match=words):
        read_xml(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("prolog", "use", "words"),
    [
        ('<?xml version="1.0"?><!-- a --><!DOCTYPE dae [<!ENTITY e SYSTEM "{value}">]>', "&e;", "document type"),
        ('<?pi ?>\n<!DOCTYPE dae [<!ENTITY % p SYSTEM "{entities}"> %p;]>', "&e;", "document type"),
        ('<!DOCTYPE dae SYSTEM "{entities}">', "&e;", "document type"),
        ('<!DOCTYPE dae [<!ENTITY a "1"><!ENTITY e "&a;&a;&a;">]>', "&e;", "document type"),
        ('<?xml version="1.0" encoding="UTF-7"?>+ADw-!DOCTYPE dae SYSTEM "{entities}">', "&e;", "not well formed"),
        ("", '<include xmlns="http://www.w3.org/2001/XInclude" href="{value}" parse="text"/>', "Expected an expr"),
    ],
)
def test_no_other_file_is_ever_read(tmp_path, encoding, prolog, use, words):
    (tmp_path / "value.txt").write_text("424242")
    (tmp_path / "entities.dtd").write_text('<!ENTITY e "424242">')
    text = prolog + dump(["x"], [f"<equation>x = {use}</equation>"])
    places = {"value": (tmp_path / "value.txt").as_uri(), "entities": (tmp_path / "entities.dtd").as_uri()}
    (tmp_path / "M.xml").write_bytes(text.format(**places).encode(encoding))
    with pytest.raises(InputError, match=words) as caught:
        load(tmp_path / "M.xml")
    assert "424242" not in str(caught.value)


def test_damage_never_gives_a_traceback():
    generator = random.Random(1)
    texts = [(FORMS / "component_models" / f"{name}.xml").read_text() for name in ("Records", "Outside", "Modes")]
    refused = 0
    for _ in range(400):
        text = generator.choice(texts)
        at = generator.randrange(len(text))
        try:
            scalarize(read_xml(text[:at] + generator.choice(["", "(", "x", " "]) + text[at + generator.randrange(6) :]))
        except DdaeError:
            refused += 1
    assert refused > 200
