"""Forms that omc prints in its own way, and each of its versions in another. The values are closed forms."""

import csv
import json

import numpy as np
import pytest
from omc_support import DATA
from reduction_support import saved

import modelica_ddae
from modelica_ddae.loading import load
from modelica_ddae.openmodelica.driver.execute import execute
from modelica_ddae.openmodelica.driver.script import Script

READING = DATA / "reading"
EXPECTED = json.loads((READING / "expected.json").read_text())
ENGINES = ["builtin", "omc"]
LATE = "model Late Real u, y; equation y = delay(u, 0.1); end Late; Late late(u = time);"

LOOPS = f"""model M {LATE}
  parameter Integer count = 2;
  parameter Real a[2, 2] = {{{{0.2, 0.6}}, {{0.4, 0.1}}}};
  parameter Real first(fixed = false);
  Integer n = if time < 0.5 then 0 else 3;
  Real nested, counted, stepped, listed, w[2];
  Real x[2](each start = 1, each fixed = true) annotation(__DDAE(history = {{a[1, 1], 2}}));
initial algorithm
  first := 0;
  for i in 1:2 loop first := first + a[i, 1]; if first > 0.1 then break; end if; end for;
equation
  for i in 1:2 loop der(x[i]) = delay(x[i], 2); end for;
algorithm
  nested := 0;
  for i in 1:2 loop
    for j in 1:2 loop if a[i, j] > late.y then break; end if; nested := nested + 1; end for;
    nested := nested + 10;
  end for;
  nested := nested + first;
algorithm
  counted := 0;
  for i in 1:count loop counted := counted + time; end for;
algorithm
  stepped := 0;
  for i in n:-2:1 loop stepped := stepped + i; end for;
algorithm
  w := {{time, 1}};
  listed := 0;
  for item in w loop w[2] := 5; listed := listed + item; end for;
end M;"""

NAMES = r"""model M
  type Mode = enumeration('a b', off, 'it\'s');
  model Part
    parameter Real 'k 1' = 2;
    Real 'out put' = 'k 1'*time, w[2] = {time, 1};
  end Part;
  Part p, 'p q'('k 1' = 3), 'r s'[2]('k 1' = {4, 5});
  parameter Real 'the gain' = 1, 'gain s'[2] = {1, 1};
  Real 'tank level'(start = 1, fixed = true) annotation(__DDAE(history = 'the gain'));
  Real 'x;y' = time, 'x' = 2*time, x = 3*time, 'a.b' = 4*time, 'it\'s' = 5*time, 'F[N*m]' = 6*time;
  Real 'v w'[2] = time*'gain s', e[Mode] = {1, 2, 3}*time, b[Boolean] = {1, 2}*time;
  Integer 'i j' = if time < 0.45 then 1 else 2, n[2] = {2, 1};
  Mode m = if time < 0.45 then Mode.'a b' else Mode.'it\'s';
  Real z1 = 'v w'[n[n['i j']]], z2 = e[m], z3 = 'r s'['i j'].'out put', z4 = b[time > 0.45];
  Real z5 = 'r s'['i j'].w[n['i j']] + e[Mode.off];
  input Real 'in put';
equation
  der('tank level') = 'in put' - delay('tank level', 2);
end M;"""
NAMES_OPTIONS = {"parameters": {"'the gain'": "3", "'gain s'[2]": "7"}, "inputs": {"'in put'": "2*time"}}
NAMES_AT_ONE = {
    "tank level": -1, "'tank level'": -1, "x;y": 1, "'x'": 2, "x": 3, "a.b": 4, "it's": 5, "F[N*m]": 6, "v w[2]": 7,
    "p.'out put'": 2, "'p q'.'out put'": 3, "'r s'[1].'out put'": 4, "e[Mode.off]": 2,
    "z1": 7, "z2": 3, "z3": 5, "z4": 2, "z5": 3,
}  # fmt: skip


def assert_samples(result, samples):
    for name, values in samples.items():
        found = np.interp(samples["time"], result.time, result[name])
        assert found == pytest.approx(values, abs=1e-4 * np.abs(values).max()), name


def omc_answer(omc, path, call, options=""):
    script = Script()
    script.load_path(path)
    if options:
        script.set_options(options)
    script.lines.append(call)
    script.answers += ["M.txt", "M.xml", "M_res.mat"]
    return execute(script, omc, {})


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", EXPECTED)
def test_the_samples(name, engine, omc):
    result = modelica_ddae.simulate(READING / f"{name}.mo", stop_time=EXPECTED[name]["stop_time"], engine=engine)
    assert_samples(result, EXPECTED[name]["samples"])


@pytest.mark.parametrize("engine", ENGINES)
def test_loops_that_cannot_be_unrolled(engine, omc, tmp_path):
    path = saved(tmp_path, LOOPS)
    result = modelica_ddae.simulate(path, stop_time=1, engine=engine, parameters={"count": "3", "a[2,2]": "0.3"})
    samples = {"time": [0.2, 0.4, 0.6, 1], "nested": [20.2, 21.2, 23.2, 24.2], "counted": [0.6, 1.2, 1.8, 3]}
    samples |= {"stepped": [0, 0, 4, 4], "x[1]": [1.04, 1.08, 1.12, 1.2], "x[2]": [1.4, 1.8, 2.2, 3]}
    assert_samples(result, samples | {"listed": [1.2, 1.4, 1.6, 2]})


def test_a_parameter_that_bounds_a_loop_is_final(omc, tmp_path):
    """Else the written model would take a new value, and ignore it."""
    text = f"""model M {LATE} parameter Integer n = 2; Real y;
    algorithm y := 0; for i in 1:n loop y := y + time; end for; end M;"""
    assert [v.name for v in load(saved(tmp_path, text), omc=omc).model.variables if v.final] == ["n"]


@pytest.mark.parametrize("form", ["flat", "arrays", "xml"])
def test_an_if_expression_on_the_left_in_the_saved_forms(form, omc, tmp_path):
    source = saved(
        tmp_path,
        """model M Real y, z; equation
        (if time < 0.5 then 2*y elseif time < 2 then 4*y else y) = 1 + delay(time, 0.2);
        if time < 0.7 then (if y > 0.55 then z else 2*z) = 1; else z = 3; end if; end M;""",
    )
    call = 'dumpXMLDAE(M, translationLevel = "flat");' if form == "xml" else 'writeFile("M.txt", instantiateModel(M));'
    answers = omc_answer(omc, source, call, "--baseModelica" * (form == "arrays"))
    path = saved(tmp_path, answers.text("M.xml" if form == "xml" else "M.txt"), "saved.txt")
    samples = {"time": [0.1, 0.4, 1], "y": [0.5, 0.6, 0.45], "z": [0.5, 1, 3]}
    assert_samples(modelica_ddae.simulate(path, stop_time=1), samples)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_transport_anywhere_in_an_equation(engine, omc, tmp_path):
    """What entered while another branch was active comes out all the same."""
    text = """model M Real x(start = 0, fixed = true), a, b, c, d; discrete Real e(start = 0, fixed = true);
    equation der(x) = 2;
      if time < 1 then a = 0; b = 7; else (a, b) = spatialDistribution(time, 0, x, true, {0, 1}, {0, 0}); end if;
      c = 1 + 2*spatialDistribution(0, 3, -x, false, {0, 1}, {1, 1});
      (, d) = spatialDistribution(2, 0, x, true, {0, 1}, {0, 0});
      when time > 0.7 then e = spatialDistribution(0, 5, -x, false, {0, 1}, {0, 0}); end when;
    end M;"""
    samples = {"time": [0.4, 1.2], "a": [0, 1.2], "b": [7, 0.7], "c": [3, 7], "d": [0, 2], "e": [0, 5]}
    assert_samples(modelica_ddae.simulate(saved(tmp_path, text), stop_time=2, engine=engine), samples)


@pytest.mark.parametrize("engine", ENGINES)
def test_quoted_names_through_a_run_and_its_table(engine, omc, tmp_path):
    path, table = saved(tmp_path, NAMES), tmp_path / "result.csv"
    result = modelica_ddae.simulate(path, table, stop_time=1, engine=engine, **NAMES_OPTIONS)
    assert {name: result[name][-1] for name in NAMES_AT_ONE} == pytest.approx(NAMES_AT_ONE, rel=1e-4)
    assert next(csv.reader(table.read_text().splitlines())) == ["time", *result.names]
    found = modelica_ddae.verify(path, result=table, **NAMES_OPTIONS)
    assert {check.verdict for check in found.equations} == {"passed"}


@pytest.mark.parametrize("which", ["source", "written"])
def test_quoted_names_in_omcs_own_result(which, omc, tmp_path):
    source = saved(
        tmp_path,
        r"""model M model Part Real 'out put' = 2*time; end Part; Part p, 'p q';
        Real 'tank level'(start = 1, fixed = true), 'x;y' = time, 'x' = 2*time, x = 3*time, 'v w'[2] = {x, 1};
        equation der('tank level') = 'p q'.'out put' - delay('tank level', 0.1); end M;""",
    )
    subject = source if which == "source" else saved(tmp_path, modelica_ddae.reduce(source).text, "written.mo")
    answers = omc_answer(omc, subject, "simulate(M, numberOfIntervals = 2000);")
    (result := tmp_path / "result.mat").write_bytes(answers.files["M_res.mat"])
    assert {check.verdict for check in modelica_ddae.verify(source, result=result).equations} == {"passed"}


@pytest.mark.parametrize("engine", ENGINES)
def test_a_quoted_state_beside_a_library(engine, omc_with_library):
    """Up to the first delay, the level is 1 - t + (1 - cos(2 pi t))/(2 pi)."""
    result = modelica_ddae.simulate(READING / "QuotedState.mo", stop_time=0.1, engine=engine)
    expected = 1 - result.time + (1 - np.cos(2 * np.pi * result.time)) / (2 * np.pi)
    assert result["tank level"] == pytest.approx(expected, abs=1e-5)
