"""Which column of a table gives a variable its values, in the variable's unit. Whatever is assumed gets a note."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import Diagnostic, InputError
from ...messages.nearest import did_you_mean
from ...model.flat import Variable
from ...model.trajectories import Trajectories
from .columns import is_unnamed
from .units import converted, is_unit, split_heading


class Chosen(NamedTuple):
    values: NDArray[np.float64]
    notes: tuple[Diagnostic, ...]


def unit_of(variable: Variable) -> str:
    unit = variable.attribute("unit")
    return unit.name if unit is not None and unit.op == "string" else ""


def choose_columns(table: Trajectories, variables: Sequence[Variable], place: str) -> Iterator[Chosen]:
    """A column goes by its name, which a unit may follow. Failing that, a single variable takes a table's only column,
    and several take as many columns without names.
    """
    columns = [*table.values, *table.faults]
    by_name = _by_name(table)
    fits = len(columns) == len(variables) and (len(columns) == 1 or all(map(is_unnamed, columns)))
    for number, variable in enumerate(variables):
        name, notes = variable.name, tuple[Diagnostic, ...]()
        column = name if name in table.values or name in table.faults else by_name.get(name)
        if column is None and not fits:
            shown = [each if each in table.values else f"{each} (not all numbers)" for each in columns[:8]]
            message = f"There is no column {name}; this table has {', '.join(['time', *shown])}."
            raise InputError("input", message, place, did_you_mean(name, columns) or f"Name its column {name}.")
        if column is None:
            column = columns[number]
            notes = (Diagnostic("column_taken", "note", f"No column is named {name}, so `{column}` is taken.", place),)
        chosen = _in_unit(table, column, variable, place)
        yield chosen._replace(notes=(*notes, *chosen.notes))


def in_units_of(table: Trajectories, variables: Sequence[Variable], place: str) -> Trajectories:
    """A result in which each of the variables that it has bears its own name, and is in its own unit."""
    by_name, values, notes = _by_name(table), dict(table.values), list(table.diagnostics)
    for variable in variables:
        column = (
            variable.name if variable.name in values or variable.name in table.faults else by_name.get(variable.name)
        )
        if column is not None:
            values[variable.name], more = _in_unit(table, column, variable, place)
            notes += more
    return replace(table, values=values, diagnostics=tuple(notes))


def _by_name(table: Trajectories) -> dict[str, str | None]:
    """The columns that have a unit in their heading, by the name before it. Of two with one name, neither counts."""
    named: dict[str, str | None] = {}
    for column in (*table.values, *table.faults):
        if (name := split_heading(column)[0]) != column:
            named[name] = None if name in named else column
    return named


def _in_unit(table: Trajectories, column: str, variable: Variable, place: str) -> Chosen:
    if fault := table.faults.get(column):
        raise InputError(fault.code, fault.message, fault.position, "Correct its cells: each has to be a number alone.")
    values, wanted = table.values[column], unit_of(variable)
    units = dict.fromkeys(filter(None, (_unit_in_heading(column, variable.name, wanted), table.units.get(column))))
    if len(units) > 1:
        raise InputError("unit", f"The column `{column}` has two units: {' and '.join(units)}.", place, "Remove one.")
    if (unit := next(iter(units), wanted)) == wanted or (unit == "1" and not wanted):
        return Chosen(values, ())
    if wanted:
        values = converted(values, unit, wanted, f"The column `{column}`", place)
        message = f"The column `{column}` is converted from {unit} to {wanted}, the unit of {variable.name}."
        return Chosen(values, (Diagnostic("unit_converted", "note", message, place),))
    message = f"{variable.name} declares no unit, so the column `{column}` is taken as it stands, in {unit}."
    return Chosen(values, (Diagnostic("unit_assumed", "note", message, place),))


def _unit_in_heading(column: str, name: str, wanted: str) -> str:
    """Brackets after another name may hold a remark, and `u(t)` is a function of time. `x_mm` has a unit too."""
    stem, unit = split_heading(column)
    if column == name or (unit == "t" and wanted != "kg"):
        return ""
    if not unit and wanted and (suffix := re.search(rf"_([pnuµmckMG]{re.escape(wanted)})\Z", column)):
        return suffix[1]
    return unit if stem == name or (unit and (unit == wanted or is_unit(unit))) else ""
