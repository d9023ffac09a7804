"""Parses class definitions and declarations into a plain tree."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import compress, islice

from ..messages.errors import InputError, Position
from ..model.expression import Expr, is_builtin
from ..model.flat import Algorithm, Clause, Equation, External, Modifiers, Variable
from ..model.printing import show
from .clauses import ClauseParser
from .expressions import is_name
from .tokens import tokenize

_KINDS = frozenset({"class", "model", "block", "record", "connector", "type", "package", "function"})
_CLASS_PREFIXES = frozenset({"encapsulated", "partial", "pure", "impure", "operator", "expandable"})
_NOT_FLAT = frozenset({"import", "inner", "outer", "replaceable", "redeclare", "flow", "stream"})
ANONYMOUS = "enumeration("


@dataclass
class Class:
    kind: str
    name: str
    position: Position
    prefixes: list[str] = field(default_factory=list)
    description: str = ""
    classes: list[Class] = field(default_factory=list)
    variables: list[Variable] = field(default_factory=list)
    equations: list[Clause] = field(default_factory=list)
    initial_equations: list[Clause] = field(default_factory=list)
    annotation: Modifiers = ()
    external: External | None = None
    is_external_object: bool = False
    literals: tuple[str, ...] | None = None  # of an enumeration
    alias: Variable | None = None  # of `type A = B[n](...)`: a variable of that type


class ClassParser(ClauseParser):
    """Parses classes, also omc's flat Modelica, whose names have dots and subscripts and whose enumerations none."""

    def __init__(self, text: str, name: str, dialect: bool = False) -> None:
        tokens, source = tokenize(text, name, dialect)
        declared = set(compress(islice(tokens, 1, None), map(_KINDS.__contains__, tokens)))
        super().__init__(tokens, source, declared, dialect)
        self._has_quotes = "'" in text
        self.within = ""
        self.has_omc_names = False

    def stored_definition(self) -> list[Class]:
        if self.take("within"):
            self.within = "" if self.tokens[self.at] == ";" else self.dotted_name()
            self.expect(";")
        start = self.at
        classes = self._classes()
        if self._has_quotes and (twins := self._twins(classes)):
            self.tokens = [f"'\\{token[:-1]}\\''" if token in twins else token for token in self.tokens]
            self.at = start
            vars(self).pop("equations_by_template", None)
            classes = self._classes()
        return classes

    def _classes(self) -> list[Class]:
        classes: list[Class] = []
        while self.tokens[self.at] or not classes:
            self.take("final")
            classes.append(self.class_definition())
            self.expect(";")
        return classes

    def _twins(self, classes: list[Class]) -> set[str]:
        """Finds each `'x'` that is declared beside `x`. They are different names, so it must keep its quotes."""
        twins: set[str] = set()
        for definition in () if self.dialect else classes:
            names = {self.tokens[v.position.mark] for v in definition.variables if v.position} | self.iterator_tokens
            twins |= {token for token in names if token[0] == "'" and token[1:-1] in names} | self._twins(
                definition.classes
            )
        return twins

    def class_definition(self) -> Class:
        position = self.position()
        prefixes = []
        while self.tokens[self.at] in _CLASS_PREFIXES:
            prefixes.append(self.tokens[self.at])
            self.at += 1
        if prefixes == ["pure"]:
            self.take("constant")  # Base Modelica
        kind = self.tokens[self.at]
        if kind == "connector" or "operator" in prefixes:
            self.not_flat("a connector" if kind == "connector" else "an overloaded operator")
        if kind not in _KINDS:
            self.fail("a model, function or other class")
        self.at += 1
        if self.tokens[self.at] == "extends":
            self.not_flat("an extends-clause")
        definition = Class(kind, self.dotted_name(), position, prefixes)
        if self.take("="):
            self._short_class(definition)
            return definition
        definition.description = self.description()
        self.nest(1)
        self._composition(definition)
        self.nest(-1)
        self.expect("end")
        if self.dotted_name() != definition.name:
            self.at -= 1
            self.fail(f"`end {definition.name}`")
        return definition

    def _short_class(self, definition: Class) -> None:
        if self.tokens[self.at] == "enumeration":
            definition.literals = self.literals()
        elif definition.kind == "type" and is_name(self.tokens[self.at]):
            base = self.dotted_name()
            dimensions = self.subscripts(outer=True) if self.tokens[self.at] == "[" else ()
            modifiers = self.modifiers() if self.tokens[self.at] == "(" else ()
            definition.alias = Variable(definition.name, base, dimensions=dimensions, modifiers=modifiers)
        else:
            self.not_flat(f"the short definition of {definition.kind} {definition.name}")
        definition.description = self.description()
        self.annotation()

    def literals(self) -> tuple[str, ...]:
        self.expect("enumeration")
        self.expect("(")
        literals: list[str] = []
        while not self.take(")"):
            if literals:
                self.expect(",")
            literals.append(self.identifier())
            self.description()
            self.annotation()
        return tuple(literals)

    def _composition(self, definition: Class) -> None:
        while (token := self.tokens[self.at]) != "end":
            position = self.position()
            initial = self.take("initial")
            section = definition.initial_equations if initial else definition.equations
            if self.take("equation"):
                section += self.clauses(statements=False)
                while self.tokens[self.at] == "annotation":  # older tools put it anywhere
                    definition.annotation += self.annotation()
                    self.expect(";")
                    section += self.clauses(statements=False)
            elif self.take("algorithm"):
                section.append(Algorithm(self.clauses(statements=True), position))
            elif initial:
                self.fail("`equation` or `algorithm`")
            elif token in ("public", "protected"):
                self.at += 1
            else:
                self._element(definition)
                self.expect(";")

    def _element(self, definition: Class) -> None:
        final = self.take("final")
        token = self.tokens[self.at]
        if token in _NOT_FLAT:
            self.not_flat(f"the keyword `{token}`")
        elif token == "annotation":
            definition.annotation += self.annotation()
        elif token == "external":
            definition.external = self._external()
        elif token == "extends":
            if self.tokens[self.at + 1] != "ExternalObject":
                self.not_flat("an extends-clause")
            self.at += 2
            self.annotation()
            definition.is_external_object = True
        elif token in _KINDS or token in _CLASS_PREFIXES:
            definition.classes.append(self.class_definition())
        elif token == "parameter" and self.tokens[self.at + 1] == "equation":
            self.at += 2
            self._parameter_equation(definition)
        else:
            self._components(definition, final)

    def _parameter_equation(self, definition: Class) -> None:
        """Reads Base Modelica's `parameter equation guess(x) = e`, as an initial equation until scalarization."""
        position = self.position()
        left = self.outer_expression()
        if left.op != "builtin" or left.name != "guess":
            raise InputError("syntax", "A parameter equation must set guess(...).", position)
        self.expect("=")
        right = self.outer_expression()
        right = right.args[0] if is_builtin(right, "prioritize") and right.args else right
        definition.initial_equations.append(Equation(left, right, position))
        self.description()
        self.annotation()

    def _external(self) -> External:
        self.at += 1
        language = self.description()
        result = call = None
        if self.tokens[self.at] not in (";", "annotation"):
            classes, self.classes = self.classes, frozenset()
            call = self.outer_expression()
            if self.take("="):
                result, call = call, self.outer_expression()
            self.classes = classes
        return External(language, result, call, self.annotation())

    def _components(self, definition: Class, final: bool) -> None:
        tokens = self.tokens
        variability = causality = ""
        while (token := tokens[self.at]) in ("discrete", "parameter", "constant", "input", "output"):
            if token in ("input", "output"):
                causality = token
            else:
                variability = token
            self.at += 1
        if token == "enumeration":
            kind = ANONYMOUS + ", ".join(self.literals()) + ")"
            self.has_omc_names = True
        elif is_name(token) or token == ".":
            kind = self.dotted_name()
        else:
            self.fail("a declaration or `end`")
        shared = self.subscripts(outer=True) if tokens[self.at] == "[" else ()
        while True:
            position = Position(self.source, self.at)
            if tokens[self.at] == "time" and definition.kind not in ("function", "record"):
                self.fail("a name other than `time`")
            name, dimensions = self.declared_name() if tokens[self.at + 1] in ("[", ".") else (self.identifier(), ())
            modifiers = self.modifiers() if tokens[self.at] == "(" else ()
            binding, description, annotation = (None, "", ()) if tokens[self.at] in (",", ";") else self._rest(name)
            definition.variables.append(
                Variable(
                    name, kind, variability, causality, dimensions + shared, modifiers, binding, description,
                    annotation, final, position,
                )
            )  # fmt: skip
            if not self.take(","):
                return

    def _rest(self, name: str) -> tuple[Expr | None, str, Modifiers]:
        binding = self.outer_expression() if self.take("=") or self.take(":=") else None
        if self.tokens[self.at] == "if":
            self.not_flat(f"the conditional component {name}")
        return binding, self.description(), self.annotation()

    def declared_name(self) -> tuple[str, tuple[Expr, ...]]:
        name = self.identifier()
        while True:
            dimensions = self.subscripts(outer=True) if self.tokens[self.at] == "[" else ()
            if not self.take("."):
                return name, dimensions
            self.has_omc_names = True
            name = element_name(name, dimensions) + "." + self.identifier()


def element_name(name: str, subscripts: tuple[Expr, ...]) -> str:
    return f"{name}[{','.join(map(show, subscripts))}]" if subscripts else name
