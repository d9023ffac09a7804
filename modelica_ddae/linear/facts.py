"""What `linearize` has found, as plain values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..messages.errors import Diagnostic
from ..spectral.matrix import Complexes
from ..spectral.spectrum import Stability
from .margins import Margin
from .system import FrequencyResponse


@dataclass(frozen=True, eq=False, repr=False)
class LinearFacts:
    """A model linearized at a steady state, or at the state of a run at `time`.

    The `roots` are those in the upper half plane, the rightmost first, in 1/s. None is missing to the right of
    `complete_from`, or anywhere if that is None. `participation` has the variables that share most in the first.
    """

    model: str
    verdict: Stability
    time: float
    is_steady: bool
    operating_point: Mapping[str, float]
    roots: Complexes
    complete_from: float | None
    chain_abscissa: float | None
    strong_abscissa: float | None
    participation: Mapping[str, float]
    kinks: tuple[str, ...]
    frozen: Mapping[str, float]
    opened: tuple[str, ...]
    margin: Margin | None
    response: FrequencyResponse | None
    diagnostics: tuple[Diagnostic, ...]
