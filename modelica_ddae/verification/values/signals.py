"""Values and derivatives between samples, each with a bound on what the sampling leaves open.

Every sample has a polynomial through eight neighbours of the same piece. It takes the smoothest window that holds the
sample, so it never reaches across a kink that the file does not mark (as in ENO schemes). Where the polynomials of
adjacent samples disagree, the samples do not determine the signal, and the disagreement is the bound.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

WIDTH = 8
_CUBIC = 4  # samples
_CERTAIN = 30  # times the error with which its neighbours are foretold: a sample that is off by more is a break
_MOST_SPIKES = 50  # of a signal's roughest samples are tried
_CROWDED = 0.1  # a gap this much shorter than the next one would only amplify noise
_UNRESOLVED = 0.05  # of a signal's size: where its samples are rougher, anything may happen between them
_OFF_CENTRE = 3.0  # how much smoother a window has to be for each place that it lies to one side


class Timeline:
    """The times of the rows, cut into pieces wherever a time stands twice. Nodes are the rows that are interpolated."""

    def __init__(self, time: Floats) -> None:
        self.time = time
        self.span = float(time[-1] - time[0])
        self.gaps = np.diff(time)
        cut = self.gaps == 0
        self.before_event = np.append(cut, False)
        self.at_event = self.before_event | np.insert(cut, 0, False)
        kept = self._spread_out(cut)
        self.rows = np.flatnonzero(kept)
        self.node_of = np.cumsum(kept) - 1
        self.nodes = time[kept]
        piece = np.insert(np.cumsum(cut), 0, 0)[kept]
        self.first = np.searchsorted(piece, piece, "left")
        self.last = np.searchsorted(piece, piece, "right") - 1
        self.padded = np.append(self.nodes, np.full(WIDTH, time[-1]))

    def _spread_out(self, cut: Mask) -> Mask:
        around = np.maximum(np.append(self.gaps[1:], 0), np.insert(self.gaps[:-1], 0, 0))
        short = np.flatnonzero(~cut & (self.gaps < _CROWDED * around))
        ends = self.at_event.copy()
        ends[[0, -1]] = True
        kept = np.ones(len(self.time), dtype=bool)
        kept[np.where(ends[short + 1], short, short + 1)] = False
        kept[ends] = True
        return kept

    def nearest(self, time: Floats) -> Indices:
        """The nearest node in the piece that holds each time. An event's own time belongs to the piece after it."""
        before = np.clip(np.searchsorted(self.nodes, time, "right") - 1, 0, len(self.nodes) - 1)
        after = np.minimum(before + 1, self.last[before])
        return np.where(self.nodes[after] - time < time - self.nodes[before], after, before)


class Signal:
    """One column. `rounding` is the relative precision of its numbers, and `nominal` its declared size."""

    def __init__(self, line: Timeline, samples: Floats, stepwise: bool, rounding: float, nominal: float = 1.0) -> None:
        self.line = line
        self.samples = samples
        self.stepwise = stepwise
        self.rounding = rounding
        self.nominal = nominal

    @cached_property
    def _sizes(self) -> Floats:
        """How large the signal is about each node: what an error in it is measured against.

        That is its value and its mean so far, so that neither a zero crossing nor later growth distorts the measure,
        and no more than its range, so that a large offset hides nothing.
        """
        values = self.samples[self.line.rows]
        size = np.abs(values)
        peak = float(size.max())
        mean = np.cumsum(size) / np.arange(1, len(size) + 1)
        local = size + mean + min(self.nominal, peak)
        return np.asarray(np.minimum(local, np.ptp(values) + 0.01 * peak) + 1e-9 * self.nominal)

    def size(self, node: Indices, order: int = 0) -> Floats:
        if self.stepwise:
            return np.zeros(len(node))
        return self._sizes[node] / self.line.span**order

    @cached_property
    def _differences(self) -> Floats:
        """Newton's divided differences by order and first node, zero where they would leave the piece."""
        line = self.line
        count = len(line.nodes)
        table = np.zeros((WIDTH, count + 1))
        table[0, :count] = self.samples[line.rows]
        for order in range(1, WIDTH):
            inside = np.arange(count) + order <= line.last
            length = line.padded[order : order + count] - line.nodes
            np.divide(np.diff(table[order - 1]), length, out=table[order, :count], where=inside)
        return table

    @cached_property
    def _windows(self) -> tuple[Indices, Floats, Floats]:
        """For each node: where its window starts, how far the samples there are from a polynomial, their spacing."""
        line, table = self.line, self._differences
        node = np.arange(len(line.nodes))
        width = np.minimum(line.last - line.first + 1, WIDTH)
        spacing = (line.padded[node + width - 1] - line.nodes) / np.maximum(width - 1, 1)
        order = np.maximum(width - 2, 1)  # two differences, as a single one may vanish by symmetry
        factorial = np.array([math.factorial(k) for k in range(WIDTH)])[order]
        highest = np.maximum(np.abs(table[order, node]), np.abs(table[order, node + 1]))
        roughness = np.where(width > 1, highest * factorial * spacing**order, 0)
        roughness += self.rounding * np.abs(table[0, :-1])
        starts = np.clip(node - np.arange(WIDTH)[:, None], line.first, line.last - width + 1)
        cost = (roughness[starts] + 1e-300) * _OFF_CENTRE ** np.abs(node - starts - (WIDTH - 1) / 2)
        best = starts[np.argmin(cost, axis=0), node]
        return best, roughness[best], spacing[best]

    def _polynomial(self, node: Indices, time: Floats, order: int) -> Floats:
        """Horner's rule on the Newton form, carrying the Taylor coefficients up to `order`."""
        if self.stepwise:
            return self.samples[self.line.rows[node]] * (order == 0)
        start = self._windows[0][node]
        taylor = [self._differences[-1][start], *[np.zeros(len(node))] * order]
        for k in range(WIDTH - 2, -1, -1):
            distance = time - self.line.padded[start + k]
            lower = [self._differences[k][start], *taylor[:-1]]
            taylor = [own * distance + below for own, below in zip(taylor, lower, strict=True)]
        return taylor[order] * math.factorial(order)

    def at(self, node: Indices, time: Floats, order: int = 0) -> Floats:
        """A derivative of each node's polynomial, at a time near that node."""
        return self._polynomial(node, time, order)

    def doubt(self, node: Indices, time: Floats, order: int = 0) -> Floats:
        """How far `at` may be from the truth."""
        line = self.line
        own = self._polynomial(node, time, order)
        before = self._polynomial(np.maximum(node - 1, line.first[node]), time, order)
        after = self._polynomial(np.minimum(node + 1, line.last[node]), time, order)
        spread = np.maximum(np.abs(before - own), np.abs(after - own))
        if self.stepwise:
            return np.asarray(spread + self.rounding * np.abs(own) * (own != np.round(own)))
        _, roughness, spacing = (part[node] for part in self._windows)
        known = (line.last[node] - line.first[node] > order) & (roughness < _UNRESOLVED * self._sizes[node])
        return np.where(known, 2 * spread + roughness * (3 / np.where(known, spacing, 1)) ** order, np.inf)

    def leaps(self) -> Floats:
        """For each gap between nodes, the part of the change that the slopes on its two sides do not explain."""
        line = self.line
        node = np.arange(len(line.nodes))
        _, roughness, _ = self._windows
        slope = np.abs(self.at(node, line.nodes, 1))
        explained = 2 * np.diff(line.nodes) * (slope[1:] + slope[:-1]) + 4 * (roughness[1:] + roughness[:-1])
        change = np.abs(np.diff(self._differences[0, :-1]))
        return np.where((line.first[1:] == line.first[:-1]) & (line.last - line.first > 1)[1:], change - explained, 0)

    def spikes(self) -> Floats:
        """How far each row certainly lies off the cubic that fits its neighbours. The ends of a piece do not count."""
        line, off = self.line, np.zeros(len(self.line.time))
        rows = np.flatnonzero(~line.at_event & (line.last - line.first >= WIDTH)[line.node_of])
        node = line.node_of[rows]
        rough = self._windows[1][node] + np.abs(self.samples[rows] - self.at(node, line.time[rows]))
        is_inside = (line.time[rows] > line.nodes[line.first[node]]) & (node < line.last[node])
        chosen = np.argsort(-rough * is_inside)[: min(_MOST_SPIKES, int(is_inside.sum()))]
        rows, node = rows[chosen], node[chosen]
        window = np.clip(node - WIDTH // 2, line.first[node], line.last[node] - WIDTH)[:, None] + np.arange(WIDTH)
        others = line.rows[window + (window >= node[:, None])]
        distance, values = line.time[others] - line.time[rows, None], self.samples[others, None]
        powers = (distance / np.abs(distance).max(axis=1, keepdims=True))[..., None] ** np.arange(_CUBIC)
        cubic = np.linalg.pinv(powers) @ values
        noise = (np.abs(powers @ cubic - values) + self.rounding * np.abs(values)).max(axis=(1, 2))
        miss = np.abs(self.samples[rows] - cubic[:, 0, 0])
        off[rows] = miss * (miss > _CERTAIN * 10 * noise) * is_inside[chosen]
        return off

    def jumps(self) -> Floats:
        """The jump that each gap between nodes certainly has.

        Each node is foretold by a cubic from the left and by one from the right. That counts only where they foretell
        the nodes before it far better. A kink misses both ends of its gap on one side, and a jump on opposite sides.
        A node that is missed on opposite sides was sampled in the middle of a jump.
        """
        line, count = self.line, len(self.line.nodes)
        node, fourth = np.arange(count), self._differences[_CUBIC]
        misses, noises = [], []
        for side in (-1, 1):
            others = [np.clip(node + side * k, 0, count - 1) for k in range(1, _CUBIC + 1)]
            miss = fourth[np.minimum(node, others[-1])] * np.prod([line.nodes - line.nodes[k] for k in others], axis=0)
            noise = np.maximum(np.abs(miss[others[0]]), np.abs(miss[others[1]]))
            noise += 2**_CUBIC * self.rounding * np.abs(self._differences[0, :-1])
            room = node - line.first if side < 0 else line.last - node
            misses.append(miss)
            noises.append(np.where(room >= _CUBIC + 2, noise, np.inf))
        (left, right), (before, after) = misses, noises
        jump = np.where(left[1:] * right[:-1] < 0, np.minimum(np.abs(left[1:]), np.abs(right[:-1])), 0)
        jump *= jump > _CERTAIN * np.maximum(before[1:], after[:-1])
        is_off = np.minimum(np.abs(left), np.abs(right)) > _CERTAIN * np.maximum(before, after)
        within = np.flatnonzero(is_off & (left * right < 0))
        jump[within - (np.abs(left) > np.abs(right))[within]] = np.abs(left - right)[within]
        return jump


def precision_of(columns: list[Floats]) -> float:
    """The relative rounding of a file's numbers: that of single precision or of few digits, where all fit it."""
    sample = np.concatenate([column[:: max(1, len(column) // 20)] for column in columns[:200]])
    sample = sample[np.isfinite(sample) & (np.abs(sample) < 1e30) & (np.abs(sample) > 1e-30)]
    for digits in range(5, 14):
        if all(float(f"{value:.{digits}g}") == value for value in sample):
            return 10.0 ** (1 - digits) / 2
    return 1e-7 if np.array_equal(sample.astype(np.float32), sample) else 1e-15
