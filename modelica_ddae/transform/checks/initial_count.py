"""Whether the initial conditions fit the states that the reduction leaves.

Each condition is matched to a state or a free parameter, through the equations that connect them (Pantelides, 1988).
Discrete variables may take up a condition too, but none is asked for them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...messages.errors import Diagnostic, Position, warning
from ...messages.phrases import counted, in_words, indented, listing, shortened
from ...model.expression import FALSE, Expr, is_builtin, names_in, ref
from ...model.flat import Algorithm, Equation, expressions_of
from ...model.printing import show
from ...structure import extend_matching
from ...structure.graphs import edges_of
from ...structure.matching import overdetermined_part
from ..analysis.jacobian import Priority
from ..analysis.operating_point import fixed_variables, start_equation
from ..dae.clauses import outputs_of
from ..dae.messages import is_alias, placed, row_text
from ..dae.names import derivative_name
from ..dae.system import Quantity
from ..reduction.startup import Startup

Unknown = Quantity | str  # a parameter or a discrete variable goes by its name
_SHOWN = 8


class _Condition(NamedTuple):
    text: str
    position: Position | None
    unknowns: list[Unknown]


def count_initial_conditions(startup: Startup) -> Iterator[Diagnostic]:
    """A part whose index is left to the tool has no states yet, and then the count is left to the tool too."""
    if not startup.derivatives.left_rows:
        yield from _ConditionCounter(startup).diagnostics()


class _ConditionCounter:
    def __init__(self, startup: Startup) -> None:
        self.startup = startup
        self.system = system = startup.system
        self.states = dict.fromkeys(startup.states.first)
        self.parameters = dict.fromkeys(
            variable.name
            for variable in system.model.variables
            if variable.is_parameter and variable.binding is None and (fixed := variable.attribute("fixed"))
            if system.scope.known(fixed) is FALSE
        )

    def diagnostics(self) -> Iterator[Diagnostic]:
        system = self.system
        signals = [v for v in system.columns if v.causality != "input" and v.name not in system.lowering.discrete]
        starts = fixed_variables(system.scope, signals)
        fixed = {(system.column_of[variable.name], 0) for variable in starts}
        free: list[Unknown] = [*self.parameters, *self.states]
        if not system.initial and fixed <= self.states.keys():
            missing = [unknown for unknown in free if unknown not in fixed]
        else:
            conditions = [*map(self._fixed_start, map(start_equation, starts)), *self._initial_equations()]
            rows, defined = self._closure(conditions)
            missing = self._unmatched(rows, defined, free)
            yield from self._too_many(conditions, rows, defined)
        if missing:
            yield self._too_few(missing)

    def _fixed_start(self, start: Equation) -> _Condition:
        text = f"{start.left.name}(start = {show(start.right)}, fixed = true)"
        return _Condition(shortened(text), start.position, self._unknowns(start.left))

    def _initial_equations(self) -> Iterator[_Condition]:
        lowering = self.system.lowering
        for written, clause in zip(self.system.model.initial_equations, self.system.initial, strict=True):
            if isinstance(clause, Algorithm):
                for name in outputs_of(clause):
                    if name not in lowering.discrete:
                        text = f"the initial algorithm for {name}"
                        yield _Condition(text, clause.position, self._unknowns(ref(name)))
            elif isinstance(clause, Equation) and isinstance(written, Equation):
                left = clause.left.args[0] if is_builtin(clause.left, "pre") else clause.left
                if not (left.op == "ref" and left.name in lowering.discrete):
                    text = shortened(f"{show(written.left)} = {show(written.right)}")
                    yield _Condition(text, clause.position, self._unknowns(clause.left, clause.right))

    def _unknowns(self, *roots: Expr) -> list[Unknown]:
        """Returns the unknowns in expressions. At the start a delay equals its argument, unless there is a history."""
        system, unknowns = self.system, list[Unknown]()
        for leaf in system.lowering.leaves(*roots):
            if leaf.name in system.lowering.discrete:
                unknowns.append(leaf.name)
            elif leaf.name in system.column_of and not self.startup.has_history(leaf):
                quantity = self.startup.quantity(leaf)
                unknowns += [quantity] if system.columns[quantity[0]].causality != "input" else []
        if self.parameters:
            names = [name for name in names_in(*roots) if name not in system.lowering.signals]
            bound = {name for name in names if name in system.scope.scalars and self._definition(name)}
            unknowns += [name for name in names if name in self.parameters or name in bound]
        return list(dict.fromkeys(unknowns))

    def _definition(self, unknown: Unknown) -> list[Expr] | None:
        if isinstance(unknown, str):
            binding = self.system.scope.scalars[unknown].binding
            return None if binding is None else [binding]
        step = self.startup.source.get(unknown)
        return None if step is None else expressions_of([self.startup.clause(step)])

    def _closure(self, conditions: list[_Condition]) -> tuple[list[list[Unknown]], list[Unknown]]:
        """Returns the unknowns of each condition and of each equation that they lead to, and what the latter give."""
        rows = [condition.unknowns for condition in conditions]
        defined: list[Unknown] = []
        seen: set[Unknown] = set()
        for row in rows:
            for unknown in row:
                if unknown not in seen and (definition := self._definition(unknown)) is not None:
                    defined.append(unknown)
                    rows.append([unknown, *self._unknowns(*definition)])
                seen.add(unknown)
        return rows, defined

    def _unmatched(self, rows: list[list[Unknown]], defined: list[Unknown], free: list[Unknown]) -> list[Unknown]:
        """Returns the free unknowns with no equation. They take turns, so states with a start value go without."""
        in_turn = sorted(free, key=lambda unknown: not isinstance(unknown, str) and 1 + self._has_start(unknown))
        order = [*defined, *in_turn]
        places: dict[Unknown, list[int]] = {unknown: [] for unknown in order}
        for place, row in enumerate(rows):
            for unknown in row:
                places.get(unknown, []).append(place)
        seed = [*range(len(rows) - len(defined), len(rows)), *[-1] * len(free)]
        matched = extend_matching(list(places.values()), len(rows), range(len(defined), len(order)), seed)
        unmatched = {unknown for unknown, place in zip(order, matched, strict=True) if place < 0}
        return [unknown for unknown in free if unknown in unmatched]

    def _too_many(
        self, conditions: list[_Condition], rows: list[list[Unknown]], defined: list[Unknown]
    ) -> Iterator[Diagnostic]:
        numbers: dict[Unknown, int] = {}
        numbered_rows = [[numbers.setdefault(unknown, len(numbers)) for unknown in row] for row in rows]
        part, shared = overdetermined_part(len(rows), len(numbers), *edges_of(numbered_rows))
        if not part:
            return
        system, surplus, count = self.system, len(part) - len(shared), len(conditions)
        rivals = [conditions[place] for place in part if place < count]
        given = [defined[place - count] for place in part if place >= count]
        tying_rows = {self.startup.source[quantity][0] for quantity in given if not isinstance(quantity, str)}
        ties = sorted(tying_rows, key=lambda row: (is_alias(system, row), row))
        if surplus == len(rivals):
            details = f"The model's equations leave nothing for {'this one' if surplus == 1 else 'these'} to choose:"
        else:
            details = f"Of these {len(rivals):,}, only {len(rivals) - surplus:,} can be chosen freely:"
        details += indented([placed(rival.text, rival.position) for rival in rivals[:_SHOWN]], len(rivals) - _SHOWN)
        if ties:
            details += "\nThat follows from:" + indented([row_text(system, row) for row in ties[:4]], len(ties) - 4)
        which = "it" if len(rivals) == 1 else "one of them" if surplus == 1 else f"{surplus:,} of them"
        yield warning(
            "too_many_initial",
            f"The model has {counted(surplus, 'initial condition')} too many{self._states_text()}.\n{details}",
            rivals[-1].position,
            f"Remove {which}; fixed = false makes a start value a guess. Otherwise a run fails, unless all agree.",
        )

    def _too_few(self, missing: Sequence[Unknown]) -> Diagnostic:
        """Reports missing conditions. It is only a note if any tool keeps these states and their start values."""
        system = self.system
        variables = [system.scope.scalars[u] if isinstance(u, str) else system.columns[u[0]] for u in missing]
        orders = [0 if isinstance(unknown, str) else unknown[1] for unknown in missing]
        names = [derivative_name(variable.name, order) for variable, order in zip(variables, orders, strict=True)]
        lines = []
        for name, variable, order in list(zip(names, variables, orders, strict=True))[:_SHOWN]:
            start = None if order else variable.attribute("start")
            value = f"its start value, {shortened(show(start))}" if start else "0, as it has no start value"
            lines.append(placed(f"{name} starts at {value}", variable.position, "declared at"))
        is_plain = not any(self.startup.states.counts) and all(
            not isinstance(u, str) and self._has_start(u) for u in missing
        )
        details = indented(lines, len(missing) - _SHOWN)
        if preferred := [] if is_plain else self._preferred():
            details += f"\nA tool may instead start from {listing(preferred)}, on account of stateSelect."
        example = f"an initial equation for {names[0]}"
        if not orders[0] and not variables[0].is_parameter:
            example = f"{names[0]}(start = ..., fixed = true), or {example}"
        return Diagnostic(
            "too_few_initial",
            "note" if is_plain else "warning",
            f"No initial condition fixes {in_words(names)}.{details}",
            str(variables[0].position) if variables[0].position else None,
            f"Write {example}{'; and likewise for the others' * (len(missing) > 1)}.",
        )

    def _preferred(self) -> list[str]:
        """The variables with a start value that are no states here, but that a tool may choose as states."""
        startup, preferences = self.startup, self.startup.jacobian.preferences
        if any(startup.states.counts) or startup.timing.is_shifted:
            return []
        columns = [column for column, (priority, *_) in enumerate(preferences) if priority >= Priority.PREFER]
        return [self.system.columns[c].name for c in columns if (c, 0) not in self.states and self._has_start((c, 0))]

    def _states_text(self) -> str:
        left = counted(len(self.states), "state") if self.states else "no state"
        return f": the reduction leaves {left}" * any(self.startup.states.counts)

    def _has_start(self, quantity: Quantity) -> bool:
        return not quantity[1] and self.system.columns[quantity[0]].attribute("start") is not None
