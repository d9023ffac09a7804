"""The steps of a run, and the graph and the matching after each."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from .connections import Link
from .ddae import Ddae, Symbol
from .graphs import Edge, Graph, ddae_graph, differentiation_graph, shifting_graph
from .linearization import Addition, trimmed_linearization

Phase = Literal["check", "shifting", "linearization", "differentiation"]
Kind = Literal[
    "singular", "start", "match", "exposed", "connections", "shift", "differentiation", "linearization", "stopped"
]


class Connection(NamedTuple):
    """A connection's links, and the `nu` that solves its integer programme, for each of the step's equations."""

    links: tuple[Link, ...]
    nu: tuple[int, ...]


@dataclass(frozen=True)
class Step:
    """One step of a run. Equations and classes (by their `key`) are named as they were before the step.

    | kind | `equations` | and |
    |---|---|---|
    | `singular` | a minimally structurally singular subset | |
    | `start` | | the phase's graph is built, with nothing matched |
    | `match` | an augmenting path, from its start | `variables`: the class that each is matched to now |
    | `exposed` | the coloured ones, the exposed one first | `variables`: the coloured classes |
    | `connections` | the same | `links`, the first `connections`, `all_listed`; `times`: each greatest `nu` |
    | `shift` | those shifted once | `variables`: classes that lose their match, as a condition has passed them |
    | `differentiation` | those differentiated | `times`: how often each; `variables`: see `Run.added` |
    | `linearization` | | `additions` |
    | `stopped` | | the trace ends here, as the budget is spent |
    """

    phase: Phase
    kind: Kind
    equations: tuple[Symbol, ...] = ()
    variables: tuple[Symbol, ...] = ()
    times: tuple[int, ...] = ()
    connections: tuple[Connection, ...] = ()
    all_listed: bool = True
    additions: tuple[Addition, ...] = ()
    links: tuple[Link, ...] = ()


@dataclass(frozen=True)
class Moment:
    """The state after `step`. `graph` is that of the phase, and between the phases the graph of the DDAE.

    `coloured` are the equations that the paper draws in black.
    """

    step: Step
    ddae: Ddae
    graph: Graph
    matching: tuple[Edge, ...]
    coloured: tuple[int, ...]


def replay(ddae: Ddae, steps: Iterable[Step]) -> Iterator[Moment]:
    """Apply the steps to the graphs by their definitions. Each moment costs as much as the system is large."""
    assign: dict[int, int] = {}
    former: set[Symbol] = set()
    coloured: tuple[int, ...] = ()
    for step in steps:
        numbers = tuple(equation.number for equation in step.equations)
        equations = list(ddae.equations)
        if step.kind == "match":
            assign.update(zip((key.number for key in step.variables), numbers, strict=True))
        elif step.kind == "exposed":
            former.update(ddae.symbols())
        elif step.kind == "shift":
            for number in numbers:
                equations[number] = equations[number].shifted()
            for key in step.variables:
                del assign[key.number]
        elif step.kind == "differentiation":
            for number, times in zip(numbers, step.times, strict=True):
                equations[number] = equations[number].differentiated(times)
        ddae = Ddae(tuple(equations), ddae.variables)
        if step.kind == "linearization":
            ddae, assign = trimmed_linearization(ddae)[0], {}

        if (step.phase, step.kind) != ("shifting", "differentiation"):  # these are still to be shifted
            coloured = numbers if step.kind in ("singular", "exposed", "connections") else ()
        if step.phase == "shifting":
            graph = shifting_graph(ddae, former)
        else:
            graph = differentiation_graph(ddae) if step.phase == "differentiation" else ddae_graph(ddae)
        highest = {vertex.key.number: place for place, vertex in enumerate(graph.classes) if vertex.highest}
        matching = sorted((equation, highest[variable]) for variable, equation in assign.items())
        yield Moment(step, ddae, graph, tuple(matching), coloured)
