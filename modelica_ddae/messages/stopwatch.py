"""What each pass costs, and a line on a terminal that names the pass that is running.

Passes say `with timed(name)`, which does nothing unless a caller further out says `with stopwatch()`.
"""

from __future__ import annotations

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from time import monotonic, process_time
from typing import TextIO

_QUIET = 2.0  # seconds before the line first appears
_PAUSE = 0.5
_OUTSIDE = "other"


@dataclass
class Cost:
    """What one pass costs, without those inside it. omc's work shows only as elapsed time, not as CPU time."""

    elapsed: float = 0.0
    cpu: float = 0.0
    peak: float | None = None  # of the process so far, in MB, when the pass last ended


class Stopwatch:
    """Adds up the cost of each pass. With a `terminal`, a pass that runs long is named there."""

    def __init__(self, terminal: TextIO | None = None) -> None:
        self.costs: dict[str, Cost] = {}
        self._terminal = terminal
        self._running = _OUTSIDE
        self._began = monotonic()
        self._since = (self._began, process_time())
        self._width = 0
        self._lock = threading.Lock()
        self.detail: Callable[[], str] = str  # what the line says of the pass, after its name

    def switch(self, name: str) -> str:
        """Make this the running pass, and return the name of the one that was."""
        now = (monotonic(), process_time())
        with self._lock:
            before, self._running = self._running, name
            if name == _OUTSIDE and self._width:  # others may write now
                self._show("")
        cost = self.costs.setdefault(before, Cost())
        cost.elapsed += now[0] - self._since[0]
        cost.cpu += now[1] - self._since[1]
        cost.peak = _peak_memory()
        self._since = now
        return before

    def tick(self) -> None:
        elapsed = monotonic() - self._began
        with self._lock:
            if self._running != _OUTSIDE and elapsed >= _QUIET:
                self._show(f"{elapsed:.0f} s: {self._running}{self.detail()}")

    def _show(self, line: str) -> None:
        try:
            if self._terminal is not None:
                self._terminal.write(f"\r{line:{self._width}}" + "\r" * (not line))
                self._terminal.flush()
        except (OSError, ValueError):
            self._terminal = None
        self._width = len(line)

    def __str__(self) -> str:
        """A table of the passes so far, in the order in which they first ended."""
        costs = dict(sorted(self.costs.items(), key=lambda item: item[0] == _OUTSIDE))
        every = costs.values()
        costs["total"] = Cost(sum(cost.elapsed for cost in every), sum(cost.cpu for cost in every), _peak_memory())
        lines = [f"{'pass':24}  elapsed [s]  CPU [s]  peak [MB]"]
        for name, cost in costs.items():
            peak = "-" if cost.peak is None else f"{cost.peak:.0f}"
            lines.append(f"{name:24}  {cost.elapsed:11.3f}  {cost.cpu:7.3f}  {peak:>9}")
        return "\n".join(lines)


_current: ContextVar[Stopwatch | None] = ContextVar("stopwatch", default=None)


@contextmanager
def stopwatch(progress: bool = False) -> Iterator[Stopwatch]:
    """Times the passes that run inside. With `progress`, they are named on standard error if that is a terminal."""
    terminal = sys.stderr if progress and sys.stderr is not None and sys.stderr.isatty() else None
    watch, done = Stopwatch(terminal), threading.Event()

    def keep_ticking() -> None:
        while not done.wait(_PAUSE):
            watch.tick()

    if terminal:
        threading.Thread(target=keep_ticking, daemon=True).start()
    token = _current.set(watch)
    try:
        yield watch
    finally:
        done.set()
        _current.reset(token)
        watch.switch(_OUTSIDE)


@contextmanager
def timed(name: str) -> Iterator[None]:
    watch = _current.get()
    before = watch.switch(name) if watch else _OUTSIDE
    try:
        yield
    finally:
        if watch:
            watch.switch(before)


@contextmanager
def progress_line(wanted: bool, start: float, stop: float) -> Iterator[Callable[[float], None] | None]:
    """Gives a function to call with the time that a simulation has reached, which a terminal then shows."""
    if not wanted:
        yield None
        return
    reached = deque([start], maxlen=1)
    with stopwatch(progress=True) as watch, timed("simulating"):
        watch.detail = lambda: f", at time {reached[0]:.4g} of {stop:g} ({(reached[0] - start) / (stop - start):.0%})"
        yield reached.append


def _peak_memory() -> float | None:
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
