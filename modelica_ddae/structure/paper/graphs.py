"""The bipartite graphs of a delay DAE, one for each equivalence relation on its variables (Definitions 2.1, 3.5)."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

from .ddae import Ddae, Symbol

if TYPE_CHECKING:
    import networkx

_Kind = Literal["ddae", "shifting", "differentiation"]
Edge = tuple[int, int]
"""An equation, and a place in `Graph.classes`."""


class VariableClass(NamedTuple):
    """A variable vertex. `key` is what its members share. The paper draws a class in grey unless it is `highest`."""

    key: Symbol
    members: tuple[Symbol, ...]
    highest: bool


@dataclass(frozen=True)
class Graph:
    """A bipartite graph, with `classes` sorted by variable. `conditions` are unmatchable edges: see `Equation`."""

    kind: _Kind
    equations: tuple[Symbol, ...]
    classes: tuple[VariableClass, ...]
    edges: tuple[Edge, ...]
    conditions: tuple[Edge, ...]

    def highest_edges(self) -> list[list[int]]:
        """Per equation, the classes that are left to it by lines 5 and 6 of Algorithms 2 and 4."""
        rows: list[list[int]] = [[] for _ in self.equations]
        for equation, place in self.edges:
            if self.classes[place].highest:
                rows[equation].append(place)
        return rows

    def to_networkx(self, names: Sequence[str] = (), matching: Iterable[Edge] = ()) -> networkx.Graph[str]:
        """Gives a NetworkX graph of `F1`, ... (`bipartite=0`) and `V1`, ... (`bipartite=1`, `variable`, `highest`).

        Each has a `label`, `order` and `shift`, and each edge has `matched` and `solvable`. All attributes are plain
        values, so GraphML can hold them. A variable that is not in `names` is called `x1`, `x2`, ...
        """
        import networkx

        graph: networkx.Graph[str] = networkx.Graph(kind=self.kind)
        for equation in self.equations:
            name = f"F{equation.number + 1}"
            graph.add_node(name, bipartite=0, label=equation.label(name), order=equation.order, shift=equation.shift)
        for place, ((variable, order, shift), members, highest) in enumerate(self.classes):
            name = names[variable] if variable < len(names) else f"x{variable + 1}"
            label = ", ".join(member.label(name) for member in members)
            graph.add_node(
                f"V{place + 1}", bipartite=1, label=label, variable=name, order=order, shift=shift, highest=highest
            )
        matched = set(matching)
        for edges, solvable in ((self.conditions, False), (self.edges, True)):
            for edge in edges:
                graph.add_edge(f"F{edge[0] + 1}", f"V{edge[1] + 1}", matched=edge in matched, solvable=solvable)
        return graph


def ddae_graph(ddae: Ddae) -> Graph:
    """The graph of the DDAE: each variable is a class of its own. Highest are the highest derivatives, if not past."""
    return _graph("ddae", ddae, lambda symbol: symbol, ())


def shifting_graph(ddae: Ddae, former: Iterable[Symbol] = ()) -> Graph:
    """The shifting graph: a class holds a variable's derivatives at one shift. A negative shift is never highest.

    `former` are variables that appeared before a shift. Algorithm 6 keeps their vertices, without edges.
    """
    return _graph("shifting", ddae, lambda symbol: symbol._replace(order=0), former)


def differentiation_graph(ddae: Ddae) -> Graph:
    """The differentiation graph: a class holds one derivative of a variable at all shifts but the negative ones."""
    return _graph("differentiation", ddae, lambda symbol: symbol._replace(shift=0) if symbol.shift >= 0 else None, ())


def _graph(kind: _Kind, ddae: Ddae, key_of: Callable[[Symbol], Symbol | None], former: Iterable[Symbol]) -> Graph:
    members: dict[Symbol, list[Symbol]] = {}
    for symbol in sorted({*ddae.symbols(), *former}):
        if (key := key_of(symbol)) is not None:
            members.setdefault(key, []).append(symbol)
    keys = sorted(members)
    levels = {key: key.shift if kind == "shifting" else key.order for key in keys if key.shift >= 0}
    top = {key.number: level for key, level in levels.items()}  # the keys ascend
    classes = (
        VariableClass(key, tuple(members[key]), key in levels and levels[key] == top[key.number]) for key in keys
    )
    place_of = {symbol: place for place, key in enumerate(keys) for symbol in members[key]}

    def edges(rows: Iterable[frozenset[Symbol]]) -> set[Edge]:
        return {(number, place_of[symbol]) for number, row in enumerate(rows) for symbol in row if symbol in place_of}

    solvable = edges(equation.variables for equation in ddae.equations)
    conditions = edges(equation.conditions for equation in ddae.equations) - solvable
    equations = (Symbol(number, equation.order, equation.shift) for number, equation in enumerate(ddae.equations))
    return Graph(kind, tuple(equations), tuple(classes), tuple(sorted(solvable)), tuple(sorted(conditions)))
