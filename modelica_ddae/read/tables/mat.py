"""The variables of a MAT file, up to version 7."""

from __future__ import annotations

import io
import struct
import warnings
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import InputError

_NUMBERS = ("f8", "f4", "i4", "i2", "u2", "u1")


def is_mat(data: bytes) -> bool:
    return data.startswith(b"MATLAB") or _byte_order(data) is not None


def mat_variables(data: bytes, name: str) -> dict[str, NDArray[Any]]:
    """A field of a structure is named `structure.field`. In version 4, text is a matrix of its bytes."""
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("result", "This MAT file is of version 7.3.", name, "Save it with `save(..., '-v7')`.")
    try:
        return dict(_version_5(data) if data.startswith(b"MATLAB") else _version_4(data))
    except MemoryError:
        raise
    except Exception:  # SciPy's reader fails in many ways
        raise InputError("result", "This MAT file is damaged or cut short.", name) from None


def strings_of(rows: NDArray[Any]) -> list[str]:
    """Decodes the rows of a matrix of characters, which are the bytes of UTF-8."""
    if rows.dtype.kind == "U":
        return [str(row).rstrip() for row in rows.flat]
    return [row.tobytes().partition(b"\0")[0].decode(errors="replace").rstrip() for row in rows.astype(np.uint8)]


def _byte_order(data: bytes) -> str | None:
    """Version 4 has no mark of its own, but begins with the header of a matrix."""
    for order, machine in (("<", 0), (">", 1)) if len(data) > 20 else ():
        kind, _, _, is_complex, length = struct.unpack_from(order + "5I", data)
        is_named = 1 < length < 256 and data[19 + length : 20 + length] == b"\0" and data[20:21].isalpha()
        if kind // 1000 in (0, machine) and kind % 1000 < 60 and is_complex < 2 and is_named:
            return order
    return None


def _version_4(data: bytes) -> Iterator[tuple[str, NDArray[Any]]]:
    """Gives views of the data. SciPy's reader would copy a large result twice, and trust a damaged header."""
    order, at = _byte_order(data) or "<", 0
    while at < len(data):
        kind, rows, columns, is_complex, length = struct.unpack_from(order + "5I", data, at)
        if is_complex or kind // 100 not in (0, 10) or kind % 10 > 1:  # of a VAX or a Cray; or sparse
            raise ValueError
        first, number = at + 20 + length, np.dtype(order + _NUMBERS[kind // 10 % 10])
        name, at = data[at + 20 : first].rstrip(b"\0").decode("latin-1"), first + rows * columns * number.itemsize
        if at > len(data):
            raise ValueError
        yield name, np.frombuffer(data, number, rows * columns, first).reshape((rows, columns), order="F")


def _version_5(data: bytes) -> Iterator[tuple[str, NDArray[Any]]]:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):
        content = loadmat(cast(Any, io.BytesIO(data)))
    pending = [(name, value) for name, value in content.items() if not name.startswith("__")]
    for name, value in pending:
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            pending += [(f"{name}.{field}", value[field].item()) for field in value.dtype.names]
        elif isinstance(value, np.ndarray):
            yield name, value
