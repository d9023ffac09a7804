"""Shortest paths against repeated relaxation, with SciPy's doubles and with integers that are too long for them."""

import random

import numpy as np
import pytest

from modelica_ddae.structure.paths import shortest_paths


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
