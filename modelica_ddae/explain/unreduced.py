"""What would go wrong if the model were given to omc as it stands. `benchmarks/omc_alone.py` tries each kind."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..messages.errors import Diagnostic, Position
from ..messages.phrases import in_words, shortened
from ..model import algebra
from ..model.expression import (
    DER_OR_DELAY,
    NUMBERS,
    ZERO,
    Expr,
    builtin,
    is_builtin,
    names_in,
    real,
    ref,
    rewriter,
    walk,
)
from ..model.flat import VENDOR, Clause, expressions_of, find
from ..model.printing import show
from ..model.simplify import rebuild
from ..structure.offsets import SolvedOffsets
from ..symbolic.calculus.differentiate import Differentiator, NoDerivativeError, by
from ..transform.analysis.operating_point import is_fixed, point_at, start_value
from ..transform.dae.lowering import leaf_of
from ..transform.dae.messages import occurrence_text, position_of
from ..transform.dae.system import System
from ..transform.reduction.states import States

_SHORTEST = 1e-13  # omc's least delay time
_CHECKED_TIMES = 500  # omc's output intervals, unless the experiment has others
FATES = {
    "omc_needs_shift": "refuses it",
    "omc_discrete_delay": "refuses it",
    "omc_array_delay": "refuses it",
    "omc_delay_derivative": "crashes, or refuses it",
    "omc_zero_delay": "aborts",
    "omc_history": "gives wrong values, or aborts",
    "omc_repeated_delay": "may give wrong values, or hang",
    "omc_cancellation": "may fail",
    "omc_root": "may give wrong values",
    "omc_growing_delay": "may give wrong values",
}


class _Use(NamedTuple):
    delay: Expr
    clause: Clause


class _Course(NamedTuple):
    """A delay time that is no known number, at the times at which it can be told without a run."""

    values: dict[float, float]
    may_grow: bool


def omc_faults(system: System, offsets: SolvedOffsets, states: States, known: Sequence[Diagnostic]) -> list[Diagnostic]:
    """Returns a note for each kind of fault, in the order they strike. A needed shift hides what else is repaired."""
    uses = _uses(system) if system.lowering.has_delay else []
    courses = {use.delay: use for use in uses if system.scope.number(use.delay.args[1]) is None}
    varying = [(use, _course(system, delay.args[1])) for delay, use in courses.items()]
    matched = zip(offsets.shift_matching.tolist(), system.occurrences.lag[offsets.shift_matching].tolist(), strict=True)
    behind = [place for place, lag in matched if lag or _varies(system.nodes[place])]
    if behind:
        return [_needs_shift(system, behind), *_vanishing(varying), *_growing(varying)]
    return [
        *_discrete(system, uses),
        *_arrays(system),
        *_differentiated(system, offsets, uses),
        *_vanishing(varying),
        *_histories(system, uses, any(diagnostic.code == "start_not_unique" for diagnostic in known)),
        *_repeated(uses),
        *_cancelling(system),
        *_roots(system, states),
        *_growing(varying),
    ]


def omc_fate(diagnostics: Sequence[Diagnostic], is_lasting: bool) -> str:
    """Sums up what omc does with the model. With `is_lasting`, it cannot be trusted with the written one either."""
    codes = [diagnostic.code for diagnostic in diagnostics if diagnostic.code in FATES]
    if not codes:
        return "may give wrong values; use simulate" if is_lasting else "no known problem"
    return f"{FATES[codes[0]]}; " + ("use simulate" if is_lasting else "give it the output of reduce")


def _fault(code: str, message: str, position: Position | None, count: int = 1) -> Diagnostic:
    more = f"\nThe model has {count - 1:,} more of this kind." if count > 1 else ""
    return Diagnostic(code, "note", f"As it stands, {message}{more}", str(position) if position else None)


def _text(node: Expr) -> str:
    short = is_builtin(node, "delay") and node.args[1:2] == node.args[2:]
    return shortened(show(builtin("delay", *node.args[:2]) if short else node), 70)


def _cancelling(system: System) -> Iterator[Diagnostic]:
    if repairs := system.additions.repairs:
        message = f"omc may fail on equation {repairs[0].replaced}: it finds only some of the terms that cancel."
        yield _fault("omc_cancellation", message, position_of(system, [system.row_of_number[repairs[0].replaced]]))


def _varies(node: Expr) -> bool:
    return bool(node.args) and leaf_of(node).varies


def _needs_shift(system: System, places: list[int]) -> Diagnostic:
    occurrences = system.occurrences
    message = (
        f"omc finds the model singular: it cannot solve for {system.nodes[places[0]].name} through "
        f"{occurrence_text(system, places[0])}."
    )
    position = system.clause_of_row[int(occurrences.equation[places[0]])].clause.position
    return _fault("omc_needs_shift", message, position, len(places))


def _delays(system: System, roots: Sequence[Expr]) -> list[Expr]:
    """Returns the calls of `delay` that survive flattening, which removes those with a delay time of 0."""
    return [
        node
        for node in walk(*roots, holding=DER_OR_DELAY)
        if is_builtin(node, "delay") and system.scope.number(node.args[1]) != 0
    ]


def _uses(system: System) -> list[_Use]:
    """Lists each delay as often as the text has it, up to twice a clause."""
    uses = []
    for clause in (*system.model.initial_equations, *system.model.equations):
        roots = expressions_of([clause])
        if delays := _delays(system, roots):
            visits: Counter[Expr] = Counter()
            while roots:
                node = roots.pop()
                visits[node] += 1
                roots += [arg for arg in node.args if arg.holds & DER_OR_DELAY] if visits[node] <= 2 else ()
            uses += [_Use(delay, clause) for delay in delays for _ in range(min(visits[delay], 2))]
    return uses


def _discrete(system: System, uses: list[_Use]) -> Iterator[Diagnostic]:
    types = system.lowering.types
    if refused := [use for use in uses if types.of(use.delay.args[0]).name not in ("Real", "Integer")]:
        message = f"omc refuses {_text(refused[0].delay)}, as it can delay only numbers."
        yield _fault("omc_discrete_delay", message, refused[0].clause.position, len(refused))


def _arrays(system: System) -> Iterator[Diagnostic]:
    if position := system.model.array_delay:
        yield _fault("omc_array_delay", "omc cannot build a delay of an array.", position)


def _differentiated(system: System, offsets: SolvedOffsets, uses: list[_Use]) -> Iterator[Diagnostic]:
    causes: dict[Expr, tuple[Clause, str]] = {}
    for clause in {id(use.clause): use.clause for use in uses}.values():
        rates = [node for node in walk(*expressions_of([clause]), holding=DER_OR_DELAY) if is_builtin(node, "der")]
        for delay in _changing(system, rates):
            causes.setdefault(delay, (clause, "which der() asks for"))
    for row in np.flatnonzero(offsets.differentiations).tolist() if uses else ():
        clause = system.clause_of_row[row].clause
        for delay in _changing(system, expressions_of([clause])):
            causes.setdefault(delay, (clause, "which its index reduction needs"))
    for delay, (clause, cause) in list(causes.items())[:1]:
        message = f"omc fails on the derivative of {_text(delay)}, {cause}."
        yield _fault("omc_delay_derivative", message, clause.position, len(causes))


def _changing(system: System, roots: Sequence[Expr]) -> list[Expr]:
    """Returns the delays that a derivative of the roots passes through, which excludes those in conditions."""
    values = rewriter(
        lambda node: algebra.plus(values(node.args[1]), values(node.args[2])) if node.op == "if" else None
    )
    return _delays(system, [values(root) for root in roots if root.holds & DER_OR_DELAY])


def _course(system: System, amount: Expr) -> _Course:
    """Evaluates a delay time at the output times, or only at the start if it reads fixed start values too."""
    scope, start = system.scope, system.start_time
    lowered = system.lowering.lower(amount)
    leaves = system.lowering.leaves(lowered)
    reads = [leaf for leaf in leaves if leaf.name]
    if not all(not leaf.order and is_fixed(scope, scope.scalars[leaf.name]) for leaf in reads):
        return _Course({}, True)
    stop = scope.number(find(system.model.annotation, "experiment", "StopTime"))
    times = np.linspace(start, start + 1 if stop is None else stop, _CHECKED_TIMES + 1).tolist()
    is_open = bool(reads) or any(node.op == "leaf" for node in walk(lowered))
    values: dict[float, float] = {}
    for time in times[:1] if is_open or not leaves else times:
        point = point_at(scope, time)
        value = point.value(lowered)
        values |= {} if point.doubts else {time: value}
    return _Course(values, is_open or any(later > value for value, later in pairwise(values.values())))


def _vanishing(varying: list[tuple[_Use, _Course]]) -> Iterator[Diagnostic]:
    zeros = [(use, [time for time, value in course.values.items() if value < _SHORTEST]) for use, course in varying]
    vanishing = [(use, times[0]) for use, times in zeros if times]
    for use, when in vanishing[:1]:
        message = f"omc aborts at time {when:g}, where the delay time of {_text(use.delay)} is 0."
        yield _fault("omc_zero_delay", message, use.clause.position, len(vanishing))


def _growing(varying: list[tuple[_Use, _Course]]) -> Iterator[Diagnostic]:
    """omc drops what lies further back than the present delay time, and garbles a buffer that it has to enlarge."""
    if growing := [use for use, course in varying if course.may_grow]:
        message = f"omc may lose the past of {_text(growing[0].delay)} with no warning, when the delay time grows."
        yield _fault("omc_growing_delay", message, growing[0].clause.position, len(growing))


def _repeated(uses: list[_Use]) -> Iterator[Diagnostic]:
    """Notes a delay written twice. The second use gets the next buffer's number, which harms if another has that."""
    as_real = rewriter(lambda node: real(node.value) if node.op in NUMBERS else None)
    first: dict[tuple[Expr, ...], _Use] = {}
    repeats = []
    for use in uses:
        key = tuple(map(as_real, (*use.delay.args[:2], use.delay.args[-1])))
        repeats += [(use, first[key])] if key in first else []
        first.setdefault(key, use)
    for use, earlier in repeats[:1] if len(first) > 1 else ():
        where = earlier.clause.position
        also = f"\nIt is also at {where}." if where and where != use.clause.position else ""
        message = f"omc may give wrong values with no warning, or hang, as {_text(use.delay)} is written twice.{also}"
        yield _fault("omc_repeated_delay", message, use.clause.position, len(repeats))


def _histories(system: System, uses: list[_Use], starts_choose: bool) -> Iterator[Diagnostic]:
    """Notes ignored histories. One makes no difference if it is the start value, and the variable starts there."""
    scope, delayed = system.scope, set(names_in(*(use.delay.args[0] for use in uses)))
    ignored = [
        variable
        for variable in system.columns
        if variable.name in delayed and (history := find(variable.annotation, VENDOR, "history")) is not None
        if scope.number(history) != start_value(scope, variable.name, 0)
        or not (starts_choose or is_fixed(scope, variable))
    ]
    if ignored:
        names = in_words(variable.name for variable in ignored)
        message = f"omc ignores the history of {names}, and takes the first value as the past."
        yield _fault("omc_history", message, ignored[0].position)


def _roots(system: System, states: States) -> Iterator[Diagnostic]:
    switched = {quantity for choice in states.choices for quantity in choice.candidates}
    ambiguous = [
        (row, system.columns[quantity[0]].name)
        for row, count, quantity in states.steps()
        if not count and not quantity[1] and quantity in states.dummies and quantity not in switched
        if _is_lopsided_quadratic(system, row, ref(system.columns[quantity[0]].name))
    ]
    for row, name in ambiguous[:1]:
        message = f"omc may take the wrong root of this constraint for {name}, with no warning."
        yield _fault("omc_root", message, system.clause_of_row[row].clause.position, len(ambiguous))


def _is_lopsided_quadratic(system: System, row: int, unknown: Expr) -> bool:
    if system.clause_of_row[row].kind != "continuous":
        return False
    residual = algebra.minus(*system.equation(row)[:2])
    if any(node.op == "call" for node in walk(residual)):
        return False
    rules = Differentiator(by(unknown), system.lowering.types, system.lowering.functions)
    try:
        derivative = rules.of(residual)
        curvature = rules.of(derivative)
    except NoDerivativeError:
        return False
    at_zero = rewriter(lambda node: ZERO if node is unknown else None, rebuild)(derivative)
    return not algebra.is_zero(curvature) and unknown not in walk(curvature) and not algebra.is_zero(at_zero)
