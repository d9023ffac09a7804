"""The result of `linearize`."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..spectral.matrix import Complexes
from .export import StateSpace, python_control, signal_names
from .facts import LinearFacts
from .plots import draw
from .system import FrequencyResponse, LinearSystem
from .text import report_text

SCHEMA = 1


@dataclass(frozen=True, eq=False, repr=False)
class Linearization(LinearFacts):
    """The verdict and the roots of a model, with its linear system for further responses and for exports."""

    _system: LinearSystem = field(repr=False)

    @property
    def stable(self) -> bool:
        return self.verdict == "stable"

    def frequency_response(
        self, source: str | None = None, target: str | None = None, frequencies: Iterable[float] | None = None
    ) -> FrequencyResponse:
        """From a signal that is added to `source`, to `target`. They default to the model's one input and output."""
        system = self._system
        return system.response(system.only(source, "--from"), system.only(target, "--to"), frequencies, self.roots)

    def state_space(self, inputs: Sequence[str] | None = None, outputs: Sequence[str] | None = None) -> StateSpace:
        """By default from the model's inputs to its outputs, or to its differentiated variables if it has none."""
        return self._system.state_space(*([each] if isinstance(each, str) else each for each in (inputs, outputs)))

    def to_control(
        self, source: str | None = None, target: str | None = None, frequencies: Iterable[float] | None = None
    ) -> Any:
        """The exact response, as python-control's `FrequencyResponseData`."""
        given = source is None and target is None and frequencies is None and self.response
        response = given or self.frequency_response(source, target, frequencies)
        names = signal_names((response.source, response.target))
        return python_control().frd(response.values, response.frequencies, inputs=names[0], outputs=names[1])

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draws the Bode diagram if a response was asked for, and else the roots."""
        draw(path, self)

    def to_dict(self) -> dict[str, Any]:
        response, margin = self.response, self.margin
        return {
            "schema": SCHEMA,
            "model": self.model,
            "stable": self.stable,
            "verdict": self.verdict,
            "time": self.time,
            "is_steady": self.is_steady,
            "operating_point": {name: _finite(value) for name, value in self.operating_point.items()},
            "roots": _pairs(self.roots),
            "complete_from": self.complete_from,
            "chain_abscissa": self.chain_abscissa,
            "strong_abscissa": self.strong_abscissa,
            "participation": dict(self.participation),
            "kinks": list(self.kinks),
            "frozen": {name: _finite(value) for name, value in self.frozen.items()},
            "opened": list(self.opened),
            "margin": margin and asdict(margin) | {"searched": list(margin.searched)},
            "response": response
            and {
                "from": response.source,
                "to": response.target,
                "frequencies": response.frequencies.tolist(),
                "values": _pairs(response.values),
                "phases": list(map(_finite, response.phases.tolist())),
            },
            "diagnostics": [asdict(diagnostic) for diagnostic in self.diagnostics],
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1, allow_nan=False)

    def __str__(self) -> str:
        return report_text(self)

    def __repr__(self) -> str:
        return f"<Linearization of {self.model}: {self.verdict}>"


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _pairs(numbers: Complexes) -> list[list[float] | None]:
    return [[float(each.real) + 0.0, float(each.imag) + 0.0] if np.isfinite(each) else None for each in numbers]
