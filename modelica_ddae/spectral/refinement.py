"""From a guess to a root, by Newton's method on the characteristic matrix, and then the root's multiplicity."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .evaluation import Factorization, MatrixValues
from .matrix import ROUNDING, Complexes, Floats
from .winding import wrapped

_ITERATIONS = 40
_FIRST_SOLVES = 4  # of inverse iteration, which turn the vectors toward the nearest root
_LOOSE = 1e-11  # the backward error that is accepted if the iteration stalls, as it does at a defective root
_ON_AXIS = 1e-12  # the regularity of the matrix on the axis, beside a root that counts as lying there
_FARTHEST = 300.0  # -real(s)*delay; further left the terms would overflow
_CIRCLE = 32  # points


class Root(NamedTuple):
    """A root in the upper half plane. All that lie within the `radius` count as this one."""

    value: complex
    multiplicity: int
    radius: float

    @property
    def weight(self) -> int:
        """How many roots it stands for, with the conjugates."""
        return self.multiplicity * (2 if self.value.imag else 1)


class _Iterate(NamedTuple):
    """Nearly the null vectors at a point. `shares` has the term of each entry in left*M'(s)*right."""

    left: Complexes
    right: Complexes
    shares: Complexes
    step: complex
    backward_error: float


def _iterate(values: MatrixValues, point: complex, left: Complexes, right: Complexes, solves: int) -> _Iterate | None:
    """One step of the two-sided Rayleigh quotient iteration, or None if the matrix is exactly singular."""
    factors = values.factors(np.array([point]))
    scales = values.row_scales(factors)[0]
    factorization = Factorization(values.assembled(factors[0], scales))
    if factorization.is_singular:
        return None
    slopes = values.slopes(point)
    derivative = values.assembled(slopes, scales)
    for _ in range(solves):
        left, right = factorization.solve(derivative.T @ left, transposed=True), factorization.solve(derivative @ right)
        left, right = left / abs(left).max(), right / abs(right).max()
    ends = left[values.matrix.rows] * right[values.matrix.columns]
    terms, shares = ends * values.terms(factors[0], scales), ends * values.terms(slopes, scales)
    return _Iterate(left, right, shares, terms.sum() / shares.sum(), abs(terms.sum()) / abs(terms).sum())


def newton(values: MatrixValues, guess: complex) -> complex | None:
    point, (left, right), error = complex(guess), values.probes - (0.9 + 0j), math.inf
    for count in range(_ITERATIONS):
        if not -point.real * values.delays[-1] < _FARTHEST:
            return None
        if (iterate := _iterate(values, point, left, right, 1 if count else _FIRST_SOLVES)) is None:
            return point
        left, right, _, step, error = iterate
        if not math.isfinite(abs(step)):
            break
        if count and (error < 4 * ROUNDING or abs(step) < 4 * ROUNDING * abs(point)):
            return point - step if abs(step) < 1e-10 * abs(point) else point
        point -= step
        if abs(point) < 1e-14 * abs(step):
            point = 0j
    return point if error < _LOOSE or values.regularity(point) < _LOOSE else 0j if not values.regularity(0j) else None


def root_at(values: MatrixValues, point: complex) -> Root | None:
    """Measures how fast the determinant grows from the point, at the least distance at which rounding allows that."""
    scale = max(abs(point), values.rate)
    radius = 1e-9 * abs(point) or 1e-15 * values.rate
    while radius < 0.05 * scale:
        growth = wrapped(np.diff(values.log_determinants(point + radius * np.array([1.0, 2.0, 4.0])))) / math.log(2)
        multiplicity = round(growth[0].real) if np.isfinite(growth).all() else 0
        if multiplicity > 0 and (abs(growth - multiplicity) < 0.1).all():
            return _settled(values, Root(complex(point.real, abs(point.imag)), multiplicity, radius))
        radius *= 16
    return None


def _settled(values: MatrixValues, root: Root) -> Root:
    """Puts a root on the real or the imaginary axis if only rounding keeps it off."""
    value = _mean(values, root) if root.multiplicity > 1 else root.value
    value = complex(value.real, value.imag if abs(value.imag) > root.radius / 4 else 0.0)
    if abs(value.real) < root.radius and values.regularity(1j * value.imag) < _ON_AXIS:
        value = complex(0.0, value.imag)
    return root._replace(value=value)


def _mean(values: MatrixValues, root: Root) -> complex:
    """Rounding splits a multiple root, but hardly moves the mean, which an integral around the parts gives."""
    radius, turns = 8 * root.radius, np.exp(2j * math.pi * np.arange(_CIRCLE) / _CIRCLE)
    logarithms = values.log_determinants(root.value + radius * turns) - root.multiplicity * np.log(turns)
    rest = wrapped(logarithms - logarithms[0])
    if not abs(rest).max() < 1:
        return root.value
    return root.value - radius * complex((rest * turns).mean()) / root.multiplicity


def participation(values: MatrixValues, root: Root) -> Floats:
    """Each column's share in a root. For an ordinary differential equation these are its participation factors."""
    left, right = values.probes - (0.9 + 0j)
    if (iterate := _iterate(values, root.value + root.radius, left, right, _FIRST_SOLVES)) is None:
        return np.zeros(values.size)
    shares = np.bincount(values.matrix.columns, abs(iterate.shares), values.size)
    return np.asarray(np.nan_to_num(shares / shares.sum()))
