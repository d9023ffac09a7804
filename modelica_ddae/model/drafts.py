"""A *draft* is a written model in which like clauses are still a `Repeat` of one template. Like variables share
their annotation, which so lacks the name of the user's variable: `Model.origins` has that.

Most written models only become text, and that is quicker from a draft, whose expressions are never built. Whatever
else reads the model takes it `expanded`.
"""

from __future__ import annotations

from dataclasses import replace

from .expression import hole, integer, rewriter, string
from .flat import VENDOR, Clause, Equation, Model, Modifier, Modifiers, Repeat, Variable, map_clause


def clauses_of(clause: Clause) -> list[Clause]:
    """Those that a `Repeat` stands for. Any other clause stands for itself."""
    if not isinstance(clause, Repeat):
        return [clause]
    fill = rewriter({hole(place): atom for place, atom in enumerate(clause.atoms)}.get)
    found = [map_clause(each, fill) for each in clause.template.clauses]
    first = found[0]
    if len(found) > 1 or not isinstance(first, Equation):
        return found
    note = source_note(clause.source, clause.entries) if clause.source else ()
    return [Equation(first.left, first.right, clause.position, "", note)]


def source_note(source: int, entries: Modifiers) -> Modifiers:
    """The annotation that ties a written equation to the user's."""
    return (Modifier(VENDOR, None, (Modifier("source", integer(source)), *entries)),)


def _named(variable: Variable, origin: str | None) -> Variable:
    if origin is None:
        return variable
    entries = (Modifier("variable", string(origin)), *variable.annotation[0].modifiers)
    return variable._replace(annotation=(Modifier(VENDOR, None, entries),))


def expanded(draft: Model) -> Model:
    return replace(
        draft,
        variables=tuple([_named(variable, draft.origins.get(variable.name)) for variable in draft.variables]),
        equations=tuple([each for clause in draft.equations for each in clauses_of(clause)]),
        origins={},
    )
