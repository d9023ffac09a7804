"""What the standard library's examples rely on, each in its smallest form."""

import numpy as np
import pytest
from scipy.io import savemat

import modelica_ddae
from modelica_ddae.messages.errors import DdaeError, SimulationError
from modelica_ddae.standard_library import strings

PRINTING = """model Static
  function say input String text; input String file = ""; external "C" ModelicaInternal_print(text, file); end say;
  Real x(start = 1);
equation
  x^2 = 4 + time; say("x = " + String(x){});
  annotation(experiment(StopTime = 0));
end Static;"""


def saved(folder, text):
    (folder / "M.mo").write_text(text)
    return folder / "M.mo"


def test_an_experiment_that_stops_at_its_start_gives_one_row_and_prints(tmp_path):
    result = modelica_ddae.simulate(saved(tmp_path, PRINTING.format(', ""')))
    assert (result.time.tolist(), result["x"].tolist()) == ([0], [pytest.approx(2)])
    assert [each.message for each in result.diagnostics] == ["At time 0: x = 2"]


def test_a_model_cannot_print_to_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SimulationError, match="external function"):
        modelica_ddae.simulate(saved(tmp_path, PRINTING.format(', "log.txt"')))
    assert not (tmp_path / "log.txt").exists()


def test_a_capacitance_that_is_the_sum_of_zeros_makes_no_state(tmp_path):
    text = """model M parameter Real tau = 0; Real v, c, junction;
    equation junction = 0.0; c = tau*exp(v) + junction; c*der(v) + v = cos(time); end M;"""
    result = modelica_ddae.simulate(saved(tmp_path, text))
    assert result["v"] == pytest.approx(np.cos(result.time))


def test_a_resistance_of_zero_is_seen_where_the_rank_cannot_be_checked(tmp_path):
    """Two capacitors in series, whose size is not known before the start, divide a voltage."""
    text = """model M parameter Real R = 0; parameter Real C(fixed = false, start = 1);
    Real i, a, b, u, w(start = 0, fixed = true); initial equation C^3 = 8;
    equation u = sin(time); R*i = u - a; i = C*(der(a) - der(b)); b = w; i = C*der(w); end M;"""
    result = modelica_ddae.simulate(saved(tmp_path, text))
    assert result["i"] == pytest.approx(np.cos(result.time), abs=1e-6)


READING = """model Reading
  function line input String file; input Integer number; output String text; output Boolean ended;
  external "C" text = ModelicaInternal_readLine(file, number, ended); end line;
  function scan input String text; input Integer start; input Boolean unsigned; output Integer next; output Real number;
  external "C" ModelicaStrings_scanReal(text, start, unsigned, next, number); end scan;
  function matrixIn input String file; input String name; input Integer m; input Integer n; input Boolean verbose;
  output Real A[m, n]; external "C" ModelicaIO_readRealMatrix(file, name, A, size(A, 1), size(A, 2), verbose);
  end matrixIn;
  function gain input String file; output Real k; protected Integer next; String text; Boolean ended;
  algorithm (text, ended) := line(file, 2); (next, k) := scan(text, 4, false); end gain;
  parameter Real k = gain("k.txt"), A[2, {0}] = matrixIn("A.mat", "A", 2, {0}, false);
  Real y = k*A[2, 1]*time;
end Reading;"""


def test_parameters_are_read_from_files_in_each_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    savemat("A.mat", {"A": np.array([[1.0, 2, 3], [4, 5, 6]])})
    with pytest.raises(DdaeError, match=r"no file k\.txt"):
        modelica_ddae.simulate(saved(tmp_path, READING.format(3)))
    model = modelica_ddae.load(tmp_path / "M.mo")
    for gain in (-2.5, 1e3):
        (tmp_path / "k.txt").write_bytes(f"# a gain\r\nk = {gain};\r\n".encode())
        assert model.simulate()["y"][-1] == 4 * gain
    with pytest.raises(DdaeError, match="is 2 by 3, but is read as 2 by 2"):
        modelica_ddae.simulate(saved(tmp_path, READING.format(2)))


@pytest.mark.parametrize(
    ("scan", "arguments", "expected"),
    [
        (strings.scan_integer, ("a -12,", 2, False), (6, -12)),
        (strings.scan_integer, ("a -12,", 2, True), (2, 0)),
        (strings.scan_integer, ("12.5", 1, False), (1, 0)),
        (strings.scan_real, (" .5e-1x", 1, False), (7, 0.05)),
        (strings.scan_real, ("12e", 1, False), (1, 0)),
        (strings.scan_real, ("3.", 1, True), (3, 3)),
        (strings.scan_identifier, ("  a_1.b", 1), (6, "a_1")),
        (strings.scan_identifier, ("_a", 1), (1, "")),
        (strings.scan_string, (r' "a\"b" c', 1), (8, r"a\"b")),
        (strings.scan_string, ('"open', 1), (1, "")),
    ],
)
def test_a_scan_gives_its_token_and_the_index_after_it(scan, arguments, expected):
    assert scan(*arguments) == expected


def test_a_missing_initial_condition_names_the_variable_that_a_tool_starts_from(tmp_path):
    text = "model M Real m, h(start = 2, stateSelect = StateSelect.prefer); equation m = 5*h; der(m) = -h; end M;"
    result = modelica_ddae.simulate(saved(tmp_path, text))
    assert result["m"][0] == pytest.approx(10)
    assert "may instead start from h," in result.diagnostics[0].message
