"""What `--strict` refuses, and which warnings `--allow` accepts."""

from __future__ import annotations

from collections.abc import Iterable
from typing import cast

from .errors import DdaeError, Diagnostic, InputError
from .nearest import did_you_mean
from .phrases import indented

WARNINGS = (
    *("assertion", "below_resolution", "below_tolerance", "content_overridden", "crowded_jumps", "delay_kept"),
    *("delay_outgrows_time", "fixed_states", "fmu_cosimulation", "fmu_patch", "history_jump", "history_overridden"),
    *("history_short", "history_unread", "impulse", "input", "input_derivative", "library_version", "loop_opened"),
    *("lost_annotation", "lost_constant", "lost_derivative", "lost_history", "no_derivative", "no_margin"),
    *("noisy_signal", "not_a_state", "not_checked", "not_in_result", "not_smooth", "omc", "omc_buffer", "on_kink"),
    *("pade_discrete", "past_slope", "repair_unsure", "roots_not_counted", "single_precision", "singular_at_start"),
    *("singular_mode", "start_not_unique", "table_derivative", "terminal_ahead", "too_few_initial"),
    *("too_many_initial", "too_many_intervals", "unresolved_signal"),
)
_SHOWN = 5


def allowed_codes(given: object, option: str = "--allow") -> tuple[str, ...]:
    """`given` is one code, several, or None. Raises for one that no warning has, as that would accept nothing."""
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    codes = tuple(cast(Iterable[object], given)) if is_list else () if given is None else (given,)
    for code in codes:
        if code not in WARNINGS:
            remedy = did_you_mean(str(code), WARNINGS) or "Give the code that a warning has in brackets."
            remedy += " An error cannot be allowed, and a note need not be."
            raise InputError("option", f"{option}: no warning has the code {code}.", remedy=remedy)
    return tuple(map(str, codes))


def refuse_warnings(diagnostics: Iterable[Diagnostic], allowed: Iterable[str], model: str, quote: bool = True) -> None:
    """Raises if there is a warning that is not allowed. With `quote`, the error repeats the first few."""
    allowed = tuple(allowed)
    refused = [each for each in diagnostics if each.severity == "warning" and each.code not in allowed]
    if not refused:
        return
    count = "is 1" if len(refused) == 1 else f"are {len(refused):,}"
    message = f"--strict allows no {'other ' * bool(allowed)}warning, but there {count}."
    if quote:
        message += indented((str(each).partition("\n")[0] for each in refused[:_SHOWN]), len(refused) - _SHOWN)
    flags = " ".join(dict.fromkeys(f"--allow {each.code}" for each in refused))
    raise DdaeError("strict", message, model, f"Mend what the warnings name, or accept them with {flags}")


def refuse_verdict(verdict: str, model: str) -> None:
    """Raises for a verdict of `linearize` that does not rule out growth."""
    if verdict in ("unstable", "undecided"):
        message = f"--strict allows no model whose verdict is {verdict}."
        raise DdaeError("strict", message, model, "Give --no-strict to take it as a result.")
