"""The structural verdicts in words."""

from __future__ import annotations

from ..model.errors import RefusalError
from ..structure import Offsets
from .system import System
from .wording import columns_text, position_of, rows_text


def require_solvable(system: System, offsets: Offsets) -> None:
    if offsets.status == "ok":
        return
    rows, variables = rows_text(system, offsets.faulty_equations), columns_text(system, offsets.faulty_variables)
    position = position_of(system, offsets.faulty_equations)
    if offsets.status == "singular":
        raise RefusalError("singular", _singular(system, offsets), position, "Add, remove or correct an equation.")
    if offsets.status == "advanced":
        raise RefusalError(
            "advanced",
            f"The model is of advanced type: what is known of {variables} follows from a higher derivative in the "
            "past. It loses a derivative with every delay interval, so no integrator can follow it. "
            f"The equations are:{rows}",
            position,
            "Model the inertia or damping that has been left out, so that the present has the highest derivative.",
        )
    if offsets.reason == "varying":
        raise RefusalError(
            "unsupported",
            f"{variables} can only be found by undoing a delay that varies, or whose length is not known before the "
            f"run:{rows}",
            position,
            "Use a constant delay there, or give the variable an equation of its own.",
        )
    raise RefusalError(
        "unsupported",
        f"To be solved for {variables}, these equations need a condition or an event that lies in the future:{rows}",
        position,
        "Delay the condition as much as the variable that is solved for.",
    )


def _singular(system: System, offsets: Offsets) -> str:
    (extra_rows, shared), (few_rows, free) = offsets.overdetermined, offsets.underdetermined
    parts = ["The model is structurally singular, and no shift helps."]
    if extra_rows:
        target = f"only {columns_text(system, shared)}" if shared else "no variable"
        parts.append(f"Too many equations: these determine {target}:{rows_text(system, extra_rows)}")
    if free:
        source = f"only these:{rows_text(system, few_rows)}" if few_rows else "none."
        parts.append(f"Too few equations: for {columns_text(system, free)} there are {source}")
    return "\n  ".join(parts)
