"""What the page is given to show, and the summary for notebooks."""

import os
import re
import sys

import lxml.html
import pytest
from page_support import MARKUP, NAME, SINGULAR_WITH_MARKUP, acceptance, chain, data_of, page_of
from reduction_support import DATA, EXPECTED, SOLVABLE, saved

import modelica_ddae
from modelica_ddae.page import steps
from modelica_ddae.page.facts import OccurrenceKind

COMPONENTS = sorted((DATA / "omc" / "component_models").glob("*.flat.mo"))


@pytest.mark.parametrize("name", EXPECTED)
def test_the_page_has_the_expected_figures(name, tmp_path):
    data, expected = data_of(page_of(acceptance(name), tmp_path)), EXPECTED[name]
    assert data["status"] == expected["status"]
    if expected["status"] == "ok":
        numbered = [equation for equation in data["equations"] if equation[0]]
        assert [equation[4][0] for equation in numbered] == pytest.approx(expected["shift"])
        assert [equation[5] for equation in numbered] == expected["differentiations"]
        for number, count in enumerate(expected["differentiations"], 1):
            assert {order for source, order, *_ in data["passages"] if source == number} == set(range(count + 1))
        assert_block_triangular(data)


@pytest.mark.parametrize("model", COMPONENTS, ids=lambda path: path.name)
def test_the_page_has_what_reduce_writes(model, tmp_path):
    data = data_of(page_of(model, tmp_path))
    assert data["written"] == modelica_ddae.reduce(model).text
    lines = data["written"].split("\n")
    assert len(data["passages"]) >= data["written"].count("__DDAE(source")
    for *_, line, text in data["passages"]:
        assert lines[line - 1].strip().startswith(text.partition("\n")[0])
    assert_block_triangular(data)


def assert_block_triangular(data):
    blocks = list(enumerate(data["blocks"]))
    of_equation = {equation: number for number, (equations, _, _) in blocks for equation in equations}
    of_variable = {variable: number for number, (_, variables, _) in blocks for variable in variables}
    assert sorted(of_variable) == list(range(len(data["variables"])))
    matched = {
        (equation, variable) for equation, variable, *_, kind in data["occurrences"] if kind == OccurrenceKind.MATCHED
    }
    assert matched == set(zip(of_equation, of_variable, strict=True))
    for equation, variable, *_, kind in data["occurrences"]:
        assert kind != OccurrenceKind.NEWEST or of_variable[variable] <= of_equation[equation]


def test_the_matrix_of_the_dead_time_inverse(tmp_path):
    """r is integrated, y = r gives der(y), the plant then gives u, and the second plant reads u a delay later."""
    data = data_of(page_of(acceptance("DeadTimeInverse"), tmp_path))
    cells = {
        (equation + 1, data["variables"][variable][0] + "'" * order): OccurrenceKind(kind).name
        for equation, variable, order, *_, kind in data["occurrences"]
    }
    assert cells == {
        (1, "r'"): "MATCHED", (1, "r"): "KNOWN",
        (2, "u"): "MATCHED", (2, "y'"): "NEWEST", (2, "y"): "KNOWN",
        (3, "y"): "MATCHED", (3, "r"): "NEWEST",
        (4, "z'"): "MATCHED", (4, "z"): "KNOWN", (4, "u"): "PAST",
    }  # fmt: skip


def test_a_singular_matrix_has_its_two_parts(tmp_path):
    data = data_of(page_of(acceptance("Singular"), tmp_path))
    assert data["blocks"] == [[[0, 1], [0], "overdetermined"], [[2], [1, 2], "underdetermined"]]


@pytest.mark.parametrize("name", ["ShiftChain", "TwoConnections", "HybridPendulum", "ImplicitConnection"])
def test_the_last_step_has_the_published_counts(name, tmp_path):
    _, _, equations, _, edges = data_of(page_of(acceptance(name), tmp_path, method="paper"))["pictures"][-1]
    orders = [order for [(place, _, order, _)], _ in equations if place is not None]
    assert orders == EXPECTED[name]["published_differentiations"]
    assert [equation for equation, _, mark in edges if mark == "matched"] == list(range(len(equations)))


def test_the_default_method_draws_each_graph_before_and_after(tmp_path):
    pictures = data_of(page_of(acceptance("DeadTimeInverse"), tmp_path))["pictures"]
    assert [sum(mark == "exposed" for _, mark in equations) for _, _, equations, *_ in pictures] == [1, 0, 1, 0]
    assert [symbol[2:] for [symbol], _ in pictures[-1][2]] == [[0, "tau"], [0, "tau"], [1, "tau"], [0, "0"]]


@pytest.mark.parametrize(("limit", "value"), [("MOST_STEPS", 5), ("MOST_ORDER", 1)])
def test_a_trace_that_is_cut_off_says_so(limit, value, tmp_path, monkeypatch):
    whole = data_of(page_of(acceptance("ShiftChain"), tmp_path, method="paper"))["pictures"]
    monkeypatch.setattr(steps, limit, value)
    *before, last = data_of(page_of(acceptance("ShiftChain"), tmp_path, method="paper"))["pictures"]
    assert before == whole[: len(before)] != whole[:-1]
    assert "--trace" in last[1]


def test_a_string_that_looks_like_an_annotation_links_nothing(tmp_path):
    decoy = "x annotation(__DDAE(source = 2));\nequation\n  y"
    text = f'model M Real x "{decoy}", y; equation x = sin(time) "{decoy}"; x = delay(y, 1); end M;'
    passages = data_of(page_of(saved(tmp_path, text), tmp_path))["passages"]
    assert [source for source, *_ in passages] == [1, 2]


def test_the_same_model_gives_the_same_bytes(tmp_path):
    first = page_of(acceptance("HybridPendulum"), tmp_path, method="paper").read_bytes()
    assert page_of(acceptance("HybridPendulum"), tmp_path, method="paper").read_bytes() == first


@pytest.mark.skipif(sys.platform != "linux", reason="needs file names that are no UTF-8")
def test_a_file_name_that_is_no_unicode(tmp_path):
    model = saved(tmp_path, acceptance("Singular").read_text(), os.fsdecode(b"caf\xe9.mo"))
    modelica_ddae.analyze(model, html=tmp_path / "page.html", graph=tmp_path / "graph.dot")
    assert "caf?.mo:" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_a_notebook_shows_the_terminals_summary():
    model = acceptance("DeadTimeInverse")
    shown = " ".join(lxml.html.fromstring(modelica_ddae.analyze(model)._repr_html_()).find_class("ddae")[0].itertext())
    remaining = iter(re.findall(r"\w+", shown))
    assert [word for word in re.findall(r"\w+", str(modelica_ddae.analyze(model))) if word not in remaining] == []
    assert "3 equations are shifted" in shown
    assert "3 equations are shifted" in modelica_ddae.reduce(model)._repr_html_()


def test_a_notebook_gets_no_markup_from_the_model_and_keeps_its_style(tmp_path):
    shown = lxml.html.fromstring(modelica_ddae.analyze(saved(tmp_path, SINGULAR_WITH_MARKUP))._repr_html_())
    assert MARKUP in shown.text_content()
    assert NAME in shown.find_class("ddae-diagnostic")[0].text_content()
    assert shown.xpath("//script | //img | //b | //a") == []
    selectors = ",".join(re.findall(r"([^{}]+)\{", shown.xpath("//style")[0].text)).split(",")
    assert {selector.split()[0] for selector in selectors} == {".ddae"}


@pytest.mark.parametrize("name", SOLVABLE)
def test_each_reason_accounts_for_the_whole_figure(name, tmp_path):
    """A shift is that of the equation before, less the lag of the read, plus the lag of its own unknown."""
    data = data_of(page_of(acceptance(name), tmp_path))
    shifts, counts = [each[4][0] for each in data["equations"]], [each[5] for each in data["equations"]]
    reads = [(variable, order, data["times"][lag][0]) for _, variable, order, lag, *_ in data["occurrences"]]
    own = {each[0]: reads[k] for k, each in enumerate(data["occurrences"]) if each[-1] == OccurrenceKind.MATCHED}
    for field, figures in (("shiftReasons", shifts), ("differentiationReasons", counts)):
        assert sorted(reason[0] for reason in data[field]) == [k for k, figure in enumerate(figures) if figure]
    for equation, kind, by, read, *_ in data["shiftReasons"]:
        if kind == "read":
            assert (data["occurrences"][read][0], reads[read][0]) == (by, own[equation][0])
        if kind != "tie":
            assert shifts[equation] == pytest.approx((shifts[by] - reads[read][2] if kind else 0) + own[equation][2])
    for equation, _, by, read, *_ in data["differentiationReasons"]:
        assert (data["occurrences"][read][0], reads[read][0]) == (by, own[equation][0])
        assert counts[equation] == counts[by] + reads[read][1] - own[equation][1]


def test_a_reason_is_one_step_however_long_its_chain(tmp_path):
    """The last but one starts the shifts. Each passes them to the one before, and the first to the last."""
    reasons = data_of(page_of(saved(tmp_path, chain(200)), tmp_path))["shiftReasons"]
    assert [(by, first) for _, _, by, _, first, _ in reasons] == [
        *[(k + 1, 198) for k in range(198)],
        (None, 198),
        (0, 198),
    ]
