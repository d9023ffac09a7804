"""The manual's list of codes is that of the source, and each example gives its code."""

import re
import shlex

import pytest
from codes_support import entries, sites
from omc_support import no_omc, omc
from reduction_support import ROOT

from modelica_ddae.cli import main
from modelica_ddae.messages.remedies import REMEDIES
from modelica_ddae.messages.strictness import WARNINGS

__all__ = ["no_omc", "omc"]

ENTRIES = list(entries())
EXAMPLES = [entry for entry in ENTRIES if entry.model or entry.command]


@pytest.fixture(scope="module")
def found():
    return list(sites())


def test_the_manual_lists_each_code_once(found):
    listed = [entry.code for entry in ENTRIES]
    assert [site for site in found if site.code not in listed] == [], "add a row to docs/diagnostics.md"
    assert sorted(listed) == sorted({site.code for site in found})


def test_each_diagnostic_has_a_remedy(found):
    assert [site for site in found if not site.has_remedy and site.code not in REMEDIES] == []
    assert REMEDIES.keys() <= {site.code for site in found}


def test_each_warning_can_be_allowed(found):
    assert sorted(WARNINGS) == sorted({site.code for site in found if site.may_warn}), "see messages/strictness.py"


@pytest.mark.parametrize("entry", EXAMPLES, ids=lambda entry: entry.code)
def test_an_example_gives_its_code(entry, request, tmp_path, monkeypatch, capfd):
    """A diagnostic that has a line also shows it."""
    request.getfixturevalue("omc" if entry.needs_omc else "no_omc")
    monkeypatch.chdir(tmp_path)
    for name, text in {**entry.files, "M.mo": f"model M {entry.model} end M;"}.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    verb, *words = shlex.split(entry.command or "analyze")
    words = [str(ROOT / word) if word.startswith(("tests/", "docs/")) else word for word in words]
    main([verb, *["M.mo"] * bool(entry.model), *words])
    printed = capfd.readouterr().err
    told = re.search(rf"^(.*) \[{entry.code}\]\n((?:  .*\n)*)", printed, re.MULTILINE)
    assert told, printed
    assert "  remedy: " in told[2]
    if re.match(r"M\.mo:\d+:\d+", told[1]):
        assert re.match(r"  1 \| .*\n    \| +\^", told[2])
