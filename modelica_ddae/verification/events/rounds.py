"""Events with several rounds. A result shows only their first and last values, so each is iterated anew.

That explains what no single round does, such as a value that lasts for one round. It also finds what a condition should
have done that its own event has made false again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Set
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...model.expression import Expr, is_builtin, names_in, ref, walk
from ...model.flat import Equation, When, conditions_of, walk_clauses
from ..report import EquationCheck
from ..values.estimates import Estimate
from ..values.evaluate import Evaluator
from ..values.functions import UncheckableError
from ..values.signals import Floats, Indices, Mask
from .iteration import Iteration, Sides
from .parts import Part, parts_of, steady_names

_MOST_ITERATIONS = 120  # of one event
_WORK = 1_500_000  # expressions that the search for faults may evaluate
_CLEAR = 10  # thresholds by which a Real has to be off, before it counts as wrongly set or wrongly kept
_FAR = 0.02  # of its greatest magnitude
_SHOWN = 10


class _Finding(NamedTuple):
    """`acted_on` is None if no iteration explains the event. If then every iteration was exact, `faults` has the
    variables that the closest one gives otherwise, with those values.
    """

    acted_on: Set[str] | None
    faults: dict[str, float]


class Rounds:
    """An event is known by the row before it. `states` are the variables that only a `reinit` makes jump."""

    def __init__(self, evaluate: Evaluator, states: Set[str]) -> None:
        self.evaluate, self.recording, self.states = evaluate, evaluate.recording, states
        recording = evaluate.recording
        rows = np.flatnonzero(recording.line.before_event)
        self.rows = rows[rows >= recording.origin - recording.has_start_row]
        self.parts = parts_of(recording.model, recording.discrete, states)
        self._part_of = {name: part for part in self.parts for name in part.remembered}
        self._findings: dict[tuple[int, int], _Finding] = {}
        self._estimates: dict[tuple[Expr, int], Estimate] = {}
        self._ticks: dict[Expr, Floats] = {}
        self._work = 0

    def sets(self, name: str, rows: Indices) -> Mask:
        """For each row, whether rounds in which a when-clause sets the variable lead from it to the next.

        That need not be a marked event, as one whose rounds end where they began may leave no mark.
        """
        if name not in self._part_of:
            return np.zeros(len(rows), bool)
        other = copy(self)
        other.rows, other._findings, other._estimates, other._ticks = rows, {}, {}, {}
        findings = (other._finding(self._part_of[name], place, name) for place in range(len(rows)))
        return np.array([name in (finding.acted_on or ()) for finding in findings], bool)

    def may_act_at_once(self, name: str) -> bool:
        """Whether the rounds that follow initialization may change the variable, before any clock has ticked."""
        part = self._part_of.get(name)
        if part is None:
            return False
        roots = [each.right for each in part.clauses if isinstance(each, Equation)]
        whens = [each for each in walk_clauses(part.clauses) if isinstance(each, When)]
        roots += [each for when in whens for b in when.branches for each in conditions_of(b.condition)]
        nodes = walk(*[root for root in roots if not is_builtin(root, "initial")])
        return any(node.op == "builtin" and node.name in ("pre", "edge", "change", "initial") for node in nodes)

    def faults(self) -> list[EquationCheck]:
        """For each variable, the first event that certainly leaves it wrong."""
        checks: dict[str, EquationCheck] = {}
        for part, place in self._in_turn():
            if self._work > _WORK or len(checks) >= _SHOWN:
                break
            for name, value in self._finding(part, place).faults.items():
                shown, time = self.sides(ref(name), place).after, float(self.recording.line.time[self.rows[place]])
                remark = f"its rounds lead to {value:.6g}, but the result has {shown:.6g}"
                check = EquationCheck(f"each event sets {name} rightly", "when", "failed", 1.0, time, 1.0, remark)
                checks.setdefault(name, check)
        return list(checks.values())

    def start_faults(self, is_declared: Callable[[Part], bool]) -> Iterator[EquationCheck]:
        """The variables that cannot have come from their start values, in parts that those initialize."""
        recording = self.recording
        for part in filter(is_declared, self.parts) if recording.has_start_row else ():
            for name, value in self._attempt(part, 0, initializes=True).faults.items():
                remark = f"they lead to {value:.6g}, but the result has {self.sides(ref(name), 0).after:.6g}"
                text = f"{name} begins from the start values"
                yield EquationCheck(text, "initial", "failed", 1.0, recording.start.time, 1.0, remark)

    @cached_property
    def steady(self) -> set[str]:
        """The variables that the rounds after initialization leave as they are. The lead-in has computed some."""
        recording = self.recording
        inputs = {name for name, variable in recording.variables.items() if variable.causality == "input"}
        known = (self.states - self._part_of.keys()) | inputs | recording.carriers.keys()
        return steady_names(recording.model, recording.discrete, known)

    def _in_turn(self) -> Iterator[tuple[Part, int]]:
        """The events that change a part come before those that do not."""
        changes = []
        for part in self.parts:
            columns = [self.recording.column(name) for name in part.remembered if self.recording.has(name)]
            if columns:
                changes.append((part, np.any([each[self.rows] != each[self.rows + 1] for each in columns], axis=0)))
        for is_changed in (True, False):
            yield from ((part, int(place)) for part, has in changes for place in np.flatnonzero(has == is_changed))

    def _finding(self, part: Part, place: int, acting: str | None = None) -> _Finding:
        if (id(part), place) not in self._findings:
            finding = self._attempt(part, place, False, acting)
            if finding.acted_on is None and self.rows[place] < self.recording.origin:
                # The row before the start may show some variables from before the initialization, and some from after.
                anew = self._attempt(part, place, True, acting)
                finding = finding if anew.acted_on is None else anew
            self._findings[id(part), place] = finding
        return self._findings[id(part), place]

    def _attempt(self, part: Part, place: int, initializes: bool, acting: str | None = None) -> _Finding:
        try:
            return self._search(part, place, initializes, acting)
        except (UncheckableError, ArithmeticError, ValueError):
            self._work += len(part.clauses)
            return _Finding(None, {})

    def _search(self, part: Part, place: int, initializes: bool, acting: str | None) -> _Finding:
        """Tries the sequences of choices in turn, for one that explains the event and sets any variable `acting`."""
        evidence, script, is_exact = _RecordedEvent(self, place), list[int](), True
        names = [*part.giving, *part.remembered] if evidence.is_start and not initializes else []
        if any(map(self.recording.lacks_first_value, names)):
            raise UncheckableError("the result does not show what it began with")
        outcomes: list[dict[str, float]] = []

        def is_explained(values: dict[str, float]) -> bool:
            wrong = dict(self._mismatches(part, place, values))
            outcomes.append({name: value for name, value in wrong.items() if self._is_clear(name, place, value)})
            return not wrong

        for _ in range(_MOST_ITERATIONS):
            iteration = Iteration(part, evidence, script, initializes)
            is_found = iteration.run(is_explained)
            self._work += iteration.work
            if is_found and acting in (None, *iteration.acted_on):
                return _Finding(iteration.acted_on, {})
            is_exact &= iteration.is_exact
            made = iteration.made
            while made and made[-1][0] + 1 == made[-1][1]:
                made.pop()
            if not made:
                return _Finding(None, min(outcomes, key=len) if is_exact else {})
            script = [*(choice for choice, _ in made[:-1]), made[-1][0] + 1]
        return _Finding(None, {})

    def _mismatches(self, part: Part, place: int, values: dict[str, float]) -> Iterator[tuple[str, float]]:
        is_marked = self.recording.line.before_event[self.rows[place]]
        for name in part.remembered if is_marked else filter(values.__contains__, part.remembered):
            sides = self.sides(ref(name), place)
            value = values.get(name, sides.before)
            if not abs(value - sides.after) <= self._allowed(name, sides):
                yield name, value

    def _allowed(self, name: str, sides: Sides) -> float:
        if self.recording.variables[name].type != "Real":
            return 0.25
        size = abs(sides.before) + abs(sides.after) + float(np.abs(self.recording.signal(name).samples).mean())
        return self.evaluate.threshold * size + sides.margin

    def _is_clear(self, name: str, place: int, value: float) -> bool:
        """How exactly a Real is set is judged by its rule. Here it counts if it is not set at all, or is far off."""
        sides = self.sides(ref(name), place)
        if self.recording.variables[name].type != "Real":
            return True
        allowed = self._allowed(name, sides)
        is_kept = min(abs(value - sides.before), abs(sides.after - sides.before)) <= allowed / _CLEAR
        far = allowed + _FAR * float(np.abs(self.recording.signal(name).samples).max())
        return abs(value - sides.after) > (_CLEAR * allowed if is_kept else max(far, _CLEAR * allowed))

    def estimate(self, node: Expr, step: int) -> Estimate:
        """The node on the row before each event, or that many rows later."""
        if (node, step) not in self._estimates:
            rows = np.maximum(self.rows + step, 0)
            estimate = self.evaluate(node, self.evaluate.moment(rows))
            estimate = estimate.widened(np.where(self.evaluate.lacking, np.inf, 0))
            self._estimates[node, step] = Estimate(*(np.broadcast_to(each, len(rows)) for each in estimate))
        return self._estimates[node, step]

    def sides(self, node: Expr, place: int) -> Sides:
        before, after = self.estimate(node, 0), self.estimate(node, 1)
        first, last = float(before.value[place]), float(after.value[place])
        doubt = max(before.doubt[place], after.doubt[place])
        is_spanned = doubt >= abs(last - first) > 0  # a delay has the doubt of its own jump
        doubt = doubt - abs(last - first) if is_spanned else doubt
        if not np.isfinite(doubt + first + last):
            raise UncheckableError("the samples leave it open")
        return Sides(first, last, float(doubt + self.evaluate.threshold * max(before.size[place], after.size[place])))

    def ticks(self, sample: Expr) -> Floats:
        if sample not in self._ticks:
            time, near, ticks = self.recording.line.time, self.recording.instant, self.evaluate.ticks
            self._ticks[sample] = ticks(sample, time[self.rows + 1] + near) - ticks(sample, time[self.rows] - near)
        return self._ticks[sample]


class _RecordedEvent:
    def __init__(self, rounds: Rounds, place: int) -> None:
        self._rounds, self._place = rounds, place
        self.is_start = bool(rounds.rows[place] < rounds.recording.origin)
        self._sides: dict[Expr, Sides] = {}

    def sides(self, node: Expr) -> Sides:
        if node not in self._sides:
            self._sides[node] = self._rounds.sides(node, self._place)
        return self._sides[node]

    def earlier(self, relation: Expr) -> bool | None:
        """Its value on the last row before the event's own, if that row decides it."""
        estimate = self._rounds.estimate(relation, -1)
        return None if self.is_start or estimate.doubt[self._place] else bool(estimate.value[self._place] > 0.5)

    def turns_unmarked(self, relation: Expr) -> bool | None:
        """Its value on the second row, if the two rows are apart in time and it is not that on the first."""
        rounds, place = self._rounds, self._place
        if rounds.recording.line.before_event[rounds.rows[place]]:
            return None
        before, after = (bool(rounds.estimate(relation, step).value[place] > 0.5) for step in (0, 1))
        return None if before == after else after

    def ticks(self, sample: Expr) -> bool:
        return bool(self._rounds.ticks(sample)[self._place])

    def is_discrete(self, name: str) -> bool:
        return name in self._rounds.recording.discrete

    def is_smooth(self, name: str) -> bool:
        variable = self._rounds.recording.variables[name]
        return variable.is_parameter or variable.causality == "input" or name in self._rounds.states

    def is_steady(self, node: Expr) -> bool:
        return self._rounds.steady.issuperset(names_in(node))

    def start_value(self, name: str) -> float:
        start = self._rounds.recording.variables[name].attribute("start")
        return self.sides(start).before if start else 0.0

    def call(self, node: Expr, value: Callable[[Expr], float]) -> float:
        function, arguments = self._rounds.evaluate.functions.of(node)
        return float(function(*(np.array([value(each)], dtype=float) for each in arguments))[0])
