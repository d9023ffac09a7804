"""Numerical values and gradients of scalar expressions at one point."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Generic, TypeVar

from ...model.algebra import COMPARISONS
from ...model.builtins import BUILTINS, STEPWISE, TRANSPARENT
from ...model.expression import RELATIONS, SELECTIONS, Expr, boolean, integer, literal_of, make, real, walk
from ...model.flat import BUILTIN_ENUMERATIONS
from ...model.memo import Memo
from ...model.printing import show
from ..expansion.scope import ModelScope
from ..expansion.values import Value

Key = TypeVar("Key", bound=Hashable)
Gradients = dict[Expr, dict[Key, float] | None]  # of the parts that are shared, and None for those seen once
_VARIABLES = ("ref", "leaf", "time")
_PASSED_ON = TRANSPARENT | {"pre": 0, "hold": 0, "previous": 0}  # at one point, these are one of their arguments
_COMPOUNDS = ("array", "record", "named", "partial")
_STEP = 1e-6  # relative, for the difference quotient of a call: well above rounding, and small against curvature
_CANCELLED = 1e-14  # a sum this small against its terms is rounding error, and counts as zero


def arbitrary(label: str) -> float:
    """A number in [0.5, 1) that depends on the label alone."""
    return 0.5 + (zlib.crc32(label.encode()) * 2654435761 % 2**32) / 2**33


class Point(Generic[Key]):
    """Evaluates expressions at one point, where `variable` gives the value of a variable, an occurrence or `time`.

    What has no value here (an external function, a logarithm of zero) gets an arbitrary one, and `doubts` counts up.
    """

    def __init__(self, scope: ModelScope, variable: Callable[[Expr], float]) -> None:
        self.scope = scope
        self.variable = variable
        self.doubts = 0
        self._values: dict[Expr, float] = {}
        self._atoms: dict[Expr, float] = {}
        self._results: dict[tuple[Expr, Expr | None], tuple[Value | None, int]] = {}  # with the doubts about each
        self._constants: dict[Expr, Expr | None] = {}  # the literal of each argument that no variable changes
        self._constancy: dict[Expr, bool] = {}
        self._arguments: dict[Expr, tuple[Expr, ...]] = {}
        self._labels = Memo(_label)

    def forget(self) -> None:
        """Drop all remembered values. Call this when the variables have changed."""
        self._values, self._atoms, self._results = {}, {}, {}

    def change(self, atoms: Iterable[tuple[Expr, float]]) -> None:
        """Update these atoms. It can replace `forget` if no other atom that `numbers` was asked for has changed."""
        self._values, self._results = {}, {}
        self._atoms.update(atoms)

    def numbers(self, atoms: Iterable[Expr]) -> list[float]:
        """The values of variables, parameters, occurrences, numbers or `time`. A doubtful one gives NaN."""
        known, values = self._atoms, []
        for atom in atoms:
            number = known.get(atom)
            if number is None:
                variable = self.scope.scalars.get(atom.name)
                if variable and variable.variability and variable.is_parameter:
                    number = self.scope.number(atom)
                else:
                    number = self.variable(atom) if atom.op in _VARIABLES else float(atom.value)
                number = known[atom] = math.nan if number is None else number
            values.append(number)
        return values

    def value(self, node: Expr) -> float:
        number = self._values.get(node)
        if number is None:
            if not node.args and node.op not in _VARIABLES and node.op != "builtin":
                return node.value
            before = self.doubts
            try:
                number = self._value(node)
            except (ArithmeticError, ValueError):
                number = math.nan
            if not math.isfinite(number):
                return self._guess(node.name + node.op)
            if self.doubts == before:
                self._values[node] = number
        return number

    def _guess(self, label: str) -> float:
        self.doubts += 1
        return arbitrary(label)

    def _value(self, node: Expr) -> float:
        op = node.op
        if op in _VARIABLES:
            variable = self.scope.scalars.get(node.name)
            if variable is None or not variable.variability or not variable.is_parameter:
                return self.variable(node)
            known = self.scope.number(node)
            if known is None:
                self.doubts += 1
                return self.scope.number(variable.attribute("start")) or arbitrary(node.name)
            return known
        args, value = node.args, self.value
        if op == "*":
            return value(args[0]) * value(args[1])
        if op == "sum":
            return math.fsum([value(arg) for arg in args])
        if op == "neg":
            return -value(args[0])
        if op == "/":
            return value(args[0]) / value(args[1])
        if op == "^":
            return math.pow(value(args[0]), value(args[1]))
        if op == "if":
            return value(args[1] if value(args[0]) else args[2])
        if op in RELATIONS:
            return COMPARISONS[op](value(args[0]), value(args[1]))
        if op in ("and", "or", "not"):
            truths = [value(arg) for arg in args]
            return all(truths) if op == "and" else any(truths) if op == "or" else not truths[0]
        if op == "enum":
            return node.value
        if op == "builtin":
            return self._builtin(node)
        element = self._element(node)
        return self._call(node) if element is None else value(element)

    def _builtin(self, node: Expr) -> float:
        function = BUILTINS[node.name].value if node.name in BUILTINS else None
        if function:
            return function(*[self.value(arg) for arg in node.args])
        if node.name in _PASSED_ON:
            return self.value(node.args[_PASSED_ON[node.name]])
        return node.name == "initial" if node.name in ("initial", "terminal", "edge", "change", "sample") else math.nan

    def _element(self, node: Expr) -> Expr | None:
        """What a subscript that is known only at run time selects here."""
        if node.op != "index" or node.args[0].op != "array":
            return None
        element = node.args[0]
        for subscript in node.args[1:]:
            element = element.args[min(max(int(self.value(subscript)), 1), len(element.args)) - 1]
        return element

    def _call(self, node: Expr, moved: Expr | None = None) -> float:
        """The value of a call or of a selection from one, perhaps with one argument `moved` by its step."""
        path: list[Expr] = []
        while node.op in ("field", "index"):
            path.insert(0, node)
            node = node.args[0]
        outcome = self._result(node, moved)
        for place, step in enumerate(path):
            subscripts = [self._literal(subscript, moved) for subscript in step.args[1:]]
            if None in subscripts:
                return math.nan
            path[place] = make(step.op, (path[place - 1] if place else node, *filter(None, subscripts)), step.name)
        outcome = None if outcome is None else self.scope.calls.selected(outcome, path)
        return outcome.value if isinstance(outcome, Expr) else math.nan

    def _result(self, call: Expr, moved: Expr | None) -> Value | None:
        """The whole result of a call. It is remembered, as there is an equation for each of its scalars."""
        before = self.doubts
        if (call, moved) not in self._results:
            literal = self.scope.map_arguments(call, partial(self._literal, moved=moved))
            outcome = None if literal is None else self.scope.calls.evaluate(literal, optional=True)
            self._results[call, moved] = outcome, self.doubts - before
        outcome, doubts = self._results[call, moved]
        self.doubts = before + doubts
        return outcome

    def _literal(self, arg: Expr, moved: Expr | None) -> Expr | None:
        """The argument's value. Records of parameters can be large, so theirs is kept from one point to the next."""
        is_kept = bool(arg.args) and (moved is None or not self._is_constant(moved)) and self._is_constant(arg)
        if is_kept and (literal := self._constants.get(arg)):
            return literal
        before = self.doubts
        literal = self._new_literal(arg, moved)
        if is_kept and self.doubts == before:
            self._constants[arg] = literal
        return literal

    def _is_constant(self, node: Expr) -> bool:
        if (is_constant := self._constancy.get(node)) is None:
            variable = self.scope.scalars.get(node.name) if node.op in _VARIABLES else None
            is_fixed = variable.is_parameter if variable else node.op not in _VARIABLES
            is_constant = self._constancy[node] = is_fixed and all(map(self._is_constant, node.args))
        return is_constant

    def _new_literal(self, arg: Expr, moved: Expr | None) -> Expr | None:
        is_compound = arg.op in _COMPOUNDS or (arg.op == "builtin" and arg.name == "fill")
        if is_compound or _is_whole(arg, self.scope):
            return self.scope.map_arguments(arg, partial(self._literal, moved=moved))
        kind = self.scope.type_of(arg)
        literals = self.scope.model.enumerations.get(kind) or BUILTIN_ENUMERATIONS.get(kind)
        if kind not in ("Real", "Integer", "Boolean") and not literals:
            return self.scope.known(arg)
        number = self.value(arg) + (self._step(arg) if arg is moved else 0)
        if literals:
            ordinal = min(max(int(number), 1), len(literals))
            return literal_of(kind, literals[ordinal - 1], ordinal)
        return real(number) if kind == "Real" else integer(int(number)) if kind == "Integer" else boolean(bool(number))

    def _step(self, arg: Expr) -> float:
        return _STEP * (abs(self.value(arg)) or 1.0)

    def gradient(self, node: Expr, key: Callable[[Expr], Key | None]) -> dict[Key, float]:
        """The partial derivatives by the variables that have a `key`. Only the needed values are computed."""
        return self._gradient(node, key, {})

    def gradients(self, nodes: Iterable[Expr], key: Callable[[Expr], Key | None]) -> list[dict[Key, float]]:
        """The gradient of each node. A part that they share is worked on at most twice."""
        done: Gradients[Key] = {}
        return [self._gradient(node, key, done) for node in nodes]

    def _gradient(self, node: Expr, key: Callable[[Expr], Key | None], done: Gradients[Key]) -> dict[Key, float]:
        op, args = node.op, node.args
        if op in _VARIABLES:
            name = key(node)
            return {} if name is None else {name: 1.0}
        if not args or op in RELATIONS or op in ("and", "or", "not", "enum"):
            return {}
        total = done.get(node)
        if total is None:
            total = self._chain_rule(node, key, done)
            done[node] = total if node in done else None
        return total

    def _chain_rule(self, node: Expr, key: Callable[[Expr], Key | None], done: Gradients[Key]) -> dict[Key, float]:
        op, args = node.op, node.args
        if op == "if":
            then, otherwise = self._gradient(args[1], key, done), self._gradient(args[2], key, done)
            return (then if self.value(args[0]) else otherwise) if then or otherwise else {}
        if op == "builtin" and node.name in STEPWISE:
            return {}
        if op == "builtin" and node.name in _PASSED_ON:
            return self._gradient(args[_PASSED_ON[node.name]], key, done)
        if op == "call" or op in SELECTIONS:
            element = self._element(node)
            if element is not None:
                return self._gradient(element, key, done)
            args = _scalar_arguments(node, self.scope, self._arguments)
        total: dict[Key, float] = {}
        for place, arg in enumerate(args):
            inner = self._gradient(arg, key, done)
            if inner:
                factor = 1.0 if op == "sum" else self._partial(node, arg, place)
                for name, derivative in inner.items():
                    old, change = total.get(name, 0.0), factor * derivative
                    change = change if math.isfinite(old + change) else self._guess(f"{op} {place}")
                    total[name] = old + change if abs(old + change) > _CANCELLED * abs(old) else 0.0
        return total

    def _partial(self, node: Expr, arg: Expr, place: int) -> float:
        op, args, value = node.op, node.args, self.value
        try:
            if op == "neg":
                return -1.0
            if op == "*":
                return value(args[1 - place])
            if op == "/":
                derivative = -value(args[0]) / value(args[1]) ** 2 if place else 1 / value(args[1])
            elif op == "^":
                base, exponent = value(args[0]), value(args[1])
                derivative = value(node) * math.log(base) if place else exponent * math.pow(base, exponent - 1)
            elif op == "builtin":
                partials = BUILTINS[node.name].partials if node.name in BUILTINS else None
                derivative = value(partials(*args)[place]) if partials else math.nan
            else:
                derivative = (self._call(node, arg) - self._call(node)) / self._step(arg)
        except (ArithmeticError, ValueError):
            derivative = math.nan
        return derivative if math.isfinite(derivative) else self._guess(f"{self._labels[node]} {place}")


def _is_whole(node: Expr, scope: ModelScope) -> bool:
    """Whether the node is an array or record that a call gives."""
    if node.op != "call" and node.op not in SELECTIONS:
        return False
    name, rank = scope.types.of(node)
    return rank > 0 or name in scope.model.records


def _scalar_arguments(node: Expr, scope: ModelScope, done: dict[Expr, tuple[Expr, ...]]) -> tuple[Expr, ...]:
    """The distinct Reals that a call is given, also inside its arrays and records."""
    if node not in done:
        scalars: list[Expr] = []
        for place, arg in enumerate(node.args):
            is_base = place == 0 and node.op in SELECTIONS
            if is_base or arg.op in _COMPOUNDS or _is_whole(arg, scope):
                scalars += _scalar_arguments(arg, scope, done)
            elif scope.type_of(arg) == "Real":
                scalars.append(arg)
        done[node] = tuple(dict.fromkeys(scalars))
    return done[node]


def _label(node: Expr) -> str:
    return " ".join(part.name or (show(part) if not part.args else "") for part in walk(node))
