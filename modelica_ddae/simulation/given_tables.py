"""A table as the user gives it: a file, a pair of arrays, a pandas Series, or columns by name."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..messages.errors import Diagnostic, InputError
from ..model.flat import Variable
from ..model.trajectories import Trajectories
from ..read.tables.results import read_result
from .result import Simulation
from .tables import Table, tables_of

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".mat", ".xlsx")
_FORMS = "Give (times, values), a Series with the times for its index, or columns by name with `time` among them."


def is_file(value: object) -> bool:
    """A file whose name is an expression too, such as `time` or `1`, does not count."""
    if not isinstance(value, str):
        return isinstance(value, os.PathLike)
    if value.strip().lower().endswith(_SUFFIXES):
        return True
    return any(mark in value for mark in (os.sep, ".")) and os.path.exists(value) and not os.path.isdir(value)


def is_pair(value: object) -> bool:
    if not isinstance(value, tuple | list) or len(value) != 2:
        return False
    return all(hasattr(each, "__len__") and not isinstance(each, str) for each in value)


def is_table(value: object) -> bool:
    return is_file(value) or is_pair(value) or hasattr(value, "keys")


def given_tables(value: Any, variables: Sequence[Variable], option: str) -> list[Table]:
    """One for each of the variables. `option` is the place of a table that is no file."""
    names = [variable.name for variable in variables]
    if is_file(value):
        return tables_of(read_result(value, names), os.fspath(value), variables)
    try:
        times, columns = _columns(value, names)
        time, notes = _seconds(times, option)
        values = {name: np.array(column, dtype=float) for name, column in columns.items()}
    except (TypeError, ValueError) as error:
        raise InputError("input", f"This is no table of numbers: {error}.", option, _FORMS) from None
    if time.ndim != 1 or not time.size or any(column.shape != time.shape for column in values.values()):
        raise InputError("input", "This table needs one or more times, and a value for each.", option, _FORMS)
    if not (np.isfinite(time).all() and (np.diff(time) >= 0).all()):
        raise InputError("input", "The times of this table are not finite, or not in order.", option, _FORMS)
    units = value.units if isinstance(value, Simulation) else {}
    return tables_of(Trajectories(time, values, notes, units=units), option, variables)


def _columns(value: Any, names: Sequence[str]) -> tuple[Any, dict[str, Any]]:
    """pandas is never imported: a Series is known by its index."""
    if is_pair(value):
        rows = np.array(value[1], dtype=float)
        columns = list(rows.T) if rows.ndim == 2 else [rows] * len(names)
        if len(columns) != len(names):
            raise ValueError(f"it has {len(columns)} columns of values for {len(names)} variables")
        return value[0], dict(zip(names, columns, strict=True))
    if hasattr(value, "index") and value.ndim == 1:
        return value.index, dict.fromkeys(names, value)
    keys = [key for key in value.keys() if key != "time"]  # noqa: SIM118
    has_time = len(keys) < len(value.keys())
    if not has_time and type(getattr(value, "index", None)).__name__ in ("NoneType", "RangeIndex"):
        raise ValueError("it has no column `time`")
    wanted = names if set(names) <= set(keys) else keys
    return value["time"] if has_time else value.index, {str(key): value[key] for key in wanted}


def _seconds(times: Any, place: str) -> tuple[NDArray[np.float64], tuple[Diagnostic, ...]]:
    has_zone = getattr(getattr(times, "dtype", None), "tz", None) is not None
    array = np.asarray(times, dtype="datetime64[ns]" if has_zone else None)
    if array.dtype.kind not in "mM":
        return array.astype(float), ()
    if array.dtype.kind == "m" or not array.size:
        return array / np.timedelta64(1, "s"), ()
    message = f"The times count in seconds from the first row, {array[0]}, which is time 0."
    return (array - array[0]) / np.timedelta64(1, "s"), (Diagnostic("time_origin", "note", message, place),)
