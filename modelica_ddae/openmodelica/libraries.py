"""The libraries that a flat model still needs: those whose files it names by a modelica:// URI."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from ..model.expression import Expr, string, walk
from ..model.flat import ExternalClass, Function, Model, Modifier, Modifiers, assign, expressions_of, find

_URI = re.compile(r"modelica://([A-Za-z_]\w*)", re.IGNORECASE | re.ASCII)
_STANDARD_HEADER = re.compile(
    r'[<"](assert|complex|ctype|errno|fenv|float|inttypes|limits|locale|math|setjmp|signal|std(arg|bool|def|int|io|lib)'
    r'|string|time|unistd|wchar|ModelicaUtilities)\.h[>"]'
)


def resource_libraries(text: str) -> list[str]:
    """Lists the libraries that the text names by URI. Only a whole string counts, not a link in a description."""
    return sorted({m[1] for m in _URI.finditer(text) if re.search(r'(?<!\\)"\Z', text[m.start() - 2 : m.start()])})


def with_uses(model: Model, versions: Mapping[str, str]) -> Model:
    """Adds the needed libraries to the model's `uses`. Where no version is known, `default` lets omc choose."""
    functions = {name: _without_idle_folders(function) for name, function in model.functions.items()}
    classes = {
        name: ExternalClass(name, _without_idle_folders(owner.constructor), _without_idle_folders(owner.destructor))
        for name, owner in model.external_classes.items()
    }
    model = replace(model, functions=functions, external_classes=classes)
    needed = {m[1] for node in walk(*_expressions(model)) if node.op == "string" and (m := _URI.match(node.name))}
    used = tuple(library for entry in model.annotation if entry.name == "uses" for library in entry.modifiers)
    needed -= {library.name for library in used}
    if not needed:
        return model
    for name in sorted(needed):
        version = versions.get(name, "default")
        used += (Modifier(name, None, (Modifier("version", string(version or "default")),)),)
    others = tuple(entry for entry in model.annotation if entry.name != "uses")
    return replace(model, annotation=(*others, Modifier("uses", None, used)))


def _without_idle_folders(function: Function) -> Function:
    """Drops the library's folders, which omc names even for an external function whose code is all in `Include`."""
    if function.external is None:
        return function
    annotation = function.external.annotation
    code = "\n".join(node.name for node in walk(*filter(None, [find(annotation, "Include")])) if node.op == "string")
    headers = re.findall(r"#\s*include\s*(\S+)", code)
    needs = {
        "IncludeDirectory": any(not _STANDARD_HEADER.match(header) for header in headers),
        "LibraryDirectory": find(annotation, "Library") is not None,
    }
    for entry, needed in needs.items():
        folder = find(annotation, entry)
        if not needed and folder is not None and _URI.match(folder.name):
            annotation = assign(annotation, (entry,), None)
    return function._replace(external=function.external._replace(annotation=annotation))


def _expressions(model: Model) -> Iterator[Expr]:
    members = [member for owner in model.external_classes.values() for member in (owner.constructor, owner.destructor)]
    functions = [*model.functions.values(), *members]
    for variable in (*model.variables, *(variable for function in functions for variable in function.variables)):
        if variable.binding is not None:
            yield variable.binding
    yield from expressions_of((*model.equations, *model.initial_equations))
    for function in functions:
        yield from expressions_of(function.body)
        if function.external:
            yield from _values(function.external.annotation)


def _values(modifiers: Modifiers) -> Iterator[Expr]:
    for modifier in modifiers:
        if modifier.value is not None:
            yield modifier.value
        yield from _values(modifier.modifiers)
