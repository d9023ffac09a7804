"""What a caller with no Modelica model uses: plain structures, graphs for networkx, and the budget."""

import math
import subprocess
import sys

import networkx
import pytest
from as_printed import random_rows
from notation import ddae
from reduction_support import ROOT

from modelica_ddae.structure import Occurrences, analyze_structure, find_offsets
from modelica_ddae.structure.paper import (
    Ddae,
    augment_path,
    common_delay,
    connections,
    ddae_graph,
    differentiation_graph,
    pantelides_ddae,
    shifting_graph,
)
from modelica_ddae.transform.analysis.paper_method import raised_offsets

IMPLICIT = [[("x", 1, 0)], [("x", 0, 0), ("u", 0, 0.5)]]
methods = pytest.mark.parametrize("method", ["offsets", "paper"])


@pytest.mark.parametrize(("method", "differentiations"), [("offsets", (0, 0)), ("paper", (0, 1))])
def test_either_method_on_a_plain_structure(method, differentiations):
    counts = analyze_structure((iter(row) for row in IMPLICIT), method)
    assert (counts.status, counts.shift, counts.differentiations) == ("ok", (0.5, 0.5), differentiations)
    assert counts.variables == ("x", "u")


@methods
@pytest.mark.parametrize("rows", [[[]], [[("x", 0, 0), ("y", 0, 1)]], [[("x", 0, 0)], [("x", 1, 1)]]])
def test_a_singular_structure_has_no_counts(rows, method):
    counts = analyze_structure(rows, method)
    assert (counts.status, counts.shift, counts.differentiations) == ("singular", None, None)


@methods
@pytest.mark.parametrize("entry", [("y", 0), ("y", -1, 0), ("y", 0.5, 0), ("y", 0, -1), ("y", 0, math.nan), ([], 0, 0)])
def test_a_malformed_structure_is_named(entry, method):
    with pytest.raises(ValueError, match="equation 1"):
        analyze_structure([[("x", 0, 0)], [entry]], method)


def test_other_wrong_calls():
    with pytest.raises(ValueError, match="offsets or paper"):
        analyze_structure(IMPLICIT, "pryce")
    with pytest.raises(ValueError, match="whole number of delays"):
        Ddae.from_rows([[(0, 0, 0.5)]])


@pytest.mark.parametrize(
    ("lags", "delay"),
    [
        ([0, 0], 0),
        ([2, 0, 6], 2),
        ([0.2, 0.5, 0.9], 0.1),
        ([0.1 + 0.2, 0.3], 0.3),
        ([math.pi * 2e-9, math.pi * 3e-9], math.pi * 1e-9),
        ([1, 10_000], 1),
        ([1, 10_001], None),
        ([1, math.sqrt(2)], None),
        ([1, 1 + 1e-9], None),
        ([1e-320, 1e308], None),
    ],
)
def test_the_common_delay(lags, delay):
    assert common_delay(lags) == (delay and pytest.approx(delay, rel=1e-14, abs=0))


def test_lags_with_no_common_delay():
    rows = [[("x", 0, 1), ("x", 0, math.sqrt(2))]]
    assert (analyze_structure(rows, "paper").status, analyze_structure(rows).shift) == ("unsupported", (1,))


@pytest.mark.parametrize(
    ("build", "edges"),
    [
        (ddae_graph, {("F1", "x'"), ("F2", "x"), ("F2", "u(t-tau)")}),
        (shifting_graph, {("F1", "x, x'"), ("F2", "x, x'"), ("F2", "u(t-tau)")}),
        (differentiation_graph, {("F1", "x'"), ("F2", "x")}),
    ],
)
def test_graphs_go_through_networkx_to_graphml(build, edges, tmp_path):
    graph = build(ddae("x1'", "x1 x2(t-tau)"))
    networkx.write_graphml(graph.to_networkx(["x", "u"], graph.edges[:1]), tmp_path / "graph.xml")
    read = networkx.read_graphml(tmp_path / "graph.xml")
    label = networkx.get_node_attributes(read, "label")
    assert {(label[a], label[b]) for a, b in read.edges} == edges
    assert {node for node, side in read.nodes(data="bipartite") if side == 0} == {"F1", "F2"}
    assert [a for a, _, matched in read.edges(data="matched") if matched] == ["F1"]


def test_augmentpath_does_not_recurse():
    size = 20 * sys.getrecursionlimit()
    assign = {number: number for number in range(size)}
    search = augment_path(lambda equation: [0] if equation == size else [equation, equation + 1], size, assign)
    assert len(search.path) == size + 1
    assert assign == {0: size} | {number + 1: number for number in range(size)}


def test_a_banded_system_takes_linear_work():
    size = 2000
    rows = [[(j, 0, 0), (j + 1, 0, 0)] for j in range(size)] + [[(0, 0, 0), (size, 0, 1)]]
    assert pantelides_ddae(Ddae.from_rows(rows), budget=20 * size).shifts == (0,) * (size + 1)


def test_past_the_budget_there_are_no_counts_and_the_trace_says_so():
    run = pantelides_ddae(Ddae.from_rows([[(0, 0, 1000)]]), budget=100)
    assert (run.status, run.shifts, run.differentiations) == ("over_budget", None, None)
    assert [moment.step.kind for moment in run.moments()][-1] == "stopped"
    assert analyze_structure([[("x", 10**9, 0)]], "paper").status == "unsupported"


def test_a_step_lists_a_few_connections_and_keeps_the_links_of_all():
    """Four equations and the exposed one all have four variables, so Cayley's formula gives 125 connections."""
    shared = "x1 x2 x3 x4"
    run = pantelides_ddae(ddae(*[shared] * 4, f"{shared} x5(t-tau)"))
    (step,) = (step for step in run.steps if step.kind == "connections")
    assert (len(step.connections), step.all_listed) == (8, False)
    assert sum(1 for _ in connections(4, step.links)) == 125


def test_the_written_counts_are_the_least_valid_ones_above_the_papers():
    raised = 0
    for rows in map(random_rows, range(300)):
        occurrences = Occurrences.from_rows(rows, len(rows))
        if (offsets := find_offsets(occurrences)).status != "ok":
            continue
        counts = published = pantelides_ddae(Ddae.from_rows(rows)).differentiations
        matched = list(zip(occurrences.variable[offsets.matching], occurrences.order[offsets.matching], strict=True))
        for _ in rows:  # Pryce's fixed-point iteration
            read = [(i, count + k) for row, count in zip(rows, counts, strict=True) for i, k, _ in row]
            counts = tuple(max(n for i, n in read if i == variable) - order for variable, order in matched)
        assert tuple(raised_offsets(occurrences, offsets, published).differentiations) == counts, rows
        raised += counts != published
    assert raised >= 10


def test_the_benchmark_runs():
    command = [sys.executable, ROOT / "benchmarks" / "two_methods.py", "30", "--no-times"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert sum(int(line.split()[0]) for line in lines if "by the default method" in line) == 30
