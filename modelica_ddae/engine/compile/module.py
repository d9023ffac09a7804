"""A namespace of generated Python functions, each line of which knows its place in the model."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

from ...messages.errors import DdaeError, Position
from ...model.builtins import Builtin
from ..runtime.operators import NAMES, EvaluationError

_REASONS = {
    ZeroDivisionError: "a division by zero",
    OverflowError: "a number is too large",
    IndexError: "a subscript is outside its array",
    RecursionError: "a function calls itself without end",
}
NO_VALUE = (ArithmeticError, ValueError, IndexError, RecursionError)
_FAILURES = (*NO_VALUE, DdaeError)
_REMEMBERED = 200_000  # characters of source
_PACKAGE = __name__.partition(".")[0]
_MODELS_OWN = {EvaluationError.__module__, Builtin.__module__}  # the modules whose functions are Modelica's operators


@lru_cache(maxsize=64)
def _compiled(source: str, file: str) -> CodeType:
    """The values of parameters are not in the source, so a run with others finds its code here."""
    return compile(source, file, "exec")


class CodeLine(NamedTuple):
    text: str
    position: Position | None = None


def indented(lines: Sequence[CodeLine]) -> list[CodeLine]:
    return [CodeLine(" " + line.text, line.position) for line in lines] or [CodeLine(" pass")]


class Module:
    """Only numbers and made-up names become source text. The model's names and strings go through `constant`."""

    def __init__(self) -> None:
        self.names: dict[str, Any] = dict(NAMES)
        self._count = 0
        self._strings: dict[str, str] = {}
        self._waiting: list[CodeLine] = []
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

    def define(
        self, lines: Sequence[CodeLine], parameters: Iterable[str] = (), name: str = "", wrapper: str = ""
    ) -> str:
        """Adds a function, which is compiled together with the others that wait when one is first needed."""
        name = name or self.fresh("f")
        self._waiting += [CodeLine(f"@{wrapper}")] * bool(wrapper)
        self._waiting += [CodeLine(f"def {name}({', '.join(parameters)}):"), *indented(lines)]
        return name

    def function(self, name: str) -> Callable[..., Any]:
        if self._waiting:
            file = f"<{self.fresh('model')}>"
            self._positions[file] = [line.position for line in self._waiting]
            source, self._waiting = "\n".join([line.text for line in self._waiting]), []
            exec(_compiled(source, file) if len(source) < _REMEMBERED else compile(source, file, "exec"), self.names)
        function: Callable[..., Any] = self.names[name]
        return function

    def guarded(self, function: Callable[..., Any], is_input: bool = False) -> Callable[..., Any]:
        """Wraps the model's code or an input, so that its failures are `EvaluationError`s with their place.

        That code also calls the engine, whose faults pass through: they are ours, and not the model's.
        """

        def call(*arguments: Any) -> Any:
            try:
                return function(*arguments)
            except _FAILURES as error:
                raise self._explained(error, is_input) from None

        return call

    def guarded_later(self, name: str) -> Callable[[], Any]:
        """A function that is compiled with the others that wait, at the latest when it is called."""
        function: Callable[[], Any] | None = None

        def call() -> Any:
            nonlocal function
            try:
                return (function or (function := self.function(name)))()
            except _FAILURES as error:
                raise self._explained(error) from None

        return call

    def _explained(self, error: Exception, is_input: bool = False) -> Exception:
        if isinstance(error, EvaluationError):
            error.position = error.position or self.position_of(error)
        elif isinstance(error, DdaeError):
            error.place(self.position_of(error))
        elif is_input or not (isinstance(error, ValueError | IndexError) and _is_ours(error)):
            text = str(error).replace("math domain error", "an argument is outside its domain")
            message = f"this has no value: {_REASONS.get(type(error), text)}"
            remedy = "Check the start values and parameters, or keep the argument in its range, as in sqrt(max(x, 0))."
            return EvaluationError(message, remedy=remedy, position=self.position_of(error))
        return error

    def position_of(self, error: BaseException) -> Position | None:
        """Where the innermost generated line that `error` passed through came from."""
        position = None
        for frame, number in traceback.walk_tb(error.__traceback__):
            if frame.f_globals is self.names:
                position = self._positions[frame.f_code.co_filename][number - 1] or position
        return position


def _is_ours(error: BaseException) -> bool:
    """Whether the engine has raised the error, or called the library that has, and not the model's code."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)][1:]
    innermost = next((name for name in reversed(modules) if name.partition(".")[0] in ("", _PACKAGE)), "")
    return bool(innermost) and innermost not in _MODELS_OWN
