"""Inputs and histories from tables. A time that stands twice is a jump."""

from __future__ import annotations

import itertools
import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..messages.errors import Diagnostic, InputError
from ..model.flat import Variable
from ..model.trajectories import Trajectories
from ..read.tables.selection import choose_columns

_SLACK = 1e-9  # of the table's length, by which it may fall short through rounding
_LARGEST = 1e150  # of a time or a value, so that differences and products of them are finite


@dataclass(frozen=True, eq=False)
class Table:
    """A function of time through the rows: steps for degree 0, lines for 1, and else a spline between its jumps."""

    path: str
    name: str
    time: NDArray[np.float64]
    values: NDArray[np.float64]
    degree: int
    order: int = 0
    notes: tuple[Diagnostic, ...] = ()

    def smooth_enough(self, order: int) -> Table:
        """Lines have one derivative. The second would be all impulses, so a spline takes their place."""
        return self if order < 2 or not self.degree else replace(self, degree=(order + 1) | 1)

    def derivative(self, order: int) -> Table:
        return replace(self, order=order)

    def require(self, start: float, stop: float, lead: float) -> None:
        slack = _SLACK * (self.time[-1] - self.time[0])
        if self.time[0] > start + slack:
            message = f"The table for {self.name} begins at time {self.time[0]:g}, after the start at {start:g}."
            raise InputError("input", message, self.path, f"Add a row for time {start:g}.")
        if self.time[-1] < stop + lead - slack:
            ahead = f": the run stops at {stop:g}, and the model reads this input {lead:g} ahead" if lead else ""
            last = self.time[-1] - lead
            raise InputError(
                "input",
                f"The table for {self.name} ends at time {self.time[-1]:g}, but is read until {stop + lead:g}{ahead}.",
                self.path,
                "Extend the table" + (f", or stop earlier with --stop-time {last:g}." if last > start else "."),
            )

    @cached_property
    def breaks(self) -> list[float]:
        """The times of its jumps and kinks."""
        gaps, changes = np.diff(self.time), np.diff(self.values)
        times = self.time[1:][gaps == 0 if self.degree else changes != 0]
        if self.degree == 1:
            with np.errstate(all="ignore"):
                slopes = (changes / np.where(gaps == 0, 1, gaps))[gaps > 0]
                bends = np.abs(np.diff(slopes)) > 1e-12 * (np.abs(slopes[1:]) + np.abs(slopes[:-1]))
            times = np.append(times, self.time[:-1][gaps > 0][1:][bends])
        return list(np.unique(times).tolist())

    @cached_property
    def polynomials(self) -> tuple[list[float], list[list[float]]]:
        """Where each begins, and its coefficients from the highest power down."""
        if self.degree == 0 or self.time[0] == self.time[-1]:
            return self.time.tolist(), (self.values[:, None] * (self.order == 0)).tolist()
        try:
            with np.errstate(all="ignore"):
                starts, coefficients = self._splines()
            if all(math.isfinite(sum(piece)) for piece in coefficients):
                return starts, coefficients
        except (np.linalg.LinAlgError, ValueError):
            pass
        message = f"The table for {self.name} cannot be interpolated: some of its times are too close together."
        raise InputError("input", message, self.path, "For a jump, give the very same time twice.")

    def _splines(self) -> tuple[list[float], list[list[float]]]:
        from scipy.interpolate import PPoly, make_interp_spline

        starts: list[float] = []
        coefficients: list[list[float]] = []
        cuts = [0, *(np.flatnonzero(np.diff(self.time) == 0) + 1).tolist(), len(self.time)]
        for first, beyond in itertools.pairwise(cuts):
            if beyond - first > 1:
                degree = min(self.degree, beyond - first - 1)
                spline = make_interp_spline(self.time[first:beyond], self.values[first:beyond], degree)
                pieces = PPoly.from_spline((spline.t, spline.c, degree)).derivative(self.order)
                has_length = np.diff(pieces.x) > 0
                starts += pieces.x[:-1][has_length].tolist()
                coefficients += pieces.c.T[has_length].tolist()
        return starts, coefficients

    def __call__(self, time: float) -> float:
        return self.held_before(-math.inf)(time)

    def held_before(self, first: float) -> Callable[[float], float]:
        """The function that has its value at `first` until then."""
        starts, coefficients = self.polynomials

        def value_at(time: float) -> float:
            time = first if time < first else time
            place = (bisect_right(starts, time) or 1) - 1
            value, distance = 0.0, time - starts[place]
            for coefficient in coefficients[place]:
                value = value * distance + coefficient
            return value

        return value_at


def tables_of(result: Trajectories, place: str, variables: Sequence[Variable]) -> list[Table]:
    if np.abs(result.time).max() > _LARGEST:
        raise InputError("input", f"The times of this table have to stay below {_LARGEST:g}.", place)
    tables = []
    common = [note for note in result.diagnostics if note.code == "time_origin"]
    for variable, (values, notes) in zip(variables, choose_columns(result, variables, place), strict=True):
        wrong, wanted = ~(np.abs(values) <= _LARGEST), f"finite and below {_LARGEST:g}"
        if variable.type == "Boolean":
            wrong, wanted = (values != 0) & (values != 1), "0 or 1"
        elif variable.type != "Real":
            wrong, wanted = wrong | (values != np.round(values)), "a whole number"
        if wrong.any():
            at = int(np.argmax(wrong))
            message = f"{variable.name} has to be {wanted}, but at time {result.time[at]:g} it is {values[at]:g}."
            raise InputError("input", message, place)
        continuous = variable.type == "Real" and variable.variability != "discrete"
        tables.append(Table(place, variable.name, result.time, values, int(continuous), notes=(*common, *notes)))
    return tables


def notes_of(sources: Iterable[object]) -> list[Diagnostic]:
    """What there is to say of the tables among these, once each."""
    tables = [source for source in sources if isinstance(source, Table)]
    notes = [*(note for table in tables for note in table.notes), *(_spline_note(t) for t in tables if t.degree > 1)]
    return list(dict.fromkeys(notes))


def _spline_note(table: Table) -> Diagnostic:
    message = (
        f"The model needs higher derivatives of {table.name}, so its rows are joined by a spline of degree "
        f"{table.degree}, not by lines."
    )
    return Diagnostic("input_spline", "note", message, table.path)
