"""A history that no delay reads is carried to the variables whose past is read, or else named in a warning."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from ...messages.errors import Diagnostic, warning
from ...model import algebra
from ...model.builtins import TEMPORAL
from ...model.expression import DER_OR_DELAY, ZERO, Expr, is_builtin, names_in, ref, rewriter, walk
from ...model.flat import VENDOR, Equation, Model, Variable, expressions_of, find
from ...model.simplify import rebuild
from ...model.types import Types
from ...symbolic.calculus.differentiate import Differentiator, NoDerivativeError, by
from ...symbolic.calculus.function_derivatives import FunctionDerivatives
from ...symbolic.overrides import with_histories


def with_histories_carried(model: Model) -> tuple[Model, list[Diagnostic]]:
    """An equation such as `y = 2*x` gives `y` a history if its other variables have one, and it is linear in `y`."""
    declared = {v.name: h for v in model.variables if v.annotation and (h := find(v.annotation, VENDOR, "history"))}
    if not declared:
        return model, []
    nodes = walk(*expressions_of([*model.equations, *model.initial_equations]), holding=DER_OR_DELAY)
    read = set(names_in(*[node.args[0] for node in nodes if is_builtin(node, "delay")]))
    unread = [name for name in declared if name not in read]
    if not unread:
        return model, []
    carried, sources = _carried(model, declared, unread)
    used = {name for each in read & carried.keys() for name in sources[each]}
    warnings = [
        warning(
            "history_unread",
            f"No delay reads the history of {variable.name}, and no equation carries it to a variable that one reads.",
            variable.position,
            "Give the history to the variable that is delayed, or leave it out.",
        )
        for variable in model.variables
        if variable.name in unread and variable.name not in used
    ]
    return with_histories(model, {name: history for name, history in carried.items() if name in read}), warnings


def _carried(model: Model, declared: dict[str, Expr], unread: list[str]) -> tuple[dict[str, Expr], dict[str, set[str]]]:
    """The histories that follow from the unread ones, and for each those that it follows from."""
    variables = {variable.name: variable for variable in model.variables}
    signals = {variable.name for variable in model.variables if not variable.is_parameter}
    readers: defaultdict[str, list[Equation]] = defaultdict(list)
    for clause in model.equations:
        if isinstance(clause, Equation) and not any(
            n.op == "builtin" and n.name in TEMPORAL for n in walk(*clause[:2])
        ):
            for name in names_in(*clause[:2]):
                readers[name].append(clause)
    known, sources, pending = dict(declared), {name: {name} for name in unread}, list(unread)
    for source in pending:
        for equation in readers[source]:
            names = [name for name in names_in(*equation[:2]) if name in signals]
            open_names = [name for name in names if name not in known]
            if (
                len(open_names) == 1
                and (value := solved_for(model, equation, ref(open_names[0]), variables)) is not None
            ):
                known[open_names[0]] = rewriter(lambda n: known.get(n.name) if n.op == "ref" else None, rebuild)(value)
                sources[open_names[0]] = {each for name in names for each in sources.get(name, ())}
                pending += open_names
    return {name: history for name, history in known.items() if name not in declared}, sources


def solved_for(model: Model, equation: Equation, unknown: Expr, variables: Mapping[str, Variable]) -> Expr | None:
    """The unknown in terms of the rest, if it stands alone or has a factor of parameters."""
    for side, other in (equation[:2], equation[1::-1]):
        if side is unknown and unknown not in walk(other):
            return other
    residual = algebra.minus(equation.left, equation.right)
    is_switched = any(unknown in walk(node.args[0]) for node in walk(residual) if node.op == "if")
    if variables[unknown.name].type != "Real" or is_switched:
        return None
    try:
        factor = Differentiator(by(unknown), Types(model, variables), FunctionDerivatives(model)).of(residual)
    except NoDerivativeError:
        return None
    if algebra.is_zero(factor) or any(not variables[name].is_parameter for name in names_in(factor)):
        return None
    return algebra.over(algebra.negate(rewriter({unknown: ZERO}.get, rebuild)(residual)), factor)
