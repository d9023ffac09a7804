"""The operating point that the user asks for: a steady state, or the state of a run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..messages.errors import DdaeError, InputError
from ..model.expression import LITERALS, TIME, Expr, real, ref
from ..model.flat import Equation, Model, Variable
from ..pipeline import Settings, reduce_model
from ..simulation.experiment import RunSettings, check_engine
from ..simulation.inputs import InputSource, inputs_of, read_inputs
from ..simulation.running import Runner
from ..structure import Role, find_offsets
from ..symbolic.calculus.evaluate import Point
from ..symbolic.expansion.scope import ModelScope
from ..transform.analysis.jacobian import Jacobian
from ..transform.analysis.operating_point import start_value
from ..transform.dae.lowering import CLOCK
from ..transform.dae.messages import as_written
from ..transform.dae.names import Names
from ..transform.dae.numbers import default_start
from ..transform.solver_settings import Request
from .equations import ModelEquations, OperatingPoint
from .steady_state import EFFORT, steady_state

_TOLERANCE = 1e-8  # of the run, as its error is that of every result
_OMC_INTERVALS = 500
_QUICK_EFFORT = 25


@dataclass(frozen=True)
class PointFinder:
    """Finds the operating point for any values of the parameters. `at` is the time of a run, if one is wanted.

    If it `is_quick`, the search for a steady state gives up early.
    """

    equations: ModelEquations
    settings: Settings
    run: RunSettings
    at: float | None
    is_quick: bool = False

    def __post_init__(self) -> None:
        start = self.equations.system.start_time
        check_engine(self.run.engine)
        if self.at is not None and not start <= self.at < math.inf:
            raise InputError("option", f"--at needs a finite time from the start time, {start:g}, on, not {self.at:g}.")

    def scope_with(self, changes: Mapping[str, float]) -> ModelScope:
        system = self.equations.system
        return ModelScope(_with_values(system.model, changes), system.start_time) if changes else system.scope

    def find(self, changes: Mapping[str, float] = {}, near: OperatingPoint | None = None) -> OperatingPoint:
        """With these `changes` of parameters. A steady state is looked for `near` another, if one is given."""
        system = self.equations.system
        scope = self.scope_with(changes)
        model, original = scope.model, _with_values(self.equations.original, changes)
        sources = self._sources(original, scope)
        if self.at is not None:
            return self._state_of_run(original, model, sources, self.at)
        given = {name: _value_of(source, scope, system.start_time) for name, source in sources.items()}
        starts = np.array([given.get(v.name, _start_of(scope, v)) for v in system.columns], float)
        if near is not None:
            unknown = _unknown_parameters(scope)
            scope = ModelScope(_with_values(model, _values_in(near.scope, unknown)), near.time) if unknown else scope
            is_input = np.array([v.name in given for v in system.columns], bool)
            return steady_state(
                self.equations, [OperatingPoint(scope, near.time, np.where(is_input, starts, near.values))]
            )
        guesses = self._guesses(original, sources, OperatingPoint(scope, system.start_time, starts))
        return steady_state(self.equations, guesses, _QUICK_EFFORT if self.is_quick else EFFORT)

    def _guesses(
        self, original: Model, sources: Mapping[str, InputSource], declared: OperatingPoint
    ) -> Iterator[OperatingPoint]:
        """The start of a run comes first if it gives what is frozen, and else last, as it costs most."""

        def first_state() -> Iterator[OperatingPoint]:
            with suppress(DdaeError):
                state = self._state_of_run(original, declared.scope.model, sources, declared.time, with_probes=False)
                yield state._replace(moving=None)

        needs_run = bool(self.equations.system.lowering.discrete or _unknown_parameters(declared.scope))
        if needs_run and (first := next(first_state(), None)):
            yield first
            yield first._replace(values=np.where(self.equations.is_held, first.values, declared.values))
        else:
            yield self._consistent(declared)
            yield declared
            yield from () if needs_run or self.is_quick else first_state()

    @cached_property
    def _given(self) -> dict[str, InputSource]:
        return read_inputs(self.equations.original, self.run.inputs, all_needed=False)

    def _sources(self, original: Model, scope: ModelScope) -> dict[str, InputSource]:
        """An input that is not given keeps its start value."""
        sources: dict[str, InputSource] = {}
        for name, variable in inputs_of(original).items():
            start = variable.attribute("start")
            sources[name] = (start and scope.known(start)) or default_start(original, variable.type)
        return sources | self._given

    def _consistent(self, guess: OperatingPoint) -> OperatingPoint:
        """The start values with the variables that follow from them and from the initial equations."""
        system, occurrences = self.equations.system, self.equations.system.occurrences
        roles = np.where(occurrences.role == Role.VARYING, np.int8(Role.SOLVABLE), occurrences.role)
        undelayed = replace(occurrences, lag=np.zeros_like(occurrences.lag), role=roles)
        if (offsets := find_offsets(undelayed)).status != "ok":
            return guess
        solver = Jacobian(replace(system, occurrences=undelayed), offsets).start_solver
        names = [v.name for v in system.columns]
        wanted = [(name, 0) for name, is_held in zip(names, self.equations.is_held, strict=True) if not is_held]
        solved = solver.solve(wanted, guesses=Point(guess.scope, self.equations.evaluator(guess).variable))
        values = [
            start if held else solved.variable(ref(name))
            for name, start, held in zip(names, guess.values, self.equations.is_held, strict=True)
        ]
        return guess._replace(values=np.array(values, float))

    def _state_of_run(
        self, original: Model, model: Model, sources: Mapping[str, InputSource], time: float, with_probes: bool = True
    ) -> OperatingPoint:
        """Runs the model with a variable for each derivative and each delayed value that its equations read."""
        equations, names = self.equations, Names(model)
        system, occurrences = equations.system, equations.system.occurrences
        ends = equations.pipe_ends  # whose equations are linear in what they delay
        own_rows = np.isin(
            occurrences.equation, [row for row in equations.rows if system.equation(row).left not in ends]
        )
        nodes = [system.nodes[place] for place in np.flatnonzero(own_rows).tolist()] if with_probes else []
        moving = {
            node: names.numbered("probe")
            for node in dict.fromkeys(nodes)
            if node.op == "leaf" and node.name != CLOCK and node.name not in equations.probes
        }
        probes = equations.probes | {name: as_written(node) for node, name in moving.items()}
        types = {name: system.scope.scalars[node.name].type for node, name in moving.items()}
        probed = replace(
            original,
            variables=(*original.variables, *(Variable(name, types.get(name, "Real")) for name in probes)),
            equations=(*original.equations, *(Equation(ref(name), value) for name, value in probes.items())),
        )
        run = self.run if with_probes else replace(self.run, engine="builtin")
        is_builtin, start = run.engine == "builtin", system.start_time
        run = run if time > start else replace(run, progress=False)
        stop = time if time > start else start + 1e-6 * max(abs(start), 1)
        stepping = Request(stop, "none" if is_builtin else "annotation")
        outcome = reduce_model(probed, replace(self.settings, stepping=stepping))
        times = np.unique([start, time]) if is_builtin else np.linspace(start, stop, _OMC_INTERVALS + 1)
        result = Runner(outcome, sources, run).run(times, run.tolerance or _TOLERANCE, every_stop=False)
        if result.time[-1] < time - 1e-9 * (stop - start):
            raise InputError("option", f"The run ends at time {result.time[-1]:g}, before that of --at, {time:g}.")
        row = int(np.searchsorted(result.time, time + 1e-9 * (stop - start), "right")) - 1
        found = {name: float(samples[min(row, samples.size - 1)]) for name, samples in result.values.items()}
        scope = ModelScope(model, start)
        scope = ModelScope(_with_values(model, {n: found[n] for n in _unknown_parameters(scope) if n in found}), start)
        values = np.array([found.get(v.name, _start_of(scope, v)) for v in system.columns], float)
        return OperatingPoint(
            scope, time, values, {node: found[name] for node, name in moving.items() if name in found}
        )


def _start_of(scope: ModelScope, variable: Variable) -> float:
    if variable.attribute("start") is None:
        return float(default_start(scope.model, variable.type).value)
    return start_value(scope, variable.name, 0)


def _value_of(source: InputSource, scope: ModelScope, time: float) -> float:
    if isinstance(source, Expr):
        return float(Point[int](scope, lambda node: time if node is TIME else 0.0).value(source))
    return float(source(time))


def _unknown_parameters(scope: ModelScope) -> list[str]:
    """Those that only the initialization gives."""
    parameters = [v for v in scope.model.variables if v.variability == "parameter" and v.type == "Real"]
    return [v.name for v in parameters if v.binding is None and scope.known(ref(v.name)) is None]


def _values_in(scope: ModelScope, names: list[str]) -> dict[str, float]:
    return {name: value.value for name in names if (value := scope.known(ref(name))) and value.op in LITERALS}


def _with_values(model: Model, values: Mapping[str, float]) -> Model:
    def changed(variable: Variable) -> Variable:
        return variable._replace(binding=real(values[variable.name])).with_attribute("fixed", None)

    return (
        replace(model, variables=tuple(changed(v) if v.name in values else v for v in model.variables))
        if values
        else model
    )
