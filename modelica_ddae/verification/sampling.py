"""Faults of single samples, and whether the samples of another tool's run are too far apart for its delays."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..model.expression import DER_OR_DELAY, Expr, is_builtin, walk
from .claims import Claim
from .report import EquationCheck
from .residuals import judged, residuals
from .values import estimates as est
from .values.evaluate import Evaluator
from .values.moment import EvaluationTime
from .values.signals import Indices

_FINER = "as much as one output interval explains, so a finer run should help"
_NOT_FINER = "more than the output interval explains, so a finer run will not help"


def stray_sample(evaluate: Evaluator, claim: Claim) -> EquationCheck | None:
    """A sample that lies off its neighbours makes all that is interpolated near it doubtful, and so would hide.

    So the equation is checked at the time at which a delay reads just that sample.
    """
    recording, line = evaluate.recording, evaluate.line
    parts = list(walk(claim.left, claim.right, holding=DER_OR_DELAY))
    nested = set(walk(*(node.args[0] for node in parts if is_builtin(node, "der") or is_builtin(node, "delay"))))
    for node in parts:
        lag = recording.scope.number(node.args[1]) if is_builtin(node, "delay") and node not in nested else None
        source = node.args[0]
        if not lag or source.op != "ref" or not recording.has(source.name) or source.name in recording.discrete:
            continue
        signal = recording.signal(source.name)
        nodes = np.flatnonzero(~line.at_event[line.rows])
        nodes = nodes[signal.doubt(nodes, line.nodes[nodes]) > evaluate.threshold * signal.size(nodes)]
        nodes = nodes[(line.nodes[nodes] >= recording.start.time) & (line.nodes[nodes] + lag <= line.time[-1])]
        if nodes.size:
            sample = est.Estimate(signal.samples[line.rows[nodes]], signal.size(nodes))
            at = EvaluationTime(line.nodes[nodes] + lag, values={node: sample})
            evaluate.moment(nodes)
            result = residuals(evaluate, claim.left, claim.right, at)
            result = result._replace(least=np.where(evaluate.lacking, 0, result.least))
            check = judged(claim.text, claim.kind, result, at.anchor, np.ones(nodes.size), evaluate.threshold)
            if check.verdict == "failed" and check.time is not None:
                return replace(check, coverage=1.0, remark=f"{source.name} is off at time {check.time - lag:.6g}")
    return None


def with_advice(evaluate: Evaluator, claim: Claim, check: EquationCheck, rows: Indices) -> EquationCheck:
    """A tool's buffers are only as exact as its output points. Says whether that explains the failure on these rows."""
    buffers = [node for node in walk(claim.left, claim.right) if _is_buffered(node)]
    if not buffers:
        return check
    line, last = evaluate.line, len(evaluate.line.time) - 1
    values = {}
    for node in buffers:
        here, *beside = (evaluate(node, evaluate.moment(np.clip(rows + k, 0, last))) for k in (0, -2, -1, 1, 2))
        for other in beside:
            here = est.either(here, other)
        values[node] = here
    result = residuals(evaluate, claim.left, claim.right, EvaluationTime(line.time[rows], rows, values=values))
    advice = _NOT_FINER if result.failing(evaluate.threshold).any() else _FINER
    return replace(check, remark="; ".join(filter(None, (check.remark, advice))))


def _is_buffered(node: Expr) -> bool:
    return is_builtin(node, "delay") or (node.op == "output" and is_builtin(node.args[0], "spatialDistribution"))
