"""A scalar model as rows, columns and the occurrences between them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import DdaeError, located
from ...model.expression import Expr
from ...model.flat import Clause, Equation, Model, Variable, When, map_clause, walk_clauses
from ...structure import Occurrences
from ...structure.graphs import Integers
from ...symbolic.expansion.scope import ModelScope
from .clauses import NumberedClause, OccurrenceTable, outputs_of
from .clocks import clocked_parts
from .lags import Lags
from .lowering import CLOCK, Lowering
from .names import Names
from .repair import Repair
from .templates import Instance, Templates

Quantity = tuple[int, int]  # a column and an order


class UndoneDelays(NamedTuple):
    """The variables that undo delays which vary, and the calls of `spatialDistribution` that have become such delays.

    The `times` are those delay times. An assertion on `early` variables alone acts in the lead-in too. The past of a
    `resting` variable is its first value.
    """

    times: frozenset[str] = frozenset()
    early: frozenset[str] = frozenset()
    resting: frozenset[str] = frozenset()
    pipes: tuple[Expr, ...] = ()


class Additions(NamedTuple):
    """What the passes have added to a model. The variables with these `names` need no copy at the user's time.

    The last `clauses` are those of replays. The `carried` variables are read through buffers on purpose. Of those, the
    `trailing` ones have to arrive last.
    """

    names: frozenset[str] = frozenset()
    clauses: int = 0
    carried: frozenset[str] = frozenset()
    trailing: frozenset[str] = frozenset()
    repairs: tuple[Repair, ...] = ()
    sums: tuple[Expr, ...] = ()  # that are states in the place of their variables
    undone: UndoneDelays = UndoneDelays()


NO_ADDITIONS = Additions()


@dataclass(frozen=True)
class System:
    model: Model
    scope: ModelScope
    lowering: Lowering
    names: Names
    templates: Templates
    start_time: float
    clauses: list[NumberedClause]
    clause_of_row: list[NumberedClause]
    columns: list[Variable]  # one with no name stands for a when-equation that sets no variable
    column_of: dict[str, int]
    occurrences: Occurrences
    nodes: list[Expr]  # of each occurrence
    initial: tuple[Clause, ...]  # lowered
    timed_rows: frozenset[int]  # that read time or a clock
    set_by_when: frozenset[str]
    resetting: Mapping[str, list[int]]  # for each state, the first rows of the clauses with a reinit of it
    differentiated: frozenset[str]  # by the user
    read_count: int  # the occurrences that are in the equations; those after them are ties
    additions: Additions

    @property
    def reinitialized(self) -> Set[str]:
        return self.resetting.keys()

    @property
    def lags(self) -> Lags:
        return self.lowering.lags

    @cached_property
    def is_continuous(self) -> NDArray[np.bool_]:
        """Tells for each row whether it is a continuous equation."""
        return np.array([numbered.kind == "continuous" for numbered in self.clause_of_row], dtype=bool)

    @cached_property
    def row_of_number(self) -> dict[int, int]:
        """The first row of each clause, by its number in the report."""
        return {numbered.source: numbered.rows.start for numbered in self.clauses if numbered.source and numbered.rows}

    @cached_property
    def placeholders(self) -> Integers:
        """The placeholder that each occurrence fills, or -1 if its equation has no plain template."""
        pairs = zip(self.instances(self.occurrences.equation.tolist()), self.nodes, strict=True)
        reads = islice(pairs, self.read_count)
        places = [each.atoms.index(node) if type(each) is Instance and each[0].is_plain else -1 for each, node in reads]
        return np.array(places + [-1] * (len(self.nodes) - self.read_count), np.int64)

    def equation(self, row: int) -> Equation:
        """Returns the lowered equation of a continuous or discrete row."""
        lowered = self.clause_of_row[row].lowered
        assert isinstance(lowered, Equation)
        return lowered

    def instances(self, rows: Iterable[int]) -> list[Instance]:
        return cast("list[Instance]", [self.clause_of_row[row].content for row in rows])

    def instance(self, row: int) -> Instance:
        """Returns the lowered equation of a continuous or discrete row as an instance of its template."""
        instance = self.clause_of_row[row].content
        assert isinstance(instance, Instance)
        return instance


def collect(
    model: Model, start_time: float, trust_annotations: bool = True, additions: Additions = NO_ADDITIONS
) -> System:
    """Builds the system. With `trust_annotations`, an argument whose derivative a function omits counts as constant."""
    scope, names = ModelScope(model, start_time), Names(model)
    signals = {v.name: v for v in model.variables if not v.is_parameter and v.type not in model.external_classes}
    clocked_places, clocked = clocked_parts(model, signals.keys(), scope.types)
    set_by_when: set[str] = set()
    for place, clause in enumerate(model.equations):
        if not isinstance(clause, Equation) and place not in clocked_places:
            with located(clause.position):
                set_by_when.update(*[outputs_of(inner) for inner in walk_clauses([clause]) if isinstance(inner, When)])
    discrete = set_by_when | clocked | {name for name, variable in signals.items() if variable.type != "Real"}
    lowering = Lowering(scope, Lags(scope, names), signals.keys(), discrete, clocked)
    templates = Templates({CLOCK, *[v.name for v in model.variables if v.type == "Real"]} - discrete, lowering.lower)
    columns = [v for name, v in signals.items() if name not in clocked]
    table = OccurrenceTable(columns, lowering, set_by_when, trust_annotations)
    lowered = [
        _lowered(clause, lowering) if place in clocked_places else _instance(clause, lowering, templates)
        for place, clause in enumerate(model.equations)
    ]
    for place, clause in enumerate(model.equations):
        table.is_numbering = place < len(model.equations) - additions.clauses
        if isinstance(content := lowered[place], Instance):
            table.add_equation(clause, content)
        elif place in clocked_places:
            table.add_clocked(clause, content)
        else:
            table.add_block(clause, content)
    for variable in table.columns:
        if variable.causality == "input":
            table.add_input(variable)
    initial = tuple(_lowered(clause, lowering) for clause in model.initial_equations)
    table.need(initial)
    occurrences, nodes = table.finish()
    return System(
        model, scope, lowering, names, templates, start_time, table.clauses, table.clause_of_row, table.columns,
        table.column_of, occurrences, nodes, initial, frozenset(table.timed_rows),
        frozenset(set_by_when), table.resetting, frozenset(table.differentiated), table.read_count, additions,
    )  # fmt: skip


def _lowered(clause: Clause, lowering: Lowering) -> Clause:
    with located(clause.position):
        return map_clause(clause, lowering.lower)


def _instance(clause: Clause, lowering: Lowering, templates: Templates) -> Instance | Clause:
    if not isinstance(clause, Equation):
        return _lowered(clause, lowering)
    try:
        return templates.instance(clause.left, clause.right)
    except DdaeError as error:
        error.place(clause.position)
        raise
