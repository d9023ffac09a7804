"""`analyze --graph`, read back by networkx and by Graphviz; and the rules for both outputs."""

import subprocess
import sys

import networkx
import pytest
from lxml import etree
from page_support import MARKUP, NAME, WITH_MARKUP, acceptance
from reduction_support import ROOT, saved
from tool_support import need

import modelica_ddae


def graphml(model, folder):
    modelica_ddae.analyze(model, graph=folder / "graph.graphml")
    return networkx.read_graphml(folder / "graph.graphml", force_multigraph=True)


def test_graphml_of_the_dead_time_inverse(tmp_path):
    graph = graphml(acceptance("DeadTimeInverse"), tmp_path)
    nodes = graph.nodes
    assert (graph.graph["status"], graph.graph["lead_in"]) == ("ok", 0.5)
    assert [(nodes[f"e{k}"]["shift"], nodes[f"e{k}"]["differentiations"]) for k in range(1, 5)] == [
        (0.5, 0),
        (0.5, 0),
        (0.5, 1),
        (0, 0),
    ]
    assert {node["label"]: node["lead"] for node in nodes.values() if node["kind"] == "variable"} == {
        "r": 0.5,
        "y": 0.5,
        "u": 0,
        "z": 0,
    }
    edges = {(nodes[v]["label"], edge["order"], edge["lag"], edge["kind"]) for _, v, edge in graph.edges("e4", True)}
    assert edges == {("z", 1, 0, "matched"), ("z", 0, 0, "known"), ("u", 0, 0.5, "past")}
    assert graph.number_of_edges() == 10


def test_a_singular_model_has_a_graph_without_offsets(tmp_path):
    nodes = graphml(acceptance("Singular"), tmp_path).nodes
    assert [nodes[f"e{k}"]["fault"] for k in (1, 2, 3)] == ["overdetermined", "overdetermined", "underdetermined"]
    assert not any("shift" in node or "lead" in node for node in nodes.values())


def test_graphml_keeps_any_text(tmp_path):
    nodes = graphml(saved(tmp_path, WITH_MARKUP.replace('"<b>") "', '"<b>") "\\a')), tmp_path).nodes
    assert (nodes["v2"]["label"], nodes["v2"]["description"]) == (NAME, MARKUP)
    assert nodes["v1"]["description"] == "\ufffd" + MARKUP


def test_graphviz_draws_names_as_they_are(tmp_path):
    need("dot")
    name = '<b>\\N "u" &amp; a:b</b>'
    text = WITH_MARKUP.replace(NAME, name.replace("\\", "\\\\"))
    modelica_ddae.analyze(saved(tmp_path, text), graph=tmp_path / "graph.gv")
    drawn = subprocess.run(["dot", "-Tsvg", tmp_path / "graph.gv"], capture_output=True, check=True, timeout=60)
    picture = etree.fromstring(drawn.stdout)
    assert name in [label.text for label in picture.iter("{*}text")]
    assert [len(picture.xpath(f"//*[@class = '{kind}']")) for kind in ("node", "edge")] == [4, 3]


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ({"html": "page.html", "graph": "graph.png"}, "does not tell its format"),
        ({"html": "both.dot", "graph": "both.dot"}, "cannot both go"),
        ({"html": "M.mo", "graph": "graph.dot"}, "is an input"),
        ({"html": "page.html", "graph": "missing/graph.dot"}, "does not exist"),
    ],
)
def test_a_wrong_output_writes_nothing(outputs, message, tmp_path):
    model = saved(tmp_path, WITH_MARKUP)
    with pytest.raises(modelica_ddae.InputError, match=message):
        modelica_ddae.analyze(model, **{option: tmp_path / name for option, name in outputs.items()})
    assert list(tmp_path.iterdir()) == [model]
    assert model.read_text() == WITH_MARKUP


def test_the_command_writes_both_for_a_model_that_it_refuses(tmp_path):
    outputs = ["--html", tmp_path / "page.html", "--graph", tmp_path / "graph.dot"]
    command = [sys.executable, "-m", "modelica_ddae", "analyze", acceptance("Advanced"), *outputs]
    assert subprocess.run(command, cwd=ROOT, capture_output=True, check=False, timeout=240).returncode == 1
    assert "<title>Advanced: advanced</title>" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert 'status="advanced"' in (tmp_path / "graph.dot").read_text()
