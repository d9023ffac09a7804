"""Connections and their programmes, against brute force, the matrix-tree theorem and an integer programming solver."""

import random
from itertools import islice

import numpy as np
import pytest
from as_printed import all_connections, greatest_nu, linear_system
from scipy.optimize import LinearConstraint, milp

from modelica_ddae.structure.paper import Link, connections, solve_programme
from modelica_ddae.structure.paper.budget import Budget, BudgetError
from modelica_ddae.structure.paper.connections import most_differentiations


def links_between(pairs, gap):
    return [Link(source, target, target, gap(source, target)) for source, target in pairs]


def complete(size):
    return [(source, target) for source in range(size) for target in range(1, size) if source != target]


def random_links(seed):
    """Equation 0 is exposed, and reaches all. Every third has no cycle."""
    draw = random.Random(seed)
    size = draw.randint(2, 6)
    pairs = {(draw.randrange(target), target) for target in range(1, size)}
    pairs |= {(a, b) for a, b in complete(size) if draw.random() < 0.35 and (seed % 3 or a < b)}
    return links_between(sorted(pairs), lambda *_: draw.randint(-2, 2))


def paths(links):
    return tuple((link.source, link.variable, link.target, link.b) for link in links)


def test_each_connection_comes_once():
    for links in map(random_links, range(300)):
        assert sorted(map(paths, connections(0, links))) == sorted(all_connections(0, paths(links)))


@pytest.mark.parametrize("size", [1, 2, 4, 6])
def test_cayleys_formula(size):
    assert sum(1 for _ in connections(0, links_between(complete(size), lambda *_: 0))) == size ** (size - 2)


def test_connections_are_lazy():
    """There are 30 to the power of 28."""
    assert len(set(islice(connections(0, links_between(complete(30), lambda *_: 0)), 20))) == 20


def test_theorem_3_14_solves_the_integer_programme():
    for links in map(random_links, range(60)):
        connection = next(connections(0, links))
        equations = list(range(len(connection) + 1))
        matrix, b = linear_system(equations, paths(connection))
        best = milp(np.ones(len(equations)), constraints=LinearConstraint(matrix, b, b), integrality=1)
        assert solve_programme(0, connection) == pytest.approx(dict(enumerate(best.x)))


def test_the_counts_are_the_greatest_of_all_connections():
    for links in map(random_links, range(600)):
        assert most_differentiations(0, links) == greatest_nu(0, paths(links)), links


def test_connections_that_agree_are_not_listed():
    links = links_between(complete(40), lambda source, target: target % 3 - source % 3)
    assert most_differentiations(0, links, Budget(10_000)) == {equation: equation % 3 for equation in range(40)}


def test_connections_without_a_cycle_are_not_listed():
    """There are 39! of them. nu is the depth in the tree, and the deepest tree is the path through all."""
    links = links_between([(a, b) for a, b in complete(40) if a < b], lambda *_: 1)
    assert most_differentiations(0, links, Budget(100_000)) == {equation: equation for equation in range(40)}


def test_the_search_stops_at_its_budget():
    with pytest.raises(BudgetError):
        most_differentiations(0, links_between(complete(15), lambda *_: 1), Budget(200_000))
