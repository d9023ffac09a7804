"""Shifts and differentiations, as two rounds of offsets.

Each round is Pryce's signature method ("A simple structural analysis method for DAEs", BIT 41, 2001): find a best
perfect matching, then the least offsets that bound every occurrence and are tight on the matching. The first round
is for lags, the second for orders. A variable and its matched equation have one offset between them, so the
offsets are longest paths in a graph with a node per equation.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .assignment import cheapest_matching
from .graphs import Exact, Integers, inverse
from .lags import ExactLags
from .matching import Part, match_edges, overdetermined_part
from .occurrences import Occurrences, Role
from .paths import GainingCycle, longest_paths

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Offsets:
    """What `find_offsets` found. A figure that the status leaves open is None.

    | status | meaning | faulty equations and variables |
    |---|---|---|
    | `ok` | all figures are given | none |
    | `singular` | no perfect matching | the overdetermined equations, the underdetermined variables |
    | `advanced` | a derivative is lost with each delay; round 1 is given | a cycle that gains order |
    | `unsupported`, `varying` | a varying delay would have to be undone | the fewest matched through one |
    | `unsupported`, `future` | an equation needs its own result ahead of time | a cycle that gains lead |
    """

    status: Literal["ok", "singular", "advanced", "unsupported"]
    shift: NDArray[np.float64] | None = None
    """Per equation `s_j`: it is imposed at `time + s_j`."""
    lead: NDArray[np.float64] | None = None
    """Per variable `l_i`: it is computed at `time + l_i`."""
    shift_matching: NDArray[np.int64] | None = None
    """Per equation, the index of the occurrence matched in round 1."""
    newest: NDArray[np.bool_] | None = None
    """Per occurrence, whether `l_i - s_j + d` is 0 within rounding and the delay does not vary."""
    differentiations: NDArray[np.int64] | None = None
    """Per equation `c_j`: how often it is differentiated."""
    order: NDArray[np.int64] | None = None
    """Per variable `n_i`: its highest derivative."""
    matching: NDArray[np.int64] | None = None
    """Per equation, the index of the occurrence matched in round 2."""
    degrees_of_freedom: int | None = None
    faulty_equations: tuple[int, ...] = ()
    faulty_variables: tuple[int, ...] = ()
    overdetermined: Part = ((), ())
    """If singular, the equations and variables of the part with too many equations."""
    underdetermined: Part = ((), ())
    """If singular, the equations and variables of the part with too many variables."""
    reason: Literal["", "varying", "future"] = ""
    culprits: tuple[int, ...] = ()
    """The faulty equations' matched occurrences. In a cycle, each equation reads the variable of the one before."""


class SolvedOffsets(NamedTuple):
    """The figures of `Offsets` whose status is `ok`, so that none is missing."""

    shift: NDArray[np.float64]
    lead: NDArray[np.float64]
    shift_matching: Integers
    newest: Mask
    differentiations: Integers
    order: Integers
    matching: Integers


def solved(offsets: Offsets) -> SolvedOffsets:
    assert offsets.status == "ok"
    return SolvedOffsets(*(getattr(offsets, name) for name in SolvedOffsets._fields))


def find_offsets(occurrences: Occurrences) -> Offsets:
    """The least shifts and differentiations that make each equation determine a newest, highest derivative."""
    if occurrences.equations != occurrences.variables:
        return _singular(occurrences)
    shifted = _find_shifts(occurrences)
    return shifted if shifted.newest is None else _find_differentiations(occurrences, shifted, shifted.newest)


def _find_shifts(occurrences: Occurrences) -> Offsets:
    """Round 1: the least `s, l >= 0` with `l_i >= s_j - d`."""
    size, equation = occurrences.equations, occurrences.equation
    solvable, constant = occurrences.role == Role.SOLVABLE, occurrences.role != Role.VARYING
    present = occurrences.lag == 0
    matching = _match(occurrences, solvable & present)
    if matching is not None:
        return Offsets("ok", np.zeros(size), np.zeros(size), matching, present & constant)
    if present.all():
        return _unmatched(occurrences)

    # A distance is the difference of two paths, each with two lags per equation at most.
    lags = ExactLags(occurrences.lag, terms=4 * size + 4)
    matching = _match(occurrences, solvable, lags.ticks)
    if matching is None:
        return _unmatched(occurrences)
    owner = _owners(occurrences, matching)
    reader, read = equation, owner[occurrences.variable]
    matched_lag = lags.probed[matching]
    gain = matched_lag[reader] - lags.probed
    lead = longest_paths(np.zeros(size, object), reader, read, gain, lags.is_positive)
    if isinstance(lead, GainingCycle):
        return _blame(Offsets("unsupported", reason="future"), occurrences, matching[lead.nodes])
    past = lags.are_positive(lead[read] - lead[reader] - gain)
    return Offsets("ok", lags.to_floats(lead + matched_lag), lags.to_floats(lead[owner]), matching, ~past & constant)


def _find_differentiations(occurrences: Occurrences, shifted: Offsets, newest: Mask) -> Offsets:
    """Round 2: the least `c, n >= 0` with `n_i >= c_j + k`, past occurrences included."""
    size, variable, order = occurrences.equations, occurrences.variable, occurrences.order
    highest = np.zeros(size, np.int64)
    np.maximum.at(highest, variable, order)
    if occurrences.least_order is not None:
        highest = np.maximum(highest, occurrences.least_order)
    unknown = newest & (occurrences.role == Role.SOLVABLE)
    counts = np.zeros(size, np.int64)

    matching = _match(occurrences, unknown & (order == highest[variable]))
    if matching is None:
        matching = _match(occurrences, unknown, highest[variable] - order)
        assert matching is not None, "the matching of round 1 is newest"
        owner = _owners(occurrences, matching)
        active = occurrences.role != Role.PASSIVE
        reader, read = occurrences.equation[active], owner[variable[active]]
        matched_order = order[matching]
        least = highest[variable[matching]] - matched_order
        longest = longest_paths(least, reader, read, order[active] - matched_order[read])
        if isinstance(longest, GainingCycle):
            return _blame(replace(shifted, status="advanced"), occurrences, matching[longest.nodes])
        counts = longest
        highest = (counts + matched_order)[owner]
    freedom = int(highest.sum() - counts.sum())
    return replace(shifted, differentiations=counts, order=highest, matching=matching, degrees_of_freedom=freedom)


def _match(occurrences: Occurrences, usable: Mask, cost: Exact | None = None) -> Integers | None:
    """Per equation its occurrence in a perfect matching of usable ones, the cheapest if there are costs."""
    size, index = occurrences.equations, np.flatnonzero(usable)
    row, column = occurrences.equation[index], occurrences.variable[index]
    if not (np.bincount(row, minlength=size).all() and np.bincount(column, minlength=size).all()):
        return None
    edges = match_edges(size, size, row, column) if cost is None else cheapest_matching(size, row, column, cost[index])
    return None if edges is None or (edges < 0).any() else index[edges]


def _owners(occurrences: Occurrences, matching: Integers) -> Integers:
    """Per variable, the equation that it is matched to."""
    return inverse(occurrences.variable[matching])


def _unmatched(occurrences: Occurrences) -> Offsets:
    """The verdict on a square system whose solvable occurrences have no perfect matching."""
    varying = occurrences.role == Role.VARYING
    matching = _match(occurrences, occurrences.role != Role.PASSIVE, varying.astype(np.int64))
    if matching is None:
        return _singular(occurrences)
    return _blame(Offsets("unsupported", reason="varying"), occurrences, matching[varying[matching]])


def _singular(occurrences: Occurrences) -> Offsets:
    active = occurrences.role != Role.PASSIVE
    equation, variable = occurrences.equation[active], occurrences.variable[active]
    over = overdetermined_part(occurrences.equations, occurrences.variables, equation, variable)
    variables, equations = overdetermined_part(occurrences.variables, occurrences.equations, variable, equation)
    return Offsets(
        "singular",
        faulty_equations=over[0],
        faulty_variables=variables,
        overdetermined=over,
        underdetermined=(equations, variables),
    )


def _blame(offsets: Offsets, occurrences: Occurrences, culprits: Integers) -> Offsets:
    """Name the equations and variables of some matched occurrences as faulty."""
    return replace(
        offsets,
        faulty_equations=tuple(sorted(occurrences.equation[culprits].tolist())),
        faulty_variables=tuple(sorted(occurrences.variable[culprits].tolist())),
        culprits=tuple(culprits.tolist()),
    )
