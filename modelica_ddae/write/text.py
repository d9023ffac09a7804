"""A model as Modelica or Base Modelica text."""

from __future__ import annotations

import io
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from operator import attrgetter, itemgetter
from typing import cast

from ..messages.errors import DdaeError
from ..model.builtins import BUILTINS
from ..model.expression import TRUE, Expr, make, walk
from ..model.flat import (
    BASIC_TYPES,
    BUILTIN_ENUMERATIONS,
    VENDOR,
    Algorithm,
    Assignment,
    Clause,
    Effect,
    Equation,
    External,
    For,
    Function,
    Heading,
    If,
    Jump,
    Model,
    Modifier,
    Modifiers,
    Repeat,
    Variable,
    When,
    While,
    find,
)
from ..model.memo import Memo
from ..model.patterns import place_of
from ..model.printing import IDENTIFIER, KEYWORDS, Printer, quoted, show, string_text
from ..symbolic.expansion import arrays
from ..symbolic.expansion.functions import expressions_in
from .base import in_common_forms
from .legal import legalize

_BUILTIN_TYPES = BASIC_TYPES | BUILTIN_ENUMERATIONS.keys()
_RESERVED = KEYWORDS | _BUILTIN_TYPES | {"time", "ExternalObject", "Connections"}
_BUILTIN_FUNCTIONS = BUILTINS.keys() | arrays.FUNCTIONS.keys() | arrays.REDUCTIONS
_HIDING = frozenset(_RESERVED | _BUILTIN_FUNCTIONS)
_ATTRIBUTES = frozenset(
    {"quantity", "unit", "displayUnit", "min", "max", "start", "fixed", "nominal", "unbounded", "stateSelect"}
)
_WIDTH = 120
_NOTE = f"annotation({VENDOR}("


def write_model(model: Model, base: bool = False) -> str:
    """The text of a model, which may be a draft, as Modelica or as Base Modelica."""
    legal = legalize(model)
    return Writer(in_common_forms(legal) if base else legal, base).text()


class _TemplatePrinter(Printer):
    """Prints a placeholder as its number and the least level that needs no parentheses, between null characters."""

    def __init__(self, like: Printer, quotes: Sequence[str]) -> None:
        super().__init__(like.spell, like.spell_class)
        self._quotes = quotes

    def text(self, node: Expr, least: int = 0) -> str:
        if node.op != "ref" or node.name:
            return super().text(node, least)
        quote = self._quotes[place_of(node)]
        return f"{quote}\0{place_of(node)} {least}\0{quote}"


class Writer:
    def __init__(self, model: Model, base: bool) -> None:
        self.model = model
        self.base = base
        self.out = io.StringIO(newline="\n")
        classes = {*model.functions, *model.records, *model.enumerations, *model.external_classes}
        variables = {variable.name for variable in model.variables} if classes else set()
        records = {} if base else _plain_record_names(model, variables | classes)
        self.signatures = {variable.type for function in model.functions.values() for variable in function.inputs}
        hiding = self._hiding = _HIDING - _harmless_fields(model, variables | classes)

        def spell(name: str) -> str:
            """Write a name, with quotes unless it is an identifier that hides no keyword or built-in function."""
            is_plain = not base and name.isidentifier() and name.isascii() and name not in hiding
            return name if is_plain else quoted(name)

        @cache
        def spell_class(name: str) -> str:
            if name in _BUILTIN_TYPES and name not in classes:
                return name
            if name in records:
                return records[name]
            while name in classes and name in variables:
                name += " class"
            return spell(name)

        self.spell, self.spell_class = spell, spell_class
        self.printer = Printer(spell, spell_class)
        self.plain = Printer(cache(lambda name: name if IDENTIFIER.match(name) else quoted(name)))
        self._kinds: dict[tuple[object, ...], tuple[str, str]] = {}
        self._entries: dict[Modifiers, str] = {}
        self._members: dict[Repeat, Iterator[str]] = {}

    def text(self) -> str:
        model = self.model
        name = self.spell(model.name)
        depth = int(self.base)
        if self.base:
            self._line(0, f"//! base 0.1.0\npackage {name}")
            self._classes(1)
        self._line(depth, f"model {name}{_described(model.description)}")
        if not self.base:
            self._classes(1)
        self._variables(depth + 1, model.variables, model.origins, model.headings)
        self._sections(depth, model.initial_equations, "initial ")
        self._sections(depth, model.equations, "")
        if model.annotation:
            self._line(depth + 1, f"annotation{self._annotation(model.annotation)};")
        self._line(depth, f"end {name};")
        if self.base:
            self._line(0, f"end {name};")
        return self.out.getvalue()

    def _line(self, depth: int, text: str) -> None:
        self.out.write(f"{'  ' * depth}{text}\n")

    def _statement(self, depth: int, text: str, annotation: Modifiers = ()) -> None:
        indent = "  " * depth
        line = indent + text
        note = f"annotation{self._annotation(annotation)}" if annotation else ""
        self.out.write(_noted(indent, line, note) if note else f"{line};\n")

    def _enumerations(self, depth: int) -> None:
        for name, literals in self.model.enumerations.items():
            self._line(depth, f"type {self.spell_class(name)} = enumeration({', '.join(map(self.spell, literals))});")

    def _classes(self, depth: int, with_enumerations: bool = True) -> None:
        model, name = self.model, self.spell_class
        if with_enumerations:
            self._enumerations(depth)
        for record in model.records.values():
            self._line(depth, f"record {name(record.name)}{_described(record.description)}")
            self._variables(depth + 1, record.fields)
            self._line(depth, f"end {name(record.name)};")
        for outer in model.external_classes.values():
            self._line(depth, f"class {name(outer.name)}")
            self._line(depth + 1, "extends ExternalObject;")
            self._function(depth + 1, outer.constructor, "constructor")
            self._function(depth + 1, outer.destructor, "destructor")
            self._line(depth, f"end {name(outer.name)};")
        for function in model.functions.values():
            self._function(depth, function, name(function.name))

    def _function(self, depth: int, function: Function, name: str) -> None:
        prefixes = filter(None, ["partial" * (function.name in self.signatures), function.purity, "function"])
        self._line(depth, f"{' '.join(prefixes)} {name}{_described(function.description)}")
        self._variables(depth + 1, [variable for variable in function.variables if variable.causality])
        hidden = [variable for variable in function.variables if not variable.causality]
        if hidden and not self.base:
            self._line(depth, "protected")
        self._variables(depth + 1, hidden)
        if function.external:
            self._external(depth, function.external)
        elif function.body:
            self._line(depth, "algorithm")
            self._clauses(depth + 1, function.body)
        if function.annotation:
            self._line(depth + 1, f"annotation{self._annotation(function.annotation)};")
        self._line(depth, f"end {name};")

    def _external(self, depth: int, external: External) -> None:
        parts = ["external", *([string_text(external.language)] if external.language else [])]
        if external.result is not None:
            parts += [self.printer.text(external.result), "="]
        if external.call is not None:
            parts.append(self.printer.text(make("builtin", external.call.args, external.call.name)))
        self._statement(depth, " ".join(parts), external.annotation)

    def _variables(
        self,
        depth: int,
        variables: Sequence[Variable],
        origins: Mapping[str, str] = {},
        headings: Mapping[str, str] = {},
    ) -> None:
        """Write declarations. `origins` and `headings` are as in a `Model`."""
        indent, kinds, write = "  " * depth, self._kinds, self.out.write
        names = list(map(itemgetter(0), variables))
        for variable, name, text in zip(variables, names, self._spell_all(names), strict=True):
            key = variable[1:6]
            binding, description, annotation, final = variable[6:10]
            if name in headings:
                self._line(depth, f"// {headings[name]}")
            before, after = kinds.get(key) or kinds.setdefault(key, self._kind(variable))
            if final and not self.base:
                before = f"final {before}"
            elif final and find(annotation, "Evaluate") is None:
                annotation = (*annotation, Modifier("Evaluate", TRUE))
            if binding is not None:
                after += f" = {self.printer.text(binding)}"
            if description:
                after += f" {string_text(description)}"
            if not annotation:
                write(f"{indent}{before}{text}{after};\n")
                continue
            if (origin := origins.get(name)) is None:
                note = f"annotation{self._annotation(annotation)}"
            else:
                note = f"{_NOTE}variable = {string_text(origin)}{self._rest_of_note(annotation[0].modifiers)}"
            write(_noted(indent, f"{indent}{before}{text}{after}", note))

    def _spell_all(self, names: list[str]) -> list[str]:
        """Spell many names, more quickly than `spell` does one by one."""
        joined, hiding = "".join(names), self._hiding
        if self.base or not joined.isascii() or not _needs_no_escape(joined):
            return list(map(self.spell, names))
        return [name if name.isidentifier() and name not in hiding else f"'{name}'" for name in names]

    def _kind(self, variable: Variable) -> tuple[str, str]:
        """The text before a variable's name, and the sizes and attributes after it."""
        before = " ".join(filter(None, (variable.variability, variable.causality, self.spell_class(variable.type))))
        sizes = f"[{', '.join(map(self.printer.text, variable.dimensions))}]" if variable.dimensions else ""
        of_record = variable.type in self.model.records
        return f"{before} ", sizes + (self._modifiers(variable.modifiers, of_record) if variable.modifiers else "")

    def _modifiers(self, modifiers: Modifiers, of_record: bool) -> str:
        parts = []
        for modifier in modifiers:
            name = modifier.name if modifier.name in _ATTRIBUTES and not of_record else self.spell(modifier.name)
            inner = self._modifiers(modifier.modifiers, False) if modifier.modifiers else ""
            value = "" if modifier.value is None else f" = {self.printer.text(modifier.value)}"
            parts.append(f"{'each ' * modifier.each}{name}{inner}{value}")
        return f"({', '.join(parts)})"

    def _annotation(self, modifiers: Modifiers, inside: str = "") -> str:
        """The text of an annotation's entries. Only those that speak of the model spell names as the model does."""
        spell = self.spell if inside in ("inverse", "noDerivative") else self.plain.spell
        parts = []
        for name, value, inner, _ in modifiers:
            inner_text = self._annotation(inner, name) if inner else ""
            value_text = "" if value is None else f" = {self._annotation_value(name, value, inside)}"
            parts.append(f"{spell(name)}{inner_text}{value_text}")
        return f"({', '.join(parts)})"

    def _rest_of_note(self, entries: Modifiers) -> str:
        """The text of a `__DDAE` annotation after its first entry."""
        text = self._entries.get(entries)
        if text is None:
            text = self._entries[entries] = f", {self._annotation(entries, VENDOR)[1:]})" if entries else "))"
        return text

    def _annotation_value(self, name: str, value: Expr, inside: str) -> str:
        if name == "derivative":
            return self.spell_class(show(value))
        if inside in ("__DDAE", "derivative", "inverse", "noDerivative", "smoothOrder"):
            return self.printer.text(value)
        return self.plain.text(value)

    def _sections(self, depth: int, clauses: Iterable[Clause], prefix: str) -> None:
        has_heading = False
        for kind, run in itertools.groupby(clauses, type):
            if kind is not Algorithm:
                if not has_heading:
                    self._line(depth, prefix + "equation")
                self._clauses(depth + 1, run)
            else:
                for algorithm in cast("Iterable[Algorithm]", run):
                    self._line(depth, prefix + "algorithm")
                    self._clauses(depth + 1, algorithm.body)
            has_heading = kind is not Algorithm

    def _clauses(self, depth: int, clauses: Iterable[Clause]) -> None:
        members = self._members
        for clause in clauses:
            try:
                if isinstance(clause, Repeat):
                    self.out.write(next(members.get(clause) or members.setdefault(clause, self._texts(depth, clause))))
                else:
                    self._clause(depth, clause)
            except DdaeError as error:  # its text is too long
                error.place(getattr(clause, "position", None))
                raise

    def _clause(self, depth: int, clause: Clause) -> None:
        text = self.printer.text
        if isinstance(clause, Equation):
            left, right, _, description, annotation = clause
            line = f"{self.printer.left_side(left)} = {text(right)}"
            self._statement(depth, line + _described(description) if description else line, annotation)
        elif isinstance(clause, Assignment):
            self._statement(depth, f"{text(clause.left)} := {text(clause.right)}")
        elif isinstance(clause, Effect):
            self._statement(depth, text(clause.call))
        elif isinstance(clause, If | When):
            self._branches(depth, clause)
        elif isinstance(clause, For):
            self._line(depth, f"for {self.spell(clause.iterator)} in {text(clause.values)} loop")
            self._clauses(depth + 1, clause.body)
            self._statement(depth, "end for")
        elif isinstance(clause, While):
            self._line(depth, f"while {text(clause.condition)} loop")
            self._clauses(depth + 1, clause.body)
            self._statement(depth, "end while")
        elif isinstance(clause, Heading):
            self._line(depth, f"// {clause.text}")
        elif isinstance(clause, Jump):
            self._statement(depth, clause.keyword)

    def _texts(self, depth: int, repeat: Repeat) -> Iterator[str]:
        """The text of each member of a `Repeat`, made by filling the text of its template."""
        names, quotes = zip(*map(self._names, repeat.filling), strict=True)
        pieces = self._template(depth, repeat, quotes).removesuffix(";\n" * bool(repeat.sources)).split("\0")

        @cache
        def field(piece: str) -> list[str]:
            place, least = map(int, piece.split())
            texts: Memo[Expr, str] = Memo(lambda node: self.printer.text(node, least))
            return names[place] or list(map(texts.__getitem__, repeat.filling[place]))

        columns = [field(piece) if k % 2 else itertools.repeat(piece) for k, piece in enumerate(pieces)]
        lines = map("".join, zip(*columns, strict=False))
        if not repeat.sources:
            return lines
        rests = {entries: self._rest_of_note(entries) for entries in set(repeat.entries)}
        notes = map(f"{_NOTE}source = {{}}{{}}".format, repeat.sources, map(rests.__getitem__, repeat.entries))
        return map(_noted, itertools.repeat("  " * depth), lines, notes)

    def _names(self, nodes: Sequence[Expr]) -> tuple[list[str], str]:
        """The texts of the nodes if all are variables, and the quote that each still needs on both sides, if any."""
        if set(map(attrgetter("op"), nodes)) != {"ref"}:
            return [], ""
        names = list(map(attrgetter("name"), nodes))
        if (self.base or not any(map(str.isidentifier, names))) and _needs_no_escape("".join(names)):
            return names, "'"
        return self._spell_all(names), ""

    def _template(self, depth: int, repeat: Repeat, quotes: Sequence[str]) -> str:
        kept = self.out, self.printer
        self.out, self.printer = io.StringIO(newline="\n"), _TemplatePrinter(self.printer, quotes)
        self._clauses(depth, repeat.template)
        text = self.out.getvalue()
        self.out, self.printer = kept
        return text

    def _branches(self, depth: int, clause: If | When) -> None:
        keyword = "if" if isinstance(clause, If) else "when"
        for place, branch in enumerate(clause.branches):
            if place and keyword == "if" and branch.condition is TRUE and place == len(clause.branches) - 1:
                self._line(depth, "else")
            else:
                self._line(depth, f"{'else' * bool(place)}{keyword} {self.printer.text(branch.condition)} then")
            self._clauses(depth + 1, branch.body)
        self._statement(depth, f"end {keyword}", clause.annotation if isinstance(clause, When) else ())


def _harmless_fields(model: Model, taken: set[str]) -> set[str]:
    """The fields that need no quotes, which omc cannot compile. A field hides a built-in only in its record."""
    fields = [field for record in model.records.values() for field in record.fields]
    called = {node.name for node in walk(*expressions_in(fields)) if node.op == "builtin"}
    local = {variable.name for function in model.functions.values() for variable in function.variables}
    return {field.name for field in fields} - _RESERVED - called - local - taken


def _plain_record_names(model: Model, taken: set[str]) -> dict[str, str]:
    """Give a plain name to each record that would need quotes, as omc's C code for that does not compile."""
    plain_names = {}
    for name in model.records:
        if not IDENTIFIER.match(name):
            plain = re.sub(r"\A(?=\d)|[^A-Za-z0-9_]+", "_", name)
            while plain in taken or plain in _RESERVED:
                plain += "_"
            taken.add(plain)
            plain_names[name] = plain
    return plain_names


def _described(description: str) -> str:
    return f" {string_text(description)}" if description else ""


def _noted(indent: str, line: str, note: str) -> str:
    """A statement and its annotation, which gets a line of its own where one is too short for both."""
    return f"{line} {note};\n" if len(line) + len(note) + 2 <= _WIDTH else f"{line}\n{indent}  {note};\n"


def _needs_no_escape(name: str) -> bool:
    return len(quoted(name)) == len(name) + 2
