"""A model with each delay time frozen at its value at the start. Its offsets show which delays have to be undone."""

from __future__ import annotations

import math
from collections import deque
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...model import algebra
from ...model.expression import NUMBERS, ZERO, Expr, real, rewriter, walk
from ...model.flat import find
from ...structure import SAME_LAG, Occurrences, Offsets, Role, find_offsets
from ...symbolic.calculus.evaluate import Point
from ..analysis.examination import AtStart
from ..analysis.jacobian import Jacobian
from ..analysis.rank import is_piecewise
from ..dae.lowering import leaf_of
from ..dae.messages import as_written
from ..dae.system import System

_LEAST = 1e-9  # of its delayMax: a delay that varies is longer than a constant one of the same length, also at 0
_UNKNOWN_RUN = 20.0  # s
_SAMPLES = 64
_NEAR = 0.95  # of its delayMax


class Foreseen(NamedTuple):
    """A delay time's value at the start, and whether it is seen to come near its delayMax, or has a limiter."""

    first: float
    reaches_longest: bool


class Frozen:
    """In `system`, a delay that varies is a lag. What its delay time reads is needed as early, but is no unknown."""

    def __init__(self, original: System) -> None:
        self.original = original
        self.places: list[int] = np.flatnonzero(
            [bool(n.args) and n.args[2] is not ZERO for n in original.nodes]
        ).tolist()
        leaves = {leaf.varying: leaf for leaf in map(leaf_of, map(original.nodes.__getitem__, self.places))}
        self._longest = {amount: original.scope.number(leaf.longest) or 1.0 for amount, leaf in leaves.items()}
        self.lengths = {amount: longest / 2 for amount, longest in self._longest.items()}
        """Each lowered delay time, with its value at the start."""
        self.system, self.offsets = self._analyzed()
        self._jacobian = self._start_jacobian()
        self.lengths = self._values(self.point_at(original.start_time, list(self.lengths)))
        self.system, self.offsets = self._analyzed()

    def _analyzed(self, least: float = _LEAST) -> tuple[System, Offsets]:
        occurrences = self.original.occurrences
        lag, role = occurrences.lag.copy(), occurrences.role.copy()
        for place in self.places:
            amount = self.original.nodes[place].args[2]
            lag[place] += self.lengths[amount] + least * self._longest[amount]
            role[place] = Role.SOLVABLE if role[place] == Role.VARYING else role[place]
        role[[place for place in self.in_delay_times if role[place] == Role.SOLVABLE]] = Role.VARYING
        frozen = replace(occurrences, lag=lag, role=role)
        return replace(self.original, occurrences=frozen), find_offsets(frozen)

    @cached_property
    def in_delay_times(self) -> list[int]:
        """The occurrences that stand only in a delay time."""
        system, rows = self.original, set(self.original.occurrences.equation[self.places].tolist())
        rows = {row for row in rows if system.clause_of_row[row].instance}
        outside = {row: _outside_delay_times(system.instance(row).residual()) for row in rows}
        pairs = enumerate(zip(system.occurrences.equation[: system.read_count].tolist(), system.nodes, strict=False))
        return [place for place, (row, node) in pairs if row in outside and node not in outside[row]]

    def _start_jacobian(self) -> Jacobian | None:
        """At the start a delay equals its argument, so a model that cannot be shifted still has start values."""
        undelayed: Occurrences = self.system.occurrences
        if self.offsets.status != "ok":
            undelayed = replace(undelayed, lag=np.zeros_like(undelayed.lag))
        offsets = find_offsets(undelayed)
        return Jacobian(replace(self.system, occurrences=undelayed), offsets) if offsets.status == "ok" else None

    def point_at(self, time: float, nodes: list[Expr]) -> Point[int] | None:
        """Where the equations before the nodes hold at this time, with the states and inputs at their start values."""
        if self._jacobian is None:
            return None
        solver = copy(self._jacobian.start_solver)
        solver.time = time
        return solver.solve([leaf[:2] for leaf in self.original.lowering.leaves(*nodes) if leaf.name])

    def _values(self, point: Point[int] | None) -> dict[Expr, float]:
        """A delay time that has no value there, or none within its range, keeps the one that it had."""
        values = dict(self.lengths)
        for amount, longest in self._longest.items() if point else ():
            assert point is not None
            doubts, value = point.doubts, point.value(amount)
            values[amount] = value if point.doubts == doubts and 0 <= value <= longest else values[amount]
        return values

    def course_of(self, call: Expr) -> Foreseen:
        """What is known of the delay time of a call of `delay`."""
        amount, most = self.original.lowering.lower(call.args[1]), self.original.scope.number(call.args[-1]) or 0.0
        points = self._sampled if amount in self.lengths else [self.point_at(t, [amount]) for t in self.times()]
        values = [point.value(amount) for point in points if point] or [most / 2]
        is_limited = any(is_piecewise(node, self.original) for node in walk(amount, *self._before(amount)))
        return Foreseen(values[0] if 0 <= values[0] <= most else most / 2, is_limited or max(values) > _NEAR * most)

    def _before(self, node: Expr) -> list[Expr]:
        """The atoms of the equations that give what a lowered expression reads, from the states and inputs."""
        if self._jacobian is None:
            return []
        solver, read = self._jacobian.start_solver, [leaf[:2] for leaf in self.original.lowering.leaves(node)]
        return [atom for place in solver.upstream(read) for atom in solver.equations[place].atoms]

    @cached_property
    def _sampled(self) -> list[Point[int] | None]:
        return [self.point_at(time, list(self.lengths)) for time in self.times()]

    def times(self) -> list[float]:
        """Samples of the experiment, and of a while after it."""
        start, stop = self.original.start_time, find(self.original.model.annotation, "experiment", "StopTime")
        span = stop.value - start if stop and stop.op in NUMBERS and stop.value > start else _UNKNOWN_RUN
        return [start + 1.5 * span * math.fmod(k * 0.6180339887498949, 1) for k in range(_SAMPLES)]

    def shortest(self) -> dict[Expr, float]:
        """The least value of each delay time, as far as it is a function of time."""
        samples = list(map(self._values, self._sampled))
        return {amount: min(each[amount] for each in samples) for amount in self.lengths}

    def hidden(self) -> list[int]:
        """The occurrences behind a delay that varies, for which equations have to be solved."""
        matching = self.offsets.shift_matching
        return [] if matching is None else sorted(set(matching.tolist()).intersection(self.places))

    def at_start(self) -> AtStart | None:
        """Each shift and lead is the sum of the delay times along its longest path."""
        system, offsets = self._analyzed(0.0)
        if offsets.status != "ok":
            return None
        occurrences = system.occurrences
        assert offsets.lead is not None and offsets.shift is not None and offsets.shift_matching is not None
        slack = offsets.lead[occurrences.variable] - offsets.shift[occurrences.equation] + occurrences.lag
        tight: dict[int, list[int]] = {}
        for place in np.flatnonzero(slack <= SAME_LAG * offsets.shift[occurrences.equation]).tolist():
            tight.setdefault(int(occurrences.equation[place]), []).append(place)
        variable: list[int] = occurrences.variable.tolist()
        matched = {variable[place]: (row, place) for row, place in enumerate(offsets.shift_matching.tolist())}
        shifts, leads = [ZERO] * occurrences.equations, dict.fromkeys(np.flatnonzero(offsets.lead == 0).tolist(), ZERO)
        pending = deque(leads)
        while pending:
            row, place = matched[column := pending.popleft()]
            shifts[row] = algebra.plus(leads[column], self._lag(place))
            for other in tight.get(row, ()):
                if variable[other] not in leads:
                    leads[variable[other]] = algebra.minus(shifts[row], self._lag(other))
                    pending.append(variable[other])
        tidy = rewriter(lambda node: real(float(f"{node.value:.14g}")) if node.op == "real" else None)
        return AtStart(system, offsets, list(map(tidy, shifts)), [tidy(leads[c]) for c in range(occurrences.variables)])

    def _lag(self, place: int) -> Expr:
        leaf = leaf_of(self.original.nodes[place])
        return algebra.plus(leaf.lag, as_written(leaf.varying))


def _outside_delay_times(node: Expr) -> set[Expr]:
    found, pending = set[Expr](), [node]
    while pending:
        if (part := pending.pop()) not in found:
            found.add(part)
            pending += () if part.op == "leaf" else part.args
    return found
