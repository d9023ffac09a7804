"""The flat model: what every reader gives, and what the writer takes.

Names are kept without quotes: `filter.stage[1]` is one name, however the source spelled it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from ..messages.errors import Diagnostic, Position
from .expression import ONE, TRUE, Expr, builtin, is_builtin, make

VENDOR = "__DDAE"
ONE_PASS = make("range", (ONE, ONE))  # of a loop that is there only to be left by `break`
BASIC_TYPES = frozenset({"Real", "Integer", "Boolean", "String", "Clock"})
BUILTIN_ENUMERATIONS = {
    "StateSelect": ("never", "avoid", "default", "prefer", "always"),
    "AssertionLevel": ("warning", "error"),
}


class Modifier(NamedTuple):
    """An attribute or an entry of an annotation, written `name(modifiers) = value`."""

    name: str
    value: Expr | None = None
    modifiers: tuple[Modifier, ...] = ()
    each: bool = False


Modifiers: TypeAlias = tuple[Modifier, ...]


def find(modifiers: Modifiers, *path: str) -> Expr | None:
    """The value at a path, such as `find(model.annotation, "experiment", "StopTime")`."""
    for modifier in modifiers:
        if modifier.name == path[0]:
            value = find(modifier.modifiers, *path[1:]) if path[1:] else modifier.value
            if value is not None:
                return value
    return None


def assign(modifiers: Modifiers, path: tuple[str, ...], value: Expr | None) -> Modifiers:
    """The modifiers with the value at a path replaced, added, or (for None) removed."""
    place = 0
    while place < len(modifiers) and modifiers[place].name != path[0]:
        place += 1
    if place == len(modifiers) and value is None:
        return modifiers
    name, current, inner, each = modifiers[place] if place < len(modifiers) else (path[0], None, (), False)
    current, inner = (current, assign(inner, path[1:], value)) if path[1:] else (value, inner)
    kept = (Modifier(name, current, inner, each),) if current is not None or inner else ()
    return (*modifiers[:place], *kept, *modifiers[place + 1 :])


class Variable(NamedTuple):
    name: str
    type: str = "Real"
    variability: str = ""  # or discrete, parameter, constant
    causality: str = ""  # or input, output
    dimensions: tuple[Expr, ...] = ()
    modifiers: Modifiers = ()
    binding: Expr | None = None
    description: str = ""
    annotation: Modifiers = ()
    final: bool = False
    position: Position | None = None

    @property
    def is_parameter(self) -> bool:
        """Whether it keeps one value for the whole run, as constants do too."""
        return self.variability in ("parameter", "constant")

    def attribute(self, name: str) -> Expr | None:
        for modifier in self.modifiers:
            if modifier.name == name and modifier.value is not None:
                return modifier.value
        return None

    def with_attribute(self, name: str, value: Expr | None) -> Variable:
        modifiers = assign(self.modifiers, (name,), value)
        return self if modifiers is self.modifiers else Variable(*self[:5], modifiers, *self[6:])


class Equation(NamedTuple):
    left: Expr
    right: Expr
    position: Position | None = None
    description: str = ""
    annotation: Modifiers = ()


class Assignment(NamedTuple):
    """A statement `left := right`. In a scalar model, the left may be an array, record or tuple of variables."""

    left: Expr
    right: Expr
    position: Position | None = None


class Effect(NamedTuple):
    """A call that stands alone: `assert`, `reinit`, `terminate`, or a function with side effects."""

    call: Expr
    position: Position | None = None


class Jump(NamedTuple):
    keyword: str  # break or return
    position: Position | None = None


class Branch(NamedTuple):
    """One branch of an `if` or `when`. An `else` has the condition `TRUE`."""

    condition: Expr
    body: tuple[Clause, ...]


class If(NamedTuple):
    branches: tuple[Branch, ...]
    position: Position | None = None


class When(NamedTuple):
    branches: tuple[Branch, ...]
    position: Position | None = None
    annotation: Modifiers = ()


class For(NamedTuple):
    iterator: str
    values: Expr
    body: tuple[Clause, ...]
    position: Position | None = None


class While(NamedTuple):
    condition: Expr
    body: tuple[Clause, ...]
    position: Position | None = None


class Algorithm(NamedTuple):
    body: tuple[Clause, ...]
    position: Position | None = None


class Heading(NamedTuple):
    """A comment that the writer puts above the clauses or declarations that follow."""

    text: str
    position: Position | None = None


@dataclass(frozen=True, eq=False)
class Repeat:
    """Clauses of a draft that share a template (see `drafts`). It stands there once for each *member*, in their order.

    A member is the `template` with an atom from `filling[k]` for placeholder k. Neither has a call of the model's
    functions or a selection, so no pass needs to look inside. No term of a sum is filled with a negation, whose sign
    would merge.

    The other fields are for a template that is one equation, and have an element for each member. Its annotation is
    `__DDAE(source = ..., entries)`.
    """

    template: tuple[Clause, ...]
    filling: Sequence[Sequence[Expr]]
    positions: Sequence[Position | None] = ()
    sources: Sequence[int] = ()
    entries: Sequence[Modifiers] = ()

    @property
    def position(self) -> Position | None:
        return self.positions[0] if self.positions else None


Clause: TypeAlias = Equation | Assignment | Effect | Jump | If | When | For | While | Algorithm | Heading | Repeat


class External(NamedTuple):
    """A function's `external "language" result = call annotation(...)`. The call may be left to the default."""

    language: str
    result: Expr | None
    call: Expr | None
    annotation: Modifiers = ()


class Function(NamedTuple):
    """A Modelica function. Its variables with no causality are protected."""

    name: str
    variables: tuple[Variable, ...]
    body: tuple[Clause, ...] = ()
    external: External | None = None
    purity: str = ""  # or pure, impure
    description: str = ""
    annotation: Modifiers = ()
    position: Position | None = None

    @property
    def inputs(self) -> list[Variable]:
        return [variable for variable in self.variables if variable.causality == "input"]

    @property
    def outputs(self) -> list[Variable]:
        return [variable for variable in self.variables if variable.causality == "output"]


class Record(NamedTuple):
    name: str
    fields: tuple[Variable, ...]
    description: str = ""


class ExternalClass(NamedTuple):
    """A class of external objects. A `call` of its name is its constructor."""

    name: str
    constructor: Function
    destructor: Function


@dataclass(frozen=True)
class Model:
    """A model with the classes that it uses, each under one name.

    After `symbolic.scalarize`, variables are scalars and only parameters and external objects have a binding. The
    equations are then scalar `Equation`, `Effect`, `If` around effects, `When` of those three, and `Algorithm`.
    """

    name: str
    variables: tuple[Variable, ...] = ()
    equations: tuple[Clause, ...] = ()
    initial_equations: tuple[Clause, ...] = ()
    functions: Mapping[str, Function] = field(default_factory=dict)
    records: Mapping[str, Record] = field(default_factory=dict)
    enumerations: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    external_classes: Mapping[str, ExternalClass] = field(default_factory=dict)
    description: str = ""
    annotation: Modifiers = ()
    form: str = "modelica"  # or base, flat, xml: what it was read from
    diagnostics: tuple[Diagnostic, ...] = ()
    headings: Mapping[str, str] = field(default_factory=dict)  # a comment for the writer, above a variable
    origins: Mapping[str, str] = field(default_factory=dict)  # in a draft: what `__DDAE(variable = ...)` is to name
    position: Position | None = None
    array_delay: Position | None = None  # where an array was delayed, before scalarization


def walk_clauses(clauses: Iterable[Clause]) -> Iterator[Clause]:
    """Yield each clause, followed by those inside it."""
    for clause in clauses:
        yield clause
        if isinstance(clause, Equation):
            continue
        if isinstance(clause, If | When):
            for branch in clause.branches:
                yield from walk_clauses(branch.body)
        elif isinstance(clause, For | While | Algorithm):
            yield from walk_clauses(clause.body)


def conditions_of(condition: Expr) -> tuple[Expr, ...]:
    """The conditions of a `when` branch, which has one or a vector of them."""
    return condition.args if condition.op == "array" else (condition,)


def acts_at_start(when: When) -> bool:
    """Whether `initial()` is one of the conditions of a when-clause."""
    return any(builtin("initial") in conditions_of(branch.condition) for branch in when.branches)


def is_guess(clause: Clause) -> bool:
    """Whether a clause is Base Modelica's `guess(x) = e`."""
    return isinstance(clause, Equation) and is_builtin(clause.left, "guess") and len(clause.left.args) == 1


def expressions_of(clauses: Iterable[Clause]) -> list[Expr]:
    roots: list[Expr] = []
    for clause in clauses:
        if isinstance(clause, (Equation, Assignment)):
            roots += clause[:2]
        elif isinstance(clause, Effect):
            roots.append(clause.call)
        elif isinstance(clause, If | When):
            roots += [branch.condition for branch in clause.branches if branch.condition is not TRUE]
            for branch in clause.branches:
                roots += expressions_of(branch.body)
        elif isinstance(clause, For):
            roots += (clause.values, *expressions_of(clause.body))
        elif isinstance(clause, While):
            roots += (clause.condition, *expressions_of(clause.body))
        elif isinstance(clause, Algorithm):
            roots += expressions_of(clause.body)
    return roots


def map_clause(clause: Clause, change: Callable[[Expr], Expr]) -> Clause:
    """The clause with `change` applied to each of its expressions."""
    if isinstance(clause, Equation):
        left, right = change(clause.left), change(clause.right)
        return clause if left is clause.left and right is clause.right else Equation(left, right, *clause[2:])
    if isinstance(clause, Assignment):
        return Assignment(change(clause.left), change(clause.right), clause.position)
    if isinstance(clause, Effect):
        return Effect(change(clause.call), clause.position)
    if isinstance(clause, If | When):
        branches = [Branch(change(branch.condition), map_clauses(branch.body, change)) for branch in clause.branches]
        return clause._replace(branches=tuple(branches))
    if isinstance(clause, For):
        return For(clause.iterator, change(clause.values), map_clauses(clause.body, change), clause.position)
    if isinstance(clause, While):
        return While(change(clause.condition), map_clauses(clause.body, change), clause.position)
    if isinstance(clause, Algorithm):
        return Algorithm(map_clauses(clause.body, change), clause.position)
    return clause


def map_clauses(clauses: Iterable[Clause], change: Callable[[Expr], Expr]) -> tuple[Clause, ...]:
    return tuple([map_clause(clause, change) for clause in clauses])


def map_bodies(clause: Clause, change: Callable[[tuple[Clause, ...]], Iterable[Clause]]) -> Clause:
    """The clause with `change` applied to each list of clauses directly inside it."""
    if isinstance(clause, If | When):
        return clause._replace(branches=tuple(Branch(b.condition, tuple(change(b.body))) for b in clause.branches))
    if isinstance(clause, For | While | Algorithm):
        return clause._replace(body=tuple(change(clause.body)))
    return clause


def map_own(clause: Clause, change: Callable[[Expr], Expr]) -> Clause:
    """The clause with `change` applied to its own expressions, but not to those of the clauses inside it."""
    if isinstance(clause, If | When):
        return clause._replace(branches=tuple(Branch(change(b.condition), b.body) for b in clause.branches))
    if isinstance(clause, For):
        return clause._replace(values=change(clause.values))
    if isinstance(clause, While):
        return clause._replace(condition=change(clause.condition))
    return clause if isinstance(clause, Algorithm) else map_clause(clause, change)


def map_modifiers(modifiers: Modifiers, change: Callable[[Expr], Expr]) -> Modifiers:
    mapped = []
    for modifier in modifiers:
        name, old, inner, each = modifier
        new = old and change(old)
        mapped.append(Modifier(name, new, map_modifiers(inner, change), each) if inner or new is not old else modifier)
    return tuple(mapped)


def map_variable(variable: Variable, change: Callable[[Expr], Expr]) -> Variable:
    sizes, modifiers, binding = old = variable[4:7]
    new = (tuple(map(change, sizes)), modifiers and map_modifiers(modifiers, change), binding and change(binding))
    return variable if new == old else Variable._make((*variable[:4], *new, *variable[7:]))


def map_function(function: Function, change: Callable[[Expr], Expr]) -> Function:
    external = function.external
    if external and external.call:
        external = external._replace(call=change(external.call))
    variables = tuple(map_variable(variable, change) for variable in function.variables)
    return function._replace(variables=variables, body=map_clauses(function.body, change), external=external)


def targets_of(left: Expr) -> list[Expr]:
    """The variables that the left side of an assignment or of an equation in a `when` sets."""
    if left.op == "ref":
        return [left]
    parts = left.args[:1] if left.op in ("index", "field") else left.args
    return [target for part in parts for target in targets_of(part)]
