"""Blocks, groups and matchings, on examples and against exhaustive search."""

import random
from collections.abc import Sequence
from itertools import product

import pytest

from modelica_ddae.structure import connected_groups, extend_matching, maximum_matching, sorted_blocks


def can_match(rows: Sequence[Sequence[int]]) -> bool:
    return any(len(set(choice)) == len(rows) for choice in product(*rows))


def test_nothing() -> None:
    assert sorted_blocks([]) == []
    assert connected_groups(0, []) == maximum_matching([], 0) == extend_matching([], 0, []) == []
    assert maximum_matching([[]], 0) == extend_matching([[]], 0, [0]) == [-1]


def test_blocks_follow_what_they_need_and_otherwise_keep_their_order() -> None:
    assert sorted_blocks([[3], [], [4, 4], [3, 2], [2, 1], []]) == [[1], [2, 4], [3], [0], [5]]


def test_groups() -> None:
    assert connected_groups(6, iter([(4, 1), (2, 2), (5, 4), (3, 0), (3, 0)])) == [0, 1, 2, 0, 1, 1]


def test_earlier_rows_and_columns_win() -> None:
    assert extend_matching([[0], [0]], 1, [1, 0]) == [-1, 0]
    assert extend_matching([[2, 0, 1], [2, 1, 0]], 3, [0, 1]) == [2, 1]


def test_matched_row_moves_but_stays_matched() -> None:
    matched = [0, -1, -1, -1]
    assert extend_matching([[0, 1], [0], [1], [2]], 3, [1, 2], matched) == [1, 0, -1, -1]
    assert matched == [0, -1, -1, -1]


def test_bad_matchings() -> None:
    with pytest.raises(ValueError, match="both row 0 and row 1"):
        extend_matching([[0], [0]], 1, [], [0, 0])
    with pytest.raises(ValueError, match="one entry"):
        extend_matching([[0], [0]], 1, [], [0])
    with pytest.raises(ValueError, match="less than 1"):
        maximum_matching([[1]], 1)


def test_matchings_against_exhaustive_search() -> None:
    generator = random.Random(1)
    for _ in range(300):
        columns = generator.randint(1, 7)
        rows = [generator.choices(range(columns), k=generator.randint(0, 3)) for _ in range(generator.randint(1, 7))]
        order = generator.sample(range(len(rows)), len(rows))
        winners: list[int] = []
        for row in order:
            if can_match([rows[other] for other in (*winners, row)]):
                winners.append(row)

        greedy = extend_matching(rows, columns, order[3:], extend_matching(rows, columns, order[:3]))
        assert {row for row, column in enumerate(greedy) if column >= 0} == set(winners)
        for matching in (greedy, maximum_matching(rows, columns)):
            assert len(set(matching) - {-1}) == len(matching) - matching.count(-1) == len(winners)
            assert all(column in (-1, *row) for row, column in zip(rows, matching, strict=True))


def test_blocks_against_the_transitive_closure() -> None:
    generator = random.Random(2)
    for _ in range(200):
        nodes = range(generator.randint(1, 8))
        needs = [generator.choices(nodes, k=generator.randint(0, 2)) for _ in nodes]
        reach = [{node, *needs[node]} for node in nodes]
        for middle, node in product(nodes, nodes):
            if middle in reach[node]:
                reach[node] |= reach[middle]
        done: set[int] = set()
        for block in sorted_blocks(needs):
            assert block == sorted(node for node in reach[block[0]] if block[0] in reach[node])
            assert reach[block[0]] - done == set(block)
            done.update(block)
        assert done == set(nodes)
