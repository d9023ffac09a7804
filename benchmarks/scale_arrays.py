"""The families of scale_model.py as arrays, through the structural core alone: scale_arrays.py FAMILY SIZE"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from modelica_ddae.structure import Occurrences, find_offsets

TAU = 0.1


def _joined(size: int, *entries: tuple) -> Occurrences:
    """Each entry is (equation, variable, order, lag), as numbers or arrays."""
    parts = [np.broadcast_arrays(*map(np.atleast_1d, entry)) for entry in entries]
    equation, variable, order, lag = map(np.concatenate, zip(*parts, strict=True))
    return Occurrences(size, size, equation, variable, order, lag.astype(float), np.zeros(lag.size, np.int8))


def pendulums(size: int) -> Occurrences:
    size -= size % 5
    x, y, u, v, f = rows = np.arange(size).reshape(-1, 5).T
    rates = [(row, row, 1, 0) for row in rows[:4]]
    values = [(x, u), (y, v), (u, f), (u, x), (v, f), (v, y), (f, x), (f, y)]
    return _joined(size, *rates, *[(row, column, 0, 0) for row, column in values], (u, np.roll(x, -1), 0, TAU))


def inverses(size: int) -> Occurrences:
    size -= size % 4
    r, y, u, z = np.arange(size).reshape(-1, 4).T
    own = [(row, row, order, 0) for row in (r, y, z) for order in (0, 1)]
    return _joined(size, *own, (y, u, 0, (1 + r // 4 % 7) * TAU), (u, y, 0, 0), (u, r, 0, 0), (z, u, 0, TAU))


def pipeline(size: int) -> Occurrences:
    k = np.arange(size - 1)
    return _joined(size, (k, k + 1, 0, 0), (k, k, 0, TAU), (size - 1, size - 1, 0, 0))


def loop(size: int) -> Occurrences:
    k = np.arange(size - 1)
    ring = [(k, np.roll(k, step), 0, 0) for step in (-1, 0, 1)]
    return _joined(size, *ring, (0, size - 1, 0, TAU), (size - 1, 1, 0, 0))


FAMILIES = {family.__name__: family for family in (pendulums, inverses, pipeline, loop)}

if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in FAMILIES:
        sys.exit(__doc__)
    sys.exit(find_offsets(FAMILIES[sys.argv[1]](int(sys.argv[2]))).status != "ok")
