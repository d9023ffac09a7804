"""How fast the signals change that go into the delays, as far as that can be told without a run.

Two things are looked for among the equations on which those signals depend: sines of `time`, and the eigenvalues of
the equations' linearization at the start, in which each delayed value counts as given.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import Position
from ...messages.phrases import shortened
from ...model.builtins import TEMPORAL
from ...model.expression import (
    AGGREGATE,
    BUILTIN,
    DER_OR_DELAY,
    NOTHING,
    ONE,
    TIME,
    Expr,
    is_builtin,
    names_in,
    ref,
    rewriter,
    walk,
)
from ...model.flat import Clause, expressions_of
from ...model.printing import show
from ...structure import Role
from ...symbolic.calculus.evaluate import Point
from ..analysis.jacobian import Jacobian
from ..dae.lowering import Leaf
from ..dae.system import Quantity, System

CLOCK_PERIOD = "clock period"
_MOST_ROWS = 3000  # beyond these sizes the eigenvalues would cost more than the reduction
_MOST_DERIVATIVES = 400
_DENSE_ROWS = 300


class Motion(NamedTuple):
    """A part of the solution that goes as exp(rate*time). A `source` is a sine of `time` in the model."""

    rate: complex
    source: str = ""
    position: Position | None = None


class TimeScales(NamedTuple):
    """How fast a model moves. `transits` has each `spatialDistribution`'s transit time at its starting speed, and
    `tick_rate` is how often its clocks tick in a second.
    """

    motions: tuple[Motion, ...] = ()
    transits: tuple[float, ...] = ()
    tick_rate: float = 0.0


def time_scales_of(jacobian: Jacobian) -> TimeScales:
    system, offsets = jacobian.system, jacobian.offsets
    with_arrays = walk(*expressions_of(system.model.equations), holding=AGGREGATE)
    transports = [node for node in with_arrays if is_builtin(node, "spatialDistribution")]
    if not (system.lowering.has_delay or transports):
        return TimeScales()
    occurrences = system.occurrences
    carried = [inflow for call in transports for inflow in call.args[:2]]
    stored = np.flatnonzero(offsets.lead > 0).tolist() + occurrences.variable[~offsets.newest].tolist()
    stored += [system.column_of[name] for name in names_in(*carried) if name in system.column_of]
    rows = _upstream(jacobian, stored)
    modes = _eigenvalues(jacobian, rows) if len(rows) <= _MOST_ROWS else []
    motions = (*_fastest_sine(system, rows, carried), *map(Motion, modes))
    speeds = _speeds(jacobian, [call.args[2] for call in transports])
    return TimeScales(motions, tuple(1 / speed if speed else math.inf for speed in speeds), _tick_rate(system))


def _tick_rate(system: System) -> float:
    """The clock of `--step-control` does not count, as it ticks at the output points."""
    nodes = walk(*expressions_of(system.model.equations), holding=BUILTIN)
    samples = [node for node in nodes if is_builtin(node, "sample") and node.args[-1] is not ref(CLOCK_PERIOD)]
    clocks = {tuple(map(system.scope.number, node.args)) for node in samples}
    return math.fsum(1 / clock[-1] for clock in clocks if len(clock) == 2 and clock[-1] and clock[-1] > 0)


def _speeds(jacobian: Jacobian, positions: Sequence[Expr]) -> list[float]:
    """Returns how fast each position moves at the start, or 0 where that is not known."""
    system = jacobian.system
    if not positions:
        return []
    states = [n for n in names_in(*positions) if n in system.column_of and jacobian.order[system.column_of[n]]]
    rates = {TIME: ONE} | {ref(name): Leaf(name, 1, held=1).node() for name in states}
    point: Point[Expr] = Point(system.scope, jacobian.start_solver.solve((name, 1) for name in states).variable)
    speeds = []
    for position in positions:
        doubts = point.doubts
        speed = sum(partial * point.value(rate) for rate, partial in point.gradient(position, rates.get).items())
        speeds.append(abs(speed) if point.doubts == doubts else 0.0)
    return speeds


def _upstream(jacobian: Jacobian, columns: Sequence[int]) -> list[int]:
    """Returns the rows on which the columns depend."""
    occurrences = jacobian.system.occurrences
    in_order = occurrences.equation[: jacobian.system.read_count]  # the ties follow them
    first = np.searchsorted(in_order, np.arange(occurrences.equations + 1)).tolist()
    needed = jacobian.rows_of(occurrences.variable).tolist()
    rows = {jacobian.row_of[column] for column in columns}
    pending = list(rows)
    while pending:
        row = pending.pop()
        for other in needed[first[row] : first[row + 1]]:
            if other not in rows:
                rows.add(other)
                pending.append(other)
    return sorted(rows)


def _fastest_sine(system: System, rows: Sequence[int], carried: Sequence[Expr]) -> Iterator[Motion]:
    """Yields the fastest sine of `time` in the rows, in a delay, or in what a `spatialDistribution` carries."""

    def sines_in(*roots: Expr) -> Iterator[Expr]:
        return (n for n in walk(*roots, holding=BUILTIN) if n.op == "builtin" and n.name in ("sin", "cos"))

    upstream = {id(system.clause_of_row[row]) for row in rows}
    places: dict[Expr, Clause | None] = dict.fromkeys(sines_in(*carried))
    for numbered in system.clauses:
        if roots := [root for root in expressions_of([numbered.clause]) if root.holds & BUILTIN]:
            if id(numbered) not in upstream:
                roots = [node.args[0] for node in walk(*roots, holding=DER_OR_DELAY) if is_builtin(node, "delay")]
            for sine in sines_in(*roots):
                places.setdefault(sine, numbered.clause)
    frequencies = _frequencies(system, [sine.args[0] for sine in places])
    frequency, fastest = max(zip(frequencies, places, strict=True), key=itemgetter(0), default=(0.0, TIME))
    if frequency:
        clause = places[fastest]
        yield Motion(1j * frequency, shortened(show(fastest), 60), clause.position if clause else None)


def _frequencies(system: System, phases: Sequence[Expr]) -> list[float]:
    """Returns each phase's rate in rad/s at the start, or 0 unless it is a known function of `time` and parameters."""

    def is_unknown(node: Expr) -> bool:
        if node.op == "ref":
            return system.scope.number(node) is None
        return node.op == "builtin" and node.name in TEMPORAL

    blanked = rewriter(lambda node: NOTHING if is_unknown(node) else None)
    known = [phase for phase in phases if blanked(phase) is phase]
    point: Point[int] = Point(system.scope, lambda _: system.start_time)
    rates = dict(zip(known, point.gradients(known, {TIME: 0}.get), strict=True))
    return [abs(rates.get(phase, {}).get(0, 0.0)) for phase in phases]


def _eigenvalues(jacobian: Jacobian, rows: Sequence[int]) -> list[complex]:
    """Returns the finite eigenvalues of the linearized rows, which are closed under dependence.

    In first-order form the rows are (A + s*B) z = 0, with an unknown for each variable and each of its derivatives but
    the highest. For any regular A + shift*B, the eigenvalues of its inverse times B are 1/(shift - s). Those of the
    constraints are 0 but for rounding, so only as many count as the rows have degrees of freedom.
    """
    freedom = sum(jacobian.order[jacobian.unknown[row]] - jacobian.differentiations[row] for row in rows)
    if not 0 < freedom <= _MOST_DERIVATIVES:
        return []
    plain, derived, size = _pencil(_linearization(jacobian, rows), [jacobian.unknown[row] for row in rows])
    columns = sorted({column for _, column, _ in derived})
    if not 0 < len(columns) <= 2 * _MOST_DERIVATIVES:
        return []
    right = np.zeros((size, len(columns)))
    for row, column, value in derived:
        right[row, np.searchsorted(columns, column)] += value
    shift = 1.2345  # 1/s; any number that is no eigenvalue
    with np.errstate(all="ignore"):
        try:
            solved = _solve([*plain, *((row, column, shift * value) for row, column, value in derived)], right)
            inverted = np.linalg.eigvals(solved[columns])
        except (RuntimeError, np.linalg.LinAlgError):
            return []
        rates = shift - 1 / inverted[np.argsort(-abs(inverted), kind="stable")[:freedom]]
    return [complex(float(f"{s.real:.3g}"), float(f"{s.imag:.3g}")) for s in rates[np.isfinite(rates)] if s.imag >= 0]


def _linearization(jacobian: Jacobian, rows: Sequence[int]) -> list[dict[Quantity, float]]:
    """Returns each row's gradient by its newest occurrences. What a row that is not continuous sets is constant."""
    system, occurrences = jacobian.system, jacobian.system.occurrences
    quantities: dict[int, dict[Expr, Quantity]] = {row: {} for row in rows if system.is_continuous[row]}
    is_unknown = jacobian.offsets.newest & (occurrences.role == Role.SOLVABLE)
    for place in np.flatnonzero(is_unknown & np.isin(occurrences.equation, list(quantities))):
        quantity = occurrences.variable.item(place), occurrences.order.item(place)
        quantities[occurrences.equation.item(place)][system.nodes[place]] = quantity
    start = jacobian.start_solver.solve(jacobian.quantities(list(quantities)))
    point: Point[Quantity] = Point(system.scope, start.variable)
    return [
        system.instance(row).gradient_at(point, quantities[row])
        if row in quantities
        else {(jacobian.unknown[row], 0): 1.0}
        for row in rows
    ]


Entries = list[tuple[int, int, float]]


def _pencil(gradients: Sequence[dict[Quantity, float]], columns: Sequence[int]) -> tuple[Entries, Entries, int]:
    """Returns the entries of A and of B in the first-order form (A + s*B) z = 0, and the size of these matrices."""
    place: dict[Quantity, int] = {(column, 0): k for k, column in enumerate(columns)}
    plain: Entries = []
    derived: Entries = []
    for row, gradient in enumerate(gradients):
        for (column, order), value in gradient.items():
            for lower in range(1, order):
                if (column, lower) not in place:
                    new = place[column, lower] = len(place)
                    plain.append((new, new, -1.0))
                    derived.append((new, place[column, lower - 1], 1.0))
            (derived if order else plain).append((row, place[column, max(order - 1, 0)], value))
    return plain, derived, len(place)


def _solve(entries: Entries, right: NDArray[np.float64]) -> NDArray[np.float64]:
    size = len(right)
    rows, columns, values = map(np.array, zip(*entries, strict=True))
    if size <= _DENSE_ROWS:
        matrix = np.zeros((size, size))
        np.add.at(matrix, (rows, columns), values)
        return np.asarray(np.linalg.solve(matrix, right), dtype=float)
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    return np.asarray(splu(csc_array((values, (rows, columns)), shape=(size, size))).solve(right), dtype=float)
