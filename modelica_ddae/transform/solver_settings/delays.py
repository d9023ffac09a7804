"""The delay times of a written model, and what is known beforehand of how they change during the run."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import Position
from ...model.builtins import TEMPORAL, WITH_EVENTS
from ...model.drafts import expanded, repeats_of
from ...model.expression import (
    BUILTIN,
    DER_OR_DELAY,
    LOGIC,
    NUMBERS,
    RELATIONS,
    TIME,
    ZERO,
    Expr,
    builtin,
    is_builtin,
    make,
    names_in,
    real,
    ref,
    rewriter,
    walk,
)
from ...model.flat import VENDOR, Clause, Effect, Equation, Model, Repeat, expressions_of, find
from ...model.printing import show
from ...symbolic.calculus.evaluate import Point
from ...symbolic.expansion.scope import ModelScope

LEAST_DELAY = 1e-12  # s; omc stops at a delay time below 1e-13 s
SPARE_POINTS = 3  # that omc's buffer holds besides those of its span, at most
_FIRST_ROOM = 1024
_SAMPLES = 2001
_OVERTAKEN = 1e-6  # of the run; a read that goes back by less comes from rounding
_MAKES_EVENTS = WITH_EVENTS | {"sample", "Clock", "sign"}


class DelayTime(NamedTuple):
    """One distinct delay time, with the `limit` that its calls give as `delayMax`.

    A *span* is the stretch of the past that omc's buffer holds: `first_span` when it drops its first point, and
    `widest_span` at most after that. `shortest` is 0 where the course of the delay time is not known. `overtakes` is a
    time at which it has grown faster than time, so that it needs a past that omc has dropped.
    """

    amount: Expr
    limit: Expr
    varies: bool
    is_known: bool
    shortest: float
    longest: float
    first_span: float
    widest_span: float
    overtakes: float | None = None

    @property
    def name(self) -> str:
        return show(self.amount)


def buffer_room(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """Returns how many points omc's buffer can hold if it had this many when it dropped its first.

    omc doubles a buffer that is full, but after that moment it scrambles the points in doing so.
    """
    return _FIRST_ROOM * 2.0 ** np.ceil(np.log2(np.maximum(points / _FIRST_ROOM, 1)))


def at_least_tiny(amount: Expr) -> Expr:
    """Keeps a delay time away from 0. One that is clearly negative stays so, and is still an error."""
    is_tiny = make("<", (builtin("abs", amount), real(LEAST_DELAY)))
    return builtin("noEvent", make("if", (is_tiny, real(LEAST_DELAY), amount)))


def _unguarded(amount: Expr) -> Expr:
    """Undoes `at_least_tiny`, for a written model that is reduced again."""
    is_choice = is_builtin(amount, "noEvent") and amount.args[0].op == "if"
    return amount.args[0].args[2] if is_choice and at_least_tiny(amount.args[0].args[2]) is amount else amount


def arguments_of(delay: Expr) -> tuple[Expr, Expr]:
    """Returns the `amount` and the `limit` of a call of `delay`."""
    return _unguarded(delay.args[1]), _unguarded(delay.args[-1])


def delays_of(draft: Model, start: float, stop: float) -> list[DelayTime]:
    amounts: dict[tuple[Expr, Expr], None] = {}
    for repeat in repeats_of(draft):
        first = repeat.template[0]
        if isinstance(first, Equation) and is_builtin(first.right, "delay"):
            for amount in dict.fromkeys(repeat.filling[2]):
                amounts[_unguarded(amount), _unguarded(amount)] = None
    single = [clause for clause in draft.equations if not isinstance(clause, Repeat)]
    for node in walk(*expressions_of(single), holding=DER_OR_DELAY):
        if is_builtin(node, "delay"):
            amounts[arguments_of(node)] = None
    if not amounts:
        return []
    courses = _Courses(draft, start, stop)
    return [courses.describe(amount, limit) for amount, limit in amounts]


def has_recurring_events(draft: Model) -> bool:
    """Tells whether anything makes events, other than by comparing `time` with parameters."""
    clauses: list[Clause] = [clause for clause in draft.equations if not isinstance(clause, Effect | Repeat)]
    clauses += [clause for repeat in repeats_of(draft) for clause in repeat.template]
    pending, seen, relations = list(expressions_of(clauses)), set[Expr](), []
    while pending:
        node = pending.pop()
        if node.holds & (LOGIC | BUILTIN) and node not in seen:
            seen.add(node)
            if node.op == "builtin" and node.name in _MAKES_EVENTS:
                return True
            if node.op in RELATIONS:
                relations.append(node)
            if node.name != "noEvent" or node.op != "builtin":
                pending += node.args
    plain = rewriter(lambda node: ZERO if is_builtin(node, "noEvent") else None, holding=BUILTIN)
    relations = list(map(plain, relations))
    parameters = {variable.name for variable in draft.variables if variable.is_parameter}
    sides = [side for relation in relations for side in relation.args if not _is_plain_time(side)]
    return TIME in walk(*sides) or not parameters.issuperset(names_in(*relations))


def _is_plain_time(node: Expr) -> bool:
    return node is TIME or (node.op == "sum" and TIME not in walk(*(term for term in node.args if term is not TIME)))


def place_of(delay: DelayTime, original: Model) -> Position | None:
    """Returns the position of the user's first delay with this delay time, or else one that shares a name with it."""
    names, related = set(names_in(delay.amount)), None
    for clause in original.equations:
        for node in walk(*expressions_of([clause]), holding=DER_OR_DELAY):
            if is_builtin(node, "delay"):
                amount = node.args[1]
                if amount is delay.amount or (amount.op in NUMBERS and amount.value == delay.longest):
                    return clause.position
                if related is None and not names.isdisjoint(names_in(amount)):
                    related = clause.position
    return related


class _Courses:
    """A delay time has a known course if equations give it explicitly from parameters and `time`."""

    def __init__(self, draft: Model, start: float, stop: float) -> None:
        self.draft = draft
        self.scope = ModelScope(draft, start)
        self.times = np.linspace(start, stop, _SAMPLES)
        self._definitions: dict[str, Expr | None] = {}

    def describe(self, amount: Expr, limit: Expr) -> DelayTime:
        run = float(self.times[-1] - self.times[0])
        constant = self.scope.number(amount)
        if constant is not None:
            span = constant if constant < run else 0.0
            return DelayTime(amount, limit, False, True, constant, constant, span, span)
        course = self._course(amount)
        if course is None and (bounds := self._declared(amount)):
            return DelayTime(amount, limit, True, False, 0.0, bounds[1], bounds[0], min(bounds[1], run))
        if course is None:
            longest = self.scope.number(limit) or run
            varies = any(node is TIME or self._is_variable(node) for node in walk(amount))
            return DelayTime(amount, limit, varies, False, 0.0, longest, 0.0, min(longest, run) if varies else 0.0)
        read = self.times - course
        oldest = np.maximum(np.maximum.accumulate(read), self.times[0])
        spans = (self.times - oldest)[oldest > self.times[0]]
        lost = np.flatnonzero(np.maximum(read, self.times[0]) < oldest - _OVERTAKEN * run)
        first, widest = (max(spans[0] - run / _SAMPLES, 0.0), spans.max()) if spans.size else (0.0, 0.0)
        overtakes = float(self.times[lost[0]]) if lost.size else None
        shortest, longest = max(float(course.min()), 0.0), float(course.max())
        return DelayTime(amount, limit, True, True, shortest, longest, float(first), float(widest), overtakes)

    def _declared(self, amount: Expr) -> tuple[float, float] | None:
        """The first and the longest value of a delay time that reads back what is computed ahead."""
        variables = [self.scope.scalars[node.name] for node in walk(amount) if self._is_variable(node)]
        values = []
        for entry in ("first", "longest"):
            given = {ref(each.name): find(each.annotation, VENDOR, entry) for each in variables}
            values.append(self.scope.number(rewriter(given.get)(amount)))
        first, longest = values
        return None if first is None or longest is None or not variables else (max(first, 0.0), longest)

    def _course(self, amount: Expr) -> NDArray[np.float64] | None:
        if not self._is_explicit(amount):
            return None
        now = 0.0

        def variable(node: Expr) -> float:
            definition = self._definitions.get(node.name)
            return now if definition is None else point.value(definition)

        point: Point[int] = Point(self.scope, variable)
        course = []
        for now in self.times.tolist():  # noqa: B007
            point.forget()
            course.append(point.value(amount))
            if point.doubts:
                return None
        return np.array(course, dtype=float)

    def _is_variable(self, node: Expr) -> bool:
        variable = self.scope.scalars.get(node.name) if node.op == "ref" else None
        return variable is not None and not variable.is_parameter

    def _is_explicit(self, root: Expr) -> bool:
        nodes = list(walk(root))
        if any(node.op == "builtin" and node.name in TEMPORAL for node in nodes):
            return False
        return all(self._definition(node.name) is not None for node in nodes if self._is_variable(node))

    def _definition(self, name: str) -> Expr | None:
        if name not in self._definitions:
            self._definitions[name] = None  # while it is looked for, so that it cannot define itself
            self._definitions[name] = next(filter(self._is_explicit, self._other_sides.get(name, ())), None)
        return self._definitions[name]

    @cached_property
    def _other_sides(self) -> dict[str, list[Expr]]:
        """Maps each variable that is a whole side of some equations to what stands opposite."""
        sides = defaultdict(list)
        for clause in expanded(self.draft).equations:
            if isinstance(clause, Equation):
                for side, other in ((clause.left, clause.right), (clause.right, clause.left)):
                    if side.op == "ref":
                        sides[side.name].append(other)
        return sides
