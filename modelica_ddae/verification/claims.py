"""What a model claims about its solution, in two forms: equations that always hold, and rules for events.

An algorithm becomes one equation for each variable that it sets, by running its statements on expressions.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..messages.errors import Position
from ..model.builtins import TEMPORAL
from ..model.expression import NOTHING, TRUE, ZERO, Expr, builtin, integer, is_builtin, make, ref, rewriter
from ..model.flat import (
    Algorithm,
    Assignment,
    Clause,
    Effect,
    Equation,
    For,
    Function,
    If,
    Jump,
    Model,
    Variable,
    When,
    While,
    conditions_of,
    map_clauses,
    targets_of,
    walk_clauses,
)
from ..model.printing import show
from ..model.types import Types


class Claim(NamedTuple):
    """`left = right`, unless `obstacle` says why it has no such form."""

    text: str
    kind: str
    left: Expr
    right: Expr
    position: Position | None = None
    obstacle: str | None = None


class Trigger(NamedTuple):
    """When one of the conditions becomes true, the variable gets the value. `when` tells the when-clauses apart."""

    conditions: tuple[Expr, ...]
    value: Expr
    when: int


@dataclass
class EventRule:
    """All that may change one variable at events: a discrete variable, or a state that is reinitialized."""

    name: str
    is_state: bool
    position: Position | None
    triggers: list[Trigger] = field(default_factory=list)

    @property
    def text(self) -> str:
        def part(trigger: Trigger) -> str:
            condition = trigger.conditions[0] if len(trigger.conditions) == 1 else make("array", trigger.conditions)
            value = show(trigger.value)
            action = f"reinit({self.name}, {value})" if self.is_state else f"{self.name} = {value}"
            return f"when {show(condition)} then {action}"

        return "; ".join(map(part, self.triggers))


class Claims:
    """`functions` are the model's, with one more for each algorithm that loops."""

    def __init__(self, model: Model) -> None:
        self.variables = {variable.name: variable for variable in model.variables}
        self.functions = dict(model.functions)
        self.rules: dict[str, EventRule] = {}
        self._types = Types(model, self.variables)
        self._whens = 0
        self.always = self._claims(model.equations, "equation")
        self.initially = [
            claim._replace(text=f"initially {claim.text}", kind="initial")
            for claim in self._claims(model.initial_equations, "initial")
        ]

    def _claims(self, clauses: Iterable[Clause], kind: str, guard: Expr = TRUE) -> list[Claim]:
        claims = []
        for clause in clauses:
            if isinstance(clause, Equation) and self._types.of(clause.left).name not in ("String", "Clock"):
                text = f"{show(clause.left)} = {show(clause.right)}"
                claims.append(Claim(text, kind, clause.left, clause.right, clause.position))
            elif isinstance(clause, Effect) and _is_fatal(clause.call):
                condition = clause.call.args[0]
                holds = condition if guard is TRUE else make("or", (make("not", (guard,)), condition))
                claims.append(Claim(f"assert({show(condition)})", "assertion", holds, TRUE, clause.position))
            elif isinstance(clause, If):
                rest = guard
                for branch in clause.branches:
                    claims += self._claims(branch.body, kind, make("and", (rest, branch.condition)))
                    rest = make("and", (rest, make("not", (branch.condition,))))
            elif isinstance(clause, When):
                self._when(clause, {}, False)
            elif isinstance(clause, Algorithm):
                claims += self._algorithm(clause, kind == "initial")
        return claims

    def _when(self, clause: When, values: dict[str, Expr], sequential: bool) -> None:
        self._whens += 1
        targets, states = assigned([clause]), reinitialized([clause])
        for branch in clause.branches:
            after = values | {name: builtin("pre", ref(name)) for name in targets if sequential}
            self._run(branch.body, after, sequential)
            condition = _substituted(branch.condition, values)
            conditions = conditions_of(condition)
            for name, key in [(name, name) for name in targets] + [(name, _reinit_key(name)) for name in states]:
                if self.variables[name].type != "String":
                    rule = self.rules.setdefault(name, EventRule(name, name in states, clause.position))
                    rule.triggers.append(Trigger(conditions, after.get(key, builtin("pre", ref(name))), self._whens))
        values |= {name: ref(name) for name in targets}

    def _run(self, body: Sequence[Clause], values: dict[str, Expr], sequential: bool) -> None:
        """Statements without loops, or the equations of a when-clause, which do not see each other's values."""
        for clause in body:
            seen = values if sequential else {}
            if isinstance(clause, Equation | Assignment):
                values |= _parts(clause.left, _substituted(clause.right, seen))
            elif isinstance(clause, Effect) and is_builtin(clause.call, "reinit"):
                values[_reinit_key(clause.call.args[0].name)] = _substituted(clause.call.args[1], seen)
            elif isinstance(clause, When):
                self._when(clause, values, True)
            elif isinstance(clause, If):
                merged = dict(values)
                for branch in reversed(clause.branches):
                    inside = dict(values)
                    self._run(branch.body, inside, sequential)
                    condition = _substituted(branch.condition, seen)
                    for key in inside | merged:
                        unchanged = builtin("pre", ref(key.removesuffix(_reinit_key(""))))
                        then, otherwise = inside.get(key, unchanged), merged.get(key, unchanged)
                        same = then is otherwise or condition is TRUE
                        merged[key] = then if same else make("if", (condition, then, otherwise))
                values |= merged
            elif isinstance(clause, For | While):
                values |= self._loop(clause, values)

    def _loop(self, loop: For | While, values: dict[str, Expr]) -> dict[str, Expr]:
        """The loop becomes a function. What it reads of the model are the inputs, and what it sets the outputs."""
        targets = assigned([loop])
        inner = {*targets, *(clause.iterator for clause in walk_clauses([loop]) if isinstance(clause, For))}
        arguments: dict[Expr, Variable] = {}

        def argument(node: Expr, type_name: str) -> Expr:
            return ref(arguments.setdefault(node, Variable(f"input {len(arguments)}", type_name, "", "input")).name)

        def outside(node: Expr) -> Expr | None:
            temporal = node.op == "time" or (node.op == "builtin" and node.name in TEMPORAL)
            if temporal or (node.op == "ref" and node.name not in inner):
                return argument(_substituted(node, values), self._types.of(node).name)
            return None

        body = map_clauses([loop], rewriter(outside))
        types = [self.variables[name].type for name in targets]
        first = [Assignment(ref(n), argument(values[n], kind)) for n, kind in zip(targets, types, strict=True)]
        outputs = [Variable(name, kind, "", "output") for name, kind in zip(targets, types, strict=True)]
        name = f"loop {len(self.functions)}"
        self.functions[name] = Function(name, (*arguments.values(), *outputs), (*first, *body))
        call = make("call", tuple(arguments), name)
        return {n: call if len(targets) == 1 else make("output", (call,), "", k) for k, n in enumerate(targets)}

    def _algorithm(self, algorithm: Algorithm, initial: bool) -> list[Claim]:
        targets = [name for name in assigned(algorithm.body) if name in self.variables]
        at_events = assigned([clause for clause in algorithm.body if isinstance(clause, When)])
        elsewhere = assigned([clause for clause in algorithm.body if not isinstance(clause, When)])
        obstacle = None
        if set(at_events) & set(elsewhere):
            obstacle = "its algorithm sets a variable both inside and outside a when-statement"
        if any(isinstance(clause, Jump) and clause.keyword == "return" for clause in walk_clauses(algorithm.body)):
            obstacle = "its algorithm has a return statement"
        values = {
            name: self._before_algorithm(self.variables[name], initial or name not in at_events) for name in targets
        }
        if obstacle is None:
            self._run(algorithm.body, values, True)
        return [
            Claim(f"algorithm for {name}", "algorithm", ref(name), values[name], algorithm.position, obstacle)
            for name in (targets if obstacle else elsewhere)
            if self.variables[name].type != "String"
        ]

    def _before_algorithm(self, variable: Variable, may_be_continuous: bool) -> Expr:
        continuous = may_be_continuous and variable.type == "Real" and variable.variability != "discrete"
        if continuous or variable.is_parameter:
            return variable.attribute("start") or ZERO
        return builtin("pre", ref(variable.name))


def _is_fatal(call: Expr) -> bool:
    level = call.args[2] if len(call.args) > 2 else None
    return is_builtin(call, "assert") and (level is None or (level.op == "enum" and level.args[0].name == "error"))


def _reinit_key(name: str) -> str:
    """A new value of a state is not what later statements read under its name."""
    return f"{name}\0"


def assigned(clauses: Iterable[Clause]) -> list[str]:
    lefts = [clause.left for clause in walk_clauses(clauses) if isinstance(clause, Equation | Assignment)]
    return list(dict.fromkeys(target.name for left in lefts for target in targets_of(left)))


def reinitialized(clauses: Iterable[Clause]) -> list[str]:
    calls = [clause.call for clause in walk_clauses(clauses) if isinstance(clause, Effect)]
    return list(dict.fromkeys(call.args[0].name for call in calls if is_builtin(call, "reinit")))


def _substituted(node: Expr, values: dict[str, Expr]) -> Expr:
    """`pre`, `der` and their like read the variable itself, whatever has been assigned so far."""

    def rule(part: Expr) -> Expr | None:
        if part.op == "builtin" and part.name in TEMPORAL:
            return part
        return values.get(part.name) if part.op == "ref" else None

    return rewriter(rule)(node) if values else node


def _parts(left: Expr, right: Expr) -> dict[str, Expr]:
    """The value of each variable of a left side, which may be a tuple, an array or a record of them."""
    if left.op == "ref":
        return {left.name: right}
    parts: dict[str, Expr] = {}
    for place, part in enumerate(left.args):
        if part is NOTHING:
            continue
        if left.op == "tuple":
            parts |= _parts(part, make("output", (right,), "", place))
        elif right.op == left.op:
            parts |= _parts(*(side.args[0] if side.op == "named" else side for side in (part, right.args[place])))
        elif left.op == "record":
            parts |= _parts(part.args[0], make("field", (right,), part.name))
        else:
            parts |= _parts(part, make("index", (right, integer(place + 1))))
    return parts
