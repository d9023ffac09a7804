"""A state does not jump, unless it is reinitialized or an equation without its derivative makes it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..model.expression import Expr, is_builtin
from .claims import Claim
from .recording import Recording
from .report import EquationCheck
from .residuals import Residuals, judged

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


def check_continuity(name: str, recording: Recording, threshold: float) -> tuple[EquationCheck, list[float]]:
    """Checks that a variable does not jump. Also gives the times of the changes that are too fast for the samples."""
    line, signal = recording.line, recording.signal(name)
    node = np.arange(line.node_of[recording.origin], len(line.nodes))
    size = signal.size(node)
    size = size[1:] + size[:-1]
    time = line.nodes[node[1:]]
    at_event = np.diff(line.nodes[node]) == 0
    jump = np.where(at_event, np.abs(np.diff(signal.samples[line.rows[node]])) / size, 0)
    text = f"{name} is continuous"
    check = judged(text, "continuity", Residuals(jump, jump), time, np.full(len(time), 1 / len(time)), threshold)
    leaps = signal.leaps()[node[:-1]] / size > _LEAP * threshold
    if check.verdict == "passed" and leaps.any():
        remark = f"just before time {time[np.argmax(leaps)]:.6g} it jumps, or moves too fast for the samples"
        return EquationCheck(text, "continuity", "inconclusive", remark=remark), time[leaps].tolist()
    return check, []
