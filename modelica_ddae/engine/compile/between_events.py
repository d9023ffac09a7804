"""The equations as they are between events, where most of a run's time goes.

There the discrete variables and the zero crossings keep their values, so their equations are left out and loops through
them fall apart. Aliases are replaced. What is left is split by what needs it, so no evaluation computes more than that.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from typing import NamedTuple

from ...model import algebra
from ...model.expression import FALSE, NUMBERS, Expr, make, rewriter, walk, with_args
from ...model.flat import Effect, expressions_of, map_clauses, walk_clauses
from ...model.simplify import rebuild
from ..system import Row, SlotSystem, crossings_in, slots_in
from .block_code import BlockCoder, expressions_in_rows
from .blocks import Block, reads_of, sort, upstream
from .linear import linear_form
from .module import CodeLine
from .program import Programs
from .slot_code import SlotCoder

Steps = tuple[Callable[[], None], ...]


class BetweenEvents(NamedTuple):
    """Each of the first three computes that much. They raise what Python does, with no place and no explanation."""

    rates: Steps  # the derivatives of the states
    watched: Steps  # the delayed signals, the iterated unknowns, and all that `arguments` read
    everything: Steps
    arguments: dict[int, Callable[[], float]]  # of each zero crossing that is not in an algorithm
    iterated: list[int]
    kept: list[int]  # the slots that only an event computes
    idle: set[int]  # the passive zero crossings on which nothing but outputs depend
    dynamic: list[Block]  # of `rates`
    coder: BlockCoder


def between_events(programs: Programs, at_events: Sequence[Block]) -> BetweenEvents:
    """The parameters must have their values, which scale the loops."""
    system, module = programs.system, programs.module
    in_algorithms = crossings_in(*expressions_in_rows([row for row in system.rows if row.procedure]))
    held = set(range(len(system.crossings))) - {int(node.value) for node in in_algorithms}
    coder = BlockCoder(programs.store, SlotCoder(programs.library, system.types, held))
    blocks, change = _varying_blocks(system, at_events)
    codes = [coder.lines(block) for block in blocks]
    effects = map_clauses(system.effects, change)
    plain = [side for block in at_events for row in block.rows if not row.procedure for side in row[:2]]
    crossings = {int(node.value): node for node in crossings_in(*map(change, plain), *expressions_of(effects))}
    arguments = {number: _argument(node) for number, node in crossings.items()}
    for_rates = upstream(blocks, range(system.states + 1, 2 * system.states + 1))
    signals = [*(delay.signal for delay in system.delays), *(s for each in system.transports for s in each.signals)]
    roots = [*signals, *coder.iterated, *(block.slots[0] for block in blocks if _has_to_be_watched(block))]
    for_watching = upstream(blocks, [*roots, *slots_in(*arguments.values())])
    parts: dict[tuple[bool, bool], list[CodeLine]] = {(a, b): [] for a in (True, False) for b in (True, False)}
    for lines, *needs in zip(codes, for_rates, for_watching, strict=True):
        parts[needs[0], needs[1]] += lines
    parts[False, False] += coder.coder.statements(effects)
    names = {key: module.define(lines) for key, lines in parts.items() if lines}
    named = {k: module.define([CodeLine(f"return {coder.coder.code(node)}")]) for k, node in arguments.items()}

    def steps(is_needed: Callable[[bool, bool], bool]) -> Steps:
        return tuple(module.function(name) for key, name in names.items() if is_needed(*key))

    computed = {slot for block in blocks for slot in block.slots}
    return BetweenEvents(
        steps(lambda rates, _: rates),
        steps(lambda _, watching: watching),
        steps(lambda *_: True),
        {number: module.function(name) for number, name in named.items()},
        coder.iterated,
        [s for block in at_events for s in block.slots if s not in computed or system.slots[s].kind == "discrete"],
        _idle(system, blocks, crossings, [*roots, *range(system.states + 1, 2 * system.states + 1)]),
        list(compress(blocks, for_rates)),
        coder,
    )


def _argument(crossing: Expr) -> Expr:
    first = crossing.args[0]
    return make("sum", (first, make("neg", (crossing.args[1],)))) if crossing.op == "pick" else first


def _has_to_be_watched(block: Block) -> bool:
    """An algorithm computes the arguments of its own zero crossings, and reading the past sets the longest step."""
    if any(row.procedure for row in block.rows):
        return bool(crossings_in(*expressions_in_rows(block.rows)))
    return any(node.op in ("recall", "carried") for node in walk(*expressions_in_rows(block.rows)))


def _varying_blocks(system: SlotSystem, at_events: Iterable[Block]) -> tuple[list[Block], Callable[[Expr], Expr]]:
    """The blocks that change between events, and the function that gives any expression its form there."""
    pulses = [system.flags["event"], system.flags["initial"], *(sample.slot for sample in system.samples)]
    replaced: dict[Expr, Expr] = dict.fromkeys(map(system.node, pulses), FALSE)
    given = {slot for block in at_events for slot in block.slots}
    varying = {k for k, slot in enumerate(system.slots) if slot.kind == "continuous" and k not in given}
    blocks = []

    def rebuilt(node: Expr, args: tuple[Expr, ...]) -> Expr:
        return rebuild(node, args) if node.op in ("if", "and", "or", "not", "neg") else with_args(node, args)

    def reads(row: Row) -> list[int]:
        return reads_of(row) if row.procedure else _live_reads(system, row)

    for whole in at_events:
        change = rewriter(replaced.get, rebuilt)
        pairs = [
            (row if row.procedure else row._replace(left=change(row.left), right=change(row.right)), slot)
            for row, slot in zip(whole.rows, whole.slots, strict=True)
            if row.procedure or system.slots[slot].kind == "continuous"
        ]
        rows, slots = [row for row, _ in pairs], [slot for _, slot in pairs]
        for block in sort(rows, slots, reads) if len(rows) > 1 else [Block(rows, slots, [reads(r)]) for r in rows]:
            if _varies(system, block, varying):
                varying.update(slot for slot in block.slots if system.slots[slot].kind == "continuous")
                blocks.append(block)
                if (value := _alias(system, block)) is not None:
                    replaced[system.node(block.slots[0])] = value
    return blocks, rewriter(replaced.get, rebuilt)


def _live_reads(system: SlotSystem, row: Row) -> list[int]:
    """Without the arguments of the zero crossings that hold their values. One that is released may uncover others."""
    slots, seen, pending = [], set(), [row.right, row.left]
    while pending:
        if (node := pending.pop()) not in seen:
            seen.add(node)
            if node.op == "slot":
                slots.append(int(node.value))
            elif node.op != "crossing":
                pending += node.args
            elif node.name != "value" and system.crossings[int(node.value)].passive:
                return reads_of(row)
    return slots


def _varies(system: SlotSystem, block: Block, varying: set[int]) -> bool:
    expressions = expressions_in_rows(block.rows)
    if all(system.slots[slot].kind == "discrete" for slot in block.slots):
        bodies = [row.procedure.body for row in block.rows if row.procedure]
        if not (
            crossings_in(*expressions) or any(isinstance(c, Effect) for body in bodies for c in walk_clauses(body))
        ):
            return False
    if any(not varying.isdisjoint(each) for each in block.reads):
        return True
    functions = system.model.functions
    impure = (
        n.op == "call" and n.name in functions and functions[n.name].purity == "impure" for n in walk(*expressions)
    )
    return any(impure) or _has_to_be_watched(block)


def _alias(system: SlotSystem, block: Block) -> Expr | None:
    """The other slot, or its negative, if the block says no more than that its own is equal to it."""
    row, slot = block.rows[0], block.slots[0]
    if len(block.rows) > 1 or row.procedure or len(block.reads[0]) != 2:
        return None
    form = linear_form(row.left, row.right, (slot,))
    factor = form.coefficients.get(slot) if form else None
    if form is None or factor is None or factor.op not in NUMBERS or abs(factor.value) != 1:
        return None
    value = algebra.negate(form.rest) if factor.value > 0 else form.rest
    other = value.args[0] if value.op == "neg" else value
    return value if other.op == "slot" and other.name == "Real" else None


def _idle(system: SlotSystem, blocks: list[Block], crossings: dict[int, Expr], roots: list[int]) -> set[int]:
    kinds = system.crossings
    active = [node for k, node in crossings.items() if not kinds[k].passive or kinds[k].kind == "value"]
    is_needed = upstream(blocks, [*roots, *slots_in(*active)])
    outputs = [block.rows for block, needed in zip(blocks, is_needed, strict=True) if not needed and not block.rows[1:]]
    shown = {id(rows[0]) for rows in outputs}
    others = [row for block in blocks for row in block.rows if id(row) not in shown]
    discrete = [row for row in system.rows if any(system.slots[s].kind == "discrete" for s in slots_in(row.left)[:1])]
    needed = {node.value for node in crossings_in(*expressions_in_rows([*others, *discrete]), *active)}
    candidates = crossings_in(*expressions_in_rows([row for rows in outputs for row in rows]))
    return {int(node.value) for node in candidates if node.value not in needed}
