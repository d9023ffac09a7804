"""A place in a text that the user cannot open comes with its line and its component."""

import re

import pytest
from omc_support import omc
from reduction_support import saved

import modelica_ddae
from modelica_ddae.openmodelica import OmcOptions, check_text
from modelica_ddae.read.tokens import position_at

__all__ = ["omc"]

FLAT = """package 'M'
  function 'Lib.f' input Real 'u'; output Real 'y'; algorithm
    'y' := 'u';
  end 'Lib.f';
  model 'M'
    parameter 'Lib.Init' 'pipe.wall.kind' = 'Lib.Init'.'None';
    Real 'tank[1,2].level'(start = 'other.p');
  equation
    'Lib.f'('pump.speed') = 1.5;
    'past(valve.seat.x, a.tau)' = 'y';
    'y' = 0.5;
  end 'M';
end 'M';"""


@pytest.mark.parametrize(
    ("line", "owner"),
    [
        (3, "the function Lib.f"),
        (6, "the component pipe.wall of the model M"),
        (7, "the component tank[1,2] of the model M"),
        (9, "the component pump of the model M"),
        (10, "the component valve.seat of the model M"),
        (11, "the model M"),
    ],
)
@pytest.mark.parametrize("name", ["<omc's Base Modelica of M>", "<written model>"])
def test_a_line_has_its_owner(name, line, owner):
    position, text = position_at(FLAT, name, line, 1), FLAT.split("\n")[line - 1].strip()
    assert f"at {position}" == f"at `{text}` in {owner}"
    printed = str(modelica_ddae.DdaeError("syntax", "Wrong.", position))
    assert printed.startswith(f"{name}:{line}:5: error: Wrong. [syntax]\n  {line} | {text}\n")
    assert printed.count(f"belongs to {owner}.") == 1


def test_a_file_of_the_user_keeps_its_place():
    assert f"at {position_at(FLAT, 'M.bmo', 9, 1)}" == "at M.bmo:9:5"


def test_what_is_inherited_from_a_library(omc, tmp_path):
    base = "package Lib model Pump Real w; equation w = 1; w = time; end Pump; model Base Pump pump; end Base; end Lib;"
    library, source = saved(tmp_path, base, "Lib.mo"), saved(tmp_path, "model M extends Lib.Base; end M;")
    first, *rest = str(*modelica_ddae.analyze(source, libraries=[library]).diagnostics).split("\n")
    assert first.startswith("<omc's Base Modelica of M>:") and re.fullmatch(r"  \d+ \| 'pump.w' = .*;", rest[0])
    assert "    (2) pump.w = time   in the component pump of the model M" in rest
    assert "  That line is generated, and belongs to the component pump of the model M." in rest
    assert not any("<omc" in line for line in rest)


def test_a_statement_of_the_written_model(tmp_path):
    source = saved(tmp_path, "model M Real 'a.y'; algorithm 'a.y' := sqrt(0.5 - time); end M;")
    with pytest.raises(modelica_ddae.SimulationError) as caught:
        modelica_ddae.simulate(source)
    assert "'a.y' := sqrt(0.5 - time);" in str(caught.value) and "the component a of the model M" in str(caught.value)


def test_an_added_assertion_is_placed_at_the_equation_that_it_watches(tmp_path):
    source = saved(tmp_path, "model M Real v = der(y),\n y = if time < 0.7 then 0 else 1; end M;")
    (told,) = [each for each in modelica_ddae.simulate(source).diagnostics if each.code == "assertion"]
    assert told.position == f"{source}:2:2" and "rise time" in told.remedy


def test_omcs_error_in_a_written_model(omc):
    with pytest.raises(modelica_ddae.ToolError) as caught:
        check_text("model M\n  Real 'a.x';\nequation\n  'a.x' = missing;\nend M;", OmcOptions())
    assert "  4 | 'a.x' = missing;" in str(caught.value) and "the component a of the model M" in str(caught.value)
    assert str(caught.value).count("<written model>") == 1


def test_omcs_run_is_placed_in_the_source_and_its_warnings_show_their_lines(omc, tmp_path):
    text = """model M Real x = time; equation assert(x < 0.3, "soon", AssertionLevel.warning);
        assert(x < 0.5, "late"); end M;"""
    with pytest.raises(modelica_ddae.SimulationError) as caught:
        modelica_ddae.simulate(saved(tmp_path, text), engine="omc")
    assert caught.value.diagnostic.position == f"{tmp_path / 'M.mo'}:2:9"
    assert 'At `assert(x < 0.3, "soon", AssertionLevel.warning);` in the model M' in str(caught.value)
    assert "<written model>" not in str(caught.value)
