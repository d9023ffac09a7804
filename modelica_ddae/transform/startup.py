"""When each quantity of the written model begins to change, and which slopes have to wait for that.

The *onset* of a quantity is how long before the start (in the written model's time) it may first change. Until then it
keeps the value that it has at its own start, as a constant history demands. A state's onset is its lead, because it
waits. An equation's onset is the earliest of what it reads. A quantity *moves* if its onset exceeds its lead: then the
lead-in computes its past.

Before its onset, a variable's derivative holds its start value, for `delay(der(x), d)`. The true slope is 0 there, and
so an equation that needs the slope earlier has a guard.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

from ..model.errors import RefusalError
from ..model.expression import Expr, is_builtin, rewriter, walk
from ..model.flat import Clause, Equation, expressions_of
from ..structure import extend_matching, sorted_blocks
from .derivatives import Derivatives
from .jacobian import Jacobian
from .lags import NONE, Lag
from .leaves import CLOCK, Leaf, leaf_of
from .states import Slot, States, choose_states
from .timing import Timing
from .wording import position_of, rows_text

Step = tuple[int, int]  # an equation of the written model: a row, and how often it is differentiated


class Context(NamedTuple):
    """How an equation reads: at this shift, with true slopes from this onset on, but for the `unguarded` ones."""

    shift: Lag = NONE
    onset: Lag = NONE
    unguarded: frozenset[Leaf] = frozenset()


def plan_startup(jacobian: Jacobian, derivatives: Derivatives, timing: Timing) -> Startup:
    """The states are chosen here, as the start-up decides whether a choice will do."""
    startup = Startup(jacobian, derivatives, choose_states(jacobian, derivatives, timing), timing)
    if startup.lacks_guards:
        startup = Startup(jacobian, derivatives, choose_states(jacobian, derivatives, timing, by_lead=True), timing)
    startup.require_true_slopes()
    return startup


class Startup:
    def __init__(self, jacobian: Jacobian, derivatives: Derivatives, states: States, timing: Timing) -> None:
        self.jacobian = jacobian
        self.system = jacobian.system
        self.derivatives = derivatives
        self.states = states
        self.timing = timing
        self.lags = timing.lags
        self.early: dict[
            Slot, Lag
        ] = {}  # states that run before their own start, as an equation gives their past slope
        self._onsets: dict[Step, Lag] = {}
        self._unguarded: dict[Step, frozenset[Leaf]] = {}
        self._equations = dict(derivatives.equations)
        runs_early = bool(timing.lead_in.terms)
        while runs_early:
            self._propagate()
            self._differentiate_again()
            runs_early = self._free_unknowns()

    @property
    def lacks_guards(self) -> bool:
        """Whether a differentiated equation has to be solved for the rate of a state that waits."""
        return any(count and leaves for (_, count), leaves in self._unguarded.items())

    def clause(self, step: Step) -> Clause:
        row, count = step
        return self._equations[row][count - 1] if count else self.system.unit_of_row[row].lowered

    @cached_property
    def source(self) -> dict[Slot, Step]:
        """The equation that gives each quantity. States, inputs and what is left to the tool have none."""
        units = self.system.unit_of_row
        return {
            slot: (units[row].rows.start, count)
            for (row, count), slot in self.states.solved_for.items()
            if units[row].kind != "input"
        }

    @cached_property
    def reads(self) -> dict[Step, list[Leaf]]:
        leaves = self.system.lowering.leaves
        return {step: leaves(*expressions_of([self.clause(step)])) for step in sorted(set(self.source.values()))}

    def slot(self, leaf: Leaf) -> Slot:
        return self.system.column_of.get(leaf.name, -1), leaf.order

    def lead(self, column: int) -> Lag:
        return self.timing.leads[column] if column >= 0 else NONE

    def distance(self, leaf: Leaf, shift: Lag) -> Lag:
        """How far back in the written model the occurrence lies; exactly nothing if it is newest."""
        back = self.lead(self.slot(leaf)[0]).plus(self.lags.of(leaf.lag))
        return back.minus(shift) if self.lags.exceeds(back, shift) else NONE

    def onset(self, slot: Slot) -> Lag:
        lead_in = self.timing.lead_in
        if not lead_in.terms:
            return NONE
        step = self.source.get(slot)
        if step in self._onsets and self.system.columns[slot[0]].name not in self.system.set_by_when:
            return self._onsets[step]
        return self.early.get(slot) or self.lags.smaller(self.lead(slot[0]), lead_in)

    def moves(self, slot: Slot) -> bool:
        return self.lags.exceeds(self.onset(slot), self.lead(slot[0]))

    def starts_early(self, row: int) -> bool:
        """Whether what the row reads changes before the row's own start."""
        return (row, 0) in self._onsets and self.lags.exceeds(
            self._onsets[row, 0], self.lead(self.jacobian.unknown[row])
        )

    def slope_onset(self, leaf: Leaf, shift: Lag) -> Lag:
        """How long before the start this slope, as an equation with this shift reads it, may first be other than 0."""
        if leaf.name == CLOCK:
            return shift.minus(self.lags.of(leaf.lag))
        column = self.slot(leaf)[0]
        onset = self.onset((column, leaf.held))
        for order in range(leaf.held + 1, leaf.order):
            onset = self.lags.smaller(onset, self.onset((column, order)))
        return onset.minus(self.distance(leaf, shift))

    def is_guarded(self, leaf: Leaf, context: Context) -> bool:
        if not leaf.is_slope or leaf in context.unguarded:
            return False
        return leaf.varies or self.lags.exceeds(context.onset, self.slope_onset(leaf, context.shift))

    def has_history(self, leaf: Leaf) -> bool:
        """Whether the occurrence reaches back into a declared history."""
        timing = self.timing
        if leaf.name not in timing.histories:
            return False
        return leaf.varies or self.lags.exceeds(self.lags.of(leaf.lag), timing.overridden.get(leaf.name, NONE))

    def context(self, step: Step) -> Context:
        row, count = step
        shift = self.timing.shifts[row]
        if not self.timing.lead_in.terms:
            return Context(shift)
        if (row, 0) not in self._onsets:
            return Context(shift, self.timing.lead_in)
        onset = self._onsets[row, 0]
        for lower in range(1, count):
            onset = self.lags.larger(onset, self._onsets[row, lower])
        return Context(shift, onset, self._unguarded.get(step, frozenset()))

    def _sorted(self, newest_only: bool) -> list[list[Step]]:
        steps = list(self.reads)
        place = {step: number for number, step in enumerate(steps)}
        needs = [[place[self.source[self.slot(leaf)]] for leaf in self._sourced(step, newest_only)] for step in steps]
        return [[steps[number] for number in block] for block in sorted_blocks(needs)]

    def _sourced(self, step: Step, newest_only: bool) -> list[Leaf]:
        shift = self.timing.shifts[step[0]]
        found = [leaf for leaf in self.reads[step] if self.slot(leaf) in self.source]
        return (
            [leaf for leaf in found if not leaf.varies and not self.distance(leaf, shift).terms]
            if newest_only
            else found
        )

    def _propagate(self) -> None:
        lags, lead_in = self.lags, self.timing.lead_in
        for slot, step in self.source.items():
            self._onsets[step] = lags.smaller(self.lead(slot[0]), lead_in)
        readers: dict[Step, list[Step]] = {}
        for step, leaves in self.reads.items():
            readers.setdefault((step[0], step[1] - 1), []).append(step)
            for leaf in leaves:
                for order in range(leaf.held, leaf.order + 1):
                    if (source := self.source.get((self.slot(leaf)[0], order))) is not None:
                        readers.setdefault(source, []).append(step)
        pending = dict.fromkeys(step for block in reversed(self._sorted(newest_only=True)) for step in block)
        while pending:
            step, _ = pending.popitem()
            onset = before = self._onsets[step]
            if onset != lead_in:
                for candidate in self._candidates(step):
                    onset = lags.larger(onset, candidate)
                self._onsets[step] = lags.smaller(lead_in, onset)
            if lags.exceeds(self._onsets[step], before):
                pending |= dict.fromkeys(readers.get(step, ()))

    def _candidates(self, step: Step) -> Iterable[Lag]:
        shift = self.timing.shifts[step[0]]
        if step[1]:
            yield self._onsets[step[0], step[1] - 1]
        elif any(leaf.is_slope for leaf in self.reads[step]):
            yield shift  # the user's own slopes are true from the equation's start, so they may jump after it
        for leaf in self.reads[step]:
            if leaf.name == CLOCK:
                yield shift.minus(self.lags.of(leaf.lag))
            else:
                for order in range(leaf.held, leaf.order + 1):
                    yield self.onset((self.slot(leaf)[0], order)).minus(self.distance(leaf, shift))
                if self.has_history(leaf):
                    yield shift
        if step[0] in self.system.timed_rows:
            for node in walk(*expressions_of([self.clause(step)])):
                if is_builtin(node, "sample"):
                    yield self.timing.lead_in if self._ticks_early(node) else shift

    def _differentiate_again(self) -> None:
        """A slope with no guard is a quantity like any other, and the next derivative is the slope of that quantity."""
        lowering = self.system.lowering
        self._unguarded = {}
        for row, derivatives in self.derivatives.equations.items():
            if (row, 0) not in self.reads:
                continue
            equation, found = self.system.equation(row), []
            for count in range(len(derivatives)):
                context = self.context((row, count))

                def hold(node: Expr, context: Context = context) -> Expr | None:
                    leaf = leaf_of(node) if node.op == "leaf" else None
                    if leaf is None or not leaf.is_slope or self.is_guarded(leaf, context):
                        return None if leaf is None else node
                    return leaf._replace(held=leaf.order).node()

                left, right = (lowering.differentiate(rewriter(hold)(side)) for side in equation[:2])
                equation = Equation(left, right, equation.position)
                found.append(equation)
                self.reads[row, count + 1] = lowering.leaves(left, right)
            self._equations[row] = found

    def _ticks_early(self, sample: Expr) -> bool:
        first = self.system.scope.number(sample.args[0])
        return first is None or first < self.system.start_time

    def _free_unknowns(self) -> bool:
        """A guard must not hide the unknown of its own equation. Returns whether states now run early."""
        before = dict(self.early)
        slots_of: dict[Step, list[Slot]] = {}
        for slot, step in self.source.items():
            slots_of.setdefault(step, []).append(slot)
        for block in self._sorted(newest_only=True):
            inside = {slot: place for place, slot in enumerate(slot for step in block for slot in slots_of[step])}
            own = {step: [leaf for leaf in self._sourced(step, True) if self.slot(leaf) in inside] for step in block}
            if not any(leaf.is_slope for leaves in own.values() for leaf in leaves):
                continue
            guarded = {
                step: [leaf for leaf in own[step] if self.is_guarded(leaf, self.context(step))] for step in block
            }
            rows = [[inside[self.slot(leaf)] for leaf in own[step] if leaf not in guarded[step]] for step in block]
            if any(guarded.values()) and -1 in extend_matching(rows, len(inside), range(len(rows))):
                for step, leaves in guarded.items():
                    self._unguarded[step] = frozenset(leaves)
                    if leaves and any(leaf.is_slope for leaf in self.reads[step[0], 0]):
                        self._run_early(inside, self.context(step).onset)
        return self.early != before

    def _run_early(self, rates: Iterable[Slot], onset: Lag) -> None:
        for column, order in rates:
            for slot in ((column, lower) for lower in range(order)):
                if slot not in self.source and self.lags.exceeds(onset, self.onset(slot)):
                    self.early[slot] = onset

    def downstream(self, slots: Iterable[Slot]) -> dict[Slot, None]:
        """The quantities, and all that are computed from them without an integration."""
        readers: dict[Slot, list[Step]] = {}
        for step, leaves in self.reads.items():
            for leaf in leaves:
                readers.setdefault(self.slot(leaf), []).append(step)
        given: dict[Step, list[Slot]] = {}
        for slot, step in self.source.items():
            given.setdefault(step, []).append(slot)
        found = dict.fromkeys(slots)
        pending = list(found)
        while pending:
            new = [slot for step in readers.get(pending.pop(), ()) for slot in given.pop(step, ()) if slot not in found]
            found |= dict.fromkeys(new)
            pending += new
        return found

    def require_true_slopes(self) -> None:
        """With no guard, a derivative in the lead-in is a rate, and nothing may take it for the slope of a past."""
        steps = {step for step, leaves in self._unguarded.items() if leaves}
        if not steps:
            return
        tainted = self.downstream(slot for slot, step in self.source.items() if step in steps)
        for step, leaves in self.reads.items():
            for leaf in leaves:
                slot = self.slot(leaf)
                if not (leaf.is_slope and leaf.is_delayed and slot in tainted) or step in steps:
                    continue
                held = (slot[0], leaf.held)
                if self.moves(held) and held not in self.early and not self.has_history(leaf):
                    rows = [step[0], *(row for row, _ in steps)]
                    message = (
                        f"The slope of the past of {leaf.name} is needed, but that past follows from a constraint "
                        f"between states that start at different times:{rows_text(self.system, rows)}"
                    )
                    remedy = f"Give {leaf.name} a history."
                    raise RefusalError("unsupported", message, position_of(self.system, rows), remedy)
