"""The determinant of a small block written out, for when delayed terms cancel in it.

In the matrix such terms still count: they feign chains, and far to the left their rounding swamps what remains.
"""

from __future__ import annotations

from collections import defaultdict

from .matrix import CausalForm, CharacteristicMatrix

_MOST_PRODUCTS = 30_000
_HIGHEST_DEGREE = 10  # beyond it, coefficients would hold the roots less well than the matrix does
_CANCELLED = 1e-13  # of the products that make up a term
_LAG_DIGITS = 11

Terms = dict[tuple[int, float], tuple[float, float, float]]  # by order and rounded lag: the lag, the factor, its size


def without_cancelling_terms(form: CausalForm) -> CharacteristicMatrix | None:
    """The determinant as a matrix of size 1. None if no delayed term cancels, or if the block is too large."""
    if form.matrix.size == 1 or not form.longest_lag or form.freedom > _HIGHEST_DEGREE:
        return None
    terms = [(order, *term) for (order, _), term in _determinant(form.matrix, form.longest_lag).items()]
    if not any(lag and abs(factor) <= _CANCELLED * size for _, lag, factor, size in terms):
        return None
    kept = [(order, lag, factor) for order, lag, factor, size in terms if abs(factor) > _CANCELLED * size]
    labels = {lag: label for label, (_, lag, _) in enumerate(kept)}
    return CharacteristicMatrix.of(1, [(0, 0, *term, labels[term[1]]) for term in kept]) if kept else None


def _determinant(matrix: CharacteristicMatrix, unit: float) -> Terms:
    """Expands row by row, and keeps a minor for each set of columns. It is empty if that takes too long."""
    rows: defaultdict[int, list[tuple[int, int, float, float]]] = defaultdict(list)
    for row, column, order, lag, value in matrix.entries():
        rows[row].append((column, order, lag, value))
    minors: dict[int, Terms] = {0: {(0, 0.0): (0.0, 1.0, 1.0)}}
    products, later = 0, [0]
    for row in reversed(range(matrix.size)):
        later.append(later[-1] | sum({1 << entry[0] for entry in rows[row]}))
    for row in range(matrix.size):
        products += len(rows[row]) * sum(map(len, minors.values()))
        if products > _MOST_PRODUCTS:
            return {}
        scale, larger = max(abs(entry[3]) for entry in rows[row]), defaultdict[int, Terms](dict)
        for taken, minor in minors.items():
            for column, order, lag, value in rows[row]:
                if taken >> column & 1 or (taken | 1 << column | later[matrix.size - row - 1]) != later[-1]:
                    continue
                terms, signed = larger[taken | 1 << column], value / scale * (-1) ** (taken >> column).bit_count()
                for (power, _), (before, factor, size) in minor.items():
                    key = (power + order, round((before + lag) / unit, _LAG_DIGITS))
                    total, old, old_size = terms.get(key, (before + lag, 0.0, 0.0))
                    terms[key] = (total, old + signed * factor, old_size + abs(signed) * size)
        minors = larger
    return minors.get(later[-1], {})
