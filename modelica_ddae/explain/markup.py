"""The summary and the diagnostics as HTML that needs no script: the head of the page, and what a notebook shows."""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Iterator, Sequence
from itertools import groupby

from ..messages.errors import Diagnostic
from ..messages.excerpts import printable
from ..messages.phrases import counted
from .summary import Summary

CITATION = re.compile(r"(?<!\S)\(([1-9]\d*)\)(?= )")
"""How a message names an equation: by its number, before its text."""

_PLACE = re.compile(r"   (?:declared )?at [^<\n]*$", re.MULTILINE)
_LONG_FACT = 56  # characters
_OPEN_DIAGNOSTICS = 3
_NOTEBOOK_DIAGNOSTICS = 20
_SEVERITIES = ("error", "warning", "note")

# Every rule stays inside .ddae, and colours are tints of whatever lies behind, so that it suits any notebook's theme.
STYLE = """\
.ddae { --ddae-line: rgba(128, 134, 146, .3); --ddae-tint: rgba(128, 134, 146, .09); }
.ddae { line-height: 1.5; text-align: left; overflow-wrap: anywhere; }
.ddae p { margin: 0; }
.ddae .ddae-name { margin: 0; line-height: 1.25; }
.ddae .ddae-description { margin-top: .2em; opacity: .8; }
.ddae .ddae-ok { --ddae-tone: 20, 150, 110; }
.ddae .ddae-error { --ddae-tone: 222, 84, 30; }
.ddae .ddae-warning { --ddae-tone: 214, 158, 0; }
.ddae .ddae-note { --ddae-tone: 128, 134, 146; }
.ddae .ddae-verdict { display: flex; flex-wrap: wrap; gap: .2em .7em; align-items: baseline; margin: .9em 0; }
.ddae .ddae-status, .ddae .ddae-diagnostic { border: 1px solid rgba(var(--ddae-tone), .6); }
.ddae .ddae-status { padding: .1em .75em; border-radius: 1em; background: rgba(var(--ddae-tone), .15); }
.ddae dl { display: flex; flex-wrap: wrap; gap: .6em; margin: 0 0 1em; padding: 0; }
.ddae .ddae-short { flex: 1 1 10em; max-width: 28em; }
.ddae .ddae-long { flex: 2 1 20em; }
.ddae dl div { min-width: 6.5em; padding: .45em .9em; border-radius: 8px; background: var(--ddae-tint); }
.ddae dl dt, .ddae dl dd { float: none; width: auto; margin: 0; padding: 0; }
.ddae dl dt { font-size: .85em; font-weight: 400; opacity: .8; }
.ddae table { width: auto; min-width: 0; margin: 0 0 .8em; border-collapse: collapse; table-layout: auto; }
.ddae table tr, .ddae table th, .ddae table td { border: 0; background: none; text-align: left; }
.ddae table th, .ddae table td { padding: .2em 1.6em .2em 0; border-bottom: 1px solid var(--ddae-line); }
.ddae table th { font-size: .85em; }
.ddae table th, .ddae table td:not(:last-child) { overflow-wrap: break-word; }
.ddae table td:first-child { min-width: 7em; overflow-wrap: anywhere; }
.ddae table td:last-child { min-width: 14em; }
.ddae .ddae-wide { overflow-x: auto; }
.ddae .ddae-diagnostic { margin: .6em 0; padding: .6em .9em; border-radius: 8px; }
.ddae .ddae-diagnostic { background: rgba(var(--ddae-tone), .06); }
.ddae .ddae-diagnostic > * + * { margin: .45em 0 0; }
.ddae code, .ddae pre { font: .88em/1.5 ui-monospace, "SF Mono", Menlo, Consolas, "DejaVu Sans Mono", monospace; }
.ddae code, .ddae pre { padding: 0; background: none; white-space: pre-wrap; }
.ddae .ddae-excerpt { padding: .4em .7em 0; overflow-x: auto; background: var(--ddae-tint); white-space: pre; }
.ddae .ddae-remedy { white-space: pre-wrap; }
.ddae .ddae-place { opacity: .8; }
.ddae .ddae-list { padding-left: 1.4em; }
.ddae summary { display: list-item; cursor: pointer; }
"""


def notebook_html(summary: Summary, description: str, diagnostics: Sequence[Diagnostic]) -> str:
    return f"<style>{STYLE}</style>{summary_html(summary, description, diagnostics, on_page=False)}"


def summary_html(summary: Summary, description: str, diagnostics: Sequence[Diagnostic], on_page: bool) -> str:
    """Renders the summary and diagnostics. On the page, all are shown and the numbers of equations are links."""
    heading, is_ok = "h1" if on_page else "h3", summary.status == "ok"
    parts = [
        '<div class="ddae tex2jax_ignore mathjax_ignore">',
        f'<{heading} class="ddae-name">{escaped_text(summary.model)}</{heading}>',
        f'<p class="ddae-description">{escaped_text(description)}</p>' if description else "",
        f'<p class="ddae-verdict"><strong class="ddae-status ddae-{"ok" if is_ok else "error"}">',
        f'<span aria-hidden="true">{"✓" if is_ok else "✕"}</span> {escaped_text(summary.status)}</strong> ',
        f"<span>{escaped_text(summary.verdict)}</span></p><dl>{_facts(summary)}</dl>",
        _table(summary, on_page) if summary.rows else "",
        _diagnostics(diagnostics, on_page),
        "</div>",
    ]
    return "".join(parts)


def escaped_text(text: str, with_links: bool = False) -> str:
    """Escapes a text for HTML, even a file's name with bytes that are no UTF-8."""
    escaped = html.escape(printable(text).encode(errors="replace").decode())
    return CITATION.sub(r'<a href="#e\1">\g<0></a>', escaped) if with_links else escaped


def _facts(summary: Summary) -> str:
    """A fact with no label goes on from the one before it."""
    facts: list[tuple[str, str]] = []
    for label, text in summary.facts:
        if facts and not label:
            label, text = facts[-1][0], f"{facts.pop()[1]}, {text}"
        facts.append((label, text))
    return "".join(
        f'<div class="ddae-{"long" if len(text) > _LONG_FACT else "short"}">'
        f"<dt>{escaped_text(label)}</dt><dd>{escaped_text(text)}</dd></div>"
        for label, text in facts
    )


def _table(summary: Summary, on_page: bool) -> str:
    headings, *rows = summary.table()
    head = "".join(f'<th scope="col">{escaped_text(heading)}</th>' for heading in headings)
    body = "".join(
        f"<tr>{''.join(f'<td>{escaped_text(cell)}</td>' for cell in cells)}"
        f"<td><code>{escaped_text(last, on_page)}</code></td></tr>"
        for *cells, last in rows
    )
    rest = f"<p>{escaped_text(summary.rest)}</p>" if summary.rest else ""
    return f'<div class="ddae-wide"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>{rest}'


def _diagnostics(diagnostics: Sequence[Diagnostic], on_page: bool) -> str:
    ordered = sorted(diagnostics, key=lambda diagnostic: _SEVERITIES.index(diagnostic.severity))
    kept = ordered if on_page else ordered[:_NOTEBOOK_DIAGNOSTICS]
    shown = [_diagnostic(diagnostic, on_page) for diagnostic in kept]
    first, rest = "".join(shown[:_OPEN_DIAGNOSTICS]), "".join(shown[_OPEN_DIAGNOSTICS:])
    if len(shown) < len(ordered):
        rest += f"<p>And {len(ordered) - len(shown):,} more, in <code>diagnostics</code>.</p>"
    more = counted(len(ordered) - _OPEN_DIAGNOSTICS, "more diagnostic")
    return first + (f"<details><summary>{more}</summary>{rest}</details>" if rest else "")


def _diagnostic(diagnostic: Diagnostic, on_page: bool) -> str:
    headline, _, details = diagnostic.message.partition("\n")
    remedy = re.sub("`([^`]*)`", r"<code>\1</code>", escaped_text(diagnostic.remedy or ""))
    parts = [
        f'<div class="ddae-diagnostic ddae-{diagnostic.severity}">',
        f"<p><strong>{diagnostic.severity.capitalize()}:</strong> {escaped_text(headline, on_page)} ",
        f"<code>[{escaped_text(diagnostic.code)}]</code></p>",
        f'<p><code class="ddae-place">{escaped_text(diagnostic.position)}</code></p>' if diagnostic.position else "",
        f'<pre class="ddae-excerpt">{escaped_text(diagnostic.excerpt)}</pre>' if diagnostic.excerpt else "",
        *_details(details, on_page),
        f'<p class="ddae-remedy"><strong>Remedy:</strong> {remedy}</p>' if remedy else "",
        "</div>",
    ]
    return "".join(parts)


def _details(details: str, on_page: bool) -> Iterator[str]:
    """Renders a message's details. Indented lines are lists of equations or a tool's words; others are sentences."""
    for is_list, lines in groupby(details.splitlines(), lambda line: line.startswith(" ")):
        text = escaped_text(textwrap.dedent("\n".join(lines)), on_page)
        if is_list:
            text = _PLACE.sub(r'<span class="ddae-place">\g<0></span>', text)
        yield f'<pre class="ddae-list">{text}</pre>' if is_list else f"<p>{text}</p>"
