"""Functions in one plain form: every name resolved, every argument in its place, and nothing from outside."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from ...messages.errors import InputError, NotFlatError, located
from ...model.builtins import BUILTINS
from ...model.expression import Expr, builtin, literal_of, make, ref, rewriter, walk
from ...model.flat import (
    BUILTIN_ENUMERATIONS,
    ExternalClass,
    For,
    Function,
    Model,
    Modifiers,
    Variable,
    expressions_of,
    map_function,
    walk_clauses,
)
from ...model.printing import show
from . import arrays
from .calls import by_name, is_constructor_input, no_function
from .expand import builtin_arguments
from .scope import ModelScope
from .values import elementwise


def expressions_in(variables: Iterable[Variable]) -> list[Expr]:
    roots: list[Expr] = []
    for variable in variables:
        roots += variable.dimensions
        roots += _values_in(variable.modifiers)
        if variable.binding is not None:
            roots.append(variable.binding)
    return roots


def _values_in(modifiers: Modifiers) -> list[Expr]:
    return [v for m in modifiers for v in ([m.value] if m.value else []) + _values_in(m.modifiers)]


def _expressions(function: Function) -> list[Expr]:
    external = [function.external.call] if function.external and function.external.call else []
    return [*expressions_in(function.variables), *expressions_of(function.body), *external]


def _plain(function: Function, scope: ModelScope) -> Function:
    """Resolve a function's names: outside constants to literals, constructors to `record`, functions to `partial`."""
    model = scope.model
    local = {variable.name for variable in function.variables}
    local |= {node.name for node in walk(*_expressions(function)) if node.op == "for"}
    local |= {clause.iterator for clause in walk_clauses(function.body) if isinstance(clause, For)}
    constants: dict[str, Variable] = {}
    outermost = function.external.call if function.external else None

    def outside(name: str) -> Expr:
        if name in model.enumerations or name in BUILTIN_ENUMERATIONS or name == "Boolean":
            return make("class", (), name)
        if name in model.functions:
            return make("partial", (), name)
        if scope.lookup(name, []) is None:
            error = NotFlatError if model.form == "modelica" else InputError
            raise error("undeclared", f"{name} is not declared in the function {function.name}.")
        value = elementwise(scope.expander.constant, scope.expander.value(ref(name)))
        if isinstance(value, Expr):
            return value
        packed = scope.pack(value)
        sizes = tuple(make("int", value=size) for size in getattr(value, "shape", ()))
        constants[name] = Variable(name, scope.type_of(packed), "constant", dimensions=sizes, binding=packed)
        return ref(name)

    def rule(node: Expr) -> Expr | None:
        if node.op == "ref" and node.name not in local:
            return outside(node.name)
        if node.op == "field" and node.args[0].op == "ref" and (owner := node.args[0].name) not in local:
            literals = model.enumerations.get(owner) or BUILTIN_ENUMERATIONS.get(owner, ())
            return literal_of(owner, node.name, literals.index(node.name) + 1) if node.name in literals else None
        if node is outermost:
            return None
        if node.op == "builtin" and node.name in local:
            return make("call", tuple(map(change, node.args)), node.name)
        if node.op == "builtin" and node.name not in arrays.FUNCTIONS and node.name not in ("String", "sum", "product"):
            is_reduction = node.name in BUILTINS and node.name in arrays.REDUCTIONS and len(node.args) == 1
            return None if is_reduction else builtin(node.name, *map(change, builtin_arguments(node)))
        if node.op == "call" and node.name not in local and node.name not in model.enumerations:
            return _in_order(make("call", tuple(map(change, node.args)), node.name), scope)
        return None

    change = rewriter(rule)
    with located(function.position):
        plain = map_function(function, change)
    return plain._replace(variables=(*plain.variables, *constants.values()))


def _in_order(call: Expr, scope: ModelScope) -> Expr:
    model = scope.model
    if call.name in model.records:
        fields = model.records[call.name].fields
        inputs = [field for field in fields if is_constructor_input(field)]
        given = by_name(call, list(fields) if len(call.args) > len(inputs) else inputs)
    elif call.name in model.external_classes or call.name in model.functions:
        outer = model.external_classes.get(call.name)
        inputs = (outer.constructor if outer else model.functions[call.name]).inputs
        given = by_name(call, inputs)
    else:
        raise no_function(call.name, model)
    if len(given) < len(inputs):
        defaults = {v.name: v.binding for v in _plain(Function(call.name, tuple(inputs)), scope).variables if v.binding}
        filling: set[str] = set()

        def argument(node: Expr) -> Expr | None:
            if node.op != "ref":
                return None
            if node.name in given or node.name not in defaults:
                return given.get(node.name)
            if node.name in filling:  # the rewriter remembers those that are done
                raise InputError("circular", f"The default of {node.name} in {call.name} depends on itself.")
            filling.add(node.name)
            return fill(defaults[node.name])

        fill = rewriter(argument)
        given = {variable.name: fill(ref(variable.name)) for variable in inputs}
    if call.name in model.records:
        return make("record", tuple(make("named", (given[v.name],), v.name) for v in inputs), call.name)
    return make("call", tuple(given[variable.name] for variable in inputs), call.name)


def derivative_names(function: Function) -> list[str]:
    return [show(m.value) for m in function.annotation if m.name == "derivative" and m.value is not None]


def _helpers(function: Function) -> list[str]:
    """The functions that a function's `derivative` and `inverse` annotations name."""
    inverses = [v for m in function.annotation if m.name == "inverse" for v in _values_in(m.modifiers)]
    return derivative_names(function) + [node.name for node in walk(*inverses) if node.op == "call"]


def with_used_classes(model: Model, scope: ModelScope | None = None) -> Model:
    """The model with only the classes that it needs. With the `scope` of its source, they are made plain."""
    if not (model.functions or model.records or model.external_classes):
        return model
    used: dict[str, None] = {}
    functions, records, external_classes = dict(model.functions), dict(model.records), dict(model.external_classes)
    pending: list[str] = []

    def note(variables: Iterable[Variable], expressions: list[Expr]) -> None:
        pending.extend(variable.type for variable in variables)
        pending.extend(node.name for node in walk(*expressions) if node.op in ("call", "partial", "record"))

    def visit(function: Function) -> Function:
        function = _plain(function, scope) if scope else function
        note(function.variables, _expressions(function))
        pending.extend(_helpers(function))
        return function

    note(model.variables, expressions_in(model.variables) + expressions_of(model.equations + model.initial_equations))
    while pending:
        name = pending.pop()
        if name in used:
            continue
        used[name] = None
        if name in functions:
            functions[name] = visit(functions[name])
        elif name in records:
            fields = records[name].fields
            constructor = Function(name, fields, position=fields[0].position if fields else None)
            records[name] = records[name]._replace(fields=visit(constructor).variables)
        elif name in external_classes:
            outer = external_classes[name]
            external_classes[name] = ExternalClass(name, visit(outer.constructor), visit(outer.destructor))
    return replace(
        model,
        functions={name: function for name, function in functions.items() if name in used},
        records={name: record for name, record in records.items() if name in used},
        external_classes={name: outer for name, outer in external_classes.items() if name in used},
    )
