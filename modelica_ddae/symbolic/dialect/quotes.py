"""omc keeps the quotes of `'tank level'` as a part of its name. Read directly, that variable is `tank level`."""

from __future__ import annotations

import re
from dataclasses import replace

from ...model.expression import Expr, ref, rewriter
from ...model.flat import VENDOR, For, Model, Variable, assign, find, map_clauses, map_variable, walk_clauses
from ...read.tokens import QUOTED, unescape

_WHOLLY_QUOTED = re.compile(rf"({QUOTED})(\[(?:{QUOTED}|[^\]])*+\])?")


def without_source_quotes(model: Model) -> Model:
    """Unquote a scalar model's variables, so they have the same names by either route, and keep them when written.

    The quotes stay where they tell two variables apart, and around a part of a longer name, as in `pipe.'in flow'`.
    """
    plain = {
        variable.name: unescape(parts[1]) + (parts[2] or "")
        for variable in model.variables
        if variable.name[0] == "'" and (parts := _WHOLLY_QUOTED.fullmatch(variable.name))
    }
    if not plain:
        return model
    loops = [clause for clause in walk_clauses((*model.equations, *model.initial_equations)) if isinstance(clause, For)]
    taken = {"time", *(variable.name for variable in model.variables), *(loop.iterator for loop in loops)}
    renamed: dict[Expr, Expr] = {}
    for old, new in plain.items():
        if new not in taken:
            taken.add(new)
            renamed[ref(old)] = ref(new)
    change = rewriter(renamed.get)

    def rename(variable: Variable) -> Variable:
        if history := find(variable.annotation, VENDOR, "history"):
            variable = variable._replace(annotation=assign(variable.annotation, (VENDOR, "history"), change(history)))
        return map_variable(variable, change)._replace(name=change(ref(variable.name)).name)

    return replace(
        model,
        variables=tuple(map(rename, model.variables)),
        equations=map_clauses(model.equations, change),
        initial_equations=map_clauses(model.initial_equations, change),
    )
