"""A table of text, as tools, spreadsheets and people write it: a row of names, and a row of numbers for each time."""

from __future__ import annotations

import csv
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import Diagnostic, InputError
from ...model.trajectories import Trajectories
from .cells import Notation, value_of
from .columns import names_of

SAVE_AS = "Save the table as CSV: a row of names, the first of them `time`, and then a row of numbers for each time."
_ENCLOSED = r"'[^']{0,2000}+'|\[[^\]]{0,2000}+\]|\([^)]{0,2000}+\)"
_TIME = re.compile(r"(time|t)\s*+(\[[^\]]*+\]|\([^)]*+\)|(?:/|in )\s*+\w++|_s)?", re.IGNORECASE)
_SECONDS = re.compile(r"[\[(/_\s]*+(?:in )?(?:s|secs?|seconds?|-)?[\])\s]*+", re.IGNORECASE)
_COMMENT = re.compile(r"\s*+(?:```|#(?!N/A|NV\b|[A-Z/0]++[!?]|#++\s*+[,;\t])|%|//)")  # not a spreadsheet's #N/A or ####
_OPEN_CELL = re.compile(r'(?:^|[,;\t])"[^"]*+\Z')
_LINES_OF_A_CELL = 20
_LINES_OF_A_TITLE = 1_000

NumberedLine = tuple[int, str]


class _Header(NamedTuple):
    line: int
    delimiter: str
    names: list[str]
    clock: int | None  # the column of the time

    def cells(self, line: str) -> list[str]:
        if self.delimiter == " ":
            return line.split()
        if '"' not in line:
            return line.split(self.delimiter)
        return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))

    def time_cell(self, line: str) -> str:
        return "".join(self.cells(line)[self.clock or 0 :][:1]).strip()


def left_out(column: str, name: str) -> Diagnostic:
    return Diagnostic("text_column", "note", f"The column {column} has no numbers, and is left out.", name)


def read_table(text: str, name: str, variables: Collection[str] = ()) -> Trajectories:
    try:
        header, rows = _header_and_rows(_lines(text), name)
        table, faults = _numbers(rows, header, name)
    except csv.Error as error:
        raise InputError("result", f"This is not CSV: {error}.", name, SAVE_AS) from None
    names, clock = header.names, header.clock
    texts = {place: None for place in faults if place != clock and np.isnan(table[:, place]).all()}
    for place, fault in faults.items():
        if place not in texts or len(texts) == len(names) - 1:
            raise fault
    values: dict[str, NDArray[np.float64]] = {}
    spellings: dict[str, NDArray[np.float64]] = {}
    keys = names_of([column for place, column in enumerate(names) if place != clock], variables)
    for place, column in enumerate(names):
        if place != clock and column and place not in texts:
            samples = np.ascontiguousarray(table[:, place])
            values.setdefault(keys[column], samples)
            first = spellings.setdefault(column, samples)
            if first is not samples and not np.array_equal(first, samples, equal_nan=True):
                raise InputError("result", f"Two different columns are named {column}.", f"{name}:{header.line}")
    time = np.ascontiguousarray(table[:, clock])
    wrong = ~np.isfinite(time)
    wrong[1:] |= time[1:] < time[:-1]
    if wrong.any():
        message = f"The time {time[wrong.argmax()]:g} is not finite, or earlier than the one before it."
        raise InputError("result", message, f"{name}:{rows[wrong.argmax()][0]}")
    return Trajectories(time, values, tuple(left_out(names[place], name) for place in texts if names[place]))


def _lines(text: str) -> list[NumberedLine]:
    """Lists the lines that are not empty, with their numbers. A quoted cell may go over several."""
    lines = text.split("\n")
    for first, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_CELL.search(line):
            after = range(first + 1, min(first + _LINES_OF_A_CELL, len(lines)))
            last = next((k for k in after if lines[k].count('"') % 2), first)
            lines[first : last + 1] = [" ".join(lines[first : last + 1]), *[""] * (last - first)]
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip(' \t,;|"\xa0')]


def _header_and_rows(lines: list[NumberedLine], name: str) -> tuple[_Header, list[NumberedLine]]:
    """Finds the rows and their header: the last line above them that names a time. Any lines above it are a title."""
    header, is_comment, below = None, True, 0
    for place, (number, line) in enumerate(lines[:_LINES_OF_A_TITLE]):
        comment = _COMMENT.match(line)
        if header and not comment and value_of(header.time_cell(line)) is not None:
            break
        candidate = _header_of(number, line.lstrip("#%/ ") if comment else line)
        if candidate.clock is not None and (is_comment or not comment):
            header, is_comment, below = candidate, bool(comment), place + 1
        elif not comment and len(candidate.names) > 1 and _are_numbers(line, candidate):
            if header:
                break
            raise _no_header(lines[: place + 1], name)
    if header is None:
        raise _no_header(lines[:1], name)
    assert header.clock is not None
    rows = [(number, line) for number, line in lines[below:] if not _COMMENT.match(line)]
    column, where = header.names[header.clock], f"{name}:{header.line}"
    if not _SECONDS.fullmatch(_TIME.sub(r"\2", column.strip("'"), count=1)):
        raise InputError("result", f"The column `{column}` is not in seconds.", where, "Give the times in seconds.")
    if len(rows) > 1 and all(value_of(cell) is None for cell in header.cells(rows[0][1])):
        number, units = rows.pop(0)
        if not _SECONDS.fullmatch(unit := header.time_cell(units)):
            message = f"The time is in `{unit[:40]}`, and not in seconds."
            raise InputError("result", message, f"{name}:{number}", "Give the times in seconds.")
    if not rows:
        raise InputError("result", "There are no samples in this file.", name, SAVE_AS)
    return header, rows


def _are_numbers(line: str, header: _Header) -> bool:
    return all(value_of(cell) is not None for cell in header.cells(line) if cell.strip())


def _no_header(lines: list[NumberedLine], name: str) -> InputError:
    """Builds the error for a missing header. `lines` end with the first row of numbers, if there is one."""
    if not lines:
        return InputError("result", "There are no samples in this file.", name, SAVE_AS)
    number, line = lines[-2:][0]
    header = _header_of(number, line)
    if _are_numbers(line, header):
        return InputError("result", "The first row has numbers, not names.", f"{name}:{number}", SAVE_AS)
    message = f"No column is named `time`; the first is `{header.names[0][:40]}`."
    return InputError("result", message, f"{name}:{number}", SAVE_AS)


def _header_of(number: int, line: str) -> _Header:
    """Reads a line as a header. Names such as `x;y` may hold delimiters, so the one that sets the time apart counts.

    `t` may be a variable of the model, so it is the time only if nothing is called `time`.
    """
    bare = re.sub(f'"[^"]*+"|{_ENCLOSED}', "x", line).strip()
    splits = {mark: _split_names(line, mark) for mark in ";\t,|" if mark in bare}
    splits = splits or {" ": _split_names(" ".join(line.split()), " ")}
    times = [
        ((match[0] != "time", len(match[1]) == 1, place), _Header(number, delimiter, names, place))
        for delimiter, names in splits.items()
        for place, column in enumerate(names)
        if (match := _TIME.fullmatch(column.strip("'")))
    ]
    if not times:
        return _Header(number, *next(iter(splits.items())), None)
    return min(times, key=lambda ranked: ranked[0])[1]


def _split_names(line: str, delimiter: str) -> list[str]:
    """Splits a line into names. People do not quote `a[1,2]`, so a delimiter inside brackets belongs to the name."""
    mark = re.escape(delimiter)
    cell = re.compile(rf"""[ ]*+(?:"((?:[^"]|"")*+)"[ ]*?(?={mark}|$)|((?:{_ENCLOSED}|[^{mark}])*+))""")
    names, at = [], 0
    while at <= len(line) and (match := cell.match(line, at)):
        names.append((match[2] if match[1] is None else match[1].replace('""', '"')).strip())
        at = match.end() + 1
    while len(names) > 1 and not names[-1]:
        names.pop()
    return names


def _numbers(rows: list[NumberedLine], header: _Header, name: str) -> tuple[NDArray[np.float64], dict[int, InputError]]:
    """Converts the rows to numbers. A cell that is no number becomes NaN, and the first in each column is its fault."""
    names = header.names
    notation = Notation(header.delimiter, lambda: (cell for _, line in rows for cell in header.cells(line)))
    comma = '"' if header.delimiter == "," else ","
    has_only_points = header.delimiter != ";" and not any(comma in line for _, line in rows)
    most = sum([len(line) + 1 for _, line in rows]) // len(names)  # whole rows that the text has room for
    table = np.empty((min(len(rows), most), len(names)))
    faults: dict[int, InputError] = {}
    for row, (number, line) in enumerate(rows):
        cells = header.cells(line)
        while len(cells) > len(names) and not cells[-1].strip():
            cells.pop()
        if len(cells) != len(names):
            message = f"This row has {len(cells)} values, but there are {len(names)} names."
            may_be_decimal = header.delimiter == "," and len(cells) > len(names)
            remedy = "If the commas are decimal marks, put semicolons between the cells." if may_be_decimal else SAVE_AS
            raise InputError("result", message, f"{name}:{number}", remedy)
        if has_only_points:
            try:
                table[row] = cells
                continue
            except ValueError:
                pass
        for place, cell in enumerate(cells):
            value = notation.value(cell, f"{name}:{number}")
            table[row, place] = np.nan if value is None else value
            if value is None and place not in faults:
                content = f"`{cell.strip()[:40]}`, which is not a number" if cell.strip() else "no value"
                message = f"The column {names[place] or 'with no name'} has {content}."
                faults[place] = InputError("result", message, f"{name}:{number}")
    return table, faults
