"""Trajectories from named matrices: a Modelica result, Dymola's input file, vectors of one length, or one matrix."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import InputError, warning
from ...messages.phrases import listing
from ...model.trajectories import Trajectories
from .columns import names_of, unnamed
from .mat import strings_of
from .table import time_unit
from .units import converted, split_heading

Matrices: TypeAlias = Mapping[str, NDArray[Any]]
_FALLING_BACK = 1e-6  # of the run's length; a solver's event times can fall back by a rounding error


def trajectories_of(
    matrices: Matrices, name: str, variables: Collection[str], headings: Mapping[str, Sequence[str]] = {}
) -> Trajectories:
    """`headings` has the names of the columns, for a matrix that has any."""
    with np.errstate(invalid="ignore", over="ignore"):  # a damaged number may not fit its cast
        if "Aclass" not in matrices:
            numeric = {key: each for key, each in matrices.items() if each.dtype.kind in "fiub" and each.ndim == 2}
            return _vectors(numeric, name, variables) or _matrix(numeric, headings, name, variables)
        try:
            return _modelica_result(matrices, name, variables)
        except (KeyError, IndexError, ValueError, TypeError):
            raise InputError("result", "This Modelica result file is damaged or cut short.", name) from None


def _modelica_result(content: Matrices, name: str, variables: Collection[str]) -> Trajectories:
    """`dataInfo` gives each name its matrix and column, negative for a negated alias. Version 1.0 has one matrix."""
    transposed = "binTrans" in strings_of(content["Aclass"])

    def matrix(key: str) -> NDArray[Any]:
        return np.asarray(content[key].T if transposed else content[key])

    if "names" in content and "dataInfo" not in content:
        return _columns(matrix("data"), strings_of(matrix("names")), name, variables)
    names, places = strings_of(matrix("name")), matrix("dataInfo").astype(int)
    columns = np.array(matrix("data_2").T, dtype=np.float64, order="C")
    constants = matrix("data_1")[0] if "data_1" in content and content["data_1"].size else np.empty(0)
    values: dict[str, NDArray[np.float64]] = {}
    keys = names_of(names, variables)
    for variable, (block, column) in zip(names, places[:, :2].tolist(), strict=True):
        if block == 1:
            value = np.float64(constants[abs(column) - 1])
            values.setdefault(keys[variable], np.broadcast_to(-value if column < 0 else value, columns[0].shape))
        elif variable not in ("time", "Time") or abs(column) != 1:
            samples = columns[abs(column) - 1]
            values.setdefault(keys[variable], -samples if column < 0 else samples)
    single = content["data_2"].dtype.char == "f"
    notes = (warning("single_precision", f"{name} has only about 7 digits of each value."),) if single else ()
    return Trajectories(_in_order(columns[0], name), values, notes)


def _vectors(matrices: Matrices, name: str, variables: Collection[str]) -> Trajectories | None:
    """A vector of times, and beside it those of its length. A matrix of that length gives the elements of an array."""
    clocks = [key for key, each in matrices.items() if key.rpartition(".")[2].lower() in ("time", "t", "tout")]
    clocks = sorted((key for key in clocks if min(matrices[key].shape) == 1), key=lambda key: -len(key.split(".")[-1]))
    if not clocks:
        return None
    time, prefix = matrices[clocks[0]].ravel(), clocks[0][: clocks[0].rfind(".") + 1]
    columns: dict[str, NDArray[Any]] = {}
    for key, each in matrices.items():
        if key != clocks[0] and key.startswith(prefix) and len(time) in each.shape:
            rows, own = each.T if each.shape[0] == len(time) else each, key.removeprefix(prefix)
            columns |= {own: rows[0]} if len(rows) == 1 else {f"{own}[{k}]": row for k, row in enumerate(rows, 1)}
    return _columns(np.column_stack([time, *columns.values()]), ["time", *columns], name, variables)


def _matrix(
    matrices: Matrices, headings: Mapping[str, Sequence[str]], name: str, variables: Collection[str]
) -> Trajectories:
    """The matrix with a variable's name or column, or else the only one. Its first column has the times."""
    tables = {key: each for key, each in matrices.items() if each.shape[1] > 1}
    stems = {*variables, *(variable.partition("[")[0] for variable in variables)}
    named = [
        key for key in tables if key in stems or any(split_heading(each)[0] in stems for each in headings.get(key, ()))
    ]
    if len(named or tables) != 1:
        found = f"several matrices: {listing(named or tables, 8)}" if tables else "no vector `time`, and no matrix"
        remedy = "Give the variable's name to one matrix, with the times in its first column; or save a vector `time`."
        raise InputError("result", f"This file has {found}.", name, remedy)
    key = next(iter(named or tables))
    count = tables[key].shape[1]
    own = [key] if count == 2 else [f"{key}[{k}]" for k in range(1, count)]
    columns = own if key in stems else [unnamed(k, key) for k in range(2, count + 1)]
    return _columns(tables[key], headings.get(key) or ["time", *columns], name, variables)


def _columns(matrix: NDArray[Any], names: Sequence[str], name: str, variables: Collection[str]) -> Trajectories:
    columns, keys = np.array(matrix.T, dtype=np.float64, order="C"), names_of(names[1:], variables)
    time = converted(columns[0], time_unit(names[0]) or "s", "s", "The time", name)
    return Trajectories(
        _in_order(time, name), {keys[key]: each for key, each in zip(names[1:], columns[1:], strict=True)}
    )


def _in_order(time: NDArray[np.float64], name: str) -> NDArray[np.float64]:
    if not len(time):
        raise InputError("result", "There are no samples in this file.", name)
    ordered = np.maximum.accumulate(time)
    if not np.isfinite(time).all() or (ordered - time).max() > _FALLING_BACK * (ordered[-1] - ordered[0]):
        raise InputError("result", "The times in this file are not finite, or not in order.", name)
    return ordered
