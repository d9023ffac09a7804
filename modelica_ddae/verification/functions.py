"""Calls of the model's functions, as functions of the numbers in their arguments."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..messages.errors import DdaeError
from ..model.expression import Expr, is_builtin
from ..model.printing import show
from ..symbolic.expansion.calls import is_constructor_input
from ..symbolic.expansion.scope import ModelScope
from .estimates import pointwise
from .signals import Floats

_Builder: TypeAlias = Callable[[Sequence[float]], Any]
_CONVERSIONS: dict[str, Callable[[float], Any]] = {"Real": float, "Boolean": lambda number: number > 0.5}


class UncheckableError(Exception):
    """An expression has no value here. The argument says why, in words that follow the equation's text."""


class Functions:
    def __init__(self, scope: ModelScope) -> None:
        self.scope = scope

    @cached_property
    def _compiled(self) -> Mapping[str, Callable[..., Any]]:
        from ..engine import compile_functions

        return compile_functions(self.scope.model)

    def of(self, node: Expr) -> tuple[Callable[..., Floats], list[Expr]]:
        """Turns a call, or a selection from one, into a function on arrays and the scalars to give it."""
        scalars: dict[Expr, int] = {}
        build = self._whole(node, scalars)

        def one(*numbers: float) -> Any:
            try:
                return build(numbers)
            except DdaeError:
                raise UncheckableError("it calls a function that only a Modelica tool can run") from None

        return pointwise(one), list(scalars)

    def _argument(self, node: Expr, scalars: dict[Expr, int]) -> _Builder:
        model, kind = self.scope.model, self.scope.types.of(node)
        if kind.name in model.external_classes:
            raise UncheckableError("it uses an external object")
        if kind.rank or kind.name in model.records or node.op == "partial":
            return self._whole(node, scalars)
        if kind.name == "String":
            known = self.scope.known(node)
            if known is None:
                raise UncheckableError("it uses text that varies")
            return lambda _: known.name
        place, convert = scalars.setdefault(node, len(scalars)), _CONVERSIONS.get(kind.name, round)
        return lambda numbers: convert(numbers[place])

    def _whole(self, node: Expr, scalars: dict[Expr, int]) -> _Builder:
        op = node.op
        if op in ("output", "field", "index"):
            base = self._whole(node.args[0], scalars)
            if op != "index":
                key = node.name if op == "field" else int(node.value)
                return lambda numbers: base(numbers)[key]
            places = [self._argument(arg, scalars) for arg in node.args[1:]]
            return lambda numbers: np.asarray(base(numbers))[tuple(place(numbers) - 1 for place in places)]
        parts = [self._argument(arg.args[0] if arg.op == "named" else arg, scalars) for arg in node.args]
        if op == "array":
            return lambda numbers: [part(numbers) for part in parts]
        if is_builtin(node, "fill"):
            return lambda numbers: np.full([part(numbers) for part in parts[1:]], parts[0](numbers))
        if op == "if":
            return lambda numbers: parts[1 if parts[0](numbers) else 2](numbers)
        named = {arg.name: part for arg, part in zip(node.args, parts, strict=True) if arg.op == "named"}
        if op == "record":
            for field in self.scope.model.records[node.name].fields:
                if field.binding is not None and not is_constructor_input(field) and self.scope.known(field.binding):
                    named[field.name] = self._argument(field.binding, scalars)
            return lambda numbers: {name: part(numbers) for name, part in named.items()}
        if op not in ("call", "partial") or node.name not in self._compiled:
            raise UncheckableError(f"{show(node)[:60]} cannot be evaluated here")
        function = self._compiled[node.name]
        if op == "call":
            return lambda numbers: function(*[part(numbers) for part in parts])
        inputs = [variable.name for variable in self.scope.model.functions[node.name].inputs]

        def bound(numbers: Sequence[float], *rest: Any) -> Any:
            free = iter(rest)
            return function(*[named[name](numbers) if name in named else next(free, None) for name in inputs])

        return lambda numbers: lambda *rest: bound(numbers, *rest)
