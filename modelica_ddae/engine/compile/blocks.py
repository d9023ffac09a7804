"""Which equation gives which slot, and in what order."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ...messages.errors import SimulationError
from ...model.expression import RELATIONS, Expr
from ...structure import extend_matching, maximum_matching, sorted_blocks
from ..system import Row, SlotSystem, slots_in


class Block(NamedTuple):
    rows: list[Row]
    slots: list[int]  # one for each row
    reads: list[list[int]]  # for each row


def reads_of(row: Row) -> list[int]:
    if row.procedure is None:
        return slots_in(row.left, row.right)
    first = row.procedure.outputs[0]  # a star through it keeps the rows of an algorithm in one block
    return [*row.procedure.outputs, *row.procedure.inputs] if row.left.value == first else [int(row.left.value), first]


def _candidates(row: Row, system: SlotSystem) -> list[int]:
    """The slots that a row could be solved for."""
    if row.explicit or (row.procedure and row.left.name != "Real"):
        return [int(row.left.value)]
    if row.procedure:
        return [int(row.left.value), *[slot for slot in row.procedure.inputs if system.slots[slot].type == "Real"]]
    kinds = {system.types.of(row.left).name, system.types.of(row.right).name}
    kind = "Real" if "Real" in kinds else "Integer" if kinds == {"Integer"} else ""
    bare = [int(side.value) for side in (row.left, row.right) if side.op == "slot"]
    if not kind:
        return bare
    slots = []
    seen: set[Expr] = set()
    pending = [row.right, row.left]
    while pending:
        node = pending.pop()
        if node.op == "slot" and node.name == kind and node not in seen:
            slots.append(int(node.value))
        if node not in seen and node.op != "crossing" and node.op not in RELATIONS:
            pending += node.args[:0:-1] if node.op == "if" else node.args[::-1]
        seen.add(node)
    return slots or bare


def match(system: SlotSystem, rows: Sequence[Row], unknowns: Sequence[int], required: int) -> list[int]:
    """Per row its slot, or -1. The first `required` rows come first; each later one wins over those after it."""
    column = {slot: k for k, slot in enumerate(unknowns)}
    options = [[column[slot] for slot in _candidates(row, system) if slot in column] for row in rows]
    # An algorithm is solved for one of its inputs only if nothing else will do.
    direct = [each[:1] if row.procedure else each for row, each in zip(rows[:required], options, strict=False)]
    matched = maximum_matching(direct, len(unknowns)) if direct and unknowns else [-1] * required
    matched = extend_matching(options, len(unknowns), range(len(rows)), matched + [-1] * (len(rows) - required))
    return [unknowns[k] if k >= 0 else -1 for k in matched]


def sort(rows: Sequence[Row], slots: Sequence[int], reads_of: Callable[[Row], list[int]] = reads_of) -> list[Block]:
    """The blocks of the rows that have a slot, each after those that it reads."""
    kept = [(row, slot) for row, slot in zip(rows, slots, strict=True) if slot >= 0]
    giver = {slot: k for k, (_, slot) in enumerate(kept)}
    reads = [reads_of(row) for row, _ in kept]
    needs = [[giver[slot] for slot in each if slot in giver] for each in reads]
    together: dict[int, int] = {}
    for k, (row, _) in enumerate(kept):
        if row.procedure:
            first = together.setdefault(id(row.procedure), k)
            needs[k].append(first)
            needs[first] += [k, *([giver[s] for s in row.procedure.inputs if s in giver] if k == first else [])]
    return [
        Block([kept[k][0] for k in members], [kept[k][1] for k in members], [reads[k] for k in members])
        for members in (sorted_blocks(needs) if kept else [])
    ]


def running_blocks(system: SlotSystem, with_past: bool = True) -> list[Block]:
    """The blocks that give all else from time, the states, the inputs and the past.

    Without a past, as at the first instant, each delay equals its argument.
    """
    rows = system.rows
    given = {*system.inputs.values(), *system.pre.values(), *system.flags.values()}
    given |= {sample.slot for sample in system.samples}
    if with_past:
        given |= {delay.output for delay in system.delays if not delay.varies}
    else:
        rows = [row for row in rows if row.right.op != "recall"]
        rows += [Row(system.node(each.output), system.node(each.signal), each.position) for each in system.delays]
    unknowns = [
        k for k, slot in enumerate(system.slots) if k > system.states and slot.kind != "parameter" and k not in given
    ]
    slots = match(system, rows, unknowns, len(rows))
    spare = [row for row, slot in zip(rows, slots, strict=True) if slot < 0]
    missing = sorted(set(unknowns).difference(slots))
    if spare or missing:
        problems = [f"no equation gives {system.listed(missing)}"] if missing else []
        if spare:
            problems.append(f"the equation in {system.listed(reads_of(spare[0])) or 'no variable'} has no unknown left")
        raise SimulationError(
            "not_index_one",
            f"The model is not a balanced system of index 1 with causal delays: {', and '.join(problems)}.",
            spare[0].position if spare else None,
            "Reduce the model first, without --keep-index, or run it with `--engine omc`.",
        )
    return sort(rows, slots)


def upstream(blocks: Sequence[Block], slots: Iterable[int]) -> list[bool]:
    """Per block, whether `slots` depend on it."""
    needed = set(slots)
    is_needed = []
    for block in reversed(blocks):
        is_needed.append(not needed.isdisjoint(block.slots))
        if is_needed[-1]:
            needed.update(*block.reads)
    return is_needed[::-1]
