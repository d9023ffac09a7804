"""The past of the delayed signals, and the breakpoints: times at which a jump or kink of theirs comes back.

Breakpoints are measured, not deduced: after each stop, the polynomials on its two sides are compared. So a jump that an
integration smooths rises in order and is soon dropped, and one that a neutral equation carries is followed for as long
as it exceeds the tolerance (Bellen and Zennaro, 2003, describe both kinds of propagation).
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...messages.errors import SimulationError
from ..runtime.matrices import Vector
from ..runtime.operators import EvaluationError
from ..system import SlotSystem
from .pieces import FRACTIONS, HIGHEST_KINK, Piece, series_of, value_of
from .transport import Profile, TransportStore

_NEGLIGIBLE = 0.02  # of the error allowed in a signal: a smaller jump is not followed
_KINK_DOUBT = 18  # an error in the values of a cubic changes its slope at an end by up to 9 times as much
_AT_REST = 1e-13  # of a signal: a loop through a delay time of 0 has converged
_CROWDED = 200  # with more breakpoints than this ahead, only jumps and first-order kinks add to them
MOST_BREAKPOINTS = 2000  # with more than this besides those of the inputs, the run goes on at a coarser tolerance
_TOUCHING = 1e-5  # of its greatest value: a delay time that touches 0 may pass it by the error of the run
_SLACK = 1.001  # how far outside [-1, 1] a piece is read
_OVERRUN = 2.0  # how far a piece is read for a varying delay that is held on one side of a breakpoint


class History:
    """`lengths` are the delay times at the start. No more of the past is kept than `reach`.

    `profiles` have the initial points and values of each transport, and `breaks` are those of the inputs.
    """

    def __init__(
        self,
        system: SlotSystem,
        lengths: Sequence[float],
        reach: float,
        profiles: Sequence[Profile],
        values: list[Any],
        resolution: float,
        breaks: Sequence[float] = (),
    ) -> None:
        delays, transports = system.delays, system.transports
        self.values = values
        self.resolution = resolution
        carried = [slot for transport in transports for slot in transport.signals]
        self.signals = list(dict.fromkeys([*(delay.signal for delay in delays), *carried]))
        column = {slot: k for k, slot in enumerate(self.signals)}
        self._columns = [column[delay.signal] for delay in delays]
        groups: dict[float, list[tuple[int, int]]] = {}
        for delay, length in zip(delays, lengths, strict=True):
            if not delay.varies:
                if not length >= 0:
                    remedy = "Check the parameters, or reduce the model again."
                    message = f"A delay time is {length:g}, which is negative."
                    raise SimulationError("delay", message, delay.position, remedy)
                groups.setdefault(length, []).append((delay.output, column[delay.signal]))
        self._groups = list(groups.items())
        self._shortest = min(groups, default=math.inf)
        self.longest = max(groups, default=0.0)  # of the constant delays
        self._varying = {k: length for k, length in enumerate(lengths) if delays[k].varies}
        self._longest = dict(self._varying)
        self._reach = reach
        self.end: float = values[0]
        self.breakpoints = {k: [self.end] for k in self._varying}  # per varying delay, in the time of its signal
        self.stores = [
            TransportStore([column[slot] for slot in transport.signals], values[transport.signals[2]], *profile)
            for transport, profile in zip(transports, profiles, strict=True)
        ]
        self.breakpoints |= {-1 - k: store.breakpoints for k, store in enumerate(self.stores)}
        self.agenda: list[float] = []  # the breakpoints of the constant delays that are still to come, in order
        self.coarsening = 1.0
        self._starts = [-math.inf]
        self._pieces = [Piece.constant(np.array([values[slot] for slot in self.signals], dtype=float))]
        self.guess = self._pieces[0]  # stands for the signals after `end`, while a step longer than a delay is found
        self.used_guess = False
        self.after_stop = True
        rows = np.searchsorted(breaks, np.add(breaks, self.longest), "right") - np.arange(len(breaks))
        self._room = MOST_BREAKPOINTS + len(groups) * (4 + int(rows.max(initial=0)))  # each delay may carry each row
        self._is_at_event = False  # then a delay time of 0 reads `guess`, which has the present values

    def shortest(self) -> float:
        """The longest step that can be expected to need only the past."""
        changing = [*self._varying.values(), *(store.passage for store in self.stores)]
        return min(self._shortest, 0.7 * min(changing)) if changing else self._shortest

    def read(self, time: float, inside: float) -> None:
        """Gives the constant delays their values. `inside` is next to `time`, on its side of a breakpoint."""
        values, starts = self.values, self._starts
        for length, readers in self._groups:
            if inside - length > self.end + 2 * self.resolution or (self._is_at_event and length <= self.resolution):
                middle, scale, powers, _ = self.guess
                self.used_guess = True
            else:
                middle, scale, powers, _ = self._pieces[bisect_right(starts, inside - length) - 1]
            x = (time - length - middle) * scale
            if not -_SLACK <= x <= _SLACK:
                x = math.copysign(_SLACK, x)
            for slot, column in readers:
                values[slot] = value_of(powers[column], x)

    def recall(self, which: int, since: float, length: float) -> float:
        """The value of a varying delay, continued smoothly from between the breakpoint `since` and the next."""
        longest = self._longest[which] = max(self._longest[which], length)
        if length < -max(self.resolution, _TOUCHING * longest):
            remedy = "Keep the delay time d from becoming negative, as in delay(u, max(d, 0), dMax), or stop earlier."
            raise EvaluationError(f"a delay time is {length:g}", "delay", remedy)
        length = self._varying[which] = max(length, 0.0)
        time, breakpoints = self.values[0] - length, self.breakpoints[which]
        following = bisect_right(breakpoints, since)
        if self._is_at_event and length <= self.resolution:
            piece = self.guess
        elif following < len(breakpoints) and time >= breakpoints[following]:
            piece = self._pieces[bisect_left(self._starts, breakpoints[following]) - 1]
        elif time > self.end + 2 * self.resolution:
            piece, self.used_guess = self.guess, True
        else:
            piece = self._pieces[bisect_right(self._starts, max(time, since)) - 1]
        x = (time - piece.middle) * piece.scale
        return value_of(piece.powers[self._columns[which]], max(-_OVERRUN, min(x, _OVERRUN)))

    def follow_present(self) -> bool:
        """In an event, a delay time of 0 passes a jump on at once. Returns whether there is one to pass on."""
        if min([self._shortest, *self._varying.values()]) > self.resolution:
            return False
        present = np.array([self.values[slot] for slot in self.signals], dtype=float)
        before = [powers[0] for powers in self.guess.powers]
        has_changed = not (self._is_at_event and np.allclose(present, before, rtol=_AT_REST, atol=0))
        self.guess, self._is_at_event = Piece.constant(present), True
        return has_changed

    def end_event(self) -> None:
        self._is_at_event = False

    def carried(self, which: int, end: int, since: float, label: float) -> float:
        return self.stores[which].read(end, since, label)

    def take_overrun(self) -> bool:
        """Whether a transport has been read beyond its content since the last call."""
        is_overrun = any(store.overrun for store in self.stores)
        for store in self.stores:
            store.overrun = False
        return is_overrun

    def extrapolate(self, start: float, end: float, present: Vector) -> None:
        """A first guess for a step that may be longer than a delay: the present values, with the last slope."""
        slope = 0.0 if self.after_stop else self._pieces[-1].taylor(self.end)[0][1]
        self.guess = Piece.of(start, end, series_of(present + (end - start) * FRACTIONS[:, None] * slope))

    def append(self, piece: Piece, end: float, allowed: Vector, noise: float) -> None:
        """`allowed` is the error allowed in each signal, and `noise` times that is an error which no piece shows."""
        last = self._pieces[-1]
        if self.after_stop:
            self._carry(last, piece, allowed, noise)
        elif (end - last.middle) * last.scale < _SLACK:  # a sliver has no reliable slope, so it would hide a kink
            self.end = end
            return
        self._add(piece, end)

    def append_cubic(self, piece: Piece, end: float, allowed: Sequence[float]) -> None:
        """For a short step from a stop, with constant delays alone. Only jumps and first-order kinks are carried."""
        last = self._pieces[-1]
        x = (self.end - last.middle) * last.scale
        for length, readers in self._groups:
            for _, column in readers:
                (value, slope, doubt), (a, b, c, d) = _ending(last, column, x), piece.powers[column][:4]
                slope, doubt = slope * last.scale, doubt * last.scale + (abs(d) + 4e-16 * abs(a)) * piece.scale
                kink = abs((b - 2 * c + 3 * d) * piece.scale - slope) - _KINK_DOUBT * doubt
                jump = abs(a - b + c - d - value) - 4 * self.resolution * abs(slope)
                if max(jump, kink * length / 4) > _NEGLIGIBLE * allowed[column]:
                    self._schedule(self.end + length)
                    break
        self._add(piece, end)

    def _add(self, piece: Piece, end: float) -> None:
        self._starts.append(self.end)
        self._pieces.append(piece)
        for store in self.stores:
            store.append(piece)
        self.end, self.after_stop = end, False
        if len(self._pieces) % 256 == 0:
            self._forget(end - 1.01 * self._reach - 4 / piece.scale)

    def _forget(self, before: float) -> None:
        unused = bisect_left(self._starts, before) - 2
        if unused > 0:
            del self._starts[1 : unused + 1], self._pieces[:unused]
            for breakpoints in map(self.breakpoints.__getitem__, self._varying):
                del breakpoints[: max(bisect_left(breakpoints, before) - 1, 0)]

    def _carry(self, left: Piece, right: Piece, allowed: Vector, noise: float) -> None:
        """Adds the breakpoints for whatever is not smooth at `end`."""
        wider = left if 0 < left.scale < right.scale else right
        (before, doubt), (after, more_doubt) = left.taylor(self.end), right.taylor(right.middle - 1 / right.scale)
        doubt = doubt + more_doubt + noise * allowed * wider.sensitivity()
        # The two sides of a stop may lie a resolution apart, in which each derivative changes by the next.
        doubt[:-1] += self.resolution * np.arange(1, len(doubt))[:, None] * np.abs(before[1:])
        jumps = np.abs(after - before)
        jumps[jumps <= 2 * doubt] = 0.0
        if not jumps.any():
            return
        orders = np.arange(HIGHEST_KINK + 1 if len(self.agenda) < _CROWDED else 2)

        def matters(columns: list[int], length: float) -> bool:
            sizes = jumps[: orders.size, columns] * ((max(2 / wider.scale, length) / 4) ** orders)[:, None]
            return bool((sizes > _NEGLIGIBLE * allowed[columns]).any())

        for which, length in self._varying.items():
            if self.breakpoints[which][-1] < self.end and matters([self._columns[which]], length):
                self.breakpoints[which].append(self.end)
        for store in self.stores:
            store.is_rough = matters(store.columns, 0.0)
        for length, readers in self._groups:
            if matters([column for _, column in readers], length):
                self._schedule(self.end + length)

    def _schedule(self, time: float) -> None:
        agenda = self.agenda
        place = bisect_left(agenda, time - self.resolution / 4)
        if place == len(agenda) or agenda[place] > time + self.resolution / 4:
            agenda.insert(place, time)
            if len(agenda) > self._room and len(agenda) > self._room * (1 + math.log10(self.coarsening)):
                self.coarsening *= 10

    def next_breakpoint(self) -> float:
        return self.agenda[0] if self.agenda else math.inf

    def stop(self, time: float) -> None:
        """The run has stopped at an event or a breakpoint, so the signals need not be smooth here."""
        del self.agenda[: bisect_right(self.agenda, time + self.resolution)]
        self.after_stop = True


def _ending(piece: Piece, column: int, x: float) -> tuple[float, float, float]:
    """The value and the slope of a polynomial at a point next to 1, and a measure of its error."""
    powers = piece.powers[column]
    if piece.given_series is None:
        a, b, c, d = powers[:4]
        return a + x * (b + x * (c + x * d)), b + x * (2 * c + 3 * x * d), abs(d) + 4e-16 * abs(a)
    return value_of(powers, x), value_of([*(k * each for k, each in enumerate(powers[1:], 1)), 0.0], x), 0.0
