"""Recursive descent over expressions and modifications (Modelica Language Specification 3.6, appendix A).

Precedence is that of the specification: `-2^2` is -4, and `2^3^2` and `1 < 2 < 3` are errors. A minus after an
operator, as in `a*-b`, is taken too, because omc prints it. The parser is not generated, as benchmarks/parsers.py shows
that to be several times as slow.
"""

from __future__ import annotations

import itertools
import math
import unicodedata
from collections.abc import Set
from functools import cached_property
from string import ascii_letters
from typing import NoReturn

from ..messages.errors import InputError, NotFlatError, Position, Source
from ..model import limits
from ..model.expression import COLON, END, FALSE, NOTHING, RELATIONS, TIME, TRUE, Expr, integer, make, real, ref, string
from ..model.flat import BASIC_TYPES, Modifier, Modifiers
from ..model.printing import KEYWORDS, quoted
from .omc_names import has_expression, scalar_name, steps_of
from .tokens import tokenize, unescape

_PRODUCTS = frozenset({"*", "/", ".*", "./"})
_SIGNS = frozenset({"+", "-", ".+", ".-"})
_AFTER_SUM = RELATIONS | {"and", "or", ":"}
_SUFFIXES = frozenset({"(", "[", "."})
_CLOSERS = frozenset({";", ",", ")", "="})
_DIGITS = frozenset("0123456789")
_LETTERS = frozenset(ascii_letters + "_$")
_LONGEST_SHARED = 40  # tokens
_HINTS = {
    "^": "A power of a power needs parentheses.",
    "if": "An if-expression inside another expression needs parentheses.",
    **dict.fromkeys(RELATIONS, "An equation has `=`. Comparisons are joined with `and` or `or`."),
}


def is_name(token: str) -> bool:
    if token[:1] in _LETTERS:
        return token not in KEYWORDS
    return len(token) > 2 and token[0] == "'"


class ExpressionParser:
    """Parses expressions from tokens. A call is `builtin` unless its name is quoted, dotted or among `classes`."""

    def __init__(
        self, tokens: list[str], source: Source, classes: Set[str] = frozenset(), dialect: bool = False
    ) -> None:
        self.tokens = tokens
        self.dialect = dialect
        self.iterator_tokens: set[str] = set()
        self._blocks = 0
        self.source = source
        self.classes = classes
        self.at = 0
        self.numbers: dict[str, Expr] = {}
        self._modifiers: dict[tuple[str, ...], Modifiers] = {}
        self.atoms: dict[str, Expr] = {"time": TIME, "true": TRUE, "false": FALSE}

    def position(self) -> Position:
        return Position(self.source, self.at)

    def fail(self, expected: str) -> NoReturn:
        token = self.tokens[self.at]
        if token in ('"', "'", "/*"):
            raise InputError("syntax", f"This {token} is never closed.", self.position())
        shown = f"`{token[:40]}`" if token else "the end of the text"
        hint = _HINTS.get(token)
        if len(token) == 1 and not token.isascii():
            shown += f" (U+{ord(token):04X}, {unicodedata.name(token, 'no name').lower()})"
            hint = "Outside strings, comments and quoted names, write ASCII."
        raise InputError("syntax", f"Expected {expected}, but found {shown}.", self.position(), hint)

    def nest(self, levels: int) -> None:
        """Enter that many classes, branches, loops or modifiers, or leave them if it is negative."""
        self._blocks += levels
        if self._blocks > limits.BLOCK_DEPTH:
            raise limits.too_deep("Classes, branches, loops or modifiers are", limits.BLOCK_DEPTH, self.position())

    def not_flat(self, construct: str) -> NoReturn:
        raise NotFlatError("not_flat", f"The model is not flat: it has {construct}.", self.position())

    def take(self, token: str) -> bool:
        if self.tokens[self.at] == token:
            self.at += 1
            return True
        return False

    def expect(self, token: str) -> None:
        if self.tokens[self.at] != token:
            self.fail(f"`{token}`")
        self.at += 1

    def identifier(self) -> str:
        token = self.tokens[self.at]
        if not is_name(token):
            self.fail("a name")
        self.at += 1
        if token[0] != "'":
            return token
        return scalar_name(token, self.classes) if self.dialect and token.count("'") > 2 else unescape(token)

    def dotted_name(self) -> str:
        self.take(".")
        name = self.identifier()
        while self.take("."):
            name += "." + self.identifier()
        return name

    def outer_expression(self) -> Expr:
        """Reads an expression that is not part of another, and checks the depth of one that is long enough."""
        start = self.at
        node = self.atoms.get(self.tokens[start]) or self.numbers.get(self.tokens[start])
        if node is not None and self.tokens[start + 1] in _CLOSERS:
            self.at += 1
            return node
        try:
            node = self.expression()
        except RecursionError:
            raise self._too_deep(start) from None
        if self.at - start > limits.EXPRESSION_DEPTH:
            self._check_depth(node, start)
        return node

    def _too_deep(self, start: int) -> InputError:
        return limits.too_deep("This expression is", limits.EXPRESSION_DEPTH, Position(self.source, start))

    def _check_depth(self, root: Expr, start: int) -> None:
        level = {root}
        for _ in range(limits.EXPRESSION_DEPTH + 1):
            level = {arg for node in level for arg in node.args}
            if not level:
                return
        raise self._too_deep(start)

    def expression(self) -> Expr:
        if self.tokens[self.at] == "if":
            return self._conditional()
        node = self._sum()
        if self.tokens[self.at] not in _AFTER_SUM:
            return node
        parts = [self._logic(node)]
        while len(parts) < 3 and self.take(":"):
            parts.append(self._logic(self._sum()))
        return parts[0] if len(parts) == 1 else make("range", tuple(parts))

    def _conditional(self) -> Expr:
        cases = []
        self.at += 1
        while True:
            condition = self.expression()
            self.expect("then")
            cases.append((condition, self.expression()))
            if not self.take("elseif"):
                self.expect("else")
                if not self.take("if"):
                    break
        node = self.expression()
        for condition, value in reversed(cases):
            node = make("if", (condition, value, node))
        return node

    def _logic(self, first: Expr) -> Expr:
        alternatives = []
        while True:
            factors = [self._relation(first)]
            while self.take("and"):
                factors.append(self._relation(self._sum()))
            alternatives.append(factors[0] if len(factors) == 1 else make("and", tuple(factors)))
            if not self.take("or"):
                return alternatives[0] if len(alternatives) == 1 else make("or", tuple(alternatives))
            first = self._sum()

    def _relation(self, left: Expr) -> Expr:
        token = self.tokens[self.at]
        if token not in RELATIONS:
            return left
        self.at += 1
        return make(token, (left, self._sum()))

    def _sum(self) -> Expr:
        tokens = self.tokens
        token = tokens[self.at]
        if token in _SIGNS:
            self.at += 1
            node = negated(self._product()) if token[-1] == "-" else self._product()
        else:
            node = self._product()
        token = tokens[self.at]
        if token not in _SIGNS:
            return node
        terms = [node]
        while token in _SIGNS:
            self.at += 1
            term = self._product()
            if token == "+":
                terms.append(term)
            elif token == "-":
                terms.append(make("neg", (term,)))
            else:
                terms = [make(token, (terms[0] if len(terms) == 1 else make("sum", tuple(terms)), term))]
            token = tokens[self.at]
        return terms[0] if len(terms) == 1 else make("sum", tuple(terms))

    def _product(self) -> Expr:
        node = self._power()
        while (token := self.tokens[self.at]) in _PRODUCTS:
            self.at += 1
            node = make(token, (node, self._power()))
        return node

    def _power(self) -> Expr:
        tokens, at = self.tokens, self.at
        node = self.atoms.get(tokens[at])
        if node is not None and tokens[at + 1] not in _SUFFIXES:
            self.at = at + 1
        else:
            node = self._primary()
        token = tokens[self.at]
        if token == "^" or token == ".^":
            self.at += 1
            return make(token, (node, self._primary()))
        return node

    def _primary(self) -> Expr:
        tokens, at = self.tokens, self.at
        token = tokens[at]
        if tokens[at + 1] not in _SUFFIXES and (node := self.numbers.get(token) or self.named(token)):
            self.at = at + 1
            return node
        if is_name(token) or token in ("der", "initial", "pure", "."):
            return self._reference()
        start = self.at
        self.at += 1
        if token == "(":
            items = self._tuple()
            node = items[0] if len(items) == 1 else make("tuple", items)
            if self.dialect and tokens[self.at] == "." and quoted(field := tokens[self.at + 1]) in self._declared:
                node = make("field", (node,), field)  # only here, omc prints a name as the source spells it
                self.at += 2
            elif node.op == "field" and self.tokens[self.at] == "[":  # `(a.x)[1]` is `a[1].x`, and `a.x[1]` is not
                node = make("sum", (node,))
            return self._selections(node)
        if token[:1] in _DIGITS or (token[:1] == "." and token[1:2] in _DIGITS):
            if (number := self.number(token)) is None:
                raise InputError("syntax", f"The number {token[:40]} is too large.", Position(self.source, start))
            return number
        if token[:1] == '"' and len(token) > 1:
            return string(unescape(token))
        if token == "{":
            items = self._arguments("}")
            return self._selections(items[0] if self._was_comprehension else make("array", items))
        if token == "[":
            return self._matrix()
        if token == "not":
            return make("not", (self._relation(self._sum()),))
        if token == "-":  # omc prints `a - -2` and `a * -b`
            return negated(self._power())
        if token == "end":
            return END
        self.at = start
        self.fail("an expression")

    def number(self, token: str) -> Expr | None:
        """Gives the value of a number's token, or None if it is too large."""
        node = self.numbers.get(token)
        if node is None and math.isfinite(value := float(token)):
            is_whole = value < 2**63 and token.isdigit()
            node = self.numbers[token] = integer(int(token.lstrip("0") or 0)) if is_whole else real(value)
        return node

    def named(self, token: str) -> Expr | None:
        """Gives what a name stands for if nothing follows it, or None if the token is more than a plain name."""
        node = self.atoms.get(token)
        if node is None and is_name(token):
            if token[0] != "'":
                node = self.atoms[token] = ref(token)
            elif token.count("'") == 2 and not (self.dialect and has_expression(token)):
                node = self.atoms[token] = ref(unescape(token))
        return node

    def _tuple(self) -> tuple[Expr, ...]:
        items: list[Expr] = []
        while True:
            gap = self.tokens[self.at] == "," or (self.tokens[self.at] == ")" and items)
            item = NOTHING if gap else self.expression()
            items.append(NOTHING if item.op == "ref" and item.name == "_" else item)
            if not self.take(","):
                self.expect(")")
                return tuple(items)

    def _matrix(self) -> Expr:
        rows, row = [], []
        while True:
            row.append(self.expression())
            if not self.take(","):
                rows.append(make("row", tuple(row)))
                row = []
                if not self.take(";"):
                    self.expect("]")
                    return make("matrix", tuple(rows))

    def _reference(self) -> Expr:
        if self.take(".") and self.tokens[self.at] in self.classes and self.tokens[self.at + 1] == "(":
            self.not_flat(f"the global name .{self.tokens[self.at]}")
        tokens, start = self.tokens, self.at
        token = tokens[start]
        end = start + 1
        while tokens[end] == "." and is_name(tokens[end + 1]):
            end += 2
        if tokens[end] == "(":
            plain = end == start + 1 and token[0] != "'" and token not in self.classes
            name = token if plain else self.dotted_name()
            self.at = end + 1
            args = self._arguments(")")
            if plain and name == "array":
                return self._selections(args[0] if self._was_comprehension else make("array", args))
            if plain:  # the names of a built-in's arguments are never quoted
                args = tuple([make("named", a.args, a.name, 1) if a.op == "named" else a for a in args])
            return self._selections(make("builtin" if plain else "call", args, name))
        if token == "time":
            self.at += 1
            return TIME
        is_open = self.dialect and has_expression(token) and token not in self._declared
        if is_open and (steps := steps_of(token)):
            node = self._subscripted_name(steps)
            self._check_depth(node, start)
            self.at += 1
        else:
            node = self.atoms[token] = ref(self.identifier())
        return self._selections(node)

    @cached_property
    def _declared(self) -> set[str]:
        """The tokens that follow a type. A declared name such as 'F[N*m]' only looks as if it had a subscript."""
        types = BASIC_TYPES | self.classes
        return {name for kind, name in itertools.pairwise(self.tokens) if kind in types}

    def _subscripted_name(self, steps: list[str]) -> Expr:
        """Builds omc's `'a.y['i'].z'` or `'y[1:3]'`. All that stands before the first subscript is one name."""
        head = list(itertools.takewhile(lambda step: step[0] != "[", steps))
        node, locate, mark = ref(".".join(head)), self.source.locate, self.at
        source = Source(self.source.name, lambda _: locate(mark))
        for step in steps[len(head) :]:
            if step[0] == "[":
                parser = ExpressionParser(tokenize(step, "", dialect=True)[0], source, self.classes, True)
                node = make("index", (node, *parser.subscripts()))
            else:
                node = make("field", (node,), step)
        return node

    def _selections(self, node: Expr) -> Expr:
        while True:
            token = self.tokens[self.at]
            if token == "[":
                node = make("index", (node, *self.subscripts()))
            elif token == "." and is_name(self.tokens[self.at + 1]):
                self.at += 1
                node = make("field", (node,), self.identifier())
            else:
                return node

    def subscripts(self, outer: bool = False) -> tuple[Expr, ...]:
        self.expect("[")
        items = []
        while True:
            items.append(COLON if self.take(":") else self.outer_expression() if outer else self.expression())
            if not self.take(","):
                self.expect("]")
                return tuple(items)

    def _arguments(self, closing: str) -> tuple[Expr, ...]:
        args: list[Expr] = []
        comprehension = False
        while not self.take(closing):
            if args and not self.take(","):
                self.fail(f"`,` or `{closing}`")
            if self.tokens[self.at + 1] == "=":
                name = self.identifier()
                self.at += 1
                args.append(make("named", (self._argument(),), name))
                continue
            node = self._argument()
            if self.take("for"):
                comprehension = True
                for level, (iterator, values) in enumerate(self.iterators()):
                    node = make("for", (node, values), iterator, level)
            args.append(node)
        self._was_comprehension = comprehension
        return tuple(args)

    def _argument(self) -> Expr:
        if not self.take("function"):
            return self.expression()
        name = self.dotted_name()
        self.expect("(")
        return make("partial", self._arguments(")"), name)

    def iterators(self, outer: bool = False) -> list[tuple[str, Expr]]:
        iterators = []
        while True:
            if self.tokens[self.at] == "time":
                self.fail("a name other than `time`")
            self.iterator_tokens.add(self.tokens[self.at])
            name = self.identifier()
            if not self.take("in"):
                self.not_flat(f"a loop over `{name}` with no range")
            iterators.append((name, self.outer_expression() if outer else self.expression()))
            if not self.take(","):
                return iterators

    def description(self) -> str:
        text = ""
        while self.tokens[self.at][:1] == '"' and len(self.tokens[self.at]) > 1:
            text += unescape(self.tokens[self.at])
            self.at += 1
            if not self.take("+"):
                break
        return text

    def annotation(self) -> Modifiers:
        return self.modifiers() if self.take("annotation") else ()

    def modifiers(self) -> Modifiers:
        """Reads a list of modifiers. Many variables have the same attributes, and those are read once."""
        start = self.at
        ahead = self.tokens[start : start + _LONGEST_SHARED]
        text = tuple(ahead[: ahead.index(")") + 1]) if ")" in ahead else ()
        if text in self._modifiers:
            self.at += len(text)
            return self._modifiers[text]
        modifiers = self._new_modifiers()
        if self.at == start + len(text):
            self._modifiers[text] = modifiers
        return modifiers

    def _new_modifiers(self) -> Modifiers:
        self.expect("(")
        modifiers: list[Modifier] = []
        while not self.take(")"):
            if modifiers and not self.take(","):
                self.fail("`,` or `)`")
            if self.tokens[self.at] in ("redeclare", "replaceable"):
                self.not_flat("a redeclaration")
            each = self.take("each")
            self.take("final")
            path = [self.identifier()]
            while self.take("."):
                path.append(self.identifier())
            inner: Modifiers = ()
            if self.tokens[self.at] == "(" or len(path) > 1:
                self.nest(len(path))
                inner = self.modifiers() if self.tokens[self.at] == "(" else ()
                self.nest(-len(path))
            value = self.outer_expression() if self.take("=") else None
            self.description()
            modifier = Modifier(path.pop(), value, inner, each)
            while path:
                modifier = Modifier(path.pop(), None, (modifier,), each)
            modifiers.append(modifier)
        return tuple(modifiers)


def negated(node: Expr) -> Expr:
    return make(node.op, (), "", 0 - node.value) if node.op in ("real", "int") else make("neg", (node,))


def parse_expression(text: str, name: str, classes: Set[str] = frozenset()) -> Expr:
    """Parses a text that is one whole expression. `name` says in messages where it came from."""
    parser = ExpressionParser(*tokenize(text, name), classes)
    node = parser.outer_expression()
    if parser.tokens[parser.at]:
        parser.fail("the end of the expression")
    return node
