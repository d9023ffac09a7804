"""Repairs the constructs in omc's flat Modelica that are not Modelica."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from ..messages.errors import InputError, warning
from ..model.expression import ONE, Expr, literal_of, make, ref, rewriter, walk
from ..model.flat import (
    BUILTIN_ENUMERATIONS,
    ExternalClass,
    Function,
    Model,
    Record,
    Variable,
    expressions_of,
    map_clauses,
    map_function,
    map_variable,
)
from ..model.printing import show
from .classes import ANONYMOUS, Class, element_name

_CONSTRUCTOR = "Automatically generated record constructor"
_USE_BASE = "Give the source model, or omc's Base Modelica of it."


def is_omc_flat(classes: list[Class], has_omc_names: bool) -> bool:
    """Whether omc printed these functions and one `class`. What people write has legal names that do not repeat."""
    last = classes[-1]
    if last.kind != "class" or last.classes:
        return False
    names = [variable.name for variable in last.variables]
    single = any(v.dimensions and set(v.dimensions) == {ONE} and v.binding is not None for v in last.variables)
    return has_omc_names or single or any("." in member.name for member in classes) or len(set(names)) < len(names)


def repair_omc_flat(model: Model) -> Model:
    model = _restore_classes(_name_enumerations(_name_elements(model)))
    diagnostics = list(model.diagnostics)
    for function in model.functions.values():
        if function.external and function.external.language != "builtin":
            message = (
                f"This form has lost the annotations of the external function {function.name}: its derivative, and the "
                "code or library to link. The written model may not build."
            )
            diagnostics.append(warning("lost_annotation", message, function.position, _USE_BASE))
    return replace(model, diagnostics=tuple(diagnostics))


def _name_elements(model: Model) -> Model:
    """Takes `Real x[2]` for the element x[2], and not for an array, if there is another x."""
    count = Counter(variable.name for variable in model.variables)

    def repair(variable: Variable) -> Variable:
        whole = variable.binding is not None and variable.binding.op == "array"
        if variable.dimensions and (count[variable.name] > 1 or (set(variable.dimensions) == {ONE} and not whole)):
            return variable._replace(name=element_name(variable.name, variable.dimensions), dimensions=())
        return variable

    return replace(model, variables=tuple(map(repair, model.variables)))


def _restore_classes(model: Model) -> Model:
    """Restores records, printed as their constructors, and classes of external objects, printed as two functions."""
    functions = dict(model.functions)
    records = dict(model.records)
    external_classes = dict(model.external_classes)
    for name, function in model.functions.items():
        owner, _, member = name.rpartition(".")
        if function.description.startswith(_CONSTRUCTOR):
            fields = [v._replace(causality="") for v in function.variables if v.causality != "output"]
            records[name] = Record(name, tuple(fields))
            del functions[name]
        elif member == "constructor" and f"{owner}.destructor" in functions:
            external_classes[owner] = ExternalClass(owner, functions.pop(name), functions.pop(f"{owner}.destructor"))

    def rule(node: Expr) -> Expr | None:
        owner, _, member = node.name.rpartition(".")
        if node.op == "call" and member == "constructor" and owner in external_classes:
            return make("call", tuple(map(change, node.args)), owner)
        return None

    change = rewriter(rule)
    variables = tuple(map_variable(v, change) if v.type in external_classes else v for v in model.variables)
    return replace(model, variables=variables, functions=functions, records=records, external_classes=external_classes)


def _name_enumerations(model: Model) -> Model:
    """Names the enumerations, by pairing types printed as `enumeration(a, b)` with literals such as `Path.Type.a`."""
    declared = [
        *model.variables,
        *(variable for function in model.functions.values() for variable in function.variables),
        *(variable for record in model.records.values() for variable in record.fields),
    ]
    literals = {
        v.type: tuple(v.type[len(ANONYMOUS) : -1].split(", ")) for v in declared if v.type.startswith(ANONYMOUS)
    }
    if not literals:
        return model
    owners = {v.name.partition(".")[0].partition("[")[0] for v in declared}
    full_names = {v.name for v in model.variables}

    def path_of(node: Expr) -> str | None:
        root = node
        while root.op == "field":
            root = root.args[0]
        if node.op != "field" or root.op != "ref" or show(node) in full_names:
            return None
        path = show(node.args[0])
        is_literal = any(node.name in names for names in literals.values()) and path not in BUILTIN_ENUMERATIONS
        return path if is_literal and (root.name not in owners or path in type_of) else None

    type_of: dict[str, str] = {}
    for variable in declared:
        for value in (variable.binding, *(modifier.value for modifier in variable.modifiers)):
            if variable.type in literals and value is not None and (path := path_of(value)):
                type_of.setdefault(path, variable.type)
    used: dict[str, set[str]] = {}
    bodies = [*model.equations, *model.initial_equations, *(s for f in model.functions.values() for s in f.body)]
    values = [value for v in declared for value in (v.binding, *(modifier.value for modifier in v.modifiers))]
    for node in walk(*expressions_of(bodies), *filter(None, values)):
        if (path := path_of(node)) and path not in type_of:
            used.setdefault(path, set()).add(node.name)
    for path, seen in used.items():
        fitting = [kind for kind, names in literals.items() if seen <= set(names)]
        if len(fitting) != 1:
            message = f"This form does not say which enumeration {path} is."
            raise InputError("lost_enumeration", message, model.position, _USE_BASE)
        type_of[path] = fitting[0]
    names = {kind: f"Enumeration{number}" for number, kind in enumerate(literals, 1)}
    names |= {kind: path for path, kind in reversed(type_of.items())}
    names |= {
        kind: name for kind in literals for name, items in BUILTIN_ENUMERATIONS.items() if items == literals[kind]
    }

    def rule(node: Expr) -> Expr | None:
        if node.op in ("ref", "field") and show(node) in type_of:
            return ref(names[type_of[show(node)]])
        path = path_of(node)
        if path not in type_of or node.name not in literals[type_of[path]]:
            return None
        return literal_of(names[type_of[path]], node.name, literals[type_of[path]].index(node.name) + 1)

    change = rewriter(rule)

    def retype(variable: Variable) -> Variable:
        return map_variable(variable._replace(type=names.get(variable.type, variable.type)), change)

    def retype_function(function: Function) -> Function:
        return map_function(function, change)._replace(variables=tuple(map(retype, function.variables)))

    return replace(
        model,
        variables=tuple(map(retype, model.variables)),
        equations=map_clauses(model.equations, change),
        initial_equations=map_clauses(model.initial_equations, change),
        functions={name: retype_function(function) for name, function in model.functions.items()},
        records={name: r._replace(fields=tuple(map(retype, r.fields))) for name, r in model.records.items()},
        enumerations={
            names[kind]: items for kind, items in literals.items() if names[kind] not in BUILTIN_ENUMERATIONS
        },
    )
