"""An analysis as a page, and as a graph file."""

from .outputs import check_reports, write_reports

__all__ = ["check_reports", "write_reports"]
