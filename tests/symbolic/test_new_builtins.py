"""One entry in the table adds a built-in function. A copy of the package gets three, as the tour says."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from reduction_support import ROOT

ENTRIES = """BUILTINS: dict[str, Builtin] = {
    "expm1": _smooth(math.expm1, lambda x: builtin("exp", x)),
    "ramp": _kinked(
        "x", "Real", lambda x: max(x, 0.0), lambda x: (choose(_without_event(">", x, ZERO), ONE, ZERO),),
        pieces=lambda x: builtin("max", x, ZERO),
    ),
    "round": _rounding(
        "x", "Real", lambda x: float(math.floor(x + 0.5)), pieces=lambda x: builtin("floor", plus(x, over(ONE, TWO)))
    ),
"""
TRIAL = """import json, pathlib, numpy as np, modelica_ddae
from modelica_ddae import engine, loading
found = {}
for name, x in {"expm1": "expm1(time)", "ramp": "ramp(time - 0.4)", "round": "round(3*time^2)"}.items():
    (path := pathlib.Path("M.mo")).write_text(f"model M Real x = {x}, v = der(x); end M;")
    run = modelica_ddae.simulate(path, intervals=4)
    path.write_text(f"model M Real x = {x}; end M;")
    time = engine.run(loading.load(path).model, np.array([0.0, 1.0])).time
    found[name] = {
        "v": run["v"].tolist(), "warnings": [each.message for each in run.diagnostics if each.code == "not_smooth"],
        "events": time[1:][np.diff(time) == 0].tolist(), "passed": modelica_ddae.verify(path).passed,
    }
print(json.dumps(found))
"""


def test_a_smooth_a_kinked_and_a_rounding_function(tmp_path):
    shutil.copytree(ROOT / "modelica_ddae", tmp_path / "modelica_ddae")
    table = tmp_path / "modelica_ddae" / "model" / "builtins.py"
    table.write_text(table.read_text(encoding="utf-8").replace(ENTRIES.partition("\n")[0], ENTRIES), encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", TRIAL], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    smooth, kinked, rounding = json.loads(done.stdout).values()
    assert smooth["v"] == pytest.approx([2.718281828459045 ** (k / 4) for k in range(5)])
    assert not smooth["warnings"] and not smooth["events"]
    assert kinked["v"] == [0, 0, 1, 1, 1] and kinked["events"] == pytest.approx([0.4])
    assert not kinked["warnings"]
    assert rounding["events"] == pytest.approx([((k + 0.5) / 3) ** 0.5 for k in range(3)])
    assert f"x jumps by 1 at time {(0.5 / 3) ** 0.5:.5g}" in rounding["warnings"][0]
    assert smooth["passed"] and kinked["passed"] and rounding["passed"]
