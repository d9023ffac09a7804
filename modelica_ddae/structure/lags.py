"""Exact sums of lags, and the decision whether two sums differ by rounding alone.

A double is a binary fraction, so all lags of a model are whole numbers of one small *tick*, and Python's integers
add them without error. What remains is the rounding in the lags themselves: `0.1 + 0.2 - 0.3` is not 0. No single
tolerance can decide that. After a shift of 1e6 a lag of 1e-9 still counts, because the same 1e6 is on both sides.

So each lag carries a few *probes*: its own size times a pseudo-random factor between -1 and 1 that depends only on
its value. Probes are added and subtracted along with the lags. A lag that cancels takes its probes with it, and
those that remain measure how far the sum would move if each lag were off by its rounding. This is the idea of
stochastic arithmetic (Vignes, 1993), with fixed samples. The probes sit in the low bits of the integer, where
ordinary addition carries them along.
"""

import hashlib
import struct

import numpy as np
from numpy.typing import NDArray

from .graphs import Exact

SAME_LAG = 1e-12
"""Two sums of lags are equal if they differ by less than about this fraction of the lags that they do not share."""

_PROBES = 4
_FACTOR_BITS = 15
_MARGIN = round(2**_FACTOR_BITS / SAME_LAG)


class ExactLags:
    """An array of lags as integers, good for sums of up to `terms` of them with either sign."""

    def __init__(self, lag: NDArray[np.float64], terms: int) -> None:
        distinct, index = np.unique(lag, return_inverse=True)
        values: list[float] = distinct.tolist()
        ratios = [value.as_integer_ratio() for value in values]
        self._ticks_per_unit = max(denominator for _, denominator in ratios)
        ticks = [numerator * (self._ticks_per_unit // denominator) for numerator, denominator in ratios]
        self._width = (max(map(abs, ticks)) * terms).bit_length() + _FACTOR_BITS + 1
        self._half = 1 << (self._width - 1)
        self._bias = sum(self._half << (probe * self._width) for probe in range(_PROBES))
        self._beyond_probes = (self._half // _MARGIN + 2) << (_PROBES * self._width)  # however large they are

        self.ticks: Exact = np.array(ticks, object)[index]
        """The lags alone."""
        self.probed: Exact = np.array(list(map(self._with_probes, values, ticks)), object)[index]
        """The lags with their probes. The methods take sums of these."""

    def is_positive(self, total: int) -> bool:
        """Whether a sum is greater than zero by more than rounding."""
        if total >= self._beyond_probes:
            return True
        fields = total + self._bias
        limit = (fields >> (_PROBES * self._width)) * _MARGIN
        mask = 2 * self._half - 1
        for _ in range(_PROBES):
            if abs((fields & mask) - self._half) >= limit:
                return False
            fields >>= self._width
        return True

    def are_positive(self, totals: Exact) -> NDArray[np.bool_]:
        """Applies `is_positive` to each of many sums, most of which are the same."""
        sums = totals.tolist()
        positive = set(filter(self.is_positive, set(sums)))
        return np.fromiter(map(positive.__contains__, sums), np.bool_, len(sums))

    def to_floats(self, totals: Exact) -> NDArray[np.float64]:
        """The doubles nearest to the sums."""
        ticks = (totals + self._bias) >> (_PROBES * self._width)
        return np.array(ticks / self._ticks_per_unit, np.float64)

    def _with_probes(self, value: float, ticks: int) -> int:
        digest = hashlib.blake2b(struct.pack("<d", abs(value)), digest_size=2 * _PROBES).digest()
        fields = 1
        for factor in struct.unpack(f"<{_PROBES}h", digest):
            fields = (fields << self._width) + factor
        return fields * ticks
