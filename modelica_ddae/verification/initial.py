"""Initial conditions. They all hold on the row before the event at the start, or in a file that lacks it, after."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..model.expression import (
    DER_OR_DELAY,
    TRUE,
    ZERO,
    Expr,
    builtin,
    integer,
    is_builtin,
    names_in,
    ref,
    rewriter,
    walk,
)
from ..model.flat import Equation, Variable, expressions_of
from ..model.printing import show
from .claims import Claim, Claims, EventRule
from .events.parts import Part
from .events.rules import Events
from .report import EquationCheck
from .residuals import attempt, judged, residuals
from .values.estimates import Estimate
from .values.evaluate import Evaluator
from .values.functions import UncheckableError
from .values.moment import start_moment
from .values.recording import Recording
from .values.signals import WIDTH

_REACH = 4.5  # output intervals: how far a result that begins late is continued back to the start


def is_fixed(recording: Recording, variable: Variable) -> bool:
    fixed = variable.attribute("fixed")
    return fixed is not None and not variable.is_parameter and recording.scope.known(fixed) is TRUE


def _initial_value(rule: EventRule) -> Expr | None:
    """What a branch for `initial()` gives the variable."""
    return next((trigger.value for trigger in rule.triggers if builtin("initial") in trigger.conditions), None)


class InitialValues:
    def __init__(self, evaluate: Evaluator, claims: Claims, events: Events, starts_with_event: bool) -> None:
        self.evaluate, self.recording = evaluate, evaluate.recording
        self.claims, self.rules, self.events = claims, claims.rules, events
        self.starts_with_event = starts_with_event

    def checks(self) -> list[EquationCheck]:
        recording = self.recording
        claims = [*self._start_values(), *filter(self._shows, self.claims.initially), *self._of_first_values()]
        claims = list(map(self._with_rates, claims)) if self.starts_with_event else claims
        rows = [recording.origin - 1, *[recording.origin] * (not recording.own or recording.start.lead_in > 0)]
        sides = [[attempt(claim, partial(self._check, claim, row)) for claim in claims] for row in rows]
        checks = min(sides, key=lambda checks: sum(check.verdict == "failed" for check in checks))
        if all(check.verdict != "failed" for check in checks):
            checks += self.events.rounds.start_faults(self._is_declared)
        return checks

    def _with_rates(self, claim: Claim) -> Claim:
        """No sample shows a slope from before the event at the start, but the equation that gives it may."""
        if not (claim.left.holds | claim.right.holds) & DER_OR_DELAY:
            return claim
        change = rewriter(self._rates.get)
        return claim._replace(left=change(claim.left), right=change(claim.right))

    @cached_property
    def _rates(self) -> dict[Expr, Expr]:
        shown = self.events.rounds.steady | self.rules.keys()
        return {
            side: other
            for claim in self.claims.always
            for side, other in ((claim.left, claim.right), (claim.right, claim.left))
            if is_builtin(side, "der") and not claim.obstacle and shown.issuperset(names_in(other))
        }

    def _of_first_values(self) -> list[Claim]:
        """Values that the initialization has found obey the model's equations, and the bindings of parameters."""
        recording = self.recording
        found = {name for name, first in recording.start.first_values.items() if recording.has(first)}
        claims = [
            Claim(f"initially {claim.text}", "initial", claim.left, claim.right, claim.position)
            for claim in (self.claims.always if found else ())
            if claim.kind == "equation" and not (claim.obstacle or found.isdisjoint(names_in(claim.left, claim.right)))
            if not any(is_builtin(node, "pre") for node in walk(claim.left, claim.right))
        ]
        for name, each in recording.variables.items():
            is_bound = each.is_parameter and each.type == "Real" and recording.has(name)
            if is_bound and each.binding is not None and recording.scope.number(ref(name)) is None:
                claims.append(
                    Claim(f"{name} = {show(each.binding)}", "initial", ref(name), each.binding, each.position)
                )
        return claims

    def _is_declared(self, part: Part) -> bool:
        """Whether start values alone initialize the part, and no initial equation or fixed value of another kind."""
        variables = self.recording.variables
        others = [name for name in part.giving if name not in self.recording.discrete]
        nodes = walk(*expressions_of(part.clauses))
        read = names_in(*(node for node in nodes if node.op == "builtin" and node.name in ("pre", "edge", "change")))
        needed = [name for name in part.remembered if name in self.rules or name in read]
        if self._in_initial_equations.isdisjoint(self.recording.discrete):  # so tools take the start values anyway
            needed = [name for name in needed if variables[name].type == "Real"]
        return (
            all(is_fixed(self.recording, variables[name]) for name in needed)
            and not any(is_fixed(self.recording, variables[name]) for name in others)
            and self._in_initial_equations.isdisjoint([*part.giving, *part.remembered])
        )

    @cached_property
    def _in_initial_equations(self) -> set[str]:
        return set(names_in(*expressions_of(self.recording.model.initial_equations)))

    def _start_values(self) -> list[Claim]:
        """`fixed` gives a discrete variable its `pre`, which shows only if no equation replaces it at once."""
        claims = []
        for name, variable in self.recording.variables.items():
            rule = self.rules.get(name)
            start = variable.attribute("start") or integer(variable.type in self.recording.model.enumerations)
            value = _initial_value(rule) if rule else None
            if value is None and is_fixed(self.recording, variable) and (rule or name not in self.recording.discrete):
                value = start
            if value is not None:
                text = f"initially {name} = {show(value)}"
                claims.append(Claim(text, "initial", ref(name), value, variable.position))
        return claims

    def _shows(self, claim: Claim) -> bool:
        """`pre(v) = ...` leaves no trace in a result if an equation gives v a value at once."""
        read = [node.args[0].name for node in walk(claim.left, claim.right) if is_builtin(node, "pre")]
        return not any(name in self.recording.discrete and name not in self.rules for name in read)

    def _check(self, claim: Claim, row: int) -> EquationCheck:
        recording, evaluate = self.recording, self.evaluate
        after = replace(start_moment(recording, recording.origin), initial=True)
        evaluate.moment(np.array([recording.origin]))
        nodes = list(walk(claim.left, claim.right))
        if not recording.covers_start:
            values = self._continued(nodes)
        else:
            values = {node: evaluate(node, after) for node in nodes if is_builtin(node, "der")}
        for node in nodes:
            rule = self.rules.get(node.args[0].name) if is_builtin(node, "pre") else None
            if rule and _initial_value(rule):
                if not is_fixed(recording, variable := recording.variables[rule.name]):
                    raise UncheckableError(f"the result does not show pre({rule.name})")
                values[node] = evaluate(variable.attribute("start") or ZERO, after)
        at = replace(start_moment(recording, row), initial=True, values=values)
        result = residuals(evaluate, claim.left, claim.right, replace(at, before=at.rows))
        if evaluate.lacking.any():
            raise UncheckableError("it reads a past that the result does not hold")
        if result.failing(evaluate.threshold).any() and self._may_be_hidden(claim, nodes):
            raise UncheckableError("an event at the start may hide it")
        return judged(claim.text, "initial", result, after.anchor, np.ones(1), evaluate.threshold)

    def _may_be_hidden(self, claim: Claim, nodes: list[Expr]) -> bool:
        """Only the built-in engine shows the values from before the rounds that follow initialization, and only in a
        model with no lead-in. No sample shows a slope from before the event at the start.
        """
        recording, events = self.recording, self.events
        if self.starts_with_event and (not recording.covers_start or any(is_builtin(node, "der") for node in nodes)):
            return True
        if recording.own and not recording.start.lead_in:
            return False
        names = names_in(claim.left, claim.right)
        if any(map(recording.lacks_first_value, names)):
            equations = [clause for clause in recording.model.equations if isinstance(clause, Equation)]
            is_set = any(events.may_fire_at_start(self.rules[name]) for name in names if name in self.rules)
            if is_set or builtin("initial") in walk(*expressions_of(equations)):
                return True
        if any(map(events.rounds.may_act_at_once, names)):
            return True
        rules = [self.rules[name] for name in names if name in self.rules]
        return not (recording.own or recording.shows_start_event) and any(map(events.may_fire_at_start, rules))

    def _continued(self, nodes: list[Expr]) -> dict[Expr, Estimate]:
        """The variables and their slopes at the start, from a result that begins a few samples later."""
        recording, line, values = self.recording, self.recording.line, {}
        start, first = np.array([recording.start.time]), np.zeros(1, np.intp)
        steps = (line.nodes[0] - start[0]) / (line.nodes[1] - line.nodes[0] or np.nan)
        if not steps <= _REACH or line.last[0] < WIDTH or any(is_builtin(node, "delay") for node in nodes):
            raise UncheckableError("the result begins later")
        for node in nodes:
            order = int(is_builtin(node, "der"))
            name = (node.args[0] if order else node).name
            if name in recording.discrete or name in self.rules:
                raise UncheckableError("the result begins later")
            if recording.has(name) and not recording.variables[name].is_parameter:
                signal = recording.signal(name)
                doubt = signal.doubt(first, start, order) * (1 + steps) ** 2
                values[node] = Estimate(signal.at(first, start, order), signal.size(first, order), doubt)
        return values
