"""The logarithm of an analytic function, followed along a path without losing a turn of its phase.

A step is kept if the derivative changes little in it, and predicts the change of the logarithm. A zero or a pole
beside the step changes the derivative by at least 4 over its length, so the step is halved (Ying and Katz, 1988).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .matrix import Complexes, Floats

_PROBE = 1e-4  # of the step, for the difference quotient
_BEND = 1.5  # the change of the derivative in a step, times its length
_MISFIT = 0.25


class FollowedPath(NamedTuple):
    """The logarithms are continuous. That is not certain if the path came too near a zero, or took too many steps."""

    positions: Floats
    logarithms: Complexes
    derivatives: Complexes
    is_certain: bool


def wrapped(logarithms: Any) -> Complexes:
    """The same logarithms on the principal branch."""
    return np.asarray(logarithms - 2j * math.pi * np.round(np.imag(logarithms) / (2 * math.pi)))


def follow(
    logarithm: Callable[[Floats], Complexes],
    positions: Floats,
    most: int,
    longest: float = math.inf,
    shortest: float = 1e-13,
) -> FollowedPath:
    """Refines the ascending `positions`, to at most `most`.

    In no step does the logarithm change by over `longest`. No step is halved below `shortest` times its position.
    """

    def sampled(at: Floats, widths: Floats) -> tuple[Complexes, Complexes]:
        probes = (at + np.maximum(_PROBE * widths, 4 * np.spacing(at))) - at
        values, beside = np.split(logarithm(np.concatenate([at, at + probes])), 2)
        return values, wrapped(beside - values) / probes

    steps = np.diff(positions)
    values, derivatives = sampled(positions, np.minimum(np.append(steps, math.inf), np.append(math.inf, steps)))
    while True:
        steps = np.diff(positions)
        predicted = steps * (derivatives[:-1] + derivatives[1:]) / 2
        misfits = wrapped(np.diff(values) - predicted)
        is_kept = (abs(steps * np.diff(derivatives)) < _BEND) & (abs(misfits) < _MISFIT) & (abs(predicted) < longest)
        halved = np.flatnonzero(~is_kept & (steps > shortest * np.maximum(positions[1:], 1e-9 * positions[-1])))
        if not halved.size or positions.size + halved.size > most:
            changes = np.nan_to_num(np.where(is_kept, predicted + misfits, wrapped(np.diff(values))).imag)
            phases = values[0].imag + np.append(0, np.cumsum(changes))
            return FollowedPath(positions, values.real + 1j * phases, derivatives, bool(is_kept.all()))
        middles = positions[halved] + steps[halved] * 0.5172  # off the middle, where a period may hide
        more = sampled(middles, steps[halved] / 2)
        positions = np.insert(positions, halved + 1, middles)
        values, derivatives = np.insert(values, halved + 1, more[0]), np.insert(derivatives, halved + 1, more[1])
