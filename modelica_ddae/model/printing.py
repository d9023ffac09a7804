"""Expressions as text, with the fewest parentheses that keep their structure."""

from __future__ import annotations

import re
from collections.abc import Callable

from . import limits
from .expression import RELATIONS, Expr
from .memo import Memo

KEYWORDS = frozenset(
    """algorithm and annotation block break class connect connector constant constrainedby der discrete each else
    elseif elsewhen encapsulated end enumeration equation expandable extends external false final flow for function if
    import impure in initial inner input loop model not operator or outer output package parameter partial protected
    public pure record redeclare replaceable return stream then true type when while within""".split()  # noqa: SIM905
)
IDENTIFIER = re.compile(r"[A-Za-z_][A-Za-z0-9_]*\Z")
_IF, _RANGE, _OR, _AND, _NOT, _RELATION, _SUM, _PRODUCT, _POWER, _ATOM = range(10)
_LEVELS = {
    **dict.fromkeys(("*", "/", ".*", "./"), _PRODUCT),
    **dict.fromkeys(("sum", "neg", ".+", ".-"), _SUM),
    **dict.fromkeys(("^", ".^"), _POWER),
    **dict.fromkeys(RELATIONS, _RELATION),
    **{"if": _IF, "range": _RANGE, "or": _OR, "and": _AND, "not": _NOT},
}
_INFIX = {  # the operator's text, and the least levels that its operands may have without parentheses
    **{op: (op, _PRODUCT, _POWER) for op in "*/"},
    **{op: (f" {op} ", _LEVELS[op], _LEVELS[op] + 1) for op in (".*", "./", ".+", ".-")},
    **{op: (f" {op} ", _SUM, _SUM) for op in RELATIONS},
    **{"^": ("^", _ATOM, _ATOM), ".^": (" .^ ", _ATOM, _ATOM)},
}
_LONG = 200  # a shorter text is made again, which costs less than to keep it
_MANY = 8  # parts, whose length is checked before they are joined
_WORDS = {"time": "time", "colon": ":", "end": "end", "nothing": ""}


def quoted(name: str) -> str:
    if "'" in name or "\\" in name or "\n" in name or "\r" in name:
        name = name.replace("\\", "\\\\").replace("'", "\\'").replace("\n", "\\n").replace("\r", "\\r")
    return f"'{name}'"


def string_text(text: str) -> str:
    if '"' in text or "\\" in text or "\r" in text:
        text = text.replace("\\", "\\\\").replace('"', '\\"').replace("\r", "\\r")
    return f'"{text}"'


def real_text(value: float) -> str:
    """The shortest text that reads back as the same number."""
    text = repr(value)
    return re.sub(r"e\+?(-?)0*", r"e\1", text) if "e" in text else text


def _check_length(parts: list[str]) -> list[str]:
    if sum(map(len, parts)) > limits.EXPRESSION_CHARACTERS:
        raise limits.too_long_text()
    return parts


class Printer:
    """Prints expressions. `spell` writes the name of a variable, field or argument, and `spell_class` a class's."""

    def __init__(self, spell: Callable[[str], str] = str, spell_class: Callable[[str], str] = str) -> None:
        self.spell = spell
        self.spell_class = spell_class
        self.names = Memo(spell)
        self._long: dict[Expr, str] = {}

    def text(self, node: Expr, least: int = _IF) -> str:
        op, args = node.op, node.args
        if op == "ref":
            return self.names[node.name]
        if not args:
            text = str(node.value) if op == "int" else self._primary(node)
            return f"({text})" if least > _SUM and node.value < 0 else text
        if node in self._long:
            text = self._long[node]
        elif op in _INFIX:
            sign, left, right = _INFIX[op]
            text = f"{self.text(args[0], left)}{sign}{self.text(args[1], right)}"
        elif op == "builtin" and len(args) == 1 and args[0].op != "for":
            text = f"{node.name}({self.text(args[0])})"
        else:
            text = self._operation(node) if op in _LEVELS else self._primary(node)
        if len(text) > _LONG:
            _check_length([text])
            self._long[node] = text
        return f"({text})" if least and _LEVELS.get(op, _ATOM) < least else text

    def left_side(self, node: Expr) -> str:
        """The text of an equation's left side, which cannot begin with `if`."""
        return self.text(node, _RANGE)

    def _joined(self, args: tuple[Expr, ...], separator: str = ", ", least: int = _IF) -> str:
        parts = [self.text(arg, least) for arg in args]
        return separator.join(parts if len(parts) < _MANY else _check_length(parts))

    def _operation(self, node: Expr) -> str:
        op, args = node.op, node.args
        if op == "sum":
            parts = [self.text(args[0], _SUM)]
            for term in args[1:]:
                is_negative = term.op == "neg"
                parts += (" - " if is_negative else " + ", self.text(term.args[0] if is_negative else term, _PRODUCT))
            return "".join(parts if len(parts) < _MANY else _check_length(parts))
        if op == "if":
            parts = []
            while node.op == "if":
                parts.append(f"if {self.text(node.args[0], _RANGE)} then {self.text(node.args[1], _RANGE)} else")
                node = node.args[2]
            return f"{''.join(parts)} {self.text(node)}"
        if op == "neg":
            return f"-{self.text(args[0], _PRODUCT)}"
        if op == "not":
            return f"not {self.text(args[0], _RELATION)}"
        return self._joined(args, ":", _OR) if op == "range" else self._joined(args, f" {op} ", _LEVELS[op] + 1)

    def _primary(self, node: Expr) -> str:
        op, args, text = node.op, node.args, self.text
        if op == "real":
            return real_text(node.value)
        if op == "string":
            return string_text(node.name)
        if op == "builtin":
            if len(args) == 1 and args[0].op == "for" and node.name in ("sum", "product", "min", "max"):
                return f"{node.name}({text(args[0])[1:-1]})"
            return f"{node.name}({self._joined(args)})"
        if op in ("call", "record"):
            return f"{self.spell_class(node.name)}({self._joined(args)})"
        if op == "partial":
            name = self.spell_class(node.name)
            return f"function {name}({self._joined(args)})" if args else name
        if op in _WORDS:
            return _WORDS[op]
        if op == "bool":
            return "true" if node.value else "false"
        if op == "enum":
            if node.name in ("StateSelect", "AssertionLevel"):
                return f"{node.name}.{args[0].name}"
            return f"{self.spell_class(node.name)}.{self.spell(args[0].name)}"
        if op == "named":
            return f"{node.name if node.value else self.spell(node.name)} = {text(args[0])}"
        if op == "array":
            return f"{{{self._joined(args)}}}"
        if op == "tuple":
            return f"({self._joined(args)})"
        if op == "matrix":
            return f"[{'; '.join([self._joined(row.args) for row in args])}]"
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
            return f"{base}[{self._joined(args[1:])}]" if op == "index" else f"{base}[{int(node.value) + 1}]"
        return "der(" * int(node.value) + node.name + ")" * int(node.value)


def show(node: Expr) -> str:
    """The text of an expression for messages and descriptions, in which names have no quotes."""
    return Printer().text(node)
