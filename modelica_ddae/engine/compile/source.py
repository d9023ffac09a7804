"""Expressions and statements as Python source."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Protocol

from ...messages.errors import SimulationError, located
from ...model.builtins import TRANSPARENT
from ...model.expression import END, NOTHING, NUMBERS, ONE, RELATIONS, TRUE, Expr, builtin, integer, rewriter, walk
from ...model.flat import BUILTIN_ENUMERATIONS, Assignment, Clause, Effect, For, If, Jump, Model, Variable, While
from ...model.types import Types
from ...standard_library.external import as_print
from ..runtime.operators import ARRAY_FUNCTIONS, REDUCTIONS, SCALAR_FUNCTIONS, USE_OMC
from .module import CodeLine, Module, indented

# Python's parser and compiler recurse, once per bracket and once per operator of a chain.
_DEEPEST = 24
_LONGEST_CHAIN = 24
_OPERATORS = {"<>": "!=", ".+": "+", ".-": "-", ".*": "*", "./": "/"}
_STRING_OPTIONS = ("minimumLength", "leftJustified")


class Callables(Protocol):
    """The generated functions of a model's classes."""

    model: Model
    module: Module

    def name_of(self, modelica_name: str) -> str:
        """The Python name of a function, or of the constructor of a record or an external object."""

    def parameters_of(self, modelica_name: str) -> dict[str, str]:
        """The Python names of its inputs or fields."""


def unsupported(construct: str) -> SimulationError:
    return SimulationError("engine_unsupported", f"The built-in engine does not run {construct}.", remedy=USE_OMC)


def literals_of(model: Model, type_name: str) -> tuple[str, ...]:
    return model.enumerations.get(type_name) or BUILTIN_ENUMERATIONS.get(type_name, ())


class Coder:
    """Writes the body of one function. Branches stay lazy: a part that nests too deeply becomes a call in its place."""

    def __init__(self, callables: Callables, variables: Mapping[str, Variable], types: Types | None = None) -> None:
        self.callables = callables
        self.model = callables.model
        self.module = callables.module
        self.variables = variables
        self.types = types or Types(self.model, variables)
        self.locals = {name: f"a{k}" for k, name in enumerate(variables)}
        self.leave = "return"
        self._done: dict[Expr, tuple[str, int]] = {}
        self._depth = 0

    def local(self, name: str) -> str:
        return self.locals.setdefault(name, f"a{len(self.locals)}")

    def code(self, node: Expr) -> str:
        entry = self._done.get(node)
        if entry is None:
            outer, self._depth = self._depth, 0
            entry = (self.write(node), self._depth + 1)
            if entry[1] > _DEEPEST:
                entry = (self._outlined(node, entry[0]), 1)
            self._done[node], self._depth = entry, outer
        if entry[1] > self._depth:
            self._depth = entry[1]
        return entry[0]

    def codes(self, nodes: Sequence[Expr]) -> str:
        return "".join([self.code(node) + ", " for node in nodes])

    def _outlined(self, node: Expr, text: str) -> str:
        parts = list(walk(node)) if self.locals else []
        inner = {part.name for part in parts if part.op == "for"} - set(self.variables)
        free = [self.local(name) for name in dict.fromkeys(p.name for p in parts if p.op == "ref") if name not in inner]
        return f"{self.module.define([CodeLine(f'return {text}')], free)}({', '.join(free)})"

    def rank(self, node: Expr) -> int:
        return self.types.of(node).rank

    def write(self, node: Expr) -> str:
        op, args, code = node.op, node.args, self.code
        if op == "real":
            return f"({node.value!r})" if math.isfinite(node.value) else self.module.constant(node.value)
        if op in ("int", "enum"):
            return f"({int(node.value)})"
        if op == "bool":
            return str(bool(node.value))
        if op == "string":
            return self.module.constant(node.name)
        if op == "ref":
            return self.local(node.name)
        if op == "sum":
            if len(args) > _LONGEST_CHAIN:
                return f"add(({self.codes(args)}))"
            rest = [f" - {code(arg.args[0])}" if arg.op == "neg" else f" + {code(arg)}" for arg in args[1:]]
            return f"({code(args[0])}{''.join(rest)})"
        if op == "neg":
            return f"(-{code(args[0])})"
        if op == "*" and self.rank(args[0]) and self.rank(args[1]):
            return f"({code(args[0])} @ {code(args[1])})"
        if op in ("*", "/") or op in RELATIONS or op in _OPERATORS:
            return f"({code(args[0])} {_OPERATORS.get(op, op)} {code(args[1])})"
        if op in ("^", ".^"):
            if self.rank(node):
                return f"matrix_power({self.codes(args)})" if op == "^" else f"each(power, {self.codes(args)})"
            if args[1].op in NUMBERS and args[1].value in (2, 3, 4):
                return f"({code(args[0])} ** {float(args[1].value)})"
            return f"power({self.codes(args)})"
        if op in ("and", "or", "not"):
            if self.rank(node):
                return f"each(each_{op}, {self.codes(args)})"
            return f"(not {code(args[0])})" if op == "not" else f"({f' {op} '.join([code(arg) for arg in args])})"
        if op == "if":
            return f"({code(args[1])} if {code(args[0])} else {code(args[2])})"
        if op == "builtin":
            return self._builtin(node)
        if op == "call":
            return self._first_result(node)
        return self._compound(node)

    def _compound(self, node: Expr) -> str:
        op, args = node.op, node.args
        if op == "output":
            several = len(self.model.functions[args[0].name].outputs) > 1
            return self.call(args[0]) + (f"[{int(node.value)}]" if several else "")
        if op == "record":
            return self.call(node)
        if op == "partial":
            function = self.model.functions[node.name]
            names = self.module.constant(list(self.callables.parameters_of(node.name).values()))
            head = f"{self.callables.name_of(node.name)}, {len(function.outputs) > 1}, {names}"
            return f"bind({head}, {self._arguments(node)})"
        if op == "field" and not self.rank(args[0]):
            return f"{self.code(args[0])}[{self.module.constant(node.name)}]"
        if op == "field":
            return f"field({self.code(args[0])}, {self.module.constant(node.name)})"
        if op == "index":
            subscripts = self._subscripts(node)
            if self.rank(node):
                return f"take({self.code(args[0])}, {', '.join(subscripts)})"
            return f"{self.code(args[0])}[{', '.join(map(_place, subscripts))}]"
        if op == "array":
            return f"array(({self.codes(args)}))"
        if op in ("matrix", "row"):
            return f"join({1 if op == 'matrix' else 2}, {self.codes(args)})"
        if op in ("range", "class", "for"):
            return f"array({self.items(node)})"
        raise unsupported(f"an expression of the kind `{op}` here")

    def items(self, node: Expr) -> str:
        """The source of an iterable over the elements of a range, an enumeration or an array."""
        args = node.args
        if node.op == "range":
            return f"span({self.codes(args if len(args) == 3 else (args[0], ONE, args[1]))})"
        if node.op == "class":
            count = len(literals_of(self.model, node.name))
            return f"range(1, {count + 1})" if count else "(False, True)"
        if node.op == "for":
            return f"[{self.code(args[0])} for {self.local(node.name)} in {self.items(args[1])}]"
        return self.code(node)

    def _subscripts(self, node: Expr) -> list[str]:
        subscripts = []
        for dimension, subscript in enumerate(node.args[1:], 1):
            if subscript.op == "colon":
                subscripts.append("None")
            else:
                text = self.code(_with_end(subscript, builtin("size", node.args[0], integer(dimension))))
                subscripts.append(f"({text} + 1)" if self.types.of(subscript).name == "Boolean" else text)
        return subscripts

    def _arguments(self, node: Expr) -> str:
        names = self.callables.parameters_of(node.name)
        parts = [f"{names[a.name]}={self.code(a.args[0])}" if a.op == "named" else self.code(a) for a in node.args]
        return ", ".join(parts)

    def call(self, node: Expr) -> str:
        """A call that gives all results of the function."""
        return f"{self.callables.name_of(node.name)}({self._arguments(node)})"

    def _first_result(self, node: Expr) -> str:
        if node.name in self.variables:
            values = [arg.args[0] if arg.op == "named" else arg for arg in node.args]
            return f"{self.local(node.name)}({self.codes(values)})"
        if node.name in self.model.enumerations:
            return self.code(node.args[0])
        function = self.model.functions.get(node.name)
        if function is None:
            return self.call(node)
        given = zip(node.args, function.inputs, strict=False)
        extra = [max(self.rank(arg) - len(variable.dimensions), 0) for arg, variable in given]
        if any(extra):
            return f"vectorized({self.callables.name_of(node.name)}, {extra}, {self.codes(node.args)})"
        return self.call(node) + ("[0]" if len(function.outputs) > 1 else "")

    def _builtin(self, node: Expr) -> str:
        name, args = node.name, node.args
        if name in REDUCTIONS and len(args) == 1:
            return f"reduce_{name}({self._reduced(args[0])})"
        if name in ARRAY_FUNCTIONS:
            return f"builtin_{name}({self.codes(args)})"
        if name in SCALAR_FUNCTIONS:
            if self.rank(node):
                return f"each(builtin_{name}, {self.codes(args)})"
            return f"builtin_{name}({self.codes(args)})"
        if name in TRANSPARENT:
            return self.code(args[TRANSPARENT[name]])
        if name == "String":
            return self._string(args[0], args[1:])
        if name == "getInstanceName":
            return self.module.constant(self.model.name)
        raise unsupported(f"{name}()")

    def _reduced(self, node: Expr) -> str:
        if node.op != "for":
            return f"{self.code(node)}.flat"
        loops = ""
        for _ in range(int(node.value) + 1):
            loops += f" for {self.local(node.name)} in {self.items(node.args[1])}"
            node = node.args[0]
        return f"[{self.code(node)}{loops}]"

    def _string(self, value: Expr, options: Sequence[Expr]) -> str:
        kind, text = self.types.of(value).name, self.code(value)
        if kind == "Boolean":
            text = f"{self.module.constant(('false', 'true'))}[{text}]"
        elif literals := literals_of(self.model, kind):
            text = f"{self.module.constant(literals)}[{text} - 1]"
        elif kind == "Real":
            text = f"float({text})"
        order = ("significantDigits", *_STRING_OPTIONS) if kind == "Real" else _STRING_OPTIONS
        given = [(a.name, a.args[0]) if a.op == "named" else (order[k % len(order)], a) for k, a in enumerate(options)]
        entries = [f"{self.module.constant(name)}: {self.code(option)}" for name, option in given]
        return f"text({text}, {{{', '.join(entries)}}})"

    def statements(self, clauses: Sequence[Clause]) -> list[CodeLine]:
        lines: list[CodeLine] = []
        for clause in clauses:
            with located(clause.position):
                lines += self._statement(clause)
        return lines

    def _statement(self, clause: Clause) -> list[CodeLine]:
        at = clause.position
        if isinstance(clause, Assignment):
            if clause.left.op == "tuple" and len(self.model.functions[clause.right.name].outputs) > 1:
                return [CodeLine(text, at) for text in self.store(clause.left, self.call(clause.right))]
            target = clause.left.args[0] if clause.left.op == "tuple" else clause.left
            return [CodeLine(text, at) for text in self.store(target, self.converted(clause.right, target))]
        if isinstance(clause, If):
            return self._if(clause)
        if isinstance(clause, For):
            return self._for(clause)
        if isinstance(clause, While):
            return [CodeLine(f"while {self.code(clause.condition)}:", at), *indented(self.statements(clause.body))]
        if isinstance(clause, Jump):
            return [CodeLine("break" if clause.keyword == "break" else self.leave, at)]
        if isinstance(clause, Effect):
            return [CodeLine(self.effect(clause), at)]
        return []

    def converted(self, value: Expr, target: Expr) -> str:
        widens = self.types.of(target) == ("Real", 0) and self.types.of(value).name == "Integer"
        return f"float({self.code(value)})" if widens else self.code(value)

    def _if(self, clause: If) -> list[CodeLine]:
        lines = []
        chained = len(clause.branches) <= _LONGEST_CHAIN
        if not chained:
            pending = self.module.fresh("t")
            lines.append(CodeLine(f"{pending} = True"))
        for k, branch in enumerate(clause.branches):
            body = self.statements(branch.body)
            if chained:
                head = "else" if k and branch is clause.branches[-1] and branch.condition is TRUE else ""
                head = head or f"{'elif' if k else 'if'} {self.code(branch.condition)}"
            else:
                head, body = f"if {pending} and {self.code(branch.condition)}", [CodeLine(f"{pending} = False"), *body]
            lines += [CodeLine(f"{head}:", clause.position), *indented(body)]
        return lines

    def _for(self, loop: For) -> list[CodeLine]:
        name = self.local(loop.iterator)
        lines = [
            CodeLine(f"for {name} in {self.items(loop.values)}:", loop.position),
            *indented(self.statements(loop.body)),
        ]
        if loop.iterator not in self.variables:
            return lines
        hidden = self.module.fresh("t")
        return [CodeLine(f"{hidden} = {name}"), *lines, CodeLine(f"{name} = {hidden}")]

    def effect(self, clause: Effect) -> str:
        call = as_print(clause.call, self.callables.model)
        if call.op != "builtin":
            return self.code(call) if call.name in self.variables else self.call(call)
        if call.name == "assert":
            level = self.code(call.args[2]) if call.args[2:] else "2"
            return f"if not {self.code(call.args[0])}: fail({self.code(call.args[1])}, {level})"
        return "pass" if call.name == "print" else self.code(call)

    def store(self, target: Expr, value: str) -> list[str]:
        """Statements that assign the Python expression `value`."""
        if target is NOTHING or target.op == "builtin":  # an empty array is a `fill`
            return []
        if target.op in ("tuple", "array", "record"):
            whole = self.module.fresh("t")
            lines = [f"{whole} = {value}"]
            for k, part in enumerate(target.args):
                key = self.module.constant(part.name) if part.op == "named" else k
                lines += self.store(part.args[0] if part.op == "named" else part, f"{whole}[{key}]")
            return lines
        kind = self.types.of(target)
        if kind.rank or kind.name in self.model.records:
            value = f"copy({value})"
        if target.op == "field" and self.rank(target.args[0]):
            return [f"set_field({self.code(target.args[0])}, {self.module.constant(target.name)}, {value})"]
        if target.op == "index" and kind.rank:
            return [f"put({self.code(target.args[0])}, {value}, {', '.join(self._subscripts(target))})"]
        return [f"{self.write(target)} = {value}"]


def _place(subscript: str) -> str:
    """A subscript as Python counts it. The usual ones need no call."""
    if (number := subscript.strip("()")).isdigit() and int(number):
        return str(int(number) - 1)
    return (
        f"{subscript} - 1 if {subscript} > 0 else place({subscript})" if subscript.isalnum() else f"place({subscript})"
    )


def _with_end(subscript: Expr, size: Expr) -> Expr:
    if not subscript.args:
        return size if subscript is END else subscript
    return rewriter(lambda node: size if node is END else node if node.op == "index" else None)(subscript)
