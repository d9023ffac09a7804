"""The verbs. Each loads a model, and calls the method of its name."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack, cast

from . import openmodelica
from .explain.analysis import Analysis
from .files import check_output
from .loaded_model import LoadedModel, Reduction, check_linear_outputs
from .model.workspace import workspace
from .options import ModelOptions, PathName, PointOptions, RunOptions, check_keywords
from .page import check_reports

if TYPE_CHECKING:
    from .fmi.export import Fmu
    from .linear.result import Linearization
    from .simulation import Simulation
    from .verification import Verification

__all__ = ["LoadedModel", "Reduction", "analyze", "doctor", "fmu", "linearize", "load", "reduce", "simulate", "verify"]


def load(model: PathName, **options: Unpack[RunOptions]) -> LoadedModel:
    """Flatten and read the model once, for many calls of the verbs. The options are the defaults of those calls."""
    check_keywords(options, RunOptions)
    return LoadedModel(model, options)


def analyze(
    model: PathName,
    *,
    trace: bool = False,
    why: str | None = None,
    html: PathName | None = None,
    graph: PathName | None = None,
    **options: Unpack[ModelOptions],
) -> Analysis:
    """Which equations need a shift or a differentiation. A model that cannot be reduced gets its status here.

    `trace` chooses the paper's method, and puts its steps into the text and the JSON. `why` names a variable, and puts
    there the equations that force its lead and its derivative. `html` gets the report as a page, and `graph` the
    equations and variables as GraphML or DOT, whatever the status.
    """
    check_reports(html, graph, [Path(model)])
    with _once(model, options, ModelOptions) as loaded:
        return loaded.analyze(trace=trace, why=why, html=html, graph=graph)


def reduce(
    model: PathName,
    output: PathName | None = None,
    *,
    format: Literal["modelica", "base"] = "modelica",
    keep_index: bool = False,
    latency: bool = False,
    pade: int | None = None,
    component: str | None = None,
    check: bool = False,
    **options: Unpack[ModelOptions],
) -> Reduction:
    """The shifted and index-reduced model. With `check`, omc has to translate it before `output` is written.

    `component` is the name of a block to write in its place, which can be connected in a diagram.
    """
    if output is not None:
        check_output(output, [Path(model)])
    with _once(model, options, ModelOptions) as loaded:
        return loaded.reduce(
            output, format=format, keep_index=keep_index, latency=latency, pade=pade, component=component, check=check
        )


def simulate(
    model: PathName,
    output: PathName | None = None,
    *,
    plot: PathName | None = None,
    keep_partial: bool = False,
    **options: Unpack[RunOptions],
) -> Simulation:
    """Reduce the model and run the written text. `output` gets the table as CSV.

    With `keep_partial`, a run on the built-in engine that fails or is interrupted leaves the rows that it has in a file
    of their own: `run.partial.csv` for `run.csv`.
    """
    with _once(model, options, RunOptions) as loaded:
        return loaded.simulate(output, plot=plot, keep_partial=keep_partial)


def verify(
    model: PathName,
    *,
    result: PathName | None = None,
    threshold: float | None = None,
    all_residuals: bool = False,
    **options: Unpack[RunOptions],
) -> Verification:
    """Check the user's own equations on a run of the written model, or on the `result` file of any tool.

    With `all_residuals`, the text of the report lists every check. Its `equations` and its JSON always do.
    """
    with _once(model, options, RunOptions) as loaded:
        return loaded.verify(result=result, threshold=threshold, all_residuals=all_residuals)


def fmu(
    model: PathName, output: PathName | None = None, *, threshold: float | None = None, **options: Unpack[RunOptions]
) -> Fmu:
    """Have omc build an FMU of the written model. It is written only if it is valid, and agrees with a reference run.

    `output` defaults to the model's name, in this folder. `threshold` is the greatest relative error that passes.
    """
    with _once(model, options, RunOptions) as loaded:
        return loaded.fmu(output, threshold=threshold)


def linearize(
    model: PathName,
    *,
    at: float | None = None,
    margin: str | None = None,
    source: str | None = None,
    target: str | None = None,
    frequencies: Iterable[float] | str | None = None,
    plot: PathName | None = None,
    export: PathName | None = None,
    **options: Unpack[PointOptions],
) -> Linearization:
    """The roots of the model at its steady state, or at the state of a run `at` a time. Unstable is a result too.

    `margin` names a parameter. `source` and `target` name the variables of a frequency response, at `frequencies` in
    rad/s. `export` gets the state-space system with internal delays, as .mat or .npz.
    """
    check_linear_outputs(plot, export)
    with _once(model, options, PointOptions) as loaded:
        return loaded.linearize(
            at=at, margin=margin, source=source, target=target, frequencies=frequencies, plot=plot, export=export
        )


def doctor(*, omc: PathName | None = None) -> openmodelica.Report:
    """Look for OpenModelica, and try it on a tiny model."""
    with workspace(release=True):
        return openmodelica.doctor(openmodelica.OmcOptions(omc))


@contextmanager
def _once(model: PathName, options: Any, allowed: type) -> Iterator[LoadedModel]:
    check_keywords(options, allowed)
    with workspace(release=True):
        yield LoadedModel(model, cast(RunOptions, options))
