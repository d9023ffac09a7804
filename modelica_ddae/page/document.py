"""The page: one file with the summary as HTML, all else as data, and the script that shows a part of it at a time."""

from __future__ import annotations

import base64
import hashlib
import json
import zlib
from dataclasses import replace
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from ..explain.analysis import Analysis
from ..explain.markup import STYLE, summary_html
from .blocks import matrix_blocks
from .facts import Facts, collect_facts, written_text
from .pictures import MOST_EQUATIONS, Picture, is_small, offset_pictures
from .reasons import differentiation_reasons, lower_derivatives, mentions, shift_reasons
from .stability import RootFacts, stability_html
from .steps import step_pictures
from .written import passages

_PAGE_OF_EQUATIONS = 25
_SCRIPTS = (
    "model",
    "search",
    "elements",
    "reasons",
    "lists",
    "labels",
    "matrix",
    "timeline",
    "graphs",
    "visits",
    "main",
)


def page_html(analysis: Analysis, roots: RootFacts | None = None) -> str:
    """The page's policy lets it run its own script and style, and load nothing."""
    style, script = STYLE + _asset("page.css"), "\n".join(_asset(f"{name}.js") for name in _SCRIPTS)
    data = json.dumps(page_data(analysis), separators=(",", ":"), allow_nan=False)
    return Template(_asset("page.html")).substitute(
        policy=f"default-src 'none'; img-src data:; style-src {_digest(style)}; script-src {_digest(script)}",
        title=escape(f"{analysis.model}: {analysis.status}"),
        style=style,
        summary=_summary(analysis),
        stability=stability_html(roots) if roots else "",
        stability_state="" if roots else " hidden",
        data=data.replace("<", "\\u003c"),
        edition=zlib.crc32((data + script).encode()),
        script=script,
    )


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _summary(analysis: Analysis) -> str:
    """The summary of the analysis. Its table is left out where the whole list of equations follows."""
    summary = analysis._details.summary
    if len(analysis.equations) <= _PAGE_OF_EQUATIONS:
        summary = replace(summary, rows=())
    return summary_html(
        summary, analysis._details.findings.system.model.description, analysis.diagnostics, on_page=True
    )


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def page_data(analysis: Analysis) -> dict[str, Any]:
    """Records are lists, in the order of their fields. `assets/model.js` names them again."""
    facts, text, findings = collect_facts(analysis), written_text(analysis), analysis._details.findings
    times = {time: None for each in facts.occurrences for time in (each.lag, each.moment)}
    place = {time: number for number, time in enumerate(times)}
    return {
        "status": analysis.status,
        "startTime": facts.start_time,
        "leadIn": analysis.lead_in,
        "equations": facts.equations,
        "variables": facts.variables,
        "times": list(times),
        "occurrences": [
            (*each[:3], place[each.lag], place[each.moment], each.held, each.role, each.kind)
            for each in facts.occurrences
        ],
        "shiftsVary": findings.at_start is not None,
        "shiftReasons": shift_reasons(findings, facts),
        "differentiationReasons": differentiation_reasons(findings, facts),
        "lowerDerivatives": lower_derivatives(findings, facts),
        "statesMayChange": bool(findings.states and findings.states.choices),
        "mentions": mentions(findings, facts),
        "blocks": matrix_blocks(facts),
        "written": text,
        "passages": [each for each in passages(text, facts.algorithms) if each.source <= len(analysis.equations)],
        "pictures": _pictures(analysis, facts),
        "mostEquations": MOST_EQUATIONS,
        "pageOfEquations": _PAGE_OF_EQUATIONS,
        "paper": _paper(analysis),
    }


def _pictures(analysis: Analysis, facts: Facts) -> list[Picture]:
    paper = analysis._details.findings.paper
    if not is_small(facts):
        return []
    if paper is None or paper.run is None:
        return offset_pictures(facts)
    return step_pictures(facts, analysis._details.findings.system, paper.run)


def _paper(analysis: Analysis) -> dict[str, Any] | None:
    """The equations have the counts of the written model, which may be more than the paper's."""
    paper = analysis._details.findings.paper
    if paper is None or paper.run is None:
        return None
    return {"delay": paper.delay, "counts": [equation.differentiations for equation in analysis.equations]}
