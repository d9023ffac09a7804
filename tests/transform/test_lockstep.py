"""A run in lockstep gives each lane what a run on its own numbers would."""

import random

import numpy as np

from modelica_ddae.transform.reduction.lockstep import FEWEST, in_lockstep


def pivoting(numbers):
    a, b = numbers
    return ("a", b / a) if abs(a) > abs(b) else ("b", a / b - 0.1)


def test_lanes_part_where_they_decide_differently():
    generator = random.Random(1)
    table = [[generator.uniform(-1, 1) for _ in range(10 * FEWEST)] for _ in range(2)]
    found = {}
    for lanes, (pivot, ratios) in in_lockstep(table, lambda _, numbers: pivoting(numbers)):
        found |= {lane: (pivot, ratio) for lane, ratio in zip(lanes.tolist(), ratios.tolist(), strict=True)}
    assert found == dict(enumerate(map(pivoting, zip(*table, strict=True))))


def test_a_lane_with_few_like_it_is_left_out():
    table = [[2.0] + [0.5] * 4 * FEWEST, [1.0] * (4 * FEWEST + 1)]
    [(lanes, first)] = in_lockstep(table, lambda first, numbers: pivoting(numbers) and first)
    assert (lanes.tolist(), first) == (list(range(1, 4 * FEWEST + 1)), 1)


def test_it_gives_up_where_one_lane_leaves_at_each_run():
    runs = []

    def search(first, numbers):
        runs.append(first)
        return next(k for k in range(10 * FEWEST) if numbers[0] == k)

    assert list(in_lockstep([np.arange(10.0 * FEWEST)], search)) == []
    assert len(runs) == 10
