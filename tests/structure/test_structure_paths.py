"""Paths against repeated relaxation, with SciPy's doubles and with integers that are too long for them."""

import random

import numpy as np
import pytest

from modelica_ddae.structure import graphs
from modelica_ddae.structure.paths import longest_paths, shortest_paths


@pytest.mark.parametrize(("unit", "kind"), [(1, np.int64), (2**55 + 1, np.int64), (10**30 + 1, object)])
def test_distances(unit, kind):
    generator = random.Random(3)
    for _ in range(100):
        size = generator.randint(1, 7)
        edges = [
            (generator.randrange(size), generator.randrange(size), generator.randrange(3) * unit)
            for _ in range(generator.randint(0, 14))
        ]
        starts = generator.sample(range(size), generator.randint(1, min(2, size)))
        expected = dict.fromkeys(starts, 0)
        for source, target, weight in edges * size:
            if source in expected:
                further = expected[source] + weight
                expected[target] = min(expected.get(target, further), further)
        source, target, weight = (
            np.array([edge[k] for edge in edges], (np.int64, np.int64, kind)[k]) for k in range(3)
        )
        distances, is_reached = shortest_paths(size, source, target, weight, np.array(starts))
        assert {node: int(distances[node]) for node in np.flatnonzero(is_reached).tolist()} == expected


@pytest.mark.parametrize(("unit", "kind"), [(1, np.int64), (10**30 + 1, object)])
def test_least_solutions_and_gaining_cycles(unit, kind):
    """Many edges have no weight, so that there are cycles which count as one node."""
    generator, cycles = random.Random(4), 0
    for _ in range(400):
        size = generator.randint(1, 8)
        edges = [
            (generator.randrange(size), generator.randrange(size), generator.choice([-3, -1, 0, 0, 0, 1, 2]) * unit)
            for _ in range(generator.randint(0, 12))
        ]
        least = [generator.randrange(3) * unit for _ in range(size)]
        expected = list(least)
        for source, target, weight in edges * size:
            expected[target] = max(expected[target], expected[source] + weight)
        arrays = [np.array([edge[k] for edge in edges], (np.int64, np.int64, kind)[k]) for k in range(3)]
        found = longest_paths(np.array(least, kind), *arrays)
        if all(expected[target] >= expected[source] + weight for source, target, weight in edges):
            assert found.tolist() == expected
            continue
        cycles += 1
        steps = zip(found.nodes[1:] + found.nodes[:1], found.nodes, strict=True)
        assert sum(max(edge[2] for edge in edges if edge[:2] == step) for step in steps) > 0
    assert 50 < cycles < 350


def test_a_long_chain_in_any_order():
    """No sweep over all edges settles it."""
    order = np.random.default_rng(5).permutation(500)
    found = longest_paths(np.zeros(500, np.int64), order[:-1], order[1:], np.full(499, 2))
    assert found[order].tolist() == list(range(0, 1000, 2))


def test_components_are_ordered_however_scipy_numbers_them(monkeypatch):
    numbered = graphs.connected_components

    def backwards(*arguments, **options):
        count, labels = numbered(*arguments, **options)
        return count, count - 1 - labels

    source, target = np.array([3, 1, 0, 2, 2]), np.array([1, 0, 2, 0, 4])
    assert graphs.ordered_components(5, source, target).tolist() == [2, 1, 2, 0, 3]
    monkeypatch.setattr(graphs, "connected_components", backwards)
    assert graphs.ordered_components(5, source, target).tolist() == [2, 1, 2, 0, 3]
