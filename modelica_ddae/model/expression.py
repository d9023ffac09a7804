"""Expressions: an immutable DAG in which equal expressions are one object.

So `is` compares, any expression keys a dictionary at no cost, and a memoized rule visits a shared part once.

| op | name | value | args |
|---|---|---|---|
| real, int, bool | | the number | |
| string | the text | | |
| enum | its type | ordinal, from 1 | the literal, as a string |
| ref | variable; none for a placeholder | the placeholder's number | |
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

import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

# The kinds of node, as bits. Arithmetic, `time`, references and literals are of no kind.
DER_OR_DELAY, BUILTIN, SELECTION, CALL, LOGIC, AGGREGATE, LEAF = (1 << bit for bit in range(7))
ANY_KIND = -1
_KINDS = {
    **dict.fromkeys(("real", "int", "bool", "string", "enum", "ref", "time", "sum", "neg", "*", "/", "^"), 0),
    **dict.fromkeys(("if", "and", "or", "not", "<", "<=", ">", ">=", "==", "<>"), LOGIC),
    **dict.fromkeys(("index", "field", "output"), SELECTION),
    **dict.fromkeys(("call", "partial", "record"), CALL),
    "builtin": BUILTIN,
    "leaf": LEAF,
}  # all else is AGGREGATE


class Expr:
    """One node. Build it with `make` or the functions below, never directly.

    `holds` has the kinds of all nodes in it, so a pass can skip what holds nothing of its concern.
    """

    __slots__ = ("args", "holds", "name", "op", "value")
    op: str
    name: str
    value: float
    args: tuple[Expr, ...]
    holds: int

    def __repr__(self) -> str:
        head = " ".join(str(part) for part in (self.op, self.name, self.value) if part)
        return f"({head}{''.join(f' {arg!r}' for arg in self.args)})"


_nodes: defaultdict[str, dict[object, Expr]] = defaultdict(dict)  # by op, and then by the least that tells them apart
_integers, _references = _nodes["int"], _nodes["ref"]


def make(op: str, args: tuple[Expr, ...] = (), name: str = "", value: float = 0) -> Expr:
    table = _nodes[op]
    key = args if not (name or value) else (name, value, args) if args or (name and value) else name or value
    node = table.get(key)
    if node is None:
        holds = _KINDS.get(op, AGGREGATE)
        if holds == BUILTIN and name in ("der", "delay"):
            holds = DER_OR_DELAY
        for arg in args:
            holds |= arg.holds
        node = Expr()
        node.op = op
        node.args = args
        node.name = name
        node.value = value
        node.holds = holds
        return table.setdefault(key, node)
    return node


def real(value: float) -> Expr:
    return make("real", (), "", float(value) + 0.0)


def integer(value: int) -> Expr:
    return _integers.get(value or ()) or make("int", (), "", int(value))


def boolean(value: bool) -> Expr:
    return TRUE if value else FALSE


def string(text: str) -> Expr:
    return make("string", (), text)


def literal_of(enumeration: str, literal: str, ordinal: int) -> Expr:
    return make("enum", (string(literal),), enumeration, ordinal)


def ref(name: str) -> Expr:
    """A reference to a variable. It is the commonest node, so this does the work of `make` more quickly."""
    node = _references.get(name)
    if node is None:
        node = Expr()
        node.op, node.name, node.args = "ref", name, ()
        node.value = node.holds = 0
        return _references.setdefault(name or (), node)
    return node


def placeholder(place: int) -> Expr:
    """The node that stands for the atom at this place, in a pattern or a template."""
    return make("ref", (), "", place + 1)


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


def walk(*roots: Expr, holding: int = 0) -> Iterator[Expr]:
    """Yield each distinct node once, parents first, left to right. With `holding`, only those that hold such a kind."""
    seen = set()
    stack = list(roots[::-1])
    while stack:
        node = stack.pop()
        if (not holding or node.holds & holding) and node not in seen:
            seen.add(node)
            yield node
            if node.args:
                stack += node.args[::-1]


def names_in(*roots: Expr) -> list[str]:
    return [node.name for node in walk(*roots) if node.op == "ref"]


def rewriter(
    rule: Callable[[Expr], Expr | None], rebuild: Callable[[Expr, tuple[Expr, ...]], Expr] = with_args, holding: int = 0
) -> Callable[[Expr], Expr]:
    """A memoized top-down rewrite. Where `rule` gives None, a node whose arguments changed is rebuilt.

    With `holding`, what holds none of these kinds stays as it is.
    """
    return _Rewriter(rule, rebuild, holding).rewrite


class _Rewriter:
    """The state of a `rewriter`. A closure that calls itself would be a cycle, which only the collector frees."""

    def __init__(
        self, rule: Callable[[Expr], Expr | None], rebuild: Callable[[Expr, tuple[Expr, ...]], Expr], holding: int
    ) -> None:
        self.rule = rule
        self.rebuild = rebuild
        self.holding = holding
        self.done: dict[Expr, Expr] = {}

    def rewrite(self, node: Expr) -> Expr:
        if self.holding and not node.holds & self.holding:
            return node
        rewritten = self.done.get(node)
        if rewritten is None:
            rewritten = self.rule(node)
            if rewritten is None:
                old = node.args
                if len(old) == 2:
                    args: tuple[Expr, ...] = (self.rewrite(old[0]), self.rewrite(old[1]))
                else:
                    args = old and tuple([self.rewrite(arg) for arg in old])
                rewritten = node if args == old else self.rebuild(node, args)
            self.done[node] = rewritten
        return rewritten


def tree_size(roots: Iterable[Expr]) -> int:
    """How many nodes the text would have, in which shared parts are repeated."""
    nodes = list(roots)
    count = len(nodes)
    for node in nodes:  # most are small, and need no memory of their parts
        nodes += node.args
        if len(nodes) > _SMALL_TREE:
            return _tree_size(nodes[:count], {})
    return len(nodes)


def _tree_size(nodes: Iterable[Expr], sizes: dict[Expr, int]) -> int:
    total = 0
    for node in nodes:
        if node.args and node not in sizes:
            sizes[node] = 1 + _tree_size(node.args, sizes)
        total += sizes.get(node, 1)
    return total


_SMALL_TREE = 50


def node_count() -> int:
    return sum(map(len, _nodes.values()))


def release_unused() -> None:
    """Free the nodes that only their table refers to, and then those of their arguments that become unused."""
    node = Expr()
    unused = sys.getrefcount(node) + 1
    pending = [held for table in _nodes.values() for held in table.values()]
    while pending:
        node = pending.pop()
        if sys.getrefcount(node) == unused:
            del _nodes[node.op][_key(node.args, node.name, node.value)]
            pending += node.args


def _key(args: tuple[Expr, ...], name: str, value: float) -> object:
    """A node's key in its table. `make` repeats the formula, as it cannot afford the call."""
    return args if not (name or value) else (name, value, args) if args or (name and value) else name or value
