"""What must not jump, as written expressions: for a trial run, and for assertions in the written model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from ...model import algebra
from ...model.expression import FALSE, ZERO, Expr, builtin, literal_of, make, real, ref, string
from ...model.flat import Branch, Clause, Effect, Equation, When
from ..dae.lags import NONE
from ..dae.lowering import CLOCK, Leaf
from ..dae.names import derivative_name
from ..dae.system import Quantity
from ..reduction.roughness import Cause, Suspect
from .stages import discrete
from .written_variables import WrittenVariables

LACKS_IMPULSE = "It is differentiated, so the result lacks an impulse."
_WARNING = literal_of("AssertionLevel", "warning", 1)
_JUMP = real(1e-4)  # of a value and its nominal one


class Watch(NamedTuple):
    """The user's `name` must not jump, for the sake of a `row`. It is `value`, at the written model's time plus `lead`.

    With a `past`, it only has to equal that at the written model's time `moment`.
    """

    row: int
    name: str
    value: Expr
    lead: float
    past: Expr | None = None
    moment: float = 0.0


class Jumps:
    """`checked` are the rows for which the written model's `equations` notice a jump at an event."""

    def __init__(self, written: WrittenVariables, suspects: list[Suspect]) -> None:
        self.written, self.startup, self.system = written, written.startup, written.system
        self.watches: list[Watch] = []
        self.checked: set[int] = set()
        self.equations: list[Clause] = []
        for suspect in suspects:
            quantities = self._quantities(suspect)
            self.watches += [self._watch(suspect.row, quantity) for quantity in quantities]
            self.watches += [watch for cause in suspect.causes for watch in self._at_start(suspect.row, cause)]
            if quantities and written.waiting.unsettled.isdisjoint(quantities):
                self._check(suspect, quantities)

    def _quantities(self, suspect: Suspect) -> list[Quantity]:
        """What the row gives below its highest derivative, and each candidate that may take the place of that."""
        states, row = self.startup.states, suspect.row
        if all(cause.past for cause in suspect.causes) or row in self.startup.derivatives.left_rows:
            return []
        own = [each for count in range(suspect.differentiations) if (each := states.solved_for(row, count))]
        own = own or [(self.system.column_of[cause.state], 0) for cause in suspect.causes if cause.state]
        choices = states.choices if not self.written.switched.isdisjoint(own) else ()
        others = [
            each for choice in choices if not set(own).isdisjoint(choice.candidates) for each in choice.candidates
        ]
        return list(dict.fromkeys([*own, *others]))

    def _watch(self, row: int, quantity: Quantity) -> Watch:
        name = derivative_name(self.system.columns[quantity[0]].name, quantity[1])
        return Watch(row, name, self.written.now(quantity), self.system.lags.value(self.startup.lead(quantity[0])))

    def _at_start(self, row: int, cause: Cause) -> Iterator[Watch]:
        leaf, startup, value = cause.past, self.startup, self.system.lags.value
        if leaf is None:
            return
        start = self.system.start_time
        if leaf.name == CLOCK:
            yield Watch(row, "der(time)", real(1), 0.0, ZERO, start)
            return
        column, has_history = startup.quantity(leaf)[0], startup.has_history(leaf)
        end = startup.timing.overridden.get(leaf.name, NONE)
        before = startup.lead(column).plus(end) if has_history else startup.onset((column, leaf.held))
        for order in range(leaf.held + (not has_history), cause.orders):
            past = self.written.history(Leaf(leaf.name, order), real(start - value(end))) if has_history else ZERO
            yield self._watch(row, (column, order))._replace(past=past, moment=start - value(before))

    def _check(self, suspect: Suspect, quantities: list[Quantity]) -> None:
        """At each event of the row, what it gives is compared with its `pre`."""
        written, events = self.written, [event for cause in suspect.causes for event in cause.events]
        if not events or any(written.now(quantity).op != "ref" for quantity in quantities):
            return
        read = written.reader(written.context((suspect.row, 0)))
        flag = ref(self.system.names.numbered("jumped"))
        written.stages.variables.append(discrete(flag.name, "Boolean", FALSE))
        has_jumped = algebra.any_of(builtin("pre", flag), *map(self._has_jumped, quantities))
        conditions = tuple(dict.fromkeys(map(read, events)))
        name = derivative_name(self.system.columns[quantities[0][0]].name, quantities[0][1])
        message = f"{name} or a derivative of it has jumped. {LACKS_IMPULSE}"
        position = self.system.clause_of_row[suspect.row].clause.position
        level = [_WARNING]
        if self._moves_a_delay_time(quantities):
            message, level = f"{name} has jumped, and with it the time of a delay that is undone, which cannot be.", []
        self.equations += [
            When((Branch(make("array", conditions), (Equation(flag, has_jumped),)),)),
            Effect(builtin("assert", algebra.invert(flag), string(message), *level), position),
        ]
        self.checked.add(suspect.row)

    def _moves_a_delay_time(self, quantities: list[Quantity]) -> bool:
        times = {(self.system.column_of[name], 0) for name in self.system.additions.undone.times}
        return bool(times) and not times.isdisjoint(self.startup.downstream(quantities))

    def _has_jumped(self, quantity: Quantity) -> Expr:
        value, nominal = self.written.now(quantity), self.system.columns[quantity[0]].attribute("nominal")
        size = algebra.plus(builtin("abs", value), builtin("abs", nominal) if nominal else real(1e-2))
        return make(">", (builtin("abs", algebra.minus(value, builtin("pre", value))), algebra.times(_JUMP, size)))
