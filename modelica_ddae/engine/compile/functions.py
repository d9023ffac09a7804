"""A model's Modelica functions as Python functions."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...model.expression import Expr, builtin, make, names_in, ref
from ...model.flat import BASIC_TYPES, Assignment, For, Function, Model, Variable, While, walk_clauses
from ...model.workspace import workspace
from ...standard_library.external import implementation
from ...structure import sorted_blocks
from ...symbolic.expansion.functions import expressions_in
from ...symbolic.expansion.record_modifiers import value_from_modifiers
from ..runtime.operators import SCALAR_FUNCTIONS, each
from .module import CodeLine, Module
from .source import Coder, literals_of

_DEFAULTS = {"Real": "0.0", "Integer": "0", "Boolean": "False", "String": "''"}


class Library:
    """Generates each function and record constructor when it is first named."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.module = Module()
        self._names: dict[str, str] = {}

    def parameters_of(self, modelica_name: str) -> dict[str, str]:
        if modelica_name in self.model.records:
            return {field.name: f"a{k}" for k, field in enumerate(self.model.records[modelica_name].fields)}
        outer = self.model.external_classes.get(modelica_name)
        function = outer.constructor if outer else self.model.functions[modelica_name]
        return {v.name: f"a{k}" for k, v in enumerate(function.variables) if v.causality == "input"}

    def name_of(self, modelica_name: str) -> str:
        if modelica_name not in self._names:
            name = self._names[modelica_name] = self.module.fresh("f")
            if modelica_name in self.model.records:
                lines = self._constructor(self.model.records[modelica_name].fields)
            elif modelica_name in self.model.external_classes:
                lines = self._body(self.model.external_classes[modelica_name].constructor, f"object {modelica_name}")
            else:
                lines = self._body(self.model.functions[modelica_name], f"function {modelica_name}")
            parameters = [f"{each}=None" for each in self.parameters_of(modelica_name).values()]
            self.module.define(lines, parameters, name, "remembering" * self._is_worth_remembering(modelica_name))
        return self._names[modelica_name]

    def _is_worth_remembering(self, name: str) -> bool:
        function = self.model.functions.get(name)
        if function is None or function.purity == "impure":
            return False
        are_scalars = all(not each.dimensions and each.type in BASIC_TYPES for each in function.inputs)
        return are_scalars and any(isinstance(clause, For | While) for clause in walk_clauses(function.body))

    def _refusal(self, construct: str) -> list[CodeLine]:
        return [CodeLine(f"refuse({self.module.constant(f'The built-in engine does not run {construct}.')})")]

    def _constructor(self, fields: Sequence[Variable]) -> list[CodeLine]:
        coder = Coder(self, {field.name: field for field in fields})
        lines = [
            CodeLine(f"if {coder.local(field.name)} is None: {self._first_value(field, coder)}", field.position)
            for field in _in_order_of_need(fields)
        ]
        entries = [f"{self.module.constant(field.name)}: {coder.local(field.name)}" for field in fields]
        return [*lines, CodeLine(f"return {{{', '.join(entries)}}}")]

    def _body(self, function: Function, title: str) -> list[CodeLine]:
        body, external = function.body, function.external
        known = implementation(function, self.model)
        if external and not known:
            name = external.call.name if external.call else function.name.rpartition(".")[2]
            if external.language != "builtin" or name not in SCALAR_FUNCTIONS:
                return self._refusal(f"the external {title}")
            value = builtin(name, *[ref(variable.name) for variable in function.inputs])
            body = (Assignment(ref(function.outputs[0].name), value, function.position),)
        coder = Coder(self, {variable.name: variable for variable in function.variables})
        coder.leave = f"return {', '.join([coder.local(variable.name) for variable in function.outputs])}"
        if known:
            inputs = "".join([f"{coder.local(variable.name)}, " for variable in function.inputs])
            coder.leave = f"return external({self.module.constant(known)}, {inputs})"
        lines = []
        for variable in _in_order_of_need(function.inputs if known else function.variables):
            if variable.variability == "constant" and variable.binding and not names_in(variable.binding):
                cell, own = self.module.constant([]), coder.local(variable.name)  # it is computed once
                lines += [CodeLine(f"if not {cell}: {self._first_value(variable, coder)}; {cell}.append({own})")]
                lines += [CodeLine(f"{own} = {cell}[0]")]
            elif variable.causality != "input":
                lines.append(CodeLine(self._first_value(variable, coder), variable.position))
            elif variable.binding is not None:
                lines.append(CodeLine(f"if {coder.local(variable.name)} is None: {self._first_value(variable, coder)}"))
        return [*lines, *coder.statements(body), CodeLine(coder.leave)]

    def _first_value(self, variable: Variable, coder: Coder) -> str:
        target = ref(variable.name)
        if (given := variable.binding or value_from_modifiers(variable, self.model)) is not None:
            return coder.store(target, coder.converted(given, target))[0]
        if variable.type in self.model.records:
            value = coder.code(make("record", (), variable.type))
        else:
            value = "1" if literals_of(self.model, variable.type) else _DEFAULTS.get(variable.type, "None")
        if variable.dimensions:
            value = f"fill({value}, {', '.join([_extent(size, coder) for size in variable.dimensions])})"
        return coder.store(target, value)[0]


def _extent(size: Expr, coder: Coder) -> str:
    return "0" if size.op == "colon" else f"len({coder.items(size)})" if size.op == "class" else coder.code(size)


def _in_order_of_need(variables: Sequence[Variable]) -> list[Variable]:
    place = {variable.name: k for k, variable in enumerate(variables)}
    needs = [[place[name] for name in names_in(*expressions_in([v])) if name in place] for v in variables]
    return [variables[k] for block in sorted_blocks(needs) for k in block] if variables else []


def compile_functions(model: Model) -> Mapping[str, Callable[..., Any]]:
    """The functions of a scalarized model, by name. Each takes its inputs by position.

    - A scalar is a `float`, `int`, `bool` or `str`, and an enumeration its ordinal, from 1.
    - An array goes in as a NumPy array or as nested lists, and comes out as a NumPy array.
    - A record is a `dict` by field name.
    - A function as an argument is a Python callable of its unbound inputs.
    - One result is returned as it is, and several as a tuple.

    A call raises `ArithmeticError`, `ValueError` or `IndexError` where an operation or an assertion fails, and
    `SimulationError` where it reaches an external function that is not known.
    """
    library = Library(model)

    def wrapped(name: str) -> Callable[..., Any]:
        @functools.cache
        def generated() -> Callable[..., Any]:
            with workspace():
                return library.module.function(library.name_of(name))

        return lambda *arguments: _outward(generated()(*map(_inward, arguments)))

    return {name: wrapped(name) for name in model.functions}


def _inward(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _inward(part) for name, part in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return each(_inward, np.array(value, dtype=object))
    return value.item() if isinstance(value, np.generic) else value


def _outward(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _outward(part) for name, part in value.items()}
    if isinstance(value, tuple):
        return tuple(map(_outward, value))
    if not isinstance(value, np.ndarray):
        return value
    if value.size and isinstance(value.flat[0], dict):
        return each(_outward, value)
    return np.array(value.tolist()).reshape(value.shape)
