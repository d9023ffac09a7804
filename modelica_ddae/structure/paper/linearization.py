"""Trimmed linearization (section 3.4): back to first order, with the shifting graph's matching kept."""

from __future__ import annotations

from typing import NamedTuple

from .ddae import Ddae, Equation, Symbol


class Addition(NamedTuple):
    """The new `variable` stands for derivative `order` of the variable `original`.

    The new `equation`, shifted `shift` times, says that it is the derivative of the variable `previous`.
    """

    variable: int
    original: int
    order: int
    equation: int
    previous: int
    shift: int


def count_additions(ddae: Ddae) -> int:
    """How many equations `trimmed_linearization` would add."""
    return sum(max(shifts) - 1 for shifts in _latest(ddae).values())


def trimmed_linearization(ddae: Ddae) -> tuple[Ddae, tuple[Addition, ...]]:
    """Applies Theorem 3.18 to each variable with a second derivative. Additions are numbered on from what there is."""
    additions: list[Addition] = []
    chains: dict[int, list[int]] = {}  # x, y_1, ..., y_(q-1)
    for original, shifts in sorted(_latest(ddae).items()):
        q = max(shifts)
        for p in range(q - 1, 0, -1):
            shifts[p] = max(shifts.get(p, 0), shifts[p + 1])  # the theorem's l_p
        for p in range(1, q):
            chain = chains.setdefault(original, [original])
            variable, equation = ddae.variables + len(additions), len(ddae.equations) + len(additions)
            additions.append(Addition(variable, original, p, equation, chain[-1], shifts[p]))
            chain.append(variable)
    if not additions:
        return ddae, ()

    def replaced(symbols: frozenset[Symbol]) -> frozenset[Symbol]:
        lowered = []
        for number, order, shift in symbols:
            chain = chains.get(number, [number])
            p = min(order, len(chain) - 1)
            lowered.append(Symbol(chain[p], order - p, shift))
        return frozenset(lowered)

    equations = [e._replace(variables=replaced(e.variables), conditions=replaced(e.conditions)) for e in ddae.equations]
    for added in additions:
        sides = frozenset({Symbol(added.previous, 1), Symbol(added.variable)})
        equations.append(Equation(sides).shifted(added.shift))
    return Ddae(tuple(equations), ddae.variables + len(additions)), tuple(additions)


def _latest(ddae: Ddae) -> dict[int, dict[int, int]]:
    """Per variable and order of at least 1, the greatest shift, if that is not negative."""
    latest: dict[int, dict[int, int]] = {}
    for number, order, shift in ddae.symbols():
        if order and shift >= 0:
            shifts = latest.setdefault(number, {})
            shifts[order] = max(shift, shifts.get(order, 0))
    return latest
