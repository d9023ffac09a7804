"""A causal form as a state-space system with internal delays, by dummy derivatives (Mattsson and Söderlind, 1993)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csc_array, csr_array, vstack
from scipy.sparse.linalg import splu

from ..structure.graphs import Integers
from .evaluation import MatrixValues
from .matrix import ROUNDING, CausalForm, Floats, IrregularError

_SINGULAR = 1e3 * ROUNDING  # the regularity below which the system Jacobian counts as singular
_NO_STATE = 1e3  # how much a variable that no equation differentiates is preferred as a dummy
_CHUNK_ENTRIES = 4_000_000


class Realization(NamedTuple):
    """The `matrix` gives (der(x), y, z) from (x, u, w), where `w[k]` is `z[k]` delayed by `delays[k]`.

    The `states` x and the `signals` z are pairs of a column and an order. The `inputs` u are pairs of a row and an
    order, and stand for that derivative of the row's right side.
    """

    matrix: Any
    states: Integers
    inputs: list[tuple[int, int]]
    signals: Integers
    delays: Floats

    def poles(self) -> Any:
        """The roots of the system without its delayed terms."""
        count = len(self.states)
        return np.linalg.eigvals(self.matrix[:count, :count].toarray()).astype(complex)


def check_regular(form: CausalForm) -> None:
    """Raises IrregularError if terms cancel in the system Jacobian."""
    leading = form.difference_part()
    if MatrixValues(leading.taken(leading.lags == 0), 1.0).regularity(1.0) <= _SINGULAR:
        raise IrregularError("jacobian_singular")


def realize(form: CausalForm, input_rows: Sequence[int] = (), outputs: Sequence[int] = ()) -> Realization:
    """Each row is differentiated as its offset says. All these equations are then solved for what is no state."""
    matrix, counts = form.matrix, form.differentiations
    first_quantity, first_equation = (np.append(0, np.cumsum(each + 1)) for each in (form.orders, counts))
    entry, step = _repeated(counts[matrix.rows] + 1)
    equations = first_equation[matrix.rows[entry]] + step
    quantities = first_quantity[matrix.columns[entry]] + matrix.orders[entry] + step
    pairs = np.transpose(_repeated(form.orders + 1))
    is_state = pairs[:, 1] < (form.orders - _dummies(form))[pairs[:, 0]]
    states, unknowns = np.flatnonzero(is_state), np.flatnonzero(~is_state)

    inputs = [(row, order) for row in input_rows for order in range(counts[row] + 1)]
    lags, is_past = matrix.lags[entry], matrix.lags[entry] > 0
    channels, channel_of = np.unique([quantities[is_past], lags[is_past]], axis=1, return_inverse=True)
    signals, given = channels[0].astype(np.int64), states.size + len(inputs) + channels.shape[1]
    place = np.empty(len(pairs), np.int64)  # among (x, u, w, unknowns)
    place[states], place[unknowns] = np.arange(states.size), given + np.arange(unknowns.size)
    places = place[quantities]
    places[is_past] = states.size + len(inputs) + channel_of.ravel()

    driven = np.array([first_equation[row] + order for row, order in inputs], np.int64)
    rows, columns = np.append(equations, driven), np.append(places, states.size + np.arange(driven.size))
    values = np.append(matrix.values[entry], -np.ones(driven.size))
    sizes = np.zeros(unknowns.size)
    np.maximum.at(sizes, rows[columns >= given], abs(values[columns >= given]))
    system = csc_array((values / sizes[rows], (rows, columns)), shape=(unknowns.size, given + unknowns.size))
    wanted = place[np.concatenate([states + 1, first_quantity[list(outputs)], signals])]
    return Realization(_solved(system, given, wanted), pairs[states], inputs, pairs[signals], channels[1])


def _repeated(counts: Integers) -> tuple[Integers, Integers]:
    """Each index as often as its count says, and beside it the numbers from 0 up to that count."""
    indices = np.repeat(np.arange(counts.size), counts)
    return indices, np.arange(indices.size) - (np.cumsum(counts) - counts)[indices]


def _dummies(form: CausalForm) -> Integers:
    """For each column, how many of its highest derivatives the differentiated rows determine."""
    leading, counts = form.difference_part(), form.differentiations
    leading = leading.taken(leading.lags == 0)
    dummies, is_differentiated = np.zeros(leading.size, np.int64), np.zeros(leading.size, bool)
    is_differentiated[form.matrix.columns[form.matrix.orders > 0]] = True
    for stage in range(1, counts.max(initial=0) + 1):
        is_open = (counts[leading.rows] >= stage) & (dummies[leading.columns] == stage - 1)
        part, rows, columns = leading.taken(is_open).as_block()
        block = np.zeros((rows.size, columns.size))
        np.add.at(block, (part.rows, part.columns), part.values)
        block /= abs(block).max(axis=1, keepdims=True)
        pivots = qr(block * np.where(is_differentiated[columns], 1, _NO_STATE), mode="r", pivoting=True)[1]
        dummies[columns[pivots[: rows.size]]] += 1
    return dummies


def _solved(system: Any, given: int, wanted: Integers) -> Any:
    """Expresses the `wanted` columns of a homogeneous system by its first `given` ones."""
    try:
        factors: Any = splu(system[:, given:])
    except RuntimeError:
        raise IrregularError("jacobian_singular") from None
    pieces, width = [csr_array((0, wanted.size))], max(_CHUNK_ENTRIES // system.shape[1], 1)
    for first in range(0, given, width):
        last = min(first + width, given)
        whole = np.vstack([np.eye(given, last - first, -first), -factors.solve(system[:, first:last].toarray())])
        pieces.append(csr_array(whole[wanted].T))
    return csr_array(vstack(pieces).T)
