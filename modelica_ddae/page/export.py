"""The equations, the variables and the occurrences between them, as a file for other programs."""

from __future__ import annotations

import io
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ..explain.analysis import Analysis
from ..messages.errors import InputError
from .blocks import matrix_blocks
from .facts import OccurrenceKind, collect_facts

if TYPE_CHECKING:
    from networkx import MultiGraph

Format = Literal["graphml", "dot"]
_FORMATS: dict[str, Format] = {".graphml": "graphml", ".dot": "dot", ".gv": "dot"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LONGEST_LABEL = 60
_STROKES: dict[OccurrenceKind, dict[str, Any]] = {
    OccurrenceKind.MATCHED: {"penwidth": 3},
    OccurrenceKind.NEWEST: {},
    OccurrenceKind.KNOWN: {"style": "dotted"},
    OccurrenceKind.PAST: {"style": "dashed"},
}


def graph_format(path: str | os.PathLike[str]) -> Format:
    name = _FORMATS.get(Path(path).suffix.lower())
    if name is None:
        message = f"The name of the graph {os.fspath(path)} does not tell its format."
        raise InputError("output", message, remedy="End it in .graphml for GraphML, or in .dot or .gv for DOT.")
    return name


def graph_text(analysis: Analysis, format: Format) -> str:
    import networkx

    graph = _graph(analysis)
    if format == "dot":
        return _dot(graph)
    buffer = io.BytesIO()
    networkx.write_graphml(graph, buffer, named_key_ids=False)
    return buffer.getvalue().decode()


def _attributes(**values: str | float | None) -> dict[str, Any]:
    """Neither format has a null, so what is open or empty is left out."""
    return {
        name: _NOT_IN_XML.sub("\ufffd", value) if isinstance(value, str) else value
        for name, value in values.items()
        if value is not None and value != ""
    }


def _graph(analysis: Analysis) -> MultiGraph[str]:
    import networkx

    facts = collect_facts(analysis)
    blocks = list(enumerate(matrix_blocks(facts), 1))
    block_of_equation = {e: number for number, block in blocks for e in block.equations}
    block_of_variable = {v: number for number, block in blocks for v in block.variables}
    graph: MultiGraph[str] = networkx.MultiGraph()
    graph.graph.update(_attributes(model=analysis.model, status=analysis.status, lead_in=analysis.lead_in))
    for e, equation in enumerate(facts.equations):
        text = " ".join(equation.text.split())
        short = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 3] + "..."
        attributes = _attributes(
            kind="equation",
            bipartite=0,
            label=f"({equation.number}) {short}" if equation.number else short,
            number=equation.number or None,
            text=equation.text,
            description=equation.description,
            shift=None if equation.shift is None else equation.shift.seconds,
            differentiations=equation.differentiations,
            block=block_of_equation.get(e),
            fault=equation.fault,
        )
        graph.add_node(f"e{e + 1}", **attributes)
    for v, variable in enumerate(facts.variables):
        attributes = _attributes(
            kind="variable",
            bipartite=1,
            label=variable.name,
            description=variable.description,
            lead=None if variable.lead is None else variable.lead.seconds,
            order=variable.order,
            block=block_of_variable[v],
            fault=variable.fault,
        )
        graph.add_node(f"v{v + 1}", **attributes)
    for key, each in enumerate(facts.occurrences):
        ends = f"e{each.equation + 1}", f"v{each.variable + 1}"
        graph.add_edge(*ends, key, kind=each.kind.name.lower(), order=each.order, lag=each.lag.seconds)
    return graph


def _dot(graph: MultiGraph[str]) -> str:
    """pydot takes `<b>` for markup and leaves backslashes as they are, so every text is quoted here."""
    import networkx

    for _, attributes in graph.nodes(data=True):
        attributes["shape"] = "box" if attributes["kind"] == "equation" else "ellipse"
        _quote(attributes)
    for *_, attributes in graph.edges(data=True):
        attributes |= _STROKES[OccurrenceKind[attributes["kind"].upper()]]
        _quote(attributes)
    whole = {**graph.graph, "rankdir": "LR"}
    _quote(whole)
    graph.graph.clear()
    graph.graph.update(name="model", graph=whole)
    return str(networkx.nx_pydot.to_pydot(graph).to_string())


def _quote(attributes: dict[str, Any]) -> None:
    for name, value in attributes.items():
        text = str(value).replace("\\", "\\\\").replace('"', '\\"').replace("\r", "\\r").replace("\n", "\\n")
        attributes[name] = f'"{text.replace("&", "&amp;") if name == "label" else text}"'
