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
from ...structure import connected_groups
from ...symbolic.calculus.differentiate import Differentiator, NoDerivativeError, by
from ..dae.lags import NONE, Lag, Lags
from ..dae.lowering import CLOCK, Leaf, leaf_of
from ..dae.memory import INITIAL
from ..dae.names import derivative_name
from ..dae.system import Quantity
from ..dae.templates import Instance
from ..reduction.initial_system import PRE, Unknown, start_of
from ..reduction.startup import Context, Startup, WrittenRow
from ..reduction.waiting import Waiting
from .buffers import Delays, buffer
from .stages import Stages, discrete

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

    def __init__(self, startup: Startup, waiting: Waiting, stages: Stages) -> None:
        self.startup, self.waiting, self.stages = startup, waiting, stages
        self.system = system = startup.system
        self.timing = startup.timing
        self.lags, self.compare = startup.lags, startup.compare
        self.shift_variables: list[Variable] = []
        self.derivative_variables: list[Variable] = []
        self.delays = Delays()
        self.links: list[Clause] = []
        self.discrete_buffers: dict[Expr, str] = {}
        self.switched = {quantity for choice in startup.states.choices for quantity in choice.candidates}
        self.states = dict.fromkeys(filterfalse(self.switched.__contains__, startup.states.first))
        """The quantities that are states for the whole run."""
        self.ahead = {
            column: system.names.fresh(f"ahead({variable.name})")
            for column, variable in enumerate(system.columns)
            if variable.name and self.timing.leads[column].terms and variable.name not in system.additions.names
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
        self._first: dict[tuple[Unknown, bool], Expr] = {}
        self._replaced = {column for column, _ in waiting.replaced}
        self._since_start: dict[Expr, Expr] = {}
        self.replacements: list[Clause] = []
        self._readers: dict[tuple[Context, bool, bool], Callable[[Expr], Expr]] = {}
        self._history_rules = Differentiator(by(TIME), system.lowering.types, system.lowering.functions)
        quantities = [(c, k) for c, order in enumerate(startup.jacobian.order) if order for k in range(1, order + 1)]
        quantities = list(filterfalse(self._is_integrated, quantities))
        for (column, order), node in zip(quantities, self._new_derivatives(quantities), strict=True):
            self._now[order][column] = node

    def context(self, step: WrittenRow) -> Context:
        context = self.startup.context(step)
        return context._replace(needed=self.waiting.needed[step]) if step in self.waiting.needed else context

    def contexts(self, rows: list[int], count: int) -> list[Context]:
        if self.waiting.needed:
            return [self.context((row, count)) for row in rows]
        return self.startup.contexts(rows, count)

    def first(self, unknown: Unknown, at_first_instant: bool = False) -> Expr:
        """The value that initialization gives. It is a parameter, unless it is late and is meant at its own start."""
        if isinstance(unknown, str):
            return ref(unknown)
        is_late = self.waiting.is_late(unknown) and not at_first_instant
        if (unknown, is_late) not in self._first:
            (column, order), user = unknown, self.system.columns[unknown[0]]
            wanted = f"first pre({user.name})" if order == PRE else f"first({derivative_name(user.name, order)})"
            if is_late:
                first = ref(self.system.names.fresh(wanted))
                self.stages.variables.append(discrete(first.name, user.type, start_of(self.startup, unknown)))
            else:
                value = builtin("pre", self.now((column, 0))) if order == PRE else self.now(unknown)
                first = self.stages.add_parameter(wanted, user.type, value)
            self._first[unknown, is_late] = first
        return self._first[unknown, is_late]

    def declared(self, column: int) -> Variable:
        """The user's variable, without a `fixed = true` that is a late condition."""
        variable = self.system.columns[column]
        return variable.with_attribute("fixed", None) if variable.name in self.waiting.fixed_late else variable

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
                if node.name == "sample" and len(node.args) == 2 and (context.shift.terms or self.timing.lead_in.terms):
                    return self.stages.sample(node, context.shift)
                return None

            # With no shift and no lead-in, arithmetic on variables and `time` stays as it is.
            is_same = self._is_in_step and not (self.timing.histories or context.shift.terms)
            read = self._readers[key] = rewriter(rule, rebuild if simplify else with_args, ANY_KIND * is_same)
        return self._readers[key]

    def _time_relation(self, node: Expr, context: Context, read: Callable[[Expr], Expr]) -> Expr | None:
        left, right = node.args
        for op, own, other in ((node.op, left, right), (_MIRRORED[node.op], right, left)):
            if own.op in ("time", "leaf") and own.name == CLOCK and not own.value and not leaf_of(own).varies:
                shift = context.shift.minus(self.lags.of(leaf_of(own).lag))
                if not shift.terms and not self.timing.is_held(shift):
                    return None
                return self.stages.relation(op, read(other), shift)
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
        ) and not (context.needed and column in self._replaced):
            order = int(node.value)
            return self._now[order][column] or self.now((column, order))
        leaf = leaf_of(node)
        return self._leaf(leaf, context, read(leaf.varying) if read else ZERO)

    def _leaf(self, leaf: Leaf, context: Context, varying: Expr) -> Expr:
        startup, shift = self.startup, context.shift
        if leaf.name != CLOCK:
            value = self.past(startup.quantity(leaf), startup.distance(leaf, shift), varying, leaf.longest)
            if startup.quantity(leaf) in self.waiting.replaced:
                value = self._or_first(leaf, context, value, varying)
            if leaf.held == leaf.order and not self.timing.histories:
                return value
        elif leaf.order:
            value = ONE
        elif leaf.varies:
            value = builtin("max", self._earlier(leaf, shift, varying), self.stages.moment(NONE))
        else:
            value = self.stages.own_time(shift.minus(self.lags.of(leaf.lag)))
        has_history = startup.has_history(leaf)
        end = self.timing.overridden.get(leaf.name, NONE)
        if startup.is_guarded(leaf, context):
            onset = startup.derivative_onset(leaf, shift)
            if not has_history or self.compare.exceeds(end.plus(shift).minus(self.lags.of(leaf.lag)), onset):
                value = make("if", (make("<", (algebra.minus(TIME, varying), self.stages.moment(onset))), ZERO, value))
        if not has_history:
            return value
        then = self._earlier(leaf, shift, varying)
        if leaf.varies:
            in_history = make("<", (then, self.stages.moment(end)))
        else:
            in_history = self.stages.is_before(end.plus(shift).minus(self.lags.of(leaf.lag)))
        history = self.history(leaf, then)
        if leaf.is_outer_derivative and self.compare.exceeds(context.onset, shift):  # its own time waits until then
            history = algebra.choose(self.stages.is_before(shift), ZERO, history)
        return make("if", (in_history, history, value))

    def _or_first(self, leaf: Leaf, context: Context, value: Expr, varying: Expr) -> Expr:
        """The past of a late quantity is its first value, which its buffer did not have in time."""
        startup, quantity = self.startup, self.startup.quantity(leaf)
        distance, begin = startup.distance(leaf, context.shift), startup.begin(quantity)
        if not (leaf.varies or self.compare.exceeds((context.needed or context.shift).plus(distance), begin)):
            return value
        if value not in self._since_start:
            is_early = make("<", (algebra.minus(TIME, varying), self.stages.moment(begin.minus(distance))))
            is_early = is_early if distance.terms or leaf.varies else self.stages.is_frozen(begin)
            name = self.system.names.fresh(f"first or {value.name if value.op == 'ref' else show(value)}")
            self.shift_variables.append(Variable(name, self.system.columns[quantity[0]].type))
            self.replacements.append(Equation(ref(name), make("if", (is_early, self.first(quantity), value))))
            self._since_start[value] = ref(name)
        return self._since_start[value]

    def _earlier(self, leaf: Leaf, shift: Lag, varying: Expr) -> Expr:
        return algebra.add([self.stages.own_time(shift), algebra.negate(leaf.lag), algebra.negate(varying)])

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
        if like.name in self._initialized_aliases:  # a tool cannot solve a buffer's number for its source
            equations[-1] = Equation(target, make("if", (INITIAL, source, equations[-1].right)))
        self.shift_variables += variables
        self.discrete_buffers |= numbers
        self.delays.clauses += equations[:-1]
        section.clauses.append(equations[-1])

    @cached_property
    def _initialized_aliases(self) -> set[str]:
        """The variables ahead that are no Reals, and that an initial equation may determine through an alias."""
        system = self.system
        if not (self.ahead and system.initial):
            return set()
        equations = [system.equation(each.rows.start) for each in system.clauses if each.kind == "discrete"]
        pairs = [(left, right) for left, right, *_ in equations if left.op == right.op == "ref"]
        named = [(left.name, right.name) for left, right in pairs if {left.name, right.name} <= system.column_of.keys()]
        group = connected_groups(len(system.columns), [(system.column_of[a], system.column_of[b]) for a, b in named])
        sides = [side for each in system.initial if isinstance(each, Equation) for side in each[:2]]
        given = {
            group[system.column_of[side.name]] for side in sides if side.op == "ref" and side.name in system.column_of
        }
        ahead = [(column, system.columns[column]) for column in self.ahead]
        return {variable.name for column, variable in ahead if variable.type != "Real" and group[column] in given}

    def can_keep(self, delay: Expr) -> bool:
        """Whether a delay in an equation that is neither shifted nor differentiated can stay as it is."""
        lowering = self.system.lowering
        leaves = lowering.leaves(lowering.lower(delay.args[0]))
        if not leaves or self.system.scope.number(delay.args[1]) == 0 or lowering.types.of(delay).name != "Real":
            return False
        if is_builtin(delay.args[0], "der") and len(leaves) == 1:
            return False
        quantities = list(map(self.startup.quantity, leaves))
        if not (self.waiting.replaced if delay.args[0].op == "ref" else self.waiting.unsettled).isdisjoint(quantities):
            return False
        columns = [column for column, _ in quantities]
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
