"""The type and the number of dimensions of an expression."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

from .builtins import BUILTINS
from .expression import RELATIONS, Expr
from .flat import Function, Model, Variable

_LITERAL_TYPES = {"real": "Real", "int": "Integer", "bool": "Boolean", "string": "String", "end": "Integer"}
_FIXED_RANKS = {"scalar": 0, "vector": 1, "matrix": 2, "diagonal": 2, "skew": 2, "outerProduct": 2, "cross": 1}


class Type(NamedTuple):
    name: str
    rank: int = 0


_type = cache(Type)  # one object for each of the few types, as every node has one


class Types:
    """Infers types. `variables` are those in scope, a model's or a function's. Any other name is an iterator."""

    def __init__(
        self, model: Model, variables: Mapping[str, Variable], functions: Mapping[str, Function] | None = None
    ):
        self.model = model
        self.variables = variables
        self.functions = model.functions if functions is None else functions
        self._done: dict[Expr, Type] = {}

    def of(self, node: Expr) -> Type:
        inferred = self._done.get(node)
        if inferred is None:
            inferred = self._done[node] = self._infer(node)
        return inferred

    def holds_reals(self, name: str) -> bool:
        record = self.model.records.get(name)
        return name == "Real" or (record is not None and any(self.holds_reals(field.type) for field in record.fields))

    def _joint(self, args: tuple[Expr, ...]) -> Type:
        name, rank = "", 0
        for arg in args:
            part = self.of(arg)
            if not name or part.name == "Real":
                name = part.name
            if part.rank > rank:
                rank = part.rank
        return _type(name or "Real", rank)

    def _infer(self, node: Expr) -> Type:
        op, args = node.op, node.args
        if op in ("ref", "leaf"):
            return _declared(self.variables.get(node.name), "Real" if op == "leaf" else "Integer")
        if op == "sum" or op == "neg":
            return self._joint(args)
        if op in _LITERAL_TYPES:
            return _type(_LITERAL_TYPES[op])
        if op in ("enum", "record", "partial"):
            return Type(node.name)
        if op in RELATIONS:
            return Type("Boolean")
        if op == "*":
            left, right = self.of(args[0]).rank, self.of(args[1]).rank
            return _type(self._joint(args).name, left + right - 2 if left and right else left + right)
        if op in ("/", "./", "^", ".^", "time"):
            return Type("Real", self._joint(args).rank)
        if op == "if":
            return self._joint(args[1:])
        if op in ("array", "for", "range"):
            element = self._joint(args[:1] if op == "for" else args)
            return Type(element.name, element.rank + 1)
        if op in ("matrix", "row"):
            return Type(self._joint(args).name, max(2, self._joint(args).rank))
        if op in ("colon", "class"):
            return Type(node.name or "Integer", 1)
        if op == "index":
            base = self.of(args[0])
            return Type(base.name, base.rank - sum(not self.of(arg).rank for arg in args[1:]))
        if op == "field":
            base = self.of(args[0])
            record = self.model.records.get(base.name)
            field = _declared(next((f for f in record.fields if f.name == node.name), None) if record else None)
            return Type(field.name, field.rank + base.rank)
        if op == "output":
            return self._result(args[0], int(node.value))
        if op == "call":
            return self._result(node, 0)
        return self._builtin(node) if op == "builtin" else self._joint(args)

    def _result(self, call: Expr, which: int) -> Type:
        function = self.functions.get(call.name) if call.op == "call" else None
        if function is None:
            is_class = call.name in self.model.external_classes or call.name in self.model.enumerations
            return Type(call.name if is_class else "Real")
        outputs = function.outputs
        declared = _declared(outputs[which] if which < len(outputs) else None)
        given = zip(call.args, function.inputs, strict=False)
        extra = max((self.of(arg).rank - len(variable.dimensions) for arg, variable in given), default=0)
        return Type(declared.name, declared.rank + max(extra, 0))

    def _builtin(self, node: Expr) -> Type:
        name, args = node.name, node.args
        if name in ("sum", "product", "min", "max") and len(args) == 1:
            whole = self.of(args[0])
            return Type(whole.name, whole.rank - int(args[0].value) - 1 if args[0].op == "for" else 0)
        if name in ("size", "ndims"):
            return Type("Integer", int(name == "size" and len(args) == 1))
        if name in ("zeros", "ones", "identity"):
            return Type("Integer", 2 if name == "identity" else len(args))
        if name == "fill":
            return Type(self.of(args[0]).name, self.of(args[0]).rank + len(args) - 1)
        if name == "linspace":
            return Type("Real", 1)
        if name == "promote":
            return Type(self.of(args[0]).name, int(args[1].value))
        if name in _FIXED_RANKS:
            return Type(self._joint(args).name, _FIXED_RANKS[name])
        if name == "cat":
            return self._joint(args[1:])
        if name == "sample" and (len(args) == 1 or self.of(args[1]).name == "Clock"):
            return self.of(args[0])
        result_type = BUILTINS[name].result if name in BUILTINS else "first"
        if result_type in ("first", "joint"):
            return self._joint(args if result_type == "joint" else args[:1])
        return self.of(args[-1]) if result_type == "last" else Type(result_type, self._joint(args).rank)


def _declared(variable: Variable | None, otherwise: str = "Real") -> Type:
    return _type(variable.type, len(variable.dimensions)) if variable else _type(otherwise)
