"""Compares our tables with the library's own C code, which omc ships, on random tables. Prints what differs.

It runs as a program, as that code ends its process on an error. The argument is the folder of an OpenModelica.
"""

import ctypes
import itertools
import sys
from ctypes import c_char_p, c_double, c_int, c_size_t, c_void_p
from pathlib import Path

import numpy as np

from modelica_ddae.standard_library.interpolation import Extrapolation, Smoothness
from modelica_ddae.standard_library.lookup import Table1D, Table2D, TimeTable

KINDS = {float: c_double, int: c_int, bytes: c_char_p}
NAMES = ("getValue", "getDerValue", "getDer2Value")
EXTRAPOLATIONS = (Extrapolation.HOLD, Extrapolation.LAST_TWO_POINTS, Extrapolation.PERIODIC)


def library_in(home):
    ctypes.CDLL(str(next(home.glob("lib/**/libOpenModelicaRuntimeC.so"))), ctypes.RTLD_GLOBAL)
    return ctypes.CDLL(str(next(home.glob("lib/**/ffi/libModelicaStandardTables.so"))))


def call(name, *arguments):
    function = getattr(LIBRARY, f"ModelicaStandardTables_Combi{name}")
    function.restype = c_void_p if "init" in name else c_double
    passed = []
    for each in arguments:
        if isinstance(each, np.ndarray):
            passed += [each.ctypes.data_as(c_void_p), *map(c_size_t, each.shape)]
        else:
            passed.append(next((to(each) for kind, to in KINDS.items() if isinstance(each, kind)), each))
    return c_void_p(function(*passed)) if "init" in name else function(*passed)


def points(random, count):
    return np.cumsum(random.choice([0.25, 0.5, 1.0, 1.75], count)) - 2


def values(random, *shape):
    """Whole numbers make equal chords, where the weights of a spline vanish."""
    return random.integers(-2, 3, shape).astype(float) if random.random() < 0.5 else random.normal(size=shape)


def one_dimension(random, smoothness, extrapolation):
    count, columns = random.integers(1, 8), np.array([3, 2], dtype=np.int32)
    matrix = np.column_stack([points(random, count), values(random, count, 2)])
    theirs = call("Table1D_init2", b"NoName", b"NoName", matrix, columns, smoothness, extrapolation, 0)
    ours = Table1D(matrix, columns.tolist(), smoothness, extrapolation)
    for x, column in itertools.product([*random.uniform(-9, 12, 20), *matrix[:, 0]], (1, 2)):
        rates = random.normal(size=2).tolist()
        for order, name in enumerate(NAMES):
            yield ours.value(column, x, rates[:order]), call(f"Table1D_{name}", theirs, column, x, *rates[:order])


def sound_orders(matrix, x, y, smoothness, extrapolation):
    """Outside a table, some derivatives in the C code are not those of its own values. See `table_derivative`."""
    is_outside = not (matrix[1, 0] <= x <= matrix[-1, 0] and matrix[0, 1] <= y <= matrix[0, -1])
    if smoothness is Smoothness.CONSTANT or (is_outside and extrapolation is Extrapolation.HOLD):
        return 0
    return 1 if smoothness.is_spline and y < matrix[0, 1] and extrapolation is Extrapolation.LAST_TWO_POINTS else 2


def two_dimensions(random, smoothness, extrapolation):
    if smoothness > 3:
        return
    rows, columns = random.integers(1, 7, 2)
    matrix = values(random, rows + 1, columns + 1)
    matrix[1:, 0], matrix[0, 1:] = points(random, rows), points(random, columns)
    if smoothness is Smoothness.AKIMA and min(rows, columns) > 1:
        matrix[1:, 1:] = random.normal(size=(rows, columns))  # between equal chords, rounding decides Akima's weights
    theirs = call("Table2D_init2", b"NoName", b"NoName", matrix, smoothness, extrapolation, 0)
    ours = Table2D(matrix, smoothness, extrapolation)
    for x, y in [*random.uniform(-4, 6, (40, 2)), (matrix[-1, 0], matrix[0, -1]), (matrix[1, 0], matrix[0, 1])]:
        rates = random.normal(size=4).tolist()
        for order, name in enumerate(NAMES[: 1 + sound_orders(matrix, x, y, smoothness, extrapolation)]):
            yield ours.value(x, y, rates[: 2 * order]), call(f"Table2D_{name}", theirs, x, y, *rates[: 2 * order])


def in_time(random, smoothness, extrapolation):
    """Goes from event to event, as a tool does, and compares the values between them."""
    count, columns = random.integers(1, 8), np.array([2], dtype=np.int32)
    times = points(random, count)
    if not smoothness.is_spline and count > 3:
        k = random.integers(1, count - 2)
        times[k] = times[k + 1]
    events = 3 if smoothness.is_spline else 1 if smoothness == 3 else int(random.integers(1, 3))
    matrix, (start, shift) = np.column_stack([times, values(random, count)]), random.choice([-9, -1, 0, 0.625], 2)
    theirs = call(
        "TimeTable_init2", b"NoName", b"NoName", matrix, start, columns, smoothness, extrapolation, shift, events, 0
    )
    ours = TimeTable(Table1D(matrix, [2], smoothness, extrapolation, True), start, shift, events)
    time = -3.1
    while time < 12:
        then, ours_then = call("TimeTable_nextTimeEvent", theirs, time), ours.next_event(time)
        yield ours_then, then
        for at in np.sort(random.uniform(time, min(then, 14), 4)):
            rates = random.normal(size=2).tolist()
            for order, name in enumerate(NAMES):
                yield (
                    ours.value(1, at, ours_then, rates[:order]),
                    call(f"TimeTable_{name}", theirs, 1, at, then, then, *rates[:order]),
                )
        time = then


if __name__ == "__main__":
    LIBRARY, count = library_in(Path(sys.argv[1])), 0
    cases = itertools.product((one_dimension, two_dimensions, in_time), Smoothness, EXTRAPOLATIONS, range(40))
    for seed, (compare, *kinds, _) in enumerate(cases):
        pairs = list(compare(np.random.default_rng(seed), *kinds))
        count += len(pairs)
        if wrong := [(k, *pair) for k, pair in enumerate(pairs) if not np.isclose(*pair, rtol=1e-9, atol=1e-9)]:
            print(compare.__name__, *kinds, seed, len(wrong), wrong[:3])
    print(count, "values compared")
