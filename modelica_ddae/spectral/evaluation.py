"""The values of a characteristic matrix at complex points: its factors, and the logarithm of its determinant.

Rows and columns are scaled by the powers of |s| that their offsets give, and then each row by its size. So the pivots
are the terms that lead at that s, and a constraint of high index costs no accuracy.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from ..structure.graphs import Integers, inverse
from .matrix import CausalForm, CharacteristicMatrix, Complexes, Floats, arbitrary_vectors

DENSE_SIZE = 110  # rows; beyond, a sparse factorization is faster
_BATCH_ENTRIES = 1_000_000
_SLOWEST = 1e-6  # of the typical rate; the scaling for a smaller |s| is that for this one
_DEEPEST = 12  # powers of |s|; scaling by more could overflow


class Factorization:
    """The LU factors of a square matrix. If a pivot is 0, it `is_singular` and cannot solve."""

    def __init__(self, matrix: Any) -> None:
        self._sparse: Any = None
        if isinstance(matrix, np.ndarray):
            self._factors, self._pivots, info = lapack.zgetrf(matrix)
            self.is_singular = bool(info)
            return
        try:
            self._sparse, self.is_singular = splu(matrix), False
        except RuntimeError:
            self.is_singular = True

    def solve(self, right: Any, transposed: bool = False) -> Complexes:
        right = np.asarray(right, complex)
        if self._sparse is not None:
            return np.asarray(self._sparse.solve(right, trans="T" if transposed else "N"))
        return np.asarray(lapack.zgetrs(self._factors, self._pivots, right, trans=int(transposed))[0])

    def log_determinant(self) -> complex:
        """Of a sparse matrix. Dense ones are faster in batches, with NumPy's `slogdet`."""
        if self.is_singular:
            return complex(-math.inf)
        swaps = _swaps(self._sparse.perm_r[inverse(self._sparse.perm_c)])
        return complex(np.log(self._sparse.U.diagonal()).sum() + 1j * math.pi * (swaps % 2))


def _swaps(permutation: Integers) -> int:
    """A cycle takes one exchange less than its length. Each finds its least member, in steps that double."""
    least, ahead = np.arange(permutation.size), permutation
    for _ in range(permutation.size.bit_length()):
        least, ahead = np.minimum(least, least[ahead]), ahead[ahead]
    return int((least != np.arange(permutation.size)).sum())


class MatrixValues:
    """Evaluates the scaled matrix. Entries of the same order, lag and deficit form a group, with one factor at each s.

    `rate` is a typical |s|. `deficits` and `freedom` are as in `CausalForm`, or 0 for no scaling by powers of |s|.
    """

    def __init__(self, matrix: CharacteristicMatrix, rate: float, deficits: Integers | None = None, freedom: int = 0):
        self.matrix, self.rate, self.size = matrix, rate, matrix.size
        self.is_scaled = deficits is not None and deficits.max(initial=0) <= _DEEPEST
        if deficits is None or not self.is_scaled:
            deficits, freedom = -matrix.orders, 0
        self._freedom = freedom
        self.delays, delay_of = np.unique(matrix.lags, return_inverse=True)
        groups, self.group = np.unique([matrix.orders, delay_of, deficits], axis=1, return_inverse=True)
        self.group = self.group.ravel()
        self._orders, self.delay_of_group, self._deficits = groups
        self.lags: Floats = self.delays[self.delay_of_group]
        places, place_of = np.unique(matrix.columns * self.size + matrix.rows, return_inverse=True)
        self._columns, self._rows = np.divmod(places, self.size)
        self._first = np.searchsorted(self._columns, np.arange(self.size + 1))
        self._coefficients = csr_array((matrix.values, (place_of, self.group)), (places.size, self.lags.size))
        self._row_sizes = csr_array((abs(matrix.values), (matrix.rows, self.group)), (self.size, self.lags.size))

    @classmethod
    def of(cls, form: CausalForm, rate: float) -> MatrixValues:
        return cls(form.matrix, rate, form.deficits, form.freedom)

    def radius(self, points: Complexes) -> Floats:
        """The number by whose powers the rows and columns are scaled."""
        return np.asarray(abs(points) + _SLOWEST * self.rate)

    def factors(self, points: Complexes) -> Complexes:
        """The factor of each group, in a row for each point."""
        s, radius = points[:, None], self.radius(points)[:, None]
        return np.asarray((s / radius) ** self._orders * radius**-self._deficits * np.exp(-s * self.lags))

    def slopes(self, point: complex) -> Complexes:
        """The derivatives of the factors by s, with the scaling held."""
        radius = abs(point) + _SLOWEST * self.rate
        lower = (point / radius) ** np.maximum(self._orders - 1, 0) * self._orders / radius
        rest = radius ** -self._deficits.astype(float) * np.exp(-point * self.lags)
        return np.asarray((lower - self.lags * (point / radius) ** self._orders) * rest)

    def row_scales(self, factors: Complexes) -> Floats:
        """The size of each row, in a row for each point."""
        sizes = np.asarray(self._row_sizes @ abs(factors).T).T
        return np.where(sizes > 0, sizes, 1.0)

    def terms(self, factors: Complexes, scales: Floats) -> Complexes:
        """The scaled value of each entry at one point."""
        return np.asarray(self.matrix.values * factors[self.group] / scales[self.matrix.rows])

    def _data(self, factors: Complexes, scales: Floats) -> Complexes:
        return np.asarray(np.asarray(self._coefficients @ factors.T).T / scales[:, self._rows])

    def dense(self, factors: Complexes, scales: Floats) -> Complexes:
        """The matrices at several points."""
        matrices = np.zeros((len(factors), self.size, self.size), complex)
        matrices[:, self._rows, self._columns] = self._data(factors, scales)
        return matrices

    def assembled(self, factors: Complexes, scales: Floats) -> Any:
        """The matrix at one point, dense or sparse as its size demands."""
        if self.size <= DENSE_SIZE:
            return self.dense(factors[None], scales[None])[0]
        data = np.ascontiguousarray(self._data(factors[None], scales[None])[0])
        return csc_array((data, self._rows, self._first), shape=(self.size, self.size))

    def log_determinants(self, points: Complexes, gains: Floats | None = None) -> Complexes:
        """The logarithm of det M at each point, on any branch. `gains` multiply the entries that have a lag."""
        result = np.empty(points.size, complex)
        batch = max(_BATCH_ENTRIES // self.size**2, 1)
        for first in range(0, points.size, batch):
            part = slice(first, first + batch)
            factors = self.factors(points[part])
            if gains is not None:
                factors *= np.where(self.lags > 0, gains[part, None], 1.0)
            scales = self.row_scales(factors)
            if self.size <= DENSE_SIZE:
                signs, sizes = np.linalg.slogdet(self.dense(factors, scales))
                result[part] = sizes + 1j * np.angle(signs)
            else:
                pairs = zip(factors, scales, strict=True)
                result[part] = [Factorization(self.assembled(*pair)).log_determinant() for pair in pairs]
            result[part] += np.log(scales).sum(axis=1)
        return np.asarray(result + self._freedom * np.log(self.radius(points)))

    @cached_property
    def probes(self) -> Floats:
        return arbitrary_vectors(2, self.size)

    def regularity(self, point: complex) -> float:
        """About the share by which the entries would have to change, for the matrix to be singular at the point."""
        factors = self.factors(np.array([point], complex))
        scales = self.row_scales(factors)[0]
        factorization = Factorization(self.assembled(factors[0], scales))
        if factorization.is_singular:
            return 0.0
        left, right = factorization.solve(self.probes[0], transposed=True), factorization.solve(self.probes[1])
        left, right = left / abs(left).max(), right / abs(right).max()
        products = left[self.matrix.rows] * self.terms(factors[0], scales) * right[self.matrix.columns]
        return float(np.nan_to_num(abs(products.sum()) / abs(products).sum()))
