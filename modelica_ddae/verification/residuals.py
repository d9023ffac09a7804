"""Scaled residuals, and the verdict that they allow.

At a sample, an equation holds if its scaled residual is within the threshold. It fails if the residual is beyond the
threshold by more than the sampling can explain. In between, that sample decides nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.expression import Expr
from .claims import Claim
from .report import EquationCheck
from .values import estimates as est
from .values.evaluate import Evaluator
from .values.functions import UncheckableError
from .values.moment import EvaluationTime
from .values.signals import Floats, Mask

UNDECIDED_SHARE = 0.1  # of the run: with more, an equation counts as not checked
_LARGEST = 1e99


class Residuals(NamedTuple):
    """Scaled. `least` is the smallest that the true residual can be."""

    found: Floats
    least: Floats

    def best(self, other: Residuals) -> Residuals:
        return Residuals(np.minimum(self.found, other.found), np.minimum(self.least, other.least))

    def failing(self, threshold: float) -> Mask:
        return self.least > threshold

    def undecided(self, threshold: float) -> Mask:
        return (self.found > threshold) & (self.least <= threshold)


def residuals(evaluate: Evaluator, left: Expr, right: Expr, at: EvaluationTime, floor: float = 0.0) -> Residuals:
    """The difference of the sides, over the size of the terms plus the size of the variables in them.

    Equations of Booleans, Integers and enumerations are not scaled.
    """
    terms = [evaluate(term, at) for side in (left, right) for term in _terms(side)]
    difference = est.total([evaluate(left, at), est.negated(evaluate(right, at))])
    scale = sum((np.abs(term.value) for term in terms), difference.size + floor)
    if "Real" not in map(evaluate.recording.scope.type_of, (left, right)):
        scale = np.ones(1)
    size = np.abs(difference.value) + np.zeros(len(at.anchor))
    relative = np.where(size == 0, 0, size / scale)
    least = np.where(size > difference.doubt, (size - difference.doubt) / scale, 0)
    return Residuals(np.nan_to_num(relative, nan=_LARGEST, posinf=_LARGEST), np.nan_to_num(least, posinf=_LARGEST))


def _terms(node: Expr) -> list[Expr]:
    return [term for arg in node.args for term in _terms(arg)] if node.op in ("sum", "neg") else [node]


def attempt(claim: Claim, check: Callable[[], EquationCheck]) -> EquationCheck:
    """The check with the claim's place, or else why it cannot be made."""
    try:
        if claim.obstacle:
            raise UncheckableError(claim.obstacle)
        checked = check()
    except UncheckableError as error:
        checked = EquationCheck(claim.text, claim.kind, "inconclusive", remark=str(error))
    return replace(checked, position=str(claim.position) if claim.position and checked.verdict != "passed" else None)


def judged(text: str, kind: str, result: Residuals, time: Floats, weights: Floats, threshold: float) -> EquationCheck:
    """`weights` are the shares of the run that the samples stand for."""
    failing, undecided = result.failing(threshold), result.undecided(threshold)
    coverage = round(float(weights[~undecided].sum()), 6)
    remark = None
    left_open = float(weights[undecided].sum())
    inconclusive = undecided.all() or left_open > UNDECIDED_SHARE * weights.sum()
    if undecided.any() and (inconclusive or left_open > 0.01):
        typical = float(np.median(result.found[undecided]))
        share = f"on {left_open:.0%} of the run, " if len(time) > 1 else ""
        remark = share + (f"the samples resolve it only to {typical:.0e}" if typical < _LARGEST else "it has no value")
    if undecided.all():
        return EquationCheck(text, kind, "inconclusive", remark=remark)
    worst = int(np.argmax(np.where(undecided, -1, result.found)))
    figures = float(result.found[worst]), float(time[worst]), coverage
    if failing.any():
        first = float(time[np.argmax(failing)])
        return EquationCheck(text, kind, "failed", *figures, f"from time {first:.6g}" if first < figures[1] else None)
    return EquationCheck(text, kind, "inconclusive" if inconclusive else "passed", *figures, remark)
