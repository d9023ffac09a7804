"""The notes on omc, against what omc 1.26.3 did with each model. `benchmarks/omc_alone.py` runs it again."""

import pytest
from reduction_support import DATA, EXPECTED, SOLVABLE, saved

import modelica_ddae

RIGHT = {"Index3Chain", "DelayOfDerivative", "ConsistentLoop", "Retarded", "ZeroDelay", "SwingOver"}
WRONG = {
    "DerivativeOfDelay": "delay_derivative",
    "NestedDelay": "delay_derivative",
    "RateOfDelay": "delay_derivative",
    "VaryingDelayRate": "delay_derivative",
    "DeclaredHistory": "history",
    "Staircase": "history",
    "RepeatedDelay": "repeated_delay",
    "HiddenCancellation": "cancellation",
}


def notes(path):
    codes = [found.code for found in modelica_ddae.analyze(path).diagnostics]
    return [code.removeprefix("omc_") for code in codes if code.startswith("omc_")]


@pytest.mark.parametrize("name", SOLVABLE)
def test_the_acceptance_models(name):
    first = [] if name in RIGHT else ["needs_shift"] if any(EXPECTED[name]["shift"]) else [WRONG[name]]
    assert notes(DATA / "acceptance" / f"{name}.mo")[:1] == first


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("Integer n = integer(time); Real y = delay(n, 0.5);", []),
        ("parameter Real p = 2; Real v = der(time*delay(p, 1));", ["delay_derivative"]),
        ("Integer n = integer(time); Real y = time*delay(n, 0.5), v = der(y);", ["delay_derivative"]),
        ("Real y = if delay(x, 1) > 0.5 then time else 2*time, v = der(y);", []),
        ("Real y = delay(x, time/2, 2);", ["zero_delay", "growing_delay"]),
        ("Real y = delay(x, 0.1 + time/2, 2);", ["growing_delay"]),
        ("Real y = delay(x, 1 - time/4, 2);", []),
        ("Real a = delay(x, 1) + 1, b = 2*delay(x, 1);", []),
        ("Real a = delay(x, 1) + 1, b = 2*delay(x, 1.0, 1) + delay(cos(time), 0.5);", ["repeated_delay"]),
        ("Real z = x, a = delay(x, 1) + 1, b = 2*delay(z, 1) + delay(cos(time), 0.5);", []),
        ("Real z[2] = {sin(time), cos(time)}, y; equation y = sum(delay(z, 1));", ["array_delay"]),
        ("Real y[2]; equation for i in 1:2 loop y[i] = i + delay(x, 1); end for;", []),
        ("Real z(start = 1, fixed = true) annotation(__DDAE(history = 1)); equation der(z) = -delay(z, 1);", []),
        ("Real c = 4*x, z(start = -1), v = der(z); equation (z - c)^2 = 1 + time;", ["root"]),
        ("Real z(start = -1), v = der(z); equation z^2 = time + 1;", []),
    ],
)
def test_both_sides_of_each_note(body, expected, tmp_path):
    assert notes(saved(tmp_path, f"model M Real x = sin(time); {body} end M;")) == expected


def test_reduce_is_not_advised_for_what_it_leaves(tmp_path):
    path = saved(tmp_path, "model M Real u, y = delay(u, 1 + time^2, 9); equation delay(u, 1) = time; end M;")
    assert notes(path) == ["needs_shift", "growing_delay"]
    assert "refuses it; use simulate" in str(modelica_ddae.analyze(path, stop_time=2))


@pytest.mark.parametrize("name", sorted(set(SOLVABLE) - RIGHT))
def test_a_written_model_has_no_fault_that_reduce_claims_to_mend(name, tmp_path):
    reduction = modelica_ddae.reduce(DATA / "acceptance" / f"{name}.mo")
    assert not any(found.code.startswith("omc_") for found in reduction.diagnostics)
    assert set(notes(saved(tmp_path, reduction.text))) <= {"growing_delay"}
