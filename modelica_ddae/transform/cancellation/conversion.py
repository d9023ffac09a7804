"""From a combination to the equation that replaces one of its members.

The member is one that is not differentiated, so that no initial condition is lost. If possible it is the one that is
delayed most, as the others are then read only after their own start. This is the LC method of Tan, Nedialkov and Pryce
(2017), with delays. Where the weights depend on the unknowns that they cancel, it is Oki's augmentation (2019).

There an auxiliary variable stands for those unknowns, a copy of the other equations gives it, and the replaced equation
is asserted, as the copy might take another root. Where there is a choice, the member with a constant weight is
replaced, since any other weight has to be asserted not to reach 0.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

from ...model import algebra
from ...model.expression import FALSE, NUMBERS, ONE, ZERO, Expr, builtin, make, real, ref, string, walk
from ...model.flat import Clause, Effect, Equation, Modifier, Variable
from ...model.printing import show
from ...symbolic.scalarize import assumption
from ..analysis.elimination import reduce_fully
from ..analysis.operating_point import point_at, start_value
from ..analysis.rank import is_piecewise
from ..dae.comparisons import Assumption, assertions
from ..dae.lags import NONE, Lag
from ..dae.lowering import CLOCK, Leaf, leaf_of
from ..dae.messages import as_written, clause_texts, row_number
from ..dae.repair import PastSlope, Repair, RepairTerm
from ..dae.system import System
from .copies import Copies, Copy, LaggedSignal
from .linear_forms import LinearForm, expression_of, fraction_of, linear_form, sum_of, whole_factor
from .rational import UnrepairableError
from .substitution import substituted
from .weights import Combination, is_negligible, pivot_signals

_HOLDS = 1e-3  # the share of its terms by which a replaced equation may be off, as a tool's buffers interpolate
_HOLDS_NEAR_ZERO = 1e-6


class Conversion(NamedTuple):
    """`equation` takes the place of `row`. The rest is added to the model."""

    row: int
    equation: Equation
    record: Repair
    variables: tuple[Variable, ...] = ()
    equations: tuple[Clause, ...] = ()
    initial_equations: tuple[Clause, ...] = ()


def convert(copies: Copies, combination: Combination, holds_slopes: bool) -> Conversion:
    converter = _Converter(copies, combination, holds_slopes)
    return converter.augmented() if converter.reads_unknowns(combination.weights.values()) else converter.summed()


def assertion_of(system: System, row: int) -> Effect:
    """Stops a run in which an equation that is replaced does not hold."""
    holds = is_negligible(linear_form([(1, system.instance(row).residual())]), _HOLDS, _HOLDS_NEAR_ZERO)
    message = string(f"Equation {row_number(system, row)} does not hold, though what has replaced it does")
    position = system.clause_of_row[row].clause.position
    return Effect(builtin("assert", builtin("noEvent", as_written(holds)), message), position)


class _Converter:
    def __init__(self, copies: Copies, combination: Combination, holds_slopes: bool) -> None:
        self.copies, self.system, self.combination = copies, copies.system, combination
        self.weights = combination.weights
        counts = copies.dependency.differentiations
        least = min(counts[copy.row] for copy in self.weights)
        self.orders = {copy: counts[copy.row] - least for copy in self.weights}
        self.residuals = {copy: copies.residual(copy, order, holds_slopes) for copy, order in self.orders.items()}
        self.holds_slopes = holds_slopes
        self._merged: dict[Expr, LaggedSignal] = {}  # other occurrences that cancel, though they are not written alike
        self._of_row: dict[int, list[Copy]] = {}
        for copy in sorted(self.weights, key=lambda copy: copies.ticks(copy.lag)):
            self._of_row.setdefault(copy.row, []).append(copy)

    @cached_property
    def unknowns(self) -> dict[Expr, LaggedSignal]:
        """The occurrences in the copies that cancel."""
        copies = self.copies
        leading = {
            (signal, int(node.value) + order)
            for copy, order in self.orders.items()
            for node in copies.dependency.leaves[copy.row]
            if (signal := copies.signal(node, copy.lag)) in self.combination.signals
        }
        nodes = filter(self.system.lowering.is_leaf, walk(*self.residuals.values()))
        return {node: signal for node in nodes if ((signal := copies.signal(node)), int(node.value)) in leading}

    def reads_unknowns(self, nodes: Iterable[Expr]) -> bool:
        return not self.unknowns.keys().isdisjoint(walk(*nodes))

    def summed(self) -> Conversion:
        pivot = min(self._candidates(), key=self._drawbacks)
        weight = self.weights[pivot]
        conversion = self._conversion(pivot, self._rest())
        if weight.op in NUMBERS:
            return conversion
        written, position = as_written(weight), conversion.equation.position
        if self.system.scope.number(weight) is not None:
            check = assumption(make(">", (builtin("abs", written), ZERO)), position)
            return conversion._replace(initial_equations=(*conversion.initial_equations, check))
        first = Variable(self.system.names.numbered("first weight"), variability="parameter")
        keeps_sign = builtin("noEvent", make(">", (algebra.times(written, ref(first.name)), ZERO)))
        message = f"The weight {show(written)} of equation {conversion.record.replaced} in its repair has reached 0"
        return conversion._replace(
            variables=(first.with_attribute("fixed", FALSE),),
            equations=(*conversion.equations, Effect(builtin("assert", keeps_sign, string(message)), position)),
            initial_equations=(*conversion.initial_equations, Equation(ref(first.name), written, position)),
        )

    def _candidates(self) -> list[Copy]:
        """The least delayed copy of each row that may be replaced."""
        replaced = self.combination.replaced
        return [own[0] for row, own in self._of_row.items() if not self.orders[own[0]] and replaced in (None, row)]

    def _drawbacks(self, pivot: Copy) -> tuple[float, ...]:
        system, weight = self.system, self.weights[pivot]
        varies = system.scope.number(weight) is None
        at_start = abs(point_at(system.scope, system.start_time).value(weight)) if varies else 0
        return (
            self._is_unstable(pivot),
            len(self._of_row[pivot.row]),
            varies,
            self._latest > self.copies.ticks(pivot.lag),
            weight.op not in NUMBERS,
            -at_start,
            -system.instance(pivot.row).size(),
            -pivot.row,
        )

    @cached_property
    def _latest(self) -> int:
        return max(self.copies.ticks(copy.lag) for copy in self.weights)

    def _is_unstable(self, pivot: Copy) -> bool:
        """Whether the row's earlier residuals may outweigh its present one in the sum."""
        if len(self._of_row[pivot.row]) == 1:
            return False
        own, *others = (self.system.scope.number(self.weights[copy]) for copy in self._of_row[pivot.row])
        return own is None or None in others or sum(map(abs, filter(None, others))) > abs(own)

    def _rest(self) -> Expr:
        """The sum does not depend on the unknowns that cancel, so any value that it can be evaluated at will do."""
        terms = [(*algebra.split_factor(weight), self.residuals[copy]) for copy, weight in self.weights.items()]
        total = linear_form([(factor, residual) for factor, weight, residual in terms if weight is ONE])
        for value in (ZERO, ONE):
            values = dict.fromkeys(self.unknowns, value)
            parts = [(1.0, substituted(self.system, expression_of(total), values))]
            for factor, weight, residual in (term for term in terms if term[1] is not ONE):
                parts.append((factor, algebra.times(weight, self._put_in(residual, values))))
            form = linear_form(parts)
            if self._has_values(form):
                return expression_of(self._without_like_occurrences(form))
        raise UnrepairableError

    def _without_like_occurrences(self, form: LinearForm) -> LinearForm:
        alike: dict[tuple[LaggedSignal, float], list[Expr]] = {}
        for term in form:
            if term.op == "leaf" and term.name:
                alike.setdefault((self.copies.signal(term), term.value), []).append(term)
        for (signal, _), terms in alike.items():
            if not sum_of(list(map(form.__getitem__, terms))):
                self._merged |= dict.fromkeys(terms, signal)
        return {term: factor for term, factor in form.items() if term not in self._merged}

    def _put_in(self, node: Expr, values: Mapping[Expr, Expr]) -> Expr:
        return expression_of(linear_form([(1, substituted(self.system, node, values))]))

    def _has_values(self, nodes: Iterable[Expr]) -> bool:
        """Whether the expressions have values, if the copies have."""
        return not self._is_in_doubt(nodes) or self._is_in_doubt(self.residuals.values())

    def _is_in_doubt(self, nodes: Iterable[Expr]) -> bool:
        point = self.copies.point("values")
        doubts = point.doubts
        for node in nodes:
            point.value(node)
        return point.doubts > doubts

    def augmented(self) -> Conversion:
        """New variables stand for as many unknowns as the other equations give, and constants for the rest."""
        system, partials = self.system, self.copies.partials
        nonlinear = {copy for copy in self.weights if self.reads_unknowns(partials[copy].values())}
        single = [copy for copy in self._candidates() if len(self._of_row[copy.row]) == 1]
        if not single:
            raise UnrepairableError
        pivot = min(single, key=lambda copy: (copy not in nonlinear, self._drawbacks(copy)))
        others = [copy for copy in self.weights if copy != pivot]
        starts = {s: start_value(system.scope, node.name, int(node.value)) for node, s in self.unknowns.items()}
        new = {signal: ref(system.names.numbered("auxiliary")) for signal in pivot_signals(self.copies, others)}
        rests = self._with_auxiliaries(others, new, starts)
        conversion = self._conversion(pivot, rests[pivot])
        position = conversion.equation.position
        added: list[Clause] = [Equation(ZERO, as_written(rests[copy]), position) for copy in others]
        if not nonlinear.isdisjoint(others):  # these may have several roots
            added.append(assertion_of(system, pivot.row))
        variables = [
            Variable(node.name, modifiers=(Modifier("start", real(starts[signal])),), position=position)
            for signal, node in new.items()
        ]
        record = conversion.record._replace(auxiliaries=tuple(node.name for node in new.values()))
        return conversion._replace(record=record, variables=(*variables,), equations=(*conversion.equations, *added))

    def _with_auxiliaries(
        self, others: list[Copy], new: Mapping[LaggedSignal, Expr], starts: Mapping[LaggedSignal, float]
    ) -> dict[Copy, Expr]:
        """The constants are the start values, or else 1, so that the other equations give the new variables."""
        for constants in (starts, dict.fromkeys(starts, 1.0)):
            fixed = {node: algebra.short_number(constants[s]) for node, s in self.unknowns.items() if s not in new}
            rests = {copy: substituted(self.system, residual, fixed) for copy, residual in self.residuals.items()}
            places = {node: list(new).index(signal) for node, signal in self.unknowns.items() if signal in new}
            point = point_at(self.system.scope, self.system.start_time, "first")
            matrix = {place: point.gradient(rests[copy], places.get) for place, copy in enumerate(others)}
            if self._has_values(rests.values()) and not reduce_fully(matrix).rows:
                named = {node: new[self.unknowns[node]] for node in places}
                return {copy: self._put_in(rest, named) for copy, rest in rests.items()}
        raise UnrepairableError

    def _conversion(self, pivot: Copy, rest: Expr) -> Conversion:
        system = self.system
        clause = system.clause_of_row[pivot.row].clause
        assert isinstance(clause, Equation)
        if any(leaf.varies and leaf.is_outer_derivative for leaf in system.lowering.leaves(rest)):
            raise UnrepairableError  # no text stands for a past slope at a delay that varies, without its chain rule
        equation = clause._replace(left=ZERO, right=as_written(_without_common_factor(rest)))
        conditions = self.combination.conditions
        during = [each for each in conditions if system.scope.known(each) is None]
        at_start = [assumption(each, clause.position) for each in conditions if each not in during]
        at_start += assertions(system.lags, self._assumed_lags(), only_equalities=False)
        always = [assumption(builtin("noEvent", as_written(each)), clause.position) for each in during]
        texts = clause_texts(clause)[0], clause_texts(equation)[0]
        later = [copy for copy in self.weights if self.copies.ticks(copy.lag) > self.copies.ticks(pivot.lag)]
        pasts = dict.fromkeys(leaf.name for leaf in system.lowering.leaves(*map(self.residuals.__getitem__, later)))
        record = Repair(
            self._number(pivot), tuple(map(self._term, self.weights)), *texts,
            pasts=tuple(pasts), slopes=self._slopes(pivot.lag), doubt=self._doubt(pivot),
            holds_slopes=self.holds_slopes and any(map(self.orders.__getitem__, later)),
            rough=tuple((self._number(copy), order) for copy, order in self.orders.items() if self._may_jump(copy)),
            varies=any(system.scope.number(weight) is None for weight in self.weights.values()),
        )  # fmt: skip
        return Conversion(pivot.row, equation, record, (), tuple(always), tuple(at_start))

    def _doubt(self, pivot: Copy) -> str:
        if self._is_unstable(pivot):
            return "The sum has it at several times, so an error in it comes back, and may grow."
        for copy, order in self.orders.items():
            residual = self.copies.residual(copy._replace(lag=NONE) if self.holds_slopes else copy, 0)
            for leaf in self.system.lowering.leaves(residual) if order else ():
                if leaf.name == CLOCK and leaf.order + order > 1 and self._is_later(leaf.node(), pivot.lag):
                    return "The sum differentiates the past of time twice, and so lacks the impulse where that begins."
        return ""

    def _is_later(self, node: Expr, own: Lag) -> bool:
        return self.copies.signal(node).lag > self.copies.ticks(own)

    def _may_jump(self, copy: Copy) -> bool:
        """Whether the copy is differentiated, though something in it may jump."""
        system = self.system
        nodes = walk(*system.instance(copy.row).atoms) if self.orders[copy] else ()
        return any(is_piecewise(node, system) or node.name in system.resetting for node in nodes)

    def _number(self, copy: Copy) -> int:
        number = row_number(self.system, copy.row)
        assert number is not None
        return number

    def _term(self, copy: Copy) -> RepairTerm:
        lags, weight = self.system.lags, show(as_written(self.weights[copy]))
        delay = (lags.value(copy.lag), show(lags.expression(copy.lag))) if copy.lag.terms else (0.0, "")
        return RepairTerm(self._number(copy), weight, self.orders[copy], *delay)

    def _assumed_lags(self) -> list[Assumption]:
        """The lags at which terms cancel have to stay equal, and those of the copies positive."""
        first: dict[LaggedSignal, Lag] = {}
        lags = [(self.copies.lag_of(node), signal) for node, signal in (self.unknowns | self._merged).items()]
        equal = [Assumption(lag.minus(first.setdefault(signal, lag)), (0,)) for lag, signal in lags]
        return [*equal, *(Assumption(copy.lag, (1,)) for copy in self.weights)]

    def _slopes(self, own: Lag) -> tuple[PastSlope, ...]:
        """The derivatives that cancel though one is taken before its delay and one after, past the row's start."""
        lags, alike = self.system.lags, dict[tuple[LaggedSignal, float], list[Leaf]]()
        for node, signal in (self.unknowns | self._merged).items():
            if signal.lag > self.copies.ticks(own):
                alike.setdefault((signal, node.value), []).append(leaf_of(node))
        slopes = [
            PastSlope(leaves[0].name, order, lags.value(lags.of(leaves[0].lag).minus(own)))
            for leaves in alike.values()
            for order in range(min(leaf.held for leaf in leaves), max(leaf.held for leaf in leaves))
        ]
        return tuple(dict.fromkeys(slopes))


def _without_common_factor(rest: Expr) -> Expr:
    """Whole factors would grow from repair to repair."""
    form = linear_form([(1, rest)])
    if not form or any(factor != int(factor) for factor in form.values()):
        return rest
    common = whole_factor(map(fraction_of, form.values()))
    return expression_of({term: float(fraction_of(factor) * common) for term, factor in form.items()})
