"""A scalar model becomes a `SlotSystem`: when-clauses turn into plain equations and statements."""

from __future__ import annotations

from collections.abc import Sequence

from ...messages.errors import SimulationError, located
from ...model import algebra
from ...model.expression import FALSE, LITERALS, LOGIC, ZERO, Expr, builtin, is_builtin, make, rewriter, walk
from ...model.flat import (
    ONE_PASS,
    Algorithm,
    Assignment,
    Branch,
    Clause,
    Effect,
    Equation,
    For,
    If,
    Model,
    When,
    While,
    conditions_of,
    expressions_of,
    targets_of,
    walk_clauses,
)
from ...model.printing import show
from ...standard_library.external import as_print
from ..system import Procedure, Row, Slot, SlotSystem, slots_in
from .lower_expressions import ACTIVE, QUIET, SlotLowering
from .semi_linear import with_determined_slopes
from .source import literals_of, unsupported


def lower(model: Model) -> SlotSystem:
    system = _declare(model)
    walker = _ClauseLowering(system)
    walker.declarations()
    equations = with_determined_slopes(model.equations)
    for clauses, handle in ((equations, walker.equation), (model.initial_equations, walker.initial_equation)):
        for clause in clauses:
            walker.lowering.position = clause.position
            with located(clause.position):
                handle(clause)
    return system


def default_of(model: Model, type_name: str) -> Expr:
    """The start value of a variable that declares none."""
    if literals_of(model, type_name):
        return make("int", value=1)
    return {"Real": make("real", value=0.0), "Boolean": FALSE, "String": make("string")}.get(type_name, ZERO)


def _assigned(clauses: Sequence[Clause]) -> list[Expr]:
    sides = [clause.left for clause in walk_clauses(clauses) if isinstance(clause, Equation | Assignment)]
    return list(dict.fromkeys(target for left in sides for target in targets_of(left)))


def _declare(model: Model) -> SlotSystem:
    whens = [clause for clause in walk_clauses(model.equations) if isinstance(clause, When)]
    held = {target.name for target in _assigned(whens)}
    nodes = walk(*expressions_of(model.equations))
    differentiated = {node.args[0].name for node in nodes if is_builtin(node, "der") and node.args[0].op == "ref"}
    states: list[Slot] = []
    others: list[Slot] = []
    for variable in model.variables:
        if variable.type == "Clock":
            with located(variable.position):
                raise unsupported(f"clocked models, and {variable.name} is a Clock")
        if variable.is_parameter or variable.type in model.external_classes:
            kind = "parameter"
        else:
            is_discrete = variable.type != "Real" or variable.variability == "discrete" or variable.name in held
            kind = "discrete" if is_discrete else "continuous"
        is_state = kind == "continuous" and variable.name in differentiated and variable.causality != "input"
        (states if is_state else others).append(Slot(variable.name, variable.type, kind, variable))
    slots = [Slot("time"), *states, *[Slot(f"der({state.name})") for state in states], *others]
    named = {slot.name: k for k, slot in enumerate(slots) if slot.variable}
    guarded = {clause.position for clause in walk_clauses(whens) if isinstance(clause, Effect)}
    return SlotSystem(model, len(states), slots, named, guarded=guarded)


class _ClauseLowering:
    def __init__(self, system: SlotSystem) -> None:
        self.system = system
        self.lowering = SlotLowering(system)
        self.lower = self.lowering.lower
        self.event = self.lowering.flag("event")
        self.initial = self.lowering.flag("initial")
        self._at_start = rewriter(self._first_branch, holding=LOGIC)
        self._after_start = rewriter(self._actual, holding=LOGIC)

    def _actual(self, node: Expr) -> Expr | None:
        """Only the start has a use for the simplified expression of a homotopy."""
        if node.op != "if" or node.args[0].op != ">" or (weight := node.args[0].args[0]).op != "slot":
            return None
        return self._after_start(node.args[2]) if weight.value == self.system.flags.get("homotopy") else None

    def _first_branch(self, node: Expr) -> Expr | None:
        """Without its other branch, `if initial() then a else b` can be solved for a."""
        return self._at_start(node.args[1]) if node.op == "if" and node.args[0] is self.initial else None

    def declarations(self) -> None:
        system, lowering = self.system, self.lowering
        system.attributes = {"start": {}, "fixed": {}, "nominal": {}}
        for variable in system.model.variables:
            slot, lowering.position = system.named[variable.name], variable.position
            for modifier in variable.modifiers:
                if modifier.name in system.attributes and (value := modifier.value) is not None:
                    system.attributes[modifier.name][slot] = value if value.op in LITERALS else self.lower(value, QUIET)
            if variable.binding is not None:
                system.bindings[slot] = self.lower(variable.binding, QUIET)
            elif variable.causality == "input" and not variable.is_parameter:
                given = system.node(slot)
                if system.slots[slot].kind == "discrete":
                    given = lowering.add_slot(variable.name)
                    lowering.add_row(system.node(slot), self._discrete_input(given, variable.type))
                system.inputs[variable.name] = int(given.value)

    def _discrete_input(self, given: Expr, type_name: str) -> Expr:
        if type_name == "Real":
            return given
        if type_name == "Boolean":
            return self.lowering.crossing(">", algebra.minus(given, algebra.number(0.5)), False)
        return self.lowering.crossing("floor", algebra.plus(given, algebra.number(0.5)), False)

    def equation(self, clause: Clause) -> None:
        system = self.system
        if isinstance(clause, Equation):
            row = Row(self._side(clause.left), self._side(clause.right), clause.position)
            change = self._after_start if "homotopy" in system.flags else lambda side: side
            system.rows.append(Row(change(row.left), change(row.right), clause.position))
            system.start_rows.append(Row(self._at_start(row.left), self._at_start(row.right), clause.position))
        elif isinstance(clause, When):
            self._when(clause)
        elif isinstance(clause, Algorithm):
            self._algorithm(clause)
        else:
            system.effects += self._statements([clause], ACTIVE)

    def _side(self, node: Expr) -> Expr:
        return self.lowering.with_sums_named(self.lower(node))

    def initial_equation(self, clause: Clause) -> None:
        system = self.system
        if isinstance(clause, Equation):
            row = Row(self.lower(clause.left, QUIET), self.lower(clause.right, QUIET), clause.position)
            system.initial_rows.append(row)
        elif isinstance(clause, Algorithm):
            outputs = [self.lower(target) for target in _assigned(clause.body)]
            body: list[Clause] = [Assignment(output, self._start(output)) for output in outputs]
            body += self._statements(clause.body, QUIET)
            system.initial_rows += self._procedure(clause, body, outputs)
            system.initial_effects += [] if outputs else body
        else:
            system.initial_effects += self._statements([clause], QUIET)

    def _start(self, node: Expr) -> Expr:
        return self.system.attributes["start"].get(int(node.value)) or default_of(self.system.model, node.name)

    def _trigger(self, condition: Expr, apart: bool) -> tuple[Expr, list[Assignment]]:
        """Whether a branch of a when-clause is active, and the assignments of the slots that remember its condition."""
        edges, assignments = [], []
        for part in () if condition.name == "fill" else conditions_of(condition):
            now = self.lowering.add_slot(f"the condition {show(part)[:80]}", "Boolean", "discrete")
            value = self.lowering.lower_apart(part, ACTIVE) if apart else self.lower(part)
            assignments.append(Assignment(now, value, self.lowering.position))
            rises = algebra.all_of(self.event, algebra.invert(self.lowering.pre(now)))
            edges.append(algebra.all_of(now, algebra.any_of(self.initial, rises) if _acts_at_start(part) else rises))
        return algebra.any_of(*edges), assignments

    def _when(self, clause: When) -> None:
        system = self.system
        branches: list[tuple[Expr, bool, dict[Expr, Equation]]] = []
        effects = []
        for branch in clause.branches:
            self.lowering.position = clause.position
            active, conditions = self._trigger(branch.condition, apart=False)
            for condition in conditions:
                self.lowering.add_row(condition.left, condition.right)
            equations = {self._target(c): c for c in branch.body if isinstance(c, Equation)}
            branches.append((active, _acts_at_start(branch.condition), equations))
            others = [c for c in branch.body if not isinstance(c, Equation)]
            effects.append(Branch(active, tuple(self._statements(others, QUIET))))
        if any(branch.body for branch in effects):
            system.effects.append(If(tuple(effects), clause.position))
        for target in dict.fromkeys(target for *_, equations in branches for target in equations):
            value = at_start = before = self.lowering.pre(target)
            position = clause.position
            for active, acts_at_start, equations in reversed(branches):
                given = equations.get(target)
                position = given.position if given else position
                new = self.lower(given.right, QUIET) if given else before
                value = make("if", (active, new, value))
                at_start = make("if", (active, new, at_start)) if acts_at_start else at_start
            system.rows.append(Row(target, value, position, explicit=True))
            system.start_rows.append(Row(target, at_start, position, explicit=at_start is not before))

    def _target(self, equation: Equation) -> Expr:
        if equation.left.op != "ref":
            message = f"In a when-equation the left side must be a variable, not {show(equation.left)}."
            raise SimulationError("when_equation", message, equation.position, "Solve the equation for its variable.")
        return self.lower(equation.left)

    def _algorithm(self, clause: Algorithm) -> None:
        system = self.system
        conditions: list[Expr] = []
        body = self._statements(clause.body, ACTIVE, conditions)
        outputs = [self.lower(target) for target in _assigned(clause.body)]
        if not outputs and not conditions:
            system.effects += body
            return
        discrete = {output for output in outputs if system.slots[int(output.value)].kind == "discrete"}
        first = [Assignment(o, self.lowering.pre(o) if o in discrete else self._start(o)) for o in outputs]
        system.rows += self._procedure(clause, [*first, *body], outputs + conditions)
        # What only a when-statement assigns equals its `pre` at the start, and an initial equation may give either.
        acting = [c for c in clause.body if not isinstance(c, When) or any(_acts_at_start(b[0]) for b in c.branches)]
        computed = [self.lower(target) for target in _assigned(acting)]
        idle = set(outputs).difference(computed)
        system.start_rows += [Row(o, self.lowering.pre(o), clause.position) for o in outputs if o in idle]
        resting = [Assignment(each.left, each.right) for each in first if each.left not in idle]
        system.start_rows += self._procedure(clause, [*resting, *body], computed + conditions)

    def _procedure(self, clause: Algorithm, body: Sequence[Clause], outputs: list[Expr]) -> list[Row]:
        slots = tuple([int(output.value) for output in outputs])
        own = set(slots)
        inputs = tuple([slot for slot in slots_in(*expressions_of(body)) if slot not in own])
        procedure = Procedure(tuple(body), slots, inputs)
        return [Row(output, output, clause.position, procedure=procedure) for output in outputs]

    def _statements(self, clauses: Sequence[Clause], mode: str, conditions: list[Expr] | None = None) -> list[Clause]:
        """`conditions` collects the slots of the conditions of when-statements."""
        statements: list[Clause] = []
        lower = self.lowering.lower_apart
        for clause in clauses:
            at = self.lowering.position = clause.position
            if isinstance(clause, Assignment):
                statements.append(Assignment(self.lower(clause.left, QUIET), lower(clause.right, mode), at))
            elif isinstance(clause, Effect):
                statements.append(Effect(self._effect(clause.call, mode), at))
            elif isinstance(clause, If):
                tests = [lower(branch.condition, mode) for branch in clause.branches]
                bodies = [tuple(self._statements(branch.body, mode, conditions)) for branch in clause.branches]
                statements.append(If(tuple(map(Branch, tests, bodies)), at))
            elif isinstance(clause, When) and conditions is not None:
                triggers = [self._trigger(branch.condition, apart=True) for branch in clause.branches]
                assignments = [assignment for _, each in triggers for assignment in each]
                conditions += [assignment.left for assignment in assignments]
                bodies = [tuple(self._statements(branch.body, QUIET)) for branch in clause.branches]
                statements += [*assignments, If(tuple(map(Branch, [active for active, _ in triggers], bodies)), at)]
            elif isinstance(clause, For):
                body = tuple(self._statements(clause.body, mode if clause.values is ONE_PASS else QUIET))
                statements.append(For(clause.iterator, self.lower(clause.values, QUIET), body, at))
            elif isinstance(clause, While):
                test = self.lower(clause.condition, QUIET)
                statements.append(While(test, tuple(self._statements(clause.body, QUIET)), at))
            elif isinstance(clause, When):
                raise unsupported("a when-clause in this place")
            else:
                statements.append(clause)
        return statements

    def _effect(self, call: Expr, mode: str) -> Expr:
        call = as_print(call, self.system.model)
        if is_builtin(call, "assert"):
            condition = self.lowering.lower_apart(call.args[0], mode)
            return builtin("assert", condition, *[self.lower(a, QUIET) for a in call.args[1:]])
        lowered = self.lower(call, QUIET)
        if is_builtin(call, "reinit") and not (
            lowered.args[0].op == "slot" and 0 < lowered.args[0].value <= self.system.states
        ):
            message = f"reinit() is applied to {show(call.args[0])}, which is not a state."
            raise SimulationError("reinit", message, remedy="Give it stateSelect = StateSelect.always.")
        return lowered


def _acts_at_start(condition: Expr) -> bool:
    """Only `initial()` itself makes a branch act during initialization (specification 3.6, section 8.6)."""
    return any(is_builtin(part, "initial") for part in conditions_of(condition))
