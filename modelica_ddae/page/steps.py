"""A run of the paper's method as pictures: one after each step, and one for each connection that a step lists."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice, takewhile

from ..explain.trace import Narrator
from ..structure import paper
from ..structure.paper.trace import replay
from ..transform.dae.system import System
from .facts import Facts
from .pictures import Mark, Picture, PictureSymbol, Vertex

MOST_STEPS = 300
MOST_ORDER = 20  # a class lists every derivative, and the counts grow with each shift
_PHASES = {
    "check": "Check",
    "shifting": "Shifting",
    "linearization": "Linearization",
    "differentiation": "Differentiation",
}


def step_pictures(facts: Facts, system: System, run: paper.Run) -> list[Picture]:
    drawn = list(takewhile(_is_drawable, islice(run.steps, MOST_STEPS)))
    painter = _Painter(facts, Narrator(system, run, run.steps))
    pictures = [picture for moment in replay(run.ddae, drawn) for picture in painter.pictures(moment)]
    if len(drawn) < len(run.steps):
        end = f"The drawing ends here. analyze --trace has all {len(run.steps):,} steps."
        pictures[-1] = pictures[-1]._replace(text=f"{pictures[-1].text}\n{end}")
    return pictures


def _is_drawable(step: paper.Step) -> bool:
    return all(each.order + times <= MOST_ORDER for each, times in zip(step.equations, step.times, strict=False))


def _shift(delays: int) -> str:
    return {0: "0", 1: "tau", -1: "-tau"}.get(delays, f"{delays}*tau")


class _Painter:
    def __init__(self, facts: Facts, narrator: Narrator) -> None:
        self.facts = facts
        self.narrator = narrator
        self.exposed: int | None = None

    def pictures(self, moment: paper.Moment) -> Iterator[Picture]:
        step, text = moment.step, self.narrator.text(moment.step)
        if step.kind in ("exposed", "connections"):
            self.exposed = step.equations[0].number
        elif not moment.coloured:
            self.exposed = None
        if not step.connections:
            yield self._picture(moment, self._title(step), text, ())
        lines, count = text.split("\n"), len(step.connections)
        for number, (links, _) in enumerate(step.connections, 1):
            said = "\n".join(lines[number - 1 : number if number < count else None])
            yield self._picture(moment, f"connection {number}" if count > 1 else "the connection", said, links)

    def _title(self, step: paper.Step) -> str:
        names = [self.narrator.equations[each.number] for each in step.equations]
        listed = ", ".join(names) if len(names) <= 4 else f"{len(names)} equations"
        match step.kind:
            case "singular":
                return "structurally singular"
            case "start":
                return "the graph"
            case "match":
                return f"match {names[0]}"
            case "exposed":
                return f"{names[0]} is exposed"
            case "connections":
                return "the connections"
            case "shift":
                return f"shift {listed}"
            case "differentiation":
                return f"differentiate {listed}"
            case "linearization":
                return "back to first order" if step.additions else "nothing to do"
            case "stopped":
                return "stopped"

    def _picture(self, moment: paper.Moment, title: str, text: str, links: Sequence[paper.Link]) -> Picture:
        graph, facts, narrator = moment.graph, self.facts, self.narrator
        reached = {column for row, column in moment.matching if row in moment.coloured}
        equations = [
            Vertex(
                [PictureSymbol(facts.place_of_row.get(row), narrator.equations[row], order, _shift(shift))],
                "exposed" if row == self.exposed else "coloured" if row in moment.coloured else "",
            )
            for row, order, shift in graph.equations
        ]
        variables = [
            Vertex(
                [
                    PictureSymbol(v if v < len(facts.variables) else None, narrator.variables[v], order, _shift(shift))
                    for v, order, shift in members
                ],
                "coloured" if column in reached else "" if is_highest else "deleted",
            )
            for column, (_, members, is_highest) in enumerate(graph.classes)
        ]
        edges: dict[tuple[int, int], Mark] = dict.fromkeys(graph.conditions, "deleted")
        edges |= {(row, column): "" if graph.classes[column].highest else "deleted" for row, column in graph.edges}
        edges |= dict.fromkeys(moment.matching, "matched")
        matched = dict(moment.matching)
        for link in links:
            edges[link.source, matched[link.target]] = edges[link.target, matched[link.target]] = "connection"
        listed = [(*ends, mark) for ends, mark in sorted(edges.items())]
        return Picture(f"{_PHASES[moment.step.phase]}: {title}", text, equations, variables, listed)
