"""Small systems whose offsets were worked out on paper. Those named after Ahrens and Unger are from their article."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pytest

from modelica_ddae.structure import Occurrences, Offsets, Role, find_offsets

Rows = Sequence[Sequence[Sequence[float]]]
VARYING, PASSIVE = Role.VARYING, Role.PASSIVE
x, y, z, w = range(4)


def solve(rows: Rows, variables: int | None = None) -> Offsets:
    return find_offsets(Occurrences.from_rows(rows, len(rows) if variables is None else variables))


def listed(values: Any) -> Any:
    return None if values is None else values.tolist()


SOLVABLE_SYSTEMS: dict[str, tuple[Rows, list[float], list[int], int]] = {
    "empty": ([], [], [], 0),
    "retarded": ([[(x, 1, 0), (x, 0, 1)]], [0], [0], 1),
    "neutral": ([[(x, 1, 0), (x, 1, 1)]], [0], [0], 1),
    "duplicates": ([[(x, 0, 2), (x, 0, 1), (x, 0, 1)]], [1], [0], 0),
    "rate of a delay": ([[(x, 0, 0)], [(y, 0, 0), (x, 1, 1)]], [0, 0], [1, 0], 0),
    "echo": ([[(y, 0, 0), (x, 0, 1), (x, 0, math.sqrt(2))], [(y, 0, 0)]], [1, 1], [0, 0], 0),
    "cheaper of two matchings": ([[(x, 0, 0), (y, 0, 1)], [(x, 0, 1), (y, 0, 3)]], [1, 2], [0, 0], 0),
    "Ahrens and Unger, index 3": (
        [[(x, 0, 0)], [(x, 1, 0), (y, 0, 0)], [(y, 1, 0), (z, 0, 0)]],
        [0, 0, 0],
        [2, 1, 0],
        0,
    ),
    "Ahrens and Unger, Hessenberg": (
        [[(x, 0, 0), (x, 1, 0), (y, 0, 1)], [(y, 1, 0), (z, 0, 1)], [(x, 0, 1)]],
        [2, 1, 3],
        [1, 0, 2],
        0,
    ),
    "Ahrens and Unger, two rounds of shifting": (
        [[(x, 0, 0)], [(x, 1, 0), (y, 0, 1)], [(y, 1, 0), (x, 0, 0), (z, 0, 1)], [(z, 1, 0), (w, 0, 0), (x, 0, 1)]],
        [2, 2, 1, 0],
        [3, 2, 1, 0],
        0,
    ),
    "Ahrens and Unger, two connections": (
        [[(x, 1, 0)], [(x, 1, 0), (y, 0, 0)], [(x, 0, 0), (y, 0, 0), (z, 0, 1)]],
        [1, 1, 1],
        [0, 0, 0],
        1,
    ),
}


@pytest.mark.parametrize("name", SOLVABLE_SYSTEMS)
def test_solvable(name: str) -> None:
    rows, shift, differentiations, freedom = SOLVABLE_SYSTEMS[name]
    offsets = solve(rows)
    assert offsets.status == "ok"
    assert listed(offsets.shift) == shift
    assert listed(offsets.differentiations) == differentiations
    assert offsets.degrees_of_freedom == freedom


def test_every_figure_of_an_inverted_plant() -> None:
    """x' = -x;  y' + y = z(t - 0.5);  y = x;  w' = z(t - 0.5)."""
    offsets = solve(
        [[(x, 1, 0), (x, 0, 0)], [(y, 1, 0), (y, 0, 0), (z, 0, 0.5)], [(y, 0, 0), (x, 0, 0)], [(w, 1, 0), (z, 0, 0.5)]]
    )
    assert listed(offsets.shift) == [0.5, 0.5, 0.5, 0]
    assert listed(offsets.lead) == [0.5, 0.5, 0, 0]
    assert listed(offsets.newest) == [True] * 8 + [False]
    assert listed(offsets.differentiations) == [0, 0, 1, 0]
    assert listed(offsets.order) == [1, 1, 0, 1]
    assert listed(offsets.matching) == [0, 4, 5, 7]
    assert listed(offsets.shift_matching)[1:] == [4, 5, 7]
    assert (offsets.faulty_equations, offsets.faulty_variables, offsets.reason) == ((), (), "")


def test_advanced_example_of_ahrens_and_unger() -> None:
    offsets = solve([[(w, 0, 0), (x, 0, 1)], [(y, 1, 0), (x, 0, 0)], [(y, 0, 0), (w, 0, 0)], [(y, 0, 0), (z, 0, 1)]])
    assert offsets.status == "advanced"
    assert listed(offsets.shift) == [1, 0, 1, 1]
    assert (offsets.faulty_equations, offsets.faulty_variables) == ((0, 1, 2), (x, y, w))
    assert offsets.differentiations is None


def test_advanced_blames_the_cycle_and_not_its_block() -> None:
    offsets = solve([[(x, 0, 0), (y, 0, 1)], [(y, 0, 0), (y, 1, 1), (x, 0, 1)], [(z, 0, 0), (y, 0, 0)]])
    assert (offsets.status, offsets.faulty_equations, offsets.faulty_variables) == ("advanced", (1,), (y,))


def test_singular_parts() -> None:
    offsets = solve([[(x, 1, 0), (x, 0, 1)], [(x, 0, 0)], [(y, 0, 0), (z, 0, 1), (x, 0, 0)], [(w, 0, 0), (y, 0, 0)]])
    assert offsets.status == "singular"
    assert offsets.overdetermined == ((0, 1), (x,))
    assert offsets.underdetermined == ((2, 3), (y, z, w))
    assert (offsets.faulty_equations, offsets.faulty_variables) == ((0, 1), (y, z, w))
    assert offsets.shift is None


@pytest.mark.parametrize(
    ("rows", "variables", "over", "under"),
    [
        ([], 1, ((), ()), ((), (x,))),
        ([[]], 0, ((0,), ()), ((), ())),
        ([[]], 1, ((0,), ()), ((), (x,))),
        ([[(x, 0, 0)], [(y, 0, 0), (z, 0, 0)]], 3, ((), ()), ((1,), (y, z))),
        ([[(x, 0, 0)], [(y, 0, 0)], [(y, 0, 1)]], 2, ((1, 2), (y,)), ((), ())),
        ([[(x, 0, 0, PASSIVE)]], 1, ((0,), ()), ((), (x,))),
    ],
)
def test_singular_shapes(rows: Rows, variables: int, over: object, under: object) -> None:
    offsets = solve(rows, variables)
    assert (offsets.status, offsets.overdetermined, offsets.underdetermined) == ("singular", over, under)


def test_varying_delay_passes_on_derivatives_but_is_not_newest() -> None:
    offsets = solve([[(x, 0, 0)], [(y, 0, 0), (x, 0, 0, VARYING)], [(z, 0, 0), (y, 1, 0)]])
    assert listed(offsets.differentiations) == [1, 1, 0]
    assert listed(offsets.newest) == [True, True, False, True, True]


def test_varying_delay_passes_on_a_shift_less_its_constant_part() -> None:
    offsets = solve([[(x, 0, 0)], [(y, 0, 3), (x, 0, 1, VARYING)]])
    assert listed(offsets.shift) == [2, 3]
    assert listed(offsets.newest) == [True, True, False]


def test_fewest_varying_delays_are_blamed() -> None:
    offsets = solve([[(x, 0, 0, VARYING), (y, 0, 5)], [(y, 0, 0, VARYING), (x, 0, 0, VARYING)], [(z, 0, 0)]])
    assert (offsets.status, offsets.reason) == ("unsupported", "varying")
    assert (offsets.faulty_equations, offsets.faulty_variables) == ((1,), (x,))


def test_derivative_behind_a_varying_delay_can_be_advanced() -> None:
    assert solve([[(x, 0, 0), (x, 1, 0, VARYING)]]).status == "advanced"


def test_passive_occurrence_is_shifted_but_not_differentiated() -> None:
    offsets = solve([[(x, 0, 0)], [(y, 0, 0), (x, 1, 0, PASSIVE)], [(z, 0, 1), (y, 2, 0)]])
    assert listed(offsets.shift) == [1, 1, 1]
    assert listed(offsets.differentiations) == [1, 2, 0]
    assert listed(offsets.newest) == [True] * 5


@pytest.mark.parametrize("role", [PASSIVE, VARYING])
def test_equation_that_needs_its_own_future(role: Role) -> None:
    alone = solve([[(x, 0, 1), (x, 0, 0, role)]])
    assert (alone.status, alone.reason, alone.faulty_equations) == ("unsupported", "future", (0,))
    pair = solve([[(z, 0, 0)], [(x, 0, 1), (y, 0, 0, role), (z, 0, 0)], [(y, 0, 0), (x, 0, 0.5)]])
    assert (pair.reason, pair.faulty_equations, pair.faulty_variables) == ("future", (1, 2), (x, y))


def test_least_order() -> None:
    occurrences = Occurrences.from_rows([[(x, 0, 0)], [(y, 0, 0), (x, 0, 0)], [(z, 0, 0)]], 3)
    offsets = find_offsets(replace(occurrences, least_order=np.array([0, 2, 0])))
    assert listed(offsets.differentiations) == listed(offsets.order) == [2, 2, 0]


SUMS = [(0.1, 0.2, 0.3), (0.1, 0.7, 0.8), (1 / 3, 1 / 7, 10 / 21), (math.sqrt(2), math.sqrt(8), math.sqrt(18))]


@pytest.mark.parametrize("scale", [1e-200, 1e-9, 1, 1e6, 1e200])
@pytest.mark.parametrize("lags", SUMS)
def test_sums_that_differ_by_rounding_are_equal(lags: tuple[float, float, float], scale: float) -> None:
    a, b, c = (lag * scale for lag in lags)
    routes = solve([[(y, 0, 0), (x, 0, a)], [(z, 0, 0), (y, 0, b), (x, 0, c)], [(z, 0, 0)]])
    assert listed(routes.newest) == [True] * 6
    assert listed(routes.lead)[x] == 0

    used_up = solve([[(x, 0, a), (y, 0, 0)], [(y, 0, b), (z, 0, c)], [(z, 0, 0)]])
    assert listed(used_up.shift)[2] == listed(used_up.lead)[z] == 0
    assert listed(used_up.newest) == [True] * 5

    assert solve([[(x, 0, a), (y, 0, 0)], [(y, 0, b), (x, 0, c, PASSIVE)]]).status == "ok"


def test_lags_that_are_close_but_not_equal() -> None:
    assert listed(solve([[(x, 0, 1 + 1e-10), (x, 0, 1)]]).newest) == [False, True]


def test_short_lags_count_beside_a_long_shift() -> None:
    """The cheapest matching gives z to the second equation and y to the third: l_y = 1e6, l_z = 1e6 - 1e-9."""
    offsets = solve(
        [
            [(x, 0, 1e6), (y, 0, 0)],
            [(y, 0, 1e-9), (z, 0, 1e-9), (y, 1, 3e-9)],
            [(y, 0, 1e-9), (z, 1, 2e-9), (z, 0, 2e-9)],
        ]
    )
    assert listed(offsets.shift) == [1e6, 1e6, 1e6 + 1e-9]
    assert listed(offsets.newest) == [True, True, False, True, False, True, True, True]
    assert offsets.status == "advanced"


def test_short_lags_decide_a_matching_among_long_ones() -> None:
    offsets = solve([[(x, 0, 1e6), (y, 0, 1e6)], [(x, 0, 1e-12), (y, 0, 2e-12)]])
    assert listed(offsets.matching) == [1, 2]
    assert listed(offsets.newest) == [True, True, True, False]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ((2, 0, 0), "variable must be at least 0 and less than 2"),
        ((-1, 0, 0), "variable must be"),
        ((0, -1, 0), "order must be"),
        ((0, 0.5, 0), "whole numbers"),
        ((0, 0, -1), "lag must be"),
        ((0, 0, math.nan), "lag must be finite"),
        ((0, 0, math.inf), "lag must be finite"),
        ((0, 0, 0, 300), "role must be"),
        ((0, 0), "expected numbers"),
        (("x", 0, 0), "expected numbers"),
        (0, "expected numbers"),
    ],
)
def test_bad_occurrence(entry: Any, message: str) -> None:
    with pytest.raises(ValueError, match=f"equation 1: .*{message}"):
        Occurrences.from_rows([[(0, 0, 0)], [entry]], 2)


def test_bad_arrays() -> None:
    good = Occurrences.from_rows([[(x, 0, 0)]], 1)
    with pytest.raises(ValueError, match="one length"):
        replace(good, lag=np.zeros(2))
    with pytest.raises(ValueError, match="least_order"):
        replace(good, least_order=np.zeros(2, np.int64))
    with pytest.raises(ValueError, match="negative"):
        replace(good, variables=-1)
