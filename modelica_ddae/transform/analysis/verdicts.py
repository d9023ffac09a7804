"""The structural verdicts in words."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...messages.errors import RefusalError
from ...messages.phrases import in_words, indented, shortened, times
from ...model.printing import show
from ...structure import Offsets, Role
from ...structure.matching import overdetermined_part
from ..dae.lowering import leaf_of
from ..dae.messages import as_written, is_alias, occurrence_text, position_of, row_number, row_text, rows_text
from ..dae.names import derivative_name
from ..dae.system import System
from .singular import singular

_LINKS = 8


class _CycleLink(NamedTuple):
    """A row of a cycle, the occurrence that it `gives` to the next row, and the one that it `reads`."""

    row: int
    gives: int
    reads: int


def structural_refusal(system: System, offsets: Offsets) -> RefusalError:
    """Explains offsets whose status is not `ok`."""
    if offsets.status == "unsupported":
        return _varying(system, offsets) if offsets.reason == "varying" else _future(system, offsets)
    return singular(system, offsets) if offsets.status == "singular" else _advanced(system, offsets)


def _cycle(system: System, offsets: Offsets, strength: Callable[[int], tuple[float, ...]]) -> list[_CycleLink]:
    """Returns the links of the faulty cycle. Of several occurrences of the variable before, the strongest counts."""
    occurrences, given = system.occurrences, list(offsets.culprits)
    rows, columns = occurrences.equation[given].tolist(), occurrences.variable[given[-1:] + given[:-1]].tolist()
    before = dict(zip(rows, columns, strict=True))
    reads: dict[int, list[int]] = {row: [] for row in before}
    for place in np.flatnonzero(np.isin(occurrences.equation, list(before))).tolist():
        if occurrences.variable[place] == before[row := int(occurrences.equation[place])]:
            reads[row].append(place)
    return [_CycleLink(row, gives, max(reads[row], key=strength)) for row, gives in zip(before, given, strict=True)]


def _links_text(system: System, links: list[_CycleLink], verb: str) -> str:
    """Lists the links of a cycle. In a long one, those that only pass a value on are the first to be left out."""
    ranked = sorted(links, key=lambda link: (not system.nodes[link.reads].value, is_alias(system, link.row)))
    shown = {links[0], *ranked[:_LINKS]}
    lines: list[str] = []
    hidden = 0
    for link, following in zip(links, [*links[1:], None], strict=True):
        if link in shown:
            gives, reads = occurrence_text(system, link.gives) or "its event", occurrence_text(system, link.reads)
            lines += [row_text(system, link.row), f"    gives {gives} {verb} {reads or 'an event'}"]
        else:
            hidden += 1
            if following is None or following in shown:
                lines[-1] += f", and so on through {hidden:,} more"
                hidden = 0
    return indented(lines)


def _advanced(system: System, offsets: Offsets) -> RefusalError:
    roles, orders, lags = system.occurrences.role, system.occurrences.order, system.occurrences.lag
    links = _cycle(system, offsets, lambda place: (roles[place] != Role.PASSIVE, orders[place], -lags[place]))

    def lateness(link: _CycleLink) -> float:
        return float(lags[link.reads] - lags[link.gives])

    def gain(link: _CycleLink) -> int:
        return int(orders[link.reads] - orders[link.gives])

    first = links.index(max(links, key=lambda link: (lateness(link), roles[link.reads] == Role.VARYING)))
    links = links[first:] + links[:first]
    name, order, lost = system.nodes[links[-1].gives].name, int(orders[links[-1].gives]), sum(map(gain, links))
    varies = any(roles[link.reads] == Role.VARYING for link in links)
    period = "one delay" if varies else f"{sum(map(lateness, links)):g} s"
    worst = max(links, key=gain)
    given = occurrence_text(system, worst.gives)
    more = f" It takes {lost} such lags." if lost > 1 else ""
    return RefusalError(
        "advanced",
        f"{derivative_name(name, order)} depends on a higher derivative of its own past: on "
        f"{derivative_name(name, order + lost)}, {period} earlier.\n"
        f"The cycle is:{_links_text(system, links, 'from')}\n"
        f"Each round differentiates the solution {times(lost)} more: a kink returns as a jump, a jump as an impulse.\n"
        "No shift mends that, and no integrator can follow it.",
        position_of(system, [worst.row]),
        f"Put back the inertia or lag that has been left out of the cycle.{more}\nFor example, write "
        f"T*der({given}) + {given} for {given} in ({row_number(system, worst.row)}), with a small time constant T.",
    )


def _future_links(system: System, offsets: Offsets) -> list[_CycleLink]:
    return _cycle(system, offsets, lambda place: (-system.occurrences.lag[place], not system.nodes[place].args))


def cycle_of_leads(system: System, offsets: Offsets) -> tuple[list[int], float]:
    """The occurrences that are read in a cycle that needs its own future, and how far ahead it needs that."""
    links, lags = _future_links(system, offsets), system.occurrences.lag
    return [link.reads for link in links], float(sum(lags[link.gives] - lags[link.reads] for link in links))


def _future(system: System, offsets: Offsets) -> RefusalError:
    occurrences = system.occurrences
    links = _future_links(system, offsets)
    worst = max(links, key=lambda link: occurrences.lag[link.gives] - occurrences.lag[link.reads])
    _, ahead = cycle_of_leads(system, offsets)
    return RefusalError(
        "unsupported",
        f"{system.nodes[worst.gives].name} depends on its own future, {ahead:g} s later.\n"
        "The cycle passes through a condition, an event or a varying delay, which cannot be solved for what it reads:"
        f"{_links_text(system, links, 'but needs')}",
        position_of(system, [worst.row]),
        f"Delay the condition by {ahead:g} s more, or give {system.nodes[worst.gives].name} an equation with no delay.",
    )


def _varying(system: System, offsets: Offsets) -> RefusalError:
    occurrences, first = system.occurrences, min(offsets.culprits)
    leaf = leaf_of(system.nodes[first])
    names = in_words(system.nodes[place].name for place in sorted(offsets.culprits))
    amount = shortened(show(as_written(leaf.varying)))
    fault = "varies" if system.lowering.leaves(leaf.varying) else "is not known before the run"
    solvable = occurrences.role == Role.SOLVABLE
    ends = occurrences.equation[solvable], occurrences.variable[solvable]
    taken, _ = overdetermined_part(occurrences.equations, occurrences.variables, *ends)
    others = set(taken) - set(offsets.faulty_equations)
    message = f"{names} can only be found by undoing a delay whose length {fault}:"
    message += rows_text(system, offsets.faulty_equations, 6)
    message += f"\nIts other variables are determined already:{rows_text(system, others, 6)}" if others else ""
    message += f"\nTo undo it, its equation is solved ahead by a bound on {amount}, and no way to do so was found."
    remedy = "Use the default method, and give the delay a third argument with a value and an equation of its own."
    remedy += f"\nOr prescribe {leaf.name}"
    remedy += (
        " in place of what comes out of the delay." if others else ", and let the delay give what follows from it."
    )
    return RefusalError("unsupported", message, position_of(system, [int(occurrences.equation[first])]), remedy)
