"""A *draft* is a written model in which clauses that share a template are still one `Repeat`. Similar variables
share their annotation, which so lacks the name of the user's variable: `Model.origins` has that.

Most written models only become text, and that is quicker from a draft, whose expressions are never built. Whatever
else reads the model takes it `expanded`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from operator import attrgetter

from .expression import CALL, SELECTION, Expr, integer, placeholder, rewriter, string
from .flat import VENDOR, Clause, Equation, Model, Modifier, Modifiers, Repeat, Variable, map_clauses
from .memo import Memo


def can_repeat(nodes: Iterable[Expr]) -> bool:
    """Whether these expressions may stand in a `Repeat`."""
    return not any(kinds & (CALL | SELECTION) for kinds in set(map(attrgetter("holds"), nodes)))


def _filled(template: tuple[Clause, ...], atoms: Sequence[Expr]) -> tuple[Clause, ...]:
    return map_clauses(template, rewriter({placeholder(place): atom for place, atom in enumerate(atoms)}.get))


def _members(repeat: Repeat) -> Iterator[tuple[Clause, ...]]:
    for number, atoms in enumerate(zip(*repeat.filling, strict=True)):
        clauses = _filled(repeat.template, atoms)
        if repeat.sources and isinstance(clauses[0], Equation):
            note = source_note(repeat.sources[number], repeat.entries[number])
            clauses = (Equation(clauses[0].left, clauses[0].right, repeat.positions[number], "", note),)
        yield clauses


def source_note(source: int, entries: Modifiers) -> Modifiers:
    """The annotation that ties a written equation to the user's."""
    return (Modifier(VENDOR, None, (Modifier("source", integer(source)), *entries)),)


def _named(variable: Variable, origin: str | None) -> Variable:
    if origin is None:
        return variable
    entries = (Modifier("variable", string(origin)), *variable.annotation[0].modifiers)
    return variable._replace(annotation=(Modifier(VENDOR, None, entries),))


def repeats_of(draft: Model) -> list[Repeat]:
    """The distinct `Repeat`s among the equations, in order."""
    return list(dict.fromkeys(clause for clause in draft.equations if isinstance(clause, Repeat)))


def expanded(draft: Model) -> Model:
    members = Memo(_members)
    equations: list[Clause] = []
    for clause in draft.equations:
        equations += next(members[clause]) if isinstance(clause, Repeat) else (clause,)
    variables = tuple([_named(variable, draft.origins.get(variable.name)) for variable in draft.variables])
    return replace(draft, variables=variables, equations=tuple(equations), origins={})
