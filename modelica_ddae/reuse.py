"""A reduction that serves again for other values of the parameters, for as long as they overturn no assumption.

It is kept with its compiled code while the delays compare as they did, and only the rank and the stability are checked
again. A reduction that has a warning, a repair, a replayed event or a history from a table is made anew each time.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from .model.flat import Model
from .pipeline import Settings, Transformed, finish, transformed
from .symbolic.expansion.scope import ModelScope
from .symbolic.overrides import set_histories
from .symbolic.scalarize import assumptions_hold
from .transform.analysis.examination import Problem, examine
from .transform.analysis.histories import with_histories_carried
from .transform.checks.stability import check_stability
from .transform.dae.system import NO_ADDITIONS, collect
from .transform.reduced import Outcome, outcome_of

_FOUND_AGAIN = frozenset({"not_checked", "unstable_chain", "unstable_inverse"})
_OF_THE_TEXT = frozenset({"input_ahead", "latency"})  # they give a lead in seconds, and a run supplies it by itself


class Reusable:
    """`outcome` is the reduction of `model`. Raises NotReducibleError if there is none."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self.settings = settings
        self._transformed: Transformed = transformed(model, settings)
        self.outcome = finish(self._transformed, settings, write=True)
        system, remarks = self._transformed.system, self.outcome.findings.diagnostics
        self._kept = tuple(each for each in remarks if each.code not in _FOUND_AGAIN | _OF_THE_TEXT)
        is_as_given = system.additions == NO_ADDITIONS and system.model.equations == model.equations
        self.is_general = is_as_given and settings.pade is None and all(each.severity == "note" for each in self._kept)
        """Whether it can serve again. A repair or a warning may rest on values that no assertion names."""

    @cached_property
    def _written(self) -> Model:
        return self.outcome.read_back()

    def for_values(self, model: Model) -> Outcome | None:
        """For a model that differs only in the values of parameters. The outcome is for the built-in engine alone.

        The delays have to compare as they did. The rank and the stability are checked again, which needs no new text.
        """
        values = {variable.name: variable for variable in model.variables if variable.is_parameter}
        variables = tuple(values.get(variable.name, variable) for variable in self._written.variables)
        written = replace(self._written, variables=variables)
        scope = ModelScope(written, self.outcome.start_time)
        if not assumptions_hold(written, scope):
            return None
        model = with_histories_carried(set_histories(model, self.settings.histories))[0]
        start, (_, findings, system, timing, late, _) = self.outcome.start_time, self._transformed
        examined = examine(Problem(model, start, "offsets"), collect(model, start))
        if examined.jacobian is None or any(each.severity != "note" for each in examined.diagnostics):
            return None
        findings = replace(
            findings, diagnostics=(*examined.diagnostics, *self._kept, *check_stability(examined.jacobian))
        )
        outcome = outcome_of(model, findings, system, timing, late, written, "", scope)
        return replace(outcome, known_read_back=written)
