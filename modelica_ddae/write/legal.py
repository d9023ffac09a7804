"""Scalar equations select parts of results, as in `(f(x)).y[2]`, which Modelica 3.6 cannot say. This makes them legal.

Neighbouring equations that take all results of one call become one equation again. Any other selection becomes a call
of a small function that makes the selection.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from operator import attrgetter

from ..model.expression import (
    COLON,
    FALSE,
    NOTHING,
    SELECTION,
    SELECTIONS,
    TRUE,
    Expr,
    builtin,
    integer,
    is_builtin,
    make,
    names_in,
    real,
    ref,
    rewriter,
    string,
    walk,
    with_args,
)
from ..model.flat import (
    Algorithm,
    Assignment,
    Clause,
    Effect,
    Equation,
    Function,
    Model,
    Modifier,
    Repeat,
    Variable,
    When,
    expressions_of,
    map_bodies,
    map_clauses,
    map_function,
    map_variable,
)
from ..model.printing import show
from ..model.types import Type, Types
from ..symbolic.expansion.functions import expressions_in
from ..symbolic.expansion.scope import ModelScope
from ..symbolic.expansion.values import shape_of

_ZEROS = {"Real": real(0), "Integer": integer(0), "Boolean": FALSE}
_WITH_EXPRESSIONS = attrgetter("dimensions", "modifiers", "binding")
_LONGEST_CHOICE = 64
_AGGREGATES = ("array", "record")


def legalize(model: Model) -> Model:
    clauses = model.equations + model.initial_equations
    if model.functions or Algorithm in set(map(type, clauses)):
        return _Legalizer(model).result()
    with_expressions = [v for v in model.variables if v.modifiers or v.binding or v.dimensions]
    alike = dict(zip(map(_WITH_EXPRESSIONS, with_expressions), with_expressions, strict=True))
    roots = expressions_of([c for c in clauses if not isinstance(c, Repeat)]) + expressions_in(alike.values())
    kinds = set(map(attrgetter("holds"), roots))
    return _Legalizer(model).result() if any(holds & SELECTION for holds in kinds) else model


def _call_of(node: Expr) -> Expr:
    while node.op in SELECTIONS:
        node = node.args[0]
    return node


def _is_transport(node: Expr) -> bool:
    return node.op == "output" and is_builtin(node.args[0], "spatialDistribution")


def _steps(node: Expr) -> list[Expr]:
    return [*_steps(node.args[0]), node] if node.op in SELECTIONS else []


def _parts(target: Expr, source: Expr, at: tuple[Expr, ...] = ()) -> list[tuple[Expr, Expr]]:
    """Pair each variable of an array or record of variables with the part of `source` that belongs to it."""
    if target.op == "array":
        return [pair for k, item in enumerate(target.args, 1) for pair in _parts(item, source, (*at, integer(k)))]
    source = make("index", (source, *at)) if at else source
    if target.op == "record":
        return [pair for named in target.args for pair in _parts(named.args[0], make("field", (source,), named.name))]
    return [(target, source)] if target.op == "ref" else []


def _of_any_size(name: str, kind: Type, causality: str) -> Variable:
    return Variable(name, kind.name, "", causality, (COLON,) * kind.rank)


class _Legalizer:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.functions = dict(model.functions)
        self.variables = {variable.name: variable for variable in model.variables}
        self.types = Types(model, self.variables, self.functions)
        self._selectors: dict[object, str] = {}

    @cached_property
    def _scope(self) -> ModelScope:
        return ModelScope(self.model)

    @cached_property
    def _wholes(self) -> set[str]:
        """The arrays and records whose scalars are variables, as those of a model that was written before."""
        return {variable.name.partition("[")[0].partition(".")[0] for variable in self.model.variables}

    def result(self) -> Model:
        model = self.model
        equations, initial = self._with_transports_apart()
        equations, initial = self._clauses(equations, ""), self._clauses(initial, "parameter")
        change = self._selecting(self.types)
        variables = tuple([map_variable(variable, change) for variable in self.variables.values()])
        equations, initial = map_clauses(equations, change), map_clauses(initial, change)
        for name, function in model.functions.items():
            local_types = Types(model, {variable.name: variable for variable in function.variables}, self.functions)
            self.functions[name] = map_function(function, self._selecting(local_types))
        return replace(
            model, variables=variables, equations=equations, initial_equations=initial, functions=self.functions
        )

    def _with_transports_apart(self) -> tuple[tuple[Clause, ...], tuple[Clause, ...]]:
        """Give each `spatialDistribution` in an expression or a branch its own equation, as no function can call it.

        There it is evaluated at all times, as its store has to be filled while another branch is active too.
        """
        equations, initial = self.model.equations, self.model.initial_equations
        roots = expressions_of(initial)
        for clause in equations:
            if isinstance(clause, Equation) and clause.left.op == "ref" and _is_transport(clause.right):
                roots += clause.right.args[0].args
            else:
                roots += expressions_of([clause])
        calls = dict.fromkeys(node.args[0] for node in walk(*roots, holding=SELECTION) if _is_transport(node))
        if not calls:
            return equations, initial
        ends = {make("output", (call,), "", end): self._temporary("Real", (), "") for call in calls for end in (0, 1)}
        change = rewriter(ends.get, holding=SELECTION)
        transports = [Equation(left, with_args(end, (change(end.args[0]),))) for end, left in ends.items()]
        return (*map_clauses(equations, change), *transports), map_clauses(initial, change)

    def _fresh(self, stem: str) -> str:
        names = itertools.chain([stem], (f"{stem} {number}" for number in itertools.count(2)))
        return next(n for n in names if n not in self.functions and n not in self.variables and n not in self._wholes)

    def _temporary(self, type_name: str, shape: Sequence[int], variability: str) -> Expr:
        name = self._fresh(f"result {len(self.variables) - len(self.model.variables) + 1}")
        is_free = variability and type_name not in self.model.records
        modifiers = (Modifier("fixed", FALSE, each=bool(shape)),) if is_free else ()
        self.variables[name] = Variable(name, type_name, variability, "", tuple(map(integer, shape)), modifiers)
        return ref(name)

    def _clauses(self, clauses: Iterable[Clause], variability: str, in_when: bool = False) -> tuple[Clause, ...]:
        """Legalize a list of clauses. A temporary variable made for them gets this `variability`."""
        legal: list[Clause] = []

        def shared_call(clause: Clause) -> Expr | None:
            is_selection = isinstance(clause, Equation) and clause.right.op in SELECTIONS
            return _call_of(clause.right) if isinstance(clause, Equation) and is_selection else None

        for call, run in itertools.groupby(clauses, shared_call):
            group = list(run)
            if call is not None and call.op in ("call", "builtin"):
                legal += self._together(call, [c for c in group if isinstance(c, Equation)], variability, in_when)
                continue
            for clause in group:
                if isinstance(clause, Equation):
                    legal.append(clause)
                elif isinstance(clause, Assignment):
                    legal += self._assignment(clause, variability)
                elif isinstance(clause, Algorithm):
                    count = len(self.variables)
                    body = self._clauses(clause.body, variability)
                    new = list(self.variables.values())[count:] if len(self.variables) > count else []
                    legal.append(clause._replace(body=(*self._defaults(new), *body)))
                else:
                    inside = in_when or isinstance(clause, When)
                    legal.append(map_bodies(clause, partial(self._clauses, variability=variability, in_when=inside)))
        return tuple(legal)

    def _defaults(self, temporaries: list[Variable]) -> list[Clause]:
        """Assign zero to the temporaries, so that one that is set only in a when-statement needs no initial value."""
        return [
            Assignment(ref(variable.name), builtin("fill", _ZEROS[variable.type], *variable.dimensions))
            for variable in temporaries
            if variable.type in _ZEROS
        ]

    def _assignment(self, statement: Assignment, variability: str) -> list[Clause]:
        """Assign an array or record of scalars through a temporary, as only whole variables can be assigned to."""
        targets = statement.left.args if statement.left.op == "tuple" else (statement.left,)
        stand_ins, copies = [], []
        for target in targets:
            if target.op in _AGGREGATES:
                shape, first = [], target
                while first.op == "array":
                    shape.append(len(first.args))
                    first = first.args[0]
                whole = self._temporary(self.types.of(target).name, shape, variability)
                copies += [Assignment(part, value, statement.position) for part, value in _parts(target, whole)]
                target = whole
            stand_ins.append(target)
        left = make("tuple", tuple(stand_ins)) if statement.left.op == "tuple" else stand_ins[0]
        return [statement._replace(left=left), *copies]

    def _together(self, call: Expr, group: list[Equation], variability: str, in_when: bool) -> list[Clause]:
        """Join equations whose right sides select from one call into one equation, where that is possible."""
        outputs = self.functions[call.name].outputs if call.op == "call" else [Variable(""), Variable("")]
        by_output: dict[int, list[Equation]] = {}
        for equation in group:
            first = _steps(equation.right)[0]
            by_output.setdefault(int(first.value) if first.op == "output" else 0, []).append(equation)
        plans = {which: self._plan(outputs[which], members) for which, members in by_output.items()}
        if len(outputs) > 1 and any(outputs[which].type in self.model.records for which in plans):
            return list(group)  # omc cannot compile a record with an array among several results
        if None in plans.values() or (variability and not all(plan == () for plan in plans.values())):
            return list(group)
        targets = [NOTHING] * (max(by_output) + 1 if len(outputs) == 1 else max(max(by_output) + 1, 2))
        copies: list[Clause] = []
        for which, members in by_output.items():
            shape = plans[which]
            assert shape is not None
            is_scalar = not shape and outputs[which].type not in self.model.records
            if is_scalar and len(members) == 1 and members[0].left.op == "ref":
                targets[which] = members[0].left
            elif variability:
                return list(group)
            elif len(outputs) == 1 and len(shape) == 1 and not in_when and self._is_whole_vector(members):
                targets[which] = make("array", tuple(member.left for member in members))
            else:
                targets[which] = whole = self._temporary(outputs[which].type, shape, "")
                base = make("output", (call,), "", which) if len(outputs) > 1 else call
                relocate = rewriter({base: whole}.get)
                copies += [member._replace(right=relocate(member.right)) for member in members]
        left = make("tuple", tuple(targets)) if len(targets) > 1 else targets[0]
        return [group[0]._replace(left=left, right=call), *copies]

    def _is_whole_vector(self, members: list[Equation]) -> bool:
        places = [member.right.args[1:] if member.right.op == "index" else () for member in members]
        return places == [(integer(k + 1),) for k in range(len(members))] and all(m.left.op == "ref" for m in members)

    def _plan(self, output: Variable, members: list[Equation]) -> tuple[int, ...] | None:
        """The shape of one result, where its declaration gives it or the equations take the whole of it."""
        if all(size.op == "int" for size in output.dimensions):
            if output.type in self.model.records and not self._has_fixed_size(output.type):
                return None
            return tuple(int(size.value) for size in output.dimensions)
        call = _call_of(members[0].right)
        if output.type in self.model.records:
            return None
        scope = self._scope
        which = self.functions[call.name].outputs.index(output)
        return shape_of(scope.call(call, scope.expander, together=True)[which])

    def _has_fixed_size(self, name: str) -> bool:
        """Whether a variable of this record type is nothing but unknowns."""
        return all(
            not field.is_parameter
            and field.binding is None
            and all(size.op == "int" for size in field.dimensions)
            and (field.type not in self.model.records or self._has_fixed_size(field.type))
            for field in self.model.records[name].fields
        )

    def _selecting(self, types: Types) -> Callable[[Expr], Expr]:
        def rule(node: Expr) -> Expr | None:
            if node.op not in SELECTIONS or _call_of(node).op == "ref":
                return None
            base, steps = _call_of(node), _steps(node)
            subscripts = [arg for step in steps for arg in step.args[1:] if arg.op not in ("int", "colon")]
            if steps[0].op == "output":
                function = self.functions[base.name]
                name = self._selector(function.inputs, function, steps, types)
                return make("call", (*map(change, base.args), *map(change, subscripts)), name)
            if types is self.types and self._is_short_vector(base, steps):
                return self._one_of(change(base), change(node.args[1]))
            whole = _of_any_size("whole", types.of(base), "input")
            return make("call", (change(base), *map(change, subscripts)), self._selector([whole], None, steps, types))

        change = rewriter(rule, holding=SELECTION)
        return change

    def _is_short_vector(self, base: Expr, steps: list[Expr]) -> bool:
        """Whether one scalar subscript selects from a short vector of variables. omc can fail on a selector there."""
        if base.op != "array" or len(base.args) > _LONGEST_CHOICE or len(steps) > 1 or self.types.of(base).rank > 1:
            return False
        varies = any(name in self.variables and not self.variables[name].is_parameter for name in names_in(base))
        return varies and steps[0].op == "index" and not self.types.of(steps[0]).rank

    def _one_of(self, vector: Expr, subscript: Expr) -> Expr:
        kind = self.types.of(vector).name
        if kind not in self._selectors:
            name = self._selectors[kind] = self._fresh(f"no such {kind}")
            variables = (
                Variable("place", "Integer", "", "input"),
                Variable("none", kind, "", "output", binding=_ZEROS.get(kind)),
            )
            message = make("sum", (string("This subscript is out of range: "), builtin("String", ref("place"))))
            self.functions[name] = Function(name, variables, (Effect(builtin("assert", FALSE, message)),))
        choice = make("call", (subscript,), self._selectors[kind])
        for place, option in reversed(list(enumerate(vector.args, 1))):
            choice = make("if", (make("==", (subscript, integer(place))), option, choice))
        return choice

    def _selector(self, inputs: list[Variable], function: Function | None, steps: list[Expr], types: Types) -> str:
        """A function that makes these selections from its first input, or from the results of `function`."""
        taken = {variable.name for variable in (function.variables if function else inputs)}

        def local(name: str) -> str:
            return local(name + "_") if name in taken else name

        places: list[Variable] = []
        body: list[Clause] = []
        hidden: list[Variable] = []
        part = ref(inputs[0].name) if inputs else NOTHING
        for step in steps:
            if step.op == "output":
                assert function is not None
                which = int(step.value)
                hidden = [v._replace(causality="") for v in function.variables if v.causality != "input"]
                hidden = _needed(hidden, function.outputs[which].name)
                part = ref(function.outputs[which].name)
                call = make("call", tuple(ref(variable.name) for variable in inputs), function.name)
                body.append(Assignment(make("tuple", (*[NOTHING] * which, part)) if which else part, call))
                continue
            subscripts = []
            for arg in step.args[1:]:
                if arg.op not in ("int", "colon"):
                    places.append(_of_any_size(local(f"place{len(places) + 1}"), types.of(arg), "input"))
                    arg = ref(places[-1].name)
                subscripts.append(arg)
            part = make(step.op, (part, *subscripts), step.name)
        owner = function.name if function else inputs[0].type + "[:]" * len(inputs[0].dimensions)
        key = (owner, part, tuple(place[:5] for place in places))
        if key not in self._selectors:
            output = _of_any_size(local("part"), types.of(steps[-1]), "output")
            name = self._selectors[key] = self._fresh(f"{owner}: {show(part)}")
            self.functions[name] = Function(
                name,
                (*[variable._replace(binding=None) for variable in inputs], *places, output, *hidden),
                (*body, Assignment(ref(output.name), part)),
                purity="impure" if function and function.purity == "impure" else "",
                annotation=() if function else (Modifier("Inline", TRUE),),
            )
        return self._selectors[key]


def _needed(variables: list[Variable], name: str) -> list[Variable]:
    """The variable `name` without its binding, and the variables on which its size depends."""
    needed = {name: next(v for v in variables if v.name == name)._replace(binding=None)}
    while more := [
        v for v in variables if v.name not in needed and ref(v.name) in walk(*expressions_in(needed.values()))
    ]:
        needed |= {variable.name: variable for variable in more}
    return [needed[variable.name] for variable in variables if variable.name in needed]
