"""The manual's list of codes is that of the source, each example gives its code, and following its remedy helps."""

import re
import shlex

import pytest
from codes_support import EXAMPLES, FILES, documented, sites
from omc_support import no_omc, omc
from reduction_support import ROOT, saved

import modelica_ddae
from modelica_ddae.cli import main
from modelica_ddae.messages.remedies import REMEDIES
from modelica_ddae.messages.strictness import WARNINGS

__all__ = ["no_omc", "omc"]


@pytest.fixture(scope="module")
def found():
    return list(sites())


def test_the_manual_lists_each_code_once(found):
    listed = documented()
    assert [site for site in found if site.code not in listed] == [], "add it to docs/diagnostics.md"
    assert sorted(listed) == sorted({site.code for site in found})


def test_each_diagnostic_has_a_remedy(found):
    assert [site for site in found if not site.has_remedy and site.code not in REMEDIES] == []
    assert REMEDIES.keys() <= {site.code for site in found}


def test_each_warning_can_be_allowed(found):
    assert sorted(WARNINGS) == sorted({site.code for site in found if site.may_warn}), "see messages/strictness.py"


@pytest.mark.parametrize("code", EXAMPLES)
def test_an_example_gives_its_code_and_its_remedy_helps(code, request, tmp_path, monkeypatch, capfd):
    """A diagnostic that has a line also shows it."""
    example = EXAMPLES[code]
    model, command = example.get("model", ""), example.get("command", "analyze")
    request.getfixturevalue("omc" if example.get("omc") else "no_omc")
    monkeypatch.chdir(tmp_path)
    for name in (name for name in FILES if name in str(example)):
        (tmp_path / name).write_text(FILES[name], encoding="utf-8")

    def run(model, command):
        (tmp_path / "M.mo").write_text(f"model M {model} end M;", encoding="utf-8")
        verb, *words = shlex.split(command)
        words = [str(ROOT / word) if word.startswith(("tests/", "docs/")) else word for word in words]
        return main([verb, *["M.mo"] * bool(model), *words]), capfd.readouterr().err

    _, printed = run(model, command)
    told = re.search(rf"^(.*) \[{code}\]\n((?:  .*\n)*)", printed, re.MULTILINE)
    assert told, printed
    assert "  remedy: " in told[2]
    if re.match(r"M\.mo:\d+:\d+", told[1]):
        assert re.match(r"  1 \| .*\n    \| +\^", told[2])
    if "change" in example or "then" in example:
        status, printed = run(model.replace(*example.get("change", ("", ""))), example.get("then", command))
        assert status == 0 and f"[{code}]" not in printed, printed


@pytest.mark.parametrize(
    ("model", "command", "words"),
    [
        (EXAMPLES["omc_translation"]["model"], "simulate --engine omc", "in an Include or Library annotation"),
        ("model N parameter Real p = 1; Real x = p; end N; N n;", "analyze --set n.p=q", "value that --set gives"),
    ],
)
def test_omcs_error_gets_the_remedy_of_its_cause(model, command, words, omc, tmp_path, capfd):
    verb, *options = command.split()
    assert main([verb, str(saved(tmp_path, f"model M {model} end M;")), *options])
    assert words in capfd.readouterr().err.rpartition("remedy:")[2]


def test_a_kink_at_the_end_of_a_past_is_mended_by_a_history(tmp_path):
    path = saved(tmp_path, "model M Real s = time, v = der(delay(s, 1)), a = der(v); end M;")
    (kink,) = modelica_ddae.reduce(path, stop_time=2).diagnostics
    assert kink.code == "not_smooth" and "history" in kink.remedy
    assert not modelica_ddae.reduce(path, stop_time=2, history={"s": "time"}).diagnostics
