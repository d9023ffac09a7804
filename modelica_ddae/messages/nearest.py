"""The names that a misspelt one may have meant."""

from __future__ import annotations

import heapq
from collections.abc import Iterable

_COMPARED = 2_000  # in full, which is slow


def nearest(name: str, names: Iterable[str]) -> list[str]:
    """Up to three similar names: those that differ only in case or by a prefix (`pipe.tau`), or else the most alike."""
    import difflib

    names, wanted = list(names), name[:200].lower()
    same = [other for other in names if other.lower() == wanted]
    same = same or [other for other in names if other.lower().endswith(f".{wanted}")]
    if same:
        return same[:3]
    pairs = [wanted[k : k + 2] for k in range(len(wanted))]

    def likeness(other: str) -> tuple[int, int]:
        return sum(map(other.lower().__contains__, pairs)), -abs(len(other) - len(wanted))

    likely = {other[:200].lower(): other for other in heapq.nlargest(_COMPARED, names, likeness)}
    return [likely[other] for other in difflib.get_close_matches(wanted, likely, 3)]


def did_you_mean(name: str, names: Iterable[str]) -> str | None:
    close = nearest(name, names)
    return f"Did you mean {' or '.join(close)}?" if close else None
