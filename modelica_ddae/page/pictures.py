"""The shifting and differentiation graphs (Ahrens and Unger, section 3.2), as pictures for the page to draw."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple

from ..structure import Role, maximum_matching
from .facts import Facts, OccurrenceKind, Time

MOST_EQUATIONS = 24
MOST_OCCURRENCES = 240
_NOW = Time(0.0, "0")

Mark = Literal["", "deleted", "matched", "coloured", "exposed", "connection"]


class PictureSymbol(NamedTuple):
    """An equation or a variable, differentiated and shifted. One that a method has added has no `index`."""

    index_: int | None
    name: str
    order: int
    shift: str


class Vertex(NamedTuple):
    members: list[PictureSymbol]
    mark: Mark


class Picture(NamedTuple):
    title: str
    text: str
    equations: list[Vertex]
    variables: list[Vertex]
    edges: list[tuple[int, int, Mark]]


class _Read(NamedTuple):
    equation: int
    variable: int
    order: int
    moment: Time
    is_usable: bool
    is_matched: bool = False


def is_small(facts: Facts) -> bool:
    return len(facts.equations) <= MOST_EQUATIONS and len(facts.occurrences) <= MOST_OCCURRENCES


def equation_name(facts: Facts, place: int) -> str:
    number = facts.equations[place].number
    return f"F{number or place + 1}"


def offset_pictures(facts: Facts) -> list[Picture]:
    """Each graph before and after its round of the default method, as far as the rounds went."""
    active = [each for each in facts.occurrences if each.role != Role.PASSIVE]
    rows = [e for e, equation in enumerate(facts.equations) if equation.has_row]
    shifts = {e: shift for e in rows if (shift := facts.equations[e].shift) is not None}
    counts = {e: count for e in rows if (count := facts.equations[e].differentiations) is not None}
    unshifted, plain = dict.fromkeys(rows, _NOW), dict.fromkeys(rows, 0)
    reads = [_Read(*each[:3], _negative(each.lag), each.lag == _NOW) for each in active]
    pictures = [_picture(facts, "Shifting graph, as written", reads, unshifted, plain, by_shift=True)]
    if len(shifts) < len(rows) or not rows:
        return pictures
    if any(shift.seconds for shift in shifts.values()):
        reads = [
            _Read(*each[:3], each.moment, each.kind != OccurrenceKind.PAST, each.kind == OccurrenceKind.MATCHED)
            for each in active
        ]
        pictures.append(_picture(facts, "Shifting graph, after the shifts", reads, shifts, plain, by_shift=True))
    present = [each for each in active if each.moment.seconds >= 0 and each.role != Role.VARYING]
    reads = _highest([_Read(*each[:3], each.moment, True) for each in present])
    pictures.append(_picture(facts, "Differentiation graph", reads, shifts, plain, by_shift=False))
    if not counts:
        more = " This graph leaves out the past before the current time, and there a higher derivative is read."
        pictures[-1] = pictures[-1]._replace(text=pictures[-1].text + more)
    elif any(counts.values()):
        reads = _highest(
            _Read(e, v, order + k, moment, True, kind == OccurrenceKind.MATCHED and k == counts[e])
            for e, v, order, _, moment, kind, *_ in present
            for k in range(counts[e] + 1)
        )
        title = "Differentiation graph, after the differentiations"
        pictures.append(_picture(facts, title, reads, shifts, counts, by_shift=False))
    return pictures


def _negative(lag: Time) -> Time:
    is_sum = " + " in lag.text or " - " in lag.text
    return lag if lag == _NOW else Time(-lag.seconds, f"-({lag.text})" if is_sum else f"-{lag.text}")


def _highest(given: Iterable[_Read]) -> list[_Read]:
    reads = list(given)
    highest = {read.variable: read.order for read in sorted(reads, key=lambda read: read.order)}
    return [read._replace(is_usable=read.order == highest[read.variable]) for read in reads]


def _picture(
    facts: Facts, title: str, reads: list[_Read], shifts: dict[int, Time], counts: dict[int, int], by_shift: bool
) -> Picture:
    """A vertex is a class: of one variable at one shift, or of one derivative at any shift."""

    def class_of(read: _Read) -> tuple[int, bool, float]:
        within = -read.order if not by_shift else 0 if read.is_usable else -read.moment.seconds
        return read.variable, not read.is_usable, within

    classes = {key: place for place, key in enumerate(sorted(set(map(class_of, reads))))}
    row_of = {equation: place for place, equation in enumerate(shifts)}
    members: list[dict[PictureSymbol, None]] = [{} for _ in classes]
    edges: dict[tuple[int, int], Mark] = {}
    for read in sorted(reads, key=lambda read: (read.order, read.moment)):
        column = classes[class_of(read)]
        members[column][
            PictureSymbol(read.variable, facts.variables[read.variable].name, read.order, read.moment.text)
        ] = None
        edges[row_of[read.equation], column] = "" if read.is_usable else "deleted"
    matched = {row_of[read.equation]: classes[class_of(read)] for read in reads if read.is_matched}
    if not matched:
        usable = [[c for (r, c), mark in edges.items() if r == row and not mark] for row in row_of.values()]
        matched = {row: column for row, column in enumerate(maximum_matching(usable, len(classes))) if column >= 0}
    edges |= dict.fromkeys(matched.items(), "matched")
    equations = [
        Vertex(
            [PictureSymbol(e, equation_name(facts, e), counts[e], shifts[e].text)], "" if row in matched else "exposed"
        )
        for e, row in row_of.items()
    ]
    variables = [Vertex(list(members[column]), "deleted" if key[1] else "") for key, column in classes.items()]
    exposed = [vertex.members[0].name for vertex in equations if vertex.mark]
    aim = "a variable at its newest" if by_shift else "a highest derivative"
    text = f"Every equation is matched to {aim}."
    if exposed:
        text = f"Not every equation can be matched to {aim}: a largest matching leaves {', '.join(exposed)} exposed."
    return Picture(title, text, equations, variables, [(*ends, mark) for ends, mark in sorted(edges.items())])
