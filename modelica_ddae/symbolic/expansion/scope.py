"""The names of a model: its variables as scalars, and the values of its parameters."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable

from ...messages.errors import DdaeError, InputError
from ...model import limits
from ...model.builtins import TEMPORAL
from ...model.expression import FALSE, LITERALS, SELECTIONS, TRUE, Expr, make, names_in, real, ref, rewriter
from ...model.flat import Equation, Model, Modifier, Modifiers, Variable, find, map_modifiers, map_variable
from ...model.printing import show
from ...model.simplify import rebuild
from ...model.types import Types
from ...read.tokens import QUOTED
from .calls import Calls
from .causes import require_values
from .expand import Expander
from .values import Fields, Value, arrange, leaves, shape_of

_PARTS = re.compile(rf"\[(?:{QUOTED}|[^\]])*+\]|{QUOTED}|[^.\[]+")
_LONG_CHAIN = 1_000
_RANKS = {"": 0, "discrete": 1, "parameter": 2, "constant": 3}


class ModelScope:
    """Resolves a model's names. It expands declarations on demand, as a size may depend on a later parameter.

    `scalars[name]` still has unexpanded attributes and binding. With `start`, the value of `time` at the start,
    `known` also finds parameters with `fixed = false` that an initial equation gives explicitly.
    """

    def __init__(self, model: Model, start: float | None = None) -> None:
        self.model = model
        self.declared: dict[str, Variable] = {}
        for variable in model.variables:
            if self.declared.setdefault(variable.name, variable) is not variable:
                raise InputError("declared_twice", f"{variable.name} is declared twice.", variable.position)
        self.scalars = {v.name: v for v in model.variables if not v.dimensions and v.type not in model.records}
        self.structural: dict[str, None] = {}
        self.taken_as_empty: dict[str, None] = {}
        self.work = limits.Work()
        self.calls = Calls(self)
        self.call = self.calls.call
        self.pack = self.calls.pack
        self.types = Types(model, self.scalars)
        self.expander = Expander(self)
        self._start = start
        self._values: dict[str, Value] = {}
        self._tree: dict[str, dict[str, None]] | None = None
        self._folded: dict[Expr, Expr | None] = {}
        self._links = 0
        self._busy: set[str] = set()
        self._waiting: dict[str, None] = {}
        self._solved = {
            equation.left.name: equation.right
            for equation in (model.initial_equations if start is not None else ())
            if isinstance(equation, Equation) and equation.left.op == "ref"
        }

    def type_of(self, node: Expr) -> str:
        return self.types.of(node).name

    def variable(self, name: str) -> Value:
        """A declared variable, as references to its scalars."""
        if name in self.scalars:
            return ref(name)
        if name not in self._values:
            declared = self.declared[name]
            if name in self._busy:
                raise InputError("circular", f"The size of {name} depends on itself.", declared.position)
            self._busy.add(name)
            try:
                self._declare(declared)
            except DdaeError as error:
                error.place(declared.position)
                raise
            finally:
                self._busy.discard(name)
        return self._values[name]

    def _declare(self, variable: Variable, copies: int = 1) -> Value:
        """Declare a variable's scalars. `copies` counts the elements of the arrays of records around it."""
        value: Value
        if variable.dimensions:
            open_size = variable.binding or variable.attribute("start")
            axes = [
                self.expander.subscripts_of(self._size_from(variable, open_size, k) if size.op == "colon" else size)
                for k, size in enumerate(variable.dimensions)
            ]
            shape = tuple(map(len, axes))
            limits.check_shape(shape, f"The array {variable.name}")
            copies *= math.prod(shape)
            limits.check_shape([max(copies, len(self.scalars) + math.prod(shape))], f"The model up to {variable.name}")
            if variable.binding is not None and 0 not in shape:
                self._check_size(variable, variable.binding, shape)
            value = arrange([self._declare(_element(variable, at), copies) for at in itertools.product(*axes)], shape)
        elif variable.type in self.model.records:
            fields = self.model.records[variable.type].fields
            siblings = {field.name: ref(f"{variable.name}.{field.name}") for field in fields}
            qualify = rewriter(lambda node: siblings.get(node.name) if node.op == "ref" else None)
            members = {field.name: _member(variable, map_variable(field, qualify)) for field in fields}
            self.declared |= {member.name: member for member in members.values()}
            for member in members.values():
                if member.name not in self._values:
                    self._declare(member, copies)
            value = Fields(variable.type, {name: self._values[member.name] for name, member in members.items()})
        else:
            if self.scalars.setdefault(variable.name, variable) is not variable:
                raise InputError("declared_twice", f"{variable.name} is declared twice.")
            value = ref(variable.name)
        self._values[variable.name] = value
        return value

    def _size_from(self, variable: Variable, value: Expr | None, dimension: int) -> Expr:
        shape = () if value is None else shape_of(self.expander.value(value))
        if dimension >= len(shape):
            raise InputError("shape", f"The size of {variable.name} is not given.")
        return make("int", value=shape[dimension])

    def _check_size(self, variable: Variable, binding: Expr, shape: tuple[int, ...]) -> None:
        if binding.op in ("array", "matrix", "range") and shape_of(self.expander.value(binding)) != shape:
            given = list(shape_of(self.expander.value(binding)))
            raise InputError("shape", f"{variable.name} has size {list(shape)}, but its value has size {given}.")

    def lookup(self, name: str, path: list[Expr]) -> tuple[Value, list[Expr]] | None:
        if name in self.declared and not (path and name in self.scalars):
            return self.variable(name), path
        joined = name
        for used, step in enumerate(path, 1):
            joined += f".{step.name}" if step.op == "field" else f"[{','.join(map(show, step.args[1:]))}]"
            if joined in self.declared:
                return self.variable(joined), path[used:]
        if name in self.declared:
            return self.variable(name), path
        return self._from_scalars(name, path)

    def _from_scalars(self, name: str, path: list[Expr]) -> tuple[Value, list[Expr]] | None:
        """Look up an array or record by its scalars: omc declares 'v[1]' and 'p.x', and then refers to 'v' and 'p'."""
        if self._tree is None:
            self._tree = {}
            for declared in self.model.variables:
                prefix, *parts = _PARTS.findall(declared.name) or [""]
                steps = [part if part[0] == "[" else "." + part for part in parts]
                for part, step in zip(parts, steps, strict=True) if prefix + "".join(steps) == declared.name else ():
                    self._tree.setdefault(prefix, {})[part] = None
                    prefix += step
        if name in self._tree:
            return self._assemble(name), path
        head, dot, last = name.rpartition(".")
        if dot and "]" not in last:
            return self.lookup(head, [make("field", (ref(head),), last), *path])
        if element := re.fullmatch(r"(.+)\[(\d{1,18}(?:,\d{1,18})*)\]", name):
            places = [make("int", value=int(place)) for place in element[2].split(",")]
            return self.lookup(element[1], [make("index", (ref(element[1]), *places)), *path])
        return None

    def _assemble(self, name: str) -> Value:
        if name in self.declared:
            return self.variable(name)
        assert self._tree is not None
        if name not in self._values:
            parts = list(self._tree[name])
            if len({part[0] == "[" for part in parts}) > 1:
                raise InputError("shape", f"{name} is declared both with elements and with fields.")
            if parts[0][0] != "[":
                self._values[name] = Fields("", {part: self._assemble(f"{name}.{part}") for part in parts})
            else:
                axes = [list(dict.fromkeys(axis)) for axis in zip(*[p[1:-1].split(",") for p in parts], strict=False)]
                axes = [sorted(axis, key=lambda at: (len(at), at)) if axis[0].isdigit() else axis for axis in axes]
                places = itertools.islice(itertools.product(*axes), len(parts) + 1)
                names = [f"{name}[{','.join(at)}]" for at in places]
                if {element[len(name) :] for element in names} != set(parts):
                    raise InputError("shape", f"Only some elements of the array {name} are declared.")
                self._values[name] = arrange([self._assemble(element) for element in names], tuple(map(len, axes)))
        return self._values[name]

    def known(self, node: Expr, structural: bool = False) -> Expr | None:
        if node.op in LITERALS:
            return node
        literal = self._fold(node)
        if structural and literal is not None:
            self._fix(node)
        return literal

    def number(self, node: Expr | None) -> float | None:
        literal = None if node is None else self.known(node)
        return None if literal is None or literal.op == "string" or literal.op not in LITERALS else literal.value

    def require_values(self, node: Expr) -> None:
        """Raise an error if an expression that is not known will never have a value."""
        require_values(self, node, self._waiting)

    def _fix(self, node: Expr) -> None:
        pending = [node]
        while pending:
            for name in names_in(pending.pop()):
                if name not in self.structural and name in self.scalars:
                    self.structural[name] = None
                    pending += filter(None, [self.definition(name)])

    def definition(self, name: str) -> Expr | None:
        """The scalar expression that gives a parameter its value."""
        variable = self.scalars.get(name)
        if variable is None or not (variable.is_parameter or variable.type in self.model.external_classes):
            return None
        fixed = variable.attribute("fixed")
        if variable.binding is not None:
            return self.expander.scalar(variable.binding)
        if fixed is not None and self.known(self.expander.scalar(fixed)) is FALSE:
            return self._solved.get(name)
        start = variable.attribute("start")
        return None if start is None else self.expander.scalar(start)

    def _fold(self, node: Expr) -> Expr | None:
        if node.op in LITERALS:
            return node
        if node not in self._folded:
            self._folded[node] = None  # so a parameter that depends on itself is not known
            self._folded[node] = self._fold_new(node)
        return self._folded[node]

    def _fold_new(self, node: Expr) -> Expr | None:
        op = node.op
        if op == "ref":
            definition = self.definition(node.name)
            if definition is not None and definition.op == "time" and self._start is not None:
                return real(self._start)
            return None if definition is None else self._fold_link(definition)
        if op == "if":
            condition = self._fold(node.args[0])
            return None if condition is None else self._fold(node.args[1 if condition is TRUE else 2])
        if op == "builtin" and node.name == "homotopy":
            return self._fold(node.args[0])
        if op in ("time", "leaf") or (op == "builtin" and node.name in TEMPORAL):
            return None
        if op == "call" or op in SELECTIONS:
            literal = self.map_arguments(node, self._fold)
            value = None if literal is None else self.calls.evaluate(literal)
            if isinstance(value, Expr) and value in self.calls.external.objects:
                return value
            return None if value is None or any(leaf.op not in LITERALS for leaf in leaves(value)) else self.pack(value)
        args = [self._fold(arg) for arg in node.args]
        if None in args:
            decisive = {"and": FALSE, "or": TRUE}.get(op)
            return decisive if decisive is not None and decisive in args else None
        folded = rebuild(node, tuple(args))  # type: ignore[arg-type]
        is_literal = folded.op in LITERALS or op in ("array", "record", "named", "partial") or node.name == "fill"
        return folded if is_literal else None

    def _fold_link(self, definition: Expr) -> Expr | None:
        """Fold a parameter's definition. A chain that may outgrow the stack is folded from its far end."""
        self._links += 1
        try:
            pending = [(definition, False)] if self._links == _LONG_CHAIN else []
            seen: set[Expr] = set()
            while pending:
                node, is_ready = pending.pop()
                if is_ready:
                    self._fold(node)
                elif node not in seen and node not in self._folded:
                    seen.add(node)
                    pending.append((node, True))
                    pending += [(link, False) for link in map(self.definition, names_in(node)) if link]
            return self._fold(definition)
        finally:
            self._links -= 1

    def map_arguments(self, node: Expr, change: Callable[[Expr], Expr | None]) -> Expr | None:
        """A call, or a selection from one, with its arguments and subscripts changed; None if one has no value."""
        args = [
            self.map_arguments(arg, change) if k == 0 and node.op in SELECTIONS else change(arg)
            for k, arg in enumerate(node.args)
        ]
        if None in args or (node.op == "builtin" and node.name in TEMPORAL):
            return None
        return make(node.op, tuple(args), node.name, node.value)  # type: ignore[arg-type]


def _element(variable: Variable, at: tuple[Expr, ...]) -> Variable:
    def select(modifiers: Modifiers) -> Modifiers:
        return tuple(
            m._replace(each=False)
            if m.each
            else Modifier(m.name, None if m.value is None else make("element", (m.value, *at)), select(m.modifiers))
            for m in modifiers
        )

    has_history = find(variable.annotation, "__DDAE", "history") is not None
    return variable._replace(
        name=f"{variable.name}[{','.join(map(show, at))}]",
        dimensions=(),
        modifiers=select(variable.modifiers),
        binding=None if variable.binding is None else make("element", (variable.binding, *at)),
        annotation=tuple(select((m,))[0] if has_history and m.name == "__DDAE" else m for m in variable.annotation),
    )


def _member(record: Variable, field: Variable) -> Variable:
    given = [modifier for modifier in record.modifiers if modifier.name == field.name]
    inner = tuple(m for modifier in given for m in modifier.modifiers)
    binding = find(tuple(given), field.name) or field.binding
    if record.binding is not None:
        binding = make("field", (record.binding,), field.name)
    history = tuple(modifier for modifier in record.annotation if modifier.name == "__DDAE")
    return field._replace(
        name=f"{record.name}.{field.name}",
        variability=max(record.variability, field.variability, key=_RANKS.__getitem__),
        causality=record.causality,
        modifiers=tuple(m for m in field.modifiers if all(m.name != override.name for override in inner)) + inner,
        binding=binding,
        annotation=field.annotation + map_modifiers(history, lambda value: make("field", (value,), field.name)),
        final=record.final or field.final,
        position=record.position,
    )
