"""A flat model with arrays, records and loops becomes one of scalar variables and scalar equations."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from ..messages.errors import DdaeError, InputError, Position
from ..model import algebra, limits
from ..model.builtins import BUILTINS
from ..model.expression import (
    BUILTIN,
    DER_OR_DELAY,
    NOTHING,
    TRUE,
    ZERO,
    Expr,
    builtin,
    integer,
    make,
    names_in,
    ref,
    rewriter,
    string,
)
from ..model.flat import (
    ONE_PASS,
    VENDOR,
    Algorithm,
    Assignment,
    Branch,
    Clause,
    Effect,
    Equation,
    For,
    If,
    Jump,
    Model,
    Modifiers,
    Variable,
    When,
    While,
    assign,
    expressions_of,
    find,
    is_guess,
    map_modifiers,
)
from ..model.memo import Memo
from ..model.printing import show
from ..model.simplify import rebuild
from .array_delays import first_array_delay
from .dialect.inputs import without_bound_inputs
from .dialect.losses import blame_undeclared, patch_losses
from .expansion.calls import by_name
from .expansion.causes import in_a_cycle, refuse_cycles
from .expansion.expand import Expander
from .expansion.functions import expressions_in, with_used_classes
from .expansion.scope import ModelScope
from .expansion.values import Value, leaves, pairs

REDUCE_AGAIN = "reduce the model again."
_MOST_PASSES = 256
_SCALAR_CALLS = {("der", 1), ("delay", 2), ("delay", 3)} | {
    (name, len(known.arguments.split())) for name, known in BUILTINS.items() if known.partials
}


def assumption(condition: Expr, position: Position | None = None) -> Effect:
    """An assertion for the initial equations, which stops a run whose parameters no longer fit the written model."""
    message = f"The reduction assumed {show(condition)}: {REDUCE_AGAIN}"
    return Effect(builtin("assert", condition, string(message)), position)


def assumptions_hold(model: Model, scope: ModelScope) -> bool:
    """Whether the parameters in `scope` pass each `assumption` of the model."""
    calls = [each.call for each in model.initial_equations if isinstance(each, Effect) and each.call.name == "assert"]
    return all(scope.known(call.args[0]) is TRUE for call in calls if call.args[1].name.endswith(REDUCE_AGAIN))


def scalarize(model: Model) -> Model:
    """Expand a model into scalars. Parameters stay symbolic. Those that decide a size or a subscript become final,
    and a branch that parameters choose is asserted.
    """
    if model.form != "modelica":
        model = patch_losses(model)
    scope = ModelScope(model)
    _check_plain_sizes(scope)
    walker = _Scalarizer(scope)
    variables: dict[str, Variable] = {}
    equations: list[Clause] = []
    are_literal: Memo[Modifiers, bool] = Memo(_are_literal)
    for declared in model.variables:
        is_bare = declared.binding is None and not declared.annotation and are_literal[declared.modifiers]
        if is_bare and declared.name in scope.scalars:
            variables[declared.name] = declared
            continue
        for leaf in leaves(scope.variable(declared.name)):
            variable = _expanded(scope.scalars[leaf.name], scope)
            if variable.binding and not variable.is_parameter and variable.type not in model.external_classes:
                equations.append(Equation(leaf, variable.binding, variable.position))
                variable = variable._replace(binding=None, causality=variable.causality.replace("input", ""))
            variables[leaf.name] = variable
    equations += walker.clauses(model.equations, scope.expander)
    initial = walker.clauses([c for c in model.initial_equations if not is_guess(c)], scope.expander)
    for clause in model.initial_equations:
        if isinstance(clause, Equation) and is_guess(clause):
            for guess in walker.clauses([clause._replace(left=clause.left.args[0])], scope.expander):
                if not isinstance(guess, Equation) or guess.left.op != "ref":
                    raise InputError("arguments", "guess(...) takes a variable.", clause.position)
                variables[guess.left.name] = variables[guess.left.name].with_attribute("start", guess.right)
    if model.external_classes:
        equations = _bind_external_objects(equations, variables, scope)
    scalar = replace(
        model,
        variables=tuple(variables.values()),
        equations=tuple(equations),
        initial_equations=(*initial, *walker.assumptions.values()),
        array_delay=model.array_delay or first_array_delay(model),
    )
    if model.form == "base":
        scalar = without_bound_inputs(scalar)
    refuse_cycles(scope, in_a_cycle(scalar))
    scalar = with_used_classes(scalar, scope)
    fixed = {name for name in scope.structural if variables[name].variability == "parameter"}
    finals = [v._replace(final=True) if v.name in fixed else v for v in scalar.variables]
    return replace(scalar, variables=tuple(finals))


def _check_plain_sizes(scope: ModelScope) -> None:
    """Refuse arrays that are too large together before the first is expanded, where their sizes are plain."""
    total = 0
    for variable in [variable for variable in scope.declared.values() if variable.dimensions]:
        named = [scope.scalars.get(size.name) if size.op == "ref" else None for size in variable.dimensions]
        sizes = [(v and v.binding) or size for v, size in zip(named, variable.dimensions, strict=True)]
        total += math.prod([int(size.value) if size.op == "int" and size.value > 0 else 0 for size in sizes])
        if total > limits.ELEMENTS:
            raise limits.too_many_elements(f"The model up to {variable.name}", total, variable.position)


def _expanded(variable: Variable, scope: ModelScope) -> Variable:
    if variable.binding is None and not variable.annotation and _are_literal(variable.modifiers):
        return variable
    scalar = scope.expander.scalar
    try:
        modifiers = map_modifiers(variable.modifiers, scalar)
        binding = variable.binding and scalar(variable.binding)
        annotation = variable.annotation
        if history := find(annotation, VENDOR, "history"):
            annotation = assign(annotation, (VENDOR, "history"), scalar(history))
        return variable._replace(modifiers=modifiers, binding=binding, annotation=annotation)
    except DdaeError as error:
        error.place(variable.position)
        raise blame_undeclared(error, scope, expressions_in([variable])) from None


def _are_literal(modifiers: Modifiers) -> bool:
    return all(m.value is not None and m.value.op in ("real", "int", "bool", "string") for m in modifiers)


def _bind_external_objects(equations: list[Clause], variables: dict[str, Variable], scope: ModelScope) -> list[Clause]:
    """Turn the equation that omc prints for an external object back into its binding."""
    kept = []
    for clause in equations:
        if isinstance(clause, Equation) and scope.type_of(clause.left) in scope.model.external_classes:
            if clause.left.op != "ref":
                raise InputError("syntax", "Only a variable can be given an external object.", clause.position)
            variables[clause.left.name] = variables[clause.left.name]._replace(binding=clause.right)
        else:
            kept.append(clause)
    return kept


class _Scalarizer:
    def __init__(self, scope: ModelScope) -> None:
        self.scope = scope
        self.assumptions: dict[Expr, Effect] = {}
        self._scalars = scope.scalars.keys() & scope.declared.keys()

    def clauses(self, clauses: Iterable[Clause], expander: Expander, statements: bool = False) -> list[Clause]:
        scalar: list[Clause] = []
        for clause in clauses:
            if isinstance(clause, Equation) and expander is self.scope.expander and self._is_scalar(clause):
                scalar.append(clause)
                continue
            try:
                scalar += self._clause(clause, expander, statements)
            except DdaeError as error:
                error.place(clause.position)
                raise blame_undeclared(error, self.scope, expressions_of([clause])) from None
        return scalar

    def _is_scalar(self, equation: Equation) -> bool:
        """Whether the expander would leave an equation alone: it has only arithmetic and fitting calls on scalars."""
        pending = [equation.left, equation.right]
        if (equation.left.holds | equation.right.holds) & ~(BUILTIN | DER_OR_DELAY):
            return False
        for node in pending:
            if node.op == "ref":
                if node.name not in self._scalars:
                    return False
            elif node.op == "builtin" and (node.name, len(node.args)) not in _SCALAR_CALLS:
                return False
            else:
                pending += node.args
        return True

    def _clause(self, clause: Clause, expander: Expander, statements: bool) -> list[Clause]:
        if isinstance(clause, Equation):
            if clause.left.op == "tuple":
                sides = [pair for left, right in self._results(clause, expander) for pair in pairs(left, right)]
            else:
                left, right = expander.value(clause.left), expander.value(clause.right)
                if left is clause.left and right is clause.right:
                    return [clause]
                sides = pairs(left, right)
            return [Equation(left, right, *clause[2:]) for left, right in sides]
        if isinstance(clause, Assignment):
            return self._assignment(clause, expander)
        if isinstance(clause, Effect):
            return [Effect(call, clause.position) for call in self._effects(clause.call, expander)]
        if isinstance(clause, If):
            return self._if(clause, expander, statements)
        if isinstance(clause, For):
            return self._for(clause, expander, statements)
        if isinstance(clause, When):
            branches = []
            for branch in clause.branches:
                condition = self.scope.pack(expander.value(branch.condition), "Boolean")
                branches.append(Branch(condition, tuple(self.clauses(branch.body, expander, statements))))
            return [clause._replace(branches=tuple(branches))] if any(branch.body for branch in branches) else []
        if isinstance(clause, While):
            body = tuple(self.clauses(clause.body, expander, True))
            return [While(expander.scalar(clause.condition), body, clause.position)]
        if isinstance(clause, Algorithm):
            body = tuple(self.clauses(clause.body, expander, True))
            return [Algorithm(body, clause.position)] if body else []
        return [clause]

    def _results(self, clause: Equation | Assignment, expander: Expander) -> list[tuple[Value, Value]]:
        results = self.scope.call(clause.right, expander, together=True)
        if len(results) < len(clause.left.args):
            raise InputError("arguments", f"{clause.right.name} has only {len(results)} results.")
        sides = zip(clause.left.args, results, strict=False)
        return [(expander.value(target), output) for target, output in sides if target is not NOTHING]

    def _effects(self, call: Expr, expander: Expander) -> list[Expr]:
        if call.op == "builtin":
            return [] if call.name == "prioritize" else leaves(expander.value(call))
        function = self.scope.model.functions.get(call.name)
        if function is None:
            self.scope.call(call, expander)
            return []
        given = by_name(call, function.inputs)
        types = {variable.name: variable.type for variable in function.inputs}
        args = {name: self.scope.pack(expander.value(arg), types[name]) for name, arg in given.items()}
        if len(args) == len(types):
            return [make("call", tuple(args[name] for name in types), call.name)]
        return [make("call", tuple(make("named", (arg,), name) for name, arg in args.items()), call.name)]

    def _assignment(self, clause: Assignment, expander: Expander) -> list[Clause]:
        pack = self.scope.pack
        if clause.left.op == "tuple":
            _, output = next((pair for pair in self._results(clause, expander) if leaves(pair[1])), (None, None))
            if output is None:
                return []
            call = pack(output).args[0]
            outputs = [variable.type for variable in self.scope.model.functions[call.name].outputs]
            values = [expander.value(target) for target in clause.left.args]
            targets = [
                pack(value, kind) if leaves(value) else NOTHING for value, kind in zip(values, outputs, strict=False)
            ]
            return [Assignment(make("tuple", tuple(targets)), call, clause.position)]
        left, right = expander.value(clause.left), expander.value(clause.right)
        sides = pairs(left, right)
        if len(sides) > 1:
            whole = pack(right)
            assigned: set[str] = set()
            overwrites = False
            for target, value in sides:
                overwrites = overwrites or not assigned.isdisjoint(names_in(value))
                assigned.add(target.name)
            if (overwrites or whole.op in ("call", "output")) and all(target.op == "ref" for target, _ in sides):
                return [Assignment(pack(left, self.scope.type_of(whole)), whole, clause.position)]
        return [_assign(target, value, clause.position) for target, value in sides]

    def _for(self, loop: For, expander: Expander, statements: bool) -> list[Clause]:
        """Scalarize a loop. A short one with a `break` is unrolled inside a loop of one pass, which that leaves.

        So its relations are plain ones with events of their own, which omc cannot compile in nested loops otherwise.
        """
        bounds = tuple(expander.scalar(bound) for bound in loop.values.args) if loop.values.op == "range" else ()
        if statements and any(self.scope.known(bound) is None for bound in bounds):
            return self._kept(loop, expander, make("range", bounds))
        if statements and not bounds:
            values = self.scope.pack(expander.value(loop.values))
            scalars = self.scope.scalars
            if not all(scalars[name].is_parameter for name in names_in(values) if name in scalars):
                return self._kept(loop, expander, values)  # the vector is evaluated once, and the loop may change it
        if not _has_break(loop.body):
            return self._unrolled(loop, expander, statements)
        numbers = [self.scope.number(bound) or 0 for bound in bounds]
        if not bounds or abs(numbers[-1] - numbers[0]) * expander.passes < _MOST_PASSES:
            with suppress(InputError):  # a pass that is never reached need not make sense
                body = tuple(self._unrolled(loop, expander, True))
                return [For(self._free(loop.iterator), ONE_PASS, body, loop.position)] if body else []
        values = make("range", bounds) if bounds else self.scope.pack(expander.value(loop.values))
        return self._kept(loop, expander, values)

    def _unrolled(self, loop: For, expander: Expander, statements: bool) -> list[Clause]:
        passes = expander.each(loop.iterator, loop.values)
        return [clause for inner in passes for clause in self.clauses(loop.body, inner, statements)]

    def _kept(self, loop: For, expander: Expander, values: Expr) -> list[Clause]:
        name = self._free(loop.iterator)
        body = self.clauses(loop.body, expander.within(loop.iterator, ref(name)), True)
        return [For(name, values, tuple(body), loop.position)]

    def _free(self, name: str) -> str:
        while name in self.scope.declared:
            name += "_"
        return name

    def _if(self, clause: If, expander: Expander, statements: bool) -> list[Clause]:
        branches = []
        for branch in clause.branches:
            condition = expander.scalar(branch.condition)
            decided = condition if statements else self.scope.known(condition)
            if decided is not None and decided.op == "bool":
                if names_in(condition):
                    holds = condition if decided is TRUE else algebra.invert(condition)
                    self.assumptions.setdefault(holds, assumption(holds, clause.position))
                if decided is not TRUE:
                    continue
                condition = TRUE
            branches.append(Branch(condition, tuple(self.clauses(branch.body, expander, statements))))
            if condition is TRUE:
                break
        if not branches or branches[0].condition is TRUE:
            return list(branches[0].body) if branches else []
        return [If(tuple(branches), clause.position)] if statements else self._merge(branches, clause.position)

    def _merge(self, branches: list[Branch], position: Position | None) -> list[Clause]:
        """Turn an if-equation into equations with if-expressions. Those with the same left side go together."""
        bodies = [[clause for clause in branch.body if isinstance(clause, Equation)] for branch in branches]
        counts = [len(body) for body in bodies] + [0] * (branches[-1].condition is not TRUE)
        if any(isinstance(clause, When) for branch in branches for clause in branch.body):
            raise InputError("syntax", "A when-equation cannot stand in an if-equation whose condition varies.")
        if len(set(counts)) > 1:
            message = f"The branches of this if-equation have {counts} equations, not as many each."
            raise InputError("unbalanced", message)
        rows: list[list[Equation | None]] = [[first] for first in bodies[0]]
        for body in bodies[1:]:
            for row in rows:
                first = row[0]
                assert first is not None
                swapped = [equation._replace(left=equation.right, right=equation.left) for equation in body]
                place = next((k for k, equation in enumerate(body + swapped) if equation.left is first.left), None)
                row.append(None if place is None else (body + swapped)[place])
                if place is not None:
                    del body[place % len(body)]
            for row in rows:
                row[-1] = row[-1] or body.pop(0)
        merged: list[Clause] = [self._merge_row([e for e in row if e is not None], branches) for row in rows]
        effects = [Branch(b.condition, tuple(c for c in b.body if not isinstance(c, Equation))) for b in branches]
        return merged + ([If(tuple(effects), position)] if any(branch.body for branch in effects) else [])

    def _merge_row(self, row: list[Equation], branches: list[Branch]) -> Equation:
        if all(equation.left is row[0].left for equation in row):
            left, values = row[0].left, [equation.right for equation in row]
        elif self.scope.type_of(row[0].left) in ("Real", "Integer"):
            left, values = ZERO, [algebra.minus(equation.left, equation.right) for equation in row]
        else:
            raise InputError("syntax", f"Every branch of this if-equation must have {show(row[0].left)} on the left.")
        right = values[-1]
        for branch, value in zip(branches[-2::-1], values[-2::-1], strict=True):
            right = algebra.choose(branch.condition, value, right)
        return row[0]._replace(left=left, right=right)


def _has_break(body: Iterable[Clause]) -> bool:
    """Whether a statement leaves the loop around this body, and not just a loop inside it."""
    return any(
        isinstance(clause, Jump) or (isinstance(clause, If | When) and any(_has_break(b.body) for b in clause.branches))
        for clause in body
    )


def _assign(target: Expr, value: Expr, position: Position | None) -> Clause:
    """A subscript that is known only at run time chooses among assignments."""
    if target.op == "ref":
        return Assignment(target, value, position)
    if target.op != "index" or target.args[0].op != "array":
        raise InputError("syntax", f"{show(target)} cannot be assigned to.")
    array, place, *rest = target.args
    branches = []
    for number, item in enumerate(array.args, 1):
        known = rewriter({place: integer(number)}.get, rebuild)(value)
        inner = _assign(make("index", (item, *rest)) if rest else item, known, position)
        branches.append(Branch(make("==", (place, integer(number))), (inner,)))
    outside = Effect(builtin("assert", make("bool"), string("A subscript is out of range.")), position)
    return If((*branches, Branch(TRUE, (outside,))), position)
