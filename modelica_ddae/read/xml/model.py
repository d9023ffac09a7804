"""A flat model from the XML of omc's dumpXMLDAE.

omc's back end has worked on that form: `backend.py` undoes what it can, and refuses where something is lost.
"""

from __future__ import annotations

import re
from dataclasses import replace
from functools import cache
from pathlib import PurePath

from ...messages.errors import InputError, Position, Source
from ...messages.excerpts import excerpt_at
from ...model.expression import Expr, integer, literal_of, make
from ...model.flat import (
    BUILTIN_ENUMERATIONS,
    Algorithm,
    Branch,
    Clause,
    Effect,
    Equation,
    Model,
    Modifier,
    Variable,
    When,
)
from ..classes import ANONYMOUS, Class, ClassParser, element_name
from ..text import assemble
from .backend import undo_backend
from .elements import USE_BASE, Dump, RawClause, RawFunction, RawVariable, read_dump

_PLAIN_NAME = re.compile(r"[\w$]+(\[[\d,]+\])?(\.[\w$]+(\[[\d,]+\])?)*", re.ASCII)
_LAST_SUBSCRIPTS = re.compile(r"\[([0-9]{1,18}(?:,[0-9]{1,18})*)\]\Z")
_BASIC = ("Real", "Integer", "Boolean", "String")


def is_xml(text: str) -> bool:
    return text[:1000].lstrip().startswith("<")


def read_xml(text: str, name: str = "<xml>") -> Model:
    """Reads a model from the XML. That does not name its model, so the file's name stands in."""
    dump = read_dump(text, name)
    reader = _XmlReader(dump, name, text)
    title = PurePath(name).stem.rpartition(".")[2]
    model = Class("class", title if title.isidentifier() and title.isascii() else "Model", reader.position(1))
    ordered = [raw for raw in dump.variables if raw.section == "orderedVariables"]
    known = [raw for raw in dump.variables if raw.section in ("knownVariables", "externalVariables")]
    aliases = [raw for raw in dump.variables if raw.section == "aliasVariables"]
    model.variables = [reader.variable(raw) for raw in (*known, *reversed(ordered), *aliases)]
    for raw in dump.clauses:
        section = model.initial_equations if raw.section == "initialEquations" else model.equations
        section += reader.clauses(raw)
    if not model.variables:
        raise InputError("no_model", "There is no model in this XML: it has no variables.", name)
    functions = [reader.function(raw) for raw in dump.functions]
    notes = undo_backend(model, functions)
    flat = assemble([*functions, model], "xml")
    return replace(flat, diagnostics=(*flat.diagnostics, *notes))


class _XmlReader:
    def __init__(self, dump: Dump, name: str, text: str) -> None:
        self.name = name
        lines = cache(lambda: text.lstrip().split("\n"))
        self.source = Source(name, lambda line: (line, 1), lambda line: _excerpt("".join(lines()[line - 1 : line])))
        self.classes = {function.name for function in dump.functions}
        self._expressions: dict[str, Expr] = {}

    def position(self, line: int) -> Position:
        return Position(self.source, line)

    def parser(self, text: str, line: int) -> ClassParser:
        """Gives a parser for a piece of text, whose positions are lines of the XML."""
        parser = ClassParser(text, self.name)
        locate, excerpt = parser.source.locate, parser.source.excerpt
        parser.source = Source(self.name, lambda mark: (line + locate(mark)[0] - 1, locate(mark)[1]), excerpt)
        parser.classes = self.classes
        return parser

    def expression(self, text: str, line: int) -> Expr:
        if text not in self._expressions:
            parser = self.parser(text, line)
            self._expressions[text] = parser.outer_expression()
            _finish(parser)
        return self._expressions[text]

    def variable(self, raw: RawVariable) -> Variable:
        name, position = raw.name, self.position(raw.line)
        if not _PLAIN_NAME.fullmatch(name):
            parser = self.parser(name, raw.line)
            name = element_name(*parser.declared_name())
            _finish(parser)
        if raw.variability == "continuousDummyDer" or name.startswith(("$DER", "$STATESET")):
            message = f"omc has reduced the index of this model already: it has {name}."
            raise InputError("xml", message, position, 'Dump it with translationLevel = "flat".')
        # An alias's `fixed = true` is repeated on the variable that stays, and counts once.
        repeated = ("fixed",) if raw.section == "aliasVariables" and raw.variability != "parameter" else ()
        modifiers = [
            Modifier(key, self._attribute(key, text, raw))
            for key, text in raw.attributes
            if key not in repeated and (key, text) != ("stateSelect", "Default")
        ]
        binding = None if raw.binding is None else self.expression(raw.binding, raw.line + 1)
        if binding is None and raw.section == "aliasVariables":
            raise InputError("xml", f"The alias {name} does not say what it stands for.", position, USE_BASE)
        if binding is not None and binding.op == "array" and (place := _LAST_SUBSCRIPTS.search(name)):
            binding = make("index", (binding, *(integer(int(k)) for k in place[1].split(","))))
        variability = raw.variability if raw.variability in ("parameter", "constant") else ""
        if raw.variability == "discrete" and raw.type == "Real" and raw.direction == "input":
            variability = "discrete"
        causality = raw.direction if raw.direction in ("input", "output") else ""
        kind = self._type(raw)
        return Variable(
            name, kind, variability, causality, (), tuple(modifiers), binding, raw.description, position=position
        )

    def _attribute(self, key: str, text: str, raw: RawVariable) -> Expr:
        choices = BUILTIN_ENUMERATIONS["StateSelect"]
        if key == "stateSelect" and text.lower() in choices:
            return literal_of("StateSelect", text.lower(), choices.index(text.lower()) + 1)
        return self.expression(text, raw.line)

    def _type(self, raw: RawVariable) -> str:
        if raw.type in _BASIC:
            return raw.type
        if raw.type.startswith(ANONYMOUS):
            return ANONYMOUS + ", ".join(self.parser(raw.type, raw.line).literals()) + ")"
        if raw.variability.startswith("externalObject:"):
            return self.parser(raw.variability.partition(":")[2], raw.line).dotted_name()
        message = f"The type {raw.type} of {raw.name} is not understood."
        raise InputError("xml", message, self.position(raw.line), USE_BASE)

    def clauses(self, raw: RawClause) -> list[Clause]:
        position = self.position(raw.line)
        if raw.kind == "equation":
            return [self._equation(raw.texts[0], raw.line)]
        if raw.kind == "when":
            body = tuple(self._equation(text, raw.line) for text in raw.texts[1:])
            return [When((Branch(self.expression(raw.texts[0], raw.line), body),), position)]
        parser = self.parser(raw.texts[0], raw.line)
        parser.take("initial")
        parser.take("algorithm")
        statements = parser.clauses(statements=True)
        _finish(parser)
        if all(isinstance(statement, Effect) for statement in statements):  # omc wraps each assertion in an algorithm
            return list(statements)
        return [Algorithm(statements, position)]

    def _equation(self, text: str, line: int) -> Clause:
        parser = self.parser(text, line)
        left = parser.outer_expression()
        clause: Clause
        if parser.take("=") or parser.take(":="):
            clause = Equation(left, parser.outer_expression(), self.position(line))
        elif left.op in ("builtin", "call"):
            clause = Effect(left, self.position(line))
        else:
            parser.fail("`=`")
        _finish(parser)
        return clause

    def function(self, raw: RawFunction) -> Class:
        """Parses a function. omc prints its type in front of it, and `ExternalObject` in front of such a type."""
        start = re.search(rf"((impure|pure) )?function {re.escape(raw.name)}(?![\w.])", raw.text)
        if start is None:
            message = f"The text of the function {raw.name} is missing."
            raise InputError("xml", message, self.position(raw.line), USE_BASE)
        text = re.sub(r"(?m)^( *(?:input|output|protected) )ExternalObject (?=\S+ )", r"\1", raw.text[start.start() :])
        parser = self.parser(text, raw.line + raw.text.count("\n", 0, start.start()))
        definition = parser.class_definition()
        parser.expect(";")
        _finish(parser)
        return definition


def _excerpt(line: str) -> str:
    """Shows a line of the XML, with the marks under the element's text, or else under its name."""
    start = re.match(r' *<[^>]*>(?=[^<\s])|.*? name="|', line)
    return excerpt_at(line, start.end() if start else 0)


def _finish(parser: ClassParser) -> None:
    if parser.tokens[parser.at]:
        parser.fail("the end of the element")
