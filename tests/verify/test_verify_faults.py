"""`verify` fails a written model into which a fault was planted, and names the equation that suffers."""

import re
from dataclasses import replace
from functools import cache

import pytest
from simulate.simulation_support import DATA, acceptance, reduced, verified

from modelica_ddae.transform.reduced import Carrier

MOVING = {"DeadTimeInverse": ["u"], "WaitingStates": ["u"], "HybridPendulum": [], "DerivativeOfDelay": []}
FAULTS = {
    "first-interval guard kept for the first instant only": (
        "DerivativeOfDelay",
        "if time < 'start time' + 1 then 0 else 'past(der(x), 1)'",
        "if initial() then 0 else 'past(der(x), 1)'",
        "der(x) = x + der(y)",
    ),
    "source not shifted": ("DeadTimeInverse", "sin(time + tau)", "sin(time)", "der(r) = sin(time) - r"),
    "shift one delay too long": (
        "DeadTimeInverse",
        "'past(u, tau)' = delay(u, tau)",
        "'past(u, tau)' = delay(u, 2*tau)",
        "T*der(z) + z = K*delay(u, tau)",
    ),
    "output not shifted back": ("DeadTimeInverse", "y = delay('ahead(y)', tau)", "y = 'ahead(y)'", "y = r"),
    "state does not wait": (
        "WaitingStates",
        "if time < 0 and not initial() then 0 else 'rate(z)'",
        "'rate(z)'",
        "initially z = 1",
    ),
    "counter does not wait": (
        "WaitingStates",
        "if time < 0 then pre(n) else pre(n) + 1",
        "pre(n) + 1",
        "initially n = 0",
    ),
    "counter waits in its condition": (
        "WaitingStates",
        "when u > 0.5 then",
        "when u > 0.5 and time >= 0.001 then",
        "when u > 0.5 then n = pre(n) + 1",
    ),
    "counter never counts": ("WaitingStates", "else pre(n) + 1", "else pre(n)", "when u > 0.5 then n = pre(n) + 1"),
    "wrong sign in a derivative": (
        "DeadTimeInverse",
        "'der(ahead(y))' = der('ahead(r)')",
        "'der(ahead(y))' = -der('ahead(r)')",
        "T*der(y) + y = K*delay(u, tau)",
    ),
    "wrong sign in a second derivative": (
        "HybridPendulum",
        "0 = 2*der(x2)^2 +",
        "0 = -2*der(x2)^2 +",
        "m2*delay(der(v2), tau) = -2*delay(lambda, tau)*(delay(y2, tau) - delay(y1, tau)) - m2*g",
    ),
    "lost start value": ("WaitingStates", "z(start = 1, fixed = true", "z(fixed = true", "initially z = 1"),
}


@cache
def written(name):
    pasts = tuple(Carrier(variable, variable, 0, 0.0) for variable in MOVING[name])
    return replace(reduced(acceptance(name)), text=(DATA / "written" / f"{name}.mo").read_text(), computed_pasts=pasts)


@pytest.mark.parametrize("name", MOVING)
def test_passes_without_a_fault(name):
    verification = verified(written(name), stop_time=3)
    assert verification.passed, verification


@pytest.mark.parametrize("fault", FAULTS)
def test_fails_with_a_fault(fault):
    name, right, wrong, victim = FAULTS[fault]
    outcome = written(name)
    assert outcome.text.count(right) == 1
    verification = verified(replace(outcome, text=outcome.text.replace(right, wrong)), stop_time=3)
    assert verification.verdict == "failed" and not verification.passed
    assert victim in [check.text for check in verification.equations if check.verdict == "failed"], verification


def test_first_interval_guard_removed():
    outcome = reduced(acceptance("RateOfDelay"))
    text, count = re.subn(r"if time < [^;]*? then 0 else ", "", outcome.text)
    assert count == 1
    (failed,) = (c for c in verified(replace(outcome, text=text), stop_time=3).equations if c.verdict == "failed")
    assert failed.text == "y = der(delay(x, 1))" and failed.time < 1


def test_says_when_it_goes_wrong():
    outcome = written("DeadTimeInverse")
    text = outcome.text.replace("K*'past(u, tau)'", "K*'past(u, tau)' + 0.001*exp(-((time - 1.7)/0.05)^2)")
    (failed,) = (c for c in verified(replace(outcome, text=text), stop_time=3).equations if c.verdict == "failed")
    assert failed.text.startswith("T*der(z)")
    assert failed.time == pytest.approx(1.7, abs=0.01)
    assert failed.position.endswith("DeadTimeInverse.mo:13:3")


def test_an_input_that_is_not_fed_ahead():
    outcome = reduced(acceptance("PreviewInput"))
    late = replace(outcome, inputs=tuple(carrier._replace(lead=0.0) for carrier in outcome.inputs))
    assert verified(late, inputs={"reference": "sin(time)"}).verdict == "failed"
