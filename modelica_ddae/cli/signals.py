"""Ctrl-C and requests to end unwind the stack, so that omc, drafts and temporary folders go first."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

NUMBERS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
GRACE = 5.0  # seconds in which a second signal does not disturb the cleaning up
_LEFT_ALONE = (signal.SIG_IGN, None)


class Stopped(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


@contextmanager
def stopping() -> Iterator[None]:
    """Raises `Stopped` after a signal, even if the block has turned that into something else, as imports do.

    A signal that the caller ignores, as under nohup, stays ignored.
    """
    received: list[tuple[int, float]] = []

    def stop(number: int, _: object) -> None:
        if not received or monotonic() > received[-1][1] + GRACE:
            received.append((number, monotonic()))
            raise Stopped(number)

    numbers = NUMBERS if threading.current_thread() is threading.main_thread() else ()
    before = {number: handler for number in numbers if (handler := signal.getsignal(number)) not in _LEFT_ALONE}
    try:
        for number in before:
            signal.signal(number, stop)
        yield
    except KeyboardInterrupt:
        received.append((signal.SIGINT, monotonic()))
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if received:
            raise Stopped(received[0][0]) from None


def hold(held: bool) -> None:
    """Keeps the signals waiting, in this process and in those that it starts, or lets them through again."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK if held else signal.SIG_UNBLOCK, NUMBERS)
