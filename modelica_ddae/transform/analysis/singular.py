"""The parts with too many equations and with too few (Dulmage and Mendelsohn, 1958), small enough to read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ...messages.errors import Position, RefusalError
from ...messages.phrases import counted, in_words, indented, shortened
from ...structure import Offsets
from ..dae.messages import placed, row_number, row_text, row_words, rows_text
from ..dae.system import System
from .suspects import Suspects

_LINES = 18  # of candidates in all, so that the whole report has fewer than 30


class _FaultyPart(NamedTuple):
    headline: str
    details: str
    position: Position | None
    remedy: str


def singular(system: System, offsets: Offsets) -> RefusalError:
    (extra_rows, shared), (few_rows, free) = offsets.overdetermined, offsets.underdetermined
    suspects, room = Suspects(system), _LINES // 2 - 2 if extra_rows and free else _LINES
    parts = [_too_many(suspects, extra_rows, shared, room)] if extra_rows else []
    parts += [_too_few(suspects, few_rows, free, room)] if free else []
    headline = f"The model has {' in one part, and '.join(part.headline for part in parts)}"
    remedy = "\n".join(part.remedy for part in parts)
    if len(parts) == 2:
        headline += " in another"
        remedy += "\nOne slip can cause both: an equation that names the wrong variable."
    message = "\n".join([f"{headline}.", *(part.details for part in parts)])
    return RefusalError("singular", message, parts[0].position, remedy)


def singular_fields(system: System, offsets: Offsets) -> dict[str, dict[str, list[int] | list[str]]]:
    """Lists the overdetermined and the underdetermined part in full, for the JSON."""
    parts = {"overdetermined": offsets.overdetermined, "underdetermined": offsets.underdetermined}
    return {
        name: {
            "equations": [number for row in rows if (number := row_number(system, row))],
            "variables": [system.columns[column].name for column in columns if system.columns[column].name],
        }
        for name, (rows, columns) in parts.items()
    }


def _names(system: System, columns: Sequence[int], last: str = "and") -> str:
    return in_words((shortened(system.columns[column].name, 60) or "an event" for column in columns), last, most=6)


def _too_many(suspects: Suspects, rows: Sequence[int], columns: Sequence[int], room: int) -> _FaultyPart:
    system, surplus = suspects.system, len(rows) - len(columns)
    ranked = suspects.equations(rows)
    these = "This equation has" if len(rows) == 1 else f"These {len(rows):,} equations have"
    which = f"the equations for {_names(system, columns)}" if len(columns) <= 3 else "these equations"
    remedy = f"Remove {'one' if surplus == 1 else f'{surplus:,}'} of {which}."
    if not columns:
        details = f"{these} no variable to determine:{rows_text(system, rows, room - 1)}"
        remedy = "Remove it, or make it an assert." if surplus == 1 else "Remove them, or make them asserts."
    elif len(rows) <= room:
        details = f"{these} only {_names(system, columns)} to determine:{rows_text(system, rows, room)}"
    else:
        details = f"{len(rows):,} equations have only {counted(len(columns), 'variable')} to determine. "
        details += "The likeliest to be too many (--json lists all):"
        details += indented(row_text(system, row) for row in ranked[:room])
    position = system.clause_of_row[ranked[0]].clause.position
    return _FaultyPart(f"{counted(surplus, 'equation')} too many", details, position, remedy)


def _too_few(suspects: Suspects, rows: Sequence[int], columns: Sequence[int], room: int) -> _FaultyPart:
    system, missing = suspects.system, len(columns) - len(rows)
    ranked = suspects.variables(columns)
    if 0 < len(rows) <= min(room, 5) and len(columns) <= 6 and all(suspects.rows_of[column] for column in columns):
        these = "this equation" if len(rows) == 1 else f"these {len(rows)} equations"
        details = f"{_names(system, columns)} have only {these} to determine them:{rows_text(system, rows)}"
    else:
        if not rows:
            details = f"No equation determines {'this variable' if missing == 1 else f'these {missing:,} variables'}"
        else:
            details = f"{len(columns):,} variables have only {counted(len(rows), 'equation')} to determine them"
        details += ":" if len(columns) <= room else ". The likeliest to lack one (--json lists all):"
        details += indented(_variable_text(suspects, column) for column in ranked[:room])
    if missing > 1:
        which = f"{missing:,} of these variables" if rows else "them"
        remedy = f"Add equations for {which}, or make them parameters or inputs."
    else:
        which = _names(system, columns, "or") if len(columns) <= 3 else "one of these variables"
        remedy = f"Add an equation for {which}, or make it a parameter or an input."
    return _FaultyPart(f"{counted(missing, 'equation')} too few", details, system.columns[ranked[0]].position, remedy)


def _variable_text(suspects: Suspects, column: int) -> str:
    system, rows = suspects.system, list(suspects.rows_of[column])
    variable, occurrences = system.columns[column], system.occurrences
    if len(rows) > 1:
        where = f"occurs in {len(rows):,} equations, such as {row_words(system, rows[0], 50)}"
    elif rows:
        where = f"occurs only in {row_words(system, rows[0], 60)}"
    elif readers := occurrences.equation[occurrences.variable == column].tolist():
        where = f"occurs in {row_words(system, readers[0], 60)}, which cannot be solved for it"
    else:
        where = "occurs in no equation"
    return placed(f"{shortened(variable.name)} {where}", variable.position, "declared at")
