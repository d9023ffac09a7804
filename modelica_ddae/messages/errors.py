"""Source positions, diagnostics and the errors that users see."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from .excerpts import printable
from .remedies import REMEDIES


@dataclass(eq=False, slots=True)
class Source:
    """A named text. `locate` turns a mark of the reader's own into (line, column), and runs only on demand.

    `excerpt` turns a mark into its line with the place marked, as `excerpts.excerpt_at` does. If a tool has made
    the text, its caller may set `origin`, which turns a line and a column into the place that they came from.
    A text that the user cannot open has an `owner`, which turns a mark into words such as `the function f`.
    """

    name: str
    locate: Callable[[int], tuple[int, int]]
    excerpt: Callable[[int], str] | None = None
    origin: Callable[[int, int], Position | None] | None = None
    owner: Callable[[int], str] | None = None


class Place(str):
    """A position as the text `file:line:column`. It brings its source line to the diagnostic that it is given to."""

    excerpt: str | None = None
    owner: str | None = None

    def __str__(self) -> Place:
        return self

    def in_words(self) -> str:
        """For use in a sentence. A place that cannot be opened is given as its line, and what that belongs to."""
        line = (self.excerpt or "").partition("\n")[0]
        return f"`{line}` in {self.owner}" if self.owner else self


class Position(NamedTuple):
    source: Source
    mark: int

    def original(self) -> Position:
        """The matching position in the user's own text, or this one if that cannot be told."""
        origin = self.source.origin(*self.source.locate(self.mark)) if self.source.origin else None
        return origin.original() if origin else self

    def __str__(self) -> Place:
        return self.place()

    def place(self) -> Place:
        source, mark = self.original()
        line, column = source.locate(mark)
        place = Place(f"{source.name}:{line}:{column}")
        place.excerpt = source.excerpt(mark) if source.excerpt else None
        place.owner = source.owner(mark) if source.owner else None
        return place

    def __format__(self, specification: str) -> str:
        return format(self.place().in_words(), specification)


@dataclass(frozen=True)
class Diagnostic:
    """One finding about a model, in the user's names. Without a remedy of its own it gets that of its code.

    The first line of `message` says what is wrong, and any others give the details. `excerpt` has two lines: the source
    line at `position`, and marks under the place.
    """

    code: str
    severity: Literal["error", "warning", "note"]
    message: str
    position: str | None = None
    remedy: str | None = None
    excerpt: str | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if self.remedy is None:
            object.__setattr__(self, "remedy", REMEDIES.get(self.code))
        if self.excerpt is None and isinstance(self.position, Place):
            object.__setattr__(self, "excerpt", self.position.excerpt)
        if (whose := _whose(self.position)) not in self.message:
            object.__setattr__(self, "message", self.message + whose)

    def text(self, paint: Callable[[str, str], str] = lambda part, text: text) -> str:
        """Format as `file:line:column: severity: message [code]`, with the source line, details and remedy below.

        `paint` may dress each part: `place`, `marks`, `remedy`, and the severity under its own name.
        """
        headline, *details = printable(self.message).split("\n")
        headline = headline[:-1] + "." if self.excerpt and headline.endswith(":") else headline
        place = paint("place", printable(self.position).replace("\n", " ") + ":") + " " if self.position else ""
        lines = [f"{place}{paint(self.severity, self.severity + ':')} {headline} [{self.code}]"]
        if self.excerpt:
            line, _, marks = self.excerpt.partition("\n")
            number = "".join((self.position or "").rsplit(":", 2)[1:2])
            lines += [f"  {number} | {line}", f"  {' ' * len(number)} | {paint('marks', marks)}"]
        lines += [line if line.startswith("  ") else f"  {line}" for line in details]
        if self.remedy:
            lines.append(f"  {paint('remedy', 'remedy:')} " + re.sub(r"\n *", "\n" + " " * 10, printable(self.remedy)))
        return "\n".join(lines)

    def __str__(self) -> str:
        return self.text()


def moved(diagnostic: Diagnostic, position: Position) -> Diagnostic:
    """The same finding at another place."""
    message = diagnostic.message.replace(_whose(diagnostic.position), "")
    return replace(diagnostic, message=message, position=str(position), excerpt=None)


def _whose(position: str | None) -> str:
    """The last line of a message whose place the user cannot open."""
    owner = position.owner if isinstance(position, Place) else None
    return f"\nThat line is generated, and belongs to {owner}." if owner else ""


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

    def __reduce__(self) -> tuple[object, ...]:
        """Pickling passes over `__init__`, whose arguments differ from one subclass to the next."""
        return BaseException.__new__, (type(self), *self.args), vars(self)

    def place(self, position: Position | None) -> None:
        """Give a position to an error that was raised where none was known."""
        if position and not self.diagnostic.position:
            self.diagnostic = replace(self.diagnostic, position=str(position))


@contextmanager
def located(position: Position | None) -> Iterator[None]:
    """Gives this position to an error of the block that has none."""
    try:
        yield
    except DdaeError as error:
        error.place(position)
        raise


class InputError(DdaeError):
    """A wrong call, or input that cannot be read."""

    exit_status = 2


class NotFlatError(InputError):
    """Modelica that a compiler has to flatten first. The message names the construct."""


class TooLargeNumberError(InputError, OverflowError):
    """A number overflows. Code that can do without the number catches this as any other overflow."""


def too_large_number(position: str | None = None) -> TooLargeNumberError:
    return TooLargeNumberError("overflow", "A number in the model is too large to compute with.", position)


class ToolError(DdaeError):
    """An outside tool is missing or failed."""

    exit_status = 3


class SimulationError(DdaeError):
    """The written model could not be run to its end."""


class RefusalError(DdaeError):
    """A pass found that the model cannot be reduced. The code is the status."""
