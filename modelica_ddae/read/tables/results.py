"""Result files of any tool: tables of text, and Modelica's MAT version 4 files."""

from __future__ import annotations

import os
import struct
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import InputError, warning
from ...model import limits
from ...model.trajectories import Trajectories
from ..saved import read_file
from ..tokens import decode
from .columns import names_of, plain_name
from .table import SAVE_AS, read_table

__all__ = ["parse_result", "plain_name", "read_result"]
_FALLING_BACK = 1e-6  # of the run's length; a solver's event times can fall back by a rounding error


def read_result(path: str | os.PathLike[str], variables: Collection[str] = ()) -> Trajectories:
    """Reads a result file, whose content decides its format. A MAT file's parameters become constant trajectories.

    A column that spells one of `variables` gets exactly that name.
    """
    return parse_result(read_file(path, limits.TABLE_BYTES), os.fspath(path), variables)


def parse_result(data: bytes, name: str, variables: Collection[str] = ()) -> Trajectories:
    if data[20:27] == b"Aclass\0":
        with np.errstate(invalid="ignore", over="ignore"):  # a damaged number may not fit its cast
            return _read_mat(data, name, variables)
    if data.startswith((b"MATLAB", b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x89HDF")):
        raise InputError("result", "This is neither CSV nor a Modelica result file (MAT version 4).", name, SAVE_AS)
    try:
        text = decode(data, name)
    except InputError:
        raise InputError("result", "This is neither CSV nor a Modelica result file.", name, SAVE_AS) from None
    return read_table(text, name, variables)


def _read_mat(data: bytes, name: str, variables: Collection[str]) -> Trajectories:
    """Reads a MAT file, whose `dataInfo` gives each name its matrix and column, negative for a negated alias."""
    try:
        content = _matrices(data)
        transposed = "binTrans" in _strings(content["Aclass"])

        def matrix(key: str) -> NDArray[Any]:
            return np.asarray(content[key].T if transposed else content[key])

        names, places = _strings(matrix("name")), matrix("dataInfo").astype(int)
        columns = np.array(matrix("data_2").T, dtype=np.float64, order="C")
        constants = matrix("data_1")[0] if "data_1" in content and content["data_1"].size else np.empty(0)
        time = columns[0]
        values: dict[str, NDArray[np.float64]] = {}
        keys = names_of(names, variables)
        for variable, (block, column) in zip(names, places[:, :2].tolist(), strict=True):
            if block == 1:
                value = np.float64(constants[abs(column) - 1])
                values.setdefault(keys[variable], np.broadcast_to(-value if column < 0 else value, time.shape))
            elif variable not in ("time", "Time") or abs(column) != 1:
                samples = columns[abs(column) - 1]
                values.setdefault(keys[variable], -samples if column < 0 else samples)
    except (KeyError, IndexError, ValueError, TypeError, OSError, struct.error):
        raise InputError("result", "This Modelica result file is damaged or cut short.", name) from None
    if not len(time):
        raise InputError("result", "There are no samples in this file.", name)
    ordered = np.maximum.accumulate(time)
    if not np.isfinite(time).all() or (ordered - time).max() > _FALLING_BACK * (ordered[-1] - ordered[0]):
        raise InputError("result", "The times in this file are not finite, or not in order.", name)
    single = content["data_2"].dtype.char == "f"
    notes = (warning("single_precision", f"{name} has only about 7 digits of each value."),) if single else ()
    return Trajectories(ordered, values, notes)


def _matrices(data: bytes) -> dict[str, NDArray[Any]]:
    """Returns views of the data. SciPy's reader would copy a large result twice, and trust a damaged header."""
    order = "<" if struct.unpack_from("<i", data, 16)[0] == len("Aclass") + 1 else ">"
    matrices, at = {}, 0
    while at < len(data):
        kind, rows, columns, is_complex, length = struct.unpack_from(order + "5I", data, at)
        if is_complex or kind // 100 not in (0, 10) or kind % 10 > 1:  # of a VAX or a Cray; or sparse
            raise ValueError
        first, number = at + 20 + length, np.dtype(order + ("f8", "f4", "i4", "i2", "u2", "u1")[kind // 10 % 10])
        name, at = data[at + 20 : first].rstrip(b"\0").decode("latin-1"), first + rows * columns * number.itemsize
        if at > len(data):
            raise ValueError
        matrices[name] = np.frombuffer(data, number, rows * columns, first).reshape((rows, columns), order="F")
    return matrices


def _strings(rows: NDArray[Any]) -> list[str]:
    """Decodes the rows of a matrix of characters, which are the bytes of UTF-8."""
    return [row.tobytes().partition(b"\0")[0].decode(errors="replace").rstrip() for row in rows.astype(np.uint8)]
