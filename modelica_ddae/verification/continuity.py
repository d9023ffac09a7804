"""What is differentiated does not jump, unless it is reinitialized. Otherwise its derivative lacks an impulse."""

from __future__ import annotations

from collections.abc import Iterator, Sequence, Set
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..messages.errors import Diagnostic, warning
from ..model.builtins import STEPWISE
from ..model.expression import DER_OR_DELAY, RELATIONS, Expr, builtin, is_builtin, make, names_in, ref, walk
from ..model.flat import expressions_of
from ..model.printing import show
from .claims import Claim
from .report import EquationCheck
from .residuals import Residuals, judged
from .values import estimates as est
from .values.evaluate import Evaluator
from .values.functions import UncheckableError
from .values.recording import Recording
from .values.signals import Indices, Mask, Signal

_LEAP = 10  # thresholds: a change between two samples that is so much more than their slopes explain is a jump


def occurrences(*roots: Expr) -> set[tuple[str, bool]]:
    """Each variable that is read, and whether under a `der`. Conditions and `pre` do not count."""
    read = set()
    seen = set()
    stack = [(root, False) for root in roots]
    while stack:
        entry = node, differentiated = stack.pop()
        if entry in seen or is_builtin(node, "pre"):
            continue
        seen.add(entry)
        if node.op == "ref":
            read.add((node.name, differentiated))
        args = node.args[1:] if node.op == "if" else node.args[:1] if is_builtin(node, "delay") else node.args
        stack += [(arg, differentiated or is_builtin(node, "der")) for arg in args]
    return read


def differentiated(claims: Sequence[Claim], recording: Recording) -> list[str]:
    read = occurrences(*(side for claim in claims for side in (claim.left, claim.right)))
    return [
        name
        for name, variable in recording.variables.items()
        if (name, True) in read and name not in recording.discrete and not variable.is_parameter
    ]


def constrained(claims: Sequence[Claim], recording: Recording) -> set[str]:
    """The differentiated variables that other variables or the time may determine, so that they need not be states.

    Match the equations to the derivatives of states and to the other variables. The equations that are left over,
    with all that they compete with, constrain the states in them. Those count as known in the next round. Lags
    are ignored, so this errs towards finding too many.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    states = set(differentiated(claims, recording))
    known = recording.discrete | {n for n, v in recording.variables.items() if v.is_parameter or v.causality == "input"}
    column = {name: k for k, name in enumerate(recording.variables)}
    real = [c for c in claims if c.kind in ("equation", "algorithm") and recording.scope.type_of(c.left) != "Boolean"]
    rows = [{read for read in occurrences(c.left, c.right) if read[0] in column and read[0] not in known} for c in real]
    names: set[str] = set()
    while True:
        unknowns = [
            sorted({column[name] for name, rate in row if rate == (name in states) and name not in names})
            for row in rows
        ]
        starts = np.cumsum([0, *map(len, unknowns)], dtype=np.int32)
        places = np.array([k for row in unknowns for k in row], dtype=np.int32)
        pattern = csr_array((np.ones(len(places)), places, starts), shape=(len(rows), len(column)))
        row_of = maximum_bipartite_matching(pattern, "row")
        surplus = set(range(len(rows))) - set(row_of.tolist())
        stack = list(surplus)
        while stack:
            for rival in {int(row_of[k]) for k in unknowns[stack.pop()]} - surplus:
                surplus.add(rival)
                stack.append(rival)
        more = {name for row in surplus for name, rate in rows[row] if not rate} & states - names
        if not more:
            return names
        names |= more


class Continuity:
    """After `checks`, `unresolved` has the times of the changes that are too fast for the samples."""

    def __init__(self, evaluate: Evaluator, claims: Sequence[Claim], constrained: Set[str], reset: Set[str]) -> None:
        self.evaluate, self.recording = evaluate, evaluate.recording
        self.claims, self.constrained, self.reset = claims, constrained, reset
        self.unresolved: list[float] = []
        self.notes: list[Diagnostic] = []
        self._readers: dict[Expr, list[Claim]] = {}  # by what they differentiate
        for claim in claims:
            for node in walk(claim.left, claim.right, holding=DER_OR_DELAY):
                if is_builtin(node, "der"):
                    self._readers.setdefault(node.args[0], []).append(claim)

    def checks(self) -> Iterator[EquationCheck]:
        recording = self.recording
        through_delay = {x.args[0] for x in self._readers if is_builtin(x, "delay")}
        summed = names_in(*recording.start.sums)
        names = [name for name in differentiated(self.claims, recording) if name not in summed]
        for name in filter(recording.has, names):
            is_forced = name in self.constrained or recording.variables[name].causality == "input"
            if ref(name) in through_delay or (name not in self.reset and (ref(name) in self._readers or not is_forced)):
                yield self._check(ref(name), recording.signal(name), is_forced or name in self.reset)
            elif name in self.reset and (spike := self._spike(name)):
                yield spike
        for node in dict.fromkeys([*self._readers, *recording.start.sums]):
            if node.op != "ref" and not node.holds & DER_OR_DELAY and (signal := self._signal_of(node)):
                yield self._check(node, signal, is_forced=True)

    def _spike(self, name: str) -> EquationCheck | None:
        """A state that is reset may jump, but no single sample of it lies off its neighbours."""
        signal, line, threshold = self.recording.signal(name), self.recording.line, self.evaluate.threshold
        nodes = np.arange(line.node_of[self.recording.origin], len(line.nodes))
        off = np.maximum.reduceat(signal.spikes(), line.rows)[nodes] / signal.size(nodes)
        text = f"{name} is continuous between its resets"
        check = judged(text, "continuity", Residuals(off, off), line.nodes[nodes], np.ones(len(off)), threshold)
        self.unresolved += line.nodes[nodes][off > threshold].tolist()
        return replace(check, coverage=1.0) if check.verdict == "failed" else None

    def _signal_of(self, node: Expr) -> Signal | None:
        recording, rows = self.recording, np.arange(len(self.recording.line.time))
        try:
            value = self.evaluate(node, self.evaluate.moment(rows)).value + np.zeros(len(rows))
        except UncheckableError:
            return None
        is_sampled = np.isfinite(value).all() and not any(each.op in RELATIONS for each in walk(node))
        return Signal(recording.line, value, False, recording.rounding) if is_sampled else None

    def _check(self, node: Expr, signal: Signal, is_forced: bool) -> EquationCheck:
        """A jump that an equation forces is a lost impulse. That does not count at the start or past the end."""
        recording, line, threshold = self.recording, self.recording.line, self.evaluate.threshold
        nodes = np.arange(line.node_of[recording.origin - (recording.has_start_row and not is_forced)], len(line.nodes))
        size, time = signal.size(nodes[1:]) + signal.size(nodes[:-1]), line.nodes[nodes[1:]]
        steps = np.abs(np.diff(signal.samples[line.rows[nodes]]))
        spikes = np.maximum.reduceat(signal.spikes(), line.rows)
        unmarked = np.maximum(signal.jumps()[nodes[:-1]], spikes[nodes[1:]])
        is_doubted = unmarked > threshold * size
        if is_doubted.any() and not recording.marks_events:
            unmarked = np.where(self._switches[nodes[:-1]], 0, unmarked)
        jump = np.where(np.diff(line.nodes[nodes]) == 0, steps, unmarked) / size
        jump[time > recording.start.seen_until(names_in(node)) + recording.instant] = 0
        if is_forced and (jump > threshold).any():
            places = np.flatnonzero(jump > threshold)
            jump[places] *= self._matters(node, line.rows[nodes[places + 1]])
        text, weights = f"{show(node)} is continuous", np.full(len(time), 1 / len(time))
        check = judged(text, "continuity", Residuals(jump, jump), time, weights, threshold)
        is_leap = is_doubted | (signal.leaps()[nodes[:-1]] / size > _LEAP * threshold)
        self.unresolved += time[is_leap].tolist()
        if check.verdict == "failed" and is_forced:
            place = int(np.argmax(jump > threshold))
            height = jump[place] * size[place]
            words = f"jumps by {height:.3g} at time {time[place]:.6g}, so its derivative lacks an impulse"
            remedy = "Make it continuous: filter the signal, or give it a rise time."
            position = self._readers[node][0].position if node in self._readers else None
            self.notes.append(warning("impulse", f"{show(node)} {words}.", position, remedy))
            return replace(check, remark=f"it {words}")
        if check.verdict == "passed" and is_leap.any():
            remark = f"just before time {time[np.argmax(is_leap)]:.6g} it jumps, or moves too fast for the samples"
            return EquationCheck(text, "continuity", "inconclusive", remark=remark)
        return check

    def _matters(self, node: Expr, rows: Indices) -> Mask:
        """Whether an equation has the derivative on these rows, rather than in a branch that is not taken."""
        matters, at = np.zeros(len(rows), bool), self.evaluate.moment(rows)
        for claim in self._readers.get(node, ()):
            difference = make("sum", (claim.left, make("neg", (claim.right,))))
            try:
                low, high = (
                    self.evaluate(difference, replace(at, values={builtin("der", node): est.exact(slope)})).value
                    for slope in (0.5, 2)
                )
            except UncheckableError:
                return np.ones(len(rows), bool)
            matters |= (low != high) | any(is_builtin(each, "delay") for each in walk(difference))
        return matters | (node not in self._readers)

    @cached_property
    def _switches(self) -> Mask:
        """For each gap between nodes, whether an event may hide in it. A fast response to one looks like a jump."""
        recording, line = self.recording, self.recording.line
        changes, at = np.zeros(len(line.rows) - 1, bool), self.evaluate.moment(line.rows)
        for node in walk(*expressions_of(recording.model.equations)):
            is_held = node.op == "ref" and node.name in recording.discrete
            try:
                if is_held or node.op in RELATIONS or (node.op == "builtin" and node.name in STEPWISE):
                    changes |= np.diff(self.evaluate(node, at).value + np.zeros(len(line.rows))) != 0
            except UncheckableError:
                continue
        return changes
