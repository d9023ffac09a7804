"""One run of the written text, from the beginning of its lead-in, with its inputs fed ahead."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..model.errors import Diagnostic, InputError
from ..model.expression import TIME, Expr, make, real, ref, rewriter, walk
from ..model.flat import Equation, Model, Variable
from ..model.trajectories import Trajectories
from ..read.text import read_text
from ..report.outcome import Carrier, Outcome
from ..symbolic.scalarize import scalarize
from ..symbolic.scope import ModelScope
from .experiment import RunSettings
from .inputs import Source
from .progress import progress_line
from .tables import Table

_LEAD_IN_INTERVALS = 40, 20_000  # the least and the most
_OMC_INTERVALS = 5000  # omc interpolates its delays linearly between output times


def smoothed(sources: Mapping[str, Source], carriers: Iterable[Carrier]) -> dict[str, Source]:
    """Each table with as many derivatives as the written model reads."""
    found = dict(sources)
    for carrier in sorted(carriers, key=lambda carrier: carrier.order):
        if isinstance(table := found.get(carrier.variable), Table):
            found[carrier.variable] = table.smooth_enough(carrier.order)
    return found


class Runner:
    """An expression becomes an equation of the model, so that the engine finds its events like any other's."""

    def __init__(self, outcome: Outcome, sources: Mapping[str, Source], settings: RunSettings) -> None:
        self.outcome = outcome
        self.settings = settings
        self.sources = smoothed(sources, outcome.inputs)
        self._equations: dict[str, Expr] = {}
        self._functions: dict[Carrier, Callable[[float], float]] = {}
        for carrier in outcome.inputs:
            source = self.sources[carrier.variable]
            if isinstance(source, Expr):
                self._equations[carrier.name] = self._expression(source, carrier)
            elif isinstance(source, Table):
                self._functions[carrier] = source.derivative(carrier.order)
            elif carrier.order:
                message = f"The model needs a derivative of the input {carrier.variable}, and a function has none."
                raise InputError("input", message, remedy="Give an expression in time, or a table.")
            else:
                self._functions[carrier] = source

    def _expression(self, node: Expr, carrier: Carrier) -> Expr:
        outcome = self.outcome
        if carrier.order:
            from ..symbolic.differentiate import time_derivative

            for _ in range(carrier.order):
                node = time_derivative(node, outcome.original)
        own_time = make("sum", (TIME, real(carrier.lead))) if carrier.lead else TIME
        if carrier.lead < outcome.lead_in - outcome.latency:
            waits = make("<", (TIME, real(outcome.start_time - carrier.lead)))
            own_time = make("if", (waits, real(outcome.start_time), own_time))
        scope = ModelScope(outcome.original, outcome.start_time)
        return rewriter(lambda part: own_time if part is TIME else scope.known(part) if part.op == "ref" else None)(
            node
        )

    def run(self, times: NDArray[np.float64], tolerance: float, with_lead_in: bool = False) -> Trajectories:
        """`times` begin at or after the start. With `with_lead_in`, the stretch before is sampled about as closely."""
        outcome = self.outcome
        for carrier, function in self._functions.items():
            if isinstance(function, Table):
                function.require(outcome.start_time, float(times[-1]), carrier.lead)
        first = outcome.first_instant
        if self.settings.engine == "omc":
            result = self._run_omc(first, times, tolerance)
        else:
            count = np.clip(outcome.lead_in / np.median(np.diff(times)), *_LEAD_IN_INTERVALS) if with_lead_in else 1
            before = np.linspace(first, times[0], math.ceil(count) if first < times[0] else 0, endpoint=False)
            written = scalarize(read_text(outcome.text, "<written model>"))
            result = self._run_builtin(written, np.append(before, times), tolerance)
        splines = [source for source in self.sources.values() if isinstance(source, Table) and source.degree > 1]
        return replace(result, diagnostics=(*map(_spline_note, splines), *result.diagnostics))

    def _run_builtin(self, model: Model, times: NDArray[np.float64], tolerance: float) -> Trajectories:
        from .. import engine

        model = replace(
            model,
            variables=tuple(v._replace(causality="") if v.name in self._equations else v for v in model.variables),
            equations=(*model.equations, *(Equation(ref(name), value) for name, value in self._equations.items())),
        )
        inputs = {carrier.name: engine.Input(*self._ahead(carrier, f)) for carrier, f in self._functions.items()}
        with progress_line(self.settings.progress, float(times[0]), float(times[-1])) as progress:
            return engine.run(model, times, tolerance=tolerance, inputs=inputs, progress=progress)

    def _ahead(
        self, carrier: Carrier, function: Callable[[float], float]
    ) -> tuple[Callable[[float], float], tuple[float, ...]]:
        """The function and its breaks, in the written model's time."""
        t0, lead = self.outcome.start_time, carrier.lead
        if isinstance(function, Table):
            table = replace(function, time=function.time - lead)  # so that it jumps at exactly the times of its breaks
            breaks = (t0 - lead, *(time for time in table.breaks if time > t0 - lead))
            return lambda time: table(max(time, t0 - lead)), breaks
        return lambda time: function(max(time + lead, t0)), (t0 - lead,)

    def _run_omc(self, first: float, times: NDArray[np.float64], tolerance: float) -> Trajectories:
        from ..openmodelica import OmcOptions, run_text

        stop = float(times[-1])
        finer = math.ceil(_OMC_INTERVALS / (len(times) - 1))
        intervals = round(finer * (len(times) - 1) * min((stop - first) / (stop - times[0]), 100))
        inputs = None
        if self.outcome.inputs:
            inputs = self._run_builtin(self._inputs_alone(), np.linspace(first, stop, 2 * intervals + 1), tolerance)
        omc = self.settings.omc or OmcOptions()
        return run_text(
            self.outcome.text, start=first, stop=stop, intervals=intervals, tolerance=tolerance, inputs=inputs, omc=omc
        )

    def _inputs_alone(self) -> Model:
        """omc takes samples. Running this model gives them, with both sides of each jump."""
        original = self.outcome.original
        types = {variable.name: variable.type for variable in original.variables}
        variables = tuple(Variable(c.name, types[c.variable], causality="input") for c in self.outcome.inputs)
        calls = any(node.op == "call" for node in walk(*self._equations.values()))
        functions = original.functions if calls else {}
        return replace(original, variables=variables, equations=(), initial_equations=(), functions=functions)


def _spline_note(table: Table) -> Diagnostic:
    message = (
        f"The model needs higher derivatives of {table.name}, so its rows are joined by a spline of degree "
        f"{table.degree}, not by lines."
    )
    return Diagnostic("input_spline", "note", message, table.path)
