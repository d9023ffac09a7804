"""The user's inputs, as each input of a written model needs them: ahead, differentiated, and held in the lead-in."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..messages.errors import Diagnostic, InputError
from ..model.expression import TIME, Expr, make, real, ref, rewriter, walk
from ..model.flat import Equation, Model, Variable
from ..model.trajectories import Trajectories
from ..model.workspace import interpreter
from ..symbolic.expansion.scope import ModelScope
from ..transform.reduced import Carrier
from .inputs import InputSource
from .tables import Table, notes_of


def smoothed(sources: Mapping[str, InputSource], carriers: Iterable[Carrier]) -> dict[str, InputSource]:
    """Each table with as many derivatives as the written model reads."""
    smooth = dict(sources)
    for carrier in sorted(carriers, key=lambda carrier: carrier.order):
        if isinstance(table := smooth.get(carrier.variable), Table):
            smooth[carrier.variable] = table.smooth_enough(carrier.order)
    return smooth


class Feed:
    """The inputs of a run that begins at `first`, for the user's experiment that begins at `start`.

    An expression becomes an equation of the model, so that the engine finds its events like any other's.
    """

    def __init__(
        self,
        original: Model,
        start: float,
        first: float,
        carriers: Sequence[Carrier],
        sources: Mapping[str, InputSource],
    ) -> None:
        self.original = original
        self.start = start
        self.first = first
        self.carriers = carriers
        self.sources = smoothed(sources, carriers)
        self._equations: dict[str, Expr] = {}
        self._functions: dict[Carrier, Callable[[float], float]] = {}
        for carrier in carriers:
            source = self.sources[carrier.variable]
            if isinstance(source, Expr):
                self._equations[carrier.name] = self._expression(source, carrier)
            elif isinstance(source, Table):
                self._functions[carrier] = source.derivative(carrier.order)
            elif carrier.order:
                message = f"The model needs a derivative of the input {carrier.variable}, and a function has none."
                raise InputError("input", message, remedy="Give an expression in time, or a table.")
            else:
                self._functions[carrier] = interpreter(paused=False, deep=False)(source)

    def _expression(self, node: Expr, carrier: Carrier) -> Expr:
        if carrier.order:
            from ..symbolic.calculus.differentiate import time_derivative

            for _ in range(carrier.order):
                node = time_derivative(node, self.original)
        own_time = make("sum", (TIME, real(carrier.lead))) if carrier.lead else TIME
        if self.first < self.start - carrier.lead:
            own_time = make("if", (make("<", (TIME, real(self.start - carrier.lead))), real(self.start), own_time))
        scope = ModelScope(self.original, self.start)
        return rewriter(lambda part: own_time if part is TIME else scope.known(part) if part.op == "ref" else None)(
            node
        )

    def require(self, stop: float) -> None:
        """Raises an error if a table does not reach that far."""
        for carrier, function in self._functions.items():
            if isinstance(function, Table):
                function.require(self.start, stop, carrier.lead)

    def notes(self) -> list[Diagnostic]:
        return notes_of(self.sources.values())

    def run(
        self,
        model: Model,
        times: NDArray[np.float64],
        tolerance: float,
        progress: Callable[[float], None] | None = None,
        every_stop: bool = True,
        unfinished: Callable[[Trajectories], None] | None = None,
    ) -> Trajectories:
        """On the built-in engine."""
        from ..engine import Input, run

        model = replace(
            model,
            variables=tuple(v._replace(causality="") if v.name in self._equations else v for v in model.variables),
            equations=(*model.equations, *(Equation(ref(name), value) for name, value in self._equations.items())),
        )
        inputs = {carrier.name: Input(*self._ahead(carrier, f)) for carrier, f in self._functions.items()}
        return run(
            model,
            times,
            tolerance=tolerance,
            inputs=inputs,
            progress=progress,
            every_stop=every_stop,
            unfinished=unfinished,
        )

    def samples(self, times: NDArray[np.float64], tolerance: float) -> Trajectories | None:
        """A table of the inputs for other tools, if there are any, with both sides of each jump."""
        if not self.carriers:
            return None
        types = {variable.name: variable.type for variable in self.original.variables}
        variables = tuple(Variable(c.name, types[c.variable], causality="input") for c in self.carriers)
        calls = any(node.op == "call" for node in walk(*self._equations.values()))
        functions = self.original.functions if calls else {}
        alone = replace(self.original, variables=variables, equations=(), initial_equations=(), functions=functions)
        return self.run(alone, times, tolerance)

    def _ahead(
        self, carrier: Carrier, function: Callable[[float], float]
    ) -> tuple[Callable[[float], float], tuple[float, ...]]:
        """The function and its breaks, in the written model's time."""
        t0, lead = self.start, carrier.lead
        if isinstance(function, Table):
            table = replace(function, time=function.time - lead)  # so that it jumps at exactly the times of its breaks
            breaks = (t0 - lead, *(time for time in table.breaks if time > t0 - lead))
            return table.held_before(t0 - lead), breaks
        return lambda time: function(max(time + lead, t0)), (t0 - lead,)
