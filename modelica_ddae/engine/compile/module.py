"""A namespace of generated Python functions, each line of which knows its place in the model."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from ...messages.errors import Position
from ..runtime.operators import NAMES


class Line(NamedTuple):
    text: str
    position: Position | None = None


def indented(lines: Sequence[Line]) -> list[Line]:
    return [Line(" " + line.text, line.position) for line in lines] or [Line(" pass")]


class Module:
    """Only numbers and made-up names become source text. The model's names and strings go through `constant`."""

    def __init__(self) -> None:
        self.names: dict[str, Any] = dict(NAMES)
        self._count = 0
        self._strings: dict[str, str] = {}
        self._waiting: list[Line] = []
        self._positions: dict[str, list[Position | None]] = {}

    def fresh(self, prefix: str) -> str:
        self._count += 1
        return f"{prefix}{self._count}"

    def constant(self, value: object) -> str:
        if isinstance(value, str) and value in self._strings:
            return self._strings[value]
        name = self.fresh("k")
        self.names[name] = value
        if isinstance(value, str):
            self._strings[value] = name
        return name

    def define(self, lines: Sequence[Line], parameters: Iterable[str] = (), name: str = "") -> str:
        """Adds a function, which is compiled together with the others that wait when one is first needed."""
        name = name or self.fresh("f")
        self._waiting += [Line(f"def {name}({', '.join(parameters)}):"), *indented(lines)]
        return name

    def function(self, name: str) -> Callable[..., Any]:
        if self._waiting:
            file = f"<{self.fresh('model')}>"
            self._positions[file] = [line.position for line in self._waiting]
            source, self._waiting = "\n".join([line.text for line in self._waiting]), []
            exec(compile(source, file, "exec"), self.names)
        found: Callable[..., Any] = self.names[name]
        return found

    def position_of(self, error: BaseException) -> Position | None:
        """Where the innermost generated line that `error` passed through came from."""
        found = None
        for frame, number in traceback.walk_tb(error.__traceback__):
            if frame.f_globals is self.names:
                found = self._positions[frame.f_code.co_filename][number - 1] or found
        return found
