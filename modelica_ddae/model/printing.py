"""Expressions as text, with the fewest parentheses that keep their structure."""

from __future__ import annotations

import re
from collections.abc import Callable

from .expression import RELATIONS, Expr

KEYWORDS = frozenset(
    """algorithm and annotation block break class connect connector constant constrainedby der discrete each else
    elseif elsewhen encapsulated end enumeration equation expandable extends external false final flow for function if
    import impure in initial inner input loop model not operator or outer output package parameter partial protected
    public pure record redeclare replaceable return stream then true type when while within""".split()  # noqa: SIM905
)
IDENTIFIER = re.compile(r"[A-Za-z_][A-Za-z0-9_]*\Z")
_IF, _RANGE, _OR, _AND, _NOT, _RELATION, _SUM, _PRODUCT, _POWER, _ATOM = range(10)
_BINARY = {"*": _PRODUCT, "/": _PRODUCT, ".*": _PRODUCT, "./": _PRODUCT, ".+": _SUM, ".-": _SUM}
_WORDS = {"time": "time", "colon": ":", "end": "end", "nothing": ""}


def quoted(name: str) -> str:
    return "'" + name.replace("\\", "\\\\").replace("'", "\\'").replace("\n", "\\n") + "'"


def string_text(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\r", "\\r") + '"'


def real_text(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return re.sub(r"e\+?(-?)0*", r"e\1", repr(value))


class Printer:
    """`spell` gives the text of a variable's, field's or argument's name, and `spell_class` that of a class."""

    def __init__(self, spell: Callable[[str], str] = str, spell_class: Callable[[str], str] = str) -> None:
        self.spell = spell
        self.spell_class = spell_class
        self._done: dict[Expr, tuple[str, int]] = {}

    def text(self, node: Expr, least: int = _IF) -> str:
        found = self._done.get(node)
        if found is None:
            found = self._done[node] = self._render(node)
        return found[0] if found[1] >= least else f"({found[0]})"

    def left_side(self, node: Expr) -> str:
        """An equation cannot begin with `if`."""
        return self.text(node, _RANGE)

    def _list(self, args: tuple[Expr, ...]) -> str:
        return ", ".join([self.text(arg) for arg in args])

    def _render(self, node: Expr) -> tuple[str, int]:
        op, args, text = node.op, node.args, self.text
        if op == "ref":
            return self.spell(node.name), _ATOM
        if op in _BINARY:
            level = _BINARY[op]
            return f"{text(args[0], level)}{op if len(op) == 1 else f' {op} '}{text(args[1], level + 1)}", level
        if op == "sum":
            parts = [text(args[0], _SUM)]
            for term in args[1:]:
                parts.append(f" - {text(term.args[0], _PRODUCT)}" if term.op == "neg" else f" + {text(term, _PRODUCT)}")
            return "".join(parts), _SUM
        if op == "real" or op == "int":
            return real_text(node.value) if op == "real" else str(node.value), _SUM if node.value < 0 else _ATOM
        if op == "neg":
            return f"-{text(args[0], _PRODUCT)}", _SUM
        if op == "^" or op == ".^":
            return f"{text(args[0], _ATOM)}{op if op == '^' else ' .^ '}{text(args[1], _ATOM)}", _POWER
        if op in RELATIONS:
            return f"{text(args[0], _SUM)} {op} {text(args[1], _SUM)}", _RELATION
        if op == "and" or op == "or":
            level = _AND if op == "and" else _OR
            return f" {op} ".join([text(arg, level + 1) for arg in args]), level
        if op == "not":
            return f"not {text(args[0], _RELATION)}", _NOT
        if op == "if":
            parts = []
            while node.op == "if":
                parts.append(f"if {text(node.args[0], _RANGE)} then {text(node.args[1], _RANGE)} else")
                node = node.args[2]
            return f"{''.join(parts)} {text(node)}", _IF
        if op == "range":
            return ":".join([text(arg, _OR) for arg in args]), _RANGE
        return self._primary(node), _ATOM

    def _primary(self, node: Expr) -> str:
        op, args, text = node.op, node.args, self.text
        if op == "builtin":
            if len(args) == 1 and args[0].op == "for" and node.name in ("sum", "product", "min", "max"):
                return f"{node.name}({text(args[0])[1:-1]})"
            return f"{node.name}({self._list(args)})"
        if op in ("call", "record"):
            return f"{self.spell_class(node.name)}({self._list(args)})"
        if op == "partial":
            name = self.spell_class(node.name)
            return f"function {name}({self._list(args)})" if args else name
        if op in _WORDS:
            return _WORDS[op]
        if op == "bool":
            return "true" if node.value else "false"
        if op == "string":
            return string_text(node.name)
        if op == "enum":
            if node.name in ("StateSelect", "AssertionLevel"):
                return f"{node.name}.{args[0].name}"
            return f"{self.spell_class(node.name)}.{self.spell(args[0].name)}"
        if op == "named":
            return f"{node.name if node.value else self.spell(node.name)} = {text(args[0])}"
        if op == "array":
            return f"{{{self._list(args)}}}"
        if op == "tuple":
            return f"({self._list(args)})"
        if op == "matrix":
            return f"[{'; '.join([self._list(row.args) for row in args])}]"
        if op == "for":
            iterators = []
            for _ in range(int(node.value) + 1):
                iterators.append(f"{self.spell(node.name)} in {text(node.args[1])}")
                node = node.args[0]
            return f"{{{text(node)} for {', '.join(reversed(iterators))}}}"
        if op == "class":
            return self.spell_class(node.name)
        if op in ("index", "field", "output"):
            base = text(args[0]) if args[0].op in ("ref", "index", "field") else f"({text(args[0])})"
            if op == "field":
                return f"{base}.{self.spell(node.name)}"
            return f"{base}[{self._list(args[1:])}]" if op == "index" else f"{base}[{int(node.value) + 1}]"
        return "der(" * int(node.value) + node.name + ")" * int(node.value)


def show(node: Expr) -> str:
    """For messages and descriptions: names stand as they are, without quotes."""
    return Printer().text(node)
