"""Where what is differentiated may jump, so that its derivative would lack an impulse.

A switch whose two sides agree wherever it switches is no suspect. All else is left to a trial run, and to the run.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from ...messages.phrases import shortened
from ...model import algebra
from ...model.builtins import BUILTINS, KINKED, STEPWISE, WITH_EVENTS
from ...model.expression import LEAF, RELATIONS, Expr, builtin, is_builtin, walk
from ...model.flat import If, While, expressions_of, find, walk_clauses
from ...model.printing import show
from ...symbolic.calculus.differentiate import NoDerivativeError
from ...symbolic.calculus.evaluate import Point, arbitrary
from ..dae.lags import Lag
from ..dae.lowering import Leaf, leaf_of
from ..dae.system import System
from .startup import Startup

_EARLIER = 0.999999  # an onset below this share of a time comes before it by more than rounding
_SCALES = (1.0, -1.3, 17.0, -0.06)  # of the points at which the two sides of a switch are compared
_SAME = 1e-9


class Cause(NamedTuple):
    """`events` are lowered conditions, of which one changes whenever it acts. A `past` meets its start; its derivatives
    below the order `orders` have to go on smoothly there.
    """

    words: str
    events: tuple[Expr, ...] = ()
    past: Leaf | None = None
    orders: int = 0
    state: str = ""  # that a reinit makes jump
    is_function: bool = False


class Suspect(NamedTuple):
    """A row that is differentiated `count` times, or that differentiates a delay."""

    row: int
    causes: list[Cause]
    differentiations: int


def smoothness(count: int) -> str:
    more = {1: "", 2: ", and so must its first derivative"}
    return "must be continuous" + more.get(count, f", and so must its first {count - 1} derivatives")


def suspects_of(startup: Startup) -> list[Suspect]:
    finder, counts = _Finder(startup), startup.jacobian.differentiations
    suspects = (Suspect(row, list(finder.causes(row, counts[row])), counts[row]) for row in _candidates(startup))
    return [suspect for suspect in suspects if suspect.causes]


def _candidates(startup: Startup) -> Iterator[int]:
    """The rows in which anything is differentiated, except smooth arithmetic with no past and no reset state."""
    system, counts = startup.system, startup.jacobian.differentiations
    for row, numbered in enumerate(system.clause_of_row):
        if numbered.kind == "continuous" and (counts[row] or system.lowering.has_delay):
            template, atoms = system.instance(row)
            if not (counts[row] or template.is_plain):
                yield from [row] * any(node.op == "leaf" and node.value for node in walk(*atoms, holding=LEAF))
                continue
            has_past = [atom for atom in atoms if atom.args and (counts[row] or atom.value)]
            is_reset = system.resetting and counts[row] and any(atom.name in system.resetting for atom in atoms)
            if not template.is_plain or has_past or is_reset:
                yield row


def _crosses_start(startup: Startup, leaf: Leaf, shift: Lag, order: int) -> bool:
    """Tells whether a derivative crosses the end of a past: twice for a constant past, once for a history."""
    if startup.has_history(leaf):
        return order > 0
    if order < 2 or not leaf.is_delayed or leaf.name in startup.system.additions.names:  # read back from its start on
        return False
    value = startup.lags.value
    return leaf.varies or (
        value(startup.derivative_onset(leaf, shift)) < _EARLIER * min(value(shift), value(startup.timing.lead_in))
    )


class _Finder:
    def __init__(self, startup: Startup) -> None:
        self.startup, self.system = startup, startup.system
        self._switching: dict[str, bool] = {}
        self._agreeing: dict[tuple[Expr, int], bool] = {}

    def causes(self, row: int, count: int) -> Iterator[Cause]:
        pending, seen = [(atom, True) for atom in self.system.instance(row).atoms[::-1]], set[Expr]()
        while pending:
            node, has_events = pending.pop()
            if node in seen or node.op in RELATIONS:
                continue
            seen.add(node)
            if node.op in ("ref", "leaf"):
                yield from self._of_variable(node, row, count)
                pending += [(arg, has_events) for arg in node.args[2:3]]
                continue
            if count and is_builtin(node, "smooth") and (self.system.scope.number(node.args[0]) or 0) >= count - 1:
                continue
            has_events = has_events and not is_builtin(node, "noEvent")
            if count and (cause := self._of_operation(node, count)):
                yield cause if has_events else cause._replace(events=())
            if not (node.op == "builtin" and node.name in STEPWISE):
                pending += [(arg, has_events) for arg in node.args[: 0 if node.op == "if" else None : -1]]

    def _of_variable(self, node: Expr, row: int, count: int) -> Iterator[Cause]:
        system, leaf = self.system, leaf_of(node)
        order = leaf.order - leaf.held + count
        if node.name in system.lowering.discrete:
            words = f"{node.name} in it jumps at events. The expression around it {smoothness(count)}"
            yield from [Cause(words, () if leaf.is_delayed else (builtin("change", node),))] if count else ()
            return
        if node.args and _crosses_start(self.startup, leaf, self.startup.timing.shifts[row], order):
            words = f"where the past of {leaf.name or 'time'} meets its start, it {smoothness(order)}"
            yield Cause(words, past=leaf, orders=leaf.held + order)
        if node.name in system.resetting and order and not leaf.held:
            yield Cause(f"a reinit makes {node.name} in it jump, though it must be continuous", state=node.name)

    def _of_operation(self, node: Expr, count: int) -> Cause | None:
        system, name = self.system, node.name if node.op == "builtin" else ""
        if node.op not in ("if", "builtin", "call") or not system.lowering.leaves(node):
            return None
        if node.op == "if":
            condition = node.args[0]
            if system.scope.known(condition) is not None or self._sides_agree(node, count):
                return None
            words = f"it switches at {shortened(show(condition))}, where it {smoothness(count)}"
            return Cause(words, (condition, algebra.invert(condition)))
        if name in KINKED and count > 1:
            return Cause(f"{shortened(show(node))} in it has a kink. The expression around it {smoothness(count)}")
        if name in STEPWISE or name in WITH_EVENTS:
            words = f"{shortened(show(node))} in it jumps. The expression around it {smoothness(count)}"
            is_pre = name == "pre" and node.args[0].op == "ref"  # which follows in the round after a change
            return Cause(words, (algebra.invert(builtin("change", *node.args)),) if is_pre else ())
        if node.op == "call" and self._may_switch(node.name, count):
            return Cause(f"{node.name} may switch inside, though it {smoothness(count)}", is_function=True)
        return None

    def _may_switch(self, name: str, count: int) -> bool:
        """Whether a function branches, unless its author says how smooth it is."""
        function = self.system.model.functions.get(name)
        if function is None:
            return False
        order = self.system.scope.number(find(function.annotation, "smoothOrder"))
        if order is not None and order >= count - 1:
            return False
        if name not in self._switching:
            self._switching[name] = False
            nodes = list(walk(*expressions_of(function.body)))
            branches = any(isinstance(clause, If | While) for clause in walk_clauses(function.body))
            steps = [BUILTINS[node.name].shape for node in nodes if node.op == "builtin" and node.name in BUILTINS]
            branches |= any(node.op == "if" for node in nodes) or not {"step", "jump"}.isdisjoint(steps)
            called = [node.name for node in nodes if node.op == "call"]
            self._switching[name] = branches or any(self._may_switch(each, count) for each in called)
        return self._switching[name]

    def _sides_agree(self, choice: Expr, count: int) -> bool:
        if (choice, count) not in self._agreeing:
            try:
                self._agreeing[choice, count] = _sides_agree(self.system, choice, count)
            except NoDerivativeError:
                self._agreeing[choice, count] = False
        return self._agreeing[choice, count]


def _sides_agree(system: System, choice: Expr, count: int) -> bool:
    """Whether both branches and their derivatives are equal at arbitrary points at which the condition turns."""
    condition, *sides = choice.args
    while is_builtin(condition, "noEvent") or condition.op == "not":
        condition = condition.args[0]
    if condition.op not in RELATIONS:
        return False
    leaves = system.lowering.leaves(condition)
    moving = [leaf.node() for leaf in leaves if leaf.name not in system.lowering.discrete]
    pairs = [sides]
    for _ in range(count - 1):
        pairs.append(list(map(system.lowering.differentiate, pairs[-1])))
    for scale in _SCALES if moving else ():
        point = _on_the_switch(system, algebra.minus(*condition.args), moving[0], scale)
        if point is None:
            return False
        for one, other in (map(point.value, pair) for pair in pairs):
            if point.doubts or not math.isclose(one, other, rel_tol=_SAME, abs_tol=1e-14):
                return False
    return bool(moving)


def _on_the_switch(system: System, distance: Expr, unknown: Expr, scale: float) -> Point[int] | None:
    """A point at which `distance` is 0, by the secant method on one of its variables."""
    values: dict[Expr, float] = {}

    def variable(node: Expr) -> float:
        return values.setdefault(node, scale * arbitrary(f"{node.name} {node.value} {len(values)} {scale}"))

    point: Point[int] = Point(system.scope, variable)
    last, miss = variable(unknown), point.value(distance)
    values[unknown] += 1
    for _ in range(8):
        point.forget()
        here, new = values[unknown], point.value(distance)
        if abs(new) <= 1e-15 * abs(here) or new == miss:
            return point if abs(new) <= 1e-13 * (1 + abs(here)) else None
        values[unknown], last, miss = here - new * (here - last) / (new - miss), here, new
    return None
