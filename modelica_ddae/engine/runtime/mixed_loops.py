"""The solver for loops through relations and discrete variables."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, combinations, islice
from typing import Any

from ...model.expression import RELATIONS
from .operators import EvaluationError
from .zero_crossings import CrossingMode, ZeroCrossings

_GUESSES = 256


@dataclass
class MixedLoop:
    """A loop through relations or discrete variables. At an event: guess them, solve for the rest, and correct them.

    If correcting all at once does not settle, only the first wrong one is (Murty's least-index rule). If that fails
    too, the solution has folded away, as in a Schmitt trigger, and other guesses are tried, the nearest first.

    If no guess agrees with its conditions, the first correction stands for one round of the event iteration. Friction
    relies on that: once a body has begun to slide, `pre` gives it another condition. In the next round, a guess is
    also taken if its conditions fail only by rounding.
    """

    continuous: Callable[[], None]
    decide: Callable[[], None]  # assigns the discrete unknowns
    real: list[int]
    discrete: list[int]
    own: list[int]  # the zero crossings in its continuous equations
    values: list[Any]
    crossings: ZeroCrossings
    names: str

    def __call__(self) -> None:
        held, values = self.crossings.held, self.values
        if self.crossings.mode is not CrossingMode.LIVE:
            self.continuous()
            self.decide()
            return
        places = [(held, k) for k in self.own] + [(values, slot) for slot in self.discrete]
        first = [(store, k, store[k]) for store, k in places]
        real, all_held = [(slot, values[slot]) for slot in self.real], held.copy()
        settled, failure = self._settle(30 + 4 * len(places))
        if settled and not failure:
            return

        def restore() -> None:
            held[:] = all_held
            for store, k, value in [*first, *((values, slot, value) for slot, value in real)]:
                store[k] = value

        binary = [(held, k) for k in self.own if self.crossings.crossings[k].kind in RELATIONS]
        binary += [(values, slot) for slot in self.discrete if isinstance(values[slot], bool)]
        flips = chain.from_iterable(combinations(binary, count) for count in range(1, len(binary) + 1))
        for flipped in islice(flips, _GUESSES):
            restore()
            for store, k in flipped:
                store[k] = not store[k]
            with suppress(EvaluationError):
                if self._settle(3) == (True, None):
                    return
        if failure:
            raise failure
        restore()
        if self._is_deferred() or self._is_tolerated():
            return
        raise EvaluationError(
            f"no values of {self.names} agree with the conditions that depend on them",
            "no_solution",
            "Break the loop with pre(), or add hysteresis or dynamics.",
        )

    def _is_deferred(self) -> bool:
        deferred = self.crossings.deferred
        if deferred is None or id(self) in deferred or self._attempt():
            return False
        deferred.append(id(self))
        self.crossings.update(self.own, only_first=False)
        self.decide()
        return not self._attempt()

    def _is_tolerated(self) -> bool:
        before = [self.values[slot] for slot in self.discrete]
        if self._attempt():
            return False
        self.crossings.mode = CrossingMode.SETTLING
        try:
            self.decide()
        finally:
            self.crossings.mode = CrossingMode.LIVE
        return before == [self.values[slot] for slot in self.discrete] and self.crossings.tolerates_rounding()

    def _settle(self, rounds: int) -> tuple[bool, Exception | None]:
        """Whether the guess stopped changing, and if so, why it has no solution."""
        for count in range(rounds):
            before = [self.values[slot] for slot in self.discrete]
            failure = self._attempt()
            changed = self.crossings.update(self.own, only_first=count >= 8)
            self.decide()
            if not changed and before == [self.values[slot] for slot in self.discrete]:
                return True, failure
        return False, None

    def _attempt(self) -> Exception | None:
        """Where the guessed branches have no solution, the zero crossings follow their arguments instead."""
        failure = None
        for mode in (CrossingMode.SETTLING, CrossingMode.LITERAL):
            self.crossings.mode = mode
            try:
                self.continuous()
                return None
            except EvaluationError as error:
                failure = error
            finally:
                self.crossings.mode = CrossingMode.LIVE
        return failure
