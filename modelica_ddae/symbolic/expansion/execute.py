"""Running statements on values. With numbers this evaluates a function; with variables it inlines one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...messages.errors import InputError
from ...model import algebra
from ...model.expression import FALSE, NOTHING, TRUE, ZERO, Expr, is_builtin, literal_of, names_in, string
from ...model.flat import (
    BUILTIN_ENUMERATIONS,
    Assignment,
    Branch,
    Clause,
    Effect,
    For,
    Function,
    If,
    Jump,
    Variable,
    While,
    find,
)
from . import arrays
from .expand import Expander, Scope, literal_place
from .record_modifiers import value_from_modifiers
from .values import Array, Fields, Value, as_array, elementwise, leaves, shape_error, shape_of

_DEFAULTS = {"Boolean": FALSE, "String": string("")}
_STEPS_OF_A_CALL = 5


class StuckError(Exception):
    """The statements cannot be run here: they leave Modelica, or their path depends on what is not known."""


class StatementBudget:
    """How many more statements may run, over all nested calls."""

    def __init__(self, statements: int) -> None:
        self.left = statements

    def spend(self, statements: int = 1) -> None:
        self.left -= statements
        if self.left < 0:
            raise StuckError


def initialize(variables: Sequence[Variable], expander: Expander, wanted: Sequence[Variable] | None = None) -> None:
    """Give each wanted variable that has no value yet its binding, or a default of its declared shape."""
    waiting = {variable.name: variable for variable in variables if variable.name not in expander.local}

    def settle(name: str, needs_value: bool) -> None:
        variable = waiting.pop(name, None)
        if variable is None:
            return
        open_size = any(dimension.op == "colon" for dimension in variable.dimensions)
        bound = variable.binding if needs_value or open_size else None
        given = [modifier.value for modifier in variable.modifiers if modifier.value is not None]
        for other in names_in(*variable.dimensions, *([bound] if bound else []), *given):
            settle(other, True)
        expander.local[name] = expander.value(bound) if bound else _default(variable, expander)

    for variable in variables if wanted is None else wanted:
        settle(variable.name, wanted is None)


def _default(variable: Variable, expander: Expander) -> Value:
    model = expander.scope.model
    if (modified := value_from_modifiers(variable, model)) is not None:
        return expander.value(modified)
    literals = model.enumerations.get(variable.type) or BUILTIN_ENUMERATIONS.get(variable.type)
    element: Value = literal_of(variable.type, literals[0], 1) if literals else _DEFAULTS.get(variable.type, ZERO)
    if variable.type in model.records:
        fields = model.records[variable.type].fields
        values: dict[str, Value] = {}
        initialize(fields, Expander(expander.scope, values, in_function=True))
        element = Fields(variable.type, {field.name: values[field.name] for field in fields})
    shape = tuple(0 if size.op == "colon" else len(expander.subscripts_of(size)) for size in variable.dimensions)
    return arrays.filled(element, shape) if shape else element


def enter(function: Function, arguments: dict[str, Value], scope: Scope) -> Expander:
    scope.work.spend(_STEPS_OF_A_CALL)
    frame = Expander(scope, dict(arguments), in_function=True)
    frame.without_events = find(function.annotation, "GenerateEvents") is not TRUE
    return frame


class Interpreter:
    """Runs statements on `frame.local`. Both sides of an undecided `if` run, and their results are merged."""

    def __init__(self, frame: Expander, budget: StatementBudget) -> None:
        self.frame = frame
        self.budget = budget
        budget.spend()  # a function can recurse with no statement at all

    def run(self, statements: Sequence[Clause]) -> str:
        """Run the statements, and return `break` or `return` if that is how they ended."""
        for statement in statements:
            self.budget.spend()
            if ending := self._step(statement):
                return ending
        return ""

    def _step(self, statement: Clause) -> str:
        frame = self.frame
        if isinstance(statement, Assignment):
            if statement.left.op == "tuple":
                results = frame.scope.call(statement.right, frame, together=True)
                for target, result in zip(statement.left.args, results, strict=False):
                    self._store(target, result)
            else:
                self._store(statement.left, frame.value(statement.right))
        elif isinstance(statement, If):
            return self._branch(statement.branches)
        elif isinstance(statement, For):
            return self._loop(statement)
        elif isinstance(statement, While):
            while (condition := frame.scalar(statement.condition)) is TRUE:
                self.budget.spend()
                if ending := self.run(statement.body):
                    return "" if ending == "break" else ending
            if condition is not FALSE:
                raise StuckError
        elif isinstance(statement, Jump):
            return statement.keyword
        elif not (
            isinstance(statement, Effect)
            and is_builtin(statement.call, "assert")
            and frame.scalar(statement.call.args[0]) is TRUE
        ):
            raise StuckError
        return ""

    def _loop(self, loop: For) -> str:
        local = self.frame.local
        hidden = local.get(loop.iterator)
        ending = ""
        for item in self.frame.items(loop.values):
            self.budget.spend(not loop.body)
            local[loop.iterator] = item
            if ending := self.run(loop.body):
                break
        local.pop(loop.iterator, None)
        if hidden is not None:
            local[loop.iterator] = hidden
        return "" if ending == "break" else ending

    def _branch(self, branches: Sequence[Branch]) -> str:
        if not branches:
            return ""
        condition = self.frame.condition(branches[0].condition)
        if condition.op == "bool":
            return self.run(branches[0].body) if condition is TRUE else self._branch(branches[1:])
        local = self.frame.local
        before = dict(local)
        ending = self.run(branches[0].body)
        then = dict(local)
        local.update(before)
        if self._branch(branches[1:]) != ending:
            raise StuckError
        for name, value in then.items():
            if value is not local[name]:
                local[name] = elementwise(lambda a, b: algebra.choose(condition, a, b), value, local[name])
        return ending

    def _store(self, target: Expr, value: Value) -> None:
        """Assign a value to a target. Values are shared, so a changed part makes a new whole."""
        frame = self.frame
        if target is NOTHING:
            return
        if target.op == "ref":
            if target.name not in frame.local:
                raise InputError("undeclared", f"{target.name} is not declared.")
            frame.local[target.name] = value
        elif target.op in ("array", "record"):
            parts, items = leaves(_unpacked(target)), leaves(value)
            if len(parts) != len(items):
                raise shape_error(f"Cannot assign {len(items)} values to {len(parts)} variables.")
            for part, item in zip(parts, items, strict=True):
                self._store(part, item)
        elif target.op == "field":
            whole = frame.value(target.args[0])
            if not isinstance(whole, Fields):
                raise StuckError
            self._store(target.args[0], Fields(whole.type, {**whole.values, target.name: value}))
        elif target.op != "index":
            raise StuckError
        else:
            array = as_array(frame.value(target.args[0])).copy()
            if isinstance(value, Expr) and (place := literal_place(target, array)) is not None:
                array[place] = value
            else:
                self._fill(array, target.args[1:], value)
            self.budget.spend(array.size // 1000)
            self._store(target.args[0], array)

    def _fill(self, array: Array, subscripts: Sequence[Expr], value: Value) -> None:
        places = self.frame.places(array.shape, subscripts)
        lists = [[place] if isinstance(place, int) else place for place in places if not isinstance(place, Expr)]
        if len(lists) < len(places):
            raise StuckError
        block = np.ix_(*[np.array(indices, dtype=int) for indices in lists])
        if array[block].size != as_array(value).size:
            raise shape_error(f"Cannot assign an array of size {list(shape_of(value))} here.")
        array[block] = as_array(value).reshape(array[block].shape)


def _unpacked(target: Expr) -> Value:
    if target.op == "ref":
        return target
    return Fields("", {str(k): _unpacked(part) for k, part in enumerate(target.args)})
