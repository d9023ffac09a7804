"""The result of `analyze`."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..messages.errors import DdaeError, Diagnostic
from ..model.expression import workspace
from ..structure import find_offsets
from ..transform.analysis.singular import singular_fields
from ..transform.solver_settings import BEYOND_SETTINGS
from .markup import notebook_html
from .summary import Summary, state_names, summarize
from .terminal import Paint, plain
from .trace import paper_fields, trace_text
from .unreduced import omc_fate, omc_faults
from .why import Why, why

if TYPE_CHECKING:
    from ..transform.findings import Findings

SCHEMA = 1


@dataclass(frozen=True)
class EquationReport:
    text: str
    shift: float | None
    differentiations: int | None
    written_differentiations: int | None  # more than `differentiations` only with the paper's method


@dataclass(frozen=True)
class VariableReport:
    name: str
    lead: float | None


@dataclass(frozen=True)
class Analysis:
    """What a model needs. Times are in seconds, and a figure that the status leaves open is None."""

    model: str
    status: str
    lead_in: float | None
    degrees_of_freedom: int | None
    diagnostics: tuple[Diagnostic, ...]
    _equations: Callable[[], tuple[EquationReport, ...]] = field(repr=False, compare=False)
    _variables: Callable[[], tuple[VariableReport, ...]] = field(repr=False, compare=False)
    _findings: Findings = field(repr=False, compare=False)
    _traced: bool = field(default=False, repr=False, compare=False)
    _why: Why | None = field(default=None, repr=False, compare=False)

    @property
    def method(self) -> str:
        return "offsets" if self._findings.published is None else "paper"

    @cached_property
    def trace(self) -> str | None:
        """The steps of the paper's method as text, if it was used."""
        published = self._findings.published
        return None if published is None else trace_text(self._findings.system, published)

    @cached_property
    def equations(self) -> tuple[EquationReport, ...]:
        """In source order after scalarization, without assertions."""
        return self._equations()

    @cached_property
    def variables(self) -> tuple[VariableReport, ...]:
        return self._variables()

    def to_dict(self) -> dict[str, Any]:
        published, solver = self._findings.published, self._findings.solver_settings
        return {
            "schema": SCHEMA,
            "model": self.model,
            "status": self.status,
            "method": self.method,
            "lead_in": self.lead_in,
            "degrees_of_freedom": self.degrees_of_freedom,
            "equations": [dict(vars(equation)) for equation in self.equations],
            "variables": [dict(vars(variable)) for variable in self.variables],
            "diagnostics": [asdict(diagnostic) for diagnostic in self.diagnostics],
            **({"solver_settings": asdict(solver)} if solver else {}),
            **(singular_fields(self._findings.system, self._findings.offsets) if self.status == "singular" else {}),
            **(paper_fields(self._findings.system, published, self._traced) if published else {}),
            **({"why": self._why.to_dict()} if self._why else {}),
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1)

    @cached_property
    def _summary(self) -> Summary:
        found = self._findings
        with workspace(release=False):
            states = state_names(found.system, found.offsets, found.states.dummies) if found.states else None
            is_lasting = any(each.code in BEYOND_SETTINGS for each in self.diagnostics)
            facts = [("omc alone", omc_fate(self._omc_faults, is_lasting))] if self.status == "ok" else []
            if solver := found.solver_settings:
                facts += [("settings", str(solver)), ("", f"as {solver.reason}")]
            return summarize(found.system, found.offsets, self.status, self.lead_in, states, facts)

    @cached_property
    def _omc_faults(self) -> list[Diagnostic]:
        found = self._findings
        if self.status != "ok" or found.states is None:
            return []
        offsets = found.offsets if found.published is None else find_offsets(found.system.occurrences)
        return omc_faults(found.system, offsets, found.states, self.diagnostics)

    def _text(self, paint: Paint = plain) -> str:
        """The answer to `why` if that was asked, or else the summary; and then the trace, if that was asked for."""
        text = (self._why or self._summary).text(paint)
        return f"{text}\n\n{self.trace}" if self._traced and self.trace else text

    def __str__(self) -> str:
        return self._text()

    def _repr_html_(self) -> str:
        return notebook_html(self._summary, self._findings.system.model.description, self.diagnostics)


def explained(analysis: Analysis, trace: bool, name: str | None) -> Analysis:
    """With what only `analyze` tells."""
    found = analysis._findings
    answer = None if name is None else why(found.system, found.offsets, name)
    diagnostics = (*analysis.diagnostics, *analysis._omc_faults)
    return replace(analysis, diagnostics=diagnostics, _traced=trace, _why=answer)


class NotReducibleError(DdaeError):
    """The model was read, but its status is not `ok`."""

    def __init__(self, analysis: Analysis) -> None:
        cause = next(found for found in analysis.diagnostics if found.severity == "error")
        super().__init__(cause.code, cause.message, cause.position, cause.remedy)
        self.analysis = analysis
