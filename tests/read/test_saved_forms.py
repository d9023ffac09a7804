"""A model as people and tools really save it gives what the clean one gives."""

import os
import subprocess
import sys

import pytest
from reduction_support import DATA

import modelica_ddae
from modelica_ddae import InputError, ToolError

CLEAN = """model M "Größe, ±5 °C"
  parameter Real tau = 0.5 "a \\"dead\\" time, C:\\\\data";
  Real y, u;
equation
  y = sin(time); // für später
  der(y) = delay(u, tau);
end M;
"""
BASE = """//! base 0.1.0
package 'M'
  model 'M' "Größe, ±5 °C"
    parameter Real 'tau' = 0.5 "a \\"dead\\" time, C:\\\\data";
    Real 'y';
    Real 'u';
  equation
    'y' = sin(time);
    der('y') = delay('u', 'tau');
  end 'M';
end 'M';
"""
LICENCE = '/* Copyright © 2020\n * end M; isn\'t "code"\n */\n// model N\n\n'
MESSAGES = (
    'Notification: Automatically loaded package Modelica 4.1.0.\n[M.mo:2:3-2:9:writable] Warning: See "y":\n  more\n'
)


def printed(text):
    """As a script of omc prints a string."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"\n'


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "two joined files": lambda text: "// one\n".encode("utf-8-sig") + text.encode("utf-8-sig"),
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "Windows-1252": lambda text: f"{text}// 5 € – “net”".encode("cp1252"),  # noqa: RUF001
    "Latin-1": lambda text: f"{text}// \x81\x8d".encode("latin-1"),
    "UTF-8 with a Latin-1 comment": lambda text: text.encode() + "// für".encode("latin-1"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace("  ", "\t"),
    "no-break spaces": lambda text: text.replace("  ", "\xa0\xa0"),
    "no final newline": str.rstrip,
    "end-of-file mark": lambda text: text + "\x1a",
    "licence": lambda text: LICENCE + text + LICENCE,
    "messages before": lambda text: MESSAGES + text,
    "messages after": lambda text: text + "\n" + MESSAGES,
    "a script's output": lambda text: f'true\n""\n{printed(MESSAGES)}{printed(text)}{printed(MESSAGES)}',
    "a script's output, and a result": lambda text: f"{{M}}\n{printed(text)}record Result\n  a = 1\nend Result;\n",
    "quotation marks alone": lambda text: f'"{text}"',
    "a string on one line": lambda text: printed(text).replace("\n", "\\n")[:-2],
}


def reduced(folder, data, name="M.mo", **options):
    path = folder / name
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return modelica_ddae.reduce(path, **options)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    found = reduced(tmp_path_factory.mktemp("clean"), CLEAN)
    assert [(e.shift, e.differentiations) for e in found.analysis.equations] == [(0.5, 1), (0.5, 0)]
    assert "Größe, ±5 °C" in found.text and r'"a \"dead\" time, C:\\data"' in found.text
    return found.text


@pytest.fixture
def no_omc(monkeypatch):
    monkeypatch.setattr("modelica_ddae.loading.has_omc", lambda _: False)


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_file(tmp_path, clean, no_omc, form):
    assert reduced(tmp_path, FORMS[form](CLEAN)).text == reduced(tmp_path, FORMS[form](BASE)).text == clean


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("within;\n" + CLEAN, {}),
        ("within Lib.Examples;\n" + CLEAN, {}),
        ("within Lib.Examples;\n" + CLEAN, {"model_class": "Lib.Examples.M"}),
        (f"function f input Real u; output Real y = u; end f; {CLEAN} record R Real a; end R;", {}),
        (f"package Other constant Real tau = 9; end Other; {CLEAN} partial model P end P;", {}),
        (f"package P model A type T = Real; end A; {CLEAN} model B type T = Real; end B; end P;", {"model_class": "M"}),
    ],
)
def test_the_model_among_other_things(tmp_path, clean, no_omc, text, options):
    assert reduced(tmp_path, text, **options).text == clean


def test_of_several_models_the_one_with_an_experiment_is_meant(tmp_path):
    text = "model A Real a = 1; end A; model B Real b = 1; annotation(experiment(StopTime = 2)); end B;"
    assert reduced(tmp_path, text).text.startswith("model B")


def test_a_name_from_the_enclosing_package_needs_omc(tmp_path, no_omc):
    with pytest.raises(ToolError, match=r"M\.mo:1:26.*k is not declared\. The model is part of Lib\."):
        reduced(tmp_path, "within Lib; model M Real x = k; end M;")


def test_graphical_annotations(tmp_path, clean):
    drawn = """annotation(Icon(coordinateSystem(extent = {{-100, -100}, {100, 100}}), graphics = {
      Text(textString = DynamicSelect("%name", String(y, format = "1.2f")), fillPattern = FillPattern.Solid),
      Line(points = {{-1e2, .5}, {+3, 4.}})}), Diagram(graphics = {}), Documentation(info = "<html>end M;</html>"));"""
    for text in (CLEAN.replace("end M;", drawn + "end M;"), CLEAN.replace("equation", "equation " + drawn)):
        assert reduced(tmp_path, text).text.startswith(clean.removesuffix("end M;\n").partition("  annotation(exp")[0])
    placed = CLEAN.replace("y, u;", "y annotation(Placement(transformation(extent = {{0, 0}, {1, 1}}))), u;")
    assert reduced(tmp_path, placed).text.partition("equation")[2] == clean.partition("equation")[2]


@pytest.mark.parametrize("number", ["0.50", ".5", "5e-1", "5.E-01", "0.05e+1", "00.5", ".05E1", "+0.5", "(0.5)"])
def test_spellings_of_a_number(tmp_path, clean, number):
    assert reduced(tmp_path, CLEAN.replace("0.5", number)).text == clean


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_xml_in_other_encodings(tmp_path, encoding):
    text = (DATA / "omc" / "acceptance" / "PureShift.xml").read_text().replace('name="x1"', 'name="x1" comment="Größe"')
    expected = reduced(tmp_path, text, "M.xml").text
    other = text.replace("UTF-8", encoding.removesuffix("-sig")).replace("\n", "\r\n").encode(encoding)
    assert "Größe" in expected and reduced(tmp_path, other, "M.xml").text == expected


def test_an_odd_path_in_an_ascii_locale(tmp_path, clean):
    folder = tmp_path / "my models (новые) 模型"
    folder.mkdir()
    (folder / "Größe 1.mo").write_bytes(CLEAN.encode())
    locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [sys.executable, "-m", "modelica_ddae", "reduce", folder / "Größe 1.mo"]
    assert subprocess.run(command, env=os.environ | locale, capture_output=True, check=True).stdout.decode() == clean


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ('false\n"Error: Class N not found in scope <top>.\n"\n', "omc's log, with no model in it: Error: Class N not"),
        (printed(CLEAN) + printed(CLEAN), "several models"),
        ('true\n""\n' + printed(CLEAN.replace("y, u;", "y u;")), r"M\.mo:5:10.*Expected `;`"),
        (CLEAN.replace("= sin", "= \N{MINUS SIGN}sin"), r"M\.mo:5:7.*U\+2212, minus sign"),
        (CLEAN.replace("0.5", "0.5\N{SUPERSCRIPT TWO}"), "superscript two"),
        (CLEAN + CLEAN, "M is declared twice"),
        (CLEAN[:-20], "found the end of the text"),
        (CLEAN.encode("utf-16")[:-1], "not a text file"),
        (b"PK\3\4\0\0\0", "not a text file"),
    ],
)
def test_a_file_that_is_unclear_gets_its_cause(tmp_path, data, words):
    with pytest.raises(InputError, match=words):
        reduced(tmp_path, data)
