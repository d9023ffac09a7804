"""The steps of `linearize`, from a scalar model to the result."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..messages.errors import DdaeError, Diagnostic, warning
from ..messages.phrases import in_words
from ..messages.stopwatch import timed
from ..model.expression import DER_OR_DELAY, is_builtin, walk
from ..model.flat import Model, expressions_of
from ..page.stability import RootFacts
from ..pipeline import Settings, reduce_model, start_time_of
from ..simulation.experiment import RunSettings
from ..spectral.matrix import CharacteristicMatrix, IrregularError
from ..spectral.spectrum import Spectrum, spectrum_of
from ..transform.solver_settings import Request
from .caveats import caveats_of
from .equations import LinearizationError, ModelEquations
from .margins import margin_of, margin_parameter
from .operating import PointFinder
from .regular import on_regular
from .result import Linearization
from .system import LinearSystem, checked_frequencies
from .text import verdict_words

_SHARES = 5
_LEAST_SHARE = 0.01
_ROWS_FOR_THE_PAGE = 500
_SECONDS_FOR_THE_PAGE = 5.0  # for the start of a run
_IRREGULAR = {
    "advanced": "the linearized equations are of advanced type, so they have roots arbitrarily far to the right",
    "singular": "the linearized equations do not determine all variables",
}


@dataclass(frozen=True)
class Question:
    """What is asked beside the roots."""

    at: float | None = None
    margin: str | None = None
    source: str | None = None
    target: str | None = None
    frequencies: Any = None

    @property
    def wants_response(self) -> bool:
        return any(each is not None for each in (self.source, self.target, self.frequencies))


def linearize_model(model: Model, settings: Settings, run: RunSettings, question: Question) -> Linearization:
    """If it fails for a model that cannot be reduced either, the reason given is that of the reduction."""
    try:
        return _linearized(model, settings, run, question)
    except LinearizationError:
        reduce_model(model, replace(settings, stepping=Request(step_control="none")), write=False)
        raise


def roots_for_page(model: Model, settings: Settings) -> RootFacts | None:
    """None for a large model, for one that has no steady state, and for one with functions but no delay."""
    calls = walk(*expressions_of(model.equations), holding=DER_OR_DELAY)
    if len(model.equations) > _ROWS_FOR_THE_PAGE or (
        model.functions and not any(is_builtin(n, "delay") for n in calls)
    ):
        return None
    try:
        result = _linearized(model, settings, RunSettings(time_limit=_SECONDS_FOR_THE_PAGE), Question(), is_quick=True)
    except DdaeError:
        return None
    words = [
        verdict_words(result),
        "That is at the steady state nearest to the start values, with time and the inputs held.",
    ]
    words += [f"It is on a kink of {in_words(result.kinks)}, and holds for one side only."] * bool(result.kinks)
    words += [f"The largest participation is that of {in_words(result.participation)}."] * bool(result.participation)
    return RootFacts(result.verdict, words, result.roots.tolist(), result.chain_abscissa)


def _linearized(
    model: Model, settings: Settings, run: RunSettings, question: Question, is_quick: bool = False
) -> Linearization:
    equations = ModelEquations(model, start_time_of(model, settings))
    system = equations.system
    if len(equations.rows) + len(equations.held) != len(system.columns):
        raise LinearizationError("no_linearization", "The model has not as many continuous equations as variables.")
    parameter = None if question.margin is None else margin_parameter(equations, question.margin)
    frequencies = None if question.frequencies is None else checked_frequencies(question.frequencies)
    finder = PointFinder(equations, settings, run, question.at, is_quick)
    with timed("find the operating point"):
        point = finder.find()
    with timed("linearize"):
        linear = LinearSystem.of(equations, equations.checked_matrix(point))
        caveats = caveats_of(equations, point)
    ends = (
        [linear.only(question.source, "--from"), linear.only(question.target, "--to")]
        if question.wants_response
        else []
    )
    with timed("find the roots"):
        spectrum = _spectrum(equations, linear.matrix)
    roots, notes = np.array(spectrum.roots, complex), [*model.diagnostics, *caveats.diagnostics, *_doubts(spectrum)]
    with timed("find the margin"):
        margin = margin_of(finder, point, parameter) if parameter and not caveats.opened else None
    if parameter and margin is None:
        message = f"The model is not known to be stable at the present {parameter.name}, so it has no margin."
        notes.append(warning("no_margin", message, parameter.position))
    with timed("find the response"):
        response = linear.response(ends[0], ends[1], frequencies, roots) if ends else None
    shares = sorted(spectrum.shares.items(), key=lambda item: -round(item[1], 9))[:_SHARES]
    own = {v.name for v in model.variables if v.type != "String"}
    return Linearization(
        model.name,
        "undecided" if caveats.opened else spectrum.verdict,
        point.time,
        point.moving is None,
        {v.name: value + 0.0 for v, value in zip(system.columns, point.values.tolist(), strict=True) if v.name in own},
        roots,
        None if spectrum.complete_from == -math.inf else min(spectrum.complete_from, 1e300),
        _or_none(spectrum.chain_abscissa),
        _or_none(spectrum.strong_abscissa),
        {linear.names[column]: share for column, share in shares if share >= _LEAST_SHARE},
        caveats.kinks,
        caveats.frozen,
        caveats.opened,
        margin,
        response,
        tuple(notes),
        linear,
    )


def _spectrum(equations: ModelEquations, matrix: CharacteristicMatrix) -> Spectrum:
    try:
        return on_regular(spectrum_of, matrix)
    except IrregularError as error:
        message = f"At this operating point, {_IRREGULAR.get(error.status, _IRREGULAR['singular'])}."
        raise LinearizationError("no_linearization", message, equations.system.model.position) from None


def _doubts(spectrum: Spectrum) -> list[Diagnostic]:
    if spectrum.complete_from <= max(spectrum.abscissa, 0.0) or spectrum.strong_abscissa >= 0:
        return []
    outcome = "may be unstable" if spectrum.verdict == "undecided" else "may have roots further to the right"
    return [warning("roots_not_counted", f"The roots near the axis could not be counted, so the model {outcome}.")]


def _or_none(abscissa: float) -> float | None:
    return float(abscissa) + 0.0 if math.isfinite(abscissa) else None
