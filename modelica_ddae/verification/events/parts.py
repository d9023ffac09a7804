"""The parts of a model that take part in its events: clauses that give variables, grouped by what they read."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable, Set
from dataclasses import dataclass, field

from ...model.expression import RELATIONS, Expr, builtin, is_builtin, make, names_in, ref, walk
from ...model.flat import Algorithm, Clause, Equation, Model, When, expressions_of, walk_clauses
from ..claims import assigned, reinitialized


@dataclass
class Part:
    """Clauses whose events may act on each other. `remembered` are the variables that show what an event has done."""

    clauses: list[Clause] = field(default_factory=list)
    giving: dict[str, Clause] = field(default_factory=dict)  # an equation has the variable on its left
    remembered: list[str] = field(default_factory=list)


def present_names(*roots: Expr, through_pre: bool = False) -> list[str]:
    """The variables that expressions read in the same instant."""
    names, seen, pending = [], set[Expr](), list(roots)
    while pending:
        node = pending.pop()
        is_apart = node.op == "builtin" and node.name in ("delay", "der", "spatialDistribution")
        if node not in seen and not is_apart and (through_pre or not is_builtin(node, "pre")):
            seen.add(node)
            names += [node.name] * (node.op == "ref")
            pending += node.args
    return names


def parts_of(model: Model, discrete: Set[str], states: Set[str]) -> list[Part]:
    """Only parts with a memory. Variables that no clause gives explicitly have to be read from the result."""
    blocks: list[Clause] = [clause for clause in model.equations if isinstance(clause, When | Algorithm)]
    giving: dict[str, Clause] = {name: clause for clause in blocks for name in assigned([clause])}
    open_names = {v.name for v in model.variables if not v.is_parameter and v.causality != "input"}
    giving |= _definitions(model, open_names - giving.keys() - states, discrete)
    resetting: defaultdict[str, list[Clause]] = defaultdict(list)
    for clause in blocks:
        for name in reinitialized([clause]):
            resetting[name].append(clause)
    comparing: defaultdict[Expr, list[Clause]] = defaultdict(list)  # a relation turns for all its readers at once
    for clause in blocks:
        for node in _relations(clause):
            comparing[node].append(clause)
    label: dict[int, Part] = {}
    for clause in (*blocks, *giving.values()):
        if id(clause) not in label and _remembers(clause):
            _gather(clause, giving, resetting, comparing, label)
    parts = list({id(part): part for part in label.values()}.values())
    for part in parts:
        for clause in part.clauses:
            names = [clause.left.name] if isinstance(clause, Equation) else assigned([clause])
            part.giving |= dict.fromkeys(names, clause)
            if _remembers(clause):
                part.remembered += [name for name in names if name in discrete] + reinitialized([clause])
    return parts


def steady_names(model: Model, discrete: Set[str], known: Set[str]) -> set[str]:
    """Adds the variables that equations give from the `known` ones, with nothing that the rounds of an event change."""
    unknown = {variable.name for variable in model.variables if not variable.is_parameter} - known
    options = [
        Equation(side, make("array", tuple(map(ref, names_in(other)))))
        for clause in model.equations
        if isinstance(clause, Equation)
        for side, other in (clause[:2], clause[1::-1])
        if side.op == "ref" and side.name not in discrete and builtin("initial") not in walk(other)
    ]
    _peeled(options, unknown)
    return {variable.name for variable in model.variables} - unknown


def _remembers(clause: Clause) -> bool:
    has_when = any(isinstance(inner, When) for inner in walk_clauses([clause]))
    return has_when or any(is_builtin(node, "pre") for node in walk(*expressions_of([clause])))


def _relations(clause: Clause) -> list[Expr]:
    return [node for node in walk(*expressions_of([clause])) if node.op in RELATIONS and names_in(node)]


def _gather(
    first: Clause,
    giving: dict[str, Clause],
    resetting: dict[str, list[Clause]],
    comparing: dict[Expr, list[Clause]],
    label: dict[int, Part],
) -> None:
    """Adds all that the clause reads to its part, and merges the parts that this meets."""
    part, pending = Part(), [first]
    while pending:
        clause = pending.pop()
        other = label.get(id(clause))
        if other is None:
            label[id(clause)] = part
            part.clauses.append(clause)
            for name in present_names(*expressions_of([clause]), through_pre=True):
                pending += [giving[name]] if name in giving else resetting.get(name, [])
            pending += [each for node in _relations(clause) for each in comparing.pop(node, ())]
        elif other is not part:
            part, other = (part, other) if len(part.clauses) > len(other.clauses) else (other, part)
            part.clauses += other.clauses
            label |= dict.fromkeys(map(id, other.clauses), part)


def _definitions(model: Model, unknown: set[str], discrete: Set[str]) -> dict[str, Clause]:
    """Equations that give a variable from those known before it. Those with a delay come last, as it may be undone."""
    options = [
        Equation(side, other, clause.position)
        for clause in model.equations
        if isinstance(clause, Equation)
        for side, other in (clause[:2], clause[1::-1])
        if side.op == "ref" and side.name in unknown
    ]
    plain = [each for each in options if not any(is_builtin(node, "delay") for node in walk(each.right))]
    found = _peeled(plain, unknown)
    found |= _peeled(options, unknown)
    unknown &= {each.left.name for each in options}  # the others are read from the result
    found |= _peeled(options, unknown)
    unknown &= discrete
    return found | _peeled(options, unknown)


def _peeled(options: Iterable[Equation], unknown: set[str]) -> dict[str, Clause]:
    """Takes what it finds out of `unknown`."""
    waiting = [(each, unknown.intersection(present_names(each.right))) for each in options if each.left.name in unknown]
    readers = defaultdict(list)
    for entry in waiting:
        for name in entry[1]:
            readers[name].append(entry)
    ready = deque(equation for equation, needs in waiting if not needs)
    found: dict[str, Clause] = {}
    while ready:
        equation = ready.popleft()
        if (name := equation.left.name) in unknown:
            unknown.remove(name)
            found[name] = equation
            for reader, needs in readers[name]:
                needs.remove(name)
                ready += [reader] * (not needs)
    return found
