"""One slip in a model of 1,200 equations is reported in under 30 lines, with its place among the candidates."""

import random
import re

import pytest
from reduction_support import ROOT, analysis


def ladder(surplus="", missing=None):
    """A circuit, in which nearly every equation belongs to the faulty part."""
    declarations, equations = [], ["v0 = sin(time)", "i300 = 0"]
    for k in range(1, 301):
        declarations.append(f"Real v{k}, drop{k}, charge{k}, i{k - 1};")
        equations += [
            f"drop{k} = v{k - 1} - v{k}",
            f"drop{k} = {k}*i{k - 1}",
            f"charge{k} = i{k - 1} - i{k}",
            f"der(v{k}) = charge{k} - 0.1*delay(v{k}, 1)",
        ]
    equations[500:500] = [surplus] * bool(surplus)
    text = "".join(f"{equation};\n" for equation in equations if equation != missing)
    return "model M Real v0, i300;\n" + "\n".join(declarations) + f"\nequation\n{text}end M;"


def report(text):
    found = analysis(text)
    assert len(found.equations) > 1000
    assert len(str(found.diagnostics[0]).splitlines()) + len(str(found).splitlines()) < 30
    return found.diagnostics[0], found.to_dict()


@pytest.mark.parametrize("surplus", ["i200 = 1", "drop77 = 77*i76", "v10 = v250", "charge9*drop40 = time"])
def test_a_surplus_equation(surplus):
    found, fields = report(ladder(surplus))
    assert f") {surplus}   at M.mo:803:1" in found.message
    assert len(fields["overdetermined"]["equations"]) > 1000
    assert fields["underdetermined"] == {"equations": [], "variables": []}


@pytest.mark.parametrize("missing", ["drop150 = v149 - v150", "drop31 = 31*i30", "charge222 = i221 - i222", "i300 = 0"])
def test_a_missing_equation(missing):
    found, fields = report(ladder(missing=missing))
    assert re.findall(r"^    (\w+) occurs", found.message, re.MULTILINE)[0] in re.findall(r"\w+", missing)
    assert len(fields["underdetermined"]["variables"]) > 1000


@pytest.mark.parametrize("family", range(4))
def test_random_slips_in_the_scale_models(family, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import planted

    with planted.workspace():
        model = planted.family_model(planted.FAMILIES[family])
        for slip in planted.SLIPS:
            is_hit, lines = planted.plant(model, slip, random.Random(family))
            assert is_hit and lines < 27, slip
