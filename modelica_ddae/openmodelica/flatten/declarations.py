"""Recovers what omc's Base Modelica leaves out, from its flat Modelica and from the listing of a class."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ...messages.errors import ToolError
from ...model.flat import VENDOR, Modifiers
from ...model.printing import KEYWORDS
from ...read.expressions import ExpressionParser, is_name
from ...read.tokens import tokenize

LOST = "#UNKNOWN STATEMENT#"
_PREFIXES = KEYWORDS - {"enumeration"}
_OPENING, _CLOSING = frozenset("([{"), frozenset(")]}")


@dataclass
class Declarations:
    """What flat Modelica tells of variables, by `key(name)`. `final` also has the parameters that omc evaluated."""

    final: set[str] = field(default_factory=set)
    histories: dict[str, str] = field(default_factory=dict)  # the text of the source, in the scope of its class


def key(name: str) -> str:
    """Strips a name of its quotes and blanks, in which flat Modelica and Base Modelica differ."""
    return re.sub(r"['\\ ]", "", name)


def read_declarations(flat: str) -> Declarations:
    """Reads the declarations of flat Modelica. Annotations stand as written, so they are scanned and not parsed."""
    tokens = tokenize(flat, "")[0]
    declarations = Declarations()
    if "class" not in tokens:
        return declarations
    at = len(tokens) - tokens[::-1].index("class") + 1
    while tokens[at] == ".":
        at += 2
    at += tokens[at][:1] == '"'
    while tokens[at] not in ("equation", "initial", "algorithm", "annotation", "end", ""):
        end = tokens.index(";", at)
        while tokens[at:end].count("[") > tokens[at:end].count("]"):
            end = tokens.index(";", end + 1)
        declaration = tokens[at : end + 1]
        if "final" in declaration[:3] and "parameter" in declaration[:4]:
            declarations.final.add(_declared_name(declaration))
        if VENDOR in declaration and (history := _history(declaration)):
            declarations.histories[_declared_name(declaration)] = history
        at = end + 1
    return declarations


def _top_level(tokens: list[str], start: int) -> Iterator[int]:
    """The places from `start` on that are in no bracket, up to the bracket that closes around them."""
    depth = 0
    for at in range(start, len(tokens)):
        if not depth:
            yield at
        depth += (tokens[at] in _OPENING) - (tokens[at] in _CLOSING)
        if depth < 0:
            return


def _declared_name(tokens: list[str]) -> str:
    at = next(k for k, token in enumerate(tokens) if token not in _PREFIXES) + 1
    if tokens[at - 1] == "enumeration":
        at = tokens.index(")", at) + 1
    while tokens[at] == ".":
        at += 2
    end = next(k for k in _top_level(tokens, at) if tokens[k] in ("(", "=", ";", "annotation") or tokens[k][0] == '"')
    return key("".join(tokens[at:end]))


def _history(tokens: list[str]) -> str | None:
    places = list(_top_level(tokens, tokens.index(VENDOR) + 2))
    start = next((k + 2 for k in places if tokens[k : k + 2] == ["history", "="]), None)
    if start is None:
        return None
    end = next(k for k in places if k >= start and tokens[k] in (",", ")", ";"))
    return " ".join(tokens[start:end])


def experiment_of(listing: str) -> Modifiers:
    """The experiment in the annotation that ends a class, which a class that extends it does not inherit."""
    tokens, source = tokenize(listing, "<omc's listing>")
    if "annotation" not in tokens:
        return ()
    start = len(tokens) - tokens[::-1].index("annotation")
    places = list(_top_level(tokens, start + 1))
    if sum(token == ";" for token in tokens[places[-1] :]) > 2:
        return ()
    parser = ExpressionParser(tokens, source)
    parser.at = next((k + 1 for k in places if tokens[k : k + 2] == ["experiment", "("]), 0)
    return parser.modifiers() if parser.at else ()


def has_spoilt_loop(base: str, flat: str) -> bool:
    """Whether omc 1.27 has wrongly unrolled a for-statement to scalarize. That is right only for plain numbers.

    It leaves a `break` with no loop, and puts in the value of a parameter that can still be changed.
    """
    if " loop" not in flat:
        return False
    flat_tokens = _last_class(flat, "class", False)
    heads = [
        flat_tokens[at + 1 : flat_tokens.index("loop", at)]
        for at in _top_level(flat_tokens, 0)
        if flat_tokens[at] == "in"
    ]
    is_delicate = "break" in flat_tokens or any(is_name(token) for head in heads for token in head)
    return is_delicate and _last_class(base, "model", True).count("loop") < flat_tokens.count("loop")


def _last_class(text: str, kind: str, dialect: bool) -> list[str]:
    tokens = tokenize(text, "", dialect)[0]
    return tokens[len(tokens) - tokens[::-1].index(kind) :] if kind in tokens else []


def restore_statements(base: str, flat: str, name: str) -> str:
    """Puts back each `break` that omc 1.26 lost in Base Modelica. Flat Modelica must show one for each loss."""
    lost = re.compile(rf"^( +){LOST}", re.MULTILINE)
    count = len(lost.findall(base))
    if count and count != tokenize(flat, "")[0].count("break"):
        message = f"omc has lost {count} statements of {name}, and its flat Modelica does not show which."
        raise ToolError("lost_statement", message)
    return lost.sub(r"\1break", base) if count else base
