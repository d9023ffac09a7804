"""The paper's theorems on seeded random systems, and the package against the algorithms as they are printed."""

import random
from collections import Counter
from itertools import combinations

import pytest
from as_printed import EndlessError, Printed, is_singular, random_rows

from modelica_ddae.structure import Occurrences, Role, analyze_structure, find_offsets
from modelica_ddae.structure.paper import (
    Ddae,
    ddae_graph,
    differentiation_graph,
    pantelides,
    pantelides_ddae,
    shifting_graph,
    singular_subsets,
    trimmed_linearization,
)

SEEDS = range(400)
FAMILIES = {"as in (1.1)": {"lags": (0, 1)}, "higher orders and lags": {"orders": (0, 0, 1, 1, 2, 3)}}
families = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)


def variables_of(rows, longest_lag=float("inf")):
    return [{variable for variable, _, lag in row if lag <= longest_lag} for row in rows]


def nonsingular(**family):
    found = [rows for seed in SEEDS if not is_singular(variables_of(rows := random_rows(seed, **family)))]
    assert len(found) > 150
    return found


@families
def test_the_counts_are_those_of_algorithm_5_as_printed(family):
    for rows in nonsingular(**family):
        run = pantelides_ddae(Ddae.from_rows(rows))
        assert (run.shifts, run.differentiations) == Printed(rows).algorithm_5(), rows


@families
def test_the_trace_leads_to_the_result_through_valid_matchings(family):
    for rows in nonsingular(**family)[:120]:
        run = pantelides_ddae(Ddae.from_rows(rows))
        for moment in run.moments():
            edges = moment.graph.highest_edges()
            assert len(dict(moment.matching)) == len(moment.matching), rows
            assert all(place in edges[equation] for equation, place in moment.matching), rows
        assert (moment.ddae, len(moment.matching)) == (run.result, len(run.result.equations)), rows


def test_proposition_2_10_coloured_sets_are_minimally_singular():
    sizes = Counter()
    for rows in nonsingular()[:120]:
        for moment in pantelides_ddae(Ddae.from_rows(rows)).moments():
            if moment.step.kind == "exposed":
                coloured = [set(moment.graph.highest_edges()[equation]) for equation in moment.coloured]
                assert is_singular(coloured)
                assert not any(map(is_singular, combinations(coloured, len(coloured) - 1)))
                sizes[len(coloured)] += 1
    assert sizes.keys() >= {1, 2, 3, 4, 5}


def test_singular_subsets_are_minimal():
    for seed in SEEDS:
        rows = variables_of(random_rows(seed))
        subsets = list(singular_subsets([sorted(row) for row in rows]))
        assert bool(subsets) == is_singular(rows)
        for subset in subsets:
            chosen = [rows[equation] for equation in subset]
            assert is_singular(chosen)
            assert not any(map(is_singular, combinations(chosen, len(chosen) - 1)))


@pytest.mark.parametrize("theorem", ["2.11", "5.1"])
def test_it_ends_exactly_on_nonsingular_systems(theorem):
    """The package checks first. The algorithm as printed does not, and goes on for ever in just those cases."""
    verdicts = Counter()
    for seed in SEEDS[:120]:
        rows = random_rows(seed, lags=(0, 1) if theorem == "5.1" else (0,), orders=(0, 0, 0, 0, 1))
        rows = rows if len(rows) < 5 else [[(v % 4, k, lag) for v, k, lag in row] for row in rows[:4]]
        printed = Printed(rows)
        try:
            printed.algorithm_5() if theorem == "5.1" else printed.algorithm_4("dif")
            status = "ok"
        except EndlessError:
            status = "singular"
        assert (status == "singular") == is_singular(variables_of(rows)), rows
        assert (pantelides_ddae if theorem == "5.1" else pantelides)(Ddae.from_rows(rows)).status == status, rows
        verdicts[status] += 1
    assert min(verdicts["ok"], verdicts["singular"]) >= 15


def test_proposition_3_8_differentiating_keeps_the_shifting_graph():
    for seed in SEEDS[:100]:
        ddae = Ddae.from_rows(rows := random_rows(seed))
        counts = random.Random(seed).choices(range(3), k=len(rows))
        before, after = shifting_graph(ddae), shifting_graph(ddae.transformed([0] * len(rows), counts))
        assert before.edges == after.edges
        assert [(each.key, each.highest) for each in before.classes] == [(c.key, c.highest) for c in after.classes]


def test_theorem_3_18_linearization_keeps_a_maximal_matching():
    added = 0
    for rows in nonsingular(orders=(0, 1, 2, 3)):
        ddae = Ddae.from_rows(rows)
        shifted = ddae.transformed(pantelides_ddae(ddae).shifts, [0] * len(rows))
        linear, additions = trimmed_linearization(shifted)
        assert all(each.key.order <= 1 for each in differentiation_graph(linear).classes)
        assert len(linear.equations) == linear.variables == len(rows) + len(additions)
        assert not any(singular_subsets(shifting_graph(linear).highest_edges())), rows
        added += len(additions)
    assert added > 500


def test_theorem_5_4_nothing_is_shifted_unless_it_must_be():
    unshifted = Counter()
    for rows in nonsingular(lags=(0, 0, 1)):
        run, classical = pantelides_ddae(Ddae.from_rows(rows)), pantelides(Ddae.from_rows(rows))
        needless = not is_singular(variables_of(rows, longest_lag=0))
        assert (not any(run.shifts)) == needless == (classical.status == "ok"), rows
        if needless:
            assert ddae_graph(run.result) == ddae_graph(classical.result), rows
        unshifted[needless] += 1
    assert min(unshifted[True], unshifted[False]) >= 50


@pytest.mark.parametrize("orders", [(0, 0, 1), (0, 0, 1, 2, 3)])
def test_without_delays_it_is_pantelides(orders):
    """And Pantelides gives Pryce's least offsets, which the default method finds in another way."""
    for rows in nonsingular(lags=(0,), orders=orders):
        run, printed = pantelides_ddae(Ddae.from_rows(rows)), Printed(rows)
        printed.algorithm_4("dif")  # which is Algorithm 2
        assert not any(run.shifts)
        assert run.differentiations == pantelides(Ddae.from_rows(rows)).differentiations, rows
        assert run.differentiations == tuple(printed.differentiations) == analyze_structure(rows).differentiations, rows


@families
def test_its_shifts_are_the_default_methods(family):
    for rows in nonsingular(**family):
        scaled = [[(variable, order, 0.1 * lag) for variable, order, lag in row] for row in rows]
        assert analyze_structure(scaled, "paper").shift == pytest.approx(analyze_structure(scaled).shift), rows


def test_its_shifts_are_the_default_methods_with_conditions_too():
    passed = 0
    for seed, rows in enumerate(nonsingular()):
        draw = random.Random(seed)
        for row in draw.sample(rows, 2):
            row.append((draw.randrange(len(rows)), draw.randrange(2), draw.randrange(2), Role.PASSIVE))
        occurrences = Occurrences.from_rows(rows, len(rows))
        run, offsets = pantelides_ddae(Ddae.from_occurrences(occurrences, 1.0), 20_000), find_offsets(occurrences)
        if offsets.reason == "future":
            assert run.status == "over_budget", rows
            continue
        assert list(run.shifts) == offsets.shift.tolist(), rows
        *_, last = run.moments()
        assert last.ddae == run.result, rows
        passed += any(step.kind == "shift" and step.variables for step in run.steps)
    assert passed >= 10
