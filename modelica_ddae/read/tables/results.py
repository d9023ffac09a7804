"""Results and measurements of any tool: tables of text, workbooks, and matrices in a MAT file or in `#1` text."""

from __future__ import annotations

import os
from collections.abc import Collection

from ...messages.errors import InputError
from ...model import limits
from ...model.trajectories import Trajectories
from ..saved import read_file
from ..tokens import decode
from .columns import plain_name
from .mat import is_mat, mat_variables
from .matrices import is_matrix_text, text_matrices
from .table import SAVE_AS, read_table
from .trajectory_files import trajectories_of
from .units import split_heading
from .workbook import sheets_of

__all__ = ["parse_result", "plain_name", "read_result"]


def read_result(path: str | os.PathLike[str], variables: Collection[str] = ()) -> Trajectories:
    """Reads a file, whose content decides its format. A MAT file's parameters become constant trajectories.

    A column that spells one of `variables` gets exactly that name. They also choose among sheets and matrices.
    """
    return parse_result(read_file(path, limits.TABLE_BYTES), os.fspath(path), variables)


def parse_result(data: bytes, name: str, variables: Collection[str] = ()) -> Trajectories:
    if is_mat(data):
        return trajectories_of(mat_variables(data, name), name, variables)
    if data.startswith(b"PK\3\4"):
        return _read_workbook(data, name, variables)
    try:
        text = decode(data, name)
    except InputError:
        raise InputError("result", "This is neither CSV, a MAT file nor an xlsx workbook.", name, SAVE_AS) from None
    if is_matrix_text(text):
        matrices, headings = text_matrices(text, name)
        return trajectories_of(matrices, name, variables, headings)
    return read_table(text, name, variables)


def _read_workbook(data: bytes, name: str, variables: Collection[str]) -> Trajectories:
    """Reads the one sheet that has a table or, of several, the one that has a column for one of the variables."""
    sheets, tables, errors = sheets_of(data, name), {}, []
    for title, text in sheets.items():
        try:
            tables[title] = read_table(text, f"{name}[{title}]" if len(sheets) > 1 else name, variables)
        except InputError as error:
            errors += [error] * bool(text.strip(',\n"'))
    if not tables:
        raise errors[0] if errors else InputError("result", "There are no samples in this file.", name, SAVE_AS)
    named = [
        title
        for title, table in tables.items()
        if any(each in variables or split_heading(each)[0] in variables for each in (*table.values, *table.faults))
    ]
    if len(named or tables) > 1:
        message = f"More than one sheet has a table: {', '.join(named or tables)}."
        raise InputError("result", message, name, "Have the variable's name head a column in only one of them.")
    return tables[next(iter(named or tables))]
