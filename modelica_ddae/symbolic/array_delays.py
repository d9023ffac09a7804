"""Where a whole array is delayed, which scalarization would hide. omc cannot build that."""

from __future__ import annotations

from ..messages.errors import Position
from ..model.expression import CALL, DER_OR_DELAY, Expr, is_builtin, walk
from ..model.flat import Equation, Model, expressions_of
from .expansion.calls import OMC_DELAYS


def first_array_delay(model: Model) -> Position | None:
    """Find the first delay of an array's name or a list in braces, or the function that omc prints for one."""
    arrays = {variable.name for variable in model.variables if variable.dimensions}
    kinds = CALL if any(name in model.functions for name in OMC_DELAYS) else DER_OR_DELAY if arrays else 0
    if not kinds:
        return None

    def is_array(node: Expr) -> bool:
        if node.op in ("sum", "neg", "/"):
            return any(map(is_array, node.args))
        return node.op == "array" or (node.op == "ref" and node.name in arrays)

    bindings = [Equation(v.binding, v.binding, v.position) for v in model.variables if v.binding is not None]
    for clause in (*bindings, *model.equations):
        for node in walk(*expressions_of([clause]), holding=kinds):
            if node.name in OMC_DELAYS or (is_builtin(node, "delay") and any(map(is_array, node.args))):
                return clause.position
    return None
