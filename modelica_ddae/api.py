"""The verbs."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypedDict, Unpack, cast

from . import openmodelica
from .explain.analysis import Analysis, NotReducibleError, analysis_of, explained
from .files import check_output, note_inputs, transaction, write_whole
from .load import Loaded, load
from .messages.errors import Diagnostic, InputError, TooLargeNumberError, too_large_number
from .model.workspace import workspace
from .page import check_reports, write_reports
from .pipeline import Settings, at_index_one, reduce_model, start_time_of
from .symbolic.overrides import set_histories
from .transform.analysis.histories import with_histories_carried
from .transform.reduced import Outcome
from .transform.solver_settings import Request

if TYPE_CHECKING:
    from .fmi.export import Fmu
    from .linear.result import Linearization
    from .simulation import RunSettings, Simulation
    from .verification import Verification

PathName = str | os.PathLike[str]
OptionValue = str | float | bool | Sequence["OptionValue"]


class ModelOptions(TypedDict, total=False):
    """The options of every verb that takes a model. A value is a number, or a Modelica expression as text."""

    method: Literal["offsets", "paper"] | None
    history: Mapping[str, OptionValue] | None
    parameters: Mapping[str, OptionValue] | None
    start_time: float | None
    stop_time: float | None
    step_control: Literal["annotation", "clock", "none"]
    experiment: Mapping[str, float | str] | None
    model_class: str | None
    libraries: Sequence[PathName]
    omc: PathName | None
    session: object | None
    time_limit: float | None


class PointOptions(ModelOptions, total=False):
    """What it takes to run a model up to one time."""

    engine: Literal["builtin", "omc"]
    tolerance: float | None
    inputs: Mapping[str, PathName | float | Callable[[float], float]] | None
    progress: bool


class RunOptions(PointOptions, total=False):
    intervals: int | None
    variables: Sequence[str]
    keep_index: bool
    latency: bool
    pade: int | None


@dataclass(frozen=True)
class Reduction:
    """`text` is the written model."""

    text: str = field(repr=False)
    analysis: Analysis
    _sources: tuple[Path, ...] = field(default=(), repr=False, compare=False)

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        return self.analysis.diagnostics

    def write(self, path: PathName) -> None:
        """Whole or not at all, and never over a file that the model came from."""
        write_whole(path, self.text, self._sources)

    def __str__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return self.analysis._repr_html_()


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
    if trace:
        if options.get("method") == "offsets":
            raise InputError("option", "Only the paper's method has a trace.", remedy="Use --method paper.")
        options["method"] = options.get("method") or "paper"
    check_reports(html, graph, [Path(model)])
    with _loaded(model, options, ModelOptions) as loaded:
        try:
            analysis = analysis_of(reduce_model(loaded.model, _settings(options), write=False).findings)
        except NotReducibleError as error:
            analysis = error.analysis
        analysis, roots = explained(analysis, trace, why), None
        if html is not None and analysis.status == "ok":
            from .linear.analysis import roots_for_page

            roots = roots_for_page(loaded.model, _settings(options))
    write_reports(analysis, html, graph, loaded.paths, roots)
    return analysis


def reduce(
    model: PathName,
    output: PathName | None = None,
    *,
    format: Literal["modelica", "base"] = "modelica",
    keep_index: bool = False,
    latency: bool = False,
    pade: int | None = None,
    check: bool = False,
    **options: Unpack[ModelOptions],
) -> Reduction:
    """The shifted and index-reduced model. With `check`, omc has to translate it before `output` is written."""
    if format not in ("modelica", "base"):
        raise InputError("option", f"The format is modelica or base, not {format}.")
    if output is not None:
        check_output(output, [Path(model)])
    with _loaded(model, options, ModelOptions) as loaded:
        settings = replace(_settings(options, keep_index), latency=latency, pade=pade)
        outcome = reduce_model(loaded.model, replace(settings, format=format))
        if check:
            plain = outcome if format == "modelica" else reduce_model(loaded.model, settings)
            openmodelica.check_text(plain.text, loaded.omc)
    reduction = Reduction(outcome.text, analysis_of(outcome.findings), loaded.paths)
    if output is not None:
        reduction.write(output)
    return reduction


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
    from .simulation import simulate_outcome

    with _loaded(model, options, RunOptions) as loaded:
        sources = _sources(loaded, options)
        partial_path = _partial_path(output, options) if keep_partial else None
        for path in (output, plot, partial_path):
            if path is not None:
                check_output(path, sources)
        if output is not None and plot is not None and Path(output).resolve() == Path(plot).resolve():
            raise InputError("output", f"The table and the plot cannot both go to {output}.")

        def keep(rows: Simulation) -> None:
            assert partial_path is not None
            with transaction() as files:  # of its own, as that of the command is not committed
                write_whole(partial_path, rows.to_csv(), sources)
                files.commit()

        outcome = _runnable(loaded, options)
        simulation = simulate_outcome(outcome, _run_settings(options, loaded), keep if partial_path else None)
    simulation = replace(simulation, diagnostics=outcome.findings.diagnostics + simulation.diagnostics)
    if plot is not None:
        simulation.plot(plot)
    if output is not None:
        write_whole(output, simulation.to_csv(), sources)
    return simulation


def _partial_path(output: PathName | None, options: RunOptions) -> Path:
    if output is None or options.get("engine", "builtin") != "builtin":
        raise InputError("option", "--keep-partial needs a file for the table, with -o, and the built-in engine.")
    path = Path(output)
    return path.with_name(f"{path.stem}.partial{path.suffix}")


def verify(
    model: PathName, *, result: PathName | None = None, threshold: float | None = None, **options: Unpack[RunOptions]
) -> Verification:
    """Check the user's own equations on a run of the written model, or on the `result` file of any tool."""
    from .verification import verify_outcome, verify_result

    with _loaded(model, options, RunOptions) as loaded:
        settings, run = _settings(options), _run_settings(options, loaded)
        try:
            outcome = _runnable(loaded, options)
        except NotReducibleError:
            if result is None:
                raise
            original = with_histories_carried(set_histories(loaded.model, settings.histories))[0]
            return verify_result(original, start_time_of(original, settings), run, result, threshold)
        verification = verify_outcome(outcome, run, result, threshold)
    return replace(verification, diagnostics=outcome.findings.diagnostics + verification.diagnostics)


def fmu(
    model: PathName, output: PathName | None = None, *, threshold: float | None = None, **options: Unpack[RunOptions]
) -> Fmu:
    """Have omc build an FMU of the written model. It is written only if it is valid, and agrees with a reference run.

    `output` defaults to the model's name, in this folder. `threshold` is the greatest relative error that passes.
    """
    from .fmi.export import export_outcome, identifier_of

    with _loaded(model, options, RunOptions) as loaded:
        path, sources = Path(output or f"{identifier_of(loaded.model.name)}.fmu"), _sources(loaded, options)
        check_output(path, sources)
        outcome = _runnable(loaded, options, is_exported=True)
        return export_outcome(outcome, _run_settings(options, loaded), path, threshold, sources)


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
    from .linear.analysis import Question, linearize_model
    from .linear.export import export_format
    from .simulation.plotting import format_of

    for path, check in ((plot, format_of), (export, export_format)):
        if path is not None:
            check(path)
    with _loaded(model, options, PointOptions) as loaded:
        for path in filter(None, (plot, export)):
            check_output(path, _sources(loaded, options))
        question = Question(at, margin, source, target, frequencies)
        result = linearize_model(
            loaded.model, _settings(options), _run_settings(cast(RunOptions, options), loaded), question
        )
        ends = result.response and ([result.response.source], [result.response.target])
        system = None if export is None else result.state_space(*ends or ())
    if plot is not None:
        result.plot(plot)
    if system and export:
        system.write(export)
    return result


def doctor(*, omc: PathName | None = None) -> openmodelica.Report:
    """Look for OpenModelica, and try it on a tiny model."""
    with workspace(release=True):
        return openmodelica.doctor(openmodelica.OmcOptions(omc))


@contextmanager
def _loaded(model: PathName, options: ModelOptions, allowed: type) -> Iterator[Loaded]:
    for name in options:
        if name not in allowed.__annotations__:
            raise TypeError(f"unexpected keyword argument {name!r}")
    libraries = options.get("libraries") or ()
    names = tuple(str(each) for each in ([libraries] if isinstance(libraries, str | os.PathLike) else libraries))
    omc = openmodelica.OmcOptions(options.get("omc"), names, options.get("session"))
    if (limit := options.get("time_limit")) is not None:
        if not 0 < limit < 1e9:
            raise InputError("option", f"The time limit must be a positive number of seconds, not {limit:g}.")
        omc = replace(omc, time_limit=limit)
    with workspace(release=True):
        try:
            loaded = load(model, options.get("model_class"), omc, _texts(options.get("parameters")))
            note_inputs(loaded.paths)
            yield loaded
        except OverflowError as error:
            place = error.diagnostic.position if isinstance(error, TooLargeNumberError) else None
            raise too_large_number(place or os.fspath(model)) from None
        except RecursionError:
            raise InputError(
                "too_deep", "The model's expressions or definitions are nested too deeply.", os.fspath(model)
            ) from None


def _texts(values: Mapping[str, OptionValue] | None) -> dict[str, str]:
    def text(value: OptionValue) -> str:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, bool):
            return str(value).lower()
        return str(value) if isinstance(value, str | int | float) else "{" + ", ".join(map(text, value)) + "}"

    return {name: text(value) for name, value in (values or {}).items()}


def _settings(options: ModelOptions, keep_index: bool = False) -> Settings:
    method = options.get("method") or "offsets"
    if method not in ("offsets", "paper"):
        raise InputError("option", f"The method is offsets or paper, not {method}.")
    step_control = options.get("step_control") or "annotation"
    stepping = Request.checked(options.get("stop_time"), step_control, options.get("experiment") or {})
    histories = _texts(options.get("history"))
    return Settings(histories, options.get("start_time"), keep_index, method=method, stepping=stepping)


def _sources(loaded: Loaded, options: PointOptions) -> tuple[Path, ...]:
    """The files that a run reads."""
    tables = [Path(given) for given in (options.get("inputs") or {}).values() if isinstance(given, str | os.PathLike)]
    return (*loaded.paths, *filter(os.path.isfile, tables))


def _runnable(loaded: Loaded, options: RunOptions, is_exported: bool = False) -> Outcome:
    """The built-in engine finds its own steps, so it gets a model without what other tools need for that."""
    keep_index, is_builtin = options.get("keep_index", False), options.get("engine", "builtin") == "builtin"
    settings = replace(_settings(options, keep_index), latency=options.get("latency", False), pade=options.get("pade"))
    if is_builtin and not is_exported:
        settings = replace(settings, stepping=Request(settings.stepping.stop_time, "none"))
    outcome = reduce_model(loaded.model, settings)
    return at_index_one(outcome) if keep_index and is_builtin else outcome


def _run_settings(options: RunOptions, loaded: Loaded) -> RunSettings:
    from .simulation import RunSettings

    variables = options.get("variables") or ()
    return RunSettings(
        engine=options.get("engine", "builtin"),
        stop_time=options.get("stop_time"),
        intervals=options.get("intervals"),
        tolerance=options.get("tolerance"),
        inputs=options.get("inputs") or {},
        variables=[variables] if isinstance(variables, str) else variables,
        omc=loaded.omc,
        progress=options.get("progress", False),
        time_limit=options.get("time_limit"),
    )
