"""The files that `analyze` writes."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from ..explain.analysis import Analysis
from ..files import check_output, write_whole
from ..messages.errors import InputError
from .document import page_html
from .export import graph_format, graph_text
from .stability import RootFacts

Output = str | os.PathLike[str] | None


def check_reports(html: Output, graph: Output, sources: Sequence[Path]) -> None:
    for path in (html, graph):
        if path is not None:
            check_output(path, sources)
    if graph is not None:
        graph_format(graph)
        if html is not None and Path(html).resolve() == Path(graph).resolve():
            raise InputError("output", f"The page and the graph cannot both go to {os.fspath(html)}.")


def write_reports(
    analysis: Analysis, html: Output, graph: Output, sources: Sequence[Path], roots: RootFacts | None = None
) -> None:
    """Both are made before either is written."""
    check_reports(html, graph, sources)
    texts = [] if html is None else [(html, page_html(analysis, roots))]
    texts += [] if graph is None else [(graph, graph_text(analysis, graph_format(graph)))]
    for path, text in texts:
        write_whole(path, text, sources)
