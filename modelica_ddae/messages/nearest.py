"""The names that a misspelt one may have meant."""

from __future__ import annotations

import heapq
from collections.abc import Iterable

_COMPARED = 2_000  # in full, which is slow


def nearest(name: str, names: Iterable[str]) -> list[str]:
    """Up to three: those that differ only in case or by a prefix (`pipe.tau` for `tau`), or else the most alike."""
    import difflib

    names, wanted = list(names), name[:200].lower()
    same = [each for each in names if each.lower() == wanted]
    same = same or [each for each in names if each.lower().endswith(f".{wanted}")]
    if same:
        return same[:3]
    pairs = [wanted[k : k + 2] for k in range(len(wanted))]

    def likeness(each: str) -> tuple[int, int]:
        return sum(map(each.lower().__contains__, pairs)), -abs(len(each) - len(wanted))

    likely = {each[:200].lower(): each for each in heapq.nlargest(_COMPARED, names, likeness)}
    return [likely[each] for each in difflib.get_close_matches(wanted, likely, 3)]


def did_you_mean(name: str, names: Iterable[str]) -> str | None:
    close = nearest(name, names)
    return f"Did you mean {' or '.join(close)}?" if close else None
