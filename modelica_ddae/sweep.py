"""Many calls in a pool of processes. One that fails, or whose process dies, does not end the others."""

from __future__ import annotations

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import TypeAlias

from .messages.errors import DdaeError, InputError

START_METHOD = "fork" if sys.platform == "linux" else "spawn"
Calls: TypeAlias = Sequence[Callable[[], object]]

_calls: Calls = ()  # in a worker


def processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all(calls: Calls, jobs: int, progress: bool | Callable[[int, int], None]) -> list[object]:
    """The result of each call, or its exception."""
    if not (isinstance(jobs, int) and jobs >= 0):
        raise InputError("option", f"jobs has to be a whole number from 0 on, not {jobs}.")
    tell = progress if callable(progress) else _show if progress else None
    workers, results = min(jobs or processors(), len(calls)), {}
    ended = _in_pools(calls, workers) if jobs != 1 else enumerate(map(_attempt, calls))
    for number, result in ended:
        results[number] = result
        if tell:
            tell(len(results), len(calls))
    return [results[number] for number in range(len(calls))]


def _show(ended: int, count: int) -> None:
    print(f"\r{ended} of {count} runs have ended", end="\n" * (ended == count), file=sys.stderr, flush=True)


def _attempt(call: Callable[[], object]) -> object:
    try:
        return call()
    except Exception as error:
        return error


def _in_pools(calls: Calls, workers: int) -> Iterator[tuple[int, object]]:
    """A process that dies takes its pool along. Then the first calls that were lost, among which is the one that
    killed it, each run alone.
    """
    waiting = list(range(len(calls)))
    while waiting:
        lost = []
        for number, result in _in_pool(calls, waiting, workers):
            if isinstance(result, BrokenProcessPool):
                lost.append(number)
            else:
                yield number, result
        lost.sort()
        for number in lost[:workers]:
            ((_, result),) = _in_pool(calls, [number], 1)
            yield number, _death() if isinstance(result, BrokenProcessPool) else result
        waiting = lost[workers:]


def _death() -> DdaeError:
    return DdaeError(
        "worker", "The process for this run ended with no result.", remedy="If memory ran out, use fewer jobs."
    )


def _in_pool(calls: Calls, numbers: Iterable[int], workers: int) -> Iterator[tuple[int, object]]:
    """A forked worker has the calls as they are, with the loaded model and any function that they hold."""
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context(START_METHOD), _begin, (calls,))
    try:
        futures = {}
        for number in numbers:
            try:
                futures[pool.submit(_work, number)] = number
            except BrokenProcessPool as error:
                yield number, error
        for future in as_completed(futures):
            yield futures[future], future.exception() or future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _begin(calls: Calls) -> None:
    global _calls
    _calls = calls


def _work(number: int) -> object:
    return _calls[number]()
