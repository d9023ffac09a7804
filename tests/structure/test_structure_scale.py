"""Large systems whose offsets are known in closed form. A quadratic or recursive walk would not get through them."""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pytest

from modelica_ddae.structure import Occurrences, extend_matching, find_offsets, maximum_matching, sorted_blocks

TAU = 0.1
SIZE = 20_000
Row = list[tuple[int, int, float]]


@dataclass(frozen=True)
class Family:
    rows: list[Row]
    shift: Sequence[float]
    differentiations: Sequence[int]
    freedom: int


def pendulums(size: int) -> Family:
    """A ring of index-3 pendulums, each pulled by its neighbour's past position."""
    rows: list[Row] = []
    for x in range(0, size, 5):
        y, u, v, f = range(x + 1, x + 5)
        rows += [
            [(x, 1, 0), (u, 0, 0)],
            [(y, 1, 0), (v, 0, 0)],
            [(u, 1, 0), (f, 0, 0), (x, 0, 0), ((x + 5) % size, 0, TAU)],
            [(v, 1, 0), (f, 0, 0), (y, 0, 0)],
            [(x, 0, 0), (y, 0, 0)],
        ]
    return Family(rows, [0] * size, [1, 1, 0, 0, 2] * (size // 5), 2 * (size // 5))


def inverses(size: int) -> Family:
    """Independent plants with dead time, each inverted."""
    rows: list[Row] = []
    shift: list[float] = []
    for r in range(0, size, 4):
        y, u, z = range(r + 1, r + 4)
        lag = (1 + r // 4 % 7) * TAU
        rows += [
            [(r, 1, 0), (r, 0, 0)],
            [(y, 1, 0), (y, 0, 0), (u, 0, lag)],
            [(y, 0, 0), (r, 0, 0)],
            [(z, 1, 0), (z, 0, 0), (u, 0, TAU)],
        ]
        shift += [lag, lag, lag, 0]
    return Family(rows, shift, [0, 0, 1, 0] * (size // 4), size // 2)


def pipeline(size: int) -> Family:
    """One chain of delays with only the far end prescribed."""
    rows: list[Row] = [[(k + 1, 0, 0), (k, 0, TAU)] for k in range(size - 1)]
    return Family([*rows, [(size - 1, 0, 0)]], [min(k + 1, size - 1) * TAU for k in range(size)], [0] * size, 0)


def loop(size: int) -> Family:
    """One algebraic loop that has to be shifted as a whole."""
    cells = size - 1
    rows: list[Row] = [[(k, 0, 0), ((k - 1) % cells, 0, 0), ((k + 1) % cells, 0, 0)] for k in range(cells)]
    rows[0].append((cells, 0, TAU))
    return Family([*rows, [(1, 0, 0)]], [TAU] * size, [0] * size, 0)


def closed_pipeline(size: int) -> Family:
    """The pipeline as one block: its far end also reads its near end, from long enough ago not to matter."""
    family = pipeline(size)
    family.rows[-1].append((0, 0, size * TAU))
    return family


def integrators(size: int) -> Family:
    """A chain of integrators with the far end prescribed, closed into one block by a past value."""
    rows: list[Row] = [[(k + 1, 1, 0), (k, 0, 0)] for k in range(size - 1)]
    rows[0].append((size - 1, 0, TAU))
    return Family([*rows, [(size - 1, 0, 0)]], [0] * size, range(size), 0)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("build", [pendulums, inverses, pipeline, loop, closed_pipeline, integrators])
def test_family(build: Callable[[int], Family], shuffled: bool) -> None:
    family = build(SIZE)
    occurrences = Occurrences.from_rows(family.rows, SIZE)
    place = np.random.default_rng(1).permutation(SIZE) if shuffled else np.arange(SIZE)
    offsets = find_offsets(replace(occurrences, equation=place[occurrences.equation]))
    assert offsets.shift is not None
    assert offsets.differentiations is not None
    np.testing.assert_allclose(offsets.shift[place], family.shift, rtol=1e-15)
    np.testing.assert_array_equal(offsets.differentiations[place], family.differentiations)
    assert offsets.degrees_of_freedom == family.freedom


@pytest.mark.parametrize(("excess", "newest"), [(0, True), (1e-6, False)])
def test_rounding_does_not_pile_up_along_a_chain(excess: float, newest: bool) -> None:
    rows = pipeline(100_001).rows
    rows[-1].append((0, 0, 10_000 + excess))
    offsets = find_offsets(Occurrences.from_rows(rows, len(rows)))
    assert offsets.newest is not None
    assert offsets.lead is not None
    assert offsets.newest[-1] == newest
    assert (offsets.lead[0], offsets.lead[-1]) == (0, 10_000)


def test_blocks_of_a_long_chain() -> None:
    needs = [[k + 1] for k in range(SIZE - 1)]
    assert sorted_blocks([*needs, []]) == [[k] for k in reversed(range(SIZE))]
    assert sorted_blocks([*needs, [0]]) == [list(range(SIZE))]


def test_one_long_augmenting_path_and_many_failures() -> None:
    rows = [[k, k + 1] for k in range(SIZE)] + [[0]] + [[SIZE]] * SIZE
    assert extend_matching(rows, SIZE + 1, range(len(rows))) == [*range(1, SIZE + 1), 0] + [-1] * SIZE


def test_matching_of_a_shuffled_chain() -> None:
    last = list(range(SIZE))
    random.Random(1).shuffle(last)
    rows = [[max(k - 1, 0), k] for k in last]
    assert maximum_matching(rows, SIZE) == last
    assert extend_matching(rows, SIZE, range(SIZE)) == last


def test_dead_ends_are_searched_once() -> None:
    """A ladder with 2**200 paths that lead nowhere, beside one long augmenting path."""
    depth = 200
    rungs = [[2 * k + side, *range(2 * k + 2, min(2 * k + 4, 2 * depth))] for k in range(depth) for side in (0, 1)]
    chain = [[k, k + 1] for k in range(2 * depth, 4 * depth)]
    for rows in ([*rungs, *chain, [0, 1, 2 * depth]], [*rungs, *chain, [0, 1], [2 * depth]]):
        columns = 4 * depth + 1
        assert sum(column >= 0 for column in maximum_matching(rows, columns)) == columns
        assert sum(column >= 0 for column in extend_matching(rows, columns, range(len(rows)))) == columns
