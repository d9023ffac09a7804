"""The written model, in the form that omc exports correctly."""

from __future__ import annotations

from dataclasses import replace

from ..model.expression import real
from ..model.flat import Model, assign


def for_export(model: Model, first: float, stop: float) -> Model:
    annotation = assign(model.annotation, ("experiment",), None)
    for name, value in {"StartTime": first, "StopTime": stop}.items():
        annotation = assign(annotation, ("experiment", name), real(value))
    return replace(model, annotation=annotation)
