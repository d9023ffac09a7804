"""Symbolic derivatives: of scalar expressions, and of the array and record expressions inside functions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from ...messages.errors import InputError
from ...model import algebra
from ...model.algebra import add, is_zero, negate, over, power, times
from ...model.builtins import BUILTINS, STEPWISE
from ...model.expression import (
    LITERALS,
    NUMBERS,
    ONE,
    RELATIONS,
    TIME,
    TWO,
    ZERO,
    Expr,
    builtin,
    integer,
    make,
    real,
    walk,
)
from ...model.flat import Model, Variable
from ...model.printing import show
from ...model.simplify import rebuild
from ...model.types import Types
from ..expansion.calls import is_constructor_input

_CONSTANT = LITERALS | RELATIONS | {"and", "or", "not", "range", "colon", "end", "class", "nothing"}
_LINEAR = frozenset(
    {"transpose", "symmetric", "scalar", "vector", "matrix", "diagonal", "skew", "noEvent", "pure", "sum"}
)
_LINEAR_IN_FIRST = frozenset({"fill", "promote"})
_BILINEAR = frozenset({"cross", "outerProduct"})


class NoDerivativeError(Exception):
    """Something has no derivative. The message names it, as in "the external function f"."""


class NoFunctionDerivativeError(NoDerivativeError):
    """A function has no derivative, so a `derivative` annotation would help."""


class CallRule(Protocol):
    def differentiate(self, call: Expr, which: int, rules: Differentiator) -> Expr:
        """The derivative of one result of a call."""


class NoCalls:
    def differentiate(self, call: Expr, which: int, rules: Differentiator) -> Expr:
        if all(is_zero(rules.of(arg)) for arg in call.args):
            return ZERO
        raise NoFunctionDerivativeError(f"the function {call.name}")


def by(variable: Expr) -> Callable[[Expr], Expr]:
    """The rule for leaves that gives a partial derivative."""
    return lambda leaf: ONE if leaf is variable else ZERO


class Differentiator:
    """Differentiates, given the derivative of each `leaf`: a variable, `time` or an occurrence. Zero has any shape."""

    def __init__(self, leaf: Callable[[Expr], Expr], types: Types, calls: CallRule, scalar: bool = True) -> None:
        self.leaf = leaf
        self.types = types
        self.calls = calls
        self.scalar = scalar
        self._done: dict[Expr, Expr] = {}

    def of(self, node: Expr) -> Expr:
        derivative = self._done.get(node)
        if derivative is None:
            derivative = self._done[node] = self._rule(node)
        return derivative

    def shaped(self, node: Expr) -> Expr:
        """The derivative, with a zero written out in the shape of `node`."""
        derivative = self.of(node)
        return self.zero_like(node) if is_zero(derivative) else derivative

    def zero_like(self, node: Expr) -> Expr:
        name, rank = self.types.of(node)
        if node.op == "array":
            return make("array", tuple(map(self.zero_like, node.args)))
        record = self.types.model.records.get(name)
        if record and rank:
            iterator = self._iterator("place", node).name
            element = make("index", (node, make("ref", (), iterator)))
            return make("for", (self.zero_like(element), make("range", (ONE, builtin("size", node, ONE)))), iterator)
        if record:
            fields = [field for field in record.fields if is_constructor_input(field)]
            parts = node.args if node.op == "record" else [make("field", (node,), field.name) for field in fields]
            values = [part.args[0] if part.op == "named" else part for part in parts]
            return self._record(name, fields, values, self.zero_like)
        if node.op == "builtin" and node.name == "fill":
            return builtin("fill", self.zero_like(node.args[0]), *node.args[1:])
        sizes = [builtin("size", node, integer(k + 1)) for k in range(rank)]
        return builtin("fill", real(0), *sizes) if rank else real(0)

    def _iterator(self, name: str, inside: Expr) -> Expr:
        """An iterator whose name hides no other."""
        taken = {node.name for node in walk(inside)}
        while name in taken or name in self.types.variables:
            name += "_"
        return make("ref", (), name)

    def _record(self, name: str, fields: list[Variable], values: list[Expr], change: Callable[[Expr], Expr]) -> Expr:
        """Build a record's derivative: a record of the same type, which keeps the fields that are not Real."""
        parts = [change(v) if self.types.holds_reals(f.type) else v for f, v in zip(fields, values, strict=True)]
        return make("record", tuple(make("named", (p,), f.name) for f, p in zip(fields, parts, strict=True)), name)

    def _times(self, left: Expr, right: Expr, op: str = "*") -> Expr:
        if left is ZERO or right is ZERO:
            return ZERO
        if self.scalar and left.op not in NUMBERS:
            (first, rest), (second, other) = algebra.split_factor(left), algebra.split_factor(right)
            if rest is other:
                return algebra.scale(first * second, power(rest, TWO))
        return times(left, right, op if self.scalar or {left.op, right.op}.isdisjoint(NUMBERS) else "*")

    def _rule(self, node: Expr) -> Expr:
        op, args = node.op, node.args
        if op in ("ref", "leaf", "time"):
            return self.leaf(node)
        if op in _CONSTANT:
            return ZERO
        if op == "sum":
            return add([self.of(arg) for arg in args])
        if op == "neg":
            return negate(self.of(args[0]))
        if op in ("*", ".*"):
            return add([self._times(self.of(args[0]), args[1], op), self._times(args[0], self.of(args[1]), op)])
        if op in ("/", "./"):
            top, bottom = args
            dot = op[:-1]
            falling = over(self._times(top, self.of(bottom), dot + "*"), power(bottom, TWO, dot + "^"), op)
            return algebra.minus(over(self.of(top), bottom, op), falling)
        if op in ("^", ".^"):
            return self._power(node)
        if op == "call":
            return self.calls.differentiate(node, 0, self)
        if op == "output" and args[0].op == "call":
            return self.calls.differentiate(args[0], int(node.value), self)
        if op == "builtin":
            return self._builtin(node)
        return self._container(node)

    def _container(self, node: Expr) -> Expr:
        op, args = node.op, node.args
        if op == "field" and not self.types.holds_reals(self.types.of(node).name):
            return ZERO
        parts = args[1:] if op == "if" else args[:1] if op in ("index", "field", "for") else args
        if all([is_zero(self.of(part)) for part in parts]):  # noqa: C419
            return ZERO
        if op == "if":
            change = self.of if self.scalar else self.shaped
            return algebra.choose(args[0], change(args[1]), change(args[2]))
        if op in ("index", "field", "for"):
            return make(op, (self.of(args[0]), *args[1:]), node.name, node.value)
        if op == "record":
            fields = [field for field in self.types.model.records[node.name].fields if is_constructor_input(field)]
            return self._record(node.name, fields, [arg.args[0] for arg in args], self.shaped)
        if op == "named":
            return self.of(args[0])
        if op == "partial":
            raise NoFunctionDerivativeError(f"the function argument {node.name}, whose bound arguments vary")
        if op == "matrix":
            return make(op, tuple(make("row", tuple(map(self.shaped, row.args))) for row in args))
        return make(op, tuple(map(self.shaped, args)))

    def _power(self, node: Expr) -> Expr:
        base, exponent = node.args
        op, product = node.op, node.op[:-1] + "*"
        of_base, of_exponent = self.of(base), self.of(exponent)
        terms = []
        if not is_zero(of_base) and not is_zero(exponent):
            if op == "^" and not self.scalar and self.types.of(base).rank:
                raise NoDerivativeError("a power of a matrix")
            lowered = make(".-", (exponent, ONE)) if self.types.of(exponent).rank else algebra.minus(exponent, ONE)
            partial = exponent if is_zero(lowered) else self._times(exponent, power(base, lowered, op), product)
            terms.append(self._times(partial, of_base, product))
        if not is_zero(of_exponent):
            terms.append(self._times(self._times(node, builtin("log", base), product), of_exponent, product))
        return add(terms)

    def _builtin(self, node: Expr) -> Expr:
        name, args = node.name, node.args
        if name in STEPWISE:
            return ZERO
        if name == "spatialDistribution":
            raise NoDerivativeError("spatialDistribution")
        derivatives = [self.of(arg) for arg in args]
        if all(map(is_zero, derivatives)):
            return ZERO
        if name == "smooth":
            order = algebra.minus(args[0], ONE)
            return builtin(name, order, derivatives[1]) if order.op in NUMBERS and order.value >= 0 else derivatives[1]
        if name in _LINEAR:
            return rebuild(node, (derivatives[0],))
        if name in _LINEAR_IN_FIRST:
            return builtin(name, derivatives[0], *args[1:])
        if name == "homotopy":
            return rebuild(node, tuple(map(self.of if self.scalar else self.shaped, args)))
        if name == "cat":
            return builtin(name, args[0], *map(self.shaped, args[1:]))
        if name == "linspace":
            return builtin(name, derivatives[0], derivatives[1], args[2])
        if name in _BILINEAR:
            products = [(derivatives[0], args[1]), (args[0], derivatives[1])]
            return add([builtin(name, *pair) for k, pair in enumerate(products) if not is_zero(derivatives[k])])
        if name in ("min", "max", "product") and len(args) == 1:
            return self._reduction(node)
        known = BUILTINS.get(name)
        if known is None or known.partials is None:
            raise NoDerivativeError(show(node))
        partials = known.partials(*args)
        elementwise = not self.scalar and self.types.of(node).rank > 0
        if elementwise:
            partials = tuple(map(_elementwise, partials))
        elif all(partial.op == "if" and partial.args[0] is partials[0].args[0] for partial in partials):
            sides = [add([times(p.args[k], d) for p, d in zip(partials, derivatives, strict=True)]) for k in (1, 2)]
            return algebra.choose(partials[0].args[0], *sides)
        chain = zip(partials, derivatives, strict=True)
        return add([self._chain(partial, derivative, ".*" if elementwise else "*") for partial, derivative in chain])

    def _chain(self, partial: Expr, derivative: Expr, op: str) -> Expr:
        if partial.op == "/" and partial.args[0] is ONE:
            return over(derivative, partial.args[1])
        return self._times(partial, derivative, op)

    def _reduction(self, node: Expr) -> Expr:
        """Differentiate a vector's `min`, `max` or `product`, as a sum. Ties have their derivatives averaged."""
        vector = node.args[0]
        if self.types.of(vector).rank != 1:
            raise NoDerivativeError(show(node))
        k, other = self._iterator("place", node), self._iterator("other", node)
        places = make("range", (ONE, builtin("size", vector, ONE)))

        def total(name: str, body: Expr, iterator: Expr = k) -> Expr:
            return builtin(name, make("for", (body, places), iterator.name))

        derivative = make("index", (self.of(vector), k))
        if node.name == "product":
            rest = make("if", (make("==", (other, k)), ONE, make("index", (vector, other))))
            return total("sum", make("*", (derivative, total("product", rest, other))))
        extreme = make(">=" if node.name == "max" else "<=", (make("index", (vector, k)), node))
        tied = total("sum", make("if", (extreme, ONE, ZERO)))
        return over(total("sum", make("if", (extreme, derivative, ZERO))), tied)


def _elementwise(partial: Expr) -> Expr:
    """The partial derivative of a scalar function, for a call of it on arrays."""
    if partial.op == "if":
        if partial.args[2] is not integer(-1):
            raise NoDerivativeError("a piecewise function of an array")
        return builtin("sign", partial.args[0].args[0].args[0])
    args = tuple(map(_elementwise, partial.args)) if partial.op in ("sum", "neg", "*", "/", "^") else partial.args
    if partial.op == "sum":
        total = args[0]
        for term in args[1:]:
            total = make(".+", (total, term))
        return total
    return make("." + partial.op if partial.op in "*/^" else partial.op, args, partial.name, partial.value)


def time_derivative(node: Expr, model: Model) -> Expr:
    """The time derivative of an expression in `time`, parameters and built-in functions."""
    types = Types(model, {variable.name: variable for variable in model.variables})
    try:
        return Differentiator(by(TIME), types, NoCalls()).of(node)
    except NoDerivativeError as error:
        message = f"The derivative of {show(node)} is needed, but {error} has none here."
        raise InputError("no_derivative", message) from None
