"""One run of ordinary code for many sets of numbers, as a graphics processor does it.

A number is then an array with a *lane* for each set. Arithmetic gives each lane the very result that floats would.
Where the code has to decide and the lanes disagree, they part, and each half starts again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Result = TypeVar("Result")
Places = NDArray[np.int64]
FEWEST = 32  # lanes for which a run pays


class _Disagreement(Exception):
    def __init__(self, truths: NDArray[np.bool_]) -> None:
        self.truths = truths


class _Lanes(np.ndarray[Any, Any]):
    def __bool__(self) -> bool:
        truths = np.asarray(self) != 0
        if truths.all():
            return True
        if truths.any():
            raise _Disagreement(truths)
        return False


def in_lockstep(
    numbers: Sequence[Sequence[float]], run: Callable[[int, list[float]], Result]
) -> Iterator[tuple[Places, Result]]:
    """Each of the `numbers` has a value for each lane. `run` gets the first of some lanes, and their numbers.

    It may use them in `+ - * /`, `abs` and comparisons, but must not change one in place or count on an exception
    from arithmetic. Yields the lanes that stayed together, with their result. The others are left to the caller: those
    that have few like them, and the rest once the runs have cost as much as they could save.
    """
    table = np.array(numbers, dtype=float)
    pending = [np.arange(table.shape[1])]
    runs = 0
    while pending and runs * FEWEST < table.shape[1]:
        lanes = pending.pop()
        if lanes.size < FEWEST:
            continue
        runs += 1
        try:
            with np.errstate(all="ignore"):
                result = run(int(lanes[0]), cast("list[float]", list(table[:, lanes].view(_Lanes))))
        except _Disagreement as parting:
            pending += sorted([lanes[parting.truths], lanes[~parting.truths]], key=len)
        else:
            yield lanes, result
