"""The difference part of a neutral system, whose roots the chains of the system's own roots approach.

With several delays, an arbitrarily small change of them can move the chains as far as the strong abscissa (Hale and
Verduyn Lunel, 2002; Michiels and Vyhlídal, 2005). There the greatest spectral radius over all phases is 1.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from .evaluation import MatrixValues
from .loop_gain import delays_cancel
from .matrix import CausalForm, CharacteristicMatrix, Floats, arbitrary_vectors, dynamic_blocks

_MOST_MULTIPLE = 200  # of the common delay, for delays to count as commensurate
_LARGEST_COMPANION = 800
_SAME_RATIO = 1e-11
_EIGENVALUE_WORK = 3e7  # the sum of the cubes of the sizes, in the search for the worst phases
_ON_AXIS = 1e-13  # the abscissa times the longest delay


class DifferenceBlock:
    """An irreducible block of a difference part. Its entries with no lag are regular."""

    def __init__(self, matrix: CharacteristicMatrix, columns: Any) -> None:
        self.matrix, self.columns = matrix, columns
        newest = matrix.taken(matrix.lags == 0)
        self._factors: Any = splu(csc_array((newest.values, (newest.rows, newest.columns)), (matrix.size,) * 2))
        self.past = matrix.taken(matrix.lags > 0)
        self.delayed, self._at_columns = np.unique(self.past.columns, return_inverse=True)
        self.delays, self._delay_of = np.unique(self.past.lags, return_inverse=True)

    def _loop(self, weights: Any) -> Any:
        """The loop matrix, with a weight for each delayed entry."""
        past = np.zeros((self.matrix.size, self.delayed.size), np.result_type(weights, float))
        np.add.at(past, (self.past.rows, self._at_columns), self.past.values * weights)
        loop = self._factors.solve(past.real.copy())
        return (loop + 1j * self._factors.solve(past.imag.copy()) if past.imag.any() else loop)[self.delayed]

    def _radius(self, abscissa: float, phases: Floats) -> float:
        """`phases` has one for each delayed entry."""
        loop = self._loop(np.exp(1j * phases - abscissa * self.past.lags))
        return max(float(abs(np.linalg.eigvals(loop)).max()), 1e-300)

    def worst(self, abscissa: float, groups: Any = None) -> tuple[float, Floats]:
        """The greatest radius and its phases. Each of the `groups`, by default each delay, has a phase of its own."""
        groups = self._delay_of if groups is None else groups
        count, size = int(groups.max()) + 1, self.delayed.size
        trials = [np.zeros(count)]
        if count > 1 and size == 1:
            trials = [np.array([0.0 if self._loop(groups == k)[0, 0] >= 0 else math.pi for k in range(count)])]
        elif count > 1:
            affordable = int(_EIGENVALUE_WORK / size**3)
            sampled = 20 * math.pi * arbitrary_vectors(min(24 * count, max(affordable, 2), 200), count)
            trials += [*(math.pi * np.round(sampled[: len(sampled) // 4] / math.pi)), *sampled]
            trials.sort(key=lambda phases: -self._radius(abscissa, phases[groups]))
            trials = [self._climbed(abscissa, each, groups) for each in trials[:3]] if affordable > 50 else trials[:1]
        return max(((self._radius(abscissa, each[groups]), each) for each in trials), key=lambda pair: pair[0])

    def _climbed(self, abscissa: float, phases: Floats, groups: Any) -> Floats:
        """Turns each group's share of the largest eigenvalue into line with the others, as long as that helps."""
        weights = np.exp(-abscissa * self.past.lags)
        parts = np.array([self._loop(weights * (groups == k)) for k in range(phases.size)])
        best, radius = phases, 0.0
        for _ in range(60):
            values, vectors = np.linalg.eig(np.tensordot(np.exp(1j * phases), parts, 1))
            top = int(abs(values).argmax())
            if abs(values[top]) <= radius * (1 + 1e-14):
                break
            best, radius = phases, abs(values[top])
            phases = -np.angle(np.linalg.pinv(vectors)[top] @ parts @ vectors[:, top])
        return best

    def _strong_abscissa(self, groups: Any) -> float:
        """The logarithm of the radius falls with the abscissa, at a rate between the shortest and the longest delay."""
        abscissa, (shortest, longest) = 0.0, self.delays[[0, -1]]
        for _ in range(6):
            radius, phases = self.worst(abscissa, groups)
            if shortest == longest or abs(math.log(radius)) < _ON_AXIS:
                return float(abscissa + (math.log(radius) / longest if abs(math.log(radius)) >= _ON_AXIS else 0.0))
            abscissa = self._crossing(abscissa, math.log(radius), phases[groups])
        return abscissa

    def _crossing(self, abscissa: float, logarithm: float, phases: Floats) -> float:
        """Where the radius for these phases is 1, from a point at which it has that logarithm."""
        from scipy.optimize import brentq

        def excess(point: float) -> float:
            return math.log(self._radius(point, phases))

        step = logarithm / float(self.delays[-1])
        while excess(abscissa + step) * logarithm > 0 and abs(abscissa + 2 * step) * self.delays[-1] < 600:
            abscissa, step = abscissa + step, 2 * step
        if excess(abscissa + step) * logarithm > 0:
            return abscissa + step
        return float(brentq(excess, abscissa, abscissa + step, xtol=1e-15 / self.delays[-1], rtol=1e-15))

    @cached_property
    def bound(self) -> float:
        """The strong abscissa if delays of equal length stay equal."""
        return self._strong_abscissa(self._delay_of)

    @cached_property
    def _written_groups(self) -> Any:
        return np.unique([self._delay_of, self.past.labels], axis=1, return_inverse=True)[1].ravel()

    @property
    def has_coincidences(self) -> bool:
        """Whether delays are equal that are not written alike, and so can change apart."""
        return bool(self._written_groups.max() >= self.delays.size)

    @cached_property
    def strong_abscissa(self) -> float:
        return self._strong_abscissa(self._written_groups) if self.has_coincidences else self.bound

    @cached_property
    def cancels(self) -> bool:
        """Whether the determinant is free of the delays, at the lengths that they have."""
        return delays_cancel(MatrixValues(self.matrix, 1 / self.delays[-1]), np.zeros(0))

    @cached_property
    def abscissa(self) -> float:
        """The greatest real part that the roots come near. For delays with no common measure, that is the `bound`."""
        ratios = self.delays / self.delays[-1]
        fractions = [Fraction(ratio).limit_denominator(_MOST_MULTIPLE) for ratio in ratios]
        degree, size = math.lcm(*(each.denominator for each in fractions)), self.delayed.size
        is_commensurate = np.allclose(np.array(fractions, float), ratios, rtol=_SAME_RATIO, atol=0)
        if degree == 1 or not is_commensurate or degree > _MOST_MULTIPLE or degree * size > _LARGEST_COMPANION:
            return self.bound
        companion = np.eye(degree * size, k=-size)
        for number, fraction in enumerate(fractions):
            last = int(fraction * degree) * size
            companion[:size, last - size : last] = -self._loop(self._delay_of == number)
        logarithm = math.log(max(abs(np.linalg.eigvals(companion)).max(), 1e-300))
        return min(logarithm * degree / float(self.delays[-1]) if abs(logarithm) > _ON_AXIS else 0.0, self.bound)


class Chains:
    """The chains of a causal form. An abscissa is -inf if it has none."""

    def __init__(self, form: CausalForm) -> None:
        leading = form.difference_part()
        blocks = dynamic_blocks(leading) if leading.lags.any() else ()
        self.blocks = [DifferenceBlock(block.matrix, block.columns) for block in blocks]
        self._present = [block for block in self.blocks if not block.cancels]

    @property
    def abscissa(self) -> float:
        return max((block.abscissa for block in self._present), default=-math.inf)

    @property
    def bound(self) -> float:
        """To the right of it, the loop gain falls below 1 at high frequencies."""
        return max((block.bound for block in self._present), default=-math.inf)

    def critical(self) -> DifferenceBlock | None:
        """The block with the greatest strong abscissa. Terms that cancel count if their delays can change apart."""
        blocks = [block for block in self.blocks if not block.cancels or block.has_coincidences]
        return max(blocks, key=lambda block: block.strong_abscissa, default=None)

    def worst(self, abscissa: float, delays: Floats) -> tuple[Floats, float]:
        """The phases of these `delays` that give the greatest loop gain at high frequencies, and that gain."""
        phases, greatest = np.zeros(delays.size), 0.0
        for block in self._present:
            radius, own = block.worst(abscissa)
            if radius > greatest:
                greatest, phases[np.searchsorted(delays, block.delays)] = radius, own
        return phases, greatest
