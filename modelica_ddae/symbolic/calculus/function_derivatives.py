"""Derivatives of calls: through a `derivative` annotation (specification 3.6, section 12.7), or else through a new
function that carries a derivative beside each variable of the algorithm (forward mode).
"""

from __future__ import annotations

from collections.abc import Iterable

from ...model import limits
from ...model.algebra import is_zero
from ...model.expression import NOTHING, ZERO, Expr, make, ref, walk, with_args
from ...model.flat import (
    Assignment,
    Clause,
    For,
    Function,
    Model,
    Modifier,
    Variable,
    expressions_of,
    find,
    map_bodies,
    targets_of,
    walk_clauses,
)
from ...model.printing import show
from ...model.types import Types
from .differentiate import Differentiator, NoDerivativeError, NoFunctionDerivativeError
from .sharing import dag_size


def _listed(annotation: Modifier, key: str) -> set[str]:
    """The inputs that an annotation lists under `key`: `noDerivative = x` or the older `noDerivative(x = ...)`."""
    entries = [modifier for modifier in annotation.modifiers if modifier.name == key]
    return {show(m.value) for m in entries if m.value} | {inner.name for m in entries for inner in m.modifiers}


def undifferentiated_inputs(function: Function) -> set[str]:
    annotations = [modifier for modifier in function.annotation if modifier.name == "derivative"]
    return set.intersection(*(_listed(a, "noDerivative") for a in annotations)) if annotations else set()


def _check_growth(derivative: Function) -> None:
    """Refuse to differentiate a derivative that is too large. Each has up to twice the variables of the last."""
    bindings = [variable.binding for variable in derivative.variables if variable.binding is not None]
    size = dag_size(*bindings, *expressions_of(derivative.body)) + len(derivative.variables)
    if size > limits.DERIVATIVE_NODES:
        raise limits.too_much_growth(derivative.position)


class FunctionDerivatives:
    """Differentiates calls. `functions` holds the model's functions, and grows by the derivatives that are made."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.functions = dict(model.functions)
        self._made: dict[tuple[str, frozenset[str]], str | NoDerivativeError] = {}
        self._derivative_calls: set[Expr] = set()
        self._types = Types(model, {}, self.functions)

    def _real(self, variables: Iterable[Variable]) -> list[Variable]:
        return [variable for variable in variables if self._types.holds_reals(variable.type)]

    def differentiate(self, call: Expr, which: int, rules: Differentiator) -> Expr:
        function = self.functions.get(call.name)
        if function and not self._types.holds_reals(function.outputs[which].type):
            return ZERO
        if function is None:
            if call.name in self.model.enumerations or all(is_zero(rules.of(arg)) for arg in call.args):
                return ZERO
            raise NoFunctionDerivativeError(f"the function argument {call.name}")
        derivative = self.derivative_call(call, rules)
        if derivative is None:
            return ZERO
        outputs = self._real(function.outputs)
        place = outputs.index(function.outputs[which])
        has_several = len(self.functions[derivative.name].outputs) > 1
        return make("output", (derivative,), "", place) if has_several else derivative

    def derivative_call(self, call: Expr, rules: Differentiator) -> Expr | None:
        """A call whose results are the derivatives of the Real results; None if they are all zero."""
        function = self.functions[call.name]
        given = dict(zip([variable.name for variable in function.inputs], call.args, strict=True))
        for annotation in function.annotation:
            if annotation.name == "derivative" and (needed := self._needed(annotation, function, call, given, rules)):
                if all(is_zero(rules.of(given[name])) for name in needed) and not _listed(annotation, "noDerivative"):
                    return None
                assert annotation.value is not None
                args = (*call.args, *[rules.shaped(given[name]) for name in needed])
                derivative = make("call", args, show(annotation.value))
                self._derivative_calls.add(derivative)
                return derivative
        varying = [name for name, arg in given.items() if not is_zero(rules.of(arg))]
        if not varying:
            return None
        name = self._derive(function, frozenset(varying))
        return make("call", (*call.args, *[rules.of(given[name]) for name in varying]), name)

    def with_args(self, node: Expr, args: tuple[Expr, ...]) -> Expr:
        """A node with other arguments. A call that is a derivative stays one, for the annotations of higher order."""
        rebuilt = with_args(node, args)
        if node in self._derivative_calls:
            self._derivative_calls.add(rebuilt)
        return rebuilt

    def _needed(
        self, annotation: Modifier, function: Function, call: Expr, given: dict[str, Expr], rules: Differentiator
    ) -> list[str]:
        """The inputs whose derivatives the annotated function takes; none if the annotation does not apply."""
        target = self.functions.get(show(annotation.value)) if annotation.value else None
        constant = _listed(annotation, "zeroDerivative")
        if target is None or any(not is_zero(rules.of(given[name])) for name in constant if name in given):
            return []
        skipped = constant | _listed(annotation, "noDerivative")
        needed = [variable for variable in self._real(function.inputs) if variable.name not in skipped]
        extra = target.inputs[len(function.inputs) :]
        order = find(annotation.modifiers, "order")
        if order is not None and order.value > 1:  # it holds only for a call that is itself a derivative
            needed = needed[len(needed) - len(extra) :] if call in self._derivative_calls else []
        fits = [(v.type, len(v.dimensions)) for v in needed] == [(v.type, len(v.dimensions)) for v in extra]
        fits = fits and len(target.outputs) == len(self._real(function.outputs))
        return [variable.name for variable in needed] if fits else []

    def _derive(self, function: Function, varying: frozenset[str]) -> str:
        key = (function.name, varying)
        if key not in self._made:
            if function.name in self._made.values():
                _check_growth(function)
            name = f"der({function.name})"
            while name in self.functions:
                name += "_"
            self._made[key] = name
            try:
                if function.external:
                    what = f"the external function {function.name}, which has no derivative annotation"
                    raise NoFunctionDerivativeError(what)
                _Forward(self, function, varying).build(name)
            except NoDerivativeError as error:
                self.functions.pop(name, None)
                self._made[key] = error
        made = self._made[key]
        if isinstance(made, NoDerivativeError):
            raise made
        return made


class _Forward:
    def __init__(self, owner: FunctionDerivatives, function: Function, varying: frozenset[str]) -> None:
        self.owner = owner
        self.function = function
        self.types = Types(owner.model, {variable.name: variable for variable in function.variables}, owner.functions)
        taken = {variable.name for variable in function.variables}
        self.names: dict[str, str] = {}
        active = self._active(varying)
        for variable in function.variables:
            if variable.name in active:
                name = f"der({variable.name})"
                while name in taken:
                    name += "_"
                taken.add(name)
                self.names[variable.name] = name
        self.rules = Differentiator(self._leaf, self.types, owner, scalar=False)

    def _leaf(self, node: Expr) -> Expr:
        return ref(self.names[node.name]) if node.name in self.names else ZERO

    def _active(self, varying: frozenset[str]) -> set[str]:
        """The Real results, and every Real variable that a varying input can reach."""
        function = self.function
        real = {variable.name for variable in function.variables if self.types.holds_reals(variable.type)}
        flows = [
            ({variable.name}, [value for value in (variable.binding, *(m.value for m in variable.modifiers)) if value])
            for variable in function.variables
            if variable.causality != "input"
        ]
        for clause in walk_clauses(function.body):
            if isinstance(clause, Assignment):
                flows.append(({target.name for target in targets_of(clause.left)}, [clause.right]))
        reads = [(written & real, {node.name for node in walk(*values)}) for written, values in flows]
        active = set(varying) | {variable.name for variable in function.outputs if variable.name in real}
        while grown := {name for written, read in reads if read & active for name in written} - active:
            active |= grown
        for values in [clause.values for clause in walk_clauses(function.body) if isinstance(clause, For)]:
            if self.types.of(values).name == "Real" and active & {node.name for node in walk(values)}:
                raise NoFunctionDerivativeError(f"the function {function.name}, which loops over values that vary")
        return active

    def build(self, name: str) -> None:
        function = self.function
        if function.purity == "impure" and not function.body:
            raise NoFunctionDerivativeError(f"the impure function {function.name}")
        active = [variable for variable in function.variables if variable.name in self.names]
        derivatives = [self._derivative_of(variable, with_binding=False) for variable in active]
        inputs = [variable._replace(binding=None) for variable in function.inputs]
        hidden = [v._replace(causality="") for v in function.variables if v.causality != "input"]
        head = Function(name, (*inputs, *derivatives, *hidden), purity=function.purity, position=function.position)
        self.owner.functions[name] = head  # a recursive call needs the signature
        derivatives = [self._derivative_of(variable, with_binding=True) for variable in active]
        self.owner.functions[name] = head._replace(
            variables=(*inputs, *derivatives, *hidden),
            body=tuple(self._statements(function.body)),
            description=f"Derivative of {function.name}",
        )

    def _derivative_of(self, variable: Variable, with_binding: bool) -> Variable:
        derivative = Variable(self.names[variable.name], variable.type, "", variable.causality, variable.dimensions)
        if variable.causality == "input" or not with_binding:
            return derivative
        if variable.binding is not None:
            return derivative._replace(binding=self.rules.shaped(variable.binding))
        fields = {field.name: field for field in getattr(self.owner.model.records.get(variable.type), "fields", ())}
        given = [m for m in variable.modifiers if m.name in fields and m.value is not None]
        changed = [
            m._replace(value=self.rules.shaped(m.value))
            if m.value and self.types.holds_reals(fields[m.name].type)
            else m
            for m in given
        ]
        defaults = [
            Modifier(name, self.rules.zero_like(make("field", (ref(variable.name),), name)))
            for name, field in fields.items()
            if field.binding is not None and field.type == "Real" and not field.is_parameter and not field.final
            if not variable.dimensions and all(m.name != name for m in given)
        ]
        return derivative._replace(modifiers=(*changed, *defaults))

    def _statements(self, statements: Iterable[Clause]) -> list[Clause]:
        body: list[Clause] = []
        for statement in statements:
            if isinstance(statement, Assignment):
                body += self._assignments(statement)  # first, as they read the values from before
            body.append(map_bodies(statement, self._statements))
        return body

    def _assignments(self, statement: Assignment) -> list[Clause]:
        left, right, position = statement
        if left.op != "tuple":
            target = self.rules.of(left)
            return [] if is_zero(target) else [Assignment(target, self._value(right, left), position)]
        if right.name not in self.owner.functions:
            raise NoFunctionDerivativeError(f"the function argument {right.name}")
        outputs = self.owner.functions[right.name].outputs
        parts = [part for part, v in zip(left.args, outputs, strict=False) if self.types.holds_reals(v.type)]
        targets = [NOTHING if is_zero(self.rules.of(part)) else self.rules.of(part) for part in parts]
        if all(target is NOTHING for target in targets):
            return []
        call = self.owner.derivative_call(right, self.rules)
        if call is None:
            pairs = zip(targets, parts, strict=True)
            return [Assignment(t, self.rules.zero_like(part), position) for t, part in pairs if t is not NOTHING]
        return [Assignment(make("tuple", tuple(targets)) if targets[1:] else targets[0], call, position)]

    def _value(self, right: Expr, left: Expr) -> Expr:
        """The derivative of a right side. A zero takes the target's declared size, to save evaluating that side."""
        derivative = self.rules.of(right)
        if not is_zero(derivative):
            return derivative
        declared = self.types.variables[targets_of(left)[0].name]
        sized = all(size.op != "colon" for size in declared.dimensions) and self.types.of(left).name == "Real"
        return self.rules.zero_like(left if sized else right)
