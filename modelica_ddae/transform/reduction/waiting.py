"""A part starts once, whole: what it may do while it waits, and when its late initial values are solved for.

Most of what waits simply rests. But the lead-in moves some values before the start of their readers, and a late value
is wrong until it is solved for. Such values are *unsettled*. A memory that reads one is *held* until its own start. An
equation that could leave its domain or take another root is *pinned* until its result is needed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from ...messages.errors import RefusalError
from ...messages.phrases import indented, listing, shortened
from ...model.expression import Expr, is_builtin, walk
from ...model.flat import Equation, expressions_of
from ...model.printing import show
from ...structure import connected_groups, sorted_blocks
from ..dae.comparisons import Assumption, RecordedComparison
from ..dae.domains import Domains
from ..dae.lags import NONE, Lag
from ..dae.lowering import Leaf, leaf_of
from ..dae.messages import as_written, position_of, row_text, rows_text
from ..dae.system import Quantity
from ..events.ties import Reactions, Tie
from .initial_system import PRE, InitialSystem, Unknown
from .startup import Startup, WrittenRow


class LateBlock(NamedTuple):
    """Rows of the initial system that are solved together, that long before the start. With no unknown, a check."""

    rows: list[int]
    stage: Lag


class _Demand(NamedTuple):
    """A first value is needed that long before the start, on account of this row."""

    stage: Lag
    row: int


@dataclass(frozen=True)
class Waiting:
    """`needed` and `pinned` say from how long before the start on an equation has to be right. What is read of a
    `replaced` quantity before its own start is its first value.

    `ties` or `parameters` mean that the model must change before it can be written: values are needed sooner than the
    lead-in computes them, which `obstacle` words, or parameters are late.
    """

    initial: InitialSystem | None = None
    blocks: tuple[LateBlock, ...] = ()
    unsettled: frozenset[Quantity] = frozenset()
    replaced: frozenset[Quantity] = frozenset()
    needed: Mapping[WrittenRow, Lag] = field(default_factory=dict)
    pinned: Mapping[WrittenRow, Lag] = field(default_factory=dict)
    held: tuple[int, ...] = ()
    ties: tuple[Tie, ...] = ()
    obstacle: RefusalError | None = None
    parameters: tuple[str, ...] = ()
    assumptions: tuple[Assumption, ...] = ()

    @cached_property
    def solved(self) -> frozenset[Unknown | None]:
        """The late unknowns whose first values the `blocks` give."""
        initial = self.initial
        return frozenset(initial.solved_for[row] for block in self.blocks for row in block.rows if initial)

    @cached_property
    def fixed_late(self) -> frozenset[str]:
        """The variables whose `fixed = true` is a late condition."""
        initial = self.initial
        return frozenset(filter(None, (initial.rows[row].variable for row in initial.late_rows)) if initial else ())

    def is_late(self, unknown: Unknown) -> bool:
        return self.initial is not None and unknown in self.initial.late


def plan_waiting(planned: Startup, reactions: Reactions) -> Waiting:
    if not planned.timing.lead_in.terms:
        return Waiting()
    compare = RecordedComparison(planned.lags)
    startup = planned.comparing_by(compare)
    waiting = _Planner(startup, reactions).result() if _is_stirred(startup) else Waiting()
    return replace(waiting, assumptions=tuple(compare.assumptions))


def _outside_leaves(startup: Startup) -> list[Leaf]:
    """What the initial equations and the assertions read."""
    system = startup.system
    aside = [numbered.lowered for numbered in system.clauses if numbered.kind == "aside"]
    return system.lowering.leaves(*expressions_of([*system.initial, *aside]))


def _stirs(startup: Startup, leaf: Leaf) -> bool:
    """Whether the occurrence changes before the start of its reader."""
    quantity = startup.quantity(leaf)
    if quantity[0] < 0 or startup.has_history(leaf):
        return False
    return startup.compare.exceeds(startup.onset(quantity), startup.reach(leaf))


def _is_stirred(startup: Startup) -> bool:
    system = startup.system
    fixed = [Leaf(v.name) for v in system.columns if v.modifiers and v.attribute("fixed")]
    leaves = {leaf: None for each in (*startup.reads.values(), _outside_leaves(startup), fixed) for leaf in each}
    return any([_stirs(startup, leaf) for leaf in leaves])  # noqa: C419


class _Planner:
    def __init__(self, startup: Startup, reactions: Reactions) -> None:
        self.startup, self.reactions = startup, reactions
        self.system, self.timing, self.compare = startup.system, startup.timing, startup.compare
        self.initial = InitialSystem(startup)
        self.needed: dict[WrittenRow, Lag] = {}
        self.demands: dict[Unknown, _Demand] = {}
        self.replaced: set[Quantity] = set()
        self.ties: list[Tie] = []
        self.obstacle: RefusalError | None = None

    def result(self) -> Waiting:
        initial, startup = self.initial, self.startup
        if parameters := tuple(each for each in initial.late if isinstance(each, str)):
            return Waiting(parameters=parameters)
        self._demand_memories()
        self._propagate_needs()
        pinned = self._pinned()
        blocks = self._blocks(pinned)
        initial.release({number for block in blocks for number in block.rows})
        unsettled = frozenset([*self.unsettled, *filter(startup.moves, startup.source), *startup.early])
        return Waiting(
            initial, blocks, unsettled, frozenset(self.replaced), self.needed, pinned, self._held(), tuple(self.ties),
            self.obstacle,
        )  # fmt: skip

    @cached_property
    def unsettled(self) -> dict[Quantity, None]:
        """Those of the unsettled quantities that do not merely move."""
        startup = self.startup
        late = [each for each in self.initial.late if not isinstance(each, str) and each[1] != PRE]
        stirred = [
            quantity
            for quantity, step in (startup.source.items() if startup.early else ())
            if step[0] in startup.remembering and any(_stirs(startup, leaf) for leaf in startup.reads[step])
        ]
        return dict.fromkeys(late) | (startup.downstream(stirred) if stirred else {})

    def _is_unsettled(self, leaf: Leaf) -> bool:
        return self.startup.quantity(leaf) in self.unsettled or _stirs(self.startup, leaf)

    def _demand(self, unknown: Unknown, stage: Lag, row: int) -> None:
        if unknown not in self.demands or self.compare.exceeds(stage, self.demands[unknown].stage):
            self.demands[unknown] = _Demand(stage, row)

    def _demand_memories(self) -> None:
        """Late states, `pre` values and what when-clauses hold are set at their own start."""
        startup = self.startup
        for unknown in self.initial.late:
            assert not isinstance(unknown, str)
            column, order = unknown
            row, name = startup.jacobian.row_of[column], self.system.columns[column].name
            if not name:
                continue
            if unknown in startup.early or column in startup.derivatives.left_columns:
                message = f"The initial value of {name} follows from the lead-in, in which {name} has to run already:"
                raise RefusalError("unsupported", message + self._text([self.initial.row_of[unknown]]), None)
            numbered = self.system.clause_of_row[row]
            is_kept = numbered.kind == "block" and numbered.rows.start in startup.remembering
            if order == PRE or unknown not in startup.source or (is_kept and name in self.system.lowering.discrete):
                self._demand(unknown, startup.begin((column, max(order, 0))), row)

    def _propagate_needs(self) -> None:
        """Follows each read of a past back to the equations that compute it, or to a first value that stands for it."""
        startup, timing, compare = self.startup, self.timing, self.compare
        for column, order in startup.early:
            if step := startup.source.get((column, order + 1)):
                self.needed[step] = timing.lead_in
        outside = _outside_leaves(startup)
        pending: dict[WrittenRow | None, None] = dict.fromkeys([*startup.reads, None])
        while pending:
            reader = pending.popitem()[0]
            leaves = startup.reads[reader] if reader else outside
            if not (leaves := leaves if reader in self.needed else [leaf for leaf in leaves if leaf.is_delayed]):
                continue
            shift = timing.shifts[reader[0]] if reader else NONE
            need = self._need(reader) if reader else NONE
            for leaf in self._with_integrals(leaves):
                quantity = startup.quantity(leaf)
                if quantity[0] < 0:
                    continue
                earliest = need.minus(shift).plus(startup.reach(leaf))
                earliest = earliest.plus(timing.lead_in) if leaf.varies else earliest
                if startup.has_history(leaf):
                    end = startup.lead(quantity[0]).plus(timing.overridden.get(leaf.name, NONE))
                    earliest = compare.smaller(earliest, end)
                if not compare.exceeds(earliest, startup.begin(quantity)):
                    continue
                source = startup.source.get(quantity)
                if not startup.runs_early(quantity):
                    if quantity in self.unsettled:
                        self.replaced.add(quantity)
                        self._demand(quantity, need, reader[0] if reader else startup.jacobian.row_of[quantity[0]])
                elif source:
                    is_first = not compare.exceeds(startup.onset(quantity), earliest)
                    is_first = is_first and quantity not in self.initial.tainted
                    wanted = timing.lead_in if is_first else compare.smaller(earliest, timing.lead_in)
                    if compare.exceeds(wanted, self._need(source)):
                        self.needed[source] = wanted
                        pending[source] = None

    def _with_integrals(self, leaves: Iterable[Leaf]) -> Iterator[Leaf]:
        """Where the slope of a computed past is read, that past has to be right too."""
        for leaf in leaves:
            yield leaf
            for order in range(leaf.held, leaf.order) if leaf.name else ():
                if self.startup.runs_early(self.startup.quantity(lower := leaf._replace(order=order))):
                    yield lower

    def _need(self, step: WrittenRow) -> Lag:
        return self.needed[step] if step in self.needed else self.startup.begin_of(step)

    def _pinned(self) -> dict[WrittenRow, Lag]:
        startup, system = self.startup, self.system
        domains = Domains(lambda node: system.lowering.is_leaf(node) and self._is_unsettled(leaf_of(node)))
        late = {step: quantity for quantity, step in startup.source.items() if quantity in self.initial.late}
        pinned: dict[WrittenRow, Lag] = {}
        for block in startup.blocks if not all(map(self._is_affine, late)) else ():
            steps = [step for step in block if step in late]
            if any(self._is_hazard(step, late[step], domains, len(block) > 1) for step in steps):
                needs = {step: self._need(step) for step in steps}
                pinned |= {step: need for step, need in needs.items() if self.timing.is_held(need)}
        for step in late:
            nodes = [] if self._is_affine(step) else walk(*expressions_of([startup.clause(step)]))
            if any(is_builtin(node, "spatialDistribution") and domains.varies(node.args[2]) for node in nodes):
                message = "The lead-in moves the position of this spatialDistribution before its start:"
                raise RefusalError("unsupported", message + rows_text(system, step[:1]), position_of(system, step[:1]))
        return pinned

    def _is_affine(self, step: WrittenRow) -> bool:
        instance = self.startup.instance(step)
        return instance is not None and instance.template.is_affine

    def _is_hazard(self, step: WrittenRow, quantity: Quantity, domains: Domains, is_in_loop: bool) -> bool:
        if self._is_affine(step):
            return False
        clause = self.startup.clause(step)
        if not all(map(domains.is_total, expressions_of([clause]))):
            return True
        if not isinstance(clause, Equation):
            return False
        if all(map(domains.is_linear, clause[:2])):
            return False
        if is_in_loop and self.system.columns[quantity[0]].type == "Real":
            return True

        def is_unknown(node: Expr) -> bool:
            if node.op not in ("ref", "leaf") or self.startup.quantity(leaf := leaf_of(node)) != quantity:
                return False
            return not (leaf.varies or self.startup.distance(leaf, self.timing.shifts[step[0]]).terms)

        return explicit_value(clause, is_unknown) is None

    def _held(self) -> tuple[int, ...]:
        """Memories that share events are held together, so that their rounds keep their order."""
        startup, reactions, shifts = self.startup, self.reactions, self.timing.shifts
        late = {startup.source[each][0] for each in self.unsettled if each in startup.source}
        rows_late = (self.initial.rows[number].step for number in self.initial.late_rows)
        late |= {step[0] for step in rows_late if step}
        rows = [row for row in sorted(startup.remembering) if (row, 0) in startup.reads]
        seeds = [row for row in rows if row in late or any(map(self._is_unsettled, startup.reads[row, 0]))]
        if not seeds:
            return ()
        links = [(row, reactions.first_row(column)) for row, column in reactions.present_reads]
        links += [(reactions.first_row(self.system.column_of[name]), row) for name, row in self._resets()]
        links = [(row, other) for row, other in links if not self.compare.differ(shifts[row], shifts[other])]
        group = connected_groups(len(shifts), links)
        groups = {group[row] for row in seeds}
        return tuple(row for row in rows if group[row] in groups and self.timing.is_held(shifts[row]))

    def _resets(self) -> Iterator[tuple[str, int]]:
        return ((name, row) for name, rows in self.system.resetting.items() for row in rows)

    def _blocks(self, pinned: Mapping[WrittenRow, Lag]) -> tuple[LateBlock, ...]:
        """The late rows that the demands and the checks need, in the order of solving."""
        initial = self.initial
        rows = [k for k in sorted(initial.late_rows) if initial.rows[k].given]
        if not self.demands and all(initial.solved_for[number] is not None for number in rows):
            return ()
        place = {number: k for k, number in enumerate(rows)}
        needs = [[place[initial.row_of[x]] for x in self._late_unknowns(number)] for number in rows]
        blocks = []
        for members in reversed(sorted_blocks(needs) if rows else []):
            own = [rows[k] for k in members]
            unknowns = [initial.solved_for[number] for number in own]
            demands = [self.demands[each] for each in unknowns if each in self.demands]
            if None in unknowns:
                self._require_redundant(own[0])
                demands.append(_Demand(NONE, -1))
            if not demands:
                continue
            first = demands[0]
            for demand in demands:
                first = demand if self.compare.exceeds(demand.stage, first.stage) else first
            blocks.append(LateBlock(own, first.stage))
            for number in own:
                for unknown in self._late_unknowns(number):
                    self._demand(unknown, *first)
                for leaf in initial.live(initial.rows[number]):
                    self._require_known(leaf, first, number, pinned)
        return tuple(reversed(blocks))

    def _late_unknowns(self, number: int) -> list[Unknown]:
        initial = self.initial
        return [each for each in initial.rows[number].unknowns if each in initial.late and each in initial.row_of]

    def _require_known(self, leaf: Leaf, demand: _Demand, number: int, pinned: Mapping[WrittenRow, Lag]) -> None:
        """A value of the lead-in has to be there when a late row is solved. A greater lead may bring it in time."""
        startup, compare = self.startup, self.compare
        quantity, reach = startup.quantity(leaf), startup.reach(leaf)
        is_unready = startup.runs_early(quantity) and (
            quantity in self.initial.tainted or startup.source.get(quantity) in pinned
        )
        is_too_late = compare.exceeds(demand.stage, reach)
        if not (leaf.varies or is_too_late or (is_unready and not compare.exceeds(reach, demand.stage))):
            return
        what = shortened(show(as_written(leaf.node())))
        message = f"The start needs the value that {what} has then, before the lead-in can compute it:"
        remedy = "Give the states start values, or give a history to each variable whose past is read."
        position = self.initial.rows[number].clause.position  # type: ignore[union-attr]
        self.obstacle = RefusalError("unsupported", message + self._text(self._conditions_of(number)), position, remedy)
        lag = startup.lags.of(leaf.lag).plus(self.timing.shifts[demand.row]).minus(demand.stage)
        if leaf.varies or not is_too_late:
            raise self.obstacle
        self.ties.append(Tie(demand.row, quantity[0], lag if compare.differ(lag, NONE) else NONE))

    def _conditions_of(self, number: int) -> list[int]:
        initial = self.initial
        conditions = [k for k in initial.late_rows if initial.equations <= k < initial.conditions]
        return [number] if number >= initial.equations else [*sorted(conditions)[:3], number]

    def _require_redundant(self, number: int) -> None:
        """A condition that is left over can be checked. One that is to choose an earlier value cannot be met."""
        initial, startup = self.initial, self.startup
        row = initial.rows[number]
        if not isinstance(row.clause, Equation):
            return
        chosen = {each for each in initial.solved_for[initial.conditions :] if each is not None}
        pending = [*map(startup.quantity, row.leaves), *(x for x in row.unknowns if not isinstance(x, str))]
        seen = set(pending)
        while pending:
            quantity = column, order = pending.pop()
            if quantity in chosen and order != PRE:
                name = listing([self.system.columns[column].name])
                message = (
                    f"This initial condition would have to determine the start value of {name}, but a shifted equation "
                    f"gives what it reads only from a later value of {name}:{self._text([number])}"
                )
                raise RefusalError("unsupported", message, row.clause.position, f"Put the condition on {name}.")
            step = startup.source.get(quantity)
            read: Iterable[Quantity] = map(startup.quantity, startup.reads[step]) if step else [(column, order + 1)]
            new = [(c, k) for c, k in read if (c, k) not in seen and c >= 0 and k <= startup.jacobian.order[c]]
            seen.update(new)
            pending += new

    def _text(self, numbers: Iterable[int]) -> str:
        return indented([initial_text(self.initial, number) for number in numbers], 0)


def initial_text(initial: InitialSystem, number: int) -> str:
    row = initial.rows[number]
    if row.step:
        return row_text(initial.system, row.step[0])
    if not isinstance(row.clause, Equation):
        return "an initial algorithm"
    return shortened(f"{show(as_written(row.clause.left))} = {show(as_written(row.clause.right))}")


def explicit_value(equation: Equation, is_unknown: Callable[[Expr], bool]) -> Expr | None:
    """The side of an equation that says what the unknown is, if the other side is just that."""
    for side, other in (equation[:2], equation[1::-1]):
        if is_unknown(side) and not any(map(is_unknown, _without_pre(other))):
            return other
    return None


def _without_pre(root: Expr) -> Iterator[Expr]:
    pending, seen = [root], set[Expr]()
    while pending:
        node = pending.pop()
        if node not in seen and not is_builtin(node, "pre"):
            seen.add(node)
            yield node
            pending += node.args
