"""Occurrences in the words of the written model: variables ahead, dummy derivatives, buffers and their guards."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from ..model.errors import RefusalError
from ..model.expression import (
    FALSE,
    ONE,
    TIME,
    ZERO,
    Expr,
    builtin,
    integer,
    is_builtin,
    literal_of,
    make,
    real,
    ref,
    rewriter,
    with_args,
)
from ..model.flat import VENDOR, Clause, Equation, Modifier, Modifiers, Variable
from ..model.printing import show
from ..symbolic import algebra
from ..symbolic.differentiate import Differentiator, NoDerivativeError, by
from ..symbolic.simplify import rebuild
from .lags import NONE, Lag, seconds
from .leaves import CLOCK, Leaf, leaf_of
from .names import derivative_name
from .startup import Context, Startup
from .states import Slot

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


def vendor(**entries: Expr | None) -> Modifiers:
    return (
        Modifier(VENDOR, None, tuple(Modifier(name, value) for name, value in entries.items() if value is not None)),
    )


class Spelling:
    """New variables and equations are made on demand, and gather in the lists."""

    def __init__(self, startup: Startup) -> None:
        self.startup = startup
        self.system = system = startup.system
        self.timing = startup.timing
        self.lags = startup.lags
        self.shift_variables: list[Variable] = []
        self.derivative_variables: list[Variable] = []
        self.parameters: list[Variable] = []
        self.initial_equations: list[Clause] = []
        self.delay_equations: list[Clause] = []
        self.links: list[Clause] = []
        self.switched = {slot for choice in startup.states.choices for slot in choice.candidates}
        self.ahead = {
            column: system.names.fresh(f"ahead({variable.name})")
            for column, variable in enumerate(system.columns)
            if variable.name and self.timing.leads[column].terms
        }
        self.buffers: dict[tuple[Expr, Lag | Expr], Expr] = {}
        self._variables: dict[Slot, Expr] = {}
        self._readers: dict[tuple[Context, bool, bool], Callable[[Expr], Expr]] = {}
        self._history_rules = Differentiator(by(TIME), system.lowering.types, system.lowering.functions)

    @cached_property
    def start_parameter(self) -> Expr:
        name = self.system.names.fresh("start time")
        self.parameters.append(Variable(name, variability="parameter", modifiers=(Modifier("fixed", FALSE),)))
        self.initial_equations.append(Equation(ref(name), TIME))
        return ref(name)

    def moment(self, before: Lag) -> Expr:
        """That long before the start. With no lead-in, the written model may be started at any time."""
        if self.timing.lead_in.terms:
            return self.lags.expression(seconds(self.system.start_time).minus(before))
        return algebra.minus(self.start_parameter, self.lags.expression(before))

    def is_before(self, onset: Lag) -> Expr:
        return make("<", (TIME, self.moment(onset)))

    def own_time(self, shift: Lag) -> Expr:
        running = algebra.plus(TIME, self.lags.expression(shift))
        return builtin("max", running, self.moment(NONE)) if self.timing.is_held(shift) else running

    def is_state(self, slot: Slot) -> bool:
        """For the whole run."""
        column, order = slot
        startup = self.startup
        if column < 0 or column in startup.derivatives.left_columns or order >= startup.jacobian.order[column]:
            return False
        return slot not in startup.states.dummies and slot not in self.switched

    def waits(self, slot: Slot) -> bool:
        return self.timing.is_held(self.startup.onset(slot))

    def now(self, slot: Slot) -> Expr:
        """The quantity at its lead."""
        column, order = slot
        below = (column, order - 1)
        if order and column in self.startup.derivatives.left_columns:
            return builtin("der", self.variable(below))
        if order and self.is_state(below) and not (self.waits(below) or self.is_state(slot) or slot in self.switched):
            return builtin("der", self.variable(below))
        return self.variable(slot)

    def variable(self, slot: Slot) -> Expr:
        """The quantity as a variable, also where `der()` could stand for it."""
        column, order = slot
        user = self.system.columns[column]
        name = self.ahead.get(column, user.name)
        if not order:
            return ref(name)
        if slot not in self._variables:
            below = (column, order - 1)
            is_rate = self.is_state(below) and self.waits(below) and not self.is_state(slot)
            name = self.system.names.fresh(
                f"rate({derivative_name(name, order - 1)})" if is_rate else derivative_name(name, order)
            )
            self._variables[slot] = ref(name)
            self.derivative_variables.append(
                Variable(name, annotation=self.note(user.name, order, self.timing.leads[column]))
            )
            if self.now(slot).op != "ref":
                self.links.append(Equation(ref(name), self.now(slot)))
        return self._variables[slot]

    def note(self, name: str, order: int, lead: Lag) -> Modifiers:
        """The annotation of a new variable."""
        is_past = self.lags.value(lead) < 0
        return vendor(
            variable=make("string", (), name),
            lead=self.lags.expression(lead) if lead.terms and not is_past else None,
            lag=self.lags.expression(NONE.minus(lead)) if is_past else None,
            order=integer(order) if order else None,
        )

    def reader(self, context: Context, simplify: bool = False, keep_delays: bool = False) -> Callable[[Expr], Expr]:
        """From a lowered expression to a written one. With `keep_delays` it takes the user's own expression, and a
        delay in it keeps its one buffer where it can.
        """
        key = (context, simplify, keep_delays)
        if key not in self._readers:

            def rule(node: Expr) -> Expr | None:
                op = node.op
                if self.system.lowering.is_leaf(node):
                    return (
                        self._leaf(leaf_of(node), context, read)
                        if node.name not in self.system.lowering.clocked
                        else node
                    )
                if op in _MIRRORED:
                    return self._time_relation(node, context, read)
                if op != "builtin":
                    return None
                if keep_delays and node.name == "delay" and self.can_keep(node):
                    return self._kept(node, read)
                if keep_delays and node.name in ("der", "delay"):
                    return self.reader(context)(self.system.lowering.lower(node))
                if node.name == "sample" and context.shift.terms:
                    return builtin(
                        "sample", algebra.minus(node.args[0], self.lags.expression(context.shift)), node.args[1]
                    )
                return None

            read = self._readers[key] = rewriter(rule, rebuild if simplify else with_args)
        return self._readers[key]

    def _time_relation(self, node: Expr, context: Context, read: Callable[[Expr], Expr]) -> Expr | None:
        """`time >= c` stays a comparison of `time` itself, which tools treat as a time event."""
        left, right = node.args
        for op, own, other in ((node.op, left, right), (_MIRRORED[node.op], right, left)):
            if own.op in ("time", "leaf") and own.name == CLOCK and not own.value and not leaf_of(own).varies:
                shift = context.shift.minus(self.lags.of(leaf_of(own).lag))
                if not shift.terms and not self.timing.is_held(shift):
                    return None
                limit = read(other)
                running = make(op, (TIME, algebra.minus(limit, self.lags.expression(shift)) if shift.terms else limit))
                if not self.timing.is_held(shift):
                    return running
                at_start = algebra.compare(op, self.moment(NONE), limit)
                return algebra.any_of(running, at_start) if op[0] == ">" else algebra.all_of(running, at_start)
        return None

    def _leaf(self, leaf: Leaf, context: Context, read: Callable[[Expr], Expr]) -> Expr:
        startup, shift = self.startup, context.shift
        if leaf.name != CLOCK and not (leaf.is_delayed or self.ahead or shift.terms or self.timing.lead_in.terms):
            return self.now(startup.slot(leaf))
        varying = read(leaf.varying)
        if leaf.name != CLOCK:
            value = self.past(startup.slot(leaf), startup.distance(leaf, shift), varying, leaf.longest)
        elif leaf.order:
            value = ONE
        elif leaf.varies:
            value = builtin("max", self._earlier(leaf, shift, varying), self.moment(NONE))
        else:
            value = self.own_time(shift.minus(self.lags.of(leaf.lag)))
        has_history = startup.has_history(leaf)
        end = self.timing.overridden.get(leaf.name, NONE)
        if startup.is_guarded(leaf, context):
            onset = startup.slope_onset(leaf, shift)
            if not has_history or self.lags.exceeds(end.plus(shift).minus(self.lags.of(leaf.lag)), onset):
                value = make("if", (make("<", (algebra.minus(TIME, varying), self.moment(onset))), ZERO, value))
        if not has_history:
            return value
        then = self._earlier(leaf, shift, varying)
        if leaf.varies:
            in_history = make("<", (then, self.moment(end)))
        else:
            in_history = self.is_before(end.plus(shift).minus(self.lags.of(leaf.lag)))
        history = self.history(leaf, then)
        if leaf.is_slope and self.lags.exceeds(context.onset, shift):  # its own time stands still until then
            history = algebra.choose(self.is_before(shift), ZERO, history)
        return make("if", (in_history, history, value))

    def _earlier(self, leaf: Leaf, shift: Lag, varying: Expr) -> Expr:
        return algebra.add([self.own_time(shift), algebra.negate(leaf.lag), algebra.negate(varying)])

    def history(self, leaf: Leaf, time: Expr) -> Expr:
        history = self.timing.histories[leaf.name]
        try:
            for _ in range(leaf.order):
                history = self._history_rules.of(history)
        except NoDerivativeError as error:
            message = f"The history of {leaf.name} has to be differentiated, but there is no derivative of {error}."
            raise RefusalError("unsupported", message, self.system.scope.scalars[leaf.name].position) from None
        return rewriter(lambda node: time if node is TIME else None)(history)

    def past(self, slot: Slot, distance: Lag, varying: Expr = ZERO, longest: Expr = ZERO) -> Expr:
        """The quantity, that far back from its lead."""
        if not distance.terms and varying is ZERO:
            return self.now(slot)
        column, order = slot
        user, source = self.system.columns[column], self.variable(slot)
        back = self.lags.expression(distance)
        amounts = (back,) if varying is ZERO else (algebra.plus(back, varying), algebra.plus(back, longest))
        key = (source, distance if varying is ZERO else amounts[0])
        if key not in self.buffers:
            lead = self.timing.leads[column].minus(distance)
            is_ahead = self.lags.value(lead) > 0 and varying is ZERO
            offset = self.lags.expression(lead) if is_ahead else algebra.minus(varying, self.lags.expression(lead))
            what = derivative_name(user.name, order)
            name = self.system.names.fresh(f"{'ahead' if is_ahead else 'past'}({what}, {show(offset)})")
            time = show(algebra.plus(TIME, offset if is_ahead else algebra.negate(offset)))
            annotation = self.note(user.name, order, lead if varying is ZERO else NONE)
            self.shift_variables.append(Variable(name, user.type, description=f"{what}({time})", annotation=annotation))
            self.buffers[key] = ref(name)
            self.delay_equations.append(self.delay_equation(name, source, user, amounts))
        return self.buffers[key]

    def delay_equation(self, name: str, source: Expr, like: Variable, amounts: tuple[Expr, ...]) -> Equation:
        """`name = delay(source, ...)`. What is not Real passes through a Real buffer."""
        amounts = tuple(real(amount.value) if amount.op == "int" else amount for amount in amounts)
        if like.type == "Real":
            return Equation(ref(name), builtin("delay", source, *amounts))
        literals = self.system.model.enumerations.get(like.type)
        if like.type not in ("Boolean", "Integer") and not literals:
            message = f"{like.name} would have to be delayed, and a {like.type} cannot be."
            raise RefusalError("unsupported", message, like.position)
        number, buffer = (self.system.names.fresh(f"{word}({name})") for word in ("number", "buffer"))
        self.shift_variables += [Variable(number), Variable(buffer)]
        as_number = (
            algebra.choose(source, ONE, ZERO)
            if like.type == "Boolean"
            else builtin("Integer", source)
            if literals
            else source
        )
        self.delay_equations += [
            Equation(ref(number), as_number),
            Equation(ref(buffer), builtin("delay", ref(number), *amounts)),
        ]
        if like.type == "Boolean":
            return Equation(ref(name), make(">", (ref(buffer), real(0.5))))
        if not literals:
            return Equation(ref(name), builtin("integer", algebra.plus(ref(buffer), real(0.5))))
        value = literal_of(like.type, literals[-1], len(literals))
        for ordinal in range(len(literals) - 1, 0, -1):
            below = make("<", (ref(buffer), real(ordinal + 0.5)))
            value = algebra.choose(below, literal_of(like.type, literals[ordinal - 1], ordinal), value)
        return Equation(ref(name), value)

    def can_keep(self, delay: Expr) -> bool:
        """Whether a delay in an equation that is neither shifted nor differentiated can stay as it is."""
        lowering = self.system.lowering
        leaves = lowering.leaves(lowering.lower(delay.args[0]))
        if not leaves or self.system.scope.number(delay.args[1]) == 0 or lowering.types.of(delay).name != "Real":
            return False
        if is_builtin(delay.args[0], "der") and len(leaves) == 1:
            return False
        columns = [self.startup.slot(leaf)[0] for leaf in leaves]
        return not any(leaf.name in self.timing.histories for leaf in leaves) and self.ahead.keys().isdisjoint(columns)

    def key_of(self, delay: Expr, read: Callable[[Expr], Expr]) -> tuple[Expr, Lag | Expr]:
        amount = delay.args[1]
        return read(delay.args[0]), read(amount) if self.system.scope.number(amount) is None else self.lags.of(amount)

    def _kept(self, delay: Expr, read: Callable[[Expr], Expr]) -> Expr:
        key = self.key_of(delay, read)
        if key not in self.buffers:
            source, amount = key
            if isinstance(amount, Lag) and source.op == "ref" and source.name in self.system.column_of:
                return self.past((self.system.column_of[source.name], 0), amount)
            label = f"past({show(source)}, {show(delay.args[1])})"
            name = self.system.names.fresh(label) if len(label) <= 60 else self.system.names.numbered("past")
            amounts = (self.lags.expression(amount),) if isinstance(amount, Lag) else (amount, delay.args[-1])
            self.shift_variables.append(Variable(name))
            self.buffers[key] = ref(name)
            self.delay_equations.append(self.delay_equation(name, source, Variable(name), amounts))
        return self.buffers[key]
