"""The rounds of combinatorial relaxation (Murota, 1995; Iwata, Oki and Takamatsu, 2019), for delay equations.

The structure only bounds the determinant: its least lag from below, and its degrees in d/dt from above. Each round
replaces equations so that a bound comes closer, until the structure tells the truth or nothing is left of an equation.

1. Find the offsets. If the Jacobian is regular, stop.
2. Take equations whose newest highest derivatives depend on each other. Delay and differentiate each until these meet.
3. Find the weights on symbols. They may be numbers, parameters, or functions of time and of lower derivatives. A
   condition counts as a symbol, so a block that switches is repaired if each mode cancels alike.
4. Replace an equation that is not differentiated, and start again.

If the structure says `advanced`, the same rounds are run on the highest derivatives at any lag, and the verdict stands
if their degree stays above the degrees of freedom. If numbers as weights were not enough, a second attempt first
replaces equations by shorter sums of them, which undoes a mixing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ...messages.errors import InputError
from ...messages.stopwatch import timed
from ...model.expression import tree_size
from ..analysis.examination import Examination, Problem, examine
from ..analysis.repairs import system_of, with_clauses
from ..dae.system import System
from .conversion import Conversion, assertion_of, convert
from .copies import Copies, Copy
from .leading import (
    Dependency,
    above_staircase,
    among_highest,
    among_newest,
    highest_degree,
    is_degenerate,
    newest_jacobian,
    staircase_of,
)
from .rational import UnrepairableError
from .shortening import shortening_sums
from .weights import Combination, combination_for, whole_weights
from .wording import dead_end, left_to_the_default_method, with_repairs_named

MOST_ROUNDS = 200
_MOST_NODES = 100_000  # in all the new equations of one attempt, and more in a large model
_NODES_PER_OCCURRENCE = 20
_LEAST_ROUNDS = 2  # after which it pays to look whether the model is singular as a whole
Finder = Callable[[Examination], Iterable[Dependency]]


class _DeadEndError(Exception):
    """A repair shows that the model is singular."""

    def __init__(self, examined: Examination) -> None:
        self.examined = examined


def with_cancellations_repaired(examined: Examination) -> Examination | None:
    """The examination of the model after all repairs that can be made, or None if there is nothing to try."""
    if examined.is_relaxed or not (_is_open(examined) or examined.offsets.status == "unsupported"):
        return None
    problem = examined.problem
    try:
        last = with_repairs_named(_best(replace(examined, problem=replace(problem, method="offsets"))))
    except _DeadEndError as end:
        last = end.examined
    repairs = last.problem.additions.repairs[len(problem.additions.repairs) :]
    if problem.method == "paper" and not last.refusal and not all(repair.is_plain for repair in repairs):
        last = left_to_the_default_method(examined)
    elif problem.method == "paper":
        again = examine(replace(last.problem, method="paper"), last.system)
        last = replace(again, diagnostics=last.diagnostics) if last.refusal else again
    return replace(last, is_relaxed=True)


def _is_open(examined: Examination) -> bool:
    ranks = examined.ranks
    return examined.offsets.status == "advanced" or bool(ranks.singular or ranks.singular_in_mode)


def _best(examined: Examination) -> Examination:
    """Unless sums with numbers as weights were enough, it tries again from other forms of the model."""
    relaxation = _Relaxation(examined.system)
    best = relaxation.run(examined)
    if relaxation.is_advanced or not (best.refusal or _involved(best)):
        return best
    rows, size = best.system.row_of_number, examined.system.occurrences.equations
    near = [rows[repair.replaced] for repair in best.problem.additions.repairs] + list(best.offsets.faulty_equations)
    near += [row for block in best.ranks.singular for weights in block for row in weights]
    relaxation = _Relaxation(examined.system)
    if (shortened := relaxation.shortened(examined, [row for row in near if row < size])) is not examined:
        other = relaxation.run(shortened)
        best = other if not other.refusal and (best.refusal or _involved(other) < _involved(best)) else best
    if best.offsets.status == "advanced":
        relaxation = _Relaxation(examined.system)
        if not (other := relaxation.run(relaxation.of_least_degree(examined))).refusal:
            return other
    return best


def _involved(examined: Examination) -> int:
    """How many repairs take a derivative, a delay, a new variable or a weight that varies."""
    return sum(not repair.is_plain for repair in examined.problem.additions.repairs)


class _Relaxation:
    def __init__(self, system: System) -> None:
        self.rounds = 0
        self.is_advanced = False  # beyond doubt
        self.room = _MOST_NODES + _NODES_PER_OCCURRENCE * len(system.nodes)

    def run(self, examined: Examination) -> Examination:
        newest = self._with_true_freedom(examined)
        if newest.offsets.status != "advanced" or any(among_newest(newest)):
            return newest
        repaired = self._with_true_degree(newest)
        return newest if repaired.refusal else repaired

    def _with_true_freedom(self, examined: Examination) -> Examination:
        """In a singular model, the rounds on the newest terms can go on for ever. Those on the highest ones end."""
        first = self._repeat(examined, among_newest, self.rounds + _LEAST_ROUNDS)
        if first is examined or not _is_open(first):
            return first
        if is_degenerate(first.system) and (whole := self._repeat(first, among_highest)).ranks.singular:
            return whole
        return self._repeat(first, among_newest)

    def _with_true_degree(self, newest: Examination) -> Examination:
        """For a model that seems advanced. Rounds of one kind may undo those of the other, but not on a staircase."""
        jacobian = newest_jacobian(newest)
        freedom = jacobian.offsets.order.sum() - jacobian.offsets.differentiations.sum()
        highest = self._repeat(newest, among_highest)
        if highest_degree(highest.system) > freedom:
            self.is_advanced = not any(among_highest(highest))
            return newest
        if not (repaired := self._repeat(highest, among_newest)).refusal:
            return repaired
        staircase = staircase_of(jacobian)
        repaired = self._repeat(highest, at_any_lag := partial(above_staircase, staircase, False))
        if _is_open(repaired) and any(at_any_lag(repaired)):
            return newest
        return self._repeat(repaired, partial(above_staircase, staircase, True))

    def of_least_degree(self, examined: Examination) -> Examination:
        """The rounds on the newest terms differentiate the past, and do less of that from this form."""
        return self._repeat(examined, among_highest)

    def shortened(self, examined: Examination, near: list[int]) -> Examination:
        while near and (following := self._round(examined, _shortening(examined.system, near))):
            examined = following
        return examined

    def _repeat(self, examined: Examination, find: Finder, most: int = MOST_ROUNDS) -> Examination:
        while _is_open(examined) and self.rounds < most:
            if (following := self._round(examined, [(each, None) for each in find(examined)])) is None:
                break
            examined = following
        return examined

    def _round(self, before: Examination, found: Iterable[tuple[Dependency, Combination | None]]) -> Examination | None:
        with timed("repair cancellations"):
            conversions = _conversions(before, found) if self.rounds < MOST_ROUNDS and self.room > 0 else []
        if not conversions:
            return None
        self.rounds += 1
        self.room -= tree_size(conversion.equation.right for conversion in conversions)
        if empty := next((each for each in conversions if _has_no_variable(before, each)), None):
            raise _DeadEndError(dead_end(before, empty.record, has_variable=False))
        problem = _converted(before, conversions)
        examined = examine(problem, system_of(problem))
        if examined.offsets.status == "singular":
            faulty = next((c for c in conversions if c.row in examined.offsets.faulty_equations), conversions[0])
            raise _DeadEndError(dead_end(before, faulty.record, has_variable=True))
        return examined


def _shortening(system: System, near: list[int]) -> Iterator[tuple[Dependency, Combination]]:
    for row, weights in shortening_sums(system, near):
        unchanged = Dependency(dict.fromkeys(weights, 1.0), {each: [] for each in weights}, [0] * (max(weights) + 1))
        copies = {Copy(each): weight for each, weight in weights.items()}
        yield unchanged, Combination(whole_weights(copies), frozenset(), replaced=row)


def _conversions(examined: Examination, found: Iterable[tuple[Dependency, Combination | None]]) -> list[Conversion]:
    """Those that can be made at once, as none reads an equation that an earlier one replaces."""
    conversions: dict[int, Conversion] = {}
    for dependency, known in found:
        if conversions.keys().isdisjoint(dependency.weights):
            copies = Copies(examined.system, dependency)
            with suppress(UnrepairableError, InputError, OverflowError):
                conversion = convert(copies, known or combination_for(copies), examined.problem.holds_slopes)
                conversions[conversion.row] = conversion
    return list(conversions.values())


def _has_no_variable(examined: Examination, conversion: Conversion) -> bool:
    lowering = examined.system.lowering
    leaves = lowering.leaves(lowering.lower(conversion.equation.right))
    return not conversion.record.auxiliaries and all(not x.name or x.name in lowering.discrete for x in leaves)


def _converted(examined: Examination, conversions: list[Conversion]) -> Problem:
    problem = with_clauses(examined, {conversion.row: [conversion.equation] for conversion in conversions})
    model, additions = problem.model, problem.additions
    initial = [clause for each in conversions for clause in each.initial_equations]
    added = [clause for each in conversions for clause in each.equations]
    if problem.asserts_repairs:
        earlier = {repair.replaced for repair in additions.repairs}
        added += [assertion_of(examined.system, c.row) for c in conversions if c.record.replaced not in earlier]
    model = replace(
        model,
        variables=(*model.variables, *(variable for each in conversions for variable in each.variables)),
        equations=(*model.equations, *dict.fromkeys(added)),
        initial_equations=(*model.initial_equations, *dict.fromkeys(initial)),
        functions=dict(examined.system.lowering.functions.functions),
    )
    repairs = (*additions.repairs, *(conversion.record for conversion in conversions))
    return replace(problem, model=model, additions=additions._replace(repairs=repairs))
