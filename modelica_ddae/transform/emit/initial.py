"""The initial equations that a tool solves, at the start of the lead-in.

They are the user's but for the late ones. The states and `pre` values that those determine wait at their start values.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ...messages.errors import Diagnostic, RefusalError, warning
from ...model import algebra
from ...model.expression import ONE, TIME, ZERO, Expr, builtin, rewriter, with_args
from ...model.flat import Branch, Clause, Effect, Equation, When, map_clause
from ...model.simplify import rebuild
from ..dae.lags import NONE
from ..dae.lowering import CLOCK, Leaf, leaf_of
from ..dae.system import Quantity
from ..reduction.initial_system import PRE, start_of
from .written_variables import WrittenVariables


def without_zeros(node: Expr, args: tuple[Expr, ...]) -> Expr:
    return rebuild(node, args) if ZERO in args else with_args(node, args)


@dataclass
class InitialConditions:
    """`chosen` has the states that are chosen during the run, by what they stand for at the start."""

    written: WrittenVariables
    chosen: Mapping[Quantity, Expr]
    initial_equations: list[Clause] = field(default_factory=list)
    equations: list[Clause] = field(default_factory=list)
    diagnostics: list[Diagnostic] = field(default_factory=list)

    def add_all(self) -> None:
        written, initial = self.written, self.written.waiting.initial
        read = self._reader()
        late = {initial.rows[number].place for number in initial.late_rows} if initial else set()
        self.initial_equations += [map_clause(c, read) for k, c in enumerate(written.system.initial) if k not in late]
        for unknown in initial.late if initial else ():
            assert not isinstance(unknown, str)
            if waits := builtin("pre", written.now((unknown[0], 0))) if unknown[1] == PRE else self.state(unknown):
                self.initial_equations.append(Equation(waits, start_of(written.startup, unknown)))
        self._restart_early_states()

    def state(self, quantity: Quantity) -> Expr | None:
        """The state that the quantity is at its start, if any."""
        return self.written.now(quantity) if self.written.is_state(quantity) else self.chosen.get(quantity)

    def given(self, leaf: Leaf, read: Callable[[Expr], Expr]) -> Expr:
        """What an occurrence of time, or one that reaches into a history, is at the start."""
        written = self.written
        start = written.stages.moment(NONE) if written.timing.lead_in.terms else TIME
        if leaf.name == CLOCK:
            return start if not leaf.order else ONE if leaf.order == 1 and not leaf.is_delayed else ZERO
        then = algebra.add([start, algebra.negate(leaf.lag), algebra.negate(read(leaf.varying))])
        return written.history(leaf, then)

    def _reader(self) -> Callable[[Expr], Expr]:
        written = self.written
        startup, lowering = written.startup, written.system.lowering

        def rule(node: Expr) -> Expr | None:
            if not lowering.is_leaf(node) or node.name in lowering.clocked:
                return None
            leaf = leaf_of(node)
            if leaf.name == CLOCK or startup.has_history(leaf):
                return self.given(leaf, read)
            onset = startup.onset((startup.quantity(leaf)[0], leaf.held))
            if leaf.is_outer_derivative and written.compare.exceeds(startup.reach(leaf), onset):
                return ZERO
            return written.now(startup.quantity(leaf))

        read = rewriter(rule, without_zeros)
        return read

    def _restart_early_states(self) -> None:
        written = self.written
        for quantity in written.startup.early:
            user = written.system.columns[quantity[0]]
            if not written.is_state(quantity):
                name = user.name
                message = f"An equation gives the slope of the past of {name}, and {name} is a state only at times."
                raise RefusalError("unsupported", message, user.position, "Use stateSelect.")
            reset = Effect(builtin("reinit", written.now(quantity), written.first(quantity)))
            is_starting = written.stages.is_solving(written.startup.lead(quantity[0]))
            self.equations.append(When((Branch(is_starting, (reset,)),)))
            message = (
                f"An equation gives the slope of the past of {user.name}. That past is integrated from the start "
                f"value, and {user.name} jumps back to its start value at the start."
            )
            self.diagnostics.append(warning("past_slope", message, user.position))
