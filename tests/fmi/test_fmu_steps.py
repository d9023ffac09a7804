"""The FMU's own steps and delays, against closed forms, at communication steps that are far too long."""

import re
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from fmu_runs import cosimulation, exchange, finished, plain_runs
from reduction_support import saved

import modelica_ddae

ECHOES = """model M
  parameter Real tau = 0.25;
  Real stairs, wave;
  Real fromZero = delay(sin(3*time), 0.4*time, 2);
  Real swing = 0.5 + 0.45*sin(5*time) "grows faster than time, so that the jump of pulse comes out three times";
  Real pulse = sin(time) + (if time >= 0.6 then 1 else 0);
  Real back = delay(pulse, swing, 1);
equation
  stairs = (if time >= 0.125 then 1 else 0) + 0.5*delay(stairs, tau);
  wave = sin(40*time) + 0.5*delay(wave, tau);
end M;"""
EVENTS = """model M
  parameter Real limit = 10, finish = 10;
  input Real 'inflow rate';
  Real 'tank level'(start = 0, fixed = true);
  Real h(start = 0.2, fixed = true), v(start = 0, fixed = true);
  Real stiff(start = 0, fixed = true), tiny(start = 1e-9, fixed = true), late(start = 0, fixed = true);
  Integer bounces(start = 0, fixed = true), pulses(start = 0, fixed = true);
  discrete Real ticks(start = 0, fixed = true);
equation
  der('tank level') = delay('inflow rate', 0.3);
  der(h) = v;
  der(v) = -10;
  when h < 0 then reinit(v, -pre(v)); bounces = pre(bounces) + 1; end when;
  when sin(30*time) > 0.9 then pulses = pre(pulses) + 1; end when;
  when sample(0.05, 0.1) then ticks = pre(ticks) + 1; end when;
  der(late) = delay(ticks, 0.3);
  der(stiff) = 1e8*(cos(time) - stiff);
  der(tiny) = -5*tiny;
  assert(time < limit, "100% past the limit");
  when time > finish then terminate("done"); end when;
end M;"""


def echoed(signal, time, tau):
    return sum(0.5**count * signal(np.maximum(time - count * tau, 0)) for count in range(60))


def test_neutral_and_varying_delays_with_no_state(omc, tmp_path):
    found = modelica_ddae.fmu(saved(tmp_path, ECHOES), tmp_path / "M.fmu", stop_time=2)
    output = ["stairs", "wave", "fromZero", "back"]
    for tau, step in [(0.25, 0.125), (0.25, 2), (0.0703, 0.1), (0.0007, 0.1)]:  # each jump of the first is on a row
        run = cosimulation(found.path, step, output=output, start_values={"tau": tau})
        time, then = run["time"], np.maximum(run["time"] - 0.5 - 0.45 * np.sin(5 * run["time"]), 0)
        assert run["stairs"] == pytest.approx(echoed(lambda time: time >= 0.125, time, tau), abs=1e-6)
        assert run["wave"] == pytest.approx(echoed(lambda time: np.sin(40 * time), time, tau), abs=1e-5)
        assert run["fromZero"] == pytest.approx(np.sin(1.8 * time), abs=1e-6)
        assert run["back"] == pytest.approx(np.sin(then) + (then >= 0.6), abs=1e-6)
    run = exchange(found.path, output=output, output_interval=0.4, record_events=False)
    assert run["wave"] == pytest.approx(echoed(lambda time: np.sin(40 * time), run["time"], 0.25), abs=1e-3)
    assert run["stairs"] == pytest.approx(echoed(lambda time: time >= 0.125, run["time"], 0.25), abs=1e-6)
    check_contents(found)


def check_contents(found):
    assert found.patches["delays_and_steps"] == found.patches["next_tick"] == "applied"
    with zipfile.ZipFile(found.path) as archive:
        names = archive.namelist()
        marked = {name for name in names if archive.read(name).startswith(b"/* Changed by modelica-ddae")}
        assert {name.rpartition("/")[2] for name in marked} - {"nonlinearSolverHomotopy.c"} == {
            "delay.c", "synchronous.c", "fmu2_model_interface.c", "fmu2_model_interface.h"
        }  # fmt: skip
        assert b"OSMC" in archive.read("documentation/licenses/OpenModelica.txt")
        assert b"Tennessee" in archive.read("documentation/licenses/LAPACK.txt")
        (binary,) = [archive.extract(name, found.path.parent) for name in names if name.startswith("binaries/")]
    if sys.platform == "linux" and shutil.which("readelf"):
        dynamic = subprocess.run(["readelf", "-d", binary], capture_output=True, text=True, check=True).stdout
        needed = set(re.findall(r"NEEDED.*\[(lib\w+)", dynamic))
        assert "libc" in needed and needed <= {"libc", "libm", "libpthread", "libdl", "librt"}


def test_events_stiffness_inputs_and_endings(omc, tmp_path):
    """The ball lands at 0.2 s and then every 0.4 s. The input is `time`."""
    found = modelica_ddae.fmu(saved(tmp_path, EVENTS), tmp_path / "M.fmu", stop_time=2)
    ramp = np.array([(-1, -1), (2, 2)], [("time", float), ("'inflow rate'", float)])
    output = ["'tank level'", "h", "bounces", "pulses", "ticks", "late", "stiff", "tiny"]
    options = {"fmi_type": "CoSimulation", "output_interval": 0.5, "output": output, "input": ramp}
    run, held, ended = plain_runs(
        found.path, {**options, "set_input_derivatives": True}, options, {**options, "start_values": {"finish": 0.7}}
    )
    time = run["time"]
    assert run["'tank level'"] == pytest.approx(np.maximum(time - 0.3, 0) ** 2 / 2, abs=1e-7)
    assert held["'tank level'"] == pytest.approx([0, 0, 0.1, 0.45, 1.05], abs=1e-7)
    assert run["h"] == pytest.approx(0.2 - 5 * ((time + 0.2) % 0.4 - 0.2) ** 2, abs=1e-7)
    assert run["bounces"].tolist() == [0, 1, 3, 4, 5]
    assert run["pulses"] == pytest.approx(np.floor((30 * time - np.arcsin(0.9)) / (2 * np.pi)) + 1)
    assert run["ticks"] == pytest.approx(10 * time)
    assert run["late"] == pytest.approx(sum(np.maximum(time - 0.35 - 0.1 * k, 0) for k in range(20)), abs=1e-7)
    assert run["stiff"][1:] == pytest.approx(np.cos(time[1:]), abs=1e-7)
    assert run["tiny"] == pytest.approx(1e-9 * np.exp(-5 * time), rel=1e-5, abs=0)
    assert ended["time"][-1] == pytest.approx(0.7)
    failed = finished(found.path, {**options, "start_values": {"limit": 1.2}})
    assert failed.returncode == 1 and b"100% past the limit" in failed.stdout and b"At time 1.2," in failed.stdout
