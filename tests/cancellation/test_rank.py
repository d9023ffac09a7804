"""Singular blocks are found at any size and in any units, and regular ones are not refused."""

import random

import numpy as np
import pytest
from disguised_models import resistor_grid
from reduction_support import analysis

from modelica_ddae.transform.analysis.dependence import is_singular, null_vectors
from modelica_ddae.transform.analysis.jacobian_values import SparseEntries


@pytest.mark.parametrize("side", [5, 20, 50])
@pytest.mark.parametrize(("ground", "status"), [(0, "jacobian_singular"), (1e-10, "ok"), (1, "ok")])
def test_a_resistor_grid_needs_a_ground(side, ground, status):
    assert analysis(resistor_grid(side, ground)).status == status


@pytest.mark.parametrize("size", [3, 12, 80])
@pytest.mark.parametrize("is_regular", [True, False])
def test_units_do_not_matter(size, is_regular):
    """The matrix is diagonally dominant, or its last row is then replaced by a sum of three others."""
    for seed in range(30):
        generator = np.random.default_rng(seed)
        matrix = generator.uniform(-1, 1, (size, size)) * (generator.random((size, size)) < 4 / size)
        matrix += np.diag(np.abs(matrix).sum(axis=1) + 0.5)
        if not is_regular:
            others = random.Random(seed).sample(range(size - 1), min(3, size - 1))
            matrix[-1] = generator.uniform(0.5, 2, len(others)) @ matrix[others]
        matrix *= 10.0 ** generator.uniform(-9, 9, (size, 1)) * 10.0 ** generator.uniform(-9, 9, size)
        rows, entries = list(range(size)), SparseEntries(*np.nonzero(matrix), matrix[np.nonzero(matrix)])
        assert is_singular(rows, entries) != is_regular, seed
        vectors = null_vectors(rows, entries)
        assert len(vectors) == (not is_regular), seed
        for vector in vectors:
            terms = matrix[list(vector)] * np.array([*vector.values()])[:, None]
            assert vector.keys() >= {*others, size - 1}, seed
            assert (np.abs(terms.sum(axis=0)) <= 1e-9 * np.abs(terms).max(axis=0))[matrix[-1] != 0].all(), seed


@pytest.mark.parametrize(
    ("declarations", "body", "codes"),
    [
        ("Real m(start = 0, fixed = true), h;", "der(m) = 1; m*h = time;", ["singular_at_start"]),
        ("Real m, h, level(start = 1, fixed = true);", "der(m) = 1; m = 2*level; m*h = time;", []),
        ("Real m = time, h, H;", "H = semiLinear(m, h, 1); -H = semiLinear(-m, h, 2);", []),
        (
            "Real a = 1 + time, b = -a, h, ha, hb, Ha, Hb;",
            "Ha = semiLinear(a, ha, h); Hb = semiLinear(b, hb, h); Ha + Hb = 0; "
            "-Ha = semiLinear(-a, ha, 1); -Hb = semiLinear(-b, hb, 2);",
            [],
        ),
    ],
    ids=["an empty tank", "a tank with a level", "no flow", "flows that sum to 0"],
)
def test_a_singular_start_is_warned_of_only_by_known_values(declarations, body, codes):
    found = analysis(f"model M {declarations} equation {body} end M;")
    assert (found.status, [each.code for each in found.diagnostics]) == ("ok", codes)


@pytest.mark.parametrize(("own", "is_regular"), [(4, True), (3, False)])
def test_a_large_block_with_far_couplings(own, is_regular):
    """Each row is `own` times one unknown less three others, so with 3 a constant vector solves them all."""
    size, generator = 1500, np.random.default_rng(1)
    rows, order = np.arange(size), generator.permutation(size)
    far = (rows + generator.integers(2, size - 1, size)) % size
    columns = order[np.concatenate([rows, (rows + 1) % size, (rows - 1) % size, far])]
    values = np.repeat([own, -1.0, -1.0, -1.0], size) * np.tile(generator.uniform(-9, 9, size), 4)
    assert is_singular(rows.tolist(), SparseEntries(np.tile(rows, 4), columns, values)) != is_regular
