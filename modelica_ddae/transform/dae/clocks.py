"""Clocked partitions (specification 3.6, section 16.7). They are found only to be passed through."""

from __future__ import annotations

from collections.abc import Set

from ...model.builtins import CLOCKED
from ...model.expression import BUILTIN, Expr, walk
from ...model.flat import Clause, Model, When, expressions_of
from ...model.types import Types
from ...structure import connected_groups


def clocked_parts(model: Model, signals: Set[str], types: Types) -> tuple[set[int], set[str]]:
    """Returns the places of the clocked equations, and the names of the clocked variables."""
    nodes = walk(*expressions_of(model.equations), holding=BUILTIN)
    if not any(node.op == "builtin" and (node.name in CLOCKED or _samples(node, types)) for node in nodes):
        return set(), set()
    numbers = {name: number for number, name in enumerate(sorted(signals), len(model.equations))}
    seeds = [numbers[name] for name in signals if types.variables[name].type == "Clock"]
    links = []
    for place, clause in enumerate(model.equations):
        has_clock, names, held = _scan(clause, signals, types)
        seeds += [place] * has_clock + [numbers[name] for name in held]
        links += [(place, numbers[name]) for name in names]
    groups = connected_groups(len(model.equations) + len(numbers), links)
    clocked = {groups[seed] for seed in seeds}
    places = {place for place in range(len(model.equations)) if groups[place] in clocked}
    return places, {name for name, number in numbers.items() if groups[number] in clocked}


def _samples(call: Expr, types: Types) -> bool:
    """Tells whether a call is the clocked `sample`, and not `sample(start, interval)`."""
    return call.name == "sample" and (len(call.args) == 1 or types.of(call.args[1]).name == "Clock")


def _scan(clause: Clause, signals: Set[str], types: Types) -> tuple[bool, set[str], set[str]]:
    """Returns whether a clause has a clocked operator, the variables of its partition, and those that it holds."""
    has_clock = isinstance(clause, When) and types.of(clause.branches[0].condition).name == "Clock"
    names: set[str] = set()
    held: set[str] = set()
    pending: list[tuple[Expr, set[str] | None]] = [(node, names) for node in expressions_of([clause])]
    while pending:
        node, collected = pending.pop()
        args = node.args
        if node.op == "ref" and node.name in signals and collected is not None:
            collected.add(node.name)
        elif node.op == "builtin" and node.name == "hold":
            collected = held
        elif node.op == "builtin":
            samples = _samples(node, types)
            has_clock |= collected is names and (samples or node.name in CLOCKED)
            if samples or (node.name == "Clock" and args and types.of(args[0]).name == "Boolean"):
                pending.append((args[0], None))
                args = args[1:]
        pending += [(arg, collected) for arg in args]
    return has_clock, names, held
