"""When-equations: a variable changes when a condition becomes true, to the value that it should, and only then.

A step leads from one row to the next. It is an event if both have the same time. Otherwise it may hide one, as files
need not mark them, and then all that is known of its time is that it lies in the step.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...model.expression import Expr, builtin, is_builtin, ref, rewriter, walk
from ..claims import Claim, EventRule, Trigger
from ..report import EquationCheck
from ..residuals import Residuals, judged, residuals
from ..values import estimates as est
from ..values.estimates import Estimate
from ..values.evaluate import PULSES, Evaluator
from ..values.functions import UncheckableError
from ..values.moment import EvaluationTime
from ..values.signals import Indices, Mask
from .rounds import Rounds

_MOST_TRACED = 500  # steps with no mark, for one rule
_NEVER = 1e99
_PLAIN_JUMP = 0.05  # of a state's size


class ConditionEdges(NamedTuple):
    """The steps at which a condition may become true, and the ranges of steps in which it certainly does."""

    possible: Mask
    certain: list[range]
    repeated: Mask  # steps in which it may do so more than once


def _explained(change: Residuals, fired: list[Residuals], duties: list[tuple[range, list[int]]]) -> Residuals:
    """How well each step is explained by no change or by a trigger, but that some trigger has to act for each duty."""
    found, least = (part.copy() for part in reduce(Residuals.best, fired, change))
    for span, places in duties:
        found_there = np.min([fired[place].found[span.start : span.stop] for place in places], axis=0)
        least_there = min(fired[place].least[span.start : span.stop].min() for place in places)
        step = span.start + int(np.argmin(found_there))
        found[step] = max(found[step], min(found_there.min(), 1.0))
        least[step] = max(least[step], min(least_there, 1.0))
    return Residuals(found, least)


class Events:
    def __init__(
        self, evaluate: Evaluator, claims: Iterable[Claim], rules: Iterable[EventRule], rounds: Rounds
    ) -> None:
        self.evaluate = evaluate
        self.rounds = rounds
        recording = self.recording = evaluate.recording
        self.rows = np.arange(recording.origin - recording.has_start_row, len(recording.line.time))
        self.time = recording.line.time[self.rows]
        self.gaps = np.diff(self.time)
        self._edges: dict[Expr, ConditionEdges] = {}
        self._witnesses: dict[int, Mask] = {}
        self._set_only_by: dict[int, list[EventRule]] = {}
        for rule in rules:
            if len({trigger.when for trigger in rule.triggers}) == 1:
                self._set_only_by.setdefault(rule.triggers[0].when, []).append(rule)
        self._definitions = {
            side.name: other
            for claim in claims
            for side, other in ((claim.right, claim.left), (claim.left, claim.right))
            if side.op == "ref" and claim.obstacle is None and recording.scope.type_of(side) == "Boolean"
        }

    def edges(self, condition: Expr) -> ConditionEdges:
        if condition not in self._edges:
            self._edges[condition] = self._find_edges(condition)
        return self._edges[condition]

    def _find_edges(self, condition: Expr) -> ConditionEdges:
        count = len(self.rows)
        spelled = self._spelled_out(condition)
        pulsed = any(node.op == "builtin" and node.name in PULSES for node in walk(spelled))
        on_rows = self.evaluate(spelled if pulsed else condition, self.evaluate.moment(self.rows))
        lacking = np.broadcast_to(self.evaluate.lacking, count)
        sure = (on_rows.may_hold != on_rows.may_fail) & ~lacking
        holds = np.broadcast_to(on_rows.value > 0.5, count)
        last = np.maximum.accumulate(np.where(sure, np.arange(count), -1))[:-1]
        events = np.insert(np.cumsum(self.gaps == 0), 0, 0)
        was_true = (last >= 0) & holds[last] & (events[last] == events[:-1])
        within, repeated = self._within_steps(spelled)
        may_hold = within.may_hold | ~sure[:-1] | ~sure[1:] if not pulsed else within.may_hold
        may_return = (self.gaps > 0) & within.may_fail & (holds | ~sure)[1:]
        possible = (may_hold & (~was_true | may_return)) | lacking[:-1]
        rises = np.flatnonzero(sure[1:] & holds[1:] & (last >= 0) & ~holds[last])
        certain = [range(last[step], step + 1) for step in rises]
        possible = possible | np.isin(np.arange(count - 1), rises)
        if pulsed:
            near = self.recording.instant
            for step in np.flatnonzero(~within.may_fail & ~holds[:-1] & ~(holds & sure)[1:] & ~lacking[:-1]):
                end = self.time[step + 1]
                first = min(step, np.searchsorted(self.time, end - near, "left"))
                beyond = int(np.searchsorted(self.time, end + near, "right")) - (self.gaps[step] == 0)
                if beyond < count and (step > 0 or self.recording.own or self.gaps[0] > 0):
                    certain.append(range(first, beyond))
        return ConditionEdges(possible, certain, repeated)

    def _spelled_out(self, condition: Expr) -> Expr:
        """Inlines the Boolean variables of a condition, which can be true during an event and false on both rows."""
        open_: set[str] = set()

        def rule(node: Expr) -> Expr | None:
            if is_builtin(node, "edge") and is_builtin(inner := rewrite(node.args[0]), "sample"):
                return inner
            if node.op == "builtin" and node.name in ("pre", "edge", "change", "delay"):
                return node
            if node.op != "ref" or node.name not in self._definitions or node.name in open_:
                return None
            open_.add(node.name)
            result = rewrite(self._definitions[node.name])
            open_.discard(node.name)
            return result

        rewrite = rewriter(rule)
        return rewrite(condition)

    def _within_steps(self, condition: Expr) -> tuple[Estimate, Mask]:
        """The condition during each step, where a variable may have any value from its first row to its second."""
        evaluate, near = self.evaluate, self.recording.instant
        before = replace(evaluate.moment(self.rows[:-1]), blur=self.gaps)
        after = EvaluationTime(self.time[1:], self.rows[1:], before=self.rows[:-1], blur=self.gaps)
        values: dict[Expr, Estimate] = {}
        repeated = np.zeros(len(self.gaps), dtype=bool)
        for node in walk(condition):
            if node.op == "ref" or is_builtin(node, "pre") or is_builtin(node, "der"):
                read = node.args[0] if node.name == "pre" and node.args else node
                values[node] = est.either(evaluate(read, after), evaluate(read, before))
                repeated |= np.isinf(values[node].doubt) & (self.gaps > 0) & (not self.recording.marks_events)
            elif is_builtin(node, "edge") or is_builtin(node, "change"):
                values[node] = evaluate(node, after)
            elif is_builtin(node, "sample"):
                opens = np.append(self.gaps == 0, False)
                count = evaluate.ticks(node, self.time + np.where(opens, -near, near))
                ticks = np.diff(np.minimum.accumulate(count[::-1])[::-1])
                touched = evaluate.ticks(node, self.time[1:] + near) > evaluate.ticks(node, self.time[:-1] - near)
                values[node] = est.truth(ticks > 0, touched & (ticks == 0))
                repeated |= ticks > 1
            elif is_builtin(node, "initial"):
                values[node] = est.truth(np.zeros(1, dtype=bool), self.time[:-1] <= self.recording.start.time)
        return evaluate(condition, replace(after, values=values)), repeated

    def may_fire_at_start(self, rule: EventRule) -> bool:
        conditions = [condition for trigger in rule.triggers for condition in trigger.conditions]
        return any(self.edges(condition).possible[0] for condition in conditions)

    def check(self, rule: EventRule) -> EquationCheck:
        threshold, steps = self.evaluate.threshold, len(self.gaps)
        change = self._change(rule)
        edges = [[self.edges(condition) for condition in trigger.conditions] for trigger in rule.triggers]
        duties = self._duties(rule, edges)
        wanted = change.found > (threshold if rule.is_state else 0)
        for span, _ in duties:
            wanted[span.start : span.stop] = True
        possible = [np.any([edge.possible for edge in each], axis=0) & wanted for each in edges]
        fired = [
            self._fired(rule, trigger, np.flatnonzero(may), each)
            for trigger, may, each in zip(rule.triggers, possible, edges, strict=True)
        ]
        found, least = _explained(change, fired, duties)
        if (least > threshold).any():
            doubted = np.flatnonzero(wanted & (self.gaps > 0) & (np.convolve(least > threshold, [1, 1, 1], "same") > 0))
            traced = np.union1d(np.flatnonzero(wanted & (self.gaps == 0)), doubted[:_MOST_TRACED])
            traced = traced[self.rounds.sets(rule.name, self.rows[traced])]
            for each in fired:
                each.found[traced] = each.least[traced] = 0
            found, least = _explained(change, fired, duties)
        clauses: dict[int, Mask] = {}
        for trigger, may in zip(rule.triggers, possible, strict=True):
            clauses[trigger.when] = clauses.get(trigger.when, may) | may
        if not rule.is_state:  # two when-statements at once build on each other's values
            least[np.sum(list(clauses.values()), axis=0) > 1] = 0
        result = Residuals(found, least)
        weights = self.gaps / self.gaps.sum() if self.recording.marks_events else np.full(steps, 1 / steps)
        check = judged(rule.text, "when", result, self.time[1:], weights, threshold)
        unsure = int(result.undecided(threshold).sum())
        if unsure and check.verdict == "passed":
            return replace(check, remark=f"at {unsure} events, the value is right only as far as the samples can tell")
        return check

    def _floor(self, rule: EventRule) -> float:
        return float(np.abs(self.recording.column(rule.name)).mean())

    def _change(self, rule: EventRule) -> Residuals:
        """How far each step is from leaving the variable as it is."""
        if not self.recording.has(rule.name):
            raise UncheckableError(f"the result has no variable {rule.name}")
        target, at = ref(rule.name), EvaluationTime(self.time[1:], self.rows[1:], before=self.rows[:-1])
        change = residuals(self.evaluate, target, builtin("pre", target), at, self._floor(rule))
        return Residuals(*(np.where(self.gaps == 0, part, 0) for part in change)) if rule.is_state else change

    def _duties(self, rule: EventRule, edges: list[list[ConditionEdges]]) -> list[tuple[range, list[int]]]:
        """The ranges of steps in which the rule has to act, each with the triggers that may do so.

        A condition that its own event makes false again is never seen to hold. Then another variable of the same
        when-clause is the witness.
        """
        duties = []
        for place, trigger in enumerate(rule.triggers):
            places = [k for k, rival in enumerate(rule.triggers) if k <= place or rival.when != trigger.when]
            duties += [(span, places) for edge in edges[place] for span in edge.certain]
        for when in {trigger.when for trigger in rule.triggers}:
            possible = [
                edge.possible for t, each in zip(rule.triggers, edges, strict=True) if t.when == when for edge in each
            ]
            steps = np.flatnonzero(self._witnessed(when) & np.any(possible, axis=0))
            duties += [(range(step, step + 1), list(range(len(rule.triggers)))) for step in steps]
        return duties

    def _witnessed(self, when: int) -> Mask:
        """The steps that change a variable which only this when-clause can change."""
        if when not in self._witnesses:
            line, threshold = self.recording.line, self.evaluate.threshold
            seen = np.zeros(len(self.gaps), dtype=bool)
            for rule in self._set_only_by.get(when, ()):
                if self.recording.has(rule.name):
                    seen |= self._change(rule).failing(threshold)
                    if rule.is_state and not self.recording.marks_events:
                        nodes, signal = line.node_of[self.rows], self.recording.signal(rule.name)
                        leaps = np.append(signal.leaps(), 0)[nodes[:-1]] > _PLAIN_JUMP * signal.size(nodes[:-1])
                        seen |= leaps & (np.diff(line.rows[nodes]) == 1)
            self._witnesses[when] = seen
        return self._witnesses[when]

    def _fired(self, rule: EventRule, trigger: Trigger, steps: Indices, edges: list[ConditionEdges]) -> Residuals:
        """How well the trigger's value explains the second row of those steps. It explains no other step.

        A file does not show the rounds of an event, so continuous variables are read from either side of it.
        """
        found, least = np.full(len(self.gaps), _NEVER), np.full(len(self.gaps), _NEVER)
        if len(steps):
            target, floor = ref(rule.name), self._floor(rule)
            evaluate, before, after = self.evaluate, self.rows[steps], self.rows[steps + 1]
            at = replace(evaluate.moment(after), before=before, blur=self.gaps[steps])
            readings = [at, replace(at, continuous=before)]
            earlier = [node for node in walk(trigger.value) if is_builtin(node, "pre") and node.args[0] is not target]
            if earlier:
                readings.append(replace(at, values={node: evaluate(node.args[0], at) for node in earlier}))
            best = Residuals(found[steps], least[steps])
            for reading in readings:
                sides = replace(at, values={trigger.value: evaluate(trigger.value, reading)})
                best = best.best(residuals(evaluate, target, trigger.value, sides, floor))
            hidden = np.any([edge.repeated[steps] for edge in edges], axis=0) | evaluate.lacking
            found[steps], least[steps] = best.found, np.where(hidden, 0, best.least)
        return Residuals(found, least)
