"""A function's results as a dictionary that fills itself."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

Key = TypeVar("Key")
Result = TypeVar("Result")


class Memo(dict[Key, Result]):
    """`memo[key]` is `compute(key)`, at the cost of a look-up from the second time on.

    It is not for deep recursion, which would pass through the interpreter's own stack.
    """

    __slots__ = ("_compute",)

    def __init__(self, compute: Callable[[Key], Result]) -> None:
        self._compute = compute

    def __missing__(self, key: Key) -> Result:
        value = self[key] = self._compute(key)
        return value
