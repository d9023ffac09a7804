"""The verdict and the diagnostics as HTML that needs no script: the head of the page, and what a notebook shows."""

from __future__ import annotations

from html import escape
from importlib.resources import files

from ..model.errors import Diagnostic
from ..report.analysis import Analysis
from .facts import model_description

_OPEN_DIAGNOSTICS = 3
_NOTEBOOK_DIAGNOSTICS = 20
_VERDICTS = {
    "singular": "Some variables have too many equations, or too few, and no shift helps.",
    "advanced": "The present follows from a higher derivative in the past, so no integrator can follow the model.",
    "jacobian_singular": "The structure is regular, but some equations depend on each other.",
    "start_singular": "At the start, where a delay equals its argument, the equations have no solution.",
    "unsupported": "The model needs something that the reduction cannot do.",
}


def asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def notebook_html(analysis: Analysis) -> str:
    """Its style reaches nothing outside it, and takes the notebook's colours."""
    return f"<style>{asset('summary.css')}</style>{summary_html(analysis, on_page=False)}"


def summary_html(analysis: Analysis, on_page: bool) -> str:
    heading = "h1" if on_page else "h3"
    is_ok = analysis.status == "ok"
    description = model_description(analysis)
    return "".join(
        [
            '<div class="ddae tex2jax_ignore mathjax_ignore">',
            f'<{heading} class="ddae-name">{escape(analysis.model)}</{heading}>',
            f'<p class="ddae-description">{escape(description)}</p>' if description else "",
            f'<p class="ddae-verdict"><strong class="ddae-status ddae-{"ok" if is_ok else "error"}">',
            f'<span aria-hidden="true">{"✓" if is_ok else "✕"}</span> {escape(analysis.status)}</strong> ',
            f"<span>{escape(_verdict(analysis))}</span></p>",
            _figures(analysis),
            _diagnostics(analysis.diagnostics, on_page),
            "</div>",
        ]
    )


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _verdict(analysis: Analysis) -> str:
    if analysis.status != "ok":
        return f"The model cannot be reduced. {_VERDICTS.get(analysis.status, '')}"
    shifted = sum(bool(equation.shift) for equation in analysis.equations)
    differentiated = sum(bool(equation.differentiations) for equation in analysis.equations)
    if not shifted and not differentiated:
        return "No equation needs a shift or a differentiation."
    return "The model reduces."


def _figures(analysis: Analysis) -> str:
    equations = analysis.equations
    figures: dict[str, str] = {"Equations": f"{len(equations):,}", "Variables": f"{len(analysis.variables):,}"}
    if all(equation.shift is not None for equation in equations):
        figures["Shifted"] = f"{sum(bool(equation.shift) for equation in equations):,}"
    if all(equation.differentiations is not None for equation in equations):
        figures["Differentiated"] = f"{sum(bool(equation.differentiations) for equation in equations):,}"
    if analysis.degrees_of_freedom is not None:
        figures["States"] = f"{analysis.degrees_of_freedom:,}"
    if analysis.lead_in is not None:
        figures["Lead-in"] = f"{analysis.lead_in:g} s"
    items = [f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in figures.items()]
    return f'<dl class="ddae-figures">{"".join(items)}</dl>'


def _diagnostics(diagnostics: tuple[Diagnostic, ...], on_page: bool) -> str:
    ordered = sorted(diagnostics, key=lambda found: ("error", "warning", "note").index(found.severity))
    shown = [_diagnostic(found) for found in (ordered if on_page else ordered[:_NOTEBOOK_DIAGNOSTICS])]
    first, rest = "".join(shown[:_OPEN_DIAGNOSTICS]), "".join(shown[_OPEN_DIAGNOSTICS:])
    if len(shown) < len(ordered):
        rest += f"<p>And {len(ordered) - len(shown):,} more, in <code>diagnostics</code>.</p>"
    more = _counted(len(ordered) - _OPEN_DIAGNOSTICS, "more diagnostic")
    return first + (f"<details><summary>{more}</summary>{rest}</details>" if rest else "")


def _diagnostic(found: Diagnostic) -> str:
    position = f' <span class="ddae-position">{escape(found.position)}</span>' if found.position else ""
    remedy = f'<p class="ddae-remedy"><strong>What to do:</strong> {escape(found.remedy)}</p>' if found.remedy else ""
    return (
        f'<div class="ddae-diagnostic ddae-{found.severity}"><p><strong>{found.severity.capitalize()}</strong> '
        f"<code>{escape(found.code)}</code>{position}</p>"
        f'<p class="ddae-message">{escape(found.message)}</p>{remedy}</div>'
    )
