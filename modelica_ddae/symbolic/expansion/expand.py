"""Expressions over arrays and records, expanded into values made of scalar expressions."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from ...messages.errors import InputError, NotFlatError
from ...messages.nearest import did_you_mean
from ...model import algebra, limits
from ...model.builtins import BUILTINS
from ...model.expression import (
    END,
    FALSE,
    LITERALS,
    NUMBERS,
    RELATIONS,
    SELECTIONS,
    TRUE,
    Expr,
    builtin,
    integer,
    literal_of,
    make,
    rewriter,
)
from ...model.flat import BUILTIN_ENUMERATIONS, Model
from ...model.printing import show
from ...model.simplify import rebuild
from . import arithmetic, arrays
from .values import Array, Fields, Value, arrange, as_array, as_scalar, elementwise, leaves, shape_error, shape_of

_AS_THEY_ARE = LITERALS | {"time", "nothing", "leaf"}
_ELEMENTWISE = RELATIONS | {"sum", "neg", "not", "and", "or", "/", "*", "^"}
_DOTTED = {".*": "*", "./": "/", ".^": "^"}
_RANGE_SLACK = 1e-12  # in steps, so that rounding does not drop the last element of a range


class Scope(Protocol):
    """What the names in an expression mean."""

    model: Model
    work: limits.Work
    taken_as_empty: dict[str, None]

    def lookup(self, name: str, path: list[Expr]) -> tuple[Value, list[Expr]] | None:
        """The value of a name, with the selections of `path` that are still to be made."""

    def known(self, node: Expr, structural: bool = False) -> Expr | None:
        """A scalar as a literal, if parameters decide it. `structural` fixes these parameters for good."""

    def require_values(self, node: Expr) -> None: ...

    def type_of(self, node: Expr) -> str: ...

    def call(self, node: Expr, expander: Expander, together: bool = False) -> list[Value]:
        """The results of a call; `together` if several of them are used."""

    def pack(self, value: Value, type_name: str = "") -> Expr:
        """The value as one expression."""


class Expander:
    """Expands expressions. `local` holds iterators or a function's variables.

    In a function, all is simplified and nothing makes events. Outside, an expression of scalars stays the same node.
    """

    def __init__(self, scope: Scope, local: dict[str, Value] | None = None, in_function: bool = False) -> None:
        self.scope = scope
        self.local = {} if local is None else local
        self.in_function = in_function
        self.without_events = in_function
        self.passes = 1  # of the loops around it
        self._done: dict[Expr, Value] = {}

    def within(self, name: str, value: Value) -> Expander:
        inner = Expander(self.scope, {**self.local, name: value}, self.in_function)
        inner.without_events = self.without_events
        return inner

    def each(self, iterator: str, values: Expr) -> Iterator[Expander]:
        """Yield an expander for each pass of a loop."""
        items = self.items(values)
        limits.check_shape((self.passes, len(items)), "This nest of loops")
        for item in items:
            inner = self.within(iterator, item)
            inner.passes = self.passes * len(items)
            yield inner

    def value(self, node: Expr) -> Value:
        op = node.op
        if op in _AS_THEY_ARE:
            return node
        if self.in_function:
            if op == "ref" and node.name in self.local:
                return self.local[node.name]
            if op in arithmetic.OPERATORS:
                return arithmetic.value_of(node, self.value, self._operator)
            return self._expand(node)
        expanded = self._done.get(node)
        if expanded is None:
            expanded = self._done[node] = self._expand(node)
        return expanded

    def scalar(self, node: Expr) -> Expr:
        return as_scalar(self.value(node))

    def constant(self, value: Value) -> Expr:
        literal = self.scope.known(as_scalar(value), structural=True)
        if literal is None:
            self.scope.require_values(as_scalar(value))
            if self.scope.work.gave_up:
                raise limits.too_long_evaluation(show(as_scalar(value)))
            raise InputError("not_constant", f"The value of {show(as_scalar(value))} is needed, but it is not known.")
        return literal

    def count(self, value: Value) -> int:
        literal = self.constant(value)
        if literal.op not in NUMBERS or literal.value != int(literal.value):
            raise shape_error(f"An Integer is needed here, not {show(literal)}.")
        return int(literal.value)

    def subscripts_of(self, dimension: Expr) -> list[Expr]:
        """The subscripts of one declared dimension, which is a size or a type."""
        value = self.value(dimension)
        if isinstance(value, np.ndarray):
            if not all(item.op in ("enum", "bool") for item in leaves(value)):
                raise shape_error(f"A size is an Integer or a type, not {show(dimension)}.")
            return leaves(value)
        count = self.count(value)
        if count < 0:
            raise shape_error(f"A size cannot be {count}.")
        limits.check_shape([count])
        self.scope.work.spend(count)
        return [integer(k + 1) for k in range(count)]

    def condition(self, node: Expr) -> Expr:
        condition = self.scalar(node)
        return rebuild(builtin("noEvent"), (condition,)) if self.without_events else condition

    def _expand(self, node: Expr) -> Value:
        op = node.op
        if op in _ELEMENTWISE:
            return self._operator(node, [self.value(arg) for arg in node.args])
        if op == "ref" or op in SELECTIONS:
            return self._selection(node)
        if op == "builtin":
            return self._builtin(node)
        if op == "if":
            return self._conditional(node)
        if op in ("call", "record"):
            results = self.scope.call(node, self)
            if not results:
                raise shape_error(f"The function {node.name} has no result.")
            return results[0]
        if op == "range":
            return self._range([self.constant(self.value(arg)) for arg in node.args])
        if op == "for":
            return arrange([inner.value(node.args[0]) for inner in self.each(node.name, node.args[1])])
        if op == "class":
            return self._literals(node.name)
        if op == "partial":
            bound = [make("named", (self.scope.pack(self.value(arg.args[0])),), arg.name) for arg in node.args]
            return make(op, tuple(bound), node.name)
        if op in ("colon", "end", "named", "tuple"):
            raise InputError("syntax", f"`{show(node)}` cannot stand here.")
        return self._counted(self._compose(node, [self.value(arg) for arg in node.args]))

    def _counted(self, value: Value) -> Value:
        if isinstance(value, np.ndarray):
            self.scope.work.spend(value.size)
        return value

    def _compose(self, node: Expr, values: list[Value]) -> Value:
        op = node.op
        if op == "array":
            return arrange(values)
        if op in ("matrix", "row"):
            rank = max(2, *(len(shape_of(value)) for value in values))
            return arrays.concatenate(int(op == "row"), [arrays.promote(value, rank) for value in values])
        if op == "element":  # of an attribute, which may be one scalar for a whole array
            return values[0] if isinstance(values[0], Expr) else self._index(values[0], node.args[1:])
        if op in _DOTTED:
            return arrays.operate(_DOTTED[op], *values)
        return arrays.operate("sum", values[0], arrays.operate("neg", values[1]) if op == ".-" else values[1])

    def _operator(self, node: Expr, values: list[Value]) -> Value:
        if all([isinstance(value, Expr) for value in values]):  # noqa: C419
            args: tuple[Expr, ...] = tuple(values)  # type: ignore[arg-type]
            if args == node.args and not self.in_function:
                return node
            if node.op == "sum" and self.scope.type_of(args[0]) == "String" and not {a.op for a in args} <= LITERALS:
                return make("sum", args)
            return rebuild(node, args)
        if any(isinstance(value, Fields) for value in values):
            raise NotFlatError("not_flat", f"The model is not flat: {show(node)} has an overloaded operator.")
        first, last = as_array(values[0]), as_array(values[-1])
        if node.op == "*":
            self.scope.work.spend(max(first.size * math.prod(last.shape[1:]), last.size) if first.ndim else last.size)
            return arrays.multiply(*values)
        if node.op == "^":
            exponent = self.count(values[1])
            self.scope.work.spend(int(first.size**1.5) * min(max(exponent, 0), limits.EXPRESSION_DEPTH))
            return arrays.matrix_power(first, exponent)
        self.scope.work.spend(max(first.size, last.size) * len(values))
        if node.op == "sum" and any(isinstance(value, Expr) and not algebra.is_zero(value) for value in values):
            raise shape_error(f"{show(node)} adds a scalar to an array; `.+` does that.")
        return arrays.operate(node.op, *values)

    def _conditional(self, node: Expr) -> Value:
        condition = self.condition(node.args[0])
        if condition.op != "bool":
            try:
                then, otherwise = self.value(node.args[1]), self.value(node.args[2])
                if isinstance(then, Expr) and isinstance(otherwise, Expr) and (condition, then, otherwise) == node.args:
                    return node
                if shape_of(then) != shape_of(otherwise):
                    raise shape_error(f"The branches of {show(node)} differ in size.")
                return elementwise(lambda a, b: algebra.choose(condition, a, b), then, otherwise)
            except InputError:
                decided = self.scope.known(condition, structural=True)
                if decided is None:
                    raise
                condition = decided  # the other branch need not make sense
        return self.value(node.args[1 if condition is TRUE else 2])

    def items(self, node: Expr) -> list[Value]:
        """The values that an iterator runs through."""
        value = self.value(node)
        if not isinstance(value, np.ndarray):
            raise shape_error(f"{show(node)} is not a range or an array.")
        self.scope.work.spend(len(value))
        return list(value)

    def _range(self, bounds: list[Expr]) -> Array:
        first, last = bounds[0], bounds[-1]
        if len(bounds) == 2 and first.op == last.op == "enum" and first.name == last.name:
            return self._literals(first.name)[int(first.value) - 1 : int(last.value)]
        if len(bounds) == 2 and first.op == last.op == "bool":
            return arrange([FALSE, TRUE][int(first.value) : int(last.value) + 1])
        step = bounds[1].value if len(bounds) == 3 else 1
        if not step or any(bound.op not in NUMBERS for bound in bounds):
            raise shape_error(f"{':'.join(map(show, bounds))} is not a range.")
        steps = max((last.value - first.value) / step + _RANGE_SLACK, -1)
        if steps >= limits.ELEMENTS:
            what = f"The range {':'.join(map(show, bounds))}"
            raise limits.too_large(what, limits.ELEMENTS, "elements", "Check its bounds and its step.")
        self.scope.work.spend(int(steps) + 1)
        return arrange([algebra.number(first.value + k * step) for k in range(math.floor(steps) + 1)])

    def _literals(self, name: str) -> Array:
        if name == "Boolean":
            return arrange([FALSE, TRUE])
        literals = self.scope.model.enumerations.get(name) or BUILTIN_ENUMERATIONS[name]
        return arrange([literal_of(name, literal, k) for k, literal in enumerate(literals, 1)])

    def _selection(self, node: Expr) -> Value:
        if node.args and node.args[0].op == "ref":
            whole = self.local.get(node.args[0].name)
            if isinstance(whole, Fields) and node.op == "field" and node.name in whole.values:
                return whole.values[node.name]
            if isinstance(whole, np.ndarray) and (place := literal_place(node, whole)) is not None:
                element: Value = whole[place]
                return element
        path = []
        while node.op in SELECTIONS and node.op != "output":
            path.append(node)
            node = node.args[0]
        path.reverse()
        if node.op == "output":
            value = self.scope.call(node.args[0], self, together=True)[int(node.value)]
        elif node.op != "ref":
            value = self.value(node)
        elif node.name in self.local:
            value = self.local[node.name]
        else:
            value, path = self._named(node.name, path)
        return self.select(value, path)

    def select(self, value: Value, path: list[Expr]) -> Value:
        """Apply fields and subscripts to a value. The subscript of `a.x[1]` belongs to `x`, in each element of `a`."""
        for place, step in enumerate(path, 1):
            goes_on = step.op == "field" and place < len(path) and path[place].args[0] is step
            if goes_on and isinstance(value, np.ndarray) and value.size:
                self.scope.work.spend(value.size)
                return arrange([self.select(element, path[place - 1 :]) for element in value.flat], value.shape)
            value = self._field(value, step.name) if step.op == "field" else self._index(value, step.args[1:])
        return value

    def _named(self, name: str, path: list[Expr]) -> tuple[Value, list[Expr]]:
        model = self.scope.model
        literals = model.enumerations.get(name) or BUILTIN_ENUMERATIONS.get(name)
        if literals and path and path[0].op == "field" and path[0].name in literals:
            return literal_of(name, path[0].name, literals.index(path[0].name) + 1), path[1:]
        resolved = self.scope.lookup(name, path)
        if resolved is not None:
            return resolved
        if (literals or name == "Boolean") and not path:
            return self._literals(name), path
        if name in model.functions:
            return make("partial", (), name), path
        if model.form != "modelica" and not self.in_function and not literals:
            self.scope.taken_as_empty[name] = None  # omc does not declare an empty array
            return arrange([]), [step for step in path if step.op == "index"]
        text = show(path[-1]) if path else name
        if path and path[0].op == "field" and not literals:
            raise NotFlatError("not_flat", f"The model is not flat, or {text} is misspelt: it is not declared here.")
        names = [f"{name}.{literal}" for literal in literals or ()] or [*self.local, *(v.name for v in model.variables)]
        remedy = None if self.in_function else did_you_mean(text if literals else name, [*names, "time"])
        raise InputError("undeclared", f"{text} is not declared.", remedy=remedy)

    def _field(self, value: Value, name: str) -> Value:
        if isinstance(value, np.ndarray):
            return arrange([self._field(element, name) for element in value.flat], value.shape)
        if isinstance(value, Fields) and (name in value.values or not value.type):
            return value.values.get(name, arrange([]))
        raise InputError("undeclared", f"There is no field {name} in {show(self.scope.pack(value))[:80]}.")

    def places(self, shape: tuple[int, ...], subscripts: Sequence[Expr]) -> list[int | list[int] | Expr]:
        """Resolve each subscript to a place from 0, a list of them, or an expression that counts from 1 at run time."""
        if len(subscripts) > len(shape):
            raise shape_error(f"There are more subscripts than dimensions in [{', '.join(map(show, subscripts))}].")
        places: list[int | list[int] | Expr] = []
        for size, subscript in zip(shape, subscripts, strict=False):
            if subscript.op == "colon":
                places.append(list(range(size)))
                continue
            if subscript.op not in ("int", "ref"):
                subscript = _with_end(subscript, size)
            value = self.value(subscript)
            chosen = []
            for item in leaves(value):
                known = self.constant(item) if isinstance(value, np.ndarray) else self.scope.known(item, True)
                if known is None:
                    places.append(arrays.subscript_number(item, self.scope.type_of(item)))
                    break
                place = known.value + (known.op == "bool")
                if not 1 <= place <= size or place != int(place):
                    raise shape_error(f"The subscript {show(known)} is outside 1:{size}.")
                chosen.append(int(place) - 1)
            else:
                places.append(chosen if isinstance(value, np.ndarray) else chosen[0])
        return places

    def _index(self, value: Value, subscripts: Sequence[Expr]) -> Value:
        if shape_of(value) == (0,) and len(subscripts) > 1:
            return value
        array = as_array(value)
        places = self.places(array.shape, subscripts)
        if all(isinstance(place, int) for place in places):
            element: Value = array[tuple(place for place in places if isinstance(place, int))]
            return element
        taken = [
            len(place) if isinstance(place, list) else 1 if isinstance(place, int) else size
            for place, size in itertools.zip_longest(places, array.shape)
        ]
        limits.check_shape(taken)
        self.scope.work.spend(math.prod(taken))
        for axis, place in reversed(list(enumerate(places))):
            if not isinstance(place, Expr):
                array = array.take(np.array(place, dtype=int), axis)
        axes = [k for k, place in enumerate(p for p in places if not isinstance(p, int)) if isinstance(place, Expr)]
        if not axes:
            return array
        late = [place for place in places if isinstance(place, Expr)]
        array = np.moveaxis(array, axes, range(len(axes)))
        sizes = array.shape[: len(axes)]
        candidates = [array[place] for place in np.ndindex(sizes)]
        return elementwise(lambda *items: make("index", (self.scope.pack(arrange(items, sizes)), *late)), *candidates)

    def _builtin(self, node: Expr) -> Value:
        name, args = node.name, node.args
        if name in arrays.REDUCTIONS and len(args) == 1:
            array = as_array(self._counted(self.value(args[0])))
            depth = int(args[0].value) + 1 if args[0].op == "for" else array.ndim
            return arrays.reduce(name, [array[place] for place in np.ndindex(array.shape[:depth])])
        if name in arrays.FUNCTIONS:
            try:
                return self._counted(arrays.FUNCTIONS[name]([self.value(arg) for arg in args], self.count))
            except (IndexError, ValueError):
                raise shape_error(f"The arguments of {show(node)} do not fit.") from None
        if name == "spatialDistribution":
            return self.scope.call(node, self)[0]
        if name in ("String", "Clock"):
            parts = [
                make("named", (self.scalar(a.args[0]),), a.name, 1) if a.op == "named" else self.value(a) for a in args
            ]
            return elementwise(lambda *scalars: builtin(name, *scalars), *parts)
        values = [self.value(arg) for arg in builtin_arguments(node)]
        if all(isinstance(value, Expr) for value in values) and tuple(values) == args and not self.in_function:
            return node
        applied = self._counted(arrays.operate("builtin", *values, name=name))
        if self.without_events and BUILTINS[name].has_events:
            return arrays.operate("builtin", applied, name="noEvent")
        return applied


def builtin_arguments(node: Expr) -> tuple[Expr, ...]:
    """The arguments of a built-in function, checked and in their order."""
    known = BUILTINS.get(node.name)
    if known is None:
        error = NotFlatError if node.name in ("inStream", "actualStream", "cardinality", "rooted") else InputError
        message = f"The function {node.name} is not declared, and not one that is built in here."
        raise error("undeclared", message, remedy=did_you_mean(node.name, [*BUILTINS, *arrays.FUNCTIONS]))
    names = known.arguments.split()
    args = [arg for arg in node.args if arg.op != "named"]
    named = {arg.name: arg.args[0] for arg in node.args if arg.op == "named"}
    while len(args) < len(names) and names[len(args)].rstrip("?") in named:
        args.append(named.pop(names[len(args)].rstrip("?")))
    if named or not len(names) - known.arguments.count("?") <= len(args) <= len(names):
        usage = ", ".join(f"[{name[:-1]}]" if name[-1] == "?" else name for name in names)
        raise InputError("arguments", f"The arguments of {show(node)} do not fit {node.name}({usage}).")
    return tuple(args)


def literal_place(selection: Expr, array: Array) -> int | None:
    """The place from 0, if the selection takes an element of a vector by a literal subscript, as most do."""
    if selection.op == "index" and len(selection.args) == 2 and array.ndim == 1:
        subscript = selection.args[1]
        if subscript.op == "int" and 1 <= subscript.value <= len(array):
            return int(subscript.value) - 1
    return None


def _with_end(subscript: Expr, size: int) -> Expr:
    return rewriter(lambda node: integer(size) if node is END else node if node.op == "index" else None)(subscript)
