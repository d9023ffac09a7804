"""Calls of the standard library's external functions, evaluated on literals.

The value of an external object is the call of its constructor, with literals for arguments.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...model.expression import Expr, boolean, integer, literal_of, real, string
from ...model.flat import Function, Model, Variable
from ...standard_library.external import implementation, is_impure
from .execute import StuckError
from .values import Fields, Value, arrange


class ExternalCalls:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.objects: dict[Expr, object] = {}  # by the call that makes each

    def run(self, call: Expr, function: Function, arguments: list[Value]) -> list[Value]:
        """Raises `StuckError` if the function is not known or has no value here, and `InputError` for a wrong table."""
        if (run := implementation(function, self.model)) is None or is_impure(function):
            raise StuckError
        try:
            result = run(*map(self._inward, arguments))
        except (ArithmeticError, ValueError):
            raise StuckError from None
        if call.name in self.model.external_classes:
            self.objects[call] = result
            return [call]
        results = result if len(function.outputs) > 1 else [result]
        return [self._outward(each, output) for each, output in zip(results, function.outputs, strict=True)]

    def _inward(self, value: Value) -> Any:
        if isinstance(value, np.ndarray):
            return [self._inward(item) for item in value]
        if isinstance(value, Fields) or (value.op not in _PYTHON_TYPES and value not in self.objects):
            raise StuckError
        return self.objects[value] if value.op == "call" else _PYTHON_TYPES[value.op](value)

    def _outward(self, result: Any, output: Variable) -> Value:
        if isinstance(result, list):
            return arrange([self._outward(item, output) for item in result], (len(result),))
        if literals := self.model.enumerations.get(output.type):
            if not 1 <= result <= len(literals):
                raise StuckError
            return literal_of(output.type, literals[result - 1], result)
        if output.type == "Real" and not np.isfinite(result):
            raise StuckError
        literal: Expr = _LITERALS[output.type](result)
        return literal


_PYTHON_TYPES: dict[str, Any] = {
    "real": lambda node: node.value,
    "int": lambda node: node.value,
    "enum": lambda node: int(node.value),
    "bool": lambda node: bool(node.value),
    "string": lambda node: node.name,
}
_LITERALS: dict[str, Any] = {"Real": real, "Integer": integer, "Boolean": boolean, "String": string}
