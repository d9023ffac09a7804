"""Calls of the model's functions, as functions of the numbers in their arguments."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

from ..model.errors import DdaeError
from ..model.expression import Expr
from ..symbolic.scope import ModelScope
from .estimates import pointwise
from .signals import Floats

_Builder: TypeAlias = Callable[[Sequence[float]], Any]


class UncheckableError(Exception):
    """An expression has no value here. The argument says why, in words that follow the equation's text."""


class Functions:
    def __init__(self, scope: ModelScope) -> None:
        self.scope = scope

    @cached_property
    def _compiled(self) -> Any:
        from ..engine import compile_functions

        try:
            return compile_functions(self.scope.model)
        except DdaeError as error:
            raise UncheckableError(error.diagnostic.message) from None

    def of(self, node: Expr) -> tuple[Callable[..., Floats], list[Expr]]:
        """For a call, or a selection from one: a function on arrays, and the scalars to give it."""
        scalars: dict[Expr, int] = {}
        build = self._builder(node, scalars)

        def one(*numbers: float) -> Any:
            try:
                return build(numbers)
            except DdaeError as error:
                raise UncheckableError(error.diagnostic.message) from None

        return pointwise(one), list(scalars)

    def _builder(self, node: Expr, scalars: dict[Expr, int]) -> _Builder:
        raise UncheckableError("todo")
