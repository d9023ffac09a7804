"""One result, checked against all that the model claims."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..messages.errors import Diagnostic, InputError, warning
from ..messages.phrases import listing
from ..model.builtins import BUILTINS
from ..model.expression import RELATIONS, ZERO, Expr, is_builtin, make, names_in, ref, walk
from ..model.flat import Model, expressions_of
from ..model.printing import show
from ..model.trajectories import Trajectories
from .claims import Claim, Claims
from .continuity import Continuity, constrained, differentiated
from .events.rounds import Rounds
from .events.rules import Events
from .initial import InitialValues, is_fixed
from .report import EquationCheck, Verdict, Verification
from .residuals import Residuals, attempt, judged, residuals
from .sampling import stray_sample, with_advice
from .values.evaluate import PULSES, Evaluator
from .values.functions import UncheckableError
from .values.moment import start_moment
from .values.recording import Recording, StartConditions
from .values.signals import WIDTH

_EVENT_WEIGHT = 0.05  # a condition is always open on the rows of its own event, which says little about the run

Given = Mapping[str, Expr | Callable[[float], float]]

_GIVE_MORE = "If the result lacks a variable or a stretch, save that too. Otherwise compare it with what you expect."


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
        self._impulses: list[Diagnostic] = []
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
                    checks = self._with_other_past(claims) or checks
        verdict = _verdict(checks)
        samples = len(np.unique(self.time[self.time <= recording.start.stop]))
        if verdict == "passed" and samples < WIDTH:
            verdict = "inconclusive"
            self._note("few_samples", f"{samples} samples are too few to show anything.", "Save more of them.")
        self._explain(checks)
        stretch = float(self.time[0]), min(float(self.time[-1]), recording.start.stop)
        notes = tuple(dict.fromkeys([*self._impulses, *self._notes]))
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
        checks = [attempt(claim, partial(self._always, claim)) for claim in claims]
        for rule in self.claims.rules.values():
            checks.append(attempt(Claim(rule.text, "when", ZERO, ZERO, rule.position), partial(events.check, rule)))
        checks += rounds.faults() if _verdict(checks) != "failed" else []
        continuity = Continuity(self.evaluate, self.always, self._constrained, self.claims.rules.keys())
        checks += continuity.checks()
        self.unresolved += continuity.unresolved
        self._impulses = continuity.notes
        checks += InitialValues(self.evaluate, self.claims, events, self._starts_with_event).checks()
        return [*checks, *self.evaluate.functions.checks()]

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
        if check.verdict != "failed":
            check = stray_sample(self.evaluate, claim) or check
        elif not self.recording.own:
            check = with_advice(self.evaluate, claim, check, self.rows[known][result.failing(self.threshold)])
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
        return {name for name in names if not is_fixed(self.recording, self.recording.variables[name])}

    @cached_property
    def _starts_with_event(self) -> bool:
        """Whether some condition of the model may turn right at the start."""
        at = start_moment(self.recording, self.recording.origin)
        for node in walk(*expressions_of(self.recording.model.equations)):
            entry = BUILTINS.get(node.name) if node.op == "builtin" else None
            if entry and entry.shape == "kink" and entry.pieces and len(node.args) == len(entry.arguments.split()):
                node = entry.pieces(*node.args).args[0]
            if node.op in RELATIONS or (node.op == "builtin" and node.name in ("sample", "initial")):
                try:
                    if self.evaluate(node, at).doubt.any():
                        return True
                except UncheckableError:
                    continue
        return False

    def _with_other_past(self, claims: list[Claim]) -> list[EquationCheck] | None:
        """No sample shows a slope from before the event at the start. And another tool may hold the values after it."""
        recording, evaluate = self.recording, self.evaluate
        pasts = [(evaluate.start_row, False), *[(recording.origin, True)] * (not recording.own)]
        for row, knows_slopes in pasts:
            evaluate.start_row, evaluate.knows_first_slopes = row, knows_slopes
            if _verdict(checks := self._checks(claims)) != "failed":
                return checks
        return None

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
            remedy = "Save the result at more times, and with more digits." if self.unresolved else _GIVE_MORE
            reasons = listing([f"`{check.text[:80]}` ({check.remark})" for check in unchecked], 3)
            self._notes.append(
                warning("not_checked", f"Not checked: {reasons}.", remedy=None if recording.own else remedy)
            )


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
