"""An analysis as a page, as a summary for notebooks, and as a graph file."""

from .document import page_html
from .export import graph_format, graph_text
from .summary import notebook_html

__all__ = ["graph_format", "graph_text", "notebook_html", "page_html"]
