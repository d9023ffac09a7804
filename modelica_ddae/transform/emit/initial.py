"""Initial conditions. They hold at the user's start, while a tool applies them at the start of the lead-in.

That is the same for all that rests. A condition on something that moves is *late*: it is solved again at the own start
of the states that it fixes, which are reset there. Where that cannot be done, the run checks it and stops if it fails.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from ...messages.errors import Diagnostic, RefusalError, warning
from ...messages.phrases import listing, shortened
from ...model import algebra
from ...model.expression import (
    BUILTIN,
    FALSE,
    TIME,
    TRUE,
    ZERO,
    Expr,
    builtin,
    is_builtin,
    make,
    names_in,
    real,
    ref,
    rewriter,
    string,
    with_args,
)
from ...model.flat import (
    Algorithm,
    Branch,
    Clause,
    Effect,
    Equation,
    Modifier,
    Variable,
    When,
    expressions_of,
    map_clause,
)
from ...model.printing import show
from ...model.simplify import rebuild
from ...structure import extend_matching
from ..analysis.operating_point import fixed_variables, start_equation
from ..dae.lags import NONE, Lag
from ..dae.lowering import CLOCK, Leaf, leaf_of
from ..dae.system import Quantity
from ..reduction.startup import WrittenRow
from .written_variables import WrittenVariables

_TOLERANCE = real(1e-5)


def _no_pre(node: Expr) -> Expr | None:
    return ZERO if is_builtin(node, "pre") else None


@dataclass
class InitialConditions:
    written: WrittenVariables
    equation_of: Callable[[WrittenRow], Clause]
    initial_equations: list[Clause] = field(default_factory=list)
    variables: list[Variable] = field(default_factory=list)
    equations: list[Clause] = field(default_factory=list)
    diagnostics: list[Diagnostic] = field(default_factory=list)
    _without_pre: Callable[[Expr], Expr] = field(default_factory=lambda: rewriter(_no_pre, holding=BUILTIN))

    def add_all(self) -> None:
        written = self.written
        system = written.system
        read = self._reader(None)
        self.initial_equations += [map_clause(c, read) for c in system.initial if not self._is_late_effect(c)]
        if not written.timing.lead_in.terms:
            return
        self._restart_early_states()
        conditions = [*map(start_equation, fixed_variables(system.scope, system.columns)), *system.initial]
        late = [clause for clause in conditions if self._late_leaves(clause)]
        for clause in late:
            if isinstance(clause, Algorithm):
                names = listing(leaf.name for leaf in self._late_leaves(clause))
                message = f"This initial algorithm reads {names}, which a shifted equation changes before the start."
                raise RefusalError("unsupported", message, clause.position, "Write it as initial equations.")
        equations = [clause for clause in late if isinstance(clause, Equation)]
        applied = bool(equations) and self._apply([c for c in conditions if isinstance(c, Equation)], equations)
        for clause in late:
            if not (applied and isinstance(clause, Equation)):
                self._check(clause)

    def _is_late_effect(self, clause: Clause) -> bool:
        return not isinstance(clause, Equation | Algorithm) and bool(self._late_leaves(clause))

    def _reach(self, leaf: Leaf) -> Lag:
        """How long before the start the written model has this occurrence's value."""
        startup = self.written.startup
        return startup.lead(startup.quantity(leaf)[0]).plus(startup.lags.of(leaf.lag))

    def _leaves(self, clause: Clause) -> list[Leaf]:
        startup = self.written.startup
        leaves = self.written.system.lowering.leaves(*map(self._without_pre, expressions_of([clause])))
        return [leaf for leaf in leaves if startup.quantity(leaf)[0] >= 0 and not startup.has_history(leaf)]

    def _late_leaves(self, clause: Clause) -> list[Leaf]:
        startup = self.written.startup
        if not startup.timing.lead_in.terms:
            return []
        return [
            leaf
            for leaf in self._leaves(clause)
            if startup.compare.exceeds(startup.onset((startup.quantity(leaf)[0], leaf.held)), self._reach(leaf))
            and (leaf.is_delayed or startup.quantity(leaf) not in startup.early)
        ]

    def _reader(self, shift: Lag | None) -> Callable[[Expr], Expr]:
        """For an initial equation as it is read that long before the start; with None, at the written model's start."""
        written = self.written
        startup, compare = written.startup, written.compare

        def rule(node: Expr) -> Expr | None:
            if not written.system.lowering.is_leaf(node) or node.name in written.system.lowering.clocked:
                return None
            leaf = leaf_of(node)
            start = written.moment(NONE) if written.timing.lead_in.terms else TIME
            if leaf.name == CLOCK:
                return ZERO if leaf.order else start
            if startup.has_history(leaf):
                then = algebra.add([start, algebra.negate(leaf.lag), algebra.negate(read(leaf.varying))])
                return written.history(leaf, then)
            column = startup.quantity(leaf)[0]
            if leaf.is_outer_derivative and compare.exceeds(self._reach(leaf), startup.onset((column, leaf.held))):
                return ZERO
            return written.past(startup.quantity(leaf), NONE if shift is None else startup.distance(leaf, shift))

        read = rewriter(rule, lambda node, args: rebuild(node, args) if ZERO in args else with_args(node, args))
        return read

    def _at(self, before: Lag, body: list[Clause]) -> None:
        self.equations.append(When((Branch(make(">=", (TIME, self.written.moment(before))), tuple(body)),)))

    def _restart_early_states(self) -> None:
        written = self.written
        for quantity in written.startup.early:
            user = written.system.columns[quantity[0]]
            if not written.is_state(quantity):
                name = user.name
                message = f"An equation gives the slope of the past of {name}, and {name} is a state only at times."
                raise RefusalError("unsupported", message, user.position, "Use stateSelect.")
            state = written.now(quantity)
            first = written.add_parameter(f"first({state.name})")
            self.initial_equations.append(Equation(first, state))
            self._at(written.startup.lead(quantity[0]), [Effect(builtin("reinit", state, first))])
            message = (
                f"An equation gives the slope of the past of {user.name}. That past is integrated from the start "
                f"value, and {user.name} jumps back to its start value at the start."
            )
            self.diagnostics.append(warning("past_slope", message, user.position))

    def _check(self, clause: Clause) -> None:
        compare, late = self.written.compare, self._late_leaves(clause)
        shift = self._reach(late[0])
        for leaf in late:
            shift = compare.smaller(shift, self._reach(leaf))
        check = map_clause(clause, self._reader(shift))
        if isinstance(clause, Equation) and isinstance(check, Equation):
            left, right = check.left, check.right
            text = shortened(f"{show(clause.left)} = {show(clause.right)}")
            size = algebra.add([real(1), builtin("abs", left), builtin("abs", right)])
            close = make("<=", (builtin("abs", algebra.minus(left, right)), algebra.times(_TOLERANCE, size)))
            is_real = self.written.system.lowering.types.of(clause.left).name in ("Real", "Integer")
            failure = string(
                f"The initial condition {text} does not hold, because the lead-in has changed what it reads."
            )
            check = Effect(builtin("assert", close if is_real else make("==", (left, right)), failure))
            message = (
                f"The initial condition {text} reads {listing(leaf.name for leaf in late)}, which a shifted "
                "equation may change before the start. It is applied at the start of the lead-in. The run stops if it "
                "no longer holds at the start."
            )
            self.diagnostics.append(warning("late_initial", message, clause.position, "Let the model rest at first."))
        self._at(shift, [check])

    def _fixed_states(self, early: list[Equation], late: list[Equation]) -> list[Quantity] | None:
        """The states that the late conditions fix, once the others have taken theirs."""
        written = self.written
        startup, scope = written.startup, written.system.scope
        columns: dict[Quantity | str, int] = {quantity: number for number, quantity in enumerate(startup.source)}

        def row(leaves: list[Leaf], clause: Clause) -> list[int]:
            quantities = [
                s
                for s in map(startup.quantity, leaves)
                if s in startup.source or written.is_state(s) or s in written.switched
            ]
            parameters = [
                n for n in names_in(*expressions_of([clause])) if n in scope.scalars and scope.scalars[n].is_parameter
            ]
            names = [name for name in parameters if scope.known(ref(name)) is None]
            unknowns: list[Quantity | str] = [*quantities, *names]
            return [columns.setdefault(each, len(columns)) for each in unknowns]

        rows = [row(startup.reads[step], startup.clause(step)) for step in startup.source.values()]
        count = len(rows)
        rows += [row(self._leaves(equation), equation) for equation in (*early, *late)]
        matched = [*range(count), *[-1] * (len(rows) - count)]
        before = extend_matching(rows, len(columns), range(count, count + len(early)), matched)
        after = extend_matching(rows, len(columns), range(count + len(early), len(rows)), before)
        names = list(columns)
        determined = [names[column] for column in sorted(set(after) - set(before) - {-1})]
        states = [
            quantity
            for quantity in determined
            if not isinstance(quantity, str) and written.is_state(quantity) and quantity not in startup.early
        ]
        return states if len(states) == len(late) else None

    def _apply(self, conditions: list[Equation], late: list[Equation]) -> bool:
        """Solve the late conditions during the lead-in, on copies of what depends on the states, and reset these."""
        written = self.written
        startup, compare = written.startup, written.compare
        while True:
            states = self._fixed_states([equation for equation in conditions if equation not in late], late)
            if states is None:
                return False
            changed = startup.downstream(states)
            more = [
                e for e in conditions if e not in late and any(startup.quantity(x) in changed for x in self._leaves(e))
            ]
            if not more:
                break
            late = late + more
        shift = startup.lead(states[0][0])
        reads = [leaf for equation in late for leaf in self._leaves(equation)]
        copied = self._needed([startup.quantity(leaf) for leaf in reads], changed) | dict.fromkeys(states)
        steps = sorted({startup.source[quantity] for quantity in copied if quantity in startup.source})
        everything = [*reads, *(leaf for leaves in startup.reads.values() for leaf in leaves)]
        if (
            not written.timing.is_held(shift)
            or any(leaf.is_delayed and startup.quantity(leaf) in changed for leaf in everything)  # a stale past
            or any(compare.differ(startup.lead(column), shift) for column, _ in copied)
            or any(compare.exceeds(shift, self._reach(leaf)) for each in late for leaf in self._late_leaves(each))
            or any(written.system.clause_of_row[row].kind != "continuous" for row, _ in steps)
        ):
            return False
        self._reset(states, late, list(copied), steps, shift)
        return True

    def _needed(self, quantities: list[Quantity], changed: dict[Quantity, None]) -> dict[Quantity, None]:
        startup = self.written.startup
        needed: dict[Quantity, None] = {}
        while quantities:
            quantity = quantities.pop()
            if quantity in changed and quantity not in needed:
                needed[quantity] = None
                if quantity in startup.source:
                    quantities += map(startup.quantity, startup.reads[startup.source[quantity]])
        return needed

    def _reset(
        self, states: list[Quantity], late: list[Equation], copied: list[Quantity], steps: list[WrittenRow], shift: Lag
    ) -> None:
        written = self.written
        names = written.system.names
        copies = {}
        for column, order in copied:
            original = written.now((column, order))
            start = None if order else written.system.columns[column].attribute("start")
            copies[original] = ref(names.fresh(f"initial({show(original)})"))
            self.variables.append(Variable(copies[original].name).with_attribute("start", start))
        copy = rewriter(copies.get)
        started = ref(names.fresh("started"))
        at_first_false = (Modifier("start", FALSE), Modifier("fixed", TRUE))
        self.variables.append(Variable(started.name, "Boolean", modifiers=at_first_false))
        self.equations += [map_clause(self.equation_of(step), copy) for step in steps]
        read = self._reader(shift)
        body: list[Clause] = [Equation(started, TRUE)]
        for state, equation in zip(map(written.now, states), late, strict=True):
            residual = copy(algebra.minus(read(equation.left), read(equation.right)))
            following = algebra.minus(copies[state], state)
            self.equations.append(Equation(ZERO, algebra.choose(builtin("pre", started), following, residual)))
            body.append(Effect(builtin("reinit", state, copies[state])))
        self._at(shift, body)
