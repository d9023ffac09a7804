"""The result of `analyze`: the findings of the passes as figures, text, JSON and HTML."""

from __future__ import annotations

import json
from copy import deepcopy
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from ..messages.errors import DdaeError, Diagnostic
from ..messages.phrases import listing
from ..model.printing import show
from ..model.workspace import workspace
from ..structure import find_offsets
from ..structure.offsets import solved
from ..transform.analysis.singular import singular_fields
from ..transform.dae.messages import clause_texts, row_number
from ..transform.dae.repair import Repair
from ..transform.reduced import Findings
from ..transform.solver_settings import BEYOND_SETTINGS
from .markup import notebook_html
from .summary import Summary, state_names, summarize
from .terminal import Paint, plain
from .trace import paper_fields, rounded, trace_text
from .unreduced import omc_fate, omc_faults
from .why import Why, why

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


class Details:
    """The costly parts of an analysis. Each is worked out when it is first read, and all are before pickling."""

    def __init__(self, findings: Findings, lead_in: float | None, is_traced: bool = False) -> None:
        self.findings, self.lead_in, self.is_traced = findings, lead_in, is_traced
        self.method = "offsets" if findings.paper is None else "paper"
        self.description = findings.system.model.description

    def __getstate__(self) -> dict[str, Any]:
        for name in ("equations", "variables", "trace", "summary", "optional_fields", "expressions"):
            getattr(self, name)
        return {name: value for name, value in vars(self).items() if name != "findings"}

    @cached_property
    @workspace()
    def equations(self) -> tuple[EquationReport, ...]:
        offsets, paper = self.findings.offsets, self.findings.paper
        counts = offsets.differentiations if paper is None else paper.differentiations
        written = None if counts is None else offsets.differentiations
        reports = []
        for numbered in self.findings.system.clauses:
            for place, text in enumerate(clause_texts(numbered.clause) if numbered.size else ()):
                row = numbered.rows[place] if numbered.rows else None
                shift = None if offsets.shift is None else 0.0 if row is None else rounded(offsets.shift[row])
                figures = (None if c is None else 0 if row is None else int(c[row]) for c in (counts, written))
                reports.append(EquationReport(text, shift, *figures))
        return tuple(reports)

    @cached_property
    def variables(self) -> tuple[VariableReport, ...]:
        system, leads = self.findings.system, self.findings.offsets.lead
        names = [variable.name for variable in system.model.variables if variable.name in system.lowering.signals]
        return tuple(
            VariableReport(name, None if leads is None else 0.0 if column is None else rounded(leads[column]))
            for name, column in zip(names, map(system.column_of.get, names), strict=True)
        )

    @cached_property
    @workspace()
    def expressions(self) -> tuple[dict[int, dict[str, str]], dict[str, dict[str, str]]]:
        """The fields for the shifts that vary, by the equation's number, and for such leads, by the variable's name."""
        if self.findings.at_start is None:
            return {}, {}
        system, _, shifts, leads = self.findings.at_start
        numbers = [row_number(system, row) for row in range(len(shifts))]
        varying = {formula: show(formula) for formula in (*shifts, *leads) if system.scope.number(formula) is None}
        return (
            {n: {"shift_expression": varying[f]} for n, f in zip(numbers, shifts, strict=True) if n and f in varying},
            {
                v.name: {"lead_expression": varying[f]}
                for v, f in zip(system.columns, leads, strict=True)
                if f in varying
            },
        )

    @cached_property
    @workspace()
    def trace(self) -> str | None:
        paper = self.findings.paper
        return None if paper is None else trace_text(self.findings.system, paper)

    @cached_property
    @workspace()
    def optional_fields(self) -> dict[str, Any]:
        """The fields of the JSON that only some models and methods have."""
        findings = self.findings
        return {
            **({"solver_settings": asdict(findings.solver_settings)} if findings.solver_settings else {}),
            **(
                {"repairs": list(map(_repair_fields, repairs))}
                if (repairs := findings.system.additions.repairs)
                else {}
            ),
            **(singular_fields(findings.system, findings.offsets) if findings.status == "singular" else {}),
            **(paper_fields(findings.system, findings.paper, self.is_traced) if findings.paper else {}),
        }

    @cached_property
    @workspace()
    def summary(self) -> Summary:
        findings = self.findings
        system, offsets = findings.system, findings.offsets
        states = state_names(system, offsets, findings.states.dummies) if findings.states else None
        is_lasting = any(diagnostic.code in BEYOND_SETTINGS for diagnostic in findings.diagnostics)
        facts = [("omc alone", omc_fate(self.omc_faults, is_lasting))] if findings.status == "ok" else []
        if formulas := [fields["shift_expression"] for fields in self.expressions[0].values()]:
            facts.insert(0, ("shifts", f"vary, as {listing(formulas, 3)}; the table has them at the start"))
        if solver := findings.solver_settings:
            facts += [("settings", str(solver)), ("", f"as {solver.reason}")]
        return summarize(system, offsets, findings.status, self.lead_in, states, facts)

    @cached_property
    def omc_faults(self) -> list[Diagnostic]:
        findings = self.findings
        if findings.status != "ok" or findings.states is None:
            return []
        offsets = findings.offsets if findings.paper is None else find_offsets(findings.system.occurrences)
        return omc_faults(findings.system, solved(offsets), findings.states, findings.diagnostics)


def _repair_fields(repair: Repair) -> dict[str, Any]:
    terms = [
        {"equation": number, "weight": weight, "differentiations": count, "delay": rounded(delay)}
        for number, weight, count, delay, _ in repair.terms
    ]
    texts = {"before": repair.before, "after": repair.after}
    return {"replaces": repair.replaced, "terms": terms, **texts, "auxiliaries": list(repair.auxiliaries)}


@dataclass(frozen=True)
class Analysis:
    """What a model needs. Times are in seconds, and a figure that the status leaves open is None."""

    model: str
    status: str
    lead_in: float | None
    degrees_of_freedom: int | None
    diagnostics: tuple[Diagnostic, ...]
    _details: Details = field(repr=False, compare=False)
    _why: Why | None = field(default=None, repr=False, compare=False)

    @property
    def method(self) -> str:
        return self._details.method

    @property
    def trace(self) -> str | None:
        """The steps of the paper's method as text, if it was used."""
        return self._details.trace

    @property
    def equations(self) -> tuple[EquationReport, ...]:
        """The equations in source order after scalarization, without assertions."""
        return self._details.equations

    @property
    def variables(self) -> tuple[VariableReport, ...]:
        return self._details.variables

    def to_dict(self) -> dict[str, Any]:
        shifts, leads = self._details.expressions
        return {
            "schema": SCHEMA,
            "model": self.model,
            "status": self.status,
            "method": self.method,
            "lead_in": self.lead_in,
            "degrees_of_freedom": self.degrees_of_freedom,
            "equations": [vars(each) | shifts.get(number, {}) for number, each in enumerate(self.equations, 1)],
            "variables": [vars(each) | leads.get(each.name, {}) for each in self.variables],
            "diagnostics": [asdict(diagnostic) for diagnostic in self.diagnostics],
            **deepcopy(self._details.optional_fields),
            **({"why": self._why.to_dict()} if self._why else {}),
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1)

    def _text(self, paint: Paint = plain) -> str:
        """Returns the answer to `why` if that was asked, or else the summary, followed by the trace if asked for."""
        text = (self._why or self._details.summary).text(paint)
        return f"{text}\n\n{self.trace}" if self._details.is_traced and self.trace else text

    def __str__(self) -> str:
        return self._text()

    def _repr_html_(self) -> str:
        return notebook_html(self._details.summary, self._details.description, self.diagnostics)


def analysis_of(findings: Findings) -> Analysis:
    system, status = findings.system, findings.status
    lead_in = None if findings.timing is None else rounded(system.lags.value(findings.timing.lead_in))
    findings = findings.as_reported()
    freedom = None if status == "jacobian_singular" else findings.offsets.degrees_of_freedom
    return Analysis(system.model.name, status, lead_in, freedom, findings.diagnostics, Details(findings, lead_in))


def explained(analysis: Analysis, trace: bool, name: str | None) -> Analysis:
    """Adds what only `analyze` tells: the notes on omc, the trace, and why the variable `name` is ahead."""
    findings = analysis._details.findings
    details = Details(findings, analysis.lead_in, trace)
    published = findings.paper.differentiations if findings.paper else None
    answer = None if name is None else why(findings.system, findings.offsets, name, findings.at_start, published)
    return replace(analysis, diagnostics=(*analysis.diagnostics, *details.omc_faults), _details=details, _why=answer)


class NotReducibleError(DdaeError):
    """The model was read, but its status is not `ok`."""

    def __init__(self, analysis: Analysis) -> None:
        cause = next(diagnostic for diagnostic in analysis.diagnostics if diagnostic.severity == "error")
        super().__init__(cause.code, cause.message, cause.position, cause.remedy)
        self.analysis = analysis
