"""Sums of equations as they stand that have fewer terms than one of them.

If a model's equations are mixtures of simpler ones, the structure of those shows what to shift and to differentiate,
and no derivative or varying weight is needed. The shortest basis of a space is hard to find, so this takes the shortest
rows of several reduced echelon forms, as information-set decoding does (Prange, 1962).
"""

from __future__ import annotations

import random
from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from ...model.expression import Expr
from ...structure.graphs import reachable
from ..dae.system import System
from .linear_forms import fraction_of, linear_form
from .rational import subtract

_MOST_ROWS = 40
_MOST_TERMS = 600
_TRIALS = 8
Vector = dict[Expr | int, Fraction]  # the factors of the terms with variables, and the weights of the rows


def shortening_sums(system: System, near: Iterable[int]) -> Iterator[tuple[int, dict[int, Fraction]]]:
    """Yields rows near the given ones, each with the weights of a shorter sum that has it, the shortest first."""
    vectors = {row: _vector(system, row) for row in _nearest(system, near)}
    terms = list(dict.fromkeys(term for vector in vectors.values() for term in vector if isinstance(term, Expr)))
    if len(terms) > _MOST_TERMS:
        return
    seeded = random.Random(0)
    sums = [each for _ in range(_TRIALS) for each in _echelon_form(vectors.values(), seeded.sample(terms, len(terms)))]
    for vector in sorted(sums, key=lambda each: (_length(each), len(each))):
        weights = {key: weight for key, weight in vector.items() if isinstance(key, int)}
        longest = max(weights, key=lambda row: (_length(vectors[row]), row))
        if _length(vector) < _length(vectors[longest]):
            yield longest, weights


def _nearest(system: System, rows: Iterable[int]) -> list[int]:
    occurrences = system.occurrences
    size, ends = occurrences.equations, (occurrences.equation, occurrences.equations + occurrences.variable)
    found = reachable(size + occurrences.variables, np.hstack(ends), np.hstack(ends[::-1]), np.fromiter(rows, np.int64))
    return sorted([row for row in found.tolist() if row < size and system.is_continuous[row]][:_MOST_ROWS])


def _vector(system: System, row: int) -> Vector:
    form = linear_form([(1, system.instance(row).residual())])
    terms = [term for term in form if any(leaf.name for leaf in system.lowering.leaves(term))]
    return {row: Fraction(1), **{term: fraction_of(form[term]) for term in terms}}


def _length(vector: Vector) -> int:
    return sum(isinstance(key, Expr) for key in vector)


def _echelon_form(vectors: Iterable[Vector], order: Iterable[Expr]) -> list[Vector]:
    rows = [dict(vector) for vector in vectors]
    unused = list(range(len(rows)))
    for key in order:
        if (used := next((place for place in unused if key in rows[place]), None)) is not None:
            unused.remove(used)
            for row in rows:
                if key in row and row is not rows[used]:
                    subtract(row, row[key] / rows[used][key], rows[used])
    return rows
