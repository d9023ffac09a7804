"""The rightmost roots of a whole characteristic matrix, and what they say of its stability."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from .matrix import CharacteristicMatrix, DiagonalBlock, dynamic_blocks
from .refinement import Root
from .search import BlockRoots, enough, rightmost_first

Stability = Literal["stable", "marginal", "unstable", "undecided"]
WANTED = 10


class Spectrum(NamedTuple):
    """The `roots` are in the upper half plane, each as often as it occurs. None is missing right of `complete_from`.

    The abscissas are -inf where there is no chain. `shares` has the columns that take part in the first root, or in the
    chains if those are further right. Above the `crossover` frequency, no loop through a delay has a gain of 1.
    """

    roots: tuple[complex, ...]
    complete_from: float
    chain_abscissa: float
    strong_abscissa: float
    shares: dict[int, float]
    crossover: float

    @property
    def abscissa(self) -> float:
        """The greatest real part of a root, or of where an arbitrarily small change of the delays can move one."""
        return max(self.roots[0].real if self.roots else -math.inf, self.strong_abscissa)

    @property
    def verdict(self) -> Stability:
        if self.abscissa > 0:
            return "unstable"
        if self.complete_from > 0 and self.strong_abscissa < 0:
            return "undecided"
        return "marginal" if self.abscissa == 0 else "stable"


def spectrum_of(matrix: CharacteristicMatrix, wanted: int = WANTED, left_end: float = -math.inf) -> Spectrum:
    """Roots left of `left_end` are given as they are found, with no count. Raises IrregularError."""
    searched: dict[bytes, BlockRoots] = {}
    blocks: list[tuple[DiagonalBlock, BlockRoots]] = []
    best: list[Root] = []
    with np.errstate(all="ignore"):
        for block in sorted(
            dynamic_blocks(matrix), key=lambda block: (np.ptp(block.matrix.lags) > 0, block.matrix.size)
        ):
            if (key := block.matrix.key()) not in searched:
                searched[key] = BlockRoots(block.matrix)
                last = min(best[-1].value.real, 0.0) if len(best) == enough(best, wanted) else -math.inf
                searched[key].search(wanted, max(left_end, last))
            blocks.append((block, searched[key]))
            best = rightmost_first([*best, *searched[key].roots])
            best = best[: enough(best, wanted)]
        complete_from = max((each.complete_from for each in searched.values()), default=-math.inf)
        chains = [(chain[0], block.columns[chain[1]]) for block, each in blocks if (chain := each.strong_chain)]
        strong, delayed = max(chains, key=lambda pair: pair[0], default=(-math.inf, np.zeros(0, np.int64)))
        abscissa = max((each.chains.abscissa for each in searched.values()), default=-math.inf)
        roots = _listed([root for _, each in blocks for root in each.roots], abscissa, wanted)
        if roots and roots[0].value.real >= strong:
            block, owner = next(pair for pair in blocks if roots[0] in pair[1].roots)
            shares = dict(zip(block.columns.tolist(), owner.participation(roots[0]).tolist(), strict=True))
        else:
            shares = dict.fromkeys(delayed.tolist(), 1 / max(delayed.size, 1))
        return Spectrum(
            tuple(root.value for root in roots for _ in range(root.multiplicity)),
            max(complete_from, roots[-1].value.real if len(roots) == enough(roots, wanted) else -math.inf),
            abscissa,
            strong,
            shares,
            max((each.crossover for each in searched.values()), default=0.0),
        )


def _listed(roots: list[Root], chain: float, wanted: int) -> list[Root]:
    """Of the roots that are not to the right of the chains, none is the rightmost. So the slowest are taken."""
    left = [root for root in roots if root.value.real < chain + 1e-9 * abs(root.value)]
    ordered = rightmost_first(root for root in roots if root.value.real >= chain + 1e-9 * abs(root.value))
    ordered += sorted(left, key=lambda root: abs(root.value - chain))
    return rightmost_first(ordered[: enough(ordered, wanted)])
