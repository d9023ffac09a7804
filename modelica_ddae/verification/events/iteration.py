"""One event, iterated anew from the row before it (Modelica specification 3.6, appendix B).

A result leaves some things open: whether a relation at its threshold has turned, and in which round a value that is
read from the result has jumped. Each is a *choice*, and one iteration follows one sequence of choices.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple, Protocol

from ...model.algebra import COMPARISONS
from ...model.builtins import BUILTINS, TRANSPARENT
from ...model.expression import LITERALS, RELATIONS, Expr, is_builtin, ref
from ...model.flat import Algorithm, Assignment, Clause, Effect, Equation, If, When, conditions_of
from ..claims import assigned
from ..values.functions import UncheckableError
from .parts import Part

_MOST_ROUNDS = 100
_ROUNDINGS: dict[str, Callable[[float], float]] = {"floor": math.floor, "ceil": math.ceil, "div": math.trunc}
_FROM_THE_RESULT = ("delay", "der")


class Sides(NamedTuple):
    """A value on the rows before and after an event, and by how much either may be off."""

    before: float
    after: float
    margin: float

    @property
    def jumps(self) -> bool:
        return not abs(self.after - self.before) <= self.margin


class Evidence(Protocol):
    """What a result shows of one event."""

    is_start: bool

    def sides(self, node: Expr) -> Sides: ...
    def earlier(self, relation: Expr) -> bool | None: ...
    def turns_unmarked(self, relation: Expr) -> bool | None: ...
    def ticks(self, sample: Expr) -> bool: ...
    def is_discrete(self, name: str) -> bool: ...
    def is_smooth(self, name: str) -> bool: ...
    def is_steady(self, node: Expr) -> bool: ...
    def start_value(self, name: str) -> float: ...
    def call(self, node: Expr, value: Callable[[Expr], float]) -> float: ...


class Iteration:
    """`script` has the first choices. After `run`, `made` has all of them, each with its number of options.

    With `initializes`, it begins with the initialization from the declared start values, and not with the row before.
    """

    def __init__(self, part: Part, evidence: Evidence, script: Sequence[int], initializes: bool = False) -> None:
        self._initializes = initializes
        self.part, self.evidence, self._script = part, evidence, script
        self.made: list[tuple[int, int]] = []
        self.values: dict[str, float] = {}
        self.acted_on: set[str] = set()  # the variables that an active branch has set
        self.is_exact = True  # so that no value was read which may have changed from round to round unseen
        self.work = 0
        self._choices: dict[Hashable, int] = {}
        self._pre: dict[str, float] = {}
        self._states: dict[str, float] = {}
        self._resets: dict[str, float] = {}
        self._conditions: dict[tuple[int, Expr], bool] = {}
        self._held: dict[tuple[int, Expr], bool] = {}
        self._done: set[int] = set()
        self._locals: dict[str, float] = {}
        self._phase = self._round = 0  # phase 0 is before the event. A tool may split an event in two
        self._reads_unknown = False
        self._reads_other_time = False  # a value that the first row may show from after the initialization

    def run(self, is_explained: Callable[[dict[str, float]], bool]) -> bool:
        """Whether the choices lead to values that `is_explained` accepts."""
        if self._initializes:
            self._pre = {name: self.evidence.start_value(name) for name in self.part.remembered}
            self._states = {name: value for name, value in self._pre.items() if name not in self.part.giving}
        self._evaluate_round()
        if not self._initializes:
            self.values = {name: self._recorded(name).before for name in self.values}
        elif is_explained(self.values | self._states):
            return True
        for phase in (1, 2, 3) if self.evidence.is_start else (2, 3):
            self._phase = phase
            self._settle()
            if is_explained(self.values | self._states):
                return True
        return False

    def _settle(self) -> None:
        for number in range(1, _MOST_ROUNDS):
            self._round = number
            self._pre, self._held = self.values | self._states, dict(self._conditions)
            self._states |= self._resets
            self._evaluate_round()
            changed = [name for name, value in self.values.items() if self._is_changed(name, value)]
            if not (changed or self._resets or self._held != self._conditions or self._round == 1):
                return
            self.is_exact &= not (self._reads_unknown and changed and self._round > 1)
            self.is_exact &= not (self._initializes and self._phase == 1 and self._reads_other_time)
        raise UncheckableError("an event does not settle")

    def _is_changed(self, name: str, value: float) -> bool:
        return self.evidence.is_discrete(name) and not math.isclose(value, self._before(name), rel_tol=1e-13)

    def _evaluate_round(self) -> None:
        self.values, self._resets, self._done = {}, {}, set()
        for clause in self.part.clauses:
            self._execute(clause)

    def _choose(self, key: Hashable, options: int = 2) -> int:
        if key not in self._choices:
            choice = self._script[len(self.made)] if len(self.made) < len(self._script) else 0
            self.made.append((choice, options))
            self._choices[key] = choice
        return self._choices[key]

    def _execute(self, clause: Clause) -> None:
        if id(clause) in self._done:
            return
        self._done.add(id(clause))
        outer, self._locals = self._locals, {}
        if isinstance(clause, Equation):
            name = clause.left.name
            is_shown = not (self._phase or self._initializes) and self.evidence.is_discrete(name)
            self.values[name] = self._recorded(name).before if is_shown else self.value(clause.right)
        elif isinstance(clause, When):
            self._when_equation(clause)
        elif isinstance(clause, Algorithm):
            is_discrete, start = self.evidence.is_discrete, self.evidence.start_value
            self._locals = {
                name: self._before(name) if is_discrete(name) else start(name) for name in assigned([clause])
            }
            self._statements(clause.body)
            self.values |= self._locals
        self._locals = outer

    def _active(self, when: When) -> tuple[Clause, ...]:
        bodies = []
        for branch in when.branches:
            for condition in conditions_of(branch.condition):
                key = id(when), condition
                self._conditions[key] = holds = self.value(condition) > 0.5
                acts = not self._held[key] if self._phase else self._initializes and is_builtin(condition, "initial")
                bodies += [branch.body] * (holds and acts)
        return bodies[0] if bodies else ()

    def _when_equation(self, when: When) -> None:
        body = self._active(when)
        pending = {each.left.name: each for each in body if isinstance(each, Equation)}
        self.values |= {name: self._before(name) for name in assigned([when]) if name not in pending}
        self.acted_on.update(pending)
        for _ in range(len(pending)):  # they are equations, so they need not stand in the order of solving
            for name, equation in pending.items():
                if name not in self.values:
                    try:
                        self.values[name] = self.value(equation.right)
                    except UncheckableError:
                        continue
        if not self.values.keys() >= pending.keys():
            raise UncheckableError("its equations have to be solved together")
        self._statements(each for each in body if not isinstance(each, Equation))

    def _statements(self, body: Iterable[Clause], is_active: bool = False) -> None:
        for clause in body:
            if isinstance(clause, Assignment) and clause.left.op == "ref":
                self._locals[clause.left.name] = self.value(clause.right)
                self.acted_on.update([clause.left.name] * is_active)
            elif isinstance(clause, If):
                taken = (branch.body for branch in clause.branches if self.value(branch.condition) > 0.5)
                self._statements(next(taken, ()), is_active)
            elif isinstance(clause, When):
                self._statements(self._active(clause), is_active=True)
            elif not isinstance(clause, Effect):
                raise UncheckableError("it has a loop, or sets an array")
            elif is_builtin(clause.call, "reinit"):
                self._resets[clause.call.args[0].name] = self.value(clause.call.args[1])
                self.acted_on.add(clause.call.args[0].name)

    def _recorded(self, name: str) -> Sides:
        return self.evidence.sides(ref(name))

    def _before(self, name: str) -> float:
        if name in self._pre:
            return self._pre[name]
        if name in self.part.giving and self._initializes and not self._phase:
            return self.evidence.start_value(name) if self.evidence.is_discrete(name) else self._variable(ref(name))
        if name in self.part.giving or name in self.part.remembered:
            return self._recorded(name).before
        return self._read(ref(name), self._round - 1)

    def _variable(self, node: Expr) -> float:
        name = node.name
        if name in self._locals:
            return self._locals[name]
        if name in self.part.giving:
            self._execute(self.part.giving[name])
            if name not in self.values:
                raise UncheckableError("it is part of an algebraic loop")
            return self.values[name]
        if name in self.part.remembered:
            return self._states.get(name, self._recorded(name).before)
        return self._read(node, self._round)

    def _read(self, node: Expr, number: int) -> float:
        """A value of the result. A jump comes in the first round, in the second, or in an event of its own."""
        sides, is_delay = self.evidence.sides(node), is_builtin(node, "delay")
        is_smooth = is_delay or (node.op == "ref" and self.evidence.is_smooth(node.name))
        self._reads_unknown |= not is_smooth
        self._reads_other_time |= self._initializes and not self.evidence.is_steady(node)
        if not self._phase or not sides.jumps:
            return sides.before
        self.is_exact &= is_delay
        begins = ((2, 1), (2, 2), (3, 1))[self._choose(is_delay, 3)]
        return sides.after if (self._phase, number) >= begins else sides.before

    def value(self, node: Expr) -> float:
        self.work += 1
        op, args, value = node.op, node.args, self.value
        if op in LITERALS and op != "string":
            return node.value
        if op == "ref":
            return self._variable(node)
        if op == "time":
            return self.evidence.sides(node).before
        if op == "if":
            return value(args[1] if value(args[0]) > 0.5 else args[2])
        if op in RELATIONS:
            return self._relation(node)
        if op == "builtin":
            return self._builtin(node)
        if op in _OPERATORS:
            return _OPERATORS[op]([value(arg) for arg in args])
        return self.evidence.call(node, value)

    def _margin(self, operands: Iterable[Expr]) -> float:
        return sum(self.evidence.sides(each).margin for each in operands if each.op not in LITERALS)

    def _relation(self, node: Expr) -> bool:
        left, right = map(self.value, node.args)
        margin = 0 if node.op in ("==", "<>") else self._margin(node.args)
        if margin and self._phase and (turned := self.evidence.turns_unmarked(node)) is not None:
            return turned
        if not margin or abs(left - right) > margin:
            return COMPARISONS[node.op](left, right)
        earlier = self.evidence.earlier(node)
        if not self._phase and earlier is not None:
            return earlier
        return bool(self._choose((node, self._phase))) == bool(earlier)  # the first choice is that it has turned

    def _rounded(self, name: str, node: Expr, operands: list[float]) -> float:
        number = operands[0] / operands[1] if name == "div" else operands[0]
        margin = self._margin(node.args[:1]) / abs(operands[1] if name == "div" else 1)
        low, high = (_ROUNDINGS[name](number + side * margin) for side in (-1, 1))
        return high if low == high or not self._choose((node, self._phase)) else low

    def _is_initial(self) -> bool:
        """The first row may be that of the initialization, or show the rounds after it already."""
        return not self._phase and self.evidence.is_start and (self._initializes or not self._choose("initial"))

    def _builtin(self, node: Expr) -> float:
        name, args = node.name, node.args
        if name in TRANSPARENT:
            return self.value(args[TRANSPARENT[name]])
        if name in _FROM_THE_RESULT:
            return self._read(node, self._round)
        if name in ("pre", "edge", "change") and args[0].op == "ref":
            is_first = self.evidence.is_discrete(args[0].name) and self._is_initial()
            before = self.evidence.start_value(args[0].name) if is_first else self._before(args[0].name)
            now = before if name == "pre" or not (self._phase or is_first) else self.value(args[0])
            return before if name == "pre" else now > before if name == "edge" else now != before
        if name == "initial":
            return self._is_initial()
        if name == "sample":
            is_due = self._round == 1 and self._phase > 1 and self.evidence.ticks(node)
            return is_due and self._phase == 2 + self._choose("ticks")
        entry = BUILTINS.get(name)
        if entry is None or entry.value is None:
            raise UncheckableError(f"it uses {name}")
        if name in _ROUNDINGS:
            return self._rounded(name, node, [self.value(arg) for arg in args])
        if entry.pieces and entry.has_events:
            return self.value(entry.pieces(*args))
        return entry.value(*map(self.value, args))


_OPERATORS: dict[str, Callable[[list[float]], float]] = {
    "sum": math.fsum,
    "*": math.prod,
    "/": lambda x: x[0] / x[1],
    "^": lambda x: math.pow(*x),
    "neg": lambda x: -x[0],
    "not": lambda x: x[0] < 0.5,
    "and": lambda x: min(x) > 0.5,
    "or": lambda x: max(x) > 0.5,
}
