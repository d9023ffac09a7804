"""Which expressions have a value whatever some of their variables are."""

from __future__ import annotations

from collections.abc import Callable

from ...model.builtins import BUILTINS
from ...model.expression import NUMBERS, Expr

_DIVISIONS = frozenset({"div", "mod", "rem"})


class Domains:
    """`is_free` tells the variables that may have any value. All others are taken to have sound ones."""

    def __init__(self, is_free: Callable[[Expr], bool]) -> None:
        self._is_free = is_free
        self._varying: dict[Expr, bool] = {}
        self._total: dict[Expr, bool] = {}

    def varies(self, node: Expr) -> bool:
        """Whether an expression reads a free variable."""
        if node not in self._varying:
            self._varying[node] = self._varies(node)
        return self._varying[node]

    def is_total(self, node: Expr) -> bool:
        """Whether an expression can be evaluated for all values of the free variables."""
        if node not in self._total:
            self._total[node] = self._is_total(node)
        return self._total[node]

    def is_linear(self, node: Expr) -> bool:
        """Whether an expression is linear in the free variables, with factors that do not read them."""
        op, args = node.op, node.args
        if op in ("ref", "leaf", "time") or not self.varies(node):
            return True
        varying = [arg for arg in args if self.varies(arg)]
        is_scaled = len(varying) == 1 and (op == "*" or (op == "/" and varying[0] is args[0]))
        return (is_scaled or op in ("sum", "neg")) and all(map(self.is_linear, varying))

    def _varies(self, node: Expr) -> bool:
        if node.op in ("ref", "leaf", "time"):
            return self._is_free(node)
        return any([self.varies(arg) for arg in node.args])  # noqa: C419

    def _is_total(self, node: Expr) -> bool:
        if node.op == "leaf" or not self.varies(node):
            return True
        restricted = _restricted(node)
        return not any(map(self.varies, restricted)) and all([self.is_total(arg) for arg in node.args])  # noqa: C419


def _restricted(node: Expr) -> tuple[Expr, ...]:
    """The arguments for some values of which the node has no value."""
    op, args = node.op, node.args
    if op in ("/", "index") or (op == "builtin" and node.name in _DIVISIONS):
        return args[1:]
    if op == "^":
        is_natural = args[1].op in NUMBERS and args[1].value >= 0 and args[1].value % 1 == 0
        return () if is_natural else args
    is_partial = op == "builtin" and (node.name not in BUILTINS or BUILTINS[node.name].has_domain)
    return args if op == "call" or is_partial else ()
