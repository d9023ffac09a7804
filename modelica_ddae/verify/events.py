"""When-equations: a variable changes when a condition becomes true, to the value that it should, and only then.

A step leads from one row to the next. It is an event if both have the same time. Otherwise it may hide one, as files
need not mark them, and then all that is known of its time is that it lies in the step.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.expression import Expr, builtin, is_builtin, ref, rewriter, walk
from . import estimates as est
from .claims import Claim, Rule, Trigger
from .estimates import Estimate
from .evaluate import PULSES, Evaluator, Moment
from .report import EquationCheck
from .residuals import Residuals, judged, residuals
from .signals import Indices, Mask

_NEVER = 1e99


class Edges(NamedTuple):
    """The steps at which a condition may become true, and the ranges of steps in which it certainly does."""

    possible: Mask
    certain: list[range]
    repeated: Mask  # steps in which it may do so more than once


class Events:
    def __init__(self, evaluate: Evaluator, claims: Iterable[Claim]) -> None:
        self.evaluate = evaluate
        recording = self.recording = evaluate.recording
        self.rows = np.arange(recording.origin - recording.has_start_row, len(recording.line.time))
        self.time = recording.line.time[self.rows]
        self.gaps = np.diff(self.time)
        self._edges: dict[Expr, Edges] = {}
        self._definitions = {
            side.name: other
            for claim in claims
            for side, other in ((claim.right, claim.left), (claim.left, claim.right))
            if side.op == "ref" and claim.obstacle is None and recording.scope.type_of(side) == "Boolean"
        }

    def edges(self, condition: Expr) -> Edges:
        if condition not in self._edges:
            self._edges[condition] = self._find_edges(condition)
        return self._edges[condition]

    def _find_edges(self, condition: Expr) -> Edges:
        count = len(self.rows)
        spelled = self._spelled_out(condition)
        pulsed = any(node.op == "builtin" and node.name in PULSES for node in walk(spelled))
        on_rows = self.evaluate(spelled if pulsed else condition, self.evaluate.moment(self.rows))
        sure = np.broadcast_to((on_rows.may_hold != on_rows.may_fail) & ~self.evaluate.lacking, count)
        holds = np.broadcast_to(on_rows.value > 0.5, count)
        last = np.maximum.accumulate(np.where(sure, np.arange(count), -1))[:-1]
        events = np.insert(np.cumsum(self.gaps == 0), 0, 0)
        was_true = (last >= 0) & holds[last] & (events[last] == events[:-1])
        within, repeated = self._within_steps(spelled)
        may_hold = within.may_hold | ~sure[:-1] | ~sure[1:] if not pulsed else within.may_hold
        may_return = (self.gaps > 0) & within.may_fail & (holds | ~sure)[1:]
        possible = (may_hold & (~was_true | may_return)) | self.evaluate.lacking
        rises = np.flatnonzero(sure[1:] & holds[1:] & (last >= 0) & ~holds[last])
        certain = [range(last[step], step + 1) for step in rises]
        possible = possible | np.isin(np.arange(count - 1), rises)
        if pulsed:
            near = self.recording.instant
            for step in np.flatnonzero(~within.may_fail & ~was_true & ~(holds & sure)[1:] & ~self.evaluate.lacking):
                end = self.time[step + 1]
                first = min(step, np.searchsorted(self.time, end - near, "left"))
                beyond = int(np.searchsorted(self.time, end + near, "right")) - (self.gaps[step] == 0)
                if beyond < count and (step > 0 or self.recording.own or self.gaps[0] > 0):
                    certain.append(range(first, beyond))
        return Edges(possible, certain, repeated)

    def _spelled_out(self, condition: Expr) -> Expr:
        """With the definitions of Boolean variables, which can be true during an event and false on both its rows."""
        open_: set[str] = set()

        def rule(node: Expr) -> Expr | None:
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
        before = Moment(self.time[:-1], self.rows[:-1], blur=self.gaps)
        after = Moment(self.time[1:], self.rows[1:], before=self.rows[:-1], blur=self.gaps)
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

    def may_fire_at_start(self, rule: Rule) -> bool:
        conditions = [condition for trigger in rule.triggers for condition in trigger.conditions]
        return any(self.edges(condition).possible[0] for condition in conditions)

    def check(self, rule: Rule) -> EquationCheck:
        threshold, steps = self.evaluate.threshold, len(self.gaps)
        target = ref(rule.name)
        self.evaluate(target, self.evaluate.moment(self.rows[:1]))
        floor = float(np.abs(self.recording.column(rule.name)).mean())
        everywhere = Moment(self.time[1:], self.rows[1:], before=self.rows[:-1])
        change = residuals(self.evaluate, target, builtin("pre", target), everywhere, floor)
        if rule.is_state:
            change = Residuals(*(np.where(self.gaps == 0, part, 0) for part in change))
        edges = [[self.edges(condition) for condition in trigger.conditions] for trigger in rule.triggers]
        wanted = change.found > (threshold if rule.is_state else 0)
        for steps_of_edge in (found for each in edges for edge in each for found in edge.certain):
            wanted[steps_of_edge.start : steps_of_edge.stop] = True
        possible = [np.any([edge.possible for edge in each], axis=0) & wanted for each in edges]
        fired = [
            self._fired(target, trigger, np.flatnonzero(may), floor, each)
            for trigger, may, each in zip(rule.triggers, possible, edges, strict=True)
        ]
        clauses = {trigger.when for trigger in rule.triggers}
        pairs = list(zip(rule.triggers, possible, strict=True))
        together = sum(np.any([may for t, may in pairs if t.when == when], axis=0).astype(int) for when in clauses)
        result = change
        for each in fired:
            result = result.best(each)
        found, least = result.found.copy(), result.least.copy()
        for place, trigger in enumerate(rule.triggers):
            allowed = fired[place]
            for other, rival in enumerate(rule.triggers):
                if other < place or rival.when != trigger.when:
                    allowed = allowed.best(fired[other])
            for span in (span for edge in edges[place] for span in edge.certain):
                step = span.start + int(np.argmin(allowed.found[span.start : span.stop]))
                found[step] = max(found[step], min(allowed.found[step], 1.0))
                least[step] = max(least[step], min(allowed.least[span.start : span.stop].min(), 1.0))
        least = np.where((together > 1) & (not rule.is_state), 0, least)
        result = Residuals(found, least)
        weights = self.gaps / self.gaps.sum() if self.recording.marks_events else np.full(steps, 1 / steps)
        check = judged(rule.text, "when", result, self.time[1:], weights, threshold)
        unsure = int(result.undecided(threshold).sum())
        if unsure and check.verdict == "passed":
            return replace(check, remark=f"at {unsure} events, the value is right only as far as the samples can tell")
        return check

    def _fired(self, target: Expr, trigger: Trigger, steps: Indices, floor: float, edges: list[Edges]) -> Residuals:
        """How well the trigger's value explains the second row of those steps. It explains no other step.

        A file does not show the rounds of an event, so continuous variables are read from either side of it.
        """
        found, least = np.full(len(self.gaps), _NEVER), np.full(len(self.gaps), _NEVER)
        if len(steps):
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
