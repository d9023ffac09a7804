"""`reduce --component`: the text of a block, and hosts that run it on omc with its default settings."""

import re
import sys

import numpy as np
import pytest
from reduction_support import ROOT, saved

import modelica_ddae
from modelica_ddae import InputError
from modelica_ddae.cli import main

sys.path.append(str(ROOT / "benchmarks"))
from bare_omc import simulate_bare

FEEDFORWARD = ROOT / "example_models" / "Feedforward.mo"
SIGNALS = """
package Signals
  connector In = input Real annotation(Icon(graphics = {Ellipse(extent = {{-90, -90}, {90, 90}})}));
  connector Out = output Real;
  connector Pair input Real a; output Real b[2]; end Pair;
  connector Pin Real v; flow Real i; end Pin;
  record Gains parameter Real k = 2; end Gains;
  partial block Frame
    parameter Integer n = 1 "Number of set points";
    In setpoint[n](each unit = "m") "Set points"
      annotation(Placement(transformation(extent = {{-140, -21}, {-100, 21}})));
    Out u "Input for the plant" annotation(Placement(transformation(extent = {{100, -11}, {120, 11}})));
    annotation(Icon(coordinateSystem(preserveAspectRatio = true), graphics = {Line(points = {{0, 0}, {7, 7}})}));
  end Frame;
  block Feedforward "Inverts a plant with dead time"
    extends Frame(n = 2);
    parameter Real tau(unit = "s") = 0.5 "Dead time" annotation(Dialog(group = "Plant"));
    parameter Real weights[n] = {1, 0.5} "Of the set points";
    Real r(start = 0, fixed = true), y;
  protected
    parameter Real T = 2;
  equation
    der(r) = weights*setpoint - r;
    T*der(y) + y = 3*delay(u, tau);
    y = r;
    annotation(Icon(graphics = {Text(extent = {{-80, 40}, {80, -40}}, textString = "1/G, \\"%tau\\"")}));
  end Feedforward;
  block Paired
    parameter Gains gains;
    Pair p;
    Real x(start = 0, fixed = true);
  equation
    der(x) = p.a;
    delay(p.b[1], 0.25) = gains.k*x;
    p.b[2] = x;
  end Paired;
  model Open
    Pin pin;
    Pin heat if false;
  equation
    pin.v = delay(pin.i, 1);
  end Open;
  block Plant
    parameter Real tau;
    In u;
    Out y(start = 0, fixed = true);
  equation
    2*der(y) + y = 3*delay(u, tau);
  end Plant;
  block Waves
    Out y[2] = {sin(3*(time - 2)), 1 - cos(2*(time - 2))};
  end Waves;
end Signals;
"""


def filtered(t):
    """r' + r = sin 3t + (1 - cos 2t)/2 from rest at t = 0, and 0 before."""
    t = np.maximum(t, 0)
    sine = (np.sin(3 * t) - 3 * np.cos(3 * t) + 3 * np.exp(-t)) / 10
    return sine + (1 - np.exp(-t) - (np.cos(2 * t) + 2 * np.sin(2 * t) - np.exp(-t)) / 5) / 2


def block(folder, text=SIGNALS, name="Feedforward", **options):
    options = {"component": "Inverse", "model_class": name, **options}
    return modelica_ddae.reduce(saved(folder, text), **options).text


def error(run, name, expected, start, stop):
    assert run.values, run.words
    assert "assert" not in run.words.lower(), run.words
    times = np.linspace(start, stop, 98)[1:] - 1e-7
    return run.error({"time": times, name: expected(times)})


def parts(text):
    public, _, protected = text.partition("\nprotected\n")
    return public, protected


def test_a_flat_model_gets_connectors_and_keeps_its_parameters():
    public, protected = parts(modelica_ddae.reduce(FEEDFORWARD, component="Control.Blocks.Inverse").text)
    assert public.startswith("within Control.Blocks;\nblock Inverse ")
    assert 'parameter Real tau(unit = "s") = 0.5 "Dead time";' in public
    assert 'final parameter Real latency(unit = "s") = tau' in public
    assert re.search(r"RealInput setpoint\s+annotation\(Placement", public)
    assert re.search(r'RealOutput u "Input for the plant"\s+annotation\(Placement', public)
    assert not re.search(r"\b(r|y)\b|'", public.replace("within", ""))
    assert not re.search(r"\b(input|output) Real|experiment|start the simulation", protected)


def test_arrays_placement_and_protection_without_omc(tmp_path):
    source = """model M
      parameter Real gain[2](each unit = "1") = {2, 3} "Gains", latency = 1;
      input Real v[2] annotation(Placement(transformation(extent = {{1, 2}, {3, 4}})));
      input Boolean on;
      output Real u;
    protected
      parameter Real hidden = 0.5;
      output Real w = u;
    equation
      delay(u, hidden) = if on then gain*v else latency;
      annotation(Icon(graphics = {Line(points = {{0, 0}, {9, 9}})}));
    end M;"""
    public, protected = parts(block(tmp_path, source, "M"))
    assert 'parameter Real gain[2](each unit = "1") = {2, 3} "Gains";' in public
    assert "RealInput v[2]\n    annotation(Placement(transformation(extent = {{1, 2}, {3, 4}})));" in public
    assert "BooleanInput on" in public and 'latency2(unit = "s") = hidden' in public
    assert "parameter Real hidden = 0.5;" in protected and " w" not in public.replace(" while", "")
    assert "annotation(Icon(graphics = {Line(points = {{0, 0}, {9, 9}})}));" in protected


@pytest.mark.parametrize(
    ("options", "words"),
    [({"component": "a b"}, "not the name"), ({"component": "end"}, "not the name"), ({"format": "base"}, "no blocks")],
)
def test_wrong_calls(options, words):
    with pytest.raises(InputError, match=words):
        modelica_ddae.reduce(FEEDFORWARD, **{"component": "B", **options})


def test_in_a_folder_the_file_has_the_name_of_the_block(tmp_path):
    assert main(["reduce", str(FEEDFORWARD), "--component", "Control.Inverse", "-o", f"{tmp_path}/"]) == 0
    assert (tmp_path / "Inverse.mo").read_text().startswith("within Control;\nblock Inverse")


def test_what_is_inherited_is_there(omc, tmp_path):
    text = block(tmp_path, check=True, component="Lib.Inverse")
    public, protected = parts(text)
    assert 'RealInput setpoint[2](each unit = "m") "Set points"\n' in public
    assert "extent = {{-140, -21}, {-100, 21}}" in public and "extent = {{100, -11}, {120, 11}}" in public
    assert "Ellipse(extent = {{-90, -90}, {90, 90}})" in public
    assert '"Dead time"\n    annotation(Dialog(group = "Plant"));' in public
    assert "final parameter Integer n = 2" in public and "parameter Real T = 2" in protected
    icon = "Icon(coordinateSystem(preserveAspectRatio = true), graphics = {Line(points = {{0, 0}, {7, 7}}), Text("
    assert icon in protected and r'textString = "1/G, \"%tau\""' in protected


def test_physical_connectors_are_refused(omc, tmp_path):
    with pytest.raises(InputError, match=r"(?s)M\.mo:\d+.*physical connector pin, so.*reduce the assembled model"):
        block(tmp_path, name="Open")


def test_a_host_with_two_blocks_other_delays_and_a_later_start(omc, tmp_path):
    """The plant gets an input that is one delay late, and has that delay itself."""
    host = """model Host
      Signals.Waves waves;
      Lib.Inverse a(tau = 0.8), b(tau = 0.03, weights = {2, 1});
      Signals.Plant first(tau = a.tau), second(tau = b.latency);
    equation
      connect(waves.y, a.setpoint); connect(a.u, first.u);
      connect(waves.y, b.setpoint); connect(b.u, second.u);
      annotation(experiment(StartTime = 2, StopTime = 8));
    end Host;"""
    run = simulate_bare(host, before=[SIGNALS, "package Lib end Lib;", block(tmp_path, component="Lib.Inverse")])
    assert error(run, "first.y", lambda t: filtered(t - 2.8), 2, 8) < 1e-3
    assert error(run, "second.y", lambda t: 2 * filtered(t - 2.03), 2, 8) < 1e-3


def test_connectors_with_fields_and_parameters_in_a_record(omc, tmp_path):
    host = """model Host
      Inverse a('gains.k' = 3);
    equation
      a.p.a = cos(time);
      annotation(experiment(StopTime = 3));
    end Host;"""
    run = simulate_bare(host, before=[SIGNALS, block(tmp_path, name="Paired", check=True)])
    assert error(run, "a.p.b[1]", lambda t: 3 * np.sin(t), 0, 3) < 1e-3
    assert error(run, "a.p.b[2]", lambda t: np.sin(np.maximum(t - 0.25, 0)), 0, 3) < 1e-3


STARTS = """model M
  input Real v;
  output Real late, stepped, held(start = -1, fixed = true), slope, past;
  Real u, x(start = 1, fixed = true) annotation(__DDAE(history = 2*time));
equation
  delay(u, 0.5) = v;
  late = delay(u, 1);
  der(x) = if time < 3 then 1 else -1;
  stepped = x;
  when sample(0.1, 1) then held = time; end when;
  slope = der(v);
  past = delay(x, 0.7);
end M;"""


@pytest.mark.parametrize("start", [2, -1.3])
def test_time_is_the_hosts_whenever_it_starts(omc, tmp_path, start):
    """Two blocks with one input and literal delays must not share a buffer."""
    host = f"""model Host
      Inverse a(v = sin(time)), b(v = a.v);
      annotation(experiment(StartTime = {start}, StopTime = 6));
    end Host;"""
    run = simulate_bare(host, before=[block(tmp_path, STARTS, "M")])

    def x(t):
        return 1 + np.minimum(t, 3) - start - np.maximum(t - 3, 0)

    def held(t):
        return np.where(np.floor(t - 0.1) + 0.1 >= max(start, 0), np.floor(t - 0.1) + 0.1, -1)

    forms = {
        "late": lambda t: np.sin(np.maximum(t - 0.5, start)),
        "stepped": x,
        "held": held,
        "slope": np.cos,
        "past": lambda t: np.where(t - 0.7 < start, 2 * (t - 0.7), x(t - 0.7)),
    }
    for name, form in forms.items():
        for instance in "ab":
            assert error(run, f"{instance}.{name}", lambda t, form=form: form(t - 0.5), start + 0.5, 6) < 1e-3, name


def test_a_sampled_input_whose_period_divides_the_delay(omc, tmp_path):
    source = "model M parameter Real tau = 1; input Real v; output Real y; equation y = delay(v, tau); end M;"
    host = """model Host
      discrete Real v(start = 0, fixed = true);
      Inverse a(v = v);
    equation
      when sample(0.25, 0.25) then v = pre(v) + 1; end when;
      annotation(experiment(StopTime = 20));
    end Host;"""
    run = simulate_bare(host, before=[block(tmp_path, source, "M")])
    assert error(run, "a.y", lambda t: np.maximum(np.floor(4 * (t - 1)), 0), 0, 20) < 1e-9


def test_with_the_connectors_of_the_library(omc_with_library, tmp_path):
    source = """block Feedforward
      extends Modelica.Blocks.Interfaces.MISO(nin = 2);
      parameter Modelica.Units.SI.Time tau = 0.5;
      Modelica.Blocks.Continuous.FirstOrder filter(T = 1, initType = Modelica.Blocks.Types.Init.InitialState);
    equation
      filter.u = u[1] + 0.5*u[2];
      2*der(filter.y) + filter.y = 3*delay(y, tau);
    end Feedforward;"""
    host = """model Host
      Modelica.Blocks.Sources.RealExpression waves[2](y = {sin(3*(time - 2)), 1 - cos(2*(time - 2))});
      Inverse inverse(tau = 0.8);
      Modelica.Blocks.Nonlinear.FixedDelay dead(delayTime = 0.8);
      Modelica.Blocks.Continuous.FirstOrder plant(k = 3, T = 2, initType = Modelica.Blocks.Types.Init.InitialState);
    equation
      connect(waves.y, inverse.u); connect(inverse.y, dead.u); connect(dead.y, plant.u);
      annotation(experiment(StartTime = 2, StopTime = 8));
    end Host;"""
    text = block(tmp_path, source)
    assert "Modelica.Blocks.Interfaces.RealInput u[2]" in text and 'uses(Modelica(version = "4.1.0"))' in text
    assert error(simulate_bare(host, before=[text]), "plant.y", lambda t: filtered(t - 2.8), 2, 8) < 1e-3
