"""Calls of the model's functions, as functions of the numbers in their arguments.

They run as the built-in engine compiles them, which is quick. So that a fault of that compiler cannot hide, some calls
of each are run again by the interpreter that evaluates parameters, and the two have to agree.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from ...messages.errors import DdaeError
from ...messages.phrases import listing
from ...model.expression import Expr, boolean, integer, is_builtin, literal_of, real, rewriter
from ...model.printing import show
from ...symbolic.calculus.evaluate import Point
from ...symbolic.expansion.calls import is_constructor_input
from ...symbolic.expansion.scope import ModelScope
from ..report import EquationCheck
from .estimates import pointwise
from .signals import Floats

_Builder: TypeAlias = Callable[[Sequence[float]], Any]
_CONVERSIONS: dict[str, Callable[[float], Any]] = {"Real": float, "Boolean": lambda number: number > 0.5}
_KEPT = 20_000  # of each call, the first evaluations
_FEWEST, _MOST, _IN_ALL = 2, 40, 400  # evaluations that are run again: of each call, and of all


class UncheckableError(Exception):
    """An expression has no value here. The argument says why, in words that follow the equation's text."""


class Functions:
    def __init__(self, scope: ModelScope) -> None:
        self.scope = scope
        self._calls: dict[Expr, tuple[list[Expr], list[tuple[tuple[float, ...], float]]]] = {}

    @cached_property
    def _compiled(self) -> Mapping[str, Callable[..., Any]]:
        from ...engine import compile_functions

        return compile_functions(self.scope.model)

    def of(self, node: Expr) -> tuple[Callable[..., Floats], list[Expr]]:
        """Turns a call, or a selection from one, into a function on arrays and the scalars to give it."""
        scalars: dict[Expr, int] = {}
        build = self._whole(node, scalars)

        calls = self._calls.setdefault(node, (list(scalars), []))[1]

        def one(*numbers: float) -> Any:
            try:
                value = build(numbers)
            except DdaeError:
                raise UncheckableError("it calls a function that only a Modelica tool can run") from None
            if len(calls) < _KEPT:
                calls.append((numbers, value))
            return value

        return pointwise(one), list(scalars)

    def checks(self) -> Iterator[EquationCheck]:
        """A failure for each call that the interpreter gives another value, at arguments spread over the run."""
        count = max(_FEWEST, min(_MOST, _IN_ALL // max(len(self._calls), 1)))
        for node, (arguments, calls) in self._calls.items():
            distinct = [call for call in dict(calls).items() if all(map(math.isfinite, (*call[0], call[1])))]
            for numbers, value in distinct[:: max(1, len(distinct) // count)]:
                given = dict(zip(arguments, numbers, strict=True))
                point: Point[int] = Point(self.scope, lambda _: math.nan)
                other = point.value(rewriter(partial(self._literal, given))(node))
                if not point.doubts and not math.isclose(other, value, rel_tol=1e-7, abs_tol=1e-10):
                    remark = f"at {listing(f'{each:.6g}' for each in numbers)} it is {other:.9g}, not {value:.9g}"
                    text = f"{show(node)[:80]} is computed rightly"
                    yield EquationCheck(text, "equation", "failed", 1.0, None, 0.0, remark)
                    break

    def _literal(self, given: Mapping[Expr, float], node: Expr) -> Expr | None:
        if node not in given:
            return None
        kind, number = self.scope.type_of(node), given[node]
        if literals := self.scope.model.enumerations.get(kind):
            ordinal = min(max(round(number), 1), len(literals))
            return literal_of(kind, literals[ordinal - 1], ordinal)
        return (
            real(number) if kind == "Real" else boolean(number > 0.5) if kind == "Boolean" else integer(round(number))
        )

    def _argument(self, node: Expr, scalars: dict[Expr, int]) -> _Builder:
        model, kind = self.scope.model, self.scope.types.of(node)
        if kind.name in model.external_classes:
            if (made := self.scope.known(node)) is None:
                raise UncheckableError("it uses an external object")
            return lambda _: self.scope.calls.external.objects[made]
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
