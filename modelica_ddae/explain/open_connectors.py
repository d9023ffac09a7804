"""A model that is singular because a physical connector is open. The equation that seems too many is not the user's.

Modelica sets the flow of an unconnected connector to zero (specification 3.6, section 9.2). The flat model does not
show which variables are flows, so the equations of that form are looked up in the source's classes.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from ..messages.errors import Diagnostic
from ..messages.phrases import in_words
from ..model.algebra import is_zero
from ..model.flat import Equation
from ..transform.dae.messages import position_of, row_number, rows_text
from ..transform.dae.system import System
from .analysis import Analysis, analysis_of

OpenFlows = Callable[[Sequence[str]], Mapping[str, str]]
"""Of these variables, gives each that is the flow of an open connector, with that connector."""

_NO_REMOVAL = "An equation that sets an open connector's flow to 0 is not in your source, and cannot be removed."


def with_open_connectors(analysis: Analysis, open_flows: OpenFlows) -> Analysis:
    """The analysis of a refused model, whose error names the open connectors that it comes from."""
    if analysis.status not in ("singular", "jacobian_singular"):
        return analysis
    findings = analysis._details.findings
    system, error = findings.system, next(each for each in analysis.diagnostics if each.severity == "error")
    is_structural = analysis.status == "singular"
    zeros = _zeros(system, findings.offsets.overdetermined[0] if is_structural else range(len(system.clause_of_row)))
    free = [system.columns[column].name for column in findings.offsets.underdetermined[1]] if is_structural else []
    holders = {name[:at] for name in free for at, sign in enumerate(name) if sign == "."}
    listed = zeros.keys() & set(re.findall(r"[^\s()*/]*[^\s()*/,]", error.message))
    asked = [name for name in zeros if name in listed or name.rpartition(".")[0] in holders]
    if not (connectors := open_flows(asked) if asked else {}):
        return analysis
    # A connection puts an equation for the potential in the place of that for the flow. That helps if one is lacking.
    # Where the structure does not show that, only the model's own connectors count: a free end inside it is usual.
    causes = {flow: each for flow, each in connectors.items() if each in holders or not (is_structural or "." in each)}
    if causes:
        loose = [name for name in free if name.startswith(tuple(f"{each}." for each in causes.values()))]
        told = _as_cause(system, error, list(causes.values()), [zeros[flow] for flow in causes], loose)
    elif shown := [flow for flow in connectors if flow in listed]:
        numbers = in_words(f"({row_number(system, zeros[flow])})" for flow in shown)
        aside = f"Leave {numbers}: {_subject(connectors[flow] for flow in shown)} not connected.\n{_NO_REMOVAL}"
        told = replace(error, remedy=f"{error.remedy}\n{aside}")
    else:
        return analysis
    return analysis_of(replace(findings, diagnostics=tuple(told if d is error else d for d in findings.diagnostics)))


def _zeros(system: System, rows: Iterable[int]) -> dict[str, int]:
    """The rows of the form `a.b = 0`, by that variable. A sensor has such an equation too, but omc's comes first."""
    found: dict[str, int] = {}
    for row in sorted(rows):
        clause = system.clause_of_row[row].clause
        if (
            isinstance(clause, Equation)
            and clause.left.op == "ref"
            and "." in clause.left.name
            and is_zero(clause.right)
        ):
            found.setdefault(clause.left.name, row)
    return found


def _subject(connectors: Iterable[str]) -> str:
    names = list(dict.fromkeys(connectors))
    return f"the physical connector{'s' * (len(names) > 1)} {in_words(names)} {'are' if names[1:] else 'is'}"


def _as_cause(
    system: System, error: Diagnostic, connectors: list[str], rows: list[int], loose: list[str]
) -> Diagnostic:
    them = "them" if len(set(connectors)) > 1 else "it"
    message = f"The model is singular, and {_subject(connectors)} not connected.\n"
    message += f"Modelica sets the flow of an open connector to 0:{rows_text(system, rows)}\n"
    if loose:
        message += (
            f"That is too much for the flows, and leaves {in_words(loose)} undetermined. --json lists both parts."
        )
    else:
        message += error.message
    if any("." not in connector for connector in connectors):
        remedy = f"Connect {them} in a model of the whole system, and give that model in place of {system.model.name}."
    else:
        remedy = f"Connect {them} to the rest of the system, or to a ground or a fixed support."
    position = position_of(system, rows)
    return Diagnostic(error.code, "error", message, str(position) if position else None, f"{remedy}\n{_NO_REMOVAL}")
