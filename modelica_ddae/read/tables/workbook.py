"""The sheets of an xlsx workbook, as text with a line for each row."""

from __future__ import annotations

import csv
import io
import warnings
import zipfile
from datetime import date, time, timedelta

from ...messages.errors import DdaeError, InputError
from ...model import limits


def sheets_of(data: bytes, name: str) -> dict[str, str]:
    """A formula has the value that the spreadsheet last saved."""
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.TABLE_BYTES:
                raise limits.too_large("This workbook", limits.TABLE_BYTES, "bytes", "Save its table as CSV.", name)
        with warnings.catch_warnings(action="ignore"):
            book, sheets = load_workbook(io.BytesIO(data), read_only=True, data_only=True), {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs declare wrong ones
                rows = [list(map(_text, row)) for row in sheet.values]
                width, text = max(map(len, rows), default=0), io.StringIO()
                csv.writer(text, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
                sheets[sheet.title] = text.getvalue()
        return sheets
    except (DdaeError, MemoryError):
        raise
    except Exception:  # openpyxl fails in many ways
        raise InputError("result", "This is no xlsx workbook, or a damaged one.", name, "Save it as CSV.") from None


def _text(cell: object) -> str:
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    if isinstance(cell, date | time):
        return cell.isoformat()
    return "" if cell is None else " ".join(str(cell).split())
