"""The exact frequency response, by one solve with the characteristic matrix at each frequency."""

from __future__ import annotations

import math

import numpy as np

from ..structure.graphs import reachable
from .evaluation import Factorization, MatrixValues
from .matrix import CharacteristicMatrix, Complexes, Floats, IrregularError, causal_form
from .winding import follow

_PER_DECADE = 30
_MOST_POINTS = 4000
_PHASE_STEP = 0.2  # rad, and the same for the logarithm of the magnitude
_BEYOND = 30.0  # the factor by which the grid reaches past the roots
_MOST_LAG_PHASE = 60.0  # rad; the grid ends where the longest delay has turned this far


def with_input(matrix: CharacteristicMatrix, row: int, column: int, lag: float = 0.0) -> CharacteristicMatrix:
    """Adds an input, as a last row and column. After the `lag`, it is added to what `row` gives for `column`."""
    own = matrix.taken((matrix.rows == row) & (matrix.columns == column))
    size = matrix.size
    fed = own._replace(columns=np.full_like(own.columns, size), lags=own.lags + lag, values=-own.values)
    return matrix.joined(fed).joined(CharacteristicMatrix.of(size + 1, [(size, size, 0, 0.0, 1.0, 0)]))


class TransferFunction:
    """From the right side of the last row to a column. Only the equations between them are solved."""

    def __init__(self, matrix: CharacteristicMatrix, target: int) -> None:
        owners, source = matrix.owners(), matrix.size - 1
        needed, readers = owners[matrix.columns], matrix.rows
        downstream = reachable(matrix.size, needed, readers, np.array([source]))
        rows = np.intersect1d(downstream, reachable(matrix.size, readers, needed, owners[[target]]))
        self.is_zero = not rows.size
        columns = np.flatnonzero(np.isin(owners, rows))
        part = matrix.taken(np.isin(readers, rows) & np.isin(needed, rows))
        self.matrix = part._replace(
            size=rows.size, rows=np.searchsorted(rows, part.rows), columns=np.searchsorted(columns, part.columns)
        )
        self._target = int(np.searchsorted(columns, target))
        self._excess, deficits = 0, None  # the power of |s| by which the scaled solution is too small
        if not self.is_zero:
            try:
                form = causal_form(self.matrix)
                self._excess, deficits = int(form.differentiations[-1] - form.orders[self._target]), form.deficits
            except IrregularError:
                pass
        self._values = None if self.is_zero else MatrixValues(self.matrix, 1.0, deficits)

    def at(self, frequencies: Floats) -> Complexes:
        """It is infinite at a root."""
        if (values := self._values) is None:
            return np.zeros(frequencies.size, complex)
        responses = np.empty(frequencies.size, complex)
        factors = values.factors(1j * frequencies)
        for place, (own, scales) in enumerate(zip(factors, values.row_scales(factors), strict=True)):
            factorization, right = Factorization(values.assembled(own, scales)), np.zeros(values.size)
            right[-1] = 1 / scales[-1]
            responses[place] = math.inf if factorization.is_singular else factorization.solve(right)[self._target]
        excess = self._excess if values.is_scaled else 0
        return np.where(np.isfinite(responses), responses * values.radius(1j * frequencies) ** excess, math.inf)

    def grid(self, roots: Complexes) -> Floats:
        """Frequencies around the roots and the delays, so close that the response changes little between them."""
        longest = float(self.matrix.lags.max(initial=0.0))
        rates = np.append(abs(roots[roots != 0]), [1 / longest] if longest else [])
        rates = rates if rates.size else np.ones(1)
        highest = min(_BEYOND * rates.max(), _MOST_LAG_PHASE / longest if longest else math.inf)
        low, high = 10.0 ** math.floor(math.log10(rates.min() / 10)), float(f"{highest:.1g}")
        grid = np.geomspace(low, high, math.ceil(_PER_DECADE * math.log10(high / low)) + 1)
        return grid if self.is_zero else follow(self._logarithms, grid, _MOST_POINTS, _PHASE_STEP, 1e-4).positions

    def _logarithms(self, frequencies: Floats) -> Complexes:
        return np.log(self.at(frequencies))

    def phases(self, frequencies: Floats, responses: Complexes, roots: Complexes) -> Floats:
        """Their phase in rad, continuous from the low frequencies on, where each integrator gives it -pi/2."""
        positive = frequencies[frequencies > 0]
        principal = np.angle(responses)
        if self.is_zero or not positive.size:
            return np.asarray(principal)
        lowest = min(positive.min(), abs(roots[roots != 0]).min(initial=math.inf) / 10)
        lowest = min(lowest, 0.1 / self.matrix.lags.max()) if self.matrix.lags.any() else lowest
        sparse = np.geomspace(lowest / 2, positive.max(), math.ceil(4 * math.log10(2 * positive.max() / lowest)) + 1)
        start = np.union1d(positive, sparse[:-1])
        path = follow(self._logarithms, start, start.size + _MOST_POINTS, shortest=1e-6)
        slope = np.nan_to_num(path.derivatives[0].real * path.positions[0], posinf=0, neginf=0)
        phases = path.logarithms.imag - 2 * math.pi * np.ceil((path.logarithms[0].imag / math.pi - (slope + 1) / 2) / 2)
        return np.where(frequencies > 0, phases[np.searchsorted(path.positions, frequencies)], -abs(principal))
