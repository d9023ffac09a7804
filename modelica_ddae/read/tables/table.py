"""A table of text, as tools, spreadsheets and people write it: a row of names, and a row of numbers for each time."""

from __future__ import annotations

import csv
import re
from collections.abc import Collection
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import Diagnostic, InputError
from ...model.trajectories import Trajectories
from .cells import Notation, instant_of, value_of
from .columns import names_of
from .units import bare_unit, converted

SAVE_AS = "Save the table as CSV: a row of names, the first of them `time`, and then a row of numbers for each time."
_ENCLOSED = r"'[^']{0,2000}+'|\[[^\]]{0,2000}+\]|\([^)]{0,2000}+\)"
_TIME = re.compile(
    r"(timestamp|datetime|time|t)\s*+(?:(\[[^\]]*+\]|\([^)]*+\))|(?:/|in )\s*+(\w++)|_([mun]?s|min|h))?", re.IGNORECASE
)
_SECONDS = re.compile(r"s|secs?|seconds?", re.IGNORECASE)
_DATA = re.compile(r"""["']?[-+]?\.?[0-9]""")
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


def time_unit(heading: str) -> str:
    """The unit in the heading of a column of times, or nothing."""
    match = _TIME.fullmatch(heading.strip("'"))
    return _as_time_unit(next(filter(None, match.groups()[1:]), "")) if match else ""


def _as_time_unit(text: str) -> str:
    return "s" if _SECONDS.fullmatch(unit := bare_unit(text)) else unit


def column_names(line: str) -> list[str]:
    """The names in a line that begins with that of the time, or else none."""
    header = _header_of(0, line.strip())
    return header.names if header.clock == 0 else []


def read_table(text: str, name: str, variables: Collection[str] = ()) -> Trajectories:
    """A column that is not all numbers is left out. It goes to the result's `faults`, unless it has only remarks."""
    try:
        header, rows = _header_and_rows(_lines(text), name)
        units = _take_units(rows, header)
        if not rows:
            raise InputError("result", "There are no samples in this file.", name, SAVE_AS)
        table, faults = _numbers(rows, header, name)
    except csv.Error as error:
        raise InputError("result", f"This is not CSV: {error}.", name, SAVE_AS) from None
    names, clock = header.names, header.clock
    assert clock is not None
    time, notes = _times(table[:, clock], faults.pop(clock, None), units.get(clock, ""), header, rows, name)
    if faults and len(faults) == len(names) - 1:
        raise next(iter(faults.values()))
    values: dict[str, NDArray[np.float64]] = {}
    spellings: dict[str, NDArray[np.float64]] = {}
    keys = names_of([column for place, column in enumerate(names) if place != clock], variables)
    for place, column in enumerate(names):
        if place != clock and column and place not in faults:
            samples = np.ascontiguousarray(table[:, place])
            values.setdefault(keys[column], samples)
            first = spellings.setdefault(column, samples)
            if first is not samples and not np.array_equal(first, samples, equal_nan=True):
                raise InputError("result", f"Two different columns are named {column}.", f"{name}:{header.line}")
    left_out = {place: fault.diagnostic for place, fault in faults.items() if names[place]}
    notes += [
        Diagnostic("text_column", "note", f"{each.message} It is left out.", each.position)
        for each in left_out.values()
    ]
    return Trajectories(
        time,
        values,
        tuple(notes),
        units={keys[names[place]]: unit for place, unit in units.items() if place != clock},
        faults={
            keys[names[place]]: fault
            for place, fault in left_out.items()
            if keys[names[place]] in variables or not _has_remarks(place, header, rows)
        },
    )


def _has_remarks(place: int, header: _Header, rows: list[NumberedLine]) -> bool:
    """Whether a column has some words, and nothing that begins as a number does."""
    cells = [cell for _, line in rows if (cell := header.cells(line)[place].strip())]
    return bool(cells) and not any(_DATA.match(cell) for cell in cells)


def _take_units(rows: list[NumberedLine], header: _Header) -> dict[int, str]:
    """Takes the first row off if it has units. `1` is the only one that looks like a number."""
    if len(rows) < 2 or _is_time(header.time_cell(rows[0][1])):
        return {}
    cells = header.cells(rows[0][1])
    if any(value_of(cell) is not None and cell.strip() != "1" for cell in cells):
        return {}
    del rows[0]
    if header.delimiter == " " and len(cells) != len(header.names):  # nothing tells which columns have none
        cells = cells[:1] if header.clock == 0 and len(cells) == 1 else [" ".join(cells)] * len(header.names)
    return {place: unit for place, cell in enumerate(cells[: len(header.names)]) if (unit := bare_unit(cell))}


def _is_time(cell: str) -> bool:
    return value_of(cell) is not None or instant_of(cell) is not None


def _times(
    numbers: NDArray[np.float64],
    fault: InputError | None,
    unit: str,
    header: _Header,
    rows: list[NumberedLine],
    name: str,
) -> tuple[NDArray[np.float64], list[Diagnostic]]:
    """The times in seconds. `fault` is the first cell that is no number, and `unit` that of the row of units."""
    heading, where, notes = header.names[header.clock or 0], f"{name}:{header.line}", []
    units = list(dict.fromkeys(filter(None, (time_unit(heading), _as_time_unit(unit)))))
    if fault and (first := instant_of(header.time_cell(rows[0][1]))):
        time = np.array([_since(first, header.time_cell(line), f"{name}:{number}") for number, line in rows])
        message = f"The times count in seconds from the first row, {header.time_cell(rows[0][1])}, which is time 0."
        notes.append(Diagnostic("time_origin", "note", message, name))
    elif fault:
        raise fault
    elif len(units) > 1 or (not units and heading.lower() == "timestamp"):
        raise InputError("unit", f"The unit of the column `{heading}` is not clear.", where, "Name it `time [s]`.")
    else:
        time = converted(np.ascontiguousarray(numbers), next(iter(units), "s"), "s", "The time", where)
    wrong = ~np.isfinite(time)
    wrong[1:] |= time[1:] < time[:-1]
    if wrong.any():
        message = f"The time {time[wrong.argmax()]:g} is not finite, or earlier than the one before it."
        raise InputError("result", message, f"{name}:{rows[wrong.argmax()][0]}")
    return time, notes


def _since(first: datetime, cell: str, place: str) -> float:
    instant = instant_of(cell)
    if instant is None or (instant.tzinfo is None) != (first.tzinfo is None):
        message = f"`{cell[:40]}` is not a time in the form of the first row's."
        raise InputError("result", message, place, "Write each as in 2024-03-01T12:00:00.5, all with a zone or none.")
    return (instant - first).total_seconds()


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
        if header and not comment and _is_time(header.time_cell(line)):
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
    return header, [(number, line) for number, line in lines[below:] if not _COMMENT.match(line)]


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
        (
            (match[0] != "time", match[1].lower() != "time", len(match[1]) > 4, place),
            _Header(number, delimiter, names, place),
        )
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
