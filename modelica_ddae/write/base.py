"""Forms that mean the same in Modelica and in the Base Modelica draft (Modelica Change Proposal 0031).

In the draft, a when-equation says nothing about the start: `initial()` does not trigger it, and its variables do not
begin as their `pre`. A when-statement has both meanings, as in Modelica. And the draft has no `each`.

So each variable of a when-equation gets an algorithm of its own. A value under `each` is repeated with `fill`, and
attributes of arrays in functions and records are left out. The draft has no `final` either, for which there is
`annotation(Evaluate = true)`, and no `protected`, which is left out.
"""

from __future__ import annotations

import graphlib
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ..model.builtins import CLOCKED
from ..model.drafts import expanded, repeats_of
from ..model.expression import Expr, builtin, is_builtin, make, ref, rewriter, walk
from ..model.flat import (
    Algorithm,
    Assignment,
    Branch,
    Clause,
    Effect,
    Equation,
    Model,
    Modifier,
    Modifiers,
    Variable,
    When,
    acts_at_start,
    targets_of,
    walk_clauses,
)


def in_common_forms(model: Model) -> Model:
    """Rewrite a legalized model, which may be a draft, so that it means the same in both languages."""
    if any(isinstance(clause, When) for repeat in repeats_of(model) for clause in repeat.template):
        model = expanded(model)
    clocks = {ref(variable.name) for variable in model.variables if variable.type == "Clock"}
    equations: list[Clause] = []
    algorithms: list[Clause] = []
    for clause in model.equations:
        if isinstance(clause, When) and not _is_clocked(clause, clocks):
            for part in _parts(clause):
                (algorithms if isinstance(part, Algorithm) else equations).append(part)
        else:
            equations.append(clause)

    def inner(variables: Iterable[Variable]) -> tuple[Variable, ...]:
        return tuple([_without_each(variable, model, in_class=True) for variable in variables])

    return replace(
        model,
        variables=tuple([_without_each(v, model, in_class=False) if v.dimensions else v for v in model.variables]),
        equations=(*equations, *algorithms),
        functions={name: f._replace(variables=inner(f.variables)) for name, f in model.functions.items()},
        records={name: record._replace(fields=inner(record.fields)) for name, record in model.records.items()},
    )


def _is_clocked(when: When, clocks: set[Expr]) -> bool:
    nodes = walk(when.branches[0].condition)
    return any(node in clocks or (node.op == "builtin" and node.name in {"Clock", *CLOCKED}) for node in nodes)


def _parts(when: When) -> list[Clause]:
    """Split a `when` into an algorithm for each variable or call, so that a tool can sort them as before.

    `reinit` cannot be a statement, and need not be, as none is left that acts at the start.
    """
    groups = _groups([clause for branch in when.branches for clause in branch.body if isinstance(clause, Equation)])
    is_initial = acts_at_start(when)
    bodies: dict[Expr | str, list[list[Clause]]] = {}
    for place, branch in enumerate(when.branches):
        for clause in branch.body:
            key: Expr | str = "effects" if is_initial and not _has_reinit(clause) else "equations"
            if isinstance(clause, Equation):
                key = next((groups[target] for target in targets_of(clause.left)), "equations")
            if key not in bodies:
                bodies[key] = [[] for _ in when.branches]
            bodies[key][place].append(clause)
    parts: list[Clause] = []
    for key, branch_bodies in bodies.items():
        ordered = [None if key == "equations" else _as_statements(body) for body in branch_bodies]
        statements = [body for body in ordered if body is not None]
        is_algorithm = len(statements) == len(branch_bodies)
        pairs = zip(when.branches, statements if is_algorithm else branch_bodies, strict=True)
        part = when._replace(branches=tuple(Branch(branch.condition, tuple(body)) for branch, body in pairs))
        parts.append(Algorithm((part,), when.position) if is_algorithm else part)
    return parts


def _has_reinit(clause: Clause) -> bool:
    return any(isinstance(inner, Effect) and is_builtin(inner.call, "reinit") for inner in walk_clauses([clause]))


def _groups(equations: Sequence[Equation]) -> dict[Expr, Expr]:
    """Map each variable to the one that stands for all that share a left side with it in any branch."""
    members: dict[Expr, list[Expr]] = {}
    for equation in equations:
        targets = targets_of(equation.left)
        joined = list(dict.fromkeys(itertools.chain(*(members.get(target, [target]) for target in targets))))
        members |= dict.fromkeys(joined, joined)
    return {target: joined[0] for target, joined in members.items()}


def _as_statements(body: Sequence[Clause]) -> list[Clause] | None:
    """Turn equations into assignments that read nothing before it is set, or None if they must be solved together."""
    equations = [clause for clause in body if isinstance(clause, Equation)]
    if any(equation.left.op not in ("ref", "tuple") for equation in equations):
        return None
    giver = {target: place for place, equation in enumerate(equations) for target in targets_of(equation.left)}
    present = rewriter(lambda node: make("nothing") if is_builtin(node, "pre") else None)
    needs = {k: [giver[n] for n in walk(present(eq.right)) if n in giver] for k, eq in enumerate(equations)}
    try:
        order = [equations[place] for place in graphlib.TopologicalSorter(needs).static_order()]
    except graphlib.CycleError:
        return None
    return [*(Assignment(*equation[:3]) for equation in order), *(c for c in body if not isinstance(c, Equation))]


def _without_each(variable: Variable, model: Model, in_class: bool) -> Variable:
    """Replace `each` by `fill`. In a record or function, the draft allows no array as an attribute.

    There it is left out: a function ignores it, and the model's variables are scalars that have their own.
    """

    def changed(modifiers: Modifiers, type_name: str, outer: tuple[Expr, ...], here: tuple[Expr, ...]) -> Modifiers:
        """Fill in the sizes. `outer` are those that an `each` further out has left, and `here` those of this level."""
        record = model.records.get(type_name)
        fields = {field.name: field for field in record.fields} if record else {}
        kept = []
        for name, value, inner, each in modifiers:
            sizes, field = (*outer, *here) if each else outer, fields.get(name)
            if sizes and ((in_class and field is None) or any(size.op == "colon" for size in sizes)):
                continue
            value = builtin("fill", value, *sizes) if value is not None and sizes else value
            inner = changed(inner, field.type, sizes, field.dimensions) if field else inner
            if value is not None or inner:
                kept.append(Modifier(name, value, inner))
        return tuple(kept)

    if not variable.modifiers:
        return variable
    return variable._replace(modifiers=changed(variable.modifiers, variable.type, (), variable.dimensions))
