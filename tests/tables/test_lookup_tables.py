"""The standard library's tables in the built-in engine. The models declare its C functions themselves."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from reduction_support import DATA, saved
from scipy.interpolate import Akima1DInterpolator
from scipy.io import savemat

import modelica_ddae
from modelica_ddae import InputError, SimulationError
from modelica_ddae.openmodelica.driver.installation import require_omc
from modelica_ddae.standard_library.interpolation import Extrapolation, Smoothness
from modelica_ddae.standard_library.lookup import Table1D, Table2D

LINK = 'annotation(Library = {"ModelicaStandardTables", "ModelicaIO", "ModelicaMatIO", "zlib"});'
SOURCE = "input String file, name; input Real table[:, :];"
SIZED = "file, name, table, size(table, 1), size(table, 2)"


def external(name, inputs, call, more=""):
    body = f'external "C" y = ModelicaStandardTables_{call} {LINK}'
    return f"function {name} {inputs} output Real y; {body} {more} end {name};"


def table_class(name, kind, inputs, arguments):
    return f"""class {name} extends ExternalObject;
      function constructor {SOURCE} {inputs} input Boolean loud = false;
        input String mark = ","; input Integer skip = 0;
        output {name} id; external "C" id = ModelicaStandardTables_{kind}_init3({SIZED}, {arguments}, loud, mark, skip)
        {LINK} end constructor;
      function destructor input {name} id; external "C" ModelicaStandardTables_{kind}_close(id) {LINK} end destructor;
    end {name};"""


TIMED = "input Timed id; input Integer k; input Real t, next, last;"
CLASSES = "\n".join([
    table_class("Timed", "CombiTimeTable", "input Real begin; input Integer columns[:], form, beyond; input Real shift;"
                "input Integer events;", "begin, columns, size(columns, 1), form, beyond, shift, events"),
    table_class("Curve", "CombiTable1D", "input Integer columns[:], form, beyond;",
                "columns, size(columns, 1), form, beyond"),
    table_class("Surface", "CombiTable2D", "input Integer form, beyond;", "form, beyond"),
    external("nextEvent", "input Timed id; input Real t;", "CombiTimeTable_nextTimeEvent(id, t)"),
    external("at", TIMED, "CombiTimeTable_getValue(id, k, t, next, last)",
             "annotation(derivative(noDerivative = next, noDerivative = last) = rate);"),
    external("rate", f"{TIMED} input Real dt;", "CombiTimeTable_getDerValue(id, k, t, next, last, dt)"),
    external("curve", "input Curve id; input Integer k; input Real u;", "CombiTable1D_getValue(id, k, u)"),
    external("surface", "input Surface id; input Real u, v;", "CombiTable2D_getValue(id, u, v)",
             "annotation(derivative = slope);"),
    external("slope", "input Surface id; input Real u, v, du, dv;", "CombiTable2D_getDerValue(id, u, v, du, dv)"),
])  # fmt: skip
TIMES, VALUES = np.array([0, 1, 1.5, 3, 4]), np.array([0, 0, 2, 1, 0])
MATRIX = "[0, 0; 1, 0; 1.5, 2; 3, 1; 4, 0]"


def model(folder, body):
    return saved(folder, f"model M\n{CLASSES}\n{body}\nend M;")


def inverse(folder, form, beyond, events, matrix=MATRIX, plant="2*der(y) + y"):
    body = f"""parameter Timed id = Timed("NoName", "NoName", {matrix}, 0, {{2}}, {form}, {beyond}, 0, {events});
      discrete Real next(start = 0, fixed = true); Real u, y, z(start = 0, fixed = true);
    equation
      when {{time >= pre(next), initial()}} then next = nextEvent(id, time); end when;
      y = at(id, 1, time, next, pre(next));
      {plant} = delay(u, 0.7);
      2*der(z) + z = delay(u, 0.7);"""
    return model(folder, body)


def akima(t):
    return Akima1DInterpolator(TIMES, VALUES)(t)


@pytest.mark.parametrize(
    ("form", "beyond", "events", "expected"),
    [
        (1, 1, 1, lambda t: np.interp(t, TIMES, VALUES)),
        (1, 2, 2, lambda t: np.interp(t, TIMES, VALUES) - np.maximum(t - 4, 0)),
        (1, 3, 1, lambda t: np.interp(t % 4, TIMES, VALUES)),
        (1, 3, 3, lambda t: np.interp(t % 4, TIMES, VALUES)),
        (2, 3, 3, lambda t: akima(t % 4)),
    ],
)
def test_a_time_table_is_shifted_and_differentiated(tmp_path, form, beyond, events, expected):
    path = inverse(tmp_path, form, beyond, events)
    run = modelica_ddae.simulate(path, stop_time=9)
    assert abs(run["z"] - expected(run.time)).max() < 1e-5
    assert modelica_ddae.verify(path, stop_time=9).verdict == "passed"


def test_the_written_model_runs_with_the_librarys_own_code(omc, tmp_path):
    run = modelica_ddae.simulate(inverse(tmp_path, 1, 3, 1), stop_time=9, engine="omc")
    assert abs(run["z"] - np.interp(run.time % 4, TIMES, VALUES)).max() < 1e-3


def test_steps_are_shifted_with_their_events(tmp_path):
    path = inverse(tmp_path, 3, 3, 1, plant="y")
    run = modelica_ddae.simulate(path, stop_time=9, intervals=90)
    assert run["u"] == pytest.approx(VALUES[np.searchsorted(TIMES, (run.time + 0.7 + 1e-9) % 4) - 1], abs=1e-9)
    assert modelica_ddae.verify(path, stop_time=9).verdict == "passed"


def test_a_jump_that_is_differentiated_is_told_of(tmp_path):
    path = inverse(tmp_path, 1, 1, 1, "[0, 0; 1, 0; 1, 2; 3, 2]")
    assert any("lacks an impulse" in each.message for each in modelica_ddae.simulate(path, stop_time=3).diagnostics)
    assert modelica_ddae.verify(path, stop_time=3).verdict == "failed"


def test_verify_finds_a_result_with_another_table(tmp_path):
    modelica_ddae.simulate(inverse(tmp_path, 1, 1, 1), tmp_path / "r.csv", stop_time=5, intervals=2000)
    path = inverse(tmp_path, 1, 1, 1, MATRIX.replace("3, 1", "3, 1.1"))
    checks = modelica_ddae.verify(path, result=tmp_path / "r.csv").equations
    assert "failed" in [check.verdict for check in checks if check.text.startswith("y = at(")]


def from_file(folder, file, name="tab", more=""):
    call = f'Curve("{file}", "{name}", fill(0.0, 0, 2), {{3}}, 1, 4{more})'
    return model(folder, f"parameter Curve id = {call}; Real y = curve(id, 1, time);")


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = "#1\ndouble other(1,2)\n1 2\nfloat tab(3, 3) # a remark\n0 9 1; 0.5 9\n\n 2 # over two lines\n1,9,0\n"
    saved(tmp_path, text, "t.txt")
    saved(tmp_path, text.replace("3, 3", "4, 3"), "short.txt")
    saved(tmp_path, "a;b;c\n0;9;1\n0.5;9;2\n1;9;0\n", "t.csv")
    matrix = np.array([[0, 9, 1], [0.5, 9, 2], [1, 9, 0]])
    savemat("t4.mat", {"tab": matrix}, format="4")
    savemat("t7.mat", {"s": {"tab": matrix}}, do_compression=True)


@pytest.mark.parametrize(
    "source", [("t.txt",), ("t.csv", "Values", ', false, ";", 1'), ("t4.mat",), ("t7.mat", "s.tab")], ids=str
)
def test_tables_in_files(files, tmp_path, source):
    assert modelica_ddae.simulate(from_file(tmp_path, *source), intervals=4)["y"].tolist() == [1, 1.5, 2, 1, 0]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (("none.txt",), "no file none.txt"),
        (("/dev/zero",), "no file /dev/zero"),
        (("t.txt", "tabs"), "(?s)no matrix tabs.*Did you mean tab"),
        (("short.txt",), "short.txt:4.*4 rows of 3, but has 9"),
        (("t.csv", "Values"), "(?s)t.csv:1.*nHeaderLines"),
        (("t.txt", "other"), r"M\.mo:\d+.*no column 3"),
        (("NoName",), "usertab"),
    ],
)
def test_wrong_tables(files, tmp_path, source, words):
    with pytest.raises(InputError, match=words):
        modelica_ddae.simulate(from_file(tmp_path, *source))


def test_a_tables_file_is_an_input(files, tmp_path):
    with pytest.raises(InputError, match="is an input"):
        modelica_ddae.simulate(from_file(tmp_path, "t.csv", "Values", ', false, ";", 1'), "t.csv")


def test_no_extrapolation_stops_the_run(files, tmp_path):
    with pytest.raises(SimulationError, match="allows no extrapolation is read at"):
        modelica_ddae.simulate(from_file(tmp_path, "t.txt"), stop_time=2)


@pytest.mark.parametrize(
    "call",
    ["ModelicaStandardTables_CombiTable1D_getValue(u)", 'cos(u) annotation(Library = "m")'],
    ids=["misfit", "other"],
)
def test_no_other_external_function_runs(tmp_path, call):
    text = f'model M function f input Real u; output Real y; external "C" y = {call}; end f; Real y = f(time); end M;'
    with pytest.raises(SimulationError, match="does not run the external function f"):
        modelica_ddae.simulate(saved(tmp_path, text))


def test_a_table_has_a_slope_for_linearize(tmp_path):
    """At x = 1.25 the table is 1, and its slope 4."""
    body = f"""parameter Curve id = Curve("NoName", "NoName", {MATRIX}, {{2}}, 1, 2); Real x(start = 1.1);
      equation der(x) = 1 - curve(id, 1, x);"""
    result = modelica_ddae.linearize(model(tmp_path, body))
    assert (result.operating_point["x"], result.roots[0]) == pytest.approx((1.25, -4))


@pytest.mark.parametrize(("beyond", "warns"), [(1, True), (2, False)])
def test_a_derivative_that_the_library_gets_wrong(tmp_path, beyond, warns):
    """The table is u*v, and u is outside it."""
    body = f"""parameter Surface id = Surface("NoName", "NoName", [0, 0, 9; 0, 0, 0; 1, 0, 9], 1, {beyond});
      Real y = surface(id, 2, time), v = der(y);"""
    run = modelica_ddae.simulate(model(tmp_path, body))
    assert run["v"] == pytest.approx(beyond) and ("table_derivative" in [d.code for d in run.diagnostics]) == warns


@pytest.mark.parametrize("extrapolation", list(Extrapolation)[:3])
@pytest.mark.parametrize("smoothness", [Smoothness.LINEAR, Smoothness.AKIMA])
def test_derivatives_are_those_of_the_values(smoothness, extrapolation):
    matrix = np.random.default_rng(1).normal(size=(5, 5))
    matrix[0, 1:] = matrix[1:, 0] = [0, 1, 2, 3.5]
    table, h = Table2D(matrix, smoothness, extrapolation), 1e-4
    for x, y in [(x, y) for x in (-1.2, 1.3, 5.1) for y in (-1.2, 1.3, 5.1)]:
        low, middle, high = (table.value(x + 0.3 * t + 0.1 * t * t, y + 0.7 * t - 0.2 * t * t) for t in (-h, 0, h))
        assert table.value(x, y, [0.3, 0.7]) == pytest.approx((high - low) / (2 * h), abs=1e-6)
        assert table.value(x, y, [0.3, 0.7, 0.2, -0.4]) == pytest.approx((high - 2 * middle + low) / h**2, abs=1e-5)


@pytest.mark.parametrize("smoothness", [Smoothness.FRITSCH_BUTLAND, Smoothness.STEFFEN])
def test_monotone_splines_keep_the_order_of_their_points(smoothness):
    table = Table1D(np.column_stack([TIMES, [0, 0, 2, 2.1, 9]]), [2], smoothness, Extrapolation.HOLD)
    assert np.diff([table.value(1, x) for x in np.linspace(0, 4, 400)]).min() > -1e-14


def test_random_tables_agree_with_the_librarys_own_code(omc):
    home = require_omc(omc)[0].resolve().parents[1]
    if not any(home.glob("lib/**/ffi/libModelicaStandardTables.so")):
        pytest.skip("this omc has no shared library of the tables")
    command = [sys.executable, str(Path(__file__).with_name("against_c_library.py")), str(home)]
    *differences, last = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert differences == [] and int(last.split()[0]) > 100_000


def test_the_librarys_own_block(omc_with_library):
    loaded = modelica_ddae.load(DATA / "everyday" / "TableRef.mo")
    run = loaded.simulate()
    assert abs(run["z"] - np.interp(run.time, [3, 5], [0, 1])).max() < 1e-5
    assert loaded.verify().verdict == "passed"
