"""The command, the notes that the other verbs give unasked, and the page."""

import json
import re

import pytest
from linear_support import FOLDER, codes
from reduction_support import DATA, ROOT, saved

import modelica_ddae
from modelica_ddae.cli import main

NOTES = {"unstable_inverse", "unstable_chain"}


@pytest.mark.parametrize(
    ("name", "flags", "status"), [("Logistic", [], 0), ("Logistic", ["--strict"], 1), ("Hand", ["--strict"], 0)]
)
def test_unstable_is_a_result_unless_strict(name, flags, status, capfd):
    assert main(["linearize", str(FOLDER / f"{name}.mo"), "--json", *flags]) == status
    printed = capfd.readouterr()
    assert json.loads(printed.out)["stable"] == (name == "Hand")
    assert ("[strict]" in printed.err) == bool(status)


def test_every_answer_in_one_call(tmp_path, capfd):
    files = {flag: tmp_path / name for flag, name in {"-o": "a.txt", "--plot": "a.svg", "--export": "a.mat"}.items()}
    asked = ["--margin", "tau", "--from", "wish", "--to", "x", "--frequencies", "0.1,1,7"]
    assert (
        main(["linearize", str(FOLDER / "Hand.mo"), *asked, *(str(each) for pair in files.items() for each in pair)])
        == 0
    )
    report = files["-o"].read_text(encoding="utf-8")
    assert "Hand: stable." in report and "up to 1.308997, where a root crosses the axis at 1.2 rad/s" in report
    assert "phase" in files["--plot"].read_text(encoding="utf-8") and files["--export"].exists()
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("name", ["HangingRig", "LoudEcho", "WrongWayInverse"])
def test_the_roots_are_drawn(name, tmp_path):
    modelica_ddae.linearize(FOLDER / f"{name}.mo", plot=tmp_path / "roots.svg")
    picture = (tmp_path / "roots.svg").read_text(encoding="utf-8")
    assert "real part" in picture and "$" not in picture


def test_no_output_goes_over_the_model(tmp_path):
    path = saved(tmp_path, (FOLDER / "Hand.mo").read_text(), "Hand.mat")
    with pytest.raises(modelica_ddae.InputError):
        modelica_ddae.linearize(path, export=path)
    assert path.read_text().startswith("model Hand")


@pytest.mark.parametrize("verb", ["analyze", "reduce", "simulate"])
@pytest.mark.parametrize(
    ("path", "parameters", "code", "figure"),
    [
        (FOLDER / "WrongWayInverse.mo", {}, "unstable_inverse", "the root 2 "),
        (FOLDER / "LoudEcho.mo", {}, "unstable_chain", "1.38629"),
        (DATA / "rigs" / "Rig.mo", {"ms": 12}, "unstable_chain", "18.2322"),
    ],
)
def test_the_other_verbs_say_so_in_a_note(verb, path, parameters, code, figure):
    result = getattr(modelica_ddae, verb)(path, parameters=parameters, stop_time=0.1)
    (note,) = [each for each in result.diagnostics if each.code in NOTES]
    assert (note.code, note.severity) == (code, "note") and figure in note.message and note.remedy


@pytest.mark.parametrize(
    ("equations", "notes"),
    [
        ("der(x) = delay(u, 1) - x; 2*x - delay(u, 1) = sin(time);", ["unstable_inverse"]),
        ("der(x) = delay(u, 1) - x; 2*x + delay(u, 1) = sin(time);", []),
        ("der(x) = -2*delay(x, 1); delay(u, 1) = x;", ["unstable_inverse"]),
        ("der(x) = 2*x - 3*delay(x, 0.1); delay(u, 1) = x;", []),
        ("der(x) = sin(x); delay(u, 1) = x;", ["unstable_inverse"]),
        ("der(x) = sin(x) + 0.5; delay(u, 1) = x;", []),
        ("der(x) = x; delay(u, 1) = time;", []),
        ("der(x) + 2*der(delay(x, 1)) = cos(x); u = 0;", ["unstable_chain"]),
        ("der(x) + 0.5*der(delay(x, 1)) = 9*x; u = 0;", []),
        ("x = 0.75*delay(x, 1) - 0.5*delay(x, 2); u = 0;", ["unstable_chain"]),
    ],
)
def test_a_note_needs_a_part_that_is_unstable_and_an_operating_point(equations, notes, tmp_path):
    analysis = modelica_ddae.analyze(saved(tmp_path, f"model M Real x, u; equation {equations} end M;"))
    assert analysis.status == "ok" and [code for code in codes(analysis) if code in NOTES] == notes


def section_of(path, folder):
    modelica_ddae.analyze(path, html=folder / "page.html")
    return re.search('<section id="stability".*?</section>', (folder / "page.html").read_text("utf-8"), re.DOTALL)[0]


def test_the_page_shows_the_roots(tmp_path):
    section = section_of(FOLDER / "Logistic.mo", tmp_path)
    assert "Unstable." in section and "<td>0.0972149</td>" in section and " hidden" not in section
    assert (section.count('class="lasts"'), section.count('class="decays"')) == (2, 18)


@pytest.mark.parametrize("path", [DATA / "acceptance" / "Staircase.mo", ROOT / "example_models" / "IdealDerivative.mo"])
def test_the_page_leaves_them_out_with_no_steady_state(path, tmp_path):
    assert " hidden>" in section_of(path, tmp_path)
