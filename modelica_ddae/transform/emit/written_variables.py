"""The written variable for each occurrence: variables ahead, dummy derivatives, buffers and their guards."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property, partial
from itertools import filterfalse, repeat
from operator import attrgetter
from typing import cast

from ...messages.errors import RefusalError
from ...model import algebra
from ...model.expression import (
    ANY_KIND,
    FALSE,
    ONE,
    TIME,
    ZERO,
    Expr,
    builtin,
    integer,
    is_builtin,
    make,
    ref,
    rewriter,
    with_args,
)
from ...model.flat import VENDOR, Clause, Equation, Modifier, Modifiers, Variable
from ...model.memo import Memo
from ...model.printing import show
from ...model.simplify import rebuild
from ...symbolic.calculus.differentiate import Differentiator, NoDerivativeError, by
from ..dae.lags import NONE, Lag, Lags, seconds
from ..dae.lowering import CLOCK, Leaf, leaf_of
from ..dae.names import derivative_name
from ..dae.system import Quantity
from ..dae.templates import Instance
from ..reduction.startup import Context, Startup
from .buffers import Delays, buffer

_name = attrgetter("name")
_kind = attrgetter("op", "value", "args")
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


def vendor(**entries: Expr | None) -> Modifiers:
    return vendor_of(*[Modifier(name, value) for name, value in entries.items() if value is not None])


def vendor_of(*entries: Modifier) -> Modifiers:
    return (Modifier(VENDOR, None, entries),)


@cache
def order_entry(order: int) -> Modifiers:
    return (Modifier("order", integer(order)),) if order else ()


class WrittenVariables:
    """New variables and equations are made on demand, and gather in the lists."""

    def __init__(self, startup: Startup) -> None:
        self.startup = startup
        self.system = system = startup.system
        self.timing = startup.timing
        self.lags, self.compare = startup.lags, startup.compare
        self.shift_variables: list[Variable] = []
        self.derivative_variables: list[Variable] = []
        self.parameters: list[Variable] = []
        self.initial_equations: list[Clause] = []
        self.delays = Delays()
        self.links: list[Clause] = []
        self.discrete_buffers: dict[Expr, str] = {}
        self.switched = {quantity for choice in startup.states.choices for quantity in choice.candidates}
        self.states = dict.fromkeys(filterfalse(self.switched.__contains__, startup.states.first))
        """The quantities that are states for the whole run."""
        self.ahead = {
            column: system.names.fresh(f"ahead({variable.name})")
            for column, variable in enumerate(system.columns)
            if variable.name and self.timing.leads[column].terms
        }
        self.user_names = {name: system.columns[column].name for column, name in self.ahead.items()}
        """For each variable ahead and each derivative, the name of the user's variable."""
        self.buffered_names: dict[str, str] = {}
        """For each variable that a buffer gives, the name of the user's variable."""
        self._is_in_step = not (self.ahead or self.timing.lead_in.terms)
        self._is_plain = self._is_in_step and not (self.timing.histories or self.timing.is_shifted)
        self.buffers: dict[tuple[Expr, Lag | Expr], Expr] = {}
        self._linked: dict[Quantity, Expr] = {}
        self._now: dict[int, list[Expr | None]] = Memo(lambda _: [None] * len(system.columns))  # by order and column
        self.notes = Memo(partial(_note, self.lags))
        self._labels = Memo(partial(_label, self.lags))
        self._before: dict[Lag, Expr] = {}
        self._readers: dict[tuple[Context, bool, bool], Callable[[Expr], Expr]] = {}
        self._history_rules = Differentiator(by(TIME), system.lowering.types, system.lowering.functions)
        quantities = [(c, k) for c, order in enumerate(startup.jacobian.order) if order for k in range(1, order + 1)]
        quantities = list(filterfalse(self._is_integrated, quantities))
        for (column, order), node in zip(quantities, self._new_derivatives(quantities), strict=True):
            self._now[order][column] = node

    @cached_property
    def start_parameter(self) -> Expr:
        return self.add_parameter("start time", value=TIME)

    def add_parameter(self, wanted: str, type_name: str = "Real", value: Expr | None = None) -> Expr:
        """Declares a parameter that initialization finds. Without a `value`, the caller gives it its equation."""
        name = self.system.names.fresh(wanted)
        self.parameters.append(Variable(name, type_name, "parameter", modifiers=(Modifier("fixed", FALSE),)))
        self.initial_equations += [] if value is None else [Equation(ref(name), value)]
        return ref(name)

    def moment(self, before: Lag) -> Expr:
        """The time that long before the user's start. With no lead-in, that start is whenever the run begins."""
        if self.timing.lead_in.terms:
            return self.lags.expression(seconds(self.system.start_time).minus(before))
        return algebra.minus(self.start_parameter, self.lags.expression(before))

    def is_before(self, onset: Lag) -> Expr:
        relation = self._before.get(onset)
        if relation is None:
            relation = self._before[onset] = make("<", (TIME, self.moment(onset)))
        return relation

    def own_time(self, shift: Lag) -> Expr:
        running = algebra.plus(TIME, self.lags.expression(shift))
        return builtin("max", running, self.moment(NONE)) if self.timing.is_held(shift) else running

    def is_state(self, quantity: Quantity) -> bool:
        return quantity in self.states

    def waits(self, quantity: Quantity) -> bool:
        return self.timing.is_held(self.startup.onset(quantity))

    def now(self, quantity: Quantity) -> Expr:
        """The quantity at its lead."""
        column, order = quantity
        known = self._now[order]
        node = known[column]
        if node is None:
            if not order:
                node = ref(self.ahead.get(column) or self.system.columns[column].name)
            elif self._is_integrated(quantity):
                node = builtin("der", self.variable((column, order - 1)))
            else:
                (node,) = self._new_derivatives([quantity])
            known[column] = node
        return node

    def _is_integrated(self, quantity: Quantity) -> bool:
        """Whether `der()` stands for this derivative."""
        below = (quantity[0], quantity[1] - 1)
        if below in self.states:
            return not (self.waits(below) or quantity in self.states or quantity in self.switched)
        return quantity[0] in self.startup.derivatives.left_columns

    def variable(self, quantity: Quantity) -> Expr:
        """The quantity as a variable, also where `der()` could stand for it."""
        if not (quantity[1] and self._is_integrated(quantity)):
            return self.now(quantity)
        if quantity not in self._linked:
            (self._linked[quantity],) = self._new_derivatives([quantity])
            self.links.append(Equation(self._linked[quantity], self.now(quantity)))
        return self._linked[quantity]

    def _new_derivatives(self, quantities: list[Quantity]) -> Iterable[Expr]:
        columns, leads, states = self.system.columns, self.timing.leads, self.states
        users = [columns[column].name for column, _ in quantities]
        wanted = []
        for (column, order), user in zip(quantities, users, strict=True):
            below = (column, order - 1)
            word = "rate" if below in states and self.waits(below) and (column, order) not in states else "der"
            wanted.append(f"{word}({derivative_name(self.ahead.get(column, user), order - 1)})")
        names = self.system.names.all_fresh(wanted)
        notes = [self.notes[leads[column], order] for column, order in quantities]
        self.derivative_variables += new_variables(names, annotations=notes)
        self.user_names.update(zip(names, users, strict=True))
        return map(ref, names)

    def time_text(self, lead: Lag) -> str:
        """The own time at this lead as text, such as `time + tau`."""
        return self._labels[lead, ZERO][2] if lead.terms else "time"

    def sides(self, lowered: Instance, context: Context, simplify: bool) -> Sequence[Expr]:
        """The two sides of an equation as it is written."""
        return list(map(self.reader(context, simplify), lowered.sides()))

    def atoms(self, lowered: Sequence[Expr], contexts: Iterable[Context]) -> Sequence[Expr]:
        """Atoms of plain templates as they are written, each in its context."""
        if self._is_plain:
            kinds = set(map(_kind, lowered))
            (op, order, delay), *others = kinds
            if not others and op == "ref":
                return lowered
            if not others and op == "leaf" and (not delay or delay[0] is ZERO) and CLOCK not in map(_name, lowered):
                columns = list(map(self.system.column_of.__getitem__, map(_name, lowered)))
                known = list(map(self._now[order].__getitem__, columns))
                return cast("list[Expr]", known) if all(known) else list(map(self.now, zip(columns, repeat(order))))
        return list(map(self._occurrence, lowered, contexts))

    def reader(self, context: Context, simplify: bool = False, keep_delays: bool = False) -> Callable[[Expr], Expr]:
        """From a lowered expression to a written one. With `keep_delays` it takes the user's own expression, and a
        delay in it keeps its one buffer where it can.
        """
        key = (context, simplify, keep_delays)
        if key not in self._readers:

            def rule(node: Expr) -> Expr | None:
                op = node.op
                if op == "ref" or op == "leaf" or op == "time":
                    return self._occurrence(node, context, read)
                if op in _MIRRORED:
                    return self._time_relation(node, context, read)
                if op != "builtin":
                    return None
                if keep_delays and node.name == "delay" and self.can_keep(node):
                    return self._kept(node, read)
                if keep_delays and node.name in ("der", "delay"):
                    return self.reader(context)(self.system.lowering.lower(node))
                if node.name == "sample" and context.shift.terms:
                    first = algebra.minus(node.args[0], self.lags.expression(context.shift))
                    return builtin("sample", first, node.args[1])
                return None

            # With no shift and no lead-in, arithmetic on variables and `time` stays as it is.
            is_same = self._is_in_step and not (self.timing.histories or context.shift.terms)
            read = self._readers[key] = rewriter(rule, rebuild if simplify else with_args, ANY_KIND * is_same)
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

    def _occurrence(self, node: Expr, context: Context, read: Callable[[Expr], Expr] | None = None) -> Expr:
        """The written form of a variable or of time. `read` writes the delay time, if that varies."""
        column, delay = self.system.column_of.get(node.name), node.args
        if column is None:
            if node.name != CLOCK:  # a parameter, or what is clocked
                return node
        elif (
            self._is_in_step and delay[0] is ZERO is delay[2] and not context.shift.terms
            if delay
            else self.timing.leads[column] == context.shift and node.name not in self.timing.histories
        ):
            order = int(node.value)
            return self._now[order][column] or self.now((column, order))
        leaf = leaf_of(node)
        return self._leaf(leaf, context, read(leaf.varying) if read else ZERO)

    def _leaf(self, leaf: Leaf, context: Context, varying: Expr) -> Expr:
        startup, shift = self.startup, context.shift
        if leaf.name != CLOCK:
            value = self.past(startup.quantity(leaf), startup.distance(leaf, shift), varying, leaf.longest)
            if leaf.held == leaf.order and not self.timing.histories:
                return value
        elif leaf.order:
            value = ONE
        elif leaf.varies:
            value = builtin("max", self._earlier(leaf, shift, varying), self.moment(NONE))
        else:
            value = self.own_time(shift.minus(self.lags.of(leaf.lag)))
        has_history = startup.has_history(leaf)
        end = self.timing.overridden.get(leaf.name, NONE)
        if startup.is_guarded(leaf, context):
            onset = startup.derivative_onset(leaf, shift)
            if not has_history or self.compare.exceeds(end.plus(shift).minus(self.lags.of(leaf.lag)), onset):
                value = make("if", (make("<", (algebra.minus(TIME, varying), self.moment(onset))), ZERO, value))
        if not has_history:
            return value
        then = self._earlier(leaf, shift, varying)
        if leaf.varies:
            in_history = make("<", (then, self.moment(end)))
        else:
            in_history = self.is_before(end.plus(shift).minus(self.lags.of(leaf.lag)))
        history = self.history(leaf, then)
        if leaf.is_outer_derivative and self.compare.exceeds(context.onset, shift):  # its own time waits until then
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

    def past(self, quantity: Quantity, distance: Lag, varying: Expr = ZERO, longest: Expr = ZERO) -> Expr:
        """The quantity, that far back from its lead."""
        if not distance.terms and varying is ZERO:
            return self.now(quantity)
        column, order = quantity
        user, source = self.system.columns[column], self.variable(quantity)
        back = self.lags.expression(distance)
        amounts = (back,) if varying is ZERO else (algebra.plus(back, varying), algebra.plus(back, longest))
        key = (source, distance if varying is ZERO else amounts[0])
        buffered = self.buffers.get(key)
        if buffered is None:
            lead = self.timing.leads[column].minus(distance)
            word, offset, time = self._labels[lead, varying]
            what = derivative_name(user.name, order)
            name = self.system.names.fresh(f"{word}({what}, {offset})")
            annotation = self.notes[lead if varying is ZERO else NONE, order]
            self.shift_variables.append(Variable(name, user.type, description=f"{what}({time})", annotation=annotation))
            self.buffered_names[name] = user.name
            buffered = self.buffers[key] = ref(name)
            self.add_buffer(self.delays, buffered, source, user, amounts)
        return buffered

    def add_buffer(
        self, section: Delays, target: Expr, source: Expr, like: Variable, amounts: tuple[Expr, ...]
    ) -> None:
        """`target = delay(source, ...)` goes to the section, and any other equations of its buffer to `delays`."""
        if like.type == "Real" and section.add(target, source, amounts):
            return
        variables, equations, numbers = buffer(target.name, source, like, amounts, self.system.model, self.system.names)
        self.shift_variables += variables
        self.discrete_buffers |= numbers
        self.delays.clauses += equations[:-1]
        section.clauses.append(equations[-1])

    def can_keep(self, delay: Expr) -> bool:
        """Whether a delay in an equation that is neither shifted nor differentiated can stay as it is."""
        lowering = self.system.lowering
        leaves = lowering.leaves(lowering.lower(delay.args[0]))
        if not leaves or self.system.scope.number(delay.args[1]) == 0 or lowering.types.of(delay).name != "Real":
            return False
        if is_builtin(delay.args[0], "der") and len(leaves) == 1:
            return False
        columns = [self.startup.quantity(leaf)[0] for leaf in leaves]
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
            self.add_buffer(self.delays, ref(name), source, Variable(name), amounts)
        return self.buffers[key]


def new_variables(
    names: list[str],
    kind: str = "Real",
    attributes: Iterable[Modifiers] = repeat(()),
    descriptions: Iterable[str] = repeat(""),
    annotations: Iterable[Modifiers] = repeat(()),
) -> list[Variable]:
    blank, sizes, bindings = repeat(""), repeat(()), repeat(None)
    return list(
        map(Variable, names, repeat(kind), blank, blank, sizes, attributes, bindings, descriptions, annotations)
    )


def _note(lags: Lags, quantity: tuple[Lag, int]) -> Modifiers:
    """The annotation of a new variable with this lead and order, as a draft has it."""
    lead, order = quantity
    if not lead.terms:
        return vendor_of(*order_entry(order))
    is_past = lags.value(lead) < 0
    amount = lags.expression(NONE.minus(lead) if is_past else lead)
    return vendor_of(Modifier("lag" if is_past else "lead", amount), *order_entry(order))


def _label(lags: Lags, when: tuple[Lag, Expr]) -> tuple[str, str, str]:
    """For a shift variable at a lead, less a delay time that varies: `ahead` or `past`, how far, and its time."""
    lead, varying = when
    if lags.value(lead) > 0 and varying is ZERO:
        amount = show(lags.expression(lead))
        return "ahead", amount, f"time - {amount[1:]}" if amount[0] == "-" else f"time + {amount}"
    offset = algebra.minus(varying, lags.expression(lead))
    return "past", show(offset), show(algebra.plus(TIME, algebra.negate(offset)))
