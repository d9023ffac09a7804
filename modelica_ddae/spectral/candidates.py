"""First guesses of the roots: the eigenvalues of the system with each delayed signal's past as a polynomial.

The past is collocated at Chebyshev points (Breda, Maset and Vermiglio, 2005), which resolves the roots with |s|*delay
up to about twice the number of points.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, kron
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, eigs

from .matrix import Complexes, Floats, arbitrary_vectors
from .realization import Realization

_POINTS = 7, 56  # for each signal, the fewest and the most
_ALL_POINTS = 350
_DENSE_SIZE = 900
_NEAREST = 48  # eigenvalues, from the sparse solver


def candidates(system: Realization, wanted: int, centre: float) -> list[complex]:
    """The rightmost guesses in the upper half plane, and those nearest to the real `centre`."""
    signals, signal_of = np.unique(system.signals, axis=0, return_inverse=True)
    points = int(np.clip(_ALL_POINTS // len(signals), _POINTS[0], min(_POINTS[1], 12 + 5 * wanted)))
    generator = _generator(system, signal_of.ravel(), points)
    longest = float(system.delays.max())
    values = _eigenvalues(generator, max(centre, 0.0) + 0.0123 / longest)
    values = values[values.imag >= 0]
    values = values[np.argsort(-values.real)]
    is_resolved = abs(values) * longest < max(2 * (points - 7), points)
    resolved = values[is_resolved]
    nearest = resolved[np.argsort(abs(resolved - centre))]
    chosen = [*resolved[: wanted + 5], *nearest[: wanted + 2], *values[~is_resolved][: wanted // 2 + 1]]
    return list(dict.fromkeys(map(complex, chosen)))


def _generator(system: Realization, signal_of: Any, points: int) -> Any:
    """The matrix of the states and of the past at the points before the present."""
    count, signals = len(system.states), int(signal_of.max()) + 1
    spans = np.zeros(signals)
    np.maximum.at(spans, signal_of, system.delays)
    nodes = (np.cos(np.arange(points + 1) * np.pi / points) - 1) / 2  # from 0 back to -1
    weights = (-1.0) ** np.arange(points + 1) * np.append(np.append(0.5, np.ones(points - 1)), 0.5)
    reading = _interpolation(nodes, weights, -system.delays / spans[signal_of])
    channels = np.arange(signal_of.size)
    now = csr_array((reading[:, 0], (channels, signal_of)), (channels.size, signals))
    places = (np.repeat(channels, points), (signal_of[:, None] * points + np.arange(points)).ravel())
    earlier = csr_array((reading[:, 1:].ravel(), places), (channels.size, signals * points))

    first = count + np.unique(signal_of, return_index=True)[1]
    a, b = system.matrix[:count, :count], system.matrix[:count, count:]
    c, d = system.matrix[first][:, :count], system.matrix[first][:, count:]
    present = block_array([[c, d @ earlier]], format="csr")
    if (direct := d @ now).count_nonzero():
        present = csr_array(np.linalg.solve(np.eye(signals) - direct.toarray(), present.toarray()))
    differences = nodes[:, None] - nodes + np.eye(points + 1)
    derivative = weights / weights[:, None] / differences
    derivative -= np.diag(derivative.sum(axis=1))
    rates = diags_array(1 / spans)
    own = block_array([[a, b @ earlier], [None, kron(rates, derivative[1:, 1:])]], format="csr")
    return own + block_array([[b @ now], [kron(rates, derivative[1:, :1])]], format="csr") @ present


def _interpolation(nodes: Floats, weights: Floats, targets: Floats) -> Floats:
    """The weight of each node in the polynomial's value at each target, by the barycentric formula."""
    distances = targets[:, None] - nodes
    is_hit = abs(distances) < 1e-14
    terms = np.where(is_hit.any(axis=1, keepdims=True), is_hit, weights / np.where(is_hit, 1.0, distances))
    return np.asarray(terms / terms.sum(axis=1, keepdims=True))


def _eigenvalues(generator: Any, shift: float) -> Complexes:
    size = generator.shape[0]
    if size <= _DENSE_SIZE:
        return np.linalg.eigvals(generator.toarray()).astype(complex)
    start = arbitrary_vectors(1, size)[0] - 1
    found: Any
    try:
        found = eigs(
            generator.tocsc(), _NEAREST, sigma=shift, v0=start, tol=1e-6, maxiter=20, return_eigenvectors=False
        )
    except ArpackNoConvergence as error:
        found = error.eigenvalues
    except (ArpackError, RuntimeError):
        found = np.zeros(0, complex)
    return np.asarray(found, complex)
