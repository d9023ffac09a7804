"""When each quantity of the written model begins to change, and which derivatives have to wait for that.

The *onset* of a quantity is how long before the start (in the written model's time) it may first change. Until then it
keeps the value that it has at its own start, as a constant history demands. A state's onset is its lead, because it
waits. An equation's onset is the earliest of what it reads. A quantity *moves* if its onset exceeds its lead: then the
lead-in computes its past.

Before its onset, a variable's derivative holds its start value, for `delay(der(x), d)`. The derivative of its past,
`der(delay(x, d))`, is 0 there, and so an equation that needs this *outer* derivative earlier has a guard.

The lead-in is the greatest lead of a state or a discrete memory, and the greatest shift of an equation that reads
`time`, an input, a clock, a history or the slope of a past. An equation's own time is `max(time + shift, t0)`, and an
input likewise keeps its value for `t0` until its own time gets there. Of a state that waits, only the integrator waits:
other equations read its rate. A clock has no tick before its own start. What does not move, or has a memory, has a
constant or declared past.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from itertools import repeat
from typing import NamedTuple

from ...messages.errors import RefusalError
from ...model.expression import ZERO, Expr, is_builtin, rewriter, walk
from ...model.flat import Clause, Equation, expressions_of
from ...structure import extend_matching, sorted_blocks
from ..analysis.jacobian import Jacobian
from ..dae.comparisons import Assumption, Comparison, RecordedComparison
from ..dae.lags import NONE, Lag
from ..dae.lowering import CLOCK, Leaf, leaf_of
from ..dae.memory import remembers
from ..dae.messages import position_of, rows_text
from ..dae.system import Quantity
from ..dae.templates import Instance
from .derivatives import Derivatives, with_shared_parts
from .shifts import Timing
from .states import States, choose_states

WrittenRow = tuple[int, int]  # an equation of the written model: a row, and how often it is differentiated


class Context(NamedTuple):
    """Where an equation stands in time. From its `onset` on, its outer derivatives but the `unguarded` are exact.

    If its result is read before its own start, `needed` says from how long before the start on.
    """

    shift: Lag = NONE
    onset: Lag = NONE
    unguarded: frozenset[Leaf] = frozenset()
    needed: Lag | None = None


_IN_STEP = Context()


def plan_startup(jacobian: Jacobian, derivatives: Derivatives, timing: Timing) -> Startup:
    """The states are chosen here, as the start-up decides whether a choice will do."""
    compare = RecordedComparison(timing.lags)
    recorded = replace(timing, compare=compare)
    startup = Startup(jacobian, derivatives, choose_states(jacobian, derivatives, recorded), recorded)
    if startup.lacks_guards:
        startup = Startup(jacobian, derivatives, choose_states(jacobian, derivatives, recorded, by_lead=True), recorded)
    startup.require_true_derivatives()
    startup.assumptions = (*timing.assumptions, *derivatives.assumptions, *compare.assumptions)
    jacobian.release()
    return startup.comparing_by(timing.compare)


class Startup:
    def __init__(self, jacobian: Jacobian, derivatives: Derivatives, states: States, timing: Timing) -> None:
        self.jacobian = jacobian
        self.system = jacobian.system
        self.derivatives = derivatives
        self.states = states
        self.timing = timing
        self.lags, self.compare = timing.lags, timing.compare
        self.assumptions: tuple[Assumption, ...] = ()  # of this pass and those before it
        self.early: dict[Quantity, Lag] = {}  # states that run before their start, as an equation gives their past
        self._onsets: dict[WrittenRow, Lag] = {}
        self._begins: dict[Quantity, Lag] = {}  # nothing asks for these before the onsets are final
        self._unguarded: dict[WrittenRow, frozenset[Leaf]] = {}
        self._equations = dict(derivatives.equations)
        runs_early = bool(timing.lead_in.terms)
        while runs_early:
            self._propagate()
            self._differentiate_again()
            runs_early = self._free_unknowns()

    def comparing_by(self, compare: Comparison) -> Startup:
        """A copy whose answers come from this comparison."""
        other = copy(self)
        other.compare, other.timing = compare, replace(self.timing, compare=compare)
        other._begins = {}
        return other

    @property
    def lacks_guards(self) -> bool:
        """Whether a differentiated equation has to be solved for the rate of a state that waits."""
        return any(count and leaves for (_, count), leaves in self._unguarded.items())

    def instance(self, step: WrittenRow) -> Instance | None:
        """The equation as an instance of its template, or None for a when-equation or an algorithm."""
        row, count = step
        return self._equations[row][count - 1] if count else self.system.clause_of_row[row].instance

    def derivatives_of(self, row: int) -> list[Instance]:
        """The derivatives, from the first on, of a row that is differentiated here."""
        return self._equations[row]

    def clause(self, step: WrittenRow) -> Clause:
        row, count = step
        lowered = self.system.clause_of_row[row].lowered
        if not count:
            return lowered
        left, right = self._equations[row][count - 1].sides()
        return Equation(left, right, lowered.position)

    @cached_property
    def source(self) -> dict[Quantity, WrittenRow]:
        """The equation that gives each quantity. States, inputs and what is left to the tool have none."""
        clauses = self.system.clause_of_row
        return {
            quantity: (clauses[row].rows.start, count)
            for row, count, quantity in self.states.steps()
            if clauses[row].kind != "input"
        }

    @cached_property
    def reads(self) -> dict[WrittenRow, list[Leaf]]:
        return {step: self._leaves(step) for step in sorted(set(self.source.values()))}

    def _leaves(self, step: WrittenRow) -> list[Leaf]:
        lowering, instance = self.system.lowering, self.instance(step)
        if instance and instance.template.is_plain:
            return list(map(leaf_of, filter(lowering.is_leaf, instance.atoms)))
        return lowering.leaves(*expressions_of([self.clause(step)]))

    def quantity(self, leaf: Leaf) -> Quantity:
        return self.system.column_of.get(leaf.name, -1), leaf.order

    def lead(self, column: int) -> Lag:
        return self.timing.leads[column] if column >= 0 else NONE

    def distance(self, leaf: Leaf, shift: Lag) -> Lag:
        """How far back in the written model the occurrence lies; exactly nothing if it is newest."""
        column = self.system.column_of.get(leaf.name)
        back = NONE if column is None else self.timing.leads[column]
        if leaf.lag is not ZERO:
            back = back.plus(self.lags.of(leaf.lag))
        return back.minus(shift) if back != shift and self.compare.exceeds(back, shift) else NONE

    def onset(self, quantity: Quantity) -> Lag:
        if not self.timing.lead_in.terms:
            return NONE
        if (step := self._giving.get(quantity)) and step in self._onsets:
            return self._onsets[step]
        return self.early.get(quantity) or self.compare.smaller(self.lead(quantity[0]), self.timing.lead_in)

    @cached_property
    def _giving(self) -> dict[Quantity, WrittenRow]:
        """The `source` of each quantity that changes whenever its equation does."""
        columns, held = self.system.columns, self.system.set_by_when
        return {q: step for q, step in self.source.items() if columns[q[0]].name not in held} if held else self.source

    def moves(self, quantity: Quantity) -> bool:
        return self.compare.exceeds(self.onset(quantity), self.lead(quantity[0]))

    def begin(self, quantity: Quantity) -> Lag:
        """How long before the start the quantity has the value that initialization gives it, for the last time."""
        if (begin := self._begins.get(quantity)) is None:
            step = self.source.get(quantity)
            begin = self._begins[quantity] = self.begin_of(step) if step else self.lead(quantity[0])
        return begin

    def begin_of(self, step: WrittenRow) -> Lag:
        """The equation's own start, or its onset if it rests beyond that."""
        return self.compare.smaller(self.timing.shifts[step[0]], self._onsets[step])

    def runs_early(self, quantity: Quantity) -> bool:
        """Whether its past is computed before its `begin`, from the past of what it reads."""
        return self.compare.exceeds(self.onset(quantity), self.begin(quantity))

    def reach(self, leaf: Leaf) -> Lag:
        """How long before the start the written model has the value that the occurrence has at the start."""
        lead = self.lead(self.system.column_of.get(leaf.name, -1))
        return lead if leaf.lag is ZERO else lead.plus(self.lags.of(leaf.lag))

    @cached_property
    def remembering(self) -> frozenset[int]:
        """The first rows of the clauses that have a memory. They do nothing before their own start."""
        return frozenset(each.rows.start for each in self.system.clauses if remembers(self.system, each))

    def derivative_onset(self, leaf: Leaf, shift: Lag) -> Lag:
        """How long before the start an outer derivative, read with this shift, may first be other than 0."""
        if leaf.name == CLOCK:
            return shift.minus(self.lags.of(leaf.lag))
        column = self.quantity(leaf)[0]
        onset = self.onset((column, leaf.held))
        for order in range(leaf.held + 1, leaf.order):
            onset = self.compare.smaller(onset, self.onset((column, order)))
        return onset.minus(self.distance(leaf, shift))

    def is_guarded(self, leaf: Leaf, context: Context) -> bool:
        if not leaf.is_outer_derivative or leaf in context.unguarded:
            return False
        return leaf.varies or self.compare.exceeds(context.onset, self.derivative_onset(leaf, context.shift))

    def has_history(self, leaf: Leaf) -> bool:
        """Whether the occurrence reaches back into a declared history."""
        timing = self.timing
        if leaf.name not in timing.histories:
            return False
        return leaf.varies or self.compare.exceeds(self.lags.of(leaf.lag), timing.overridden.get(leaf.name, NONE))

    def context(self, step: WrittenRow) -> Context:
        row, count = step
        shift = self.timing.shifts[row]
        if not self.timing.lead_in.terms:
            return Context(shift) if shift.terms else _IN_STEP
        if (row, 0) not in self._onsets:
            return Context(shift, self.timing.lead_in)
        onset = self._onsets[row, 0]
        for lower in range(1, count):
            onset = self.compare.larger(onset, self._onsets[row, lower])
        return Context(shift, onset, self._unguarded.get(step, frozenset()))

    def contexts(self, rows: list[int], count: int) -> list[Context]:
        if self.timing.lead_in.terms or self.timing.is_shifted:
            return list(map(self.context, zip(rows, repeat(count))))
        return [_IN_STEP] * len(rows)

    def _unknowns(self, step: WrittenRow) -> list[tuple[Leaf, WrittenRow]]:
        """What the equation reads from others in the same instant, and from which."""
        shift, unknowns = self.timing.shifts[step[0]], []
        for leaf in self.reads[step]:
            source = self.source.get(self.quantity(leaf))
            if source and leaf.varying is ZERO and not self.distance(leaf, shift).terms:
                unknowns.append((leaf, source))
        return unknowns

    @cached_property
    def blocks(self) -> list[list[WrittenRow]]:
        steps = list(self.reads)
        place = {step: number for number, step in enumerate(steps)}
        needs = [[place[source] for _, source in self._unknowns(step)] for step in steps]
        return [list(map(steps.__getitem__, block)) for block in sorted_blocks(needs)]

    def _propagate(self) -> None:
        compare, lead_in, onsets = self.compare, self.timing.lead_in, self._onsets
        for quantity, step in self.source.items():
            onsets[step] = compare.smaller(self.lead(quantity[0]), lead_in)
        pending = {step: None for block in reversed(self.blocks) for step in block}
        readers: dict[WrittenRow, list[WrittenRow]] = {}
        columns = set(map(self.system.column_of.get, self.system.additions.undone.resting))
        resting = {step for quantity, step in self.source.items() if quantity[0] in columns} if columns else set()
        while pending:
            step, _ = pending.popitem()
            onset = before = onsets[step]
            if onset == lead_in:
                continue
            for candidate in self._candidates(step):
                if candidate != onset:
                    onset = compare.larger(onset, candidate)
            if step[0] in self.remembering or step in resting:
                onset = compare.smaller(self.timing.shifts[step[0]], onset)
            onset = onsets[step] = compare.smaller(lead_in, onset)
            if onset != before and compare.exceeds(onset, before):
                readers = readers or self._readers()
                for reader in readers.get(step, ()):
                    pending[reader] = None

    def _readers(self) -> dict[WrittenRow, list[WrittenRow]]:
        """For each equation, those whose onset depends on its own."""
        readers: dict[WrittenRow, list[WrittenRow]] = defaultdict(list)
        for step, leaves in self.reads.items():
            if step[1]:
                readers[step[0], step[1] - 1].append(step)
            for leaf in leaves:
                column = self.system.column_of.get(leaf.name, -1)
                for order in range(leaf.held, leaf.order + 1):
                    if (source := self.source.get((column, order))) is not None:
                        readers[source].append(step)
        return readers

    def _candidates(self, step: WrittenRow) -> list[Lag]:
        row, count = step
        shift, onsets = self.timing.shifts[row], []
        if count:
            onsets.append(self._onsets[row, count - 1])
        elif self._has_derivative(step):
            onsets.append(shift)  # the user's outer derivatives count from the equation's start, and may jump there
        for leaf in self.reads[step]:
            if leaf.name == CLOCK:
                onsets.append(shift.minus(self.lags.of(leaf.lag)))
                continue
            column, distance = self.system.column_of.get(leaf.name, -1), self.distance(leaf, shift)
            for order in range(leaf.held, leaf.order + 1):
                onsets.append(self.onset((column, order)).minus(distance))
            if self.timing.histories and self.has_history(leaf):
                onsets.append(shift)
        if row in self.remembering or (row in self.system.timed_rows and self._has_clock(step)):
            onsets.append(shift)
        return onsets

    def _has_clock(self, step: WrittenRow) -> bool:
        if (instance := self.instance(step)) and instance.template.is_plain:
            return False
        return any(is_builtin(node, "sample") for node in walk(*expressions_of([self.clause(step)])))

    def _has_derivative(self, step: WrittenRow) -> bool:
        return any(leaf.held < leaf.order for leaf in self.reads[step])

    def _differentiate_again(self) -> None:
        """An outer derivative with no guard is a quantity like any other, so its derivative is the next outer one."""
        self._unguarded = {}
        for row, derivatives in self.derivatives.equations.items():
            if (row, 0) not in self.reads or (len(derivatives) == 1 and not self._has_derivative((row, 0))):
                continue
            instance = self.system.instance(row)
            self._equations[row] = []
            for count in range(len(derivatives)):
                hold = rewriter(
                    partial(self._held, self.context((row, count))), self.system.lowering.functions.with_args
                )
                instance = Instance(instance.template, tuple(map(hold, instance.atoms)))
                instance = instance.derivative(self.system.lowering.differentiate)
                self._equations[row].append(instance)
                before = self.reads.get((row, count + 1), [])
                self.reads[row, count + 1] = self._leaves((row, count + 1))
                if {leaf[:3] for leaf in before} != {leaf[:3] for leaf in self.reads[row, count + 1]}:
                    vars(self).pop("blocks", None)
            self._equations[row] = with_shared_parts(self.system, self._equations[row])

    def _held(self, context: Context, node: Expr) -> Expr | None:
        if node.op != "leaf":
            return None
        leaf = leaf_of(node)
        return (
            leaf._replace(held=leaf.order).node()
            if leaf.is_outer_derivative and not self.is_guarded(leaf, context)
            else node
        )

    def _free_unknowns(self) -> bool:
        """Drops the guards that would hide the unknown of their own equation. Returns whether more states run early."""
        before = dict(self.early)
        with_derivative = set(filter(self._has_derivative, self.reads))
        quantities_of: dict[WrittenRow, list[Quantity]] = {}
        for quantity, step in self.source.items() if with_derivative else ():
            quantities_of.setdefault(step, []).append(quantity)
        for block in self.blocks:
            if with_derivative.isdisjoint(block):
                continue
            unknowns = [quantity for step in block for quantity in quantities_of[step]]
            inside = {quantity: place for place, quantity in enumerate(unknowns)}
            own = {step: [leaf for leaf, _ in self._unknowns(step) if self.quantity(leaf) in inside] for step in block}
            if not any(leaf.is_outer_derivative for leaves in own.values() for leaf in leaves):
                continue
            guarded = {step: [x for x in own[step] if self.is_guarded(x, self.context(step))] for step in block}
            rows = [[inside[self.quantity(leaf)] for leaf in own[step] if leaf not in guarded[step]] for step in block]
            if any(guarded.values()) and -1 in extend_matching(rows, len(inside), range(len(rows))):
                for step, leaves in guarded.items():
                    self._unguarded[step] = frozenset(leaves)
                    if leaves and (step[0], 0) in with_derivative:
                        self._run_early(inside, self.context(step).onset)
        return self.early != before

    def _run_early(self, rates: Iterable[Quantity], onset: Lag) -> None:
        for column, order in rates:
            for quantity in ((column, lower) for lower in range(order)):
                if quantity not in self.source and self.compare.exceeds(onset, self.onset(quantity)):
                    self.early[quantity] = onset

    def downstream(self, quantities: Iterable[Quantity]) -> dict[Quantity, None]:
        """The quantities, and all that are computed from them without an integration."""
        readers: dict[Quantity, list[WrittenRow]] = {}
        for step, leaves in self.reads.items():
            for leaf in leaves:
                readers.setdefault(self.quantity(leaf), []).append(step)
        given: dict[WrittenRow, list[Quantity]] = {}
        for quantity, step in self.source.items():
            given.setdefault(step, []).append(quantity)
        reached = dict.fromkeys(quantities)
        pending = list(reached)
        while pending:
            new = [
                quantity
                for step in readers.get(pending.pop(), ())
                for quantity in given.pop(step, ())
                if quantity not in reached
            ]
            reached |= dict.fromkeys(new)
            pending += new
        return reached

    def require_true_derivatives(self) -> None:
        """With no guard, a derivative in the lead-in is a rate, which nothing may take for the derivative of a past."""
        steps = {step for step, leaves in self._unguarded.items() if leaves}
        if not steps:
            return
        tainted = self.downstream(quantity for quantity, step in self.source.items() if step in steps)
        for step, leaves in self.reads.items():
            for leaf in leaves:
                quantity = self.quantity(leaf)
                if not (leaf.is_outer_derivative and leaf.is_delayed and quantity in tainted) or step in steps:
                    continue
                held = (quantity[0], leaf.held)
                if self.moves(held) and held not in self.early and not self.has_history(leaf):
                    rows = [step[0], *(row for row, _ in steps)]
                    message = (
                        f"The slope of the past of {leaf.name} is needed, but that past follows from a constraint "
                        f"between states that start at different times:{rows_text(self.system, rows)}"
                    )
                    remedy = f"Give {leaf.name} a history."
                    raise RefusalError("unsupported", message, position_of(self.system, rows), remedy)
