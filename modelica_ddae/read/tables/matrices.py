"""Named matrices, as the table blocks of the Modelica Standard Library read them: from text, CSV or a MAT file."""

from __future__ import annotations

import os
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import InputError
from ...messages.nearest import did_you_mean
from ...model import limits
from ..saved import read_file
from ..tokens import decode
from .mat import mat_variables
from .table import column_names

_HEADING = re.compile(
    r"^[ \t]*+(double|float|int|char)[ \t]++([^\s(,)]++)[ \t(]++(\d{1,18})[ \t,]++(\d{1,18})[ \t)]*+", re.MULTILINE
)
_COMMENT = re.compile(r"#(.*+)")


class TextMatrices(NamedTuple):
    matrices: dict[str, NDArray[Any]]
    headings: dict[str, list[str]]  # the names of the columns, where a comment beside the declaration has them


def is_matrix_text(text: str) -> bool:
    return text.startswith("#1") and _HEADING.search(text) is not None


def text_matrices(text: str, name: str, wanted: str | None = None) -> TextMatrices:
    """The matrices of a text that begins with `#1`, or only the `wanted` one. A row may go over several lines."""
    declarations, found = list(_HEADING.finditer(text)), TextMatrices({}, {})
    ends = [*(each.start() for each in declarations[1:]), len(text)]
    for declaration, end in zip(declarations, ends, strict=False):
        kind, key, rows, columns = declaration[1], declaration[2], int(declaration[3]), int(declaration[4])
        if wanted not in (None, key) or key in found.matrices:
            continue
        line, body = text.count("\n", 0, declaration.start()) + 1, text[declaration.end() : end]
        if kind == "char":
            found.matrices[key] = np.array(body.split("\n")[1 : rows + 1], dtype=str)
            continue
        numbers = _numbers(re.sub("[,;]", " ", _COMMENT.sub("", body)), name, line)
        if numbers.size != rows * columns or not numbers.size:
            message = f"{key} is declared with {rows} rows of {columns}, but has {numbers.size} numbers."
            raise InputError("table", message, f"{name}:{line}", "Correct the size in this line, or the numbers.")
        found.matrices[key] = numbers.reshape(rows, columns)
        nearby = [text[: declaration.start()].rstrip().rpartition("\n")[2], *body.split("\n", 2)[:2]]
        comments = [column_names(comment) for each in nearby for comment in _COMMENT.findall(each)]
        if names := next((each for each in comments if len(each) == columns), None):
            found.headings[key] = names
    return found


def _numbers(text: str, name: str, first_line: int) -> NDArray[np.float64]:
    numbers: list[float] = []
    for number, line in enumerate(text.split("\n"), first_line):
        for word in line.split():
            try:
                numbers.append(float(word))
            except ValueError:
                raise InputError("table", f"`{word[:40]}` is not a number.", f"{name}:{number}") from None
    return np.array(numbers)


def read_matrix(path: str, name: str, delimiter: str, header_lines: int) -> NDArray[np.float64]:
    """As in the library, the suffix decides the format. A CSV file has one matrix, whose name does not count."""
    if not os.path.isfile(path):
        remedy = "A relative name counts from the folder in which the command runs."
        raise InputError("table", f"There is no file {path}, which a table is to be read from.", remedy=remedy)
    data, suffix = read_file(path, limits.TABLE_BYTES), os.path.splitext(path)[1].lower()
    if suffix == ".csv":
        return _csv_matrix(decode(data, path), path, delimiter, header_lines)
    if suffix == ".mat":
        matrices = mat_variables(data, path)
        names = list(matrices)
    elif (text := decode(data, path)).startswith("#1"):
        matrices, names = text_matrices(text, path, name).matrices, [heading[2] for heading in _HEADING.finditer(text)]
    else:
        raise InputError("table", "A text file of tables has to begin with `#1`.", f"{path}:1")
    if name not in matrices or matrices[name].dtype.kind not in "fiu":
        raise InputError("table", f"There is no matrix {name} in this file.", path, did_you_mean(name, names))
    return np.array(matrices[name], dtype=float)


def _csv_matrix(text: str, path: str, delimiter: str, header_lines: int) -> NDArray[np.float64]:
    lines = list(enumerate(text.rstrip().replace(delimiter or " ", " ").split("\n"), 1))[max(header_lines, 0) :]
    try:
        rows = [_numbers(line, path, number) for number, line in lines]
    except InputError as error:
        remedy = "Check the table's parameters delimiter and nHeaderLines."
        raise InputError("table", error.diagnostic.message, error.diagnostic.position, remedy) from None
    for (number, _), row in zip(lines, rows, strict=True):
        if len(row) < len(rows[0]):
            raise InputError("table", f"This row has {len(row)} of {len(rows[0])} numbers.", f"{path}:{number}")
    return np.array([row[: len(rows[0])] for row in rows])
