"""The standard library's functions that read files. Those that write or remove one are left to a Modelica tool."""

from __future__ import annotations

import os
from functools import lru_cache

from ..messages.errors import InputError
from ..model import limits
from ..read.saved import read_file
from ..read.tables.matrices import read_matrix


def read_line(path: str, number: int) -> tuple[str, bool]:
    """The line with this number, and whether the file has ended before it."""
    if not os.path.isfile(path):
        remedy = "A relative name counts from the folder in which the command runs."
        raise InputError("table", f"There is no file {path}, which a line is to be read from.", remedy=remedy)
    status = os.stat(path)
    lines = _lines_of(os.path.abspath(path), status.st_mtime_ns, status.st_size)
    return (lines[number - 1], False) if 0 < number <= len(lines) else ("", True)


@lru_cache(maxsize=1)
def _lines_of(path: str, *_version: int) -> list[str]:
    return [line.decode(errors="replace") for line in read_file(path, limits.TABLE_BYTES).splitlines()]


def read_real_matrix(path: str, name: str, rows: int, columns: int, _verbose: bool) -> list[list[float]]:
    matrix = read_matrix(path, name, ",", 0)
    if matrix.shape != (rows, columns):
        message = f"The matrix {name} is {matrix.shape[0]} by {matrix.shape[1]}, but is read as {rows} by {columns}."
        raise InputError("table", message, path, "Read it with the size that readMatrixSize gives.")
    numbers: list[list[float]] = matrix.tolist()
    return numbers
