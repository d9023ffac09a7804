"""The rows of the result."""

from __future__ import annotations

import math
import struct
from operator import itemgetter

import numpy as np

from ...messages.errors import SimulationError
from ...model.trajectories import Trajectories
from ..runtime.matrices import Vector
from .machine import Machine

_SAME = 4  # resolutions: rows this close to a stop take its time
_BATCH = 256  # rows that become columns together, so that they stay in the processor's cache
_NEAR = 100  # resolutions: a stop this soon after a wanted time may be meant to be at that time


class Recorder:
    """Without `every_stop`, a stop's rows stay only if they are at a wanted time, or the last."""

    def __init__(self, machine: Machine, times: Vector, every_stop: bool) -> None:
        self.machine = machine
        self._every_stop = every_stop
        self._wanted = times
        self._bounds = [-math.inf, *times.tolist(), math.inf]
        self._next = 0
        system = machine.system
        numeric = {name: k for name, k in system.named.items() if isinstance(machine.values[k], int | float)}
        self._slots = {v.name: numeric[v.name] for v in system.model.variables if v.name in numeric}
        for slot in range(system.states + 1, 2 * system.states + 1):
            self._slots.setdefault(system.slots[slot].name, slot)
        self._varying = [slot for slot in self._slots.values() if system.slots[slot].kind != "parameter"]
        self._numbers = itemgetter(*self._varying, 0, 0)  # with the time, so that it is a tuple
        self._may_be_unwanted = False
        self._margin = _SAME * machine.resolution
        self._times: list[float] = []
        self._pack = struct.Struct(f"{len(self._varying) + 2}d").pack
        self._rows: list[bytes] = []
        self._past: dict[str, float] = {}

    def keep_past(self) -> None:
        """The present values are those that delays give until their time has passed."""
        self._past = {name: float(self.machine.values[slot]) for name, slot in self._slots.items()}

    def wants(self, end: float) -> bool:
        """Whether there is a row to keep, up to a stop at `end`."""
        following, near = self._next, _NEAR * self.machine.resolution
        return self._every_stop or not self._bounds[following] + near < end < self._bounds[following + 1] - near

    def due(self, end: float) -> Vector:
        """The wanted times up to `end` that have no row yet. One at `end` waits, as a stop may be there."""
        first = self._next
        if first < self._wanted.size and self._wanted[first] < end - self._margin:
            self._next = int(np.searchsorted(self._wanted, end - self._margin))
        return self._wanted[first : self._next]

    def row(self, time: float, is_wanted: bool = False) -> None:
        system, numbers = self.machine.system, self._numbers(self.machine.values)
        row = self._pack(*numbers)
        if not math.isfinite(sum(numbers)) and not (are_finite := np.isfinite(np.frombuffer(row))).all():
            slots = [self._varying[k] for k in np.flatnonzero(~are_finite)]
            message = f"At time {time:.9g}, these are not finite: {system.listed(slots)}."
            raise SimulationError("evaluation", message, remedy="The solution may grow without bound: stop earlier.")
        if self._may_be_unwanted and self._times and self._times[-1] < time:
            self._drop_unwanted()
        self._may_be_unwanted = not (self._every_stop or is_wanted)
        self._times.append(time)
        self._rows.append(row)

    def _drop_unwanted(self) -> None:
        last = self._times[-1]
        wanted = self._wanted[np.searchsorted(self._wanted, last, side="right") - 1]
        while last - wanted > _NEAR * self.machine.resolution and self._times[-1] == last:
            del self._times[-1], self._rows[-1]

    def before_stop(self, time: float) -> None:
        """Stops that follow each other within rounding share their two rows."""
        if self._times and time - self._times[-1] <= self._margin:
            return
        first, self._next = self._next, int(np.searchsorted(self._wanted, time + self._margin, side="right"))
        for label in self._wanted[first : self._next].tolist() or [time]:
            self.row(label)

    def after_stop(self, even_if_same: bool) -> None:
        time = self._times[-1]
        if self._times[-2:-1] == [time]:
            del self._times[-1], self._rows[-1]
            even_if_same = True
        self.row(time)
        if even_if_same:
            return
        if np.allclose(np.frombuffer(self._rows[-1]), np.frombuffer(self._rows[-2]), rtol=1e-10, atol=1e-12):
            del self._times[-1], self._rows[-1]

    def result(self) -> Trajectories:
        machine = self.machine
        del self._times[len(self._rows) :]  # an interruption may have come between the two
        table = np.empty((len(self._varying) + 2, len(self._rows)))
        for first in range(0, len(self._rows), _BATCH):
            rows = np.frombuffer(b"".join(self._rows[first : first + _BATCH])).reshape(-1, len(table))
            table[:, first : first + _BATCH] = rows.T
        columns = dict(zip(self._varying, table, strict=False))
        values = {
            name: columns[slot] if slot in columns else np.full(len(self._times), float(machine.values[slot]))
            for name, slot in self._slots.items()
        }
        return Trajectories(np.array(self._times), values, tuple(machine.diagnostics.values()), self._past)
