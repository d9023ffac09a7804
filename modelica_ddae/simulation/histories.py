"""Histories from tables. Each becomes a function in the model, so that the written model needs no file."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..messages.errors import Diagnostic, InputError, warning
from ..model import algebra
from ..model.expression import TIME, TRUE, Expr, boolean, integer, literal_of, make, real
from ..model.flat import Function, Model, Variable
from ..model.printing import quoted
from ..read.text import read_text
from ..symbolic.expansion.scope import ModelScope
from ..symbolic.overrides import variables_named, with_histories
from ..symbolic.scalarize import scalarize
from ..transform.analysis.operating_point import is_fixed
from ..transform.dae.names import Names, derivative_name
from ..transform.reduced import Findings
from .given_tables import given_tables, is_pair, is_table
from .tables import Table, notes_of

_SLACK = 1e-9  # of a table's length, by which it may fall short through rounding
_JUMP = 1e-3  # of a table's greatest magnitude
_PIECEWISE_POLYNOMIAL = """
model M
  function f "Piecewise polynomial, from the piece `first` to the piece `last`"
    input Real t;
    input Integer first;
    input Integer last;
    output Real y;
  protected
    constant Real starts[{count}] = {{{starts}}};
    constant Real coefficients[{count}, {terms}] = {{{coefficients}}};
    Integer low = first;
    Integer high = last;
    Integer middle;
  algorithm
    while low < high loop
      middle := div(low + high + 1, 2);
      if t < starts[middle] then
        high := middle - 1;
      else
        low := middle;
      end if;
    end while;
    y := coefficients[low, 1];
    for k in 2:{terms} loop
      y := y*(t - starts[low]) + coefficients[low, k];
    end for;
  end f;
  Real y = f(time, 1, 1);
end M;
"""


def split_histories(model: Model, given: Mapping[str, object]) -> tuple[dict[str, object], list[Table]]:
    """The histories that are expressions, and a table for each variable of the others."""
    expressions, tables = {}, []
    for name, value in given.items():
        option = f"--history {name}"
        variables = variables_named(model, name, option) if is_table(value) else []
        if not variables or (is_pair(value) and len(variables) > 1):  # the two rows of a matrix
            expressions[name] = value
        else:
            tables += given_tables(value, variables, option)
    return expressions, tables


class TableHistories:
    """`model` has the tables as histories. A variable that is not `fixed` also starts where its table ends.

    It becomes fixed there if it is among the `fixed`, which is None until a reduction has shown what is needed.
    """

    def __init__(self, original: Model, tables: Sequence[Table], start: float, fixed: Set[str] | None = None) -> None:
        self.original, self.tables, self.start, self.fixed = original, tables, start, fixed
        names, scope = Names(original), ModelScope(original)
        self._function_names = {table.name: names.fresh(f"history({table.name})") for table in tables}
        self._warnings: list[Diagnostic] = []
        self._started: dict[str, Variable] = {}
        functions, histories = dict(original.functions), {}
        for table in tables:
            self._require_start(table)
            variable = scope.scalars[table.name]
            histories[table.name] = self._history(table, variable, functions)
            if is_fixed(scope, variable):
                self._warnings += self._jump(table, variable, scope.number(variable.attribute("start") or real(0)))
            else:
                started = variable.with_attribute("start", self._literal(table(start), variable))
                self._started[table.name] = (
                    started.with_attribute("fixed", TRUE) if table.name in (fixed or ()) else started
                )
        variables = tuple(self._started.get(variable.name, variable) for variable in original.variables)
        self.model = with_histories(replace(original, variables=variables, functions=functions), histories)

    def refined(self, findings: Findings) -> TableHistories | None:
        """What a reduction with these findings asks for, if anything: splines for the lines that it has differentiated,
        as no event marks their rows; and the start values of the states as initial conditions, where these are few.
        """
        codes, fixed = {each.code for each in findings.diagnostics}, self.fixed
        if fixed is None and "too_few_initial" in codes:
            fixed = self._started.keys() & findings.system.differentiated
        elif fixed and "too_many_initial" in codes:
            fixed = set()
        functions = findings.written.functions if findings.written else {}
        tables = []
        for table in self.tables:
            order = 0
            while derivative_name(self._function_names[table.name], order + 1) in functions:
                order += 1
            tables.append(table.smooth_enough(order + 1) if 0 < table.degree <= order else table)
        is_same = all(new is old for new, old in zip(tables, self.tables, strict=True))
        return None if is_same and fixed == self.fixed else TableHistories(self.original, tables, self.start, fixed)

    def diagnostics(self, findings: Findings) -> tuple[Diagnostic, ...]:
        """Those of the reduction, with those of the tables. A table that gives only a start value is of use too."""
        unread = {str(variable.position) for variable in self._started.values()}
        kept = [each for each in findings.diagnostics if each.code != "history_unread" or each.position not in unread]
        return (*notes_of(self.tables), *self._warnings, *self._too_short(findings), *kept)

    def _require_start(self, table: Table) -> None:
        if table.time[-1] < self.start - _slack(table):
            message = (
                f"The history of {table.name} ends at time {table.time[-1]:g}, before the start at {self.start:g}."
            )
            raise InputError("input", message, table.path, _resume(table))

    def _too_short(self, findings: Findings) -> Iterator[Diagnostic]:
        occurrences = findings.system.occurrences
        for table in self.tables:
            lags = occurrences.lag[occurrences.variable == findings.system.column_of.get(table.name)]
            earliest = self.start - float(lags[np.isfinite(lags)].max(initial=0.0))
            if earliest < self.start and table.time[0] > earliest + _slack(table):
                message = (
                    f"The history of {table.name} begins at time {table.time[0]:g}, but is read from {earliest:g} on. "
                    "Before its first row, it has that row's value."
                )
                yield Diagnostic(
                    "history_short",
                    "warning",
                    message,
                    table.path,
                    f"Add a row for time {earliest:g}. {_resume(table)}",
                )

    def _jump(self, table: Table, variable: Variable, first: float | None) -> Iterator[Diagnostic]:
        last = table(self.start)
        if first is not None and abs(first - last) > _JUMP * np.abs(table.values).max():
            message = f"{table.name} is fixed to start at {first:g}, so it jumps there from its history's {last:g}."
            remedy = "To go on from the table, take `fixed = true` off the variable, or give it that start value."
            yield warning("history_jump", message, variable.position, remedy)

    def _literal(self, value: float, variable: Variable) -> Expr:
        if literals := self.original.enumerations.get(variable.type):
            if not 1 <= value <= len(literals):
                raise InputError("input", f"The history of {variable.name} has {value:g}, which is none of its values.")
            return literal_of(variable.type, literals[int(value) - 1], int(value))
        return {"Boolean": boolean(bool(value)), "Integer": integer(int(value))}.get(variable.type) or real(value)

    def _history(self, table: Table, variable: Variable, functions: dict[str, Function]) -> Expr:
        """A choice among the stretches between jumps, by relations that are events. It may add a function."""
        starts, coefficients = table.polynomials
        count = max(bisect_left(starts, self.start), 1)
        jumps = table.breaks if not table.degree else table.time[1:][np.diff(table.time) == 0].tolist()
        cuts = sorted({0, count, *(min(bisect_left(starts, time), count) for time in jumps)})
        stretches = [(-np.inf, self._literal(float(table.values[0]), variable))]
        for first, beyond in pairwise(cuts):
            if len(coefficients[first]) == 1:
                value = self._literal(table(starts[first]), variable)
            else:
                value = make("call", (TIME, integer(first + 1), integer(beyond)), self._function_names[table.name])
                if value.name not in functions:
                    functions[value.name] = _function(value.name, starts[:count], coefficients[:count], variable)
            stretches.append((starts[first] - (0 if first else _slack(table)), value))
        return _choice(stretches)


def _slack(table: Table) -> float:
    return _SLACK * float(table.time[-1] - table.time[0])


def _resume(table: Table) -> str:
    return f"To go on from the table's end, give --start-time {table.time[-1]:.15g}."


def _choice(stretches: Sequence[tuple[float, Expr]]) -> Expr:
    """A binary search, as a long chain would nest too deeply."""
    if not (half := len(stretches) // 2):
        return stretches[0][1]
    is_earlier = make("<", (TIME, real(stretches[half][0])))
    return algebra.choose(is_earlier, _choice(stretches[:half]), _choice(stretches[half:]))


def _function(name: str, starts: list[float], coefficients: list[list[float]], variable: Variable) -> Function:
    terms = max(map(len, coefficients))
    rows = [", ".join(map(repr, [0.0] * (terms - len(row)) + row)) for row in coefficients]
    text = _PIECEWISE_POLYNOMIAL.format(
        count=len(starts), terms=terms, starts=", ".join(map(repr, starts)),
        coefficients="{" + "}, {".join(rows) + "}",
    )  # fmt: skip
    return scalarize(read_text(text, f"<the history of {quoted(variable.name)}>")).functions["f"]._replace(name=name)
