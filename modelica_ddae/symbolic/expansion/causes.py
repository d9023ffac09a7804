"""Why an expression of parameters has no value: a parameter with none, a cycle, or arithmetic that fails."""

from __future__ import annotations

import graphlib
from collections.abc import Mapping
from typing import Protocol

from ...messages.errors import InputError
from ...model.builtins import BUILTINS
from ...model.expression import LITERALS, NUMBERS, TRUE, Expr, names_in, ref, with_args
from ...model.flat import Model, Variable
from ...model.printing import show
from .expand import Expander, Scope

_ARITHMETIC = frozenset({"sum", "*", "/", "^"})


class Parameters(Scope, Protocol):
    """A scope that knows the declarations and definitions of its parameters."""

    @property
    def scalars(self) -> Mapping[str, Variable]: ...

    def definition(self, name: str) -> Expr | None: ...


def require_values(scope: Parameters, root: Expr, path: dict[str, None]) -> None:
    """Raise an error if `root` will never have a value. A branch counts only if it is sure to be taken.

    `path` has the parameters that wait for `root`. A size in a parameter's definition can lead back here.
    """
    done: set[Expr] = set()

    def visit(node: Expr) -> None:
        if node in done or scope.known(node) is not None:
            return
        if node.op == "ref":
            parameter(node.name)
        elif node.op == "if":
            condition = scope.known(node.args[0])
            visit(node.args[0 if condition is None else 1 if condition is TRUE else 2])
        else:
            for arg in node.args:
                visit(arg)
            _require_finite(scope, node, next(reversed(path), None))
        done.add(node)

    def parameter(name: str) -> None:
        variable = scope.scalars.get(name)
        if variable is None or not variable.is_parameter:
            return
        if name in path:
            cycle = list(path)[list(path).index(name) + 1 :]
            through = f", through {', '.join(cycle[:8])}{' and more' * (len(cycle) > 8)}" if cycle else ""
            raise InputError("circular", f"The value of {name} depends on itself{through}.", variable.position)
        fixed = variable.attribute("fixed")
        if fixed is None or scope.known(Expander(scope).scalar(fixed)) is TRUE:
            path[name] = None
            try:
                definition = scope.definition(name)
                if definition is None:
                    remedy = f"Give it one, as in --set {name}=1."
                    raise InputError("no_value", f"The parameter {name} has no value.", variable.position, remedy)
                visit(definition)
            finally:
                del path[name]

    visit(root)


def _require_finite(scope: Parameters, node: Expr, owner: str | None) -> None:
    """Raise an error if a node has no value though all its arguments have one, as it is then NaN or infinite."""
    function = BUILTINS.get(node.name) if node.op == "builtin" else None
    if node.op not in _ARITHMETIC and not (function and function.value):
        return
    values = tuple(value for arg in node.args if (value := scope.known(arg)) is not None and value.op in NUMBERS)
    if len(values) == len(node.args):
        failed = with_args(node, values)
        what = f"{show(node)} is {show(failed)}, which" if failed is not node else show(node)
        message = f"{what} is not a finite number" + (f", so the parameter {owner} has no value." if owner else ".")
        raise InputError("bad_value", message, scope.scalars[owner].position if owner else None)


def in_a_cycle(model: Model) -> list[str]:
    """The parameters of a scalar model whose bindings may form a cycle. An untaken branch can still break it."""
    reads = {
        variable.name: names_in(variable.binding)
        for variable in model.variables
        if variable.binding is not None and variable.binding.op not in LITERALS
    }
    order = graphlib.TopologicalSorter(reads)
    try:
        order.prepare()
    except graphlib.CycleError:
        while ready := order.get_ready():
            order.done(*ready)
            for name in ready:
                reads.pop(name, None)
        return list(reads)
    return []


def refuse_cycles(scope: Parameters, suspects: list[str]) -> None:
    for name in suspects:
        try:
            scope.require_values(ref(name))
        except InputError as error:
            if error.diagnostic.code == "circular":
                raise
