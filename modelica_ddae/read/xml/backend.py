"""Undoes what omc's back end did to a model before dumping it, and refuses it where a loss has left a trace.

- An alias, or a variable with a known value, becomes a variable and its equation. An alias's `fixed` counts once.
- `$whenCondition1` becomes the condition itself, back in its `when`. One that no `when` reads is a lost `elsewhen`.
- `$getPart` and `previous` show a lost clock.
- `delay(-1, der(x), d, d)` is `der(delay(x, d))`. For any other argument `e`, or a varying `d`, `delay(-1, e, d, m)` is
  0 until `d` has passed and then `delay(e, d, m)`. That gets a warning, as a history no longer counts.
"""

from __future__ import annotations

from collections.abc import Iterable

from ...messages.errors import Diagnostic, InputError, Position, warning
from ...model.expression import FALSE, TIME, ZERO, Expr, builtin, integer, is_builtin, make, ref, rewriter, walk
from ...model.flat import (
    Assignment,
    Clause,
    Equation,
    Modifier,
    Variable,
    When,
    expressions_of,
    map_bodies,
    map_clause,
    map_clauses,
    map_variable,
    walk_clauses,
)
from ...model.printing import show
from ..classes import Class
from .elements import USE_BASE

_CONDITION = "$whenCondition"
_START = "start of the run"
_WITH_INDEX = {"delay": 4, "sample": 3, "spatialDistribution": 7}  # arguments, the first of them a buffer's number
_CLOCKED = frozenset({"$getPart", "$_clkfire", "Clock", "previous", "hold", "interval", "firstTick"})


def undo_backend(model: Class, functions: list[Class]) -> list[Diagnostic]:
    """Undoes the back end's changes to the classes, in place, and gives warnings of what it cannot restore."""
    _refuse_clocks(model)
    _restore_conditions(model)
    calls = _BackendCalls(model)
    for definition in (*functions, model):
        definition.equations = [calls.clause(clause) for clause in definition.equations]
        definition.initial_equations = [calls.clause(clause) for clause in definition.initial_equations]
    model.variables = [map_variable(variable, calls.restore) for variable in model.variables]
    if calls.notes:
        unknown = (Modifier("fixed", FALSE),)
        model.variables.append(Variable(_START, "Real", "parameter", modifiers=unknown, position=model.position))
        model.initial_equations.append(Equation(ref(_START), TIME, model.position))
    return calls.notes


def _refuse_clocks(model: Class) -> None:
    bound = [Equation(ref(v.name), v.binding, v.position) for v in model.variables if v.binding is not None]
    clauses = [*model.equations, *model.initial_equations, *bound]
    calls = [node for node in walk(*expressions_of(clauses)) if node.op == "builtin"]
    traces = [call for call in calls if call.name in _CLOCKED or call.name.startswith("$")]
    if traces:
        position = next(c.position for c in clauses if any(node is traces[0] for node in walk(*expressions_of([c]))))
        if traces[0].name in _CLOCKED:
            message = f"omc's XML has lost the clock of a clocked equation; only {traces[0].name}(...) is left of it."
            raise InputError("lost_clock", message, position, USE_BASE)
        raise InputError("xml", f"omc's own operator {traces[0].name} is not understood.", position, USE_BASE)


def _condition_name(node: Expr) -> str | None:
    """Gives the name of omc's variable for a when-condition, if this is one. In a loop it is an array's element."""
    base = node.args[0] if node.op == "index" else node
    return base.name if base.op == "ref" and base.name.startswith(_CONDITION) else None


def _restore_conditions(model: Class) -> None:
    """Inlines omc's variables for when-conditions. One that no `when` reads belonged to a lost `elsewhen`."""
    definitions: dict[Expr, Equation | Assignment] = {}

    def without_definitions(clauses: Iterable[Clause]) -> list[Clause]:
        kept = []
        for clause in clauses:
            if isinstance(clause, Equation | Assignment) and _condition_name(clause.left):
                if definitions.setdefault(clause.left, clause).right is not clause.right:
                    raise InputError("xml", f"{show(clause.left)} has two meanings.", clause.position, USE_BASE)
            else:
                kept.append(map_bodies(clause, without_definitions))
        return kept

    equations, initial = without_definitions(model.equations), without_definitions(model.initial_equations)
    whens = [clause for clause in walk_clauses(equations) if isinstance(clause, When)]
    read = set(walk(*(branch.condition for when in whens for branch in when.branches)))
    for variable, definition in definitions.items():
        if variable not in read:
            message = f"omc's XML has lost the branch `elsewhen {show(definition.right)}` of a when-equation."
            raise InputError("lost_elsewhen", message, definition.position, USE_BASE)

    def rule(node: Expr) -> Expr | None:
        if _condition_name(node) is None:
            return None
        if node not in definitions:
            raise InputError("xml", f"The when-condition {show(node)} is not defined.", model.position, USE_BASE)
        return definitions[node].right

    restore = rewriter(rule)
    model.equations = list(map_clauses(equations, restore))
    model.initial_equations = list(map_clauses(initial, restore))
    defined = {_condition_name(variable) for variable in definitions}
    for declared in model.variables:
        if declared.name.startswith(_CONDITION) and declared.name.partition("[")[0] not in defined:
            message = f"omc's XML has lost what depends on the when-condition {declared.description or declared.name}."
            raise InputError("lost_elsewhen", message, declared.position, USE_BASE)
    model.variables = [variable for variable in model.variables if not variable.name.startswith(_CONDITION)]


class _BackendCalls:
    """Takes the buffers' numbers out of calls. The number -1 marks what omc made of the derivative of a delay."""

    def __init__(self, model: Class) -> None:
        self.parameters = {variable.name for variable in model.variables if variable.is_parameter}
        self.notes: list[Diagnostic] = []
        self.position: Position | None = None
        self.restore = rewriter(self._rule)

    def clause(self, clause: Clause) -> Clause:
        self.position = clause.position
        return map_clause(clause, self.restore)

    def _rule(self, node: Expr) -> Expr | None:
        if node.op != "builtin" or _WITH_INDEX.get(node.name) != len(node.args):
            return None
        args = [self.restore(arg) for arg in node.args[1:]]
        if node.name != "delay" or node.args[0] is not integer(-1):
            return builtin(node.name, *args)
        rate, lag, longest = args
        if self._is_constant(lag) and (delayed := self._integral(rate)) is not None:
            return builtin("der", builtin("delay", delayed, lag, longest))
        message = (
            f"omc has differentiated a delay to delay({show(rate)}, {show(lag)}). It is taken as 0 until the delay has "
            "passed, whatever history is given."
        )
        self.notes.append(warning("lost_derivative", message, self.position, USE_BASE))
        waits = make("<", (TIME, make("sum", (ref(_START), lag))))
        return make("if", (waits, ZERO, builtin("delay", *args)))

    def _is_constant(self, node: Expr) -> bool:
        if node.op in ("ref", "field", "index"):
            return show(node).replace(", ", ",") in self.parameters
        return node is not TIME and all(map(self._is_constant, node.args))

    def _integral(self, rate: Expr) -> Expr | None:
        """The expression of which `rate` is the derivative, if it is linear in derivatives."""
        if is_builtin(rate, "der") and len(rate.args) == 1:
            return rate.args[0]
        if rate.op in ("sum", "neg"):
            parts = [self._integral(term) for term in rate.args]
        elif rate.op in ("*", "/") and self._is_constant(rate.args[1]):
            parts = [self._integral(rate.args[0]), rate.args[1]]
        elif rate.op == "*" and self._is_constant(rate.args[0]):
            parts = [rate.args[0], self._integral(rate.args[1])]
        else:
            return None
        return None if None in parts else make(rate.op, tuple(part for part in parts if part is not None))
