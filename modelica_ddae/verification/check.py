"""One result, checked against all that the model claims."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..messages.errors import Diagnostic, InputError, Position, warning
from ..messages.phrases import listing
from ..model.expression import RELATIONS, TRUE, ZERO, Expr, builtin, integer, is_builtin, make, names_in, ref, walk
from ..model.flat import Model, Variable, expressions_of
from ..model.printing import show
from ..model.trajectories import Trajectories
from .claims import Claim, Claims, EventRule
from .continuity import check_continuity, constrained, differentiated
from .estimates import Estimate
from .evaluate import PULSES, Evaluator
from .events import Events
from .functions import UncheckableError
from .moment import start_moment
from .recording import Recording, StartConditions
from .report import EquationCheck, Verdict, Verification
from .residuals import Residuals, judged, residuals
from .rounds import Rounds
from .signals import WIDTH

_EVENT_WEIGHT = 0.05  # a condition is always open on the rows of its own event, which says little about the run

Given = Mapping[str, Expr | Callable[[float], float]]


class Checker:
    """`inputs` say what the model's inputs should be. After `run`, `unresolved` are times that need closer samples."""

    def __init__(
        self, model: Model, result: Trajectories, start: StartConditions, inputs: Given, threshold: float, own: bool
    ) -> None:
        self.claims = Claims(model)
        self.recording = Recording(replace(model, functions=self.claims.functions), result, start, own)
        self.threshold = threshold
        functions = {name: given for name, given in inputs.items() if not isinstance(given, Expr)}
        self.evaluate = Evaluator(self.recording, threshold, functions)
        self.always = [*self.claims.always, *(_input_claim(name, given) for name, given in inputs.items())]
        self.rows = np.arange(self.recording.origin, len(self.recording.line.time))
        self.time = self.recording.line.time[self.rows]
        gaps = np.diff(self.time)
        at_event = self.recording.line.at_event[self.rows] & (self.time > start.time)
        weights = (np.append(gaps, 0) + np.insert(gaps, 0, 0)) * np.where(at_event, _EVENT_WEIGHT, 1)
        self.weights = weights / weights.sum()
        edge = self.recording.line.at_event[self.rows]
        self._beside_plain_row = edge & ~(np.roll(edge, 1) & np.roll(edge, -1))
        self.unresolved: list[float] = []
        self._notes: list[Diagnostic] = []
        self._lacking_until = -np.inf

    def run(self) -> Verification:
        recording = self.recording
        if not any(recording.has(v.name) for v in recording.model.variables if not v.is_parameter):
            raise InputError("result", f"The result has none of the variables of {recording.model.name}.")
        with np.errstate(all="ignore"):
            checks = self._not_finite()
            if not checks:
                self._find_parameters()
                claims = self._fill_in()
                checks = self._checks(claims)
                if _verdict(checks) == "failed" and self._starts_with_event:
                    checks = self._with_earlier_start(claims) or checks
        verdict = _verdict(checks)
        samples = len(np.unique(self.time))
        if verdict == "passed" and samples < WIDTH:
            verdict = "inconclusive"
            self._note("few_samples", f"{samples} samples are too few to show anything.", "Save more of them.")
        self._explain(checks)
        stretch = float(self.time[0]), float(self.time[-1])
        notes = tuple(dict.fromkeys(self._notes))
        return Verification(recording.model.name, verdict, self.threshold, *stretch, samples, tuple(checks), notes)

    def _note(self, code: str, message: str, remedy: str | None = None) -> None:
        self._notes.append(Diagnostic(code, "note", message, None, remedy))

    def _not_finite(self) -> list[EquationCheck]:
        findings = []
        for name in filter(self.recording.has, self.recording.variables):
            wrong = ~np.isfinite(self.recording.column(name))
            if wrong.any() and not self.recording.variables[name].is_parameter:
                time = float(self.recording.line.time[np.argmax(wrong)])
                findings.append(EquationCheck(f"{name} is finite", "equation", "failed", None, time))
        return findings

    def _find_parameters(self) -> None:
        """Computes the parameters that the result lacks, and that an initial equation or algorithm gives."""
        evaluate, recording = self.evaluate, self.recording
        for claim in self.claims.initially:
            variable = recording.variables.get(claim.left.name) if claim.left.op == "ref" else None
            if variable and variable.is_parameter and not recording.has(variable.name) and not claim.obstacle:
                try:
                    at = replace(start_moment(recording, recording.origin), initial=True)
                    evaluate.parameters[variable.name] = float(evaluate(claim.right, at).value[0])
                except UncheckableError:
                    continue

    def _fill_in(self) -> list[Claim]:
        """Tools leave out aliases and protected variables. Computes those; returns the equations not used for it."""
        recording = self.recording
        missing = {name for name, v in recording.variables.items() if not v.is_parameter and not recording.has(name)}
        readers: dict[str, list[Claim]] = {}
        for claim in self.always if missing else ():
            for name in missing.intersection(names_in(claim.left, claim.right)):
                readers.setdefault(name, []).append(claim)
        waiting = deque(claim for claims in readers.values() for claim in claims)
        used: set[int] = set()
        while waiting:
            claim = waiting.popleft()
            for side, value in ((claim.left, claim.right), (claim.right, claim.left)):
                if side.op == "ref" and side.name in missing and missing.isdisjoint(names_in(value)):
                    if claim.obstacle is None and id(claim) not in used and self._compute(side.name, value):
                        missing.remove(side.name)
                        used.add(id(claim))
                        waiting += readers[side.name]
                    break
        computed = [name for name in recording.added if recording.variables[name].causality != "input"]
        if computed:
            self._note("computed", f"The result lacks {listing(computed)}; computed from the equations.")
        return [claim for claim in self.always if id(claim) not in used]

    def _compute(self, name: str, value: Expr) -> bool:
        if any(node.op == "builtin" and node.name in PULSES | {"der", "delay", "pre"} for node in walk(value)):
            return False
        rows = np.arange(len(self.recording.line.time))
        try:
            estimate = self.evaluate(value, self.evaluate.moment(rows))
        except UncheckableError:
            return False
        if np.isfinite(estimate.value).all():
            self.recording.added[name] = estimate.value + np.zeros(len(rows))
        return name in self.recording.added

    def _checks(self, claims: list[Claim]) -> list[EquationCheck]:
        self.unresolved.clear()
        states = set(differentiated(self.always, self.recording)) - self._constrained
        rounds = Rounds(self.evaluate, states | {name for name, rule in self.claims.rules.items() if rule.is_state})
        events = Events(self.evaluate, self.always, self.claims.rules.values(), rounds)
        checks = [_attempt(claim, partial(self._always, claim)) for claim in claims]
        for rule in self.claims.rules.values():
            checks.append(_attempt(Claim(rule.text, "when", ZERO, ZERO, rule.position), partial(events.check, rule)))
        checks += rounds.faults() if _verdict(checks) != "failed" else []
        checks += self._continuity()
        for claim in [*self._start_values(), *filter(self._shows, self.claims.initially)]:
            checks.append(_attempt(claim, partial(self._initially, claim, events)))
        return checks

    def _always(self, claim: Claim) -> EquationCheck:
        result = residuals(self.evaluate, claim.left, claim.right, self.evaluate.moment(self.rows))
        # On an event's row, some tools show a delay's jump early, and a slope may be that of a transient which is
        # over by the next row. So that next row decides.
        if not self.recording.own or any(is_builtin(node, "der") for node in walk(claim.left, claim.right)):
            result = result._replace(least=np.where(self._beside_plain_row, 0, result.least))
        known = ~np.broadcast_to(self.evaluate.lacking, len(self.rows))
        if not known.all():
            self._lacking_until = max(self._lacking_until, float(self.time[~known][-1]))
        if known.sum() < min(WIDTH, len(known)):
            raise UncheckableError("it reads a past that the result does not hold")
        result, time = Residuals(*(part[known] for part in result)), self.time[known]
        check = judged(claim.text, claim.kind, result, time, self.weights[known], self.threshold)
        if check.remark and check.verdict != "failed":
            self.unresolved += time[result.undecided(self.threshold)].tolist()
        if check.verdict == "passed" and not known.all() and not check.remark:
            return replace(check, remark=f"checked after time {self.time[~known][-1]:.6g}")
        return check

    @cached_property
    def _constrained(self) -> set[str]:
        names = constrained(self.always, self.recording)
        if any(rule.is_state for rule in self.claims.rules.values()):
            return names
        return {name for name in names if not self._is_fixed(self.recording.variables[name])}

    def _continuity(self) -> list[EquationCheck]:
        checks = []
        for name in differentiated(self.always, self.recording):
            if self.recording.has(name) and name not in self.claims.rules:
                check, times = check_continuity(name, self.recording, self.threshold)
                is_input = self.recording.variables[name].causality == "input"
                if check.verdict == "passed" or not (is_input or name in self._constrained):
                    checks.append(check)
                    self.unresolved += times
                else:
                    time = times[0] if times else check.time
                    message = f"{name} jumps at time {time:.6g}, so der({name}) has an impulse that no result shows."
                    self._notes.append(warning("impulse", message, self.recording.variables[name].position))
        return checks

    def _is_fixed(self, variable: Variable) -> bool:
        fixed = variable.attribute("fixed")
        return fixed is not None and not variable.is_parameter and self.recording.scope.known(fixed) is TRUE

    def _start_values(self) -> list[Claim]:
        """`fixed` gives a discrete variable its `pre`, which shows only if no equation replaces it at once."""
        claims = []
        for name, variable in self.recording.variables.items():
            rule = self.claims.rules.get(name)
            start = variable.attribute("start") or integer(variable.type in self.recording.model.enumerations)
            value = _initial_value(rule) if rule else None
            if value is None and self._is_fixed(variable) and (rule or name not in self.recording.discrete):
                value = start
            if value is not None:
                claims.append(
                    Claim(f"initially {name} = {show(value)}", "initial", ref(name), value, variable.position)
                )
        return claims

    def _shows(self, claim: Claim) -> bool:
        """`pre(v) = ...` leaves no trace in a result if an equation gives v a value at once."""
        read = [node.args[0].name for node in walk(claim.left, claim.right) if is_builtin(node, "pre")]
        return not any(name in self.recording.discrete and name not in self.claims.rules for name in read)

    def _initially(self, claim: Claim, events: Events) -> EquationCheck:
        recording, evaluate = self.recording, self.evaluate
        if not recording.covers_start:
            raise UncheckableError("the result begins later")
        after = replace(start_moment(recording, recording.origin), initial=True)
        evaluate.moment(self.rows[:1])
        nodes = list(walk(claim.left, claim.right))
        values: dict[Expr, Estimate] = {node: evaluate(node, after) for node in nodes if is_builtin(node, "der")}
        has_rates, has_discrete = bool(values), not recording.discrete.isdisjoint(names_in(claim.left, claim.right))
        for node in nodes:
            rule = self.claims.rules.get(node.args[0].name) if is_builtin(node, "pre") else None
            if rule and _initial_value(rule):
                if not self._is_fixed(variable := recording.variables[rule.name]):
                    raise UncheckableError(f"the result does not show pre({rule.name})")
                values[node] = evaluate(variable.attribute("start") or ZERO, after)
        before = replace(start_moment(recording, recording.origin - 1), initial=True, values=values)
        result = residuals(evaluate, claim.left, claim.right, replace(before, before=before.rows))
        if not has_discrete or not recording.own:
            result = result.best(residuals(evaluate, claim.left, claim.right, replace(after, values=values)))
        if evaluate.lacking.any():
            raise UncheckableError("it reads a past that the result does not hold")
        if result.failing(self.threshold).any():
            rules = [self.claims.rules[n] for n in names_in(claim.left, claim.right) if n in self.claims.rules]
            hidden = recording.start.lead_in or not (recording.own or recording.shows_start_event)
            hidden = hidden and any(map(events.may_fire_at_start, rules))
            if hidden or (has_rates and self._starts_with_event):
                raise UncheckableError("an event at the start may hide it")
        return judged(claim.text, "initial", result, after.anchor, np.ones(1), self.threshold)

    @cached_property
    def _starts_with_event(self) -> bool:
        """Whether some condition of the model may turn right at the start."""
        at = start_moment(self.recording, self.recording.origin)
        for node in walk(*expressions_of(self.recording.model.equations)):
            if node.op in RELATIONS or (node.op == "builtin" and node.name in ("sample", "initial")):
                try:
                    if self.evaluate(node, at).doubt.any():
                        return True
                except UncheckableError:
                    continue
        return False

    def _with_earlier_start(self, claims: list[Claim]) -> list[EquationCheck] | None:
        """Modelica leaves open whether a delay holds the value before or after an event at the start."""
        self.evaluate.start_row = self.recording.origin - self.recording.has_start_row
        checks = self._checks(claims)
        return None if _verdict(checks) == "failed" else checks

    def _explain(self, checks: list[EquationCheck]) -> None:
        recording, t0 = self.recording, self.recording.start.time
        if not recording.covers_start:
            self._note("late_result", f"The result begins at time {self.time[0]:g}, after the start at {t0:g}.")
        if self._lacking_until > -np.inf:
            self._note(
                "no_past",
                "The result lacks the stretch before it that some equations read. "
                f"All are checked after time {self._lacking_until:g}, and the others from {self.time[0]:g}.",
            )
        unchecked = [check for check in checks if check.verdict == "inconclusive"]
        if unchecked:
            remedy = "Save the result at more times, and with more digits." if self.unresolved else None
            reasons = listing([f"`{check.text[:80]}` ({check.remark})" for check in unchecked], 3)
            self._notes.append(
                warning("not_checked", f"Not checked: {reasons}.", remedy=None if recording.own else remedy)
            )


def _attempt(claim: Claim, check: Callable[[], EquationCheck]) -> EquationCheck:
    try:
        if claim.obstacle:
            raise UncheckableError(claim.obstacle)
        checked = check()
    except UncheckableError as error:
        checked = EquationCheck(claim.text, claim.kind, "inconclusive", remark=str(error))
    return replace(checked, position=_place(claim.position) if checked.verdict != "passed" else None)


def _place(position: Position | None) -> str | None:
    return str(position) if position else None


def _verdict(checks: list[EquationCheck]) -> Verdict:
    """An initial condition or an assertion that cannot be checked is named, but does not stand in the way."""
    if any(check.verdict == "failed" for check in checks):
        return "failed"
    verdicts = {check.verdict for check in checks if check.kind not in ("initial", "assertion")}
    has_substance = any(check.kind in ("equation", "when", "algorithm") for check in checks)
    return "passed" if verdicts == {"passed"} and has_substance else "inconclusive"


def _input_claim(name: str, given: Expr | Callable[[float], float]) -> Claim:
    if isinstance(given, Expr):
        return Claim(f"input {name} = {show(given)}", "input", ref(name), given)
    return Claim(f"input {name} is as given", "input", ref(name), make("given", (), name))


def _initial_value(rule: EventRule) -> Expr | None:
    """What a branch for `initial()` gives the variable."""
    return next((trigger.value for trigger in rule.triggers if builtin("initial") in trigger.conditions), None)
