"""The result of a run, from any tool."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..messages.errors import Diagnostic


@dataclass(frozen=True)
class Trajectories:
    """Samples in the manner of Modelica result files.

    `time` never decreases. A time stands twice where something jumps or has a kink: first with the values before it,
    then with those after. Names have no quotes. Booleans are 0 and 1, and enumerations their ordinals.

    The built-in engine also gives the `past`: the value that a delay of each variable has at first.
    A table may give the `units` of its columns, and has the first of the `faults` of each that is not all numbers.
    """

    time: NDArray[np.float64]
    values: Mapping[str, NDArray[np.float64]]
    diagnostics: tuple[Diagnostic, ...] = ()
    past: Mapping[str, float] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    faults: Mapping[str, Diagnostic] = field(default_factory=dict)
