"""Expressions: an immutable DAG in which equal expressions are one object.

So `is` compares, any expression keys a dictionary at no cost, and a memoized rule visits a shared part once.

| op | name | value | args |
|---|---|---|---|
| real, int, bool | | the number | |
| string | the text | | |
| enum | its type | ordinal, from 1 | the literal, as a string |
| ref | variable | | |
| time, colon, end, nothing | | | |
| sum, and, or | | | any number; `a - b` is sum(a, neg(b)) |
| neg, not | | | one |
| `* / ^ .+ .- .* ./ .^ < <= > >= == <>` | | | two |
| if | | | condition, then, else |
| builtin, call | function | | arguments; `call` is of the model's own function |
| partial | function | | `named` arguments that are bound already |
| named | argument or field | 1 for a built-in's | its value |
| record | its type | | one `named` for each field |
| array, tuple, row | | | elements; `nothing` is a gap in a tuple |
| matrix | | | rows |
| range | | | start, stop or start, step, stop |
| for | iterator | iterators further in | body, range: the array of the bodies, or a reduction's argument |
| class | enumeration | | as a size or a range, in functions |
| index | | | base, subscripts |
| field | field | | base |
| output | | which, from 0 | a call with several results |
| leaf | variable | order | private to `transform`: one occurrence |
"""

from __future__ import annotations

import gc
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager


class Expr:
    """One node. Build it with `make` or the functions below, never directly."""

    __slots__ = ("args", "name", "op", "value")
    op: str
    name: str
    value: float
    args: tuple[Expr, ...]

    def __repr__(self) -> str:
        head = " ".join(str(part) for part in (self.op, self.name, self.value) if part)
        return f"({head}{''.join(f' {arg!r}' for arg in self.args)})"


_nodes: dict[tuple[str, tuple[Expr, ...], str, float], Expr] = {}


def make(op: str, args: tuple[Expr, ...] = (), name: str = "", value: float = 0) -> Expr:
    key = (op, args, name, value)
    node = _nodes.get(key)
    if node is None:
        node = Expr()
        node.op = op
        node.args = args
        node.name = name
        node.value = value
        return _nodes.setdefault(key, node)
    return node


def real(value: float) -> Expr:
    return make("real", (), "", float(value) + 0.0)


def integer(value: int) -> Expr:
    return make("int", (), "", int(value))


def boolean(value: bool) -> Expr:
    return TRUE if value else FALSE


def string(text: str) -> Expr:
    return make("string", (), text)


def literal_of(enumeration: str, literal: str, ordinal: int) -> Expr:
    return make("enum", (string(literal),), enumeration, ordinal)


def ref(name: str) -> Expr:
    return make("ref", (), name)


def builtin(name: str, *args: Expr) -> Expr:
    return make("builtin", args, name)


def with_args(node: Expr, args: tuple[Expr, ...]) -> Expr:
    return node if args == node.args else make(node.op, args, node.name, node.value)


TRUE = make("bool", (), "", 1)
FALSE = make("bool", (), "", 0)
TIME = make("time")
COLON = make("colon")
END = make("end")
NOTHING = make("nothing")
ZERO = integer(0)
ONE = integer(1)
TWO = integer(2)

NUMBERS = frozenset({"real", "int"})
LITERALS = NUMBERS | {"bool", "string", "enum"}
RELATIONS = frozenset({"<", "<=", ">", ">=", "==", "<>"})
SELECTIONS = frozenset({"index", "field", "output"})


def is_builtin(node: Expr, name: str) -> bool:
    return node.name == name and node.op == "builtin"


def walk(*roots: Expr) -> Iterator[Expr]:
    """Each distinct node once, parents first, left to right."""
    seen = set()
    stack = list(reversed(roots))
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            yield node
            stack.extend(node.args[::-1])


def names_in(*roots: Expr) -> list[str]:
    return [node.name for node in walk(*roots) if node.op == "ref"]


def rewriter(
    rule: Callable[[Expr], Expr | None], rebuild: Callable[[Expr, tuple[Expr, ...]], Expr] = with_args
) -> Callable[[Expr], Expr]:
    """A memoized top-down rewrite. Where `rule` gives None, a node whose arguments changed is rebuilt."""
    done: dict[Expr, Expr] = {}

    def rewrite(node: Expr) -> Expr:
        result = done.get(node)
        if result is None:
            result = rule(node)
            if result is None:
                args = tuple([rewrite(arg) for arg in node.args])
                result = node if args == node.args else rebuild(node, args)
            done[node] = result
        return result

    return rewrite


def tree_size(roots: Iterable[Expr]) -> int:
    """How many nodes the text would have, in which shared parts are repeated."""
    sizes: dict[Expr, int] = {}

    def size(node: Expr) -> int:
        if node not in sizes:
            sizes[node] = 1 + sum([size(arg) for arg in node.args])
        return sizes[node]

    return sum(map(size, roots))


_DEEPEST = 50_000
_lock = threading.Lock()
_users = 0
_outside = (True, 1000)


@contextmanager
def workspace(release: bool = True) -> Iterator[None]:
    """Conditions for bulk work on expressions.

    The cycle collector would scan millions of nodes that form no cycle, so it pauses. Rules recurse once per level of
    nesting (never per term of a sum), so the recursion limit rises. When the last user leaves, unused nodes go.
    """
    global _users, _outside
    with _lock:
        if not _users:
            _outside = (gc.isenabled(), sys.getrecursionlimit())
            gc.disable()
            sys.setrecursionlimit(max(_DEEPEST, _outside[1]))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                sys.setrecursionlimit(_outside[1])
                if release:
                    gc.collect()
                    _release_unused()
                if _outside[0]:
                    gc.enable()


def _release_unused() -> None:
    """Parents are younger than their arguments, so one sweep from the youngest frees whole expressions."""
    probe = {0: Expr()}
    unused = sys.getrefcount(probe[0])
    keys = list(_nodes)
    while keys:
        key = keys.pop()
        if sys.getrefcount(_nodes[key]) == unused:
            del _nodes[key]
