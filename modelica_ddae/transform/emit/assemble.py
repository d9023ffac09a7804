"""The reduced model, put together."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...messages.errors import Diagnostic
from ...model import algebra
from ...model.drafts import expanded
from ...model.expression import NUMBERS, Expr, builtin, integer, make, real, ref, string
from ...model.flat import VENDOR, Algorithm, Clause, Effect, Heading, Model, Modifiers, Variable, assign, find
from ...model.printing import show
from ...structure import Role
from ...symbolic.expansion.functions import with_used_classes
from ..analysis.jacobian import Priority
from ..dae.clauses import outputs_of
from ..dae.comparisons import RecordedComparison, assertions
from ..dae.lags import seconds
from ..dae.names import derivative_name
from ..dae.system import Quantity
from ..events.ties import Reactions
from ..reduction.roughness import Suspect
from ..reduction.startup import Startup
from ..reduction.waiting import Waiting
from .buffers import Delays
from .dynamic_states import ALWAYS, DynamicStates
from .effects import Effects
from .equations import Equations
from .guards import integrator
from .initial import InitialConditions
from .jumps import Jumps, Watch
from .late import LateEquations
from .stages import Stages, start_message
from .statements import with_held_outputs
from .written_variables import WrittenVariables

_CHOICE_HEADING = "The choice of states changes when its pivot has shrunk to half the best one"
_EVENT_ROUNDS = ("__OpenModelica_simulationFlags", "mei")
_MOST_ROUNDS = string("200")  # of one event; omc stops after 20 unless it is told otherwise
_ON_TIME = 1e-9  # of the lead-in: how far a tool may round the start time


class StartAssertion(NamedTuple):
    """A model with a lead-in asserts that `parameter`, the time at which a run starts, is right within `margin`."""

    parameter: Expr
    margin: Expr
    clause: Effect


@dataclass(frozen=True)
class Assembled:
    """`inputs` and `moving` give the written variable of each such quantity."""

    draft: Model
    inputs: dict[Quantity, str]
    moving: dict[Quantity, str]
    first_values: dict[str, str]  # see `Outcome`
    user_names: dict[str, str]  # of the new variables that stand for a user's variable or one of its derivatives
    discrete_buffers: dict[Expr, str]  # for each Real that carries a discrete value into a delay, what comes out
    start_assertion: StartAssertion | None
    watches: list[Watch]
    checked_rows: set[int]
    diagnostics: tuple[Diagnostic, ...]

    @cached_property
    def model(self) -> Model:
        return expanded(self.draft)


def assemble(startup: Startup, waiting: Waiting, reactions: Reactions, suspects: list[Suspect]) -> Assembled:
    return _Assembly(startup, waiting, reactions).result(suspects)


class _Assembly:
    def __init__(self, planned: Startup, waiting: Waiting, reactions: Reactions) -> None:
        self.compare = RecordedComparison(planned.lags)
        self.startup = startup = planned.comparing_by(self.compare)
        self.system = startup.system
        self.timing = startup.timing
        self.stages = Stages(startup, waiting, bool(self.timing.lead_in.terms) and reactions.react_to_the_past())
        self.written = WrittenVariables(startup, waiting, self.stages)
        self.is_changed = any(startup.derivatives.counts) or self.timing.is_shifted

    def result(self, suspects: list[Suspect]) -> Assembled:
        system, written, startup = self.system, self.written, self.startup
        copies = self._copies()
        effects = Effects(written)
        own = Equations(written, effects)
        equations = own.all()
        states = written.states
        integrators = [
            integrator(written, written.now(quantity), rate, startup.onset(quantity))
            for quantity in states
            if (rate := written.now((quantity[0], quantity[1] + 1))).op == "ref"
        ]
        dynamic = DynamicStates(written)
        dynamic.add_all(startup.states.choices)
        initial = InitialConditions(written, dynamic.first_states)
        initial.add_all()
        late = LateEquations(own.guards, effects, initial).all()
        jumps = Jumps(written, suspects)
        starts = self.stages.equations(own.guards.memories)
        fed = [column for column, variable in enumerate(system.columns) if variable.causality == "input"]
        inputs = {quantity: written.variable(quantity).name for quantity in self._quantities(fed)}
        named = [c for c, variable in enumerate(system.columns) if variable.name] if self.timing.lead_in.terms else []
        named = [column for column in named if system.columns[column].name not in system.additions.names]
        moving = {each: written.variable(each).name for each in self._quantities(named) if startup.moves(each)}
        first_values = self._first_values(named)
        assumptions = (*startup.assumptions, *written.waiting.assumptions, *self.compare.assumptions)
        checks: list[Clause] = [*assertions(system.lags, assumptions, only_equalities=not self.is_changed)]
        on_time = self._start_assertion() if self.timing.lead_in.terms else None
        checks += [on_time.clause] if on_time else []
        users, ahead = self._variables(states, dynamic.first_states)
        derivatives = self._derivative_variables(states, inputs)
        groups = {
            "Shift variables": [*system.lags.parameters, *ahead, *written.shift_variables],
            "Dummy derivatives, and the rates of states that wait for their start": derivatives,
            "States that are chosen during the run": dynamic.variables,
            "Start-up": self.stages.variables,
        }
        model = replace(
            system.model,
            variables=(*users, *(variable for group in groups.values() for variable in group)),
            headings={group[0].name: text for text, group in groups.items() if group},
            initial_equations=(*initial.initial_equations, *self.stages.initial_equations, *checks),
            equations=(
                *equations,
                *_section("The derivatives of states, each from its own start on", [*integrators, *written.links]),
                *_section(_CHOICE_HEADING, dynamic.equations),
                *_section("The start of each part that waits", [*starts, *initial.equations, *written.replacements]),
                *_section("Initial conditions that come after the start of the lead-in", late),
                *_section("Assertions and the end of the run, at the model's own time", effects.equations),
                *_section("Checks that what is differentiated does not jump", jumps.equations),
                *_section("Each distinct delay, once", written.delays.clauses),
                *_section("The model's own variables, at their own time", copies),
            ),
            functions=system.lowering.functions.functions | dynamic.functions,
            annotation=self._experiment(),
            origins=written.user_names | written.buffered_names,
        )
        model, notes = with_used_classes(with_held_outputs(model)), tuple(initial.diagnostics)
        return Assembled(
            model,
            inputs,
            moving,
            first_values,
            written.user_names,
            written.discrete_buffers,
            on_time,
            jumps.watches,
            jumps.checked,
            notes,
        )

    def _first_values(self, columns: list[int]) -> dict[str, str]:
        waiting = self.written.waiting
        unset = [(c, 0) for c in columns if waiting.is_late((c, 0)) and not self._has_past((c, 0))]
        unset += [each for each in self.startup.early if not each[1]]
        kept = {*waiting.solved, *self.startup.early}
        names = [self.written.first(each).name if each in kept else "" for each in unset]
        return {self.system.columns[column].name: name for (column, _), name in zip(unset, names, strict=True)}

    def _has_past(self, quantity: Quantity) -> bool:
        """Whether the lead-in computes a past of a late quantity."""
        startup = self.startup
        is_inverted = self.compare.exceeds(startup.begin(quantity), startup.lead(quantity[0]))
        return is_inverted or startup.source.get(quantity) in self.written.waiting.needed

    def _quantities(self, columns: list[int]) -> list[Quantity]:
        return [(column, k) for column in columns for k in range(self.startup.jacobian.order[column] + 1)]

    def _copies(self) -> list[Clause]:
        written, delays = self.written, Delays()
        for column, name in written.ahead.items():
            user, lead, early = self.system.columns[column], self.timing.leads[column], ref(name)
            copy = written.buffers[early, lead] = ref(user.name)
            written.add_buffer(delays, copy, early, user, (self.system.lags.expression(lead),))
        return delays.clauses

    def _variables(
        self, states: Collection[Quantity], first_states: Collection[Quantity]
    ) -> tuple[list[Variable], list[Variable]]:
        """The user's variables, and their copies ahead."""
        system, written = self.system, self.written
        behind_delay = self._behind_delay()
        users, ahead = [], []
        for variable in system.model.variables:
            column = system.column_of.get(variable.name)
            if column is None:
                users.append(variable)
                continue
            variable = written.declared(column)
            history = self.timing.histories.get(variable.name)
            if history is not None:  # it is in the equations now
                annotation = assign(variable.annotation, (VENDOR, "history"), None)
                variable = variable._replace(annotation=assign(annotation, (VENDOR, "applied_history"), history))
            if variable.type == "Real" and variable.name in self._set_by_statement:
                variable = variable._replace(variability="discrete")
            carrier = self._selected(variable, column, (column, 0) in states, column in behind_delay)
            if (column, 0) in first_states:
                carrier = carrier.with_attribute("fixed", None)
            if column not in written.ahead:
                users.append(carrier)
                continue
            ahead.append(self._ahead(carrier, column))
            if variable.modifiers or variable.variability or variable.causality:
                copy = variable.with_attribute("fixed", None).with_attribute("stateSelect", None)
                variable = copy._replace(variability="", causality=variable.causality.replace("input", ""))
            users.append(variable)
        return users, ahead

    def _ahead(self, like: Variable, column: int) -> Variable:
        _, kind, variability, causality, sizes, attributes, binding, _, _, final, position = like
        name, note = self.written.ahead[column], self.written.notes[self.timing.leads[column], 0]
        return Variable(
            name, kind, variability, causality.replace("output", ""), sizes, attributes, binding,
            self._description((column, 0)), note, final, position,
        )  # fmt: skip

    def _description(self, quantity: Quantity) -> str:
        column, order = quantity
        user, lead = self.system.columns[column], self.timing.leads[column]
        time = self.written.time_text(lead)
        text = f"{derivative_name(user.name, order)}({time})"
        if user.causality == "input" and self.written.waits(quantity):
            text += f". Hold it at its value for time {self.system.start_time:g} until {time} gets there."
        return text

    def _selected(self, variable: Variable, column: int, is_state: bool, is_behind_delay: bool) -> Variable:
        """The variable with a `stateSelect` that keeps a tool from choosing other states or differentiating a delay."""
        if variable.causality == "input" and self.written.waits((column, 0)):
            variable = variable._replace(description=f"{variable.description} {self._description((column, 0))}".strip())
        if column in self.startup.derivatives.left_columns and not is_behind_delay:
            return variable
        if is_state and self._protects_states:
            return variable.with_attribute("stateSelect", ALWAYS)
        if not variable.modifiers or variable.modifiers not in self._selecting:
            return variable
        rank = self.startup.jacobian.preference(column)[0]
        is_dummy = not is_state and self.startup.jacobian.order[column] > 0
        is_denied = rank >= Priority.PREFER and (is_dummy or is_behind_delay or self._protects_states)
        overruled = rank == Priority.NEVER if is_state else is_denied
        return variable.with_attribute("stateSelect", None) if overruled else variable

    @cached_property
    def _selecting(self) -> set[Modifiers]:
        """The attributes in which there is a `stateSelect`."""
        distinct = {variable.modifiers for variable in self.system.columns}
        return {modifiers for modifiers in distinct if find(modifiers, "stateSelect") is not None}

    @cached_property
    def _set_by_statement(self) -> set[str]:
        """The outputs of when-statements. Behind an `if`, omc resets them unless they are declared discrete."""
        algorithms = [
            numbered.clause
            for numbered in self.system.clauses
            if numbered.kind == "block" and isinstance(numbered.clause, Algorithm)
        ]
        return {name for algorithm in algorithms for name in outputs_of(algorithm)} & self.system.set_by_when

    @property
    def _protects_states(self) -> bool:
        return self.is_changed and self.system.lowering.has_delay

    def _behind_delay(self) -> set[int]:
        """The columns that cannot be differentiated once more without differentiating a delay."""
        jacobian, occurrences = self.startup.jacobian, self.system.occurrences
        if not self.system.lowering.has_delay or not self._selecting:
            return set()
        is_past = ~jacobian.offsets.newest & (occurrences.role != Role.PASSIVE)
        rows = set(occurrences.equation[np.flatnonzero(is_past)].tolist())
        for block in jacobian.blocks:
            if any(
                row in rows or any(jacobian.row_of[c] in rows for c in jacobian.entries[row].values()) for row in block
            ):
                rows.update(block)
        return {jacobian.unknown[row] for row in rows}

    def _derivative_variables(self, states: Collection[Quantity], inputs: dict[Quantity, str]) -> list[Variable]:
        fed = {name: quantity for quantity, name in inputs.items()}
        protected = {self.written.now(quantity).name for quantity in states if quantity[1] and self._protects_states}
        if not (fed or protected):
            return self.written.derivative_variables
        return [
            variable._replace(causality="input", description=self._description(fed[variable.name]))
            if variable.name in fed
            else variable.with_attribute("stateSelect", ALWAYS)
            if variable.name in protected
            else variable
            for variable in self.written.derivative_variables
        ]

    def _start_assertion(self) -> StartAssertion:
        lead_in, started = self.timing.lead_in, self.written.stages.start_parameter
        start, ahead = self.written.stages.moment(lead_in), self.system.lags.expression(lead_in)
        scale = algebra.plus(ahead, algebra.short_number(abs(self.system.start_time) * 1e-3))
        margin = algebra.times(real(_ON_TIME), scale)
        margin = real(float(f"{margin.value:.3g}")) if margin.op in NUMBERS else margin
        on_time = make("<=", (builtin("abs", algebra.minus(started, start)), margin))
        message = start_message(f"This model looks {show(ahead)} ahead", start)
        return StartAssertion(started, margin, Effect(builtin("assert", on_time, message)))

    def _experiment(self) -> Modifiers:
        annotation = self.system.model.annotation
        lead_in = self.timing.lead_in
        start = self.system.lags.value(seconds(self.system.start_time).minus(lead_in))
        if start or find(annotation, "experiment", "StartTime") is not None:
            annotation = assign(annotation, ("experiment", "StartTime"), algebra.short_number(start))
        if lead_in.terms and find(annotation, "experiment", "StopTime") is None and self.system.start_time < 1:
            annotation = assign(annotation, ("experiment", "StopTime"), integer(1))
        if self.stages.has_rounds or self.system.additions.clauses:
            annotation = assign(annotation, _EVENT_ROUNDS, find(annotation, *_EVENT_ROUNDS) or _MOST_ROUNDS)
        return annotation


def _section(heading: str, clauses: Sequence[Clause]) -> list[Clause]:
    return [Heading(heading), *clauses] if clauses else []
