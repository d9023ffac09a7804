"""The same model, put another way. Each takes a scalar model and a random generator."""

from dataclasses import replace
from typing import NamedTuple

from modelica_ddae.model.expression import TIME, builtin, is_builtin, make, real, ref, rewriter
from modelica_ddae.model.flat import Equation, Model, assign, find, map_clauses, map_modifiers, map_variable

AWKWARD_NAMES = ["time", "der(x)", "ahead(x)", "end", "a b", "x[1]", "sin", "µ", "it's", "start time", "delay", "1"]


class Disguise(NamedTuple):
    model: Model
    places: list | None = None  # of each clause in the original
    names: dict = {}  # noqa: RUF012
    stretch: float = 1


def _mapped(model, change, rename=lambda name: name):
    variables = [
        map_variable(v, change)._replace(name=rename(v.name), annotation=map_modifiers(v.annotation, change))
        for v in model.variables
    ]
    return replace(
        model,
        variables=tuple(variables),
        equations=map_clauses(model.equations, change),
        initial_equations=map_clauses(model.initial_equations, change),
    )


def _shuffled(items, rng):
    return rng.sample(list(items), len(items))


def renamed(model, rng):
    """Among the new names are keywords, built-ins, and those that the reduction would like to make."""
    old = [variable.name for variable in model.variables]
    new = [*AWKWARD_NAMES, "x", *(f"v{k}" for k in range(len(old) - len(AWKWARD_NAMES)))]
    names = dict(zip(old, _shuffled(new, rng), strict=False))
    change = rewriter(lambda node: ref(names[node.name]) if node.op == "ref" and node.name in names else None)
    return Disguise(_mapped(model, change, names.get), names=names)


def reordered(model, rng):
    places = _shuffled(range(len(model.equations)), rng)
    changed = replace(
        model,
        variables=tuple(_shuffled(model.variables, rng)),
        equations=tuple(model.equations[place] for place in places),
        initial_equations=tuple(_shuffled(model.initial_equations, rng)),
    )
    return Disguise(changed, places)


def swapped(model, rng):
    def swap(clause):
        is_free = isinstance(clause, Equation) and clause.left.op != "tuple" and rng.random() < 0.7
        return clause._replace(left=clause.right, right=clause.left) if is_free else clause

    equations, initial = (tuple(map(swap, part)) for part in (model.equations, model.initial_equations))
    return Disguise(replace(model, equations=equations, initial_equations=initial))


def rescaled(model, rng):
    """What happened at t now happens at stretch*t."""
    stretch = rng.choice([1e-9, 1e-3, 0.37, 60, 86400, 3e7])

    def longer(node):
        return make("*", (real(stretch), change(node)))

    def rule(node):
        if node is TIME:
            return make("/", (TIME, real(stretch)))
        if is_builtin(node, "der"):
            return make("*", (real(stretch), builtin("der", change(node.args[0]))))
        if is_builtin(node, "delay"):
            return builtin("delay", change(node.args[0]), *map(longer, node.args[1:]))
        return builtin("sample", *map(longer, node.args)) if is_builtin(node, "sample") else None

    change = rewriter(rule)
    annotation = model.annotation
    for key in ("StartTime", "StopTime", "Interval"):
        if (given := find(annotation, "experiment", key)) is not None:
            annotation = assign(annotation, ("experiment", key), real(stretch * given.value))
    return Disguise(replace(_mapped(model, change), annotation=annotation), stretch=stretch)


DISGUISES = [renamed, reordered, swapped, rescaled]
