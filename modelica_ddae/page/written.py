"""Which lines of the written model come from which of the user's equations, by its own annotations."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_OPAQUE = re.compile(r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|//[^\n]*""", re.DOTALL)
_NOTE = re.compile(r"__DDAE\(source = (\d+)(?:, shift = [^;]*?)?(?:, order = (\d+))?(?:, repairs = {[^;]*})?\)\);\Z")
_ONLY_NOTE = re.compile(r"\s*annotation\(__DDAE\(source[^;]*;\Z")
_SECTION = re.compile(r"^(?:(?:initial )?(?:equation|algorithm)$|end |  annotation\()")
_CONTINUES = re.compile(r"\s*(?:end |else|annotation\()")


class Passage(NamedTuple):
    source: int
    order: int
    line: int  # its first, from 1
    text: str  # without the annotation that says so


def passages(text: str, algorithms: Sequence[int]) -> Iterator[Passage]:
    """An algorithm has no annotation, but keeps its place among the algorithms. `algorithms` has their sources."""
    lines = text.split("\n")
    blanked = _OPAQUE.sub(lambda match: "_" * len(match[0]), text)  # so that no string or name passes for syntax
    sources = iter(algorithms)
    section = ""
    for first, start, end in _statements(lines, blanked):
        plain = blanked[start:end]
        if not plain.startswith(" "):
            section = plain.partition("\n")[0]
            if section == "algorithm" and (source := next(sources, 0)):
                yield Passage(source, 0, first, text[start:end])
        elif section == "equation" and (note := _NOTE.search(plain)):
            only = _ONLY_NOTE.search(plain)
            shown = text[start : start + only.start() if only else end - 1]
            yield Passage(int(note[1]), int(note[2] or 0), first, shown[2:].replace("\n  ", "\n"))


def _statements(lines: list[str], blanked: str) -> Iterator[tuple[int, int, int]]:
    """The first line, start and end of each heading, outermost statement or whole algorithm."""
    current: tuple[int, int] | None = None
    in_algorithm = False
    start = 0
    for number, line in enumerate(lines, 1):
        if not start or blanked[start - 1] == "\n":  # else the line begins inside a string
            plain = blanked[start : start + len(line)]
            is_section = bool(_SECTION.match(plain))
            is_inner = in_algorithm or plain.startswith("   ") or _CONTINUES.match(plain)
            if is_section or not is_inner:
                if current:
                    yield *current, start - 1
                current = (number, start)
                in_algorithm = plain.endswith("algorithm") and is_section
        start += len(line) + 1
