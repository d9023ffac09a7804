"""The roots and the verdict, against closed forms and an independent count."""

import math

import numpy as np
import pytest
from linear_support import EXPECTED, FOLDER, linearize, scalar_roots
from random_delay_systems import faults_of, random_case, root_of_run, run_for_decay
from reduction_support import DATA, ROOT, saved

import modelica_ddae
from modelica_ddae.spectral import search
from modelica_ddae.spectral.counting import LineCount, RootCounter

__all__ = ["linearize"]


@pytest.mark.parametrize("name", EXPECTED)
def test_the_expected_models(name):
    expected, result = EXPECTED[name], modelica_ddae.linearize(FOLDER / f"{name}.mo")
    roots = [complex(*pair) for pair in expected.get("rightmost", [])]
    assert result.stable == expected["stable"]
    assert result.roots[: len(roots)] == pytest.approx(roots, abs=1e-8)
    assert result.chain_abscissa == pytest.approx(expected.get("chain_abscissa"), abs=1e-8)
    assert result.complete_from is None or (result.roots.imag > 0).sum() >= 10
    for variable, value in expected.get("operating_point", {}).items():
        assert result.operating_point[variable] == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(("specimen", "verdict"), [(2, "stable"), (12, "unstable")])
def test_a_rig_is_unstable_with_a_specimen_that_is_heavier_than_the_rest(specimen, verdict):
    result = modelica_ddae.linearize(DATA / "rigs" / "Rig.mo", parameters={"ms": specimen})
    assert result.verdict == verdict
    assert result.chain_abscissa == pytest.approx(math.log(specimen / 10) / 0.01, rel=1e-12)


@pytest.mark.parametrize(
    ("a", "b", "tau"), [(0, -1.2, 1), (-3e6, 2e6, 1e-6), (1e-5, -2e-4, 1e4), (0, -1e-4, 1e-6), (-1, 1e-13, 1)]
)
def test_ten_roots_at_any_time_scale(a, b, tau, linearize):
    result = linearize(f"Real x; equation der(x) = {a}*x + ({b})*delay(x, {tau});")
    assert result.roots[:10] == pytest.approx(scalar_roots(a, b, tau), rel=1e-11)


@pytest.mark.parametrize("gain", [0.5, -2])
def test_a_mode_a_million_times_faster_than_the_delay(gain, linearize):
    """Each root solves s = log(gain/(1 + 1e-6*s)) on one branch of the logarithm."""
    roots = np.log(gain + 0j) + 2j * math.pi * np.arange(10)
    for _ in range(5):
        roots = np.log(gain + 0j) + 2j * math.pi * np.arange(10) - np.log1p(1e-6 * roots)
    result = linearize(f"Real x; equation 1e-6*der(x) + x = {gain}*delay(x, 1);")
    assert result.roots[:10] == pytest.approx(roots, rel=1e-12)
    assert result.stable == (abs(gain) < 1)


def test_the_rightmost_roots_are_at_a_resonance_far_above_the_delay(linearize):
    """There exp(real part) is the loop's gain, whose peak is 0.3/(2*0.1*sqrt(1 - 0.1^2))."""
    result = linearize("Real x, v = der(x); equation 1e-8*der(v) + 2e-5*v + x + 0.3*delay(x, 1) = 0;")
    assert result.verdict == "unstable"
    assert result.roots[0].real == pytest.approx(math.log(1.5 / math.sqrt(0.99)), abs=1e-3)
    assert result.roots[0].imag == pytest.approx(1e4 * math.sqrt(0.98), abs=10)
    assert result.complete_from < result.roots[0].real


@pytest.mark.parametrize(
    ("equations", "first"),
    [
        ("der(x) = 0*x; y = 0;", [0]),
        ("der(x) = delay(x, 0.7) - x; y = 0;", [0]),
        ("der(x) = x - delay(x, 1); y = 0;", [0, 0]),
        ("der(x) = -2*atan(1)*delay(x, 1); y = 0;", [0.5j * math.pi]),
        ("der(der(x)) = 0.3*(y - x); 1.7*der(der(y)) = 0.3*(x - y);", [0, 0, 1j * math.sqrt(0.3 + 0.3 / 1.7)]),
        ("x = -delay(x, 1); y = 0;", [1j * math.pi, 3j * math.pi]),
    ],
)
def test_roots_on_the_axis_are_marginal(equations, first, linearize):
    result = linearize(f"Real x, y; equation {equations}")
    assert (result.verdict, result.stable) == ("marginal", False)
    assert result.roots[: len(first)] == pytest.approx(first, abs=1e-9)
    assert not result.roots[: len(first)].real.any()


@pytest.mark.parametrize("rate", [-1e-7, 1e-7])
def test_a_slow_root_beside_a_fast_one_is_not_on_the_axis(rate, linearize):
    result = linearize(f"Real x, y; equation der(x) = 1e6*(y - x); der(y) = {rate}*x;")
    assert result.roots[0] == pytest.approx(rate, rel=1e-9)


@pytest.mark.parametrize(
    ("equation", "count"),
    [("der(x) = -exp(-1)*delay(x, 1)", 2), ("der(der(der(x))) + 3*der(der(x)) + 3*der(x) = -x", 3)],
)
def test_a_multiple_root_has_full_accuracy(equation, count, linearize):
    assert linearize(f"Real x; equation {equation};").roots[:count] == pytest.approx([-1] * count, abs=1e-9)


def test_a_symmetric_ring_has_double_roots(linearize):
    equations = "".join(
        f"der(x[{k + 1}]) = -x[{k + 1}] + 0.4*delay(x[{(k + 1) % 5 + 1}] + x[{(k - 1) % 5 + 1}], 1);" for k in range(5)
    )
    modes = [root for k in range(5) for root in scalar_roots(-1, 0.8 * math.cos(2 * math.pi * k / 5), 1)]
    expected = sorted(modes, key=lambda root: -root.real)[:10]
    assert linearize(f"Real x[5]; equation {equations}").roots[:10] == pytest.approx(expected, rel=1e-10)


def test_a_ring_too_large_for_dense_matrices(linearize):
    count = 150
    equations = "".join(
        f"der(x[{k + 1}]) = -x[{k + 1}] + 0.8*delay(x[{(k + 1) % count + 1}], 1);" for k in range(count)
    )
    expected = [scalar_roots(-1, 0.8 * np.exp(2j * math.pi * k / count), 1)[0] for k in range(10)]
    assert linearize(f"Real x[{count}]; equation {equations}").roots[:10] == pytest.approx(expected, rel=1e-10)


def test_a_stable_chain_that_is_not_strongly_stable(linearize):
    """With z = exp(s), z^2 - 0.75*z + 0.5 has roots of size sqrt(0.5). Turned apart, 0.75/z + 0.5/z^2 = 1."""
    result = linearize("Real x; equation x = 0.75*delay(x, 1) - 0.5*delay(x, 2);")
    assert result.chain_abscissa == pytest.approx(math.log(0.5) / 2, rel=1e-12)
    assert result.strong_abscissa == pytest.approx(math.log((0.75 + math.sqrt(0.75**2 + 2)) / 2), rel=1e-12)
    assert result.verdict == "unstable" and "not strongly stable" in str(result)


def test_the_strong_bound_of_coupled_chains(linearize):
    """The determinant is 1 - 0.2*z1 + 0.3*z2 - 0.4*z1*z2, whose least zero is sought on a grid of the phase of z1."""
    result = linearize(
        "Real x, y; equation x = 0.2*delay(x, 1) + 0.68*delay(y, 1); y = 0.5*delay(x, sqrt(2)) - 0.3*delay(y, sqrt(2));"
    )
    z1 = np.exp(-result.strong_abscissa + 1j * np.linspace(0, math.pi, 100_001))
    least = abs((1 - 0.2 * z1) / (0.3 - 0.4 * z1)).min()
    assert least == pytest.approx(math.exp(-math.sqrt(2) * result.strong_abscissa), rel=1e-8)
    assert result.chain_abscissa == result.strong_abscissa


def test_a_perfect_predictor_leaves_finitely_many_roots():
    result = modelica_ddae.linearize(ROOT / "example_models" / "SmithPredictor.mo")
    assert result.roots == pytest.approx([-0.2, -0.2, -1], abs=1e-9)
    assert result.complete_from is None


def test_a_matched_line_has_no_roots(linearize):
    result = linearize(
        """Real v1, v2, i1, i2; equation v1 = -50*i1; v2 = -50*i2;
        v1 - 50*i1 = delay(v2 + 50*i2, 5e-9); v2 - 50*i2 = delay(v1 + 50*i1, 5e-9);"""
    )
    assert (result.stable, result.roots.size, result.chain_abscissa) == (True, 0, None)


def test_terms_that_cancel_are_repaired_first(linearize):
    """The second equation is y = 0, with the first added."""
    result = linearize(
        "Real x, y; equation der(x) + der(y) + 1.2*delay(x, 1) = 0; der(x) + der(y) + 1.2*delay(x, 1) + y = 0;"
    )
    assert result.roots[:10] == pytest.approx(scalar_roots(0, -1.2, 1), rel=1e-11)


@pytest.mark.parametrize("neutral", [0, 0.3])
def test_delayed_terms_that_cancel_feign_no_chain(neutral, linearize):
    """The equations are x's own and y = 0, each with a delayed multiple of the other added."""
    first = f"der(x) + {neutral}*der(delay(x, 1)) + 1.2*delay(x, 1) + 2*delay(y, 0.7)"
    result = linearize(f"Real x, y; equation {first} = 0; y + 2*delay({first}, 0.45) = 0;")
    s = result.roots
    assert abs(s + (neutral * s + 1.2) * np.exp(-s)).max() < 1e-11 and len(s) >= 10
    assert result.stable and result.strong_abscissa == (pytest.approx(math.log(neutral)) if neutral else None)


def test_equal_delays_that_are_not_written_alike_can_change_apart(linearize):
    inside = "parameter Real a = 1, b = 1; Real x; equation x = 0.8*delay(x, a) - 0.8*delay(x, b);"
    result = linearize(inside)
    assert (result.verdict, result.chain_abscissa) == ("unstable", None)
    assert result.strong_abscissa == pytest.approx(math.log(1.6))


def test_the_variables_that_take_part(linearize):
    """For a symmetric matrix the shares are the squares of the eigenvector, here (2, 1)."""
    result = linearize("Real a, b, c; equation der(a) = -a + 2*b; der(b) = 2*a - 4*b; der(c) = a - 3*c;")
    assert dict(result.participation) == pytest.approx({"a": 0.8, "b": 0.2}, abs=1e-6)


def test_the_count_finds_what_the_guesses_miss(linearize, monkeypatch):
    monkeypatch.setattr(search, "candidates", lambda *_: [])
    result = linearize("Real x; equation der(x) = -20*delay(x, 1);")
    assert result.roots[:10] == pytest.approx(scalar_roots(0, -20, 1), rel=1e-11)


def test_with_no_count_a_model_is_not_called_stable(linearize, monkeypatch):
    monkeypatch.setattr(RootCounter, "count", lambda *_: LineCount(None, [], [], math.inf))
    result = linearize("Real x; equation der(x) = -delay(x, 1);")
    assert (result.verdict, result.stable, result.diagnostics[0].code) == ("undecided", False, "roots_not_counted")


@pytest.mark.parametrize("seed", range(45))
def test_random_systems_against_an_independent_count(seed, tmp_path):
    case = random_case(seed)
    assert faults_of(case, modelica_ddae.linearize(saved(tmp_path, case.text()))) == []


def test_the_count_notices_a_missing_root(tmp_path):
    case = random_case(0)
    result = modelica_ddae.linearize(saved(tmp_path, case.text()))
    object.__setattr__(result, "roots", result.roots[1:])
    assert any("are right of" in fault for fault in faults_of(case, result))


def test_random_systems_against_their_runs(tmp_path):
    shown = 0
    for case in map(random_case, range(12)):
        path = saved(tmp_path, case.text())
        result = modelica_ddae.linearize(path)
        if (length := run_for_decay(result)) and length < 40 * case.unit:
            run, first = (
                modelica_ddae.simulate(path, stop_time=length, tolerance=1e-10, intervals=1000),
                result.roots[0],
            )
            assert root_of_run(run, not first.imag) == pytest.approx(first, rel=0.01)
            shown += 1
    assert shown >= 3
