"""A model that has been flattened and read, with the verbs as its methods."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack, cast

from . import openmodelica
from .explain.analysis import Analysis, NotReducibleError, analysis_of, explained
from .files import check_output, transaction, write_whole
from .loading import Loaded, load, reading
from .messages.errors import Diagnostic, InputError, SimulationError
from .messages.strictness import allowed_codes, refuse_verdict, refuse_warnings
from .options import (
    ModelOptions,
    OptionValue,
    PathName,
    PointOptions,
    RunOptions,
    as_texts,
    check_keywords,
    omc_options,
)
from .page import check_reports, write_reports
from .pipeline import start_time_of
from .problem import Posed
from .reuse import Reusable
from .symbolic.overrides import parameter_values, set_histories
from .transform.analysis.histories import with_histories_carried

if TYPE_CHECKING:
    from .fmi.export import Fmu
    from .linear.result import Linearization
    from .simulation import Simulation
    from .verification import Verification

_OF_LOADING = ("model_class", "libraries", "omc", "session")
_BY_NAME = ("parameters", "history", "inputs", "experiment")
_KEPT = 8  # forms of a model, and reductions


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


class LoadedModel:
    """What `load` gives. Each verb takes the keywords of its function, and those of `load` are their defaults.

    Dictionaries, such as `parameters`, are merged name by name. No call changes what a later one gives.
    """

    def __init__(self, source: PathName, options: RunOptions) -> None:
        self._source, self._options = source, options
        self._allowed = allowed_codes(options.get("allow"))
        with reading(source):
            self._first = load(
                source, options.get("model_class"), omc_options(options), as_texts(options.get("parameters"))
            )
        self._others: deque[Loaded] = deque(maxlen=_KEPT)
        self._reductions: deque[tuple[Loaded, Reusable]] = deque(maxlen=_KEPT)

    def __reduce__(self) -> tuple[object, ...]:
        """Another process loads the model anew."""
        return LoadedModel, (self._source, self._options)

    def __repr__(self) -> str:
        return f"<LoadedModel {self._first.model.name}>"

    @property
    def parameters(self) -> dict[str, float | int | bool | str]:
        """The value of each parameter that is known before a run."""
        with reading(self._source):
            return parameter_values(self._first.model)

    def analyze(
        self,
        *,
        trace: bool = False,
        why: str | None = None,
        html: PathName | None = None,
        graph: PathName | None = None,
        **options: Unpack[ModelOptions],
    ) -> Analysis:
        if trace:
            if options.get("method", self._options.get("method")) == "offsets":
                raise InputError("option", "Only the paper's method has a trace.", remedy="Use --method paper.")
            options["method"] = options.get("method") or "paper"
        check_reports(html, graph, self._first.paths)
        with self._posed(options, ModelOptions) as posed:
            try:
                analysis = analysis_of(posed.reduced(posed.settings, write=False).findings)
            except NotReducibleError as error:
                analysis = error.analysis
            analysis, roots = explained(analysis, trace, why), None
            if html is not None and analysis.status == "ok":
                from .linear.analysis import roots_for_page

                roots = roots_for_page(posed.model, posed.settings)
        write_reports(analysis, html, graph, posed.sources, roots)
        if analysis.status == "ok":
            self._judge(posed, analysis.diagnostics)
        return analysis

    def reduce(
        self,
        output: PathName | None = None,
        *,
        format: Literal["modelica", "base"] = "modelica",
        keep_index: bool | None = None,
        latency: bool | None = None,
        pade: int | None = None,
        component: str | None = None,
        check: bool = False,
        **options: Unpack[ModelOptions],
    ) -> Reduction:
        if format not in ("modelica", "base"):
            raise InputError("option", f"The format is modelica or base, not {format}.")
        check_keywords(options, ModelOptions)
        form = {"keep_index": keep_index, "latency": latency, "pade": pade}
        given = {**options, **{name: value for name, value in form.items() if value is not None}}
        with self._posed(given, RunOptions) as posed:
            settings = replace(posed.settings, format=format)
            if component is not None:
                settings = posed.as_block(component, settings)
            outcome = posed.reduced(settings)
            if check:
                plain = outcome if format == "modelica" else posed.reduced(posed.settings)
                openmodelica.check_text(plain.text, posed.loaded.omc)
        reduction = Reduction(outcome.text, analysis_of(outcome.findings), posed.sources)
        self._judge(posed, reduction.diagnostics)
        if output is not None:
            reduction.write(output)
        return reduction

    def simulate(
        self,
        output: PathName | None = None,
        *,
        plot: PathName | None = None,
        keep_partial: bool = False,
        **options: Unpack[RunOptions],
    ) -> Simulation:
        with self._posed(options, RunOptions) as posed:
            sources = posed.sources
            partial_path = _partial_path(output, posed.options) if keep_partial else None
            for path in filter(None, (output, plot, partial_path)):
                check_output(path, sources)
            if output is not None and plot is not None and Path(output).resolve() == Path(plot).resolve():
                raise InputError("output", f"The table and the plot cannot both go to {output}.")
            simulation = self._simulated(posed, partial(_keep, partial_path, sources) if partial_path else None)
        self._judge(posed, simulation.diagnostics)
        if plot is not None:
            simulation.plot(plot)
        if output is not None:
            write_whole(output, simulation.to_csv(), sources)
        return simulation

    def _simulated(self, posed: Posed, unfinished: Callable[[Simulation], None] | None) -> Simulation:
        """A run on an earlier reduction that fails is repeated on its own, which may have chosen other states."""
        from .simulation import simulate_outcome

        run, settings = posed.run_settings, posed.runnable_settings()
        if run.engine != "builtin" or settings.keep_index or posed.has_tables:
            return simulate_outcome(posed.runnable(), run, unfinished)
        for form, reusable in list(self._reductions):
            is_alike = form.again is posed.loaded.again and reusable.settings == settings
            if is_alike and (outcome := reusable.for_values(posed.model)):
                try:
                    return simulate_outcome(outcome, run, unfinished)
                except SimulationError as error:
                    if error.diagnostic.code == "time_limit":
                        raise
                    break
        reusable = Reusable(posed.model, settings)
        if reusable.is_general:
            self._reductions.appendleft((posed.loaded, reusable))
        return simulate_outcome(reusable.outcome, run, unfinished)

    def verify(
        self,
        *,
        result: PathName | None = None,
        threshold: float | None = None,
        all_residuals: bool = False,
        **options: Unpack[RunOptions],
    ) -> Verification:
        with self._posed(options, RunOptions) as posed:
            verification = _verified(posed, result, threshold)
        if verification.passed:
            self._judge(posed, verification.diagnostics)
        return replace(verification, _lists_all=all_residuals)

    def fmu(
        self, output: PathName | None = None, *, threshold: float | None = None, **options: Unpack[RunOptions]
    ) -> Fmu:
        from .fmi.export import export_outcome, identifier_of

        with self._posed(options, RunOptions) as posed:
            path = Path(output or f"{identifier_of(posed.model.name)}.fmu")
            check_output(path, posed.sources)
            outcome = posed.runnable(is_exported=True)
            with transaction() as files:
                fmu = export_outcome(outcome, posed.run_settings, path, threshold, posed.sources)
        self._judge(posed, fmu.diagnostics)
        for each, data in files.outputs.items():
            write_whole(each, data, posed.sources)
        return fmu

    def linearize(
        self,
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
        from .linear.analysis import Question, linearize_model

        check_linear_outputs(plot, export)
        with self._posed(options, PointOptions) as posed:
            for path in filter(None, (plot, export)):
                check_output(path, posed.sources)
            question = Question(at, margin, source, target, frequencies)
            result = linearize_model(posed.model, posed.settings, posed.run_settings, question)
            ends = result.response and ([result.response.source], [result.response.target])
            system = None if export is None else result.state_space(*ends or ())
        if plot is not None:
            result.plot(plot)
        if system and export:
            system.write(export)
        if posed.options.get("strict"):
            refuse_verdict(result.verdict, os.fspath(self._source))
        self._judge(posed, result.diagnostics)
        return result

    def sweep(
        self,
        sets: Iterable[Mapping[str, OptionValue]],
        *,
        verb: Literal["simulate", "verify", "linearize", "analyze"] = "simulate",
        jobs: int = 0,
        progress: bool | Callable[[int, int], None] = False,
        **options: Any,
    ) -> list[Any]:
        """The verb's result for each set of parameters, in their order, or the exception with which that one failed.

        `jobs` processes share the work; 0 is one for each processor. `progress` may be a function, which gets the
        number of runs that have ended and the number of all.
        """
        from .sweep import run_all

        if verb not in _SWEPT:
            raise InputError("option", f"A sweep runs simulate, verify, linearize or analyze, not {verb}.")
        own, shared = _SWEPT[verb]
        check_keywords({name: None for name in options if name not in own}, shared, _OF_LOADING)
        common = options.pop("parameters", None) or {}
        calls = [partial(getattr(self, verb), parameters={**common, **each}, **options) for each in sets]
        return run_all(calls, jobs if self._options.get("session") is None else 1, progress)

    @contextmanager
    def _posed(self, options: Mapping[str, Any], allowed: type) -> Iterator[Posed]:
        check_keywords(options, allowed, _OF_LOADING)
        defaults: dict[str, Any] = {k: v for k, v in self._options.items() if k in allowed.__annotations__}
        merged = defaults | {name: value for name, value in options.items() if name not in _BY_NAME}
        merged |= {name: {**(defaults.get(name) or {}), **options[name]} for name in _BY_NAME if options.get(name)}
        merged["allow"] = (*self._allowed, *allowed_codes(options.get("allow")))
        with reading(self._source):
            yield Posed(self._with_values(as_texts(merged.get("parameters"))), cast(RunOptions, merged))

    def _judge(self, posed: Posed, diagnostics: Iterable[Diagnostic]) -> None:
        """As in the command, reports are written before this, and other outputs after it."""
        if posed.options.get("strict"):
            refuse_warnings(diagnostics, posed.options.get("allow") or (), os.fspath(self._source))

    def _with_values(self, parameters: Mapping[str, str]) -> Loaded:
        """The model is flattened or read again only for a parameter that has decided its form."""
        for form in (self._first, *list(self._others)):
            if changed := form.with_values(parameters):
                return changed
        self._others.appendleft(form := self._first.again(parameters))
        return form


_SWEPT: dict[str, tuple[tuple[str, ...], type]] = {
    "simulate": ((), RunOptions),
    "verify": (("threshold", "all_residuals"), RunOptions),
    "linearize": (("at", "margin", "source", "target", "frequencies"), PointOptions),
    "analyze": (("why", "trace"), ModelOptions),
}


def _verified(posed: Posed, result: PathName | None, threshold: float | None) -> Verification:
    from .verification import verify_outcome, verify_result

    settings, run = posed.settings, posed.run_settings
    try:
        outcome = posed.runnable()
    except NotReducibleError:
        if result is None:
            raise
        original = with_histories_carried(set_histories(posed.model, settings.histories))[0]
        return verify_result(original, start_time_of(original, settings), run, result, threshold)
    verification = verify_outcome(outcome, run, result, threshold)
    return replace(verification, diagnostics=outcome.findings.diagnostics + verification.diagnostics)


def check_linear_outputs(plot: PathName | None, export: PathName | None) -> None:
    from .linear.export import export_format
    from .simulation.plotting import format_of

    for path, check in ((plot, format_of), (export, export_format)):
        if path is not None:
            check(path)


def _partial_path(output: PathName | None, options: RunOptions) -> Path:
    if output is None or options.get("engine", "builtin") != "builtin":
        raise InputError("option", "--keep-partial needs a file for the table, with -o, and the built-in engine.")
    path = Path(output)
    return path.with_name(f"{path.stem}.partial{path.suffix}")


def _keep(path: Path, sources: tuple[Path, ...], rows: Simulation) -> None:
    with transaction() as files:  # of its own, as that of the command is not committed
        write_whole(path, rows.to_csv(), sources)
        files.commit()
