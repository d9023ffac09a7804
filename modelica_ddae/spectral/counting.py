"""How many roots lie to the right of a vertical line, by the argument principle in Nyquist's form.

The count is that of the poles, which are the roots without the delayed terms, less the turns of det(I + L) along the
line. It can turn only in the bands of frequency where the loop gain reaches 1. So only there is the phase followed,
and a fast mode costs no more than a slow one.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from .chains import Chains
from .evaluation import MatrixValues
from .loop_gain import LoopGain
from .matrix import Complexes, Floats
from .winding import FollowedPath, follow

_PER_DECADE = 5  # samples of the gain
_FIRST_STEP = 0.83  # rad, by which the longest delay turns between the first samples of the phase
_FEW_TURNS = 30.0  # rad; to follow the phase that far costs less than to place a band's edge better
_MOST_RESONANCES = 200
_MOST_HALVED = 48  # steps at a time; where the gain is flat, rounding makes peaks everywhere
_NEAR_ONE = 0.1  # a peak of the gain above this is looked at more closely, if it is steep enough to reach 1
_WHOLE = 0.1  # how far a count may be from a whole number


class LineCount(NamedTuple):
    """`roots` is None if they could not be counted. The `peaks` are points near which a band's rightmost roots lie."""

    roots: int | None
    paths: list[FollowedPath]
    peaks: list[complex]
    highest_frequency: float  # at which the loop gain reaches 1


class RootCounter:
    def __init__(self, values: MatrixValues, poles: Complexes, chains: Chains) -> None:
        self.values, self.poles, self.chains = values, poles, chains
        self.gain = LoopGain(values)
        self.longest = float(values.delays[-1])
        cost = 1 + (values.size / 25) ** 2 if values.size < 100 else 17 + values.matrix.rows.size / 400
        self.most_samples = int(min(40_000, 150_000 / cost))  # of the phase, in one count
        self._samples = 0

    @property
    def is_tired(self) -> bool:
        """Whether the counts so far have cost as much as a search may."""
        return self._samples > 2 * self.most_samples

    def count(self, abscissa: float) -> LineCount:
        """The line has to be to the right of the chains' bound."""
        frequencies, gains = self._gains(abscissa)
        edges = np.flatnonzero(np.diff(gains >= 1, prepend=False, append=False)).reshape(-1, 2)
        tops = [first + int(gains[first:last].argmax()) for first, last in edges]
        peaks = [complex(abscissa + math.log(min(gains[k], 1e9)) / self.longest, frequencies[k]) for k in tops]
        if gains[-1] >= 1:
            return LineCount(None, [], peaks, math.inf)
        bands = [(frequencies[max(first - 1, 0)], frequencies[last]) for first, last in edges]
        highest = bands[-1][1] if bands else 0.0
        if sum(high - low for low, high in bands) * self.longest > _FIRST_STEP * self.most_samples / 2:
            return LineCount(None, [], peaks, highest)
        paths, left = list[FollowedPath](), self.most_samples
        for low, high in bands:
            paths.append(self._path(abscissa, low, high, left))
            left -= paths[-1].positions.size
            self._samples += paths[-1].positions.size
            if not paths[-1].is_certain:
                return LineCount(None, paths, peaks, highest)
        turns = sum(self._turns(abscissa, path) for path in paths)
        if not abs(turns - np.round(turns)) < _WHOLE:
            return LineCount(None, paths, peaks, highest)
        return LineCount(int((self.poles.real > abscissa).sum()) - round(turns), paths, peaks, highest)

    def _gains(self, abscissa: float) -> tuple[Floats, Floats]:
        """Samples the gain up to where it stays below 1, and more closely at its peaks and at the edges of bands."""
        phases, at_infinity = self.chains.worst(abscissa, self.values.delays)

        def measured(frequencies: Floats) -> Floats:
            gains = [self.gain.measure(complex(abscissa, each), phases, at_infinity) for each in frequencies]
            return np.nan_to_num(gains, nan=1e300, posinf=1e300)

        frequencies = self._grid(abscissa)
        gains = measured(frequencies)
        for _ in range(12):
            if gains[-2:].max() < 1 and gains[-1] < max(gains[-2], at_infinity + (1 - at_infinity) / 2):
                break
            more = frequencies[-1] * np.array([2.0, 4.0, 10.0])
            frequencies, gains = np.append(frequencies, more), np.append(gains, measured(more))
        for _ in range(24):
            is_high, beside = gains >= 1, np.pad(gains, 1)
            may_reach_one = (gains > _NEAR_ONE) & (gains >= np.sqrt(np.minimum(beside[:-2], beside[2:])))
            is_peak = (gains >= np.maximum(beside[:-2], beside[2:])) & may_reach_one
            is_peak[[0, -1]] = False
            is_open = is_peak[:-1] | is_peak[1:] | (is_high[:-1] != is_high[1:])
            is_unsure = (is_peak & ~is_high)[:-1] | (is_peak & ~is_high)[1:]
            halved = np.flatnonzero(is_unsure | (is_open & (np.diff(frequencies) * self.longest > _FEW_TURNS)))
            if not halved.size:
                break
            halved = np.sort(halved[np.argsort(-np.maximum(gains[halved], gains[halved + 1]))[:_MOST_HALVED]])
            middles = (frequencies[halved] + frequencies[halved + 1]) / 2
            frequencies, gains = (
                np.insert(frequencies, halved + 1, middles),
                np.insert(gains, halved + 1, measured(middles)),
            )
        return frequencies, gains

    def _grid(self, abscissa: float) -> Floats:
        """A logarithmic grid over the poles, with the frequencies of the sharpest resonances and of their flanks."""
        distances = abs(self.poles - abscissa)
        lowest = min(1 / self.longest, max(distances.min(initial=math.inf), 1e-4 / self.longest)) / 2
        highest = 10 * max(1 / self.longest, distances.max(initial=0.0))
        grid = np.geomspace(lowest, highest, math.ceil(_PER_DECADE * math.log10(highest / lowest)) + 1)
        widths = abs(self.poles.real - abscissa)
        sharp = np.flatnonzero(self.poles.imag > widths)
        sharp = sharp[np.argsort(widths[sharp])][: 20 * _MOST_RESONANCES]
        centres, widths = self.poles.imag[sharp], widths[sharp]
        flanks = np.outer([-1, 1], widths[:_MOST_RESONANCES]) + centres[:_MOST_RESONANCES]
        return np.unique(np.concatenate([[0.0], grid, centres, flanks.ravel()]))

    def _path(self, abscissa: float, low: float, high: float, most: int) -> FollowedPath:
        steps = math.ceil((high - low) * self.longest / _FIRST_STEP) + 4
        logarithm = self.values.log_determinants
        return follow(lambda at: logarithm(abscissa + 1j * at), np.linspace(low, high, steps), most)

    def _turns(self, abscissa: float, path: FollowedPath) -> float:
        """The half turns of det(I + L) in a band, beyond those between its principal values at the band's edges."""
        low, high = path.positions[[0, -1]]
        angles = np.arctan((np.array([[low], [high]]) - self.poles.imag) / (abscissa - self.poles.real)).sum(axis=1)
        change = (path.logarithms[-1] - path.logarithms[0]).imag - (angles[1] - angles[0])
        principal = partial(self._principal_phase, abscissa)
        return float(change - principal(high) + (principal(low) if low else 0.0)) / math.pi

    def _principal_phase(self, abscissa: float, frequency: float) -> float:
        """The phase of det(I + L) where the gain is below 1, as it is reached by raising the gain from 0."""
        point = complex(abscissa, frequency)
        path = follow(
            lambda gains: self.values.log_determinants(np.full(gains.size, point), gains), np.linspace(0, 1, 3), 2000
        )
        return float((path.logarithms[-1] - path.logarithms[0]).imag) if path.is_certain else math.nan
