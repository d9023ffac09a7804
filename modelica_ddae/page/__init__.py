"""An analysis as a page, as a summary for notebooks, and as a graph file."""

from .outputs import check_reports, write_reports
from .summary import notebook_html

__all__ = ["check_reports", "notebook_html", "write_reports"]
