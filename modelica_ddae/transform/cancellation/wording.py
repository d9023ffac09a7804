"""Repairs in words: those that were made, and the one that shows a model to be singular."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ...messages.errors import Diagnostic, RefusalError
from ...messages.phrases import counted, indented, shortened
from ..analysis.examination import Examination
from ..dae.messages import placed, position_of, row_words
from ..dae.repair import Repair
from ..dae.system import System

_SHOWN = 6  # repairs
_TERMS = 12


def repair_words(repair: Repair) -> str:
    """How the new equation came about, such as `the sum (1) - der((2))`."""
    return "the sum " * (not repair.auxiliaries) + shortened(repair.formula(_TERMS))


def _listed(repairs: tuple[Repair, ...]) -> str:
    lines = [
        line
        for repair in repairs[:_SHOWN]
        for line in (
            f"({repair.replaced}) {shortened(repair.before)}",
            f"    is replaced by {repair_words(repair)}: {shortened(repair.after)}",
        )
    ]
    return indented(lines, len(repairs) - _SHOWN)


def repair_notes(system: System) -> Iterator[Diagnostic]:
    if repairs := system.additions.repairs:
        rows = system.row_of_number
        count = len({repair.replaced for repair in repairs})
        message = f"Terms cancel between equations, so {counted(count, 'equation')} {'is' if count == 1 else 'are'} "
        message += f"replaced by what is left:{_listed(repairs)}"
        position = position_of(system, [rows[repairs[0].replaced]])
        yield Diagnostic("repaired", "note", message, str(position) if position else None)


def _after(repairs: tuple[Repair, ...]) -> str:
    return f"\nThat is after these repairs, which keep the solutions:{_listed(repairs)}" if repairs else ""


def _with_refusal(examined: Examination, refusal: Diagnostic) -> Examination:
    others = [each for each in examined.diagnostics if each.severity != "error"]
    return replace(examined, diagnostics=(*others, refusal))


def with_repairs_named(examined: Examination) -> Examination:
    """A refusal shows the equations as the repairs have left them, so it says what those were."""
    refusal, repairs = examined.refusal, examined.problem.additions.repairs
    return _with_refusal(examined, replace(refusal, message=refusal.message + _after(repairs))) if refusal else examined


def dead_end(examined: Examination, repair: Repair, has_variable: bool) -> Examination:
    """Refuses a model in which this repair would leave an equation with nothing to determine."""
    system, rows = examined.system, examined.system.row_of_number
    lines = [
        placed(", ".join([row_words(system, row), *term.remarks()]), system.clause_of_row[row].clause.position)
        for term in repair.terms[:_TERMS]
        for row in [rows[term.equation]]
    ]
    if len(repair.terms) == 1:
        message = f"This equation determines nothing, as its terms cancel or have the factor 0:{indented(lines)}"
    else:
        message = "These equations depend on each other, so they do not determine all their variables.\n"
        message += f"Add them up, and the unknowns cancel:{indented(lines, len(repair.terms) - _TERMS)}"
    if repair.after == "0 = 0":
        message += "\nNothing is left" + ", so one of them only repeats the others" * (len(repair.terms) > 1) + "."
    elif has_variable:
        message += f"\nWhat is left has only variables that other equations determine: {shortened(repair.after)}"
    else:
        message += f"\nWhat is left has no variable: {shortened(repair.after)}"
        message += "\nSo they contradict each other, or one only repeats the others." * (len(repair.terms) > 1)
    remedy = f"Replace {'one of them' if repair.terms[1:] else 'it'} by an independent equation."
    position = position_of(system, [rows[term.equation] for term in repair.terms])
    refusal = RefusalError("jacobian_singular", message + _after(system.additions.repairs), position, remedy)
    return _with_refusal(examined, refusal.diagnostic)


def left_to_the_default_method(examined: Examination) -> Examination:
    remedy = "Use the default method, --method offsets, which repairs the cancellation. The paper's method cannot."
    diagnostics = [
        replace(each, remedy=remedy) if each is examined.refusal or each.code == "singular_mode" else each
        for each in examined.diagnostics
    ]
    return replace(examined, diagnostics=tuple(diagnostics))
