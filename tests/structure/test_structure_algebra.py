"""Random systems, held against algebra that shares nothing with the structural method.

A linear system has a determinant `p(d/dt, delay_1, delay_2)`. The system is singular if `p` is zero. Otherwise the
terms of least total delay decide: their degree in `d/dt` is the number of degrees of freedom, and if a more delayed
term has a higher degree, the system is advanced.

For a longer run: `python tests/structure/test_structure_algebra.py 8000`.
"""

import math
import random
import sys
from collections import Counter
from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from modelica_ddae.structure import Occurrences, Offsets, Role, find_offsets

Polynomial = dict[tuple[int, int, int], int]
"""Coefficients by the powers of d/dt and of the two delays."""
Bound = tuple[int, int, int]
"""(a, b, gain) stands for `value[b] >= value[a] + gain`."""

DELAYS = [(1.0, 0.0), (0.1, 0.0), (1.0, math.sqrt(2)), (1e-9, math.pi * 1e-9), (1e6 / 3, math.e * 1e5)]
UNIT = 10**6
"""Exact lags are whole numbers. For the small multiples drawn here, six digits order the sums correctly."""


class Term(NamedTuple):
    equation: int
    variable: int
    order: int
    first: int
    second: int
    role: Role


def random_terms(generator: random.Random, size: int, two_delays: bool, roles: Sequence[Role]) -> list[Term]:
    return [
        Term(
            equation,
            generator.randrange(size),
            generator.choice([0, 0, 0, 1, 1, 2]),
            generator.choice([0, 0, 0, 1, 1, 2, 3]),
            generator.choice([0, 0, 1]) if two_delays else 0,
            generator.choice(roles),
        )
        for equation in range(size)
        for _ in range(generator.randint(1, 5))
    ]


def determinant(size: int, terms: Sequence[Term], generator: random.Random) -> Polynomial:
    """Laplace expansion in integers, with coefficients so large that nothing cancels by chance."""
    minors: dict[frozenset[int], Polynomial] = {frozenset(): {(0, 0, 0): 1}}
    for equation in range(size):
        larger: dict[frozenset[int], Polynomial] = {}
        for term in (term for term in terms if term.equation == equation):
            coefficient = generator.randint(1, 2**64)
            for columns, minor in minors.items():
                if term.variable not in columns:
                    sign = (-1) ** sum(column > term.variable for column in columns)
                    total = larger.setdefault(columns | {term.variable}, {})
                    for (order, first, second), factor in minor.items():
                        powers = (order + term.order, first + term.first, second + term.second)
                        total[powers] = total.get(powers, 0) + sign * coefficient * factor
        minors = larger
    return {powers: factor for powers, factor in minors.get(frozenset(range(size)), {}).items() if factor}


def verdict_of(polynomial: Polynomial, delays: tuple[float, float]) -> tuple[str, int | None]:
    if not polynomial:
        return "singular", None
    soonest = min((powers[1:] for powers in polynomial), key=lambda counts: np.dot(counts, delays))
    degree = max(powers[0] for powers in polynomial if powers[1:] == soonest)
    return ("ok", degree) if degree == max(powers[0] for powers in polynomial) else ("advanced", None)


def least_solution(least: Sequence[int], bounds: Sequence[Bound]) -> list[int] | None:
    """Raise values until every bound holds, or None if that never ends."""
    value = list(least)
    for _ in range(len(value) + 1):
        before = list(value)
        for a, b, gain in bounds:
            value[b] = max(value[b], value[a] + gain)
        if value == before:
            return value
    return None


def best_matching(size: int, terms: Sequence[Term], costs: dict[int, int]) -> list[int] | None:
    """The cheapest perfect matching of the terms that have a cost, by trying all permutations."""
    entry = {(terms[t].equation, terms[t].variable): t for t in sorted(costs, key=costs.__getitem__, reverse=True)}
    matchings = [
        [entry[pair] for pair in enumerate(columns)]
        for columns in permutations(range(size))
        if all(pair in entry for pair in enumerate(columns))
    ]
    return min(matchings, key=lambda matching: sum(costs[t] for t in matching), default=None)


def check_against_definition(size: int, terms: Sequence[Term], delays: tuple[float, float], offsets: Offsets) -> None:
    """Both rounds by brute force. Values are per equation, then per variable."""
    lag = [term.first * UNIT + term.second * round(delays[1] / delays[0] * UNIT) for term in terms]
    ends = [(term.equation, size + term.variable) for term in terms]
    solvable = [t for t, term in enumerate(terms) if term.role == Role.SOLVABLE]
    active = [t for t, term in enumerate(terms) if term.role != Role.PASSIVE]

    matching = best_matching(size, terms, {t: lag[t] for t in solvable})
    if matching is None:
        matching = best_matching(size, terms, {t: int(t not in solvable) for t in active})
        assert (offsets.status, offsets.reason) == (("unsupported", "varying") if matching else ("singular", ""))
        assert matching is None or len(offsets.faulty_equations) == len(set(matching) - set(solvable))
        return
    bounds = [(a, b, -d) for (a, b), d in zip(ends, lag, strict=True)]
    ahead = least_solution([0] * 2 * size, bounds + [(ends[t][1], ends[t][0], lag[t]) for t in matching])
    if ahead is None:
        assert (offsets.status, offsets.reason) == ("unsupported", "future")
        return
    assert offsets.shift is not None
    assert offsets.lead is not None
    assert offsets.newest is not None
    assert offsets.shift_matching is not None
    found = np.concatenate([offsets.shift, offsets.lead]) / delays[0] * UNIT
    np.testing.assert_allclose(found, ahead, rtol=0, atol=size)
    assert (found == 0).tolist() == [value == 0 for value in ahead]
    newest = [ahead[b] == ahead[a] + gain and terms[t].role != Role.VARYING for t, (a, b, gain) in enumerate(bounds)]
    assert offsets.newest.tolist() == newest
    unknown = [t for t in solvable if newest[t]]
    check_matching(size, terms, offsets.shift_matching.tolist(), unknown)

    matching = best_matching(size, terms, {t: -terms[t].order for t in unknown})
    assert matching is not None
    least = [0] * size + [max(term.order for term in terms if term.variable == i) for i in range(size)]
    bounds = [(*ends[t], terms[t].order) for t in active]
    orders = least_solution(least, bounds + [(ends[t][1], ends[t][0], -terms[t].order) for t in matching])
    if orders is None:
        assert offsets.status == "advanced"
        assert len(offsets.faulty_equations) == len(offsets.faulty_variables) > 0
        return
    assert offsets.differentiations is not None
    assert offsets.order is not None
    assert offsets.matching is not None
    assert [*offsets.differentiations, *offsets.order] == orders
    highest = [t for t in unknown if orders[ends[t][1]] == orders[ends[t][0]] + terms[t].order]
    check_matching(size, terms, offsets.matching.tolist(), highest)


def check_matching(size: int, terms: Sequence[Term], matching: Sequence[int], allowed: Sequence[int]) -> None:
    assert set(matching) <= set(allowed)
    assert [terms[t].equation for t in matching] == sorted(terms[t].variable for t in matching) == list(range(size))


def check_systems(count: int, roles: Sequence[Role]) -> Counter[str]:
    verdicts: Counter[str] = Counter()
    for seed in range(count):
        generator = random.Random(seed)
        size, delays = generator.randint(2, 6), generator.choice(DELAYS)
        terms = random_terms(generator, size, delays[1] > 0, roles)
        rows: list[list[tuple[int, int, float, Role]]] = [[] for _ in range(size)]
        for equation, variable, order, first, second, role in terms:
            rows[equation].append((variable, order, first * delays[0] + second * delays[1], role))
        offsets = find_offsets(Occurrences.from_rows(rows, size))
        if set(roles) == {Role.SOLVABLE}:
            expected = verdict_of(determinant(size, terms, generator), delays)
            assert (offsets.status, offsets.degrees_of_freedom) == expected, f"seed {seed}"
        check_against_definition(size, terms, delays, offsets)
        verdicts[offsets.reason or offsets.status] += 1
    return verdicts


LINEAR = [Role.SOLVABLE]
MIXED = [Role.SOLVABLE] * 6 + [Role.VARYING, Role.PASSIVE]


def test_verdict_and_freedom_follow_from_the_determinant() -> None:
    verdicts = check_systems(400, LINEAR)
    assert min(verdicts[name] for name in ("ok", "advanced", "singular")) >= 40


def test_offsets_are_least_with_all_roles() -> None:
    verdicts = check_systems(300, MIXED)
    assert min(verdicts[name] for name in ("ok", "advanced", "singular", "varying", "future")) >= 10


@pytest.mark.parametrize("seed", range(10))
def test_total_lag_of_a_large_block_against_a_dense_assignment(seed: int) -> None:
    size, generator = 150, np.random.default_rng(seed)
    lag = np.where(generator.random((size, size)) < 0.04, generator.random((size, size)), np.inf)
    np.fill_diagonal(lag, 1.0)
    rows = [[(int(i), 0, float(row[i])) for i in np.flatnonzero(np.isfinite(row))] for row in lag]
    offsets = find_offsets(Occurrences.from_rows(rows, size))
    assert offsets.shift is not None
    assert offsets.lead is not None
    assert offsets.shift.sum() - offsets.lead.sum() == pytest.approx(lag[linear_sum_assignment(lag)].sum(), rel=1e-12)
    assert (offsets.lead[None, :] - offsets.shift[:, None] + lag).min() > -1e-12


if __name__ == "__main__":
    for kinds in (LINEAR, MIXED):
        sys.stdout.write(f"{dict(check_systems(int(sys.argv[1]), kinds))}\n")
