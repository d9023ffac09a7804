"""Every example of Ahrens and Unger's paper, with the graphs and matchings that it prints.

Where a printed set or a figure departs from the paper's definitions, the test follows the definitions and says so.

| place | printed | by the definitions |
|---|---|---|
| Example 2.3 | the variable `x3'` | `x2'`, as in Figure 2.1a |
| Example 3.4 | F1 matched to `x1`, F2 to `x1'` | the other way round, as in Figure 3.2a |
| academic example 1, after linearization | no edge from F4 to `x1(t-tau)` | it stays, as in Figure 4.1d |
| academic example 1, differentiation graph | edges from F1 and F2 to `x1'` | to `x5`, as in Figure 4.2a |
| Figure 4.2a | `x1'` in grey | a highest derivative |
| Figure 4.2b | an edge from F3 to `x5` | edges from F3 and F1 to `x1'` |
| Figure 4.3 | no edge from F3 to `x2'` | there is one |
"""

import networkx
import pytest
from notation import ddae, drawn, figure, matching, moments, names, symbol, vertices

from modelica_ddae.structure.paper import (
    Ddae,
    Equation,
    augment_path,
    ddae_graph,
    differentiation_graph,
    pantelides,
    pantelides_ddae,
    shifting_graph,
    singular_subset,
    singular_subsets,
    trimmed_linearization,
)

CHAIN = ddae("x1", "x1' x2", "x2' x3")  # (2.4)
IMPLICIT = ddae("x1'", "x1 x2(t-tau)")  # (3.1)
PAST = ddae("x1(t-tau)")  # (3.4) and (3.6)
TWO_CONNECTIONS = ddae("x1'", "x1' x2", "x1 x2 x3(t-tau)")  # (3.8)
HESSENBERG = ddae("x1 x1' x2(t-tau)", "x2' x3(t-tau)", "x1(t-tau)")
ACADEMIC = ddae("x1", "x1' x2(t-tau)", "x2' x1 x3(t-tau)", "x3' x4 x1(t-tau)")  # (4.1)


def assignment(graph, printed):
    """A printed matching as Algorithm 1's `assign`. It has to be a matching of highest classes in the graph."""
    equations, classes = names(graph.equations), vertices(graph)
    assign = {classes.index(vertex): equations.index(name) for name, vertex in printed.items()}
    assert len(assign) == len(printed)
    assert all(place in graph.highest_edges()[equation] for place, equation in assign.items())
    return assign


def black(graph, printed, exposed):
    """The equations that Algorithm 1 colours from `exposed`, given the printed matching. It must find no path."""
    equations = names(graph.equations)
    search = augment_path(graph.highest_edges().__getitem__, equations.index(exposed), assignment(graph, printed))
    assert not search.path
    return {equations[number] for number in search.equations}


def programmes(step):
    """Per connection its rows of `A nu = b` as (plus, minus, b), and nu. Equations count from 1."""
    numbers = [each.number for each in step.equations]
    return [
        ({(k.source + 1, k.target + 1, k.b) for k in links}, [n for _, n in sorted(zip(numbers, nu, strict=True))])
        for links, nu in step.connections
    ]


def final(run):
    return names(ddae_graph(run.result).equations)


def test_examples_2_3_and_2_4_the_graph_of_a_dae():
    """Figures 2.1a and b. The printed set of variables has x3' for x2'."""
    graph = ddae_graph(CHAIN)
    assert vertices(graph) == ["[x1]", "x1'", "[x2]", "x2'", "x3"]
    assert figure(graph) == drawn("F1: [x1] \n F2: [x2] x1' \n F3: x3 x2'")
    assert black(graph, {"F2": "x1'", "F3": "x2'"}, "F1") == {"F1"}
    assert list(singular_subsets(graph.highest_edges())) == [(0,)]


def test_examples_2_6_and_2_7_pantelides():
    """Figures 2.1c and d."""
    run = pantelides(CHAIN)
    first, second = moments(run, "differentiation", "exposed")
    assert (first.coloured, second.coloured) == ((0,), (1, 0))
    assert figure(second.graph) == drawn("F1': [x1] x1' \n F2: [x2] x1' \n F3: x3 x2'")
    assert (matching(second), names(second.step.variables, "x")) == ({"F1'": "x1'"}, ["x1'"])
    assert black(second.graph, {"F1'": "x1'", "F3": "x2'"}, "F2") == {"F1'", "F2"}
    *_, last = run.moments()
    assert figure(last.graph) == drawn("F1'': [x1] [x1'] x1'' \n F2': [x2] [x1'] x2' x1'' \n F3: x2' x3")
    assert matching(last) == {"F1''": "x1''", "F2'": "x2'", "F3": "x3"}
    assert run.differentiations == (2, 1, 0)


def test_example_2_12_adding_equations_changes_the_result():
    assert pantelides(ddae("x1' x2' x2", "x1 x2")).differentiations == (0, 1)
    assert pantelides(ddae("x1' x2' x2", "x1' x2' x1")).differentiations == (0, 0)


def test_example_2_13_structural_singularity():
    assert singular_subset(ddae("x1' x2' x1 x2", "x1' x2' x1 x2")) == ()  # a = 1
    run = pantelides(Ddae(ddae("x1' x1", "").equations, 2))  # a = 0
    assert (run.status, run.singular, run.differentiations) == ("singular", (1,), None)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_example_3_2_shifting_is_like_differentiating(size):
    """N is a Jordan block. By (3.3c), f_k is differentiated k - 1 times, and g_k is shifted k times."""
    dae = ddae(*(f"x{k + 1}' x{k}" for k in range(1, size)), f"x{size}")
    assert pantelides(dae).differentiations == tuple(range(size))
    run = pantelides_ddae(ddae(*(f"x{k + 1} x{k}(t-tau)" for k in range(1, size)), f"x{size}(t-tau)"))
    assert (run.shifts, run.differentiations) == (tuple(range(1, size + 1)), (0,) * size)


def test_example_3_3_a_shift_has_no_chain_rule():
    """Figure 3.1."""
    _, exposed, shifted, _ = moments(pantelides_ddae(PAST), "shifting")
    assert (figure(exposed.graph), exposed.coloured) == (drawn("F1: [x1(t-tau)]"), (0,))
    assert (figure(shifted.graph), vertices(shifted.graph)) == (drawn("F1(t+tau): x1"), ["[x1(t-tau)]", "x1"])


def test_example_3_4_grouping():
    """Figure 3.2. The printed matching has F1 and F2 the wrong way round."""
    ungrouped = ddae_graph(IMPLICIT)
    assert figure(ungrouped) == drawn("F1: x1' \n F2: [x1] [x2(t-tau)]")
    present = [[p for e, p in ungrouped.edges if e == row and ungrouped.classes[p].key.shift == 0] for row in (0, 1)]
    assert list(singular_subsets(present)) == []
    (exposed,) = moments(pantelides_ddae(IMPLICIT), "shifting", "exposed")
    assert figure(exposed.graph) == drawn("F1: x1,x1' \n F2: x1,x1' [x2(t-tau)]")
    assert (matching(exposed), exposed.coloured) == ({"F1": "x1,x1'"}, (1, 0))


def test_example_3_6_the_differentiation_graph():
    """Figure 3.3."""
    graph = differentiation_graph(IMPLICIT)
    assert (vertices(graph), figure(graph)) == (["[x1]", "x1'"], drawn("F1: x1' \n F2: [x1]"))
    assert black(graph, {"F1": "x1'"}, "F2") == {"F2"}


def test_example_3_7_shifting_changes_the_differentiation_graph():
    assert vertices(differentiation_graph(PAST)) == []
    assert figure(differentiation_graph(PAST.transformed([1], [0]))) == drawn("F1(t+tau): x1")


def test_examples_3_1_and_3_10_an_implicit_connection():
    assert not networkx.has_path(ddae_graph(IMPLICIT).to_networkx(), "F1", "F2")
    run = pantelides_ddae(IMPLICIT)
    (resolved,) = moments(run, "shifting", "differentiation")
    assert networkx.has_path(ddae_graph(resolved.ddae).to_networkx(), "F1", "F2")
    assert final(run) == ["F1(t+tau)", "F2'(t+tau)"]


def test_examples_3_11_to_3_15_two_connections():
    """Figure 3.4."""
    run = pantelides_ddae(TWO_CONNECTIONS)
    (found,) = moments(run, "shifting", "connections")
    assert figure(found.graph) == drawn("F1: x1,x1' \n F2: x1,x1' x2 \n F3: x1,x1' x2 [x3(t-tau)]")
    assert (matching(found), found.coloured) == ({"F1": "x1,x1'", "F2": "x2"}, (2, 0, 1))
    paths = [{(k.source + 1, k.variable + 1, k.target + 1) for k in links} for links, _ in found.step.connections]
    assert paths == [{(2, 1, 1), (3, 2, 2)}, {(3, 1, 1), (3, 2, 2)}]
    assert programmes(found.step) == [({(2, 1, 0), (3, 2, 0)}, [0, 0, 0]), ({(3, 1, 1), (3, 2, 0)}, [0, 1, 1])]
    assert names(moments(run, "shifting")[-1].graph.equations) == ["F1(t+tau)", "F2'(t+tau)", "F3'(t+tau)"]


def test_example_3_17_trimmed_linearization():
    """x4 is the paper's y1. It prints the equations themselves, in which the chain rule leaves fewer names."""
    shifted = moments(pantelides_ddae(HESSENBERG), "shifting")[-1].ddae
    assert figure(ddae_graph(shifted)) == drawn("""
        F1'(t+2tau): [x1(t+2tau)] [x1'(t+2tau)] x1''(t+2tau) [x2(t+tau)] x2'(t+tau)
        F2(t+tau): x2'(t+tau) x3
        F3''(t+3tau): [x1(t+2tau)] [x1'(t+2tau)] x1''(t+2tau)""")
    linear, _ = trimmed_linearization(shifted)
    assert figure(ddae_graph(linear)) == drawn("""
        F1'(t+2tau): [x1(t+2tau)] [x4(t+2tau)] x4'(t+2tau) [x2(t+tau)] x2'(t+tau)
        F2(t+tau): x2'(t+tau) x3
        F3''(t+3tau): [x1(t+2tau)] [x4(t+2tau)] x4'(t+2tau)
        F4(t+2tau): x1'(t+2tau) [x4(t+2tau)]""")
    assert list(singular_subsets(shifting_graph(linear).highest_edges())) == []
    unshifted = Ddae((*linear.equations[:3], Equation(frozenset({symbol("x4"), symbol("x1'")}))), 4)  # (3.13)
    assert shifting_graph(unshifted).highest_edges()[3] == []


def test_academic_example_1_first_shift():
    """Figures 4.1a and b, and the sets of the initial shifting graph."""
    run = pantelides_ddae(ACADEMIC)
    graph = moments(run, "shifting", "start")[0].graph
    keys = [(each.key.number + 1, each.key.shift) for each in graph.classes]
    assert set(keys) == {(1, 0), (2, 0), (3, 0), (4, 0), (1, -1), (2, -1), (3, -1)}
    assert figure(graph) == drawn("""
        F1: x1,x1'
        F2: x1,x1' [x2(t-tau)]
        F3: x1,x1' x2' [x3(t-tau)]
        F4: x3' x4 [x1(t-tau)]""")
    assert black(graph, {"F1": "x1,x1'", "F3": "x2'", "F4": "x4"}, "F2") == {"F1", "F2"}
    assert black(graph, {"F2": "x1,x1'", "F3": "x2'", "F4": "x4"}, "F1") == {"F1", "F2"}
    found = moments(run, "shifting", "connections")[0]
    assert (matching(found), found.coloured) == ({"F1": "x1,x1'"}, (1, 0))
    assert programmes(found.step) == [({(2, 1, -1)}, [1, 0])]


def test_academic_example_1_second_shift():
    """Figure 4.1c. The text calls the exposed equation F_3,1, though it has not been shifted yet."""
    found = moments(pantelides_ddae(ACADEMIC), "shifting", "connections")[1]
    assert figure(found.graph) == drawn("""
        F1'(t+tau): x1(t+tau),x1'(t+tau)
        F2(t+tau): x1(t+tau),x1'(t+tau) x2,x2'
        F3: [x1,x1'] x2,x2' [x3(t-tau)]
        F4: x3' x4 [x1(t-tau)]""")
    assert len(found.graph.classes) == 8
    assert matching(found) == {"F1'(t+tau)": "x1(t+tau),x1'(t+tau)", "F2(t+tau)": "x2,x2'"}
    assert black(found.graph, matching(found) | {"F4": "x4"}, "F3") == {"F1'(t+tau)", "F2(t+tau)", "F3"}
    assert programmes(found.step) == [({(3, 2, -1), (2, 1, 0)}, [1, 1, 0])]


def test_academic_example_1_after_shifting():
    """Figure 4.1d."""
    last = moments(pantelides_ddae(ACADEMIC), "shifting")[-1]
    x1, x2 = "x1(t+2tau),x1'(t+2tau),x1''(t+2tau)", "x2(t+tau),x2'(t+tau)"
    assert figure(last.graph) == drawn(f"""
        F1''(t+2tau): {x1}
        F2'(t+2tau): {x1} {x2}
        F3(t+tau): [x1(t+tau),x1'(t+tau)] {x2} x3,x3'
        F4: x3,x3' x4 [x1(t-tau)]""")
    lone = set(vertices(last.graph)).difference(*figure(last.graph).values())
    assert lone == {"[x1,x1']", "[x2,x2']", "[x2(t-tau)]", "[x3(t-tau)]"}
    assert matching(last) == {"F1''(t+2tau)": x1, "F2'(t+2tau)": x2, "F3(t+tau)": "x3,x3'", "F4": "x4"}


def test_academic_example_1_linearized():
    """The printed edges lack the one from F4 to x1(t-tau), which Figure 4.1d has."""
    (linear,) = moments(pantelides_ddae(ACADEMIC), "linearization")
    assert figure(linear.graph) == drawn("""
        F1''(t+2tau): [x1(t+2tau)] [x5(t+2tau)] x5'(t+2tau)
        F2'(t+2tau): [x2(t+tau)] x2'(t+tau) [x5(t+2tau)] x5'(t+2tau)
        F3(t+tau): [x1(t+tau)] x2'(t+tau) [x3]
        F4: x3' x4 [x1(t-tau)]
        F5(t+2tau): x1'(t+2tau) [x5(t+2tau)]""")


def test_academic_example_1_differentiation_graph():
    """Figure 4.2a. The printed edges join F1 and F2 to x1', where the figure and the definitions have x5.

    The figure has x1' in grey and so F5 exposed, although no x1'' appears. Figure 4.3a has no such exception.
    """
    run = pantelides_ddae(ACADEMIC)
    (exposed,) = moments(run, "differentiation", "exposed")
    assert figure(exposed.graph) == drawn("""
        F1''(t+2tau): [x1(t+tau),x1(t+2tau)] [x5(t+2tau)] x5'(t+2tau)
        F2'(t+2tau): [x5(t+2tau)] x5'(t+2tau) [x2(t+tau)] x2'(t+tau)
        F3(t+tau): x2'(t+tau) [x1(t+tau),x1(t+2tau)] [x3]
        F4: x4 x3'
        F5(t+2tau): [x5(t+2tau)] x1'(t+2tau)""")
    assert matching(exposed) == {"F1''(t+2tau)": "x5'(t+2tau)", "F2'(t+2tau)": "x2'(t+tau)"}
    printed = matching(exposed) | {"F4": "x4"}
    assert black(exposed.graph, printed, "F3(t+tau)") == {"F1''(t+2tau)", "F2'(t+2tau)", "F3(t+tau)"}


def test_academic_example_1_result():
    """Figure 4.2b. It reads a new x1' as x5, so it lacks the edges that Algorithm 6 gives F1 and F3 to x1'."""
    run = pantelides_ddae(ACADEMIC)
    *_, last = run.moments()
    x1, rate = "[x1(t+tau),x1(t+2tau)]", "[x1'(t+tau),x1'(t+2tau)]"
    assert figure(last.graph) == drawn(f"""
        F1'''(t+2tau): {x1} {rate} [x5(t+2tau)] [x5'(t+2tau)] x5''(t+2tau)
        F2''(t+2tau): [x5(t+2tau)] [x5'(t+2tau)] x5''(t+2tau) [x2(t+tau)] [x2'(t+tau)] x2''(t+tau)
        F3'(t+tau): [x2'(t+tau)] x2''(t+tau) {x1} {rate} [x3] x3'
        F4: x4 x3'
        F5'(t+2tau): [x5(t+2tau)] [x5'(t+2tau)] {rate} x1''(t+2tau)""")
    assert matching(last) == {
        "F1'''(t+2tau)": "x5''(t+2tau)",
        "F2''(t+2tau)": "x2''(t+tau)",
        "F3'(t+tau)": "x3'",
        "F4": "x4",
        "F5'(t+2tau)": "x1''(t+2tau)",
    }
    assert (run.shifts, run.differentiations) == ((2, 2, 1, 0), (3, 2, 1, 0))
    assert [(added.shift, added.order) for added in run.result.equations[4:]] == [(2, 1)]


def test_academic_example_2():
    """Figure 4.3. It lacks the edge from F3' to x2'(t+tau), which the chain rule gives."""
    run = pantelides_ddae(TWO_CONNECTIONS)
    others = """
        F2'(t+tau): [x4(t+tau)] x4'(t+tau) [x2(t+tau)] x2'(t+tau)
        F3'(t+tau): [x1(t+tau)] [x4(t+tau)] [x2(t+tau)] x2'(t+tau) [x3] x3'
        F4(t+tau): [x4(t+tau)] x1'(t+tau)"""
    printed = {"F2'(t+tau)": "x2'(t+tau)", "F3'(t+tau)": "x3'", "F4(t+tau)": "x1'(t+tau)"}
    (exposed,) = moments(run, "differentiation", "exposed")
    assert figure(exposed.graph) == drawn("F1(t+tau): [x4(t+tau)]" + others)
    assert black(exposed.graph, printed, "F1(t+tau)") == {"F1(t+tau)"}
    *_, last = run.moments()
    assert figure(last.graph) == drawn("F1'(t+tau): [x4(t+tau)] x4'(t+tau)" + others)
    assert matching(last) == printed | {"F1'(t+tau)": "x4'(t+tau)"}
    assert (run.shifts, run.differentiations) == ((1, 1, 1), (1, 1, 1))


def test_the_hybrid_numerical_experimental_model():
    """(4.3)."""
    rod = "x4(t-tau) x3(t-tau)"
    force = f"x1(t-tau) {rod}"
    kinematics = "x2' x5", "x3' x6", "x4' x7"
    pendulum = "x5'(t-tau) x1(t-tau) x2(t-tau)", f"x7'(t-tau) {force}", f"x2(t-tau) {rod}"
    run = pantelides_ddae(ddae(*kinematics, f"x6' x3' x3 {force}", *pendulum))
    assert [names(each.step.equations) for each in moments(run, "shifting", "shift")] == [["F5"], ["F6"], ["F7"]]
    assert moments(run, "shifting", "differentiation") == []
    assert final(run) == ["F1'", "F2'", "F3'", "F4", "F5(t+tau)", "F6(t+tau)", "F7''(t+tau)"]


def test_example_5_5_misses_differentiations():
    run = pantelides_ddae(ddae("x4 x1(t-tau)", "x2' x1", "x2 x4", "x2 x3(t-tau)"))
    assert final(run) == ["F1(t+tau)", "F2", "F3(t+tau)", "F4(t+tau)"]
