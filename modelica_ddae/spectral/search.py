"""The rightmost roots of one irreducible block. Guesses are refined, and then a count shows whether any is missing."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ..structure.graphs import Integers
from .candidates import candidates
from .chains import Chains
from .counting import LineCount, RootCounter
from .evaluation import MatrixValues
from .expansion import without_cancelling_terms
from .loop_gain import delays_cancel
from .matrix import ROUNDING, CharacteristicMatrix, Complexes, Floats, causal_form
from .realization import check_regular, realize
from .refinement import Root, newton, participation, root_at

_ROUNDS = 40  # of counting
_SAME_REAL = 1e-12  # of the distance from 0; no line fits between two roots whose real parts are closer
_BESIDE_CHAINS = 1e-4  # times the longest delay: how near to the chains' bound a line is tried first
_FARTHEST = 200.0  # -real(s) times the longest delay
_GUESSES = 12  # from one count
_CROWD = 100  # missing roots
_TRIES = 3  # to guess from the same count, as long as that finds roots


def rightmost_first(roots: Iterable[Root]) -> list[Root]:
    """Where the real parts differ only by rounding, the lower frequency comes first."""
    ordered = sorted(roots, key=lambda root: -root.value.real)
    keys, real = [], math.inf
    for root in ordered:
        if real - root.value.real > _SAME_REAL * abs(root.value) or np.sign(real) != np.sign(root.value.real):
            real = root.value.real
        keys.append((-real, root.value.imag))
    return [ordered[place] for place in sorted(range(len(keys)), key=keys.__getitem__)]


def enough(roots: list[Root], wanted: int) -> int:
    """How many of the first roots it takes to have `wanted` that are not real, or twice as many of any kind."""
    complex_ones = np.cumsum([root.value.imag > 0 for root in roots])
    return min(int(np.searchsorted(complex_ones, wanted)) + 1, 2 * wanted)


class BlockRoots:
    """The `roots` that are known. None is missing to the right of `complete_from`.

    On that line, the loop gain is below 1 above the `crossover` frequency. Raises IrregularError.
    """

    def __init__(self, matrix: CharacteristicMatrix) -> None:
        self.written = self.form = causal_form(matrix)
        check_regular(self.form)
        if determinant := without_cancelling_terms(self.form):
            self.form = causal_form(determinant)
        self.roots: list[Root] = []
        self.complete_from = math.inf
        self.crossover = 0.0

    @cached_property
    def chains(self) -> Chains:
        return Chains(self.form)

    @cached_property
    def strong_chain(self) -> tuple[float, Integers] | None:
        """The strong abscissa, and the delayed columns of the difference equation that has it."""
        written = (self.chains if self.form is self.written else Chains(self.written)).critical()
        if (critical := written if written and written.has_coincidences else self.chains.critical()) is None:
            return None
        columns = written.columns[written.delayed] if written else np.arange(self.written.matrix.size)
        return critical.strong_abscissa, columns

    def participation(self, root: Root) -> Floats:
        """The share of each column in a root."""
        values = self.values if self.form is self.written else MatrixValues.of(self.written, self.values.rate)
        return participation(values, root)

    @cached_property
    def poles(self) -> Complexes:
        return realize(self.form.without_delays()).poles() if self.form.freedom else np.zeros(0, complex)

    @cached_property
    def _delayed_values(self) -> MatrixValues | None:
        """None if the determinant has no delay."""
        if not self.form.longest_lag:
            return None
        values = MatrixValues.of(self.form, 1 / self.form.longest_lag)
        return None if delays_cancel(values, np.abs(self.poles)) else values

    @cached_property
    def values(self) -> MatrixValues:
        rate = float(abs(self.poles).max(initial=0.0)) or 1.0
        return self._delayed_values or MatrixValues.of(self.form.without_delays(), rate)

    def guess(self, wanted: int) -> None:
        """Finds roots, with no count unless they are finitely many."""
        if self._delayed_values is None:
            self._take_poles(wanted)
            return
        poles = self.poles[self.poles.imag >= 0]
        centre = self.chains.abscissa if math.isfinite(self.chains.abscissa) else 0.0
        self._add([*candidates(realize(self.form), wanted, centre), *poles[np.argsort(-poles.real)][: wanted // 3 + 1]])

    def unstable_root(self) -> Root | None:
        """The rightmost of the roots to the right of the axis that a quick guess finds."""
        guesses = candidates(realize(self.form), 0, 0.0) if self.form.longest_lag else self.poles
        self._add(guess for guess in guesses if guess.real > 0 and guess.imag >= 0)
        return self.roots[0] if self.roots and self.roots[0].value.real > 0 else None

    def _add(self, guesses: Iterable[complex]) -> None:
        for guess in guesses:
            if (point := newton(self.values, guess)) is None or self._is_known(point):
                continue
            if (root := root_at(self.values, point)) and not self._is_known(root.value):
                self.roots = [*(each for each in self.roots if abs(each.value - root.value) > root.radius), root]
        self.roots = rightmost_first(self.roots)

    def _is_known(self, point: complex) -> bool:
        return any(abs(complex(point.real, abs(point.imag)) - root.value) <= root.radius for root in self.roots)

    def _take_poles(self, wanted: int) -> None:
        """The eigenvalues are refined. If that loses or gains one, as in a dense cluster, they stay as they are."""
        noise = 1e3 * ROUNDING * self.values.rate
        upper = [complex(each) for each in self.poles if each.imag >= 0]
        plain = rightmost_first(Root(complex(s.real * (abs(s.real) > noise), s.imag), 1, noise) for s in upper)
        count = enough(plain, wanted) + 2
        self._add(root.value for root in plain[:count])
        if sum(root.weight for root in self.roots) < sum(root.weight for root in plain[:count]):
            self.roots = plain[:count]
        self.complete_from = plain[count].value.real if count < len(plain) else -math.inf

    def search(self, wanted: int, left_end: float = -math.inf) -> None:
        """Finds the `wanted` rightmost roots, and counts them. No count is needed beyond `left_end`.

        Where roots are missing, the line moves right until it is beside them, where they show along it.
        """
        self.guess(wanted)
        if self._delayed_values is None:
            return
        counter, longest = RootCounter(self.values, self.poles, self.chains), self.form.longest_lag
        counts: dict[float, LineCount] = {}
        for _ in range(_ROUNDS):
            line = self._next_line(max(self._target(wanted, left_end), -_FARTHEST / longest), counts)
            is_decided = self.complete_from <= max(self.roots[0].value.real if self.roots else 0.0, 0.0)
            if line is None or line >= self.complete_from or (is_decided and counter.is_tired):
                return
            count = counts[line] = counter.count(line)
            known = -1
            for _ in range(_TRIES):
                if self._count_right_of(line) not in (known, count.roots):
                    known = self._count_right_of(line)
                    self._add(self._guesses(line, count))
            complete = [each for each, count in counts.items() if count.roots == self._count_right_of(each)]
            self.complete_from = min(complete, default=math.inf)
            self.crossover = counts[self.complete_from].highest_frequency if complete else math.inf

    def _next_line(self, target: float, counts: dict[float, LineCount]) -> float | None:
        """The target, unless a count has failed to its right, or has shown a crowd of roots just to its left."""
        failed = max((each for each in counts if each < self.complete_from), default=None)
        if failed is None:
            return target
        roots = counts[failed].roots
        line = self._line_between(failed, roots is not None)
        if target <= failed:
            return line
        is_crowded = roots is None or roots > self._count_right_of(failed) + _CROWD
        return max(line, target) if is_crowded and line is not None else target

    def _count_right_of(self, line: float) -> int:
        return sum(root.weight for root in self.roots if root.value.real > line)

    def _target(self, wanted: int, left_end: float) -> float:
        """The line on which the count is to end: left of the wanted roots, in a gap, and right of the chains."""
        longest, bound = self.form.longest_lag, self.chains.bound
        roots = [root for root in self.roots if root.value.real - bound > _SAME_REAL * abs(root.value)]
        reals = np.array([root.value.real for root in roots])
        count, line = enough(roots, wanted), -math.inf
        if count <= len(roots):
            gaps = -np.diff(reals, append=max(bound, reals[-1] - 0.2 / longest))[count - 1 :]
            is_open = gaps > _SAME_REAL * abs(roots[count - 1].value)
            place = int(np.argmax(is_open & (gaps >= 0.3 * gaps[: int(is_open.argmax()) + 3].max())))
            line = reals[count - 1 + place] - min(0.382 * gaps[place], 0.2 / longest)
        else:
            last = min(reals.min(initial=math.inf), self.complete_from)
            last = last if last < math.inf else 0.0
            line = last - max(1 / longest, -last / 2 * (last == self.complete_from))
            beside = min(_BESIDE_CHAINS / longest, (reals.min(initial=math.inf) - bound) / 2)
            beside = min(beside, -bound / 2) if bound < 0 else beside
            line = max(line, bound + beside) if math.isfinite(bound) else line
        if line >= left_end:
            return float(line)
        below = max(reals[reals < left_end].max(initial=line), left_end - 1 / longest)
        return float(left_end - 0.05 * (left_end - below))

    def _line_between(self, low: float, is_lacking: bool) -> float | None:
        """A line to the right of one that has failed, or None if little is to be gained."""
        longest, high = self.form.longest_lag, self.complete_from
        if not is_lacking and high < 0:  # the verdict is safe, so only a line that takes in another root is worth it
            reals = [root.value.real for root in self.roots if low < root.value.real <= high]
            if not reals or high - low < 1e-9 * abs(low):
                return None
        if high - low < _SAME_REAL * max(abs(low), 1 / longest):
            return None
        if high == math.inf:
            first = self.roots[0].value.real if self.roots else -math.inf
            high = first + 0.1 / longest if first > low else low + max(abs(low), 1 / longest)
            high = min(high, 0.0) if low < -1e-3 / longest else high
        return low + 0.5382 * (high - low)

    def _guesses(self, line: float, count: LineCount) -> list[complex]:
        """With the known roots divided out, the determinant falls toward the right where a missing root is near."""
        guesses: list[complex] = []
        for peak in sorted(count.peaks, key=lambda peak: -peak.real)[:3]:
            around = peak + 1j * np.linspace(-1, 1, 8 * _GUESSES) * (_GUESSES * math.pi / self.form.longest_lag)
            upper = around[around.imag >= 0]
            guesses += map(complex, upper[_least(self.values.log_determinants(upper).real)])
        if not count.paths:
            return guesses
        points: Any = line + 1j * np.concatenate([path.positions for path in count.paths])
        slopes = np.concatenate([path.derivatives for path in count.paths]) / 1j
        for root in self.roots:
            for value in {root.value, root.value.conjugate()}:
                slopes -= root.multiplicity / (points - value)
        falls = np.nan_to_num(slopes.real, nan=math.inf)
        dips = _least(falls)
        onward = points[dips] - 1 / np.minimum(falls[dips], -self.form.longest_lag)
        return [*map(complex, points[dips]), *map(complex, onward), *guesses]


def _least(samples: Any) -> Integers:
    """The places of the lowest local minima."""
    beside = np.pad(samples, 1, constant_values=math.inf)
    dips = np.flatnonzero((samples <= beside[:-2]) & (samples <= beside[2:]))
    return np.asarray(dips[np.argsort(samples[dips])][:_GUESSES])
