"""The numbers in a table's cells, in the notations of spreadsheets. Where one has two meanings, nothing is guessed."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from datetime import datetime
from functools import cached_property

from ...messages.errors import InputError

_WORDS = {"true": "1", "false": "0", "wahr": "1", "falsch": "0"}
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_DECIMAL = re.compile(r"[-+]?[0-9]*+([.,])[0-9]++(?:e[-+]?[0-9]++)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,'\u2019\s])[0-9]{3}(?:\1[0-9]{3})*+(?:(?!\1)([.,])[0-9]*+)?")
_INSTANT = re.compile(r"[0-9]{4}-[0-9]{2}-|[0-9]{2}:[0-9]{2}:")
_FORTRAN = re.compile(r"(?<=[0-9.])d(?=[-+]?[0-9]+\Z)")


def _plain(cell: str) -> str:
    return cell.strip().strip("\"'").strip().lower().replace("\N{MINUS SIGN}", "-")


def value_of(cell: str) -> float | None:
    """Gives the number in a cell, or None. It takes `1.234` and `1,234` for fractions."""
    text = _plain(cell)
    if not _EITHER.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped[1], "")
    try:
        return float(_WORDS.get(text) or _FORTRAN.sub("e", text.replace(",", ".")))
    except ValueError:
        return None


def instant_of(cell: str) -> datetime | None:
    """A date or a time of day in the form of ISO 8601, or None."""
    text = cell.strip().strip("\"'")
    if not _INSTANT.match(text):
        return None
    try:
        return datetime.fromisoformat(text if text[4] == "-" else f"2000-01-01T{text}")
    except ValueError:
        return None


class Notation:
    """Whether `1.234` and `1,234` are fractions or thousands, by what the table's other `cells` show."""

    def __init__(self, delimiter: str, cells: Callable[[], Iterable[str]]) -> None:
        self.delimiter = delimiter
        self.cells = cells

    @cached_property
    def _marks(self) -> tuple[set[str], set[str]]:
        """The marks that are seen before decimals, and those that are seen between thousands."""
        decimal, grouping = set(), set()
        for text in map(_plain, self.cells()):
            if _EITHER.fullmatch(text):
                continue
            if match := _DECIMAL.fullmatch(text):
                decimal.add(match[1])
            elif match := _GROUPED.fullmatch(text):
                grouping.add(match[1])
                decimal.update(match[2] or "")
        return decimal, grouping

    def value(self, cell: str, place: str) -> float | None:
        text = _plain(cell)
        either = _EITHER.fullmatch(text)
        if not either:
            return value_of(text)
        mark, (decimal, grouping) = either[1], self._marks
        if mark in grouping and mark not in decimal:
            return float(text.replace(mark, ""))
        is_usual = (mark == ",") == (self.delimiter == ";")
        if mark not in grouping and (mark in decimal or (is_usual and not decimal)):
            return value_of(text)
        message = f"`{text}` can mean {text.replace(mark, '')} or a fraction, and the other cells do not settle which."
        remedy = "Save the table with commas between cells, decimal points, and no marks between thousands."
        raise InputError("result", message, place, remedy)
