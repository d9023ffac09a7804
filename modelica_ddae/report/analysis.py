"""The result of `analyze`."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..model.errors import DdaeError, Diagnostic
from .trace import paper_fields, trace_text

if TYPE_CHECKING:
    from .findings import Findings

SCHEMA = 1
_LISTED = 40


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
        published = self._findings.published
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
            **(paper_fields(self._findings.system, published, self._traced) if published else {}),
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1)

    def __str__(self) -> str:
        lines = [f"{self.model}: {self.status}", f"{len(self.equations)} equations, {len(self.variables)} variables"]
        if self.degrees_of_freedom is not None:
            lines[-1] += f", {self.degrees_of_freedom} degrees of freedom"
        if self.lead_in:
            lines.append(f"The written model starts {self.lead_in:g} s early.")
        changed = [(k, e) for k, e in enumerate(self.equations, 1) if e.shift or e.differentiations]
        if changed:
            lines += ["", "equation  shift [s]  differentiations"]
            for number, equation in changed[:_LISTED]:
                count = "?" if equation.differentiations is None else equation.differentiations
                lines.append(f"{number:8}  {equation.shift:9.6g}  {count:>16}  {' '.join(equation.text.split())}")
            if len(changed) > _LISTED:
                lines.append(f"and {len(changed) - _LISTED} more; --json lists all")
        elif self.status == "ok":
            lines.append("No equation needs a shift or a differentiation.")
        return "\n".join([*lines, "", self.trace] if self._traced and self.trace else lines)


class NotReducibleError(DdaeError):
    """The model was read, but its status is not `ok`."""

    def __init__(self, analysis: Analysis) -> None:
        cause = next(found for found in analysis.diagnostics if found.severity == "error")
        super().__init__(cause.code, cause.message, cause.position, cause.remedy)
        self.analysis = analysis
