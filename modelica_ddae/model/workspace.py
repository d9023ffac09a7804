"""Two settings of the interpreter that bulk work on expressions needs, changed for no longer than that work lasts.

The cycle collector would scan millions of nodes that form no cycle, so it pauses. Rules recurse once for each level of
nesting, so the recursion limit rises. Both belong to the whole process, and return when the last thread is done.
"""

from __future__ import annotations

import gc
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .expression import node_count, release_unused

_DEEPEST = 50_000
_GROWTH = 1.125  # unused nodes are looked for when their tables have grown by this factor, so the search is amortized
_lock = threading.RLock()
_nodes_kept = 0


class _Setting:
    """A setting that stays changed while any thread holds it. `change` returns the function that restores it."""

    def __init__(self, change: Callable[[], Callable[[], None]]) -> None:
        self._change = change
        self._restore: Callable[[], None] = lambda: None
        self.holders: set[int] = set()

    def hold(self, is_wanted: bool) -> bool:
        """Say whether this thread needs the change from now on, and return whether it did before."""
        thread = threading.get_ident()
        with _lock:
            was_wanted = thread in self.holders
            if is_wanted and not self.holders:
                self._restore = self._change()
            (self.holders.add if is_wanted else self.holders.discard)(thread)
            if was_wanted and not self.holders:
                self._restore()
        return was_wanted


def _pause_collector() -> Callable[[], None]:
    restore = gc.enable if gc.isenabled() else gc.disable
    gc.disable()
    return restore


def _raise_limit() -> Callable[[], None]:
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(_DEEPEST, limit))
    return lambda: sys.setrecursionlimit(limit)


_paused, _deep = _Setting(_pause_collector), _Setting(_raise_limit)


def pause_collector_for_good() -> None:
    """For a program that ends after its work. The collector still runs in the blocks that ask for it."""
    _paused.hold(True)


@contextmanager
def interpreter(paused: bool, deep: bool) -> Iterator[None]:
    """A block in which this thread asks for the collector to be `paused` or not, and for `deep` recursion or not."""
    before = _paused.hold(paused), _deep.hold(deep)
    try:
        yield
    finally:
        _paused.hold(before[0])
        _deep.hold(before[1])


@contextmanager
def workspace(release: bool = False) -> Iterator[None]:
    """A block for bulk work. With `release`, the last thread to leave frees the unused nodes. It collects only the
    youngest generation, which has all that the work has made, and none of the caller's older objects.
    """
    global _nodes_kept
    release = release and threading.get_ident() not in _deep.holders
    with interpreter(paused=True, deep=True):
        try:
            yield
        finally:
            with _lock:
                if release and len(_deep.holders) == 1 and node_count() > _GROWTH * _nodes_kept:
                    gc.collect(0)
                    release_unused()
                    _nodes_kept = node_count()
