"""Text cannot share its parts as a DAG does, so the text of a high derivative can be exponentially long.

Such an expression becomes a call of a new function that computes each shared part once. The model gets no new unknown,
so its structure stays as it is. Whatever makes an event, branches or reads the past stays outside, as an argument.

That is done from the third derivative on.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

from ...model.builtins import BUILTINS
from ...model.expression import LITERALS, Expr, make, ref, rewriter, walk, with_args
from ...model.flat import Assignment, Clause, Function, Variable
from ...model.types import Type, Types

_LONG = 5_000  # nodes of text, below which an expression stays as it is
_REPEATED = 4  # how many times longer than the DAG the text has to be
_ARITHMETIC = frozenset({"sum", "neg", "*", "/", "^"})
_SCALARS = frozenset({Type("Real"), Type("Integer"), Type("Boolean")})


def dag_size(*roots: Expr) -> int:
    """Count the distinct operations and their operands."""
    return sum([1 + len(node.args) for node in walk(*roots)])


class Sharing:
    """Shortens long expressions by new functions, which it adds to `functions` under names from `new_name`."""

    def __init__(self, types: Types, functions: dict[str, Function], new_name: Callable[[], str]) -> None:
        self.types = types
        self.functions = functions
        self.new_name = new_name
        self._sizes: dict[Expr, int] = {}
        self._shorten = rewriter(self._rule)

    def shorten(self, node: Expr) -> Expr:
        """An expression of the same value, whose text grows only as the DAG does."""
        return node if self._size(node) < _LONG else self._shorten(node)

    def _size(self, node: Expr) -> int:
        size = self._sizes.get(node)
        if size is None:
            size = 1
            for arg in node.args:
                size += self._size(arg) if arg.args else 1
            self._sizes[node] = size
        return size

    def _is_inside(self, node: Expr) -> bool:
        """Whether the operation means the same in a function."""
        if node.op == "builtin":
            known = BUILTINS.get(node.name)
            return bool(known and known.value and not known.has_events) and node.name not in ("Integer", "semiLinear")
        if node.op == "call":
            function = self.functions.get(node.name)
            is_pure = function is not None and function.purity != "impure"
            return is_pure and all([self.types.of(part) in _SCALARS for part in (node, *node.args)])  # noqa: C419
        return node.op in _ARITHMETIC and self.types.of(node) in _SCALARS

    def _rule(self, node: Expr) -> Expr | None:
        if self._size(node) < _LONG:
            return node
        if not self._is_inside(node):
            return None
        uses = Counter([node])
        pending = [node]
        while pending:
            for arg in pending.pop().args:
                uses[arg] += 1
                if uses[arg] == 1 and self._is_inside(arg):
                    pending.append(arg)
        return self._as_call(node, uses) if self._size(node) > _REPEATED * uses.total() else None

    def _as_call(self, root: Expr, uses: Counter[Expr]) -> Expr:
        inputs: dict[Expr, Variable] = {}
        parts: list[Variable] = []
        body: list[Clause] = []

        def rule(node: Expr) -> Expr:
            if node.op in LITERALS:
                return node
            if not self._is_inside(node):
                inputs[node] = Variable(f"u{len(inputs) + 1}", self.types.of(node).name, causality="input")
                return ref(inputs[node].name)
            value = with_args(node, tuple([inside(arg) for arg in node.args]))
            if uses[node] == 1:
                return value
            parts.append(Variable(f"s{len(parts) + 1}", self.types.of(node).name))
            body.append(Assignment(ref(parts[-1].name), value))
            return ref(parts[-1].name)

        inside = rewriter(rule)
        body.append(Assignment(ref("y"), inside(root)))
        name = self.new_name()
        variables = (*inputs.values(), Variable("y", self.types.of(root).name, causality="output"), *parts)
        self.functions[name] = Function(name, variables, tuple(body), description="Computes each shared part once")
        return make("call", tuple([self._shorten(arg) for arg in inputs]), name)
