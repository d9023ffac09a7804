"""Source positions, diagnostics and the errors that users see."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple


class Source(NamedTuple):
    """A named text. `locate` turns a mark of the reader's own into (line, column), and runs only on demand."""

    name: str
    locate: Callable[[int], tuple[int, int]]


class Position(NamedTuple):
    source: Source
    mark: int

    def __str__(self) -> str:
        line, column = self.source.locate(self.mark)
        return f"{self.source.name}:{line}:{column}"


@dataclass(frozen=True)
class Diagnostic:
    """One finding about a model, in the user's names."""

    code: str
    severity: Literal["error", "warning", "note"]
    message: str
    position: str | None = None
    remedy: str | None = None

    def __str__(self) -> str:
        place = f"{self.position}: " if self.position else ""
        remedy = f"\n  {self.remedy}" if self.remedy else ""
        return f"{place}{self.severity} [{self.code}]: {self.message}{remedy}"


def warning(code: str, message: str, position: Position | None = None, remedy: str | None = None) -> Diagnostic:
    return Diagnostic(code, "warning", message, str(position) if position else None, remedy)


class DdaeError(Exception):
    """Any failure with a cause that the user can act on."""

    exit_status = 1

    def __init__(
        self, code: str, message: str, position: Position | str | None = None, remedy: str | None = None
    ) -> None:
        super().__init__(code, message)
        self.diagnostic = Diagnostic(code, "error", message, str(position) if position else None, remedy)

    def __str__(self) -> str:
        return str(self.diagnostic)

    def place(self, position: Position | None) -> None:
        """Give a position to an error that was raised where none was known."""
        found = self.diagnostic
        if position and not found.position:
            self.diagnostic = Diagnostic(found.code, "error", found.message, str(position), found.remedy)


class InputError(DdaeError):
    """A wrong call, or input that cannot be read."""

    exit_status = 2


class NotFlatError(InputError):
    """Modelica that a compiler has to flatten first. The message names the construct."""


class ToolError(DdaeError):
    """An outside tool is missing or failed."""

    exit_status = 3


class SimulationError(DdaeError):
    """The written model could not be run to its end."""


class RefusalError(DdaeError):
    """A pass found that the model cannot be reduced. The code is the status."""
