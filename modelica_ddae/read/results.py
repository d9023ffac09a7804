"""Result files of any tool: tables of text, and Modelica's MAT version 4 files."""

from __future__ import annotations

import csv
import io
import os
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.errors import Diagnostic, InputError, warning
from ..model.trajectories import Trajectories
from .tokens import decode, unescape

_QUOTED = re.compile(r"'(?:[^'\\]|\\.)+'")
_TIME = re.compile(r"(time|t)\s*(\[[^\]]*\]|\([^)]*\)|(/|in )\s*s)?", re.IGNORECASE)
_COMMENT = re.compile(r"\s*#(?!N/A|NV\b|[A-Z/0]+[!?]|#+\s*[,;\t])")  # not a spreadsheet's #N/A, #DIV/0! or ####
_WORDS = {"true": "1", "false": "0"}
_SAVE_AS = "Save the result as CSV: a row of names, the first of them `time`, and then a row of numbers for each time."


def read_result(path: str | os.PathLike[str]) -> Trajectories:
    """The form is decided by content. Parameters of a MAT file are there too, as constant trajectories."""
    try:
        data = Path(path).read_bytes()
    except (OSError, ValueError) as error:
        raise InputError("unreadable", f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    return parse_result(data, os.fspath(path))


def parse_result(data: bytes, name: str) -> Trajectories:
    if data[20:27] == b"Aclass\0":
        return _read_mat(data, name)
    if data.startswith((b"MATLAB", b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x89HDF")):
        raise InputError("result", "This is neither CSV nor a Modelica result file (MAT version 4).", name, _SAVE_AS)
    try:
        text = decode(data, name)
    except InputError:
        raise InputError("result", "This is neither CSV nor a Modelica result file.", name, _SAVE_AS) from None
    try:
        return _read_table(text, name)
    except csv.Error as error:
        raise InputError("result", f"This is not CSV: {error}.", name, _SAVE_AS) from None


def plain_name(name: str) -> str:
    """Without Modelica's quotes, and without the blanks that some tools put between subscripts.

    A name that is quoted only in part, such as `part.'a b'`, has those quotes in the flat model too.
    """
    if "'" in name:
        in_part = re.search(r"[A-Za-z_](?!\w*\()", _QUOTED.sub("", name))
        return name if in_part else _QUOTED.sub(lambda match: unescape(match[0]), name)
    return re.sub(r"\[[\d, ]+\]", lambda match: match[0].replace(" ", ""), name)


def _read_table(text: str, name: str) -> Trajectories:
    lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;")]
    if lines and re.fullmatch(r"sep=.", lines[0][1]):
        del lines[0]
    if len(lines) > 1 and lines[0][1].startswith("#") and not lines[1][1].lstrip('#" \t')[:1].isalpha():
        lines[0] = lines[0][0], lines[0][1].lstrip("# ")
    lines = [(k, line) for k, line in lines if not _COMMENT.match(line)]
    if len(lines) < 2:
        raise InputError("result", "There are no samples in this file.", name, _SAVE_AS)
    header = lines[0][1]
    bare = re.sub(r""""[^"]*"|'[^']*'|\[[^\]]*\]|\([^)]*\)""", "x", header).strip()
    delimiter = next((mark for mark in ";\t," if mark in bare), " ")
    names = _split_header(header, delimiter)
    if all(_is_number(cell.replace(",", ".")) for cell in names):
        raise InputError("result", "The first row has numbers, not names.", f"{name}:{lines[0][0]}", _SAVE_AS)
    table, faults = _numbers(lines[1:], names, delimiter, name)
    clock = _time_column(names, name)
    texts = [place for place in faults if place != clock and np.isnan(table[:, place]).all()]
    for place, fault in faults.items():
        if place not in texts or len(texts) == len(names) - 1:
            raise fault
    values: dict[str, NDArray[np.float64]] = {}
    for place, column in enumerate(names):
        if place != clock and column and place not in texts:
            samples = np.ascontiguousarray(table[:, place])
            first = values.setdefault(plain_name(column), samples)
            if column in names[:place] and not np.array_equal(first, samples, equal_nan=True):
                raise InputError("result", f"Two different columns are named {column}.", f"{name}:{lines[0][0]}")
    time = np.ascontiguousarray(table[:, clock])
    wrong = _first_wrong_time(time)
    if wrong is not None:
        message = f"The time {time[wrong]:g} is not finite, or earlier than the one before it."
        raise InputError("result", message, f"{name}:{lines[wrong + 1][0]}")
    left_out = [f"The column {names[place]} has no numbers, and is left out." for place in texts if names[place]]
    return Trajectories(time, values, tuple(Diagnostic("text_column", "note", words, name) for words in left_out))


def _numbers(
    lines: list[tuple[int, str]], names: list[str], delimiter: str, name: str
) -> tuple[NDArray[np.float64], dict[int, InputError]]:
    """A cell that is no number becomes NaN. The first such cell of each column is its fault."""
    table = np.empty((len(lines), len(names)))
    faults: dict[int, InputError] = {}
    for row, (number, line) in zip(table, lines, strict=True):
        cells = line.split() if delimiter == " " else next(csv.reader([line], delimiter=delimiter))
        while len(cells) > len(names) and not cells[-1].strip():
            cells.pop()
        if len(cells) != len(names):
            message = f"This row has {len(cells)} values, but there are {len(names)} names."
            raise InputError("result", message, f"{name}:{number}")
        try:
            row[:] = cells
        except ValueError:
            for place, cell in enumerate(cells):
                try:
                    row[place] = _number(cell, names[place], f"{name}:{number}")
                except InputError as fault:
                    row[place] = np.nan
                    faults.setdefault(place, fault)
    return table, faults


def _split_header(header: str, delimiter: str) -> list[str]:
    """People do not quote `a[1,2]`, so a delimiter inside brackets belongs to the name."""
    mark = re.escape(delimiter)
    cell = re.compile(rf"""[ ]*(?:"((?:[^"]|"")*)"[ ]*?(?={mark}|$)|((?:'[^']*'|\[[^\]]*\]|\([^)]*\)|[^{mark}])*))""")
    header = " ".join(header.split()) if delimiter == " " else header
    names, at = [], 0
    while at <= len(header) and (match := cell.match(header, at)):
        names.append((match[2] if match[1] is None else match[1].replace('""', '"')).strip())
        at = match.end() + 1
    while len(names) > 1 and not names[-1]:
        names.pop()
    return names


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _number(cell: str, column: str, place: str) -> float:
    text = cell.strip().strip('"').lower()
    text = _WORDS.get(text, text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    if not _is_number(text):
        found = f"`{cell.strip()[:40]}`, which is not a number" if text else "no value"
        raise InputError("result", f"The column {column or 'with no name'} has {found}.", place)
    return float(text)


def _time_column(names: list[str], name: str) -> int:
    """`t` may be a variable of the model, so it is the time only if nothing is called `time`."""
    matches = [(place, match) for place, column in enumerate(names) if (match := _TIME.fullmatch(column.strip("'")))]
    if not matches:
        raise InputError("result", f"No column is named `time`; the first is `{names[0][:40]}`.", name, _SAVE_AS)
    place, match = min(matches, key=lambda found: (found[1][0] != "time", len(found[1][1]) == 1))
    if match[2] and match[2].strip("[]()/ ").removeprefix("in ").lower() not in ("s", "sec", "seconds"):
        raise InputError("result", f"The column `{names[place]}` is not in seconds.", name)
    return place


def _first_wrong_time(time: NDArray[np.float64]) -> int | None:
    wrong = ~np.isfinite(time)
    wrong[1:] |= time[1:] < time[:-1]
    return int(wrong.argmax()) if wrong.any() else None


def _read_mat(data: bytes, name: str) -> Trajectories:
    """`dataInfo` gives each name its matrix and its column there, negative for a negated alias."""
    from scipy.io import loadmat

    try:
        _check_sizes(data)
        stream: Any = io.BytesIO(data)
        content: dict[str, Any] = loadmat(stream, chars_as_strings=False)
        transposed = "binTrans" in _strings(content["Aclass"])

        def matrix(key: str) -> NDArray[Any]:
            return np.asarray(content[key].T if transposed else content[key])

        names, places = _strings(matrix("name")), matrix("dataInfo").astype(int)
        columns = np.ascontiguousarray(matrix("data_2").T, dtype=np.float64)
        constants = matrix("data_1")[0] if "data_1" in content and content["data_1"].size else np.empty(0)
        time = columns[0]
        values: dict[str, NDArray[np.float64]] = {}
        for variable, (block, column) in zip(names, places[:, :2].tolist(), strict=True):
            if block == 1:
                value = np.float64(constants[abs(column) - 1])
                values.setdefault(plain_name(variable), np.broadcast_to(-value if column < 0 else value, time.shape))
            elif variable not in ("time", "Time") or abs(column) != 1:
                samples = columns[abs(column) - 1]
                values.setdefault(plain_name(variable), -samples if column < 0 else samples)
    except (KeyError, IndexError, ValueError, TypeError, OSError, struct.error):
        raise InputError("result", "This Modelica result file is damaged or cut short.", name) from None
    if not len(time):
        raise InputError("result", "There are no samples in this file.", name)
    ordered = np.maximum.accumulate(time)  # a solver's event times can fall back by a rounding error
    if not np.isfinite(time).all() or (ordered - time).max() > 1e-6 * (ordered[-1] - ordered[0]):
        raise InputError("result", "The times in this file are not finite, or not in order.", name)
    single = content["data_2"].dtype == np.float32
    notes = (warning("single_precision", f"{name} has only about 7 digits of each value."),) if single else ()
    return Trajectories(ordered, values, notes)


def _check_sizes(data: bytes) -> None:
    """SciPy would allocate whatever a damaged header asks for."""
    order = "<" if struct.unpack_from("<i", data, 16)[0] == len("Aclass") + 1 else ">"
    at = 0
    while at < len(data):
        kind, rows, columns, _, length = struct.unpack_from(order + "5I", data, at)
        at += 20 + length + rows * columns * (8, 4, 4, 2, 2, 1)[kind // 10 % 10]
    if at > len(data):
        raise ValueError


def _strings(rows: NDArray[Any]) -> list[str]:
    """SciPy takes each byte for a character, but names are UTF-8."""
    codes = np.ascontiguousarray(rows)
    codes = (codes.view(np.uint32) if codes.dtype.kind == "U" else codes).astype(np.uint8)
    return [row.tobytes().partition(b"\0")[0].decode(errors="replace").rstrip() for row in codes]
