"""The outline of source classes: their components, bases and equations, each with its place."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ...messages.errors import Position
from ...model.printing import KEYWORDS
from ...read.tokens import tokenize

NameUse = tuple[tuple[str, str], ...]
"""Each part of a dotted name with its subscripts, which are empty unless they are whole numbers."""

OPERATORS = frozenset({"der", "delay", "pre", "when"})
_KINDS = frozenset({"class", "model", "block", "record", "connector", "type", "package", "function", "operator"})
_SECTIONS = frozenset({"equation", "algorithm", "public", "protected"})
_HEADS = {"if": "then", "elseif": "then", "when": "then", "elsewhen": "then", "for": "loop", "while": "loop"}
_OPENING, _CLOSING = frozenset("([{"), frozenset(")]}")
_NAME = re.compile(r"[A-Za-z_']")


class Statement(NamedTuple):
    """An equation, a binding, a `connect`, or the head of a when-equation."""

    position: Position
    references: tuple[NameUse, ...]
    operators: frozenset[str]
    kind: str  # equation, initial or connect


class Component(NamedTuple):
    position: Position
    type: tuple[str, ...]  # empty if it may be replaced
    is_public: bool = True
    is_parameter: bool = False
    annotation: Sequence[str] = ()  # the tokens inside its parentheses


@dataclass(eq=False)
class Outline:
    """What a class holds. A package that is a folder has more classes there."""

    parent: Outline | None = None
    folder: Path | None = None
    prefixes: frozenset[str] = frozenset()  # such as replaceable and connector
    classes: dict[str, Outline] = field(default_factory=dict)
    bases: list[tuple[str, ...]] = field(default_factory=list)
    components: dict[str, Component] = field(default_factory=dict)
    statements: list[Statement] = field(default_factory=list)
    annotation: list[str] = field(default_factory=list)
    is_in_protected: bool = False  # while it is read


def references(tokens: Sequence[str]) -> Iterator[NameUse]:
    """Yields the names that tokens use, in order, without those of functions and those inside subscripts."""
    at = 0
    while at < len(tokens):
        parts = []
        while at < len(tokens) and _NAME.match(tokens[at]) and tokens[at] not in KEYWORDS:
            name, subscripts = tokens[at], ""
            at += 1
            if tokens[at : at + 1] == ["["]:
                end = _closing(tokens, at)
                subscripts, at = "".join(tokens[at + 1 : end]), end + 1
            parts.append((name, subscripts if re.fullmatch("[0-9,]+", subscripts) else ""))
            if tokens[at : at + 1] != ["."]:
                break
            at += 1
        if parts and tokens[at : at + 1] != ["("]:
            yield tuple(parts)
        at += not parts


def _closing(tokens: Sequence[str], at: int) -> int:
    depth = 0
    for place in range(at, len(tokens)):
        depth += (tokens[place] in _OPENING) - (tokens[place] in _CLOSING)
        if not depth:
            return place
    return len(tokens)


def entries_of(tokens: Sequence[str]) -> dict[str, Sequence[str]]:
    """The tokens of each entry in a list of modifiers, by its name."""
    entries, start, at = dict[str, Sequence[str]](), 0, 0
    while at <= len(tokens):
        if at == len(tokens) or tokens[at] == ",":
            entries |= {tokens[start]: tokens[start:at]} if start < at else {}
            start = at + 1
        at = min(_closing(tokens, at), len(tokens) - 1) + 1 if at < len(tokens) and tokens[at] in _OPENING else at + 1
    return entries


def read_outline(text: str, name: str, parent: Outline, folder: Path | None = None) -> None:
    """Adds the classes of a file to `parent`. `folder` is that of a package.mo. omc has checked the text."""
    _OutlineReader(text, name).read(parent, folder)


class _OutlineReader:
    def __init__(self, text: str, name: str) -> None:
        self.tokens, self.source = tokenize(text, name)

    def read(self, top: Outline, folder: Path | None) -> None:
        tokens, at, inside, section = self.tokens, 0, top, ""
        while token := tokens[at]:
            if token in _SECTIONS:
                section = "" if token in ("public", "protected") else token
                inside.is_in_protected = token == "protected"
                section = "initial" if section == "equation" and tokens[at - 1] == "initial" else section
                at += 1
            elif token in ("initial", "else", "+") or token[0] == '"':
                at += 1
            elif section and token in _HEADS:
                end = self._next(at, _HEADS[token])
                self._statement(inside, at, end, section if token == "when" else "")
                at = end + 1
            elif not section and (opened := self._class(inside, at, folder if inside is top else None)):
                inside, at = opened
            else:
                end = self._next(at, ";")
                if token == "end" and tokens[at + 1] not in _HEADS:
                    inside, section = inside.parent or top, ""
                elif token == "annotation":
                    inside.annotation += [*self._annotation(at, end), ","]
                elif section:
                    self._statement(inside, at, end, "connect" if token == "connect" else section)
                elif token not in ("import", "within", "external"):
                    self._element(inside, at, end)
                at = end + 1

    def _next(self, at: int, *wanted: str) -> int:
        """Finds the next wanted token outside brackets, or else the end of the statement."""
        tokens = self.tokens
        while tokens[at] and tokens[at] != ";" and tokens[at] not in wanted:
            at = min(_closing(tokens, at) + 1, len(tokens) - 2) if tokens[at] in _OPENING else at + 1
        return at

    def _annotation(self, at: int, end: int) -> list[str]:
        return self.tokens[self._next(at, "annotation", ",") + 2 : end - 1]

    def _after_keywords(self, at: int) -> int:
        while self.tokens[at] in KEYWORDS:
            at += 1
        return at

    def _dotted(self, at: int) -> tuple[tuple[str, ...], int]:
        end = (at := at + (self.tokens[at] == ".")) + 1
        while self.tokens[end] == ".":
            end += 2
        return tuple(self.tokens[at:end:2]), end

    def _class(self, inside: Outline, at: int, folder: Path | None) -> tuple[Outline, int] | None:
        """Opens the class that begins here, if one does. Gives the class in which the text goes on, and where."""
        tokens, name = self.tokens, self._after_keywords(at)
        if _KINDS.isdisjoint(tokens[at:name]):
            return None
        defined = inside.classes[tokens[name]] = Outline(inside, folder, frozenset(tokens[at:name]))
        if tokens[name + 1] == "=":
            defined.bases.append(self._dotted(self._after_keywords(name + 2))[0])
            defined.annotation = self._annotation(name, end := self._next(name, ";"))
            return inside, end + 1
        return defined, (_closing(tokens, name + 1) if tokens[name + 1] == "(" else name) + 1

    def _element(self, inside: Outline, start: int, end: int) -> None:
        tokens = self.tokens
        prefixes = tokens[start : self._after_keywords(start)]
        kind, at = self._dotted(start + len(prefixes))
        if "extends" in prefixes:
            inside.bases.append(kind)
            return
        at = _closing(tokens, at) + 1 if tokens[at] == "[" else at
        while at < end:
            stop, equals = self._next(at, ","), self._next(at, ",", "=")
            inside.components[tokens[at]] = Component(
                Position(self.source, at), kind * ("replaceable" not in prefixes), not inside.is_in_protected,
                "parameter" in prefixes, self._annotation(at, stop),
            )  # fmt: skip
            if equals < stop:
                self._statement(inside, equals, stop, "equation", declared=at)
            at = stop + 1

    def _statement(self, inside: Outline, start: int, end: int, kind: str, declared: int | None = None) -> None:
        if kind in ("equation", "initial", "connect"):
            stop = self._next(start, "annotation", "then" * (self.tokens[start] == "when"))
            words = self.tokens[start : min(end, stop)]
            words = words if declared is None else [self.tokens[declared], *words]
            position = Position(self.source, start if declared is None else declared)
            inside.statements.append(Statement(position, tuple(references(words)), OPERATORS.intersection(words), kind))
