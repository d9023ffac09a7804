"""Calls of a model's own functions: evaluated, inlined, or kept with each scalar result selected from the call.

A call with an array or record among its results hides which result depends on which argument, and the structural
analysis needs to know. So such a call is inlined where its function is short and has no effects.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal

import numpy as np

from ...messages.errors import InputError, NotFlatError
from ...model import algebra, limits
from ...model.expression import FALSE, LITERALS, TRUE, ZERO, Expr, builtin, integer, literal_of, make, real, tree_size
from ...model.flat import Function, Model, Record, Variable, find
from . import arrays
from .execute import Interpreter, StatementBudget, StuckError, enter, initialize
from .expand import Expander, Scope, builtin_arguments
from .external import ExternalCalls
from .values import Fields, Value, arrange, as_array, as_scalar, elementwise, leaves, shape_error, shape_of

CallMode = Literal["inlining", "evaluating", "unfolding"]
_INLINED_STATEMENTS = 400
_INLINED_NODES = 600  # per scalar result
_CHECKING_STATEMENTS = 50_000
OMC_DELAYS = ("OpenModelica.Internal.delay2", "OpenModelica.Internal.delay3")


def is_constructor_input(field: Variable) -> bool:
    return field.binding is None or not (field.final or field.variability == "constant")


def by_name(call: Expr, inputs: list[Variable]) -> dict[str, Expr]:
    """The arguments that a call gives, by the names of the inputs."""
    names = [variable.name for variable in inputs]
    positional = [arg for arg in call.args if arg.op != "named"]
    given = dict(zip(names, positional, strict=False)) | {a.name: a.args[0] for a in call.args if a.op == "named"}
    missing = [variable.name for variable in inputs if variable.name not in given and variable.binding is None]
    if len(given) != len(call.args) or not set(given) <= set(names) or missing:
        raise InputError("arguments", f"This call does not fit {call.name}({', '.join(names)}).")
    return given


def no_function(name: str, model: Model) -> InputError:
    if model.form == "modelica":
        return NotFlatError("not_flat", f"The model is not flat: the function {name} is not declared here.")
    remedy = (
        "omc does not print a function that only the declaration of a record or a constant calls. In the source, "
        "put the value in the place of such a call."
    )
    return InputError("undeclared", f"The function {name} is needed, but it is not declared here.", remedy=remedy)


class Calls:
    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.model = scope.model
        self.external = ExternalCalls(scope.model)
        self._wholes: dict[Expr, Expr] = {}
        self._results: dict[tuple[Expr, bool, CallMode], list[Value]] = {}
        self._records: dict[Expr, Fields] = {}  # the literal arguments of evaluations, which come again and again
        self._literals: dict[Fields, Expr] = {}  # the same, packed
        self._not_inlined: set[tuple[object, ...]] = set()
        self._spare = StatementBudget(_CHECKING_STATEMENTS)
        self._mode: CallMode = "inlining"
        self._budget = self._spare  # of an evaluation or unfolding; each inlining has its own
        self._depth = 0

    def pack(self, value: Value, type_name: str = "") -> Expr:
        if isinstance(value, Expr):
            return value
        if isinstance(value, Fields):
            if type_name == value.type and value in self._literals:
                return self._literals[value]
            record = self._record_of(value, type_name)
            fields = [
                make("named", (self.pack(_field_of(value, field), field.type),), field.name)
                for field in record.fields
                if is_constructor_input(field)
            ]
            node = make("record", tuple(fields), record.name)
        elif value.size:
            node = make("array", tuple([self.pack(item, type_name) for item in value]))
        else:
            filler = {"Boolean": FALSE, "String": make("string"), "Integer": ZERO}.get(type_name, real(0))
            return builtin("fill", filler, *map(integer, value.shape))
        return self._wholes.get(node, node)

    def _record_of(self, value: Fields, type_name: str) -> Record:
        records = self.model.records
        record = records.get(type_name) or records.get(value.type)
        record = record or next((r for r in records.values() if set(value.values) == {f.name for f in r.fields}), None)
        if record is None:
            raise shape_error(f"No record here has the fields {', '.join(value.values)}.")
        return record

    @contextmanager
    def _in(self, mode: CallMode, budget: StatementBudget) -> Iterator[Expander]:
        """A block that works in this mode and on this budget. What cannot be computed ends it silently."""
        before = self._mode, self._budget
        self._mode, self._budget = mode, budget
        try:
            with suppress(StuckError, InputError):
                yield Expander(self.scope, in_function=True)
        finally:
            self._mode, self._budget = before

    def evaluate(self, node: Expr, optional: bool = False) -> Value | None:
        """The value of a call, or of a selection from one, whose arguments are all literals.

        The `optional` evaluations of one model, which serve checks, share one budget.
        """
        budget = self._spare if optional else StatementBudget(limits.STATEMENTS)
        with self._in("evaluating", budget) as expander:
            return expander.value(node)
        self.scope.work.gave_up |= budget.left < 0 and not optional
        return None

    def selected(self, result: Value, path: list[Expr]) -> Value | None:
        """Select from a result of `evaluate`, by fields and literal subscripts."""
        with self._in("evaluating", self._spare) as expander:
            return expander.select(result, path)
        return None

    def inlined(self, call: Expr) -> Expr | None:
        """What a call with one scalar result computes, if its function is short and has no effects."""
        function = self.model.functions[call.name]
        given = {key: Expander(self.scope).value(arg) for key, arg in by_name(call, function.inputs).items()}
        results = None if function.purity == "impure" else self._run(function, enter(function, given, self.scope))
        return results[0] if results and len(results) == 1 and isinstance(results[0], Expr) else None

    def unfolded(self, node: Expr) -> Value | None:
        """An expression with every call inlined that can be, however long. It is to be looked at, not written."""
        with self._in("unfolding", self._spare) as expander:
            return expander.value(node)
        return None

    def call(self, node: Expr, expander: Expander, together: bool = False) -> list[Value]:
        name, model = node.name, self.model
        if node.op == "builtin" and name == "spatialDistribution":
            call = builtin(name, *[self.pack(expander.value(arg)) for arg in builtin_arguments(node)])
            return [make("output", (call,), "", which) for which in (0, 1)]
        if node.op not in ("call", "record"):
            raise shape_error("Only a call of a function has several results.")
        if node in self.external.objects:
            return [node]
        if name in OMC_DELAYS:
            return [arrays.operate("builtin", *[expander.value(arg) for arg in node.args], name="delay")]
        bound = expander.local.get(name)
        if isinstance(bound, Expr) and bound.op == "partial":
            return self._call_bound(node, bound, expander, together)
        if name in model.enumerations:
            if len(node.args) != 1:
                raise InputError("arguments", f"{name}(...) takes one Integer.")
            return [elementwise(lambda ordinal: self._literal(name, ordinal), expander.value(node.args[0]))]
        if name in model.records:
            if self._mode != "evaluating" or expander.local or not expander.in_function:
                return [self._construct(node, model.records[name], expander)]
            if node not in self._records:
                record = self._records[node] = self._construct(node, model.records[name], expander)
                self._literals[record] = self.pack(record)
            return [self._records[node]]
        external = model.external_classes.get(name)
        function = external.constructor if external else model.functions.get(name)
        if function is None:
            raise no_function(name, model)
        given = {key: expander.value(arg) for key, arg in by_name(node, function.inputs).items()}
        extra = {
            v.name: shape_of(given[v.name])[: -len(v.dimensions) or None] for v in function.inputs if v.name in given
        }
        shape = max(extra.values(), key=len, default=())
        if not shape:
            return self._apply(name, function, given, together)
        if not function.outputs or any(outer not in ((), shape) for outer in extra.values()):
            sizes = ", ".join(str(list(shape_of(value))) for value in given.values())
            raise shape_error(f"{name} cannot be applied to each element of arguments with the sizes {sizes}.")
        elements = [
            self._apply(name, function, {k: as_array(v)[place] if extra[k] else v for k, v in given.items()}, False)[0]
            for place in np.ndindex(shape)
        ]
        return [arrange(elements, shape)]

    def _call_bound(self, node: Expr, bound: Expr, expander: Expander, together: bool) -> list[Value]:
        function = self.model.functions[bound.name]
        given = {arg.name: Expander(self.scope).value(arg.args[0]) for arg in bound.args}
        rest = [variable for variable in function.inputs if variable.name not in given]
        given |= {key: expander.value(arg) for key, arg in by_name(node, rest).items()}
        return self._apply(bound.name, function, given, together)

    def _literal(self, name: str, ordinal: Expr) -> Expr:
        *others, last = [literal_of(name, literal, k) for k, literal in enumerate(self.model.enumerations[name], 1)]
        for literal in reversed(others):
            last = algebra.choose(algebra.compare("==", ordinal, integer(int(literal.value))), literal, last)
        return last

    def _construct(self, node: Expr, record: Record, expander: Expander) -> Fields:
        inputs = [field for field in record.fields if is_constructor_input(field)]
        given = by_name(node, list(record.fields) if len(node.args) > len(inputs) else inputs)
        values = {name: expander.value(arg) for name, arg in given.items()}
        initialize(record.fields, Expander(self.scope, values, in_function=True))
        return Fields(record.name, {field.name: values[field.name] for field in record.fields})

    def _apply(self, name: str, function: Function, given: dict[str, Value], together: bool) -> list[Value]:
        frame = enter(function, given, self.scope)
        initialize(function.inputs, frame)
        for variable in function.inputs:
            if shape_of(frame.local[variable.name]) == (0,) and len(variable.dimensions) > 1:
                frame.local[variable.name] = _empty(variable)
        call = make("call", tuple([self.pack(frame.local[v.name], v.type) for v in function.inputs]), name)
        key = (call, together, self._mode)
        if key not in self._results:
            results = None
            if self._mode == "evaluating" and function.external and function.external.language != "builtin":
                results = self.external.run(call, function, [frame.local[v.name] for v in function.inputs])
            elif self._mode != "inlining":
                results = self._run(function, enter(function, frame.local, self.scope))
            elif not together and self._is_worth_inlining(function):
                results = self._inline(function, frame.local)
            if results is None and self._mode == "evaluating":
                raise StuckError
            self._results[key] = self._select(call, function, frame) if results is None else results
        return self._results[key]

    def _is_worth_inlining(self, function: Function) -> bool:
        hints = [find(function.annotation, hint) for hint in ("Inline", "LateInline", "InlineAfterIndexReduction")]
        if function.external or function.purity == "impure" or len(function.outputs) != 1:
            return False
        records = self.model.records
        shaped = bool(function.outputs[0].dimensions) or function.outputs[0].type in records
        if any(modifier.name == "derivative" for modifier in function.annotation):
            return shaped and TRUE in hints
        return TRUE in hints or shaped or any(variable.type in records for variable in function.inputs)

    def _inline(self, function: Function, arguments: dict[str, Value]) -> list[Value] | None:
        """What could not be inlined is not tried again with Real arguments that differ only in their names."""
        scalars = [leaf for value in arguments.values() for leaf in leaves(value)]
        outline = [x if x.op in LITERALS or self.scope.type_of(x) != "Real" else tree_size([x]) for x in scalars]
        attempt = (function.name, self._depth, *map(shape_of, arguments.values()), *outline)
        if attempt in self._not_inlined:
            return None
        if (results := self._run(function, enter(function, arguments, self.scope))) is None:
            self._not_inlined.add(attempt)
        return results

    def _run(self, function: Function, frame: Expander) -> list[Value] | None:
        budget = StatementBudget(_INLINED_STATEMENTS) if self._mode == "inlining" else self._budget
        is_evaluating = self._mode == "evaluating"
        self._depth += 1
        try:
            if self._depth > (limits.CALL_DEPTH if is_evaluating else 12):
                self.scope.work.gave_up |= is_evaluating
                return None
            external = function.external
            if external and external.language == "builtin" and len(function.outputs) == 1:
                name = external.call.name if external.call else function.name.rpartition(".")[2]
                return [frame.value(builtin(name, *[as_scalar(frame.local[v.name]) for v in function.inputs]))]
            if external or (function.body and budget.left < 0):
                return None
            initialize(function.variables, frame)
            Interpreter(frame, budget).run(function.body)
        except (StuckError, InputError):
            return None
        finally:
            self._depth -= 1
        results = [frame.local[variable.name] for variable in function.outputs]
        scalars = [leaf for result in results for leaf in leaves(result)]
        if is_evaluating:
            return results if all(leaf.op in LITERALS for leaf in scalars) else None
        return results if self._mode == "unfolding" or tree_size(scalars) <= _INLINED_NODES * len(scalars) else None

    def _select(self, call: Expr, function: Function, frame: Expander) -> list[Value]:
        outputs = function.outputs
        if any(size.op == "colon" for variable in outputs for size in variable.dimensions):
            constant = self.scope.known(call, structural=True)
            value = None if constant is None else Expander(self.scope).value(constant)
            if value is None or len(outputs) > 1:
                raise shape_error(f"The size of the result of {function.name} is not known.")
            frame.local[outputs[0].name] = value
        initialize(function.variables, frame, wanted=outputs)
        bases = [call] if len(outputs) == 1 else [make("output", (call,), "", k) for k in range(len(outputs))]
        return [self._parts(base, frame.local[v.name]) for base, v in zip(bases, outputs, strict=True)]

    def _parts(self, base: Expr, like: Value) -> Value:
        if isinstance(like, Expr):
            return base
        parts: Value
        if isinstance(like, Fields):
            parts = Fields(like.type, {k: self._parts(make("field", (base,), k), v) for k, v in like.values.items()})
        else:
            elements = {at: make("index", (base, *[integer(k + 1) for k in at])) for at in np.ndindex(like.shape)}
            parts = arrange([self._parts(element, like[at]) for at, element in elements.items()], like.shape)
        if leaves(parts):
            self._wholes[self.pack(parts)] = base
        return parts


def _field_of(record: Fields, field: Variable) -> Value:
    """The value of a record's field. omc declares no scalar for one that is an empty array."""
    if field.name not in record.values and not field.dimensions:
        raise shape_error(f"A record with the field {field.name} is needed here.")
    return record.values[field.name] if field.name in record.values else _empty(field)


def _empty(variable: Variable) -> Value:
    shape = tuple(int(size.value) if size.op == "int" and k else 0 for k, size in enumerate(variable.dimensions))
    return arrange([], shape)
