"""Linearizing the inside of a model, and the closed forms that several tests use."""

import json

import numpy as np
import pytest
from reduction_support import DATA, saved
from scipy.special import lambertw

import modelica_ddae

FOLDER = DATA / "linear"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.fixture
def linearize(tmp_path):
    def linearized(inside, **options):
        return modelica_ddae.linearize(saved(tmp_path, f"model M {inside} end M;"), **options)

    return linearized


def scalar_roots(a, b, tau, count=10):
    """The first roots of s = a + b*exp(-s*tau) in the upper half plane, by Lambert's function."""
    roots = a + lambertw(b * tau * np.exp(-a * tau), np.arange(-count - 1, count + 2)) / tau
    return sorted(roots[roots.imag > -1e-12], key=lambda root: (-round(root.real * tau, 13), root.imag))[:count]


def codes(result):
    return [diagnostic.code for diagnostic in result.diagnostics]


def response_of(system, s):
    """The transfer matrix of a state-space system with internal delays."""
    delays = np.diag(np.exp(-s * system.tau))
    inner = np.block(
        [
            [s * np.eye(len(system.A)) - system.A, -system.B2 @ delays],
            [-system.C2, np.eye(len(delays)) - system.D22 @ delays],
        ]
    )
    solved = np.linalg.solve(inner, np.vstack([system.B1, system.D21]))
    return system.D11 + np.hstack([system.C1, system.D12 @ delays]) @ solved
