"""The written text as a model again, whose places lead to the user's source. So a run's errors point there."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache

from ...messages.errors import Position
from ...model.drafts import expanded
from ...model.expression import TRUE, ZERO, Expr
from ...model.flat import VENDOR, Clause, Effect, Equation, Model, Variable, find, walk_clauses
from ...read.owners import WRITTEN
from ...read.text import read_text
from ...symbolic.scalarize import scalarize
from ..dae.system import System

MARGIN = (VENDOR, "margin")


def read_back(text: str, system: System, draft: Model | None = None) -> Model:
    """`text` was written for `system`, from `draft`. What stands for nothing of the user's keeps its place in it."""
    written = scalarize(without_margin(read_text(text, WRITTEN)))

    @cache
    def origins() -> dict[tuple[int, int], Position | None]:
        return {here.source.locate(here.mark): there for here, there in _pairs(written, system, draft) if here}

    if written.position:
        written.position.source.origin = lambda line, column: origins().get((line, column))
    return written


def is_margin(variable: Variable) -> bool:
    """Whether it is the parameter by which the delays are shortened for omc's sake."""
    return find(variable.annotation, *MARGIN) is TRUE


def without_margin(model: Model) -> Model:
    variables = [each._replace(binding=ZERO) if is_margin(each) else each for each in model.variables]
    return replace(model, variables=tuple(variables))


def _pairs(written: Model, system: System, draft: Model | None) -> Iterator[tuple[Position | None, Position | None]]:
    """Variables go by their names, equations by their annotations, and calls such as `assert` by their messages."""
    original = system.model
    declared = {variable.name: variable.position for variable in original.variables}
    for variable in written.variables:
        stands_for = find(variable.annotation, VENDOR, "variable")
        yield variable.position, declared.get(stands_for.name if stands_for else variable.name)
    position_by_number = {numbered.source: numbered.clause.position for numbered in system.clauses if numbered.source}
    for clause in written.equations:
        if source := find(getattr(clause, "annotation", ()), VENDOR, "source"):
            yield clause.position, position_by_number.get(int(source.value))
    kept = {(each.left, each.right): each.position for each in original.initial_equations if isinstance(each, Equation)}
    for clause in written.initial_equations:
        if isinstance(clause, Equation):
            yield clause.position, kept.get((clause.left, clause.right))
    calls: dict[tuple[str, Expr], Position | None] = {}
    for key, position in _messages((*original.initial_equations, *original.equations)):
        calls[key] = position if calls.get(key, position) == position else None
    if draft is not None:  # it knows which equation an added assertion watches
        added = expanded(draft)
        calls = dict(_messages((*added.initial_equations, *added.equations))) | calls
    for key, position in _messages((*written.initial_equations, *written.equations)):
        yield position, calls.get(key)


def _messages(clauses: Iterable[Clause]) -> Iterator[tuple[tuple[str, Expr], Position | None]]:
    for clause in walk_clauses(clauses):
        if isinstance(clause, Effect) and clause.call.name != "reinit":
            for message in clause.call.args[clause.call.name == "assert" :][:1]:
                yield (clause.call.name, message), clause.position
