"""Polynomials that stand for several signals over a stretch of time, by interpolation at Chebyshev points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..runtime.matrices import Vector

DEGREE = 10  # above the order of either integrator; `value_of` is written out for it
HIGHEST_KINK = 4  # the highest derivative whose jump is looked for

_POINTS = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)
FRACTIONS = (_POINTS + 1) / 2
FINE_FRACTIONS = np.linspace(0, 1, 201)[1:-1]
_BASIS = np.eye(DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, DEGREE))
_TO_POWERS = np.array([np.pad(chebyshev.cheb2poly(row), (0, DEGREE - k)) for k, row in enumerate(_BASIS)])
_FROM_POWERS = np.linalg.inv(_TO_POWERS).T
_NO_HIGHER_POWERS = (0.0,) * (DEGREE - 3)
_TO_FINE = chebyshev.chebvander(2 * FINE_FRACTIONS - 1, DEGREE)
_ORDERS = np.arange(HIGHEST_KINK + 1)
_BINOMIALS = np.array([[math.comb(power, order) for power in range(DEGREE + 1)] for order in _ORDERS], dtype=float)
_EXPONENTS = np.maximum(np.arange(DEGREE + 1) - _ORDERS[:, None], 0)
_STEEPEST = _BINOMIALS @ _TO_POWERS[-1]  # the Taylor coefficients of the last Chebyshev polynomial at 1


def series_of(samples: Vector) -> Vector:
    """Chebyshev coefficients, from the values at `FRACTIONS`: one column for each signal. A constant stays exact."""
    series: Vector = _TO_SERIES @ (samples - samples[0])
    series[0] += samples[0]
    return series


def tail_of(series: Vector) -> Vector:
    """Per signal, a generous estimate of the error of interpolation."""
    tail: Vector = np.abs(series[-2]) + np.abs(series[-1])
    return tail


def fine_values(series: Vector) -> Vector:
    return _TO_FINE @ series


def values_at(series: Vector, fractions: Vector) -> Vector:
    """One row for each fraction of the stretch."""
    angles = np.arccos(np.clip(2 * fractions - 1, -1, 1))
    return np.cos(angles[:, None] * np.arange(DEGREE + 1)) @ series


class Piece(NamedTuple):
    middle: float
    scale: float  # from time to the interval [-1, 1]
    powers: list[list[float]]  # per signal, lowest first
    given_series: Vector | None

    @property
    def series(self) -> Vector:
        return _FROM_POWERS @ np.array(self.powers).T if self.given_series is None else self.given_series

    @classmethod
    def of(cls, start: float, end: float, series: Vector) -> Piece:
        return cls((start + end) / 2, 2 / (end - start), (series.T @ _TO_POWERS).tolist(), series)

    @classmethod
    def cubic(cls, start: float, end: float, powers: Sequence[Sequence[float]]) -> Piece:
        return cls((start + end) / 2, 2 / (end - start), [[*each, *_NO_HIGHER_POWERS] for each in powers], None)

    @classmethod
    def constant(cls, values: Vector) -> Piece:
        return cls.of(-1.0, 1.0, series_of(np.tile(values, (DEGREE + 1, 1))))._replace(scale=0.0)

    def taylor(self, time: float) -> tuple[Vector, Vector]:
        """Per order and signal, the Taylor coefficient at a time next to one end, and how uncertain it is."""
        factors = (self.scale**_ORDERS)[:, None]
        uncertainty = tail_of(self.series) + 4e-16 * np.abs(self.series).sum(axis=0)
        x = (time - self.middle) * self.scale
        return factors * (_BINOMIALS * x**_EXPONENTS @ (_TO_POWERS.T @ self.series)), self.sensitivity() * uncertainty

    def sensitivity(self) -> Vector:
        """Per order, how much an error in the values can change the Taylor coefficient at an end."""
        factors: Vector = (self.scale**_ORDERS * _STEEPEST)[:, None]
        return factors


def value_of(powers: list[float], x: float) -> float:
    a, b, c, d, e, f, g, h, i, j, k = powers
    return a + x * (b + x * (c + x * (d + x * (e + x * (f + x * (g + x * (h + x * (i + x * (j + x * k)))))))))
