"""The forms of a model in which no delay that varies has to be undone, and why there is none."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Set
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...messages.errors import RefusalError
from ...messages.phrases import shortened
from ...model.expression import Expr
from ...model.printing import show
from ...structure import Offsets, Role, find_offsets
from ...structure.graphs import strong_components
from ..analysis.examination import Problem
from ..analysis.repairs import system_of
from ..analysis.verdicts import cycle_of_leads, structural_refusal
from ..dae.lowering import leaf_of
from ..dae.messages import as_written, position_of, rows_text
from ..dae.system import System
from .frozen import Frozen
from .rewriting import CannotRewriteError, Passages, Rewriting, delay_behind

_MOST_ROUNDS = 20  # and two for each occurrence behind a delay that varies
Choice = Callable[[Frozen, int], bool]  # for an occurrence behind a delay that varies


def forms_of(problem: Problem, frozen: Frozen, passages: Passages) -> Iterator[Problem]:
    """Each such delay gets a variable for what comes out of it, or else its whole equation is delayed.

    A form that relies on a bound between two delay times, and not only on their order, comes last.
    """
    doubtful = []
    for is_whole in (_has_another_varying_read, lambda *_: False, lambda *_: True):
        with suppress(CannotRewriteError):
            form, is_exact = _form(problem, frozen, passages, is_whole)
            if is_exact:
                yield form
            else:
                doubtful.append(form)
    yield from doubtful


def _has_another_varying_read(frozen: Frozen, place: int) -> bool:
    """Of the same variable in the same equation: its lower derivative, or an echo."""
    occurrences = frozen.original.occurrences
    rows, columns = occurrences.equation[frozen.places], occurrences.variable[frozen.places]
    return int(((rows == occurrences.equation[place]) & (columns == occurrences.variable[place])).sum()) > 1


def _form(problem: Problem, frozen: Frozen, passages: Passages, is_whole: Choice) -> tuple[Problem, bool]:
    system, is_exact, given = frozen.original, True, problem.additions.names
    for _ in range(_MOST_ROUNDS + 2 * len(frozen.places)):
        rewriting = Rewriting(problem, system, passages)
        if frozen.hidden():
            _undo(rewriting, frozen, is_whole, system.additions.names - given)
        else:
            is_exact &= _shorten_cycle(rewriting, frozen, find_offsets(system.occurrences)) == 1
        problem = rewriting.result()
        system = system_of(problem)
        if (offsets := find_offsets(system.occurrences)).shift_matching is not None:
            undone = problem.additions.undone
            undone = undone._replace(resting=undone.resting - _in_loops_through_the_past(system, offsets))
            return replace(problem, additions=problem.additions._replace(undone=undone)), is_exact
        frozen = Frozen(system)
    raise CannotRewriteError


def _in_loops_through_the_past(system: System, offsets: Offsets) -> set[str]:
    """These variables cannot rest at their first value, as that depends on their past."""
    occurrences = system.occurrences
    unknown = occurrences.variable[offsets.shift_matching]
    reader = unknown[occurrences.equation]
    loops = strong_components(occurrences.variables, reader, occurrences.variable)
    is_past = (occurrences.lag > 0) | (occurrences.role == Role.VARYING)
    is_past &= (loops[reader] == loops[occurrences.variable]) & (reader != occurrences.variable)
    return {system.columns[column].name for column in np.flatnonzero(np.isin(loops, loops[reader[is_past]])).tolist()}


def _undo(rewriting: Rewriting, frozen: Frozen, is_whole: Choice, added: Set[str]) -> None:
    system, extracted = frozen.original, dict[Expr, int]()
    for place in frozen.hidden():
        call = delay_behind(system, place)
        if any(leaf.name in added for leaf in system.lowering.leaves(call.args[1])):
            raise CannotRewriteError  # it is one of those that read back
        if is_whole(frozen, place):
            rewriting.delay_further(call, place, frozen.course_of(call))
        else:
            extracted.setdefault(call, place)
    for call, place in extracted.items():
        rewriting.extract(call, place, frozen.course_of(call))


def _shorten_cycle(rewriting: Rewriting, frozen: Frozen, offsets: Offsets) -> int:
    """A variable needs its own future only as the delays that vary count as 0. Each keeps as much to spare.

    Returns how many delays vary in the cycle.
    """
    if offsets.reason != "future" or frozen.offsets.shift is None:
        raise CannotRewriteError
    system = frozen.original
    reads, ahead = cycle_of_leads(system, offsets)
    amounts = {place: system.nodes[place].args[2] for place in reads if place in frozen.places}
    for lengths in (frozen.shortest() if len(amounts) > 1 else frozen.lengths, frozen.lengths):
        room = {place: lengths[amount] for place, amount in amounts.items()}
        if sum(room.values()) > ahead:
            while (spare := (sum(room.values()) - ahead) / len(room)) >= min(room.values()):
                del room[min(room, key=room.__getitem__)]
            parts = [float(f"{length - spare:.6g}") for length in list(room.values())[:-1]]
            for place, part in zip(room, [*parts, float(f"{ahead - sum(parts):.15g}")], strict=True):
                rewriting.split(place, part)
            return len(amounts)
    raise CannotRewriteError


def refusal_of(frozen: Frozen) -> RefusalError | None:
    """Why the model cannot be solved even with its delay times as they are at the start."""
    system, offsets = frozen.system, frozen.offsets
    if offsets.status == "advanced":
        return structural_refusal(system, offsets)
    if offsets.reason != "future":
        return None
    reads, _ = cycle_of_leads(system, offsets)
    own = [place for place in offsets.culprits if place in frozen.places]
    if not own or all(system.occurrences.role[place] != Role.VARYING for place in reads):
        return structural_refusal(system, offsets)
    leaf = leaf_of(system.nodes[own[0]])
    message = (
        f"{leaf.name} can only be found by undoing a delay whose length, {shortened(show(as_written(leaf.varying)))}, "
        f"depends on the present value of what it hides:{rows_text(system, offsets.faulty_equations, 6)}\n"
        f"To find {leaf.name} now, the delay time has to be known that far ahead, and it needs {leaf.name} then."
    )
    remedy = "Make the delay time depend on time, on inputs, or on variables that the delay does not hide."
    return RefusalError("unsupported", message, position_of(system, [int(system.occurrences.equation[own[0]])]), remedy)
