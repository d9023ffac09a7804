"""A flat model from text: Modelica as people write it, omc's flat Modelica, or Base Modelica."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator, Set
from dataclasses import replace

from ..messages.errors import InputError, NotFlatError
from ..model.expression import CALL, SELECTION, TIME, Expr, make, names_in, ref, rewriter
from ..model.flat import (
    BASIC_TYPES,
    BUILTIN_ENUMERATIONS,
    Algorithm,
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
from . import base_modelica
from .checks import check_modifiers, check_records, check_returns
from .classes import ANONYMOUS, Class, ClassParser
from .omc_flat import is_omc_flat, repair_omc_flat
from .tokens import GAP

_BASE_HEADER = re.compile(GAP.replace("|//", r"|//(?!!\s*(?:base|flat)\b)") + "//!", re.DOTALL)
_MODELS = ("model", "block", "class")


def read_text(text: str, name: str = "<text>", model: str | None = None) -> Model:
    """Reads a model in any of the three forms. `name` stands in positions, and `model` chooses among several."""
    base = bool(_BASE_HEADER.match(text))
    parser = ClassParser(text, name, dialect=base)
    if base and "subpartition" in text and "subpartition" in parser.tokens:
        parser.at = parser.tokens.index("subpartition")
        message = "The clock partitions of Base Modelica are not read."
        raise InputError("syntax", message, parser.position(), "Give the source model, or omc's Base Modelica of it.")
    classes = parser.stored_definition()
    form = "base" if base else "flat" if is_omc_flat(classes, parser.has_omc_names) else "modelica"
    flat = assemble(classes, form, model and model.removeprefix(f"{parser.within}."), parser.iterator_tokens)
    if form == "modelica":
        check_modifiers(flat)
    elif base:
        flat = base_modelica.without_explicit_rests(base_modelica.with_solved_parameters(flat))
        if any(word in text and word in parser.tokens for word in base_modelica.OPERATORS):
            flat = base_modelica.without_operators(flat)
    return flat


def assemble(classes: list[Class], form: str, wanted: str | None = None, iterators: Set[str] = frozenset()) -> Model:
    """Builds one model of a tree of classes, with the classes and constants that it sees beside it."""
    path, chosen = _choose(list(_descend(classes, "")), wanted)
    check_returns([*chosen.equations, *chosen.initial_equations])
    everything = list(_descend(classes, "", path))
    functions: dict[str, Function] = {}
    records: dict[str, Record] = {}
    enumerations: dict[str, tuple[str, ...]] = {}
    external_classes: dict[str, ExternalClass] = {}
    aliases: dict[str, Variable] = {}
    constants: list[Variable] = []
    short_names: dict[str, str] = {}
    for full, member in everything:
        if member.kind == "package":
            constants += member.variables
        elif _is_model(member):
            continue
        elif member.name in short_names.values() and form == "modelica":
            raise NotFlatError("not_flat", f"The model is not flat: it has two classes {member.name}.", member.position)
        else:
            short_names[full] = member.name
            if member.literals is not None:
                enumerations[member.name] = member.literals
            elif member.alias:
                aliases[member.name] = member.alias
            elif member.is_external_object:
                external_classes[member.name] = _external_class(member)
            elif member.kind == "function":
                functions[member.name] = _function(member)
            else:
                records[member.name] = Record(member.name, tuple(member.variables), member.description)
    model_names = {variable.name for variable in chosen.variables}
    if constants:
        outer = [member for full, member in everything if not f"{full}.".startswith(f"{path}.")]
        _check_hidden(constants, model_names, outer)
    model = Model(
        chosen.name.rpartition(".")[2] if form in ("flat", "xml") else chosen.name,
        (*(constant for constant in constants if constant.name not in model_names), *chosen.variables),
        tuple(chosen.equations),
        tuple(chosen.initial_equations),
        functions,
        records,
        enumerations,
        external_classes,
        chosen.description,
        chosen.annotation,
        form,
        position=chosen.position,
    )
    if form in ("flat", "xml"):
        model = repair_omc_flat(model)
    elif form == "modelica" and (short_names or constants):
        packages = [(full, member) for full, member in everything if member.kind == "package"]
        short_names |= {f"{full}.{v.name}": v.name for full, package in packages for v in package.variables}
        model = _shorten(model, short_names, model_names, iterators)
    model = _resolve_types(model, aliases, short_names)
    check_records(model)
    return model


def _check_hidden(constants: list[Variable], model_names: set[str], outer: list[Class]) -> None:
    """Refuses a name that is read and has two meanings once all constants join the model's variables in one scope."""
    count = Counter(constant.name for constant in constants)
    hidden = {name for name in count if name in model_names or count[name] > 1}
    for member in outer if hidden else ():
        variables = [*member.variables, *filter(None, [member.alias])]
        parts = [part for v in variables for part in (v.binding, *v.dimensions, *(m.value for m in v.modifiers))]
        roots = [*expressions_of(member.equations), *filter(None, parts)]
        local = set() if member.kind == "package" else {variable.name for variable in variables}
        for name in [*names_in(*roots), *(name for name in count if count[name] > 1)]:
            if name in hidden - local:
                raise NotFlatError("not_flat", f"The model is not flat: {name} has two meanings.", member.position)


def _descend(classes: list[Class], prefix: str, model: str = "") -> Iterator[tuple[str, Class]]:
    """Yields classes by full name. Given that of a `model`, it skips other models and packages that do not hold it."""
    for member in classes:
        full = prefix + member.name
        if model and (member.kind == "package" or _is_model(member)) and not f"{model}.".startswith(f"{full}."):
            continue
        yield full, member
        if not member.is_external_object:
            yield from _descend(member.classes, f"{full}.", model)


def _is_model(definition: Class) -> bool:
    return definition.kind in _MODELS and not definition.is_external_object


def _choose(everything: list[tuple[str, Class]], wanted: str | None) -> tuple[str, Class]:
    models: dict[str, Class] = {}
    inside: tuple[str, ...] = ()
    for full, member in everything:
        if _is_model(member) and not full.startswith(inside):
            if models.setdefault(full, member) is not member:
                raise InputError("declared_twice", f"The model {full} is declared twice.", member.position)
            inside = (f"{full}.",)
    matches = [
        (full, member)
        for full, member in models.items()
        if (f".{full}".endswith(f".{wanted}") if wanted else "partial" not in member.prefixes)
    ]
    if len(matches) > 1 and not wanted:
        matches = [match for match in matches if any(m.name == "experiment" for m in match[1].annotation)]
    if len(matches) == 1:
        return matches[0]
    position = everything[0][1].position
    if not models:
        raise InputError("no_model", "There is no model in this text.", position)
    cause = f"There is no model {wanted} here" if wanted and not matches else "There are several models here"
    raise InputError("which_model", f"{cause}: {', '.join(models)}.", position, "Choose one with --model.")


def _function(definition: Class) -> Function:
    body = tuple(s for section in definition.equations if isinstance(section, Algorithm) for s in section.body)
    if not all(isinstance(section, Algorithm) for section in definition.equations) or definition.initial_equations:
        raise InputError("syntax", f"The function {definition.name} has equations.", definition.position)
    purity = next((prefix for prefix in definition.prefixes if prefix in ("pure", "impure")), "")
    variables = tuple(definition.variables)
    function = Function(
        definition.name,
        variables,
        body,
        definition.external,
        purity,
        definition.description,
        definition.annotation,
        definition.position,
    )
    has_time = any(variable.name == "time" for variable in variables)  # as Modelica allowed up to version 3.5
    return map_function(function, rewriter({TIME: ref("time")}.get)) if has_time else function


def _external_class(definition: Class) -> ExternalClass:
    members = {member.name.rpartition(".")[2]: _function(member) for member in definition.classes}
    if set(members) != {"constructor", "destructor"}:
        raise InputError("syntax", f"{definition.name} needs a constructor and a destructor.", definition.position)
    return ExternalClass(definition.name, members["constructor"], members["destructor"])


def _shorten(model: Model, short_names: dict[str, str], declared: Set[str], iterators: Set[str]) -> Model:
    """Refer to every class, and every constant of a package, by its last name, where no other name hides that."""

    def shortener(local: Set[str]) -> Callable[[Expr], Expr]:
        def rule(node: Expr) -> Expr | None:
            if node.op in ("call", "partial") and node.name in short_names:
                return make(node.op, tuple(map(change, node.args)), short_names[node.name])
            if node.op == "field" and node.args[0].op == "ref" and node.args[0].name not in local:
                name = short_names.get(f"{node.args[0].name}.{node.name}")
                return None if name is None or name in declared or name in local or name in iterators else ref(name)
            return None

        change = rewriter(rule, holding=CALL | SELECTION)
        return change

    change = shortener(declared)
    return replace(
        model,
        variables=tuple(map_variable(variable, change) for variable in model.variables),
        equations=map_clauses(model.equations, change),
        initial_equations=map_clauses(model.initial_equations, change),
        functions={
            name: map_function(function, shortener({variable.name for variable in function.variables}))
            for name, function in model.functions.items()
        },
    )


def _resolve_types(model: Model, aliases: dict[str, Variable], short_names: dict[str, str]) -> Model:
    """Replace each `type A = B(...)` by what it stands for, and refuse the types that only a compiler can find."""
    known = {*BASIC_TYPES, *BUILTIN_ENUMERATIONS, *model.enumerations, *model.records, *model.external_classes}

    def resolve(variable: Variable, in_function: bool = False) -> Variable:
        for _ in range(len(aliases) + 2):
            if variable.type in known or (in_function and variable.type in model.functions):
                return variable
            alias = aliases.get(short_names.get(variable.type, variable.type))
            if alias:
                given = {modifier.name for modifier in variable.modifiers}
                inherited = tuple(m._replace(each=not alias.dimensions) for m in alias.modifiers if m.name not in given)
                variable = variable._replace(
                    type=alias.type,
                    dimensions=variable.dimensions + alias.dimensions,
                    modifiers=inherited + variable.modifiers,
                )
            elif variable.type in short_names:
                variable = variable._replace(type=short_names[variable.type])
        if in_function and model.form != "modelica" and not variable.type.startswith(ANONYMOUS):
            return variable  # omc leaves out the partial function that is the type of a function argument
        error = NotFlatError if model.form == "modelica" else InputError
        message = f"{variable.name} is a component of class {variable.type}, which is not a type or record here."
        raise error("not_flat", f"The model is not flat: {message}", variable.position)

    def resolve_function(function: Function) -> Function:
        return function._replace(variables=tuple(resolve(variable, True) for variable in function.variables))

    return replace(
        model,
        variables=tuple([v if v.type == "Real" else resolve(v) for v in model.variables]),
        functions={name: resolve_function(function) for name, function in model.functions.items()},
        records={name: r._replace(fields=tuple(map(resolve, r.fields))) for name, r in model.records.items()},
        external_classes={
            name: ExternalClass(name, resolve_function(c.constructor), resolve_function(c.destructor))
            for name, c in model.external_classes.items()
        },
    )
