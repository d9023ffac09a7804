"""How far a parameter can move before stability ends, by following the rightmost roots along it.

The steps are short where a root nears the axis, and where a delay that changes turns a loop with a gain above 1. Where
a root turns back near the axis, its peak is looked for. The end is then found by Brent's method.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from .matrix import Floats
from .spectrum import Spectrum

Cause = Literal["root", "chain", "range", "operating_point"]
REACH = 1e6  # the search ends at this multiple of the parameter's size, and crosses 0 from as much below it
_FIRST_STEP = 1e-4
_NEAR_STEP, _FAR_STEP = 0.15, 0.7  # in the logarithm of the parameter, within and beyond a factor of 10
_LAG_TURN = 0.5  # rad, at the crossover frequency
_FOLLOWED = 4  # roots
_MOST_STEPS = 400
_ACCURACY = 1e-11


class SystemAtValue(NamedTuple):
    """The system at one value. Where it has no `spectrum`, the `obstacle` says why. `lags` are its delays."""

    spectrum: Spectrum | None
    lags: Floats = np.zeros(0)
    obstacle: Cause = "range"


class IntervalEnd(NamedTuple):
    """With no `cause`, the system is still stable at the `value`, where the search has ended."""

    value: float
    frequency: float | None = None
    cause: Cause | None = None


class MarginSearch:
    """The system has to be stable at `value`, but for roots at 0. As many of those are then left out everywhere."""

    def __init__(self, sample: Callable[[float], SystemAtValue], value: float, size: float) -> None:
        self.value, self.size = value, size
        self._sample = sample
        self._samples: dict[float, SystemAtValue] = {}
        nominal = self.sample(value).spectrum
        self._at_origin = nominal.roots.count(0j) if nominal else 0

    def sample(self, value: float) -> SystemAtValue:
        if value not in self._samples:
            self._samples[value] = self._sample(value)
        return self._samples[value]

    def _roots(self, spectrum: Spectrum) -> list[complex]:
        roots = list(spectrum.roots)
        for _ in range(min(self._at_origin, roots.count(0j))):
            roots.remove(0j)
        return roots

    def _reals(self, value: float) -> Floats | None:
        """The strong abscissa, and the real parts of the first roots."""
        if (spectrum := self.sample(value).spectrum) is None:
            return None
        reals = [root.real for root in self._roots(spectrum)] + [-math.inf] * _FOLLOWED
        return np.array([spectrum.strong_abscissa, *reals[:_FOLLOWED]])

    def is_stable(self, value: float) -> bool:
        return (reals := self._reals(value)) is not None and bool(reals.max() < 0)

    def end(self, direction: int) -> IntervalEnd:
        before, here, step = self.value, self.value, _FIRST_STEP * self.size
        for _ in range(_MOST_STEPS):
            there = self._next(here, direction, step)
            if not self.is_stable(there):
                return self._located(here, there)
            if (peak := self._unstable_peak(before, here, there)) is not None:
                return self._located(before, peak)
            spectrum = self.sample(there).spectrum
            if spectrum and spectrum.verdict == "undecided":
                break
            before, here, step = here, there, self._step_after(here, there)
            if abs(here) >= REACH * self.size:
                break
        return IntervalEnd(here)

    def _unstable_peak(self, before: float, here: float, there: float) -> float | None:
        """Where a root has turned back near the axis, it may have crossed it between the samples."""
        from scipy.optimize import fminbound

        first, middle, last = (self._excess(each, 1.0) for each in (before, here, there))
        if before * there <= 0 or middle < max(first, last) or middle + 2 * (middle - min(first, last)) < 0:
            return None
        low, high = sorted((before, there))
        peak = float(fminbound(lambda at: -self._excess(at, -middle), low, high, xtol=1e-4 * (high - low)))
        return None if self.is_stable(peak) else peak

    def _next(self, here: float, direction: int, step: float) -> float:
        """The steps are even in the logarithm of the magnitude. 0 itself is left out, as a model may divide by it."""
        least = self.size / REACH
        if here == 0 or (abs(here) <= least and here * direction < 0):
            return direction * least
        most = _NEAR_STEP if 0.1 <= abs(here) / self.size <= 10 else _FAR_STEP
        farthest = here * math.exp(most if here * direction > 0 else -most)
        return here + direction * min(step, abs(farthest - here))

    def _step_after(self, before: float, here: float) -> float:
        old, new, step = self.sample(before), self.sample(here), abs(here - before)
        earlier, reals = self._reals(before), self._reals(here)
        assert new.spectrum is not None and earlier is not None and reals is not None
        with np.errstate(invalid="ignore"):
            rises = np.nan_to_num(reals - earlier, posinf=0, neginf=0)
        growth = min([2.5, *(-1.5 * reals[rises > 0] / rises[rises > 0])])
        if old.lags.size == new.lags.size and (
            turn := abs(new.lags - old.lags).max(initial=0.0) * new.spectrum.crossover
        ):
            growth = min(growth, _LAG_TURN / turn)
        return max(growth * step, 1e-6 * abs(here))

    def _located(self, stable: float, other: float) -> IntervalEnd:
        from scipy.optimize import brentq

        if stable * other <= 0 and self.sample(other).spectrum is None:
            return IntervalEnd(0.0, None, self.sample(other).obstacle)
        scale = self._excess(stable, 1.0)
        value = float(brentq(self._excess, stable, other, (-scale,), _ACCURACY * self.size / REACH**0.5, _ACCURACY))
        beyond = min((each for each in self._samples if not self.is_stable(each)), key=lambda each: abs(each - value))
        value = 0.0 if abs(value) < _ACCURACY * self.size else value
        inside = min(filter(self.is_stable, self._samples), key=lambda each: abs(each - value))
        last, first = self.sample(inside).spectrum, self.sample(beyond).spectrum
        assert last is not None
        if first is None:
            return IntervalEnd(value, None, self.sample(beyond).obstacle)
        roots, crossed = self._roots(last), self._roots(first)
        if first.strong_abscissa >= 0 or not roots or not crossed:
            return IntervalEnd(value, None, "chain" if first.strong_abscissa >= 0 else "root")
        is_continuous = abs(crossed[0] - roots[0]) < 1e-3 * max(abs(roots[0]), -scale)  # else it came from infinity
        return IntervalEnd(value, roots[0].imag if is_continuous else None, "root")

    def _excess(self, value: float, limit: float) -> float:
        """The greatest real part, cut to the `limit`. It is positive wherever the system is not stable."""
        reals = self._reals(value)
        if reals is None:
            return limit
        greatest = float(reals.max())
        return max(greatest, -1e300) if greatest < 0 else min(greatest, limit) or limit * _ACCURACY
