"""The interval of a parameter in which a model stays stable."""

import math

import numpy as np
import pytest
from linear_support import EXPECTED, FOLDER, codes, linearize
from reduction_support import DATA, ROOT
from scipy.optimize import brentq

import modelica_ddae

__all__ = ["linearize"]


@pytest.mark.parametrize("name", [name for name in EXPECTED if "critical_tau" in EXPECTED[name]])
def test_the_expected_critical_delays(name):
    margin = modelica_ddae.linearize(FOLDER / f"{name}.mo", margin="tau").margin
    assert (margin.lower, margin.lower_cause) == (0, "range")
    assert margin.upper == pytest.approx(EXPECTED[name]["critical_tau"], abs=1e-8)


def ends(margin):
    return margin.lower, margin.lower_frequency, margin.upper, margin.upper_frequency


@pytest.mark.parametrize(
    ("declared", "equations", "expected"),
    [
        ("p = 1", "der(x) = -p*delay(x, 1);", (0, 0, math.pi / 2, math.pi / 2)),
        ("p = 0", "der(x) = -2*delay(x, p);", (0, None, math.pi / 4, 2)),
        ("p = 1e-6, q = 2*p", "der(x) = -1e5*delay(x, q);", (0, None, math.pi / 4e5, 1e5)),
        ("p = 1", "der(x) = -2*x + delay(x, p);", (0, None, None, None)),
        ("p = 3", "der(x) = -p*x + delay(x, 1);", (1, 0, None, None)),
        ("p = -3", "der(x) = (p - 2)*x;", (None, None, 2, 0)),
        ("p = 2", "p*der(x) = -x;", (0, None, None, None)),
        ("p = 0.2", "der(x) + p*der(delay(x, 1)) = -x;", (-1, None, 1, None)),
        ("p(min = 0.5, max = 1.25) = 1", "der(x) = -p*delay(x, 1);", (0.5, None, 1.25, None)),
        ("p = 1", 'der(x) = -x*p; assert(p > 0.25, "");', (0.25, None, None, None)),
    ],
)
def test_closed_forms(declared, equations, expected, linearize):
    margin = linearize(f"parameter Real {declared}; Real x; equation {equations}", margin="p").margin
    assert ends(margin) == tuple(each and pytest.approx(each, rel=1e-7) for each in expected)


def test_the_operating_point_follows_up_to_its_fold(linearize):
    """The steady state is sqrt(p), where the gain is 2*sqrt(p)."""
    margin = linearize(
        "parameter Real p = 0.25; Real x(start = 1); equation der(x) = p - delay(x, 1)^2;", margin="p"
    ).margin
    assert (margin.lower, margin.upper) == pytest.approx((0, math.pi**2 / 16), abs=1e-8)


def test_a_narrow_window_is_not_stepped_over(linearize):
    """The gain is just above 1 at a sharp resonance, so instability comes and goes with the delay."""
    model = "parameter Real tau = 1.005; Real x; equation der(der(x)) + 2*der(x) + 1e4*x = 201*delay(x, tau);"
    frequencies = np.sqrt(np.roots([1, 4 - 2e4, 1e8 - 201**2]))
    phases = -np.angle(1e4 - frequencies**2 + 2j * frequencies)
    delays = np.sort(((phases + 2 * math.pi * np.arange(40)[:, None]) / frequencies).ravel())
    margin = linearize(model, margin="tau").margin
    assert (margin.lower, margin.upper) == pytest.approx(
        (delays[delays < 1.005][-1], delays[delays > 1.005][0]), rel=1e-9
    )


def test_the_smith_predictor_of_the_manual():
    """At an end, exp(-s*tau) = exp(-4*s) - 1 - s, whose right side then has the size 1."""

    def right(w):
        return np.exp(-4j * w) - 1 - 1j * w

    grid = np.linspace(0.01, 3, 3000)
    crossings = [
        brentq(lambda w: abs(right(w)) - 1, grid[k], grid[k + 1]) for k in np.flatnonzero(np.diff(abs(right(grid)) > 1))
    ]
    delays = sorted(((2 * math.pi * n - np.angle(right(w))) / w, w) for w in crossings for n in range(5))
    expected = (*max(each for each in delays if each[0] < 4), *min(each for each in delays if each[0] > 4))
    margin = modelica_ddae.linearize(ROOT / "example_models" / "SmithPredictor.mo", margin="tau").margin
    assert ends(margin) == pytest.approx(expected, rel=1e-8)


def test_a_free_integrator_does_not_stand_in_the_way(linearize):
    result = linearize("parameter Real tau = 1; Real s, v; equation der(s) = v; der(v) = -delay(v, tau);", margin="tau")
    assert (result.verdict, result.margin.upper) == ("marginal", pytest.approx(math.pi / 2, rel=1e-9))


def test_an_unstable_model_has_none():
    result = modelica_ddae.linearize(FOLDER / "Logistic.mo", margin="tau")
    assert (result.margin, codes(result)) == (None, ["no_margin"])


def test_the_mass_at_which_a_rig_turns_unstable():
    """The root crosses where the virtual and the delayed part have dynamic stiffnesses that cancel."""
    margin = modelica_ddae.linearize(DATA / "rigs" / "Rig.mo", margin="ms").margin
    for mass, frequency in ((margin.lower, margin.lower_frequency), (margin.upper, margin.upper_frequency)):
        if frequency is None:
            assert abs(mass) == pytest.approx(10)
        else:
            s = 1j * frequency
            assert 10 * s**2 + 5 * s + 1000 == pytest.approx(-(mass * s**2 + 400) * np.exp(-0.01 * s), rel=1e-7)
    assert margin.lower < 2 < margin.upper <= 10


@pytest.mark.parametrize(
    ("name", "words"),
    [("q", "no such scalar parameter"), ("n", "not a Real"), ("f", "is final"), ("idle", "no effect")],
)
def test_a_parameter_that_cannot_move(name, words, linearize):
    declared = "parameter Integer n = 1; final parameter Real f = 1; parameter Real idle = 1;"
    with pytest.raises(modelica_ddae.InputError, match=words):
        linearize(f"{declared} Real x; equation der(x) = -n*f*x;", margin=name)
