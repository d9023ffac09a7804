"""The gain of the loop that the delays of a block close.

With M = M0 + M1, where M1 has the entries with a lag, the loop is L = inverse(M0)*M1. Where the spectral radius of L is
below 1 for every phase that the delays could have, there is no root. That radius varies slowly with the frequency.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from .evaluation import DENSE_SIZE, Factorization, MatrixValues
from .matrix import CharacteristicMatrix, Complexes, Floats, arbitrary_vectors

_FEW_FOR_EIGENVALUES = 12
_SQUARINGS = 8
_ITERATIONS = 24  # of the power method
_MOST_DELAYS_FOR_BOUND = 16
_SAMPLED_PHASES = 10
_DISTURBANCE = 0.01
_CANCELLED = 1e-10  # of the terms that cancel; less than that is put down to rounding


def spectral_radii(matrices: Any) -> Floats:
    """Exact for small matrices. For others it is a close upper bound, from the norm of a high power."""
    if not np.isfinite(matrices).all():
        is_finite = np.isfinite(matrices).all(axis=(1, 2))
        return np.where(is_finite, spectral_radii(np.where(is_finite[:, None, None], matrices, 0)), math.inf)
    if matrices.shape[-1] <= _FEW_FOR_EIGENVALUES:
        return np.asarray(abs(np.linalg.eigvals(matrices)).max(axis=1))
    logarithms = np.zeros(len(matrices))
    for count in range(_SQUARINGS + 1):
        norms = np.maximum(np.linalg.norm(matrices, axis=(1, 2)), 1e-300)
        logarithms += np.log(norms) / 2**count
        if count < _SQUARINGS:
            matrices = matrices / norms[:, None, None]
            matrices = matrices @ matrices
    return np.asarray(np.exp(logarithms))


class LoopGain:
    def __init__(self, values: MatrixValues) -> None:
        self.values = values
        self.is_past = values.lags > 0
        past = values.matrix.taken(values.matrix.lags > 0)
        self.rows, self.columns = np.unique(past.rows), np.unique(past.columns)
        self.is_small = max(self.rows.size, self.columns.size) <= DENSE_SIZE

    def _parts(self, point: complex) -> tuple[Factorization, Complexes, Floats]:
        """The factors of M0, the factors of the groups in M1, and the scales of the rows."""
        factors = self.values.factors(np.array([point]))[0]
        newest = np.where(self.is_past, 0, factors)
        scales = self.values.row_scales(newest[None])[0]
        return Factorization(self.values.assembled(newest, scales)), factors - newest, scales

    def loops(self, point: complex, weights: Any) -> Complexes | None:
        """L on the columns that are delayed, for each row of `weights`, which has a factor for each of the delays."""
        factorization, factors, scales = self._parts(point)
        if factorization.is_singular:
            return None
        responses = factorization.solve(_units(self.values.size, self.rows))[self.columns]
        weighted = weights[:, self.values.delay_of_group] * factors
        if self.values.size <= DENSE_SIZE:
            pasts = self.values.dense(weighted, np.tile(scales, (len(weights), 1)))[:, self.rows][:, :, self.columns]
        else:
            pasts = np.array([self.values.assembled(f, scales)[:, self.columns][self.rows].toarray() for f in weighted])
        return np.asarray(responses @ pasts)

    def radii(self, point: complex, phases: Floats) -> Floats:
        """The spectral radius of L, with the delays turned to each row of `phases`. For a large L it is an estimate."""
        weights = np.exp(1j * (phases + point.imag * self.values.delays))
        if self.is_small:
            loops = self.loops(point, weights)
            return np.full(len(phases), math.inf) if loops is None else spectral_radii(loops)
        factorization, factors, scales = self._parts(point)
        if factorization.is_singular:
            return np.full(len(phases), math.inf)
        pasts = (self.values.assembled(each[self.values.delay_of_group] * factors, scales) for each in weights)
        return np.array([_growth(factorization, past, self.values.probes[0]) for past in pasts])

    @cached_property
    def sampled_phases(self) -> Floats:
        count = _SAMPLED_PHASES if self.is_small else 2
        phases = 20 * math.pi * arbitrary_vectors(count, self.values.delays.size)
        phases[0] = 0
        return phases

    def measure(self, point: complex, worst_phases: Floats, at_infinity: float) -> float:
        """A number that is below 1 where there can be no root.

        It is the radius or a bound on it, if one can be had. An estimate from sampled phases has to stay halfway below
        1, counted from the radius `at_infinity`, which the `worst_phases` give.
        """
        count, bound = self.values.delays.size, math.inf
        if self.is_small and count <= _MOST_DELAYS_FOR_BOUND:
            if (loops := self.loops(point, np.eye(count)[1:])) is None:
                return math.inf
            bound = float(spectral_radii(loops if count == 2 else abs(loops).sum(axis=0)[None])[0])
            if count == 2 or bound < 1:
                return bound
        limit = (1 + at_infinity) / 2
        estimate = float(self.radii(point, worst_phases[None])[0])
        if estimate < limit and count > 2:
            estimate = max(estimate, float(self.radii(point, self.sampled_phases).max()))
        return min(bound, estimate / limit)


def delays_cancel(values: MatrixValues, rates: Floats) -> bool:
    """Whether the determinant is free of the delays, as in a Smith predictor with a perfect model.

    The share of the delayed terms in its derivative is then only rounding, and grows by many orders of magnitude when
    the entries are disturbed a little. That is tried at some of the `rates`.
    """
    matrix = values.matrix
    disturbance = 1 + _DISTURBANCE * (arbitrary_vectors(1, matrix.values.size)[0] - 1)
    rates = np.unique(np.append(rates[rates > 0], values.rate))
    for rate in np.unique(rates[[0, -1]]):
        factors = values.factors(np.array([complex(0.3 * min(rate, values.rate), 1.1 * rate)]))
        terms = values.terms(factors[0], values.row_scales(factors)[0])
        plain, disturbed = (_delayed_share(matrix, each) for each in (terms, terms * disturbance))
        if not abs(plain) < _CANCELLED / _DISTURBANCE * abs(disturbed - plain):
            return False
    return True


def _delayed_share(matrix: CharacteristicMatrix, terms: Complexes) -> complex:
    """How the determinant's logarithm moves if all delays are stretched, where the entries have these values."""
    whole = csc_array((terms, (matrix.rows, matrix.columns)), shape=(matrix.size, matrix.size))
    factorization = Factorization(whole.toarray() if matrix.size <= DENSE_SIZE else whole)
    if factorization.is_singular:
        return complex(math.nan)
    past, total = np.flatnonzero(matrix.lags), 0j
    rows, places = np.unique(matrix.rows[past], return_inverse=True)
    for first in range(0, rows.size, DENSE_SIZE):
        responses = factorization.solve(_units(matrix.size, rows[first : first + DENSE_SIZE]))
        inside = places // DENSE_SIZE == first // DENSE_SIZE
        total += responses[matrix.columns[past[inside]], places[inside] - first] @ (terms * matrix.lags)[past[inside]]
    return total


def _units(size: int, places: Any) -> Floats:
    """These columns of the identity."""
    return np.asarray(np.arange(size)[:, None] == places, float)


def _growth(factorization: Factorization, past: Any, start: Floats) -> float:
    """How fast the powers of the loop let a vector grow, in the second half of the iterations."""
    vector, logarithms = start.astype(complex) - 1, []
    for _ in range(_ITERATIONS):
        vector = factorization.solve(past @ vector)
        if not 0 < (norm := float(np.linalg.norm(vector))) < math.inf:
            return 0.0 if norm == 0 else math.inf
        vector /= norm
        logarithms.append(math.log(norm))
    return math.exp(np.mean(logarithms[_ITERATIONS // 2 :]))
