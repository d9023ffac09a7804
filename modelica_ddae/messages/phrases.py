"""Lists, counts and long texts as they stand in messages."""

from __future__ import annotations

from collections.abc import Iterable

from .excerpts import printable

LISTED = 12
LONGEST = 160


def listing(items: Iterable[str], most: int = LISTED) -> str:
    """List the distinct items as `a, b, c and 5 more`."""
    distinct = list(dict.fromkeys(items))
    return ", ".join(distinct[:most]) + f" and {len(distinct) - most:,} more" * (len(distinct) > most)


def in_words(items: Iterable[str], last: str = "and", most: int = 4) -> str:
    """List the distinct items as `a, b and c`, for a sentence."""
    distinct = list(dict.fromkeys(items))
    if len(distinct) > most:
        distinct[most - 1 :] = [f"{len(distinct) - most + 1:,} more"]
    return f" {last} ".join(filter(None, (", ".join(distinct[:-1]), *distinct[-1:])))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count:,} times")


def root_words(root: complex) -> str:
    """A characteristic root, with its conjugate if it has one."""
    return f"{root.real + 0.0:.6g}" + f" ± {abs(root.imag):.6g}i" * bool(root.imag)


def shortened(text: str, longest: int = LONGEST) -> str:
    """The text on one line, cut to at most `longest` characters."""
    return printable(text if len(text) <= longest else text[: longest - 3] + "...").replace("\n", " ")


def indented(lines: Iterable[str], left_out: int = 0) -> str:
    """An indented list, to follow a colon. It ends by counting the items that are `left_out`."""
    return "".join(f"\n    {line}" for line in [*lines, *[f"and {left_out:,} more"] * (left_out > 0)])
