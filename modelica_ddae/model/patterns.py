"""Expressions with placeholders, to be filled or evaluated many times. Each is kept as a flat list of steps."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import repeat
from typing import Any

from .algebra import ARITHMETIC
from .builtins import BUILTINS
from .expression import Expr, make, walk

Picker = Callable[[Sequence[Any]], Sequence[Any]]


def _sum(*terms: float) -> float:
    return math.fsum(terms)


_OPERATORS: dict[str, Callable[..., Any]] = {"sum": _sum, **ARITHMETIC}


def is_placeholder(node: Expr) -> bool:
    return node.op == "ref"


def place_of(placeholder: Expr) -> int:
    return int(placeholder.value) - 1


def picker(places: Sequence[int]) -> Picker:
    """A function that takes the elements at these places from a sequence."""
    if len(places) > 1:
        return operator.itemgetter(*places)
    return operator.itemgetter(slice(places[0], places[0] + 1) if places else slice(0))


class Pattern:
    """Expressions of placeholders, numbers, arithmetic and calls. To be evaluated, the calls must be `SMOOTH`."""

    def __init__(self, roots: Sequence[Expr]) -> None:
        ends = [node for node in walk(*roots) if not node.args]
        placeholders = [node for node in ends if is_placeholder(node)]
        self._literals = [node for node in ends if not is_placeholder(node)]
        self.needed = picker([place_of(node) for node in placeholders])
        self._steps: list[tuple[str, str, Picker]] = []
        places = {node: place for place, node in enumerate(placeholders + self._literals)}
        self._results = picker([self._place(root, places) for root in roots])

    def _place(self, node: Expr, places: dict[Expr, int]) -> int:
        if node not in places:
            self._steps.append((node.op, node.name, picker([self._place(arg, places) for arg in node.args])))
            places[node] = len(places)
        return places[node]

    def fill(self, atoms: Sequence[Expr]) -> Sequence[Expr]:
        """The roots with `atoms[k]` in the place of placeholder k."""
        nodes = [*self.needed(atoms), *self._literals]
        for op, name, pick in self._steps:
            nodes.append(make(op, tuple(pick(nodes)), name))
        return self._results(nodes)

    def fill_all(self, atoms: Sequence[Sequence[Expr]], count: int) -> Sequence[Sequence[Expr]]:
        """Fill the pattern `count` times. `atoms[k]` lists the atoms for placeholder k, and each root gives a list."""
        nodes = [*self.needed(atoms), *[[literal] * count for literal in self._literals]]
        for op, name, pick in self._steps:
            nodes.append(list(map(make, repeat(op), zip(*pick(nodes), strict=True), repeat(name))))
        return self._results(nodes)

    @cached_property
    def _program(self) -> tuple[list[float], list[tuple[Any, Picker]]]:
        steps = [(BUILTINS[name].value if name else _OPERATORS[op], pick) for op, name, pick in self._steps]
        return [float(node.value) for node in self._literals], steps

    def evaluate(self, needed: list[float]) -> Sequence[float] | None:
        """The values of the roots, given those of the `needed` atoms, or None if a part has no finite value."""
        numbers, steps = self._program
        values = needed + numbers
        try:
            for function, pick in steps:
                values.append(function(*pick(values)))
        except (ArithmeticError, ValueError):
            return None
        return self._results(values) if math.isfinite(sum(values)) else None

    def evaluate_all(self, needed: Sequence[Sequence[float]], count: int) -> Sequence[Sequence[float]] | None:
        """Evaluates the pattern `count` times, with a list for each atom and root. None if any value is not finite."""
        numbers, steps = self._program
        values = [*needed, *[[number] * count for number in numbers]]
        try:
            for function, pick in steps:
                args = pick(values)
                each = map(math.fsum, zip(*args, strict=True)) if function is _sum else map(function, *args)
                values.append(list(each))
        except (ArithmeticError, ValueError):
            return None
        return self._results(values) if math.isfinite(sum(map(sum, values))) else None
