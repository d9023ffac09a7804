"""A linear delay system in the form that control software takes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from .matrix import CharacteristicMatrix, Floats, causal_form
from .realization import Realization, check_regular, realize
from .response import with_input


def with_ports(
    matrix: CharacteristicMatrix, inputs: Sequence[tuple[int, int]], outputs: Sequence[int], latency: float
) -> CharacteristicMatrix:
    """Adds a row and a column for each input, given by its row and column, and then for each output."""
    for row, column in inputs:
        matrix = with_input(matrix, row, column, latency)
    size = matrix.size
    copies = [
        (size + k, each, 0, 0.0, sign, 0) for k, y in enumerate(outputs) for each, sign in ((size + k, 1), (y, -1))
    ]
    return matrix.joined(CharacteristicMatrix.of(size + len(outputs), copies))


def delay_matrices(ported: CharacteristicMatrix, inputs: range, outputs: range) -> Realization:
    """The realization with a dense matrix. Raises IrregularError.

    An input's derivative stays an input only if no change of the states takes it in.
    """
    form = causal_form(ported)
    check_regular(form)
    system = realize(form, inputs, outputs)
    matrix, count = system.matrix.toarray(), len(system.states)
    kept = list(system.inputs)
    for place in reversed(range(len(kept))):
        (row, order), column = kept[place], matrix[:, count + place]
        if order and (row, order + 1) not in kept and not column[count:].any():
            matrix[:, count + place - 1] += matrix[:, :count] @ column[:count]
            matrix = np.delete(matrix, count + place, axis=1)
            del kept[place]
    return system._replace(matrix=matrix, inputs=kept)


def pade_filters(delays: Floats, order: int) -> tuple[Floats, Floats, Floats, Floats]:
    """A, B, C and D of the Padé approximants of these delays, with Legendre coefficients as their states."""
    k = np.arange(order)
    signs, direct = (-1.0) ** k, (-1.0) ** order
    c = signs - direct
    below = 2.0 * ((k[:, None] > k) & ((k[:, None] - k) % 2 == 1))
    a = (2 * k[:, None] + 1) * (-np.outer(signs, c) - below)
    b = ((2 * k + 1) * (1 - signs * direct))[:, None]
    empty = np.zeros((0, 0))
    return (
        block_diag(empty, *(a / delay for delay in delays)),
        block_diag(empty, *(b / delay for delay in delays)),
        block_diag(empty, *[c[None]] * delays.size),
        direct * np.eye(delays.size),
    )
