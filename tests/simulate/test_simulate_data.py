"""A model is data: its names and strings become neither Python nor a spreadsheet's formula."""

import csv
import re

import numpy as np
import pytest
from simulation_support import error, simulated, verified

from modelica_ddae.engine.compile import module
from modelica_ddae.model.printing import quoted, string_text

MARK = "intruder"
HOSTILE = [
    f"{MARK}",
    f"x); {MARK}(); (x",
    f"'; {MARK}(); '",
    f'""" + {MARK}() + """',
    f"a\n{MARK}()\n#",
    f"{{{MARK}()}} %s \\",
    f"__import__('{MARK}')",
]
EVERY_PLACE = """
type {enum} = enumeration({first}, {second});
record {record}
  Real {field};
end {record};
function {function} {text}
  input Real {input};
  input {enum} {kind};
  output Real {output};
protected
  {record} {local};
  String {words} = {text} + String({kind});
algorithm
  {local}.{field} := 0;
  for {iterator} in 1:(if {input} > -5 then 2 else 3) loop
    {local}.{field} := {local}.{field} + {iterator}*{input};
  end for;
  assert({input} > -5, {words});
  {output} := if {kind} == {enum}.{second} then {local}.{field} else 0;
end {function};
model {model} {text}
  parameter Real {lag}(unit = {text}) = 0.25 {text};
  Real {state}(start = 0, fixed = true), {result};
  {enum} {mode};
equation
  der({state}) = 1;
  {mode} = if time > -1 then {enum}.{second} else {enum}.{first};
  {result} = {function}({input} = delay({state}, {lag}), {kind} = {mode});
  assert({state} > -1, {text});
  when time > 2 then
    terminate({text});
  end when;
  annotation(Documentation(info = {text}));
end {model};
"""


@pytest.mark.parametrize("hostile", HOSTILE)
def test_no_name_or_string_becomes_source_text(hostile, monkeypatch):
    sources = []

    def watched(source, *rest):
        sources.append(source)
        return compile(source, *rest)

    module._compiled.cache_clear()
    monkeypatch.setattr(module, "compile", watched, raising=False)
    names = {place: quoted(f"{hostile} {place}") for place in re.findall(r"{(\w+)}", EVERY_PLACE)}
    result = simulated(EVERY_PLACE.format_map(names | {"text": string_text(hostile)}), stop_time=1)
    assert error(result[f"{hostile} result"], 3 * np.maximum(result.time - 0.25, 0)) < 1e-6
    assert sources
    assert not any(MARK in source for source in sources)


def formula_free(text):
    cells = [cell for mark in ",;\t" for row in csv.reader(text.splitlines()[:1], delimiter=mark) for cell in row]
    return not any(cell.lstrip(' "').startswith(tuple("=+-@\t\r")) for cell in cells)


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@SUM(A1)", " =x", "\t=x", "a\n=x", "a\t=x", 'a,"=x'])
def test_a_name_like_a_formula_is_text_in_a_table_and_reads_back(name, tmp_path):
    model = f"model M Real {quoted(name)} = time; end M;"
    table = tmp_path / "result.csv"
    table.write_text(simulated(model).to_csv())
    assert formula_free(table.read_text())
    assert verified(model, table).passed


def test_a_formula_after_a_semicolon_is_text_too():
    assert not formula_free("time,a;=1+1\n")
    assert formula_free(simulated("model M Real 'a;=1+1' = time; end M;").to_csv())
