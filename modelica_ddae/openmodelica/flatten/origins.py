"""Traces a place in omc's Base Modelica back to the user's source, of which omc tells nothing.

A flat name is a path through components, so it leads to a declaration. A flat equation is taken for the one statement
in the classes on that path that has the same variables; failing that, for a `connect` of its connectors; and failing
that, it is placed at the declaration of the innermost component around it. Only the model's own package is read.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import takewhile
from pathlib import Path

from ...messages.errors import DdaeError, Position
from ...model.flat import Model, Variable
from ...read.tokens import decode, tokenize, unescape
from ..driver.script import name_parts
from .outline import OPERATORS, Component, NameUse, Outline, Statement, read_outline, references
from .sources import Sources

_SECTION = re.compile(r" *(initial )?(equation|algorithm)")
_OF_A_CONNECTION = frozenset({"=", "+", "-", "(", ")", ";", "0.0", ""})


@lru_cache(4096)
def _path(name: str) -> NameUse:
    return next(references(tokenize(name, "")[0]), ())


def _names(reference: NameUse) -> tuple[str, ...]:
    return tuple(name for name, _ in reference)


def _covers(written: NameUse, path: NameUse) -> bool:
    """Whether what is written can mean this scalar, or an array, record or connector that holds it."""
    pairs = zip(written, path, strict=False)
    return len(written) <= len(path) and all(a == b and i in ("", j) for (a, i), (b, j) in pairs)


def trace_origins(model: Model, base: str, sources: Sources, name: str, libraries: str) -> None:
    """Links `model`, read from `base`, to its source. Each line of `libraries` has a class first and its file last."""
    files = {line.partition("\t")[0]: line.rpartition("\t")[2] for line in libraries.splitlines()}
    if model.position:
        model.position.source.origin = _Origins(base, model.variables, sources, name, files).at


class _Origins:
    """Finds the source of places in Base Modelica. It reads nothing before the first question."""

    def __init__(
        self, base: str, variables: Sequence[Variable], sources: Sources, name: str, files: Mapping[str, str]
    ) -> None:
        self._base, self._variables, self._sources, self._files = base, variables, sources, files
        self._name = name_parts(name)
        self._indexes: dict[Outline, dict[str, list[Statement]]] = {}

    def at(self, line: int, column: int) -> Position | None:
        """Gives the position in the source, or None where that is not at hand or leaves a doubt."""
        if self._top is None:
            return None
        text, section = self._lines[line - 1]
        tokens = tokenize(text[column - 1 :], "", dialect=True)[0]
        names = [unescape(token) for token in tokens if token[:1] == "'"]
        if not section:
            is_declared = names and (line, column) == self._declared.get(names[0])
            return self._declaration(_path(names[0])) if is_declared else None
        paths = [_path(name) for name in names if _names(_path(name)) in self._signals]
        return self._equation(paths, tokens, section) if paths else None

    @cached_property
    def _lines(self) -> list[tuple[str, str]]:
        """The lines of the Base Modelica, each with its section. A function's section ends with the function."""
        lines, section = [], ""
        for line in self._base.split("\n"):
            if heading := _SECTION.fullmatch(line):
                section = "initial" if heading[1] else heading[2]
            section = "" if line.startswith("  end ") else section
            lines.append((line, section))
        return lines

    @cached_property
    def _declared(self) -> dict[str, tuple[int, int]]:
        return {v.name: v.position.source.locate(v.position.mark) for v in self._variables if v.position}

    @cached_property
    def _signals(self) -> set[tuple[str, ...]]:
        """The variables and all that holds one. Parameters tell nothing, as omc may have put their values in."""
        paths = [_names(_path(variable.name)) for variable in self._variables if not variable.is_parameter]
        return {path[:length] for path in paths for length in range(1, len(path) + 1)}

    @cached_property
    def _top(self) -> Outline | None:
        sources, world = self._sources, Outline()
        if sources.root:
            _read(sources.root / "package.mo", world)
        elif sources.text:
            inside = world
            for part in name_parts(sources.within):
                inside = inside.classes.setdefault(part, Outline(inside))
            if sources.path and sources.path.name == "package.mo":
                _read(sources.path, inside)
            else:
                read_outline(sources.text, sources.name, inside)
        if self._name[0] not in world.classes and self._files.get(self._name[0]):
            _read(Path(self._files[self._name[0]]), world)
        return _lookup(world, self._name)

    def _steps(self, path: NameUse) -> Iterator[tuple[Outline, Component | None]]:
        """The classes on a path as far as they are the user's, each with the declaration that leads on."""
        inside = self._top
        for name, _ in path:
            if inside is None:
                return
            owner = next((base for base in _with_bases(inside) if name in base.components), None)
            yield inside, owner.components[name] if owner else None
            inside = _lookup(owner, owner.components[name].type) if owner else None

    def _declaration(self, path: NameUse) -> Position | None:
        """Finds a path's declaration. That of a connector or a record says more than that of its field."""
        steps = takewhile(lambda step: step[0].prefixes.isdisjoint(("connector", "record")), self._steps(path))
        positions = [component.position for _, component in steps if component]
        return positions[-1] if positions else None

    def _equation(self, paths: list[NameUse], tokens: list[str], section: str) -> Position | None:
        shared = next(k for k in range(len(paths[0])) if any(len(p) == k + 1 or p[k] != paths[0][k] for p in paths))
        operators = OPERATORS.intersection(tokens)
        if "OpenModelica.Internal.delay" in "".join(tokens):
            operators |= {"delay"}
        is_connection = section == "equation" and all(t[:1] == "'" or t in _OF_A_CONNECTION for t in tokens)
        alike: list[tuple[bool, Position]] = []
        connects: list[tuple[int, Position]] = []
        for depth, (inside, _) in enumerate(self._steps(paths[0][: shared + 1])):
            outer, inner = _names(paths[0][:depth]), [path[depth:] for path in paths]
            for statement in self._statements(inside, inner[0][0][0]):
                written = [use for use in statement.references if outer + _names(use) in self._signals]
                covered = {path for path in inner if any(_covers(use, path) for use in written)}
                if statement.kind == "connect":
                    connects += [(len(covered), statement.position)] * (is_connection and inner[0] in covered)
                elif (statement.kind, statement.operators, covered) == (section, operators, set(inner)) and all(
                    any(_covers(use, path) for path in inner) for use in written
                ):
                    alike.append((_covers(written[0], inner[0]), statement.position))
        best = alike if len(alike) < 2 else [match for match in alike if match[0]]
        if len(best) == 1:
            return best[0][1]
        if connects and not alike and len(paths) > 1 and (not shared or max(count for count, _ in connects) > 1):
            return max(connects, key=lambda connect: connect[0])[1]
        return self._declaration(paths[0][:shared])

    def _statements(self, inside: Outline, name: str) -> list[Statement]:
        """Lists the statements of a class and its bases that mention one of its components."""
        if inside not in self._indexes:
            index = self._indexes[inside] = {}
            for statement in (statement for base in _with_bases(inside) for statement in base.statements):
                for head in dict.fromkeys(reference[0][0] for reference in statement.references):
                    index.setdefault(head, []).append(statement)
        return self._indexes[inside].get(name, [])


def _with_bases(inside: Outline) -> list[Outline]:
    classes = [inside]
    for derived in classes:
        classes += [base for name in derived.bases if (base := _lookup(derived, name)) and base not in classes]
    return classes


def _lookup(scope: Outline | None, name: Sequence[str]) -> Outline | None:
    """Finds a class by name, unless it is imported or inherited. One that may be replaced is not trusted."""
    while name and scope and _member(scope, name[0]) is None:
        scope = scope.parent
    for part in name:
        scope = scope and _member(scope, part)
        scope = None if scope is None or "replaceable" in scope.prefixes else scope
    return scope if name else None


def _member(package: Outline, name: str) -> Outline | None:
    if name not in package.classes and package.folder and name.isidentifier():
        for path in (package.folder / f"{name}.mo", package.folder / name / "package.mo"):
            _read(path, package)
    return package.classes.get(name)


def _read(path: Path, parent: Outline) -> None:
    """Adds the classes of a file to `parent`, unless the file is on another machine, or gone."""
    with suppress(OSError, DdaeError):
        if path.is_file():
            name = os.path.relpath(path) if path.is_relative_to(Path.cwd()) else str(path)
            folder = path.parent if path.name == "package.mo" else None
            read_outline(decode(path.read_bytes(), name), name, parent, folder)
