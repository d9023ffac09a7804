"""Which Python function stands for an external function of a model. It goes by the C name and the argument types."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..messages.errors import InputError
from ..model.expression import NUMBERS, Expr, builtin, is_builtin, string
from ..model.flat import BASIC_TYPES, Function, Model, Variable
from ..read.tables.matrices import read_matrix
from . import random_numbers, streams, strings
from .interpolation import Extrapolation, Grid, Smoothness
from .lookup import Table1D, Table2D, TimeTable

_VALUES = ("getValue", "getDerValue", "getDer2Value")
_NAME_BOTH = "Give it both fileName and tableName. A table in the C function usertab runs only in a Modelica tool."


class _CFunction(NamedTuple):
    """`signature` has the types of the arguments, a colon, and those of the results.

    A type is the first letter of a basic one, with a dot for each dimension, or T, 1 or 2 for a table. Literals and
    the sizes of arrays are no arguments, unless an input gives the size of a result.
    """

    signature: str
    run: Callable[..., Any]
    is_impure: bool = False


def _is_given(name: str) -> bool:
    return name.strip(" ") not in ("", "NoName")


def _matrix(file: str, name: str, table: Any, delimiter: str, header_lines: int) -> Grid:
    if _is_given(file) and _is_given(name):
        return read_matrix(file, name, delimiter, header_lines)
    if _is_given(file) or _is_given(name):
        raise InputError("table", f"This table names only {file if _is_given(file) else name}.", remedy=_NAME_BOTH)
    return np.array(table, dtype=float)


def _kinds(smoothness: int, extrapolation: int) -> tuple[Smoothness, Extrapolation]:
    try:
        return Smoothness(smoothness), Extrapolation(extrapolation)
    except ValueError:
        raise InputError("table", "This table has an unknown smoothness or extrapolation.") from None


def _time_table(
    file: str, name: str, table: Any, start: float, columns: Sequence[int], smoothness: int, extrapolation: int,
    shift: float, time_events: int, _: bool, delimiter: str = ",", header_lines: int = 0,
) -> TimeTable:  # fmt: skip
    matrix = _matrix(file, name, table, delimiter, header_lines)
    return TimeTable(
        Table1D(matrix, list(columns), *_kinds(smoothness, extrapolation), True), start, shift, time_events
    )


def _table_1d(
    file: str, name: str, table: Any, columns: Sequence[int], smoothness: int, extrapolation: int, _: bool,
    delimiter: str = ",", header_lines: int = 0,
) -> Table1D:  # fmt: skip
    matrix = _matrix(file, name, table, delimiter, header_lines)
    return Table1D(matrix, list(columns), *_kinds(smoothness, extrapolation))


def _table_2d(
    file: str, name: str, table: Any, smoothness: int, extrapolation: int, _: bool, delimiter: str = ",",
    header_lines: int = 0,
) -> Table2D:  # fmt: skip
    return Table2D(_matrix(file, name, table, delimiter, header_lines), *_kinds(smoothness, extrapolation))


_TIME_TABLE = {
    "init2": _CFunction("SSR..RI.IIRIB:T", _time_table),
    "init3": _CFunction("SSR..RI.IIRIBSI:T", _time_table),
    "minimumTime": _CFunction("T:R", lambda table: table.table.axis.points[0]),
    "maximumTime": _CFunction("T:R", lambda table: table.table.axis.points[-1]),
    "nextTimeEvent": _CFunction("TR:R", TimeTable.next_event),
    **{
        name: _CFunction(
            f"TIRRR{'R' * order}:R", lambda table, k, time, then, _, *rates: table.value(k, time, then, rates)
        )
        for order, name in enumerate(_VALUES)
    },
}
_TABLE_1D = {
    "init2": _CFunction("SSR..I.IIB:1", _table_1d),
    "init3": _CFunction("SSR..I.IIBSI:1", _table_1d),
    "minimumAbscissa": _CFunction("1:R", lambda table: table.axis.points[0]),
    "maximumAbscissa": _CFunction("1:R", lambda table: table.axis.points[-1]),
    **{
        name: _CFunction(f"1IR{'R' * order}:R", lambda table, k, x, *rates: table.value(k, x, rates))
        for order, name in enumerate(_VALUES)
    },
}
_TABLE_2D = {
    "init2": _CFunction("SSR..IIB:2", _table_2d),
    "init3": _CFunction("SSR..IIBSI:2", _table_2d),
    "minimumAbscissa": _CFunction("2:R.", lambda table: [axis.points[0] for axis in table.axes]),
    "maximumAbscissa": _CFunction("2:R.", lambda table: [axis.points[-1] for axis in table.axes]),
    **{
        name: _CFunction(f"2RR{'RR' * order}:R", lambda table, x, y, *rates: table.value(x, y, rates))
        for order, name in enumerate(_VALUES)
    },
}
_C_FUNCTIONS = {
    **{f"ModelicaStandardTables_CombiTimeTable_{name}": each for name, each in _TIME_TABLE.items()},
    **{f"ModelicaStandardTables_CombiTable1D_{name}": each for name, each in _TABLE_1D.items()},
    **{f"ModelicaStandardTables_CombiTable2D_{name}": each for name, each in _TABLE_2D.items()},
    "ModelicaRandom_xorshift64star": _CFunction("I.:RI.", random_numbers.xorshift64star),
    "ModelicaRandom_xorshift128plus": _CFunction("I.:RI.", random_numbers.xorshift128plus),
    "ModelicaRandom_xorshift1024star": _CFunction("I.:RI.", random_numbers.xorshift1024star),
    "ModelicaRandom_automaticGlobalSeed": _CFunction(":I", random_numbers.automatic_seed, True),
    "ModelicaRandom_setInternalState_xorshift1024star": _CFunction("I.I:", random_numbers.set_hidden_state, True),
    "ModelicaRandom_impureRandom_xorshift1024star": _CFunction("I:R", random_numbers.draw_from_hidden_state, True),
    "ModelicaStrings_length": _CFunction("S:I", strings.length),
    "ModelicaStrings_substring": _CFunction("SII:S", strings.substring),
    "ModelicaStrings_compare": _CFunction("SSB:I", strings.compare),
    "ModelicaStrings_skipWhiteSpace": _CFunction("SI:I", strings.skip_white_space),
    "ModelicaStrings_scanInteger": _CFunction("SIB:II", strings.scan_integer),
    "ModelicaStrings_scanReal": _CFunction("SIB:IR", strings.scan_real),
    "ModelicaStrings_scanIdentifier": _CFunction("SI:IS", strings.scan_identifier),
    "ModelicaStrings_scanString": _CFunction("SI:IS", strings.scan_string),
    # These count as impure, so that the reduction never builds on what a file holds today.
    "ModelicaInternal_readLine": _CFunction("SI:SB", streams.read_line, True),
    "ModelicaStreams_closeFile": _CFunction("S:", lambda _: None, True),
    "ModelicaIO_readRealMatrix": _CFunction("SSIIB:R..", streams.read_real_matrix, True),
}


def _c_function(function: Function) -> _CFunction | None:
    call = function.external.call if function.external else None
    return _C_FUNCTIONS.get(call.name) if call else None


def _arguments(function: Function) -> list[Expr]:
    assert function.external and function.external.call
    outputs = {variable.name: variable for variable in function.outputs}

    def passed(arg: Expr) -> Expr | None:
        if not is_builtin(arg, "size"):
            return None if arg.op in NUMBERS else arg
        sizes = outputs[arg.args[0].name].dimensions if arg.args[0].name in outputs else ()
        size = sizes[int(arg.args[-1].value) - 1] if 0 < arg.args[-1].value <= len(sizes) else None
        return size if size and any(size.name == variable.name for variable in function.inputs) else None

    return list(filter(None, map(passed, function.external.call.args)))


def _letters(variable: Variable, model: Model) -> str:
    if outer := model.external_classes.get(variable.type):
        constructor = _c_function(outer.constructor)
        letter = constructor.signature[-1] if constructor else "?"
    else:
        letter = (
            "I" if variable.type in model.enumerations else variable.type[0] if variable.type in BASIC_TYPES else "?"
        )
    return letter + "." * len(variable.dimensions)


def implementation(function: Function, model: Model) -> Callable[..., Any] | None:
    """A function that takes the inputs in their declared order, or None if the external function is not known.

    It gives one result as it is, an array as a list, and several results as a tuple. It raises `InputError` for a wrong
    table, and `OutOfRangeError` where a table has no value.
    """
    if (known := _c_function(function)) is None:
        return None
    assert function.external is not None
    inputs = [variable.name for variable in function.inputs]
    passed = [
        arg.name if arg.op == "ref" else ""
        for arg in (*_arguments(function), *filter(None, [function.external.result]))
    ]
    places = [inputs.index(name) for name in passed if name in inputs]
    if sorted(name for name in passed if name not in inputs) != sorted(variable.name for variable in function.outputs):
        return None
    given, results = [function.inputs[place] for place in places], function.outputs
    if (
        ":".join("".join(_letters(variable, model) for variable in side) for side in (given, results))
        != known.signature
    ):
        return None
    return known.run if places == list(range(len(inputs))) else lambda *values: known.run(*[values[k] for k in places])


def as_print(call: Expr, model: Model) -> Expr:
    """The built-in `print` for a call of the library's that names no file. Any other call stays as it is."""
    function = model.functions.get(call.name) if call.op == "call" else None
    external = function.external.call if function and function.external else None
    is_print = external is not None and external.name == "ModelicaInternal_print"
    return builtin("print", call.args[0]) if is_print and call.args[1:] == (string(""),) else call


def is_impure(function: Function) -> bool:
    """Whether a known external function has a hidden state. omc's Base Modelica does not say so."""
    return (known := _c_function(function)) is not None and known.is_impure


def file_argument(constructor: Function, model: Model) -> int | None:
    """Which input of an external object's constructor names the file of a table."""
    if implementation(constructor, model) is None:
        return None
    return [variable.name for variable in constructor.inputs].index(_arguments(constructor)[0].name)
