"""Scripts for omc and their answers. Names and paths enter a script only through the checks in this file.

Class names are checked against Modelica's grammar, paths are escaped, and values are parsed and printed again. So none
of them can add a command to a script.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ...messages.errors import DdaeError, InputError, Place, Position, ToolError
from ...model.printing import KEYWORDS, string_text
from ...read.tokens import position_at, tokenize
from .installation import way_to_get_library

NAME = r"(?:[A-Za-z_][A-Za-z0-9_]*|'(?:[^'\\\x00-\x1f]|\\['\"?\\abfnrtv])+')"
_CLASS_NAME = re.compile(rf"{NAME}(?:\.{NAME})*")
_MESSAGE = re.compile(
    r"^(?:\[([^\n]*?):(\d+):(\d+)-\d+:\d+:\w+\] )?(Error|Warning|Notification|Internal error):? ", re.MULTILINE
)
_NO_PACKAGE = re.compile(r"Failed to load package (\S+)(?: \((.*?)\))?")
_MOST_MESSAGES = 12
FINISHED = "finished"


def is_class_name(text: str) -> bool:
    return bool(_CLASS_NAME.fullmatch(text)) and KEYWORDS.isdisjoint(name_parts(text))


def name_parts(name: str) -> list[str]:
    return re.findall(NAME, name)


def class_name(text: str) -> str:
    if not is_class_name(text):
        raise InputError("class_name", f"{text!r} is not the name of a Modelica class.")
    return text


def path_text(path: str | os.PathLike[str]) -> str:
    text = Path(path).as_posix()
    if any(0xD800 <= ord(character) <= 0xDFFF or character == "\0" for character in text):
        raise InputError("unreadable", f"omc cannot open {text!r}: its name is not UTF-8.")
    return string_text(text)


@dataclass
class Script:
    """A script for omc. It runs in a folder of its own, which holds `files`, and writes its answers to files there.

    `sources` are files and folders elsewhere, which an omc on another machine needs a copy of. `ending` puts a user's
    session back as it was.
    """

    lines: list[str] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    answers: list[str] = field(default_factory=list)
    sources: dict[Path, Path] = field(default_factory=dict)  # what is loaded -> the file or folder that it needs
    ending: list[str] = field(default_factory=list)
    loads: dict[str, str] = field(default_factory=dict)  # step -> what it loads, in words
    stand_ins: dict[str, str] = field(default_factory=dict)  # what omc is given -> the model's own text

    def ask(self, step: str, call: str, boolean: bool = False) -> None:
        """Adds a call as a step that keeps its answer and its messages, since a failed call does not fail omc.

        omc drops the messages of a call that is the argument of another, hence the variables.
        """
        nothing, answer = ("false", "String(ddaeAnswer)") if boolean else ('""', "ddaeAnswer")
        self.lines += [f"ddaeAnswer := {nothing};", f"ddaeAnswer := {call};", "ddaeLog := getErrorString();"]
        self.lines += [f'writeFile("{step}", {answer});', f'writeFile("{step}.log", ddaeLog);']
        self.answers += [step, f"{step}.log"]

    def set_options(self, options: str) -> None:
        self.lines.append(f"setCommandLineOptions({string_text(options)});")

    def load(self, call: str, what: str) -> None:
        step = f"load{len(self.loads)}"
        self.loads[step] = what
        self.ask(step, call, boolean=True)

    def load_path(self, path: Path) -> None:
        path = path.resolve()
        file = path / "package.mo" if path.is_dir() else path
        if not file.is_file():
            raise InputError("unreadable", f"{path} is not a Modelica package: it has no package.mo.")
        self.sources[file] = file.parent if file.name == "package.mo" else file
        self.load(f"loadFile({path_text(file)}, notify = false)", str(path))

    def load_text(self, file: str, text: str, what: str) -> None:
        self.files[file] = text
        self.load(f'loadFile("{file}", notify = false)', what)

    def load_library(self, name: str, version: str = "", exact: bool = False) -> None:
        """Loads a library. One that a user's session has already stays, unless another version is demanded."""
        name, wanted = class_name(name), string_text(version or "default")
        exact = exact and bool(version)
        present = f"getVersion({name}) == {wanted}" if exact else f"existClass({name})"
        call = f"loadModel({name}, {{{wanted}}}, requireExactVersion = {str(exact).lower()})"
        self.lines += [f"ddaeLoaded := {present};", "getErrorString();"]
        self.load(f"if ddaeLoaded then true else {call}", f"the library {name} {version}".strip())

    def load_libraries(self, libraries: Iterable[str]) -> None:
        for library in map(os.fspath, libraries):
            name, _, version = library.partition("@")
            if is_library_path(library):
                self.load_path(Path(library))
            elif is_class_name(name) and len(name_parts(name)) == 1:
                self.load_library(name, version, exact=True)
            else:
                raise InputError("library", f"The library {library} is neither NAME[@VERSION] nor a path that exists.")

    def text(self) -> str:
        lines = ["echo(false);", "getErrorString();", *self.lines, *self.ending, f'writeFile("{FINISHED}", "true");']
        return "\n".join([*lines, "getErrorString();", "echo(true);", ""])


def is_library_path(library: str) -> bool:
    """Whether `library` is a path. A folder that only happens to bear a library's name does not hide that library."""
    if os.path.isdir(library):
        return os.path.isfile(os.path.join(library, "package.mo")) or not is_class_name(library.partition("@")[0])
    return os.path.isfile(library)


class Message(NamedTuple):
    level: str
    text: str
    position: Place | None

    def __str__(self) -> str:
        if self.position is None:
            return self.text
        line = "" if self.position.owner else (self.position.excerpt or "").partition("\n")[0]
        return f"{self.position.in_words()}: {f'`{line}`: ' * bool(line)}{self.text}"


def _brief(text: str) -> str:
    """Shortens a message. A failed build comes with its whole log, in which the commands drown the errors."""
    head, *lines = text.splitlines() or [""]
    if "Build log:" in head:
        lines = [line for line in lines if re.search(r"error\b|undefined|not found|No such", line)] or lines[-5:]
        text = "\n".join([head.partition("Build log:")[0].strip(), *(line[:400] for line in lines[:6])])
    return text[:3000]


@dataclass(frozen=True)
class Answers:
    """The files that a script wrote. `aliases` give, for a path as omc saw it, what the user calls it.

    `texts` are the files that omc was given and the user cannot open, by those names.
    """

    files: Mapping[str, bytes]
    aliases: Mapping[str, str]
    route: str
    texts: Mapping[str, str] = field(default_factory=dict)

    def text(self, step: str) -> str:
        return self.files.get(step, b"").decode(errors="replace").replace("\r\n", "\n")

    def translated(self, text: str) -> str:
        for seen, known in self.aliases.items():
            text = text.replace(seen, known)
        return text

    def place(self, file: str, line: int, column: int) -> Place:
        """A place that omc has named. In one of `texts`, it brings its line along."""
        if file not in self.texts:
            return Place(f"{file}:{line}:{column}")
        source, mark = position_at(self.texts[file], file, line, column)
        if any(alias in self.texts[file] for alias in self.aliases):  # stand-ins keep the number of tokens
            source = tokenize(self.translated(self.texts[file]), file)[1]
        return Position(source, mark).place()

    def messages(self, step: str) -> list[Message]:
        head, *parts = _MESSAGE.split(self.translated(self.text(f"{step}.log")))
        messages = [Message("Notification", head.strip(), None)] if head.strip() else []
        for at in range(0, len(parts), 5):
            file, line, column, level, text = parts[at : at + 5]
            inside_omc = not file or "/OMCompiler/" in file or file == "<interactive>"
            messages.append(
                Message(level, text.strip(), None if inside_omc else self.place(file, int(line), int(column)))
            )
        return list(dict.fromkeys(messages))

    def errors(self, step: str) -> list[Message]:
        return [message for message in self.messages(step) if message.level.lower().endswith("error")]

    def failure(self, step: str, kind: type[DdaeError], code: str, lead: str, remedy: str | None = None) -> DdaeError:
        """Builds an error from omc's own words, placed at its first error that has a position."""
        errors = self.errors(step)
        shown = [m for m in self.messages(step) if m in errors or m.position or not errors]
        shown = [m for m in shown if m.level != "Warning" or not errors]
        position = next((message.position for message in (*errors, *shown) if message.position), None)
        said = [m.text if position and position.excerpt and m.position == position else str(m) for m in shown]
        lines = [_brief(text).replace("\n", "\n    ") for text in said[-_MOST_MESSAGES:]]
        text = "\n  ".join([f"{lead}:", *lines]) if lines else f"{lead}, and did not say why."
        return kind(code, text, position, remedy)

    def check_loads(self, script: Script) -> None:
        for step, what in script.loads.items():
            if self.text(step) != "true":
                missing = _NO_PACKAGE.search("\n".join(message.text for message in self.errors(step)))
                remedy = way_to_get_library(*missing.groups("")) if missing else None
                kind = ToolError if missing else InputError
                raise self.failure(step, kind, "omc_load", f"omc could not load {what}", remedy)
